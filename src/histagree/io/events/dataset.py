"""`Events`, and the addresses that lead to events. Nothing here reads more than their layout."""

from __future__ import annotations

import glob
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from histagree.errors import InputError
from histagree.io.addresses import is_url
from histagree.io.events.options import Filling, PerEvent, matches
from histagree.io.files import File, InFile, OpenFiles, Unfilled, locate
from histagree.io.protocol import TABLES, Reader
from histagree.io.tables.memory import InMemory
from histagree.io.tables.table import Leaf, Table
from histagree.messages import option, some, suggestion


class Span(NamedTuple):
    """Where one chunk lies: its table, its first event, the one after its last, and all there."""

    source: InFile | Table
    start: int
    stop: int
    events_in_table: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset:
    """The events of one or more tables.

    Attributes:
        label: What messages call it.
        files: Those that hold it.
        spans: Its chunks.
        leaves: The columns of any of its tables.
        faults: Why a column can't be read from all of them.
        filling: The options that it was given.
        token: What a worker knows it by.
    """

    label: str
    files: tuple[File, ...]
    spans: tuple[Span, ...]
    leaves: Mapping[str, Leaf]
    faults: Mapping[str, str]
    filling: Filling = field(default_factory=Filling)
    token: bytes = field(default_factory=lambda: os.urandom(16))

    @property
    def events(self) -> int:
        return sum(span.stop - span.start for span in self.spans)

    def columns(self) -> dict[str, Column]:
        """Each column, after the multiplicity of its collection unless that is a column too."""
        columns: dict[str, Column] = {}
        for name, leaf in self.leaves.items():
            is_counted = leaf.multiplicity in self.leaves or leaf.multiplicity in columns
            if leaf.multiplicity and not is_counted and name not in self.faults:
                columns[leaf.multiplicity] = Column(leaf.multiplicity, self, leaf, lengths=True)
            columns[name] = Column(name, self, leaf)
        return columns

    def column(self, name: str) -> Column:
        columns = self.columns()
        if name not in columns:
            hint = suggestion(name, columns) or f" It has {some(list(columns), 5)}."
            raise InputError(f"{self.label} has no column {name!r}.{hint}")
        return columns[name]

    def check_per_event(self, argument: str, name: str) -> None:
        """Refuse a `weight`, `cut` or `key` that is no column with one number for each event."""
        if name not in self.columns():
            hint = suggestion(name, self.leaves) if name.isidentifier() else ""
            if not name.isidentifier():
                hint = " Text is never evaluated: in Python, give a function of a chunk of events."
            raise InputError(f"{option(argument, name)} is no column of {self.label}.{hint}")
        column = self.column(name)
        if column.fault:
            raise InputError(f"{option(argument, name)} can't be used. {column.fault}")
        if column.is_jagged:
            raise InputError(
                f"{option(argument, name)} has a list for each event of {self.label}. "
                "Give a column with one number for each."
            )


@dataclass(frozen=True, eq=False, repr=False)
class Column(Unfilled):
    """One column of some events. It gets its bins together with those that it is compared with.

    Attributes:
        name: What its histogram will be called.
        lengths: Whether it is the multiplicity of `leaf`, and not its values.
        innermost: Whether that counts the entries of lists within lists, and not those lists.
    """

    name: str
    dataset: Dataset
    leaf: Leaf
    lengths: bool = False
    innermost: bool = False

    @property
    def own_name(self) -> str:
        """That in its dataset."""
        if not self.lengths:
            return self.leaf.name
        return self.leaf.multiplicity or f"n{self.leaf.name}"

    @property
    def is_jagged(self) -> bool:
        return self.leaf.jagged and not self.lengths

    @property
    def fault(self) -> str:
        """Why it can't be binned, if it can't."""
        if not (self.lengths or self.leaf.is_numeric):
            return f"This column can't be binned, as it holds {self.leaf.holds}."
        return self.dataset.faults.get(self.leaf.name, "")

    def replace(self, *, name: str) -> Column:
        return replace(self, name=name)

    def __repr__(self) -> str:
        return f"<Column {self.name!r} of {self.dataset.label}>"


