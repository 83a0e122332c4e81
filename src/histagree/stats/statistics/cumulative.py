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

from histagree.errors import InputError
from histagree.messages import option
from histagree.stats import deviance, tails
from histagree.stats.calibrated.null import Null
from histagree.stats.calibrated.split import Split, as_published, by_null, expected
from histagree.stats.outcome import Located, located
from histagree.stats.samples import Array, Samples
from histagree.stats.statistics.base import SplitTest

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

    @classmethod
    def _check(cls, samples: Samples) -> None:
        super()._check(samples)
        dimensions = len(samples.geometry.shape)
        if len(samples.sumw) > 2:
            problem = "compares two histograms. Take them in pairs, or use"
        elif samples.has_systematics:
            problem = "can't allow for systematics. Use"
        elif dimensions > 1:
            problem = f"needs one axis, not {dimensions}. Project the histograms, or use"
        elif not samples.geometry.ordered[0]:
            problem = "needs an ordered axis, which categories are not. Use"
        elif samples.ddof:
            problem = "can't allow for fitted parameters. Leave out ddof, or use"
        else:
            return
        scan = f"{option('test', 'scan')}, " * (len(samples.sumw) == 2)
        cure = f"{scan}{option('test', 'chi2')} or {option('test', 'lr')}"
        raise InputError(f"{option('test', cls.name)} {problem} {cure}.")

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
        events = _total(np.add(*expected(split.variance, split.share)))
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
        a, b = expected(left, left_share / left)
        c, d = expected(right, right_share / right)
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
        first, second = expected(variance, share)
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
