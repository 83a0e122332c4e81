"""Finding systematic variations: beside a histogram in its file, or along one of its axes."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from histagree.adapters.categories import split
from histagree.errors import HistagreeWarning, InputError
from histagree.io.root.origins import address_of
from histagree.messages import printable
from histagree.readers.address import split_address
from histagree.readers.directions import (
    ANY_DIRECTION,
    NOMINAL,
    UP_OR_DOWN,
    VARIATION,
    Sides,
    by_nominal,
    paired,
)
from histagree.readers.files import OpenFiles
from histagree.readers.inputs import adapt
from histagree.readers.locating import locate
from histagree.readers.protocol import Reader
from histagree.records.binned import Binned, altered

__all__ = [
    "NOMINAL",
    "VARIATION",
    "Variation",
    "Wanted",
    "along_axis",
    "beside",
    "find",
    "is_address",
]

Wanted = Callable[..., bool]
"""Says whether a variation is to be read, given its names."""

NONE_FOUND = (
    "No variations were found. Name them as top_jesUp and top_jesDown beside top, "
    "or give them with Systematic.shape."
)

_indexes: WeakKeyDictionary[Reader, dict[str, dict[str, str]]] = WeakKeyDictionary()
"""What `by_nominal` found in each open file, so that it is searched once for all histograms."""


class Variation(NamedTuple):
    name: str
    nominal: Binned
    up: Binned | None
    down: Binned | None


def is_address(text: str) -> bool:
    return ":" in text and bool(split_address(text)[1])


def find(components: Sequence[Any], wanted: Wanted) -> list[Variation]:
    found: list[Variation] = []
    offered: list[str] = []

    def noting(*names: str) -> bool:
        offered.append(names[0])
        return wanted(*names)

    with OpenFiles() as files:
        for component in components:
            is_text = isinstance(component, str | os.PathLike)
            address = os.fspath(component) if is_text else address_of(component)
            if address is None:
                found += along_axis(adapt(component), noting)
                continue
            place, name = locate(address, files)
            file = files.open(place)
            for part in file.stacks.get(name.strip("/")) or [name]:
                found += list(beside(file, part, noting)) or _on_own_axis(file.read(part), noting)
    if not offered:
        warnings.warn(NONE_FOUND, HistagreeWarning, stacklevel=3)
    return found


def _on_own_axis(histogram: Binned, wanted: Wanted) -> Iterable[Variation]:
    labels = [str(label) for axis in histogram.axes for label in axis.labels or ()]
    has_one = _nominal_label(histogram) and any(map(VARIATION.fullmatch, labels))
    return along_axis(histogram, wanted) if has_one else ()


def beside(file: Reader, name: str, wanted: Wanted) -> Iterator[Variation]:
    """The variations of one histogram in an open file, such as ``<name>_<systematic>Up``."""
    nominal = file.read(name)
    if file not in _indexes:
        _indexes[file] = by_nominal({key: 0 for key in file.objects if file.kind(key) != "other"})
    keys = _indexes[file].get(nominal.name, {})
    found = [
        Sides(systematic, *(keys[label] if label else None for label in labels))
        for systematic, *labels in paired(tuple(keys), UP_OR_DOWN)[0]
        if systematic
    ]
    for systematic, *sides in _chosen(found, wanted):
        yield Variation(str(systematic), nominal, *(file.read(k) if k else None for k in sides))


def along_axis(histogram: Binned, wanted: Wanted) -> Iterator[Variation]:
    """The variations on a category axis that has a nominal label."""
    if (place := _nominal_label(histogram)) is None:
        raise InputError(
            f"{histogram.name or 'A component'} is in no file, and has no axis with the label "
            "'nominal'. Give find addresses or such histograms, or use Systematic.shape."
        )
    dimension, label = place
    slices = {str(key): one for key, one in split(histogram, dimension).items()}
    nominal = slices.pop(label)
    pairs, plain = paired(tuple(slices), ANY_DIRECTION)
    unnamed = histogram.axes[dimension].name or "variation"  # The labels are just up and down.
    found = [one._replace(name=one.name or unnamed) for one in pairs]
    found += [Sides(key, key, None) for key in plain if key]  # Such as another generator.
    for systematic, *keys in _chosen(found, wanted):
        varied = [_completed(slices[key], nominal) if key else None for key in keys]
        yield Variation(str(systematic), nominal, *varied)


def _nominal_label(histogram: Binned) -> tuple[int, str] | None:
    """An axis and its nominal label. One of regions may have a "central" too, so it comes last."""
    found = [
        (not any(VARIATION.fullmatch(str(one)) for one in axis.labels), rank, dimension)
        for dimension, axis in enumerate(histogram.axes)
        if axis.labels
        for rank, label in enumerate(NOMINAL)
        if label in axis.labels
    ]
    return (min(found)[2], NOMINAL[min(found)[1]]) if found else None


def _chosen(found: Iterable[Sides], wanted: Wanted) -> Iterable[Sides]:
    chosen: dict[str, Sides] = {}
    for one in found:
        keys = [key for key in one[1:] if key]
        if not wanted(one.name, *keys, *(key.rpartition("/")[2] for key in keys)):
            continue
        if (other := chosen.setdefault(one.name, one)) is not one:
            left, chosen[one.name] = sorted((other, one), key=_precedence)
            kept = chosen[one.name]
            message = (
                f"{kept.up or kept.down!r} and {left.up or left.down!r} both vary a systematic "
                f"called {one.name!r}, so only the first is used. Exclude one, or rename it."
            )
            warnings.warn(printable(message), HistagreeWarning, stacklevel=2)
    return chosen.values()


def _precedence(one: Sides) -> tuple[bool, bool]:
    """A pair counts before a single variation, and then a name that ends in its direction."""
    return bool(one.up and one.down), str(one.up or one.down).endswith(("Up", "Down", "up", "down"))


def _completed(varied: Binned, nominal: Binned) -> Binned:
    """A process that a variation was never filled for is not varied, rather than gone."""
    ordered = tuple(i for i, axis in enumerate(varied.axes) if axis.ordered)
    unfilled = ~varied.sumw.any(axis=ordered or None, keepdims=True)
    return altered(varied, sumw=np.where(unfilled, nominal.sumw, varied.sumw))
