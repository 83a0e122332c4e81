"""Stepping through an object of any class, by the description that its file carries.

On closing a file, ROOT saves a *streamer* for each class in it: a list of the class's bases and
members, with their types. That is enough to find the objects within an object of a user's own
class, without that class's library.

Some containers are stored *member-wise*: the first member of all their objects, then the second,
and so on. The bytes of each such object are gathered here, so that it can be read like any other.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from histagree.io.root.classes import ARRAYS, UNREADABLE, histogram_class, is_unsearched, kind_of
from histagree.io.root.serialization import (
    HEADER,
    IS_LENGTH,
    MALFORMED,
    Record,
    end_of,
    read_array,
    read_header,
    read_list,
    read_named,
    read_object_array,
    read_pointer,
    read_string,
    read_tobject,
    require,
    skip,
    skip_string,
    uint32,
)
from histagree.io.unreadable import Unreadable

# The descriptions

_CLASS_VERSION = struct.Struct(">Ii")  # fCheckSum, fClassVersion
_MEMBER_TYPE = struct.Struct(">i4xi24x")  # fType, fSize, fArrayLength, fArrayDim, fMaxIndex

_NAME_BY_VALUE = re.compile(r"(?<![\w:])(?<!_ptr<)[A-Za-z_][\w:]*+(?! ?\*)<?")
"""A name within a C++ type that is behind neither a ``*`` nor a smart pointer."""


class Member(NamedTuple):
    """A base or a data member of a class.

    Attributes:
        form: How it is stored: ``"Base"``, ``"BasicType"``, ``"Object"``, ``"STL"`` and so on.
        comment: The comment on its declaration, which may say how a number is packed.
        code: ROOT's number for its type.
        copies: The length of a fixed array, and otherwise 1.
        counter: The member that holds the length of an array of numbers.
    """

    form: str
    name: str
    comment: str
    code: int
    typename: str
    copies: int
    counter: str


class Streamer(NamedTuple):
    """One version of a class, with its members in the order in which they are stored."""

    version: int
    checksum: int
    members: list[Member]


class Streamers:
    """Those of one file, read when they are first needed. A file that was never closed has none."""

    def __init__(self, load_record: Callable[[], Record]) -> None:
        self._load_record = load_record
        self._lineages: dict[str, set[str]] = {}
        self._embeds: dict[str, bool] = {}

    @cached_property
    def _by_class(self) -> dict[str, list[Streamer]]:
        by_class: dict[str, list[Streamer]] = {}
        with suppress(Unreadable, *MALFORMED):
            record = self._load_record()
            _, items = read_list(record, 0)
            for item_class, at in items:
                if item_class == "TStreamerInfo":
                    with suppress(*MALFORMED):
                        classname, streamer = _read_streamer(record, at)
                        by_class.setdefault(classname, []).append(streamer)
        return by_class

    def __contains__(self, classname: str) -> bool:
        return classname in self._by_class

    def lineage(self, classname: str) -> set[str]:
        """A class and all that it derives from."""
        if classname not in self._lineages:
            self._lineages[classname] = _reachable([classname], self._bases)
        return self._lineages[classname]

    def histogram_class(self, classname: str) -> str:
        """The class of histogram that a class derives from, or else the class itself."""
        return histogram_class(classname, lambda base: base in self.lineage(classname))

    def embeds_histogram(self, typename: str) -> bool:
        """Whether a C++ type has a histogram in its own bytes, and not only behind pointers."""
        if typename not in self._embeds:
            embedded = _reachable(_NAME_BY_VALUE.findall(typename), self._embedded_types)
            self._embeds[typename] = any(kind_of(name) != "other" for name in embedded)
        return self._embeds[typename]

    def only_version(self, classname: str) -> Streamer:
        """The streamer of a class whose objects don't give their version."""
        versions = self._by_class.get(classname, [])
        require(len(versions) == 1)
        return versions[0]

    def members_of(self, data: bytes, at: int, classname: str) -> tuple[list[Member], int]:
        """The members of the object at a position, and the position of the first."""
        version, _ = read_header(data, at)
        at += HEADER
        streamers = self._by_class.get(classname, [])
        if not version:  # A class without a version of its own is known by its checksum.
            for streamer in streamers:
                if data.startswith(streamer.checksum.to_bytes(4, "big"), at):
                    return streamer.members, at + 4
        for streamer in streamers:
            if streamer.version == version:
                return streamer.members, at
        raise ValueError(f"the file doesn't describe the class {classname}")

    def _members_of_any_version(self, classname: str) -> Iterator[Member]:
        for streamer in self._by_class.get(classname, ()):
            yield from streamer.members

    def _bases(self, classname: str) -> list[str]:
        members = self._members_of_any_version(classname)
        return [member.name for member in members if member.form == "Base"]

    def _embedded_types(self, classname: str) -> list[str]:
        if is_unsearched(classname):
            return []
        members = self._members_of_any_version(classname)
        types = [member.name if member.form == "Base" else member.typename for member in members]
        return _NAME_BY_VALUE.findall(" ".join(types))


