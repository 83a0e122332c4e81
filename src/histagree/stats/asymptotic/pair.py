"""The paper's tests of two histograms."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from histagree.stats import tails
from histagree.stats.asymptotic import paper
from histagree.stats.asymptotic.conditions import (
    ample_entries,
    empty_weighted,
    few_entries,
    few_expected,
)
from histagree.stats.blockwise import ALL, BLOCK, Index, blocks, dot, mapped, total
from histagree.stats.outcome import Located, Outcome
from histagree.stats.samples import Array, Mask, Samples, filled

SPAN = 4 * BLOCK
"""With so few temporaries, larger blocks save more calls than they lose in the cache."""


class AsymptoticPair(Outcome):
    """X² = Σ d²/V for two histograms of events, referred to the chi-square distribution."""

    def __init__(self, samples: Samples) -> None:
        self.samples, self.letters = samples, samples.weighting
        self.fitted = samples.scale is None
        first, second = self.summaries = samples.summarised()
        self.totals = first.total, second.total
        self.full = first.lowest > 0 and second.lowest > 0
        with np.errstate(all="ignore"):
            self.c = first.total / second.total if samples.scale is None else samples.scale
            self.scale = self.c[:, 0]
            rows, bins = samples.sumw[0].shape
            spent = self.fitted + samples.ddof
            self.dof = np.empty(rows, np.int64)
            self.dof.fill(bins - spent)  # Quicker than np.full.
            self.statistic = self._sum(rows, bins)
            self.pvalue = tails.chi2_pvalue(self.statistic, self.dof)
        if not self.full:
            empty = ~(np.minimum(*self.totals)[:, 0] > 0) if self.fitted else self.dof == -spent
            self.statistic[empty] = self.pvalue[empty] = np.nan
            self.dof[empty] = 0

    def _sum(self, rows: int, bins: int) -> Array:
        """Each row's X². The bins that it doesn't use are taken off `dof`."""
        if 0 < rows * bins <= SPAN:
            return self._sum_block(ALL)
        long_counts = self.letters == "UU" and self.full and bins > SPAN
        if long_counts and (quick := self._sum_counts()) is not None:
            return quick
        statistic = np.zeros(rows)
        for index in blocks(rows, bins, SPAN):
            statistic[index[0]] += self._sum_block(index)
        return statistic

    def _sum_counts(self) -> Array | None:
        """X² by Brandt and Snedecor's expansion of the square, in half the passes.

        It is a difference of large sums, and so is given only if ten digits survive.
        """
        (n1, n2), (total1, total2), c = self.samples.sumw, self.totals, self.c
        raw = np.zeros_like(total1)
        for index in blocks(len(n1), n1.shape[1], SPAN):
            both = n1[index] + n2[index]
            raw[index[0], 0] += dot(np.divide(n1[index], both, out=both), n1[index])
        p = c / (1 + c)
        centred = raw - p * (2 * total1 - p * (total1 + total2))
        return (centred * (1 + c) / p)[:, 0] if (centred > 1e-5 * raw).all() else None

    def _sum_block(self, index: Index) -> Array:
        d, variance = self.terms(index)
        if not self.full:
            self.dof[index[0]] -= d.shape[1] - _count(self.used(index))
            return total(_squares(d, variance))
        found = dot(np.divide(d, variance, out=variance), d)
        if self.letters == "WW" and math.isnan(found.item(found.argmax())):
            return total(_squares(*self.terms(index)))  # Two exact values are equal.
        return found

    def used(self, index: Index = ALL) -> Mask:
        return filled(self.samples.sumw[0][index], self.samples.sumw[1][index])

    def terms(self, index: Index = ALL) -> tuple[Array, Array]:
        """The differences d, and their variances V."""
        (w1, w2), c = self.samples.sumw, self._c(index)
        if index is not ALL:
            w1, w2 = w1[index], w2[index]
        scaled = w2 * c
        if self.letters == "UU":
            variance = paper.uu_variance(w1, w2, c)
        elif self.letters == "UW":
            variance = paper.uw_variance(w1, scaled, self._sumw2(1, index) * (c * c))
        elif self.letters == "WU":
            variance = paper.uw_variance(*self._as_counts(index))
            variance *= c * c
        else:
            variance = paper.ww_variance(self._sumw2(0, index), self._sumw2(1, index), c)
        return np.subtract(w1, scaled, out=scaled), variance

    def _c(self, index: Index) -> Array:
        c = self.c  # NumPy is quickest with an array that has no axes.
        return c[0, 0, ...] if len(c) == 1 else c[index[0]]

    def _sumw2(self, which: int, index: Index) -> Array:
        """A weighted histogram's variances, with one typical event's in each bin that needs it."""
        sumw2 = self.samples.sumw2[which][index]
        if self.summaries[which].lowest > 0 or not (holes := self._holes(which, index)).any():
            return sumw2
        return np.where(holes, self._typical[which][index[0]] ** 2, sumw2)

    def _holes(self, which: int, index: Index = ALL) -> Mask:
        """The empty weighted bins that would otherwise count as an exact zero."""
        sumw, sumw2 = self.samples.sumw, self.samples.sumw2
        holes: Mask = (sumw2[which][index] == 0) & (sumw[1 - which][index] != 0)
        if self.letters == "WW" and holes.any():  # Mostly none is left, which saves the passes.
            holes &= sumw2[1 - which][index] == 0
        return holes & (sumw[which][index] == 0) if holes.any() else holes

    @cached_property
    def _typical(self) -> list[Array]:
        """The weight of a typical event of each histogram, Σw²/Σw over all bins."""
        return [total(v)[:, None] / w for v, w in zip(self.samples.sumw2, self.totals, strict=True)]

    def _as_counts(self, index: Index = ALL) -> tuple[Array, Array, Array]:
        """The paper's n, m and u for counts against weights, in either order."""
        weighted = self.letters.index("W")
        c = self._c(index) if weighted else 1 / self._c(index)
        n, w = self.samples.sumw[1 - weighted][index], self.samples.sumw[weighted][index]
        return n, w * c, self._sumw2(weighted, index) * (c * c)

    def residuals(self) -> Array:
        used = self.used()
        with np.errstate(all="ignore"):
            if self.letters == "WW":
                residuals = paper.ww_residuals(*self.terms())
            elif self.letters == "UU":
                share = sum(self.samples.sumw) / sum(self.totals) if self.fitted else 0.0
                residuals = paper.uu_residuals(*self.terms(), share)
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
            (d, variance), used = self.terms(), self.used()
            return np.where(used, _squares(d, variance), np.nan)

    def log_pvalue(self) -> Array:
        return tails.chi2_log_pvalue(self.statistic, self.dof)

    def diagnostics(self) -> list[Located]:
        samples, found = self.samples, []
        used = True if self.full else self.used()
        for which, letter in enumerate(self.letters):
            sumw, sumw2 = samples.sumw[which], samples.sumw2[which]
            if letter == "W":
                lowest = self.summaries[which].lowest
                if not ample_entries(lowest, sumw2, self.letters):
                    found.append(few_entries(sumw, sumw2, used, which, self.letters))
                if not lowest > 0:
                    found.append(empty_weighted(self._holes(which), which))
            elif not self._expects_enough(which):
                with np.errstate(all="ignore"):
                    expected = mapped(partial(self._expected, which), sumw.shape)
                found.append(few_expected(expected, used, which))
        return found

    def _expects_enough(self, which: int) -> bool:
        """A short cut: an expectation lies between the two contents, brought to one scale."""
        if self.summaries[which].lowest < 1 or not self.full or len(self.c) != 1:
            return False
        c = self.c.item()
        return self.summaries[1 - which].lowest * (1 / c if which else c) >= 1

    def _expected(self, which: int, index: Index) -> Array:
        """The estimated expectations of a histogram of counts."""
        if self.letters != "UU":
            return paper.uw_expectation(*self._as_counts(index))
        (first, second), c = self.samples.sumw, self._c(index)
        return (first[index] + second[index]) * ((1 if which else c) / (1 + c))


def _squares(d: Array, variance: Array) -> Array:
    """d²/V, in place. A bin without a difference adds nothing, even if it has no variance."""
    variance += d == 0
    d *= d
    return np.divide(d, variance, out=d)


def _count(flags: Mask) -> NDArray[np.int64]:
    return np.array([np.count_nonzero(flags)]) if len(flags) == 1 else flags.sum(axis=1)
