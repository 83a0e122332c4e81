"""The values in the shown bins, with the error bars that suit what they hold."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

from histagree.errors import InputError
from histagree.records.binned import Array, Binned, error_bars, proportions, variances
from histagree.records.contents import Box, Contents
from histagree.records.efficiencies import binomial_sumw2
from histagree.views.picture.bins import ShownBins
from histagree.views.picture.description import Ruler, SampledCurve, Series

TAIL = float(special.ndtr(-1))
"""What an error bar of one standard deviation leaves out on each side."""

TABULATED = 4096
"""The Poisson intervals of whole counts below this are computed once."""

CURVE_POINTS = 1200
"""About how many points a function is drawn with."""


def histogram_series(bins: ShownBins, index: int, divisor: Array | float = 1.0) -> Series:
    """One histogram on the scale of the first, which is blank where it is blinded.

    The second of a pair is a prediction: its errors are symmetric, and include the systematics.
    """
    contents = bins.needed_contents()
    is_second = index == 1 and bins.count == 2
    values, below, above = _with_errors(
        contents.histograms[index],
        bins.box,
        poisson=bins.weighting[index] == "U" and (not is_second or bins.observed == 1),
        estimates=bins.holds_estimates,
    )
    missed = contents.missed_variances[index] if contents.missed_variances else None
    if missed is not None:
        error = np.sqrt(missed[bins.box])
        below, above = np.hypot(below, error), np.hypot(above, error)
    if is_second and contents.systematic_variance is not None:
        systematic = np.sqrt(contents.systematic_variance[bins.box])
        below, above = np.hypot(below, systematic), np.hypot(above, systematic)
    factor = bins.scales[index] / divisor
    if index == 0 and bins.blinded is not None:
        factor = np.where(bins.blinded, np.nan, factor)
    return Series(values * factor, below * factor, above * factor)


def unscaled_values(bins: ShownBins, histogram: Binned) -> Array:
    """A process or a signal, with 0 for whatever is no number."""
    values = histogram.sumw[bins.box]
    return np.where(np.isfinite(values), values, 0.0)


def projected_series(bins: ShownBins, index: int) -> Series:
    """One histogram over the first two axes. A sum over others leaves out the blinded bins."""
    series = histogram_series(bins, index)
    if bins.dimensions == 2:
        return series
    if bins.holds_estimates:
        raise InputError('Estimates have no sum over further axes. Use kind="map".')
    values = series.values
    if bins.blinded is not None:
        values = np.where(bins.blinded, np.nan, values)
    values = values.reshape(*values.shape[:2], -1)
    return Series.exact(np.where(np.isnan(values).all(axis=-1), np.nan, np.nansum(values, axis=-1)))


def largest_residuals(bins: ShownBins) -> Array:
    """Over the first two axes, the largest along any others and of any histogram, with its sign."""
    residuals = np.moveaxis(bins.residuals, 0, -1)
    residuals = residuals.reshape(*residuals.shape[:2], -1)
    largest = np.nan_to_num(np.abs(residuals), nan=-1.0).argmax(axis=-1, keepdims=True)
    return np.take_along_axis(residuals, largest, axis=-1).squeeze(axis=-1)


def piled(areas: Array) -> tuple[Array, Array]:
    """How far up and how far down each row of a stack reaches, with the first row at the bottom."""
    return np.maximum(areas, 0).cumsum(axis=0), np.minimum(areas, 0).cumsum(axis=0)


def function_curve(
    bins: ShownBins, along: Ruler, binned: Series, divisor: Array | float
) -> SampledCurve | None:
    """The function that one side is the integral of, given that side as `binned`.

    An endless bin is level at its content. There is no curve if it does not average to the
    contents, as that of a discrete distribution.
    """
    curve = bins.needed_contents().curve
    if curve is None or along.whole:
        return None
    index, function = curve
    widths = np.abs(np.diff(along.bounds))
    finite = np.isfinite(widths)
    per_bin = np.ones(len(widths)) if bins.holds_estimates else widths
    factors = bins.scales[index] * per_bin / divisor
    edges = along.bounds if along.labels is None else along.edges + along.first_bin
    count = max(CURVE_POINTS // len(widths), 2)
    heights = np.repeat(binned.values[:, None], count, axis=1)
    with np.errstate(all="ignore"):
        heights[finite] = function(positions_in_bins(edges, count)[finite]) * factors[finite, None]
    departure = np.nan_to_num(np.abs(heights.mean(axis=1) - binned.values), nan=0, posinf=np.inf)
    if not departure.max() <= 0.05 * np.fmax.reduce(np.abs(binned.values)):
        return None
    levels = per_bin / divisor
    jumps = ~np.isclose(levels[1:], levels[:-1], rtol=1e-3, atol=0)
    return SampledCurve(heights, breaks=np.flatnonzero(jumps) + 1)


def positions_in_bins(edges: Array, count: int) -> Array:
    """The middles of `count` equal parts of each bin, with a row for each bin."""
    return edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(count) + 0.5) / count


def shared_ratio(bins: ShownBins, relation: str) -> tuple[Series, Series]:
    """The band and the points of the ratio of two histograms that share events.

    Their own errors say nothing about it. So the points have the whole statistical error of the
    ratio, and the band holds the systematics alone.
    """
    contents, box = bins.needed_contents(), bins.box
    second = contents.histograms[1].sumw[box]
    systematic = np.zeros(second.shape)
    with np.errstate(all="ignore"):  # Bins that were not tested may hold anything.
        ratio = _propagated_ratio(contents, relation, box)
        if relation in ("subset", "superset"):
            binomial = _binomial_ratio(contents, box, inverted=relation == "superset")
            ratio = Series(*np.where(np.isfinite(binomial).all(axis=0), binomial, ratio))
        if contents.systematic_variance is not None:
            systematic = np.sqrt(contents.systematic_variance[box])
    blank = second == 0
    if bins.blinded is not None:
        blank |= bins.blinded
    points = Series(*np.where(blank, np.nan, np.divide(ratio, bins.scales[1])))
    return Series(second, systematic, systematic).over(second), points


def _propagated_ratio(contents: Contents, relation: str, box: Box) -> Series:
    """R = w₁/w₂ with Var(R) = (v₁ − 2 R K + R² v₂)/w₂².

    The w are a bin's contents, the v their variances, and K is their covariance. Where one
    histogram is a part of the other, K is the variance of that part.
    """
    w1, w2 = (histogram.sumw[box] for histogram in contents.histograms)
    v1, v2 = (variances(histogram)[box] for histogram in contents.histograms)
    covariance = covariance_in_bins(contents)[box] if relation == "overlap" else np.minimum(v1, v2)
    ratio = w1 / w2
    error = np.sqrt(np.maximum(v1 - 2 * ratio * covariance + ratio * ratio * v2, 0)) / np.abs(w2)
    return Series(ratio, error, error)


def covariance_in_bins(contents: Contents) -> Array:
    """The cross term of the events that keep their bin, shaped like a histogram with its flow."""
    assert contents.cross is not None
    whole = np.zeros(contents.histograms[0].sumw.shape)
    cross = contents.cross if contents.cross.ndim == 1 else contents.cross.diagonal()
    whole[contents.box] = cross.reshape(contents.shape)
    return whole


def _binomial_ratio(contents: Contents, box: Box, *, inverted: bool) -> Series:
    """With an efficiency's errors, which aren't 0 where all pass. NaN where it is no fraction."""
    part, whole = reversed(contents.histograms) if inverted else contents.histograms
    efficiency = proportions(part.sumw, whole.sumw, binomial_sumw2(part, whole), axes=whole.axes)
    value, below, above = _with_errors(efficiency, box, poisson=False, estimates=True)
    value = np.where((value >= 0) & (value <= 1) & (whole.sumw[box] > 0), value, np.nan)
    if inverted:
        return Series(1 / value, 1 / value - 1 / (value + above), 1 / (value - below) - 1 / value)
    return Series(value, below, above)


def _with_errors(histogram: Binned, box: Box, *, poisson: bool, estimates: bool) -> Series:
    """Some bins with their statistical errors. An estimate from no entries is blank."""
    values, variance = histogram.sumw[box], variances(histogram)[box]
    entries = None if histogram.entries is None else histogram.entries[box]
    with np.errstate(all="ignore"):  # Bins that were not tested may hold anything.
        if histogram.kind == "efficiency" and entries is not None:
            below, above = _clopper_pearson(values, entries)
        elif histogram.kind == "measurement":
            below, above = (bar[box] for bar in error_bars(histogram))
        elif poisson:
            below, above = _garwood(values, variance)
        else:
            below = above = np.sqrt(variance)
        blank = ~np.isfinite(values + below + above)
    if histogram.measured is not None:
        blank |= histogram.measured[box] == 0
    elif estimates and histogram.kind != "measurement":
        blank |= (values == 0) & (variance == 0) if entries is None else entries == 0
    if blank.any():
        return Series(*np.where(blank, np.nan, [values, below, above]))
    return Series(values, below, above)


def _garwood(values: Array, variance: Array) -> tuple[Array, Array]:
    """Central Poisson intervals, for counts that may all be scaled by one constant."""
    unit = float(variance.sum() / values.sum())
    if not (unit > 0 and (np.abs(variance - unit * values) <= 1e-4 * unit * np.abs(values)).all()):
        unit = 1.0
    counts = values / unit
    low, high = _looked_up_intervals(counts)
    return (counts - low) * unit, (high - counts) * unit


def _poisson_intervals(counts: Array) -> Array:
    """Two rows: the means at which at least, and at most, so many events have the chance TAIL."""
    low = np.where(counts > 0, special.gammaincinv(counts, TAIL), 0.0)
    return np.array([low, special.gammainccinv(counts + 1, TAIL)])


def _looked_up_intervals(counts: Array) -> Array:
    """The same, from a table where it has them. They would be a quarter of a page's time."""
    rows = counts.astype(np.intp).clip(0, TABULATED - 1)
    intervals = _table_of_intervals()[:, rows]
    untabulated = rows != counts
    if untabulated.any():
        intervals[:, untabulated] = _poisson_intervals(counts[untabulated])
    return intervals


@cache
def _table_of_intervals() -> Array:
    return _poisson_intervals(np.arange(TABULATED, dtype=np.float64))


def _clopper_pearson(values: Array, entries: Array) -> tuple[Array, Array]:
    """Central binomial intervals, which have a length at 0% and 100% too."""
    passed = values * entries
    failed = entries - passed
    low = np.where(passed > 0, special.betaincinv(passed, failed + 1, TAIL), 0.0)
    high = np.where(failed > 0, special.betaincinv(passed + 1, failed, 1 - TAIL), 1.0)
    return np.maximum(values - low, 0), np.maximum(high - values, 0)
