"""The bins of two histograms, as events that fell to the one or the other by chance.

This is equations (6) to (10), and their forms with a background, (23) and (24).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats.blockwise import in_blocks
from histagree.stats.calibrated.model import EventModel
from histagree.stats.samples import Array

DOUBT = 20
"""With signed weights, the events that it takes to trust a bin's own v as much as the model."""
OWN_VARIANCE = 0.8
"""V is then at least this part of the variance of the histograms that have them."""


class PooledEvents(NamedTuple):
    """Arrays are shaped ``(rows, bins)``, and include any tolerance and fitted shift.

    All but `unit` are in units in which one event adds 1 to the variance of d.
    """

    unit: Array
    """√(t₁t₂), on the scale of the first histogram."""
    d: Array
    """The first histogram less the scaled second."""
    v: Array
    """The squared weights of both, which is what d² is expected to be."""
    n: Array
    """The events of both: the variance of d according to the model. It is uncorrelated with d."""
    pairs: Array
    """P = n² − Q, the ordered pairs of events: an unbiased estimate of the variance squared."""
    gamma: Array
    """γ, the skewness of one event's part of d."""
    u: Array
    """The bin's weight in the fit of the scale, which solves Σ u d = 0."""
    observed: Array
    """The variance of d from v, equation (9)."""
    variance: Array
    """V in X² = Σ d²/V. It is `observed`, unless weights are signed: equation (10)."""


@in_blocks
def pool(
    first: EventModel,
    second: EventModel,
    c: Array,
    shares: tuple[Array, Array] | None,
    tolerance: Array | None,
    shift: Array | None,
) -> PooledEvents:
    """Pool the bins of two histograms.

    Args:
        first: The first histogram.
        second: The second, on its own scale.
        c: The scale.
        shares: If either has a background, their `variance_shares`.
        tolerance: A systematic standard deviation of d in each bin.
        shift: What the fitted systematics explain of d.
    """
    second = second.times(c)
    unit, n, pairs, gamma = _events(first, second, shares)
    d, v = (first.w - second.w) / unit, (first.v + second.v) / unit / unit
    u = _scale_weight(first, second, shares, tolerance) * unit

    if shift is not None:  # The variance follows the shifted expectation.
        growth = np.maximum(1 + np.nan_to_num(gamma * shift / unit / n), 1 / 8)
        d, n, pairs = d - shift / unit, n * growth, pairs * growth**2
    if tolerance is not None:
        tau2 = (tolerance / unit) ** 2
        v, n, pairs = v + tau2, n + tau2, pairs + tau2 * (2 * n + tau2)

    variance = observed = np.maximum(v - gamma * d, n / 2)  # (9)
    if (signed := first.signed | second.signed).any():
        own = (first.v * first.signed + second.v * second.signed) / unit / unit
        steadier = np.maximum(n * (observed + DOUBT) / (n + DOUBT), OWN_VARIANCE * own)  # (10)
        variance = np.where(signed, steadier, observed)
    if not v.max(initial=0) < 1e11:
        # Events where an exact prediction has none get their own variance, to keep X² finite.
        variance = np.where(variance > 1e-12 * v, variance, v)
    return PooledEvents(unit, d, v, n, pairs, gamma, u, observed, variance)


@in_blocks
def scale_weight(
    first: EventModel,
    second: EventModel,
    c: Array,
    shares: tuple[Array, Array] | None,
    tolerance: Array | None,
) -> Array:
    """u of equation (7), on the first histogram's scale. The arguments are those of `pool`."""
    if shares is None and tolerance is None:
        return 1 / (first.s + c * second.s)
    return _scale_weight(first, second.times(c), shares, tolerance)


def _events(
    first: EventModel, second: EventModel, shares: tuple[Array, Array] | None
) -> tuple[Array, Array, Array, Array]:
    """The unit, n, P and γ of equation (8), or with a background of equation (24).

    Where weights cancel, n can be negative. As it stands for a variance, it is kept above Q/2.
    """
    (w1, v1, t1, *_), (w2, v2, t2, *_) = first, second
    if shares is None:
        unit, n, q = np.sqrt(t1 * t2), w1 / t1 + w2 / t2, v1 / t1 / t1 + v2 / t2 / t2
        return unit, np.maximum(n, q / 2), n * n - q, (t1 - t2) / unit
    a1, a2 = (share / (shares[0] + shares[1]) for share in shares)
    r1, r2, b = a1 * (t1 + t2), a2 * (t1 + t2), _background(first, second)
    unit, n, q = np.sqrt(r1 * r2), w1 / r1 + w2 / r2 + b / r1 / r2, v1 / r1 / r1 + v2 / r2 / r2
    least = np.where(b > 0, np.minimum(q, (v1 + v2) / r1 / r2), q) / 2
    return unit, np.maximum(n, least), n * n - q, (a1 * t1 - a2 * t2) / unit


def _scale_weight(
    first: EventModel,
    second: EventModel,
    shares: tuple[Array, Array] | None,
    tolerance: Array | None,
) -> Array:
    """A bin's expectation over the variance of its d."""
    (w1, _, t1, *_), (w2, _, t2, *_) = first, second
    u, (a1, a2) = 1 / (t1 + t2), shares or (t1, t2)
    if tolerance is not None:
        mean = (a2 * np.abs(w1) + a1 * np.abs(w2)) / (a1 + a2)
        u = 1 / (t1 + t2 + np.where(mean > 0, tolerance**2 / mean, 0))
    if shares is not None:
        unit, n, *_ = _events(first, second, shares)
        variance = n * unit * unit + (0 if tolerance is None else tolerance**2)
        u = np.where(_background(first, second) > 0, (a2 * w1 + a1 * w2) / (a1 + a2) / variance, u)
    return u


def _background(first: EventModel, second: EventModel) -> Array | float:
    return first.background + second.background
