"""Empty `hist` histograms, and events in the form that they can be filled with."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histagree.errors import InputError

SECOND = "_second"
"""Added to the names of a cross term's second set of axes: `hist` allows no name twice."""


def axes_from(given: Any) -> list[Any]:
    """The axes for one axis of `hist` or `boost-histogram`, one array of edges, or several."""
    import boost_histogram as bh

    if isinstance(given, bh.axis.Axis):
        return [_checked(given)]
    items = list(given) if np.iterable(given) and not isinstance(given, str | bh.Histogram) else []
    if not items:
        raise InputError(
            f"axis must be an axis of hist, bin edges, or a list of these, not {given!r}."
        )
    if isinstance(items[0], Real):
        return [_from_edges(items)]
    return [_checked(one) if isinstance(one, bh.axis.Axis) else _from_edges(one) for one in items]


def _checked(axis: Any) -> Any:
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


def empty(axes: Sequence[Any], *, variances: bool) -> Any:
    import hist

    storage = hist.storage.Weight() if variances else hist.storage.Double()
    return hist.Hist(*axes, storage=storage)


def doubled(axes: Sequence[Any]) -> list[Any]:
    """The axes for the first histogram, and then again for the second."""
    again = copy.deepcopy(list(axes))
    for axis in again:
        if name := getattr(axis, "name", ""):
            axis.__dict__["name"] = name + SECOND  # Where hist's axes keep it.
    return [*axes, *again]


def fill(
    histogram: Any,
    columns: Sequence[NDArray[Any]],
    weight: NDArray[Any] | None,
    missing: NDArray[np.bool_],
) -> None:
    """Fill all events but the missing ones.

    If few are missing, picking the others takes longer than filling them. So where the axes can
    take NaN, the few get the weight 0, or are taken out of the counts again, which is exact.
    """
    out = np.flatnonzero(missing)
    if 16 * out.size > missing.size or not all(axis.traits.continuous for axis in histogram.axes):
        kept = np.flatnonzero(~missing)
        _fill(histogram, [one[kept] for one in columns], None if weight is None else weight[kept])
    elif weight is not None:
        if out.size:
            weight = weight.copy()
            weight[out] = 0
        _fill(histogram, columns, weight)
    else:
        _fill(histogram, columns, None)
        _fill(histogram, [column[out] for column in columns], -1)
        view = histogram.view(flow=True)
        if out.size and view.dtype.names:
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
    if (odd := (numbers != np.rint(numbers)) | np.isinf(numbers)).any():
        raise InputError(f"An axis of whole numbers can't be filled with {numbers[odd][0]}.")
    return numbers.astype(np.int64)


def same_bins(axes: Sequence[Any], first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Whether every event is in one bin in both sets of columns."""
    for axis, a, b in zip(axes, first, second, strict=True):
        if (differ := a != b).any():
            if not axis.traits.ordered:
                return False
            i, j = (axis.index(_for_axis(axis, column[differ])) for column in (a, b))
            if not np.array_equal(i, j):
                return False
    return True
