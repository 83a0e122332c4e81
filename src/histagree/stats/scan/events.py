"""The excess of two histograms of events, under the calibrated null hypothesis."""

from __future__ import annotations

import numpy as np

from histagree.stats.calibrated.null import Null
from histagree.stats.scan.local import Excess


def excess(null: Null) -> Excess:
    """Each bin's d = w₁ − c w₂, weighted by its expectation over its variance.

    That is the best weight for a relative change. It is 1/(t₁ + t₂), for typical events that weigh
    t₁ and t₂, and makes d the events that have moved from one histogram to the other.
    """
    samples, c = null.samples, null.scale
    steps = np.array([null.weights[0], c * null.weights[1]])
    step = steps[0] + steps[1]
    shares, variance = steps / step, null.variance
    shown = np.array([null.sumw2[0], c * c * null.sumw2[1]])
    weight, expected = 1 / step, shares * variance
    if samples.tolerance is not None:
        tolerance = np.minimum((c * samples.tolerance) ** 2 * null.used, variance * (1 - 1e-12))
        weight *= np.where(variance > 0, 1 - tolerance / variance, 0)
        shown += shares * tolerance
    expected *= weight * weight
    shown *= weight * weight
    rarer = np.minimum(*shares)
    reach = -2 * np.log(rarer) * variance / (steps[0] * steps[1])
    if null.reversed is not None:
        weight = np.where(null.reversed, -weight, weight)
    shifts = None if samples.shifts is None else samples.shifts * (c * weight)[:, None, :]
    found = Excess(null.difference() * weight, expected, shown, reach)
    return found.fitted(shifts, free_scale=samples.scale is None)
