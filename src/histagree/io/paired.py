"""Empty `hist` histograms, and events in the form that they can be filled with."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histagree.errors import InputError
from histagree.limits import MOST_CORRELATED_BINS

SECOND = "_second"
"""Added to the names of a cross term's second set of axes: `hist` allows no name twice."""

EVENTS_AT_ONCE = 1 << 17
"""So many stay in the processor's cache while they are filled three times."""
MOST_MOVING_BINS = MOST_CORRELATED_BINS
"""The cross term of moving events has the square of this many cells, and is to be inverted."""


def _axes_from(given: Any) -> list[Any]:
    """The axes for one axis of `hist` or `boost-histogram`, one array of edges, or several."""
    import boost_histogram as bh

    if isinstance(given, bh.axis.Axis):
        return [_checked_axis(given)]
    items = list(given) if np.iterable(given) and not isinstance(given, str | bh.Histogram) else []
    if not items:
        raise InputError(
            f"axis must be an axis of hist, bin edges, or a list of these, not {given!r}."
        )
    if isinstance(items[0], Real):
        return [_from_edges(items)]
    return [
        _checked_axis(item) if isinstance(item, bh.axis.Axis) else _from_edges(item)
        for item in items
    ]


def _checked_axis(axis: Any) -> Any:
    if axis.traits.growth and axis.traits.ordered:
        raise InputError(
            "An axis of numbers that grows would give each histogram other bins. "
            "Make it with growth=False."
        )
    return axis


def _from_edges(edges: Any) -> Any:
    import hist

    try:
        values = np.asarray(edges, np.float64)
        if values.ndim == 1 and len(values) > 1 and (np.diff(values) > 0).all():
            return hist.axis.Variable(values)
    except (TypeError, ValueError):
        pass
    raise InputError(f"Bin edges must be two or more numbers that rise, not {edges!r}.")


def _empty(axes: Sequence[Any], *, variances: bool) -> Any:
    import hist

    storage = hist.storage.Weight() if variances else hist.storage.Double()
    return hist.Hist(*axes, storage=storage)


def _doubled(axes: Sequence[Any]) -> list[Any]:
    """The axes for the first histogram, and then again for the second."""
    again = copy.deepcopy(list(axes))
    for axis in again:
        name = getattr(axis, "name", "")
        if name:
            axis.__dict__["name"] = name + SECOND  # Where hist's axes keep it.
    return [*axes, *again]


def _fill_present(
    histogram: Any,
    columns: Sequence[NDArray[Any]],
    weight: NDArray[Any] | None,
    missing: NDArray[np.bool_],
) -> None:
    """Fill all events but the missing ones.

    If few are missing, picking the others takes longer than filling them. So where the axes can
    take NaN, the few get the weight 0, or are taken out of the counts again, which is exact.
    """
    left_out = np.flatnonzero(missing)
    if 16 * left_out.size > missing.size or not all(
        axis.traits.continuous for axis in histogram.axes
    ):
        kept = np.flatnonzero(~missing)
        _fill(
            histogram,
            [column[kept] for column in columns],
            None if weight is None else weight[kept],
        )
    elif weight is not None:
        if left_out.size:
            weight = weight.copy()
            weight[left_out] = 0
        _fill(histogram, columns, weight)
    else:
        _fill(histogram, columns, None)
        _fill(histogram, [column[left_out] for column in columns], -1)
        view = histogram.view(flow=True)
        if left_out.size and view.dtype.names:
            view["variance"] = view["value"]


def _fill(histogram: Any, columns: Sequence[NDArray[Any]], weight: Any) -> None:
    if len(columns[0]):
        histogram.fill(*map(_for_axis, histogram.axes, columns), weight=weight)


