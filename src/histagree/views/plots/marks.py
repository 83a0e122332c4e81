"""Points, steps and bands over the bins, in the colours and sizes of the user's style."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import StepPatch
from matplotlib.patheffects import withStroke

from histagree.records.binned import Array
from histagree.views.display import Display, Ruler, Series

MARKERS = "os^vDP"
SIGNALS = ("#00208f", "#c4006a", "#006b3c", "#7a4a00", "#5b2a86")
"""Dark colours, which stand out as lines over the areas of any style."""
WINDOW = "#f28e00"
DASHES = ("-", "--", "-.", ":")


def ink() -> Any:
    """Black, unless the style is a dark one."""
    return rcParams["text.color"]


def colour(index: int, *, pale: bool = False) -> tuple[float, ...]:
    """The style's colours in turn, paler each time that they run out."""
    cycle = rcParams["axes.prop_cycle"].by_key().get("color", ["0.5"])
    lap, place = divmod(index, len(cycle))
    return tuple(1 - (1 - part) * 0.45 ** (lap + pale) for part in to_rgb(cycle[place]))


def signal_colour(index: int) -> tuple[float, ...]:
    return to_rgb(SIGNALS[index % len(SIGNALS)])


def marker_size(ax: Axes, count: int) -> float:
    """In step with the style's type, and smaller where the points would touch."""
    room = ax.bbox.width * 72 / ax.figure.dpi / count
    return float(np.clip(0.6 * room, 1.5, 2 + 0.25 * rcParams["font.size"]))


def thickness() -> float:
    return float(max(1, 0.8 * rcParams["axes.linewidth"]))


def dots(
    ax: Axes, ruler: Ruler, series: Series, colour: Any, place: tuple[int, int] | None = None
) -> Any:
    """Points with error bars: alone, or at a `place` among several that share each bin."""
    index, count = place or (0, 1)
    size = marker_size(ax, len(series.values) * (count + 1) // 2)
    widths = np.abs(np.diff(ruler.edges))
    hidden = (series.values <= 0) & (ax.get_yscale() == "log")
    uneven = ruler.to_scale and not ruler.width and ruler.points is None
    return ax.errorbar(
        beside(ruler, index, count),
        np.where(hidden, np.nan, series.values),
        xerr=widths / 2 if uneven and not place else None,
        yerr=[series.below, series.above],
        color=colour,
        linestyle="none",
        marker=MARKERS[index % len(MARKERS)],
        markersize=size,
        elinewidth=min(thickness(), size / 3),
        capsize=0,
        zorder=3,
    )


def beside(ruler: Ruler, index: int, count: int) -> Array:
    """Where one of several points stands in each bin, so that none hides another."""
    if ruler.points is not None:  # The x of a graph is a part of what it says.
        return ruler.points
    return ruler.centres + np.diff(ruler.edges) * 0.6 * ((index + 0.5) / count - 0.5)


def area(ax: Axes, ruler: Ruler, values: Array, colour: Any) -> Any:
    # Unlike Axes.stairs, this does not walk the outline to find limits, which we set anyway.
    return ax.add_artist(StepPatch(values, ruler.edges, facecolor=colour, linewidth=0))


def outline(ax: Axes, ruler: Ruler, values: Array, colour: Any, **style: Any) -> Any:
    """Steps over the bins, or a line through the points of a graph."""
    style = {"linewidth": thickness(), "color": colour, "zorder": 2.5} | style
    if ruler.points is not None:
        return ax.plot(ruler.points, values, marker="_" if len(values) == 1 else "", **style)[0]
    style.update(fill=False, baseline=None)
    return ax.add_artist(StepPatch(values, ruler.edges, **style))


def signal(ax: Axes, ruler: Ruler, values: Array, colour: Any, index: int) -> Any:
    """An outline with a rim, which sets it off from an area of any colour."""
    width = 1.6 * thickness()
    rim = withStroke(linewidth=1.8 * width, foreground=ax.get_facecolor(), alpha=0.7)
    style = {"linewidth": width, "linestyle": DASHES[index % len(DASHES)], "path_effects": [rim]}
    return outline(ax, ruler, values, colour, **style)


def sigmas(span: Callable[..., Any], line: Callable[..., Any]) -> None:
    """Mark 0, ±1 and ±2, with the horizontal or the vertical methods of some axes."""
    for reach in (1, 2):
        span(-reach, reach, color="0.5", alpha=0.11, linewidth=0, zorder=0)
    line(0, color=ink(), linewidth=0.6 * thickness())


def band(ax: Axes, ruler: Ruler, series: Series, colour: Any = None) -> Any:
    """The uncertainty of a prediction: hatched, or tinted in the colour of its line."""
    x, low, high = ruler.points, series.values - series.below, series.values + series.above
    if x is None:
        x, low, high = np.repeat(ruler.edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2)
    style: dict[str, Any] = {"facecolor": colour, "alpha": 0.25}
    if colour is None:
        grey = 0.55 * np.array(to_rgb(ink())) + 0.45 * np.array(to_rgb(ax.get_facecolor()))
        style = {"hatch": "////", "facecolor": "none", "edgecolor": tuple(grey)}
    return ax.fill_between(x, low, high, zorder=2, linewidth=0, **style)


def windows(ax: Axes, ruler: Ruler, display: Display, *, edged: bool) -> Any:
    """Tint each window of the scan, and return one of them for the legend."""
    shading = None
    for (span,), _ in display.windows():
        low, high = ruler.edges[span]
        colours: dict[str, Any] = {"facecolor": (*to_rgb(WINDOW), 0.16), "edgecolor": WINDOW}
        shading = ax.axvspan(low, high, linewidth=0.7 * thickness() * edged, zorder=0.6, **colours)
    return shading
