"""What the scan needs to know of two histograms with a cross term."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from histagree.stats.blockwise import dot, total
from histagree.stats.samples import Array
from histagree.stats.scan.evidence import REACH
from histagree.stats.scan.local import Excess
from histagree.stats.shared import matrices
from histagree.stats.shared.differences import Differences
from histagree.stats.shared.pooling import PooledVariance, beyond, divided

if TYPE_CHECKING:
    from histagree.stats.shared.chi2 import CalibratedShared

STIFF = 48
"""For `pooling.PRIOR`, in the variance that a window is expected to have."""
FAR_SHORT = 1.25
"""The `PooledVariance.shortfall` at which the neighbours are no longer trusted at all."""
UNLIKE = 4
"""The standard deviations between a bin's variance and its neighbours', to count as unlike."""
FEW_MOVES = 12
"""Moves within a window cancel. Bins with fewer than this can't make one stand out by theirs."""


def excess(outcome: CalibratedShared) -> Excess:
    """Each bin's d, with the variance that is expected of it and the one that it shows."""
    differences, pooled = outcome.differences, outcome.pooled
    # A window can lack the large steps as a whole, and then its bins are poor neighbours.
    variance = np.maximum(pooled.variance, pooled.drawn(STIFF)[1])
    # Where the neighbours predict too little, no bin is given less than it shows.
    distrust = np.minimum((pooled.shortfall - 1) / (FAR_SHORT - 1), 1)
    variance = np.maximum(variance, distrust * pooled.observed)
    if matrices.is_diagonal(differences.covariance):
        return _staying(differences, pooled, variance)
    return _moving(differences, pooled, variance)


def _staying(differences: Differences, pooled: PooledVariance, variance: Array) -> Excess:
    """The best weight for a relative change is a bin's expectation over its variance.

    One that followed the bin's own d would bias the sums. So it comes from the neighbours, unless
    the bin is clearly unlike them.
    """
    observed, predicted = pooled.observed, pooled.predicted
    error = np.sqrt(np.maximum(observed, predicted) * pooled.step)
    own = beyond(np.abs(observed - predicted), UNLIKE * error)
    steady = predicted + own * (pooled.variance - predicted) + differences.floor
    weight = divided(np.sqrt(pooled.unit) * pooled.events, steady)
    found = _weighted(differences, pooled, variance, weight)
    if not differences.free:
        return found
    direction = weight * differences.expectation
    value = found.value - direction * divided(total(found.value), total(direction))[:, None]
    return replace(found, value=value).fitted(None, free_scale=True)


def _moving(differences: Differences, pooled: PooledVariance, variance: Array) -> Excess:
    """All bins count alike, so that an event that moves within a window cancels in its sum."""
    more = np.maximum(variance - pooled.observed, 0)  # With less, it might be no covariance.
    covariance = matrices.plus_diagonal(differences.covariance, more + differences.floor)
    # The scan takes a variance of 1 for one event, whatever the histograms are normalised to.
    move = divided(dot(pooled.events, pooled.move), total(pooled.events))[:, None]
    move = np.where(move > 0, move, 1)
    weight = differences.used / np.sqrt(move)
    found = _weighted(differences, pooled, matrices.diagonal(covariance), weight)
    covariance /= move[:, :, None]
    if differences.free:
        share = divided(differences.expectation, total(differences.expectation)[:, None])
        covariance = covariance - share[:, :, None] * covariance.sum(axis=1, keepdims=True)
        covariance -= covariance.sum(axis=2, keepdims=True) * share[:, None, :]
    return found.correlated(covariance)


def _weighted(
    differences: Differences, pooled: PooledVariance, expected: Array, weight: Array
) -> Excess:
    """Sums of weights don't show which events raise d and which lower it, so each gets half."""

    def halves(variance: Array) -> Array:
        return np.array([(variance + differences.floor) * weight * weight / 2] * 2)

    staying, moving = pooled.differing()
    reach = 2 * np.log(2) * (staying + moving * (moving > FEW_MOVES))
    shown = matrices.diagonal(differences.covariance)
    # A true change in one bin looks like a few large steps. But d²/C events differ at least.
    fewest = divided(differences.d**2, shown + differences.floor)
    reach = np.maximum(reach, fewest * (fewest > REACH))
    return Excess(weight * differences.d, halves(expected), halves(shown), reach)
