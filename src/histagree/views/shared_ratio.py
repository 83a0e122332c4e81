"""The ratio of two histograms that share events. Their own errors say nothing about it."""

from __future__ import annotations

import numpy as np

from histagree.records.binned import Array, proportions, variances
from histagree.records.contents import Contents
from histagree.records.efficiencies import binomial_sumw2
from histagree.stats.shared import matrices
from histagree.views.series import Box, Series, series_of


def band_and_points(
    problem: Contents, relation: str, box: Box, scale: float
) -> tuple[Series, Series]:
    """The band holds the systematics alone, and the points have the whole statistical error."""
    with np.errstate(all="ignore"):  # Bins that were not tested may hold anything.
        second = problem.histograms[1].sumw[box]
        ratio = _propagated(problem, relation, box)
        if relation in ("subset", "superset"):
            binomial = _binomial(problem, box, inverted=relation == "superset")
            ratio = Series(*np.where(np.isfinite(binomial).all(axis=0), binomial, ratio))
        hidden = (second == 0) | (False if problem.blinded is None else problem.blinded[box])
        systematic = problem.systematic_variance
        error = np.zeros(second.shape) if systematic is None else np.sqrt(systematic[box])
    points = Series(*np.where(hidden, np.nan, np.divide(ratio, scale)))
    return Series(second, error, error).over(second), points


def _propagated(problem: Contents, relation: str, box: Box) -> Series:
    """Var(R) = (v₁ − 2 R K + R² v₂)/w₂², for R = w₁/w₂."""
    w1, w2 = (one.sumw[box] for one in problem.histograms)
    v1, v2 = (variances(one)[box] for one in problem.histograms)
    cross = _in_each_bin(problem)[box] if relation == "overlap" else np.minimum(v1, v2)
    ratio = w1 / w2
    error = np.sqrt(np.maximum(v1 - 2 * ratio * cross + ratio * ratio * v2, 0)) / np.abs(w2)
    return Series(ratio, error, error)


def _in_each_bin(problem: Contents) -> Array:
    """The cross term of the events that keep their bin, shaped like a histogram with its flow."""
    assert problem.cross is not None
    whole = np.zeros(problem.histograms[0].sumw.shape)
    whole[problem.box] = matrices.diagonal(problem.cross[None]).reshape(problem.shape)
    return whole


def _binomial(problem: Contents, box: Box, *, inverted: bool) -> Series:
    """As an efficiency's errors, which aren't 0 where all pass. NaN where it is no fraction."""
    part, whole = problem.histograms[:: -1 if inverted else 1]
    efficiency = proportions(part.sumw, whole.sumw, binomial_sumw2(part, whole), axes=whole.axes)
    value, below, above = series_of(efficiency, box, counts=False, estimates=True)
    value = np.where((value >= 0) & (value <= 1) & (whole.sumw[box] > 0), value, np.nan)
    if inverted:
        return Series(1 / value, 1 / value - 1 / (value + above), 1 / (value - below) - 1 / value)
    return Series(value, below, above)
