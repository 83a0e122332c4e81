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
Σ (1 − h) degrees of freedom.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.fit import lumps
from histagree.stats.fit.likelihood import Likelihood
from histagree.stats.fit.minimum import Minimum
from histagree.stats.fit.outcomes import outcomes
from histagree.stats.fit.regions import inverse_root, others
from histagree.stats.samples import Array, Mask
from histagree.stats.tails import chi2_log_pvalue, matched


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
        self._expected_events = minimum.point.prediction.base
        self._roots = np.sign(score) * np.sqrt(np.maximum(deviance, 0))
        bias = self._mean(score)
        score = score - bias[:, None]
        spread = np.sqrt(self._mean(score**2))
        self._bias = bias / np.maximum(spread, 1e-150)
        self._r = r = score / np.maximum(spread, 1e-150)[:, None]
        self._expected = self._mean(deviance)
        self._beta = self._mean(deviance * r)
        self._g = deviance - self._expected[:, None] - self._beta[:, None] * r
        self._c, self._variance = self._mean(self._g * r * r) / 2, self._mean(self._g**2)
        self._rows = jacobian[:, moving] * spread[:, None]
        self._prior = shared.information(minimum.point.theta)[moving]
        # The measurement of a parameter that is held by its bound adds a whole deviance.
        self._held = np.count_nonzero(minimum.on_bound & shared.normal)

        live = self._expected > 1e-5
        whole, self.leverage = self._cumulants(live)
        parts = [others(region, len(live)) for region in regions]
        columns = [
            whole - self._cumulants(live & rest)[0] if rest.any() else whole for rest in parts
        ]
        found = np.transpose([whole, *columns])
        self.cumulants: Array = found[:3]
        self._dof: list[int] = np.rint(found[3]).astype(int).tolist()
        self._columns = [np.flatnonzero(live), *(np.flatnonzero(live & ~rest) for rest in parts)]

    def _mean(self, values: Array) -> Array:
        mean: Array = np.einsum("ij,ij->i", self._chance, values)
        return mean

    def _cumulants(self, used: Mask) -> tuple[Array, Array]:
        """Those of the statistic of some of the bins, and then Σ (1 − h); and each bin's h."""
        rows, beta, prior = self._rows * used[:, None], self._beta * used, self._prior
        root = inverse_root(rows.T @ rows + np.diag(prior))
        of_bins, of_measurements = rows @ root, (np.sqrt(prior)[:, None] * root)[prior > 0]
        h = np.minimum((of_bins**2).sum(axis=1), 1)
        fitted = beta @ of_bins
        b, left = beta - of_bins @ fitted, (1 - h) * used
        offset = -self._bias @ of_bins
        shift, pulled = of_bins @ offset, of_measurements @ offset
        of_counts = [
            left @ (self._expected + h * (self._expected - self._c))
            + beta @ shift
            + self._c @ shift**2
            + pulled @ pulled,
            left @ self._variance + b @ b,
            left @ self._mean((self._g + b[:, None] * self._r) ** 3),
            left.sum(),
        ]
        # A measurement is taken to be normal: E d = c = 1, g = r² − 1 and β = 0.
        b, left = of_measurements @ fitted, 1 - (of_measurements**2).sum(axis=1)
        dof = left.sum() + self._held
        return np.add(of_counts, [dof, 2 * dof + b @ b, 8 * dof + 6 * left @ b**2, dof]), h

    def log_pvalues(self, statistics: Array) -> Array:
        """For q and its parts: the tail of a chi-square with these cumulants, or else of lumps."""
        mean, k2, k3 = self.cumulants
        logarithms = chi2_log_pvalue(*matched(statistics - mean, k2, k3))
        for column, (bins, dof) in enumerate(zip(self._columns, self._dof, strict=True)):
            if not 1 <= dof <= lumps.MOST_BINS:
                continue
            # The bins that the fit follows most closely are those that free parameters use up.
            chosen = bins[np.argsort(self.leverage[bins])[:dof]]
            if len(few := chosen[self._expected_events[chosen] < lumps.FEW_EVENTS]):
                arrays = self._chance[few], self._roots[few], self.leverage[few]
                pvalue = lumps.lumpy_pvalue(statistics[column], *arrays, dof)
                if pvalue > 1e-6:  # Beyond that, the outcomes that count were not listed.
                    logarithms[column] = np.log(pvalue)
        return logarithms
