"""Filling the entries that a histogram still held in its ``fBuffer`` when it was written."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from histagree.io.root.stored import Stored, StoredAxis
from histagree.io.unreadable import Unreadable, damaged
from histagree.records.axis import Axis
from histagree.records.binned import Array


def flushed(stored: Stored, axes: tuple[Axis, ...]) -> Stored:
    """The histogram as ROOT shows it, once it has emptied the buffer."""
    if stored.buffer is None or not stored.buffer[0] > 0:  # Negative: they are in the bins too.
        return stored
    width = 1 + len(axes) + (stored.profile is not None)
    if stored.buffer[0] > (len(stored.buffer) - 1) // width:
        raise damaged("its buffer is shorter than its entries")
    rows = stored.buffer[1 : 1 + int(stored.buffer[0]) * width].astype(float).reshape(-1, width)
    if stored.profile is not None and stored.profile.low != stored.profile.high:
        rows = rows[(rows[:, -1] >= stored.profile.low) & (rows[:, -1] <= stored.profile.high)]
    with np.errstate(all="ignore"):
        return _filled(stored, axes, rows)


def _filled(stored: Stored, axes: tuple[Axis, ...], rows: Array) -> Stored:
    bins = [_find(stored.axes[i], axis.edges, rows[:, 1 + i]) for i, axis in enumerate(axes)]
    cell = np.ravel_multi_index(bins, [axis.extent for axis in axes], order="F")
    inside = np.all([(b > 0) & (b <= a.size) for b, a in zip(bins, axes, strict=True)], axis=0)
    w, y = rows[:, 0], rows[:, -1]

    def sums(values: Array) -> Array:
        return np.bincount(cell, values, len(stored.contents)).astype(float)

    stored = stored._replace(
        entries=float(len(w)), total=float(w[inside].sum()), total2=float((w[inside] ** 2).sum())
    )
    if stored.profile is not None:
        profile = stored.profile._replace(total=sums(w), total2=sums(w**2))
        return stored._replace(contents=sums(w * y), sumw2=sums(w * y**2), profile=profile)
    weighted = stored.sumw2 is not None or (w != 1).any()
    return stored._replace(contents=sums(w), sumw2=sums(w**2) if weighted else None)


def _find(axis: StoredAxis, edges: Array, x: Array) -> NDArray[np.intp]:
    within = (x >= axis.low) & (x < axis.high)
    if not axis.low < axis.high or (axis.can_extend and not within.all()):
        raise Unreadable(
            "was written before ROOT had chosen the range of its axis. "
            "Call BufferEmpty(1) before writing it, or give the axis a fixed range."
        )
    if axis.edges:
        return np.searchsorted(edges, x, side="right")
    number = 1 + np.floor(axis.size * (x - axis.low) / (axis.high - axis.low))
    outside = np.where(x < axis.low, 0, axis.size + 1)
    return np.where(within & (number <= axis.size), number, outside).astype(np.intp)
