"""How names spell systematic variations: which two are a pair, and what they vary."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from histagree.errors import HistagreeWarning, InputError
from histagree.io.addresses import split_address
from histagree.io.files import OpenFiles, locate
from histagree.io.inputs import adapt
from histagree.io.protocol import Reader
from histagree.io.root.memory import address_of
from histagree.messages import printable
from histagree.records.binned import Binned
from histagree.records.sums import split

NOMINAL = ("nominal", "Nominal", "NOMINAL", "central", "Central", "nom", "Nom", "NOSYS")
VARIATION = re.compile(
    r"(?P<before>.*)"
    r"(?P<word>(?:Up|Down)(?![a-z])|(?<![A-Za-z])(?:(?:up|down)(?![a-z])|(?:UP|DOWN)(?![A-Za-z])))"
    r"(?P<after>.*)",
    re.DOTALL,
)
"""A name with a direction as a word of its own: ``jesUp_2018`` or ``up_hf``, but not ``pileup``."""

UP_OR_DOWN = re.compile(r"(?P<up>up)|down|dn|d[ow](?![a-z])", re.IGNORECASE)
ANY_DIRECTION = re.compile(rf"(?P<also>plus|high)|minus|low|{UP_OR_DOWN.pattern}", re.IGNORECASE)
"""For names that are known to be variations. Elsewhere, these could be charges or regions."""

_SEPARATORS = "_-. /"
_TOKENS = re.compile(r"([_\-. /]+)")
_MOST_TOKENS = 40


class Sides(NamedTuple):
    """The name of a systematic, and those of its variations."""

    name: str
    up: str | None
    down: str | None


@lru_cache(maxsize=64)  # The histograms of one analysis have the same labels.
def paired(
    labels: tuple[str, ...], words: re.Pattern[str]
) -> tuple[Sequence[Sides], Sequence[str]]:
    """The systematics among some labels, in their order, and the labels that have no direction.

    Two labels are a pair if they differ only in `words`. One without a partner is one-sided.
    """
    order = {label: place for place, label in enumerate(labels)}
    left, found, plain = dict(order), [], []
    spellings: tuple[Callable[[str], str], ...] = (str, str.casefold)
    for spelt in spellings:
        slots: dict[tuple[str, ...], list[str | None]] = {}
        for label in left:
            for rest, is_down in _readings(label, words):
                slots.setdefault(tuple(map(spelt, rest)), [None, None])[is_down] = label
        for label in list(left):
            for rest, is_down in _readings(label, words):
                partner = slots[tuple(map(spelt, rest))][not is_down]
                if label in left and partner in left and partner != label:
                    up, down = (partner, label) if is_down else (label, partner)
                    found.append(Sides(_joined(rest), up, down))
                    del left[up], left[down]
    for label in left:
        if (match := VARIATION.fullmatch(label)) and match["before"]:
            sides = (label, None) if match["word"].lower() == "up" else (None, label)
            found.append(Sides(_joined(match.group("before", "after")), *sides))
        else:
            plain.append(label)
    return sorted(found, key=lambda one: min(order[key] for key in one[1:] if key)), plain


def _readings(label: str, words: re.Pattern[str]) -> Iterator[tuple[tuple[str, ...], bool]]:
    """What is left of a label without a direction, and whether that was down, likeliest first."""
    matches = list(words.finditer(label))[-_MOST_TOKENS:]
    down = [match.lastgroup is None for match in matches]
    if len(matches) > 1 and len(set(down)) == 1:  # Such as muR_up_muF_up.
        yield tuple(part.strip(_SEPARATORS) for part in words.sub("\0", label).split("\0")), down[0]
    for match, is_down in zip(matches[::-1], down[::-1], strict=True):
        rest = label[: match.start()], label[match.end() :]
        yield tuple(part.strip(_SEPARATORS) for part in rest), is_down


def _joined(parts: Iterable[str]) -> str:
    # ATLAS writes one standard deviation as __1up.
    return "_".join(filter(None, (part.strip(_SEPARATORS).removesuffix("__1") for part in parts)))


def by_nominal(names: Collection[str]) -> dict[str, dict[str, str]]:
    """For each name, the others that vary it, by their labels. `names` is quick to search.

    A variation is named as its nominal histogram is, with a label added or in place of the word
    ``nominal``. The shortest label wins: ``W_jets_jesUp`` varies ``W_jets``, if there is one,
    and not ``W``.
    """
    words = [word for word in NOMINAL if any(word in name for name in names)]
    found: dict[str, dict[str, str]] = {}
    for name in filter(UP_OR_DOWN.search, names):
        for head, left, label, right, tail in _labels_in(name):
            joints = [joint for joint in (left, right) if "/" in joint] or [left, right]
            tried = [head + joint + tail for joint in joints] if left and right else [head + tail]
            tried += [head + left + word + right + tail for word in words]
            if nominals := [one for one in tried if one in names]:
                for nominal in nominals:
                    found.setdefault(nominal, {})[label] = name
                break
    return found


def _labels_in(name: str) -> Iterator[tuple[str, str, str, str, str]]:
    """Cut a name around each run of words that holds a direction, from the shortest run on.

    The five parts are what comes before, a separator, the run, a separator, and the rest.
    """
    parts = ["", "", *_TOKENS.split(name, _MOST_TOKENS), "", ""]
    places = range(len(parts) - 3, 1, -2)
    directed = [i for i in places if UP_OR_DOWN.search(parts[i])]
    # A word such as "group" counts only if the name has no better one.
    directed = [i for i in directed if VARIATION.fullmatch(parts[i])] or directed
    for length in range(0, len(parts) - 4, 2):
        for at in directed:
            for start in range(max(at - length, 2), min(at + 1, len(parts) - 2 - length), 2):
                end = start + length + 1
                if "/" not in (label := "".join(parts[start:end])):
                    head, tail = "".join(parts[: start - 1]), "".join(parts[end + 1 :])
                    yield head, parts[start - 1], label, parts[end], tail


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
    return varied.replace(sumw=np.where(unfilled, nominal.sumw, varied.sumw))
