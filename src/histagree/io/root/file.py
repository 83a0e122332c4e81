"""A ROOT file, as names that lead to histograms.

Opening a file lists its `keys`, and has the `walker` search those that may hold histograms.
Reading a name decompresses its key's record, takes the members by the `direct` reader, or by
uproot if that doesn't know the layout, and hands them to `conversion`.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from histagree.errors import InputError
from histagree.io.addresses import masked
from histagree.io.protocol import Kind, Reader
from histagree.io.root import direct
from histagree.io.root.classes import (
    DIMENSIONS,
    DIRECTORIES,
    MANY_AXES,
    MATRICES,
    SPARSE,
    TESTED,
    UNREADABLE,
    Stored,
    kind_of,
    may_hold_histograms,
    refusal,
)
from histagree.io.root.conversion import to_binned
from histagree.io.root.keys import MAGIC, Key, Keys
from histagree.io.root.objects import UprootFallback
from histagree.io.root.serialization import MALFORMED, Record, decompress
from histagree.io.root.streamers import Streamers
from histagree.io.root.walker import MOST_DEPTH, Names, Node, Position, RecordWalker
from histagree.io.source import ByteSource
from histagree.io.tables.table import Table
from histagree.io.tables.trees import open_tree
from histagree.io.unreadable import Unreadable, damaged, max_bins, too_large
from histagree.messages import nearest
from histagree.records.binned import Array, Binned
from histagree.records.diagnostic import Diagnostic
from histagree.records.sparse import projection, projection_names

SUFFIXES: tuple[str, ...] = (".root",)

_RECOVERED = Diagnostic(
    "recovered", "{name} was recovered from a file that its writer never closed."
)

# No histogram needs more: a profile's four arrays and its edges, beside labels and functions.
_MOST_BYTES_PER_BIN, _MOST_BYTES_BESIDE = 48, 1 << 24
_MOST_BYTES_OF_BLOCK = (1 << 24) + (1 << 16)


def recognises(head: bytes) -> bool:
    """Whether a file that begins with these bytes is ROOT's."""
    return head.startswith(MAGIC)


def open_reader(source: ByteSource, label: str) -> RootFile:
    return RootFile(label, source)


class _Place(NamedTuple):
    """Where the object of one name is.

    Attributes:
        base: The class that it is read as.
        at: Its position in its key's record, or else in the bytes `gathered` from that.
        reason: Why it is `UNREADABLE`, if it is.
    """

    key: Key
    base: str
    at: int = 0
    gathered: Record | None = None
    reason: str = ""


