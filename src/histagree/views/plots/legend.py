"""A legend that covers no data: it takes the freest corner, and the axis grows to clear it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.patches import Patch

from histagree.binned import Array
from histagree.views.plots.lettering import OWN, points, typeset

GAP = 0.03
"""What is kept free under the legend, as a part of the height."""

SLACK = 1.12
"""Allows for axes that shrink later, when a title or a neighbour takes some of their room."""


class Key(NamedTuple):
    """What a panel drew: the legend's entries, and how high it reaches between each two edges."""

    entries: list[tuple[Any, str]]
    edges: Array
    tops: Array


def add_legend(ax: Axes, key: Key, caption: str) -> None:
    """Add the legend under its caption, in smaller type only if the plot would be crushed."""
    figure: Any = ax.figure.figure
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    size = points(rcParams["legend.fontsize"])
    for shrink in (1, 0.85, 0.7, 0.55):
        choices = []
        for columns in range(1, max(min(len(key.entries), 4), 1) + 1):
            legend = make_legend(ax, key.entries, caption, "upper right", columns, size * shrink)
            box = legend.get_window_extent().transformed(ax.transAxes.inverted())
            for corner, left in (("upper right", box.x0), ("upper left", 1 - box.x1)):
                stretch = _stretch(ax, key, left, left + box.width, 1 - (1 - box.y0) * SLACK - GAP)
                cost = stretch + 0.08 * columns + 0.15 * (corner == "upper left")
                choices.append((cost + 1000 * max(0.02 - box.x0, 0), stretch, corner, columns))
        cost, stretch, corner, columns = min(choices)
        if cost < 1.8:
            break
    make_legend(ax, key.entries, caption, corner, columns, size * shrink)
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=scale.inverted().transform(np.array([low + (high - low) * stretch]))[0])


def make_legend(
    ax: Axes, entries: list[tuple[Any, str]], caption: str, corner: Any, columns: int, size: float
) -> Legend:
    handles = [handle for handle, _ in entries] or [Patch(visible=False)]
    legend = ax.legend(
        handles,
        [" "] * len(handles),  # A label that starts with "_" would be left out.
        loc=corner,
        ncols=columns,
        fontsize=size,
        title=caption,
        title_fontsize=size,
        alignment="left",
        frameon=False,
        borderpad=0.4,
        borderaxespad=0.2 + _tick_length() / size,
        columnspacing=1.2,
    )
    legend.set_in_layout(False)
    legend.get_title().set(multialignment="left", **OWN)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=False):
        text.set(text=typeset(label), **OWN)
    return legend


def _tick_length() -> float:
    return (
        0.0 if rcParams["ytick.direction"] == "out" else 0.7 * float(rcParams["ytick.major.size"])
    )


def _stretch(ax: Axes, key: Key, left: float, right: float, floor: float) -> float:
    """By what factor the axis must grow for the data from `left` to `right` to end at `floor`."""
    to_axes = ax.transScale + ax.transLimits
    across = to_axes.transform(np.column_stack([key.edges, np.ones_like(key.edges)]))[:, 0]
    under = key.tops[(across[1:] > left - GAP) & (across[:-1] < right + GAP)]
    top = np.fmax.reduce(under, initial=ax.get_ylim()[0])
    height = min(to_axes.transform((key.edges[0], top))[1], 1)
    return float(max(height / max(floor, 0.1), 1)) if math.isfinite(height) else 1.0