def _for_axis(axis: Any, column: NDArray[Any]) -> Any:
    """Whole numbers and labels come as floats or objects, if NaN is among them."""
    import boost_histogram as bh

    if isinstance(axis, bh.axis.StrCategory):
        if column.dtype.kind in "OU":
            return column.astype(str)
        raise InputError(f"An axis of text labels can't be filled with {column.dtype}. Give text.")
    try:
        numbers = column if column.dtype.kind in "biuf" else column.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"An axis of numbers can't be filled with {column[0]!r}.") from None
    if axis.traits.continuous or numbers.dtype.kind != "f":
        return numbers
    odd = (numbers != np.rint(numbers)) | np.isinf(numbers)
    if odd.any():
        raise InputError(f"An axis of whole numbers can't be filled with {numbers[odd][0]}.")
    return numbers.astype(np.int64)


def _same_bins(axes: Sequence[Any], first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Whether every event is in one bin in both sets of columns."""
    for axis, a, b in zip(axes, first, second, strict=True):
        differ = a != b
        if differ.any():
            if not axis.traits.ordered:
                return False
            i, j = (axis.index(_for_axis(axis, column[differ])) for column in (a, b))
            if not np.array_equal(i, j):
                return False
    return True


def paired(
    axis: Any,
    x1: Any,
    x2: Any = None,
    w1: ArrayLike | None = None,
    w2: ArrayLike | None = None,
) -> dict[str, Any]:
    """Fill two histograms from the same events, and the cross term that `compare` needs for them.

    Each array has one entry for each event, in the same order. NaN, as a place or as a weight,
    leaves the event out of that side. So does a masked entry.

    Args:
        axis: An axis of `hist`, or bin edges, or a list of these for several dimensions.
        x1: Each event's place in the first histogram. For several axes, a list with one array
            for each, or a dict by their names.
        x2: Its place in the second, if that can differ.
        w1: Its weight in the first histogram: 1 if none is given.
        w2: Its weight in the second: 1 if none is given, whatever `w1` is.

    Returns:
        The `hist.Hist` objects ``"first"``, ``"second"`` and ``"shared"``. Each adds up over
        chunks of events. The last holds Σw₁w₂. Without `x2` it has the same axes, and with `x2`
        it has them twice, unless they have over 5,000 bins: events must then keep their bins.

    Raises:
        InputError: The arrays don't fit each other or the axes, or a weight is infinite.

    Examples:
        >>> import histagree as ha
        >>> rng = np.random.default_rng(1)
        >>> pt = rng.exponential(30, 10_000)
        >>> factors = rng.normal(1, 0.05, 10_000)
        >>> histograms = ha.paired([0, 20, 50, 100], pt, w1=factors)
        >>> list(histograms)
        ['first', 'second', 'shared']
    """
    axes = _axes_from(axis)
    places = _columns(x1, axes, "x1")
    count = len(places[0])
    first = _Events(places, _weights(w1, count, "w1"))
    second = _Events(places if x2 is None else _columns(x2, axes, "x2"), _weights(w2, count, "w2"))
    if len(second.places[0]) != count:
        raise InputError(_unequal("x2", len(second.places[0]), count))
    # The call decides the axes, not the events, so that all chunks get the same.
    moving = x2 is not None and math.prod(booked.size for booked in axes) <= MOST_MOVING_BINS
    histograms = {
        "first": _empty(axes, variances=True),
        "second": _empty(axes, variances=True),
        "shared": _empty(_doubled(axes) if moving else axes, variances=False),
    }
    for start in range(0, count, EVENTS_AT_ONCE):
        chunk = slice(start, start + EVENTS_AT_ONCE)
        a, b = first.taken(chunk), second.taken(chunk)
        missing_a, missing_b = a.missing("w1"), b.missing("w2")
        if x2 is not None and not moving:
            in_both = ~(missing_a | missing_b)
            _check_unmoved(axes, a.taken(in_both), b.taken(in_both))
        _fill_present(histograms["first"], a.places, a.weights, missing_a)
        _fill_present(histograms["second"], b.places, b.weights, missing_b)
        places = a.places + b.places if moving else a.places
        _fill_present(histograms["shared"], places, _product(a, b), missing_a | missing_b)
    return histograms


class _Events(NamedTuple):
    """One side's events: a column of places for each axis, and their weights if they have any."""

    places: list[NDArray[Any]]
    weights: NDArray[np.float64] | None

    def taken(self, index: Any) -> _Events:
        weights = None if self.weights is None else self.weights[index]
        return _Events([column[index] for column in self.places], weights)

    def missing(self, name: str) -> NDArray[np.bool_]:
        missing = np.zeros(len(self.places[0]), bool)
        for column in self.places:
            if column.dtype.kind == "f":
                missing |= np.isnan(column)
            elif column.dtype.kind == "O":
                missing |= np.not_equal(column, column) | np.array(
                    [place is None for place in column]
                )
        if self.weights is not None and not np.isfinite(self.weights).all():
            if (np.isinf(self.weights) & ~missing).any():
                raise InputError(f"{name} holds an infinite weight. NaN leaves an event out.")
            missing |= np.isnan(self.weights)
        return missing


def _product(a: _Events, b: _Events) -> NDArray[np.float64] | None:
    if a.weights is None or b.weights is None:
        return b.weights if a.weights is None else a.weights
    with np.errstate(invalid="ignore"):  # An event that is left out may have any weight.
        return a.weights * b.weights


def _check_unmoved(axes: Sequence[Any], a: _Events, b: _Events) -> None:
    if not _same_bins(axes, a.places, b.places):
        raise InputError(
            f"Events move between bins, which can be tested for at most {MOST_MOVING_BINS:,} "
            "bins. Use wider bins, or one axis at a time."
        )


def _columns(given: Any, axes: Sequence[Any], name: str) -> list[NDArray[Any]]:
    """One array of places for each axis."""
    if isinstance(given, Mapping):
        names = [getattr(axis, "name", "") for axis in axes]
        if set(given) != set(names) or len(given) != len(axes):
            raise InputError(f"{name} has the keys {list(given)}, but the axes are named {names}.")
        items = [given[key] for key in names]
    elif isinstance(given, list | tuple) and len(given) == len(axes) and np.ndim(given[0]):
        items = list(given)
    else:
        items = _split(_array(given, name), len(axes), name)
    columns = [_array(item, name) for item in items]
    if any(column.ndim != 1 or len(column) != len(columns[0]) for column in columns):
        shapes = ", ".join(str(column.shape) for column in columns)
        raise InputError(f"{name} has arrays shaped {shapes}. Give one place for each event.")
    return columns


def _split(table: NDArray[Any], count: int, name: str) -> list[NDArray[Any]]:
    """The columns of a table with a row for each event, or for each axis, if that is clear."""
    if table.ndim == 1 and count == 1:
        return [table]
    if table.ndim == 2 and table.shape.count(count) == 1:
        return list(table if len(table) == count else table.T)
    form = "a flat array" if count == 1 else f"a list of {count} arrays, one for each axis,"
    raise InputError(f"{name} has shape {table.shape}. Give {form} with a place for each event.")


def _weights(given: ArrayLike | None, count: int, name: str) -> NDArray[np.float64] | None:
    if given is None:
        return None
    try:
        weights = _array(given, name).astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a flat array of numbers, one for each event.") from None
    if weights.ndim and weights.shape != (count,):
        raise InputError(_unequal(name, " x ".join(map(str, weights.shape)), count))
    return np.broadcast_to(weights, count)


def _array(given: Any, name: str) -> NDArray[Any]:
    """A NumPy array, with NaN for what is masked, as a None of Awkward Array is."""
    try:
        array = np.asanyarray(given.to_numpy() if hasattr(given, "to_numpy") else given)
        if array.dtype.kind == "U" and isinstance(given, list | tuple):
            array = np.array(given, object)  # NumPy would make the label "nan" of NaN.
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a flat array, with one entry for each event. Objects of one event "
            "are not independent: choose one of them, such as the leading jet."
        ) from None
    if array.dtype.kind not in "biufOU":
        raise InputError(f"{name} holds {array.dtype}. Give real numbers, or labels.")
    if not np.ma.is_masked(array):
        return np.asarray(array)
    return np.ma.filled(array.astype(object if array.dtype.kind in "OU" else np.float64), np.nan)


def _unequal(name: str, entries: object, count: int) -> str:
    return (
        f"{name} has {entries} entries, but x1 has {count}. Give one for each event, in the same "
        "order, with NaN where a side leaves it out."
    )
