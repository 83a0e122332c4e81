"""The chi-square tests of two histograms with a cross term: the plain one, and the calibrated.

Both are quadratic forms in the differences d. `covariance` defines d, their observed covariance C,
and the pooled one C₀.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from histagree.stats import tails
from histagree.stats.asymptotic import few_entries
from histagree.stats.blockwise import dot, total
from histagree.stats.calibrated import FEWEST, has_too_few_entries
from histagree.stats.outcome import Located, Outcome, located
from histagree.stats.samples import Array, Samples, divided
from histagree.stats.shared import constants, matrices
from histagree.stats.shared.covariance import Differences, PooledVariance
from histagree.stats.shared.subset import too_alike


class QuadraticForm:
    """dᵀ(G − u uᵀ) d, where G is the inverse of a covariance.

    With u = G m/√(mᵀG m), that is the least of (d − a m)ᵀ G (d − a m) over a: it ignores the
    `direction` m, in which a change of scale moves d. For a given scale u is zero.
    """

    def __init__(self, covariance: Array, direction: Array, *, free_scale: bool) -> None:
        self._covariance = covariance
        self.inverse = matrices.inverse(covariance)
        solved = self._solve(direction)
        norm = np.sqrt(np.maximum(dot(solved, direction), 1e-300))[:, None]
        self._direction = direction / norm
        self.u = solved / norm * free_scale

    def _solve(self, vector: Array) -> Array:
        """G times a vector, refined once: the covariance of moving events is nearly singular."""
        solved = matrices.times(self.inverse, vector)
        residual = vector - matrices.times(self._covariance, solved)
        return solved + matrices.times(self.inverse, residual)

    def terms(self, d: Array) -> Array:
        """Each bin's part of the form. Where bins are correlated, one can be negative."""
        residual = d - self._direction * dot(self.u, d)[:, None]
        return np.asarray(residual * self._solve(residual))

    def diagonal(self) -> Array:
        """That of G − u uᵀ."""
        return matrices.diagonal(self.inverse) - self.u**2

    def mean(self, covariance: Array) -> Array:
        """The form's mean, if d has this covariance."""
        of_scale = dot(self.u, matrices.times(covariance, self.u))
        return matrices.trace_of_product(self.inverse, covariance) - of_scale

    def traces(self, covariance: Array) -> tuple[Array, Array]:
        """Those of A² and A³ for A = (G − u uᵀ) C. For a normal d they are κ₂/2 and κ₃/8."""
        gc = matrices.product(self.inverse, covariance)
        cu, gcu = matrices.times(covariance, self.u), matrices.times(gc, self.u)
        # bₖ is uᵀC (GC)ᵏ u.
        b0, b1, b2 = dot(self.u, cu), dot(cu, gcu), dot(gcu, matrices.times(covariance, gcu))
        second = matrices.trace_of_product(gc, gc) - 2 * b1 + b0**2
        third = matrices.trace_of_product(matrices.product(gc, gc), gc)
        third = third - 3 * b2 + 3 * b0 * b1 - b0**3
        return np.maximum(second, 0), np.maximum(third, 0)


class PlainShared(Outcome):
    """X² = dᵀC⁻¹d at the best scale, with C as observed and as many degrees as its rank.

    For counts that move between bins, this is the Stuart-Maxwell test.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        with np.errstate(all="ignore"):
            self.differences = differences = Differences(samples)
            floored = matrices.plus_diagonal(differences.covariance, differences.floor)
            form = QuadraticForm(floored, samples.sumw[1], free_scale=differences.free_scale)
            self.rank = np.rint(np.maximum(form.mean(differences.covariance), 0)).astype(np.int64)
            self._set_statistic(form)
        self.dof = np.where(differences.testable, self.rank - samples.ddof, 0)
        self.scale = differences.scale[:, 0]
        self._plain_statistic = self.statistic

    def _set_statistic(self, form: QuadraticForm) -> None:
        self._terms = form.terms(self.differences.d)
        statistic = np.maximum(total(self._terms), 0)
        self.statistic = np.where(self.differences.testable, statistic, np.nan)

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return np.exp(self.log_pvalue())

    def log_pvalue(self) -> Array:
        return tails.chi2_log_pvalue(self.statistic, self.dof)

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
        samples = self.samples
        differs = matrices.diagonal(self.differences.covariance) > self.differences.floor
        staying, moving = self.pooled.differing_events()
        few = differs & (staying + moving < constants.FEW_DIFFERING)
        message = (
            f"The histograms differ by fewer than about {constants.FEW_DIFFERING} events in "
            "{bins}: too few to show the variance there."
        )
        return [
            located("few-differing-events", message, few),
            *(few_entries(samples.sumw[k], samples.sumw2[k], differs, k, "WW") for k in (0, 1)),
            self._single_precision(),
            self._too_alike(),
        ]

    def _single_precision(self) -> Located:
        """Where the rounding of single precision is a noticeable part of most bins' variance."""
        differences = self.differences
        variance = matrices.diagonal(differences.covariance)
        blurred = np.count_nonzero(differences.floor > constants.NOTICEABLE_ROUNDING * variance, 1)
        most = 2 * blurred > np.count_nonzero(differences.used, axis=1)
        message = (
            "The histograms were summed in single precision, whose rounding can hide differences "
            "as small as theirs. Fill all three with doubles, as a TH1D does."
        )
        where = most & differences.single_precision
        return located("single-precision", message, where, severity="warning")

    def _too_alike(self) -> Located:
        message = (
            "The histograms are more alike than their cross term allows, so the p-value overstates "
            "their agreement. Fill it with w₁w₂ of every event that both hold, and if a histogram "
            "was scaled, scale it by that factor too."
        )
        dof = np.where(self.differences.single_precision, 0, self.dof)
        events = self.pooled.differing_events().in_all()
        return too_alike(message, self._plain_statistic, dof, events)


