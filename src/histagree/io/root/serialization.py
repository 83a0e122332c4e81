"""The pieces that ROOT writes every object from, and their compression.

All numbers are big-endian. An object is a *header*, which gives its length and the version of its
class, followed by its bases and its members in the order of their declaration. A base is written
as an object of its own, so a ``TH1D`` begins with three headers: its own, ``TH1``'s and
``TNamed``'s. Thanks to the lengths, an object can be skipped without knowing its class.

Each ``read_`` function takes a position `at`, and most also return the position after what they
read. None returns anything from past the end of the bytes: it raises one of `MALFORMED` instead.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from histagree.io.root.classes import Cells
from histagree.io.unreadable import damaged

MALFORMED = (ValueError, IndexError, struct.error)
"""What is raised on bytes that are not laid out as expected."""

HEADER = 6
"""The bytes of a header: 4 for the length of all that follows them, and 2 for the version."""

IS_LENGTH = 0x40000000
"""The bit that marks four bytes as a length."""

_IS_CLASS_TAG = 0x80000000
_NEW_CLASS = b"\xff\xff\xff\xff"
_LONGEST_CLASS_NAME = 1024
_TAG_OFFSET = 2  # Tags start at 2, since 0 and 1 have other meanings.
_IS_REFERENCED = 1 << 4  # In a TObject's fBits.
_LONG_STRING = 255

_uint32 = struct.Struct(">I").unpack_from
_header = struct.Struct(">IH").unpack_from
_tobject = struct.Struct(">HII").unpack_from

Items = list[tuple[str, int]]
"""The class and the position of each object in a collection. An empty slot has the class ""."""


class Record(NamedTuple):
    """The decompressed bytes of one key.

    Attributes:
        origin: The length of the key's header. Pointers count from the start of that header.
        whole: If these bytes were gathered from pieces of another record, that one. It is there
            that the names of classes are spelled out.
    """

    data: bytes
    origin: int
    whole: Record | None = None


def require(condition: bool) -> None:
    """Raise one of `MALFORMED` unless the bytes meet a condition."""
    if not condition:
        raise ValueError("its layout is unknown")


def decode(raw: bytes) -> str:
    """ROOT's strings have no encoding. Those that aren't UTF-8 are mostly Latin-1."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def uint32(data: bytes, at: int) -> int:
    """The unsigned number in four bytes."""
    number: int = _uint32(data, at)[0]
    return number


def read_header(data: bytes, at: int) -> tuple[int, int]:
    """The version of an object's class, and the position after the whole object."""
    length, version = _header(data, at)
    end = at + 4 + length - IS_LENGTH
    if not at + HEADER <= end <= len(data):
        raise ValueError("an object's length is missing or wrong")
    return version, end


def end_of(data: bytes, at: int) -> int:
    """The position after the object at `at`."""
    return read_header(data, at)[1]


def has_header(data: bytes, at: int) -> bool:
    """Whether the bytes at a position are marked as a length."""
    return bool(data[at] & (IS_LENGTH >> 24))


def skip(data: bytes, at: int, objects: int = 1) -> int:
    """The position after some objects that follow each other."""
    while objects:
        length: int = _uint32(data, at)[0] - IS_LENGTH
        if length < 2:
            raise ValueError("an object's length is missing")
        at += 4 + length
        objects -= 1
    if at > len(data):
        raise ValueError("an object runs past the end")
    return at


def read_string(data: bytes, at: int) -> tuple[str, int]:
    """A ``TString``: its length in one byte, or else 255 and four bytes, and then its text."""
    size = data[at]
    at += 1
    if size == _LONG_STRING:
        size = uint32(data, at)
        at += 4
    end = at + size
    if end > len(data):
        raise ValueError("a string runs past the end")
    return decode(data[at:end]), end


def skip_string(data: bytes, at: int) -> int:
    """The position after a ``TString``."""
    size = data[at]
    end = at + 1 + size if size != _LONG_STRING else at + 5 + uint32(data, at + 1)
    if end > len(data):
        raise ValueError("a string runs past the end")
    return end


