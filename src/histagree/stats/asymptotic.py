"""The chi-square test as published, ``method="asymptotic"``: X² = Σ d²/V against a chi-square.

The formulas for d and V are in `paper`. This module chooses among them, gives empty bins a
variance, checks the paper's conditions, and extends its test to systematics and to more than two
histograms. The scale c is how many times the second histogram the first is expected to be, so
that d = w₁ − c w₂. `docs/methods/paper.md` has the formulas in the same symbols.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histagree.stats import exact, paper, tails, traces
from histagree.stats.blockwise import dot, in_blocks, sum_of_squares, total
from histagree.stats.least_squares import NuisanceFit, scatter, shapes_only, weighted_mean
from histagree.stats.outcome import ChiSquared, Located, Outcome, Pulls, degrees_of_freedom, located
from histagree.stats.paper import Term
from histagree.stats.samples import ONE_BIN, Array, Mask, Samples, filled
from histagree.stats.weights import mean_weight

ENTRIES = 10
"""The paper's: the effective entries that each bin of a weighted histogram needs."""
ENTRIES_AGAINST_COUNTS = 25
"""The paper's: the same against counts, unless the weights are close to constant."""
STEADY_WEIGHTS = 1.1
"""Our reading of "close to constant": Σw²/Σw varies between bins by about 30% or less."""
TOTALS_ROUNDING = 1e-6
"""The relative rounding of a variance that may have been summed in single precision."""


def asymptotic_pair(samples: Samples) -> Outcome:
    """The published test of two histograms of events, with their systematics if they have any."""
    return AsymptoticSystematic(samples) if samples.has_systematics else AsymptoticPair(samples)


