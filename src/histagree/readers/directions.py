"""How names spell systematic variations: which two are a pair, and what they vary."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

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
