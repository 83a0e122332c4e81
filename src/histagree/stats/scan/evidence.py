"""One look at every window: the mean of 1/p over them, and those that may stand out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from histagree.stats.samples import Array
from histagree.stats.scan.boxes import Family, Indices
from histagree.stats.scan.local import Sums, log_pvalue

PART = 32_768
"""Windows are taken about so many at a time, in all rows together."""
NOTABLE = 4.0
"""Below this U²/V the normal distribution is near enough, which spares most windows their G."""
THIN = 0.2, 0.5
REACH = 9.0
"""A window whose events can't give this G, however they fall, is not counted as a place looked."""


class Notable(NamedTuple):
    """The windows beyond `NOTABLE`, of all rows, in flat arrays."""

    row: Indices
    box: Indices
    log_pvalue: Array
    log_term: Array
    """The logarithm of 1/p over the windows that its grid has."""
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

    counts: Array
    """The windows in use in each grid, shaped ``(grids, rows)``."""
    ordinary: Array
    """For each row, the sum of the terms of the windows that are not `notable`."""
    notable: Notable


def look(stack: Array, family: Family, overlaps: int, shares: Array) -> Iterator[Part]:
    """Go through the windows of `Excess.stacked`. Each grid's mean of 1/p has a share."""
    rows, whole = stack.shape[2], stack[3:7].sum(axis=1)
    for grids, array in family.sums(stack, PART // rows):
        sums, first = Sums(array, overlaps), family.offsets[grids.start]
        starts = family.offsets[grids] - first
        used = sums.testable & (sums.reach > REACH)
        worth = np.where(np.isinf(sums.reach), 1, (array[1] + THIN[0]) / (array[1] + THIN[1]))
        counts = np.add.reduceat(used * worth, starts, axis=0)
        weights = shares[grids, None] / np.maximum(counts, 1)
        square = np.where(used, sums.value * sums.value / sums.variance, 0)
        places = np.flatnonzero(square > NOTABLE)
        used.put(places, False)
        terms = _inverse_pvalue(np.sqrt(np.minimum(square, NOTABLE))) * used
        ordinary = np.einsum("ij,ij->j", np.add.reduceat(terms, starts, axis=0), weights)
        box, row = np.divmod(places, rows)
        taken = array.reshape(len(array), -1).take(places, axis=1)
        log_p = log_pvalue(Sums(taken, overlaps).deviance(whole.take(row, axis=1)))
        log_weight = np.log(weights)[np.searchsorted(starts, box, side="right") - 1, row]
        yield Part(counts, ordinary, Notable(row, box + first, log_p, log_weight - log_p, taken))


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
