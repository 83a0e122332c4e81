"""Stepping through an object of any class, by the description that its file carries."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from histagree.io.root.classes import ARRAYS, UNREADABLE
from histagree.io.root.descriptions import Descriptions, Member
from histagree.io.root.wire import (
    MALFORMED,
    Record,
    array,
    header,
    pointer,
    require,
    skip,
    string,
    tobject,
    uint32,
)

# The bytes of a number, by the last digits of ROOT's code for its type. 20 more is a fixed array
# of them, and 40 more a counted one.
_SIZES = {1: 1, 2: 2, 3: 4, 4: 8, 5: 4, 6: 4, 8: 8, 9: 4, 10: 1}
_SIZES |= {11: 1, 12: 2, 13: 4, 14: 8, 15: 4, 16: 8, 17: 8, 18: 1, 19: 3}
_C_STRING, _DOUBLE32, _FLOAT16 = 7, 9, 19
_NEVER_NULL = (63, 68, 83, 88)  # Pointers marked "->", whose objects are stored as members are.
_MEMBER_BY_MEMBER = 0x4000  # In a C++ container's version.
_MOST_BASES = 20

_RANGE = re.compile(r"\[([^,\[\]]*),([^,\]]*)(?:,([^\]]*))?\]")
_CLASS = r"([\w:]+(?:<[\w:]+>)?)"
_SEQUENCE = re.compile(rf"(?:vector|list|deque)<{_CLASS} ?>")
_MAP = re.compile(rf"(?:unordered_|multi)?map<([\w :]+),{_CLASS} ?>")
CONTAINER = re.compile(r"(?:unordered_|multi|forward_)*(?:vector|list|deque|map|set)<")
_KEY_SIZES = {"char": 1, "short": 2, "long": 8, "Long64_t": 8, "ULong64_t": 8, "double": 8}
# A length, and then either a new class or the tag of an earlier one.
_POINTER = re.compile(rb"(?=[\x40-\x7f]...(?:\xff\xff\xff\xff[A-Za-z_]|[\x80-\xbf]))", re.DOTALL)


class Held(NamedTuple):
    """An object within another."""

    classname: str
    at: int
    member: str = ""
    is_base: bool = False
    gathered: Record | None = None
    """Its own bytes, if it was not stored in one piece. Then `at` is where the pieces begin."""
    end: int = 0
    """Where those pieces end."""


def held(record: Record, at: int, classname: str, descriptions: Descriptions) -> list[Held]:
    """The bases and objects of an object. Past what can be followed, only its pointers' objects."""
    end, found = header(record.data, at)[1], []
    with suppress(*MALFORMED):
        members, at = descriptions.members(record.data, at, classname)
        counters: dict[str, int] = {}
        for member in members:
            inside, after = _step(record, at, member, counters)
            if member.form == "STL":
                inside = _in_container(record, at, after, member.typename, descriptions)
            elif member.form == "Loop" and descriptions.embeds(item := member.typename[:-1]):
                inside = _in_turn(record.data, at + 6, after, item)
            require(after <= end)
            if member.form in ("STL", "Loop"):
                inside = [one._replace(member=member.name) for one in inside]
            found += inside
            at = after
    return found + list(pointed(record, at, end))


def pointed(record: Record, at: int, end: int, *, nested: bool = False) -> Iterator[Held]:
    """The objects behind the pointers in some bytes of an unknown layout.

    A pointer's length must fit, its class must be spelled out where its tag says, and its object
    must fill it.
    """
    while match := _POINTER.search(record.data, at, end):
        at = match.start() + 1
        try:
            classname, start, after = pointer(record, match.start())
            require(after <= end and skip(record.data, start) == after and classname.isprintable())
        except MALFORMED:
            continue
        yield Held(classname, start)
        at = start if nested else after


def _step(
    record: Record, at: int, member: Member, counters: dict[str, int]
) -> tuple[list[Held], int]:
    """The objects in one member, and the position after it."""
    data = record.data
    if member.form in ("BasicType", "BasicPointer"):
        return [], _after_numbers(data, at, member, counters)
    if member.form in ("STL", "STLstring", "Loop") or (member.form != "Base" and member.code > 99):
        end = skip(data, at)
        return [] if member.form == "STL" else list(pointed(record, at + 6, end)), end
    is_base, found = member.form == "Base", []
    classname = member.name if is_base else member.typename.removeprefix("const ").rstrip("*")
    is_pointer = member.form.endswith("Pointer") and member.code not in _NEVER_NULL
    if member.copies > 1 and not is_pointer and member.code in (85, 86, 87):
        return [], skip(data, at)  # A fixed array of strings has a length of its own.
    for _ in range(member.copies):
        if is_pointer:
            kind, start, at = pointer(record, at)
            found += [Held(kind, start, member.name)] if kind else []
        elif classname == "TObject":
            at = tobject(data, at)[2]
        elif classname == "TString":
            at = string(data, at)[1]
        elif classname in ARRAYS:
            at = array(data, at, np.dtype(ARRAYS[classname]))[1]
        elif classname == "TDatime":
            at += 4
        else:
            found.append(Held(classname, at, "" if is_base else member.name, is_base))
            at = skip(data, at)
    return found, at


