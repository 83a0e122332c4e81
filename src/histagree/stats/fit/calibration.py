"""The distribution of q without toys: three cumulants, among the data that give the same fit.

With θ at its fitted value, q is a sum of independent deviances d, one for each bin and each
auxiliary measurement. Each has a standardised score r. The fit holds a projection H of these
scores at zero, and h is a diagonal element of H. Write d = E d + β·r + g, where g is uncorrelated
with r, and let b = (1 − H)·β. Then

    κ₁ = Σ (1 − h)·(E d + h·(E d − c)),   c = ½ Cov(g, r²),
    κ₂ = Σ (1 − h)·Var g + Σ b²,
    κ₃ = Σ (1 − h)·E (g + b·r)³.

κ₁ is right to first order in h, and each sum loses a bin that the fit matches exactly (h = 1).
Scores whose mean is not 0, as where errors grow with the prediction, are held off centre, at
−H·E r, which adds to κ₁. With many events d = r², which gives a chi-square with
Σ (1 − h) degrees of freedom. Last, q is scaled for the `curvature` of the prediction.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats.fit import lumps
from histagree.stats.fit.curvature import Curvature
from histagree.stats.fit.likelihood import Likelihood
from histagree.stats.fit.minimum import Minimum
from histagree.stats.fit.outcomes import outcomes
from histagree.stats.fit.regions import inverse_root, others
from histagree.stats.samples import Array, Mask
from histagree.stats.tails import chi2_log_pvalue, matched


class HatMatrix(NamedTuple):
    """H = A·Aᵀ for a fit of the `used` bins, where A has these rows. θ̂ has covariance R·Rᵀ."""

    used: Mask
    bins: Array
    measurements: Array
    root: Array


class Calibration:
    """The null distribution of a fit's statistic q, and of each region's part of it.

    Attributes:
        cumulants: A row for κ₁, κ₂ and κ₃; a column for q, and then one for each region.
        leverage: h, for each bin.
    """

    def __init__(self, likelihood: Likelihood, minimum: Minimum) -> None:
        shared, point = likelihood.shared, minimum.point
        moving = ~shared.fixed & ~minimum.on_bound
        self._chance, d, score, jacobian = outcomes(likelihood, point)
        spread = np.sqrt(self._mean((score - self._mean(score)[:, None]) ** 2))
        r = score / np.maximum(spread, 1e-150)[:, None]
        self._mean_r, self._mean_d = self._mean(r), self._mean(d)
        self._r = r - self._mean_r[:, None]
        self._beta = self._mean(d * self._r)
        self._g = d - self._mean_d[:, None] - self._beta[:, None] * self._r
        self._c, self._variance_g = self._mean(self._g * self._r**2) / 2, self._mean(self._g**2)
        self._roots, self._events = np.sign(score) * np.sqrt(np.abs(d)), point.prediction.base
        self._rows = jacobian[:, moving] * spread[:, None]
        self._prior = shared.information(point.theta)[moving]
        # The measurement of a parameter that is held by its bound adds a whole deviance.
        self._held = np.count_nonzero(minimum.on_bound & shared.normal)

        live = self._mean_d > 1e-5
        whole = self._projection(live)
        self.leverage = _diagonal(whole.bins)
        root = whole.root[shared.normal[moving]]
        self._curvature = Curvature(
            likelihood, point, moving & shared.normal, root @ root.T, spread
        )
        sums = [total := self._sums(whole)]
        self._bins = [np.flatnonzero(live)]
        for rest in (others(region, len(live)) for region in likelihood.layout.regions):
            sums.append(total - self._sums(self._projection(live & rest)) if rest.any() else total)
            self._bins.append(np.flatnonzero(live & ~rest))
        k1, k2, k3, self._dof, excess = np.transpose(sums)
        self._bartlett = np.clip(1 + excess / np.maximum(k1, 1e-3), 0.5, None)
        self.cumulants: Array = np.array([k1, k2, k3]) * self._bartlett ** np.c_[1:4]

    def _mean(self, values: Array) -> Array:
        mean: Array = np.einsum("ij,ij->i", self._chance, values)
        return mean

    def _projection(self, used: Mask) -> HatMatrix:
        rows, prior = self._rows * used[:, None], self._prior
        root = inverse_root(rows.T @ rows + np.diag(prior))
        return HatMatrix(used, rows @ root, (np.sqrt(prior)[:, None] * root)[prior > 0], root)

    def _sums(self, fit: HatMatrix) -> Array:
        """κ₁, κ₂, κ₃, Σ (1 − h), and what curvature adds to κ₁."""
        h, beta = _diagonal(fit.bins), self._beta * fit.used
        along_beta, off_centre = beta @ fit.bins, -self._mean_r @ fit.bins
        left, b, shift = (1 - h) * fit.used, beta - fit.bins @ along_beta, fit.bins @ off_centre
        k1 = (
            left @ (self._mean_d + h * (self._mean_d - self._c)) + beta @ shift + self._c @ shift**2
        )
        k2 = left @ self._variance_g + b @ b
        k3 = left @ self._mean((self._g + b[:, None] * self._r) ** 3)
        of_bins = [k1, k2, k3, left.sum(), self._curvature.excess(fit.used, fit.bins)]

        # A measurement is taken to be normal: E d = c = 1, g = r² − 1 and β = 0.
        left = 1 - _diagonal(fit.measurements)
        b, shift = fit.measurements @ along_beta, fit.measurements @ off_centre
        dof = left.sum() + self._held
        of_measurements = [dof + shift @ shift, 2 * dof + b @ b, 8 * dof + 6 * left @ b**2, dof, 0]
        sums: Array = np.array(of_bins) + np.array(of_measurements)
        return sums

    def log_pvalues(self, statistics: Array) -> Array:
        """The tail of a chi-square with these cumulants, or else that of a few lumpy bins."""
        mean, k2, k3 = self.cumulants
        logarithms = chi2_log_pvalue(*matched(statistics - mean, k2, k3))
        for column, bins in enumerate(self._bins):
            if not 0.5 < self._dof[column] < lumps.MOST_BINS + 0.5:
                continue
            # The bins that the fit follows most closely are those that free parameters use up.
            dof = round(self._dof[column])
            chosen = bins[np.argsort(self.leverage[bins])[:dof]]
            if len(few := chosen[self._events[chosen] < lumps.FEW_EVENTS]):
                arrays = self._chance[few], self._roots[few], self.leverage[few]
                pvalue = lumps.lumpy_pvalue(statistics[column], *arrays, dof)
                if pvalue > 1e-6:  # Beyond that, the outcomes that count were not listed.
                    logarithms[column] = np.log(pvalue)
        return logarithms


def _diagonal(rows: Array) -> Array:
    diagonal: Array = np.minimum((rows**2).sum(axis=1), 1)
    return diagonal
