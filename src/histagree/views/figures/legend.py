"""The words at the top of a frame: an experiment's label, the caption and the legend.

They cover no data. Of all ways to arrange them, the one that makes the vertical axis grow least is
taken. Their sizes are worked out from the font, as laying out each candidate would take longer
than all the rest of a plot.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import offset_copy

from histagree.errors import InputError
from histagree.records.binned import Array
from histagree.views.figures.lettering import MATHTEXT, extent, in_points, typeset
from histagree.views.titles import shortened

GAP = 0.03
"""What is kept free around the words, as a part of the frame."""
SLACK = 1.08
"""Allows for axes that shrink later, when a title or a neighbour takes some of their room."""
TOLERABLE_COST = 1.85
"""At a higher cost the plot would be crushed, so smaller type is tried."""

# In sizes of the legend's font.
HANDLE = 1.3
BESIDE_HANDLE = 0.5
BETWEEN_COLUMNS = 1.0
BETWEEN_ROWS = 0.3
MARGIN = 0.6
CAPTION_SIZE = 0.9


class Key(NamedTuple):
    """What a panel drew: the legend's entries, and how high it reaches between each two edges."""

    entries: list[tuple[Any, str]]
    edges: Array
    tops: Array


class Corner(NamedTuple):
    """What words take of the top left corner of a frame, in points from its left and its top."""

    left: float = 0
    right: float = 0
    depth: float = 0


class Arrangement(NamedTuple):
    """One way to set the legend.

    Attributes:
        cost: `stretch`, and a little more for each way in which it is unusual.
        stretch: By what factor the vertical axis must grow.
        location: As matplotlib names it.
        columns: How many it has.
        drop: How far its top is below that of the frame, in points.
    """

    cost: float
    stretch: float
    location: Any
    columns: int
    drop: float


def add_legend(ax: Axes, key: Key, region: str, caption: str, taken: Corner) -> None:
    """Write the region and the caption top left, under what has `taken` that, and the legend.

    The caption is a text of its own, so that a later ``ax.legend()`` leaves it.
    """
    texts = [typeset(label) for _, label in key.entries]
    region = typeset(shortened(region))
    for shrink in (1, 0.9, 0.8, 0.7, 0.55):
        size = shrink * in_points(rcParams["legend.fontsize"])
        with_region = _with_words(taken, region, size, factor=1)
        corner = _with_words(with_region, caption, size, factor=CAPTION_SIZE)
        best = min(_arrangements(ax, key, texts, size, corner))
        if best.cost < TOLERABLE_COST:
            break
    if caption:
        start = _next_line(with_region, size)
        _write(ax, caption, *start, fontsize=CAPTION_SIZE * size, gid="caption")
    if region:
        _write(ax, region, *_next_line(taken, size), fontsize=size, gid="region")
    if key.entries:
        _draw_legend(ax, key, texts, best, size)
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    (stretched,) = scale.inverted().transform(np.array([low + (high - low) * best.stretch]))
    ax.set_ylim(top=stretched)


def caption_above(ax: Axes, caption: str, *, raised: bool) -> None:
    """Write above a plot that has no free room inside, and if `raised` above a label there."""
    if caption:
        pad = rcParams["axes.titlepad"] + (1.5 * rcParams["font.size"] if raised else 0)
        size = rcParams["legend.fontsize"]
        ax.set_title(caption, loc="right", fontsize=size, pad=pad, **MATHTEXT)


def _next_line(taken: Corner, size: float) -> tuple[float, float]:
    """Where words of some size begin in the top left corner."""
    return taken.left or _margin(size), taken.depth + 0.4 * size if taken.depth else _margin(size)


def _with_words(taken: Corner, text: str, size: float, factor: float) -> Corner:
    """The corner with a further text in it, which takes `factor` times the room of plain type."""
    if not text:
        return taken
    left, top = _next_line(taken, size)
    widths, heights = factor * size * np.array([extent(line) for line in text.splitlines()]).T
    return Corner(left, max(left + widths.max(), taken.right), top + 1.1 * heights.sum())


def _write(ax: Axes, text: str, left: float, top: float, **style: Any) -> None:
    place = offset_copy(ax.transAxes, ax.figure.figure, left, -top, "points")
    ax.text(0, 1, text, transform=place, in_layout=False, va="top", **style, **MATHTEXT)


def _arrangements(
    ax: Axes, key: Key, texts: list[str], size: float, caption: Corner
) -> Iterator[Arrangement]:
    frame_width, frame_height = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    margin = _margin(size)
    to_frame = ax.transScale + ax.transLimits
    edges, _ = to_frame.transform(np.column_stack([key.edges, np.ones_like(key.edges)])).T
    tops = np.fmax(key.tops, ax.get_ylim()[0])
    _, heights = np.minimum(to_frame.transform(np.column_stack([key.edges[1:], tops])), 1).T

    def stretch(left: float, right: float, depth: float) -> float:
        """By what factor the axis must grow for the data to stay under a box."""
        under = (edges[1:] > left / frame_width - GAP) & (edges[:-1] < right / frame_width + GAP)
        reach = float(np.fmax.reduce(heights[under], initial=0)) if depth else 0
        ceiling = max(1 - SLACK * depth / frame_height - GAP, 0.1)
        return max(reach / ceiling, 1) if math.isfinite(reach) else 1.0

    for_caption = stretch(0, caption.right, caption.depth)
    overhang = max(caption.right + margin / 2 - frame_width, 0)
    if not texts:
        yield Arrangement(for_caption + overhang, for_caption, "upper right", columns=1, drop=0)
    for columns in range(1, min(len(texts), 4) + 1):
        width, depth = _extent_of_legend(texts, columns, size)
        lefts = {"upper right": frame_width - margin - width, "upper left": margin}
        for location, left in lefts.items():
            beside = not caption.depth or left > caption.right + 0.8 * size
            drop = margin if beside else caption.depth + 0.5 * size
            needed = max(for_caption, stretch(left, left + width, drop + depth))
            cost = needed + 0.08 * columns + 0.15 * (location == "upper left") + 0.1 * (not beside)
            cost += overhang + max(width + 2 * margin - frame_width, 0)
            yield Arrangement(cost, needed, location, columns, drop)


