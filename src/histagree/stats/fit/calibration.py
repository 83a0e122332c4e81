"""The distribution of q without toys: three cumulants, among the data that give the same fit.

With θ at its fitted value, q is a sum of independent deviances d, one for each bin and each
auxiliary measurement. Each has a standardised score r. The fit holds a projection H of these
scores at zero, and h is a diagonal element of H. Write d = E d + β·r + g, where g is uncorrelated
with r, and let b = (1 − H)·β. Then

    κ₁ = Σ (1 − h)·(E d + h·(E d − c)),   c = ½ Cov(g, r²),
    κ₂ = Σ (1 − h)·Var g + Σ b²,
    κ₃ = Σ (1 − h)·E (g + b·r)³.

κ₁ is right to first order in h, and each sum loses a bin that the fit matches exactly (h = 1).
With many events d = r², which gives a chi-square with Σ (1 − h) degrees of freedom.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.fit.likelihood import Likelihood
from histagree.stats.fit.minimum import Minimum
from histagree.stats.fit.outcomes import outcomes
from histagree.stats.fit.regions import inverse_root, others
from histagree.stats.samples import Array, Mask
from histagree.stats.tails import matched


class Calibration:
    """The null distribution of a fit's statistic.

    Attributes:
        cumulants: A row for κ₁, κ₂ and κ₃; a column for q, and then one for each region's part.
        leverage: h, for each bin.
    """

    def __init__(self, likelihood: Likelihood, minimum: Minimum) -> None:
        shared, regions = likelihood.shared, likelihood.layout.regions
        moving = ~shared.fixed & ~minimum.on_bound
        self._chance, deviance, score, jacobian = outcomes(likelihood, minimum.point)
        score = score - self._mean(score)[:, None]
        spread = np.sqrt(self._mean(score**2))
        self._r = r = score / np.maximum(spread, 1e-150)[:, None]
        self._expected = self._mean(deviance)
        self._beta = self._mean(deviance * r)
        self._g = deviance - self._expected[:, None] - self._beta[:, None] * r
        self._c, self._variance = self._mean(self._g * r * r) / 2, self._mean(self._g**2)
        self._rows = jacobian[:, moving] * spread[:, None]
        self._prior = shared.information(minimum.point.theta)[moving]
        # The measurement of a parameter that is held by its bound adds a whole deviance.
        self._held = np.count_nonzero(minimum.on_bound & shared.normal)

        whole, self.leverage = self._cumulants(np.ones(len(spread), bool))
        columns = [whole]
        for region in regions:
            rest = others(region, len(spread))
            columns.append(whole - self._cumulants(rest)[0] if rest.any() else whole)
        self.cumulants: Array = np.transpose(columns)

    def _mean(self, values: Array) -> Array:
        mean: Array = np.einsum("ij,ij->i", self._chance, values)
        return mean

    def _cumulants(self, used: Mask) -> tuple[Array, Array]:
        """Those of the statistic of some of the bins, and h."""
        rows, beta, prior = self._rows * used[:, None], self._beta * used, self._prior
        root = inverse_root(rows, prior)
        of_bins, of_measurements = rows @ root, (np.sqrt(prior)[:, None] * root)[prior > 0]
        h = np.minimum((of_bins**2).sum(axis=1), 1)
        fitted = beta @ of_bins
        b, left = beta - of_bins @ fitted, (1 - h) * used
        of_counts = [
            left @ (self._expected + h * (self._expected - self._c)),
            left @ self._variance + b @ b,
            left @ self._mean((self._g + b[:, None] * self._r) ** 3),
        ]
        # A measurement is taken to be normal: E d = c = 1, g = r² − 1 and β = 0.
        b, left = of_measurements @ fitted, 1 - (of_measurements**2).sum(axis=1)
        dof = left.sum() + self._held
        return np.add(of_counts, [dof, 2 * dof + b @ b, 8 * dof + 6 * left @ b**2]), h

    def as_chi2(self, statistics: Array) -> tuple[Array, Array]:
        """The values and degrees of freedom of chi-squares with the tails of q and of its parts."""
        mean, k2, k3 = self.cumulants
        # However few the events, the chance of a deviance q falls no faster than exp(−q/2).
        return matched(statistics - mean, k2, np.maximum(k3, 4 * k2))