class AsymptoticPair(ChiSquared):
    """The paper's test of two histograms of events. It ignores systematics.

    Attributes:
        c: The scale, shaped ``(rows, 1)``: the one given, or the ratio of the totals.
        fitted: Whether it is that ratio.
        slopes: For borrowed arrays, each bin's difference over its variance. They tell later
            whether the arrays are still the same.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.letters = samples, samples.weighting
        self.fitted = samples.scale is None
        first, second = samples.summaries
        # Where no bin is empty, the work on empty bins is skipped.
        self._full = first.lowest > 0 and second.lowest > 0
        self._empty: list[Mask] = []
        self._sumw2 = list(samples.sumw2)
        with np.errstate(all="ignore"):
            if not self._full and "W" in self.letters:
                self._empty = empty_weighted_bins(samples)
                self._sumw2 = variances_with_empty_bins(samples, self._empty)
            self.c = first.total / second.total if samples.scale is None else samples.scale
            self.scale = self.c[:, 0]
            self.statistic, self.slopes = sum_of_squares(
                *self._formula(), with_empty_bins=not self._full, keep=samples.borrowed
            )
            rows, bins = samples.sumw[0].shape
            parameters = self.fitted + samples.ddof
            if self._full:
                self.dof = np.array([bins - parameters]).repeat(rows)
            else:
                self.dof = _count(self.used()) - parameters
            dof = float(bins - parameters) if self._full else self.dof
            self.pvalue = tails.chi2_pvalue(self.statistic, dof)
        if not self._full:
            if self.fitted:
                untestable = ~(np.minimum(first.total, second.total)[:, 0] > 0)
            else:
                untestable = self.dof + parameters == 0
            self.statistic[untestable] = self.pvalue[untestable] = np.nan
            self.dof[untestable] = 0

    def used(self) -> Mask:
        """The bins that are not empty in both histograms."""
        return filled(*self.samples.sumw)

    def term(self) -> tuple[Array, Array]:
        """Each bin's d = w₁ − c w₂, and its variance as the paper's test estimates it."""
        formula, *arguments = self._formula()
        difference, variance = formula(*arguments)
        return 0 - difference, variance  # A plain minus would turn 0 into −0.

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
        counts, weighted = self.letters.index("U"), self.letters.index("W")
        totals = self.c, 1.0
        w, s2 = self.samples.sumw[weighted], self._sumw2[weighted]
        return self.samples.sumw[counts], *paper.uw_scaled(w, s2, totals[counts], totals[weighted])

    def residuals(self) -> Array:
        used = self.used()
        totals = [summary.total for summary in self.samples.summaries]
        with np.errstate(all="ignore"):
            if self.letters == "WW":
                difference, variance = self.term()
                residuals = difference / np.sqrt(variance)
            elif self.letters == "UU":
                n, m = self.samples.sumw
                N, M = totals if self.fitted else (self.c, 1.0)
                residuals = paper.uu_adjusted_residuals(n, m, N, M, fitted=self.fitted)
            else:
                events = totals[self.letters.index("U")] if self.fitted else np.inf
                residuals = paper.uw_residuals(*self._on_scale_of_counts(), events)
                if self.letters == "UW":  # The paper's are positive where the weights are higher.
                    residuals = 0 - residuals
        if self.fitted:  # The scale makes a lone bin agree.
            residuals[used.sum(axis=1) == 1] = 0
        residuals[~used] = np.nan
        return residuals

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            d, variance = self.term()
            return np.where(self.used(), np.where(d == 0, 0, d * d / variance), np.nan)

    def diagnostics(self) -> list[Located]:
        samples = self.samples
        diagnostics = traces.of_processing(samples, self)
        used = True if self._full else self.used()
        for which, letter in enumerate(self.letters):
            sumw, sumw2 = samples.sumw[which], samples.sumw2[which]
            if letter == "W":
                if not _ample_entries(samples.summaries[which].lowest, sumw2, self.letters):
                    diagnostics.append(few_entries(sumw, sumw2, used, which, self.letters))
                if self._empty:
                    diagnostics.append(_empty_weighted(self._empty[which], which))
            elif not self._expects_enough(which):
                diagnostics.append(_few_expected(self._expected(which), used, which))
        return diagnostics

    def _expects_enough(self, which: int) -> bool:
        """A short cut: an expectation lies between the two contents, brought to one scale."""
        summaries = self.samples.summaries
        if summaries[which].lowest < 1 or not self._full or len(self.c) != 1:
            return False
        c = self.c.item()
        return summaries[1 - which].lowest * (1 / c if which else c) >= 1

    def _expected(self, which: int) -> Array:
        """The estimated expectations Np of a histogram of counts."""
        with np.errstate(all="ignore"):
            if self.letters != "UU":
                return in_blocks(paper.uw_expectation)(*self._on_scale_of_counts())
            n, m = self.samples.sumw
            totals = self.c, 1.0
            return totals[which] * paper.uu_probability(n, m, *totals)


def _weights_against_counts(n: Array, w: Array, s2: Array, c: Array) -> Term:
    """`paper.uw_term`, if the weighted histogram is the first."""
    difference, variance = paper.uw_term(n, w, s2, 1.0, c)
    return Term(-c * difference, c * c * variance)


def _count(flags: Mask) -> NDArray[np.int64]:
    """For each row. NumPy counts a whole array many times as fast as it counts along an axis."""
    return np.array([np.count_nonzero(flags)]) if len(flags) == 1 else flags.sum(axis=1)


def equal_totals_pvalue(totals: Array, variances: Array, covariances: Array) -> Array:
    """The p-value of equal totals for each row, from two columns of totals and of variances."""
    if covariances.any():  # Only the variance of the difference counts, and rounding is in it.
        both = variances.sum(axis=1)
        half = np.maximum(both / 2 - covariances, TOTALS_ROUNDING * both)
        variances = np.where(covariances[:, None] != 0, half[:, None], variances)
    sumw, sumw2 = tuple(totals.T[:, :, None]), tuple(variances.T[:, :, None])
    samples = Samples(sumw, sumw2, "WW", ONE_BIN, scale=np.ones((len(totals), 1)))
    return np.nan_to_num(AsymptoticPair(samples).pvalue, nan=1.0)


# With systematics.


class AsymptoticSystematic(ChiSquared):
    """X² = dᵀ(diag(V + τ²) + SᵀS)⁻¹d, with the paper's d and V.

    S holds the shifts and τ the per-bin systematic, both on the scale of the first histogram.

    A free scale makes the differences sum to zero, so it takes from every shift its change of the
    total. It does so to τ too, which turns diag τ² into (1 − f1ᵀ) diag τ² (1 − 1fᵀ), where f is
    each bin's share of the second histogram. That is diag τ² and a correction of rank two.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self._plain = plain = AsymptoticPair(samples)
        self.scale = plain.scale
        rows, bins = samples.sumw[0].shape
        with np.errstate(all="ignore"):
            d, variance = plain.term()
            self._used = plain.used()
            to_first = plain.c * self._used
            shifts = np.zeros((rows, 0, bins)) if samples.shifts is None else samples.shifts
            shifts = shifts * to_first[:, None, :]
            self._tau = to_first * (0 if samples.per_bin_sigma is None else samples.per_bin_sigma)
            signs = np.ones(shifts.shape[1])

            self._share = np.zeros((rows, bins))
            if plain.fitted:
                self._share = samples.sumw[1] / samples.summaries[1].total
                shifts = shapes_only(shifts, samples.sumw[1], np.ones((rows, bins)))
                if samples.per_bin_sigma is not None:
                    shifts = np.concatenate([shifts, self._rank_two_correction()], axis=1)
                    signs = np.append(signs, [1, -1])

            tau2 = self._tau**2
            self._systematic_variance = np.einsum("ikj,ikj,k->ij", shifts, shifts, signs) + tau2
            variance = np.maximum(variance, exact.VARIANCE_BESIDE_PER_BIN * tau2) + tau2
            self._fit = NuisanceFit(d, variance, shifts, signs)
            self.dof, testable = degrees_of_freedom(samples, self._used)
            self.statistic = np.where(testable, np.nansum(self.contributions(), axis=1), np.nan)
            self.pvalue = tails.chi2_pvalue(self.statistic, self.dof)

    def _rank_two_correction(self) -> Array:
        """Two shifts a and b, which add aaᵀ − bbᵀ to the covariance."""
        tau2 = self._tau**2
        of_total = np.sqrt(total(tau2))[:, None]
        b = np.nan_to_num(tau2 / of_total)
        return np.stack([of_total * self._share - b, b], axis=1)

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            contributions = self._fit.contributions()
            impossible = np.isinf(self._fit.variance) & (self._fit.d != 0)
        return np.where(self._used, np.where(impossible, np.inf, contributions), np.nan)

    def residuals(self) -> Array:
        """The paper's, with the systematics added to the variance that each of them implies."""
        d = self._fit.d
        with np.errstate(all="ignore"):
            implied = (d / self._plain.residuals()) ** 2
            residuals = d / np.sqrt(implied + np.maximum(self._systematic_variance, 0))
        return np.where(self._used & (d == 0), 0, residuals)

    def pulls(self) -> Pulls:
        fit, shifts = self._fit, self.samples.shifts
        solved = (fit.d - fit.shift) / fit.variance  # The inverse covariance times d.
        by_bin = self._tau * (solved - dot(self._share, solved)[:, None])
        return (
            None if shifts is None else fit.pulls[:, : shifts.shape[1]],
            None if self.samples.per_bin_sigma is None else by_bin,
        )

    def diagnostics(self) -> list[Located]:
        return self._plain.diagnostics()


