"""A ROOT file, as names that lead to histograms."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

from histagree.adapters.root.classes import UNREADABLE, kind_of, refusal
from histagree.adapters.root.convert import to_binned
from histagree.adapters.root.stored import (
    Stored,
    StoredEfficiency,
    Unreadable,
    damaged,
    max_bins,
    too_large,
)
from histagree.binned import Binned
from histagree.diagnostic import Diagnostic
from histagree.errors import InputError
from histagree.readers.protocol import Kind, Reader
from histagree.readers.root import direct
from histagree.readers.root.compression import decompress
from histagree.readers.root.index import Index, Place
from histagree.readers.root.keys import Keys, TKey
from histagree.readers.root.wire import MALFORMED, Record, string, tobject
from histagree.readers.source import ByteSource

_RECOVERED = Diagnostic(
    "recovered", "{name} was recovered from a file that its writer never closed."
)

# No histogram needs more: a profile's four arrays and its edges, beside labels and functions.
_BYTES_PER_BIN, _BYTES_BESIDE = 48, 1 << 24
_HEAD = 1 << 16


class RootFile(Reader):
    """An open ROOT file. Use it in a ``with`` block.

    Attributes:
        recovered: Whether its writer never closed it, so that its objects had to be searched for.
        objects: The class of each object by ``dir/name``, in the file's order. A container that
            holds histograms is replaced by them. A name that repeats gets ``#2``, ``#3``, ...
        directories: The directories, and the containers that hold histograms.
        stacks: The names of the histograms in each ``THStack``.
    """

    def __init__(self, path: str | os.PathLike[str], source: ByteSource | None = None) -> None:
        self.label = os.fspath(path)
        self._limit = max_bins()
        self._last: tuple[TKey, Record] | None = None
        self._uproot: Any = None
        try:
            self._source = source or ByteSource(self.label)
            try:
                keys = Keys(self._source)
                self._index = Index(keys, self._record)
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
        self._last = None

    def kind(self, name: str) -> Kind:
        return kind_of(self.objects[name])

    def read(self, name: str) -> Binned:
        """Read the histogram ``dir/name``, or an older cycle of it as ``dir/name;1``."""
        place = self._index.places.get(name)
        try:
            if place is None:
                name, place = self._index.find(name)
            if kind_of(place[1]) != "histogram":
                raise refusal(f"{self.label}:{name}", place[1])
            if place[1].startswith(UNREADABLE):
                raise Unreadable(self._index.reasons[name])
            return to_binned(self._stored(place), name, self._limit, self._notes)
        except Unreadable as error:
            raise InputError(f"{self.label}:{name} {error}") from error.__cause__

    def read_text(self, name: str) -> str | None:
        """Read a ``TObjString``, if there is one of this name."""
        key, classname, _ = self._index.lookup(name)[1] or (None, "", 0)
        if key is None or classname != "TObjString":
            return None
        try:
            data = self._record(key).data
            return string(data, tobject(data, 6)[2])[0]
        except (Unreadable, *MALFORMED) as error:
            reason = error if isinstance(error, Unreadable) else damaged(error)
            raise InputError(f"{self.label}:{name} {reason}") from None

    def _stored(self, place: Place) -> Stored | StoredEfficiency:
        key, classname, at = place
        record = self._record(key)
        try:
            return direct.parse(record, at, classname)
        except MALFORMED:
            from histagree.readers.root import streamers

        with self._source.lock:
            self._uproot = self._uproot or streamers.open_stream(self._source.stream)
            return streamers.parse(self._uproot, record, at, classname)

    def _record(self, key: TKey) -> Record:
        last = self._last  # The histograms of a container share one record.
        if last is not None and last[0] is key:
            return last[1]
        start, size = key.start + key.header_size, key.size - key.header_size
        if key.expanded > self._limit:  # A bin takes a byte at least.
            self._check_size(key, start, size)
        data = self._source.read(key.start, key.size)
        if not key.heads(data):
            raise damaged("something else has been written in its place")
        data = data[key.header_size :]
        if size < key.expanded:
            data = decompress(data, key.expanded)
        record = Record(data, key.header_size)
        self._last = key, record
        return record

    def _check_size(self, key: TKey, start: int, size: int) -> None:
        """Refuse an object past the limit, having decompressed no more than its first block."""
        if key.expanded > _BYTES_PER_BIN * self._limit + _BYTES_BESIDE:
            raise too_large(f"{key.expanded:,} bytes", self._limit)
        if size < key.expanded:
            block = self._source.read(start, min(size, _BYTES_BESIDE + _HEAD))
            head = decompress(block, key.expanded, enough=1)
        else:
            head = self._source.read(start, min(size, _HEAD))
        with suppress(*MALFORMED):
            direct.check_size(Record(head, key.header_size), key.classname, self._limit)
