"""What the paper asks of each bin, for its tests to hold."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histagree.stats import paper, tails, traces
from histagree.stats.blockwise import dot, in_blocks, sum_of_squares, total
from histagree.stats.exact import EVENT_WEIGHT
from histagree.stats.least_squares import (
    NuisanceFit,
    scatter,
    shapes_only,
    weighted_mean,
)
from histagree.stats.outcome import ChiSquared, Located, Outcome, degrees_of_freedom, located
from histagree.stats.paper import Term
from histagree.stats.samples import ONE_BIN, Array, Mask, Samples, filled
from histagree.stats.weights import mean_weight

STEADY_WEIGHTS = 1.1
"""Weights are "close to constant" if their Σw²/Σw varies between bins by about 30% or less."""
TOO_FEW = {
    needed: f"{{name}} has too few effective entries in {{bins}}: the test needs {limit}."
    for needed, limit in ((10, "10"), (25, "25, or 10 for near-constant weights"))
}


def few_expected(expected: Array, used: Mask | bool, which: int) -> Located:
    """The paper asks for an expectation of at least 1 in each bin of counts."""
    message = "Fewer than 1 event is expected of {name} in {bins}."
    return located("low-expected-count", message, used & (expected < 1 - 1e-9), which)


def few_entries(sumw: Array, sumw2: Array, used: Mask | bool, which: int, letters: str) -> Located:
    """The paper asks for 10 effective entries, or 25 against counts if the weights vary."""
    needed = _needed(letters)
    few = _under(needed, sumw, sumw2)
    if used is not True:
        few &= used
    if needed == 25 and np.count_nonzero(few):
        with np.errstate(all="ignore"):
            # For weights s = Σw²/Σw by bin, this is 1 + Var(s)/E(s)² over the events.
            entries = total(np.where(sumw2 > 0, sumw * np.abs(sumw) / sumw2, 0))
            steady = entries * total(sumw2) / total(sumw) ** 2 <= STEADY_WEIGHTS
        few &= ~steady[:, None] | _under(10, sumw, sumw2)
    return located("few-effective-entries", TOO_FEW[needed], few, which)


def ample_entries(lowest: float, sumw2: Array, letters: str) -> bool:
    """Whether even the lowest content has enough entries at the largest variance: a short cut."""
    return bool(sumw2.size) and lowest > math.sqrt(_needed(letters) * sumw2.item(sumw2.argmax()))


def _needed(letters: str) -> int:
    return 25 if "U" in letters else 10


def _under(entries: int, sumw: Array, sumw2: Array) -> Mask:
    """Where w²/s² is below `entries`. That includes empty and negative bins, but no exact one."""
    return sumw <= np.sqrt((entries - 1e-9) * sumw2)


def empty_weighted(holes: Mask, which: int) -> Located:
    message = "{name} is empty in {bins}, and was given the variance of one typical event there."
    return located("empty-weighted-bin", message, holes, which)


# What the published tests do with an empty bin of a weighted histogram.
#
# Its sum of squared weights is zero, which would make it an exact zero. It gets the variance of one
# typical event instead. The calibrated test doesn't need this, as it models the variance.


def empty_weighted_bins(samples: Samples) -> list[Mask]:
    """For each histogram, its empty weighted bins that need a variance.

    Those are the bins that another histogram fills. Where all histograms are weighted, the
    variance of any other is enough.
    """
    needy = filled(*samples.sumw)
    if "U" not in samples.weighting:
        needy &= ~filled(*samples.sumw2)
    return [
        needy & (w == 0) & (v == 0) if letter == "W" and needy.any() else np.zeros_like(needy)
        for w, v, letter in zip(samples.sumw, samples.sumw2, samples.weighting, strict=True)
    ]


def variances_with_empty_bins(samples: Samples, where: list[Mask]) -> list[Array]:
    """Each histogram's variances, with that of one typical event in its `holes`."""
    return [
        np.where(hole, np.nan_to_num(mean_weight(w, v) ** 2), v) if hole.any() else v
        for w, v, hole in zip(samples.sumw, samples.sumw2, where, strict=True)
    ]


# The paper's tests of two histograms: choosing its formulas, and adding up their terms.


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
        first, second = self._summaries = samples.summaries
        # Where no bin is empty, the work on empty bins is skipped.
        self._full = first.lowest > 0 and second.lowest > 0
        self._holes, self._sumw2 = [], list(samples.sumw2)
        with np.errstate(all="ignore"):
            if not self._full and "W" in self.letters:
                self._holes = empty_weighted_bins(samples)
                self._sumw2 = variances_with_empty_bins(samples, self._holes)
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
                if not ample_entries(self._summaries[which].lowest, sumw2, self.letters):
                    found.append(few_entries(sumw, sumw2, used, which, self.letters))
                if self._holes:
                    found.append(empty_weighted(self._holes[which], which))
            elif not self._expects_enough(which):
                found.append(few_expected(self._expected(which), used, which))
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


# The paper's test of two histograms, with the covariance of systematics added to its variances.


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
            self.tolerance = (
                c * self.used * (0 if samples.per_bin_sigma is None else samples.per_bin_sigma)
            )
            self.count, self.share = given.shape[1], np.zeros((rows, bins))
            signs = np.ones(self.count)
            if self.plain.fitted:
                self.share = samples.sumw[1] / samples.summaries[1].total
                shifts = shapes_only(shifts, samples.sumw[1], np.ones((rows, bins)))
                if samples.per_bin_sigma is not None:
                    shifts = np.concatenate([shifts, self._ties()], axis=1)
                    signs = np.append(signs, [1, -1])
            self.added = np.einsum("ikj,ikj,k->ij", shifts, shifts, signs) + self.tolerance**2
            # Without any variance, the ties would leave the covariance singular.
            variance = np.maximum(variance, 1e-9 * self.tolerance**2) + self.tolerance**2
            self.fit = NuisanceFit(d, variance, shifts, signs)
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
            None if self.samples.per_bin_sigma is None else by_bin,
        )

    def diagnostics(self) -> list[Located]:
        return self.plain.diagnostics()


# The paper's test, extended to more than two histograms.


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
        self.holes = empty_weighted_bins(samples)
        with np.errstate(all="ignore"):
            self.c = c = totals[0] / totals if samples.scale is None else samples.scales_to_first()
            v = np.array(variances_with_empty_bins(samples, self.holes))
            self.y = c * w
            floor = EVENT_WEIGHT * np.abs(self.y).max(axis=0) ** 2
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
                    found.append(few_expected(expected, self.used, which))
                else:
                    found.append(few_entries(w, v, self.used, which, samples.weighting))
                    found.append(empty_weighted(self.holes[which], which))
        return found


# The test of two totals.

ROUNDING = 1e-6
"""Of sums that may be in single precision."""


def asymptotic_pair(samples: Samples) -> Outcome:
    return AsymptoticSystematic(samples) if samples.has_systematics else AsymptoticPair(samples)


def equal_totals_pvalue(totals: Array, variances: Array, covariances: Array) -> Array:
    """The p-value of equal totals for each row, from two columns of totals and of variances."""
    if covariances.any():  # Only the variance of the difference counts, and rounding is in it.
        both = variances.sum(axis=1)
        half = np.maximum(both / 2 - covariances, ROUNDING * both)
        variances = np.where(covariances[:, None] != 0, half[:, None], variances)
    first, second = totals.T[:, :, None]
    scale = np.ones((len(totals), 1))
    samples = Samples((first, second), tuple(variances.T[:, :, None]), "WW", ONE_BIN, scale=scale)
    return np.nan_to_num(AsymptoticPair(samples).pvalue, nan=1.0)
