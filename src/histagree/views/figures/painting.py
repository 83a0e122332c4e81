"""Paints the panels of a `Picture`, in the colours and sizes of the user's style."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Rectangle, StepPatch
from matplotlib.patheffects import withStroke

from histagree.records.binned import Array
from histagree.views.figures import ticks
from histagree.views.figures.legend import Key
from histagree.views.figures.lettering import MATHTEXT, typeset
from histagree.views.picture.description import (
    ColourMap,
    Layer,
    Limits,
    Mask,
    Member,
    Panel,
    Picture,
    Pulls,
    Quantiles,
    Ruler,
    SampledCurve,
    Series,
    Shaded,
)
from histagree.views.picture.series import piled, positions_in_bins

Colour = Any
"""Anything that matplotlib takes for one."""

MARKERS = "os^vDP"
DASHES = ("-", "--", "-.", ":")
SIGNALS = ("#00208f", "#c4006a", "#006b3c", "#7a4a00", "#5b2a86")
"""Dark colours, which stand out as lines over the areas of any style."""
WINDOW = "#f28e00"
TOLERANCE = "#2ca25f"


def ink() -> Colour:
    """Black, unless the style is a dark one."""
    return rcParams["text.color"]


def colour_of(member: Member) -> Colour:
    """A member's colour, unless the user chose one."""
    if member.role == "data":
        return ink()
    if member.role == "signal":
        return to_rgb(SIGNALS[member.number % len(SIGNALS)])
    return _from_cycle(member.number, pale=member.role == "reference")


def paint_panel(
    ax: Axes, panel: Panel, ruler: Ruler, members: Sequence[Member], colours: Sequence[Colour]
) -> Key:
    """Paint the layers of the scale that the axes are set to, and fit the axes to them."""
    scale = panel.log if panel.log and ax.get_yscale() == "log" else panel.linear
    layers = {index: panel.layers[index] for index in scale.order}
    stack = _stack(list(layers.values()))
    # A prediction comes first among the artists of the axes, though not in the legend.
    predicted = [number for number, member in enumerate(members) if member.role == "prediction"]
    entries = {}
    for index, layer in sorted(layers.items(), key=lambda item: item[1].member not in predicted):
        colour = None if layer.member is None else colours[layer.member]
        if layer.series is None:
            _level(ax, layer, colour)
            continue
        if layer.mark == "area":
            handle = _piled_area(ax, ruler, *next(stack), colour)
        elif layer.mark == "signal" and layer.member is not None:
            handle = _signal(ax, ruler, layer.series.values, colour, members[layer.member].number)
        else:
            series = layer.series
            if panel.name == "residuals":  # A PDF would hold the whole of an endless bar.
                series = Series.exact(np.clip(series.values, *np.multiply(scale.limits, 2)))
            handle = _mark(ax, ruler, layer, series, colour)
        if layer.has_arrows:
            values = _on_the_scale(ax, layer.series.values)
            _arrows(ax, _positions(ruler, layer), values, scale.limits, colour)
        if layer.label is not None:
            entries[index] = handle, layer.label

    ax.set_ylim(*scale.limits)
    ax.set_ylabel(
        typeset(panel.title), loc=None if panel.name == "contents" else "center", **MATHTEXT
    )
    if panel.name != "contents":
        count = int(np.clip(ax.yaxis.get_tick_space() + 1, 4, 8))
        ax.yaxis.set_major_locator(ticker.MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=3))
    return Key([entries[index] for index in layers if index in entries], ruler.edges, panel.tops)


def shade_blinded(ax: Axes, ruler: Ruler, blinded: Mask | None) -> Artist | None:
    """Tint each stretch of blinded bins, and return one of them for the legend."""
    if blinded is None:
        return None
    changes = np.flatnonzero(np.diff(blinded, prepend=False, append=False))
    shading = None
    for start, stop in ruler.edges[changes].reshape(-1, 2):
        shading = ax.axvspan(start, stop, color="0.5", alpha=0.18, linewidth=0, zorder=0.5)
    return shading