class RootFile(Reader):
    """An open ROOT file. Use it in a ``with`` block.

    Attributes:
        recovered: Whether its writer never closed it, so that its objects had to be searched for.
        objects: The class of each object by ``dir/name``, in the file's order. A container is
            replaced by what it holds. A name that repeats gets ``#2``, ``#3``, ...
        directories: The directories, and the containers that hold histograms.
        stacks: The names of the histograms in each ``THStack``.
    """

    def __init__(self, path: str | os.PathLike[str], source: ByteSource | None = None) -> None:
        self.label = os.fspath(path) if source else masked(os.fspath(path))
        self._limit = max_bins()
        self._last_many_axes: Binned | None = None
        try:
            self._source = source or ByteSource(os.fspath(path))
            self._records = _Records(self._source, self._limit)
            try:
                keys = Keys(self._source)
                self._index = _Index(keys, self._records)
                self._source.check(self.label)
            except BaseException:
                self.close()
                raise
        except Unreadable as error:
            raise InputError(f"{self.label} {error}") from error.__cause__
        self._fallback = UprootFallback(self._source.stream)
        self.recovered = keys.recovered
        self.objects = self._index.objects
        self.directories = self._index.directories
        self.stacks = self._index.stacks
        # ROOT puts the keys that it recovers in order itself.
        self.older_first = {} if self.recovered else self._index.older_first
        self._notes = (_RECOVERED,) if self.recovered else ()
        if self.recovered:
            self.remarks = [f"{self.label} was never closed by its writer, and was recovered."]

    def close(self) -> None:
        """Release the file. What was read from it stays good."""
        self._source.stream.close()
        self._records.forget()
        self._last_many_axes = None

    def saved(self) -> list[tuple[str, str]]:
        """The name and class of every key, of every cycle. Containers are not opened."""
        return [
            (prefix + key.name, key.classname)
            for prefix, keys in self._index.keys_by_directory
            for key in keys
            if key.classname not in DIRECTORIES
        ]

    def kind(self, name: str) -> Kind:
        return kind_of(self._index.places[name].base)

    def read(self, name: str) -> Binned:
        """Read the histogram ``dir/name``, or an older cycle of it as ``dir/name;1``."""
        place = self._index.places.get(name)
        try:
            if place is None:
                name, place = self._index.find(name)
            if place.reason:
                raise Unreadable(place.reason)
            if place.base not in TESTED:
                classname = self.objects.get(name, place.base)
                raise refusal(f"{self.label}:{name}", classname, place.base)
            if place.base in MANY_AXES:
                return self._read_many_axes(name, place)
            return to_binned(self._read_members(place), name, self._limit, self._notes)
        except Unreadable as error:
            self._source.check(self.label)
            raise InputError(f"{self.label}:{name} {error}") from error.__cause__

    def read_matrix(self, name: str) -> Array | None:
        """Read a ``TMatrixD``, ``TMatrixDSym`` or the like, if there is one of this name."""
        _, place = self._index.look_up(name)
        if place is None or place.base not in MATRICES:
            return None
        with self._naming_errors(name):
            return direct.read_matrix(self._records.whole(place.key), place.at, place.base)

    def read_text(self, name: str) -> str | None:
        """Read a ``TObjString``, if there is one of this name."""
        _, place = self._index.look_up(name)
        if place is None or place.base != "TObjString":
            return None
        with self._naming_errors(name):
            return direct.read_text(self._records.whole(place.key), place.at)

    def table(self, name: str) -> Table:
        if self.recovered:
            raise InputError(
                f"{self.label} was never closed by its writer, so {name} may lack events. "
                "A part of a sample is not tested: write the file again."
            )
        return open_tree(self._source, name)

    def _read_members(self, place: _Place) -> Stored:
        record = place.gathered or self._records.whole(place.key)
        try:
            return direct.read(record, place.at, place.base)
        except MALFORMED:
            pass
        with self._source.lock:
            return self._fallback.read(record, place.at, place.base)

    def _read_many_axes(self, name: str, place: _Place) -> Binned:
        """A ``THn``, ``THnSparse`` or projection. The last is kept: its projections come next."""
        whole_name, dimension = self._index.projections.get(name, (name, None))
        whole = self._last_many_axes
        if whole is None or whole.name != whole_name:
            whole = to_binned(self._read_members(place), whole_name, self._limit, self._notes)
            self._last_many_axes = whole
        return whole if dimension is None else projection(whole, dimension, name)

    @contextmanager
    def _naming_errors(self, name: str) -> Iterator[None]:
        try:
            yield
        except Unreadable as error:
            raise InputError(f"{self.label}:{name} {error}") from None
        except MALFORMED as error:
            raise InputError(f"{self.label}:{name} {damaged(error)}") from None


