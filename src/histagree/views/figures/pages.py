"""Figures that need no display, and their files, each of which is written whole or not at all."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from histagree.errors import InputError
from histagree.io.output import replacing
from histagree.views.figures.drawing import Drawing
from histagree.views.figures.lettering import VERBATIM, extent, in_points
from histagree.views.figures.painting import Colour, ink

SpareFigures = dict[tuple[float, bool], Figure]
"""The figures of earlier pages, by their height and whether they have a lower panel."""

PITCH = 1.35
"""From one line of text to the next, in sizes of its font."""
TICK_LABEL = 3.9
"""The room for the numbers along a vertical axis, in sizes of their font: six digits."""
DPI = 150
LONGEST_FILE_NAME = 200
"""In bytes. File systems take 255."""


class TextLine(NamedTuple):
    text: str
    bold: bool = False
    colour: Colour = None

    @property
    def style(self) -> dict[str, Any]:
        weight = "bold" if self.bold else "normal"
        return {"weight": weight, "color": self.colour or ink(), **VERBATIM}


def blank_figure(width: float, height: float) -> Figure:
    """One that no style's layout engine will move."""
    layout: Any = "none"
    return Figure(figsize=(width, height), layout=layout)


def page(
    drawings: Sequence[Drawing], heading: Sequence[TextLine] = (), spare: SpareFigures | None = None
) -> Figure:
    """Some plots, one over the other, under a heading.

    With `spare`, the figure of an earlier page may be wiped and used again, since making axes and
    their ticks takes a third of the time.
    """
    letter = rcParams["figure.figsize"][0] * 72 / 52  # In points. A line is as long in any style.
    width, height = drawings[0].size if drawings else (rcParams["figure.figsize"][0], 0.2)
    head = (PITCH * len(heading) + 1) * letter / 72 if heading else 0
    height = height * (1.5 if len(drawings) > 1 else 1) + head

    if len(drawings) == 1 and _has_plain_margins(drawings[0]):
        (drawing,) = drawings
        spare = {} if spare is None else spare
        shape = height, drawing.has_lower_panel
        if shape in spare:
            _wipe(spare[shape])
        else:
            spare[shape] = blank_figure(width, height)
            _add_fixed_axes(spare[shape], drawing, head * 72)
        figure = spare[shape]
        drawing.draw(figure.axes)
        _place_vertical_titles(figure.axes)
    else:
        figure = blank_figure(width, height)
        figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - head / height))
        if len(drawings) == 1:
            drawings[0].draw(drawings[0].new_axes(figure))
        elif drawings:
            for drawing, ax in zip(drawings, figure.subplots(len(drawings)), strict=True):
                drawing.draw([ax])

    for number, line in enumerate(heading, 1):
        down = (0.3 + PITCH * number) * letter
        place = offset_copy(figure.transFigure, figure, letter, -down, "points")
        figure.text(0, 1, line.text, transform=place, size=letter, **line.style)
    return figure


def write_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    # Into memory first, as matplotlib's PDF writer hides a full disk behind an error of its own.
    data = io.BytesIO()
    with replacing(path) as draft:
        figure.savefig(data, format=Path(path).suffix.removeprefix(".").lower(), dpi=_dpi())
        draft.write_bytes(data.getbuffer())


def write_pdf(figures: Iterable[Figure], path: str | os.PathLike[str]) -> None:
    data = io.BytesIO()
    with replacing(path) as draft:  # Before the drawing, so that a wrong folder is told at once.
        with PdfPages(data, metadata={"Creator": "histagree", "CreationDate": None}) as pdf:
            for figure in figures:
                pdf.savefig(figure, dpi=_dpi())
        draft.write_bytes(data.getbuffer())


