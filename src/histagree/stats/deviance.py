"""The likelihood ratio of one bin, and its distribution where the bin holds few events.

A bin's events are split between cells, such as the two histograms. Given the margins, one number
is free: the excess u of the first cell over its expectation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.stats.blockwise import BLOCK
from histagree.stats.exact import SHARE
from histagree.stats.least_squares import fitted_scale
from histagree.stats.null import Null
from histagree.stats.samples import Array, Mask, Samples, filled
from histagree.stats.weights import mean_weight

SPARSE = 6
"""Up to this expectation in the smallest cell, its possible contents are enumerated..."""
CONTENTS = np.arange(24.0)
"""...and these are all that are likely."""


class Moments(NamedTuple):
    """Central moments of each bin's deviance g and excess u: `ggu` is E[(g − mean)² u]."""

    mean: Array
    gg: Array
    ggg: Array
    gu: Array
    ggu: Array
    guu: Array
    uu: Array
    uuu: Array


def deviance(excess: Array, gaining: list[Array], losing: list[Array]) -> Array:
    """−2 log λ for cells with these expectations, which gain or lose the `excess`.

    Negative weights can take a cell below zero, where there is no likelihood. From there on the
    deviance grows as the square of the excess.
    """
    inside = np.clip(excess, -np.minimum.reduce(gaining), np.minimum.reduce(losing))
    total = np.zeros_like(inside)
    for cells, u in ((gaining, inside), (losing, -inside)):
        for expected in cells:
            total += special.xlog1py(expected + u, u / expected) - u
    beyond = np.divide(excess, inside, out=np.ones_like(inside), where=inside != excess)
    total *= 2 * beyond**2
    return np.maximum(total, 0)


def binomial_moments(events: Array, share: Array, used: Mask) -> Moments:
    """For whole numbers of `events`, each of which falls in the first cell with chance `share`."""
    small = np.minimum(share, 1 - share)
    h = share * (1 - share)
    moments = _smooth(1 + (1 / h - 1) / (6 * events), events * h, 1 - 2 * small)
    for i, j in _parts(used & (events * small <= SPARSE)):
        n, p = events[i, j, None], small[i, j, None]
        k = CONTENTS[: int(min(n.max() + 1, len(CONTENTS)))]
        steps = np.maximum(n - k, 0) / (k + 1) * (p / (1 - p))
        u = k - n * p
        moments[:, i, j] = _enumerated(steps, deviance(u, [n * p], [n - n * p]), u)
    moments[[3, 4, 7]] *= np.where(share > 0.5, -1, 1)  # Those that are odd in u.
    return Moments(*np.where(used, moments, 0))


def table_cumulants(row: Array, column: Array, total: Array, used: Mask) -> Array:
    """The deviance's first three cumulants in 2 × 2 tables with whole margins (hypergeometric)."""
    row, column = np.minimum(row, total - row), np.minimum(column, total - column)
    a, b = row / total, column / total
    williams = 1 + (1 / (a * (1 - a)) - 1) * (1 / (b * (1 - b)) - 1) / (6 * total)
    moments = _smooth(williams, total, total)
    for i, j in _parts(used & (row * b <= SPARSE)):
        r, c, n = (margin[i, j, None] for margin in (row, column, total))
        k = CONTENTS[: int(min(np.minimum(r, c).max() + 1, len(CONTENTS)))]
        steps = np.maximum(r - k, 0) * np.maximum(c - k, 0) / ((k + 1) * (n - r - c + k + 1))
        u = k - r * c / n
        moments[:, i, j] = _enumerated(steps, table_deviance(u, r, c, n), u)
    return np.where(used, moments[:3], 0)


def table_deviance(excess: Array, row: Array, column: Array, total: Array) -> Array:
    """The deviance of a 2 × 2 table, from the excess and the margins of its first cell."""
    a, b = column / total, (total - column) / total
    return deviance(excess, [row * a, (total - row) * b], [row * b, (total - row) * a])


def _smooth(mean: Array, variance: Array, skew: Array) -> Array:
    """`Moments` of a well-filled bin, whose deviance is Williams's factor times a chi-square."""
    zero = np.zeros_like(mean)
    guu = 2 * mean * variance
    return np.stack([mean, 2 * mean**2, 8 * mean**3, zero, zero, guu, variance, variance * skew])


