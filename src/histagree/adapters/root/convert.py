"""What a ROOT histogram's members mean: `Stored` to `Binned`."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from histagree.adapters.root.pending import flushed
from histagree.adapters.root.stored import (
    Cells,
    Stored,
    StoredAxis,
    StoredEfficiency,
    StoredProfile,
    damaged,
    too_large,
)
from histagree.axis import Axis
from histagree.binned import (
    Array,
    Binned,
    RootState,
    assemble,
    profile,
    proportions,
    ratio,
    variances,
)
from histagree.diagnostic import Diagnostic

# Where a cell stops counting, by its NumPy type.
_CEILINGS = {"f4": 2**24, "i1": 2**7 - 1, "i2": 2**15 - 1, "i4": 2**31 - 1}
_SATURATED = Diagnostic(
    "saturated", "{name} has a total at which its type stops counting.", (), "invalid"
)
_CACHED_CELLS = 50_000
_STEADYING_EVENTS = 30


class _Layout(NamedTuple):
    axes: tuple[Axis, ...]
    shape: tuple[int, ...]
    cells: int
    bins: int
    ranges: tuple[tuple[int, int] | None, ...]
    labelled: bool


def to_binned(
    stored: Stored | StoredEfficiency, name: str, limit: int, notes: tuple[Diagnostic, ...] = ()
) -> Binned:
    """Copy a histogram of at most `limit` bins into a `Binned`, or raise `Unreadable`."""
    if isinstance(stored, StoredEfficiency):
        return _efficiency(stored, name, limit, notes)
    cells = len(stored.contents)
    layout = (_shared_layout if cells <= _CACHED_CELLS else _layout)(stored.axes, cells)
    if layout.bins > limit:
        raise too_large(f"{layout.bins:,} bins", limit)
    if stored.buffer is not None:
        stored = flushed(stored, layout.axes)
    sumw = _floats(stored.contents, layout)
    sumw2 = None if stored.sumw2 is None else _floats(stored.sumw2, layout)
    state = RootState(stored.entries, stored.total, stored.total2, layout.ranges)
    if stored.profile is not None:
        fields = {"name": name, "title": stored.title, "notes": notes}
        return _profile(sumw, sumw2, stored.profile, layout, state, fields)
    axes = _with_categories(layout.axes, sumw, sumw2) if layout.labelled else layout.axes
    ceiling = _CEILINGS.get(stored.contents.dtype.str[1:]) if stored.contents.itemsize < 8 else None
    about = {"name": name, "title": stored.title, "notes": notes}
    return assemble(sumw=sumw, sumw2=sumw2, axes=axes, ceiling=ceiling, root=state, **about)


def _floats(cells: Cells, layout: _Layout) -> Array:
    if len(cells) != layout.cells:
        raise damaged(f"it has {layout.cells} cells, but an array of {len(cells)}")
    if len(layout.shape) > 1:
        cells = cells.reshape(layout.shape, order="F")
    if cells.itemsize != 4:
        return cells.astype(np.float64, "C")
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN warns.
        return cells.astype(np.float64, "C")


def _layout(axes: tuple[StoredAxis, ...], cells: int) -> _Layout:
    shape = tuple([axis.size + 2 for axis in axes])
    if min(shape) < 3 or math.prod(shape) != cells:
        raise damaged(f"its axes don't fit its {cells} cells")
    made = tuple([_axis(axis, cells <= _CACHED_CELLS) for axis in axes])
    bins = math.prod([axis.size for axis in axes])
    ranges = tuple([axis.range for axis in axes])
    return _Layout(made, shape, cells, bins, ranges, any(axis.labels for axis in made))


def _axis(stored: StoredAxis, share: bool) -> Axis:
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


# Equal axes become one object, which makes their alignment a test of identity.
_shared_layout = lru_cache(256)(_layout)
_shared_edges = lru_cache(256)(_edges)


def _labels(axis: StoredAxis) -> tuple[str | None, ...] | None:
    by_bin = dict(reversed(axis.labels))
    if list(by_bin) == [0] and len(axis.labels) == axis.size:  # A writer that doesn't number them.
        by_bin = {number: text for number, (_, text) in enumerate(axis.labels, 1)}
    if not any(text and 1 <= number <= axis.size for number, text in by_bin.items()):
        return None
    return tuple(by_bin.get(number) or None for number in range(1, axis.size + 1))


def _with_categories(axes: tuple[Axis, ...], *arrays: Array | None) -> tuple[Axis, ...]:
    """Make a category axis of each whose labels are unique, and name every filled bin."""
    filled = np.any([array != 0 for array in arrays if array is not None], axis=0)
    made = []
    for dimension, axis in enumerate(axes):
        labels = axis.labels or ()
        named = [label for label in labels if label is not None]
        unnamed = [number for number, label in enumerate(labels, 1) if label is None]
        if named and len(set(named)) == len(named) and not filled.take(unnamed, dimension).any():
            axis = _as_category(axis)
        made.append(axis)
    return tuple(made)


@lru_cache(64)
def _as_category(axis: Axis) -> Axis:
    return replace(axis, kind="category")


def _profile(
    sumwy: Array,
    sumwy2: Array | None,
    stored: StoredProfile,
    layout: _Layout,
    state: RootState,
    fields: dict[str, Any],
) -> Binned:
    if sumwy2 is None:
        raise damaged("it is a profile without sums of squares")
    total = _floats(stored.total, layout)
    total2 = total if stored.total2 is None else _floats(stored.total2, layout)
    with np.errstate(all="ignore"):  # What isn't finite is refused when it is compared.
        mean = ratio(sumwy, total)
        spread = ratio(sumwy2, total) - mean**2
        errors = _profile_errors(stored.error_mode, np.abs(spread), total, total2)
        return profile(
            mean,
            spread,
            total,
            None if np.array_equal(total, total2) else total2,
            axes=_with_categories(layout.axes, total, total2) if layout.labelled else layout.axes,
            root=state._replace(errors=errors, error_mode=stored.error_mode),
            **fields,
        )


def _profile_errors(mode: int, spread: Array, total: Array, total2: Array) -> Array:
    """``GetBinError``, under each of a profile's error options."""
    if mode == 1:  # "s"
        return np.sqrt(spread)
    if mode == 3:  # "g"
        return np.sqrt(ratio(np.ones(total.shape), total))
    if mode == 2:  # "i"
        spread = np.where(spread == 0, 1 / 12, spread)
    return np.sqrt(ratio(spread * total2, total**2))


