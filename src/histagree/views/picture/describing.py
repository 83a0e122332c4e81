"""From the shown bins to a `Picture`: which panels it has, their layers, and their limits.

`describe` makes the one picture that the options of `Comparison.plot` ask for. `describe_in_full`
makes one with every panel, for the page. Both take their panels from the same functions.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from histagree.comparison.alignment import beside
from histagree.errors import InputError
from histagree.io.inputs import components
from histagree.records.binned import Array, Binned
from histagree.views import summary
from histagree.views.picture.bins import ShownBins, bin_widths, ruler, windows
from histagree.views.picture.description import (
    AnyPanel,
    ColourMap,
    Layer,
    Limits,
    Member,
    Panel,
    PerWidth,
    Picture,
    Pulls,
    Quantiles,
    Ruler,
    Scale,
    Series,
)
from histagree.views.picture.members import histogram_members, relabelled, signal_members
from histagree.views.picture.series import (
    function_curve,
    histogram_series,
    largest_residuals,
    piled,
    projected_series,
    shared_ratio,
    unscaled_values,
)

if TYPE_CHECKING:
    from histagree.comparison.result import Comparison

KINDS = ("auto", "stack", "overlay", "residuals", "ratio", "map", "distribution", "qq", "pulls")
PANELS = ("auto", "residuals", "ratio", None)

MOST_OVERLAID = 8
"""More histograms than this are drawn as a map, unless an overlay is asked for."""
MOST_PULLS = 20
FARTHEST = 50
"""A residual beyond this is off the scale."""
MOST_TOLERANCES = 8
"""A panel of ratios reaches no further than so many tolerances, if that holds most points."""
MARGIN = 0.06
"""What a scale of contents leaves free above them, as a part of their range."""

_UNIT = re.compile(r"\[([^][$]+)\]$| \(([kMGT]eV)\)$")


def describe(
    bins: ShownBins,
    kind: str = "auto",
    *,
    panel: str | None = "auto",
    per_width: bool = False,
    equal_width: bool | None = None,
    labels: Any = None,
    xlabel: str | None = None,
    signal: Any = None,
    namesakes: Sequence[str] | None = None,
) -> Picture:
    """The picture that the options of `Comparison.plot` ask for.

    `namesakes` are labels for two histograms that have the same name, as those of two files do.
    """
    kind = _kind(bins, kind, panel)
    has_contents = kind in ("stack", "overlay") and bins.dimensions == 1
    if not has_contents and signal is not None and signal is not False:
        raise InputError(
            f"A signal is drawn over histograms of one axis, not in a {kind!r} plot. "
            "Leave signal= out."
        )
    signals = _signals(bins, signal)
    members = tuple(histogram_members(bins, stacked=kind == "stack"))
    if namesakes and len(members) == 2 and _are_namesakes(bins):
        members = relabelled(members, namesakes)
    members = relabelled([*members, *signal_members(signals)], labels)

    if kind == "pulls" and bins.result is not None:
        return Picture(kind, members, (pulls_panel(bins.result.pulls),))
    if kind == "qq":
        return Picture(kind, members, (_quantiles(bins),))
    if kind == "distribution":
        return _distribution(bins, members)

    rulers = _rulers(bins, equal_width, xlabel)
    if bins.dimensions > 1:
        panels: list[AnyPanel] = [_map(bins, kind, members)]
    elif kind == "map":
        return _map_of_histograms(bins, members, rulers[0])
    elif kind == "residuals":
        panels = [_residuals(bins, members)]
    else:
        divisor = bin_widths(bins, rulers[0]) if per_width else 1.0
        sides = [histogram_series(bins, index, divisor) for index in range(bins.count)]
        if kind == "ratio":
            panels = [_ratio(bins, members, sides, overlaid=False)]
        else:
            contents = _contents(bins, members, sides, signals, rulers[0], divisor)
            panels = [contents, *_lower_panel(bins, members, sides, panel)]
    return _over_bins(bins, kind, members, panels, rulers)


@np.errstate(all="ignore")  # Bins that had no test may hold anything.
def describe_in_full(bins: ShownBins, names: Sequence[str]) -> Picture:
    """One histogram or a pair, called by `names`, with every panel and both states of each switch.

    Raises:
        InputError: There is nothing to draw.
    """
    kind = _kind(bins, "auto", "auto")
    signals = _signals(bins, None) if bins.dimensions == 1 else ()
    histograms = histogram_members(bins, stacked=kind == "stack", sides=names)
    members = (*histograms, *signal_members(signals))
    if kind == "distribution":
        return _distribution(bins, members)
    rulers = _rulers(bins)
    panels: list[AnyPanel] = []
    per_width, notes = None, []

    if bins.dimensions > 1:
        sides = []
        with suppress(InputError):  # Estimates in more dimensions have only their residuals.
            sides = [projected_series(bins, index) for index in range(bins.count)]
        if bins.result is not None:
            panels.append(_residual_map(bins))
        summed = ", summed over the other axes" if bins.dimensions > 2 else ""
        panels += _content_maps(sides, _quantity(bins) + summed)
    else:
        sides = [histogram_series(bins, index) for index in range(bins.count)]
        contents = _contents(bins, members, sides, signals, rulers[0], divisor=1.0)
        panels.append(contents)
        if _has_meaningful_ratio(bins, sides):
            panels.append(_ratio(bins, members, sides, overlaid=False))
        if bins.result is not None:
            panels.append(_residuals(bins, members))
        with suppress(InputError):
            per_width = _per_width(bins, members, contents, signals, rulers[0])
        if kind == "stack" and bins.scales[1] != 1:
            notes.append(f"Stack scaled by {bins.scales[1]:.4g}")
        if bins.observed == 1 and bins.result is not None:  # The residuals run against the ratio.
            notes.append("The ratio is data / prediction.")
            notes.append("Residuals are positive where the prediction is higher.")

    if len(histograms) > bins.count:
        names = [members[0].label, "Sum"]
    headings = map(_with_scale, names, bins.scales)
    return replace(
        _over_bins(bins, kind, members, panels, rulers),
        sides=tuple(zip(headings, sides, strict=False)),
        per_width=per_width,
        notes=tuple(notes),
    )


def pulls_panel(
    pulls: Mapping[str, float],
    errors: Mapping[str, float] | None = None,
    ranked: Sequence[str] | None = None,
    most: int | None = MOST_PULLS,
) -> Pulls:
    """The largest pulls of a comparison, or those of a fit with their errors and its ranking."""
    names = (ranked or sorted(pulls, key=lambda name: -abs(pulls[name])))[:most]
    values = np.array([pulls[name] for name in names])
    if errors is None:
        bars, reach = None, 1.1 * np.abs(values).max()
    else:
        bars = np.nan_to_num([errors[name] for name in names])
        reach = 1.05 * (np.abs(values) + np.minimum(bars, 2)).max()
    title = "Pull" if len(names) == len(pulls) else f"Pull ({len(names)} largest of {len(pulls)})"
    return Pulls(title, tuple(names), values, bars, limit=max(2.5, reach))


# Which picture it is.


def _kind(bins: ShownBins, kind: str, panel: str | None) -> str:
    """The kind that ``"auto"`` stands for, or the one that was asked for if it can be drawn."""
    if bins.result is None:
        return _kind_without_test(bins, kind)
    if kind == "pulls" and not bins.result.pulls:
        raise InputError("There are no pulls to plot. Give compare some systematics=.")
    if kind in ("distribution", "qq", "pulls"):
        return kind
    if bins.is_sparse:
        if kind in ("auto", "residuals"):
            return "distribution"
        raise InputError(f'A sparse histogram has no {kind!r} plot. Use "distribution" or "qq".')
    if bins.dimensions > 1:
        return _kind_of_map(bins, kind, panel)
    return _kind_along_one_axis(bins, kind)


def _kind_without_test(bins: ShownBins, kind: str) -> str:
    """Only the contents can be shown. In several dimensions they are a map."""
    if bins.is_sparse or not bins.residuals.size:
        raise InputError("There are no bins to draw.")
    if bins.dimensions > 2:
        projected_series(bins, 0)  # Raises if there is no such map.
    return "stack" if bins.is_stackable and kind != "overlay" else "overlay"


def _kind_along_one_axis(bins: ShownBins, kind: str) -> str:
    if kind == "stack" and not bins.is_stackable:
        raise InputError('kind="stack" needs a pair of histograms of events. Use kind="overlay".')
    if kind == "auto" and bins.contents is None and bins.count <= MOST_OVERLAID:
        kind = "residuals"
    elif kind == "auto" and bins.is_stackable and bins.observed is None:
        kind = "stack"
    elif kind == "auto":
        kind = "overlay" if bins.count <= MOST_OVERLAID else "map"
    if kind in ("stack", "overlay", "ratio"):
        bins.needed_contents()
    return kind


def _kind_of_map(bins: ShownBins, kind: str, panel: str | None) -> str:
    if kind in ("stack", "overlay"):
        raise InputError(
            f"kind={kind!r} needs one axis, but the histograms have {bins.dimensions}. "
            'Use kind="map", or compare their projections.'
        )
    if kind != "ratio" and (panel != "ratio" or kind == "residuals"):
        return "map"
    if bins.count > 2:
        raise InputError('A map of ratios needs a pair of histograms. Use kind="map".')
    return "ratio"


def _lower_panel(
    bins: ShownBins, members: Sequence[Member], sides: Sequence[Series], panel: str | None
) -> list[Panel]:
    """What the option `panel` puts under the contents, if they were tested."""
    if bins.result is None or panel is None:
        return []
    prefers_ratio = bins.shows_measurement or (
        bins.result.has_tolerance and _has_meaningful_ratio(bins, sides)
    )
    if panel == "ratio" or (panel == "auto" and prefers_ratio):
        return [_ratio(bins, members, sides, overlaid=members[0].role == "overlaid")]
    return [_residuals(bins, members)]


def _has_meaningful_ratio(bins: ShownBins, sides: Sequence[Series]) -> bool:
    """A ratio of estimates that may well be zero or negative says nothing."""
    if bins.count != 2:
        return False
    if not bins.holds_estimates or bins.shows_measurement:
        return True
    return not (sides[_base(bins)].values < 0).any()


def _are_namesakes(bins: ShownBins) -> bool:
    names = [] if bins.contents is None else [h.name for h in bins.contents.histograms]
    return len(names) == 2 and names[0] == names[1] != ""


def _signals(bins: ShownBins, given: Any) -> Sequence[Binned]:
    """Those of the option `signal` on the common axes, or else the result's own."""
    if given is None:
        return () if bins.contents is None else bins.contents.signals
    if given is False or (isinstance(given, dict | list) and not given):
        return ()
    signals, placed = components(given), []
    for signal, member in zip(signals, signal_members(signals), strict=True):
        try:
            placed.append(beside(signal, bins.needed_contents()))
        except InputError as error:
            message = f"The signal {member.name!r} does not fit the plot. {error}"
            raise InputError(message) from error
    return placed


