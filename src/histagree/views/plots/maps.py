"""Colours over two axes: residuals, ratios, or the contents of a histogram that had no test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from histagree.records.binned import Array
from histagree.views.display import Display, Ruler
from histagree.views.plots import marks, rulers
from histagree.views.plots.lettering import OWN, typeset
from histagree.views.plots.naming import Look


def residuals(ax: Axes, display: Display, equal_width: bool | None, looks: Sequence[Look]) -> None:
    """With one axis, each histogram has a row."""
    limits = -max(display.reach, 4), max(display.reach, 4)
    if len(display.box) > 1:
        _paint(ax, _both(display, equal_width), *display.flattened(), limits)
        _frame_windows(ax, display, equal_width)
        return
    rows = display.residuals[::-1]
    edges = np.arange(-0.5, len(rows), dtype=np.float64)
    along = rulers.placed(display, 0, equal_width), Ruler(edges, edges, None, True, False, "")
    _paint(ax, along, rows.T, "Residual", limits)
    names = [look.label for look in looks[: len(rows)]][::-1]
    rulers.name_rows(ax, names, np.nansum(rows**2, axis=1))


def ratios(ax: Axes, display: Display, equal_width: bool | None, looks: Sequence[Look]) -> None:
    """The first histogram over the second. The scale holds all but the farthest twentieth."""
    first, second = display.projected(0), display.projected(1)
    grid = first / np.where(second != 0, second, np.nan)
    known = np.abs(grid[np.isfinite(grid)] - 1)
    half = min(float(np.quantile(known, 0.95)) if known.size else 0, 1) or 1
    scaled = "" if display.scales[1] == 1 else f" × {display.scales[1]:.3g}"
    under = f"({looks[1].label}{scaled})" if scaled or " + " in looks[1].label else looks[1].label
    meaning = f"{looks[0].label} / {under}{_summed(display)}"
    _paint(ax, _both(display, equal_width), grid, meaning, (1 - half, 1 + half))
    _frame_windows(ax, display, equal_width)


def contents(ax: Axes, display: Display, equal_width: bool | None, name: str) -> None:
    grid = display.projected(0)
    known = grid[np.isfinite(grid)]
    limits = (
        (known.min(), known.max()) if known.size and np.ptp(known) else (0, known.max(initial=1))
    )
    meaning = f"{display.quantity} of {name}{_summed(display)}"
    _paint(ax, _both(display, equal_width), grid, meaning, limits, "viridis")


def _both(display: Display, equal_width: bool | None) -> tuple[Ruler, Ruler]:
    return rulers.placed(display, 0, equal_width), rulers.placed(display, 1, equal_width)


def _frame_windows(ax: Axes, display: Display, equal_width: bool | None) -> None:
    across, up = _both(display, equal_width)
    for box, _ in display.windows():
        x, y = across.edges[box[0]], up.edges[box[1]]
        style: dict[str, Any] = {"fill": False, "color": "black", "lw": 1.5 * marks.thickness()}
        ax.add_artist(Rectangle((x[0], y[0]), x[1] - x[0], y[1] - y[0], **style))


def _summed(display: Display) -> str:
    return ", over all other axes" if len(display.box) > 2 else ""


def _paint(
    ax: Axes,
    along: tuple[Ruler, Ruler],
    grid: Array,
    meaning: str,
    limits: tuple[float, float],
    colours: str = "RdBu_r",
) -> None:
    low, high = limits
    mesh = ax.pcolormesh(
        along[0].edges,
        along[1].edges,
        np.clip(grid.T, 2 * low - high, 2 * high - low),
        cmap=colormaps[colours].with_extremes(bad="0.75"),
        vmin=low,
        vmax=high,
        rasterized=grid.size > 10_000,
    )
    beyond: Any = ("neither", "min", "max", "both")[(grid < low).any() + 2 * (grid > high).any()]
    bar = ax.figure.colorbar(mesh, ax=ax, pad=0.02, extend=beyond)
    bar.set_label(typeset(meaning), **OWN)
    rulers.mark(ax.xaxis, along[0])
    rulers.mark(ax.yaxis, along[1])
    rulers.fence(ax.xaxis, along[0])
    rulers.fence(ax.yaxis, along[1])
