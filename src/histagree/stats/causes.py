"""The fit of one suspected cause of a difference, as one more nuisance without a constraint.

    θ   the size of the cause
    d   the first histogram less the scaled second, once the cause has changed that
    g   how the scaled second histogram changes with θ
    P   the inverse of d's covariance, with the systematics in it

The fit solves gᵀP d = 0 by Gauss-Newton steps. The free scale and the free normalisations are
fitted along, so g is first freed of what those can take up. The variance of θ is then 1/(gᵀP g).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from histagree.stats.least_squares import NuisanceFit, inverse_root, variance_of_shifts
from histagree.stats.null import Null
from histagree.stats.samples import Array, Samples

MOST_STEPS = 25
SETTLED = 0.03
"""The fit ends at a step of less than this, in units of the error of θ."""
REDUNDANT = 1e-9
"""If free parameters leave less than this part of gᵀP g, they do all that the cause could."""


class Cause(NamedTuple):
    """One way in which the second histogram of one comparison may be wrong.

    Attributes:
        applied: The samples at a given θ. At 0 they are as they were.
        slope: How the second histogram's bins change with θ there.
        bounds: The lowest and the highest θ.
        starts: Values of θ far from 0, of which `promising_starts` chooses.
        shared_noise: The covariance of each bin of `slope` with that of the histogram, if any.
    """

    applied: Callable[[float], Samples]
    slope: Callable[[float], Array]
    bounds: tuple[float, float] = (-math.inf, math.inf)
    starts: Sequence[float] = ()
    shared_noise: Callable[[float], Array] | None = None


class FittedCause(NamedTuple):
    """θ, its error, and the samples that are left to test, with one degree of freedom less."""

    value: float
    error: float
    samples: Samples


def promising_starts(cause: Cause) -> list[float]:
    """0, and the best of the other starts if that is better."""
    if not cause.starts:
        return [0.0]
    best = min([0.0, *cause.starts], key=lambda start: _rough_chi2(cause.applied(start)))
    return [0.0, best] if best else [0.0]


def fit_cause(cause: Cause, start: float) -> FittedCause | None:
    """`None` if the comparison can't tell one θ from another."""
    theta = start
    refitted: Array | float = 0.0  # What the free normalisations add.
    previous, longest, error = 0.0, math.inf, math.inf
    for _ in range(MOST_STEPS):
        samples = _with_added(cause.applied(theta), refitted)
        with np.errstate(all="ignore"):
            step = _step(cause, theta, samples)
        if step is None:
            return None
        if step.change * previous < 0:  # It went too far, as it can where the slope has a corner.
            longest = min(longest, abs(previous) / 2)
        low, high = cause.bounds
        previous = min(max(step.change, -longest, low - theta), longest, high - theta)
        theta, error = theta + previous, step.error
        refitted = refitted + step.refitted + previous * step.refitted_per_change
        if abs(previous) < SETTLED * error:
            break
    samples = _with_added(cause.applied(theta), refitted)
    return FittedCause(theta, error, replace(samples, ddof=samples.ddof + 1))


class _Step(NamedTuple):
    """Of θ, and of what the free normalisations add: with θ held, and for each unit of its step."""

    change: float
    error: float
    refitted: Array
    refitted_per_change: Array


def _step(cause: Cause, theta: float, samples: Samples) -> _Step | None:
    null = Null(samples)
    (c,), (d,), (second,) = null.scale[0], null.difference(), samples.sumw[1]
    weighted = _precision(null)
    parts = np.zeros((0, len(d))) if samples.free_parts is None else samples.free_parts[0]
    free = c * (np.vstack([parts, second]) if samples.scale is None else parts)
    root = inverse_root(weighted(free) @ free.T)
    projection = root @ root.T @ weighted(free)  # It gives the factors that best match a vector.

    g = c * cause.slope(theta)
    own = g - projection @ g @ free
    if not weighted(own) @ own > REDUNDANT * (weighted(g) @ g):
        return None
    if cause.shared_noise is not None:
        # A process that fluctuated up lowers d too. That part of it is taken out of the slope.
        g = g + c * c * cause.shared_noise(theta) * weighted(d - projection @ d @ free)
        own = g - projection @ g @ free
    information = float(weighted(own) @ own)
    return _Step(
        change=float(weighted(own) @ d) / information,
        error=1 / math.sqrt(information),
        refitted=(projection @ d)[: len(parts)] @ parts,
        refitted_per_change=-(projection @ g)[: len(parts)] @ parts,
    )


def _precision(null: Null) -> Callable[[Array], Array]:
    """The function that multiplies by P."""
    variance = np.where(null.used, np.nan_to_num(null.variance), 0)
    inverse = np.where(variance[0] > 0, 1 / variance[0], 0)
    if null.shifts is None:
        return lambda x: x * inverse
    (modes,) = NuisanceFit(null.difference(), variance, null.shifts * (variance > 0)).modes()
    return lambda x: (x - (x * inverse) @ modes.T @ modes) * inverse


def _rough_chi2(samples: Samples) -> float:
    """With each bin's own variance. It stays finite where an exact prediction is far off."""
    (w1, w2), (v1, v2) = samples.sumw, samples.sumw2
    if not w2.sum() > 0:
        return math.inf
    c = w1.sum() / w2.sum() if samples.scale is None else samples.scale.item()
    typical_weight = v1.sum() / (np.abs(w1).sum() or 1)
    variance = v1 + typical_weight * c * np.abs(w2) + c * c * v2
    if samples.shifts is not None:
        variance = variance + c * c * variance_of_shifts(samples.shifts)
    used = variance > 0
    return float(np.sum((w1 - c * w2)[used] ** 2 / variance[used]))


def _with_added(samples: Samples, events: Array | float) -> Samples:
    return refilled(samples, samples.sumw[1] + events) if np.any(events) else samples


def refilled(samples: Samples, sumw: Array, weights: Array | None = None) -> Samples:
    """Other contents in the second histogram, of events like those that it has.

    A bin that grows gets events of its typical weight: `weights`, or else its own.
    """
    w, v = samples.sumw[1], samples.sumw2[1]
    own = np.divide(v, w, out=np.zeros_like(v), where=w > 0)
    weights = own if weights is None else weights
    sumw = np.maximum(sumw, np.minimum(w, 0))
    # A trickle into an empty bin is no event.
    sumw = np.where((w == 0) & (sumw < weights / 2), 0, sumw)
    sumw2 = v + np.where(sumw > w, weights, own) * (sumw - w)
    # Less than one effective event would read as a sign of negative weights.
    sumw2 = np.where(v <= w * np.abs(w) * (1 + 1e-6), np.minimum(sumw2, sumw**2), sumw2).clip(0)
    return replace(samples, sumw=(samples.sumw[0], sumw), sumw2=(samples.sumw2[0], sumw2))
