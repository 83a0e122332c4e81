"""Histograms of `hist` and `boost-histogram`: to `Binned`, and back."""

from __future__ import annotations

import copy
import sys
from collections import deque
from contextlib import suppress
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from histagree.errors import InputError
from histagree.records.axis import Axes, Axis
from histagree.records.binned import Array, Binned, assemble, profile, ratio, variances
from histagree.records.sparse import is_sparse

FEW_BINS = 10_000
"""Up to here, a test takes no longer than the library takes to give a view and an axis."""

_PLAIN_METADATA = frozenset({str, type(None)})
_recent_axes: deque[Axis] = deque(maxlen=8)
_regular_edges: WeakValueDictionary[tuple[int, float, float], Array] = WeakValueDictionary()


def is_hist(obj: Any) -> bool:
    """Whether an object is of either library. Nobody holds one without having imported it."""
    return isinstance(obj, getattr(sys.modules.get("boost_histogram"), "Histogram", ()))


def from_hist(obj: Any) -> Binned | None:
    """Copy a histogram or a profile, with its flow bins. Any other object gives `None`."""
    if not is_hist(obj):
        return None
    axes = tuple([_known_axis(axis) for axis in obj.axes])
    if not axes:
        raise InputError("The histogram has no axes. Keep at least one when you slice it.")
    name, title = text_attribute(obj, "name"), text_attribute(obj, "label")
    arrays = _arrays_from_state(obj, axes) or _arrays_from_view(obj, axes)
    if len(arrays) == 1:
        lost = _lost_variances(obj)
        return assemble(
            sumw=arrays[0], sumw2=None, axes=axes, name=name, title=title, variances_lost=lost
        )
    if len(arrays) == 2:
        return assemble(sumw=arrays[0], sumw2=arrays[1], axes=axes, name=name, title=title)
    # A profile stores Σw, Σw² if it is weighted, the mean, and Σw(y − mean)².
    total, *total2, mean, deviations = arrays
    spread = ratio(deviations, total)
    return profile(mean, spread, total, *total2, axes=axes, name=name, title=title)


def text_attribute(obj: Any, attribute: str) -> str:
    """A name or a label, which is optional and may hold anything."""
    value = getattr(obj, attribute, "")
    return value if isinstance(value, str) else ""


def _arrays_from_view(obj: Any, axes: Axes) -> list[Array]:
    """A copy of each field of the storage, in its order."""
    view = np.asarray(obj.view(flow=True))
    if view.ndim != len(axes):
        raise InputError(
            "MultiCell storage holds several histograms and no variances. "
            "Fill a histogram with Weight storage for each set of weights."
        )
    if view.dtype.names is None:
        return [_copy(view)]
    return [_copy(view[field]) for field in view.dtype.names]


def _arrays_from_state(obj: Any, axes: Axes) -> list[Array] | None:
    """Σw, and any Σw², of a small histogram, from the state that the library pickles.

    This is only for speed: a view takes six to twenty times as long.
    """
    fields = _fields_in_state().get(type(getattr(obj, "_hist", None)))
    if fields is None or len(axes) > 1 or axes[0].size > FEW_BINS:
        return None
    cells: Any = obj._hist.__getstate__()[-1]
    return [cells.copy()] if fields == 1 else [cells[::2].copy(), cells[1::2].copy()]


@cache
def _fields_in_state() -> dict[type, int]:
    """The C++ classes whose state is seen to end with their bins, and the numbers in each bin."""
    import boost_histogram as bh

    fields = {}
    for storage, cells in (
        (bh.storage.Double(), [2, 3, 5]),
        (bh.storage.Weight(), [2, 4, 3, 9, 5, 25]),
    ):
        probe: Any = bh.Histogram(bh.axis.Regular(1, 0, 1), storage=storage)
        probe.fill([-1, 0, 1], weight=[2, 3, 5])
        with suppress(AttributeError, TypeError):
            if np.array_equal(probe._hist.__getstate__()[-1], cells):
                fields[type(probe._hist)] = len(cells) // 3
    return fields


def _lost_variances(obj: Any) -> bool:
    """Whether a storage without variances was filled with weights, or scaled."""
    if getattr(obj, "_variance_known", False):  # This saves making another view.
        return False
    try:
        return obj.variances() is None
    except AttributeError:  # boost-histogram 1.6 forgets that flag when it reads UHI.
        return False


def _copy(view: Any) -> Array:
    return np.array(view, dtype=np.float64, order="C")


def _known_axis(axis: Any) -> Axis:
    """The `Axis` of an equal axis that was read lately, so that the two need no aligning."""
    # boost-histogram 1.6 aborts the process if comparing metadata raises, as an array's does.
    if not _PLAIN_METADATA.issuperset(map(type, vars(axis).values())):
        return _from_axis(axis)
    for known in tuple(_recent_axes):  # Another thread may add one meanwhile.
        if type(known.source) is type(axis) and known.source == axis:
            return known
    converted = _from_axis(axis)
    if converted.size <= FEW_BINS:
        _recent_axes.appendleft(converted)
    return converted


