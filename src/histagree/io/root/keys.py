"""A file's header and directories: which objects it has, and where.

After its header, a ROOT file is a row of records. Each begins with a *key*, which gives the
record's length, its own position, its directory, and the name and class of its object. Writing a
name again makes a new key with a higher *cycle*. On closing, ROOT adds for each directory a list
with a copy of its keys. A file that was never closed lacks those lists, but its keys can be
recovered by stepping from one record to the next.

This is not left to uproot, which takes longer to import than this takes to list 50,000 keys, and
finds none in a file that was never closed.
"""

from __future__ import annotations

import struct
from collections import defaultdict
from typing import NamedTuple

from histagree.io.root.classes import DIRECTORIES, UNREADABLE
from histagree.io.root.serialization import MALFORMED, read_string, skip_string, uint32
from histagree.io.source import ByteSource
from histagree.io.unreadable import Unreadable, damaged

MAGIC = b"root"

# Each structure has a form with positions of 32 bits, and a wide one with 64 for files past 2 GB.
# A high version number announces the wide form.
_WIDE_FILE_VERSION = 1_000_000
_WIDE_VERSION = (1000).to_bytes(2, "big")

# fBEGIN, fEND, fSeekFree, fNbytesName, fSeekInfo
_FILE = struct.Struct(">8xIII8xI5xI")
_WIDE_FILE = struct.Struct(">8xIQQ8xI5xQ")
_FILE_HEADER_SIZE = 100

# fNbytesKeys, fSeekDir, fSeekKeys
_DIRECTORY = struct.Struct(">10xI4xI4xI")
_WIDE_DIRECTORY = struct.Struct(">10xI4xQ8xQ")

# fNbytes, fObjlen, fDatime, fKeylen, fCycle, fSeekKey, fSeekPdir. Three strings follow.
_KEY = struct.Struct(">i2xIIHhII")
_WIDE_KEY = struct.Struct(">i2xIIHhQQ")
_KEY_SIZE_AND_TIME = struct.Struct(">i6xI")
_KEY_VERSION_AT, _KEY_HEADER_SIZE_AT = 4, 14
_POSITION_BITS = (1 << 48) - 1  # The bits of fSeekPdir above these number a process.

_INTERNAL_CLASSES = {"TFile", "TBasket", "RBlob", ""}
"""What the file keeps for itself, and the pieces of trees."""


class Key(NamedTuple):
    """Where an object lies in its file.

    Attributes:
        start: The position of its record.
        header_size: The bytes that the key itself takes there.
        size: The bytes of the record in the file, with the key.
        expanded: The bytes of the object after decompression, without the key.
        parent: The `start` of its directory.
        written: When it was written, as a number that grows with time.
    """

    name: str
    classname: str
    cycle: int = 1
    start: int = 0
    header_size: int = 0
    size: int = 0
    expanded: int = 0
    parent: int = 0
    written: int = 0

    def is_at_start_of(self, data: bytes) -> bool:
        """Whether a record is still this key's. ROOT reuses the space of deleted objects."""
        if len(data) < _KEY_SIZE_AND_TIME.size:
            return False
        return _KEY_SIZE_AND_TIME.unpack_from(data) == (self.size, self.written)


