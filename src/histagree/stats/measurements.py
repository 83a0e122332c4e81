"""Measurements: the test with a covariance, and the variance that each bin is tested with.

Independent values are `estimates` like any others. With a covariance the statistic is X² = dᵀPd,
where d is the first histogram less the second, and the precision P inverts the covariance T of d in
the directions in which d can vary. `docs/methods/measurements.md` derives it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from histagree.stats import tails
from histagree.stats.estimates import Estimates
from histagree.stats.least_squares import precision_of
from histagree.stats.outcome import ChiSquared, Located, Pulls, located
from histagree.stats.samples import Array, Geometry, Mask, Samples
from histagree.stats.weights import event_weights


class Correlated(ChiSquared):
    """X² = dᵀPd, with T = C₁ + c²(C₂ + SᵀS + diag τ²).

    C₁ and C₂ are the covariances of the two histograms, c is the scale, S holds the shifts, and τ
    is the per-bin systematic.

    Attributes:
        difference: d, which is 0 in bins that are not tested.
        variance: The diagonal of T, likewise.
        precision: P, shaped ``(rows, bins, bins)``.
    """

    def __init__(self, samples: Samples, *, calibrated: bool) -> None:
        self.samples, self._calibrated = samples, calibrated
        rows, bins = samples.sumw[0].shape
        self.scale = np.ones(rows) if samples.scale is None else samples.scale[:, 0]
        c = self.scale[:, None]
        d = samples.sumw[0] - c * samples.sumw[1]
        self._used, widening = self._by_single_bins(d)
        self.difference: Array = np.where(self._used, d, 0)

        # T is the matrices that were `given`, which may hold constraints, and the `rest`.
        given, independent = np.zeros((rows, bins, bins)), widening
        sides = zip(samples.covariance or (), samples.sumw2, (np.ones_like(c), c**2), strict=True)
        for matrix, variance, factor in sides:
            if matrix is None:
                independent += factor * variance
            else:
                given += factor[:, :, None] * matrix
        shifts = np.zeros((rows, 0, bins)) if samples.shifts is None else samples.shifts
        self._shifts = shifts * c[:, :, None]
        self._tau = c * (np.zeros(bins) if samples.per_bin_sigma is None else samples.per_bin_sigma)
        rest = self._shifts.transpose(0, 2, 1) @ self._shifts
        rest[:, np.arange(bins), np.arange(bins)] += independent + self._tau**2

        self.variance = np.einsum("ijj->ij", given + rest) * self._used
        self._inverses = list(map(precision_of, self.difference, given, rest, self.variance > 0))
        self.precision = np.array([inverse.root.T @ inverse.root for inverse in self._inverses])
        self._rank = np.array([inverse.rank for inverse in self._inverses])
        self.dof = self._rank - samples.ddof
        statistic = np.nansum(self.contributions(), axis=1)
        self.statistic = np.where(self._used.any(axis=1), statistic, np.nan)
        self.pvalue = tails.chi2_pvalue(self.statistic, self.dof)

    def _by_single_bins(self, d: Array) -> tuple[Mask, Array]:
        """Which bins can be tested, and what few entries add to the variance of each.

        A bin that has the residual z when it is tested alone has, in effect, the variance d²/z².
        """
        samples = self.samples
        alone = replace(samples, shifts=None, per_bin_sigma=None, covariance=None)
        z = Estimates(alone, calibrated=self._calibrated).residuals()
        variance = samples.sumw2[0] + self.scale[:, None] ** 2 * samples.sumw2[1]
        used = np.isfinite(z) & ((z != 0) | np.isclose(d, 0, atol=1e-6 * np.sqrt(variance)))
        effective = np.divide(d, z, out=np.zeros(d.shape), where=used & (z != 0)) ** 2
        return used, np.where(effective > (1 + 1e-6) * variance, effective - variance, 0)

    def residuals(self) -> Array:
        """Each bin's difference over its own error, as if it were the only one."""
        sigma = np.sqrt(np.where(self.variance > 0, self.variance, np.inf))
        return np.where(self._used, self.difference / sigma, np.nan)

    def contributions(self) -> Array:
        """The squares of the uncorrelated differences that are most like those of single bins."""
        rows = zip(self._inverses, self.difference, strict=True)
        return np.where(self._used, [(inverse.root @ d) ** 2 for inverse, d in rows], np.nan)

    def pulls(self) -> Pulls:
        solved = np.einsum("ijk,ik->ij", self.precision, self.difference)  # Pd
        of_shifts = np.einsum("ikj,ij->ik", self._shifts, solved)
        return (
            None if self.samples.shifts is None else of_shifts,
            None if self.samples.per_bin_sigma is None else self._tau * solved,
        )

    def diagnostics(self) -> list[Located]:
        is_singular = self._rank < np.count_nonzero(self.variance, axis=1)
        is_unmet = np.array([inverse.unmet for inverse in self._inverses])
        singular = "The covariance is singular, so there are fewer degrees of freedom than bins."
        unmet = (
            "The covariance is singular, as that of a normalised spectrum, but the two sides "
            "differ in a direction in which it allows no difference. Normalise the prediction as "
            "the measurement was."
        )
        alone = Estimates(replace(self.samples, covariance=None), calibrated=self._calibrated)
        return [
            *alone.diagnostics(),
            located("singular-covariance", singular, is_singular & ~is_unmet, severity="note"),
            located("constraint-unmet", unmet, is_unmet, severity="warning"),
        ]


