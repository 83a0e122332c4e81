"""The excess of two histograms of estimates: means, efficiencies and fitted values."""

from __future__ import annotations

import numpy as np

from histagree.stats.estimates import Estimate, Estimates, mean_scores
from histagree.stats.scan.local import Excess

STUDENT = 4
"""z²/2 where a scan decides. A variance with ν degrees of freedom counts 1 + z²/2ν times there."""
ENOUGH = 30
"""With these entries, a spread that is smaller than the other histogram's is fully believed."""


def excess(outcome: Estimates) -> Excess:
    """Estimates have no free scale."""
    samples, (a, b) = outcome.samples, outcome.estimates
    found = _of_proportions(a, b) if samples.proportions else _of_means(a, b)
    assert found.weight is not None
    weight, c = found.weight, outcome.scale[:, None]
    if samples.per_bin_sigma is not None:
        more = (c * samples.per_bin_sigma * weight) ** 2
        kept = np.where(found.variance > 0, found.variance / (found.variance + more), 0)
        expected, shown = ((x + more / 2) * kept * kept for x in (found.expected, found.shown))
        weight = weight * kept
        found = Excess(found.value * kept, expected, shown, weight=weight)
    shifts = None if samples.shifts is None else samples.shifts * (c * weight)[:, None, :]
    return found.fitted(shifts, free_scale=False)


def _of_means(a: Estimate, b: Estimate) -> Excess:
    """Each difference has the variance that its calibrated score implies.

    A spread that few entries show rises and falls with their mean, so it can't be the weight.
    Such bins are weighted by their entries, as if all had one spread.
    """
    scores, d = mean_scores(a, b), a.value - b.value
    variance = np.where(scores.square > 1e-12, d * d / scores.square, a.variance + b.variance)
    used = scores.counted & (variance > 0)
    entries = 1 / (1 / a.entries + 1 / b.entries)
    estimated = used & np.isfinite(entries)
    # The errors that bins share don't average out in a window. One is that of the fitted ratio of
    # the spreads. And skewed entries mostly show too little spread, so the pooled one is the least.
    pooled = sum(e.variance * e.entries * np.maximum(e.entries - 1, 0) for e in (a, b))
    pooled = np.nan_to_num(pooled / (a.entries + b.entries - 2) / entries, posinf=0)
    variance = np.fmax(variance * (1 + STUDENT * scores.common**2), pooled * (1 - entries / ENOUGH))
    logs = np.sum(np.log(variance * entries), axis=1, where=estimated, keepdims=True)
    spread = np.exp(logs / estimated.sum(axis=1, keepdims=True))
    weight = np.where(estimated, entries / spread, np.where(used, 1 / variance, 0))
    return Excess.normal(d, np.where(used, variance, 0), weight)


def _of_proportions(a: Estimate, b: Estimate) -> Excess:
    """The first's passed events less their expectation, as in Mantel and Haenszel's test.

    Each table stands in as the binomial that has its variance and its skewness.
    """
    total = np.maximum(a.entries + b.entries, 1e-300)
    share, weight = a.entries / total, a.entries * b.entries / total
    passed = np.clip(share * a.value + (1 - share) * b.value, 0, 1)
    variance = weight * passed * (1 - passed) * total / np.maximum(total - 1, total / 2)
    weight = np.where(variance > 1e-12 * weight, weight, 0)
    value, variance = weight * (a.value - b.value), variance * (weight > 0)
    rise = np.clip((1 - share) * (1 - passed) + share * passed, 1e-15, 1 - 1e-15)
    steps = np.array([rise, 1 - rise])
    expected = steps * variance
    shown = np.maximum(expected + steps * steps * np.array([value, -value]), 0)
    reach = -2 * np.log(np.minimum(*steps)) * variance / (steps[0] * steps[1])
    return Excess(value, expected, shown, reach, weight=weight)
