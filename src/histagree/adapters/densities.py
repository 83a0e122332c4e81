"""YODA's scatters and estimates beside a prediction: on its bins, and per unit of bin width."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from histagree.adapters.measurements import TEXT_ROUNDING
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, altered, rearranged, variances

Indices = NDArray[np.intp]


def on_bins_of(density: Binned, other: Binned) -> Binned | None:
    """A scatter on the axes of another histogram, or `None` if its points don't fit those.

    A scatter leaves out the bins that it has no value for, and its edges are rounded twice.
    """
    if len(density.axes) != len(other.axes) or any(a.extent > a.size for a in density.axes):
        return None
    measured = np.ones(density.sumw.shape) if density.measured is None else density.measured
    filled = np.nonzero(measured)
    found = [_bins(*three) for three in zip(density.axes, other.axes, filled, strict=True)]
    places = tuple(one for one in found if one is not None)
    if len(places) < len(found):
        return None
    axes = tuple(replace(axis, underflow=False, overflow=False) for axis in other.axes)

    def move(array: Array) -> Array:
        moved = np.zeros([axis.size for axis in axes])
        np.add.at(moved, places, array[filled])
        return moved

    if move(measured).max(initial=0) > 1:
        return None
    titles = (own.title or axis.title for own, axis in zip(density.axes, axes, strict=True))
    titled = tuple(replace(a, title=title) for a, title in zip(axes, titles, strict=True))
    return rearranged(density, move, titled)


def _bins(own: Axis, axis: Axis, indices: Indices) -> Indices | None:
    """Which bin of `axis` each of some bins or points is."""
    if not len(indices):
        return indices
    if own.kind == "points" and own.points is not None and axis.kind != "points":
        return _holding(axis, own.points[indices])
    if not own.kind == axis.kind == "continuous":
        return None
    limits = own.edges[[indices, indices + 1]]
    if (bins := _holding(axis, limits.mean(axis=0))) is None:
        return None
    slack = np.minimum(TEXT_ROUNDING * np.abs(limits).max(axis=0), 0.1 * (limits[1] - limits[0]))
    return bins if (np.abs(axis.edges[[bins, bins + 1]] - limits) <= slack).all() else None


def _holding(axis: Axis, x: Array) -> Indices | None:
    if axis.kind == "category":
        places: dict[object, int] = {label: i for i, label in enumerate(axis.labels or ())}
        bins = np.array([places.get(one, -1) for one in x.tolist()], np.intp)
    elif axis.kind in ("continuous", "integer") and axis.edges[0] < axis.edges[-1]:
        bins = np.searchsorted(axis.edges, x, side="right") - 1
    else:
        return None
    return bins if ((bins >= 0) & (bins < axis.size)).all() else None


def per_width(axes: tuple[Axis, ...]) -> Array:
    """One over the width, area or volume of each bin. It is 1 along labels and in endless bins."""
    factors = []
    for axis in axes:
        widths = np.abs(np.diff(axis.edges)) if axis.kind == "continuous" else np.ones(axis.size)
        inverse = np.where(np.isfinite(widths), 1 / widths, 1)
        factors.append(
            np.pad(inverse, (int(axis.underflow), int(axis.overflow)), constant_values=1)
        )
    product: Array = functools.reduce(np.multiply.outer, factors)
    return product


def times(events: Binned, factor: Array) -> Binned:
    """A histogram of events with each bin multiplied. Only counts imply their variances."""
    are_counts = not events.variances_lost and np.array_equal(events.sumw, np.rint(events.sumw))
    sumw2 = variances(events) * factor**2 if are_counts or events.sumw2 is not None else None
    return altered(events, sumw=events.sumw * factor, sumw2=sumw2, ceiling=None, root=None)
