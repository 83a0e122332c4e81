"""Saying where one comparison differs: which windows stand out, and how large a trend is.

Nothing here changes the p-value of a test.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from histagree.records.binned import Indices
from histagree.stats.outcome import Box, Quantity, Region
from histagree.stats.samples import Array, Geometry, Mask, Samples
from histagree.stats.scan import constants
from histagree.stats.scan.boxes import Corners, inner_bins, slices
from histagree.stats.scan.local import Sums, log_local_pvalue

TIE = 1e-6
"""Within this part of the best, the narrower window is taken. An exact bin outweighs all others."""
LEAST_OUTSIDE = 0.2
"""The share of the events that must lie outside all windows, to give their changes a scale."""


class Candidates(NamedTuple):
    """Windows of one row that may stand out. They run along the last axis of each array."""

    corners: Corners
    log_weight: Array
    """ln w, their weight in the sum S = Σ w/p."""
    log_pvalue: Array
    sums: Sums

    def where(self, kept: Mask | Indices) -> Candidates:
        return Candidates(
            corners=self.corners.where(kept),
            log_weight=self.log_weight[kept],
            log_pvalue=self.log_pvalue[kept],
            sums=self.sums.holding(self.sums.array[:, kept]),
        )


class Standout(NamedTuple):
    """A window that the search has chosen."""

    box: Box
    log_local_pvalue: float
    log_sum: float
    """ln S of the candidates that it stands for, which gives its global p-value."""


class WindowSearch:
    """The search of one row for the windows that stand out, worst first and without overlaps.

    It takes the best candidate, which stands for all that overlap it, moves its edges to the best
    bins, and goes on with the rest. With a fitted scale or systematics, an excess in one place
    makes a deficit everywhere else. So each window that is taken is freed from the fit, and the
    next must stand out without it too.
    """

    def __init__(self, bins: Sums, geometry: Geometry) -> None:
        self._geometry = geometry
        self._given_bins = bins.holding(bins.array.reshape(-1, *geometry.shape))
        self._given_variances = bins.of_all_bins()
        # These three follow the windows that are taken.
        self._bins = self._given_bins
        self._variances = self._given_variances
        self._taken = np.zeros(geometry.shape, bool)

    def run(self, candidates: Candidates, threshold: float) -> Iterator[Standout]:
        """The windows whose ln S, with the candidates that overlap them, reaches `threshold`."""
        log_given_pvalues = candidates.log_pvalue
        for _ in range(constants.MOST_LISTED):
            log_terms = candidates.log_weight - candidates.log_pvalue
            discount = _mirror_discount(candidates.sums)
            best = _first_best(candidates.log_weight - candidates.log_pvalue * discount)
            box, log_pvalue = candidates.corners.box(best), float(log_given_pvalues[best])
            overlapping = candidates.corners.overlapping(box)
            log_sum = float(np.logaddexp.reduce(log_terms[overlapping]))
            if log_sum < threshold:
                return

            if log_sum > threshold + constants.CLEAR_MARGIN and self._is_coarse(box):
                box = self._or_all_bins(self._with_best_edges(box))
                deviance = _window(self._given_bins, box).deviance(self._given_variances)
                log_pvalue = log_local_pvalue(deviance).item()
                overlapping |= candidates.corners.overlapping(box)
            # A better window that overlaps it must not make this one seem to need no allowance.
            most = float(np.logaddexp.reduce(candidates.log_weight[overlapping])) - log_pvalue
            yield Standout(box, log_pvalue, log_sum=max(threshold, min(log_sum, most)))

            if not np.logaddexp.reduce(log_terms[~overlapping], initial=-np.inf) > threshold:
                return
            candidates = self._take(box, candidates.where(~overlapping))
            log_given_pvalues = log_given_pvalues[~overlapping]

    def _take(self, box: Box, others: Candidates) -> Candidates:
        """Free a window from the fit. The others may lose significance by that, but gain none."""
        self._taken[slices(box)] = True
        if not len(others.sums.modes):
            return others
        window = _window(self._bins, box)
        self._bins = self._bins.freed(window)
        self._variances = self._variances.without(window.variances)
        freed = others.sums.freed(window)
        same_sign = freed.value * others.sums.value > 0
        # The expected variances are still those of a fit that the window had drawn away.
        understated = max(1.0, self._variances.shown.sum() / self._variances.expected.sum())
        log_pvalue = log_local_pvalue(freed.deviance(self._variances) * same_sign / understated)
        return others._replace(log_pvalue=np.maximum(others.log_pvalue, log_pvalue), sums=freed)

    def _is_coarse(self, box: Box) -> bool:
        """Whether windows like it were tried only in steps. With three axes, all are."""
        return self._geometry.ordered_axes > 2 or any(high - low > 2 for low, high in box)

    def _or_all_bins(self, box: Box) -> Box:
        """A wrong yield is no window that ends where the last bins happen to be low."""
        if self._taken.any():
            return box
        everything = tuple((0, bins) for bins in self._geometry.shape)
        both = np.hstack([_window(self._bins, box).array, _window(self._bins, everything).array])
        of_box, of_everything = self._bins.holding(both).deviance(self._variances)
        needed = max(of_box - constants.SIMPLER_MARGIN, of_box * constants.MIRROR_HALF)
        return everything if of_everything > needed else box

    def _with_best_edges(self, box: Box) -> Box:
        """Move each edge in turn to its best bin, until none moves."""
        for _ in range(constants.EDGE_PASSES):
            before = box
            for axis in range(len(box)):
                box = (*box[:axis], self._best_interval(box, axis), *box[axis + 1 :])
            if box == before:
                break
        return box

    def _best_interval(self, box: Box, axis: int) -> tuple[int, int]:
        """Along one axis, move the upper edge and then the lower, each by up to the width."""
        low, high = box[axis]
        start, stop = inner_bins(self._geometry, axis)
        if not self._geometry.ordered[axis] or low < start or high > stop:
            return low, high
        start, stop = max(start, 2 * low - high), min(stop, 2 * high - low)
        strip = (*box[:axis], (start, stop), *box[axis + 1 :])
        others = tuple(other - len(box) for other in range(len(box)) if other != axis)
        line = _inside(self._bins, strip).sum(axis=others)
        blocked = np.asarray(self._taken[slices(strip)].any(axis=others))

        upwards = slice(low - start, None)
        high = low + self._best_length(line[:, upwards], blocked[upwards])
        downwards = slice(high - start - 1, None, -1)
        return high - self._best_length(line[:, downwards], blocked[downwards]), high

    def _best_length(self, line: Array, blocked: Mask) -> int:
        """How many of the first bins of a line make the best window, short of any `blocked`."""
        windows = self._bins.holding(np.cumsum(line, axis=1))
        merit = windows.deviance(self._variances) * _mirror_discount(windows)
        return 1 + _first_best(np.where(np.logical_or.accumulate(blocked), -1, merit))


def _inside(bins: Sums, box: Box) -> Array:
    """The part of the `Sums.array` of bins, shaped like the histogram, that lies in a box."""
    index: tuple[slice, ...] = (slice(None), *slices(box))
    return bins.array[index]


def _window(bins: Sums, box: Box) -> Sums:
    """The one window that a box makes of bins that are shaped like the histogram."""
    inside = _inside(bins, box)
    return bins.holding(inside.reshape(len(inside), -1).sum(axis=1, keepdims=True))


def _mirror_discount(windows: Sums) -> Array:
    """What each window's evidence counts for, in choosing among them.

    With a free scale, a window that holds most of the events only mirrors the rest, whose relative
    change is the larger and so the better account.
    """
    outside = windows.variance / windows.unfitted_variance
    discount = np.maximum(2 * outside * constants.MIRROR_HALF, constants.MIRROR_ALL)
    return np.where(outside < 0.5, discount, 1)


def _first_best(values: Array) -> int:
    best = values.max()
    return int(np.argmax(values >= best - TIE * abs(best)))


def with_changes(
    regions: Sequence[Region], samples: Samples, row: int, scale: float
) -> Sequence[Region]:
    """The windows of one row, each with its relative change at a scale from the bins outside it.

    A free `scale` follows the windows: it would tell +20% in 8 of 20 bins as +11%. So the change
    is that at the scale of the bins outside all windows, or if these are few, outside the one.
    """
    if samples.scale is not None or samples.holds_estimates:
        return regions
    first, second = samples.sumw[0][row].sum(), scale * samples.sumw[1][row].sum()
    changed = []
    for region in regions:
        left_out = regions
        if sum(other.expected for other in regions) > (1 - LEAST_OUTSIDE) * second:
            left_out = [region]
        observed = first - sum(other.observed for other in left_out)
        expected = second - sum(other.expected for other in left_out)
        if min(observed / first, expected / second) > TIE and region.expected > 0:
            ratio = (region.observed / region.expected) / (observed / expected)
            region = region._replace(change=float(ratio - 1))
        changed.append(region)
    return changed


class TrendSize(NamedTuple):
    """As in a `Trend`. The error is NaN if single bins don't give it."""

    quantity: Quantity
    change: float
    error: float
    reference: float | None


