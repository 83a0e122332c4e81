"""Which adapter takes which input. A new one is a module with a `from_object`, and a line here."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from typing import Any

from histagree.adapters import arrays, boost, plottable, uhi
from histagree.errors import InputError
from histagree.io.root import objects as root
from histagree.records.binned import Binned

ADAPTERS: tuple[Callable[[Any], Binned | None], ...] = (
    boost.from_object,
    arrays.from_object,
    root.from_object,
    plottable.from_object,
    uhi.from_object,
)
"""Each gives `None` for an object that is not its own."""


def members(histogram: Any) -> list[Any]:
    """The user's own objects in a list or a stack; of anything else, the object itself."""
    if isinstance(histogram, Binned | str) or boost.is_histogram(histogram):
        return [histogram]
    stack = getattr(sys.modules.get("hist"), "Stack", ())
    if isinstance(histogram, (list, tuple, stack)):
        inside = None if arrays.is_one_histogram(histogram) else list(histogram)
    else:
        inside = root.members(histogram)
    if inside is None:
        return [histogram]
    if not inside:
        raise InputError("The list or stack is empty. Give at least one histogram.")
    return [member for item in inside for member in members(item)]


def convert(histogram: Any) -> Binned:
    """Convert one object."""
    if isinstance(histogram, Binned):
        return histogram
    for from_object in ADAPTERS:
        if (binned := from_object(histogram)) is not None:
            return binned
    cure = (
        "Use compare_all for a collection, or a list for a sum."
        if isinstance(histogram, Mapping)
        else "Give a hist, boost-histogram, uproot or PyROOT histogram, 'file.root:name', "
        "a result of numpy.histogram, an array of counts, or a Binned."
    )
    raise InputError(f"An object of type {type(histogram).__name__} is not a histogram. {cure}")
