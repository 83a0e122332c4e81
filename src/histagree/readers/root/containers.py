"""Finding the histograms inside lists, stacks and canvases.

This steps over the other objects by their lengths. uproot has to understand each of them, so it
can't read a canvas, or a list with one object of an unknown class.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from histagree.adapters.root.classes import kind_of
from histagree.readers.root.wire import (
    MALFORMED,
    Record,
    header,
    list_items,
    pointer,
    skip,
    string,
    tobject,
    uint32,
)

Contents = tuple[str, list[tuple[str, int]]]
"""A container's name, and the class and position of each object in it."""


def contents(record: Record, at: int, classname: str) -> Contents:
    """Open one container, or raise one of `MALFORMED`."""
    return CONTAINERS[classname](record, at)


def name_at(record: Record, at: int, classname: str) -> str:
    """The name of an object in a container, or that of its class if it has none."""
    with suppress(*MALFORMED):
        if classname in CONTAINERS:
            return contents(record, at, classname)[0] or classname
        while record.data[at] & 0x40:  # The headers of its bases, down to TNamed.
            at += 6
        return string(record.data, tobject(record.data, at)[2])[0] or classname
    return classname


def is_wanted(classname: str) -> bool:
    """Whether an object in a container is a histogram, or may hold some."""
    return classname in CONTAINERS or kind_of(classname) != "other"


def _array(record: Record, at: int, per_item: int = 1, padding: int = 4) -> Contents:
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


def _map(record: Record, at: int) -> Contents:
    return _array(record, at, per_item=2, padding=0)


def _named_list(record: Record, at: int) -> Contents:
    """A ``TNamed`` whose first member points to a collection."""
    classname, start, _ = pointer(record, skip(record.data, at + 6))
    if classname and CONTAINERS.get(classname) not in (list_items, _array):
        raise ValueError(f"it keeps its objects in a {classname}")
    return name_at(record, at, ""), contents(record, start, classname)[1] if classname else []


def _pad(record: Record, at: int) -> Contents:
    end = header(record.data, at)[1]
    # The numbers before the list of what is drawn differ between versions, so look for the list.
    # The proof is that a pointer, the name, the title and two integers then end the pad.
    first = skip(record.data, at + 6)
    for position in range(first, min(first + 512, end)):
        with suppress(*MALFORMED):
            name, after = string(record.data, pointer(record, skip(record.data, position))[2])
            if string(record.data, after)[1] + 8 == end:
                return name, list_items(record, position)[1]
    raise ValueError("its list of drawn objects was not found")


def _canvas(record: Record, at: int) -> Contents:
    return _pad(record, at + 6)


CONTAINERS: dict[str, Callable[[Record, int], Contents]] = {
    "TList": list_items,
    "THashList": list_items,
    "TSortedList": list_items,
    "TObjArray": _array,
    "TMap": _map,
    "THStack": _named_list,
    "TFolder": _named_list,
    "TPad": _pad,
    "TCanvas": _canvas,
}
