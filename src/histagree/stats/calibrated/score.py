"""The calibrated test's measure of disagreement, and its distribution under the null.

For any weights, d² − Σw² is a sum over pairs of different events, whose mean is exactly zero.
Divided by the variance of d, and with the term γd added, it is Pearson's term less 1. The score
is that sum with damped denominators, so that no nearly empty bin can rule its distribution.
The manual's page on calibration derives the cumulants.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.stats import tails
from histagree.stats.blockwise import Index, dot, neighbour_products, summed, total
from histagree.stats.calibrated.events import PooledEvents
from histagree.stats.calibrated.null import Null
from histagree.stats.samples import Array

DAMPING = 20
"""The fewest events in a denominator, so that in a sparse bin it doesn't depend on the weights."""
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

    def as_chi2(self, dof: NDArray[np.int64], ddof: int) -> tuple[Array, Array]:
        """The chi-square value with the same p-value, and its degrees of freedom."""
        kept = dof / (dof + ddof)
        k2 = np.maximum(self.k2 * kept, 0.01 * self.usual**2)
        return tails.matched(self.value + ddof * self.usual, k2, self.k3 * kept)


class Sums(NamedTuple):
    """Sums over each row's bins. h is a bin's share of what is known about the scale."""

    statistic: Array
    value: Array
    offset: Array
    """Σ scale_weight · d, which is zero for a free scale."""
    pairs: Array
    """Σa², half the variance of the pairs' terms. In a full bin a is 1."""
    singles: Array
    """The variance of the singles' terms."""
    k3: Array
    h_k3: Array
    h_mean: Array
    h_a: Array
    h_a2: Array


def score(null: Null) -> Score:
    terms = _Terms(null)
    sums = terms.floored(Sums(*summed(terms.sums, null.shape)[:, :, 0]))
    statistic, value, a = sums.statistic, sums.value, sums.h_a
    k2, k3 = 2 * sums.pairs + sums.singles, sums.k3
    information, events = terms.information[:, 0], terms.events[:, 0]
    if null.samples.scale is None:
        finite = events / np.maximum(events - 1, events / 2)  # As in drawing without replacement.
        value += sums.h_mean * finite
        k2 = (k2 - 2 * (2 * sums.h_a2 - a * a)) * finite**2
        k3 = (k3 - sums.h_k3) * finite**3
    else:
        # Sparse bins say little about the yields, so the totals make up one degree of freedom.
        left = 1 - terms.leverage_of_totals()
        rest = np.maximum(1 - a, 0) * information / (information + PAIR_FLOOR)
        value += rest * (sums.offset**2 / information - left)
        rest *= left
        k2 += 2 * rest * (2 * a + rest * left)
        k3 += 8 * rest * (3 * sums.h_a2 + 3 * rest * a + rest * rest) * left
    if null.fit is not None:
        statistic, taken = total(null.fit.contributions()), total(null.fit.leverage)
        value += null.fit.penalty() - taken
        k2, k3 = k2 + 2 * taken, k3 + 8 * taken
    return Score(statistic, value, k2, k3, a)


