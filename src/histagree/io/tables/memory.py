"""Events that are already in memory: an awkward array, a pandas frame, or a dict of arrays."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.io.tables.table import EVENTS_AT_ONCE, Leaf, Table, held_by, leaves_of


class InMemory(Table):
    """Arrays of numbers are not copied."""

    def __init__(self, given: Any) -> None:
        if _is_instance(given, "pyarrow", "Table"):
            import awkward as ak

            given = ak.from_arrow(given)
        self._given = given
        self._arrays: dict[str, Any] = {}
        for name, column in _columns(given):
            if name in self._arrays:
                raise InputError(f"Two columns are called {name!r}. Rename one.")
            self._arrays[name] = _as_array(name, column)
        if not self._arrays:
            raise InputError("These events have no columns. Give each array a name, in a dict.")
        self.leaves = {
            leaf.name: leaf for name, array in self._arrays.items() for leaf in _leaves(name, array)
        }
        events = self._number_of_events()
        self.edges = [*range(0, events, EVENTS_AT_ONCE), events]

    def _number_of_events(self) -> int:
        (first, events), *others = ((name, len(array)) for name, array in self._arrays.items())
        for name, length in others:
            if length != events:
                raise InputError(
                    f"The column {first!r} has {events:,} events, but {name!r} has {length:,}. "
                    "Give each a value, or a list of values, for every event."
                )
        return events

    def branch(self, name: str, start: int, stop: int) -> Any:
        return self._arrays[name][start:stop]

    def chunk(self, start: int, stop: int) -> Any:
        """A slice of the user's own frame or array, with its methods."""
        if isinstance(self._given, Mapping):
            return super().chunk(start, stop)
        return getattr(self._given, "iloc", self._given)[start:stop]


def _is_instance(obj: Any, module: str, name: str) -> bool:
    """Without importing the module: no object can be of its class before that."""
    return isinstance(obj, getattr(sys.modules.get(module), name, ()))


def _columns(given: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    is_frame = _is_instance(given, "pandas", "DataFrame")
    if is_frame and "subentry" in given.index.names:
        raise InputError(
            "This frame has a row for each object, and those of one event are not independent. "
            "Give the awkward array that it was made from."
        )
    if is_frame or isinstance(given, Mapping):
        for key, column in given.items():
            name = prefix + (".".join(map(str, key)) if isinstance(key, tuple) else str(key))
            if isinstance(column, Mapping):
                yield from _columns(column, f"{name}.")
            else:
                yield name, column
    elif _is_instance(given, "awkward", "Array"):
        yield from ((field, given[field]) for field in given.fields)
    elif isinstance(given, np.ndarray):
        yield from ((field, given[field]) for field in given.dtype.names or ())
    else:
        raise InputError(
            f"An object of type {type(given).__name__} holds no events that can be read. Give "
            "'file.root:tree', a Parquet file, a list or a pattern of these, an awkward array, "
            "a pandas frame or a dict of arrays."
        )


def _as_array(name: str, column: Any) -> Any:
    """An array of NumPy if the column is flat, and else one of awkward."""
    if _is_instance(column, "awkward", "Array"):
        return column
    if isinstance(column, str | bytes) or not hasattr(column, "__len__"):
        raise InputError(f"The column {name!r} is no array. Give it a value for each event.")
    if hasattr(column, "isna") and column.dtype.kind in "biuf" and column.isna().any():
        return column.to_numpy(np.float64, na_value=np.nan)
    if hasattr(column, "__array__"):
        array = np.asanyarray(column.to_numpy() if hasattr(column, "isna") else column)
        if array.ndim == 1 and array.dtype.kind != "O" and not array.dtype.names:
            return array
        column = array
    import awkward as ak

    try:
        if isinstance(column, np.ndarray) and column.dtype.kind != "O":
            return ak.from_numpy(column.astype(column.dtype.newbyteorder("="), copy=False))
        return ak.from_iter(column)
    except (TypeError, ValueError, RuntimeError):
        return np.empty(len(column), object)  # It is named as one that can't be binned.


def _leaves(name: str, array: Any) -> Iterator[Leaf]:
    if isinstance(array, np.ndarray):
        yield Leaf(name, name, holds=held_by(array.dtype))
    else:
        yield from leaves_of(name, array.type.content)
