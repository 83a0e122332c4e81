"""`rebin`: merging bins, by a factor, onto given edges, or onto those that all sides have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histagree.errors import AxisUsageError, BinningError, InputError
from histagree.messages import option
from histagree.records.axis import Axes, Axis, axis_place, find_axis
from histagree.records.binned import (
    Array,
    Binned,
    Indices,
    as_floats,
    assemble,
    occupancy,
    saturation,
)
from histagree.records.binning import conform, laid_on, same_edges, tolerance
from histagree.records.sums import merge


def checked(rebin: Any) -> Any:
    """Refuse what no histogram could be rebinned by."""
    if isinstance(rebin, Mapping):
        requests = list(rebin.values())
    elif isinstance(rebin, list | tuple) and not _are_edges(rebin):
        requests = list(rebin)
    else:
        requests = [rebin]
    if not requests or not all(map(_is_request, requests)):
        raise InputError(
            f"{option('rebin')} can't be {rebin!r}. Give a whole factor, rising edges, 'common' or "
            "'auto'; in several dimensions, one of these for each axis."
        )
    return rebin


def auto_places(wanted: Any, axes: Axes, every: Sequence[Axes]) -> list[int]:
    """The axes that ask for ``"auto"``. `rebin` leaves those to `auto_rebinning`."""
    requests = _for_each_axis(wanted, axes, every)
    return [place for place, request in enumerate(requests) if _is_auto(request)]


def can_be_merged(axis: Axis) -> bool:
    return axis.labels is None and (_has_edges(axis) or axis.kind == "index")


def rebin(parts: Sequence[Binned], axes: Axes, wanted: Any, every: Sequence[Axes]) -> list[Binned]:
    """Merge the bins of a side's components, which have `axes`. `every` has those of all sides."""
    requests = _for_each_axis(wanted, axes, every)
    counterparts = [_counterparts(axes, place, every) for place in range(len(axes))]
    edges = list(map(_edges, axes, requests, counterparts))
    parts = [merged(part, edges) for part in parts]
    new_axes = tuple(map(_with_comparable_flow, parts[0].axes, axes, counterparts))
    return [conform(part, new_axes) for part in parts]


def _with_comparable_flow(new: Axis, old: Axis, others: Sequence[Axis]) -> Axis:
    """A flow bin that merging made lacks what lay beyond the axis, so others must lack the same."""
    below = all(not a.underflow and np.isclose(a.edges[0], old.edges[0]) for a in others)
    above = all(not a.overflow and np.isclose(a.edges[-1], old.edges[-1]) for a in others)
    underflow = new.underflow and (old.underflow or below)
    overflow = new.overflow and (old.overflow or above)
    if (underflow, overflow) == (new.underflow, new.overflow):
        return new
    return replace(new, underflow=underflow, overflow=overflow)


def has_contents_beyond(histogram: Binned, every: Sequence[Axes]) -> bool:
    """Whether it has filled bins past the end of another's axis, which no flow bins take in."""
    filled = occupancy(histogram)
    for place, axis in enumerate(histogram.axes):
        for other in _counterparts(histogram.axes, place, every):
            if not (_has_edges(axis) and _has_edges(other)):
                continue
            centres = (axis.edges[:-1] + axis.edges[1:]) / 2
            ends = (0, axis.underflow and other.underflow), (-1, axis.overflow and other.overflow)
            for end, both_have_flow in ends:
                outwards = np.sign(other.edges[end] - other.edges[-1 - end])
                beyond = np.flatnonzero(outwards * (centres - other.edges[end]) > 0)
                if not both_have_flow and filled.take(beyond + axis.underflow, place).any():
                    return True
    return False


def on_given_axes(histogram: Binned, given: Axes) -> Binned:
    """A bare array with the edges of the histogram that it goes with, so that both merge alike."""
    is_bare = all(axis.kind == "index" for axis in histogram.axes)
    if not is_bare or histogram.sumw.shape != tuple(axis.size for axis in given):
        return histogram
    axes = tuple(
        replace(
            axis,
            kind="continuous" if axis.kind == "index" else axis.kind,
            underflow=False,
            overflow=False,
        )
        for axis in given
    )
    return histogram.replace(axes=axes)


