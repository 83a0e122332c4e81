"""Telling histograms from the other things that a collection holds, without converting them."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from histagree.adapters import arrays, uhi
from histagree.io.root import objects as root
from histagree.io.root.classes import kind_of
from histagree.records.binned import Binned


def is_histogram(obj: Any) -> bool:
    """Whether an object is meant as a histogram or a sum of them, even one that can't be tested."""
    if isinstance(obj, Binned | getattr(sys.modules.get("hist"), "Stack", Binned)):
        return True
    if isinstance(obj, dict):
        return uhi.is_histogram(obj)
    if isinstance(obj, list | tuple):
        return arrays.is_one_histogram(obj) or any(map(is_histogram, obj))
    if hasattr(obj, "variances") or hasattr(obj, "_to_uhi_") or root.members(obj) is not None:
        return True
    if isinstance(obj, np.ndarray):
        return obj.ndim > 0 and obj.dtype.kind in "iuf"
    if classname := root.class_of(obj):
        return kind_of(classname) != "other"
    return hasattr(obj, "__array__") and np.ndim(obj) == 1 and is_histogram(np.asarray(obj))


def class_of(obj: Any) -> str:
    """What to call an object that is no histogram."""
    if hasattr(obj, "ClassName"):
        return str(obj.ClassName())
    return str(getattr(obj, "classname", type(obj).__name__))
