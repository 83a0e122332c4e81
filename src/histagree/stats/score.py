"""The calibrated test's measure of disagreement, and its distribution under the null.

For any weights, d² − Σw² is a sum over pairs of different events, whose mean is exactly zero.
Divided by the variance of d, and with the term γd added, it is Pearson's term less 1. The score
is that sum with damped denominators, so that no nearly empty bin can rule its distribution.
The manual's page on calibration derives the cumulants.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats import tails
from histagree.stats.blockwise import Index, dot, neighbour_products, summed, total
from histagree.stats.null import Bins, Null, finite_variance
from histagree.stats.samples import Array, Mask

DAMPING = 10
"""Events added to a weighted bin's denominator, so that it hardly depends on any one weight."""
PAIR_FLOOR, SINGLE_FLOOR = 1.0, 0.1
"""Events added to the thinner histogram's expectation: for pairs of events, and for single ones."""
THIN_SKEW = 3
"""The most skewness that the singles' term takes from a simulation thinner than the counts."""
LARGE = 10
"""Where a bin's term leaves the range that three cumulants describe."""


class Score(NamedTuple):
    """Arrays are shaped ``(rows,)``. Those of independent comparisons add up."""

    statistic: Array
    """Σ d²/V, after any fit of shifts."""
    value: Array
    """The score, whose mean is zero."""
    k2: Array
    k3: Array
    usual: Array
    """What a bin that holds a typical event adds to the mean of the damped Σ d²/V."""

    def as_chi2(self, dof: Array, ddof: int) -> tuple[Array, Array]:
        """The chi-square value with the same p-value, and its degrees of freedom."""
        kept = dof / (dof + ddof)
        k2 = np.maximum(self.k2 * kept, 0.01 * self.usual**2)
        return tails.matched(self.value + ddof * self.usual, k2, self.k3 * kept)


def score(null: Null) -> Score:
    sums = _Sums(null)
    found = summed(sums.block, null.shape)[:, :, 0]
    statistic, value, offset, pairs, singles, k3, k3_shared, mean, a1, a2 = found
    if sums.sizes is not None:
        # Where weights cancel, a bin's own pairs are too noisy a guide to its variance.
        floors = [
            neighbour_products(a, null.samples.geometry) * sums.cancelling for a in sums.sizes
        ]
        k3 += 8 * np.maximum(floors[0] - pairs, 0) ** 2 / np.maximum(floors[0], 1e-300) * a1
        pairs, singles = np.maximum(pairs, floors[0]), np.maximum(singles, floors[1])
    k2 = 2 * pairs + singles
    information, events = sums.information[:, 0], sums.events[:, 0]
    if null.samples.scale is None:
        value += mean * events / np.maximum(events - 1, events / 2)
        k2 -= 2 * (2 * a2 - a1 * a1)
        k3 -= k3_shared
    else:
        # Sparse bins say little about the yields, so the totals make up one degree of freedom.
        left = 1 - sums.leverage_of_total()
        rest = np.maximum(1 - a1, 0) * information / (information + PAIR_FLOOR)
        value += rest * (offset**2 / information - left)
        rest *= left
        k2 += 2 * rest * (2 * a1 + rest * left)
        k3 += 8 * rest * (3 * a2 + 3 * rest * a1 + rest * rest) * left
    if null.fit is not None:
        penalty, taken = null.fit.penalty(), total(null.fit.leverage)
        statistic, value = statistic + penalty, value + penalty - taken
        k2, k3 = k2 + 2 * taken, k3 + 8 * taken
    return Score(statistic, value, k2, k3, a1)


def _tempered(terms: Array, lean: Array) -> Array:
    """Large terms, brought down to the size at which a chi-square is as unlikely.

    A Poisson excess of z standard deviations and skewness κ is about as rare as a normal one
    with square z²/(1 + κz/3), as in Bernstein's inequality. `lean` is κz.
    """
    beyond = np.maximum(terms - LARGE, 0)
    return terms - beyond + beyond / (1 + np.maximum(lean, 0) / 3)


