"""What the members of a ``TAxis`` mean: `StoredAxis` to `Axis`."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from histagree.io.root.stored import Cells, StoredAxis
from histagree.io.unreadable import damaged
from histagree.records.axis import Axis
from histagree.records.binned import Array


def to_axis(stored: StoredAxis, share: bool = False) -> Axis:
    edges = (_shared_edges if share else _edges)(stored.size, stored.low, stored.high, stored.edges)
    name = "" if stored.name in ("xaxis", "yaxis", "zaxis") else stored.name
    labels = _labels(stored) if stored.labels else None
    return Axis(edges, "continuous", labels, True, True, name, stored.title)


def _edges(size: int, low: float, high: float, listed: bytes) -> Array:
    if listed:
        edges = np.frombuffer(listed, ">f8").astype(np.float64)
        if len(edges) != size + 1:
            raise damaged(f"an axis of {size} bins has {len(edges)} edges")
        if not ((edges[1:] >= edges[:-1]).all() or (edges[1:] <= edges[:-1]).all()):
            raise damaged("the edges of an axis are not in order")
    elif math.isfinite(2 * (abs(low) + abs(high))):
        edges = np.arange(size + 1.0) * ((high - low) / size) + low
        edges[-1] = high
    else:
        raise damaged(f"an axis runs from {low} to {high}")
    edges.flags.writeable = False  # Many histograms share them.
    return edges


_shared_edges = lru_cache(256)(_edges)


def _labels(axis: StoredAxis) -> tuple[str | None, ...] | None:
    by_bin = dict(reversed(axis.labels))
    if list(by_bin) == [0] and len(axis.labels) == axis.size:  # A writer that doesn't number them.
        by_bin = {number: text for number, (_, text) in enumerate(axis.labels, 1)}
    if not any(text and 1 <= number <= axis.size for number, text in by_bin.items()):
        return None
    return tuple(by_bin.get(number) or None for number in range(1, axis.size + 1))


def with_categories(axes: tuple[Axis, ...], filled: Cells) -> tuple[Axis, ...]:
    """Make a category axis of each whose labels are unique, and name every filled bin.

    `filled` has a row of indices for each bin that is.
    """
    made = []
    for axis, indices in zip(axes, filled.T, strict=True):
        labels = axis.labels or ()
        named = [label for label in labels if label is not None]
        unnamed = [number for number, label in enumerate(labels, 1) if label is None]
        if named and len(set(named)) == len(named) and not np.isin(indices, unnamed).any():
            axis = _as_category(axis)
        made.append(axis)
    return tuple(made)


@lru_cache(64)
def _as_category(axis: Axis) -> Axis:
    return replace(axis, kind="category")