def _rulers(
    bins: ShownBins, equal_width: bool | None = None, xlabel: str | None = None
) -> tuple[Ruler, ...]:
    across = ruler(bins, 0, equal_width)
    if xlabel is not None:
        across = replace(across, title=xlabel)
    return (across,) if bins.dimensions == 1 else (across, ruler(bins, 1, equal_width))


def _over_bins(
    bins: ShownBins,
    kind: str,
    members: tuple[Member, ...],
    panels: Sequence[AnyPanel],
    rulers: tuple[Ruler, ...],
) -> Picture:
    """A picture whose panels lie over the bins, and so show the blinding and the windows."""
    blinded = None
    if bins.blinded is not None and bins.blinded.any():
        blinded = bins.blinded.all(axis=tuple(range(2, bins.dimensions)))
    return Picture(kind, members, tuple(panels), rulers, blinded=blinded, windows=windows(bins))


# The panel of contents.


def _contents(
    bins: ShownBins,
    members: Sequence[Member],
    sides: Sequence[Series],
    signals: Sequence[Binned],
    along: Ruler,
    divisor: Array | float,
) -> Panel:
    """The histograms themselves, and over them the signals, which no scale applies to."""
    if any(member.role in ("process", "reference") for member in members):
        layers, linear_order, log_order = _stack(bins, members, sides, divisor)
    else:
        if bins.observed is None:
            layers = _overlay(bins, members, sides)
        else:
            layers = _points_over_line(bins, members, sides, along, divisor)
        linear_order, log_order = list(range(len(layers))), list(range(len(layers)))

    for index, histogram in enumerate(signals, len(members) - len(signals)):
        signal = unscaled_values(bins, histogram) / divisor
        if signal.any():
            linear_order.append(len(layers))
            log_order.append(len(layers))
            layers.append(Layer("signal", Series.exact(signal), index, members[index].label))

    drawn, depths = _extent([layers[index] for index in log_order], sides)
    values, below, above = np.array(drawn).swapaxes(0, 1)
    tops = np.fmax.reduce(values + above, axis=0)
    top = float(np.fmax.reduce(tops))
    linear = _linear_limits(values, below, top, from_zero=not bins.holds_estimates)
    return Panel(
        name="contents",
        title=_contents_title(bins, along, per_width=isinstance(divisor, np.ndarray)),
        layers=tuple(layers),
        linear=Scale(linear, tuple(linear_order)),
        log=Scale(_log_limits(np.array(depths), top), tuple(log_order)),
        tops=tops,
    )


