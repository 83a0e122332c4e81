"""The Kolmogorov-Smirnov test: the largest gap between two cumulative distributions.

The asymptotic p-value is Kolmogorov's, which holds for unbinned data. A histogram shows the gap
only at its bin edges, and so can miss the largest. The calibrated p-value allows for that.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array
from histagree.stats.statistics import crossing
from histagree.stats.statistics.cumulative import CumulativeTest


class KolmogorovSmirnov(CumulativeTest):
    """D = max |F₁ − F₂| over the bin edges, where F is the share of a histogram below an edge."""

    name = "ks"

    def _statistic(self) -> Array:
        statistic: Array = np.abs(self.bridge.gap).max(axis=1)
        return statistic

    def _shape_rank(self) -> Array:
        return self.statistic / self.bridge.unit[:, 0]

    def _shape_log_pvalue(self) -> Array:
        if not self.calibrated:
            return crossing.continuous(self._shape_rank())
        level = np.abs(self.normal_path()).max(axis=1)
        return crossing.at_edges(np.maximum(level - self._half_step(), 0), self.bridge.width)

    def _half_step(self) -> Array | float:
        """The continuity correction: for counts, the gap is a multiple of gcd(N₁, N₂)/N₁N₂."""
        if self.samples.weighting != "UU":
            return 0.0
        n1, n2 = (np.clip(w.sum(axis=1), 1, 2**53) for w in self.samples.sumw)
        step = np.gcd(n1.astype(np.int64), n2.astype(np.int64)) / (n1 * n2)
        half: Array = step / (2 * self.bridge.unit[:, 0])
        return half

    def contributions(self) -> Array:
        """All of the statistic, in the bin at whose upper edge the gap is largest."""
        used = self.used
        peak = np.where(used, np.abs(self.bridge.gap), -1).argmax(axis=1)
        here = np.arange(used.shape[1]) == peak[:, None]
        return np.where(used, here * self.statistic[:, None], np.nan)


run = KolmogorovSmirnov.run