def _efficiency(
    stored: StoredEfficiency, name: str, limit: int, notes: tuple[Diagnostic, ...]
) -> Binned:
    passed, total = to_binned(stored.passed, name, limit), to_binned(stored.total, name, limit)
    if passed.sumw.shape != total.sumw.shape or "means" in (passed.kind, total.kind):
        raise damaged("its histograms of passed and of all events don't match")
    with np.errstate(all="ignore"):
        return proportions(
            passed.sumw,
            total.sumw,
            _binomial_sumw2(passed, total),
            axes=total.axes,
            name=name,
            title=stored.title,
            notes=notes + (_SATURATED,) * bool((total.sumw == (total.ceiling or np.nan)).any()),
        )


def _binomial_sumw2(passed: Binned, total: Binned) -> Array | None:
    """The Σw² at which the binomial variance is that of a weighted efficiency ε.

    It is Σw × ((1 − ε) × a passing event's weight + ε × a failing one's), which differs from the
    stored Σw² if passing depends on the weight. Each weight is Σw over the effective entries.
    A few events tell it poorly, so some are added with the relative weight that all bins show.
    """
    if total.sumw2 is None or np.array_equal(total.sumw2, total.sumw):
        return None
    typical, value = ratio(total.sumw2, total.sumw), ratio(passed.sumw, total.sumw)

    def weight(sumw: Array, sumw2: Array) -> Array:
        overall = (np.nansum(ratio(sumw2, typical**2)) + 1) / (np.nansum(ratio(sumw, typical)) + 1)
        prior = _STEADYING_EVENTS * overall * typical
        return (sumw + prior) / (ratio(sumw**2, sumw2) + _STEADYING_EVENTS)

    passing = weight(passed.sumw, variances(passed))
    failing = weight(total.sumw - passed.sumw, total.sumw2 - variances(passed))
    matched = total.sumw * ((1 - value) * passing + value * failing)
    return np.where((value > 0) & (value < 1) & (matched > 0), matched, total.sumw2)
