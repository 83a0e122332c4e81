"""The null hypothesis for a pair, which the calibrated tests and their toys share.

It says that E(w₁) = c E(w₂) in every bin, so that d = w₁ − c w₂ has mean zero: equation (1).
Fitting it means finding the model of each histogram, a free scale c, and any systematic shifts.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from histagree.stats import nuisances
from histagree.stats.blockwise import computed, deferred_if_large
from histagree.stats.calibrated.events import PooledEvents, pool, scale_weight
from histagree.stats.calibrated.model import EventModel, models_of, variance_shares
from histagree.stats.samples import Array, Mask, Samples, filled
from histagree.stats.scaling import fitted_scale

SCALE_STEPS = 3
"""The steps towards a free scale. More would change it by far less than its error."""
SHIFT_FITS = 3
"""How often the systematics are fitted, each time with variances at the last fit's expectation."""


def weights_of(samples: Samples) -> tuple[Array, ...]:
    """The weight s of a typical event, in each bin of each histogram."""
    return tuple(model.s for model in models_of(samples))


class Null:
    """The fitted null hypothesis. Arrays are shaped ``(rows, bins)``, but for `scale`.

    Attributes:
        models: The model of each histogram, on its own scale.
        weights: Their s.
        scale: c, shaped ``(rows, 1)``.
        shifts: The systematic shifts of d that a free scale can't take up, if there are any.
        fit: Their fit.
        pooled: The bins of both histograms, pooled, as an argument of formulas that run in blocks.
    """

    def __init__(self, samples: Samples, models: Sequence[EventModel] | None = None) -> None:
        self.samples, self.shape = samples, samples.sumw[0].shape
        self.shifts: Array | None = None
        self.fit: nuisances.ShiftFit | None = None
        with np.errstate(all="ignore"):
            first, second = self.models = tuple(models or models_of(samples))
            self.weights = first.s, second.s
            self.scale = c = self._fit_scale() if samples.scale is None else samples.scale
            given = first, second, c, self._shares(c), self._tolerance(c)
            self.pooled: PooledEvents = deferred_if_large(pool, *given, None)
            if samples.shifts is not None:
                self.shifts = self._free_shifts(samples.shifts)
                for _ in range(SHIFT_FITS):
                    variance = self.events.variance * self.events.unit**2
                    self.fit = nuisances.ShiftFit(self.difference(), variance, self.shifts)
                    self.pooled = self.events = pool(*given, self.fit.shift)

    @cached_property
    def events(self) -> PooledEvents:
        """`pooled`, as whole arrays."""
        with np.errstate(all="ignore"):
            return computed(self.pooled)

    @cached_property
    def used(self) -> Mask:
        """The bins that are not empty in both histograms."""
        return filled(*self.samples.sumw)

    def difference(self) -> Array:
        """d = w₁ − c w₂, before any shift."""
        first, second = self.samples.sumw
        return first - self.scale * second

    @cached_property
    def variance(self) -> Array:
        """V, the variance of d from the events, any background and any tolerance."""
        with np.errstate(all="ignore"):
            return self.events.variance * self.events.unit**2

    @cached_property
    def scale_weight(self) -> Array:
        """u, each bin's expectation over its V. An error of the scale shows in Σ u d."""
        with np.errstate(all="ignore"):
            return self.events.u / self.events.unit

    @cached_property
    def background(self) -> Array | None:
        """The part of V that a subtracted background left, if any row has one."""
        first, second = self.models
        if first.b is None and second.b is None:
            return None
        return first.background + self.scale**2 * second.background

    def _fit_scale(self) -> Array:
        first, second = self.models

        def u(c: Array) -> Array:
            return scale_weight(first, second, c, self._shares(c), self._tolerance(c))

        # For counts all bins have the same u, and the ratio of the totals is the solution.
        counts = self.samples.weighting == "UU" and self.samples.tolerance is None
        return fitted_scale(first.w, second.w, u, 0 if counts else SCALE_STEPS)

    def _shares(self, c: Array) -> tuple[Array, Array] | None:
        first, second = self.models
        if first.b is None and second.b is None:
            return None
        a1, a2 = variance_shares([first, second.times(c)], self.samples.geometry)
        return a1, a2

    def _tolerance(self, c: Array) -> Array | None:
        tolerance = self.samples.tolerance
        return None if tolerance is None else c * tolerance * self.used

    def _free_shifts(self, shifts: Array) -> Array:
        shifts = shifts * (self.scale * self.used)[:, None, :]
        if self.samples.scale is not None:
            return shifts
        return nuisances.shapes_only(shifts, self.samples.sumw[1], self.scale_weight)
