"""What the members of a ROOT object mean: from a record of `classes` to a `Binned`."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.io.root.classes import (
    PROFILE_ERROR_OPTIONS,
    Cells,
    Stored,
    StoredAxis,
    StoredEfficiency,
    StoredGraph,
    StoredHistogram,
    StoredManyAxes,
    StoredProfile,
)
from histagree.io.unreadable import Unreadable, damaged, too_large
from histagree.records.axis import Axis
from histagree.records.binned import (
    Array,
    Binned,
    RootState,
    assemble,
    profile,
    proportions,
    ratio,
    saturation,
)
from histagree.records.diagnostic import Diagnostic
from histagree.records.efficiencies import binomial_sumw2
from histagree.records.measurements import measurement
from histagree.records.sparse import in_order

Notes = tuple[Diagnostic, ...]

MOST_DENSE_AXES = 30
"""NumPy 1 allows an array 32 dimensions, and a stack of histograms needs two more."""

_MOST_SHARED_CELLS = 50_000
"""The axes of larger histograms are not cached, since the cache would keep their memory."""


def to_binned(stored: Stored, name: str, limit: int, notes: Notes = ()) -> Binned:
    """Copy an object of at most `limit` bins into a `Binned`, or raise `Unreadable`."""
    if isinstance(stored, StoredHistogram):
        return _histogram(stored, name, limit, notes)
    if isinstance(stored, StoredEfficiency):
        return _efficiency(stored, name, limit, notes)
    if isinstance(stored, StoredGraph):
        return _graph(stored, name, limit, notes)
    if stored.indices is not None:
        return _sparse(stored, stored.indices, name, limit, notes)
    return _histogram(_dense_as_histogram(stored), name, limit, notes)


# Axes


class _Binning(NamedTuple):
    """All that follows from a histogram's axes. `shape` and `cells` count the flow bins too."""

    axes: tuple[Axis, ...]
    shape: tuple[int, ...]
    cells: int
    bins: int
    ranges: tuple[tuple[int, int] | None, ...]
    has_labels: bool
    inner: tuple[slice, ...]


def _binning(stored_axes: tuple[StoredAxis, ...], cells: int) -> _Binning:
    shape = _shape(stored_axes, cells)
    axes = tuple([_axis(axis, share_edges=cells <= _MOST_SHARED_CELLS) for axis in stored_axes])
    return _Binning(
        axes,
        shape,
        cells,
        bins=math.prod([axis.size for axis in stored_axes]),
        ranges=tuple([axis.range for axis in stored_axes]),
        has_labels=any(axis.labels for axis in axes),
        inner=tuple([axis.inner for axis in axes]),
    )


# Equal axes become one object, which makes their alignment a test of identity.
_shared_binning = lru_cache(256)(_binning)


def _shape(axes: tuple[StoredAxis, ...], cells: int) -> tuple[int, ...]:
    """The number of cells along each axis: at least one bin, and two flow bins."""
    shape = tuple([axis.size + 2 for axis in axes])
    if min(shape, default=0) < 3 or math.prod(shape) != cells:
        raise damaged(f"its axes don't fit its {cells} cells")
    return shape


def _axis(stored: StoredAxis, share_edges: bool = False) -> Axis:
    make_edges = _shared_edges if share_edges else _edges
    return Axis(
        make_edges(stored.size, stored.low, stored.high, stored.edges),
        "continuous",
        labels=_labels(stored) if stored.labels else None,
        underflow=True,
        overflow=True,
        name="" if stored.name in ("xaxis", "yaxis", "zaxis") else stored.name,
        title=stored.title,
    )


def _edges(size: int, low: float, high: float, variable_edges: bytes) -> Array:
    if variable_edges:
        edges = np.frombuffer(variable_edges, ">f8").astype(np.float64)
        if len(edges) != size + 1:
            raise damaged(f"an axis of {size} bins has {len(edges)} edges")
        lower, upper = edges[:-1], edges[1:]
        if not ((upper >= lower).all() or (upper <= lower).all()):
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
    """The label of each bin, or `None` if no bin has one. Of two for one bin, the first counts."""
    by_bin = dict(reversed(axis.labels))
    if list(by_bin) == [0] and len(axis.labels) == axis.size:  # Their writer didn't number them.
        by_bin = {number: text for number, (_, text) in enumerate(axis.labels, 1)}
    if not any(text and 1 <= number <= axis.size for number, text in by_bin.items()):
        return None
    return tuple(by_bin.get(number) or None for number in range(1, axis.size + 1))


