"""From `Binned` back to `hist`."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from histagree.adapters.sparse import is_sparse
from histagree.errors import InputError
from histagree.records.axis import Axis
from histagree.records.binned import Binned, ratio, variances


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
    result: Any = hist.Hist(bh.Histogram(*map(_axis, binned.axes), storage=storage))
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


def _axis(axis: Axis) -> Any:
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
