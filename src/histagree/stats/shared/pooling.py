"""The variance that the null hypothesis gives each bin's difference.

A thin bin may happen to hold none of the few events on which the histograms differ much, and its
observed variance is then far too small. So that is drawn towards what the neighbours show for
each event, by as much as the scatter between neighbours says that it is uncertain.

Events that move between bins count as observed. Each adds as much to the variance of one bin as
it takes from its covariance with another, so a row's sum of C leaves them out.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.blockwise import dot, total
from histagree.stats.neighbours import window_sums
from histagree.stats.null import weights_of
from histagree.stats.samples import Array, Geometry, Mask
from histagree.stats.shared import matrices
from histagree.stats.shared.differences import Differences
from histagree.stats.shared.moves import move_sizes

PRIOR = 8
"""The steps at which a bin's or a window's own variance counts as much as its surroundings'."""
APART = 5
"""A bin that shows this many times the variance that its neighbours predict is half believed."""
NORMAL = 3
"""The kurtosis of a normal distribution. No lower one is assumed."""


class PooledVariance:
    """Arrays are shaped ``(rows, bins)``, and variances are those of d.

    Attributes:
        events: n, the effective number of different events in the bin of either histogram.
        unit: t₁t₂, where t is the weight of a typical event on the scale of the first histogram.
        observed: The variance from the events that don't move.
        predicted: The same, as the neighbours have it.
        variance: V, between these two.
        step: τ = Σe⁴/Σe², what a typical event that matters adds to it. V is made of V/τ steps.
        shortfall: A factor of V for each row, which is 1 unless the neighbours predict too little.
        moving: The variance from the events that move.
        move, fewest_moves: As `move_sizes` gives them.
        covariance: C, with V in place of what was observed.
    """

    def __init__(self, differences: Differences) -> None:
        samples, c, covariance = differences.samples, differences.scale, differences.covariance
        (v1, v2), (s1, s2) = samples.sumw2, weights_of(samples)
        first, second = v1 / s1 / s1, v2 / s2 / s2
        both = matrices.diagonal(differences.cross) / s1 / s2
        self.events = np.maximum(first + second - both, np.maximum(first, second) / 2)
        self.unit, self._whole_event = c * s1 * s2, np.maximum(s1 / (c * s2), c * s2 / s1)
        sums = matrices.row_sums(covariance)
        self.observed = np.maximum(sums, 0)
        self.moving = np.abs(matrices.diagonal(covariance) - sums)
        self.move, self.fewest_moves = move_sizes(differences, self.unit)
        self._counted = samples.weighting == "UU" and matrices.is_diagonal(covariance)
        self._own = self.observed / self.unit
        # An event that moves out of the tested bins says nothing about those far from their edge.
        moves = self.moving.any(axis=1, keepdims=True)
        typical = ~moves | _inside(differences.used, samples.geometry) if moves.any() else True
        own, n = self._own * typical, self.events * typical
        self._sums, self._counts = (_around(a, samples.geometry) for a in (own, n))
        self._rate = divided(total(own), total(n))[:, None]
        self._scatter = _kurtosis(own, n, self._sums, self._counts)
        self.predicted, self.variance, self.step = self.drawn(PRIOR)
        self.shortfall = self._shortfall()
        self.variance = self.raised(self.variance * self.shortfall)
        self.covariance = matrices.plus_diagonal(covariance, self.variance - self.observed)

    def drawn(self, prior: float) -> tuple[Array, Array, Array]:
        """`predicted`, `variance` and `step`, if the surroundings count as so many steps.

        The variance for each event, ρ, is taken from ever narrower windows around the bin, each
        drawn towards the last, and at last from the bin itself. It is in units of t₁t₂.
        """
        own, n, rate = self._own, self.events, self._rate
        for variance, events in zip(self._sums[::-1], self._counts[::-1], strict=True):
            more = prior * self._kurtosis_at(rate)
            rate = (variance + more * rate) / (events + more)
        step, predicted = self._kurtosis_at(rate) * rate, n * rate
        middle = (predicted + own) / 2
        variance = predicted + (own - predicted) * divided(middle, middle + prior * step)
        return predicted * self.unit, variance * self.unit, step * self.unit

    def raised(self, variance: Array) -> Array:
        """A variance, brought up to what a bin shows where that is far above its neighbours'."""
        believed = beyond(self.observed, APART * self.predicted)
        return variance + believed * np.maximum(self.observed - variance, 0)

    def _kurtosis_at(self, rate: Array) -> Array:
        """κ = τ/ρ. A true change of ρ looks like scatter, so τ is kept near a whole event's."""
        whole = divided(self._whole_event, rate)
        if self._counted:  # Counts differ by whole events, so there is nothing to estimate.
            return np.maximum(whole, NORMAL)
        return np.minimum(self._scatter, NORMAL * (1 + whole))

    def _shortfall(self) -> Array:
        """Where ρ rises steeply, fuller neighbours drag V down. One factor restores its mean.

        Each bin counts as it does in the test, where one that all but sets the scale has no say.
        """
        precision = divided(np.ones_like(self.step), self.variance + self.step + self.moving)
        information = self.events**2 * self.unit * precision
        left = 1 - divided(information, total(information)[:, None])
        weight = self.variance * (precision * left) ** 2
        ratio = divided(dot(weight, self.observed), dot(weight, self.variance))
        return np.maximum(ratio, 1)[:, None]

    def differing(self) -> tuple[Array, Array]:
        """About how many events make up each bin's variance: those that stay, and that move."""
        return divided(self.variance, np.minimum(self.step, self.unit)), self.moving / self.move


def _around(values: Array, geometry: Geometry) -> list[Array]:
    """Sums over ever wider windows, without the bin itself. Without an order, over all bins."""
    if not geometry.ordered_axes:
        return [np.maximum(total(values)[:, None] - values, 0)]
    windows = 3 if geometry.ordered_axes == 1 else 2
    sums = window_sums(values.reshape(-1, *geometry.shape), geometry.ordered, windows)
    return [np.maximum(window.reshape(values.shape), 0) for window in sums]


def _inside(used: Mask, geometry: Geometry) -> Mask:
    """The bins whose neighbours are all in use."""
    return np.asarray(_around(used.astype(np.float64), geometry)[0] >= 3**geometry.ordered_axes - 1)


def _kurtosis(own: Array, n: Array, sums: list[Array], counts: list[Array]) -> Array:
    """κ for each row: the mean of n squares scatters about ρ with the variance (κ − 1) ρ²/n."""
    gap = divided(own, n) - divided(sums[0], counts[0])
    precision = divided(n * counts[0], n + counts[0])
    wider = min(1, len(sums) - 1)
    rate = divided(sums[wider] + own, counts[wider] + n)
    counted = np.minimum(precision, 1) * (rate > 0)
    scatter = divided(total(precision * divided(gap, rate) ** 2), total(counted))
    return np.maximum(1 + scatter, NORMAL)[:, None]


def beyond(value: Array, limit: Array) -> Array:
    """A smooth step from 0 to 1, as `value` passes `limit`. Neither is negative."""
    share = divided(value, value + limit)
    return np.asarray(share**4 / (share**4 + (1 - share) ** 4))


def divided(top: Array, bottom: Array) -> Array:
    """The ratio, or 0 where `bottom` is not positive."""
    shape = np.broadcast_shapes(top.shape, bottom.shape)
    return np.divide(top, bottom, out=np.zeros(shape), where=bottom > 0)
