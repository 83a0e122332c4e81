"""What a ROOT histogram's members mean: `Stored` to `Binned`."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from histagree.io.root import rounding
from histagree.io.root.axes import to_axis, with_categories
from histagree.io.root.graphs import graph
from histagree.io.root.many_axes import as_histogram, sparse
from histagree.io.root.pending import flushed
from histagree.io.root.stored import (
    AnyStored,
    Cells,
    Stored,
    StoredAxis,
    StoredEfficiency,
    StoredGraph,
    StoredProfile,
)
from histagree.io.unreadable import damaged, too_large
from histagree.records.axis import Axis
from histagree.records.binned import (
    Array,
    Binned,
    RootState,
    assemble,
    profile,
    proportions,
    ratio,
)
from histagree.records.diagnostic import Diagnostic
from histagree.records.efficiencies import SATURATED, binomial_sumw2

_CACHED_CELLS = 50_000


class _Layout(NamedTuple):
    axes: tuple[Axis, ...]
    shape: tuple[int, ...]
    cells: int
    bins: int
    ranges: tuple[tuple[int, int] | None, ...]
    labelled: bool
    inner: tuple[slice, ...]


def to_binned(
    stored: AnyStored, name: str, limit: int, notes: tuple[Diagnostic, ...] = ()
) -> Binned:
    """Copy a histogram of at most `limit` bins into a `Binned`, or raise `Unreadable`."""
    if isinstance(stored, Stored):
        return _histogram(stored, name, limit, notes)
    if isinstance(stored, StoredEfficiency):
        return _efficiency(stored, name, limit, notes)
    if isinstance(stored, StoredGraph):
        return graph(stored, name, limit, notes)
    if stored.cells is not None:
        return sparse(stored, name, limit, notes)
    return _histogram(as_histogram(stored), name, limit, notes)


def _histogram(stored: Stored, name: str, limit: int, notes: tuple[Diagnostic, ...]) -> Binned:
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
    ceiling = None
    if stored.contents.itemsize < 8:
        ceiling = rounding.ceiling(stored.contents)
        notes += rounding.drift(stored, sumw, sumw2, layout.inner)
    return assemble(
        sumw=sumw,
        sumw2=sumw2,
        axes=axes,
        ceiling=ceiling,
        root=state,
        name=name,
        title=stored.title,
        notes=notes,
    )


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
    made = tuple([to_axis(axis, cells <= _CACHED_CELLS) for axis in axes])
    bins = math.prod([axis.size for axis in axes])
    ranges = tuple([axis.range for axis in axes])
    inner = tuple([axis.inner for axis in made])
    return _Layout(made, shape, cells, bins, ranges, any(axis.labels for axis in made), inner)


# Equal axes become one object, which makes their alignment a test of identity.
_shared_layout = lru_cache(256)(_layout)


def _with_categories(axes: tuple[Axis, ...], *arrays: Array | None) -> tuple[Axis, ...]:
    filled = np.any([array != 0 for array in arrays if array is not None], axis=0)
    return with_categories(axes, np.argwhere(filled))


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
            rounding.resolved(spread, mean, ratio(total**2, total2)),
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
    notes += tuple(dict.fromkeys(passed.notes + total.notes))
    with np.errstate(all="ignore"):
        return proportions(
            passed.sumw,
            total.sumw,
            binomial_sumw2(passed, total),
            axes=total.axes,
            name=name,
            title=stored.title,
            notes=notes + (SATURATED,) * bool((total.sumw == (total.ceiling or np.nan)).any()),
        )