class _Records:
    """Reads and decompresses the record of a key, unless it is past the `limit` of bins."""

    def __init__(self, source: ByteSource, limit: int) -> None:
        self._source, self._limit = source, limit
        self._last: tuple[Key, Record] | None = None  # A container's histograms share a record.

    def forget(self) -> None:
        self._last = None

    def whole(self, key: Key) -> Record:
        last = self._last
        if last is not None and last[0] is key:
            return last[1]
        if key.expanded > self._limit:  # A bin takes a byte at least.
            self._check_size(key)
        data = self._source.read(key.start, key.size)
        if not key.is_at_start_of(data):
            raise damaged("something else has been written in its place")
        data = data[key.header_size :]
        if len(data) < key.expanded:
            data = decompress(data, key.expanded)
        record = Record(data, key.header_size)
        self._last = key, record
        return record

    def head(self, key: Key) -> Record:
        """The first block of a record, which holds a histogram's axes."""
        size = key.size - key.header_size
        data = self._source.read(key.start + key.header_size, min(size, _MOST_BYTES_OF_BLOCK))
        if size < key.expanded:
            data = decompress(data, key.expanded, first_block_only=True)
        return Record(data, key.header_size)

    def _check_size(self, key: Key) -> None:
        """Refuse an object past the limit, having decompressed no more than its first block."""
        if key.expanded > _MOST_BYTES_PER_BIN * self._limit + _MOST_BYTES_BESIDE:
            raise too_large(f"{key.expanded:,} bytes", self._limit)
        if key.classname in SPARSE:  # Its limit is on the filled bins, which the axes don't tell.
            return
        with suppress(*MALFORMED):  # Of other classes, the size shows only once they are read.
            bins = direct.count_bins(self.head(key), key.classname)
            if bins > self._limit:
                raise too_large(f"{bins:,} bins", self._limit)


