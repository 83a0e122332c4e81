"""One argument of a comparison: a histogram, its address, or several that stand for their sum."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from histagree.adapters import boost, convert, functions, members, recognition
from histagree.adapters.merge import merge
from histagree.errors import InputError
from histagree.readers.files import OpenFiles
from histagree.readers.locating import locate
from histagree.records.binned import Binned, altered


def adapt(histogram: Any, files: OpenFiles | None = None) -> Binned:
    """Convert any input, summing it if it is a list, a dict or a stack."""
    parts = components(histogram, files)
    if any(part.function is not None for part in parts):
        raise InputError("A function or a number has no bins of its own. Give a histogram here.")
    return merge(parts)


def components(histogram: Any, files: OpenFiles | None = None) -> list[Binned]:
    """Convert any input to the histograms whose sum it stands for. A dict's keys name them."""
    if isinstance(histogram, Binned) or boost.is_histogram(histogram):
        return [convert(histogram)]
    if type(histogram) is list and histogram and all(type(one) is Binned for one in histogram):
        return histogram
    if files is None:
        with OpenFiles() as own:
            return components(histogram, own)
    parts = []
    for member in members(histogram):
        if isinstance(member, str | os.PathLike):
            file, name = locate(os.fspath(member), files)
            parts += files.open(file).read_parts(name)
        elif member is histogram and functions.is_number(member):
            parts.append(functions.constant(float(member)))
        elif is_named_sum(member):
            parts += _named(member, files)
        else:
            parts.append(functions.from_object(member) or convert(member))
    return parts


def is_named_sum(obj: Any) -> bool:
    """Whether an object is a plain dict. uproot's directories and trees are mappings too."""
    if not isinstance(obj, Mapping) or hasattr(obj, "file"):
        return False
    return not recognition.is_histogram(obj)


def _named(histograms: Mapping[Any, Any], files: OpenFiles) -> list[Binned]:
    if not histograms:
        raise InputError("The dict is empty. Give at least one histogram.")
    parts = []
    for name, histogram in histograms.items():
        if is_named_sum(histogram):
            raise InputError(
                f"A dict stands for the sum of its histograms, but {name!r} is another dict. "
                "Pick one histogram from each, or use compare_all for collections."
            )
        parts.append(altered(merge(components(histogram, files)), name=str(name), title=str(name)))
    return parts
