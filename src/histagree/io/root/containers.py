"""Finding the histograms inside lists, stacks and canvases.

This steps over the other objects by their lengths. uproot has to understand each of them, so it
can't read a canvas, or a list with one object of an unknown class.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from histagree.io.root.wire import (
    MALFORMED,
    Record,
    array_items,
    header,
    list_items,
    pointer,
    skip,
    string,
    tobject,
)

Contents = tuple[str, list[tuple[str, int]]]
"""A container's name, and the class and position of each object in it."""


def contents(record: Record, at: int, classname: str) -> Contents:
    """Open one container, or raise one of `MALFORMED`."""
    return CONTAINERS[classname](record, at)


def name_at(record: Record, at: int, classname: str = "") -> str:
    """The name of an object whose first base is, or derives from, a ``TNamed``; otherwise ""."""
    data = record.data
    with suppress(*MALFORMED):
        while data[at + 6] & 0x40:  # The headers of its bases, down to TNamed.
            at += 6
        name, after = string(data, tobject(data, at + 6)[2])
        end = header(data, at)[1]
        if classname.startswith(("TObjString", "TParameter<")) or string(data, after)[1] == end:
            return name
    return ""


def _map(record: Record, at: int) -> Contents:
    """Its keys are left out if they are mere strings."""
    name, items = array_items(record, at, per_item=2, padding=0)
    return name, [item for i, item in enumerate(items) if i % 2 or item[0] != "TObjString"]


def _named_list(record: Record, at: int) -> Contents:
    """A ``TNamed`` whose first member points to a collection."""
    classname, start, _ = pointer(record, skip(record.data, at + 6))
    if classname and CONTAINERS.get(classname) not in (list_items, array_items):
        raise ValueError(f"it keeps its objects in a {classname}")
    return name_at(record, at), contents(record, start, classname)[1] if classname else []


def _pad(record: Record, at: int) -> Contents:
    end = header(record.data, at)[1]
    # The numbers before the list of what is drawn differ between versions, so look for the list.
    # The proof is that a pointer, the name, the title and two integers then end the pad.
    first = skip(record.data, at + 6)
    for position in range(first, min(first + 512, end)):
        with suppress(*MALFORMED):
            name, after = string(record.data, pointer(record, skip(record.data, position))[2])
            if string(record.data, after)[1] + 8 == end:
                items = list_items(record, position)[1]
                return name, [item for item in items if not _is_colours(record, *item)]
    raise ValueError("its list of drawn objects was not found")


def _is_colours(record: Record, classname: str, at: int) -> bool:
    """ROOT saves its table of colours among what a canvas draws."""
    name = (
        string(record.data, tobject(record.data, at + 6)[2])[0] if classname == "TObjArray" else ""
    )
    return name in ("ListOfColors", "CurrentColorPalette")


def _canvas(record: Record, at: int) -> Contents:
    return _pad(record, at + 6)


CONTAINERS: dict[str, Callable[[Record, int], Contents]] = {
    "TList": list_items,
    "THashList": list_items,
    "TSortedList": list_items,
    "TObjArray": array_items,
    "TMap": _map,
    "THStack": _named_list,
    "TMultiGraph": _named_list,
    "TFolder": _named_list,
    "TPad": _pad,
    "TCanvas": _canvas,
}
