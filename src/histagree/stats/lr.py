"""The likelihood ratio against the saturated model. For counts it is the G-test."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from histagree.stats import deviance, tails
from histagree.stats.outcome import Finding
from histagree.stats.samples import Array
from histagree.stats.split import SplitTest, expected

ENOUGH = 5
"""The events that the chi-square distribution needs each histogram to expect in a bin."""


class LikelihoodRatio(SplitTest):
    """−2 log λ, with both histograms' effective events taken as Poisson counts."""

    name = "lr"

    @cached_property
    def _terms(self) -> Array:
        return self.split.deviance()

    def _statistic(self) -> Array:
        statistic: Array = self._terms.sum(axis=1)
        return statistic

    def _log_pvalue(self) -> Array:
        if not self.calibrated:
            return tails.chi2_log_pvalue(self.statistic, self.dof)
        return tails.chi2_log_pvalue(*deviance.as_chi2(self.statistic, self._cumulants()))

    def _cumulants(self) -> Array:
        """The statistic's first three, given each bin's events."""
        split = self.split
        events = np.maximum(np.rint(sum(expected(split.variance, split.share))), 1)
        moments = deviance.binomial_moments(events, split.share, split.used)
        m = deviance.Moments(*(moment.sum(axis=1) for moment in moments))
        bins = split.used.sum(axis=1)
        kept = self.dof / bins
        if self.samples.scale is not None:
            return np.array([m.mean * kept, m.gg * kept, m.ggg * kept])
        # A fitted scale fixes the sum of the excesses, and with it the part b Σu of the statistic.
        b = m.gu / m.uu
        mean = m.mean - (m.guu - b * m.uuu) / (2 * m.uu)
        k2 = m.gg - b * m.gu
        k3 = m.ggg - 3 * b * m.ggu + 3 * b * b * m.guu - b**3 * m.uuu
        return np.array([mean * self.dof / (bins - 1), k2 * kept, k3 * kept])

    def contributions(self) -> Array:
        return np.where(self.split.used, self._terms, np.nan)

    def findings(self) -> list[Finding]:
        if self.calibrated:
            return self._chi2.findings()
        message = f"Fewer than {ENOUGH} effective events are expected of {{name}} in {{bins}}."
        cells = expected(self.split.variance, self.split.share)
        return [
            Finding("low-expected-count", message, self.split.used & (cell < ENOUGH - 1e-9), which)
            for which, cell in enumerate(cells)
        ]


run = LikelihoodRatio.run