def _with_categories(axes: tuple[Axis, ...], filled_indices: Cells) -> tuple[Axis, ...]:
    """Make a category axis of each on which every filled bin has a label of its own.

    ROOT has no category axes, only labels on numeric ones. `filled_indices` has a row for each
    filled bin.
    """
    converted = []
    for axis, indices in zip(axes, filled_indices.T, strict=True):
        labels = axis.labels or ()
        texts = [label for label in labels if label is not None]
        unlabelled = [number for number, label in enumerate(labels, 1) if label is None]
        if texts and len(set(texts)) == len(texts) and not np.isin(indices, unlabelled).any():
            axis = _as_category(axis)
        converted.append(axis)
    return tuple(converted)


@lru_cache(64)
def _as_category(axis: Axis) -> Axis:
    return replace(axis, kind="category")


def _labelled_axes(binning: _Binning, *sums: Array | None) -> tuple[Axis, ...]:
    filled = np.any([array != 0 for array in sums if array is not None], axis=0)
    return _with_categories(binning.axes, np.argwhere(filled))


# Histograms, profiles and efficiencies


def _histogram(stored: StoredHistogram, name: str, limit: int, notes: Notes) -> Binned:
    cells = len(stored.contents)
    make_binning = _shared_binning if cells <= _MOST_SHARED_CELLS else _binning
    binning = make_binning(stored.axes, cells)
    if binning.bins > limit:
        raise too_large(f"{binning.bins:,} bins", limit)
    if stored.buffer is not None:
        stored = _with_buffer_emptied(stored, stored.buffer, binning.axes)
    state = RootState(stored.entries, stored.total_sumw, stored.total_sumw2, binning.ranges)
    if stored.profile is not None:
        return _profile(stored, stored.profile, binning, state, name=name, notes=notes)

    sumw = _doubles(stored.contents, binning)
    sumw2 = None if stored.sumw2 is None else _doubles(stored.sumw2, binning)
    ceiling = _CEILINGS.get(stored.contents.dtype.char)
    if ceiling and sumw2 is not None and _has_drifted(stored, sumw, sumw2, binning.inner):
        notes += (DRIFTED,)
    return assemble(
        sumw=sumw,
        sumw2=sumw2,
        axes=_labelled_axes(binning, sumw, sumw2) if binning.has_labels else binning.axes,
        ceiling=ceiling,
        root=state,
        name=name,
        title=stored.title,
        notes=notes,
    )


def _doubles(cells: Cells, binning: _Binning) -> Array:
    """Copy ROOT's row of cells into an array with one dimension for each axis."""
    if len(cells) != binning.cells:
        raise damaged(f"it has {binning.cells} cells, but an array of {len(cells)}")
    if len(binning.shape) > 1:
        cells = cells.reshape(binning.shape, order="F")
    if cells.itemsize != 4:
        return cells.astype(np.float64, "C")
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN warns.
        return cells.astype(np.float64, "C")


def _profile(
    stored: StoredHistogram,
    weights: StoredProfile,
    binning: _Binning,
    state: RootState,
    *,
    name: str,
    notes: Notes,
) -> Binned:
    """Each bin's mean Σwy/Σw, and the variance Σwy²/Σw − mean² of its values y."""
    if stored.sumw2 is None:
        raise damaged("it is a profile without sums of squares")
    sumwy, sumwy2 = _doubles(stored.contents, binning), _doubles(stored.sumw2, binning)
    sumw = _doubles(weights.sumw, binning)
    sumw2 = sumw if weights.sumw2 is None else _doubles(weights.sumw2, binning)
    with np.errstate(all="ignore"):  # What isn't finite is refused when it is compared.
        mean = ratio(sumwy, sumw)
        variance = ratio(sumwy2, sumw) - mean**2
        errors = _profile_errors(weights.error_mode, np.abs(variance), sumw, sumw2)
        # A variance within the rounding of the two sums is none.
        effective_entries = ratio(sumw**2, sumw2)
        rounding = (effective_entries + 4) * _DOUBLE_EPSILON * mean**2
        return profile(
            mean,
            np.where(variance <= rounding, 0.0, variance),
            sumw,
            None if np.array_equal(sumw, sumw2) else sumw2,
            axes=_labelled_axes(binning, sumw, sumw2) if binning.has_labels else binning.axes,
            root=state._replace(errors=errors, error_mode=weights.error_mode),
            name=name,
            title=stored.title,
            notes=notes,
        )