class Projection:
    """`Samples` of one row, summed over all axes but one, without that axis's flow bins.

    A trend is tested in the bins' numbers. This measures it in their coordinates x.
    """

    def __init__(self, samples: Samples, axis: int, centres: Array) -> None:
        self.samples = samples
        self.axis = axis
        self._inner = slice(*inner_bins(samples.geometry, axis))
        self._x = centres[self._inner]

    def _project(self, values: Array) -> Array:
        """Project this row's values, which are shaped ``(..., bins)``."""
        shape = self.samples.geometry.shape
        shaped = values.reshape(*values.shape[:-1], *shape)
        others = tuple(other - len(shape) for other in range(len(shape)) if other != self.axis)
        return np.asarray(shaped.sum(axis=others)[..., self._inner])

    def moment(self, order: int) -> TrendSize:
        """For events: the change of the mean (order 0) or of the standard deviation (order 1).

        Its error is that of the events. A mean that is negative, or near zero beside the width,
        has no relative change, and so no reference.
        """
        first, second = (self._moments(sumw[0], order) for sumw in self.samples.sumw)
        variance = 0.0
        for moments, sumw2 in zip((first, second), self.samples.sumw2, strict=True):
            variance += float(moments.gradient**2 @ self._project(sumw2[0]))
        if order:
            return TrendSize("width", first.width - second.width, variance**0.5, second.width)
        reference = second.mean if second.mean > second.width / 2 else None
        return TrendSize("mean", first.mean - second.mean, variance**0.5, reference)

    def _moments(self, sumw: Array, order: int) -> _Moments:
        w = self._project(sumw)
        mean = w @ self._x / w.sum()
        offset = self._x - mean
        width = np.sqrt(w @ offset**2 / w.sum())
        gradient = (offset**2 - width**2) / (2 * width) if order else offset
        return _Moments(float(mean), float(width), gradient / w.sum())

    def coefficient(self, order: int, weights: Array, scale: float) -> TrendSize:
        """For estimates: that of x in a line through the differences, or of x² in a parabola."""
        first, second = (values[0] * weights for values in self.samples.sumw)
        difference = self._project(first - scale * second)
        weight = self._project(weights)
        x = self._x - weight @ self._x / weight.sum()
        polynomial = x
        if order:
            spread = weight @ x**2
            polynomial = x * x - spread / weight.sum() - x * (weight @ x**3) / spread
        change = polynomial @ difference / (weight @ polynomial**2)
        return TrendSize("curvature" if order else "slope", float(change), np.nan, None)


class _Moments(NamedTuple):
    mean: float
    width: float
    gradient: Array
    """Of the one that is asked for, with respect to each bin's content."""
