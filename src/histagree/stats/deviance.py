"""The likelihood ratio of one bin, and its distribution where the bin holds few events.

A bin's events are split between cells: the two histograms, or the four cells of an efficiency's
table. Given the margins, one number is free: the excess u of the first cell over its expectation.
For cells that expect μ and hold μ ± u, the deviance is

    g = −2 log λ = 2 Σ (μ ± u) log(1 ± u/μ).

Weighted events are first turned into counts. A bin's weights are taken as a multiple s of a Poisson
count: the scaled Poisson distribution of Bohm and Zech, NIM A 748 (2014) 1, as iminuit's cost
functions describe it. With c the scale, d = w₁ − c w₂ then comes in steps of s₁ + c s₂, one for
each event that moves from the second histogram to the first. That is a `Split`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from histagree.stats import exact
from histagree.stats.blockwise import BLOCK
from histagree.stats.least_squares import fitted_scale
from histagree.stats.null import Null
from histagree.stats.samples import Array, Mask, Samples, filled
from histagree.stats.weights import own_weights

SPARSE = 6
"""Up to this expectation in the smallest cell, its possible contents are enumerated."""
CONTENTS = np.arange(24.0)
"""Those contents. At an expectation of 6, the rest have a chance of 2e-8."""
SCALE_STEPS = 20
"""The steps towards the maximum likelihood estimate of a free scale: ample to converge."""


def deviance(excess: Array, gaining: list[Array], losing: list[Array]) -> Array:
    """−2 log λ for cells with these expectations, which gain or lose the `excess`.

    Negative weights can take a cell below zero, where there is no likelihood. From there on the
    deviance grows as the square of the excess.
    """
    inside = np.clip(excess, -np.minimum.reduce(gaining), np.minimum.reduce(losing))
    g = np.zeros_like(inside)
    for cells, u in ((gaining, inside), (losing, -inside)):
        for expected in cells:
            g += special.xlog1py(expected + u, u / expected) - u
    beyond = np.divide(excess, inside, out=np.ones_like(inside), where=inside != excess)
    g *= 2 * beyond**2
    return np.maximum(g, 0)


def table_deviance(excess: Array, row: Array, column: Array, total: Array) -> Array:
    """The deviance of a 2 × 2 table, from the excess and the margins of its first cell."""
    a, b = column / total, (total - column) / total
    return deviance(excess, [row * a, (total - row) * b], [row * b, (total - row) * a])


# Two histograms as a binomial in each bin.


class Split(NamedTuple):
    """Arrays are shaped ``(rows, bins)``. In unused bins `excess` and `variance` are 0."""

    excess: Array
    """The first histogram's events, less their expectation."""
    variance: Array
    """That of the excess."""
    share: Array
    """The chance that an event is in the first histogram."""
    step: Array
    """s₁ + c s₂."""
    used: Mask
    scale: Array
    """c, shaped ``(rows, 1)``."""

    def expected(self) -> tuple[Array, Array]:
        """The events that each histogram expects."""
        return expected_cells(self.variance, self.share)

    def events(self) -> Array:
        """Those of both together."""
        first, second = self.expected()
        return first + second

    def deviance(self) -> Array:
        first, second = self.expected()
        return np.where(self.used, deviance(self.excess, [first], [second]), 0)


def expected_cells(variance: Array, share: Array) -> tuple[Array, Array]:
    """np and n(1 − p), for a binomial with the `variance` np(1 − p) and the `share` p."""
    return variance / (1 - share), variance / share


def split_by_null(null: Null) -> Split:
    """With the weights and variances of the calibrated null, after its fit of any systematics."""
    events, variance = null.events, null.variance
    # A bin in which the weights have cancelled is an agreement by chance, and has its variance.
    split = _split(events.d * events.unit, variance, null.weights, null.scale, variance > 0)
    if null.background is None:
        return split
    # Beside a background, the share is that which gives the binomial the skewness of d.
    share = _inexact((1 - events.gamma * events.unit / split.step) / 2)
    return split._replace(share=np.where(null.background > 0, share, split.share))


def split_as_published(samples: Samples) -> Split:
    """With each bin's own s = Σw²/Σw, and the maximum likelihood estimate of a free scale."""
    (w1, w2), (v1, v2) = samples.sumw, samples.sumw2
    content1, s1 = own_weights(w1, v1)
    content2, s2 = own_weights(w2, v2)
    c = samples.scale
    if c is None:
        steps = 0 if samples.weighting == "UU" else SCALE_STEPS
        c = fitted_scale(w1, w2, lambda trial: 1 / (s1 + trial * s2), steps)
    variance = c * (s2 * content1 + s1 * content2)
    return _split(w1 - c * w2, variance, (s1, s2), c, filled(w1, w2))