def _profile_errors(mode: int, variance: Array, sumw: Array, sumw2: Array) -> Array:
    """A profile's ``GetBinError``, which only `histagree.root` uses."""
    option = dict(enumerate(PROFILE_ERROR_OPTIONS)).get(mode)
    if option == "s":  # The spread of the values.
        return np.sqrt(variance)
    if option == "g":  # The weights are inverse variances.
        return np.sqrt(ratio(np.ones(sumw.shape), sumw))
    if option == "i":  # The values are integers, each standing for an interval of width 1.
        variance = np.where(variance == 0, 1 / 12, variance)
    return np.sqrt(ratio(variance * sumw2, sumw**2))


def _efficiency(stored: StoredEfficiency, name: str, limit: int, notes: Notes) -> Binned:
    passed, total = to_binned(stored.passed, name, limit), to_binned(stored.total, name, limit)
    if passed.sumw.shape != total.sumw.shape or "means" in (passed.kind, total.kind):
        raise damaged("its histograms of passed and of all events don't match")
    notes += tuple(dict.fromkeys(passed.notes + total.notes))
    notes += saturation(total)
    with np.errstate(all="ignore"):
        return proportions(
            passed.sumw,
            total.sumw,
            binomial_sumw2(passed, total),
            axes=total.axes,
            name=name,
            title=stored.title,
            notes=notes,
        )


# Entries that were still in a histogram's buffer when it was written


def _with_buffer_emptied(
    stored: StoredHistogram, buffer: Cells, axes: tuple[Axis, ...]
) -> StoredHistogram:
    """The histogram as ROOT shows it, which first fills it afresh from its buffer."""
    waiting, numbers = buffer[0], buffer[1:]
    if not waiting > 0:  # A negative count says that they are in the bins too.
        return stored
    # An entry is its weight, its coordinates and, in a profile, its value.
    width = 1 + len(axes) + (stored.profile is not None)
    if waiting > len(numbers) // width:
        raise damaged("its buffer is shorter than its entries")
    entries = numbers[: int(waiting) * width].astype(float).reshape(-1, width)
    if stored.profile is not None and stored.profile.low != stored.profile.high:
        values = entries[:, -1]
        entries = entries[(values >= stored.profile.low) & (values <= stored.profile.high)]
    with np.errstate(all="ignore"):
        return _filled_with(stored, axes, entries)


def _filled_with(
    stored: StoredHistogram, axes: tuple[Axis, ...], entries: Array
) -> StoredHistogram:
    weights, *coordinates = entries.T
    bin_numbers, inside = [], np.ones(len(weights), bool)
    for stored_axis, axis, x in zip(stored.axes, axes, coordinates, strict=False):
        numbers = _find_bins(stored_axis, axis.edges, x)
        inside &= (numbers > 0) & (numbers <= axis.size)
        bin_numbers.append(numbers)
    cells = np.ravel_multi_index(bin_numbers, [axis.extent for axis in axes], order="F")

    def per_cell(terms: Array) -> Array:
        return np.bincount(cells, terms, len(stored.contents)).astype(float)

    stored = stored._replace(
        entries=float(len(weights)),
        total_sumw=float(weights[inside].sum()),
        total_sumw2=float((weights[inside] ** 2).sum()),
    )
    if stored.profile is not None:
        values = coordinates[-1]
        return stored._replace(
            contents=per_cell(weights * values),
            sumw2=per_cell(weights * values**2),
            profile=stored.profile._replace(sumw=per_cell(weights), sumw2=per_cell(weights**2)),
        )
    is_weighted = stored.sumw2 is not None or (weights != 1).any()
    sumw2 = per_cell(weights**2) if is_weighted else None
    return stored._replace(contents=per_cell(weights), sumw2=sumw2)


