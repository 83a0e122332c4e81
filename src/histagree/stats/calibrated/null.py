"""The null hypothesis that the calibrated tests and their toys share.

Each bin holds events that fall to the first histogram or the second by chance. On the first's
scale an event weighs t₁ = s₁ or t₂ = c s₂, where s is from `weights` and c is the scale.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from histagree.stats import nuisances
from histagree.stats.blockwise import ALL, Index, blocks, dot, mapped, summed, total
from histagree.stats.calibrated.events import PooledEvents
from histagree.stats.calibrated.weights import event_weights
from histagree.stats.samples import Array, Mask, Samples, filled

DOUBT = 20
"""The events that it takes to trust a bin's own Σw² as much as its typical weight."""


def weights_of(samples: Samples, sumw2: Sequence[Array] = ()) -> tuple[Array, ...]:
    """The weight s of a typical event, in each bin of each histogram."""
    sumw2 = sumw2 or _sumw2(samples)
    return tuple(
        np.broadcast_to(1.0, w.shape) if letter == "U" else event_weights(w, v, samples.geometry)
        for w, v, letter in zip(samples.sumw, sumw2, samples.weighting, strict=True)
    )


def _sumw2(samples: Samples) -> list[Array]:
    """The variances, without errors that were merely set in unused bins.

    If a histogram has negative bins, weights have cancelled there instead. To drop those bins
    would keep the chance disagreements and lose the chance agreements.
    """
    if "W" not in samples.weighting or (used := filled(*samples.sumw)).all():
        return list(samples.sumw2)
    return [
        v * (used | (w < 0).any(axis=1, keepdims=True)) if v.any(where=~used) else v
        for w, v in zip(samples.sumw, samples.sumw2, strict=True)
    ]


