"""The variance that the null hypothesis gives each bin's difference.

A thin bin may happen to hold none of the few events on which the histograms differ much, and its
observed variance is then far too small. So that is drawn towards what the neighbours show for
each event, by as much as the scatter between neighbours says that it is uncertain.

Events that move between bins count as observed. Each adds as much to the variance of one bin as
it takes from its covariance with another, so a row's sum of C leaves them out.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.blockwise import neighbours, total
from histagree.stats.calibrated.null import weights_of
from histagree.stats.samples import Array, Geometry
from histagree.stats.shared import matrices
from histagree.stats.shared.differences import Differences

PRIOR = 8
"""The steps at which a bin's or a window's own variance counts as much as its surroundings'."""
NORMAL = 3
"""The kurtosis of a normal distribution. No lower one is assumed."""


class PooledVariance:
    """Arrays are shaped ``(rows, bins)``, and variances are those of d.

    Attributes:
        events: n, the effective number of different events in the bin of either histogram.
        unit: t₁t₂, where t is the weight of a typical event on the scale of the first histogram.
        observed: The variance from the events that don't move.
        variance: V, the same under the null hypothesis.
        step: τ = Σe⁴/Σe², what a typical event that matters adds to it. V is made of V/τ steps.
        moving: The variance from the events that move.
        covariance: C, with V in place of what was observed.
    """

    def __init__(self, differences: Differences) -> None:
        samples, c, covariance = differences.samples, differences.scale, differences.covariance
        (v1, v2), (s1, s2) = samples.sumw2, weights_of(samples)
        first, second = v1 / s1 / s1, v2 / s2 / s2
        both = matrices.diagonal(differences.cross) / s1 / s2
        self.events = np.maximum(first + second - both, np.maximum(first, second) / 2)
        self.unit = c * s1 * s2
        sums = matrices.row_sums(covariance)
        self.observed = np.maximum(sums, 0)
        self.moving = np.abs(matrices.diagonal(covariance) - sums)
        whole_event = np.maximum(s1, c * s2) ** 2 / self.unit
        variance, step = _pool(
            self.observed / self.unit, self.events, whole_event, samples.geometry
        )
        self.variance, self.step = variance * self.unit, step * self.unit
        self.covariance = matrices.plus_diagonal(covariance, self.variance - self.observed)

    def differing(self) -> Array:
        """About how many events make up each bin's variance."""
        return divided(self.variance, np.minimum(self.step, self.unit)) + self.moving / self.unit


def _pool(own: Array, n: Array, whole_event: Array, geometry: Geometry) -> tuple[Array, Array]:
    """V and τ in units of t₁t₂, from each bin's own variance and its n events.

    The variance for each event, ρ, is taken from ever narrower windows around the bin, each
    drawn towards the last. A step is κρ, but is never taken as much more than a whole event's.
    """
    sums, counts = _around(own, geometry), _around(n, geometry)
    scatter = _kurtosis(own, n, sums, counts)

    def kurtosis(rate: Array) -> Array:
        return np.minimum(scatter, NORMAL * (1 + divided(whole_event, rate)))

    rate = divided(total(own), total(n))[:, None]
    for variance, events in zip(sums[::-1], counts[::-1], strict=True):
        prior = PRIOR * kurtosis(rate)
        rate = (variance + prior * rate) / (events + prior)
    step, predicted = kurtosis(rate) * rate, n * rate
    middle = (predicted + own) / 2  # So that a bin far above its neighbours is believed.
    return predicted + (own - predicted) * divided(middle, middle + PRIOR * step), step


def _around(values: Array, geometry: Geometry) -> list[Array]:
    """Sums over ever wider windows, without the bin itself. Without an order, over all bins."""
    if not geometry.ordered_axes:
        return [np.maximum(total(values)[:, None] - values, 0)]
    windows = 3 if geometry.ordered_axes == 1 else 2
    sums = neighbours(values.reshape(-1, *geometry.shape), geometry.ordered, windows)
    return [np.maximum(window.reshape(values.shape), 0) for window in sums]


def _kurtosis(own: Array, n: Array, sums: list[Array], counts: list[Array]) -> Array:
    """κ for each row: the mean of n squares scatters about ρ with the variance (κ − 1) ρ²/n."""
    gap = divided(own, n) - divided(sums[0], counts[0])
    precision = divided(n * counts[0], n + counts[0])
    wider = min(1, len(sums) - 1)
    rate = divided(sums[wider] + own, counts[wider] + n)
    counted = np.minimum(precision, 1) * (rate > 0)
    scatter = divided(total(precision * divided(gap, rate) ** 2), total(counted))
    return np.maximum(1 + scatter, NORMAL)[:, None]


def divided(top: Array, bottom: Array) -> Array:
    """The ratio, or 0 where `bottom` is not positive."""
    shape = np.broadcast_shapes(top.shape, bottom.shape)
    return np.divide(top, bottom, out=np.zeros(shape), where=bottom > 0)