def _reachable(first: Iterable[str], following: Callable[[str], list[str]]) -> set[str]:
    """Some names, those that follow from them, those that follow from these, and so on."""
    reached = set(first)
    waiting = list(reached)
    while waiting:
        new = set(following(waiting.pop())) - reached
        reached |= new
        waiting += new
    return reached


def _read_streamer(record: Record, start: int) -> tuple[str, Streamer]:
    """A ``TStreamerInfo``: the class's name and version, and a pointer to its members."""
    classname, _, at = read_named(record.data, start + HEADER)
    checksum, version = _CLASS_VERSION.unpack_from(record.data, at)
    _, members_at, _ = read_pointer(record, at + _CLASS_VERSION.size)
    _, items = read_object_array(record, members_at)
    members = [_read_member(record.data, item_at, item_class) for item_class, item_at in items]
    return classname, Streamer(version, checksum, members)


def _read_member(data: bytes, start: int, classname: str) -> Member:
    """An object of a class that derives from ``TStreamerElement``, such as ``TStreamerBase``."""
    form = classname.removeprefix("TStreamer")
    element_at = start + (2 * HEADER if form == "STLstring" else HEADER)
    name, comment, at = read_named(data, element_at + HEADER)
    code, array_length = _MEMBER_TYPE.unpack_from(data, at)
    typename, _ = read_string(data, at + _MEMBER_TYPE.size)
    counter = ""
    if form == "BasicPointer":
        counter, _ = read_string(data, skip(data, element_at) + 4)  # After fCountVersion.
    return Member(form, name, comment, code, typename, max(array_length, 1), counter)


# The objects within an object

# ROOT's codes for types. Under 20 is a number, 20 more a fixed array of it, and 40 more a counted
# one. These are the bytes of each number.
_NUMBER_SIZES = {
    **dict.fromkeys((1, 10, 11, 18), 1),  # char, in three kinds, and bool
    **dict.fromkeys((2, 12), 2),  # short
    **dict.fromkeys((3, 5, 6, 9, 13, 15), 4),  # int, float, a counter, Double32_t, bits
    **dict.fromkeys((4, 8, 14, 16, 17), 8),  # long, double, long long
    19: 3,  # Float16_t
}
_C_STRING, _DOUBLE32, _FLOAT16 = 7, 9, 19
_NEVER_NULL = (63, 68, 83, 88)  # Pointers marked "->", whose objects are stored as members are.
_FIXED_ARRAYS_WITH_LENGTH = (85, 86, 87)  # Of TString, TObject and TNamed.
_FIRST_CODE_WITH_LENGTH = 100  # From here on, a member is wrapped in a header.

_MEMBERWISE = 0x4000  # In a C++ container's version.
_MOST_BASES = 20
_MAP_KEY_SIZES = {"char": 1, "short": 2, "long": 8, "Long64_t": 8, "ULong64_t": 8, "double": 8}

_PACKING = re.compile(r"\[(?P<low>[^,\[\]]*),(?P<high>[^,\]]*)(?:,(?P<bits>[^\]]*))?\]")
_ITEM = r"(?P<item>[\w:]+(?:<[\w:]+>)?)"
_SEQUENCE = re.compile(rf"(?:vector|list|deque)<{_ITEM} ?>")
_MAP = re.compile(rf"(?:unordered_|multi)?map<(?P<key>[\w :]+),{_ITEM} ?>")
CPP_CONTAINER = re.compile(r"(?:unordered_|multi|forward_)*(?:vector|list|deque|map|set)<")

# A length, and then either a new class or the tag of an earlier one.
_POINTER = re.compile(rb"(?=[\x40-\x7f]...(?:\xff\xff\xff\xff[A-Za-z_]|[\x80-\xbf]))", re.DOTALL)


class Embedded(NamedTuple):
    """An object within another.

    Attributes:
        member: The name of the member that holds it, if that is known.
        gathered: Its own bytes, if it was stored member-wise. Its pieces then lie among those of
            its neighbours, from `at` to `end`.
    """

    classname: str
    at: int
    member: str = ""
    is_base: bool = False
    gathered: Record | None = None
    end: int = 0