def read_array(data: bytes, at: int, dtype: np.dtype[np.generic]) -> tuple[Cells | None, int]:
    """A view of a ``TArray``, or `None` if it is empty. It has a count in place of a header."""
    size = _uint32(data, at)[0]
    at += 4
    if not size:
        return None, at
    end = at + size * dtype.itemsize
    if end > len(data):
        raise ValueError("an array runs past the end")
    return np.frombuffer(data, dtype, size, at), end


def read_counted(data: bytes, at: int, dtype: str, size: int) -> tuple[Cells, int]:
    """A view of a C array whose `size` is another member. Its first byte is 0 if it is null."""
    if size < 0:
        raise ValueError("an array has a negative length")
    values = np.frombuffer(data, dtype, size if data[at] else 0, at + 1)
    return values, at + 1 + values.nbytes


def read_tobject(data: bytes, at: int) -> tuple[int, int, int]:
    """The ``fUniqueID`` and ``fBits`` of a ``TObject``, which has a version but no length."""
    version, unique_id, bits = _tobject(data, at)
    if version != 1:
        raise ValueError("a TObject has an unknown version")
    # If a TRef points to it, the number of its process follows.
    return unique_id, bits, at + (12 if bits & _IS_REFERENCED else 10)


def after_tobject(data: bytes, at: int) -> int:
    """The position of the first own member of an object whose first base is ``TObject``."""
    return read_tobject(data, at + HEADER)[2]


def read_named(data: bytes, at: int) -> tuple[str, str, int]:
    """The name and the title of a ``TNamed``."""
    name, at = read_string(data, after_tobject(data, at))
    title, at = read_string(data, at)
    return name, title, at


def read_title(data: bytes, at: int) -> tuple[str, int]:
    """Only the title of a ``TNamed``."""
    _, _, name_at = read_tobject(data, at + HEADER)
    return read_string(data, skip_string(data, name_at))


def read_pointer(record: Record, at: int) -> tuple[str, int, int]:
    """The class ("" if null) and position of what a pointer leads to, and the position after it.

    The first pointer to an object is a length, the object's class, and the object itself. A later
    one is only a *tag*, which is the position of the first. Likewise a class is spelled out once
    in a record, and is a tag from then on.
    """
    data = record.data
    word = uint32(data, at)
    if word < _TAG_OFFSET:  # Null, or the key's own object.
        return "", 0, at + 4
    if word < IS_LENGTH:
        if record.whole is not None:
            raise ValueError("a pointer leads out of its object")
        first_pointer, after = _position_of(record, word), at + 4
        skip(data, first_pointer)  # Checks that one is there.
    else:
        first_pointer, after = at, skip(data, at)
    class_at = first_pointer + 4
    tag = uint32(data, class_at)
    if data.startswith(_NEW_CLASS, class_at):
        classname, start = read_class_name(data, class_at)
        return classname, start, after
    return tagged_class(record, tag - _IS_CLASS_TAG), class_at + 4, after


def skip_pointer(record: Record, at: int) -> int:
    """The position after a pointer."""
    return read_pointer(record, at)[2]


def read_class_name(data: bytes, at: int) -> tuple[str, int]:
    """The name of a class where it is spelled out: a mark, and then text that ends in a zero."""
    if not data.startswith(_NEW_CLASS, at):
        raise ValueError("a pointer has no class")
    start = at + len(_NEW_CLASS)
    end = data.index(0, start, start + _LONGEST_CLASS_NAME)
    return data[start:end].decode("latin-1"), end + 1


def tagged_class(record: Record, tag: int) -> str:
    """The name of a class that an earlier pointer spelled out."""
    record = record.whole or record
    return read_class_name(record.data, _position_of(record, tag))[0]


def _position_of(record: Record, tag: int) -> int:
    at = tag - _TAG_OFFSET - record.origin
    if at < 0:
        raise ValueError("a pointer leads before the start")
    return at


def read_list(record: Record, at: int) -> tuple[str, Items]:
    """The name and the items of a ``TList``: a count, and a pointer and an option for each."""
    data = record.data
    version, end = read_header(data, at)
    name, at = read_string(data, after_tobject(data, at))
    count, at = uint32(data, at), at + 4
    items = []
    for _ in range(count):
        classname, start, at = read_pointer(record, at)
        items.append((classname, start))
        at = skip_string(data, at)  # How it is drawn.
    if version < 4 or at != end:
        raise ValueError("a list's length is wrong")
    return name, items


