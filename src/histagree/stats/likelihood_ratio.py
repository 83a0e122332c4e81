"""What the lr, ks and ad tests share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from histagree.stats import deviance, tails
from histagree.stats.blockwise import total
from histagree.stats.calibrated import CalibratedPair, CalibratedSeveral
from histagree.stats.deviance import Split, as_published, by_null, expected_cells
from histagree.stats.null import Null
from histagree.stats.outcome import Located, Outcome, degrees_of_freedom, located
from histagree.stats.samples import Array, Samples, filled


class SplitTest(Outcome):
    """A test of two histograms of events, whose p-value is found when it is asked for."""

    name: str

    def __init__(
        self, samples: Samples, *, calibrated: bool, chi2_of: Callable[[Samples], Outcome]
    ) -> None:
        self._chi2_of = chi2_of
        self.samples, self.calibrated = samples, calibrated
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
        return self._chi2.residuals()

    @cached_property
    def _chi2(self) -> Outcome:
        return self._chi2_of(self.samples)

    @abstractmethod
    def _scale(self) -> Array: ...

    @abstractmethod
    def _statistic(self) -> Array: ...

    @abstractmethod
    def _log_pvalue(self) -> Array: ...


# The likelihood ratio against the saturated model. For counts it is the G-test.

TOLERATED = 0.02
"""The bias, in standard deviations, at which the statistic gives half of the significance."""
ENOUGH = 5
"""The events that the chi-square distribution needs each histogram to expect in a bin."""


class LikelihoodRatio(SplitTest):
    """−2 log λ, with each histogram's effective events taken as Poisson counts.

    For more than two histograms it is the sum over a partition into independent pairs.
    Systematics shift the second histogram, at a cost of the squares of their pulls.
    """

    name = "lr"

    @cached_property
    def _nulls(self) -> list[Null]:
        """Empty where the published form serves, which is for a pair without systematics."""
        if len(self.samples.sumw) > 2:
            return self._several.pairs
        return [Null(self.samples)] if self.calibrated or self.samples.has_systematics else []

    @cached_property
    def _several(self) -> CalibratedSeveral:
        return CalibratedSeveral(self.samples)

    @cached_property
    def _splits(self) -> list[Split]:
        return list(map(by_null, self._nulls)) or [as_published(self.samples)]

    @cached_property
    def _terms(self) -> Array:
        terms: Array = np.sum([split.deviance() for split in self._splits], axis=0)
        for fit in (null.fit for null in self._nulls if null.fit):
            terms += fit.contributions() - (fit.d - fit.shift) ** 2 / fit.variance
        return terms

    def _statistic(self) -> Array:
        return total(self._terms)

    def _scale(self) -> Array:
        return self._several.scale if len(self._splits) > 1 else self._splits[0].scale[:, 0]

    def _log_pvalue(self) -> Array:
        if not self.calibrated:
            return tails.chi2_log_pvalue(self.statistic, self.dof)
        fitted = self.samples.scale is None
        cumulants = np.sum([_cumulants(split, fitted) for split in self._splits], axis=0)
        cumulants *= self.dof / (self.dof + self.samples.ddof)
        logarithm = tails.chi2_log_pvalue(*tails.matched_deviance(self.statistic, cumulants))
        if "W" not in self.samples.weighting and not self.samples.has_systematics:
            return logarithm
        # As the likelihood stops describing the weights, the calibrated chi-square takes over.
        bias = sum(map(_misfit, self._nulls)) / np.sqrt(np.maximum(cumulants[1], 2))
        trust = 1 / (1 + (bias / TOLERATED) ** 2)
        own, other = (tails.significance(x).clip(-8) for x in (logarithm, self._chi2.log_pvalue()))
        blend: Array = special.log_ndtr(-trust * own - (1 - trust) * other)
        return blend

    def contributions(self) -> Array:
        return np.where(self.used, self._terms, np.nan)

    def pulls(self) -> tuple[Array | None, Array | None]:
        return CalibratedPair(self.samples).pulls()

    def diagnostics(self) -> list[Located]:
        if self.calibrated:
            return self._chi2.diagnostics()
        thin = np.zeros_like(self.used)
        for split in self._splits:
            thin |= np.minimum(*expected_cells(split.variance, split.share)) < ENOUGH - 1e-9
        message = f"A histogram expects fewer than {ENOUGH} effective events in {{bins}}."
        return [located("low-expected-count", message, thin & self.used)]


def _misfit(null: Null) -> Array:
    """About how far the statistic's mean is off, because bins are no multiples of a count.

    A bin's variance then differs from what its content implies, as it does after a subtraction.
    """
    (w1, w2), t1, t2 = null.samples.sumw, null.weights[0], null.scale * null.weights[1]
    implied = t2 * w1 + t1 * null.scale * w2 + (t1 - t2) * (null.fit.shift if null.fit else 0)
    relative = (null.variance - implied) / (null.variance + np.abs(implied))
    return total(np.where(null.variance > 0, relative**2, 0))


def _cumulants(split: Split, fitted: bool) -> Array:
    """The first three of a pair's statistic, given each bin's events."""
    events = np.maximum(np.rint(np.add(*expected_cells(split.variance, split.share))), 1)
    m = deviance.Moments(*map(total, deviance.binomial_moments(events, split.share, split.used)))
    if not fitted:
        return np.array(m[:3])
    # A fitted scale fixes the sum of the excesses, and with it the part b Σu of the statistic.
    b, kept = m.gu / m.uu, 1 - 1 / split.used.sum(axis=1)
    mean = m.mean - (m.guu - b * m.uuu) / (2 * m.uu)
    k2 = m.gg - b * m.gu
    k3 = m.ggg - 3 * b * m.ggu + 3 * b * b * m.guu - b**3 * m.uuu
    return np.where(kept > 0, [mean, k2 * kept, k3 * kept], 0)