def embedded_in(record: Record, at: int, classname: str, streamers: Streamers) -> list[Embedded]:
    """The bases of an object and the objects in its members.

    From the first member that can't be followed on, only what is `behind_pointers` is seen.
    """
    end = end_of(record.data, at)
    embedded = []
    with suppress(*MALFORMED):
        members, at = streamers.members_of(record.data, at, classname)
        counters: dict[str, int] = {}
        for member in members:
            inside, after = _step_over(record, at, member, counters)
            item_class = member.typename.removesuffix("*")
            if member.form == "STL":
                inside = _in_container(record, at, after, member.typename, streamers)
            elif member.form == "Loop" and streamers.embeds_histogram(item_class):
                inside = _in_a_row(record.data, at + HEADER, after, item_class)
            require(after <= end)
            if member.form in ("STL", "Loop"):
                inside = [item._replace(member=member.name) for item in inside]
            embedded += inside
            at = after
    return [*embedded, *behind_pointers(record, at, end)]


def behind_pointers(
    record: Record, at: int, end: int, *, nested: bool = False
) -> Iterator[Embedded]:
    """The objects behind the pointers in some bytes of an unknown layout.

    To count as a pointer, its length must fit, its class must be spelled out where its tag says,
    and its object must fill it. With `nested`, the search goes on within each object.
    """
    while True:
        match = _POINTER.search(record.data, at, end)
        if match is None:
            return
        try:
            classname, start, after = read_pointer(record, match.start())
            require(after <= end and skip(record.data, start) == after and classname.isprintable())
        except MALFORMED:
            at = match.start() + 1
            continue
        yield Embedded(classname, start)
        at = start if nested else after


def _step_over(
    record: Record, at: int, member: Member, counters: dict[str, int]
) -> tuple[list[Embedded], int]:
    """The objects in one member, and the position after it. A C++ container is only skipped."""
    data, is_base = record.data, member.form == "Base"
    if member.form in ("BasicType", "BasicPointer"):
        return [], _skip_numbers(data, at, member, counters)
    if member.form == "STL":
        return [], skip(data, at)
    is_wrapped = not is_base and member.code >= _FIRST_CODE_WITH_LENGTH
    if is_wrapped or member.form in ("STLstring", "Loop"):
        end = skip(data, at)
        return list(behind_pointers(record, at + HEADER, end)), end
    is_pointer = member.form.endswith("Pointer") and member.code not in _NEVER_NULL
    if not is_pointer and member.copies > 1 and member.code in _FIXED_ARRAYS_WITH_LENGTH:
        return [], skip(data, at)

    classname = member.name if is_base else member.typename.removeprefix("const ").rstrip("*")
    embedded = []
    for _ in range(member.copies):
        if is_pointer:
            pointed_class, start, at = read_pointer(record, at)
            if pointed_class:
                embedded.append(Embedded(pointed_class, start, member.name))
        elif classname in _WITHOUT_HEADER:
            at = _skip_without_header(data, at, classname)
        else:
            embedded.append(Embedded(classname, at, "" if is_base else member.name, is_base))
            at = skip(data, at)
    return embedded, at


_WITHOUT_HEADER = {"TObject", "TString", "TDatime", *ARRAYS}


def _skip_without_header(data: bytes, at: int, classname: str) -> int:
    if classname == "TObject":
        _, _, at = read_tobject(data, at)
    elif classname == "TString":
        at = skip_string(data, at)
    elif classname == "TDatime":
        at += 4
    else:
        _, at = read_array(data, at, np.dtype(ARRAYS[classname]))
    return at


def _skip_numbers(data: bytes, at: int, member: Member, counters: dict[str, int]) -> int:
    """Skip a number or an array of them. Any of four bytes may count a later one's, and is kept."""
    code = member.code % 20
    if code == _C_STRING:
        return at + 4 + uint32(data, at)
    require(code in _NUMBER_SIZES)
    size = _number_size(code, member.comment)
    if not member.counter:
        if size == 4:
            counters[member.name] = uint32(data, at)
        return at + size * member.copies
    require(member.counter in counters)
    for _ in range(member.copies):
        is_present, at = data[at], at + 1
        if is_present:
            at += size * counters[member.counter]
    return at


def _number_size(code: int, comment: str) -> int:
    """A comment ``[low,high,bits]`` changes how a ``Double32_t`` or ``Float16_t`` is stored."""
    packing = _PACKING.search(comment) if code in (_DOUBLE32, _FLOAT16) else None
    if packing and packing["low"].strip() != packing["high"].strip():
        return 4  # An integer that counts steps through the range.
    if packing and packing["bits"]:
        return 3  # A float with a short mantissa.
    return _NUMBER_SIZES[code]