class _Index:
    """One name for every object of a file, through its directories, cycles and containers.

    Attributes:
        objects: As in `RootFile`, and so are `directories`, `stacks` and `older_first`.
        places: Where each of the `objects` is.
        projections: For each, the name of its ``THn`` or ``THnSparse``, and the axis.
        keys_by_directory: The prefix of the names in each directory, and all its keys.
    """

    def __init__(self, keys: Keys, records: _Records) -> None:
        self.objects: dict[str, str] = {}
        self.places: dict[str, _Place] = {}
        self.directories: set[str] = set()
        self.stacks: dict[str, list[str]] = {}
        self.older_first: dict[str, str] = {}
        self.projections: dict[str, tuple[str, int]] = {}
        self.keys_by_directory: list[tuple[str, list[Key]]] = []
        self._keys, self._records = keys, records
        self._older_cycles: dict[str, _Place] = {}
        self._names = Names(self.objects, self.directories)
        self._entered = {keys.top.start}
        self._streamers = Streamers(lambda: records.whole(keys.streamers()))
        self._add_directory("", keys.top, depth=0)

    def look_up(self, name: str) -> tuple[str, _Place | None]:
        """The plain form of a name, which may have a leading slash or a cycle, and its place."""
        for spelling in (name, name.strip("/")):
            place = self.places.get(spelling) or self._older_cycles.get(spelling)
            if place is not None:
                return spelling, place
            stem, _, cycle = spelling.rpartition(";")
            place = self.places.get(stem)
            if place is not None and cycle == str(place.key.cycle):
                return stem, place
        return name.strip("/"), None

    def find(self, name: str) -> tuple[str, _Place]:
        """Look a name up, or raise `Unreadable` with what the user may have meant."""
        name, place = self.look_up(name)
        if place is None:
            raise Unreadable(self._why_missing(name))
        if name not in self.places and may_hold_histograms(place.base):
            node = self._walk(place.key)  # Older cycles have not been searched yet.
            if node.reason:
                raise Unreadable(node.reason)
            place = _place_of(place.key, node)
        return name, place

    def _why_missing(self, name: str) -> str:
        histograms = [path for path, place in self.places.items() if kind_of(place.base) != "other"]
        if not name or name in self.directories:
            inside = [path for path in histograms if not name or path.startswith(f"{name}/")]
            cure = f"Name one in it, such as {inside[0]!r}." if inside else "It holds none."
            return f"is not a single histogram. {cure}"
        leaf = name.rpartition("/")[2].partition(";")[0].lower()
        namesakes = [path for path in histograms if path.rpartition("/")[2].lower() == leaf]
        similar = nearest(name, namesakes, 0) or nearest(name, histograms)
        if similar:
            return f"doesn't exist. Did you mean {' or '.join(map(repr, similar))}?"
        examples = [repr(path) for path in histograms[:3]]
        if len(histograms) > len(examples):
            examples.append("...")
        return f"doesn't exist. The file has {', '.join(examples) or 'no histograms'}."

    def _add_directory(self, prefix: str, directory: Key, depth: int) -> None:
        keys = self._keys.within(directory)
        self.keys_by_directory.append((prefix, keys))
        latest = self._latest_cycles(prefix, keys)

        def is_shadowed(name: str) -> bool:
            # As in ROOT, "a/b" means b in the directory a, before an object that is called "a/b".
            return "/" in name and name.partition("/")[0] in latest

        for own_name in sorted(latest, key=is_shadowed):
            key, name = latest[own_name], prefix + own_name
            if name in self.objects or name in self.directories:
                name = self._names.unique(name)
            if key.classname in DIMENSIONS:  # Nearly all are, and need no more.
                self.objects[name], self.places[name] = key.classname, _Place(key, key.classname)
            else:
                self._add_key(name, key, depth)

    def _latest_cycles(self, prefix: str, keys: list[Key]) -> dict[str, Key]:
        """The highest cycle of each name. The others are noted as ``name;cycle``."""
        latest: dict[str, Key] = {}
        for key in keys:
            rival = latest.setdefault(key.name, key)
            if rival is key:
                continue
            older, newer = (key, rival) if key.cycle < rival.cycle else (rival, key)
            latest[key.name] = newer
            older_name = f"{older.name};{older.cycle}"
            if older.classname in DIRECTORIES and older.classname != newer.classname:
                latest[older_name] = older  # An object took its name, but its own are not stale.
            else:
                self._older_cycles[prefix + older_name] = _Place(older, older.classname)
                if older is rival:
                    self.older_first.setdefault(prefix + key.name, prefix + older_name)
        return latest

    def _add_key(self, name: str, key: Key, depth: int) -> None:
        try:
            if key.classname in DIRECTORIES:
                if depth >= MOST_DEPTH or key.start in self._entered:
                    raise damaged("it is nested in itself, or too deeply")
                self._entered.add(key.start)
                self._add_directory(f"{name}/", key, depth + 1)
                self.directories.add(name)
            elif may_hold_histograms(key.classname):
                self._add_node(name, key, self._walk(key))
            elif key.classname.startswith(UNREADABLE):
                reason = "can't be recovered. Write the file again, and close it."
                self._add_object(name, key.classname, _Place(key, key.classname, reason=reason))
            else:
                self._add_object(name, key.classname, _Place(key, key.classname))
        except Unreadable as error:
            classname = UNREADABLE + key.classname
            self._add_object(name, classname, _Place(key, classname, reason=str(error)))

    def _walk(self, key: Key) -> Node[Position]:
        return RecordWalker(self._streamers).walk(self._records.whole(key), key.classname)

    def _add_node(self, name: str, key: Key, node: Node[Position]) -> list[str]:
        """Name an object and those in it. Returns the names that stand for it in a sum."""
        name = self._names.unique(name)
        if node.is_folder:
            self.directories.add(name)
        else:
            classname = node.base if node.reason else node.classname
            self._add_object(name, classname, _place_of(key, node))
        inside = []
        for child in node.children:
            inside += self._add_node(f"{name}/{child.name}", key, child)
        if not node.is_folder:
            return [name]
        if node.base == "THStack":
            self.stacks[name] = inside
        return inside

    def _add_object(self, name: str, classname: str, place: _Place) -> None:
        self.objects[name], self.places[name] = classname, place
        if place.base in MANY_AXES:
            with suppress(Unreadable, *MALFORMED):  # Reading the whole says what is wrong with it.
                self._add_projections(name, place)

    def _add_projections(self, name: str, place: _Place) -> None:
        is_keys_own = place.key.classname in MANY_AXES
        load = self._records.head if is_keys_own else self._records.whole
        axes = direct.axes_of_many(place.gathered or load(place.key), place.at)
        for dimension, axis_name in enumerate(projection_names([axis.name for axis in axes])):
            own_name = self._names.unique(f"{name}/{axis_name}")
            self.objects[own_name], self.places[own_name] = "projection", place
            self.projections[own_name] = name, dimension


def _place_of(key: Key, node: Node[Position]) -> _Place:
    """Only gathered bytes are kept in memory. A key's record can be read again."""
    record, at = node.where
    return _Place(key, node.base, at, record if record.whole else None, node.reason)