class Events:
    """A tree or a table, as a collection with one histogram for each numeric column.

    It goes wherever `compare_all` takes a collection, and ``events["pt"]`` wherever `compare` takes
    a histogram. Events are read when they are compared, in chunks, and all sides get the same bins.
    If an event has several entries in a column, the test allows for their correlation.

    Args:
        source: ``"file.root:tree"`` for a ``TTree`` or an ``RNTuple``, a Parquet file, or a list or
            a shell-style pattern of these. A file with one tree needs no name. Or else a tree of
            uproot's, an awkward array, a pandas frame or a dict of arrays.
        weight: The name of a column, or a function that takes a chunk of events and gives a weight
            for each. A chunk gives its columns as ``chunk["pt"]`` or ``chunk.pt``.
        cut: The same, giving `True` for the events to keep.
        bins: A dict by the names or patterns of columns. Each value is a number of bins, a tuple
            ``(number, low, high)``, a list of edges, or an axis of `hist`. One such value alone
            holds for all columns. Without it, bins are chosen from the events.
        key: The columns that identify an event, such as ``["run", "event"]``, if both sides hold
            the same events. They are then matched whatever their order, and tested as shared.

    Raises:
        InputError: The source can't be read whole, or an option names no column of it.

    Examples:
        >>> import histagree as ha
        >>> import numpy as np
        >>> rng = np.random.default_rng(1)
        >>> new = Events({"pt": rng.exponential(36, 5000), "eta": rng.normal(0, 1, 5000)})
        >>> old = Events({"pt": rng.exponential(30, 5000), "eta": rng.normal(0, 1, 5000)})
        >>> {name: entry.status for name, entry in ha.compare_all(new, old).items()}
        {'pt': 'differs', 'eta': 'agrees'}
    """

    def __init__(
        self,
        source: Any,
        *,
        weight: PerEvent | None = None,
        cut: PerEvent | None = None,
        bins: Any = None,
        key: str | Sequence[str] | None = None,
    ) -> None:
        filling = Filling.checked(weight=weight, cut=cut, key=key, bins=bins)
        with OpenFiles() as files:
            self.dataset = dataset = replace(_of_source(source, files), filling=filling)
        named = [("weight", weight), ("cut", cut), *(("key", name) for name in filling.key or ())]
        for argument, name in named:
            if isinstance(name, str):
                dataset.check_per_event(argument, name)
        names = self.keys()
        for pattern, _ in filling.bins:
            if not any(matches(pattern, name) for name in names):
                hint = suggestion(pattern, names)
                raise InputError(f"bins names {pattern!r}, which {dataset.label} lacks.{hint}")

    def keys(self) -> list[str]:
        """The names of its columns, and of the multiplicities of the jagged ones."""
        return list(self.dataset.columns())

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, name: str) -> Column:
        return self.dataset.column(name)

    def __repr__(self) -> str:
        dataset = self.dataset
        return f"<Events: {dataset.events:,} in {dataset.label}, {len(self.keys()):,} columns>"


def _of_source(source: Any, files: OpenFiles) -> Dataset:
    members = source if isinstance(source, list | tuple) else [source]
    if not members:
        raise InputError("The list of files is empty. Give at least one.")
    sources: list[InFile | Table] = []
    labels = []
    for member in members:
        if hasattr(member, "object_path") and hasattr(member, "file"):  # A tree of uproot's.
            member = f"{member.file.file_path}:{member.object_path.rpartition(';')[0].strip('/')}"
        elif hasattr(member, "parent") and hasattr(member, "cluster_summaries"):
            raise InputError("Give an RNTuple by its address, as 'file.root:name'.")
        if isinstance(member, str | os.PathLike):
            file, inner = locate(os.fsdecode(member), files)
            sources += [_only_table(each, inner, files) for each in _matching_files(file)]
            labels.append(f"{file.label}:{inner}" if inner else file.label)
        else:
            sources.append(InMemory(member))
            labels.append(f"the {type(member).__name__}")
    return dataset_of(sources, some(labels, 2), files)


