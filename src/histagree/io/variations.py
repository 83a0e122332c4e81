"""Finding systematic variations: beside a histogram in its file, or along one of its axes.

`find`, `beside` and `along_axis` read them. The rest tells from names alone which two are the up
and the down of one systematic (`paired`), and which histogram they vary (`by_nominal`).
"""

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
from histagree.records.axis import Axis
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

Wanted = Callable[..., bool]
"""Says whether a variation is to be read, given its names."""

NONE_FOUND = (
    "No variations were found. Name them as top_jesUp and top_jesDown beside top, "
    "or give them with Systematic.shape."
)

_indexes: WeakKeyDictionary[Reader, dict[str, dict[str, str]]] = WeakKeyDictionary()
"""What `by_nominal` found in each open file, so that it is searched once for all histograms."""


class Variation(NamedTuple):
    """One systematic's effect on one histogram. A side that wasn't given is `None`."""

    name: str
    nominal: Binned
    up: Binned | None
    down: Binned | None


class Sides(NamedTuple):
    """The name of a systematic, and those of its variations."""

    name: str
    up: str | None
    down: str | None

    @property
    def given(self) -> list[str]:
        """The names of the variations that there are."""
        return [key for key in (self.up, self.down) if key]


def is_address(text: str) -> bool:
    """Whether a text names something within a file."""
    return ":" in text and bool(split_address(text)[1])


def find(components: Sequence[Any], wanted: Wanted) -> list[Variation]:
    """The wanted variations of each component, which is an address or a histogram."""
    variations: list[Variation] = []
    offered: list[str] = []

    def noting(*names: str) -> bool:
        offered.append(names[0])
        return wanted(*names)

    with OpenFiles() as files:
        for component in components:
            is_text = isinstance(component, str | os.PathLike)
            address = os.fspath(component) if is_text else address_of(component)
            if address is None:
                variations += along_axis(adapt(component), noting)
                continue
            place, name = locate(address, files)
            file = files.open(place)
            for part in file.stacks.get(name.strip("/")) or [name]:
                variations += list(beside(file, part, noting)) or _on_own_axis(
                    file.read(part), noting
                )
    if not offered:
        warnings.warn(NONE_FOUND, HistagreeWarning, stacklevel=3)
    return variations


def _on_own_axis(histogram: Binned, wanted: Wanted) -> Iterable[Variation]:
    has_variations = _nominal_label(histogram) and any(map(_has_directions, histogram.axes))
    return along_axis(histogram, wanted) if has_variations else ()


def beside(file: Reader, name: str, wanted: Wanted) -> Iterator[Variation]:
    """The variations of one histogram in an open file, such as ``<name>_<systematic>Up``."""
    nominal = file.read(name)
    if file not in _indexes:
        _indexes[file] = by_nominal({key: 0 for key in file.objects if file.kind(key) != "other"})
    keys = _indexes[file].get(nominal.name, {})
    candidates = [
        Sides(systematic, *(keys[label] if label else None for label in labels))
        for systematic, *labels in paired(tuple(keys), UP_OR_DOWN)[0]
        if systematic
    ]
    for systematic, *sides in _chosen(candidates, wanted):
        yield Variation(
            str(systematic), nominal, *(file.read(key) if key else None for key in sides)
        )


def along_axis(histogram: Binned, wanted: Wanted) -> Iterator[Variation]:
    """The variations on a category axis that has a nominal label."""
    place = _nominal_label(histogram)
    if place is None:
        raise InputError(
            f"{histogram.name or 'A component'} is in no file, and has no axis with the label "
            "'nominal'. Give find addresses or such histograms, or use Systematic.shape."
        )
    dimension, label = place
    slices = {str(key): part for key, part in split(histogram, dimension).items()}
    nominal = slices.pop(label)
    pairs, plain = paired(tuple(slices), ANY_DIRECTION)
    unnamed = histogram.axes[dimension].name or "variation"  # The labels are just up and down.
    candidates = [sides._replace(name=sides.name or unnamed) for sides in pairs]
    candidates += [Sides(key, key, None) for key in plain if key]  # Such as another generator.
    for systematic, *keys in _chosen(candidates, wanted):
        varied = [_completed(slices[key], nominal) if key else None for key in keys]
        yield Variation(str(systematic), nominal, *varied)


def variation_axis(histogram: Binned) -> int | None:
    """The axis that holds variations. One that merely has a central region does not."""
    place = _nominal_label(histogram)
    if place is None:
        return None
    dimension, label = place
    is_clear = label.lower() == "nominal" or _has_directions(histogram.axes[dimension])
    return dimension if is_clear else None


def _has_directions(axis: Axis) -> bool:
    return any(VARIATION.fullmatch(str(label)) for label in axis.labels or ())


def _nominal_label(histogram: Binned) -> tuple[int, str] | None:
    """An axis and its nominal label. One of regions may have a "central" too, so it comes last."""
    candidates = []
    for dimension, axis in enumerate(histogram.axes):
        labels = axis.labels or ()
        for rank, nominal in enumerate(NOMINAL):
            if nominal in labels:
                candidates.append((not _has_directions(axis), rank, dimension))
    if not candidates:
        return None
    _, rank, dimension = min(candidates)
    return dimension, NOMINAL[rank]


