"""The tail of q where bins expect a few events, or far fewer than one.

Such a bin adds one of a few distinct values to q, and its rare outcomes add large ones. No curve
with three cumulants follows that, so the distributions of these bins are convolved on a grid.

Take an outcome with the signed root deviance s and the standardised score r, in a bin with the
leverage h. A standard normal z stands for all else that bears on the bin's prediction. It adds

    y = (√(1 − k)·s − √k·z)² − (β − b)·r,   k = h·r² / (h·r² + (1 − h)·s²).

With many events r = s and k = h. The last term is what the fit takes from the bin by following the
other bins, in the symbols of `calibration`. The bins that are not sparse add a chi-square. The sum
is shifted and stretched to the mean and the variance of q.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.stats.samples import Array
from histagree.stats.tails import chi2_log_pvalue

_FINE, _COARSE = 2000, 500
"""The cells of the grid of q: for up to three bins, whose outcomes stand apart, and for more."""
_FARTHEST = 1000
"""Beyond this q the chances would underflow, and the tail is that of a chi-square."""
_Z = np.linspace(-10, 10, 201)
_CHANCE_OF_Z = special.softmax(-(_Z**2) / 2)
_ROOTS_BEYOND = np.arange(0.2, 33, 0.2)
"""How far s is followed beyond a bin's last outcome."""


class SparseBin(NamedTuple):
    """One bin, which stands for so many `copies`. Its arrays run over its outcomes.

    Attributes:
        chance: How likely each is.
        roots: s.
        scores: r.
        leverage: h.
        tilt: β − b.
    """

    chance: Array
    roots: Array
    scores: Array
    leverage: float
    tilt: float
    copies: int


def sparse_log_pvalue(
    statistic: float, bins: Sequence[SparseBin], *, other_dof: int, mean: float, variance: float
) -> float:
    """ln p.

    Args:
        statistic: The observed q.
        bins: The sparse ones.
        other_dof: The degrees of freedom beyond them.
        mean: That of q.
        variance: That of q.
    """
    if statistic > _FARTHEST:
        return float(chi2_log_pvalue(np.array([statistic]), max(mean, 1))[0])
    parts = [_contributions(each, statistic) for each in bins]
    own_mean, own_variance = float(other_dof), 2.0 * other_dof
    for each, (chance, y) in zip(bins, parts, strict=True):
        own_mean += each.copies * float(chance @ y)
        own_variance += each.copies * float(chance @ (y - chance @ y) ** 2)
    stretch = np.clip(math.sqrt(own_variance / max(variance, 1e-30)), 0.5, 2)
    threshold = own_mean + stretch * (statistic - mean)
    # Counted from its least value, a bin's likeliest outcome lies on the grid if it is rare.
    threshold -= sum(each.copies * y.min() for each, (_, y) in zip(bins, parts, strict=True))
    if threshold <= 1e-4:
        return 0.0

    # The grid ends a cell short, so that an outcome which ties with the data counts as beyond.
    cells = _FINE if len(bins) <= 3 else _COARSE
    cell = threshold / (cells + 1)
    total = np.ones(1)
    for each, (chance, y) in zip(bins, parts, strict=True):
        total = _with_copies(total, _on_grid((y - y.min()) / cell, chance, cells), each.copies)
    lacking = cell * np.arange(cells, -1, -1)
    pvalue = total @ special.chdtrc(other_dof, lacking) if other_dof else total[cells]
    # No likelihood ratio has a lighter tail than this.
    least = special.log_ndtr(-math.sqrt(statistic)) if statistic > 9 else -math.inf
    return float(max(np.log(np.clip(pvalue, 1e-300, 1)), least))


def _with_far_outcomes(each: SparseBin, statistic: float) -> tuple[Array, Array, Array]:
    """The chance, s and r of each outcome, with the upper tail that their list leaves out.

    The chance of at least some count is never below the normal tail at its s. That supplies the
    outcomes beyond the last, and those that need a mean beyond the last node of its quadrature.
    """
    possible = np.flatnonzero(each.chance)
    order = possible[np.argsort(each.roots[possible])]
    chance, s, r = each.chance[order], each.roots[order], each.scores[order]
    beyond = s[-1] + _ROOTS_BEYOND
    chance = np.r_[chance, np.zeros(len(beyond))]
    s, r = np.r_[s, beyond], np.r_[r, beyond * r[-1] / max(s[-1], 1e-30)]
    at_least = np.maximum(np.cumsum(chance[::-1])[::-1], special.ndtr(-s) * (s > 3))
    at_least = np.maximum.accumulate(at_least[::-1])[::-1]
    # Those that are far rarer than the p-value go with the last that is not.
    kept = at_least > min(1e-4 * math.exp(-statistic / 2), 1e-8)
    return -np.diff(at_least[kept], append=0), s[kept], r[kept]


def _contributions(each: SparseBin, statistic: float) -> tuple[Array, Array]:
    """The chance and the y of each outcome at each z."""
    chance, s, r = (column[:, None] for column in _with_far_outcomes(each, statistic))
    h = each.leverage
    k = h * (r**2 + 1e-12) / (h * r**2 + (1 - h) * s**2 + 1e-12)
    y = (np.sqrt(1 - np.minimum(k, 1)) * s - np.sqrt(k) * _Z) ** 2 - each.tilt * r
    return (chance * _CHANCE_OF_Z).ravel(), np.maximum(y, 0).ravel()


def _on_grid(places: Array, chance: Array, cells: int) -> Array:
    """Share each chance between the two cells around its place, which keeps the mean.

    One more cell holds all that lies beyond.
    """
    places = np.minimum(places, cells)
    below = np.minimum(places.astype(np.intp), cells - 1)
    above = chance * (places - below)
    spread = np.bincount(below, chance - above, cells + 1) + np.bincount(
        below + 1, above, cells + 1
    )
    return np.asarray(spread, np.float64)


def _with_copies(total: Array, part: Array, copies: int) -> Array:
    """The distribution of a sum, after so many copies of a part are added, by doubling."""
    while copies:
        if copies % 2:
            total = _added(total, part)
        copies //= 2
        part = _added(part, part) if copies else part
    return total


def _added(first: Array, second: Array) -> Array:
    """Convolve directly, as a Fourier transform would lose the small chances in rounding."""
    both, last = np.convolve(first, second), len(second) - 1
    both[last] = both[last:].sum()
    return both[: last + 1]
