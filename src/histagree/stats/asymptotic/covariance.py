"""The paper's test of two histograms, with the covariance of systematics added to its variances."""

from __future__ import annotations

import numpy as np

from histagree.stats import nuisances, tails
from histagree.stats.asymptotic.pair import AsymptoticPair
from histagree.stats.blockwise import dot, total
from histagree.stats.outcome import ChiSquared, Located, degrees_of_freedom
from histagree.stats.samples import Array, Samples


class AsymptoticSystematic(ChiSquared):
    """X² = dᵀ(diag V + SᵀS)⁻¹d, where S holds the shifts on the scale of the first histogram.

    A free scale makes the differences sum to zero, so it takes from every shift its change of
    the total. That ties the bins of a tolerance together, by a correction of rank two.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.plain = samples, AsymptoticPair(samples)
        self.scale = self.plain.scale
        c, (rows, bins) = self.plain.c, samples.sumw[0].shape
        with np.errstate(all="ignore"):
            (d, variance), self.used = self.plain.term(), self.plain.used()
            given = np.zeros((rows, 0, bins)) if samples.shifts is None else samples.shifts
            shifts = given * (c * self.used)[:, None, :]
            self.tolerance = c * self.used * (0 if samples.tolerance is None else samples.tolerance)
            self.count, self.share = given.shape[1], np.zeros((rows, bins))
            signs = np.ones(self.count)
            if self.plain.fitted:
                self.share = samples.sumw[1] / samples.summarised()[1].total
                shifts = nuisances.shapes_only(shifts, samples.sumw[1], np.ones((rows, bins)))
                if samples.tolerance is not None:
                    shifts = np.concatenate([shifts, self._ties()], axis=1)
                    signs = np.append(signs, [1, -1])
            self.added = np.einsum("ikj,ikj,k->ij", shifts, shifts, signs) + self.tolerance**2
            # Without any variance, the ties would leave the covariance singular.
            variance = np.maximum(variance, 1e-9 * self.tolerance**2) + self.tolerance**2
            self.fit = nuisances.ShiftFit(d, variance, shifts, signs)
            self.statistic = np.nansum(self.contributions(), axis=1)
            self.dof, testable = degrees_of_freedom(samples, self.used)
            self.statistic[~testable] = np.nan
            self.pvalue = tails.chi2_pvalue(self.statistic, self.dof)

    def _ties(self) -> Array:
        """The correction of rank two: shifts a and b, which add aaᵀ − bbᵀ to the covariance."""
        variance = self.tolerance**2
        spread = np.sqrt(total(variance))[:, None]
        second = np.nan_to_num(variance / spread)
        return np.stack([spread * self.share - second, second], axis=1)

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            found = self.fit.contributions()
            impossible = np.isinf(self.fit.variance) & (self.fit.d != 0)
        return np.where(self.used, np.where(impossible, np.inf, found), np.nan)

    def residuals(self) -> Array:
        """The paper's, with the systematics added to the variance that each of them implies."""
        plain, d = self.plain.residuals(), self.fit.d
        with np.errstate(all="ignore"):
            found = d / np.sqrt((d / plain) ** 2 + np.maximum(self.added, 0))
        return np.where(self.used & (d == 0), 0, found)

    def pulls(self) -> tuple[Array | None, Array | None]:
        solved = (self.fit.d - self.fit.shift) / self.fit.variance
        by_bin = self.tolerance * (solved - dot(self.share, solved)[:, None])
        return (
            None if self.samples.shifts is None else self.fit.pulls[:, : self.count],
            None if self.samples.tolerance is None else by_bin,
        )

    def diagnostics(self) -> list[Located]:
        return self.plain.diagnostics()
