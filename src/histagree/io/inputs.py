"""One argument of a comparison: a histogram, its address, or several that stand for their sum.

`components` takes the argument apart into its `members`, reads each address, and has `convert`
find the adapter for each object. To support a new kind of object, write a function that gives a
`Binned` or `None`, and add it to `ADAPTERS`.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.io import functions, uhi
from histagree.io.events import dataset
from histagree.io.events.dataset import Column, Events
from histagree.io.files import OpenFiles, Part, locate
from histagree.io.hist import from_hist, is_hist
from histagree.io.root import objects as root
from histagree.io.root.classes import kind_of
from histagree.io.uhi import from_plottable
from histagree.records.binned import Binned
from histagree.records.sums import merge


def adapt(histogram: Any, files: OpenFiles | None = None) -> Binned:
    """Convert any input, summing it if it is a list, a dict or a stack."""
    parts = components(histogram, files)
    if any(part.function is not None for part in parts):
        raise InputError("A function or a number has no bins of its own. Give a histogram here.")
    return merge(parts)


def components(histogram: Any, files: OpenFiles | None = None) -> list[Binned]:
    """Convert any input to the histograms whose sum it stands for. A dict's keys name them."""
    binned = histogram if isinstance(histogram, Binned) else from_hist(histogram)
    if binned is not None:
        return [binned]
    if (
        type(histogram) is list
        and histogram
        and all(isinstance(item, Binned) for item in histogram)
    ):
        return histogram
    if files is None:
        with OpenFiles() as own_files:
            return components(histogram, own_files)
    parts = []
    for member in members(histogram):
        if isinstance(member, str | os.PathLike):
            file, name = locate(os.fspath(member), files)
            parts += files.open(file).read_parts(name)
        elif isinstance(member, Column):
            parts += files.read((member,))
        elif member is histogram and functions.is_number(member):
            parts.append(functions.constant(float(member)))
        elif is_named_sum(member):
            parts += _named_components(member, files)
        else:
            parts.append(functions.from_object(member) or convert(member))
    return parts


def has_columns(histogram: Any, files: OpenFiles) -> bool:
    """Whether an input is a column of events or its address, or a sum with one."""
    if isinstance(histogram, str | os.PathLike):
        with suppress(InputError):  # Reading it will say what is wrong, and on which side.
            return dataset.leads_to_events(*locate(os.fspath(histogram), files), files)
    elif isinstance(histogram, dict):
        return any(has_columns(member, files) for member in histogram.values())
    elif isinstance(histogram, list | tuple) and not _leads_to_numbers(histogram):
        return any(has_columns(member, files) for member in histogram)
    return isinstance(histogram, Column | Events)


def parts_of(histogram: Any, files: OpenFiles) -> list[Part]:
    """Like `components`, but a column of events stays as it is, to be filled with the others."""
    if not has_columns(histogram, files):
        return list(components(histogram, files))
    if isinstance(histogram, dict):
        return [
            part.replace(name=str(name))  # type: ignore[union-attr]
            for name, member in histogram.items()
            for part in parts_of(member, files)
        ]
    if isinstance(histogram, list | tuple):
        return [part for member in histogram for part in parts_of(member, files)]
    return [dataset.one_column(histogram, files)]


def is_named_sum(obj: Any) -> bool:
    """Whether an object is a plain dict. uproot's directories and trees are mappings too."""
    if not isinstance(obj, Mapping) or hasattr(obj, "file"):
        return False
    return not is_histogram(obj)


def _named_components(histograms: Mapping[Any, Any], files: OpenFiles) -> list[Binned]:
    if not histograms:
        raise InputError("The dict is empty. Give at least one histogram.")
    parts = []
    for name, histogram in histograms.items():
        if is_named_sum(histogram):
            raise InputError(
                f"A dict stands for the sum of its histograms, but {name!r} is another dict. "
                "Pick one histogram from each, or use compare_all for collections."
            )
        total = merge(components(histogram, files))
        parts.append(total.replace(name=str(name), title=str(name)))
    return parts