def _stack(
    bins: ShownBins, members: Sequence[Member], sides: Sequence[Series], divisor: Array | float
) -> tuple[list[Layer], list[int], list[int]]:
    """The first histogram as points, over the processes of the second and its uncertainty.

    Returns:
        The layers, and their order on a linear and on a log scale.
    """
    data, total = sides
    processes = bins.needed_contents().components
    areas = np.array([unscaled_values(bins, part) for part in processes]) * bins.scales[1] / divisor
    layers = [Layer("points", data, 0, members[0].label)]
    for index, values in enumerate(areas, 1):
        is_total = len(areas) == 1 and np.array_equal(values, total.values)
        series = total if is_total else Series.exact(values)
        layers.append(Layer("area", series, index, members[index].label if values.any() else None))
    linear_order = [0, *range(len(areas), 0, -1)]
    log_order = linear_order.copy()

    if len(areas) > 1:
        # On top of a large process, a small one could not be seen on a log scale.
        smallest_first = np.argsort(areas.sum(axis=1), kind="stable") + 1
        log_order = [0, *reversed(smallest_first.tolist())]
        # With negative contents the top of the stack is not the sum, which then gets a line.
        ups, downs = piled(areas)
        for order, height in ((linear_order, ups.max()), (log_order, ups[-1])):
            if (-downs[-1] > 0.01 * height).any():
                order.append(len(layers))
        layers.append(Layer("steps", total, label="Sum"))
    if (total.above > 0).any():
        linear_order.append(len(layers))
        log_order.append(len(layers))
        layers.append(Layer("band", total, label=_uncertainty(bins)))
    return layers, linear_order, log_order


