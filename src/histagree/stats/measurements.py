"""Measurements: the variance that each bin is tested with, and the test with a covariance.

Independent values are estimates like any others. With a covariance the statistic is X² = dᵀPd,
where d is the first histogram less the second, and P inverts the covariance T of d in the
directions in which d can vary. `docs/measurements.md` derives it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from histagree.stats import tails
from histagree.stats.estimates import Estimates
from histagree.stats.least_squares import Precision, precision_of
from histagree.stats.outcome import ChiSquared, Located, located
from histagree.stats.samples import Array, Geometry, Samples
from histagree.stats.weights import event_weights

UNMET = (
    "The covariance is singular, as that of a normalised spectrum, but the two sides differ in a "
    "direction in which it allows no difference. Normalise the prediction as the measurement was."
)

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
    exact = (sumw2 == 0) & ((sumw != 0) | ~sumw2.any())
    least = sumw2 * ((sumw < 0) | (sumw**2 < 0.999 * sumw2)).any()
    return lambda mean: np.where(exact, 0, np.maximum(weight * mean, least))


def variance_of_proportions(entries: Array) -> VarianceAt:
    trials = np.where(entries > 0, entries, np.inf)
    return lambda mean: np.maximum(mean * (1 - mean), 0) / trials


def expected_variance(
    predicted: Array, shown: Array, at: VarianceAt, value: Array, variance: Array
) -> Array:
    """A prediction's variance if it agrees with a measured `value`, which has `variance`.

    It is that at the best common mean, as in Pearson's test. Where the prediction has `shown` a
    larger one, its tail is long, and a third of the difference matches the likelihood ratio.
    """
    mean = (predicted + value) / 2
    for _ in range(30):
        total = at(mean) + variance
        share = np.divide(total - variance, total, out=np.full(total.shape, 0.5), where=total > 0)
        mean = (mean + predicted + share * (value - predicted)) / 2
    expected = at(mean)
    found: Array = expected + np.maximum(shown - expected, 0) / 3
    return found


class Correlated(ChiSquared):
    """X² = dᵀPd, with T = C₁ + c²(C₂ + SᵀS + diag τ²) for the scale c, shifts S and tolerance τ.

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
        self._shifts = np.zeros((rows, 0, bins)) if samples.shifts is None else samples.shifts
        self._shifts = self._shifts * c[:, :, None]
        self._tolerance = c * (
            np.zeros(bins) if samples.per_bin_sigma is None else samples.per_bin_sigma
        )
        given, independent = self._statistical(samples.sumw[0] - c * samples.sumw[1])
        rest = self._shifts.transpose(0, 2, 1) @ self._shifts
        rest[:, np.arange(bins), np.arange(bins)] += independent + self._tolerance**2
        self.variance = np.einsum("ijj->ij", given + rest) * self._used
        self._found: list[Precision] = list(
            map(precision_of, self.difference, given, rest, self.variance > 0)
        )
        self.precision = np.array([one.root.T @ one.root for one in self._found])
        self.dof = np.array([one.rank for one in self._found]) - samples.ddof
        self.statistic = np.where(
            self._used.any(axis=1), np.nansum(self.contributions(), 1), np.nan
        )
        self.pvalue = tails.chi2_pvalue(self.statistic, self.dof)

    def _statistical(self, d: Array) -> tuple[Array, Array]:
        """The sum of the given matrices, and the variance that is independent between bins.

        The test of single bins says which can be tested, and widens errors that few entries show.
        """
        samples, squares = self.samples, (np.ones((len(d), 1)), self.scale[:, None] ** 2)
        alone = replace(samples, shifts=None, per_bin_sigma=None, covariance=None)
        z = Estimates(alone, calibrated=self._calibrated).residuals()
        variance = squares[0] * samples.sumw2[0] + squares[1] * samples.sumw2[1]
        self._used = np.isfinite(z) & ((z != 0) | np.isclose(d, 0, atol=1e-6 * np.sqrt(variance)))
        self.difference: Array = np.where(self._used, d, 0)
        widened = np.divide(d, z, out=np.zeros(d.shape), where=self._used & (z != 0)) ** 2
        independent = np.where(widened > (1 + 1e-6) * variance, widened - variance, 0)
        given = np.zeros((*d.shape, d.shape[1]))
        for matrix, own, square in zip(
            samples.covariance or (), samples.sumw2, squares, strict=True
        ):
            if matrix is None:
                independent += square * own
            else:
                given += square[:, :, None] * matrix
        return given, independent

    def residuals(self) -> Array:
        """Each bin's difference over its own error, as if it were the only one."""
        sigma = np.sqrt(np.where(self.variance > 0, self.variance, np.inf))
        return np.where(self._used, self.difference / sigma, np.nan)

    def contributions(self) -> Array:
        """The squares of the uncorrelated differences that are most like those of single bins."""
        pairs = zip(self._found, self.difference, strict=True)
        return np.where(self._used, [(one.root @ d) ** 2 for one, d in pairs], np.nan)

    def pulls(self) -> tuple[Array | None, Array | None]:
        solved = np.einsum("ijk,ik->ij", self.precision, self.difference)
        of_shifts = np.einsum("ikj,ij->ik", self._shifts, solved)
        return (
            None if self.samples.shifts is None else of_shifts,
            None if self.samples.per_bin_sigma is None else self._tolerance * solved,
        )

    def diagnostics(self) -> list[Located]:
        lost = np.array([one.rank for one in self._found]) < np.count_nonzero(self.variance, axis=1)
        unmet = np.array([one.unmet for one in self._found])
        singular = "The covariance is singular, so there are fewer degrees of freedom than bins."
        alone = replace(self.samples, covariance=None)
        return [
            *Estimates(alone, calibrated=self._calibrated).diagnostics(),
            located("singular-covariance", singular, lost & ~unmet, severity="note"),
            located("constraint-unmet", UNMET, unmet, severity="warning"),
        ]
