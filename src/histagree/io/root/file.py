"""A ROOT file, as names that lead to histograms."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from typing import Any

from histagree.errors import InputError
from histagree.io.addresses import masked
from histagree.io.protocol import Kind, Reader
from histagree.io.root import direct, further
from histagree.io.root.classes import (
    CELL_TYPES,
    DENSE,
    DIRECTORIES,
    GRAPHS,
    MANY_AXES,
    MATRICES,
    SPARSE,
    TESTED,
    kind_of,
    refusal,
)
from histagree.io.root.compression import decompress
from histagree.io.root.convert import to_binned
from histagree.io.root.index import Index, Place
from histagree.io.root.keys import Keys, TKey
from histagree.io.root.repeats import Repeats
from histagree.io.root.stored import AnyStored
from histagree.io.root.wire import MALFORMED, Record, string, tobject
from histagree.io.source import ByteSource
from histagree.io.unreadable import Unreadable, damaged, max_bins, too_large
from histagree.records.binned import Array, Binned
from histagree.records.diagnostic import Diagnostic
from histagree.records.sparse import projection

_RECOVERED = Diagnostic(
    "recovered", "{name} was recovered from a file that its writer never closed."
)

# No histogram needs more: a profile's four arrays and its edges, beside labels and functions.
_BYTES_PER_BIN, _BYTES_BESIDE = 48, 1 << 24
_HEAD = 1 << 16
_ONE_AXIS = {f"TH1{letter}" for letter in CELL_TYPES}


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
        self._last: tuple[TKey, Record] | None = None
        self._last_whole: Binned | None = None
        self._repeats = Repeats()
        self._uproot: Any = None
        try:
            self._source = source or ByteSource(os.fspath(path))
            try:
                keys = Keys(self._source)
                self._index = Index(keys, self._record)
                self._source.check(self.label)
            except BaseException:
                self.close()
                raise
        except Unreadable as error:
            raise InputError(f"{self.label} {error}") from error.__cause__
        self.recovered = keys.recovered
        self.objects = self._index.objects
        self.directories = self._index.directories
        self.stacks = self._index.stacks
        self._notes = (_RECOVERED,) if self.recovered else ()
        if self.recovered:
            self.remarks = [f"{self.label} was never closed by its writer, and was recovered."]

    def close(self) -> None:
        """Release the file. What was read from it stays good."""
        self._source.stream.close()
        self._last = self._last_whole = None

    def saved(self) -> list[tuple[str, str]]:
        """The name and class of every key, of every cycle. Containers are not opened."""
        return [
            (folder + key.name, key.classname)
            for folder, keys in self._index.keys
            for key in keys
            if key.classname not in DIRECTORIES
        ]

    def kind(self, name: str) -> Kind:
        return kind_of(self._index.places[name][1])

    def read(self, name: str) -> Binned:
        """Read the histogram ``dir/name``, or an older cycle of it as ``dir/name;1``."""
        place = self._index.places.get(name)
        try:
            if place is None:
                name, place = self._index.find(name)
            if place[1] not in TESTED:
                if name in self._index.reasons:
                    raise Unreadable(self._index.reasons[name])
                raise refusal(f"{self.label}:{name}", self.objects.get(name, place[1]), place[1])
            if place[1] in MANY_AXES:
                return self._of_many_axes(name, place)
            return to_binned(self._stored(name, place), name, self._limit, self._notes)
        except Unreadable as error:
            self._source.check(self.label)
            raise InputError(f"{self.label}:{name} {error}") from error.__cause__

    def _of_many_axes(self, name: str, place: Place) -> Binned:
        """The last one is kept, as its projections are read next."""
        whole, dimension = self._index.projections.get(name, (name, None))
        last = self._last_whole
        if last is None or last.name != whole:
            last = to_binned(self._stored(whole, place), whole, self._limit, self._notes)
            self._last_whole = last
        return last if dimension is None else projection(last, dimension, name)

    def read_matrix(self, name: str) -> Array | None:
        """Read a ``TMatrixD``, ``TMatrixDSym`` or the like, if there is one of this name."""
        key, classname, at = self._index.lookup(name)[1] or (None, "", 0)
        if key is None or classname not in MATRICES:
            return None
        try:
            return further.matrix(self._record(key), at, classname)
        except (Unreadable, *MALFORMED) as error:
            raise self._error(name, error) from None

    def read_text(self, name: str) -> str | None:
        """Read a ``TObjString``, if there is one of this name."""
        key, classname, at = self._index.lookup(name)[1] or (None, "", 0)
        if key is None or classname != "TObjString":
            return None
        try:
            data = self._record(key).data
            return string(data, tobject(data, at + 6)[2])[0]
        except (Unreadable, *MALFORMED) as error:
            raise self._error(name, error) from None

    def _error(self, name: str, error: Exception) -> InputError:
        reason = error if isinstance(error, Unreadable) else damaged(error)
        return InputError(f"{self.label}:{name} {reason}")

    def _stored(self, name: str, place: Place) -> AnyStored:
        key, classname, at = place
        gathered = self._index.gathered.get(name)
        record = gathered or self._record(key)
        try:
            if classname in _ONE_AXIS and not (at or gathered):
                return self._repeats.read(record, classname)
            if classname in GRAPHS:
                return further.graph(record, at, classname)
            if classname in MANY_AXES:
                return further.many(record, at, classname)
            return direct.parse(record, at, classname)
        except MALFORMED:
            from histagree.io.root import streamers

        with self._source.lock:
            self._uproot = self._uproot or streamers.open_stream(self._source.stream)
            return streamers.parse(self._uproot, record, at, classname)

    def _record(self, key: TKey, whole: bool = True) -> Record:
        last = self._last  # The histograms of a container share one record.
        if last is not None and last[0] is key:
            return last[1]
        if not whole:
            return self._head(key)
        if key.expanded > self._limit:  # A bin takes a byte at least.
            self._check_size(key)
        data = self._source.read(key.start, key.size)
        if not key.heads(data):
            raise damaged("something else has been written in its place")
        data = data[key.header_size :]
        if len(data) < key.expanded:
            data = decompress(data, key.expanded)
        record = Record(data, key.header_size)
        self._last = key, record
        return record

    def _check_size(self, key: TKey) -> None:
        """Refuse an object past the limit, having decompressed no more than its first block."""
        if key.expanded > _BYTES_PER_BIN * self._limit + _BYTES_BESIDE:
            raise too_large(f"{key.expanded:,} bytes", self._limit)
        with suppress(*MALFORMED):
            if key.classname in DENSE:
                bins = math.prod(axis.size for axis in further.axes_of_many(self._head(key), 0)[1])
                if bins > self._limit:
                    raise too_large(f"{bins:,} bins", self._limit)
            elif key.classname not in SPARSE:
                direct.check_size(self._head(key), key.classname, self._limit)

    def _head(self, key: TKey) -> Record:
        """The first block of a record, which holds a histogram's axes."""
        size = key.size - key.header_size
        data = self._source.read(key.start + key.header_size, min(size, _BYTES_BESIDE + _HEAD))
        if size < key.expanded:
            data = decompress(data, key.expanded, enough=1)
        return Record(data, key.header_size)


SUFFIXES: tuple[str, ...] = (".root",)


def recognises(head: bytes) -> bool:
    return head.startswith(b"root")


def open_reader(source: ByteSource, label: str) -> RootFile:
    return RootFile(label, source)
