"""The paper's test, extended to more than two histograms."""

from __future__ import annotations

import numpy as np

from histagree.stats import empty_bins, tails
from histagree.stats.asymptotic import conditions, paper
from histagree.stats.outcome import ChiSquared, Located, degrees_of_freedom
from histagree.stats.samples import EXACT, Array, Samples, filled
from histagree.stats.stacks import given_scales, scatter, weighted_mean


class AsymptoticSeveral(ChiSquared):
    """The paper's likelihood for any number of histograms: Poisson counts and normal weights.

    All the counts together, against all the weighted histograms together, give the expectations
    by the paper's formula for a pair.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.used = samples, filled(*samples.sumw)
        self.counts = np.array([letter == "U" for letter in samples.weighting])
        self.dof, testable = degrees_of_freedom(samples, self.used)
        w = np.array(samples.sumw)
        totals = w.sum(axis=2, keepdims=True)
        self.holes = empty_bins.holes(samples)
        with np.errstate(all="ignore"):
            self.c = c = totals[0] / totals if samples.scale is None else given_scales(samples)
            v = np.array(empty_bins.variances(samples, self.holes))
            self.y = c * w
            floor = EXACT * np.abs(self.y).max(axis=0) ** 2
            self.u = np.maximum(c * c * v, floor)
            if self.counts.any():
                self.u[self.counts] = np.maximum(c[self.counts] * self._expected(w), floor)
        self.scale = c[1:, :, 0].T
        self.statistic = np.where(testable, np.nansum(self.contributions(), axis=1), np.nan)
        self.pvalue = tails.chi2_pvalue(self.statistic, self.dof)

    def _expected(self, w: Array) -> Array:
        """Each bin's expectation on the scale of the first histogram."""
        n, size = w[self.counts].sum(axis=0), np.sum(1 / self.c[self.counts], axis=0)
        if not self.counts.all():
            m, u = weighted_mean(self.y[~self.counts], self.u[~self.counts])
            n = paper.uw_expectation(n, size * m, size * size * u)
        expected: Array = n / size
        return expected

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            return scatter(self.y, self.u, self.used)

    def residuals(self) -> Array:
        """Each histogram against the rest. For counts these are Haberman's adjusted residuals."""
        found = []
        with np.errstate(all="ignore"):
            mean = np.where(self.used, np.abs(weighted_mean(self.y, self.u)[0]), 0)
            left = 1 - mean / mean.sum(axis=1, keepdims=True) * (self.samples.scale is None)
            for which, (y, u) in enumerate(zip(self.y, self.u, strict=True)):
                rest, variance = weighted_mean(
                    np.delete(self.y, which, 0), np.delete(self.u, which, 0)
                )
                found.append(np.where(left > 0, (y - rest) / np.sqrt((u + variance) * left), 0))
        return np.where(self.used[:, None], np.stack(found, axis=1), np.nan)

    def diagnostics(self) -> list[Located]:
        samples, found = self.samples, []
        with np.errstate(all="ignore"):
            for which, (w, v) in enumerate(zip(samples.sumw, samples.sumw2, strict=True)):
                if self.counts[which]:
                    expected = self.u[which] / self.c[which] ** 2
                    found.append(conditions.few_expected(expected, self.used, which))
                else:
                    found.append(conditions.few_entries(w, v, self.used, which, samples.weighting))
                    found.append(conditions.empty_weighted(self.holes[which], which))
        return found