def dataset_of(sources: Sequence[InFile | Table], label: str, files: OpenFiles) -> Dataset:
    """List some tables, which follow each other."""
    in_files = [source for source in sources if isinstance(source, InFile)]
    places = [(os.path.realpath(source.file.path), source.name) for source in in_files]
    if len(set(places)) < len(places):
        raise InputError(f"{label} has a file twice, and so its events. Give each once.")
    spans: list[Span] = []
    leaves: dict[str, Leaf] = {}
    faults: dict[str, str] = {}
    earlier = ""
    for source in sources:
        table = files.table(source) if isinstance(source, InFile) else source
        own = source.file.label if isinstance(source, InFile) else "one of its tables"
        for name in leaves.keys() | table.leaves.keys() if earlier else ():
            before, leaf = leaves.get(name), table.leaves.get(name)
            if before is None or leaf is None:
                lacking = own if leaf is None else earlier
                faults.setdefault(name, f"In {label}, {lacking} lacks this column.")
            elif (before.jagged, before.is_numeric) != (leaf.jagged, leaf.is_numeric):
                faults.setdefault(name, f"In {label}, this column is of another type in {own}.")
        leaves |= {name: leaf for name, leaf in table.leaves.items() if name not in leaves}
        spans += [Span(source, *ends, table.edges[-1]) for ends in itertools.pairwise(table.edges)]
        earlier = earlier or own
    return Dataset(
        label=label,
        files=tuple(source.file for source in in_files),
        spans=tuple(spans),
        leaves=leaves,
        faults=faults,
    )


# Addresses


def leads_to_events(file: File, inner: str, files: OpenFiles) -> bool:
    """Whether an address names a table or something in one. A pattern of files always does."""
    if _matching_files(file) != [file]:
        return True
    name, _ = _table_and_column(files.open(file), inner)
    return name is not None


def one_column(given: Any, files: OpenFiles) -> Column:
    """A column, from its address or from events that have no other."""
    if isinstance(given, Column):
        return given
    if isinstance(given, Events):
        dataset, name = given.dataset, ""
    else:
        dataset, name = at_address(*locate(os.fspath(given), files), files)
    names = list(dataset.columns())
    if not name and len(names) != 1:
        raise InputError(
            f"{dataset.label} has {len(names):,} columns. Name one, as in events['pt'] or "
            "'file.root:tree/pt', or use compare_all."
        )
    return dataset.column(name or names[0])


def at_address(file: File, inner: str, files: OpenFiles) -> tuple[Dataset, str]:
    """The events at an address, and the column or pattern in them, which may be empty."""
    matching = _matching_files(file)
    reader = files.open(matching[0])
    name, column = _table_and_column(reader, inner)
    sources = [_only_table(each, inner if name is None else name, files) for each in matching]
    return dataset_of(sources, f"{file.label}:{name}" if name else file.label, files), column


def _matching_files(file: File) -> list[File]:
    """The files that a path with wildcards stands for, unless there is one of that very name."""
    if is_url(file.path) or not glob.has_magic(file.label) or os.path.lexists(file.path):
        return [file]
    pattern = os.path.expanduser(file.label)  # noqa: PTH111
    paths = sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207 - It may be absolute.
    if not paths:
        raise InputError(f"{file.label} doesn't exist, and matches no file. Check the path.")
    return list(map(File.at, paths))


def _table_and_column(reader: Reader, inner: str) -> tuple[str | None, str]:
    parts = inner.strip("/").split("/")
    for length in range(len(parts), -1, -1):
        name = "/".join(parts[:length])
        if reader.objects.get(name.partition(";")[0]) in TABLES:
            return name, "/".join(parts[length:])
    return None, ""


def _only_table(file: File, inner: str, files: OpenFiles) -> InFile:
    """The table that is named, or else the only one of its file."""
    reader = files.open(file)
    tables = [name for name, classname in reader.objects.items() if classname in TABLES]
    name, column = _table_and_column(reader, inner)
    if name is not None and not column:
        return InFile(file, name)
    if not inner and len(tables) == 1:
        return InFile(file, tables[0])
    if name is not None:
        raise InputError(f"{file.label}:{inner} is a column. Give Events(...)[{column!r}].")
    if not tables:
        raise InputError(
            f"{file.label} holds no tree. A pattern of files is for events: to add up files of "
            "histograms, give a list of them."
        )
    problem = f"has no tree {inner!r}" if inner else f"has {len(tables)} trees"
    raise InputError(
        f"{file.label} {problem}. Name one of {some(tables, 5)}, as in {file.label}:{tables[0]}."
    )
