"""One histogram in many runs, and the statistical noise that each run should have."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from histagree.records.binned import Indices, ratio
from histagree.stats.baseline import constants
from histagree.stats.samples import Array, Geometry, Mask, Samples


@dataclass(frozen=True, eq=False, kw_only=True)
class Runs:
    """The tested bins of some runs, shaped ``(runs, bins)``.

    Attributes:
        sumw: Their contents. Those of events have positive totals.
        sumw2: The variances of those.
        entries: For estimates, the entries behind each, if known.
        units: For counts that were scaled, the factor of each run, as a column.
        letter: ``U`` for counts, ``W`` for weighted events, ``E`` for estimates.
        proportions: Whether the estimates are efficiencies.
        geometry: How the bins lie.
    """

    sumw: Array
    sumw2: Array
    entries: Array | None = None
    units: Array
    letter: str
    proportions: bool = False
    geometry: Geometry

    @classmethod
    def first_of(cls, samples: Samples) -> Runs:
        """The first histograms of some comparisons, brought to the scale of the second."""
        sumw, sumw2 = samples.sumw[0], samples.sumw2[0]
        units = np.ones((len(sumw), 1))
        if samples.scale is not None and samples.holds_estimates:
            sumw, sumw2 = sumw / samples.scale, sumw2 / samples.scale**2
        elif samples.scale is not None:  # It allows for the units already.
            units = 1 / samples.scale
        return cls(
            sumw=sumw,
            sumw2=sumw2,
            entries=None if samples.entries is None else samples.entries[0],
            units=units,
            letter=samples.weighting[0],
            proportions=samples.proportions,
            geometry=samples.geometry,
        )

    def __len__(self) -> int:
        return len(self.sumw)

    def take(self, rows: Indices | Mask | slice) -> Runs:
        entries = None if self.entries is None else self.entries[rows]
        sumw, sumw2, units = self.sumw[rows], self.sumw2[rows], self.units[rows]
        return replace(self, sumw=sumw, sumw2=sumw2, entries=entries, units=units)

    @property
    def holds_events(self) -> bool:
        return self.letter != "E"

    @cached_property
    def totals(self) -> Array:
        """What each run is divided by, shaped ``(runs, 1)``. Estimates are not normalised."""
        if self.holds_events:
            return np.asarray(self.sumw.sum(axis=1, keepdims=True))
        return np.ones((len(self), 1))

    @property
    def log_yields(self) -> Array:
        return np.log(self.totals * self.units)

    @cached_property
    def values(self) -> Array:
        return self.sumw / self.totals

    @cached_property
    def variances(self) -> Array:
        """Those that the `values` show themselves."""
        return self.sumw2 / self.totals**2

    @cached_property
    def known(self) -> Mask:
        """Where there is a value. An empty bin of events is a count of zero."""
        if self.holds_events:
            return np.ones(self.sumw.shape, bool)
        if self.entries is not None:
            return self.entries > 0
        return np.asarray((self.sumw != 0) | (self.sumw2 != 0))

    @cached_property
    def step(self) -> Array:
        """By how much one event moves a value. For events that is 1 over their effective number."""
        if self.holds_events:
            return np.asarray(self.variances.sum(axis=1, keepdims=True))
        if self.proportions and self.entries is not None:
            return ratio(np.ones(self.entries.shape), self.entries)
        return np.zeros((len(self), 1))


@dataclass(frozen=True, eq=False)
class Pooled:
    """All runs taken together. A thin run can't show its own noise, so it borrows theirs.

    Attributes:
        mean: Each bin's value.
        spread: The variance of each bin in a run of one event, or of one entry in that bin.
        step: For events, by how much one of them moves the `mean`.
        positive: Whether they are events without a negative bin, whose noise follows their number.
    """

    mean: Array
    spread: Array
    positive: bool
    step: float = 0.0

    @classmethod
    def of(cls, runs: Runs) -> Pooled:
        if runs.holds_events:
            events = 1 / np.maximum(runs.step, 1e-30)
            mean = (runs.values * events).sum(axis=0) / events.sum()
            spread = (runs.variances * events**2).sum(axis=0) / events.sum()
            return cls(mean, spread, bool(runs.sumw.min() >= 0), 1 / float(events.sum()))
        n = runs.known * 1.0 if runs.entries is None else np.nan_to_num(runs.entries, posinf=1)
        mean = ratio((runs.values * n).sum(axis=0), n.sum(axis=0))
        if runs.proportions:
            return cls(mean, np.maximum(mean * (1 - mean), 0), positive=False)
        dof = np.maximum(n - 1, 0)
        spread = ratio((runs.variances * n * dof).sum(axis=0), dof.sum(axis=0))
        return cls(mean, spread, positive=False)

    def growth(self, expected: Array) -> Array | float:
        """How many times the mean some runs expect, where that changes their noise."""
        if not self.positive:
            return 1.0
        return self.bounded(expected) / self._positive_mean

    @cached_property
    def _positive_mean(self) -> Array:
        return np.where(self.mean > 0, self.mean, 1)

    def bounded(self, expected: Array) -> Array:
        """No less than a part of the mean, and nearly all of it in a bin of a few events.

        Those can't show how their bin varies, and must not seem to rule out one more.
        """
        return np.maximum(expected, self._least) if self.positive else expected

    @cached_property
    def _least(self) -> Array:
        few = constants.FEW_EVENTS * self.step * ratio(self.spread, self.mean)
        return np.maximum(ratio(few, few + self.mean), constants.LEAST_RATIO) * self.mean

    def noise(self, runs: Runs, growth: Array | float) -> Array:
        """The statistical variance of the runs' values."""
        if runs.holds_events:
            return runs.step * self.spread * growth
        if runs.entries is None:
            return runs.variances
        borrows = np.isfinite(runs.entries) & (self.spread > 0) & runs.known
        return np.where(borrows, self.spread / np.where(borrows, runs.entries, 1), runs.variances)
