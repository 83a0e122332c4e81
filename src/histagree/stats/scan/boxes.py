"""The windows that a scan looks at, and the sums of bins over them.

A window is a box: one interval of bins along each axis. Boxes of one size form a `Grid`. Sums are
built up from smaller sums and never by subtraction, so a thin tail keeps its precision beside a
large peak, and there are only a few boxes for each bin.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.stats.samples import Array, Geometry

Indices = NDArray[np.intp]

BLOCKS = {1: (3, 4), 2: (2, 3), 3: (1,)}
"""For a number of ordered axes, the lengths of the intervals, in blocks of 1, 2, 4, ... bins."""


class Intervals(NamedTuple):
    """Intervals of `length` blocks along one axis, one block apart, between `start` and `stop`.

    A block has `block` bins, and the last may have fewer. With `ends`, only the first and the last
    interval are taken.
    """

    start: int
    stop: int
    block: int
    length: int
    ends: bool = False

    @property
    def size(self) -> int:
        """How many intervals there are."""
        return 2 if self.ends else -((self.start - self.stop) // self.block) - self.length + 1

    def edges(self, which: Indices) -> tuple[Indices, Indices]:
        """The first bin of some of the intervals, and the one after the last."""
        low = self.start + which * (self.stop - self.start - 1 if self.ends else self.block)
        return low, np.minimum(low + self.block * self.length, self.stop)


Grid = tuple[Intervals, ...]
"""All the boxes that these intervals make, one for each axis, in C order."""


class Family:
    """Grids of boxes: every combination of the `Intervals` of each axis."""

    def __init__(self, shape: tuple[int, ...], axes: Sequence[Sequence[Intervals]]) -> None:
        self.shape, self.axes = shape, axes
        self.grids: list[Grid] = list(product(*axes))
        self.sizes = np.array([math.prod(one.size for one in grid) for grid in self.grids])
        self.offsets = np.append(0, np.cumsum(self.sizes))
        """Boxes are numbered grid after grid, and this is the first number of each."""

    def sums(self, values: Array, most: int) -> Iterator[tuple[slice, Array]]:
        """The sums of ``(quantities, bins, rows)`` over the boxes: ``(quantities, boxes, rows)``.

        They come with their slice of the `grids`, in parts of about `most` boxes.
        """
        quantities, _, rows = values.shape
        first, held = 0, []
        for last, sums in enumerate(self._sums(values.reshape(quantities, *self.shape, rows), 0)):
            held.append(sums.reshape(quantities, -1, rows))
            upto = min(last + 2, len(self.grids))
            if last + 1 == upto or self.offsets[upto] - self.offsets[first] > most:
                yield slice(first, last + 1), np.concatenate(held, 1) if held[1:] else held[0]
                first, held = last + 1, []

    def _sums(self, values: Array, axis: int) -> Iterator[Array]:
        if axis == len(self.axes):
            yield values
            return
        for sums in _along(values.swapaxes(0, axis + 1), self.axes[axis]):
            yield from self._sums(sums.swapaxes(0, axis + 1), axis + 1)

    def grid_of(self, boxes: Indices) -> Indices:
        return np.searchsorted(self.offsets, boxes, side="right") - 1

    def corners(self, boxes: Indices) -> Indices:
        """The first bin of some boxes and the one after the last, as ``(2, axes, boxes)``."""
        found, grids = np.empty((2, len(self.axes), len(boxes)), np.intp), self.grid_of(boxes)
        for number in np.unique(grids):
            grid, here = self.grids[number], grids == number
            places = np.unravel_index(boxes[here] - self.offsets[number], [i.size for i in grid])
            for axis, (intervals, which) in enumerate(zip(grid, places, strict=True)):
                found[:, axis, here] = intervals.edges(which)
        return found


def _along(values: Array, wanted: Sequence[Intervals]) -> Iterator[Array]:
    """Sums along the first axis. Each builds on the one before, where the two allow it."""
    span, block, length, blocks, sums = None, 1, 1, values, values
    for one in wanted:
        if one.ends:
            yield values[[one.start, one.stop - 1]]
        elif one.block >= one.stop - one.start:
            yield values[one.start : one.stop].sum(axis=0, keepdims=True)
        else:
            if span != (one.start, one.stop):
                span, block, length = (one.start, one.stop), 1, 1
                blocks = sums = values[one.start : one.stop]
            while block < one.block:
                block, length = 2 * block, 1
                blocks = sums = _in_pairs(blocks)
            while length < one.length:
                sums, length = sums[:-1] + blocks[length:], length + 1
            yield sums


def _in_pairs(values: Array) -> Array:
    pairs = values[::2].copy(order="K")
    pairs[: len(values) // 2] += values[1::2]
    return pairs


def inner(geometry: Geometry, axis: int) -> tuple[int, int]:
    """The first bin of an axis that is no flow bin, and the one after the last."""
    under, over = geometry.flow[axis] if geometry.flow else (False, False)
    return int(under), geometry.shape[axis] - int(over)


@lru_cache(64)
def every_scale(geometry: Geometry) -> Family:
    """Boxes of all sizes. Flow bins and categories stand alone, or with their whole axis."""
    lengths, axes = BLOCKS.get(geometry.ordered_axes, ()), []
    for axis, (bins, ordered) in enumerate(zip(geometry.shape, geometry.ordered, strict=True)):
        start, stop = inner(geometry, axis)
        found = [Intervals(start, stop, 1, 1)] * (stop > start)
        block, width = 1, 1
        while ordered and lengths and block < stop - start:
            for length in lengths if block > 1 else range(2, lengths[-1] + 1):
                if width < block * length < stop - start:
                    found.append(Intervals(start, stop, block, length))
                    width = block * length
            block *= 2
        if start and stop < bins:
            found.append(Intervals(0, bins, 1, 1, ends=True))
        elif start or stop < bins:
            found.append(Intervals(0, 1, 1, 1) if start else Intervals(stop, bins, 1, 1))
        axes.append(found + [Intervals(0, bins, bins, 1)] * (bins > 1))
    return Family(geometry.shape, axes)


def of_widths(geometry: Geometry, narrowest: int, widest: int) -> Family:
    """Boxes of these widths along each ordered axis, at every place. Flow bins have no width."""
    axes = []
    for axis, ordered in enumerate(geometry.ordered):
        start, stop = inner(geometry, axis)
        widths = range(narrowest, min(widest, stop - start) + 1) if ordered else [1]
        axes.append([Intervals(start, stop, 1, width) for width in widths if stop > start])
    return Family(geometry.shape, axes)