def _overlay(bins: ShownBins, members: Sequence[Member], sides: Sequence[Series]) -> list[Layer]:
    """Each histogram as points in a colour of its own. Events have an outline too."""
    layers = []
    for index, series in enumerate(sides):
        label = _with_scale(members[index].label, bins.scales[index])
        layers.append(Layer("points", series, index, label, place=(index, bins.count)))
        if not bins.holds_estimates:
            layers.append(Layer("steps", series, index))
    return layers


def _points_over_line(
    bins: ShownBins,
    members: Sequence[Member],
    sides: Sequence[Series],
    along: Ruler,
    divisor: Array | float,
) -> list[Layer]:
    """Points with their own errors, and the prediction as a line in the band of its errors."""
    predicted = _base(bins)
    observed = 1 - predicted
    labels = [_with_scale(members[index].label, bins.scales[index]) for index in (0, 1)]
    curve = function_curve(bins, along, sides[predicted], divisor)
    layers = [
        Layer("points", sides[observed], observed, labels[observed]),
        Layer("line", sides[predicted], predicted, labels[predicted], curve=curve),
    ]
    if (sides[predicted].above > 0).any():
        layers.append(Layer("band", sides[predicted], predicted))
    return layers


def _per_width(
    bins: ShownBins,
    members: Sequence[Member],
    contents: Panel,
    signals: Sequence[Binned],
    along: Ruler,
) -> PerWidth:
    widths = bin_widths(bins, along)
    if along.width is None:
        sides = [histogram_series(bins, index, widths) for index in range(bins.count)]
        contents = _contents(bins, members, sides, signals, along, widths)
    assert contents.log is not None
    common = along.width or 1.0  # Equal widths only move the limits, which spares the above.
    linear, log = (
        Scale((low / common, high / common), order)
        for (low, high), order in (contents.linear, contents.log)
    )
    return PerWidth(widths, _contents_title(bins, along, per_width=True), linear, log)


