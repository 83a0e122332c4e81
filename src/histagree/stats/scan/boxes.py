"""The windows that a scan looks at, and the sums of bins over them.

A window is a box: one interval of bins along each axis. The boxes of one size form a `Grid`, and
the grids of all sizes a `Family`. Sums are built up from smaller sums and never by subtraction, so
that a thin tail keeps its precision beside a large peak.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from histagree.records.binned import Indices
from histagree.stats.outcome import Box
from histagree.stats.samples import Array, Geometry, Mask
from histagree.stats.scan import constants


def slices(box: Box) -> tuple[slice, ...]:
    """The index of a box's bins, in an array that is shaped like the histogram."""
    return tuple(slice(low, high) for low, high in box)


def inner_bins(geometry: Geometry, axis: int) -> tuple[int, int]:
    """The first bin of an axis that is no flow bin, and the one after the last."""
    underflow, overflow = geometry.flow[axis] if geometry.flow else (False, False)
    return int(underflow), geometry.shape[axis] - int(overflow)


class Intervals(NamedTuple):
    """Intervals of `length` blocks along one axis, one block apart, between `start` and `stop`.

    A block has `block` bins, and the last may have fewer. So ``Intervals(0, 9, 2, 3)`` stands for
    the bins 0 to 5, 2 to 7 and 4 to 8. With `ends`, only the first and the last bin are taken.
    """

    start: int
    stop: int
    block: int = 1
    length: int = 1
    ends: bool = False

    @property
    def size(self) -> int:
        """How many intervals there are."""
        if self.ends:
            return 2
        blocks = math.ceil((self.stop - self.start) / self.block)
        return blocks - self.length + 1

    def edges(self, which: Indices) -> tuple[Indices, Indices]:
        """The first bin of some of the intervals, and the one after the last."""
        step = self.stop - self.start - 1 if self.ends else self.block
        low = self.start + which * step
        return low, np.minimum(low + self.block * self.length, self.stop)


Grid = tuple[Intervals, ...]
"""All the boxes that these intervals make, one for each axis, in C order."""


class Corners(NamedTuple):
    """Many boxes. Both arrays are shaped ``(axes, boxes)``."""

    low: Indices
    """The first bin."""
    high: Indices
    """The bin after the last."""

    def box(self, which: int) -> Box:
        return tuple(zip(self.low[:, which].tolist(), self.high[:, which].tolist(), strict=True))

    def where(self, kept: Mask | Indices) -> Corners:
        return Corners(self.low[:, kept], self.high[:, kept])

    def overlapping(self, box: Box) -> Mask:
        """Which of them have a bin in common with a box."""
        low, high = np.transpose(box)[:, :, None]
        return np.asarray(((self.low < high) & (self.high > low)).all(axis=0))


class Family:
    """Grids of boxes: every combination of the `Intervals` of each axis.

    Boxes are numbered grid after grid.

    Attributes:
        axes: For each axis, its kinds of `Intervals`, from the narrowest to the widest.
        grids: Their combinations.
        sizes: The number of boxes in each grid.
        offsets: The number of each grid's first box, and at last the number of all boxes.
    """

    def __init__(self, shape: tuple[int, ...], axes: Sequence[Sequence[Intervals]]) -> None:
        self.shape = shape
        self.axes = axes
        self.grids: list[Grid] = list(product(*axes))
        self.sizes = np.array([math.prod(along.size for along in grid) for grid in self.grids])
        self.offsets = np.append(0, np.cumsum(self.sizes))

    def sums(self, values: Array, most: int) -> Iterator[tuple[slice, Array]]:
        """The sums of ``(quantities, bins, rows)`` over the boxes: ``(quantities, boxes, rows)``.

        They come in groups of whole grids with about `most` boxes, each with its slice of `grids`.
        """
        quantities, _, rows = values.shape
        shaped = values.reshape(quantities, *self.shape, rows)
        start, group = 0, []
        for stop, sums in enumerate(self._sums_from_axis(shaped, 0), 1):
            group.append(sums.reshape(quantities, -1, rows))
            if stop == len(self.grids) or self.offsets[stop + 1] - self.offsets[start] > most:
                yield slice(start, stop), group[0] if len(group) == 1 else np.concatenate(group, 1)
                start, group = stop, []

    def _sums_from_axis(self, values: Array, axis: int) -> Iterator[Array]:
        """Those of each grid, from `values` that are already summed along the earlier axes."""
        if axis == len(self.axes):
            yield values
            return
        for sums in _interval_sums(values.swapaxes(0, axis + 1), self.axes[axis]):
            yield from self._sums_from_axis(sums.swapaxes(0, axis + 1), axis + 1)

    def corners(self, boxes: Indices) -> Corners:
        """Where the boxes with these numbers lie."""
        low, high = np.empty((2, len(self.axes), len(boxes)), np.intp)
        grid_numbers = np.searchsorted(self.offsets, boxes, side="right") - 1
        for number in set(grid_numbers.tolist()):
            grid = self.grids[number]
            here = grid_numbers == number
            places = np.unravel_index(boxes[here] - self.offsets[number], [i.size for i in grid])
            for axis, intervals in enumerate(grid):
                low[axis, here], high[axis, here] = intervals.edges(places[axis])
        return Corners(low, high)


