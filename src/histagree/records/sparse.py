"""Histograms that list only their filled bins, and projections of any histogram.

A sparse histogram has one axis, of the kind ``"sparse"``. Its `Axis.space` holds the axes that it
was booked with, and its `Axis.cells` each filled bin's index along those.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histagree.records.axis import Axes, Axis
from histagree.records.binned import Array, Binned, saturation, variances

Cells = NDArray[np.signedinteger[Any]]
"""A row for each bin, with its index along each axis, counted with the flow bins."""
Mask = NDArray[np.bool_]


def is_sparse(axes: Axes) -> bool:
    return len(axes) == 1 and axes[0].cells is not None


def cells_of(axis: Axis) -> Cells:
    assert axis.cells is not None
    return axis.cells


def in_order(cells: Cells, space: Axes) -> tuple[Axis, NDArray[np.intp]]:
    """The axis that lists these bins once each, and the row of `cells` for each of its bins."""
    order = np.unique(_keys(cells, space), return_index=True)[1]
    return _listing(cells[order], space), order


def union(several: Sequence[Cells], space: Axes) -> Axis:
    """The axis that lists the bins of them all."""
    return in_order(np.concatenate(several), space)[0]


def placed(histogram: Binned, cells: Cells, kept: Mask, axis: Axis) -> Binned:
    """Move the bins that are `kept`, whose indices are `cells`, onto an axis, if it lists them."""
    keys = _keys(np.concatenate([cells_of(axis), cells]), axis.space)
    places = np.searchsorted(keys[: axis.size], keys[axis.size :])
    on_axis = (places < axis.size) & (keys[places] == keys[axis.size :])
    sources, places = np.flatnonzero(kept)[on_axis], places[on_axis]

    def move(array: Array) -> Array:
        moved = np.zeros(axis.size)
        moved[places] = array[sources]
        return moved

    return histogram.rearrange(move, (axis,))


def from_dense(histogram: Binned) -> Binned:
    """A histogram as a list of its filled bins, if it is not one already."""
    if is_sparse(histogram.axes):
        return histogram
    filled = (histogram.sumw != 0) | (variances(histogram) != 0)
    axis = _listing(np.argwhere(filled), histogram.axes)
    return histogram.rearrange(lambda array: array[filled], (axis,))


def within(axis: Axis, masks: Iterable[Mask]) -> Mask:
    """The bins of a sparse axis that lie in a mask along each axis of its space."""
    inside = np.ones(axis.size, bool)
    for mask, indices in zip(masks, cells_of(axis).T, strict=True):
        inside &= mask[indices]
    return inside


def narrowed(axis: Axis, kept: Mask) -> Axis:
    """The axis of some of the bins."""
    return _listing(cells_of(axis)[kept], axis.space)


def projection(histogram: Binned, dimension: int, name: str) -> Binned:
    """The events along one axis, summed over all bins of the others, flow bins included."""
    if is_sparse(histogram.axes):
        axis = histogram.axes[0].space[dimension]
        indices = cells_of(histogram.axes[0])[:, dimension]

        def summed(array: Array) -> Array:
            return np.bincount(indices, array, axis.extent).astype(np.float64)
    else:
        axis = histogram.axes[dimension]
        others = tuple(i for i in range(len(histogram.axes)) if i != dimension)

        def summed(array: Array) -> Array:
            return np.asarray(array.sum(axis=others))

    notes = histogram.notes + saturation(histogram)
    with np.errstate(all="ignore"):  # What isn't finite is refused when it is compared.
        return histogram.rearrange(summed, (axis,)).replace(name=name, ceiling=None, notes=notes)


def projections_of(histogram: Binned) -> list[str]:
    """What the projection on each axis of a histogram is called."""
    axes = histogram.axes[0].space if is_sparse(histogram.axes) else histogram.axes
    return projection_names([axis.name for axis in axes])


def projection_names(names: Sequence[str]) -> list[str]:
    """What to call the projections on axes of these names. Of one axis there are none."""
    if len(names) < 2:
        return []
    counts = Counter(names)
    usable = all(name and counts[name] == 1 and "/" not in name for name in names)
    return [name if usable else f"axis{i}" for i, name in enumerate(names)]


def _listing(cells: Cells, space: Axes) -> Axis:
    edges = np.arange(len(cells) + 1.0)
    cells = cells.astype(np.min_scalar_type(-max(axis.extent for axis in space)), copy=False)
    return Axis(edges, "sparse", title="Filled bin", space=space, cells=cells)


def _keys(cells: Cells, space: Axes) -> NDArray[np.int64]:
    """A number for each row, that sorts as the rows do. Only those of one call can be compared."""
    keys, reach = np.zeros(len(cells), np.int64), 1
    for indices, axis in zip(cells.T, space, strict=True):
        if reach * axis.extent >= 2**63:  # Their ranks sort alike, and are small.
            keys, reach = np.unique(keys, return_inverse=True)[1].astype(np.int64), len(cells)
        keys *= axis.extent
        keys += indices
        reach *= axis.extent
    return keys
