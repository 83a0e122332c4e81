"""The test of histograms in which one event has several entries, such as one for each jet.

Entries of one event are not independent, but events are. If an event adds the vector x to a
histogram, the covariance of the bins is Σ x xᵀ. `docs/methods/events.md` derives the test, and
equations are cited by its numbers.

    c       the scale, given or fitted
    d       w₁ − c w₂, the difference of the contents
    C       the covariance of d as the events show it
    C₀      the same as the null hypothesis expects it
    t₁, t₂  the weight of a typical event in each histogram, on the scale of the first

Vectors are shaped ``(rows, bins)``, and matrices ``(rows, bins, bins)``.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from histagree.stats import tails
from histagree.stats.blockwise import dot, total
from histagree.stats.calibrated import FEWEST, has_too_few_entries
from histagree.stats.deviance import psi
from histagree.stats.null import Null
from histagree.stats.outcome import Located, Outcome, Pulls, degrees_of_freedom, located
from histagree.stats.samples import Array, Samples, divided
from histagree.stats.shared import matrices
from histagree.stats.shared.constants import DOUBLE_ROUNDING

RIDGE = 0.1
"""A guard. The part of its diagonal that is added to C₀, which may be singular, to fit shifts.

The fit is carried through the covariance exactly, so this bears on power alone.
"""


class NullCovariance(NamedTuple):
    """What the events of two histograms say about d.

    Attributes:
        observed: C.
        expected: C₀.
        shares: Each histogram's part of the diagonal of C₀, shaped ``(2, rows, bins)``.
        shown: Each histogram's part of the diagonal of C, likewise.
        events: n, the effective number of events that make up each bin's variance.
        paired: The part of a bin's squared variance that is from pairs of different events.
        step: t₁ + t₂, by which d changes if an event goes from one histogram to the other.
    """

    observed: Array
    expected: Array
    shares: Array
    shown: Array
    events: Array
    paired: Array
    step: Array


def _null_of_events(samples: Samples, c: Array) -> Null:
    """The calibrated test's null hypothesis, for histograms that count an event once in a bin."""
    assert samples.event_sums is not None
    sumw, sumw2 = zip(*samples.event_sums, strict=True)
    letters = "".join("U" if np.array_equal(w, v) else "W" for w, v in samples.event_sums)
    return Null(Samples(sumw, sumw2, letters, samples.geometry, scale=c))


def null_covariance(samples: Samples, c: Array) -> NullCovariance:
    """C and C₀ at the scale c, shaped ``(rows, 1)``."""
    of_events = _of_independent_events if samples.cross is None else _of_matched_events
    return of_events(samples, c)


def _of_independent_events(samples: Samples, c: Array) -> NullCovariance:
    """Equations (2) and (3): any event of either histogram might have fallen to the other.

    A small sample mostly lacks the rare events with many entries in a bin, and would claim too
    small an error. So the events of both histograms give the covariance of each.
    """
    assert samples.covariance is not None
    first, second = (matrix for matrix in samples.covariance if matrix is not None)
    second = second * (c * c)[:, :, None]
    null = _null_of_events(samples, c)
    t1, t2 = null.weights[0], c * null.weights[1]
    root = np.sqrt(t2 / t1)
    pooled = matrices.scaled(first, root, root) + matrices.scaled(second, 1 / root, 1 / root)

    # Σw² is noisy where weights are wide. The calibrated test knows by how much it is off.
    v1, v2 = null.samples.sumw2
    variance = np.maximum(null.variance, null.events.n * null.events.unit**2)
    correction = np.sqrt(divided(variance, v1 * t2 / t1 + c * c * v2 * t1 / t2))
    correction[correction == 0] = 1  # Weights may cancel over the events, and not over the entries.

    w1, w2 = samples.sumw[0], c * samples.sumw[1]
    events = divided((w1 / t1 + w2 / t2) ** 2 * t1 * t2, matrices.diagonal(pooled))
    events = np.maximum(events, 1)
    # Where weights cancel, n is far below the number of events.
    signed = null.models[0].signed | null.models[1].signed
    return NullCovariance(
        observed=first + second,
        expected=matrices.scaled(pooled, correction, correction),
        shares=np.array([t1, t2]) / (t1 + t2),
        shown=np.array([matrices.diagonal(first), matrices.diagonal(second)]),
        events=events,
        paired=np.where(signed, 1, 1 - 1 / events),
        step=t1 + t2,
    )