def laid(values: Array, own: Axes, axes: Axes, rebinned: bool) -> Array | None:
    """Move an array from a histogram's `own` axes onto the common ones, adding merged bins.

    It is `None` if the array fits neither.
    """
    if not rebinned:
        return laid_on(values, own, axes)
    padded = laid_on(values, own, own)
    if padded is None:
        return laid_on(values, axes, axes)
    coarse = onto(on_given_axes(assemble(sumw=padded, sumw2=None, axes=own), own), axes)
    return laid_on(coarse.sumw, coarse.axes, axes)


def onto(histogram: Binned, axes: Axes) -> Binned:
    """Merge a histogram's bins as those of `axes` were merged, if it has finer ones."""
    edges: list[Array | None] = []
    for place, axis in enumerate(histogram.axes):
        (other,) = _counterparts(histogram.axes, place, [axes]) or [axis]
        is_finer = _has_edges(axis) and _has_edges(other) and axis.size > other.size
        edges.append(other.edges if is_finer or _counts_bins_of(other, axis) else None)
    return merged(histogram, edges)


def _counts_bins_of(coarse: Axis, bare: Axis) -> bool:
    """Whether an axis is what merging made of a bare array's."""
    spans_it = bare.kind == "index" and coarse.edges[[0, -1]].tolist() == [0, bare.size]
    return spans_it and coarse.kind == "continuous" and not (coarse.edges % 1).any()


def common_edges_help(every: Sequence[Axes]) -> bool:
    """Whether ``rebin="common"`` would bring these axes together."""
    first, helps = every[0], False
    for place, axis in enumerate(first):
        others = _counterparts(first, place, every)
        if not all(same_edges(axis.edges, other.edges) for other in others):
            if not all(map(_has_edges, others)) or len(_common_edges(axis, others)) < 3:
                return False
            helps = True
    return helps


def merged(histogram: Binned, edges: Sequence[Array | None]) -> Binned:
    """Merge along each axis that has new edges. What lies outside them joins the flow bins."""
    for dimension, wanted in enumerate(edges):
        old = histogram.axes[dimension]
        if wanted is None or same_edges(old.edges, wanted):
            continue
        places = np.sort(_places(old, wanted))
        below, above = old.underflow or places[0] > 0, old.overflow or places[-1] < old.size
        kind = "continuous" if (np.diff(places) > 1).any() else old.kind
        new = replace(
            old,
            edges=old.edges[places],
            kind=kind,
            underflow=bool(below),
            overflow=bool(above),
            source=None,
        )
        starts = np.concatenate(
            [np.zeros(int(below), int), (places if above else places[:-1]) + old.underflow]
        )
        axes = (*histogram.axes[:dimension], new, *histogram.axes[dimension + 1 :])
        histogram = _added(histogram, starts, dimension, axes)
    return histogram


def _added(histogram: Binned, starts: Indices, dimension: int, axes: Axes) -> Binned:
    if histogram.kind == "events":
        added = histogram.rearrange(lambda a: np.add.reduceat(a, starts, dimension), axes)
        return added.replace(ceiling=None, notes=added.notes + saturation(histogram))
    if histogram.entries is None:
        raise InputError(
            f"Values with errors can't be rebinned, as they have no entries to weigh them by. "
            f"Leave {option('rebin')} out, or give this histogram a rule with rebin = false."
        )
    # Estimates are merged as the components of a sum are: the k-th holds each group's k-th bin.
    sizes = np.diff(starts, append=histogram.sumw.shape[dimension])
    layers = [
        histogram.rearrange(partial(_layer, starts + k, sizes > k, dimension), axes)
        for k in range(sizes.max())
    ]
    return merge(layers).replace(name=histogram.name, title=histogram.title)


def _layer(places: Indices, there: NDArray[np.bool_], dimension: int, array: Array) -> Array:
    picked = np.moveaxis(array.take(places, dimension, mode="clip"), dimension, -1)
    return np.moveaxis(np.where(there, picked, 0.0), -1, dimension)