# The variance of each bin, before the test. Arrays hold one comparison.

VarianceAt = Callable[[Array], Array]
"""The variance that each bin of a prediction would have, if it expected the given values."""


def facing_variance(below: Array, above: Array, excess: Array) -> Array:
    """The square of the error on the side of the other value, which is lower by `excess`."""
    tied = (below**2 + above**2) / 2
    return np.where(excess > 0, below**2, np.where(excess < 0, above**2, tied))


def variance_of_events(sumw: Array, sumw2: Array, unit: Array, geometry: Geometry) -> VarianceAt:
    """It is the expectation times the weight of a typical event. Each bin was multiplied by `unit`.

    Where weights cancel, as after a subtraction, a variance doesn't fall with its content.
    """
    with np.errstate(all="ignore"):
        weight = event_weights((sumw / unit)[None], (sumw2 / unit**2)[None], geometry)[0] * unit
    is_exact = (sumw2 == 0) & ((sumw != 0) | ~sumw2.any())
    cancels = ((sumw < 0) | (sumw**2 < 0.999 * sumw2)).any()
    least = sumw2 * cancels
    return lambda mean: np.where(is_exact, 0, np.maximum(weight * mean, least))


def variance_of_proportions(entries: Array) -> VarianceAt:
    """It is the binomial p(1 − p)/n."""
    trials = np.where(entries > 0, entries, np.inf)
    return lambda mean: np.maximum(mean * (1 - mean), 0) / trials


def expected_variance(
    predicted: Array, shown: Array, at: VarianceAt, value: Array, variance: Array
) -> Array:
    """A prediction's variance if it agrees with a measured `value`, which has `variance`.

    It is that at the best common mean, as in Pearson's test. That mean is weighted by the variance
    itself, so it is found by iteration, in half steps. Where the prediction has `shown` a larger
    variance, its tail is long, and a third of the difference matches the likelihood ratio.
    """
    mean = (predicted + value) / 2
    for _ in range(30):
        both = at(mean) + variance
        share = np.divide(both - variance, both, out=np.full(both.shape, 0.5), where=both > 0)
        mean = (mean + predicted + share * (value - predicted)) / 2
    expected = at(mean)
    widened: Array = expected + np.maximum(shown - expected, 0) / 3
    return widened
