"""What the members of a ``THn`` or ``THnSparse`` mean."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from histagree.io.root import rounding
from histagree.io.root.axes import to_axis, with_categories
from histagree.io.root.stored import Cells, Stored, StoredAxis, StoredBins
from histagree.io.unreadable import Unreadable, damaged, too_large
from histagree.records.binned import Binned, assemble
from histagree.records.diagnostic import Diagnostic
from histagree.records.sparse import in_order

MOST_DENSE_AXES = 30
"""NumPy 1 allows an array 32 dimensions, and a stack of histograms needs two more."""

Chunk = tuple[Cells, Cells, Cells | None]
"""Some bins of a ``THnSparse``: their packed indices, Σw and Σw². The sums have spare room."""


def dense_arrays(
    axes: Sequence[StoredAxis], contents: Cells, sumw2: Cells | None
) -> tuple[Cells, Cells | None, Cells | None]:
    """The `contents`, `sumw2` and `cells` of a ``THn``. Until it is filled, it has no arrays."""
    if not len(contents):
        return contents, None, np.zeros((0, len(axes)), np.int32)
    return contents, sumw2 if sumw2 is not None and len(sumw2) else None, None


def sparse_arrays(
    axes: Sequence[StoredAxis], chunks: Iterable[Chunk], dtype: str
) -> tuple[Cells, Cells | None, Cells]:
    """The same of a ``THnSparse``. Each index takes the bits that its axis needs, lowest first."""
    bits = [(axis.size + 2).bit_length() for axis in axes]
    width = (sum(bits) + 7) // 8
    packed, contents, sumw2 = [np.zeros((0, width), np.uint8)], [np.zeros(0, dtype)], []
    for indices, values, squares in chunks:
        packed.append(indices.view(np.uint8).reshape(-1, width))
        contents.append(values[: len(packed[-1])])
        sumw2 += [] if squares is None else [squares[: len(packed[-1])]]
    rows = np.concatenate(packed)
    cells, start = np.empty((len(rows), len(axes)), np.int32), 0
    for dimension, length in enumerate(bits):
        word = np.zeros(len(rows), np.int64)
        for place, column in enumerate(rows.T[start // 8 : (start + length + 7) // 8]):
            word |= column.astype(np.int64) << 8 * place
        cells[:, dimension] = (word >> start % 8) & ((1 << length) - 1)
        start += length
    return np.concatenate(contents), np.concatenate(sumw2) if sumw2 else None, cells


def as_histogram(stored: StoredBins) -> Stored:
    """A ``THn`` laid out as a ``TH3`` is, with its first axis running fastest."""
    shape = [axis.size + 2 for axis in stored.axes]
    if len(shape) > MOST_DENSE_AXES:
        raise Unreadable(f"has {len(shape)} axes, past the limit of {MOST_DENSE_AXES}. Project it.")

    def turned(cells: Cells) -> Cells:
        if min(shape, default=0) < 3 or len(cells) != math.prod(shape):
            raise damaged(f"its axes don't fit its {len(cells)} cells")
        return cells.reshape(shape).ravel(order="F")

    sumw2 = None if stored.sumw2 is None else turned(stored.sumw2)
    totals = stored.entries, stored.total, stored.total2
    return Stored(stored.title, stored.axes, turned(stored.contents), sumw2, *totals)


def sparse(stored: StoredBins, name: str, limit: int, notes: tuple[Diagnostic, ...]) -> Binned:
    """The filled bins along one axis. The limit is on those, and on the edges of its own axes."""
    cells, sizes = stored.cells, [axis.size for axis in stored.axes]
    assert cells is not None
    if len(cells) > limit or sum(sizes) > limit:
        what = f"{len(cells):,} filled bins" if len(cells) > limit else f"{sum(sizes):,} edges"
        raise too_large(what, limit)
    lengths = {len(array) for array in (cells, stored.contents, stored.sumw2) if array is not None}
    if min(sizes, default=0) < 1 or len(lengths) > 1 or (cells > np.add(sizes, 1)).any():
        raise damaged("its bins don't fit its axes")
    space = tuple(map(to_axis, stored.axes))
    if any(axis.labels for axis in space):
        space = with_categories(space, cells)
    axis, order = in_order(cells, space)
    if axis.size < len(cells):
        raise damaged("it lists a bin twice")
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN warns.
        sumw = stored.contents[order].astype(np.float64)
    sumw2 = None if stored.sumw2 is None else stored.sumw2[order].astype(np.float64)
    if stored.contents.itemsize < 8:
        notes += rounding.drift(stored, sumw, sumw2, ...)
    ceiling = rounding.ceiling(stored.contents)
    about = {"name": name, "title": stored.title, "notes": notes, "ceiling": ceiling}
    return assemble(sumw=sumw, sumw2=sumw2, axes=(axis,), **about)