def _enumerated(steps: Array, g: Array, u: Array) -> list[Array]:
    """`Moments` over the last axis, where `steps` is each chance over the one before it."""
    chance = np.ones_like(steps)
    np.cumprod(steps[:, :-1], axis=1, out=chance[:, 1:])
    chance /= chance.sum(axis=1, keepdims=True)
    mean = np.einsum("ij,ij->i", chance, g)
    g = g - mean[:, None]
    pg, pu, gg, uu = chance * g, chance * u, g * g, u * u
    pairs = (pg, g), (pg, gg), (pg, u), (pu, gg), (pg, uu), (pu, u), (pu, uu)
    return [mean, *(np.einsum("ij,ij->i", a, b) for a, b in pairs)]


def _parts(where: Mask) -> list[tuple[np.typing.NDArray[np.intp], ...]]:
    """The indices of `where`, in parts whose enumeration fits the cache."""
    found, size = np.nonzero(where), BLOCK // len(CONTENTS)
    return [tuple(i[at : at + size] for i in found) for at in range(0, len(found[0]), size)]


# Each bin as events that are split between two histograms.
#
# A bin's weights are taken as a multiple s of a Poisson count (Bohm and Zech's scaled Poisson
# distribution). With c the scale, d = w₁ − c w₂ then comes in steps of s₁ + c s₂, one for each
# event that moves from the second histogram to the first.
#


class Split(NamedTuple):
    """Arrays are shaped ``(rows, bins)``. In unused bins `excess` and `variance` are 0."""

    excess: Array
    """The first histogram's events, less their expectation."""
    variance: Array
    share: Array
    """The chance that an event is in the first histogram."""
    step: Array
    """s₁ + c s₂."""
    used: Mask
    scale: Array
    """c, shaped ``(rows, 1)``."""

    def deviance(self) -> Array:
        cells = expected_cells(self.variance, self.share)
        return np.where(self.used, deviance(self.excess, cells[:1], cells[1:]), 0)


def expected_cells(variance: Array, share: Array) -> list[Array]:
    """The events that each histogram expects, for a binomial with this variance."""
    return [variance / (1 - share), variance / share]


def by_null(null: Null) -> Split:
    """With the weights and variances of the calibrated null, after its fit of any systematics."""
    events, variance = null.events, null.variance
    # A bin in which the weights have cancelled is an agreement by chance, and has its variance.
    split = _split(events.d * events.unit, variance, null.weights, null.scale, variance > 0)
    if null.background is None:
        return split
    # Beside a background, the share is that which gives the binomial the skewness of d.
    share = np.clip((1 - events.gamma * events.unit / split.step) / 2, SHARE, 1 - SHARE)
    return split._replace(share=np.where(null.background > 0, share, split.share))


def as_published(samples: Samples) -> Split:
    """With each bin's own s = Σw²/Σw, and the maximum likelihood estimate of a free scale."""
    (w1, w2), used = samples.sumw, filled(*samples.sumw)
    (m1, s1), (m2, s2) = map(_scaled_count, samples.sumw, samples.sumw2)
    c = samples.scale
    if c is None:
        steps = 0 if samples.weighting == "UU" else 20
        c = fitted_scale(w1, w2, lambda c: 1 / (s1 + c * s2), steps)
    return _split(w1 - c * w2, c * (s2 * m1 + s1 * m2), (s1, s2), c, used)


def _scaled_count(w: Array, v: Array) -> tuple[Array, Array]:
    """Each bin's content and its s.

    Cancelling weights count as one effective entry, and an empty bin takes the typical weight.
    """
    m = np.maximum(w, np.sqrt(v))
    s = np.where(m > 0, v / m, mean_weight(m, v))
    return m, np.fmax(s, SHARE**2 * m.max(axis=1, keepdims=True))


def _split(d: Array, variance: Array, weights: Sequence[Array], c: Array, used: Mask) -> Split:
    step = weights[0] + c * weights[1]
    share = np.clip(np.where(step > 0, c * weights[1] / step, 0.5), SHARE, 1 - SHARE)
    excess, variance = np.where(used, d / step, 0), np.where(used, variance / step**2, 0)
    return Split(excess, variance, share, step, used, c)
