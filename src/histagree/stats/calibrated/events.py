"""The bins of two histograms, as events that fell to the one or the other."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from histagree.stats.samples import Array, Mask


@dataclass(eq=False)
class PooledEvents:
    """A block of bins, in units of √(t₁t₂), in which each event adds 1 to the variance of d.

    t₁ and t₂ are the weights of a typical event of each histogram, on the scale of the first.
    """

    unit: Array
    d: Array
    """The first histogram, less c times the second and any fitted shift."""
    squares: Array
    """Both histograms' squared weights, which is what d² is expected to be."""
    events: Array
    """n = Σw/s of both histograms. It is uncorrelated with d."""
    spread: Array
    """Q = Σw²/s² of both histograms, which is n again if the weights are constant."""
    skew: Array
    """γ = (t₁ − t₂)/√(t₁t₂), the skewness of one event's part of d."""
    scale_weight: Array
    """√(t₁t₂)/(t₁ + t₂). A free scale solves Σ scale_weight · d = 0."""
    tolerance: Array | None = None
    """The variance that a systematic tolerance adds to d."""
    growth: Array | None = None
    """The factor by which a fitted shift has changed the variance of d."""

    def reverse(self, where: Mask) -> None:
        """Take the events of these bins to have negative weights."""
        sign = 1 - 2 * where
        self.events, self.skew, self.scale_weight = (
            self.events * sign,
            self.skew * sign,
            self.scale_weight * sign,
        )

    def move(self, shift: Array) -> None:
        """Raise the first histogram's expectation by `shift`, and with it the variance."""
        change = np.nan_to_num(self.skew * shift / np.maximum(self.events, self.spread / 2))
        self.growth = np.maximum(1 + change, 1 / 8)
        self.d = self.d - shift
        self.events, self.spread = self.events * self.growth, self.spread * self.growth

    def widened(self, variance: Array) -> Array:
        return variance if self.tolerance is None else variance + self.tolerance

    @cached_property
    def pooled(self) -> Array:
        """The variance of d from n alone, kept positive where weights cancel."""
        return self.widened(np.maximum(self.events, self.spread / 2))

    @cached_property
    def observed(self) -> Array:
        """The variance of d from the squared weights, less their trend with d."""
        return np.maximum(self.widened(self.squares - self.skew * self.d), self.pooled / 2)

    def pairs(self) -> Array:
        """n² − Q, the ordered pairs of events: an unbiased estimate of the squared variance."""
        pairs = self.events * self.events
        pairs -= self.spread if self.growth is None else self.spread * self.growth
        if self.tolerance is not None:
            pairs += self.tolerance * (2 * self.pooled - self.tolerance)
        return pairs
