"""The paper's tests of two histograms, with its conditions of validity."""

from __future__ import annotations

import numpy as np

from histagree.stats import paper, tails
from histagree.stats.outcome import Finding, Outcome
from histagree.stats.samples import BLOCK, Array, Mask, Samples, blocks, filled

Index = tuple[slice, slice]
ALL = (slice(None), slice(None))

STEADY_WEIGHTS = 1.1
"""Weights are "close to constant" if their Σw²/Σw varies between bins by about 30% or less."""


class AsymptoticPair(Outcome):
    """X² = Σ d²/V for two histograms of events, referred to the chi-square distribution."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.letters = samples.weighting
        self.fitted = samples.scale is None
        first, second = samples.sumw
        self.totals = first.sum(axis=1, keepdims=True), second.sum(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            self.c = self.totals[0] / self.totals[1] if samples.scale is None else samples.scale
            self.statistic, used = self._sum()
            self.scale = self.c[:, 0]
            self.dof = used - (self.fitted + samples.ddof)
            self.pvalue = tails.chi2_pvalue(self.statistic, self.dof)
        testable = np.minimum(*self.totals)[:, 0] > 0 if self.fitted else used > 0
        if not testable.all():
            self.statistic[~testable] = self.pvalue[~testable] = np.nan
            self.dof[~testable] = 0

    def _sum(self) -> tuple[Array, np.typing.NDArray[np.int64]]:
        rows, bins = self.samples.sumw[0].shape
        if rows * bins <= BLOCK:
            return self._sum_block(ALL)
        statistic, count = np.zeros(rows), np.zeros(rows, np.int64)
        for index in blocks(rows, bins):
            part, used = self._sum_block(index)
            statistic[index[0]] += part
            count[index[0]] += used
        return statistic, count

    def _sum_block(self, index: Index) -> tuple[Array, np.typing.NDArray[np.int64]]:
        d, variance, used = self.terms(index)
        if np.count_nonzero(used) == used.size:
            count = np.full(len(used), used.shape[1])
        else:
            count = used.sum(axis=1)
            variance += ~used  # d is 0 there, and must not meet a variance of 0.
        d *= d
        d /= variance
        return d.sum(axis=1), count

    def terms(self, index: Index = ALL) -> tuple[Array, Array, Mask]:
        """The differences d, their variances V, and the bins in use."""
        w1, w2 = self.samples.sumw[0][index], self.samples.sumw[1][index]
        c, used = self.c[index[0]], filled(w1, w2)
        scaled = c * w2
        if self.letters == "UU":
            variance = paper.uu_variance(w1, w2, c)
        elif self.letters == "UW":
            variance = paper.uw_variance(w1, scaled, c * c * self._sumw2(1, index))
        elif self.letters == "WU":
            variance = c * c * paper.uw_variance(w2, w1 / c, self._sumw2(0, index) / (c * c))
        else:
            variance = paper.ww_variance(self._sumw2(0, index), self._sumw2(1, index), c)
        return np.subtract(w1, scaled, out=scaled), variance, used

    def _sumw2(self, which: int, index: Index = ALL) -> Array:
        """A weighted histogram's variances, with one typical event's in each bin that needs it."""
        sumw2 = self.samples.sumw2[which][index]
        if sumw2.min() > 0:
            return sumw2
        return np.where(self._holes(which, index), self._typical(which)[index[0]] ** 2, sumw2)

    def _holes(self, which: int, index: Index = ALL) -> Mask:
        """The empty weighted bins that would otherwise count as an exact zero."""
        sumw, sumw2 = self.samples.sumw, self.samples.sumw2
        holes = (sumw2[which][index] == 0) & (sumw[which][index] == 0)
        holes &= sumw[1 - which][index] != 0
        return holes & (sumw2[1 - which][index] == 0) if self.letters == "WW" else holes

    def _typical(self, which: int) -> Array:
        """The weight of a typical event, Σw²/Σw over all bins."""
        known = self.__dict__.setdefault("_typical_weights", {})
        if which not in known:
            known[which] = self.samples.sumw2[which].sum(axis=1, keepdims=True) / self.totals[which]
        weight: Array = known[which]
        return weight

    def _as_counts(self) -> tuple[Array, Array, Array]:
        """The paper's n, m and u for counts against weights, in either order."""
        weighted = self.letters.index("W")
        c = self.c if weighted else 1 / self.c
        sumw = self.samples.sumw
        return sumw[1 - weighted], c * sumw[weighted], c * c * self._sumw2(weighted)

    def residuals(self) -> Array:
        with np.errstate(all="ignore"):
            d, variance, used = self.terms()
            if self.letters == "WW":
                residuals = paper.ww_residuals(d, variance)
            elif self.letters == "UU":
                share = sum(self.samples.sumw) / sum(self.totals) if self.fitted else 0.0
                residuals = paper.uu_residuals(d, variance, share)
            else:
                total = self.totals[self.letters.index("U")] if self.fitted else np.inf
                residuals = paper.uw_residuals(*self._as_counts(), total)
                residuals *= 1 if self.letters == "UW" else -1
        if self.fitted:
            residuals[used.sum(axis=1) == 1] = 0
        residuals[~used] = np.nan
        return residuals

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            d, variance, used = self.terms()
            return np.where(used, d * d / variance, np.nan)

    def log_pvalue(self) -> Array:
        return tails.chi2_log_pvalue(self.statistic, self.dof)

    def findings(self) -> list[Finding]:
        used = filled(*self.samples.sumw)
        found = []
        with np.errstate(all="ignore"):
            for which, letter in enumerate(self.letters):
                if letter == "U":
                    found.append(few_expected(self._expected(which), used, which))
                else:
                    sumw, sumw2 = self.samples.sumw[which], self.samples.sumw2[which]
                    found.append(few_entries(sumw, sumw2, used, which, self.letters))
                    if not sumw2.min() > 0:
                        found.append(empty_weighted(self._holes(which), which))
        return found

    def _expected(self, which: int) -> Array:
        """The estimated expectations of a histogram of counts."""
        if self.letters != "UU":
            return paper.uw_expectation(*self._as_counts())
        first, second = self.samples.sumw
        return (first + second) * ((1 if which else self.c) / (1 + self.c))


