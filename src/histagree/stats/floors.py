"""Finding the empty bins of a template that were set to a tiny value, as fitting tools want.

Read as it stands, such a floor claims that the bin is known to be almost exactly zero. It only
says that no simulated event fell there, so the tests take it as the zero that it replaced.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array, Mask

WITHOUT_ERROR = 1e-2
"""Tuned. The largest floor without an error, over the weight of an event beside it."""
WITH_ERROR = 2e-3
"""Tuned. The same with an error. It is lower, as such a bin could hold a light event."""
JUMP = 30
"""Tuned. Adjacent bins whose contents are within this factor are both floors, or neither is."""


def may_be_floored(lowest: float, largest_variance: float) -> bool:
    """A quick test that clears most histograms: no event weighs more than the largest error."""
    return largest_variance > 0 and lowest <= WITHOUT_ERROR * largest_variance**0.5


def floored(sumw: Array, sumw2: Array) -> Mask:
    """The bins that hold a floor in place of zero. Arrays are shaped ``(rows, bins)``.

    A floor has no error, one of its own size, or the root of its content. So has a bin with one
    event, but a stretch of floors lies far below the weight of an event at either end of it.
    A prediction that is exact in every bin has no events, and so no floors.

    Examples:
        >>> floored(np.array([[30, 4, 0.3, 1e-9]]), np.array([[9, 1.5, 0.09, 0]])).tolist()
        [[False, False, False, True]]
    """
    floors = np.zeros(sumw.shape, bool)
    with np.errstate(all="ignore"):
        tiny = sumw <= WITHOUT_ERROR * np.sqrt(sumw2.max(axis=1, keepdims=True, initial=0))
        tiny &= sumw > 0
        if tiny.any():  # Mostly no bin is, which saves many passes.
            tiny[tiny] = _could_be_floor(sumw[tiny], sumw2[tiny])
            rows = np.flatnonzero(tiny.any(axis=1))
            if len(rows):
                floors[rows] = _below_their_neighbours(sumw[rows], sumw2[rows])
                # Without a positive rest, they are the content and no floor under it.
                floors &= sumw.sum(axis=1, keepdims=True, where=~floors) > 0
    return floors


def _could_be_floor(w: Array, v: Array) -> Mask:
    """Whether the error is zero, within about a factor 2 of the content, or the root of it."""
    own_size = (v >= w * w / 4.5) & (v <= 4.5 * w * w)
    root = (w < 0.5) & (np.abs(v - w) <= 1e-5 * w)
    possible: Mask = (w > 0) & ((v == 0) | own_size | root)
    return possible


def _below_their_neighbours(sumw: Array, sumw2: Array) -> Mask:
    """Group the filled bins into stretches, and compare each with the bins at its two ends."""
    # The filled bins of all rows, in one line.
    row, column = np.nonzero((sumw != 0) | (sumw2 != 0))
    w, v = sumw[row, column], sumw2[row, column]
    candidate = _could_be_floor(w, v)
    event_weight = np.where(candidate, w * (v > 0), v / np.maximum(np.abs(w), np.sqrt(v)))

    # The first and the last bin of each stretch of like candidates.
    same_row = row[1:] == row[:-1]
    alike = (w[1:] < JUMP * w[:-1]) & (w[:-1] < JUMP * w[1:])
    joined = same_row & candidate[1:] & candidate[:-1] & alike
    first = np.flatnonzero(np.append(True, ~joined))
    last = np.append(first[1:], len(w)) - 1
    lengths = last - first + 1

    # The weight of an event beside each stretch, and the least that makes the stretch a floor.
    before = np.append(0, event_weight[:-1] * same_row)
    after = np.append(event_weight[1:] * same_row, 0)
    beside = np.maximum(before[first], after[last])
    needed = np.maximum.reduceat(w / np.where(v > 0, WITH_ERROR, WITHOUT_ERROR), first)
    floors = np.zeros(sumw.shape, bool)
    floors[row, column] = candidate & np.repeat(needed <= beside, lengths)

    # Beside truly empty bins, a lone bin with an error is a light event, unless it is far lighter.
    rows_of_gaps = row[1:][same_row & (np.diff(column) > 1)]
    has_empty_bins = np.bincount(rows_of_gaps, minlength=len(sumw)) > 0
    lone = (has_empty_bins & (floors.sum(axis=1) == 1))[row] & (v > 0)
    floors[row, column] &= ~lone | np.repeat(needed <= beside / 100, lengths)
    return floors