def _interval_sums(values: Array, wanted: Sequence[Intervals]) -> Iterator[Array]:
    """Sums along the first axis. Each kind of interval builds on the one before, if it can."""
    span, block, length = None, 1, 1
    blocks = sums = values
    for intervals in wanted:
        start, stop = intervals.start, intervals.stop
        if intervals.ends:
            yield values[[start, stop - 1]]
            continue
        if intervals.block >= stop - start:
            yield values[start:stop].sum(axis=0, keepdims=True)
            continue
        if span != (start, stop):
            span, block, length = (start, stop), 1, 1
            blocks = sums = values[start:stop]
        while block < intervals.block:
            blocks = sums = _added_in_pairs(blocks)
            block, length = 2 * block, 1
        while length < intervals.length:
            sums = sums[:-1] + blocks[length:]
            length += 1
        yield sums


def _added_in_pairs(values: Array) -> Array:
    pairs = values[::2].copy(order="K")
    pairs[: len(values) // 2] += values[1::2]
    return pairs


@lru_cache(64)
def of_every_scale(geometry: Geometry) -> Family:
    """Boxes of all sizes. The first grid has single bins, and the last has all bins together."""
    axes = [_every_scale_along(geometry, axis) for axis in range(len(geometry.shape))]
    return Family(geometry.shape, axes)


def _every_scale_along(geometry: Geometry, axis: int) -> list[Intervals]:
    """Flow bins and categories stand alone, or with their whole axis."""
    bins = geometry.shape[axis]
    start, stop = inner_bins(geometry, axis)
    intervals = []
    if stop > start:
        intervals.append(Intervals(start, stop))
    if geometry.ordered[axis] and geometry.ordered_axes in constants.INTERVAL_LENGTHS:
        intervals += _ever_wider(start, stop, constants.INTERVAL_LENGTHS[geometry.ordered_axes])
    if start > 0 and stop < bins:
        intervals.append(Intervals(0, bins, ends=True))
    elif start > 0:
        intervals.append(Intervals(0, start))
    elif stop < bins:
        intervals.append(Intervals(stop, bins))
    if bins > 1:
        intervals.append(Intervals(0, bins, block=bins))
    return intervals


def _ever_wider(start: int, stop: int, lengths: Sequence[int]) -> Iterator[Intervals]:
    """For the lengths 3 and 4, intervals of 2, 3, 4, 6, 8, 12, ... bins, short of the whole."""
    block, width = 1, 1
    while block < stop - start:
        for length in lengths if block > 1 else range(2, max(lengths) + 1):
            if width < block * length < stop - start:
                yield Intervals(start, stop, block, length)
                width = block * length
        block *= 2


def intervals_of_widths(geometry: Geometry, narrowest: int, widest: int) -> list[list[Intervals]]:
    """For each axis, those of these widths at every place. None has a flow bin."""
    axes = []
    for axis, ordered in enumerate(geometry.ordered):
        start, stop = inner_bins(geometry, axis)
        widths = range(narrowest, min(widest, stop - start) + 1) if ordered else [1]
        axes.append([Intervals(start, stop, length=width) for width in widths if stop > start])
    return axes
