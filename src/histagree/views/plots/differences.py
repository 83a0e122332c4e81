"""Where the histograms differ: residuals along an axis or as a map, and the ratio."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from histagree.binned import Array
from histagree.views.display import Display, Ruler, Series
from histagree.views.plots import marks, rulers
from histagree.views.plots.legend import Key
from histagree.views.plots.lettering import OWN, typeset


def residuals(ax: Axes, display: Display, ruler: Ruler, names: Sequence[str]) -> Key:
    """Bars for a pair, and points for each of several histograms, over ±1 and ±2."""
    limit = 1.2 * max(display.reach, 2.9)
    rows = np.clip(display.residuals, -2 * limit, 2 * limit)
    entries = []
    marks.sigmas(ax.axhspan, ax.axhline)
    if len(rows) == 1:
        marks.steps(ax, ruler, np.nan_to_num(rows[0]), "fill", color="0.4", linewidth=0)
    else:
        nothing = np.zeros_like(rows[0])
        for index, (row, name) in enumerate(zip(rows, names, strict=True)):
            dots = marks.dots(ax, ruler, Series(row, nothing, nothing), (index, len(rows)))
            entries.append((dots.lines[0], name))
    for index, row in enumerate(rows):
        _off_scale(ax, ruler, row, (-limit, limit), (index, len(rows)) if entries else None)
    _scale(ax, -limit, limit, "Residual")
    return Key(entries, ruler.edges, np.fmax.reduce(rows, axis=0, initial=2))


def ratio(ax: Axes, display: Display, ruler: Ruler, *, stacked: bool) -> None:
    """The first over the second, or each of several over the first, whose errors are the band."""
    count = len(display.result.sides)
    base = 1 if count == 2 else 0
    unit = display.series(base).values
    unit = np.where(unit != 0, unit, np.nan)
    ratios = [_over(display.series(index), unit) for index in range(count)]
    marks.band(ax, ruler, ratios[base])
    ax.axhline(1, color=marks.ink(), linewidth=0.6 * marks.thickness())
    others = {index: one for index, one in enumerate(ratios) if index != base}
    spread = np.array([np.abs(one.values - 1) + one.above / 2 for one in others.values()])
    half = min(1.3 * np.fmax.reduce(spread, axis=None, initial=0), 1.2) or 1
    limits = max(1 - half, -0.1), 1 + half
    for index, one in others.items():
        place = None if stacked else (index, count)
        marks.dots(ax, ruler, one, place)
        _off_scale(ax, ruler, one.values, limits, place)
    _scale(ax, *limits, "Ratio" if count == 2 else "Over first")


def residual_map(
    ax: Axes, display: Display, equal_width: bool | None, names: Sequence[str]
) -> None:
    """Colours over two axes. With one axis, each histogram has a row."""
    across = display.ruler(0, equal_width)
    if len(display.box) > 1:
        (grid, meaning), up = display.flattened(), display.ruler(1, equal_width)
    else:
        grid, meaning = display.residuals[::-1].T, "Residual"
        rows = np.arange(grid.shape[1] + 1.0)
        up = Ruler(rows, rows, list(names[: grid.shape[1]])[::-1], False, False, "")
    limit = max(display.reach, 4)
    mesh = ax.pcolormesh(
        across.edges,
        up.edges,
        np.clip(grid.T, -2 * limit, 2 * limit),
        cmap=colormaps["RdBu_r"].with_extremes(bad="0.75"),
        vmin=-limit,
        vmax=limit,
        rasterized=grid.size > 10_000,
    )
    beyond = "both" if (np.abs(grid) > limit).any() else "neither"
    bar = ax.figure.colorbar(mesh, ax=ax, pad=0.02, extend=beyond)
    bar.set_label(typeset(meaning), **OWN)
    for axis, ruler in ((ax.xaxis, across), (ax.yaxis, up)):
        rulers.mark(axis, ruler)
        rulers.fence(axis, ruler)


def _over(series: Series, unit: Array) -> Series:
    below, above = np.where(unit > 0, series[1:], series[:0:-1]) / np.abs(unit)
    return Series(series.values / unit, below, above)


def _off_scale(
    ax: Axes, ruler: Ruler, values: Array, limits: tuple[float, float], place: Any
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
                markeredgecolor=marks.colour(place[0]) if place else marks.ink(),
                transform=ax.get_xaxis_transform(),
                zorder=4,
            )


def _scale(ax: Axes, low: float, high: float, title: str) -> None:
    ax.set_ylim(low, high)
    count = int(np.clip(ax.yaxis.get_tick_space() + 1, 4, 8))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=3))
    ax.set_ylabel(title, loc="center")
