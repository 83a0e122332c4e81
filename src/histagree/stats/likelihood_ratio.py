"""The likelihood ratio against the saturated model, ``test="lr"``. For counts it is the G-test.

The statistic is the sum of each bin's `deviance`. The published p-value is that of a chi-square.
The calibrated one takes each bin's events as given, finds the first three cumulants of its
deviance, and matches a chi-square to their sums. `SplitTest` is what the ks and ad tests share
with this one.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from histagree.stats import tails
from histagree.stats.blockwise import total
from histagree.stats.calibrated import CalibratedPair, CalibratedSeveral
from histagree.stats.deviance import (
    Moments,
    Split,
    binomial_moments,
    split_as_published,
    split_by_null,
)
from histagree.stats.null import Null
from histagree.stats.outcome import Located, Outcome, Pulls, degrees_of_freedom, located
from histagree.stats.samples import Array, Kind, Samples, filled

TOLERATED_BIAS = 0.02
"""Tuned. The bias, in standard deviations, at which the statistic gives half the significance."""
ENOUGH_EXPECTED = 5
"""The usual rule for a chi-square: the events that each histogram must expect in a bin."""


class SplitTest(Outcome):
    """A test of how each bin's events are split between histograms.

    Its p-value is found when it is asked for, as toys mostly don't need it.

    Args:
        samples: Histograms of events.
        calibrated: Whether to use the calibrated method, or the published one.
        chi2_of: The chi-square test by that method, which gives the residuals.
    """

    def __init__(
        self, samples: Samples, *, calibrated: bool, chi2_of: Callable[[Samples], Outcome]
    ) -> None:
        self.samples, self.calibrated, self._chi2_of = samples, calibrated, chi2_of
        self.used = filled(*samples.sumw)
        self.dof, self.testable = degrees_of_freedom(samples, self.used)
        with np.errstate(all="ignore"):
            self.statistic = np.where(self.testable, self._statistic(), np.nan)
            self.scale = self._scale()

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return np.exp(self.log_pvalue())

    def log_pvalue(self) -> Array:
        return self._logarithm

    @cached_property
    def _logarithm(self) -> Array:
        with np.errstate(all="ignore"):
            logarithm = np.where(self.dof > 0, np.minimum(self._log_pvalue(), 0), 0)
        return np.where(np.isnan(self.statistic), np.nan, logarithm)

    def rank(self) -> Array:
        """What toys of counts are ordered by."""
        return self.statistic

    def pivot(self) -> Array:
        """The same for other toys: its distribution must hardly depend on what was estimated."""
        return -self.log_pvalue()

    def residuals(self) -> Array:
        return self._chi2_test.residuals()

    @cached_property
    def _chi2_test(self) -> Outcome:
        return self._chi2_of(self.samples)

    @abstractmethod
    def _scale(self) -> Array: ...

    @abstractmethod
    def _statistic(self) -> Array: ...

    @abstractmethod
    def _log_pvalue(self) -> Array: ...


class LikelihoodRatio(SplitTest):
    """−2 log λ, with each histogram's effective events taken as Poisson counts.

    For more than two histograms it is the sum over a partition into independent pairs.
    Systematics shift the second histogram, at a cost of the squares of their pulls.
    """

    @cached_property
    def _nulls(self) -> list[Null]:
        """Empty where the published form serves, which is for a pair without systematics."""
        if self.samples.kind is Kind.SEVERAL:
            return self._several.pairs
        return [Null(self._taken)] if self.calibrated or self.samples.has_systematics else []

    @property
    def _taken(self) -> Samples:
        """The asymptotic method takes the shifts as exact."""
        return self.samples if self.calibrated else replace(self.samples, shift_noise=None)

    @cached_property
    def _several(self) -> CalibratedSeveral:
        return CalibratedSeveral(self.samples)

    @cached_property
    def _splits(self) -> list[Split]:
        return [split_by_null(null) for null in self._nulls] or [split_as_published(self.samples)]

    @cached_property
    def _terms(self) -> Array:
        terms: Array = np.sum([split.deviance() for split in self._splits], axis=0)
        for null in self._nulls:
            if null.fit:  # Each bin's part of the penalty.
                terms += null.fit.contributions() - null.fit.remaining()
        return terms

    def _statistic(self) -> Array:
        return total(self._terms)

    def _scale(self) -> Array:
        if self.samples.kind is Kind.SEVERAL:
            return self._several.scale
        return self._splits[0].scale[:, 0]

    def _log_pvalue(self) -> Array:
        samples = self.samples
        if not self.calibrated:
            return tails.chi2_log_pvalue(self.statistic, self.dof)
        of_pairs = [_cumulants(split, free_scale=samples.scale is None) for split in self._splits]
        cumulants = np.sum(of_pairs, axis=0) * (self.dof / (self.dof + samples.ddof))
        logarithm = tails.chi2_log_pvalue(*tails.matched_deviance(self.statistic, cumulants))
        if "W" not in samples.weighting and not samples.has_systematics:
            return logarithm

        # As the likelihood stops describing the weights, the calibrated chi-square takes over.
        _, variance, _ = cumulants
        bias = sum(map(_bias, self._nulls)) / np.sqrt(np.maximum(variance, 2))
        trust = 1 / (1 + (bias / TOLERATED_BIAS) ** 2)
        own = tails.significance(logarithm).clip(-8)
        of_chi2 = tails.significance(self._chi2_test.log_pvalue()).clip(-8)
        blend: Array = special.log_ndtr(-trust * own - (1 - trust) * of_chi2)
        return blend

    def contributions(self) -> Array:
        return np.where(self.used, self._terms, np.nan)

    def pulls(self) -> Pulls:
        return CalibratedPair(self._taken).pulls()

    def diagnostics(self) -> list[Located]:
        if self.calibrated:
            return self._chi2_test.diagnostics()
        thin = np.zeros_like(self.used)
        for split in self._splits:
            thin |= np.minimum(*split.expected()) < ENOUGH_EXPECTED - 1e-9
        message = f"A histogram expects fewer than {ENOUGH_EXPECTED} effective events in {{bins}}."
        return [located("low-expected-count", message, thin & self.used)]


def _bias(null: Null) -> Array:
    """About how far the statistic's mean is off, because bins are no multiples of a count.

    A bin's variance then differs from what its content implies, as it does after a subtraction.
    """
    w1, w2 = null.samples.sumw
    t1, t2 = null.weights[0], null.scale * null.weights[1]
    implied = t2 * w1 + t1 * null.scale * w2 + (t1 - t2) * (null.fit.shift if null.fit else 0)
    relative = (null.variance - implied) / (null.variance + np.abs(implied))
    return total(np.where(null.variance > 0, relative**2, 0))


def _cumulants(split: Split, *, free_scale: bool) -> Array:
    """The first three of a pair's statistic G = Σ g, given each bin's events.

    A free scale fixes the sum U = Σ u of the excesses. That removes from G its regression b U on
    that sum, and one bin's worth of freedom.
    """
    events = np.maximum(np.rint(split.events()), 1)
    sums = Moments(*map(total, binomial_moments(events, split.share, split.used)))
    if not free_scale:
        return np.array([sums.mean, sums.gg, sums.ggg])
    b = sums.gu / sums.uu
    mean = sums.mean - (sums.guu - b * sums.uuu) / (2 * sums.uu)
    k2 = sums.gg - b * sums.gu
    k3 = sums.ggg - 3 * b * sums.ggu + 3 * b * b * sums.guu - b**3 * sums.uuu
    kept = 1 - 1 / split.used.sum(axis=1)
    return np.where(kept > 0, [mean, k2 * kept, k3 * kept], 0)
