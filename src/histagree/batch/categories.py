"""`by`: one comparison for each label on some axes."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Integral
from typing import Any, Self

import numpy as np

from histagree.errors import InputError
from histagree.io.paired import SECOND
from histagree.messages import option
from histagree.records.axis import Axis
from histagree.records.binned import Binned
from histagree.records.sums import pick
from histagree.systematic import Systematic

Key = str | int
"""An axis, by its name, its title or its place."""
Category = tuple[tuple[Key, str], ...]
"""A label on each of some axes."""


class PlaceInFirst(int):
    """The place of an axis that the reference lacks, so that it counts in the first side alone."""

    dimensions: int

    def __new__(cls, place: int, dimensions: int = 0) -> Self:
        made = super().__new__(cls, place)
        made.dimensions = dimensions
        return made


UNDERFLOW, OVERFLOW = "(underflow)", "(overflow)"


def keys(by: Any) -> tuple[Key, ...]:
    given = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(key, str | Integral) and not isinstance(key, bool) for key in given):
        raise InputError(f"by must name a category axis, or be a list of such names, not {by!r}.")
    return tuple(dict.fromkeys(key if isinstance(key, str) else int(key) for key in given))


def dimension(histogram: Binned, key: Key) -> int | None:
    axes = histogram.axes
    if isinstance(key, int):
        fits = 0 <= key < len(axes) and getattr(key, "dimensions", len(axes)) == len(axes)
        return int(key) if fits else None
    names = [axis.name for axis in axes] + [axis.title for axis in axes]
    return names.index(key) % len(axes) if key in names else None


def known(parts: Iterable[Binned]) -> set[Key]:
    """Every way to name an axis of the histograms."""
    axes = [(i, axis) for part in parts for i, axis in enumerate(part.axes)]
    return {key for i, axis in axes for key in (i, axis.name, axis.title) if key != ""}


def has_flow(category: Category) -> bool:
    return any(label in (UNDERFLOW, OVERFLOW) for _, label in category)


def shared(parts: Sequence[Binned], by: Sequence[Key]) -> list[Key]:
    """Those of the axes that every one of the histograms has."""
    return [key for key in by if all(dimension(part, key) is not None for part in parts)]


def to_split(new: Sequence[Binned], reference: Sequence[Binned], by: Sequence[Key]) -> list[Key]:
    """The axes that both sides have, and those that one reference serves for every label of."""
    found: list[Key] = []
    for key in shared(new, by):
        # A place goes by its name if there is one, as the order of the axes may differ.
        name = new[0].axes[key].name if isinstance(key, int) else ""
        if name and shared([*new, *reference], [name]):
            found.append(name)
        elif all(len(part.axes) < len(new[0].axes) for part in reference) and not any(
            isinstance(key, str) and dimension(part, key) is not None for part in reference
        ):
            found.append(
                name or (PlaceInFirst(key, len(new[0].axes)) if isinstance(key, int) else key)
            )
        elif shared(reference, [key]):
            found.append(key)
    return found


def of_either(first: Mapping[Category, None], second: Mapping[Category, None]) -> list[Category]:
    """The categories of two sides. The second may have fewer axes."""
    axes = len(next(iter(first), ()))
    return list({**first, **{one: None for one in second if len(one) >= axes}})


def is_among(category: Category, own: Mapping[Category, None]) -> bool:
    """Whether a side has a category, as far as its axes go. A flow bin may just be empty."""
    keys = {key for key, _ in next(iter(own), category)}
    return (
        not category
        or has_flow(category)
        or tuple(one for one in category if one[0] in keys) in own
    )


def listed(parts: Sequence[Binned], by: Sequence[Key]) -> list[Category]:
    """The categories of a sum. A flow bin is one too, if it is filled."""
    found: dict[Category, None] = {}
    for part in parts:
        places = [place for key in by if (place := dimension(part, key)) is not None]
        if len(set(places)) < len(by):
            raise InputError(f"{option('by')} names one axis twice. Leave one out.")
        choices = [_choices(part, key, place) for key, place in zip(by, places, strict=True)]
        found.update(dict.fromkeys(itertools.product(*choices)))
    return list(found)


def name(origin: str, category: Category) -> str:
    labels = [label for _, label in category]
    return "/".join([origin, *labels] if origin else labels)


def take(histogram: Binned, category: Category) -> Binned:
    """A slice. It is empty if the histogram lacks a label, as one that never grew it does."""
    places = [(dimension(histogram, key), label) for key, label in category]
    for place, label in sorted((one for one in places if one[0] is not None), reverse=True):
        assert place is not None
        axes, labels = histogram.axes, _places(histogram.axes[place])
        if len(axes) == 1:  # What is left is a yield, which is a histogram of one bin.
            axes = (*axes, Axis(np.arange(2.0), "index"))
            histogram = histogram.rearrange(lambda array: array[:, None], axes)
        if label not in labels:
            axes = (*axes[:place], Axis(np.arange(2.0), "category", (label,)), *axes[place + 1 :])
            histogram, labels = _emptied(histogram, axes), {label: 0}
        histogram = pick(histogram, place, labels[label])
    return histogram


def take_of_cross_term(cross: Binned, category: Category) -> Binned:
    """`take`, on both sets of axes if it has two, as `paired` names them."""
    again = [
        (cross.axes[place].name + SECOND, label)
        for key, label in category
        if (place := dimension(cross, key)) is not None
    ]
    return take(cross, (*category, *again))


def of_systematics(systematics: Iterable[Systematic], category: Category) -> list[Systematic]:
    """Each within one category. One whose variations lack that category doesn't apply there."""

    def sliced(one: Any) -> Any:
        if not isinstance(one, Binned):
            return one
        return take(one, category) if _has(one, category) else None

    narrowed = []
    for one in systematics:
        of = one.of and tuple(part for part in map(sliced, one.of) if part is not None)
        up, down = sliced(one.up), sliced(one.down)
        if of != () and (one.kind != "shape" or up is not None or down is not None):
            narrowed.append(replace(one, of=of, up=up, down=down))
    return narrowed


