"""Parquet files, read by pyarrow. Each is one table, which has the empty name."""

from __future__ import annotations

import bisect
import itertools
import re
from typing import IO, Any

from histagree.errors import InputError
from histagree.io.protocol import Kind, Reader
from histagree.io.source import ByteSource
from histagree.io.tables.table import Leaf, Table, chunk_edges, field_of, leaves_of
from histagree.io.unreadable import Unreadable
from histagree.records.binned import Binned

SUFFIXES: tuple[str, ...] = (".parquet",)
MAGIC = b"PAR1"
"""How a file begins, and how a whole one ends."""

_LIST = re.compile(r"\.list\.(?:element|item)\b")
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


def recognises(head: bytes) -> bool:
    return head.startswith(MAGIC)


def open_reader(source: ByteSource, label: str) -> Reader:
    if source.size < 2 * len(MAGIC) or source.read(source.size - len(MAGIC), len(MAGIC)) != MAGIC:
        raise Unreadable("is truncated, or is no Parquet file. Copy or write the file again.")
    return ParquetFile(source, label)


class ParquetFile(Reader):
    def __init__(self, source: ByteSource, label: str) -> None:
        self._source, self.label = source, label
        self.objects = {"": "Parquet"}

    def kind(self, name: str) -> Kind:
        return "other"

    def read(self, name: str) -> Binned:
        raise InputError(f"{self.label} holds events, and no histograms.")

    def table(self, name: str) -> Table:
        return Parquet(self._source.stream, self.label)

    def close(self) -> None:
        self._source.stream.close()


class Parquet(Table):
    """A chunk is one or more row groups."""

    def __init__(self, stream: IO[bytes], label: str) -> None:
        try:
            from pyarrow import parquet
        except ImportError:
            raise InputError(
                f"{label} needs pyarrow. Install the parquet extra: "
                'pip install "histagree[parquet]"'
            ) from None
        self._file = file = parquet.ParquetFile(stream)
        self.leaves = {
            leaf.name: leaf
            for field in file.schema_arrow
            if not _PANDAS_INDEX.fullmatch(field.name)
            for leaf in _leaves_of_field(field)
        }
        paths = (file.schema.column(i).path for i in range(file.metadata.num_columns))
        self._paths = {_LIST.sub("", path): path for path in paths}
        sizes = (file.metadata.row_group(i).num_rows for i in range(file.num_row_groups))
        self._starts = [0, *itertools.accumulate(sizes)]
        self.edges = chunk_edges(self._starts)

    def branch(self, name: str, start: int, stop: int) -> Any:
        return self._read(name, name, start, stop)

    def array(self, leaf: Leaf, start: int, stop: int) -> Any:
        path = self._paths.get(leaf.name, leaf.branch)
        return field_of(self._read(leaf.branch, path, start, stop), leaf.fields)

    def _read(self, branch: str, path: str, start: int, stop: int) -> Any:
        import awkward as ak

        groups = range(*(bisect.bisect_left(self._starts, edge) for edge in (start, stop)))
        table = self._file.read_row_groups(list(groups), columns=[path], use_threads=False)
        return ak.from_arrow(table.column(branch))


def _leaves_of_field(field: Any) -> list[Leaf]:
    import awkward as ak
    import pyarrow

    try:
        event_type = ak.from_arrow_schema(pyarrow.schema([field])).type.contents[0]
    except Exception:  # noqa: BLE001 - awkward has no one kind for a type that it lacks.
        return [Leaf(field.name, field.name, holds=f"values of the type {field.type}")]
    return list(leaves_of(field.name, event_type))