class _Terms:
    """Each bin's term g (d² − Σw²) + slope · d, and its cumulants."""

    def __init__(self, null: Null) -> None:
        self.null = null
        self.cancelling = null.cancelling.any(axis=0)
        self.sizes = np.empty((2, *null.shape)) if self.cancelling.any() else None
        self._last: tuple[Index, PooledEvents, Array, Array] | None = None
        self.information, along, self.events = summed(self._totals, null.shape)
        self.along = along / self.information

    def _factors(self, index: Index) -> tuple[PooledEvents, Array, Array]:
        """A block, its g, and its slope. A lone block is kept for the second pass."""
        if self._last is not None and self._last[0] == index:
            return self._last[1:]
        bins, letters = self.null.events(index), self.null.samples.weighting
        base = np.maximum(bins.pooled, DAMPING)
        skew, skew2 = bins.skew, bins.skew * bins.skew
        # Against a thin simulation, the singles' term would hide an excess of the counts.
        if letters == "UW":
            skew = np.maximum(skew, -THIN_SKEW)
        elif letters == "WU":
            skew = np.minimum(skew, THIN_SKEW)
        slope = skew / (base + SINGLE_FLOOR * skew2)
        base += PAIR_FLOOR * skew2
        self._last = index, bins, np.reciprocal(base, out=base), slope
        return self._last[1:]

    def _totals(self, index: Index) -> tuple[Array, ...]:
        bins, _, slope = self._factors(index)
        voted = bins.pooled * bins.scale_weight
        return dot(voted, bins.scale_weight), dot(voted, slope), total(bins.pooled)

    def leverage_of_totals(self) -> Array | float:
        if self.null.fit is None:
            return 0.0
        bins = self.null.events()
        return self.null.fit.leverage_along(
            bins.scale_weight * np.sqrt(bins.pooled / self.information)
        )

    def sums(self, index: Index) -> Sums:
        bins, g, slope = self._factors(index)
        d, skew, n, information = bins.d, bins.skew, bins.pooled, self.information[index[0], 0]
        slope -= (
            bins.scale_weight * self.along[index[0]]
        )  # The part along the totals is the scale's.
        squares, pairs = bins.widened(bins.squares), bins.pairs()
        pairs *= g * g
        pairs *= (bins.observed + DAMPING) / (n + DAMPING)  # For a typical weight that is off.
        # A lone event has no pairs but for rounding, which the root would swell.
        a = np.sqrt(np.maximum(pairs - 1e-15, 0))
        singles = slope * slope * n
        if self.null.fit is not None:
            left = 1 - self.null.fit.leverage[index]
            squares, pairs, slope = squares * left, pairs * left, slope * left
            singles *= left**3
        if self.sizes is not None:
            self.sizes[:, index[0], index[1]] = squares * g, np.abs(slope) * np.sqrt(squares)
        lean, skew_g, d2 = slope * skew, skew * g, d * d
        k3 = 8 * np.maximum(a - g, 0) + 4 * skew * skew_g + 12 * lean + 6 * slope * slope / g
        k3 *= np.maximum(pairs, 0)
        k3 += singles * lean
        share = n * bins.scale_weight * bins.scale_weight
        shared = share * a
        return Sums(
            statistic=total(d2 / (self.null.variance_of(bins, index) + 1e-300)),
            value=total(_tempered((d2 - squares) * g, skew_g, d)) + dot(slope, d),
            offset=dot(bins.scale_weight, d),
            pairs=total(pairs),
            singles=total(singles),
            k3=total(k3),
            h_k3=dot(k3, share) / information,
            h_mean=dot(np.maximum(bins.observed - 1, 0) * g, share) / information,
            h_a=total(shared) / information,
            h_a2=dot(shared, a) / information,
        )

    def floored(self, sums: Sums) -> Sums:
        """Where weights cancel, n² − Q is noisy. Adjacent bins' Σw² then bound the variance."""
        if self.sizes is None:
            return sums
        geometry = self.null.samples.geometry
        pairs, singles = (neighbour_products(a, geometry) * self.cancelling for a in self.sizes)
        more = np.maximum(pairs - sums.pairs, 0)
        k3 = sums.k3 + 8 * sums.h_a * more * more / np.maximum(pairs, 1e-300)
        return sums._replace(pairs=sums.pairs + more, singles=np.fmax(sums.singles, singles), k3=k3)


def _tempered(terms: Array, skew: Array, d: Array) -> Array:
    """Bring large terms down, in place, to the size at which a chi-square is as unlikely.

    A Poisson excess of z standard deviations and skewness κ is about as rare as a normal one
    with square z²/(1 + κz/3), as in Bernstein's inequality. Here κz is `skew` times `d`.
    """
    large = np.flatnonzero(terms > LARGE)
    lean = np.maximum(skew.flat[large] * d.flat[large], 0)
    terms.flat[large] = LARGE + (terms.flat[large] - LARGE) / (1 + lean / 3)
    return terms
