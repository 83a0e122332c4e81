"""The descriptions of classes that a file carries, which ROOT calls streamers."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from histagree.io.root.classes import histogram_class, is_closed, kind_of
from histagree.io.root.wire import (
    MALFORMED,
    Record,
    array_items,
    header,
    list_items,
    named,
    pointer,
    require,
    skip,
    string,
)
from histagree.io.unreadable import Unreadable

_numbers = struct.Struct(">i4xi24x")  # fType, fSize, fArrayLength, fArrayDim, fMaxIndex
_BY_VALUE = re.compile(r"(?<![\w:])(?<!_ptr<)[A-Za-z_][\w:]*+(?! ?\*)<?")


class Member(NamedTuple):
    """A base or a data member, in the order in which they are stored."""

    form: str
    """How it is stored: ``"Base"``, ``"BasicType"``, ``"Object"``, ``"STL"`` and so on."""
    name: str
    comment: str
    code: int
    """ROOT's number for its type."""
    typename: str
    copies: int
    """The length of a fixed array, and otherwise 1."""
    counter: str
    """The member that holds the length of an array of numbers."""


class Description(NamedTuple):
    version: int
    checksum: int
    members: list[Member]


class Descriptions:
    """Those of one file, read when they are first needed. A file that was never closed has none."""

    def __init__(self, load: Callable[[], Record]) -> None:
        self._load = load
        self._lineages: dict[str, frozenset[str]] = {}
        self._embedding: dict[str, bool] = {}

    @cached_property
    def _classes(self) -> dict[str, list[Description]]:
        classes: dict[str, list[Description]] = {}
        with suppress(Unreadable, *MALFORMED):
            record = self._load()
            for classname, at in list_items(record, 0)[1]:
                if classname == "TStreamerInfo":
                    with suppress(*MALFORMED):
                        name, description = _description(record, at)
                        classes.setdefault(name, []).append(description)
        return classes

    def __contains__(self, classname: str) -> bool:
        return classname in self._classes

    def lineage(self, classname: str) -> frozenset[str]:
        """A class and all that it derives from."""
        if classname not in self._lineages:
            found, waiting = {classname}, [classname]
            while waiting:
                versions = self._classes.get(waiting.pop(), ())
                bases = {m.name for one in versions for m in one.members if m.form == "Base"}
                waiting += bases - found
                found |= bases
            self._lineages[classname] = frozenset(found)
        return self._lineages[classname]

    def histogram_class(self, classname: str) -> str:
        """The class of histogram that a class derives from, or else the class itself."""
        return histogram_class(classname, lambda base: base in self.lineage(classname))

    def embeds(self, typename: str) -> bool:
        """Whether a C++ type has a histogram in its own bytes, and not only behind pointers."""
        if typename not in self._embedding:
            found = set(_BY_VALUE.findall(typename))
            waiting = list(found)
            while waiting:
                name = waiting.pop()
                versions = () if is_closed(name) else self._classes.get(name, ())
                members = (member for one in versions for member in one.members)
                types = (m.name if m.form == "Base" else m.typename for m in members)
                inner = set(_BY_VALUE.findall(" ".join(types)))
                waiting += inner - found
                found |= inner
            self._embedding[typename] = any(kind_of(name) != "other" for name in found)
        return self._embedding[typename]

    def only(self, classname: str) -> Description:
        """The description of a class whose objects don't give their version."""
        versions = self._classes.get(classname, [])
        require(len(versions) == 1)
        return versions[0]

    def members(self, data: bytes, at: int, classname: str) -> tuple[list[Member], int]:
        """The members of the object at a position, and the position of the first."""
        version, versions = header(data, at)[0], self._classes.get(classname, [])
        for one in versions:  # A class without a version of its own is known by its checksum.
            if not version and data[at + 6 : at + 10] == one.checksum.to_bytes(4, "big"):
                return one.members, at + 10
        for one in versions:
            if one.version == version:
                return one.members, at + 6
        raise ValueError(f"the file doesn't describe the class {classname}")


def _description(record: Record, at: int) -> tuple[str, Description]:
    name, _, at = named(record.data, at + 6)
    checksum, version = struct.unpack_from(">Ii", record.data, at)
    items = array_items(record, pointer(record, at + 8)[1])[1]
    members = [_member(record.data, start, kind) for kind, start in items]
    return name, Description(version, checksum, members)


def _member(data: bytes, start: int, classname: str) -> Member:
    form = classname.removeprefix("TStreamer")
    element = start + 6 * (1 + (form == "STLstring"))
    name, comment, at = named(data, element + 6)
    code, length = _numbers.unpack_from(data, at)
    typename = string(data, at + _numbers.size)[0]
    counter = string(data, skip(data, element) + 4)[0] if form == "BasicPointer" else ""
    return Member(form, name, comment, code, typename, max(length, 1), counter)
