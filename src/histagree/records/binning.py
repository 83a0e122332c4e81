"""Putting histograms on the same axes, or saying why that can't be done.

`common_axes` finds the axes that hold two histograms, and `conform` puts one on them; `align`
does both for several. Axes are matched by name, and else in turn. Edges must agree to rounding,
but may run in opposite directions. Labels are united, and a bin that one lacks is empty there.
Only the flow bins that all have are kept. Bins are never merged here.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from histagree.errors import BinningError
from histagree.records import sparse
from histagree.records.axis import Axes, Axis, Label
from histagree.records.binned import Array, Binned, assemble
from histagree.records.diagnostic import Diagnostic

LOST_FLOW = Diagnostic(
    "flow-unmatched", "{name} has contents in a flow bin that another lacks; it is left out."
)

_TRAITS = attrgetter("kind", "name", "title", "labels", "underflow", "overflow")

FLOAT32 = 2.5e-7
"""Two roundings to single precision."""


def align(histograms: Sequence[Binned], names: Sequence[str]) -> tuple[Axes, list[Binned]]:
    """Find the common axes, in the order of the first histogram, and put each on them."""
    axes = histograms[0].axes
    if all(histogram.axes is axes for histogram in histograms):
        return axes, list(histograms)
    if any(sparse.is_sparse(histogram.axes) for histogram in histograms):
        histograms = list(map(sparse.from_dense, histograms))
        axes = histograms[0].axes
    alike = True
    for index in range(1, len(histograms)):
        if not _equal(histograms[index].axes, axes):
            alike = False
            axes = common_axes(axes, histograms[index].axes, (names[0], names[index]))
    if alike:
        return axes, list(histograms)
    return axes, [conform(histogram, axes) for histogram in histograms]


def common_axes(a: Axes, b: Axes, names: tuple[str, str]) -> Axes:
    """The axes that hold both `a` and `b`, or a `BinningError` that says why there are none."""
    if sparse.is_sparse(a) or sparse.is_sparse(b):
        if not (sparse.is_sparse(a) and sparse.is_sparse(b)):
            raise BinningError(f"Of {names[0]} and {names[1]}, only one is sparse. Make both so.")
        space = common_axes(a[0].space, b[0].space, names)
        cells_a, _ = _moved(a[0], space)
        cells_b, _ = _moved(b[0], space)
        return (sparse.union([cells_a, cells_b], space),)
    if len(a) != len(b):
        longer = max(a, b, key=len)
        axis_names = ", ".join(axis.name or "unnamed" for axis in longer)
        raise BinningError(
            f"The dimensions differ: {names[0]} has {len(a)}, and {names[1]} has {len(b)}. "
            f"Project or slice the one with more axes ({axis_names})."
        )
    order = _order(b, a)
    return tuple([_common_axis(axis, b[i], names) for axis, i in zip(a, order, strict=True)])


def conform(histogram: Binned, axes: Axes) -> Binned:
    """Put a histogram on axes that `common_axes` found for it."""
    if histogram.axes is axes:
        return histogram
    if sparse.is_sparse(axes):
        return _conform_sparse(histogram, axes[0])
    order = _order(histogram.axes, axes)
    if order != sorted(order):
        turned = tuple(histogram.axes[i] for i in order)
        histogram = histogram.rearrange(lambda array: array.transpose(order), turned)
    for dimension, (own, axis) in enumerate(zip(histogram.axes, axes, strict=True)):
        sources = None if own is axis else _sources(own, axis)
        if sources is None:
            continue
        dropped = np.setdiff1d(np.arange(own.extent), sources)
        if histogram.sumw.take(dropped, dimension).any() and LOST_FLOW not in histogram.notes:
            histogram = histogram.replace(notes=(*histogram.notes, LOST_FLOW))
        histogram = histogram.rearrange(partial(_take, sources, dimension), axes)
    return histogram


def _conform_sparse(histogram: Binned, axis: Axis) -> Binned:
    histogram = sparse.from_dense(histogram)
    cells, kept = _moved(histogram.axes[0], axis.space)
    if histogram.sumw[~kept].any() and LOST_FLOW not in histogram.notes:
        histogram = histogram.replace(notes=(*histogram.notes, LOST_FLOW))
    return sparse.placed(histogram, cells, kept, axis)


def _moved(axis: Axis, space: Axes) -> tuple[sparse.Cells, NDArray[np.bool_]]:
    """The cells of a sparse axis in a common space, and which of them it has a place for."""
    cells, order = sparse.cells_of(axis), _order(axis.space, space)
    if order != sorted(order):
        cells = cells[:, order]
    for dimension, (place, common) in enumerate(zip(order, space, strict=True)):
        own = axis.space[place]
        sources = None if own is common else _sources(own, common)
        if sources is not None:
            targets = np.full(own.extent + 1, -1, np.int32)  # The last takes the sources of -1.
            targets[sources] = np.arange(len(sources))
            cells = cells.astype(np.int32)
            cells[:, dimension] = targets[cells[:, dimension]]
    kept = np.asarray((cells >= 0).all(axis=1))
    return cells if kept.all() else cells[kept], kept


def laid_on(values: Array, own: Axes, axes: Axes) -> Array | None:
    """Move an array with a histogram's `own` axes, with or without flow, onto the common ones.

    It is `None` if the array has another shape.
    """
    if values.shape == tuple(axis.size for axis in own):
        values = np.pad(values, [(int(axis.underflow), int(axis.overflow)) for axis in own])
    elif values.shape != tuple(axis.extent for axis in own):
        return None
    return conform(assemble(sumw=values, sumw2=None, axes=own), axes).sumw


def _equal(a: Axes, b: Axes) -> bool:
    """The usual case, which leaves nothing to do."""
    return a is b or (len(a) == len(b) and all(map(_same_axis, a, b)))


def _same_axis(a: Axis, b: Axis) -> bool:
    if _TRAITS(a) != _TRAITS(b) or not (a.edges is b.edges or np.array_equal(a.edges, b.edges)):
        return False
    if a.points is not None and b.points is not None:
        return np.array_equal(a.points, b.points)
    return a.cells is b.cells


def _order(own: Axes, wanted: Axes) -> list[int]:
    """Where each wanted axis is among a histogram's own: by name, and the others in turn."""
    if len(own) == 1:
        return [0]
    names = [axis.name for axis in own]
    wanted_names = [axis.name for axis in wanted]
    shared = {n for n in names if n and names.count(n) == 1 == wanted_names.count(n)}
    others = (i for i, name in enumerate(names) if name not in shared)
    return [names.index(name) if name in shared else next(others) for name in wanted_names]


