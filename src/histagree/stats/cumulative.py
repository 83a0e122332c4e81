"""What the ks and ad tests share: the gap between two cumulative distributions.

The gap is zero below the first bin and above the last. If the histograms agree, it is a random
walk in between, to which each bin adds an independent step. Divided by its `Bridge.unit`, such a
walk is called a Brownian bridge, and its distribution is known.

The walk's "time" runs from 0 to 1. At a bin edge it is the share of the variance that lies below
that edge, which for counts is the share of the events. A bin's "width" is its part of that time.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from histagree.stats import deviance, tails
from histagree.stats.blockwise import BLOCK
from histagree.stats.brownian import at_edges, continuous, log_tail
from histagree.stats.deviance import Split, as_published, by_null, expected_cells
from histagree.stats.likelihood_ratio import SplitTest
from histagree.stats.null import Null
from histagree.stats.outcome import Located, located
from histagree.stats.samples import Array

FINE = 0.01
"""The largest share of the events in one bin, for the binning not to matter."""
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
            return as_published(self.samples)
        return self._shapes if self.samples.scale is None else _by_signal(Null(self.samples))

    @cached_property
    def _shapes(self) -> Split:
        """Each bin's events at the fitted scale, so that only the shapes can differ."""
        return _by_signal(Null(replace(self.samples, scale=None)))

    @cached_property
    def bridge(self) -> Bridge:
        """The gap at each edge. It is all zero if a histogram is empty or one bin is filled."""
        sumw = self.samples.sumw
        bridge = self._by_events() if self.calibrated else self._as_published()
        shaped = np.minimum(*(w.sum(axis=1, keepdims=True) for w in sumw)) > 0
        shaped &= self.used.sum(axis=1, keepdims=True) > 1
        return Bridge(*(np.where(shaped, x, y) for x, y in zip(bridge, (0, 0, 1), strict=True)))

    def _as_published(self) -> Bridge:
        """The textbook's gap, with one effective number of events for each histogram."""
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

    def _by_events(self) -> Bridge:
        """The gap in effective events. It is a bridge even if the weights vary along the axis."""
        split = self._shapes
        variance = _total(split.variance)
        width = split.variance / variance
        first, second = self.samples.sumw
        excess = split.excess - width * _total(split.excess)
        steps = (np.abs(first) + split.scale * np.abs(second)) / (2 * split.step)
        size = _total(np.where(split.used, steps, 0))
        events = _total(np.add(*expected_cells(split.variance, split.share)))
        unit = np.sqrt(variance * events / np.maximum(events - 1, 1)) / size
        return Bridge(np.cumsum(excess, axis=1) / size, width, unit)

    def normal_path(self) -> Array:
        """The calibrated bridge in its own unit, with the long tail of few events taken out.

        At each edge, the events of both histograms on both sides form a 2 × 2 table. Where its
        likelihood ratio is below its chi-square, the gap is shrunk to match.
        """
        split, bridge = self._shapes, self.bridge
        sides = []
        for values in (split.variance, split.variance * split.share):
            sides.append((np.cumsum(values, axis=1), above(values)))
        (left, right), (left_share, right_share) = sides
        a, b = expected_cells(left, left_share / left)
        c, d = expected_cells(right, right_share / right)
        path = bridge.gap / bridge.unit
        excess = path * np.sqrt(left + right)
        ratio = deviance.deviance(excess, [a, d], [b, c]) / (excess**2 * (1 / left + 1 / right))
        return np.where((left > 0) & (right > 0), path * np.sqrt(np.fmin(ratio, 1)), 0)

    def _log_pvalue(self) -> Array:
        shaped = self.bridge.width.any(axis=1)
        shape = np.where(shaped, np.minimum(self._shape_log_pvalue(), 0), 0)
        if self.samples.scale is None:
            return shape
        yields = tails.chi2_log_pvalue(self._yields(), 1)
        # The two are independent, and are combined by Fisher's method.
        return np.where(shaped, tails.chi2_log_pvalue(-2 * (shape + yields), 4), yields)

    def _yields(self) -> Array:
        """The deviance of all bins' events together, at the given scale."""
        split = self.split
        variance = split.variance.sum(axis=1)
        share = np.sum(split.variance * split.share, axis=1, where=split.used) / variance
        first, second = expected_cells(variance, share)
        return deviance.deviance(split.excess.sum(axis=1), [first], [second])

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
        return (_total(self.samples.sumw[0]) / _total(self.samples.sumw[1]))[:, 0]

    def diagnostics(self) -> list[Located]:
        if self.calibrated:
            return self._chi2.diagnostics()
        with np.errstate(all="ignore"):
            sizes = self._inverse_sizes()
            stray = sum(
                np.nan_to_num(size * (v / _total(v) - w / _total(w)))
                for size, w, v in zip(sizes, self.samples.sumw, self.samples.sumw2, strict=True)
            )
            uneven = np.abs(np.cumsum(stray, axis=1)).max(axis=1) > UNEVEN * np.add(*sizes)[:, 0]
        message = (
            "The weights vary along the axis, so one effective number of events "
            "doesn't describe a histogram."
        )
        note = (
            "This p-value is that of unbinned data. The calibrated method allows for the binning."
        )
        coarse = self.bridge.width.max(axis=1) > FINE
        return [
            located("uneven-weights", message, uneven),
            located("binning-ignored", note, coarse, severity="note"),
        ]


def _by_signal(null: Null) -> Split:
    """Weigh each bin by its signal over its variance, if a background was subtracted.

    A bin of mostly background then counts little. Where the signal is negative, so is the weight.
    """
    split = by_null(null)
    if null.background is None:
        return split
    k = null.scale_weight * split.step
    excess, variance = split.excess * k, split.variance * k * k
    return split._replace(
        excess=excess, variance=variance, step=split.step / np.abs(k), used=variance > 0
    )


