"""The panel of the histograms themselves: a stack or an overlay, its limits and its title."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from histagree.records.binned import Array
from histagree.views.picture.bins import ShownBins, bin_widths
from histagree.views.picture.description import (
    Layer,
    Limits,
    Mark,
    Member,
    Panel,
    PerWidth,
    Ruler,
    Scale,
    Series,
)
from histagree.views.picture.members import with_scale
from histagree.views.picture.series import (
    function_curve,
    histogram_series,
    piled,
    unscaled_values,
)

MARGIN = 0.06
"""What a scale of contents leaves free above them, as a part of their range."""
SLIVER = 0.01
"""A log scale doesn't reach down for a process whose peak is a smaller part of the stack's."""
DEEPEST_SIGNAL = 1e-3
"""Nor does it reach further than this part of the least of the data, to show a signal."""

_UNIT = re.compile(r"\[([^][$]+)\]$| \(([kMGT]eV)\)$")


def contents_panel(
    bins: ShownBins,
    members: Sequence[Member],
    sides: Sequence[Series],
    along: Ruler,
    stacked: Sequence[int],
    divisor: Array | float = 1.0,
) -> Panel:
    """The histograms themselves, and over them the signals, which no scale applies to.

    `stacked` are the members of a stack from the bottom up, if there is one.
    """
    if stacked:
        layers, linear_order, log_order = _stack(bins, members, sides, stacked, divisor)
    else:
        if not bins.is_over_line:
            layers = _overlay(bins, members, sides)
        else:
            layers = _points_over_line(bins, members, sides, along, divisor)
        linear_order, log_order = list(range(len(layers))), list(range(len(layers)))

    for index, histogram in enumerate(bins.signals, len(members) - len(bins.signals)):
        signal = unscaled_values(bins, histogram) / divisor
        if signal.any():
            linear_order.append(len(layers))
            log_order.append(len(layers))
            layers.append(Layer("signal", Series.exact(signal), index, members[index].label))

    painted = [layers[index] for index in log_order]
    values, below, above = np.array(_extent(painted, sides)).swapaxes(0, 1)
    tops = np.fmax.reduce(values + above, axis=0)
    top = float(np.fmax.reduce(tops))
    linear = _linear_limits(values, below, top, from_zero=not bins.holds_estimates)
    return Panel(
        name="contents",
        title=_contents_title(bins, along, per_width=isinstance(divisor, np.ndarray)),
        layers=tuple(layers),
        linear=Scale(linear, tuple(linear_order)),
        log=Scale(_log_limits(_log_depth(bins, painted, sides), top), tuple(log_order)),
        tops=tops,
    )


def per_width_switch(
    bins: ShownBins,
    members: Sequence[Member],
    contents: Panel,
    along: Ruler,
    stacked: Sequence[int],
) -> PerWidth:
    """What becomes of the panel `contents` when it is divided by the bins' widths."""
    widths = bin_widths(bins, along)
    if along.width is None:
        sides = [histogram_series(bins, index, widths) for index in range(bins.count)]
        contents = contents_panel(bins, members, sides, along, stacked, widths)
    assert contents.log is not None
    common = along.width or 1.0  # Equal widths only move the limits, which spares the above.
    linear, log = (
        Scale((low / common, high / common), order)
        for (low, high), order in (contents.linear, contents.log)
    )
    return PerWidth(widths, _contents_title(bins, along, per_width=True), linear, log)


def _stack(
    bins: ShownBins,
    members: Sequence[Member],
    sides: Sequence[Series],
    stacked: Sequence[int],
    divisor: Array | float,
) -> tuple[list[Layer], list[int], list[int]]:
    """The first histogram as points, over the processes of the second and its uncertainty.

    Returns:
        The layers, and their order on a linear and on a log scale.
    """
    data, total = sides
    processes = [bins.needed_contents().components[index - 1] for index in stacked]
    areas = np.array([unscaled_values(bins, part) for part in processes]) * bins.scales[1] / divisor
    layers = [Layer("points", data, 0, members[0].label)]
    for index, values in zip(stacked, areas, strict=True):
        is_total = len(areas) == 1 and np.array_equal(values, total.values)
        series = total if is_total else Series.exact(values)
        layers.append(Layer("area", series, index, members[index].label if values.any() else None))
    linear_order = [0, *range(len(areas), 0, -1)]
    log_order = linear_order.copy()

    if len(areas) > 1:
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
        label = with_scale(members[index].label, bins.scales[index])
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
    predicted = bins.base
    observed = 1 - predicted
    labels = [with_scale(members[index].label, bins.scales[index]) for index in (0, 1)]
    curve = function_curve(bins, along, sides[predicted], divisor)
    layers = [
        Layer("points", sides[observed], observed, labels[observed]),
        Layer("line", sides[predicted], predicted, labels[predicted], curve=curve),
    ]
    if (sides[predicted].above > 0).any():
        label = _uncertainty(bins) if bins.has_baseline else None
        layers.append(Layer("band", sides[predicted], predicted, label))
    return layers


