"""Whether one bin is much lower, or much higher, than it ever goes in good runs.

The kernel's test is at its best where the model of `variation` holds. Where it doesn't, good runs
score high for small changes in precise bins, and a large change is lost among them. This test needs
no model. It compares each bin with its median, in units of how far good runs *reach* on that side.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.records.binned import ratio
from histagree.stats.baseline import constants
from histagree.stats.baseline.runs import Pooled, Runs
from histagree.stats.outcome import Region
from histagree.stats.samples import Array, Mask

SIDES = {"deficit": -1, "excess": 1}
"""The two tests, and the sign of what each looks for. Their tails are often unlike."""


class Deviations(NamedTuple):
    """How some runs differ from the median one, shaped ``(runs, bins)``.

    Attributes:
        size: The difference. That of events is over the noise of a run of one event, so that a
            full bin counts for more than a thin one which changes by the same factor.
        noise: Its statistical variance.
        expected: The median run, at the level of each.
    """

    size: Array
    noise: Array
    expected: Array


class Reach(NamedTuple):
    """How far each bin of good runs goes.

    Attributes:
        pooled: Those runs taken together.
        dispersion: φ, as in `variation`.
        median: Each bin's value, in the runs in which it is not off.
        may_be_off: The bins that are empty in some good run, which should have filled them.
        variances: For each of the `SIDES`, the variance beyond noise that the runs show there.
    """

    pooled: Pooled
    dispersion: float
    median: Array
    may_be_off: Mask
    variances: dict[str, Array]

    @classmethod
    def of(cls, runs: Runs, pooled: Pooled, dispersion: float) -> Reach:
        may_be_off = np.zeros(len(pooled.mean), bool)
        if runs.holds_events:
            is_full = pooled.mean**2 > constants.FEW_EVENTS * dispersion * pooled.noise(runs, 1.0)
            may_be_off = ((runs.sumw == 0) & is_full).any(axis=0)
        median = _median_of_counted(runs.values, _counted(runs, may_be_off))
        reach = cls(pooled, dispersion, median, may_be_off, {})

        size, noise, _ = reach.deviations(runs)
        beyond_noise = np.maximum(size**2 - noise, 0)
        # Each side has half of the runs.
        below, above = (2 * (beyond_noise * side).mean(axis=0) for side in (size < 0, size > 0))
        # A bin that has been quiet so far may do what the typical bin does.
        typical = _median(np.maximum(below, above)[median != 0])
        return reach._replace(variances={"deficit": below + typical, "excess": above + typical})

    def deviations(self, runs: Runs) -> Deviations:
        pooled, counted = self.pooled, _counted(runs, self.may_be_off)
        if not runs.holds_events:
            noise = self.dispersion * pooled.noise(runs, 1.0) + runs.step**2
            expected = np.broadcast_to(self.median, noise.shape)
            counted = counted & (self.median != 0)
            return Deviations((runs.values - expected) * counted, noise, expected)
        level, level_noise = self._level(runs)
        values = runs.values / level
        # With the noise of the value halfway, counts are about as normal as their square roots.
        spread = pooled.spread * pooled.growth((values + self.median) / 2)
        weight = ratio(counted.astype(float), spread)
        noise = self.dispersion * runs.step / level * (1 + level_noise * self.median**2 * weight)
        return Deviations((values - self.median) * np.sqrt(weight), noise, self.median * level)

    def _level(self, runs: Runs) -> tuple[Array, float]:
        """Each run over the median one, and the variance of that in a run of one event.

        It is the median ratio in the fuller half of the bins. The total would hide a change in a
        bin that holds most of it, and spread that of a hot channel over all others.
        """
        filled = self.median[self.median > 0]
        if not filled.size:
            return np.ones((len(runs), 1)), 0.0
        fuller = self.median >= _median(filled)
        median = self.median[fuller]
        ratios = (np.abs(runs.values[:, fuller]) + runs.step) / (median + runs.step)
        noise = np.pi / 2 / np.sum(median / np.sqrt(self.pooled.spread[fuller])) ** 2 * len(median)
        return _median(ratios)[:, None], float(noise)

    def standardised(self, deviations: Deviations, side: str) -> Array:
        """How many standard deviations each bin lies out towards one of the `SIDES`."""
        sigma = np.sqrt(deviations.noise + self.variances[side])
        return ratio(SIDES[side] * deviations.size, sigma)

    @property
    def bins(self) -> int:
        return max(int(np.count_nonzero(self.median)), 1)

    def log_pvalues(self, runs: Runs) -> dict[str, Array]:
        """For each side, that of a run's furthest bin, if all were normal and independent."""
        deviations, log_pvalues = self.deviations(runs), {}
        for side in SIDES:
            furthest = self.standardised(deviations, side).max(axis=1)
            log_pvalues[side] = least_of(special.log_ndtr(-furthest), self.bins)
        return log_pvalues

    def furthest(self, run: Runs, side: str) -> Region:
        """That bin of one run, as a window. As for the kernel, events are divided by φ."""
        deviations = self.deviations(run)
        (standardised,) = self.standardised(deviations, side)
        index = int(np.argmax(standardised))
        log_local_pvalue = special.log_ndtr(-standardised[index])
        unit = run.totals.item() / self.dispersion if run.holds_events else 1.0
        return Region(
            box=tuple((int(i), int(i) + 1) for i in np.unravel_index(index, run.geometry.shape)),
            observed=float(run.values[0, index] * unit),
            expected=float(deviations.expected[0, index] * unit),
            log_local_pvalue=float(log_local_pvalue),
            log_pvalue=float(least_of(log_local_pvalue, self.bins)),
        )


def least_of(log_pvalue: Array, trials: float) -> Array:
    """ln(1 − (1 − p)^trials): the chance that the least of independent p-values is so small."""
    with np.errstate(divide="ignore"):
        exact = np.log(-np.expm1(np.log1p(-np.exp(log_pvalue)) * trials))
    return np.where(log_pvalue < -30, log_pvalue + np.log(trials), exact)


def _counted(runs: Runs, may_be_off: Mask) -> Mask:
    """A channel that is off says nothing of how far it goes while it is on."""
    return np.asarray(runs.known & ~(may_be_off & (runs.sumw == 0)))


def _median(values: Array) -> Array:
    """Along the last axis, or 0 if that is empty. NumPy's takes far longer for short arrays."""
    count = values.shape[-1]
    if not count:
        return np.zeros(values.shape[:-1])
    rising = np.sort(values)
    return (rising[..., (count - 1) // 2] + rising[..., count // 2]) / 2


def _median_of_counted(values: Array, counted: Mask) -> Array:
    """That of the counted values of each column, or 0 without any."""
    rising, count = np.sort(np.where(counted, values, np.inf), axis=0), counted.sum(axis=0)
    columns = np.arange(len(count))
    middle = (rising[(count - 1) // 2, columns] + rising[count // 2, columns]) / 2
    return np.where(count > 0, middle, 0)