def _common_axis(a: Axis, b: Axis, names: tuple[str, str]) -> Axis:
    """The axis for two: with the flow bins that both have, and a name if either has one."""
    if a is b:
        return a
    axis = _common_bins(a, b)
    if axis is None:
        where = f" along {a.name}" if a.name else ""
        raise BinningError(f"The binnings differ{where}: {_mismatch(a, b, names)}")
    underflow, overflow = a.underflow and b.underflow, a.overflow and b.overflow
    if (underflow, overflow) != (axis.underflow, axis.overflow):
        axis = replace(axis, underflow=underflow, overflow=overflow)
    if axis.source is None and ((b.name and not axis.name) or (b.title and not axis.title)):
        axis = replace(axis, name=axis.name or b.name, title=axis.title or b.title)
    return axis


def _common_bins(a: Axis, b: Axis) -> Axis | None:
    """The axis whose bins serve both, flow bins aside. Of two, it is the one that says more."""
    kinds = (a.kind, b.kind)
    if "index" in kinds:
        if a.size != b.size:
            return None
        return b if a.kind == "index" else a
    if "points" in kinds:
        if not _same_places(a, b):
            return None
        return a if b.kind == "points" else b
    if a.labels == b.labels and same_edges(a.edges, b.edges):
        return a
    if _by_label(a, b):
        return _union(a, b)
    if "category" in kinds:
        return None
    return a if same_edges(a.edges, b.edges) or same_edges(a.edges, b.edges[::-1]) else None


