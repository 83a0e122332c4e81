"""Points, steps and bands over the bins, in the colours and sizes of the user's style."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import mplhep
import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from histagree.binned import Array
from histagree.views.display import Ruler, Series

MARKERS = "os^vDP"


def ink() -> Any:
    """Black, unless the style is a dark one."""
    return rcParams["text.color"]


def colour(index: int, *, pale: bool = False) -> tuple[float, ...]:
    """The style's colours in turn, paler each time that they run out."""
    cycle = rcParams["axes.prop_cycle"].by_key().get("color", ["0.5"])
    lap, place = divmod(index, len(cycle))
    return tuple(1 - (1 - part) * 0.45 ** (lap + pale) for part in to_rgb(cycle[place]))


def marker_size(ax: Axes, count: int) -> float:
    """In step with the style's type, and smaller where the points would touch."""
    room = ax.bbox.width * 72 / ax.figure.dpi / count
    return float(np.clip(0.6 * room, 1.5, 2 + 0.25 * rcParams["font.size"]))


def thickness() -> float:
    return float(max(1, 0.8 * rcParams["axes.linewidth"]))


def dots(ax: Axes, ruler: Ruler, series: Series, place: tuple[int, int] | None = None) -> Any:
    """Points with error bars: in ink, or as one of several that share each bin."""
    index, count = place or (0, 1)
    size = marker_size(ax, len(series.values) * (count + 1) // 2)
    widths = np.abs(np.diff(ruler.edges))
    hidden = (series.values <= 0) & (ax.get_yscale() == "log")
    return ax.errorbar(
        beside(ruler, index, count),
        np.where(hidden, np.nan, series.values),
        xerr=widths / 2 if ruler.to_scale and not ruler.width and not place else None,
        yerr=[series.below, series.above],
        color=colour(index) if place else ink(),
        linestyle="none",
        marker=MARKERS[index % len(MARKERS)],
        markersize=size,
        elinewidth=min(thickness(), size / 3),
        capsize=0,
        zorder=3,
    )


def beside(ruler: Ruler, index: int, count: int) -> Array:
    """Where one of several points stands in each bin, so that none hides another."""
    return ruler.centres + np.diff(ruler.edges) * 0.6 * ((index + 0.5) / count - 0.5)


def steps(ax: Axes, ruler: Ruler, values: Array, histtype: str, **style: Any) -> Any:
    """One histogram as an outline (``"step"``) or an area (``"fill"``)."""
    (artists,) = mplhep.histplot(
        values, ruler.edges, histtype=histtype, edges=False, flow="none", ax=ax, **style
    )
    return artists.stairs


def sigmas(span: Callable[..., Any], line: Callable[..., Any]) -> None:
    """Mark 0, ±1 and ±2, with the horizontal or the vertical methods of some axes."""
    for reach in (1, 2):
        span(-reach, reach, color="0.5", alpha=0.11, linewidth=0, zorder=0)
    line(0, color=ink(), linewidth=0.6 * thickness())


def band(ax: Axes, ruler: Ruler, series: Series) -> Any:
    """The hatched uncertainty of a prediction."""
    low, high = series.values - series.below, series.values + series.above
    ink_ = (*to_rgb(ink()), 0.55)
    style: dict[str, Any] = {
        "hatch": "/////",
        "facecolor": "none",
        "edgecolor": ink_,
        "linewidth": 0,
    }
    return ax.fill_between(
        np.repeat(ruler.edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2), zorder=2, **style
    )