def members(histogram: Any) -> list[Any]:
    """The user's own objects in a list or a stack; of anything else, the object itself."""
    if isinstance(histogram, Binned | str) or is_hist(histogram):
        return [histogram]
    stack = getattr(sys.modules.get("hist"), "Stack", ())
    if isinstance(histogram, (list, tuple, stack)):
        inside = None if _spells_one_histogram(histogram) else list(histogram)
    else:
        inside = root.stack_members(histogram)
    if inside is None:
        return [histogram]
    if not inside:
        raise InputError("The list or stack is empty. Give at least one histogram.")
    return [member for item in inside for member in members(item)]


def convert(histogram: Any) -> Binned:
    """Convert one object."""
    if isinstance(histogram, Binned):
        return histogram
    for adapter in ADAPTERS:
        binned = adapter(histogram)
        if binned is not None:
            return binned
    cure = (
        "Use compare_all for a collection, or a list for a sum."
        if isinstance(histogram, Mapping)
        else "Give a hist, boost-histogram, uproot or PyROOT histogram, 'file.root:name', "
        "a result of numpy.histogram, an array of counts, or a Binned."
    )
    raise InputError(f"An object of type {type(histogram).__name__} is not a histogram. {cure}")


def from_array(obj: Any) -> Binned | None:
    """Convert an array of counts, or what `numpy.histogram` or its kin return."""
    if isinstance(obj, list | tuple):
        edges = _edges_after_contents(obj)
        return Binned(obj) if edges is None else Binned(obj[0], edges=edges)
    if hasattr(obj, "__array__") and not hasattr(obj, "variances"):
        return Binned(obj)
    return None


def _spells_one_histogram(items: Any) -> bool:
    """Whether a sequence spells out one histogram, and is not several to be summed."""
    return isinstance(items, list | tuple) and (
        _edges_after_contents(items) is not None or _leads_to_numbers(items)
    )


def _leads_to_numbers(item: Any) -> bool:
    """Whether plain lists lead down to numbers. A list of arrays is a sum."""
    while isinstance(item, list | tuple) and item and _edges_after_contents(item) is None:
        item = item[0]
    return isinstance(item, Number)


def _edges_after_contents(items: list[Any] | tuple[Any, ...]) -> list[Any] | None:
    """The edges of each axis, if `items` is contents followed by edges that fit them."""
    if len(items) < 2 or not isinstance(items[0], np.ndarray | list):
        return None
    contents, *rest = items
    # `histogram` and `histogram2d` give the edges one by one, and `histogramdd` in one list.
    candidates = [rest, rest[0]] if len(rest) == 1 else [rest]
    with suppress(TypeError, ValueError):
        shapes = [(size + 1,) for size in np.shape(contents)]
        for edges in candidates:
            if len(edges) == len(shapes) and list(map(np.shape, edges)) == shapes:
                return list(edges)
    return None


ADAPTERS: tuple[Callable[[Any], Binned | None], ...] = (
    from_hist,
    from_array,
    root.from_object,
    from_plottable,
    uhi.from_object,
)
"""Each gives `None` for an object that is not its own."""


def is_histogram(obj: Any) -> bool:
    """Whether an object is meant as a histogram or a sum of them, even one that can't be tested."""
    if isinstance(obj, Binned | getattr(sys.modules.get("hist"), "Stack", Binned)):
        return True
    if isinstance(obj, Column):
        return True
    if isinstance(obj, dict):
        return uhi.is_histogram(obj)
    if isinstance(obj, list | tuple):
        return _spells_one_histogram(obj) or any(map(is_histogram, obj))
    if hasattr(obj, "variances") or hasattr(obj, "_to_uhi_") or root.stack_members(obj) is not None:
        return True
    if isinstance(obj, np.ndarray):
        return obj.ndim > 0 and obj.dtype.kind in "iuf"
    classname = root.class_of(obj)
    if classname:
        return kind_of(classname) != "other"
    return hasattr(obj, "__array__") and np.ndim(obj) == 1 and is_histogram(np.asarray(obj))


def class_of(obj: Any) -> str:
    """What to call an object that is no histogram."""
    if hasattr(obj, "ClassName"):
        return str(obj.ClassName())
    return str(getattr(obj, "classname", type(obj).__name__))