def shade_windows(
    ax: Axes, ruler: Ruler, windows: Sequence[Shaded], *, edged: bool
) -> Artist | None:
    """Tint each window of the scan, and return one of them for the legend."""
    shading = None
    for window in windows:
        low, high = ruler.edges[window.spans[0]]
        shading = ax.axvspan(
            low,
            high,
            facecolor=(*to_rgb(WINDOW), 0.16),
            edgecolor=WINDOW,
            linewidth=0.7 * _thickness() if edged else 0,
            zorder=0.6,
        )
    return shading


def paint_map(ax: Axes, picture: Picture, colour_map: ColourMap) -> None:
    across, up = picture.rulers
    across = ticks.like_mplhep(across)
    if colour_map.row_weights is None:
        up = ticks.like_mplhep(up)
    cells, (low, high) = colour_map.series.values, colour_map.limits
    palette = colormaps["viridis" if colour_map.name == "contents" else "RdBu_r"]
    mesh = ax.pcolormesh(
        across.edges,
        up.edges,
        np.clip(cells.T, 2 * low - high, 2 * high - low),
        cmap=palette.with_extremes(bad="0.75"),
        vmin=low,
        vmax=high,
        rasterized=cells.size > 10_000,
    )
    extend: Any = "max" if (cells > high).any() else "neither"
    if (cells < low).any():
        extend = "both" if extend == "max" else "min"
    bar = ax.figure.colorbar(mesh, ax=ax, pad=0.02, extend=extend)
    bar.set_label(typeset(colour_map.title), **MATHTEXT)

    ticks.mark_axis(ax.xaxis, across)
    if colour_map.row_weights is None:
        ticks.mark_axis(ax.yaxis, up)
    else:
        ticks.name_rows(ax, up.labels or [], colour_map.row_weights)
    ticks.fence_open_bins(ax.xaxis, across)
    ticks.fence_open_bins(ax.yaxis, up)
    for window in picture.windows:
        columns, rows = window.spans
        (left, right), (bottom, top) = across.edges[columns], up.edges[rows]
        frame = Rectangle((left, bottom), right - left, top - bottom, fill=False, color="black")
        frame.set_linewidth(1.5 * _thickness())
        ax.add_artist(frame)


def paint_pulls(ax: Axes, pulls: Pulls) -> None:
    """Over ±1 and ±2: bars, or points if they have errors."""
    rows, values = range(len(pulls.names)), pulls.values[::-1]  # Rows count from the bottom.
    _sigmas(ax.axvspan, ax.axvline)
    if pulls.errors is None:
        ax.barh(rows, values, height=min(0.6, 0.1 * len(rows)), color=_from_cycle(0))
    else:
        ax.errorbar(values, rows, xerr=pulls.errors[::-1], fmt="o", color=ink(), markersize=4)
    ax.set(xlim=(-pulls.limit, pulls.limit), xlabel=pulls.title)
    ticks.name_rows(ax, pulls.names[::-1])