class Null:
    """The fitted null hypothesis for a pair.

    Attributes:
        weights: s₁ and s₂. Like all arrays here but `scale`, they are ``(rows, bins)``.
        scale: c, shaped ``(rows, 1)``.
        shifts: The systematic shifts of d that a free scale can't take up, if there are any.
        fit: Their fit.
        reversed: The bins whose expectation is negative, if there are any.
    """

    def __init__(self, samples: Samples, weights: tuple[Array, ...] | None = None) -> None:
        self.samples, self.shape = samples, samples.sumw[0].shape
        self.sumw2 = _sumw2(samples)
        self.shifts: Array | None = None
        self.fit: nuisances.ShiftFit | None = None
        self.reversed: Mask | None = None
        with np.errstate(all="ignore"):
            self.weights = weights_of(samples, self.sumw2) if weights is None else weights
            if samples.weighting == "WW":
                self._soften_exact_bins()
                self.reversed = self._clearly_negative()
            self.scale = self._fit_scale() if samples.scale is None else samples.scale
            if samples.shifts is not None:
                self._fit_shifts(samples.shifts)

    def _soften_exact_bins(self) -> None:
        """Give them the variance of their tiny events, in case both histograms are exact."""
        for which, (w, v) in enumerate(zip(self.samples.sumw, self.sumw2, strict=True)):
            if not v.all() and w.any(where=v == 0):
                self.sumw2[which] = np.where(v > 0, v, self.weights[which] * np.abs(w))

    def _clearly_negative(self) -> Mask | None:
        """The bins that are negative by more than chance, as interference can make them."""
        if min(w.min(initial=0) for w in self.samples.sumw) == 0:
            return None
        found = np.empty(self.shape, bool)
        for index in blocks(*self.shape):
            n, spread = self._pooled(index)
            found[index] = n < -3 * np.sqrt(spread)
        return found if found.any() else None

    def _pooled(self, index: Index) -> tuple[Array, Array]:
        """`PooledEvents.events` and `PooledEvents.spread`."""
        (w1, w2), (v1, v2) = self.samples.sumw, self.sumw2
        s1, s2 = self.weights[0][index], self.weights[1][index]
        events, spread, second = w1[index] / s1, v1[index] / s1, v2[index] / s2
        events += w2[index] / s2
        spread /= s1
        spread += np.divide(second, s2, out=second)
        return events, spread

    def _fit_scale(self) -> Array:
        """Solve Σ d/(t₁ + t₂) = 0, which unlike the ratio of totals heeds each bin's precision."""
        w1, w2 = self.samples.sumw
        c: Array = (total(w1) / total(w2))[:, None]

        def sums(index: Index) -> tuple[Array, Array]:
            scale_weight = self._scale_weight(index, c[index[0]])
            return dot(scale_weight, w1[index]), dot(scale_weight, w2[index])

        if self.samples.weighting != "UU" or self.samples.tolerance is not None:
            for _ in range(3):
                first, second = summed(sums, self.shape)
                c = np.where((first > 0) & (second > 0), first / second, c)
        return c

    def _scale_weight(self, index: Index, c: Array) -> Array:
        """A bin's expectation over the variance of its d."""
        t1, t2 = self.weights[0][index], c * self.weights[1][index]
        step = t1 + t2
        if self.samples.tolerance is not None:
            w1, w2 = (np.abs(w[index]) for w in self.samples.sumw)
            mean = (t2 * w1 + t1 * c * w2) / step
            step += np.where(mean > 0, (c * self.samples.tolerance[index]) ** 2 / mean, 0)
        return 1 / step if self.reversed is None else (1 - 2 * self.reversed[index]) / step

    def _fit_shifts(self, shifts: Array) -> None:
        shifts = shifts * (self.scale * self.used)[:, None, :]
        if self.samples.scale is None:
            shifts = nuisances.shapes_only(
                shifts, self.samples.sumw[1], self._scale_weight(ALL, self.scale)
            )
        self.shifts = shifts
        for _ in range(3):  # The variance follows the shifted expectation.
            variance = mapped(self.variance_in, self.shape)
            self.fit = nuisances.ShiftFit(self.difference(), variance, shifts)

    def events(self, index: Index = ALL) -> PooledEvents:
        c = self.scale[index[0]]
        (w1, w2), (v1, v2) = [w[index] for w in self.samples.sumw], [v[index] for v in self.sumw2]
        s1, s2 = self.weights[0][index], self.weights[1][index]
        t2 = c * s2
        unit = np.sqrt(s1 * t2)
        d, squares = (w1 - c * w2) / unit, (v1 + c * c * v2) / unit / unit
        bins = PooledEvents(
            unit, d, squares, *self._pooled(index), (s1 - t2) / unit, unit / (s1 + t2)
        )
        if self.reversed is not None:
            bins.reverse(self.reversed[index])
        if self.fit is not None:
            bins.move(self.fit.shift[index] / unit)
        if self.samples.tolerance is not None:
            bins.tolerance = (c * self.samples.tolerance[index] / unit) ** 2 * self.used[index]
            bins.scale_weight = self._scale_weight(index, c) * unit
        return bins

    @cached_property
    def used(self) -> Mask:
        return filled(*self.samples.sumw)

    @cached_property
    def cancelling(self) -> Mask:
        """Whether each histogram's row shows negative weights: without any, Σw ≥ √(Σw²)."""
        found = np.zeros((2, self.shape[0]), bool)
        for which, (w, v) in enumerate(zip(self.samples.sumw, self.sumw2, strict=True)):
            for index in blocks(*self.shape) if self.samples.weighting[which] == "W" else ():
                found[which, index[0]] |= (w[index] * abs(w[index]) < 0.9801 * v[index]).any(axis=1)
        return found

    def difference(self, index: Index = ALL) -> Array:
        """d = w₁ − c w₂."""
        first, second = self.samples.sumw
        return first[index] - self.scale[index[0]] * second[index]

    @cached_property
    def variance(self) -> Array:
        """V, the variance of d from the events and the tolerance."""
        with np.errstate(all="ignore"):
            return mapped(self.variance_in, self.shape)

    def variance_in(self, index: Index) -> Array:
        bins = self.events(index)
        return self.variance_of(bins, index) * bins.unit**2

    def variance_of(self, bins: PooledEvents, index: Index) -> Array:
        """V in one block, in its units."""
        variance = bins.observed
        cancelling = self.cancelling[:, index[0], None]
        if cancelling.any():
            # Σw² then follows d less than it seems to, and is itself a fair floor.
            (v1, v2), c, n = self.sumw2, self.scale[index[0]], bins.pooled
            signed = (v1[index] * cancelling[0] + c * c * v2[index] * cancelling[1]) / bins.unit**2
            steadier = np.maximum(n * (variance + DOUBT) / (n + DOUBT), 0.8 * signed)
            variance = np.where(cancelling.any(axis=0), steadier, variance)
        if not bins.squares.max(initial=0) < 1e11:
            # Events where an exact prediction has none get their own, to keep X² finite.
            variance = np.where(variance > 1e-12 * bins.squares, variance, bins.squares)
        return variance