def _extent_of_legend(texts: list[str], columns: int, size: float) -> tuple[float, float]:
    """Its width and its depth, in points."""
    width = depth = 0.0
    for column in np.array_split(np.array([extent(text) for text in texts]), columns):
        widths, heights = column.T
        width += widths.max() + HANDLE + BESIDE_HANDLE
        depth = max(depth, heights.sum() + BETWEEN_ROWS * (len(column) - 1))
    return size * (width + BETWEEN_COLUMNS * (columns - 1)), size * depth


def _draw_legend(ax: Axes, key: Key, texts: list[str], how: Arrangement, size: float) -> None:
    margin = _margin(size)
    handles = [handle for handle, _ in key.entries]
    for handle, text in zip(handles, texts, strict=True):
        handle.set_label(text)  # For a legend of the user's own.
    legend = ax.legend(
        handles,
        [" "] * len(texts),  # A label that starts with "_" would be left out.
        loc=how.location,
        bbox_to_anchor=(0, 0, 1, 1),
        bbox_transform=offset_copy(ax.transAxes, ax.figure.figure, 0, margin - how.drop, "points"),
        ncols=how.columns,
        fontsize=size,
        frameon=False,
        borderpad=0,
        borderaxespad=margin / size,
        handlelength=HANDLE,
        handletextpad=BESIDE_HANDLE,
        columnspacing=BETWEEN_COLUMNS,
        labelspacing=BETWEEN_ROWS,
    )
    legend.set_in_layout(False)
    for shown, text in zip(legend.get_texts(), texts, strict=True):
        shown.set(text=text, **MATHTEXT)


def _margin(size: float) -> float:
    """From the frame to words of some size, clear of any ticks inside. Both are in points."""
    inward = rcParams["ytick.direction"] != "out"
    return MARGIN * size + (0.7 * float(rcParams["ytick.major.size"]) if inward else 0.0)


# An experiment's label, which mplhep writes.


class _MeasuringCanvas(FigureCanvasAgg):
    """Lends mplhep the renderer that it measures text with, and spares it drawing the figure."""

    def draw(self) -> None:
        pass


def experiment_arguments(given: Any) -> dict[str, Any] | None:
    """Those of mplhep's label, from a name with any further words, or from a dict."""
    if given is None:
        return None
    if isinstance(given, str):
        name, _, text = given.strip().partition(" ")
        given = {"exp": name, "text": text}
    arguments = dict(given) if isinstance(given, Mapping) else {}
    name = arguments.pop("exp", None) or arguments.pop("name", None)
    if not name or not isinstance(name, str):
        raise InputError(
            "experiment must be a name such as 'CMS Preliminary', or a dict of mplhep's "
            f"arguments such as {{'exp': 'CMS', 'lumi': 138}}, not {given!r}."
        )
    if not arguments.keys() & {"lumi", "com", "year"}:
        arguments.setdefault("rlabel", "")  # mplhep would claim an energy of 13 TeV.
    return {"data": True, "text": arguments.pop("label", ""), **arguments, "exp": name}


def label_experiment(ax: Axes, arguments: dict[str, Any] | None, **defaults: Any) -> Corner:
    """Write the label, and give what it takes inside the frame."""
    if arguments is None:
        return Corner()
    import mplhep

    options = defaults | arguments
    write = mplhep.label.exp_label
    if "text" not in inspect.signature(write).parameters:  # As it was called before mplhep 1.
        options["label"] = options.pop("text")
    module: Any = getattr(mplhep, options["exp"].lower(), None)
    if getattr(module, "__name__", "").startswith("mplhep.") and callable(
        getattr(module, "label", None)
    ):
        write = module.label
        del options["exp"]
    # A power of ten stands left of the frame, so mplhep need not draw the figure to make way.
    ax.yaxis.get_offset_text().set_horizontalalignment("right")
    formatter = ax.yaxis.get_major_formatter()
    if isinstance(formatter, ScalarFormatter):
        formatter.set_useOffset(False)

    figure: Any = ax.figure.figure
    canvas, before = figure.canvas, set(ax.texts)
    if not hasattr(canvas, "get_renderer"):
        _MeasuringCanvas(figure)
    try:
        write(ax=ax, **options)
        boxes = [text.get_window_extent() for text in set(ax.texts) - before if text.get_text()]
    except (TypeError, AttributeError, ValueError) as error:
        message = f"mplhep can't write the experiment's label {arguments}: {error}"
        raise InputError(message) from error
    finally:
        figure.set_canvas(canvas)

    frame, point = ax.bbox, 72 / ax.figure.dpi
    inside = [box for box in boxes if frame.contains(*box.get_points().mean(axis=0))]
    if not inside:
        return Corner()
    return Corner(
        left=(min(box.x0 for box in inside) - frame.x0) * point,
        right=(max(box.x1 for box in inside) - frame.x0) * point,
        depth=(frame.y1 - min(box.y0 for box in inside)) * point,
    )
