"""A file's keys: which objects it has, and where.

uproot takes longer to import than this takes to list 50,000 keys, and it finds none in a file
that was never closed.
"""

from __future__ import annotations

import struct
from collections import defaultdict
from typing import NamedTuple

from histagree.io.root.classes import DIRECTORIES, UNREADABLE
from histagree.io.root.wire import MALFORMED, string, uint32
from histagree.io.source import ByteSource
from histagree.io.unreadable import Unreadable, damaged

# Each record has a form with 32-bit positions, and one with 64 that a high version announces.
_FILE = struct.Struct(">8xIII8xI5xI"), struct.Struct(">8xIQQ8xI5xQ")
_DIRECTORY = struct.Struct(">10xI4xI4xI"), struct.Struct(">10xI4xQ8xQ")
_KEY = struct.Struct(">i2xIIHhII"), struct.Struct(">i2xIIHhQQ")
_STAMP = struct.Struct(">i6xI")
_WIDE = (1000).to_bytes(2, "big")
_WIDE_FILE = 1_000_000

# What the file keeps for itself, and the pieces of trees.
_INTERNAL = {"TFile", "TBasket", "RBlob", ""}


class TKey(NamedTuple):
    """Where an object lies in its file."""

    name: str
    classname: str
    cycle: int
    start: int
    header_size: int
    size: int
    """In the file, with the header."""
    expanded: int
    """After decompression, without the header."""
    parent: int
    """The `start` of its directory."""
    written: int = 0
    """When, as a number that grows with time."""

    def heads(self, data: bytes) -> bool:
        """Whether the bytes at `start` are still this key's. ROOT reuses the space of others."""
        return len(data) >= _STAMP.size and _STAMP.unpack_from(data) == (self.size, self.written)


