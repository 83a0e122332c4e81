"""The pieces that ROOT serialises objects from.

Each function takes a position in the bytes. None returns anything from past their end: it raises
one of `MALFORMED` instead.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from histagree.io.root.stored import Cells
from histagree.io.unreadable import decode

MALFORMED = (ValueError, IndexError, struct.error)

_HAS_COUNT = 0x40000000
_IS_CLASS = 0x80000000
_NEW_CLASS = b"\xff\xff\xff\xff"
_IS_REFERENCED = 1 << 4
_TAG_OFFSET = 2

uint32 = struct.Struct(">I").unpack_from
_header = struct.Struct(">IH").unpack_from
_tobject = struct.Struct(">HII").unpack_from


class Record(NamedTuple):
    """The decompressed bytes of one key."""

    data: bytes
    origin: int
    """The length of the key's header. Pointers count from that header's start."""
    whole: Record | None = None
    """If these bytes were gathered from another record, that one, where classes are spelled out."""


def header(data: bytes, at: int) -> tuple[int, int]:
    """The class version and end of the object at `at`. Its members start 6 bytes on."""
    count, version = _header(data, at)
    end = at + 4 + count - _HAS_COUNT
    if not at + 6 <= end <= len(data):
        raise ValueError("an object's length is missing or wrong")
    return version, end


def skip(data: bytes, at: int, objects: int = 1) -> int:
    """The position after some objects."""
    for _ in range(objects):
        length = uint32(data, at)[0] - _HAS_COUNT
        if length < 2:
            raise ValueError("an object's length is missing")
        at += 4 + length
    if at > len(data):
        raise ValueError("an object runs past the end")
    return at


def string(data: bytes, at: int) -> tuple[str, int]:
    """A ``TString``, and the position after it."""
    size = data[at]
    at += 1
    if size == 255:
        size = uint32(data, at)[0]
        at += 4
    if at + size > len(data):
        raise ValueError("a string runs past the end")
    return decode(data[at : at + size]), at + size


def array(data: bytes, at: int, dtype: np.dtype[np.generic]) -> tuple[Cells | None, int]:
    """A view of a ``TArray``, or `None` if it is empty, and the position after it."""
    size = uint32(data, at)[0]
    if not size:
        return None, at + 4
    end = at + 4 + size * dtype.itemsize
    if end > len(data):
        raise ValueError("an array runs past the end")
    return np.frombuffer(data, dtype, size, at + 4), end


def counted(data: bytes, at: int, dtype: str, size: int) -> tuple[Cells, int]:
    """A view of an array whose `size` is another member, and the position after it."""
    if size < 0:
        raise ValueError("an array has a negative length")
    values = np.frombuffer(data, dtype, size if data[at] else 0, at + 1)
    return values, at + 1 + values.nbytes


def require(condition: bool) -> None:
    if not condition:
        raise ValueError("its layout is unknown")


def tobject(data: bytes, at: int) -> tuple[int, int, int]:
    """The ``fUniqueID`` and ``fBits`` of a ``TObject``, and the position after it."""
    version, unique_id, bits = _tobject(data, at)
    if version != 1:
        raise ValueError("a TObject has an unknown version")
    return unique_id, bits, at + (12 if bits & _IS_REFERENCED else 10)


def named(data: bytes, at: int) -> tuple[str, str, int]:
    """The name and title of a ``TNamed``, and the position after it."""
    name, at = string(data, tobject(data, at + 6)[2])
    title, at = string(data, at)
    return name, title, at


def pointer(record: Record, at: int) -> tuple[str, int, int]:
    """The class ("" if null) and position of what a pointer leads to, and the position after it."""
    data = record.data
    word = uint32(data, at)[0]
    if word <= 1:  # Null, or the key's own object.
        return "", 0, at + 4
    if word < _HAS_COUNT:  # An object that was written earlier.
        if record.whole is not None:
            raise ValueError("a pointer leads out of its object")
        start, after = _resolve(record, word), at + 4
        skip(data, start)
    else:
        start, after = at, skip(data, at)
    tag = uint32(data, start + 4)[0]
    if data[start + 4 : start + 8] == _NEW_CLASS:
        classname = _class_at(data, start + 4)
        return classname, start + 9 + len(classname), after
    return tagged_class(record, tag - _IS_CLASS), start + 8, after


def tagged_class(record: Record, tag: int) -> str:
    """The name of a class that an earlier pointer spelled out."""
    record = record.whole or record
    return _class_at(record.data, _resolve(record, tag))


def list_items(record: Record, at: int) -> tuple[str, list[tuple[str, int]]]:
    """The name of a ``TList``, and the class and position of each object in it."""
    data = record.data
    version, end = header(data, at)
    name, at = string(data, tobject(data, at + 6)[2])
    size, at = uint32(data, at)[0], at + 4
    items = []
    for _ in range(size):
        classname, start, at = pointer(record, at)
        items.append((classname, start))
        at = string(data, at)[1]  # Its drawing option.
    if version < 4 or at != end:
        raise ValueError("a list's length is wrong")
    return name, items


def array_items(
    record: Record, at: int, per_item: int = 1, padding: int = 4
) -> tuple[str, list[tuple[str, int]]]:
    """The same of a ``TObjArray``. An empty slot has the class ""."""
    data = record.data
    end = header(data, at)[1]
    name, at = string(data, tobject(data, at + 6)[2])
    size, at = uint32(data, at)[0], at + 4 + padding
    items = []
    for _ in range(size * per_item):
        classname, start, at = pointer(record, at)
        items.append((classname, start))
    if at != end:
        raise ValueError("an array's length is wrong")
    return name, items


def _resolve(record: Record, tag: int) -> int:
    at = tag - _TAG_OFFSET - record.origin
    if at < 0:
        raise ValueError("a pointer leads before the start")
    return at


def _class_at(data: bytes, at: int) -> str:
    if data[at : at + 4] != _NEW_CLASS:
        raise ValueError("a pointer has no class")
    return data[at + 4 : data.index(0, at + 4, at + 1028)].decode("latin-1")