def _by_label(a: Axis, b: Axis) -> bool:
    """Whether bins are matched by label. Whole numbers are labels beside an axis with labels."""
    if a.labels is None and b.labels is None:
        return False
    return all(axis.labels is not None or axis.kind == "integer" for axis in (a, b))


def _labels(axis: Axis) -> list[Label]:
    """What each bin is matched by. One without a label is known by its edges."""
    if axis.labels is None:
        return [int(edge) for edge in axis.edges[:-1]]
    bare = replace(axis, name="", labels=None)
    return [bare.describe(i) if label is None else label for i, label in enumerate(axis.labels)]


def _union(a: Axis, b: Axis) -> Axis:
    """A category axis with the labels of `a`, and then those that only `b` has."""
    # ROOT stores labels as text, so 13 and "13" are one label.
    labels = {str(label): label for label in _labels(a)}
    for label in _labels(b):
        labels.setdefault(str(label), label)
    for axis in (a, b):
        if len(set(map(str, _labels(axis)))) < axis.size:
            raise BinningError("The labels differ, and some repeat. Give each bin its own label.")
    edges = np.arange(len(labels) + 1.0)
    return replace(a, edges=edges, kind="category", labels=tuple(labels.values()), source=None)


def _sources(own: Axis, axis: Axis) -> list[int] | None:
    """For each bin of `axis` with its flow, the bin of `own`, or -1. `None` if nothing moves."""
    first, last = 0, own.extent - 1
    inner: Sequence[int] = range(own.underflow, own.underflow + own.size)
    if own.kind == "index" and own.size != axis.size:
        raise BinningError("A bare array can't be matched by label. Give every histogram labels.")
    if own.kind != "index" and own.labels != axis.labels and _by_label(own, axis):
        places = dict(zip(map(str, _labels(own)), inner, strict=True))
        inner = [places.get(str(label), -1) for label in _labels(axis)]
    elif own.kind != "index" and _falls(own) != _falls(axis):
        inner, first, last = inner[::-1], last, first
        if (axis.underflow and not own.overflow) or (axis.overflow and not own.underflow):
            raise BinningError(
                "The axes run in opposite directions. Fill both with the same edges."
            )
    elif (own.underflow, own.overflow) == (axis.underflow, axis.overflow):
        return None
    underflow, overflow = [first] if axis.underflow else [], [last] if axis.overflow else []
    return [*underflow, *inner, *overflow]


def _falls(axis: Axis) -> bool:
    return bool(axis.edges[0] > axis.edges[-1])


def _take(sources: list[int], dimension: int, array: Array) -> Array:
    """Pick bins along one dimension; -1 picks an empty one."""
    padding = [(0, int(i == dimension)) for i in range(array.ndim)]
    return np.pad(array, padding).take(sources, dimension)


def tolerance(edges: Array) -> Array:
    """How far each edge may be off: by rounding to float32, but by no real part of a bin."""
    size = np.where(np.isfinite(edges), np.abs(edges), 0)
    widths = np.abs(np.diff(edges))
    width = np.minimum(np.append(widths, np.inf), np.insert(widths, 0, np.inf))
    # An edge near zero inherits the rounding of the ends that it was computed from.
    inherited = np.minimum(FLOAT32 * size.max(), 1e-4 * width)
    margin: Array = np.maximum(np.minimum(FLOAT32 * size, 0.1 * width), inherited)
    return margin


