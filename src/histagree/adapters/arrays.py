"""Arrays of counts, and what `numpy.histogram`, `histogram2d` and `histogramdd` return."""

from __future__ import annotations

from numbers import Number
from typing import Any

import numpy as np

from histagree.records.binned import Binned


def from_object(obj: Any) -> Binned | None:
    if isinstance(obj, list | tuple):
        edges = _edges(obj)
        return Binned(obj) if edges is None else Binned(obj[0], edges=edges)
    if hasattr(obj, "__array__") and not hasattr(obj, "variances"):
        return Binned(obj)
    return None


def is_one_histogram(items: Any) -> bool:
    """Whether a sequence spells out one histogram, and is not several to be summed."""
    return isinstance(items, list | tuple) and (_edges(items) is not None or _numbers(items))


def _numbers(item: Any) -> bool:
    """Whether plain lists lead down to numbers. A list of arrays is a sum."""
    while isinstance(item, list | tuple) and item and _edges(item) is None:
        item = item[0]
    return isinstance(item, Number)


def _edges(items: list[Any] | tuple[Any, ...]) -> list[Any] | None:
    """The edges of each axis, if `items` is contents followed by edges that fit them."""
    if len(items) < 2 or not isinstance(items[0], np.ndarray | list):
        return None
    try:
        wanted = [(size + 1,) for size in np.shape(items[0])]
        for edges in (items[1:], items[1]) if len(items) == 2 else (items[1:],):
            if len(edges) == len(wanted) and [np.shape(axis) for axis in edges] == wanted:
                return list(edges)
    except (TypeError, ValueError):
        return None
    return None