def _chosen(candidates: Iterable[Sides], wanted: Wanted) -> Iterable[Sides]:
    """Those that are wanted, and of two with one name the likelier."""
    chosen: dict[str, Sides] = {}
    for sides in candidates:
        bare_keys = [key.rpartition("/")[2] for key in sides.given]
        if not wanted(sides.name, *sides.given, *bare_keys):
            continue
        other = chosen.setdefault(sides.name, sides)
        if other is not sides:
            dropped, kept = sorted((other, sides), key=_precedence)
            chosen[sides.name] = kept
            message = (
                f"{kept.up or kept.down!r} and {dropped.up or dropped.down!r} both vary a "
                f"systematic called {sides.name!r}, so only the first is used. Exclude one, or "
                "rename it."
            )
            warnings.warn(printable(message), HistagreeWarning, stacklevel=2)
    return chosen.values()


def _precedence(sides: Sides) -> tuple[bool, bool]:
    """A pair counts before a single variation, and then a name that ends in its direction."""
    ends_in_direction = str(sides.up or sides.down).endswith(("Up", "Down", "up", "down"))
    return bool(sides.up and sides.down), ends_in_direction


def _completed(varied: Binned, nominal: Binned) -> Binned:
    """A process that a variation was never filled for is not varied, rather than gone."""
    ordered = tuple(i for i, axis in enumerate(varied.axes) if axis.ordered)
    unfilled = ~varied.sumw.any(axis=ordered or None, keepdims=True)
    return varied.replace(sumw=np.where(unfilled, nominal.sumw, varied.sumw))


@lru_cache(maxsize=64)  # The histograms of one analysis have the same labels.
def paired(
    labels: tuple[str, ...], words: re.Pattern[str]
) -> tuple[Sequence[Sides], Sequence[str]]:
    """The systematics among some labels, in their order, and the labels that have no direction.

    Two labels are a pair if they differ only in `words`. One without a partner is one-sided.
    """
    order = {label: place for place, label in enumerate(labels)}
    unpaired = dict(order)
    systematics: list[Sides] = []
    plain = []
    spellings: tuple[Callable[[str], str], ...] = (str, str.casefold)
    for spelt in spellings:
        # The labels for up and for down, by what is left of them without the direction.
        slots: dict[tuple[str, ...], list[str | None]] = {}
        for label in unpaired:
            for rest, is_down in _readings(label, words):
                slots.setdefault(tuple(map(spelt, rest)), [None, None])[is_down] = label
        for label in list(unpaired):
            for rest, is_down in _readings(label, words):
                partner = slots[tuple(map(spelt, rest))][not is_down]
                if label in unpaired and partner in unpaired and partner != label:
                    up, down = (partner, label) if is_down else (label, partner)
                    systematics.append(Sides(_joined(rest), up, down))
                    del unpaired[up], unpaired[down]
    for label in unpaired:
        match = VARIATION.fullmatch(label)
        if match and match["before"]:
            sides = (label, None) if match["word"].lower() == "up" else (None, label)
            systematics.append(Sides(_joined(match.group("before", "after")), *sides))
        else:
            plain.append(label)
    systematics.sort(key=lambda systematic: min(order[key] for key in systematic.given))
    return systematics, plain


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
    varied_by: dict[str, dict[str, str]] = {}
    for name in filter(UP_OR_DOWN.search, names):
        for head, left, label, right, tail in _labels_in(name):
            joints = [joint for joint in (left, right) if "/" in joint] or [left, right]
            tried = [head + joint + tail for joint in joints] if left and right else [head + tail]
            tried += [head + left + word + right + tail for word in words]
            nominals = [nominal for nominal in tried if nominal in names]
            if nominals:
                for nominal in nominals:
                    varied_by.setdefault(nominal, {})[label] = name
                break
    return varied_by


def _labels_in(name: str) -> Iterator[tuple[str, str, str, str, str]]:
    """Cut a name around each run of words that holds a direction, from the shortest run on.

    The five parts are what comes before, a separator, the run, a separator, and the rest.
    """
    # Words lie at the even places, and separators at the odd. Both ends get an empty pair.
    parts = ["", "", *_TOKENS.split(name, _MOST_TOKENS), "", ""]
    places = range(len(parts) - 3, 1, -2)
    directed = [i for i in places if UP_OR_DOWN.search(parts[i])]
    # A word such as "group" counts only if the name has no better one.
    directed = [i for i in directed if VARIATION.fullmatch(parts[i])] or directed
    for length in range(0, len(parts) - 4, 2):
        for at in directed:
            for start in range(max(at - length, 2), min(at + 1, len(parts) - 2 - length), 2):
                end = start + length + 1
                label = "".join(parts[start:end])
                if "/" not in label:
                    head, tail = "".join(parts[: start - 1]), "".join(parts[end + 1 :])
                    yield head, parts[start - 1], label, parts[end], tail
