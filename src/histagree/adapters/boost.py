"""Histograms of `boost-histogram` and `hist`."""

from __future__ import annotations

import copy
import sys
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from histagree.adapters import boost_state
from histagree.errors import InputError
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, assemble, profile, ratio

_regular_edges: WeakValueDictionary[tuple[int, float, float], Array] = WeakValueDictionary()


def is_histogram(obj: Any) -> bool:
    # Nobody holds such a histogram without having imported its library.
    return isinstance(obj, getattr(sys.modules.get("boost_histogram"), "Histogram", ()))


def from_object(obj: Any) -> Binned | None:
    if not is_histogram(obj):
        return None
    name, title = text(obj, "name"), text(obj, "label")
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


def text(obj: Any, attribute: str) -> str:
    """A name or a label, which is optional and may hold anything."""
    value = getattr(obj, attribute, "")
    return value if isinstance(value, str) else ""


def _copy(view: Any) -> Array:
    return np.array(view, dtype=np.float64, order="C")


def _axis(axis: Any) -> Axis:
    traits = axis.traits
    title = text(axis, "label")
    if title.startswith("Axis ") and title[5:].isdigit():
        title = ""  # What hist calls an axis that has no label.
    about = traits.underflow, traits.overflow, text(axis, "name"), title, _detached(axis)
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