def _from_axis(axis: Any) -> Axis:
    traits = axis.traits
    title = text_attribute(axis, "label")
    if title.startswith("Axis ") and title.removeprefix("Axis ").isdigit():
        title = ""  # What hist calls an axis that has no label.
    kind: Any = "category"
    if traits.ordered:
        kind = "continuous" if traits.continuous else "integer"
    return Axis(
        _edges(axis),
        kind,
        labels=None if traits.ordered else tuple(axis),
        underflow=traits.underflow,
        overflow=traits.overflow,
        name=text_attribute(axis, "name"),
        title=title,
        source=_detached(axis),
    )


def _edges(axis: Any) -> Array:
    """Equal regular axes share their edges, which can be as large as the contents."""
    if getattr(axis, "transform", "irregular") is not None:
        return _copy(axis.edges)
    key = axis.size, axis.value(0), axis.value(axis.size)
    edges = _regular_edges.get(key)
    if edges is None:
        edges = _regular_edges[key] = _copy(axis.edges)
    return edges


def _detached(axis: Any) -> Any:
    """An axis lives in its histogram's memory, which moves when that grows, and can be renamed."""
    try:
        return copy.deepcopy(axis)
    except (TypeError, copy.Error):  # Its metadata may be anything.
        return None


def to_hist(binned: Binned, fill: float = 0.0) -> Any:
    """A new `hist.Hist` with the same axes and contents, and `fill` in flow bins that it adds."""
    import boost_histogram as bh
    import hist

    storage, arrays = _storage(binned)
    result: Any = hist.Hist(bh.Histogram(*map(_to_axis, binned.axes), storage=storage))
    view: Any = np.asarray(result.view(flow=True))
    ours, theirs = zip(*map(_shared_bins, binned.axes, result.axes), strict=True)
    for field, values in zip(view.dtype.names or [...], arrays, strict=True):
        view[field] = fill
        view[field][theirs] = values[ours]
    if binned.variances_lost and binned.sumw2 is None:
        result *= 1  # After a scaling, the library no longer takes the contents for variances.
    result.name, result.label = binned.name or None, binned.title or None
    return result


def _storage(binned: Binned) -> tuple[Any, list[Array]]:
    """The storage that holds these contents, and an array for each of its fields."""
    import boost_histogram as bh

    if is_sparse(binned.axes):
        raise InputError("hist has no sparse storage. Keep the result itself, or its to_dict().")
    if binned.kind != "events" and (binned.kind == "efficiency" or binned.entries is None):
        raise InputError(
            "hist has no storage for efficiencies, measurements, or means without entries. "
            "Keep the result itself, or its to_dict()."
        )
    if binned.entries is not None:
        total = binned.entries if binned.weights is None else binned.weights
        total2 = ratio(total**2, binned.entries)
        deviations = variances(binned) * np.maximum(binned.entries - 1, 0) * total
        return bh.storage.WeightedMean(), [total, total2, binned.sumw, deviations]
    if binned.sumw2 is None:
        return bh.storage.Double(), [binned.sumw]
    return bh.storage.Weight(), [binned.sumw, binned.sumw2]


def _shared_bins(ours: Axis, theirs: Any) -> tuple[slice, slice]:
    """Where the bins that both axes have lie in each: their flow bins may differ."""
    underflow = ours.underflow and theirs.traits.underflow
    overflow = ours.overflow and theirs.traits.overflow
    count = underflow + ours.size + overflow
    our_start, their_start = ours.underflow - underflow, theirs.traits.underflow - underflow
    return slice(our_start, our_start + count), slice(their_start, their_start + count)


def _to_axis(axis: Axis) -> Any:
    if axis.source is not None:
        return copy.deepcopy(axis.source)
    made = _new_axis(axis)
    made.__dict__.update(name=axis.name, label=axis.title)  # Where hist's axes keep them.
    return made


def _new_axis(axis: Axis) -> Any:
    import boost_histogram as bh

    edges = axis.edges
    flow: dict[str, Any] = {"underflow": axis.underflow, "overflow": axis.overflow}
    labels: Any = axis.labels
    if axis.kind == "category":
        if labels and all(isinstance(label, int) for label in labels):
            return bh.axis.IntCategory(labels, overflow=axis.overflow)
        names = [f"bin {i}" if label is None else str(label) for i, label in enumerate(labels)]
        return bh.axis.StrCategory(names, overflow=axis.overflow)
    if axis.kind == "points":  # Points that share an x have no room of their own.
        apart = (np.diff(edges) > 0).all()
        return bh.axis.Variable(edges, **flow) if apart else bh.axis.Integer(0, axis.size, **flow)
    if axis.kind != "continuous":
        return bh.axis.Integer(int(edges[0]), int(edges[-1]), **flow)
    if np.isfinite(edges).all():
        even = np.linspace(edges[0], edges[-1], len(edges))
        if np.abs(even - edges).max() <= 1e-9 * abs(even[1] - even[0]):
            return bh.axis.Regular(axis.size, edges[0], edges[-1], **flow)
    return bh.axis.Variable(edges, **flow)