def _of_matched_events(samples: Samples, c: Array) -> NullCovariance:
    """Equations (7) and (8): the histograms share events, and `Samples.cross` is Σ x₁x₂ᵀ.

    Entries that move cancel in a row's sum of C, which leaves what was lost, gained or reweighted.
    A bin may have had less of that by chance, so it is given no less than the mean rate.
    """
    assert samples.cross is not None
    independent = _of_independent_events(samples, c)
    shared = samples.cross + matrices.transposed(samples.cross)
    observed = independent.observed - shared * c[:, :, None]

    sums, whole = matrices.row_sums(observed), matrices.row_sums(independent.expected)
    mean_rate = divided(total(sums), total(whole))[:, None]
    shortfall = np.sqrt(np.maximum(mean_rate - np.maximum(divided(sums, whole), 0), 0))
    expected = observed + matrices.scaled(independent.expected, shortfall, shortfall)

    # Sums don't show which events raise d and which lower it, so each histogram gets half.
    variance = np.maximum(matrices.diagonal(expected), 0)
    null = _null_of_events(samples, c)
    t1, t2 = null.weights[0], c * null.weights[1]
    v1, v2 = null.samples.sumw2
    step = np.sqrt(divided(total(v1 + c * c * v2), total(v1 / t1**2 + v2 * (c / t2) ** 2)))
    step = np.broadcast_to(np.where(step > 0, step, 1)[:, None], variance.shape)
    return NullCovariance(
        observed=observed,
        expected=expected,
        shares=np.full((2, *variance.shape), 0.5),
        shown=np.array([variance / 2] * 2),
        events=np.maximum(variance / step**2, 1),
        paired=np.ones(variance.shape),
        step=2 * step,
    )


def _transformed(operator: Array, covariance: Array) -> Array:
    """The covariance of L d, for the operator L."""
    return np.asarray(operator @ covariance @ matrices.transposed(operator))