def above(values: Array) -> Array:
    """The sum over the bins above each, without the rounding of a difference."""
    total = np.zeros_like(values)
    total[:, :-1] = np.cumsum(values[:, :0:-1], axis=1)[:, ::-1]
    return total


def _total(values: Array) -> Array:
    total: Array = values.sum(axis=1, keepdims=True)
    return total


# The Kolmogorov-Smirnov test: the largest gap between two cumulative distributions.
#
# The asymptotic p-value is Kolmogorov's, which holds for unbinned data. A histogram shows the gap
# only at its bin edges, and so can miss the largest. The calibrated p-value allows for that.


class KolmogorovSmirnov(CumulativeTest):
    """D = max |F₁ − F₂| over the bin edges, where F is the share of a histogram below an edge."""

    name = "ks"

    def _statistic(self) -> Array:
        statistic: Array = np.abs(self.bridge.gap).max(axis=1)
        return statistic

    def _shape_rank(self) -> Array:
        return self.statistic / self.bridge.unit[:, 0]

    def _shape_log_pvalue(self) -> Array:
        if not self.calibrated:
            return continuous(self._shape_rank())
        level = np.abs(self.normal_path()).max(axis=1)
        return at_edges(np.maximum(level - self._half_step(), 0), self.bridge.width)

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
        used = self.used
        peak = np.where(used, np.abs(self.bridge.gap), -1).argmax(axis=1)
        here = np.arange(used.shape[1]) == peak[:, None]
        return np.where(used, here * self.statistic[:, None], np.nan)


# The Anderson-Darling test: the mean squared gap between two cumulative distributions.
#
# Each gap is divided by its variance, which gives the tails of a histogram their full weight. The
# statistic is Scholz and Stephens's A² with midranks for ties, and has a mean of 1. Midranks mean
# that the events of a bin all count as lying at its middle.
#
# If the histograms agree, A² is distributed as Σ λ z², for independent normal z. For unbinned data
# the weights are λ = 1/j(j + 1), and the asymptotic method takes those. The calibrated method finds
# them for the bins at hand. "Time" is explained in `cumulative`.

GROUPS = 32
"""More bins than this are merged to find the eigenvalues, which hardly changes the larger ones."""
COARSE = 0.2
"""The largest share of the events in one bin that the unbinned distribution tolerates."""


class AndersonDarling(CumulativeTest):
    """A² = Σ (gap at the middle of a bin)² / its variance, weighted by the bin's events."""

    name = "ad"

    @cached_property
    def _terms(self) -> Array:
        bridge = self.bridge
        terms = _squares(bridge.gap / bridge.unit, bridge.width)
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
        statistic, width = self.statistic, self.bridge.width
        if self.calibrated:
            statistic = _squares(self.normal_path(), width).sum(axis=1)
        j, height = np.arange(1.0, 2 * GROUPS), BLOCK // GROUPS
        logarithm = np.empty(len(width))
        for start in range(0, len(width), height):
            rows = slice(start, start + height)
            if self.calibrated:
                logarithm[rows] = log_tail(statistic[rows], _eigenvalues(width[rows]))
            else:  # The eigenvalues past these sum to 1/(j + 1), and hardly vary.
                logarithm[rows] = log_tail(
                    statistic[rows] - 1 / (j[-1] + 1), 1 / (j * (j + 1))[None]
                )
        return logarithm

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


def _sides(width: Array, grain: Array) -> tuple[Array, Array, Array]:
    """The time below and above the middle of each bin, and its weight in A².

    `grain` is the width again, or for a group of bins their typical one.
    """
    below, over = above(width[:, ::-1])[:, ::-1], above(width)
    variance = below * over + (width * (below + over) + (width - grain)) / 4
    weight = np.where(variance > 0, width / variance, 0)
    return below + width / 2, over + width / 2, weight


def _squares(path: Array, width: Array) -> Array:
    """Each bin's part of A², from the mean of the path at its two edges."""
    middle = path - np.diff(path, prepend=0) / 2
    return middle**2 * _sides(width, width)[2]


def _eigenvalues(width: Array) -> Array:
    """The weights λ that make A² a sum of λ z²."""
    width, grain = _merged(width) if width.shape[1] > GROUPS else (width, width)
    below, over, weight = _sides(width, grain)
    covariance = over[:, :, None] * below[:, None, :]  # Only the lower triangle is read.
    root = np.sqrt(weight)
    covariance *= root[:, :, None] * root[:, None, :]
    np.einsum("rii->ri", covariance)[:] = width
    return np.asarray(np.maximum(np.linalg.eigvalsh(np.nan_to_num(covariance)), 0), float)


def _merged(width: Array) -> tuple[Array, Array]:
    """Merge the bins into `GROUPS` groups: their widths, and the typical width of a bin in each.

    If there are few filled bins, each is a group. Else groups are finest at the two ends, which
    weigh most in A².
    """
    place = np.cumsum(width > 0, axis=1) - 1
    angle = np.arcsin(
        np.sqrt(np.clip(np.nan_to_num(np.cumsum(width, axis=1) - width / 2), 0, 1))
    ) * (2 / np.pi)
    group = np.where(place[:, -1:] < GROUPS, place, (GROUPS * angle).astype(np.int64))
    index = group.clip(0, GROUPS - 1) + GROUPS * np.arange(len(width))[:, None]
    total, squares = (
        np.bincount(index.ravel(), x.ravel(), GROUPS * len(width)).reshape(-1, GROUPS)
        for x in (width, width**2)
    )
    return total.astype(np.float64), squares / np.maximum(total, 1e-300)