# More than two histograms.


class AsymptoticSeveral(ChiSquared):
    """The paper's likelihood for any number of histograms: Poisson counts and normal weights.

    On the scale of the first histogram each has contents y with variances u, shaped
    ``(histograms, rows, bins)``. X² is their scatter about the weighted mean. The u of counts is
    their expectation. That comes from the paper's formula for a pair: all the counts together,
    against all the weighted histograms together.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self._used = filled(*samples.sumw)
        self._is_counts = counts = np.array([letter == "U" for letter in samples.weighting])
        self._empty = empty_weighted_bins(samples)
        w = np.array(samples.sumw)
        totals = w.sum(axis=2, keepdims=True)
        with np.errstate(all="ignore"):
            self._c = c = totals[0] / totals if samples.scale is None else samples.scales_to_first()
            v = np.array(variances_with_empty_bins(samples, self._empty))
            self._y = c * w
            least = exact.EVENT_WEIGHT * np.abs(self._y).max(axis=0) ** 2
            self._u = np.maximum(c * c * v, least)
            if counts.any():
                self._u[counts] = np.maximum(c[counts] * self._expected(w), least)
        self.scale = c[1:, :, 0].T
        self.dof, testable = degrees_of_freedom(samples, self._used)
        self.statistic = np.where(testable, np.nansum(self.contributions(), axis=1), np.nan)
        self.pvalue = tails.chi2_pvalue(self.statistic, self.dof)

    def _expected(self, w: Array) -> Array:
        """Each bin's expectation on the scale of the first histogram."""
        counts = self._is_counts
        n, size = w[counts].sum(axis=0), np.sum(1 / self._c[counts], axis=0)
        if not counts.all():
            mean, variance = weighted_mean(self._y[~counts], self._u[~counts])
            n = paper.uw_expectation(n, size * mean, size * size * variance)
        expected: Array = n / size
        return expected

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            return scatter(self._y, self._u, self._used)

    def residuals(self) -> Array:
        """Each histogram against the rest. For counts these are Haberman's adjusted residuals."""
        y, u, residuals = self._y, self._u, []
        with np.errstate(all="ignore"):
            mean = np.where(self._used, np.abs(weighted_mean(y, u)[0]), 0)
            # A free scale takes from each bin's variance the bin's share of the total.
            kept = 1 - mean / mean.sum(axis=1, keepdims=True) * (self.samples.scale is None)
            for which in range(len(y)):
                rest, variance = weighted_mean(np.delete(y, which, 0), np.delete(u, which, 0))
                sigma = np.sqrt((u[which] + variance) * kept)
                residuals.append(np.where(kept > 0, (y[which] - rest) / sigma, 0))
        return np.where(self._used[:, None], np.stack(residuals, axis=1), np.nan)

    def diagnostics(self) -> list[Located]:
        samples, diagnostics = self.samples, []
        with np.errstate(all="ignore"):
            for which, (w, v) in enumerate(zip(samples.sumw, samples.sumw2, strict=True)):
                if self._is_counts[which]:
                    expected = self._u[which] / self._c[which] ** 2
                    diagnostics.append(_few_expected(expected, self._used, which))
                else:
                    diagnostics.append(few_entries(w, v, self._used, which, samples.weighting))
                    diagnostics.append(_empty_weighted(self._empty[which], which))
        return diagnostics