def write_folder(
    names: Sequence[str], figures: Iterable[Figure], folder: Path, suffix: str
) -> list[Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Can't make the folder {folder}: {error.strerror}.") from error
    stems = file_names(names)
    paths = [folder / f"{stems[name]}.{suffix}" for name in names]
    for figure, path in zip(figures, paths, strict=True):
        write_figure(figure, path)
    return paths


def file_names(names: Iterable[str]) -> dict[str, str]:
    """A stem for each name that any file system and LaTeX take, and no other has.

    They depend on the set of names alone, so that a note's figures stay where they are.
    """
    stems, taken = {}, set[str]()
    safe = {name: re.sub(r"[^\w+-]", "_", name) or "plot" for name in names}
    for name in sorted(safe, key=lambda name: (safe[name] != name, name)):
        stem = start = safe[name].encode()[:LONGEST_FILE_NAME].decode(errors="ignore")
        number = 1
        while stem.casefold() in taken:
            number += 1
            stem = f"{start}-{number}"
        taken.add(stem.casefold())
        stems[name] = stem
    return stems


def _dpi() -> float:
    return DPI if rcParams["savefig.dpi"] == "figure" else float(rcParams["savefig.dpi"])


# Axes at one place on every page. A layout engine would double the time of a plot.


def _has_plain_margins(drawing: Drawing) -> bool:
    """Whether only numbers and titles stand around the frame, so that their room is known."""
    return drawing.has_contents and drawing.picture.rulers[0].labels is None


def _add_fixed_axes(figure: Figure, drawing: Drawing, head: float) -> None:
    """Leave `head` points free for the heading."""
    width, height = figure.get_size_inches() * 72
    title, numbers = in_points(rcParams["axes.labelsize"]), in_points(rcParams["xtick.labelsize"])
    left = _left_margin(TICK_LABEL * in_points(rcParams["ytick.labelsize"]))
    bottom = _clearance("x") + 1.2 * numbers + rcParams["axes.labelpad"] + 1.7 * title
    top = head + (1.9 if drawing.experiment else 1.3) * max(rcParams["font.size"], numbers)
    heights = (3, 1) if drawing.has_lower_panel else (3,)
    grid = figure.add_gridspec(
        len(heights),
        height_ratios=heights,
        left=min(left / width, 0.5),
        right=1 - min(1.7 * numbers / width, 0.2),
        bottom=min(bottom / height, 0.4),
        top=1 - min(top / height, 0.5),
        hspace=0.05,
    )
    grid.subplots(sharex=True)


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


def _place_vertical_titles(axes: list[Axes]) -> None:
    """Set them just clear of the widest number, and widen the margin if need be."""
    numbers = []
    for ax in axes:
        numbers += _vertical_numbers(ax, minor=False)
        if ax.get_yscale() == "log":
            numbers += _vertical_numbers(ax, minor=True)
    widest = max(extent(text)[0] for text in numbers) * in_points(rcParams["ytick.labelsize"])
    figure: Any = axes[0].figure
    left = max(axes[0].get_position().x0, _left_margin(widest) / 72 / figure.get_figwidth())
    offset = widest + _clearance("y") + rcParams["axes.labelpad"]
    for ax in axes:
        frame = ax.get_position()
        ax.set_position((left, frame.y0, frame.x1 - left, frame.height))
        place = offset_copy(ax.transAxes, figure, -offset, 0, "points")
        _, height = ax.yaxis.label.get_position()
        ax.yaxis.set_label_coords(0, height, place)


def _vertical_numbers(ax: Axes, *, minor: bool) -> list[str]:
    low, high = ax.get_ylim()
    places = ax.get_yticks(minor=minor)
    formatter = ax.yaxis.get_minor_formatter() if minor else ax.yaxis.get_major_formatter()
    texts = formatter.format_ticks(list(places))
    return [text for text, place in zip(texts, places, strict=True) if low <= place <= high]


def _left_margin(numbers: float) -> float:
    """What numbers of some width and the title beside them take, in points."""
    title = in_points(rcParams["axes.labelsize"])
    return float(numbers + _clearance("y") + rcParams["axes.labelpad"] + 1.6 * title)


def _clearance(axis: str) -> float:
    """From the frame to the numbers along an axis, in points."""
    style: Any = rcParams
    outside = {"out": 1, "inout": 0.5, "in": 0}[style[f"{axis}tick.direction"]]
    return float(outside * style[f"{axis}tick.major.size"] + style[f"{axis}tick.major.pad"])
