"""From `Binned` back to `hist`."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from histagree.axis import Axis
from histagree.binned import Binned, ratio, rearranged, variances
from histagree.errors import InputError


def to_hist(binned: Binned) -> Any:
    """A new `hist.Hist` with the same axes, names, labels and contents."""
    import boost_histogram as bh
    import hist

    if binned.kind != "events" and (binned.kind == "efficiency" or binned.entries is None):
        raise InputError(
            "hist has no storage for efficiencies, or for means without entries. "
            "Keep the result itself, or its to_dict()."
        )
    binned = _without_category_underflow(binned)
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
    view = np.asarray(result.view(flow=True))
    for name, values in zip(view.dtype.names or [...], fields, strict=True):
        view[name] = values
    result.name, result.label = binned.name or None, binned.title or None
    return result


def _without_category_underflow(binned: Binned) -> Binned:
    """ROOT's labelled axes have an underflow bin, which those of hist lack."""
    extra = [axis.kind == "category" and axis.underflow for axis in binned.axes]
    axes = [replace(a, underflow=False) if a.kind == "category" else a for a in binned.axes]
    index = tuple(slice(int(skip), None) for skip in extra)
    return rearranged(binned, lambda array: array[index], tuple(axes))


def _axis(axis: Axis) -> Any:
    made: Any = _build(axis) if axis.source is None else copy.deepcopy(axis.source)
    # hist's axes refuse a new name, but keep both of these in their metadata.
    made.__dict__.update(name=axis.name, label=axis.title)
    return made


def _build(axis: Axis) -> Any:
    import boost_histogram as bh

    edges, flow = axis.edges, {"underflow": axis.underflow, "overflow": axis.overflow}
    labels: Any = axis.labels
    if axis.kind == "category":
        if labels and all(isinstance(label, int) for label in labels):
            return bh.axis.IntCategory(labels, overflow=axis.overflow)
        names = [f"bin {i}" if label is None else str(label) for i, label in enumerate(labels)]
        return bh.axis.StrCategory(names, overflow=axis.overflow)
    if axis.kind != "continuous":
        return bh.axis.Integer(int(edges[0]), int(edges[-1]), **flow)
    if np.isfinite(edges).all():
        even = np.linspace(edges[0], edges[-1], len(edges))
        if np.abs(even - edges).max() <= 1e-9 * abs(even[1] - even[0]):
            return bh.axis.Regular(axis.size, edges[0], edges[-1], **flow)
    return bh.axis.Variable(edges, **flow)
