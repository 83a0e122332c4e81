"""Histograms of `boost-histogram` and `hist`."""

from __future__ import annotations

import copy
import sys
from typing import Any

import numpy as np

from histagree.axis import Axis
from histagree.binned import Array, Binned, assemble, profile, ratio
from histagree.errors import InputError


def is_histogram(obj: Any) -> bool:
    # Nobody holds such a histogram without having imported its library.
    return isinstance(obj, getattr(sys.modules.get("boost_histogram"), "Histogram", ()))


def from_object(obj: Any) -> Binned | None:
    if not is_histogram(obj):
        return None
    view = np.asarray(obj.view(flow=True))
    axes = tuple(map(_axis, obj.axes))
    if not axes:
        raise InputError("The histogram has no axes. Keep at least one when you slice it.")
    if view.ndim != len(axes):
        raise InputError(
            "MultiCell storage holds several histograms and no variances. "
            "Fill a histogram with Weight storage for each set of weights."
        )
    about: dict[str, Any] = {"axes": axes, "name": text(obj, "name"), "title": text(obj, "label")}
    fields = view.dtype.names
    if fields is None:
        lost = obj.variances() is None
        return assemble(sumw=_copy(view), sumw2=None, variances_lost=lost, **about)
    if "variance" in fields:
        return assemble(sumw=_copy(view["value"]), sumw2=_copy(view["variance"]), **about)
    # The fields are Σw, Σw² if it is kept, the mean, and Σw(y − mean)².
    total, *total2, mean, deviations = (_copy(view[name]) for name in fields)
    return profile(mean, ratio(deviations, total), total, *total2, **about)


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
    # The axis itself lives in the histogram's memory, which moves when that grows.
    about = traits.underflow, traits.overflow, text(axis, "name"), title, copy.copy(axis)
    edges = np.array(axis.edges, dtype=np.float64)
    if not traits.ordered:
        return Axis(edges, "category", tuple(axis), *about)
    kind: Any = "continuous" if traits.continuous else "integer"
    return Axis(edges, kind, None, *about)
