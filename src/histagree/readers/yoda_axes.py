"""The axes of YODA's objects: listed in version 3, and else spelt out row by row."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.adapters.measurements import TEXT_ROUNDING
from histagree.io.unreadable import Unreadable, max_bins, too_large
from histagree.readers.yoda_text import Block
from histagree.records.axis import Axis
from histagree.records.binned import Array

Indices = NDArray[np.intp]


class Grid(NamedTuple):
    """Some axes, and for each row of a table its place along each."""

    axes: tuple[Axis, ...]
    places: tuple[Indices, ...]

    def filled(self, column: Array) -> Array:
        """One column of the table on the axes, with 0 in their gaps."""
        array = np.zeros([axis.extent for axis in self.axes])
        array[self.places] = column
        return array


def listed(block: Block, types: str) -> Grid:
    """Axes of version 3, each of the type D for edges, I for integers or S for strings.

    The first axis runs fastest through the rows. Where there are labels, the first bin takes all
    that has none of them: for us, that is the overflow.
    """
    axes = tuple(_listed(block, f"Edges(A{i})", one) for i, one in enumerate(types, 1))
    shape = [axis.extent for axis in axes]
    if math.prod(shape) != len(block.rows):
        raise block.damaged(f"has {len(block.rows)} rows, but {math.prod(shape)} bins with flow")
    _check_bins(len(block.rows))
    places = np.unravel_index(np.arange(len(block.rows)), shape, order="F")
    return Grid(axes, tuple(p - (not a.underflow) for p, a in zip(places, axes, strict=True)))


def _listed(block: Block, key: str, type: str) -> Axis:
    if type == "D":
        edges = block.numbers(key)
        if len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
            raise block.damaged(f"has no rising {key}")
        return Axis(edges, underflow=True, overflow=True)
    if type == "S":
        names = tuple(block.strings(key))
        return Axis(np.arange(len(names) + 1.0), "category", names, overflow=True)
    values = block.numbers(key)
    if not (np.isfinite(values) & (values == np.rint(values))).all():
        raise block.damaged(f"has fractions in {key}")
    if len(values) and (np.diff(values) == 1).all():
        return Axis(np.append(values, values[-1] + 1), "integer", overflow=True)
    return Axis(np.arange(len(values) + 1.0), "category", tuple(map(int, values)), overflow=True)


def of_bins(block: Block, limits: Array) -> Grid:
    """Axes from the columns low, high, low, high, ... of a histogram of version 2."""
    found = [_tiled(low, high) for low, high in zip(limits.T[::2], limits.T[1::2], strict=True)]
    if not len(limits) or None in found:
        raise block.damaged("has no bins, or bins that overlap or form no grid")
    return _grid(block, [one for one in found if one])


def of_points(block: Block, coordinates: Array) -> Grid:
    """Axes from the columns x, below, above, y, ... of a scatter: bins, or else bare points."""
    if not np.isfinite(coordinates).all():
        raise block.damaged("has a point at no finite place")
    found = []
    for x, below, above in coordinates.T.reshape(-1, 3, len(coordinates)):
        tiled = _tiled(x - np.abs(below), x + np.abs(above))
        if coordinates.shape[1] > 3:
            values, places = np.unique(x, return_inverse=True)
            found.append(tiled or (Axis.at_points(values), places))
        elif tiled and len(np.unique(tiled[1])) == len(x):
            found.append(tiled)
        else:
            order = np.argsort(x, kind="stable")
            found.append((Axis.at_points(x[order]), np.argsort(order)))
    return _grid(block, found)


def _tiled(low: Array, high: Array) -> tuple[Axis, Indices] | None:
    """An axis with each interval as a bin, and one for each gap. `None` if any overlap."""
    if not len(low) or not (high > low).all():
        return None
    intervals, which = np.unique(np.column_stack([low, high]), axis=0, return_inverse=True)
    low, high = intervals.T
    size, width = np.abs(np.nan_to_num(intervals, posinf=0, neginf=0)).max(axis=1), high - low
    rounding = TEXT_ROUNDING * np.maximum(size[1:], size[:-1])
    slack = np.minimum(rounding, 0.1 * np.minimum(width[1:], width[:-1]))
    gap = low[1:] - high[:-1]
    if not (gap >= -slack).all():
        return None
    ends = np.append(gap > slack, True)
    edges = intervals[np.column_stack([np.ones(len(low), bool), ends])]
    return Axis(edges), np.searchsorted(edges, low)[which.ravel()]


def _grid(block: Block, found: list[tuple[Axis, Indices]]) -> Grid:
    axes, places = zip(*found, strict=True)
    rows, bins = len(places[0]), math.prod(axis.size for axis in axes)
    _check_bins(bins)
    if bins > max(100 * rows, 10_000):
        raise Unreadable(f"at line {block.line} has points that lie on no grid. Put them in bins.")
    if len(np.unique(np.ravel_multi_index(places, [axis.size for axis in axes]))) < rows:
        raise block.damaged("has two rows for one bin")
    return Grid(axes, places)


def _check_bins(bins: int) -> None:
    if bins > (limit := max_bins()):
        raise too_large(f"{bins:,} bins", limit)