def _extent(layers: Sequence[Layer], sides: Sequence[Series]) -> tuple[list[Series], list[Array]]:
    """What the scales of some layers must hold. The layers come in the order of a log scale.

    Returns:
        The series that a linear scale holds with their error bars, and the values that a log scale
        reaches down to. Those of the first layer come first.
    """
    unpiled: list[Series] = []
    areas: list[Series] = []
    signals: list[Series] = []
    for layer in layers:
        if layer.series is not None:
            {"area": areas, "signal": signals}.get(layer.mark, unpiled).append(layer.series)
        if layer.curve is not None:
            unpiled.append(Series.exact(layer.curve.heights.max(axis=1)))
    # One series may be in several layers, as a line and its band are.
    drawn = list({id(series): series for series in (*unpiled, *sides)}.values())
    depths = [series.values for series in drawn]

    if any(area is not sides[-1] for area in areas):
        ups, downs = piled(np.array([area.values for area in reversed(areas)]))
        drawn += [Series.exact(ups[-1]), Series.exact(downs[-1])]
        depths.append(ups[-1])
        if len(areas) > 1:  # Let the peak of the lowest process show.
            highest = ups[-1].max()
            lowest_peak = ups.max(axis=1).min(where=ups.any(axis=1), initial=highest)
            depths.append(np.fmin(ups[-1], max(lowest_peak, highest / 1e3) / 1.5))
    for values, _, _ in signals:
        # Its tails may reach far below all else, so a log scale holds only its top decade.
        lowest = values.min(where=values > 0, initial=values.max())
        depths.append(np.full_like(values, max(values.max() / 10, lowest)))
    return drawn + signals, depths


def _linear_limits(values: Array, below: Array, top: float, *, from_zero: bool) -> Limits:
    """They hold every error bar. Events start at 0, unless some are negative."""
    bottom = float(np.fmin.reduce(values - below, axis=None))
    low, high = (0.0, 0.0) if np.isnan(top) else (bottom, top)
    if from_zero:
        low, high = (low if (values < 0).any() else 0.0), max(high, 0)
    margin = MARGIN * ((high - low) or abs(high) or 1)
    return low - (min(margin, -low) if from_zero else margin), high + margin


def _log_limits(values: Array, top: float) -> Limits:
    """Down to the smallest value, unless that is next to nothing and not in the first row."""
    positive = values > 0
    if not positive.any():
        return 0.1, 10
    lowest = values.min(axis=1, where=positive, initial=top)
    low = float(min(lowest[0], max(lowest.min(), top * 1e-8)))
    margin = max(top**MARGIN / low**MARGIN, 1.05)  # Their quotient itself could overflow.
    return max(low / margin**2, math.ulp(0)), top * margin


def _contents_title(bins: ShownBins, along: Ruler, *, per_width: bool) -> str:
    """Such as "Events / 20 GeV", if the bins are alike and the axis names its unit."""
    quantity = _quantity(bins)
    match = _UNIT.search(along.title)
    unit = (match[1] or match[2]) if match else ""
    if per_width and not (along.whole and along.width == 1):
        return f"{quantity} / ({unit})" if "/" in unit else f"{quantity} / {unit or 'bin width'}"
    if bins.holds_estimates or along.labels is not None or (along.whole and along.width):
        return quantity
    return f"{quantity} / {along.width:.3g} {unit}" if unit and along.width else f"{quantity} / bin"