class Keys:
    """The directories of a file, from their lists of keys or else from a walk through it."""

    def __init__(self, source: ByteSource) -> None:
        self._source = source
        head = source.read(0, min(64, source.size))
        if head[:4] != b"root":
            what = "is not a ROOT file" if head else "is empty"
            raise Unreadable(f"{what}. Check the path, and that the file was written whole.")
        try:
            layout = _FILE[uint32(head, 4)[0] >= _WIDE_FILE]
            begin, end, free, name_size, self._described_at = layout.unpack_from(head)
        except MALFORMED:
            raise _truncated(source.size, 100) from None
        if end > source.size:
            raise _truncated(source.size, end)
        self.top = TKey("", "TFile", 1, begin, name_size, 0, 0, 0)
        self._lists: dict[int, list[TKey] | Unreadable] = {}
        unlisted = self._read_lists()
        self.recovered = self.top.start in unlisted or self._goes_on(end, free)
        if self.recovered or unlisted:
            walked = self._walk()
            # A directory without a list may be merely empty.
            self.recovered = self.recovered or any(walked[start] for start in unlisted)
            if self.recovered:
                self._lists = dict(walked)
        if self.recovered and not any(key.size for key in self.within(self.top)):
            raise Unreadable(
                "was never closed by its writer, and holds nothing that can be recovered. "
                "Write it again, and close it."
            )

    def within(self, directory: TKey) -> list[TKey]:
        """The keys of a directory, with all their cycles."""
        keys = self._lists.get(directory.start, [])
        if isinstance(keys, Unreadable):
            raise keys
        return keys

    def descriptions(self) -> TKey:
        """The key of the descriptions of the file's classes."""
        key = self._key_at(self._described_at) if self._described_at else None
        if key is None:
            raise Unreadable("doesn't describe its classes.")
        return key

    def _read_lists(self) -> set[int]:
        """Read the list of every directory, and return those that have none."""
        unlisted, waiting = set(), [self.top]
        while waiting:
            directory = waiting.pop()
            if directory.start in self._lists:
                continue
            try:
                size, start = self._list_of(directory)
                self._lists[directory.start] = keys = self._listed(start, size) if start else []
            except Unreadable as error:
                self._lists[directory.start] = error
                continue
            if not start:
                unlisted.add(directory.start)
            waiting += [key for key in keys if key.classname in DIRECTORIES]
        return unlisted

    def _listed(self, start: int, size: int) -> list[TKey]:
        # Some writers leave the count and the wide positions out of the size.
        data = self._source.read(start, max(size, min(size + 16, self._source.size - start)))
        try:
            at = _parse_key(data, 0)[1]
            count, at = uint32(data, at)[0], at + 4
            keys = []
            for _ in range(count):
                key, at = _parse_key(data, at)
                keys.append(key)
        except MALFORMED:
            raise damaged("its list of objects is cut short") from None
        return keys

    def _goes_on(self, end: int, free: int) -> bool:
        """Whether a key was added after the file's end and its free space were last recorded."""
        added = self._key_at(end)
        saved = added and self._key_at(free)
        return added is not None and (saved is None or added.written > saved.written)

    def _list_of(self, directory: TKey) -> tuple[int, int]:
        """The size and position of a directory's list of keys."""
        start = directory.start + directory.header_size
        layout = _DIRECTORY[self._source.read(start, 2) > _WIDE]
        size, _, position = layout.unpack(self._source.read(start, layout.size))
        return size, position

    def _key_at(self, at: int) -> TKey | None:
        """The key at a position, if there is one: a key records its own position."""
        try:
            size = int.from_bytes(self._source.read(at + 14, 2), "big")
            key = _parse_key(self._source.read(at, size), 0)[0]
        except (Unreadable, *MALFORMED):
            return None
        return key if key.start == at and key.size >= key.header_size else None

    def _walk(self) -> dict[int, list[TKey]]:
        """Find the keys of each directory by stepping from one record to the next."""
        walked: dict[int, list[TKey]] = defaultdict(list)
        at, directories = self.top.start, {self.top.start}
        while at < self._source.size:
            key = self._key_at(at)
            if key is None:
                word = self._source.read(at, min(4, self._source.size - at))
                gap = -int.from_bytes(word, "big", signed=True)  # What was deleted.
                if gap < 4 or at + gap > self._source.size:
                    walked[self.top.start].append(_lost(f"(everything from byte {at} on)"))
                    break
                at += gap
                continue
            if self._is_object(key):
                walked[key.parent].append(key)
                if key.classname in DIRECTORIES:
                    directories.add(key.start)
            at += key.size
        for parent in sorted(walked.keys() - directories):
            walked[self.top.start].append(_lost(f"(the directory at byte {parent})"))
        return walked

    def _is_object(self, key: TKey) -> bool:
        if key.classname in DIRECTORIES:  # A directory's list of keys has the same class and name.
            start = key.start + key.header_size
            data = self._source.read(start, min(_DIRECTORY[1].size, self._source.size - start))
            layout = _DIRECTORY[data[:2] > _WIDE]
            return len(data) >= layout.size and layout.unpack_from(data)[1] == key.start
        return key.classname not in _INTERNAL and key[:2] != ("StreamerInfo", "TList")


def identity(source: ByteSource) -> tuple[bytes, int]:
    """The UUID and the length that a file's header gives."""
    head = source.read(0, 80)
    wide = uint32(head, 4)[0] >= _WIDE_FILE
    return head[59:75] if wide else head[47:63], _FILE[wide].unpack_from(head)[1]


def _lost(name: str) -> TKey:
    return TKey(name, UNREADABLE + "data", 1, 0, 0, 0, 0, 0)


def _parse_key(data: bytes, at: int) -> tuple[TKey, int]:
    layout = _KEY[data[at + 4 : at + 6] > _WIDE]
    size, expanded, written, header_size, cycle, start, parent = layout.unpack_from(data, at)
    classname, at = string(data, at + layout.size)
    name, at = string(data, at)
    at = string(data, at)[1]
    parent &= (1 << 48) - 1  # The top bits number a process.
    return TKey(
        name, classname, abs(cycle), start, header_size, size, expanded, parent, written
    ), at


def _truncated(size: int, expected: int) -> Unreadable:
    return Unreadable(
        f"is truncated: it has {size:,} bytes of at least {expected:,}. Copy or write it again."
    )
