"""The chi-square test of two histograms with a cross term: the plain one, and the calibrated."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from histagree.stats import tails
from histagree.stats.asymptotic import few_entries
from histagree.stats.blockwise import total
from histagree.stats.outcome import Located, Outcome, located
from histagree.stats.samples import Array, Samples
from histagree.stats.shared import matrices, slips
from histagree.stats.shared.differences import Differences, Metric
from histagree.stats.shared.pooling import NORMAL, PooledVariance, divided

ENOUGH = 5
"""The differing events that the plain test needs in a bin, and the entries that both need."""
NOTICEABLE = 0.02
"""The part of a bin's variance that rounding may make up."""


class PlainShared(Outcome):
    """X² = dᵀC⁻¹d at the best scale, with C as observed and as many degrees as its rank."""

    def __init__(self, samples: Samples) -> None:
        with np.errstate(all="ignore"):
            self.differences = found = Differences(samples)
            floored = matrices.plus_diagonal(found.covariance, found.floor)
            metric = Metric(floored, samples.sumw[1], free=found.free)
            self.rank = np.rint(np.maximum(metric.mean(found.covariance), 0)).astype(np.int64)
            self.dof = np.where(found.testable, self.rank - samples.ddof, 0)
            self.scale = found.scale[:, 0]
            self._measure(metric)
        self._plain = self._chi2 = self.statistic, self.dof.astype(np.float64)

    def _measure(self, metric: Metric) -> None:
        self._terms = metric.terms(self.differences.d)
        statistic = np.maximum(total(self._terms), 0)
        self.statistic = np.where(self.differences.testable, statistic, np.nan)

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return np.exp(self.log_pvalue())

    def log_pvalue(self) -> Array:
        return tails.chi2_log_pvalue(*self._chi2)

    @cached_property
    def pooled(self) -> PooledVariance:
        with np.errstate(all="ignore"):
            return PooledVariance(self.differences)

    @property
    def covariance(self) -> Array:
        """That of d, as this method takes it."""
        return self.differences.covariance

    def residuals(self) -> Array:
        with np.errstate(all="ignore"):
            return self.differences.standardised(self.covariance)

    def contributions(self) -> Array:
        """Where events move, no part is one bin's own, so they follow the squared residuals."""
        parts = self._terms
        if not matrices.is_diagonal(self.covariance):
            squares = np.nan_to_num(self.residuals() ** 2)
            parts = squares * divided(self.statistic, total(squares))[:, None]
        return np.where(self.differences.used, parts, np.nan)

    def diagnostics(self) -> list[Located]:
        found, samples = self.differences, self.differences.samples
        differs = matrices.diagonal(found.covariance) > found.floor
        message = (
            f"The histograms differ by fewer than about {ENOUGH} events in {{bins}}: too few to "
            "show the variance there."
        )
        return [
            located(
                "few-differing-events",
                message,
                differs & (np.add(*self.pooled.differing()) < ENOUGH),
            ),
            *(few_entries(samples.sumw[k], samples.sumw2[k], differs, k, "WW") for k in (0, 1)),
            self._coarse(),
            self._too_alike(),
        ]

    def _too_alike(self) -> Located:
        staying, moving = self.pooled.differing()
        return slips.of_cross_term(self.differences, *self._plain, total(staying + moving / 2))

    def _coarse(self) -> Located:
        """Where the rounding of single precision is a noticeable part of most bins' variance."""
        found = self.differences
        hidden = found.floor > NOTICEABLE * matrices.diagonal(found.covariance)
        most = 2 * np.count_nonzero(hidden, axis=1) > np.count_nonzero(found.used, axis=1)
        message = (
            "The histograms were summed in single precision, whose rounding can hide differences "
            "as small as theirs. Fill all three with doubles, as a TH1D does."
        )
        return located("single-precision", message, most & found.single, severity="warning")