def _quantity(bins: ShownBins) -> str:
    """What the bins hold."""
    if not bins.holds_estimates:
        return "Events"
    histogram = bins.needed_contents().histograms[bins.observed or 0]
    if histogram.kind == "efficiency":
        return "Efficiency"
    return "Value" if histogram.entries is None else "Mean"


def _uncertainty(bins: ShownBins) -> str:
    """What the band of the second histogram holds."""
    if bins.result is not None and bins.result.test == "saturated":
        return "Fit unc."
    return "Stat. unc." if bins.needed_contents().systematic_variance is None else "Stat. + syst."


def _with_scale(label: str, scale: float) -> str:
    return label if scale == 1 else f"{label} × {scale:.4g}"


# The ratio and the residuals.


def _base(bins: ShownBins) -> int:
    """The histogram that the others are held against: the first of several, or the prediction."""
    return 0 if bins.count > 2 else 1 - (bins.observed or 0)


def _ratio(
    bins: ShownBins, members: Sequence[Member], sides: Sequence[Series], *, overlaid: bool
) -> Panel:
    """Each histogram over the base, whose own errors are the band around 1.

    The one ratio of a pair stands in ink in the middle of its bins, unless the pair is `overlaid`.
    """
    base = _base(bins)
    if bins.result is not None and bins.result.sharing is not None:
        band, shared = shared_ratio(bins, bins.result.sharing.relation)
        ratios, quotients = {0: shared}, {}
    else:
        ratios = {index: side.over(sides[base].values) for index, side in enumerate(sides)}
        quotients = {index: (side, sides[base]) for index, side in enumerate(sides)}
        band = ratios.pop(base)

    prediction = None if bins.observed is None else base
    layers = [
        Layer("band", band, prediction, quotient=quotients.get(base)),
        Layer("unity", member=prediction),
    ]
    for index, ratio in ratios.items():
        layer = Layer("points", ratio, quotient=quotients.get(index))
        if overlaid or bins.count > 2:
            label = members[index].label if bins.count > 2 else None
            layer = layer._replace(member=index, label=label, place=(index, bins.count))
        layers.append(layer)

    values, _, above = np.array(list(ratios.values())).swapaxes(0, 1)
    limits = _ratio_limits(values, above, band)
    if bins.result is not None and bins.result.has_tolerance:
        tolerated = _tolerated_ratios(bins, bins.result, base)
        label = f"Tolerance, {summary.tolerance(bins.result)}"
        layers.insert(0, Layer("tolerance", tolerated, label=label))
        limits = _limits_with_tolerance(limits, values, above, tolerated)
    return Panel(
        name="ratio",
        title="Ratio" if bins.count == 2 else "Over first",
        layers=tuple(layers),
        linear=Scale(limits, tuple(range(len(layers)))),
        log=None,
        tops=np.fmax(np.fmax.reduce(values + above, axis=0), band.values + band.above),
    )


def _ratio_limits(ratios: Array, errors: Array, band: Series) -> Limits:
    """Around 1, they hold each point with half its error bar, but reach no further than 2.2."""
    # However close to 1 the points are, the narrowest part of the band is to be seen whole.
    narrowest = np.fmax(np.fmin.reduce(band.above, initial=np.nan), 0)
    reach = np.fmax.reduce(np.abs(ratios - 1) + errors / 2, axis=None, initial=narrowest)
    half = min(1.3 * reach, 1.2) or 1
    return max(1 - half, -0.1), 1 + half