def same_edges(a: Array, b: Array) -> bool:
    """Whether two arrays of edges agree within their `tolerance`."""
    if len(a) != len(b):
        return False
    return not np.count_nonzero(a != b) or bool(_near(a, b, tolerance(a)).all())


def _same_places(a: Axis, b: Axis) -> bool:
    """Whether a graph's points are another's, or stand for the bins of a histogram."""
    if a.size != b.size or not (a.ordered and b.ordered):
        return False
    if not a.size or (a.kind != b.kind and same_edges(a.edges, b.edges)):
        return True
    return any(same_edges(ours, theirs) for ours in _places(a) for theirs in _places(b))


def _places(axis: Axis) -> list[Array]:
    """Where the values of an axis stand. A whole number is the lower edge of its bin."""
    if axis.points is not None:
        return [axis.points]
    centres = (axis.edges[1:] + axis.edges[:-1]) / 2
    return [centres, axis.edges[:-1]] if axis.kind == "integer" else [centres]


def _mismatch(a: Axis, b: Axis, names: tuple[str, str]) -> str:
    """Say how two axes differ, and how to make them agree."""
    text = f"{names[0]} has {_outline(a)}, but {names[1]} has {_outline(b)}"
    if "category" in (a.kind, b.kind):
        return f"{text}. Give both axes labels, or neither."
    if "index" in (a.kind, b.kind):
        return (
            f"{text}. Give one number for each bin, without flow bins. "
            "For the values of events, give a column of ha.Events."
        )
    if "points" in (a.kind, b.kind):
        if a.size == b.size:
            x, y = _places(a)[0], _places(b)[0]
            at = int(np.argmin(_near(x, y, tolerance(x))))
            text += f"; point {at} is at {x[at]:.10g} in one and {y[at]:.10g} in the other"
        return f"{text}. Give both the same x."
    if a.size == b.size:
        at = int(np.argmin(_near(a.edges, b.edges, tolerance(a.edges))))
        text += f"; edge {at} is {a.edges[at]:.10g} in one and {b.edges[at]:.10g} in the other"
    fine, coarse, name = (a, b, names[0]) if a.size > b.size else (b, a, names[1])
    return f"{text}. {_cure(fine, coarse, name)}"


def _cure(fine: Axis, coarse: Axis, name: str) -> str:
    """How to slice and rebin the finer axis, of the histogram `name`, to get the coarser."""
    edges, wanted = np.sort(fine.edges), np.sort(coarse.edges)
    margin = tolerance(edges)
    places = np.searchsorted(edges + margin, wanted).clip(max=fine.size)
    if not _near(edges[places], wanted, margin[places]).all():
        return "Fill both with the same edges."
    groups = np.diff(places)
    steps = []
    if groups.sum() < fine.size:
        steps.append(f"slice it to h[{places[0]}:{places[-1]}]")
    if (groups != groups[0]).any():
        sizes = groups.tolist() if len(groups) <= 30 else "..."
        steps.append(f"rebin it to the other's edges, with h[hist.rebin(groups={sizes})]")
    elif groups[0] > 1:
        n = groups[0]
        steps.append(f"rebin it by {n}, with h[::hist.rebin({n})] or ROOT's Rebin({n})")
    return f"The edges of {name} include the other's: {', then '.join(steps)}."


def _near(a: Array, b: Array, margin: Array) -> NDArray[np.bool_]:
    with np.errstate(invalid="ignore"):
        near: NDArray[np.bool_] = (a == b) | (np.abs(a - b) <= margin)
    return near


def _outline(axis: Axis) -> str:
    if axis.kind == "category":
        return f"{axis.size} labelled bins"
    if axis.kind == "index":
        return f"{axis.size} bins"
    if axis.points is not None:
        span = f" from {axis.points[0]:g} to {axis.points[-1]:g}" if axis.size else ""
        return f"{axis.size} points{span}"
    return f"{axis.size} bins from {axis.edges[0]:g} to {axis.edges[-1]:g}"
