"""Finding systematic variations: beside a histogram in its file, or along one of its axes."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from histagree.adapters.categories import split
from histagree.binned import Binned, altered
from histagree.errors import InputError
from histagree.readers.address import split_address
from histagree.readers.files import File, OpenFiles
from histagree.readers.inputs import adapt
from histagree.readers.protocol import Reader
from histagree.readers.root.origins import address_of

VARIATION = re.compile(r"(?P<name>.+?)(?:_?(?P<word>Up|Down)|_(?P<lower>up|down))")
NOMINAL = ("nominal", "Nominal", "central", "nom")
Wanted = Callable[..., bool]
"""Says whether a variation is to be read, given its names."""


class Variation(NamedTuple):
    name: str
    nominal: Binned
    up: Binned | None
    down: Binned | None


def is_address(text: str) -> bool:
    return ":" in text and bool(split_address(text)[1])


def find(components: Sequence[Any], wanted: Wanted) -> list[Variation]:
    found: list[Variation] = []
    with OpenFiles() as files:
        for component in components:
            is_text = isinstance(component, str | os.PathLike)
            address = os.fspath(component) if is_text else address_of(component)
            if address is None:
                found += along_axis(adapt(component), wanted)
                continue
            path, name = split_address(address)
            found += beside(files.open(File.at(path)), name, wanted)
    return found


def beside(file: Reader, name: str, wanted: Wanted) -> Iterator[Variation]:
    """The ``<name>_<systematic>Up`` and ``Down`` of one histogram in an open file."""
    nominal = file.read(name)
    prefix = f"{nominal.name}_"
    rest = [
        key.removeprefix(prefix)
        for key in file.objects
        if key.startswith(prefix) and file.kind(key) == "histogram"
    ]
    # W_jets_jesUp belongs to W_jets, where there is one, and not to W.
    others = tuple(f"{key}_" for key in rest if not VARIATION.fullmatch(key))
    own = [key for key in rest if not key.startswith(others) and "/" not in key]
    process = prefix.rpartition("/")[2]
    for systematic, keys in _pairs(own).items():
        if wanted(systematic, *(process + key for key in keys if key)):
            up, down = (file.read(prefix + key) if key else None for key in keys)
            yield Variation(systematic, nominal, up, down)


def along_axis(histogram: Binned, wanted: Wanted) -> Iterator[Variation]:
    """The variations on a category axis that has a nominal label."""
    for dimension, axis in enumerate(histogram.axes):
        if label := next((label for label in NOMINAL if label in (axis.labels or ())), None):
            slices = {str(key): one for key, one in split(histogram, dimension).items()}
            break
    else:
        raise InputError(
            f"{histogram.name or 'A component'} is in no ROOT file, and has no axis with the label "
            "'nominal'. Give find addresses or such histograms, or use Systematic.shape."
        )
    nominal = slices.pop(label)
    pairs = _pairs(slices)
    others = {key.lower(): key for key in slices if not VARIATION.fullmatch(key)}
    for lower, key in others.items():
        if lower.endswith("up") and (down := others.get(f"{lower[:-2]}down")):
            pairs[key[:-2].rstrip("_-. ") or key] = [key, down]
        elif not (lower.endswith("down") and f"{lower[:-4]}up" in others):
            pairs[key] = [key, None]  # No direction, as for another generator: it is one-sided.
    for systematic, keys in pairs.items():
        if wanted(systematic, *filter(None, keys)):
            varied = [_completed(slices[key], nominal) if key else None for key in keys]
            yield Variation(systematic, nominal, *varied)


def _pairs(keys: Iterable[str]) -> dict[str, list[str | None]]:
    """The up and down keys of each systematic."""
    pairs: dict[str, list[str | None]] = {}
    for key in keys:
        if match := VARIATION.fullmatch(key):
            is_down = (match["word"] or match["lower"]).lower() == "down"
            pairs.setdefault(match["name"], [None, None])[is_down] = key
    return pairs


def _completed(varied: Binned, nominal: Binned) -> Binned:
    """A process that a variation was never filled for is not varied, rather than gone."""
    ordered = tuple(i for i, axis in enumerate(varied.axes) if axis.ordered)
    unfilled = ~varied.sumw.any(axis=ordered or None, keepdims=True)
    return altered(varied, sumw=np.where(unfilled, nominal.sumw, varied.sumw))