def _emptied(histogram: Binned, axes: tuple[Axis, ...]) -> Binned:
    return histogram.rearrange(lambda _: np.zeros([axis.extent for axis in axes]), axes)


def _has(histogram: Binned, category: Category) -> bool:
    places = [(dimension(histogram, key), label) for key, label in category]
    return all(i is None or label in _places(histogram.axes[i]) for i, label in places)


def _choices(histogram: Binned, key: Key, place: int) -> list[tuple[Key, str]]:
    axis = histogram.axes[place]
    if axis.labels is None and axis.kind not in ("integer", "index"):
        raise InputError(
            f"{option('by', key)} is a continuous axis. Name a category or integer axis."
        )
    labels = _labels(axis)
    if len(set(labels)) < len(labels):
        raise InputError(f"Some labels repeat on the axis {key!r}. Give each bin its own.")
    own = [False] * axis.underflow + [True] * axis.size + [False] * axis.overflow
    if axis.labels is not None:
        own[axis.inner] = [label is not None for label in axis.labels]
    filled = histogram.sumw if histogram.entries is None else histogram.entries
    return [(key, label) for i, label in enumerate(labels) if own[i] or filled.take(i, place).any()]


@lru_cache(256)  # Or taking every label in turn would be quadratic.
def _places(axis: Axis) -> dict[str, int]:
    return {label: place for place, label in enumerate(_labels(axis))}


def _labels(axis: Axis) -> list[str]:
    """What each bin is called, with the flow bins. ROOT's labels are text, so all are here."""
    if axis.labels is None:
        inner = [f"{edge:.0f}" for edge in axis.edges[:-1]]
    else:
        inner = [f"(bin {i})" if one is None else str(one) for i, one in enumerate(axis.labels)]
    return [UNDERFLOW] * axis.underflow + inner + [OVERFLOW] * axis.overflow
