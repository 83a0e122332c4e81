"""The Kolmogorov-Smirnov and Anderson-Darling tests: the gap between two cumulative distributions.

The gap is zero below the first bin and above the last. If the histograms agree, it is a random
walk in between, to which each bin adds an independent step. Divided by its `Bridge.unit`, such a
walk is called a Brownian bridge, and `brownian` has its distributions.

The walk's "time" runs from 0 to 1. At a bin edge it is the share of the variance that lies below
that edge, which for counts is the share of the events. A bin's "width" is its part of that time.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from histagree.stats import brownian, tails
from histagree.stats.deviance import (
    Split,
    deviance,
    expected_cells,
    split_as_published,
    split_by_null,
)
from histagree.stats.likelihood_ratio import SplitTest
from histagree.stats.null import Null
from histagree.stats.outcome import Located, located
from histagree.stats.samples import Array, Mask

# These only decide when the published forms get a diagnostic.
FINE = 0.01
"""The largest share of the events in one bin, for the binning not to matter."""
COARSE = 0.2
"""The largest share of the events in one bin that the unbinned distribution of A² tolerates."""
UNEVEN = 0.1
"""How far a histogram's cumulative Σw² may stray from its Σw, for one effective size to serve."""


class Bridge(NamedTuple):
    """Arrays are shaped ``(rows, bins)``, or ``(rows, 1)``."""

    gap: Array
    """The first cumulative distribution less the second, at each bin's upper edge."""
    width: Array
    """Each bin's part of the time, which sums to 1."""
    unit: Array
    """√(1/N₁ + 1/N₂), for N effective events."""


