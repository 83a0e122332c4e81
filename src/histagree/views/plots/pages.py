"""A figure that needs no display: its plots, and the lines that head it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from histagree.views.plots import lettering, marks
from histagree.views.plots.figure import Drawing
from histagree.views.plots.lettering import points

VERBATIM: dict[str, Any] = {"usetex": False, "parse_math": False}
"""Properties for names and reasons, which are shown as they are written."""

Spare = dict[tuple[float, bool], Figure]
"""The figures of earlier pages, by their height and whether they have a single frame."""

PITCH = 1.35
"""From one line of a heading to the next, in sizes of its font."""

TICK_LABEL = 3.9
"""The room for the numbers along a vertical axis, in sizes of their font: six digits."""


class TextLine(NamedTuple):
    text: str
    bold: bool = False
    colour: Any = None


def letter_size() -> float:
    """That of the words around the plots, in points. The page is as wide in every style."""
    return float(rcParams["figure.figsize"][0] * 72 / 52)


def blank(width: float, height: float) -> Figure:
    """A figure that no style's layout engine will move."""
    layout: Any = "none"
    return Figure(figsize=(width, height), layout=layout)


def page(
    drawings: Sequence[Drawing], heading: Sequence[TextLine] = (), spare: Spare | None = None
) -> Figure:
    """Some plots, one over the other, under a heading.

    With `spare`, the figure of an earlier page may be wiped and used again, since making axes and
    their ticks takes a third of the time.
    """
    width, height = drawings[0].size if drawings else (rcParams["figure.figsize"][0], 0.2)
    head = (PITCH * len(heading) + 1) * letter_size() / 72 if heading else 0
    height = height * (1.5 if len(drawings) > 1 else 1) + head
    if len(drawings) == 1 and _has_plain_margins(drawings[0]):
        spare, key = {} if spare is None else spare, (height, drawings[0].panel is None)
        if key in spare:
            _wipe(spare[key])
        else:
            _frame(spare.setdefault(key, blank(width, height)), drawings[0], head * 72)
        figure = spare[key]
        drawings[0].draw(figure.axes)
        _place_titles(figure.axes)
    else:
        figure = blank(width, height)
        figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - head / height))
        if len(drawings) == 1:
            drawings[0].draw(drawings[0].new_axes(figure))
        elif drawings:
            for drawing, ax in zip(drawings, figure.subplots(len(drawings)), strict=True):
                drawing.draw([ax])
    _head(figure, heading)
    return figure


def _head(figure: Figure, heading: Sequence[TextLine]) -> None:
    size = letter_size()
    for number, line in enumerate(heading, 1):
        down = (0.3 + PITCH * number) * size
        place = offset_copy(figure.transFigure, figure, size, -down, "points")
        style = {"weight": "bold" if line.bold else "normal", "color": line.colour or marks.ink()}
        figure.text(0, 1, line.text, transform=place, size=size, **style, **VERBATIM)


def _wipe(figure: Figure) -> None:
    """Take off all that a plot put on, and keep the ticks. `Axes.clear` would make them anew."""
    for text in list(figure.texts):
        text.remove()
    for ax in figure.axes:
        for artist in (*ax.lines, *ax.patches, *ax.collections, *ax.texts, ax.get_legend()):
            if artist is not None:
                artist.remove()
        ax.containers.clear()
        ax.set(xscale="linear", yscale="linear", xlabel="")  # A scale brings its own ticks.
        ax.set_position(ax.get_subplotspec().get_position(figure))  # type: ignore[union-attr]


def _has_plain_margins(drawing: Drawing) -> bool:
    """Whether only numbers and titles stand around the frame, so that their room is known."""
    return drawing.has_contents and drawing.display.ruler().labels is None


def _frame(figure: Figure, drawing: Drawing, head: float) -> None:
    """Axes at one place on every page. A layout engine would double the time of a plot."""
    width, height = figure.get_size_inches() * 72
    title, font = points(rcParams["axes.labelsize"]), rcParams["font.size"]
    numbers = points(rcParams["xtick.labelsize"])
    left = _left(TICK_LABEL * points(rcParams["ytick.labelsize"]))
    bottom = _clearance("x") + 1.2 * numbers + rcParams["axes.labelpad"] + 1.7 * title
    top = head + (1.9 if drawing.experiment else 1.3) * max(font, numbers)
    panels = 2 if drawing.panel else 1
    grid = figure.add_gridspec(
        panels,
        height_ratios=(3, 1)[:panels],
        left=min(left / width, 0.5),
        right=1 - min(1.7 * numbers / width, 0.2),
        bottom=min(bottom / height, 0.4),
        top=1 - min(top / height, 0.5),
        hspace=0.05,
    )
    grid.subplots(sharex=True)


def _place_titles(axes: list[Axes]) -> None:
    """Set the vertical titles just clear of the widest number, and widen the margin if need be."""
    texts = [
        text
        for ax in axes
        for minor in (False, True)[: 1 + (ax.get_yscale() == "log")]
        for text in _numbers(ax, minor=minor)
    ]
    widest = max(lettering.extent(text)[0] for text in texts) * points(rcParams["ytick.labelsize"])
    figure: Any = axes[0].figure
    left = max(axes[0].get_position().x0, _left(widest) / 72 / figure.get_figwidth())
    offset = widest + _clearance("y") + rcParams["axes.labelpad"]
    for ax in axes:
        frame = ax.get_position()
        ax.set_position((left, frame.y0, frame.x1 - left, frame.height))
        place = offset_copy(ax.transAxes, figure, -offset, 0, "points")
        ax.yaxis.set_label_coords(0, ax.yaxis.label.get_position()[1], place)


def _numbers(ax: Axes, *, minor: bool) -> list[str]:
    low, high = ax.get_ylim()
    places = ax.get_yticks(minor=minor)
    formatter = ax.yaxis.get_minor_formatter() if minor else ax.yaxis.get_major_formatter()
    texts = formatter.format_ticks(list(places))
    return [text for text, place in zip(texts, places, strict=True) if low <= place <= high]


def _left(numbers: float) -> float:
    title = points(rcParams["axes.labelsize"])
    return float(numbers + _clearance("y") + rcParams["axes.labelpad"] + 1.6 * title)


def _clearance(axis: str) -> float:
    """From the frame to the numbers along an axis, in points."""
    style: Any = rcParams
    outside = {"out": 1, "inout": 0.5, "in": 0}[style[f"{axis}tick.direction"]]
    return float(outside * style[f"{axis}tick.major.size"] + style[f"{axis}tick.major.pad"])