def _in_container(
    record: Record, start: int, end: int, typename: str, streamers: Streamers
) -> list[Embedded]:
    """The objects of a C++ container. Histograms that can't be reached come as one `UNREADABLE`."""
    data = record.data
    sequence, mapping = _SEQUENCE.fullmatch(typename), _MAP.fullmatch(typename)
    if sequence and sequence["item"].islower() and sequence["item"] not in streamers:
        return []  # Numbers or strings.
    with suppress(*MALFORMED):
        version, _ = read_header(data, start)
        at, is_memberwise = start + HEADER, version & _MEMBERWISE
        if is_memberwise:  # The version of its objects follows, or else 0 and their checksum.
            at += 6 if data.startswith(b"\0\0", at) else 2
        count, at = uint32(data, at), at + 4
        if not count and at == end:
            return []
        if sequence and is_memberwise:
            return memberwise(record, range(at, end), sequence["item"], count, streamers)
        if sequence:
            return _in_a_row(data, at, end, sequence["item"])
        if mapping and is_memberwise:  # All its keys come first.
            at = _skip_map_keys(data, at, mapping["key"], count)
            values = _in_a_row(data, at, end, mapping["item"])
            require(len(values) == count)
            return values
    if streamers.embeds_histogram(typename):
        return [Embedded(UNREADABLE + typename, start)]
    return list(behind_pointers(record, start + HEADER, end))


def in_bare_container(data: bytes, typename: str) -> list[Embedded]:
    """The objects of a C++ container that is a key's own object, and has a count but no header."""
    first_item = 4
    sequence = _SEQUENCE.fullmatch(typename)
    if sequence:
        with suppress(*MALFORMED):
            return _in_a_row(data, first_item, len(data), sequence["item"])
    return [Embedded(UNREADABLE + typename, first_item)] if any(data) else []


def _skip_map_keys(data: bytes, at: int, typename: str, count: int) -> int:
    if typename == "string":
        return skip(data, at)
    if typename != "TString":
        return at + count * _MAP_KEY_SIZES.get(typename.removeprefix("unsigned "), 4)
    for _ in range(count):
        at = skip_string(data, at)
    return at


def _in_a_row(data: bytes, at: int, end: int, classname: str) -> list[Embedded]:
    """Objects that follow each other, each with its header."""
    embedded = []
    while at < end:
        embedded.append(Embedded(classname, at))
        at = skip(data, at)
    require(at == end)
    return embedded


def memberwise(
    record: Record, span: range, classname: str, count: int, streamers: Streamers
) -> list[Embedded]:
    """The `count` objects that are stored member-wise in a span, if they embed histograms.

    Objects of other classes may be millions, so of those only the pointers are followed.
    """
    if not streamers.embeds_histogram(classname):
        return list(behind_pointers(record, span.start, span.stop))
    objects, after = _gather(record, span.start, classname, count, streamers)
    require(after == span.stop)
    whole = record.whole or record
    return [
        Embedded(classname, span.start, gathered=Record(data, 0, whole), end=span.stop)
        for data in objects
    ]


def _gather(
    record: Record, at: int, classname: str, count: int, streamers: Streamers, depth: int = 0
) -> tuple[list[bytes], int]:
    """The bytes of each object as it would be stored alone, and the position after them all."""
    data = record.data
    require(depth < _MOST_BASES and count <= len(data) - at)
    if classname in ARRAYS:
        return _gather_arrays(data, at, classname, count)
    streamer = streamers.only_version(classname)
    version = (streamer.version & 0xFFFF).to_bytes(2, "big")
    pieces_of_each = [[version] for _ in range(count)]
    counters_of_each: list[dict[str, int]] = [{} for _ in range(count)]
    for member in streamer.members:
        if member.form == "Base" and member.name not in ("TObject", "TNamed"):
            column, at = _gather(record, at, member.name, count, streamers, depth + 1)
        else:
            require(not member.form.startswith("STL"))
            column = []
            for counters in counters_of_each:
                _, after = _step_over(record, at, member, counters)
                column.append(data[at:after])
                at = after
        for pieces, piece in zip(pieces_of_each, column, strict=True):
            pieces.append(piece)
    bodies = (b"".join(pieces) for pieces in pieces_of_each)
    return [(IS_LENGTH | len(body)).to_bytes(4, "big") + body for body in bodies], at


def _gather_arrays(data: bytes, at: int, classname: str, count: int) -> tuple[list[bytes], int]:
    """The same of ``TArray`` bases: all their lengths come first, and then their C arrays."""
    sizes = np.frombuffer(data, ">u4", count, at).tolist()
    at += 4 * count
    itemsize = np.dtype(ARRAYS[classname]).itemsize
    arrays = []
    for size in sizes:
        is_present, start = data[at], at + 1
        at = start + size * itemsize if is_present else start
        arrays.append(size.to_bytes(4, "big") + data[start:at])
    return arrays, at