class CumulativeTest(SplitTest):
    """A test of shapes on one ordered axis. A given scale adds a test of the yields."""

    @abstractmethod
    def _shape_rank(self) -> Array:
        """The statistic without its dependence on the number of events, for ranking toys."""

    @abstractmethod
    def _shape_log_pvalue(self) -> Array:
        """The logarithm of the p-value of the shapes alone."""

    @cached_property
    def split(self) -> Split:
        """Each bin's events at the given scale, or without one at the fitted scale."""
        if not self.calibrated:
            return split_as_published(self.samples)
        return self._shapes if self.samples.scale is None else _by_signal(Null(self.samples))

    @cached_property
    def _shapes(self) -> Split:
        """Each bin's events at the fitted scale, so that only the shapes can differ."""
        return _by_signal(Null(replace(self.samples, scale=None)))

    @cached_property
    def bridge(self) -> Bridge:
        """The gap at each edge. It is all zero if a histogram is empty or one bin is filled."""
        gap, width, unit = self._calibrated_bridge() if self.calibrated else self._textbook_bridge()
        first, second = self.samples.sumw
        has_shape = np.minimum(_total(first), _total(second)) > 0
        has_shape &= self.used.sum(axis=1, keepdims=True) > 1
        return Bridge(
            gap=np.where(has_shape, gap, 0),
            width=np.where(has_shape, width, 0),
            unit=np.where(has_shape, unit, 1),
        )

    def _textbook_bridge(self) -> Bridge:
        """The gap with one effective number of events for each histogram."""
        first, second = (w / _total(w) for w in self.samples.sumw)
        a, b = self._inverse_sizes()
        pooled = np.abs(first) * b + np.abs(second) * a
        return Bridge(np.cumsum(first - second, axis=1), pooled / _total(pooled), np.sqrt(a + b))

    def _inverse_sizes(self) -> list[Array]:
        """1/N for each histogram: 0 for an exact prediction."""
        samples = self.samples
        return [
            _total(v) / _total(w) ** 2 for w, v in zip(samples.sumw, samples.sumw2, strict=True)
        ]

    def _calibrated_bridge(self) -> Bridge:
        """The gap in effective events. It is a bridge even if the weights vary along the axis."""
        split = self._shapes
        variance = _total(split.variance)
        width = split.variance / variance
        excess = split.excess - width * _total(split.excess)

        # What turns an excess of events into a gap: N₁N₂/(N₁ + N₂) for counts.
        first, second = self.samples.sumw
        steps = (np.abs(first) + split.scale * np.abs(second)) / (2 * split.step)
        size = _total(np.where(split.used, steps, 0))
        events = _total(split.events())
        unit = np.sqrt(variance * events / np.maximum(events - 1, 1)) / size
        return Bridge(np.cumsum(excess, axis=1) / size, width, unit)

    def normal_path(self) -> Array:
        """The calibrated bridge in its own unit, with the long tail of few events taken out.

        At each edge, the events of both histograms on both sides form a 2 × 2 table. Where its
        likelihood ratio is below its chi-square, the gap is shrunk to match.
        """
        split = self._shapes
        below, above = np.cumsum(split.variance, axis=1), brownian.sum_above(split.variance)
        shares = split.variance * split.share
        first_below, second_below = expected_cells(below, np.cumsum(shares, axis=1) / below)
        first_above, second_above = expected_cells(above, brownian.sum_above(shares) / above)

        path = self.bridge.gap / self.bridge.unit
        excess = path * np.sqrt(below + above)
        g = deviance(excess, [first_below, second_above], [second_below, first_above])
        pearson = excess**2 * (1 / below + 1 / above)
        return np.where((below > 0) & (above > 0), path * np.sqrt(np.fmin(g / pearson, 1)), 0)

    def _log_pvalue(self) -> Array:
        has_shape = self.bridge.width.any(axis=1)
        shape = np.where(has_shape, np.minimum(self._shape_log_pvalue(), 0), 0)
        if self.samples.scale is None:
            return shape
        yields = tails.chi2_log_pvalue(self._deviance_of_yields(), 1)
        # The two are independent, and are combined by Fisher's method.
        return np.where(has_shape, tails.chi2_log_pvalue(-2 * (shape + yields), 4), yields)

    def _deviance_of_yields(self) -> Array:
        """That of all bins' events together, at the given scale."""
        split = self.split
        variance = split.variance.sum(axis=1)
        share = np.sum(split.variance * split.share, axis=1, where=split.used) / variance
        first, second = expected_cells(variance, share)
        return deviance(split.excess.sum(axis=1), [first], [second])

    def rank(self) -> Array:
        if self.samples.scale is not None:
            return -self.log_pvalue()
        with np.errstate(all="ignore"):
            return np.where(self.testable, self._shape_rank(), np.nan)

    def pivot(self) -> Array:
        return self.rank()

    def _scale(self) -> Array:
        if self.calibrated or self.samples.scale is not None:
            return self.split.scale[:, 0]
        first, second = self.samples.sumw
        return (_total(first) / _total(second))[:, 0]

    def diagnostics(self) -> list[Located]:
        if self.calibrated:
            return self._chi2_test.diagnostics()
        uneven = (
            "The weights vary along the axis, so one effective number of events "
            "doesn't describe a histogram."
        )
        unbinned = (
            "This p-value is that of unbinned data. The calibrated method allows for the binning."
        )
        coarse = self.bridge.width.max(axis=1) > FINE
        return [
            located("uneven-weights", uneven, self._has_uneven_weights()),
            located("binning-ignored", unbinned, coarse, severity="note"),
        ]

    def _has_uneven_weights(self) -> Mask:
        """Whether the variance of the gap builds up at another pace than the contents do."""
        with np.errstate(all="ignore"):
            sizes = self._inverse_sizes()
            stray = sum(
                np.nan_to_num(size * (v / _total(v) - w / _total(w)))
                for size, w, v in zip(sizes, self.samples.sumw, self.samples.sumw2, strict=True)
            )
            farthest = np.abs(np.cumsum(stray, axis=1)).max(axis=1)
            uneven: Mask = farthest > UNEVEN * (sizes[0] + sizes[1])[:, 0]
        return uneven


def _by_signal(null: Null) -> Split:
    """Weigh each bin by its signal over its variance, if a background was subtracted.

    A bin of mostly background then counts little. Where the signal is negative, so is the weight.
    """
    split = split_by_null(null)
    if null.background is None:
        return split
    weight = null.scale_weight * split.step
    variance = split.variance * weight * weight
    return split._replace(
        excess=split.excess * weight,
        variance=variance,
        step=split.step / np.abs(weight),
        used=variance > 0,
    )