def _split(d: Array, variance: Array, weights: Sequence[Array], c: Array, used: Mask) -> Split:
    s1, s2 = weights
    step = s1 + c * s2
    return Split(
        excess=np.where(used, d / step, 0),
        variance=np.where(used, variance / step**2, 0),
        share=_inexact(np.where(step > 0, c * s2 / step, 0.5)),
        step=step,
        used=used,
        scale=c,
    )


def _inexact(share: Array) -> Array:
    return np.clip(share, exact.SHARE, 1 - exact.SHARE)


# The distribution of a bin's deviance.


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


_ODD_IN_U = [Moments._fields.index(name) for name in ("gu", "ggu", "uuu")]


def binomial_moments(events: Array, share: Array, used: Mask) -> Moments:
    """For whole numbers of `events`, each of which falls in the first cell with chance `share`."""
    smaller = np.minimum(share, 1 - share)
    spread = share * (1 - share)
    williams = 1 + (1 / spread - 1) / (6 * events)
    moments = _well_filled(williams, variance=events * spread, skew=1 - 2 * smaller)
    for i, j in _in_parts(used & (events * smaller <= SPARSE)):
        n, p = events[i, j, None], smaller[i, j, None]
        k = CONTENTS[: int(min(n.max() + 1, len(CONTENTS)))]
        ratios = np.maximum(n - k, 0) / (k + 1) * (p / (1 - p))
        u = k - n * p
        moments[:, i, j] = _enumerated(ratios, deviance(u, [n * p], [n - n * p]), u)
    moments[_ODD_IN_U] *= np.where(share > 0.5, -1, 1)  # There u was that of the second cell.
    return Moments(*np.where(used, moments, 0))


def table_cumulants(row: Array, column: Array, total: Array, used: Mask) -> Array:
    """The deviance's first three cumulants in 2 × 2 tables with whole margins (hypergeometric)."""
    row, column = np.minimum(row, total - row), np.minimum(column, total - column)
    a, b = row / total, column / total
    williams = 1 + (1 / (a * (1 - a)) - 1) * (1 / (b * (1 - b)) - 1) / (6 * total)
    moments = _well_filled(williams, variance=total, skew=total)  # Those of u are not read.
    for i, j in _in_parts(used & (row * b <= SPARSE)):
        r, c, n = (margin[i, j, None] for margin in (row, column, total))
        k = CONTENTS[: int(min(np.minimum(r, c).max() + 1, len(CONTENTS)))]
        ratios = np.maximum(r - k, 0) * np.maximum(c - k, 0) / ((k + 1) * (n - r - c + k + 1))
        u = k - r * c / n
        moments[:, i, j] = _enumerated(ratios, table_deviance(u, r, c, n), u)
    of_table = Moments(*moments)
    return np.where(used, [of_table.mean, of_table.gg, of_table.ggg], 0)


def _well_filled(mean: Array, variance: Array, skew: Array) -> Array:
    """Stacked `Moments`, if the deviance is a chi-square times Williams's factor, its `mean`."""
    zero = np.zeros_like(mean)
    moments = Moments(
        mean=mean,
        gg=2 * mean**2,
        ggg=8 * mean**3,
        gu=zero,
        ggu=zero,
        guu=2 * mean * variance,
        uu=variance,
        uuu=variance * skew,
    )
    return np.stack(moments)


def _enumerated(ratios: Array, g: Array, u: Array) -> Moments:
    """`Moments` over the last axis, where `ratios` is the next content's chance over each one's."""
    chance = np.ones_like(ratios)
    np.cumprod(ratios[:, :-1], axis=1, out=chance[:, 1:])
    chance /= chance.sum(axis=1, keepdims=True)

    def summed(a: Array, b: Array) -> Array:
        products: Array = np.einsum("ij,ij->i", a, b)
        return products

    mean = summed(chance, g)
    g = g - mean[:, None]
    pg, pu, gg, uu = chance * g, chance * u, g * g, u * u
    return Moments(
        mean=mean,
        gg=summed(pg, g),
        ggg=summed(pg, gg),
        gu=summed(pg, u),
        ggu=summed(pu, gg),
        guu=summed(pg, uu),
        uu=summed(pu, u),
        uuu=summed(pu, uu),
    )


def _in_parts(where: Mask) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """The rows and bins of `where`, in parts whose enumeration fits the cache."""
    rows, bins = np.nonzero(where)
    size = BLOCK // len(CONTENTS)
    return [(rows[at : at + size], bins[at : at + size]) for at in range(0, len(rows), size)]


def psi(rho: Array) -> Array:
    """ψ(ρ) = 2 (ρ ln ρ − ρ + 1)/(ρ − 1)², and near 1 its series.

    For a count that is ρ times its expectation, it is the deviance over Pearson's term.
    """
    y = rho - 1
    return np.where(np.abs(y) > 1e-4, 2 * (rho * np.log(rho) - y) / (y * y), 1 - y / 3)