class Keys:
    """The keys in each directory of a file.

    Attributes:
        top: Stands for the file's own directory.
        recovered: Whether the lists of keys were missing or stale, and so are not used.
    """

    def __init__(self, source: ByteSource) -> None:
        self._source = source
        head = source.read(0, min(64, source.size))
        if not head.startswith(MAGIC):
            what = "is not a ROOT file" if head else "is empty"
            raise Unreadable(f"{what}. Check the path, and that the file was written whole.")
        try:
            begin, end, free_at, name_size, streamers_at = _file_layout(head).unpack_from(head)
        except MALFORMED:
            raise _truncated(source.size, _FILE_HEADER_SIZE) from None
        if end > source.size:
            raise _truncated(source.size, end)
        self._streamers_at = streamers_at
        self.top = Key("", "TFile", start=begin, header_size=name_size)

        self._by_directory: dict[int, list[Key] | Unreadable] = {}
        without_list = self._read_lists()
        self.recovered = self.top.start in without_list or self._was_extended(end, free_at)
        if self.recovered or without_list:
            recovered_keys = self._recover()
            # A directory without a list may be merely empty.
            if self.recovered or any(recovered_keys[start] for start in without_list):
                self.recovered = True
                self._by_directory = dict(recovered_keys)
        if self.recovered and not any(key.size for key in self.within(self.top)):
            raise Unreadable(
                "was never closed by its writer, and holds nothing that can be recovered. "
                "Write it again, and close it."
            )

    def within(self, directory: Key) -> list[Key]:
        """The keys of a directory, with all their cycles."""
        keys = self._by_directory.get(directory.start, [])
        if isinstance(keys, Unreadable):
            raise keys
        return keys

    def streamers(self) -> Key:
        """The key of the descriptions of the file's classes."""
        key = self._key_at(self._streamers_at) if self._streamers_at else None
        if key is None:
            raise Unreadable("doesn't describe its classes.")
        return key

    def _read_lists(self) -> set[int]:
        """Read the list of every directory. Returns the `start` of those that have none."""
        without_list, waiting = set(), [self.top]
        while waiting:
            directory = waiting.pop()
            if directory.start in self._by_directory:
                continue
            try:
                start, size = self._find_list(directory)
                keys = self._read_list(start, size) if start else []
            except Unreadable as error:
                self._by_directory[directory.start] = error
                continue
            self._by_directory[directory.start] = keys
            if not start:
                without_list.add(directory.start)
            waiting += [key for key in keys if key.classname in DIRECTORIES]
        return without_list

    def _find_list(self, directory: Key) -> tuple[int, int]:
        """The position and the size of a directory's list of keys."""
        at = directory.start + directory.header_size
        layout = _directory_layout(self._source.read(at, 2))
        size, _, start = layout.unpack(self._source.read(at, layout.size))
        return start, size

    def _read_list(self, start: int, size: int) -> list[Key]:
        """A list is a record: its own key, a count, and the copies of the directory's keys."""
        # Some writers leave the count and the wide positions out of the size.
        spare = min(16, self._source.size - start - size)
        data = self._source.read(start, size + max(spare, 0))
        try:
            _, at = _read_key(data, 0)
            count, at = uint32(data, at), at + 4
            keys = []
            for _ in range(count):
                key, at = _read_key(data, at)
                keys.append(key)
        except MALFORMED:
            raise damaged("its list of objects is cut short") from None
        return keys

    def _was_extended(self, end: int, free_at: int) -> bool:
        """Whether a key was added after the file's end and its free space were last recorded."""
        added = self._key_at(end)
        if added is None:
            return False
        free_space = self._key_at(free_at)
        return free_space is None or added.written > free_space.written

    def _key_at(self, at: int) -> Key | None:
        """The key at a position, if there is one: a key records its own position."""
        try:
            header_size = int.from_bytes(self._source.read(at + _KEY_HEADER_SIZE_AT, 2), "big")
            key, _ = _read_key(self._source.read(at, header_size), 0)
        except (Unreadable, *MALFORMED):
            return None
        return key if key.start == at and key.size >= key.header_size else None

    def _recover(self) -> dict[int, list[Key]]:
        """Find the keys of each directory by stepping from one record to the next.

        Whatever can't be recovered gets an `UNREADABLE` key, so that it is reported.
        """
        by_directory: dict[int, list[Key]] = defaultdict(list)
        top_keys, directories = by_directory[self.top.start], {self.top.start}
        at = self.top.start
        while at < self._source.size:
            key = self._key_at(at)
            if key is None:  # What was deleted leaves a gap, which begins with minus its length.
                word = self._source.read(at, min(4, self._source.size - at))
                gap = -int.from_bytes(word, "big", signed=True)
                if gap < 4 or at + gap > self._source.size:
                    top_keys.append(Key(f"(everything from byte {at} on)", UNREADABLE + "data"))
                    break
                at += gap
                continue
            if self._is_users_object(key):
                by_directory[key.parent].append(key)
                if key.classname in DIRECTORIES:
                    directories.add(key.start)
            at += key.size
        for parent in sorted(by_directory.keys() - directories):
            top_keys.append(Key(f"(the directory at byte {parent})", UNREADABLE + "data"))
        return by_directory

    def _is_users_object(self, key: Key) -> bool:
        if key.classname not in DIRECTORIES:
            is_streamers = key.name == "StreamerInfo" and key.classname == "TList"
            return key.classname not in _INTERNAL_CLASSES and not is_streamers
        # A directory's list of keys has the same class and name, but doesn't give its own position.
        at = key.start + key.header_size
        data = self._source.read(at, min(_WIDE_DIRECTORY.size, self._source.size - at))
        layout = _directory_layout(data)
        if len(data) < layout.size:
            return False
        _, own_position, _ = layout.unpack_from(data)
        return bool(own_position == key.start)


def identity(source: ByteSource) -> tuple[bytes, int]:
    """The UUID and the length that a file's header gives."""
    head = source.read(0, 80)
    layout = _file_layout(head)
    _, end, *_ = layout.unpack_from(head)
    uuid_at = layout.size + 6  # After fNbytesInfo and the UUID's version.
    return head[uuid_at : uuid_at + 16], end


def _file_layout(head: bytes) -> struct.Struct:
    return _WIDE_FILE if uint32(head, len(MAGIC)) >= _WIDE_FILE_VERSION else _FILE


def _directory_layout(data: bytes) -> struct.Struct:
    version = data[:2]
    return _WIDE_DIRECTORY if version > _WIDE_VERSION else _DIRECTORY


def _read_key(data: bytes, at: int) -> tuple[Key, int]:
    version_at = at + _KEY_VERSION_AT
    layout = _WIDE_KEY if data[version_at : version_at + 2] > _WIDE_VERSION else _KEY
    size, expanded, written, header_size, cycle, start, parent = layout.unpack_from(data, at)
    classname, at = read_string(data, at + layout.size)
    name, at = read_string(data, at)
    cycle, parent = abs(cycle), parent & _POSITION_BITS
    key = Key(name, classname, cycle, start, header_size, size, expanded, parent, written)
    return key, skip_string(data, at)  # The title.


def _truncated(size: int, expected: int) -> Unreadable:
    return Unreadable(
        f"is truncated: it has {size:,} bytes of at least {expected:,}. Copy or write it again."
    )