def _after_numbers(data: bytes, at: int, member: Member, counters: dict[str, int]) -> int:
    code = member.code % 20
    if code == _C_STRING:
        return at + 4 + int(uint32(data, at)[0])
    require(code in _SIZES and (not member.counter or member.counter in counters))
    size = _SIZES[code]
    if code in (_DOUBLE32, _FLOAT16) and (packing := _RANGE.search(member.comment)):
        # With a range it is an integer, and with only a number of bits a short float.
        size = 4 if packing[1].strip() != packing[2].strip() else 3 if packing[3] else size
    if not member.counter:
        if size == 4:
            counters[member.name] = uint32(data, at)[0]
        return at + size * member.copies
    for _ in range(member.copies):
        at += 1 + bool(data[at]) * size * counters[member.counter]
    return at


def _in_container(
    record: Record, start: int, end: int, typename: str, descriptions: Descriptions
) -> list[Held]:
    """The objects of a C++ container. Histograms that can't be reached come as one `UNREADABLE`."""
    data, sequence = record.data, _SEQUENCE.fullmatch(typename)
    if sequence and sequence[1].islower() and sequence[1] not in descriptions:
        return []  # Numbers or strings.
    with suppress(*MALFORMED):
        at, is_apart = start + 6, header(data, start)[0] & _MEMBER_BY_MEMBER
        if is_apart:  # The version of its objects follows, or else 0 and their checksum.
            at += 2 if any(data[at : at + 2]) else 6
        count, at = uint32(data, at)[0], at + 4
        if not count and at == end:
            return []
        if sequence and is_apart:
            return apart(record, at, end, sequence[1], count, descriptions)
        if sequence:
            return _in_turn(data, at, end, sequence[1])
        if is_apart and (mapping := _MAP.fullmatch(typename)):  # All its keys come first.
            found = _in_turn(data, _after_keys(data, at, mapping[1], count), end, mapping[2])
            require(len(found) == count)
            return found
    if descriptions.embeds(typename):
        return [Held(UNREADABLE + typename, start)]
    return list(pointed(record, start + 6, end))


def in_bare_container(data: bytes, typename: str) -> list[Held]:
    """The objects of a C++ container that is a key's own object, and so has only a count."""
    with suppress(*MALFORMED):
        if sequence := _SEQUENCE.fullmatch(typename):
            return _in_turn(data, 4, len(data), sequence[1])
    return [Held(UNREADABLE + typename, 4)] if any(data) else []


def _after_keys(data: bytes, at: int, typename: str, count: int) -> int:
    if typename == "string":
        return skip(data, at)
    if typename != "TString":
        return at + count * _KEY_SIZES.get(typename.removeprefix("unsigned "), 4)
    for _ in range(count):
        at = string(data, at)[1]
    return at


def _in_turn(data: bytes, at: int, end: int, classname: str) -> list[Held]:
    """Objects that follow each other, each with its length."""
    found = []
    while at < end:
        found.append(Held(classname, at))
        at = skip(data, at)
    require(at == end)
    return found


def apart(
    record: Record, at: int, end: int, classname: str, count: int, descriptions: Descriptions
) -> list[Held]:
    """The histograms or their holders that were stored member by member, as in a ``TClonesArray``.

    Objects of other classes may be millions, so of them only the pointers are followed.
    """
    if not descriptions.embeds(classname):
        return list(pointed(record, at, end))
    objects, after = _gathered(record, at, classname, count, descriptions)
    require(after == end)
    whole = record.whole or record
    return [Held(classname, at, gathered=Record(one, 0, whole), end=end) for one in objects]


def _gathered(
    record: Record, at: int, classname: str, count: int, descriptions: Descriptions, depth: int = 0
) -> tuple[list[bytes], int]:
    """The bytes of each object as it would be stored alone, and the position after them all."""
    data = record.data
    require(depth < _MOST_BASES and count <= len(data) - at)
    pieces: list[list[bytes]] = [[] for _ in range(count)]
    if classname in ARRAYS:  # All their lengths come first.
        sizes, at = np.frombuffer(data, ">u4", count, at).tolist(), at + 4 * count
        for own, size in zip(pieces, sizes, strict=True):
            end = at + 1 + bool(data[at]) * size * np.dtype(ARRAYS[classname]).itemsize
            own += [size.to_bytes(4, "big"), data[at + 1 : end]]
            at = end
        return list(map(b"".join, pieces)), at
    description = descriptions.only(classname)
    counters: list[dict[str, int]] = [{} for _ in range(count)]
    for member in description.members:
        if member.form == "Base" and member.name not in ("TObject", "TNamed"):
            parts, at = _gathered(record, at, member.name, count, descriptions, depth + 1)
        else:
            require(not member.form.startswith("STL"))
            parts = []
            for known in counters:
                start, at = at, _step(record, at, member, known)[1]
                parts.append(data[start:at])
        for own, part in zip(pieces, parts, strict=True):
            own.append(part)
    version = (description.version & 0xFFFF).to_bytes(2, "big")
    bodies = (version + b"".join(own) for own in pieces)
    return [(0x40000000 | len(body)).to_bytes(4, "big") + body for body in bodies], at
