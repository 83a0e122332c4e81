"""Two histograms and their cross term, from the events that they share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histagree.adapters import filling
from histagree.errors import InputError

EVENTS_AT_ONCE = 1 << 17
"""So many stay in the processor's cache while they are filled three times."""
MOST_MOVING_BINS = 5000
"""The cross term of moving events has the square of this many cells, and is to be inverted."""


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
    axes = filling.axes_from(axis)
    places = _columns(x1, axes, "x1")
    count = len(places[0])
    first = _Events(places, _weights(w1, count, "w1"))
    second = _Events(places if x2 is None else _columns(x2, axes, "x2"), _weights(w2, count, "w2"))
    if len(second.places[0]) != count:
        raise InputError(_unequal("x2", len(second.places[0]), count))
    # The call decides the axes, not the events, so that all chunks get the same.
    moving = x2 is not None and math.prod(one.size for one in axes) <= MOST_MOVING_BINS
    found = {
        "first": filling.empty(axes, variances=True),
        "second": filling.empty(axes, variances=True),
        "shared": filling.empty(filling.doubled(axes) if moving else axes, variances=False),
    }
    for start in range(0, count, EVENTS_AT_ONCE):
        some = slice(start, start + EVENTS_AT_ONCE)
        a, b = first.taken(some), second.taken(some)
        out_a, out_b = a.missing("w1"), b.missing("w2")
        if x2 is not None and not moving:
            _check_unmoved(axes, *(one.taken(~(out_a | out_b)) for one in (a, b)))
        filling.fill(found["first"], *a, out_a)
        filling.fill(found["second"], *b, out_b)
        places = a.places + b.places if moving else a.places
        filling.fill(found["shared"], places, _product(a, b), out_a | out_b)
    return found


class _Events(NamedTuple):
    places: list[NDArray[Any]]
    weights: NDArray[np.float64] | None

    def taken(self, index: Any) -> _Events:
        weights = None if self.weights is None else self.weights[index]
        return _Events([column[index] for column in self.places], weights)

    def missing(self, name: str) -> NDArray[np.bool_]:
        found = np.zeros(len(self.places[0]), bool)
        for column in self.places:
            if column.dtype.kind == "f":
                found |= np.isnan(column)
            elif column.dtype.kind == "O":
                found |= np.not_equal(column, column) | np.array([one is None for one in column])
        if self.weights is not None and not np.isfinite(self.weights).all():
            if (np.isinf(self.weights) & ~found).any():
                raise InputError(f"{name} holds an infinite weight. NaN leaves an event out.")
            found |= np.isnan(self.weights)
        return found


def _product(a: _Events, b: _Events) -> NDArray[np.float64] | None:
    if a.weights is None or b.weights is None:
        return b.weights if a.weights is None else a.weights
    with np.errstate(invalid="ignore"):  # An event that is left out may have any weight.
        return a.weights * b.weights


def _check_unmoved(axes: Sequence[Any], a: _Events, b: _Events) -> None:
    if not filling.same_bins(axes, a.places, b.places):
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


def _unequal(name: str, found: object, count: int) -> str:
    return (
        f"{name} has {found} entries, but x1 has {count}. Give one for each event, in the same "
        "order, with NaN where a side leaves it out."
    )