def _tolerated_ratios(bins: ShownBins, result: Comparison, base: int) -> Series:
    """The band around 1 in which the first histogram is within the tolerance of the second."""
    second = np.abs(histogram_series(bins, 1).values)
    relative = np.full(second.shape, result.rtol)
    if result.atol:
        relative += result.atol / np.where(second > 0, second, np.nan)
    unity = np.where(np.isnan(relative), np.nan, 1.0)
    if base == 1:
        return Series(unity, relative, relative)
    return Series(unity, relative / (1 + relative), relative / np.maximum(1 - relative, 0.1))


def _limits_with_tolerance(
    usual: Limits, ratios: Array, errors: Array, tolerated: Series
) -> Limits:
    """The band is seen whole, and thin bins may not shrink it to a line.

    The scale holds the points that are precise enough to test the tolerance, or else the more
    precise half. Others get an arrow if they are off it.
    """
    known = np.isfinite(ratios + errors + tolerated.above)
    if not known.any():
        return usual
    width = float(np.nanmin(tolerated.above))
    precise = known & (errors <= max(width, np.median(errors[known])))
    reach = np.max(np.abs(ratios - 1) + errors / 2, where=precise, initial=0)
    half = max(min(1.3 * reach, MOST_TOLERANCES * width, 1.2), 2 * width)
    # Points that all lie far outside are the difference itself, which must be seen.
    half = max(half, min(1.3 * np.median(np.abs(ratios[precise] - 1)), 1.2))
    return max(1 - half, -0.1), 1 + half


def _residuals(bins: ShownBins, members: Sequence[Member]) -> Panel:
    """Bars for a pair, and dots for a graph or for each of several histograms."""
    limit = 1.2 * max(_largest_on_scale(bins), 2.9)
    rows = [Series.exact(row) for row in bins.residuals]
    layers = [Layer("sigmas")]
    if len(rows) == 1:
        layers.append(Layer("bars" if bins.axes[0].points is None else "dots", rows[0]))
    else:
        for index, row in enumerate(rows):
            layers.append(Layer("dots", row, index, members[index].label, (index, len(rows))))
    return Panel(
        name="residuals",
        title="Residual",
        layers=tuple(layers),
        linear=Scale((-limit, limit), tuple(range(len(layers)))),
        log=None,
        tops=np.minimum(np.fmax.reduce(bins.residuals, axis=0, initial=2), 2 * limit),
    )


def _largest_on_scale(bins: ShownBins) -> float:
    """The size of the largest residual that a scale should hold."""
    sizes = np.abs(bins.residuals)
    return float(sizes.max(where=sizes <= FARTHEST, initial=0))


# Maps.


def _map(bins: ShownBins, kind: str, members: Sequence[Member]) -> ColourMap:
    """The residuals, the ratios, or else the contents of a histogram that had no test."""
    if kind == "map":
        return _residual_map(bins)
    summed = ", over all other axes" if bins.dimensions > 2 else ""
    first = projected_series(bins, 0)
    if kind != "ratio":
        (contents,) = _content_maps([first], f"{_quantity(bins)} of {members[0].label}{summed}")
        return contents
    ratios = first.over(projected_series(bins, 1).values).values
    # The scale holds all but the farthest twentieth.
    distances = np.abs(ratios[np.isfinite(ratios)] - 1)
    half = min(float(np.quantile(distances, 0.95)) if distances.size else 0, 1) or 1
    second = members[1].label
    if bins.scales[1] != 1:
        second = f"({second} × {bins.scales[1]:.3g})"
    elif " + " in second:
        second = f"({second})"
    title = f"{members[0].label} / {second}{summed}"
    return ColourMap("ratio", title, Series.exact(ratios), (1 - half, 1 + half))


def _residual_map(bins: ShownBins) -> ColourMap:
    if bins.count > 2:
        title = "Largest residual of any histogram"
    elif bins.dimensions > 3:
        title = "Largest residual along the other axes"
    elif bins.dimensions == 3:
        title = f"Largest residual along {ruler(bins, 2).title or 'z'}"
    else:
        title = "Residual"
    limit = _limit_of_colours(bins)
    return ColourMap("residuals", title, Series.exact(largest_residuals(bins)), (-limit, limit))


