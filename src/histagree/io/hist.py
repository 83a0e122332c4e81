"""Histograms of `boost-histogram` and `hist`."""

from __future__ import annotations

import copy
import sys
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from histagree.errors import InputError
from histagree.io import boost_state
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, assemble, profile, ratio, variances
from histagree.records.sparse import is_sparse

_regular_edges: WeakValueDictionary[tuple[int, float, float], Array] = WeakValueDictionary()


def is_hist(obj: Any) -> bool:
    # Nobody holds such a histogram without having imported its library.
    return isinstance(obj, getattr(sys.modules.get("boost_histogram"), "Histogram", ()))


def from_hist(obj: Any) -> Binned | None:
    if not is_hist(obj):
        return None
    name, title = text_attribute(obj, "name"), text_attribute(obj, "label")
    if (known := boost_state.read(obj)) is not None:
        return _events(obj, *known, name, title)
    binned = _from_view(obj, name, title)
    boost_state.learn(obj, binned)
    return binned


def _from_view(obj: Any, name: str, title: str) -> Binned:
    view = np.asarray(obj.view(flow=True))
    axes = tuple(map(_axis, obj.axes))
    if not axes:
        raise InputError("The histogram has no axes. Keep at least one when you slice it.")
    if view.ndim != len(axes):
        raise InputError(
            "MultiCell storage holds several histograms and no variances. "
            "Fill a histogram with Weight storage for each set of weights."
        )
    fields = view.dtype.names
    if fields is None:
        return _events(obj, axes, _copy(view), None, name, title)
    if "variance" in fields:
        return _events(obj, axes, _copy(view["value"]), _copy(view["variance"]), name, title)
    # The fields are Σw, Σw² if it is kept, the mean, and Σw(y − mean)².
    total, *total2, mean, deviations = (_copy(view[field]) for field in fields)
    spread = ratio(deviations, total)
    return profile(mean, spread, total, *total2, axes=axes, name=name, title=title)


def _events(
    obj: Any, axes: tuple[Axis, ...], sumw: Array, sumw2: Array | None, name: str, title: str
) -> Binned:
    lost = sumw2 is None and _lost_variances(obj)
    return assemble(sumw=sumw, sumw2=sumw2, axes=axes, name=name, title=title, variances_lost=lost)


def _lost_variances(obj: Any) -> bool:
    if getattr(obj, "_variance_known", False):  # This saves making another view.
        return False
    try:
        return obj.variances() is None
    except AttributeError:  # boost-histogram 1.6 forgets that flag when it reads UHI.
        return False


def text_attribute(obj: Any, attribute: str) -> str:
    """A name or a label, which is optional and may hold anything."""
    value = getattr(obj, attribute, "")
    return value if isinstance(value, str) else ""


def _copy(view: Any) -> Array:
    return np.array(view, dtype=np.float64, order="C")


def _axis(axis: Any) -> Axis:
    traits = axis.traits
    title = text_attribute(axis, "label")
    if title.startswith("Axis ") and title[5:].isdigit():
        title = ""  # What hist calls an axis that has no label.
    about = traits.underflow, traits.overflow, text_attribute(axis, "name"), title, _detached(axis)
    edges = _edges(axis)
    if not traits.ordered:
        return Axis(edges, "category", tuple(axis), *about)
    kind: Any = "continuous" if traits.continuous else "integer"
    return Axis(edges, kind, None, *about)


def _edges(axis: Any) -> Array:
    """Equal regular axes share their edges, which can be as large as the contents."""
    if getattr(axis, "transform", "irregular") is not None:
        return _copy(axis.edges)
    key = axis.size, axis.value(0), axis.value(axis.size)
    if (edges := _regular_edges.get(key)) is None:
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

    if is_sparse(binned.axes):
        raise InputError("hist has no sparse storage. Keep the result itself, or its to_dict().")
    if binned.kind != "events" and (binned.kind == "efficiency" or binned.entries is None):
        raise InputError(
            "hist has no storage for efficiencies, measurements, or means without entries. "
            "Keep the result itself, or its to_dict()."
        )
    storage: Any
    if binned.entries is not None:
        total = binned.entries if binned.weights is None else binned.weights
        deviations = variances(binned) * np.maximum(binned.entries - 1, 0) * total
        storage = bh.storage.WeightedMean()
        fields = [total, ratio(total**2, binned.entries), binned.sumw, deviations]
    elif binned.sumw2 is None:
        storage, fields = bh.storage.Double(), [binned.sumw]
    else:
        storage, fields = bh.storage.Weight(), [binned.sumw, binned.sumw2]
    result: Any = hist.Hist(bh.Histogram(*map(_axis_export, binned.axes), storage=storage))
    view: Any = np.asarray(result.view(flow=True))
    ours, theirs = zip(*map(_shared, binned.axes, result.axes), strict=True)
    for name, values in zip(view.dtype.names or [...], fields, strict=True):
        view[name] = fill
        view[name][theirs] = values[ours]
    result.name, result.label = binned.name or None, binned.title or None
    return result


def _shared(axis: Axis, made: Any) -> tuple[slice, slice]:
    """Where the bins that both axes have lie in each: their flow bins may differ."""
    traits = made.traits
    below, above = axis.underflow and traits.underflow, axis.overflow and traits.overflow
    starts = axis.underflow - below, traits.underflow - below
    ours, theirs = (slice(start, start + axis.size + below + above) for start in starts)
    return ours, theirs


def _axis_export(axis: Axis) -> Any:
    if axis.source is not None:
        return copy.deepcopy(axis.source)
    made = _build(axis)
    made.__dict__.update(name=axis.name, label=axis.title)  # Where hist's axes keep them.
    return made


def _build(axis: Axis) -> Any:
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
