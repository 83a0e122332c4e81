"""The paper's tests of two histograms: choosing its formulas, and adding up their terms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histagree.stats import empty_bins, tails, traces
from histagree.stats.asymptotic import conditions, paper
from histagree.stats.asymptotic.paper import Term
from histagree.stats.blockwise import in_blocks, sum_of_squares
from histagree.stats.outcome import ChiSquared, Located
from histagree.stats.samples import Array, Mask, Samples, filled


def _weights_against_counts(n: Array, w: Array, s2: Array, c: Array) -> Term:
    difference, variance = paper.uw_term(n, w, s2, 1.0, c)
    return Term(-c * difference, c * c * variance)


class AsymptoticPair(ChiSquared):
    """X² for two histograms of events, referred to the chi-square distribution.

    Attributes:
        c: The scale, shaped ``(rows, 1)``: the one given, or the ratio of the totals.
        fitted: Whether it is that ratio.
        fingerprint: For large arrays, numbers that tell whether they are still the same.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.letters = samples, samples.weighting
        self.fitted = samples.scale is None
        first, second = self._summaries = samples.summarised()
        # Where no bin is empty, the work on empty bins is skipped.
        self._full = first.lowest > 0 and second.lowest > 0
        self._holes, self._sumw2 = [], list(samples.sumw2)
        with np.errstate(all="ignore"):
            if not self._full and "W" in self.letters:
                self._holes = empty_bins.holes(samples)
                self._sumw2 = empty_bins.variances(samples, self._holes)
            self.c = first.total / second.total if samples.scale is None else samples.scale
            self.scale = self.c[:, 0]
            self.statistic, self.fingerprint = sum_of_squares(
                *self._formula(), with_empty_bins=not self._full
            )
            rows, bins = samples.sumw[0].shape
            used = np.array([bins]).repeat(rows) if self._full else _count(self.used())
            self.dof = used - (self.fitted + samples.ddof)
            self.pvalue = tails.chi2_pvalue(self.statistic, self.dof)
        if not self._full:
            empty = ~(np.minimum(first.total, second.total)[:, 0] > 0) if self.fitted else used == 0
            self.statistic[empty] = self.pvalue[empty] = np.nan
            self.dof[empty] = 0

    def used(self) -> Mask:
        """The bins that are not empty in both histograms."""
        return filled(*self.samples.sumw)

    def term(self) -> tuple[Array, Array]:
        """Each bin's d = w₁ − c w₂, and its variance as the paper's test estimates it."""
        formula, *arguments = self._formula()
        difference, variance = formula(*arguments)
        return 0 - difference, variance

    def _formula(self) -> tuple[Callable[..., Term], *tuple[Any, ...]]:
        """The paper's formula for these letters, and then its arguments."""
        (w1, w2), (v1, v2) = self.samples.sumw, self._sumw2
        c = self.c[0, 0] if len(self.c) == 1 else self.c  # NumPy is quicker with a plain number.
        if self.letters == "UU":
            return paper.uu_term, w1, w2, c, 1.0
        if self.letters == "UW":
            return paper.uw_term, w1, w2, v2, c, 1.0
        if self.letters == "WU":
            return _weights_against_counts, w2, w1, v1, c
        return paper.ww_term, w1, w2, v1, v2, c, 1.0

    def _on_scale_of_counts(self) -> tuple[Array, Array, Array]:
        """The paper's n, w and s², for counts against weights in either order."""
        counts, weighted, totals = *map(self.letters.index, "UW"), (self.c, 1.0)
        w, s2 = self.samples.sumw[weighted], self._sumw2[weighted]
        return self.samples.sumw[counts], *paper.uw_scaled(w, s2, totals[counts], totals[weighted])

    def residuals(self) -> Array:
        used, totals = self.used(), [summary.total for summary in self._summaries]
        with np.errstate(all="ignore"):
            if self.letters == "WW":
                difference, variance = self.term()
                found = difference / np.sqrt(variance)
            elif self.letters == "UU":
                (n, m), (N, M) = self.samples.sumw, totals if self.fitted else (self.c, 1.0)
                found = paper.uu_adjusted_residuals(n, m, N, M, fitted=self.fitted)
            else:
                events = totals[self.letters.index("U")] if self.fitted else np.inf
                found = paper.uw_residuals(*self._on_scale_of_counts(), events)
                found = found if self.letters == "WU" else 0 - found
        if self.fitted:
            found[used.sum(axis=1) == 1] = 0
        found[~used] = np.nan
        return found

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            d, variance = self.term()
            return np.where(self.used(), np.where(d == 0, 0, d * d / variance), np.nan)

    def diagnostics(self) -> list[Located]:
        samples, found = self.samples, traces.of_processing(self.samples, self)
        used = True if self._full else self.used()
        for which, letter in enumerate(self.letters):
            sumw, sumw2 = samples.sumw[which], samples.sumw2[which]
            if letter == "W":
                if not conditions.ample_entries(self._summaries[which].lowest, sumw2, self.letters):
                    found.append(conditions.few_entries(sumw, sumw2, used, which, self.letters))
                if self._holes:
                    found.append(conditions.empty_weighted(self._holes[which], which))
            elif not self._expects_enough(which):
                found.append(conditions.few_expected(self._expected(which), used, which))
        return found

    def _expects_enough(self, which: int) -> bool:
        """A short cut: an expectation lies between the two contents, brought to one scale."""
        if self._summaries[which].lowest < 1 or not self._full or len(self.c) != 1:
            return False
        c = self.c.item()
        return self._summaries[1 - which].lowest * (1 / c if which else c) >= 1

    def _expected(self, which: int) -> Array:
        """The estimated expectations Np of a histogram of counts."""
        with np.errstate(all="ignore"):
            if self.letters != "UU":
                return in_blocks(paper.uw_expectation)(*self._on_scale_of_counts())
            (n, m), totals = self.samples.sumw, (self.c, 1.0)
            return totals[which] * paper.uu_probability(n, m, *totals)


def _count(flags: Mask) -> NDArray[np.int64]:
    """For each row. NumPy counts a whole array many times as fast as it counts along an axis."""
    return np.array([np.count_nonzero(flags)]) if len(flags) == 1 else flags.sum(axis=1)
