"""What every table of events offers: it lists its columns, and reads some events of one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.messages import suggestion

Counts = NDArray[np.int64]

EVENTS_AT_ONCE = 250_000
"""The events of a chunk. With far fewer, the cost of each call to read would show."""


class Leaf(NamedTuple):
    """One column, as it is known before any of it is read.

    Attributes:
        name: Nested fields are joined by dots, as in ``Jet.pt``.
        branch: What the table calls the outermost of those.
        fields: The others.
        holds: ``"whole numbers"``, ``"numbers"``, or what it holds instead.
        multiplicity: The name for the length of an event's list. It is empty if that is fixed.
        shape: The lengths of its lists, from the outermost in, with `None` for one that varies.
    """

    name: str
    branch: str
    fields: tuple[str, ...] = ()
    holds: str = "numbers"
    multiplicity: str = ""
    shape: tuple[int | None, ...] = ()

    @property
    def jagged(self) -> bool:
        """Whether an event has a list of entries."""
        return bool(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.holds in ("numbers", "whole numbers")


class Entries(NamedTuple):
    """One column of some events.

    Attributes:
        values: Those of all events in a row. A missing value is NaN.
        counts: How many of them each event has, or `None` if each has one.
    """

    values: NDArray[Any]
    counts: Counts | None = None

    def of(self, kept: NDArray[np.bool_] | None) -> Entries:
        """Those of some of the events. `None` keeps all."""
        if kept is None or kept.all():
            return self
        if self.counts is None:
            return Entries(self.values.compress(kept))
        return Entries(self.values.compress(kept.repeat(self.counts)), self.counts.compress(kept))


class Table(ABC):
    """Events in rows.

    Attributes:
        leaves: Its columns by name.
        edges: The first event of each chunk, and then the number of events.
    """

    leaves: Mapping[str, Leaf]
    edges: list[int]

    @abstractmethod
    def branch(self, name: str, start: int, stop: int) -> Any:
        """A chunk of one `Leaf.branch` with all its fields, as an array of NumPy or awkward."""

    def array(self, leaf: Leaf, start: int, stop: int) -> Any:
        """A chunk of one column. A table that can read a field alone does that instead."""
        return field_of(self.branch(leaf.branch, start, stop), leaf.fields)

    def chunk(self, start: int, stop: int) -> Any:
        """What a user's function gets."""
        return LazyChunk(self, start, stop)


class LazyChunk:
    """Some events, as ``chunk["pt"]`` or ``chunk.pt``. A column is read when it is asked for."""

    def __init__(self, table: Table, start: int, stop: int) -> None:
        self._table, self._start, self._stop = table, start, stop
        self._read: dict[str, Any] = {}

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(leaf.branch for leaf in self._table.leaves.values()))

    def __len__(self) -> int:
        return self._stop - self._start

    def __contains__(self, name: str) -> bool:
        return name in self._table.leaves or name in self.fields

    def __getitem__(self, name: str) -> Any:
        if name not in self._read:
            if name not in self:
                raise KeyError(f"There is no column {name!r}.{suggestion(str(name), self.fields)}")
            leaf = self._table.leaves.get(name, Leaf(name, name))
            array = self._table.branch(leaf.branch, self._start, self._stop)
            self._read[name] = field_of(array, leaf.fields)
        return self._read[name]

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None


def field_of(array: Any, fields: Iterable[str]) -> Any:
    for field in fields:
        array = array[field]
    return array


def chunk_edges(boundaries: Iterable[int], size: int = EVENTS_AT_ONCE) -> list[int]:
    """Join the blocks that a file is stored in into chunks of about `size` events, or one block."""
    edges, last = [0], 0
    for boundary in map(int, boundaries):
        if boundary - edges[-1] > size and last > edges[-1]:
            edges.append(last)
        last = boundary
    return edges if last == edges[-1] else [*edges, last]


# From awkward's types and arrays


def leaves_of(branch: str, event_type: Any) -> Iterator[Leaf]:
    """The columns within a branch, from awkward's type for one event of it."""
    yield from _leaves(Leaf(branch, branch), event_type)


def _leaves(leaf: Leaf, kind: Any) -> Iterator[Leaf]:
    from awkward import types

    if kind.parameter("__array__") in ("string", "bytestring"):
        yield leaf._replace(holds="text")
    elif isinstance(kind, types.OptionType):
        yield from _leaves(leaf, kind.content)
    elif isinstance(kind, types.ListType | types.RegularType):
        if not leaf.jagged and isinstance(kind, types.ListType):
            leaf = leaf._replace(multiplicity=f"n{_collection(leaf.name, kind.content)}")
        length = kind.size if isinstance(kind, types.RegularType) else None
        yield from _leaves(leaf._replace(shape=(*leaf.shape, length)), kind.content)
    elif isinstance(kind, types.RecordType) and kind.contents:
        fields = kind.fields or map(str, range(len(kind.contents)))
        for field, content in zip(fields, kind.contents, strict=True):
            name = f"{leaf.name.removesuffix('.')}.{field}"  # ROOT's branches may end in a dot.
            inner = leaf._replace(name=name, fields=(*leaf.fields, field))
            yield from _leaves(inner, content)
    elif isinstance(kind, types.NumpyType):
        yield leaf._replace(holds=held_by(np.dtype(kind.primitive)))
    elif isinstance(kind, types.UnknownType):  # All its lists are empty.
        yield leaf
    else:
        yield leaf._replace(holds=f"values of the type {kind}"[:80])


def _collection(name: str, content: Any) -> str:
    """What a list is of: ``Jet`` for a list of records of that name, ``Jet.pt`` or ``Jet_pt``."""
    from awkward import types

    if isinstance(content, types.OptionType):
        content = content.content
    if isinstance(content, types.RecordType):
        return name
    return name.rpartition(".")[0] or name.partition("_")[0] or name


def held_by(dtype: np.dtype[Any]) -> str:
    """`Leaf.holds` for a type of NumPy's."""
    if dtype.kind in "biu":
        return "whole numbers"
    if dtype.kind in "SUT":
        return "text"
    return "numbers" if dtype.kind == "f" else f"values of the type {dtype}"


def entries_of(array: Any) -> Entries:
    """The entries of a column. Lists within an event's list are joined."""
    if isinstance(array, np.ndarray) and array.ndim == 1:
        return Entries(_without_mask(array))
    import awkward as ak

    array = array if isinstance(array, ak.Array) else ak.Array(array)
    lists = array.layout
    if isinstance(lists, ak.contents.ListOffsetArray) and lists.content.is_numpy:
        offsets, values = np.asarray(lists.offsets, np.int64), np.asarray(lists.content.data)
        if values.ndim == 1:  # The usual jagged column, without the cost of awkward's functions.
            return Entries(values[offsets[0] : offsets[-1]], np.diff(offsets))
    if array.ndim == 1:
        return Entries(_without_mask(ak.to_numpy(array)))
    while array.ndim > 2:
        array = ak.flatten(array, axis=2)
    return Entries(_without_mask(ak.to_numpy(ak.flatten(array, axis=1))), lengths_of(array))


def lengths_of(array: Any) -> Counts:
    """The length of each event's list. A missing list is empty."""
    import awkward as ak

    return np.asarray(np.ma.filled(ak.to_numpy(ak.num(array, axis=1)), 0), np.int64)


def _without_mask(values: NDArray[Any]) -> NDArray[Any]:
    if np.ma.is_masked(values):
        return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))
    return np.asarray(values)
