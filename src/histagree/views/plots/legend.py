"""A caption and a legend that cover no data: they find room at the top, and the axis grows.

Their sizes are worked out from the font, as laying out each candidate would take longer than
all the rest of a plot.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from histagree.records.binned import Array
from histagree.views.plots.lettering import OWN, extent, points, typeset

GAP = 0.03
"""What is kept free around the words, as a part of the frame."""

SLACK = 1.08
"""Allows for axes that shrink later, when a title or a neighbour takes some of their room."""

# In sizes of the legend's font.
HANDLE, BESIDE_HANDLE, BETWEEN_COLUMNS, BETWEEN_ROWS, MARGIN = 1.3, 0.5, 1.0, 0.3, 0.6
CAPTION = 0.9
"""The size of the caption's font."""


class Key(NamedTuple):
    """What a panel drew: the legend's entries, and how high it reaches between each two edges."""

    entries: list[tuple[Any, str]]
    edges: Array
    tops: Array


class Arrangement(NamedTuple):
    """One way to set the legend, whose top is `drop` points below that of the frame."""

    cost: float
    stretch: float
    corner: Any
    columns: int
    drop: float


def add_legend(
    ax: Axes, key: Key, caption: str, taken: tuple[float, float, float] = (0, 0, 0)
) -> None:
    """Write the caption in the top left corner, and the legend beside or under it.

    The type is smaller than the style's only if the plot would be crushed. The caption is a text
    of its own, so that a later ``ax.legend()`` leaves it.

    Args:
        taken: The left, the right and the depth of what is in that corner already, in points.
    """
    texts = [typeset(label) for _, label in key.entries]
    for shrink in (1, 0.9, 0.8, 0.7, 0.55):
        size = shrink * points(rcParams["legend.fontsize"])
        margin = MARGIN * size + _tick_length()
        left, top = taken[0] or margin, taken[2] + 0.4 * size if taken[2] else margin
        lines = np.array([extent(line) for line in caption.splitlines()] or [(0, 0)])
        right = max(left + CAPTION * size * lines[:, 0].max(), taken[1])
        depth = top + 1.1 * CAPTION * size * lines[:, 1].sum() if caption else taken[2]
        best = min(_arrangements(ax, key, texts, size, (right, depth) if depth else (0, 0)))
        if best.cost < 1.85:
            break
    if caption:
        place = offset_copy(ax.transAxes, ax.figure.figure, left, -top, "points")
        style: dict[str, Any] = {"va": "top", "fontsize": CAPTION * size, "gid": "caption"}
        ax.text(0, 1, caption, transform=place, in_layout=False, **style, **OWN)
    if key.entries:
        _draw(ax, key, texts, best, size)
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=scale.inverted().transform(np.array([low + (high - low) * best.stretch]))[0])


def _arrangements(
    ax: Axes, key: Key, texts: list[str], size: float, caption: tuple[float, float]
) -> Iterator[Arrangement]:
    """Each with its cost. `caption` is how far that reaches to the right and down, in points."""
    frame, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    margin = MARGIN * size + _tick_length()
    to_axes = ax.transScale + ax.transLimits
    across = to_axes.transform(np.column_stack([key.edges, np.ones_like(key.edges)]))[:, 0]
    tops = np.fmax(key.tops, ax.get_ylim()[0])
    heights = np.minimum(to_axes.transform(np.column_stack([key.edges[1:], tops]))[:, 1], 1)

    def stretch(left: float, right: float, depth: float) -> float:
        """By what factor the axis must grow for the data to stay under a box."""
        under = (across[1:] > left / frame - GAP) & (across[:-1] < right / frame + GAP)
        reach = float(np.fmax.reduce(heights[under], initial=0)) if depth else 0
        floor = max(1 - SLACK * depth / height - GAP, 0.1)
        return max(reach / floor, 1) if math.isfinite(reach) else 1.0

    least, overhang = stretch(0, *caption), max(caption[0] + margin / 2 - frame, 0)
    if not texts:
        yield Arrangement(least + overhang, least, "upper right", 1, 0)
    sizes = np.array([extent(text) for text in texts])
    for columns in range(1, min(len(texts), 4) + 1):
        split = np.array_split(sizes, columns)
        width = sum(one[:, 0].max() + HANDLE + BESIDE_HANDLE for one in split)
        width = size * (width + BETWEEN_COLUMNS * (columns - 1))
        depth = size * max(one[:, 1].sum() + BETWEEN_ROWS * (len(one) - 1) for one in split)
        for corner, left in (("upper right", frame - margin - width), ("upper left", margin)):
            beside = not caption[1] or left > caption[0] + 0.8 * size
            drop = margin if beside else caption[1] + 0.5 * size
            needed = max(least, stretch(left, left + width, drop + depth))
            cost = needed + 0.08 * columns + 0.15 * (corner == "upper left") + 0.1 * (not beside)
            cost += overhang + max(width + 2 * margin - frame, 0)
            yield Arrangement(cost, needed, corner, columns, drop)


def _draw(ax: Axes, key: Key, texts: list[str], how: Arrangement, size: float) -> None:
    margin = MARGIN * size + _tick_length()
    for (handle, _), text in zip(key.entries, texts, strict=True):
        handle.set_label(text)  # For a legend of the user's own.
    legend = ax.legend(
        [handle for handle, _ in key.entries],
        [" "] * len(texts),  # A label that starts with "_" would be left out.
        loc=how.corner,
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
        shown.set(text=text, **OWN)


def _tick_length() -> float:
    return (
        0.0 if rcParams["ytick.direction"] == "out" else 0.7 * float(rcParams["ytick.major.size"])
    )