def _cancelling(null: Null) -> Mask:
    """The rows with a bin that shows negative weights: positive ones make Σw at least √(Σw²)."""
    found = np.zeros(null.shape[0], bool)
    for w, v, letter in zip(null.samples.sumw, null.sumw2, null.samples.weighting, strict=True):
        if letter == "W":
            found |= np.any(w < 0.99 * np.sqrt(v), axis=1)
    return found


class _Sums:
    """The sums over bins that make up a score."""

    def __init__(self, null: Null) -> None:
        self.null = null
        self.cancelling = _cancelling(null)
        self.sizes = np.empty((2, *null.shape)) if self.cancelling.any() else None
        self.information, along, self.events = summed(self._totals, null.shape)
        self.along = along / self.information

    def _denominators(self, bins: Bins) -> tuple[Array, Array]:
        """The factors of the pairs' term and of the single events' term."""
        letters = self.null.samples.weighting
        if letters == "UU":
            base = np.maximum(bins.events + bins.tolerance, DAMPING)
        else:
            base = np.maximum(bins.events, bins.spread) + (DAMPING + bins.tolerance)
        skew, skew2 = bins.skew, bins.skew * bins.skew
        # Against a thin simulation, the singles' term would hide an excess of the counts.
        if letters == "UW":
            skew = np.maximum(skew, -THIN_SKEW)
        elif letters == "WU":
            skew = np.minimum(skew, THIN_SKEW)
        return 1 / (base + PAIR_FLOOR * skew2), skew / (base + SINGLE_FLOOR * skew2)

    def _totals(self, index: Index) -> tuple[Array, ...]:
        bins = self.null.bins(index)
        n = bins.pooled
        voted = n * bins.vote
        return dot(voted, bins.vote), dot(voted, self._denominators(bins)[1]), total(n)

    def leverage_of_total(self) -> Array | float:
        if self.null.fit is None:
            return 0.0
        bins = self.null.bins()
        return self.null.fit.leverage_along(bins.vote * np.sqrt(bins.pooled / self.information))

    def block(self, index: Index) -> tuple[Array, ...]:
        bins, rows = self.null.bins(index), index[0]
        d, skew, n, variance = bins.d, bins.skew, bins.pooled, finite_variance(bins)
        g, slope = self._denominators(bins)
        slope -= bins.vote * self.along[rows]  # The part along the totals is the scale's.
        squares, pairs, d2 = bins.squares, bins.pairs, d * d
        if self.null.samples.tolerance is not None:
            squares = squares + bins.tolerance
            pairs = pairs + bins.tolerance * (2 * n - bins.tolerance)
        variance_seen = bins.variance
        pairs = pairs * g * g * ((variance_seen + DAMPING) / (n + DAMPING))
        a = np.sqrt(np.maximum(pairs, 0))
        share = n * bins.vote * bins.vote / self.information[rows]
        others, shared = np.maximum(variance_seen - 1, 0) * g, share * a
        left: Array | float = 1.0
        if self.null.fit is not None:
            left = 1 - self.null.fit.leverage[index]
            squares, pairs, slope = squares * left, pairs * left, slope * left
        singles, lean = slope * slope * n * left, slope * skew
        k3 = 8 * np.maximum(a - g, 0) + 4 * skew * skew * g + 12 * lean + 6 * slope * slope / g
        k3 = k3 * np.maximum(pairs, 0) + singles * lean
        if self.sizes is not None:
            self.sizes[0][index] = squares * g
            self.sizes[1][index] = np.abs(slope) * np.sqrt(squares)
        return (
            total(d2 / (variance + 1e-300) * self.null.used[index]),
            total(_tempered((d2 - squares) * g, skew * d * g)) + dot(slope, d),
            dot(bins.vote, d),
            total(pairs),
            total(singles),
            total(k3),
            dot(k3, share),
            dot(others, share),
            total(shared),
            dot(shared, a),
        )