def read_object_array(record: Record, at: int, *, is_map: bool = False) -> tuple[str, Items]:
    """The name and the items of a ``TObjArray``, or the keys and values of a ``TMap`` in turn."""
    data = record.data
    end = end_of(data, at)
    name, at = read_string(data, after_tobject(data, at))
    count, at = uint32(data, at), at + 4
    if is_map:
        count *= 2
    else:
        at += 4  # fLowerBound
    items = []
    for _ in range(count):
        classname, start, at = read_pointer(record, at)
        items.append((classname, start))
    if at != end:
        raise ValueError("an array's length is wrong")
    return name, items


# Compression

_BLOCK_HEADER = 9
_SMALL_RECORD = 4096
"""So few bytes of zlib's can't expand past 5 MB, whatever they declare."""


def decompress(data: bytes, size: int, *, first_block_only: bool = False) -> bytes:
    """Expand a record to `size` bytes, or raise `Unreadable`.

    It is a row of blocks of up to 16 MB. Each begins with two letters for its algorithm, a byte
    for the method, and its compressed and its expanded size in three *little*-endian bytes each.
    No block may expand past the size that it declares, so damage can't exhaust the memory.
    """
    if len(data) <= _SMALL_RECORD and data.startswith(b"ZL"):  # Nearly all are: a short way.
        try:
            block = zlib.decompress(data[_BLOCK_HEADER:], zlib.MAX_WBITS, _SMALL_RECORD)
            if len(block) == size:
                return block
        except zlib.error:
            pass  # The long way says what is wrong.
    blocks, at, remaining = [], 0, size
    while remaining > 0:
        block, at = _read_block(data, at, remaining)
        if first_block_only:
            return block
        blocks.append(block)
        remaining -= len(block)
    return b"".join(blocks)


def _read_block(data: bytes, at: int, remaining: int) -> tuple[bytes, int]:
    start = at + _BLOCK_HEADER
    header = data[at:start]
    algorithm, compressed_size, expanded_size = header[:2], header[3:6], header[6:]
    expand = _ALGORITHMS.get(algorithm)
    end = start + int.from_bytes(compressed_size, "little")
    size = int.from_bytes(expanded_size, "little")
    if expand is None or end > len(data) or not 0 < size <= remaining:
        raise damaged("a compressed block has an unknown algorithm or a wrong length")
    try:
        block = expand(data[start:end], size)
    except Exception as error:  # Each library has its own.
        raise damaged(f"it doesn't decompress ({error})") from error
    if len(block) != size:
        raise damaged("a compressed block has a wrong length")
    return block, end


def _zlib(data: bytes, size: int, window: int = zlib.MAX_WBITS) -> bytes:
    stream = zlib.decompressobj(window)
    block = stream.decompress(data, size + 1)
    return block if stream.eof else b""


def _deflate(data: bytes, size: int) -> bytes:
    """ROOT's oldest algorithm is deflate, without zlib's header and checksum."""
    return _zlib(data, size, -zlib.MAX_WBITS)


def _lzma(data: bytes, size: int) -> bytes:
    import lzma

    stream = lzma.LZMADecompressor(memlimit=1 << 28)
    block = stream.decompress(data, size + 1)
    return block if stream.eof else b""


def _lz4(data: bytes, size: int) -> bytes:
    import cramjam
    import xxhash

    checksum, payload = data[:8], data[8:]
    if xxhash.xxh64_digest(payload) != checksum:
        raise ValueError("wrong checksum")
    return bytes(cramjam.lz4.decompress_block(payload, output_len=size))


def _zstd(data: bytes, size: int) -> bytes:
    import cramjam

    block = bytearray(size)
    return bytes(block) if cramjam.zstd.decompress_into(data, block) == size else b""


_ALGORITHMS: dict[bytes, Callable[[bytes, int], bytes]] = {
    b"ZL": _zlib,
    b"CS": _deflate,
    b"XZ": _lzma,
    b"L4": _lz4,
    b"ZS": _zstd,
}