def _for_each_axis(wanted: Any, axes: Axes, every: Sequence[Axes]) -> list[Any]:
    """One request for each of a side's axes. A list is in the order of the first side's."""
    if isinstance(wanted, list | tuple) and (len(axes) > 1 or not _are_edges(wanted)):
        if len(wanted) != len(axes):
            raise AxisUsageError(
                f"{option('rebin', wanted)} doesn't fit {len(axes)} axes. "
                "Give a factor, edges or None for each."
            )
        return [wanted[_counterpart(axes, place, every[0])] for place in range(len(axes))]
    if not isinstance(wanted, Mapping):
        return [None if axis.labels is not None else wanted for axis in axes]
    requests: list[Any] = [None] * len(axes)
    for key, request in wanted.items():
        # Only one side may have the name or the title, as a ROOT histogram has no names.
        alike = [other for other in (axes, *every) if len(other) == len(axes)]
        named = next((other for other in alike if axis_place(other, key) is not None), axes)
        requests[_counterpart(named, find_axis(named, key, option("rebin")), axes)] = request
    return requests


def _edges(axis: Axis, request: Any, others: list[Axis]) -> Array | None:
    if _is_auto(request):
        return None
    if request is None or (_is_common(request) and not all(map(_has_edges, others))):
        return None
    if not can_be_merged(axis):
        raise AxisUsageError(
            f"Bins that are labels or points can't be merged. Leave {option('rebin')} out for them."
        )
    if _is_factor(request):  # A last group with fewer bins is kept, and so is tested.
        return np.append(axis.edges[:-1:request], axis.edges[-1])
    if not _is_common(request):
        return as_floats(request, "rebin")
    common = _common_edges(axis, others)
    if len(common) < 3 <= len(axis.edges):
        raise BinningError(
            "The binnings differ, and have too few edges in common to leave a shape. "
            "Fill both with the same edges."
        )
    return common


def _counterpart(axes: Axes, place: int, other: Axes) -> int:
    """Which of the `other` axes goes with one of these: by name, or else by place."""
    names = [axis.name for axis in other]
    name = axes[place].name
    return names.index(name) if name and name in names else place


def _counterparts(axes: Axes, place: int, every: Sequence[Axes]) -> list[Axis]:
    """The `_counterpart` in each histogram that has as many axes."""
    return [other[_counterpart(axes, place, other)] for other in every if len(other) == len(axes)]


def _common_edges(axis: Axis, others: Sequence[Axis]) -> Array:
    edges = axis.edges
    for other in others:
        edges = edges[_nearest(other, edges)[1]]
    return edges


def _nearest(axis: Axis, wanted: Array) -> tuple[Indices, NDArray[np.bool_]]:
    """The place of each wanted edge among those of an axis, and whether it is there."""
    order = np.argsort(axis.edges)
    edges, margin = axis.edges[order], tolerance(axis.edges)[order]
    at = np.searchsorted(edges + margin, wanted).clip(max=axis.size)
    return order[at], (edges[at] - margin[at] <= wanted) & (wanted <= edges[at] + margin[at])


def _places(axis: Axis, wanted: Array) -> Indices:
    places, is_there = _nearest(axis, wanted)
    if not is_there.all():
        at = is_there.argmin()
        raise AxisUsageError(
            f"{option('rebin')} asks for the edge {wanted[at]:g}, which would split a bin. "
            f"Give edges that the histograms have, such as {axis.edges[places[at]]:g}."
        )
    return np.unique(places)


def _has_edges(axis: Axis) -> bool:
    return axis.kind in ("continuous", "integer") and axis.labels is None


def _is_request(request: Any) -> bool:
    is_word = _is_common(request) or _is_auto(request)
    return request is None or is_word or _is_factor(request) or _are_edges(request)


def _is_auto(request: Any) -> bool:
    return isinstance(request, str) and request == "auto"


def _is_common(request: Any) -> bool:
    return isinstance(request, str) and request == "common"


def _is_factor(request: Any) -> bool:
    return isinstance(request, Integral) and not isinstance(request, bool) and int(request) >= 1


def _are_edges(request: Any) -> bool:
    try:
        edges = as_floats(request, "rebin")
    except InputError:
        return False
    return edges.ndim == 1 and len(edges) > 1 and bool((np.diff(edges) > 0).all())