def _find_bins(axis: StoredAxis, edges: Array, x: Array) -> NDArray[np.intp]:
    """The number of the bin that ROOT would give each x."""
    inside = (x >= axis.low) & (x < axis.high)
    if not axis.low < axis.high or (axis.can_extend and not inside.all()):
        raise Unreadable(
            "was written before ROOT had chosen the range of its axis. "
            "Call BufferEmpty(1) before writing it, or give the axis a fixed range."
        )
    if axis.edges:
        return np.searchsorted(edges, x, side="right")
    number = 1 + np.floor(axis.size * (x - axis.low) / (axis.high - axis.low))
    flow_bin = np.where(x < axis.low, 0, axis.size + 1)
    return np.where(inside & (number <= axis.size), number, flow_bin).astype(np.intp)


# Graphs


def _graph(stored: StoredGraph, name: str, limit: int, notes: Notes) -> Binned:
    """A measurement at the points, sorted by x. Those that share an x keep their order."""
    size = len(stored.x)
    if size > limit:
        raise too_large(f"{size:,} points", limit)
    columns = (stored.y, *(stored.x_errors or ()), *(stored.y_errors or ()))
    if any(len(column) != size for column in columns):
        raise damaged(f"it has {size} points, but an array of another length")
    is_placed = np.abs(stored.x) < 1e300  # Not NaN, and with room for edges around it.
    if not is_placed.all():
        point = is_placed.argmin()
        raise Unreadable(f"has x = {stored.x[point]} at point {point}. Remove that point.")
    order = np.argsort(stored.x, kind="stable")

    def error_bars(errors: tuple[Cells, Cells] | None) -> Array:
        if errors is None:
            return np.zeros((2, size))
        sizes: Array = np.abs(np.array(errors, float))  # ROOT ignores an error's sign.
        return sizes[:, order]

    x = stored.x[order].astype(float)
    left, right = error_bars(stored.x_errors)
    title, _, axis_titles = stored.title.partition(";")  # As in "Title;x title;y title".
    x_title = stored.x_title or axis_titles.partition(";")[0]
    with np.errstate(all="ignore"):  # What isn't finite is refused when it is compared.
        axis = Axis.at_points(x, x - left, x + right)
        return measurement(
            stored.y[order].astype(float),
            error_bars(stored.y_errors) if size else None,
            axes=(replace(axis, title=x_title),),
            name=name,
            title=title,
            notes=notes,
        )


# Histograms of many axes


def _dense_as_histogram(stored: StoredManyAxes) -> StoredHistogram:
    """A ``THn`` laid out as a ``TH3`` is, with its first axis running fastest."""
    if len(stored.axes) > MOST_DENSE_AXES:
        raise Unreadable(
            f"has {len(stored.axes)} axes, past the limit of {MOST_DENSE_AXES}. Project it."
        )

    def reordered(cells: Cells) -> Cells:
        return cells.reshape(_shape(stored.axes, len(cells))).ravel(order="F")

    return StoredHistogram(
        stored.title,
        stored.axes,
        sumw2=None if stored.sumw2 is None else reordered(stored.sumw2),
        contents=reordered(stored.contents),
        entries=stored.entries,
        total_sumw=stored.total_sumw,
        total_sumw2=stored.total_sumw2,
    )


def _sparse(stored: StoredManyAxes, indices: Cells, name: str, limit: int, notes: Notes) -> Binned:
    """The filled bins along one axis. The limit is on those, and on the edges of its own axes."""
    sizes = [axis.size for axis in stored.axes]
    if len(indices) > limit:
        raise too_large(f"{len(indices):,} filled bins", limit)
    if sum(sizes) > limit:
        raise too_large(f"{sum(sizes):,} edges", limit)
    lengths = {len(part) for part in (indices, stored.contents, stored.sumw2) if part is not None}
    overflow_bins = np.add(sizes, 1)
    if min(sizes, default=0) < 1 or len(lengths) > 1 or (indices > overflow_bins).any():
        raise damaged("its bins don't fit its axes")

    space = tuple(map(_axis, stored.axes))
    if any(axis.labels for axis in space):
        space = _with_categories(space, indices)
    axis, order = in_order(indices, space)
    if axis.size < len(indices):
        raise damaged("it lists a bin twice")
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN warns.
        sumw = stored.contents[order].astype(np.float64)
    sumw2 = None if stored.sumw2 is None else stored.sumw2[order].astype(np.float64)
    if sumw2 is not None and _has_drifted(stored, sumw, sumw2, inner=...):
        notes += (DRIFTED,)
    return assemble(
        sumw=sumw,
        sumw2=sumw2,
        axes=(axis,),
        ceiling=_CEILINGS.get(stored.contents.dtype.char),
        name=name,
        title=stored.title,
        notes=notes,
    )