# An empty bin of a weighted histogram has no variance, which would make it an exact zero. It gets
# that of one typical event instead. The calibrated test doesn't need this: it models the variance.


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


def variances_with_empty_bins(samples: Samples, empty_bins: list[Mask]) -> list[Array]:
    """Each histogram's variances, with that of one typical event in its `empty_weighted_bins`."""
    return [
        np.where(empty, np.nan_to_num(mean_weight(w, v) ** 2), v) if empty.any() else v
        for w, v, empty in zip(samples.sumw, samples.sumw2, empty_bins, strict=True)
    ]


def _empty_weighted(empty: Mask, which: int) -> Located:
    message = "{name} is empty in {bins}, and was given the variance of one typical event there."
    return located("empty-weighted-bin", message, empty, which)


# What the paper asks of each bin, for its tests to hold. `used` is True if all bins are.


def _few_expected(expected: Array, used: Mask | bool, which: int) -> Located:
    """The paper asks for an expectation of at least 1 in each bin of counts."""
    message = "Fewer than 1 event is expected of {name} in {bins}."
    return located("low-expected-count", message, used & (expected < 1 - 1e-9), which)


def few_entries(sumw: Array, sumw2: Array, used: Mask | bool, which: int, letters: str) -> Located:
    """The paper asks for 10 effective entries, or 25 against counts if the weights vary."""
    needed = _needed_entries(letters)
    few = _under(needed, sumw, sumw2)
    if used is not True:
        few &= used
    limit = f"{needed}"
    if needed == ENTRIES_AGAINST_COUNTS:
        limit += f", or {ENTRIES} for near-constant weights"
        if np.count_nonzero(few):
            few &= ~_has_steady_weights(sumw, sumw2)[:, None] | _under(ENTRIES, sumw, sumw2)
    message = f"{{name}} has too few effective entries in {{bins}}: the test needs {limit}."
    return located("few-effective-entries", message, few, which)


def _has_steady_weights(sumw: Array, sumw2: Array) -> Mask:
    """Whether 1 + Var(s)/E(s)² over the events is small, for each bin's weight s = Σw²/Σw."""
    with np.errstate(all="ignore"):
        entries = total(np.where(sumw2 > 0, sumw * np.abs(sumw) / sumw2, 0))
        return entries * total(sumw2) / total(sumw) ** 2 <= STEADY_WEIGHTS


def _ample_entries(lowest: float, sumw2: Array, letters: str) -> bool:
    """Whether even the lowest content has enough entries at the largest variance: a short cut."""
    if not sumw2.size:
        return False
    return lowest > math.sqrt(_needed_entries(letters) * sumw2.item(sumw2.argmax()))


def _needed_entries(letters: str) -> int:
    return ENTRIES_AGAINST_COUNTS if "U" in letters else ENTRIES


def _under(entries: int, sumw: Array, sumw2: Array) -> Mask:
    """Where w²/s² is below `entries`. That includes empty and negative bins, but no exact one."""
    return sumw <= np.sqrt((entries - 1e-9) * sumw2)