def _extent(layers: Sequence[Layer], sides: Sequence[Series]) -> list[Series]:
    """The series that a linear scale must hold with their error bars."""
    drawn = list(sides)
    for layer in layers:
        if layer.series is not None and layer.mark == "signal":
            drawn.append(layer.series)
        if layer.curve is not None:
            drawn.append(Series.exact(layer.curve.heights.max(axis=1)))
    areas = _values_of("area", layers)
    if len(areas) > 1:
        drawn += [Series.exact(reach[-1]) for reach in piled(np.array(areas))]
    return drawn


def _values_of(mark: Mark, layers: Sequence[Layer]) -> list[Array]:
    return [layer.series.values for layer in layers if layer.series and layer.mark == mark]


def _linear_limits(values: Array, below: Array, top: float, *, from_zero: bool) -> Limits:
    """They hold every error bar. Events start at 0, unless some are negative."""
    bottom = float(np.fmin.reduce(values - below, axis=None))
    low, high = (0.0, 0.0) if np.isnan(top) else (bottom, top)
    if from_zero:
        low, high = (low if (values < 0).any() else 0.0), max(high, 0)
    margin = MARGIN * ((high - low) or abs(high) or 1)
    return low - (min(margin, -low) if from_zero else margin), high + margin


def _log_depth(bins: ShownBins, layers: Sequence[Layer], sides: Sequence[Series]) -> float:
    """The least value that a log scale shows, which is infinite if none is positive.

    That is the least which is well known. Other contents take it at most a decade further down.
    Beyond that it reaches only for the peak of a process or a signal that is no sliver.
    """
    least = _least_positive([side.values for side in sides])
    well_known = _least_positive([_well_known(bins, sides, index) for index in range(len(sides))])
    if math.isinf(well_known):
        well_known = least if math.isfinite(least) else 0
    depths = [max(least, well_known / 10)]

    areas = _values_of("area", layers)
    if len(areas) > 1:
        ups, _ = piled(np.array(areas[::-1]))
        peaks = ups.max(axis=1)
        depths.append(_least_positive(peaks[peaks >= SLIVER * peaks[-1]]) / 1.5)
    deepest = DEEPEST_SIGNAL * well_known
    for signal in _values_of("signal", layers):
        if signal.max() > deepest:  # Its tails may lie far below all else, so its top decade does.
            depths.append(max(signal.max() / 10, _least_positive(signal), deepest))
    return min(depths)


def _well_known(bins: ShownBins, sides: Sequence[Series], index: int) -> Array:
    """A histogram's values, with 0 for those that a log scale need not reach down to.

    Those are events whose error bar reaches 0, as that of one light weight does; and a prediction
    of counts, except where those are blinded.
    """
    values, below, _ = sides[index]
    if bins.holds_estimates:
        return values
    is_known = below < 0.99 * values
    if bins.count == 2 and index == bins.base:
        is_known &= values > 1e-8 * np.fmax.reduce(values)  # A floor has no error either.
        if bins.weighting[1 - index] == "U":
            is_known &= np.isnan(sides[1 - index].values)
    return np.where(is_known, values, 0.0)


def _least_positive(values: Any) -> float:
    return float(np.min(values, where=np.greater(values, 0), initial=np.inf))


def _log_limits(depth: float, top: float) -> Limits:
    if math.isinf(depth):
        return 0.1, 10
    margin = max(top**MARGIN / depth**MARGIN, 1.05)  # Their quotient itself could overflow.
    return max(depth / min(margin**2, 2), math.ulp(0)), top * margin


def _contents_title(bins: ShownBins, along: Ruler, *, per_width: bool) -> str:
    """Such as "Events / 20 GeV", if the bins are alike and the axis names its unit."""
    quantity = quantity_of(bins)
    match = _UNIT.search(along.title)
    unit = (match[1] or match[2]) if match else ""
    if per_width and not (along.whole and along.width == 1):
        return f"{quantity} / ({unit})" if "/" in unit else f"{quantity} / {unit or 'bin width'}"
    if bins.holds_estimates or along.labels is not None or (along.whole and along.width):
        return quantity
    return f"{quantity} / {along.width:.3g} {unit}" if unit and along.width else f"{quantity} / bin"


def quantity_of(bins: ShownBins) -> str:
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
    if bins.has_baseline:
        return "Spread of good runs"
    return "Stat. unc." if bins.needed_contents().systematic_variance is None else "Stat. + syst."