# What sums lose to the precision of their cells

DRIFTED = Diagnostic(
    "float32-rounding",
    "{name} was summed in float32, and its rounding rivals the statistical error in the fullest "
    "bins. Fill a histogram of doubles, such as a TH1D.",
    severity="invalid",
)

_CEILINGS = {
    np.dtype(np.int8).char: 2**7 - 1,
    np.dtype(np.int16).char: 2**15 - 1,
    np.dtype(np.int32).char: 2**31 - 1,
    np.dtype(np.float32).char: 2**24,
}
"""Where cells of each type stop counting. Types of eight bytes never get there."""

_FLOAT_EPSILON, _DOUBLE_EPSILON = 2.0**-23, 2.0**-52
_FEWEST_DRIFTING_ENTRIES = 20_000
"""With fewer entries n, even the worst drift, of n·2⁻²⁵ of a sum, is under a tenth of its error."""
_NOTICEABLE_DRIFT = 0.2
"""The part of its standard deviation by which drift must raise X² to matter."""


def _has_drifted(
    stored: StoredHistogram | StoredManyAxes, sumw: Array, sumw2: Array, inner: Any
) -> bool:
    """Whether cells of float32 have drifted from the sums of their weights by enough to matter.

    Adding one weight again and again rounds the same way each time. Σw² and the totals are kept
    as doubles, so they tell what the cells should hold. `inner` picks the cells of those totals.
    """
    if stored.contents.dtype.char != "f" or not sumw.size:
        return False
    fullest = sumw2.argmax()
    content = sumw.item(fullest)
    if not content * content > _FEWEST_DRIFTING_ENTRIES * sumw2.item(fullest) > 0:
        return False
    with np.errstate(all="ignore"):
        filled = sumw2 > 0
        contents, variances = np.abs(sumw[filled]), sumw2[filled]
        weight = _common_weight(stored, contents, variances)
        if weight:  # Then each bin should hold Σw²/w.
            pulls = (contents - variances / weight) / np.sqrt(variances)
            entries = variances / weight**2
        else:
            pulls = np.array([_pull_of_total(stored, sumw[inner], sumw2[inner])])
            entries = contents * contents / variances
        # A pull beyond what rounding can do was made on purpose, as by SetBinContent.
        largest_possible = _FLOAT_EPSILON * entries.max() ** 1.5 * math.sqrt(len(contents))
        chi2_deviation = math.sqrt(2 * len(pulls))
        return bool(
            np.abs(pulls).max() <= largest_possible
            and np.sum(pulls**2) > _NOTICEABLE_DRIFT * chi2_deviation
        )


def _common_weight(stored: StoredHistogram | StoredManyAxes, sumw: Array, sumw2: Array) -> float:
    """The weight w of every entry, or 0 if they differ. Each Σw² is a whole multiple of w²."""
    if len(sumw) < 2:  # Two of the candidates fit a single bin whatever its weights.
        return 0
    emptiest = sumw2.argmin()
    candidates_squared = (
        sumw2.sum() / np.float64(stored.entries),
        (stored.total_sumw2 / np.float64(stored.total_sumw)) ** 2,
        sumw2[emptiest] / np.rint(sumw[emptiest] ** 2 / sumw2[emptiest]),
    )
    for square in candidates_squared:
        entries = sumw2 / square
        tolerance = 1e-6 + _DOUBLE_EPSILON * entries * entries.sum()
        is_whole = np.abs(entries - np.rint(entries)) <= tolerance
        if is_whole.all() and entries.min() > 0.5:
            return math.sqrt(square)
    return 0


def _pull_of_total(stored: StoredHistogram | StoredManyAxes, sumw: Array, sumw2: Array) -> float:
    """How many errors the cells' sum is from the stored total, or 0 if that is out of date."""
    if not stored.total_sumw or not math.isclose(stored.total_sumw2, sumw2.sum(), rel_tol=1e-7):
        return 0.0
    return float((sumw.sum() - stored.total_sumw) / np.sqrt(sumw2.sum()))