def _total(values: Array) -> Array:
    """Each row's sum, shaped ``(rows, 1)``."""
    total: Array = values.sum(axis=1, keepdims=True)
    return total


class KolmogorovSmirnov(CumulativeTest):
    """D = max |F₁ − F₂| over the bin edges, where F is the share of a histogram below an edge.

    The asymptotic p-value is Kolmogorov's, which holds for unbinned data. A histogram shows the gap
    only at its bin edges, and so can miss the largest. The calibrated p-value allows for that.
    """

    def _statistic(self) -> Array:
        statistic: Array = np.abs(self.bridge.gap).max(axis=1)
        return statistic

    def _shape_rank(self) -> Array:
        return self.statistic / self.bridge.unit[:, 0]

    def _shape_log_pvalue(self) -> Array:
        if not self.calibrated:
            return brownian.log_crossing(self._shape_rank())
        level = np.maximum(np.abs(self.normal_path()).max(axis=1) - self._half_step(), 0)
        return brownian.log_crossing_at_edges(level, self.bridge.width)

    def _half_step(self) -> Array | float:
        """The continuity correction: for counts, the gap is a multiple of gcd(N₁, N₂)/N₁N₂."""
        if self.samples.weighting != "UU":
            return 0.0
        n1, n2 = (np.clip(w.sum(axis=1), 1, 2**53) for w in self.samples.sumw)
        step = np.gcd(n1.astype(np.int64), n2.astype(np.int64)) / (n1 * n2)
        half: Array = step / (2 * self.bridge.unit[:, 0])
        return half

    def contributions(self) -> Array:
        """All of the statistic, in the bin at whose upper edge the gap is largest."""
        peak = np.where(self.used, np.abs(self.bridge.gap), -1).argmax(axis=1)
        at_peak = np.arange(self.used.shape[1]) == peak[:, None]
        return np.where(self.used, at_peak * self.statistic[:, None], np.nan)


class AndersonDarling(CumulativeTest):
    """A² = Σ (gap at the middle of a bin)² / its variance, weighted by the bin's events.

    Dividing by the variance gives the tails of a histogram their full weight. For counts it is the
    midrank statistic of Scholz and Stephens, J. Am. Stat. Assoc. 82 (1987) 918, which the tests
    compare with `scipy.stats.anderson_ksamp`. Midranks mean that the events of a bin all count as
    lying at its middle. Its mean is 1. The asymptotic p-value is that of unbinned data, and the
    calibrated one is for the bins at hand.
    """

    @cached_property
    def _terms(self) -> Array:
        bridge = self.bridge
        terms = brownian.weighted_squares(bridge.gap / bridge.unit, bridge.width)
        if self.calibrated:
            return terms
        a, b = self._inverse_sizes()
        return terms * np.fmax(1 - a * b / (a + b), 0.5)  # (N − 1)/N

    def _statistic(self) -> Array:
        statistic: Array = self._terms.sum(axis=1)
        return statistic

    def _shape_rank(self) -> Array:
        return self.statistic

    def _shape_log_pvalue(self) -> Array:
        if not self.calibrated:
            return brownian.log_squares_tail(self.statistic)
        width = self.bridge.width
        statistic = brownian.weighted_squares(self.normal_path(), width).sum(axis=1)
        return brownian.log_squares_tail_in_bins(statistic, width)

    def contributions(self) -> Array:
        # A bin in which the weights have cancelled is unused, yet has a term: share that out.
        kept = np.sum(self._terms, axis=1, where=self.used)
        factor = np.divide(self.statistic, kept, out=np.ones_like(kept), where=kept > 0)
        return np.where(self.used, self._terms * factor[:, None], np.nan)

    def diagnostics(self) -> list[Located]:
        if self.calibrated:
            return super().diagnostics()
        message = "Over a fifth of the events are in {bins}, which makes the p-value too small."
        return [
            *super().diagnostics(),
            located("coarse-binning", message, self.bridge.width > COARSE),
        ]