def _map_of_histograms(bins: ShownBins, members: tuple[Member, ...], across: Ruler) -> Picture:
    """The residuals along one axis, with a row for each histogram, and the first on top."""
    rows = bins.residuals[::-1]
    edges = np.arange(-0.5, len(rows), dtype=np.float64)
    names = [member.label for member in reversed(members[: len(rows)])]
    limit = _limit_of_colours(bins)
    colours = ColourMap(
        name="residuals",
        title="Residual",
        series=Series.exact(rows.T),
        limits=(-limit, limit),
        row_weights=np.nansum(rows**2, axis=1),
    )
    return Picture("map", members, (colours,), (across, Ruler(edges, edges, labels=names)))


def _content_maps(sides: Sequence[Series], title: str) -> list[ColourMap]:
    """A map of each side, all on one scale."""
    values = np.ravel([side.values for side in sides])
    known = values[np.isfinite(values)]
    limits: Limits = 0, known.max(initial=1)
    if known.size and np.ptp(known):
        limits = known.min(), known.max()
    positive = known[known > 0]
    # On a log scale, the least content must not look like an empty bin.
    log_limits = (positive.min() / 2, positive.max()) if positive.size else (1, 10)
    return [ColourMap("contents", title, side, limits, log_limits) for side in sides]


def _limit_of_colours(bins: ShownBins) -> float:
    return max(_largest_on_scale(bins), 4)


# How the residuals are spread.


def _distribution(bins: ShownBins, members: tuple[Member, ...]) -> Picture:
    """How many bins have each residual, beside what a normal distribution would give."""
    residuals = bins.residuals[~np.isnan(bins.residuals)]
    limit = np.ceil(_limit_of_colours(bins))
    edges = np.linspace(-limit, limit, 42)
    counts = np.histogram(np.clip(residuals, -limit, limit), edges)[0].astype(np.float64)
    normal = len(residuals) * np.diff(special.ndtr(edges))
    label = f"{len(residuals):,} tested bins"
    counted, expected = Series.exact(counts), Series.exact(normal)
    tops = np.maximum(counts, normal)
    panel = Panel(
        name="contents",
        title="Bins",
        layers=(
            Layer("area", counted, label=label),
            Layer("dashes", expected, label="Normal"),
        ),
        linear=Scale((0, (1 + MARGIN) * max(tops.max(), 1)), order=(0, 1)),
        log=Scale((0.3, 2 * max(counts.max(), 1)), order=(0, 1)),
        tops=tops,
    )
    return Picture(
        kind="distribution",
        members=members,
        panels=(panel,),
        rulers=(Ruler(edges, edges, title="Residual"),),
        sides=((label, counted), ("Normal", expected)),
    )


def _quantiles(bins: ShownBins) -> Quantiles:
    """The paper's normal Q-Q plot.

    The k-th smallest of n uniform numbers follows Beta(k, n + 1 − k). The band is the central 95%
    of that, taken through the normal quantile function.
    """
    ranked = [np.sort(row[np.isfinite(row)]) for row in bins.residuals]
    count = max(*map(len, ranked), 2)
    reach = special.ndtri(1 - 0.5 / count) + 0.4
    grid = np.linspace(-reach, reach, 201)
    rank = np.clip(special.ndtr(grid) * count + 0.5, 1, count)
    low = special.ndtri(special.betaincinv(rank, count + 1 - rank, 0.025))
    high = special.ndtri(special.betaincinv(rank, count + 1 - rank, 0.975))
    tops = np.maximum(high, grid)[1:]
    samples: list[tuple[Array, Array]] = []
    for residuals in ranked:
        quantiles: Any = special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
        samples.append((quantiles, residuals))
        np.maximum.at(tops, np.searchsorted(grid, quantiles) - 1, residuals)
    bottom, top = np.concatenate([low, *ranked]).min(), tops.max()
    margin = 0.05 * (top - bottom)
    inside = np.abs(grid) <= reach - 0.38
    return Quantiles(
        samples=tuple(samples),
        grid=grid,
        band=(np.where(inside, low, np.nan), np.where(inside, high, np.nan)),
        limits=(bottom - margin, top + margin),
        tops=tops,
    )
