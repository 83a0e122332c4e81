"""What `range` and `blind` take, as an interval in the coordinates of each axis."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.messages import option, suggestion
from histagree.records.axis import Axes, Axis

Interval = tuple[float, float]


def for_each_axis(given: Any, axes: Axes, name: str) -> list[Interval | None]:
    """One interval for each axis, or `None` for all of it. `name` is the option's."""
    if isinstance(given, Mapping):
        items = _by_name(given, axes, name)
    elif isinstance(given, slice) or not np.iterable(given):
        items = [given]
    else:
        items = [given] if len(axes) == 1 and is_interval(given) else list(given)
    for axis, item in zip(axes, items, strict=False):
        if item is not None and not axis.ordered:
            raise InputError(
                f"{option(name)} gives an interval on a category axis, which has no coordinates. "
                "Give None for that axis, and leave labels out with a boolean blind=."
            )
    try:
        return [_interval(item, axis) for item, axis in zip(items, axes, strict=True)]
    except (TypeError, ValueError):
        form = (
            "(low, high)"
            if len(axes) == 1
            else f"{len(axes)} pairs (low, high), or None for an axis"
        )
        raise InputError(
            f"{option(name)} must be {form}, a slice without a step, a dict "
            f"of those by axis name{', or a boolean array' * (name == 'blind')}, with low < high, "
            f"not {given!r}."
        ) from None


def is_interval(given: Any) -> bool:
    """Whether something is a slice or two ends, and no list of intervals."""
    if isinstance(given, slice):
        return True
    is_pair = hasattr(given, "__len__") and not isinstance(given, Mapping) and len(given) == 2
    return is_pair and not any(isinstance(end, slice) or np.iterable(end) for end in given)


def _by_name(given: Mapping[Any, Any], axes: Axes, name: str) -> list[Any]:
    items: list[Any] = [None] * len(axes)
    for key, item in given.items():
        places = [i for i, axis in enumerate(axes) if key in (i, axis.name or i, axis.title or i)]
        if not places:
            names = [axis.name for axis in axes if axis.name]
            listed = f" The axes are {', '.join(map(repr, names))}." if names else ""
            hint = suggestion(str(key), names) or listed or " Give its place, from 0."
            raise InputError(
                f"{option(name)} names the axis {key!r}, which the histograms lack.{hint}"
            )
        items[places[0]] = item
    return items


def _interval(item: Any, axis: Axis) -> Interval | None:
    if item is None:
        return None
    if not isinstance(item, slice):
        low, high = item
        ends = _coordinate(low, -np.inf), _coordinate(high, np.inf)
    elif item.step is not None:
        raise ValueError
    else:  # As in hist, a slice runs along the axis, and its whole numbers count bins.
        sign = 1 if axis.edges[0] < axis.edges[-1] else -1
        start, stop = (
            _end_of_slice(end, axis, far * sign)
            for end, far in ((item.start, -np.inf), (item.stop, np.inf))
        )
        ends = (start, stop) if sign > 0 else (stop, start)
    if not ends[0] < ends[1]:
        raise ValueError
    return ends


def _end_of_slice(end: Any, axis: Axis, if_open: float) -> float:
    if end is len:
        end = axis.size
    elif getattr(end, "offset", 0) and hasattr(end, "value"):  # hist.loc(60) + 1
        sign = 1 if axis.edges[0] < axis.edges[-1] else -1
        end = max(
            int(np.searchsorted(sign * axis.edges, sign * end.value, "right")) - 1 + end.offset, 0
        )
    if isinstance(end, Integral):
        return float(axis.edges[slice(int(end), None).indices(axis.size)[0]])
    return _coordinate(end, if_open)


def _coordinate(end: Any, if_open: float) -> float:
    """A number, or one as `hist` writes a coordinate: ``20j`` or ``hist.loc(20)``."""
    if end is None:
        return if_open
    if getattr(end, "offset", None) == 0 and hasattr(end, "value"):
        end = end.value
    if isinstance(end, Real):
        return float(end)
    if isinstance(end, Complex) and end.real == 0:
        return float(end.imag)
    raise ValueError