def paint_quantiles(
    ax: Axes, plot: Quantiles, members: Sequence[Member], colours: Sequence[Colour]
) -> Key:
    entries: list[tuple[Any, str]] = []
    is_pair = len(plot.samples) == 1
    for index, (quantiles, residuals) in enumerate(plot.samples):
        (dots,) = ax.plot(
            quantiles,
            residuals,
            linestyle="none",
            marker=MARKERS[index % len(MARKERS)],
            markersize=_marker_size(ax, len(residuals) // 4 + 1),
            color=ink() if is_pair else colours[index],
            zorder=3,
            rasterized=len(residuals) > 5000,
        )
        entries.append((dots, "Residuals" if is_pair else members[index].label))
    band = ax.fill_between(plot.grid, *plot.band, color="0.5", alpha=0.22, linewidth=0)
    entries.append((band, "95% of normal samples"))
    ax.plot(plot.grid, plot.grid, color="0.4", linewidth=_thickness(), linestyle="--")
    ax.set(xlim=(plot.grid[0], plot.grid[-1]), ylim=plot.limits)
    ax.set_xlabel("Normal quantile")
    ax.set_ylabel(typeset(plot.title), **MATHTEXT)
    return Key(entries, plot.grid, plot.tops)


# The marks. Each returns what stands for it in a legend.


def _mark(ax: Axes, ruler: Ruler, layer: Layer, series: Series, colour: Colour) -> Any:
    if layer.mark == "band":
        return _band(ax, ruler, series, colour)
    if layer.mark == "tolerance":
        return _band(ax, ruler, series, TOLERANCE)
    colour = ink() if colour is None else colour
    match layer.mark:
        case "points":
            return _points(ax, ruler, layer, series, colour)
        case "dots":
            return _points(ax, ruler, layer, series, colour).lines[0]
        case "bars":
            return _area(ax, ruler, np.nan_to_num(series.values), "0.4")
        case "dashes":
            return _outline(ax, ruler, series.values, colour, linestyle="--")
        case "line" if layer.curve is not None:
            return _curve(ax, ruler, layer.curve, colour)
        case "line":
            return _outline(ax, ruler, series.values, colour, linewidth=1.5 * _thickness())
        case _:
            width = 1 if layer.member is None else _thickness()
            return _outline(ax, ruler, series.values, colour, linewidth=width)


def _points(ax: Axes, ruler: Ruler, layer: Layer, series: Series, colour: Colour) -> Any:
    """Points that stand alone in uneven bins show the width of each."""
    index, count = layer.place or (0, 1)
    size = _marker_size(ax, len(series.values) * (count + 1) // 2)
    uneven = ruler.to_scale and not ruler.width and ruler.points is None
    return ax.errorbar(
        _positions(ruler, layer),
        _on_the_scale(ax, series.values),
        xerr=np.abs(np.diff(ruler.edges)) / 2 if uneven and not layer.place else None,
        yerr=[series.below, series.above],
        color=colour,
        linestyle="none",
        marker=MARKERS[index % len(MARKERS)],
        markersize=size,
        elinewidth=min(_thickness(), size / 3),
        capsize=0,
        zorder=3,
    )


def _on_the_scale(ax: Axes, values: Array) -> Array:
    """With a blank for what a log scale has no place for."""
    return np.where(values > 0, values, np.nan) if ax.get_yscale() == "log" else values


def _positions(ruler: Ruler, layer: Layer) -> Array:
    if ruler.points is not None:  # The x of a graph is a part of what it says.
        return ruler.points
    return ruler.centres + np.diff(ruler.edges) * layer.shift


def _arrows(ax: Axes, positions: Array, values: Array, limits: Limits, colour: Colour) -> None:
    """An arrowhead for each value that the panel can't hold."""
    low, high = limits
    inset = 0.03 if ax.get_yscale() == "log" else 0.07  # That is the tall panel.
    for beyond, height, marker in ((values < low, inset, "v"), (values > high, 1 - inset, "^")):
        if beyond.any():
            ax.plot(
                positions[beyond],
                np.full(beyond.sum(), height),
                linestyle="none",
                marker=marker,
                markersize=1.3 * _marker_size(ax, len(values)),
                markerfacecolor=ax.get_facecolor(),
                markeredgecolor=ink() if colour is None else colour,
                transform=ax.get_xaxis_transform(),
                zorder=4,
            )


def _stack(layers: Sequence[Layer]) -> Iterator[tuple[Array, Array]]:
    """How far up and down each area reaches. They come from the top, so each covers the last."""
    areas = [layer.series.values for layer in layers if layer.series and layer.mark == "area"]
    ups, downs = piled(np.array(areas[::-1]))
    return zip(ups[::-1], downs[::-1], strict=True)


def _piled_area(ax: Axes, ruler: Ruler, up: Array, down: Array, colour: Colour) -> Artist:
    colour = _from_cycle(0, pale=True) if colour is None else colour
    handle = _area(ax, ruler, up, colour)
    if down.any():
        _area(ax, ruler, down, colour)
    return handle


def _area(ax: Axes, ruler: Ruler, values: Array, colour: Colour) -> Artist:
    # Unlike Axes.stairs, this does not walk the outline to find limits, which we set anyway.
    return ax.add_artist(StepPatch(values, ruler.edges, facecolor=colour, linewidth=0))


def _outline(ax: Axes, ruler: Ruler, values: Array, colour: Colour, **style: Any) -> Artist:
    """Steps over the bins, or a line through the points of a graph."""
    style = {"linewidth": _thickness(), "color": colour, "zorder": 2.5} | style
    if ruler.points is not None:
        return ax.plot(ruler.points, values, marker="_" if len(values) == 1 else "", **style)[0]
    style.update(fill=False, baseline=None)
    return ax.add_artist(StepPatch(values, ruler.edges, **style))


def _curve(ax: Axes, ruler: Ruler, curve: SampledCurve, colour: Colour) -> Artist:
    count = curve.heights.shape[1]
    points = [positions_in_bins(ruler.edges, count).ravel(), curve.heights.ravel()]
    x, y = np.insert(points, curve.breaks * count, np.nan, axis=1)
    return ax.plot(x, y, color=colour, linewidth=1.5 * _thickness())[0]


def _signal(ax: Axes, ruler: Ruler, values: Array, colour: Colour, number: int) -> Artist:
    """An outline with a rim, which sets it off from an area of any colour."""
    width, dashes = 1.6 * _thickness(), DASHES[number % len(DASHES)]
    rim = withStroke(linewidth=1.8 * width, foreground=ax.get_facecolor(), alpha=0.7)
    return _outline(
        ax, ruler, values, colour, linewidth=width, linestyle=dashes, path_effects=[rim]
    )


def _band(ax: Axes, ruler: Ruler, series: Series, colour: Colour) -> Artist:
    x, low, high = ruler.points, series.values - series.below, series.values + series.above
    if x is None:
        x = np.column_stack([ruler.edges[:-1], ruler.edges[1:]]).ravel()
        low, high = np.repeat(low, 2), np.repeat(high, 2)
    style: dict[str, Any] = {"facecolor": colour, "alpha": 0.25}
    if colour is None:
        grey = 0.55 * np.array(to_rgb(ink())) + 0.45 * np.array(to_rgb(ax.get_facecolor()))
        style = {"hatch": "////", "facecolor": "none", "edgecolor": tuple(grey)}
    return ax.fill_between(x, low, high, zorder=2, linewidth=0, **style)


def _level(ax: Axes, layer: Layer, colour: Colour) -> None:
    if layer.mark == "sigmas":
        _sigmas(ax.axhspan, ax.axhline)
    elif colour is None:
        ax.axhline(1, color=ink(), linewidth=0.6 * _thickness())
    else:
        ax.axhline(1, color=colour, linewidth=_thickness())


def _sigmas(span: Callable[..., Any], line: Callable[..., Any]) -> None:
    """Mark 0, ±1 and ±2, with the horizontal or the vertical methods of some axes."""
    for reach in (1, 2):
        span(-reach, reach, color="0.5", alpha=0.11, linewidth=0, zorder=0)
    line(0, color=ink(), linewidth=0.6 * _thickness())


def _from_cycle(number: int, *, pale: bool = False) -> Colour:
    """The style's colours in turn, paler each time that they run out."""
    cycle = rcParams["axes.prop_cycle"].by_key().get("color", ["0.5"])
    lap, place = divmod(number, len(cycle))
    strength = 0.45 ** (lap + 1 if pale else lap)
    return tuple(1 - (1 - part) * strength for part in to_rgb(cycle[place]))


def _marker_size(ax: Axes, count: int) -> float:
    """In step with the style's type, and smaller where so many points would touch."""
    room = ax.bbox.width * 72 / ax.figure.dpi / count
    return float(np.clip(0.6 * room, 1.5, 2 + 0.25 * rcParams["font.size"]))


def _thickness() -> float:
    return float(max(1, 0.8 * rcParams["axes.linewidth"]))