class CalibratedShared(PlainShared):
    """X² = dᵀG d with G from the pooled covariance, and the p-value of T = X² − tr(G C).

    T is the sum of eᵀG e′ over the pairs of different events. So its mean is zero however the
    weights are distributed, and its variance needs nothing but the covariance.
    """

    def __init__(self, samples: Samples) -> None:
        super().__init__(samples)
        differences, pooled = self.differences, self.pooled
        with np.errstate(all="ignore"):
            # The plain X² can't exceed the number of events that differ.
            self._events = np.maximum(self._plain_statistic, pooled.differing_events().in_all())
            # Near 1 where a bin's variance comes in steps, and near 0 where moving events rule.
            self._stepwise = divided(pooled.step, pooled.step + pooled.moving) * differences.used
            negative_sums = pooled.observed - matrices.row_sums(differences.covariance)
            added = self._damping() + negative_sums + differences.floor
            form = QuadraticForm(
                matrices.plus_diagonal(pooled.covariance, added),
                differences.expectation,
                free_scale=differences.free_scale,
            )
            self._set_statistic(form)
            self._matched_statistic, self._matched_dof = self._matched_chi2(form)

    @property
    def covariance(self) -> Array:
        return self.pooled.covariance

    def _damping(self) -> Array:
        """Step 5: one more step of variance keeps a thin bin from ruling the test."""
        return np.asarray(self.pooled.step * self._stepwise)

    def _matched_chi2(self, form: QuadraticForm) -> tuple[Array, Array]:
        """The chi-square value with the p-value of T, and its degrees of freedom."""
        second, third = form.traces(self.pooled.covariance)
        paired = np.clip(1 - divided(self._self_pairs(form), second), constants.LEAST_PAIRED, 1)
        k2 = 2 * second * paired
        k3 = 8 * third * paired**2 + 4 * self._skew_of_steps(form)
        score = self.statistic - form.mean(self.differences.covariance)
        score += self.samples.ddof * divided(third, second)
        kept = self.dof / np.maximum(self.rank, 1)
        statistic, dof = tails.matched(score, k2 * kept, k3 * kept)
        return np.where(np.isnan(score), np.nan, statistic * (self.dof > 0)), dof

    def _self_pairs(self, form: QuadraticForm) -> Array:
        """Σ (eᵀG e)², the part of tr A² in which an event is paired with itself."""
        pooled, g, u = self.pooled, form.diagonal(), form.u
        of_staying = total((g * pooled.variance) ** 2 / np.maximum(pooled.events, 1))
        if matrices.is_diagonal(pooled.covariance):
            return of_staying
        row, i, j = np.nonzero(np.triu(pooled.covariance, 1))
        moved = -pooled.covariance[row, i, j]
        of_one_move = g[row, i] + g[row, j] - 2 * (form.inverse[row, i, j] - u[row, i] * u[row, j])
        events = np.abs(moved) / np.sqrt(pooled.move_size[row, i] * pooled.move_size[row, j])
        squares = (moved * of_one_move) ** 2 / np.maximum(events, pooled.fewest_moves[row])
        return np.asarray(of_staying + np.bincount(row, squares, len(of_staying)))

    def _skew_of_steps(self, form: QuadraticForm) -> Array:
        """Steps that are larger than a normal distribution's may all have one sign."""
        pooled = self.pooled
        normal_step = constants.NORMAL_KURTOSIS * divided(pooled.variance, pooled.events)
        surplus = np.maximum(pooled.step - normal_step, 0)
        return total((form.diagonal() * self._stepwise) ** 3 * pooled.variance**2 * surplus)

    def log_pvalue(self) -> Array:
        matched = tails.chi2_log_pvalue(self._matched_statistic, self._matched_dof)
        return np.asarray(np.maximum(matched, self._least_log_pvalue()))

    def _least_log_pvalue(self) -> Array:
        """ln of 2/2ᴺ, the chance that all N events that differ do so in one way."""
        return np.asarray(np.minimum((1 - self._events) * np.log(2), 0))

    def diagnostics(self) -> list[Located]:
        samples = self.samples
        message = (
            f"{{name}} has fewer than {FEWEST} effective entries: too few to show its weights."
        )
        diagnostics = []
        for which, (w, v) in enumerate(zip(samples.sumw, samples.sumw2, strict=True)):
            few = has_too_few_entries(total(np.abs(w)), total(v))
            diagnostics.append(located("too-few-entries", message, few & (self.dof > 0), which))
        return [*diagnostics, self._single_precision(), self._too_alike()]
