"""Where the histograms differ: the residuals and the ratio, along an axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from histagree.records.binned import Array
from histagree.views.display import Display, Ruler, Series
from histagree.views.plots import marks
from histagree.views.plots.legend import Key
from histagree.views.plots.naming import Look


def residuals(ax: Axes, display: Display, ruler: Ruler, looks: Sequence[Look]) -> Key:
    """Bars for a pair, and points for each of several histograms, over ±1 and ±2."""
    limit = 1.2 * max(display.reach, 2.9)
    rows = np.clip(display.residuals, -2 * limit, 2 * limit)
    entries = []
    marks.sigmas(ax.axhspan, ax.axhline)
    if len(rows) == 1:
        if ruler.points is None:
            marks.area(ax, ruler, np.nan_to_num(rows[0]), "0.4")
        else:
            marks.dots(ax, ruler, Series.exact(rows[0]), marks.ink())
        _off_scale(ax, ruler, rows[0], (-limit, limit), marks.ink(), None)
    else:
        for index, (row, look) in enumerate(zip(rows, looks, strict=True)):
            dots = marks.dots(ax, ruler, Series.exact(row), look.colour, (index, len(rows)))
            entries.append((dots.lines[0], look.label))
            _off_scale(ax, ruler, row, (-limit, limit), look.colour, (index, len(rows)))
    _scale(ax, -limit, limit, "Residual")
    return Key(entries, ruler.edges, np.fmax.reduce(rows, axis=0, initial=2))


def ratio(ax: Axes, display: Display, ruler: Ruler, looks: Sequence[Look], *, alone: bool) -> Key:
    """The first over the second, or each of several over the first, whose errors are the band.

    With `alone`, the one ratio of a pair stands in the middle of its bins, in ink.
    """
    count = len(display.scales)
    band, others = display.ratios()
    line = None if display.observed is None else looks[1 - display.observed].colour
    marks.band(ax, ruler, band, line)
    ax.axhline(1, color=line or marks.ink(), linewidth=(1 if line else 0.6) * marks.thickness())
    spread = np.array([np.abs(one.values - 1) + one.above / 2 for one in others.values()])
    # However close to 1 the points are, the narrowest part of the band is to be seen whole.
    least = np.nan_to_num(np.fmin.reduce(band.above, initial=np.nan))
    half = min(1.3 * np.fmax.reduce(spread, axis=None, initial=least), 1.2) or 1
    limits = max(1 - half, -0.1), 1 + half
    entries = []
    for index, one in others.items():
        colour, place = (marks.ink(), None) if alone else (looks[index].colour, (index, count))
        entries.append((marks.dots(ax, ruler, one, colour, place), looks[index].label))
        _off_scale(ax, ruler, one.values, limits, colour, place)
    _scale(ax, *limits, "Ratio" if count == 2 else "Over first")
    tops = np.fmax.reduce([one.values + one.above for one in (band, *others.values())], axis=0)
    return Key(entries if count > 2 else [], ruler.edges, tops)


def _off_scale(
    ax: Axes, ruler: Ruler, values: Array, limits: tuple[float, float], colour: Any, place: Any
) -> None:
    """An arrowhead for each value that the panel can't hold."""
    low, high = limits
    for beyond, height, marker in ((values < low, 0.07, "v"), (values > high, 0.93, "^")):
        if beyond.any():
            ax.plot(
                marks.beside(ruler, *(place or (0, 1)))[beyond],
                np.full(beyond.sum(), height),
                linestyle="none",
                marker=marker,
                markersize=1.3 * marks.marker_size(ax, len(values)),
                markerfacecolor=ax.get_facecolor(),
                markeredgecolor=colour,
                transform=ax.get_xaxis_transform(),
                zorder=4,
            )


def _scale(ax: Axes, low: float, high: float, title: str) -> None:
    ax.set_ylim(low, high)
    count = int(np.clip(ax.yaxis.get_tick_space() + 1, 4, 8))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=3))
    ax.set_ylabel(title, loc="center")
