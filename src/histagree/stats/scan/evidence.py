"""One look at every window: the mean of 1/p over them, and those that may stand out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from histagree.stats.samples import Array, Mask
from histagree.stats.scan.boxes import Family, Indices
from histagree.stats.scan.local import Sums, log_pvalue

PART = 32_768
"""Windows are taken about so many at a time, in all rows together."""
NOTABLE = 4.0
"""Below this U²/V the normal distribution is near enough, which spares most windows their G."""
THIN = 0.2, 0.5
"""A window of few events moves in long steps, so it counts as (V + 0.2)/(V + 0.5) of a place."""
FULLER = 0.3
"""This part of a grid's share goes to its windows by their information, and the rest equally."""
REACH = 9.0
"""A window whose events can't give this G, however they fall, is not counted as a place looked."""


class Notable(NamedTuple):
    """The windows beyond `NOTABLE`, of all rows, in flat arrays."""

    row: Indices
    box: Indices
    log_pvalue: Array
    log_term: Array
    """The logarithm of 1/p times the window's weight."""
    sums: Array

    def largest(self, most: int) -> Notable:
        """Of each row, only so many with the largest terms."""
        if np.bincount(self.row, minlength=1).max() <= most:
            return self
        order = np.lexsort([-self.log_term, self.row])
        rows = self.row[order]
        kept = order[np.arange(len(order)) - np.searchsorted(rows, rows) < most]
        return Notable(*(field[..., kept] for field in self))  # type: ignore[arg-type]


class Part(NamedTuple):
    """What some grids of a family show."""

    live: Mask
    """The grids that have a window in use, shaped ``(grids, rows)``."""
    ordinary: Array
    """For each row, the sum of the terms of the windows that are not `notable`."""
    notable: Notable


def look(stack: Array, family: Family, overlaps: int, shares: Array) -> Iterator[Part]:
    """Go through the windows of `Excess.stacked`. Each grid has one of the `shares`."""
    rows, whole = stack.shape[2], stack[3:7].sum(axis=1)
    for grids, array in family.sums(stack, PART // rows):
        sums, first = Sums(array, overlaps), family.offsets[grids.start]
        used = sums.testable & (sums.reach > REACH)
        weights, live = _weights(sums, used, family.sizes[grids], shares[grids])
        square = np.where(used, sums.value * sums.value / sums.variance, 0)
        places = np.flatnonzero(square > NOTABLE)
        terms = _inverse_pvalue(np.sqrt(np.minimum(square, NOTABLE)))
        terms.put(places, 0)
        box, row = np.divmod(places, rows)
        taken = array.reshape(len(array), -1).take(places, axis=1)
        log_p = log_pvalue(Sums(taken, overlaps).deviance(whole.take(row, axis=1)))
        notable = Notable(row, box + first, log_p, np.log(weights.take(places)) - log_p, taken)
        yield Part(live, np.einsum("ij,ij->j", terms, weights), notable)


def _weights(sums: Sums, used: Mask, sizes: Indices, shares: Array) -> tuple[Array, Mask]:
    """Each window's part of its grid's share, and the grids that have any in use."""
    starts, events = np.cumsum(sizes) - sizes, sums.array[1]
    place = np.where(np.isinf(sums.reach), 1, (events + THIN[0]) / (events + THIN[1]))
    variance = sums.variance * used
    places, information = (np.add.reduceat(x, starts, axis=0) for x in (place * used, variance))
    alike = (1 - FULLER) * shares[:, None] / np.maximum(places, 1)
    fuller = FULLER * shares[:, None] / np.maximum(information, 1e-300)
    return alike.repeat(sizes, axis=0) * used + fuller.repeat(sizes, axis=0) * variance, places > 0


def _inverse_pvalue(z: Array) -> Array:
    """1/p of a normal deviate up to 2, to half a percent, at a fifth of the cost of `erfc`."""
    found: Array = np.exp(z * (0.7979 + z * (0.3226 + z * 0.0255)))
    return found


def log_sum(log_terms: Array, row: Indices, rows: int) -> Array:
    """The logarithm of each row's sum of terms, which may be too large for a float."""
    top = np.zeros(rows)
    huge = log_terms > 500
    np.maximum.at(top, row[huge], log_terms[huge])
    found: Array = top + np.log(np.bincount(row, np.exp(log_terms - top[row]), rows))
    return found