def few_expected(expected: Array, used: Mask, which: int) -> Finding:
    """The paper asks for an expectation of at least 1 in each bin of counts."""
    message = "Fewer than 1 event is expected of {name} in {bins}."
    return Finding("low-expected-count", message, used & (expected < 1 - 1e-9), which)


def few_entries(sumw: Array, sumw2: Array, used: Mask, which: int, letters: str) -> Finding:
    """The paper asks for 10 effective entries, or 25 against counts if the weights vary."""
    entries = sumw * np.abs(sumw) / sumw2  # Infinite in an exact bin, and NaN in an empty one.
    needed = 25 if "U" in letters else 10
    few = used & ~(entries >= needed - 1e-9)
    if not few.any():
        return Finding("few-effective-entries", "", few, which)
    if needed == 25:
        # For weights s = Σw²/Σw by bin, this is 1 + Var(s)/E(s)² over the events.
        total, total2 = sumw.sum(axis=1), sumw2.sum(axis=1)
        spread = np.where(sumw2 > 0, entries, 0).sum(axis=1) * total2 / total**2
        few &= ~((spread <= STEADY_WEIGHTS)[:, None] & (entries >= 10 - 1e-9))
    limit = "10" if needed == 10 else "25, or 10 for near-constant weights"
    message = f"{{name}} has too few effective entries in {{bins}}: the test needs {limit}."
    return Finding("few-effective-entries", message, few, which)


def empty_weighted(holes: Mask, which: int) -> Finding:
    message = "{name} is empty in {bins}, and was given the variance of one typical event there."
    return Finding("empty-weighted-bin", message, holes, which)
