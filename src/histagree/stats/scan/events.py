"""The excess of two histograms of events, under the calibrated null hypothesis."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histagree.stats.neighbours import adjacent_mean
from histagree.stats.null import EventModel, Null
from histagree.stats.samples import Array
from histagree.stats.scan.local import Excess
from histagree.stats.weights import trend_factor

OWN = 0.8
"""The part of its own variance that a histogram with cancelling weights is sure to keep."""


def excess(null: Null) -> Excess:
    """Each bin's d = w₁ − c w₂, weighted by its expectation over its variance.

    That is the best weight for a relative change. It is 1/(t₁ + t₂), for typical events that weigh
    t₁ and t₂, and makes d the events that have moved from one histogram to the other.
    """
    samples, c = null.samples, null.scale
    first, second = null.models[0], null.models[1].times(c)
    step = first.s + second.s
    shares, shown = np.array([first.s, second.s]) / step, np.array([first.v, second.v])
    variance, weight = null.events.n * null.events.unit**2, 1 / step
    expected, normal = shares * variance, np.zeros((2, 1, 1))
    if null.background is not None or samples.per_bin_sigma is not None:
        # What doesn't come from the bin's own events has normal errors.
        tolerance = (
            0 if samples.per_bin_sigma is None else (c * samples.per_bin_sigma) ** 2 * null.used
        )
        normal = shares * tolerance
        shown += normal
        normal[0] += first.background
        normal[1] += second.background
        subtracted, more = first.background + second.background > 0, normal[0] + normal[1]
        variance = np.where(subtracted, null.variance, variance)
        expected = shares * np.maximum(variance - more, 0)
        # A bin that has background but no signal must not be ignored.
        weight = np.maximum(np.abs(null.scale_weight), subtracted / (step + np.sqrt(more)))
    for which, model in enumerate((first, second)):
        if samples.weighting[which] == "W" and samples.sumw2[which].any():
            expected[which] *= trend_factor(*null.models[which][:4], samples.geometry)
        expected[which] += normal[which]
        if samples.weighting[which] == "W":
            expected[which] = _at_least_own(expected[which], model, null)
    reach = -2 * np.log(np.minimum(*shares)) * variance / (first.s * second.s)
    found = Excess(null.difference() * weight, expected * weight**2, shown * weight**2, reach)
    scale = None if samples.scale is not None else found.variance * (null.scale_weight / weight)
    if samples.shifts is None:
        return found.fitted(None, scale)
    found = found.fitted(_steady_shifts(null, shares[1]) * weight[:, None], scale)
    assert found.before is not None
    # What a window reports as expected is moved by the shifts as they were given.
    given = samples.shifts * (c * weight)[:, None]
    return replace(found, before=found.before._replace(shifts=given))


def _at_least_own(expected: Array, model: EventModel, null: Null) -> Array:
    """Where weights cancel, a histogram may have much variance though it expects no content.

    So it keeps the variance that both a bin and its neighbours show, or if it is negative, either.
    """
    cancels = model.signed
    if null.background is not None:
        cancels = cancels | null.background.any(axis=1, keepdims=True)
    if not cancels.any():
        return expected
    near = adjacent_mean(model.v, null.samples.geometry)
    own = np.where(model.w < 0, np.maximum(model.v, near), np.minimum(model.v, near))
    return np.maximum(expected, OWN * own * cancels)


def _steady_shifts(null: Null, share: Array) -> Array:
    """The systematics, as the same fractions of the pooled expectation as of the second histogram.

    As given they carry that histogram's noise, which is in d too, and would bias their own fit.
    `share` is its part of the variance.
    """
    assert null.samples.shifts is not None
    shifts, w, s = null.samples.shifts, null.models[1].w[:, None], null.models[1].s[:, None]
    overall = np.sum(shifts * np.sign(w), 2, keepdims=True) / np.abs(w).sum(2, keepdims=True)
    fractions = np.nan_to_num((shifts * w + overall * s * s / 4) / (w * w + s * s / 4))
    moved = np.clip(fractions, -1, 1) * (share * null.difference())[:, None]
    found: Array = shifts * null.scale[:, None] + moved
    return found