class Clustered(Outcome):
    """Pearson's X², with the true variance of each bin and a p-value that allows for correlations.

    No covariance is inverted, since few events leave it noisy or singular.

    Attributes:
        null: What the events say about d, with any per-bin systematic.
        used: The bins that hold an entry.
        expectation: m, the first histogram's.
        residual: What is left of d once a free scale and any systematics are fitted.
        covariance: That of `residual`.
        variance_ratios: For each histogram, the variance that it shows over that expected of it.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        w1, w2 = samples.sumw
        self.used = (samples.sumw2[0] > 0) | (samples.sumw2[1] > 0)
        self.dof, testable = degrees_of_freedom(samples, self.used)
        c = samples.scale
        if c is None:
            c = np.divide(total(w1), total(w2), out=np.ones(len(w1)), where=testable)[:, None]
        self.scale = c[:, 0]
        self._difference = w1 - c * w2
        self._rounding = DOUBLE_ROUNDING * (samples.sumw2[0] + c * c * samples.sumw2[1])
        with np.errstate(all="ignore"):
            self.null = null = self._with_per_bin_systematic(null_covariance(samples, c))
            self.expectation = null.shares[1] * w1 + null.shares[0] * c * w2
            expected = null.shares * matrices.diagonal(null.expected)
            self.variance_ratios = np.where(expected > 0, null.shown / expected, 1)
            self._fit()
            self.dof = np.where(self._weight.any(axis=1), self.dof, 0)
            self._x, self._nu = self._matched_chi2()
        statistic = total(self._weight * self.residual**2) + total(self._pulls**2)
        self.statistic = np.where(testable, statistic, np.nan)
        self._x = np.where(testable, np.where(self.dof > 0, self._x, 0), np.nan)

    def _with_per_bin_systematic(self, null: NullCovariance) -> NullCovariance:
        sigma = self.samples.per_bin_sigma
        if sigma is None:
            return null
        variance = (self.scale[:, None] * sigma * self.used) ** 2
        return null._replace(
            observed=matrices.plus_diagonal(null.observed, variance),
            expected=matrices.plus_diagonal(null.expected, variance),
            shown=null.shown + null.shares * variance,
        )

    def _fit(self) -> None:
        """Equation (4). The fit is linear in d, so both covariances are carried through it."""
        null, (rows, bins) = self.null, self.used.shape
        projection = np.broadcast_to(np.eye(bins), (rows, bins, bins))
        leverage = np.zeros((rows, bins))
        if self.samples.scale is None:
            u = self.used / null.step
            direction = divided(self.expectation, dot(u, self.expectation)[:, None])
            projection = projection - direction[:, :, None] * u[:, None, :]
            leverage = np.clip(direction * u, 0, 1)
        expected = _transformed(projection, null.expected)
        observed = _transformed(projection, null.observed)
        self._before_shifts = d = matrices.times(projection, self._difference)
        variance = matrices.diagonal(expected)
        varies = self.used & (variance > self._rounding)
        self._weight = divided(1 - leverage, variance) * varies

        if self.samples.shifts is not None:
            shifts = self.samples.shifts * (self.scale[:, None] * self.used)[:, None, :]
            shifts = shifts @ matrices.transposed(projection)
            of_shifts = matrices.transposed(shifts) @ shifts
            expected, observed = expected + of_shifts, observed + of_shifts
            variance = matrices.diagonal(expected)
            ridge = RIDGE * matrices.diagonal(null.expected) + DOUBLE_ROUNDING * variance
            to_pulls = shifts @ matrices.inverse(matrices.plus_diagonal(expected, ridge))
            to_residual = np.eye(bins) - matrices.transposed(shifts) @ to_pulls
            fit = np.concatenate([to_residual, to_pulls], axis=1)  # Each pull is one more term.
            d = matrices.times(fit, d)
            expected, observed = _transformed(fit, expected), _transformed(fit, observed)

        self._variance_before_shifts = np.where(variance > self._rounding, variance, 0)
        self.residual, self._pulls = d[:, :bins], d[:, bins:]
        self.covariance = expected[:, :bins, :bins]
        self._terms = d, expected, matrices.diagonal(observed)

    def _matched_chi2(self) -> tuple[Array, Array]:
        """Equations (5) and (6): the chi-square value with the p-value of T, and its degrees."""
        d, covariance, shown = self._terms
        null = self.null

        def with_pulls(of_bins: Array, of_pull: float) -> Array:
            return np.hstack([of_bins, np.full(self._pulls.shape, of_pull)])

        # The squared skewness of a bin's d.
        skew = (null.shares[0] - null.shares[1]) ** 2 / null.shares.prod(axis=0) / null.events
        g = with_pulls(self._weight / (1 + skew), 1)
        mean_psi = np.sum(null.shares * psi(np.maximum(self.variance_ratios, 1e-300)), axis=0)
        score = total(g * np.minimum(d * d - shown, d * d * with_pulls(mean_psi, 1)))

        root = np.sqrt(g * with_pulls(np.sqrt(null.paired), 1))
        a = matrices.scaled(covariance, root, root)
        squared = a @ a
        k2 = 2 * total(matrices.diagonal(squared))
        k3 = dot(np.einsum("ijk,ijk->ij", squared, a), 8 + 4 * with_pulls(skew, 0))

        ddof = self.samples.ddof
        kept = divided(np.asarray(self.dof, float), np.asarray(self.dof + ddof, float))
        per_dof = divided(total(matrices.diagonal(a)), np.asarray(self.dof + ddof, float))
        x, nu = tails.matched(score + ddof * per_dof, k2 * kept, k3 * kept)
        return np.where(k2 > 1e-9, x, 0), nu

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return tails.chi2_pvalue(self._x, self._nu)

    def log_pvalue(self) -> Array:
        return tails.chi2_log_pvalue(self._x, self._nu)

    def residuals(self) -> Array:
        standardised = divided(self._before_shifts, np.sqrt(self._variance_before_shifts))
        return np.where(self.used, standardised, np.nan)

    def contributions(self) -> Array:
        """The pulls' part is shared among the bins as the rest is."""
        terms = self._weight * self.residual**2
        terms = terms * divided(np.nan_to_num(self.statistic), total(terms))[:, None]
        return np.where(self.used, terms, np.nan)

    def pulls(self) -> Pulls:
        sigma, by_bin = self.samples.per_bin_sigma, None
        if sigma is not None:
            moved = self.scale[:, None] * sigma * self.residual
            by_bin = divided(moved, matrices.diagonal(self.null.expected))
        return None if self.samples.shifts is None else self._pulls, by_bin

    def diagnostics(self) -> list[Located]:
        assert self.samples.covariance is not None
        message = f"{{name}} has fewer than {FEWEST} effective events: too few to show its errors."
        diagnostics = []
        for which, covariance in enumerate(self.samples.covariance):
            assert covariance is not None
            size = total(np.abs(self.samples.sumw[which]))
            few = has_too_few_entries(size, total(matrices.row_sums(covariance)))
            diagnostics.append(located("too-few-entries", message, few & (self.dof > 0), which))
        return diagnostics