class CalibratedShared(PlainShared):
    """X² = dᵀG d with G from the pooled covariance, and the p-value of T = X² − tr(G C).

    T is the sum of eᵀG e′ over the pairs of different events. So its mean is zero however the
    weights are distributed, and its variance needs nothing but the covariance.
    """

    def __init__(self, samples: Samples) -> None:
        super().__init__(samples)
        found, pooled = self.differences, self.pooled
        with np.errstate(all="ignore"):
            # The plain X² can't exceed the number of events that differ.
            staying, moving = pooled.differing()
            self._events = np.maximum(self.statistic, total(staying + moving / 2))
            # One more step in each bin keeps a thin one from ruling, unless moving events do.
            self._lumpy = divided(pooled.step, pooled.step + pooled.moving) * found.used
            negative = pooled.observed - matrices.row_sums(found.covariance)
            more = pooled.step * self._lumpy + negative + found.floor
            damped = matrices.plus_diagonal(pooled.covariance, more)
            metric = Metric(damped, found.expectation, free=found.free)
            self._measure(metric)
            self._chi2 = self._matched(metric)

    @property
    def covariance(self) -> Array:
        return self.pooled.covariance

    def _matched(self, metric: Metric) -> tuple[Array, Array]:
        """The chi-square value with the p-value of T, and its degrees of freedom."""
        pooled, ddof = self.pooled, self.differences.samples.ddof
        g = matrices.diagonal(metric.inverse) - metric.u**2
        second, third = metric.traces(pooled.covariance)
        pairs = np.clip(1 - divided(self._unpaired(metric, g), second), 0.05, 1)
        # Steps that are larger than a normal distribution's may all have one sign.
        excess = np.maximum(pooled.step - NORMAL * divided(pooled.variance, pooled.events), 0)
        skew = total((g * self._lumpy) ** 3 * pooled.variance**2 * excess)
        k2, k3 = 2 * second * pairs, 8 * third * pairs**2 + 4 * skew
        score = self.statistic - metric.mean(self.differences.covariance)
        score += ddof * divided(third, second)
        kept = self.dof / np.maximum(self.rank, 1)
        x, dof = tails.matched(score, k2 * kept, k3 * kept)
        return np.where(np.isnan(score), np.nan, x * (self.dof > 0)), dof

    def _unpaired(self, metric: Metric, g: Array) -> Array:
        """Σ (eᵀG e)², the part of tr A² in which an event is paired with itself."""
        pooled = self.pooled
        found = total((g * pooled.variance) ** 2 / np.maximum(pooled.events, 1))
        if matrices.is_diagonal(pooled.covariance):
            return found
        row, i, j = np.nonzero(np.triu(pooled.covariance, 1))
        moved, u = -pooled.covariance[row, i, j], metric.u
        size = g[row, i] + g[row, j] - 2 * (metric.inverse[row, i, j] - u[row, i] * u[row, j])
        events = np.abs(moved) / np.sqrt(pooled.move[row, i] * pooled.move[row, j])
        squares = (moved * size) ** 2 / np.maximum(events, pooled.fewest_moves[row])
        return np.asarray(found + np.bincount(row, squares, len(found)))

    def log_pvalue(self) -> Array:
        """It is never below 2/2ᴺ, the chance that all N events that differ do so in one way."""
        least = np.minimum((1 - self._events) * np.log(2), 0)
        return np.asarray(np.maximum(super().log_pvalue(), least))

    def diagnostics(self) -> list[Located]:
        samples = self.differences.samples
        message = (
            f"{{name}} has fewer than {ENOUGH} effective entries: too few to show its weights."
        )
        few = [
            (self.dof > 0) & (total(np.abs(w)) ** 2 < ENOUGH * (1 - 1e-9) * total(v))
            for w, v in zip(samples.sumw, samples.sumw2, strict=True)
        ]
        found = [located("too-few-entries", message, few[k], k) for k in (0, 1)]
        return [*found, self._coarse(), self._too_alike()]
