"""Categories: the slices of a histogram along its labelled axes, such as regions or channels.

``by`` makes one comparison of each category, and an `Analysis` finds its regions and processes so.
Labels are always text, as ROOT's are. A flow bin is a category too, if it is filled.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Integral
from typing import Any, Self

import numpy as np

from histagree import pickles
from histagree.comparison.systematic import Systematic
from histagree.errors import InputError
from histagree.io.paired import SECOND
from histagree.messages import option
from histagree.records.axis import Axis, axis_place
from histagree.records.binned import Binned, occupancy
from histagree.records.sums import pick

Key = str | int
"""An axis, by its name, its title or its place."""
Category = tuple[tuple[Key, str], ...]
"""A label on each of some axes, such as ``(("region", "signal"), ("year", "2018"))``."""

UNDERFLOW, OVERFLOW = "(underflow)", "(overflow)"


@pickles.by_state
class PlaceInFirst(int):
    """The place of an axis that the reference lacks.

    It counts only in a histogram with as many `dimensions` as the first side has. In the
    reference, the same place is that of another axis.
    """

    dimensions: int

    def __new__(cls, place: int, dimensions: int = 0) -> Self:
        key = super().__new__(cls, place)
        key.dimensions = dimensions
        return key

    def __getstate__(self) -> dict[str, int]:
        return {"place": int(self), "dimensions": self.dimensions}


def name(origin: str, category: Category) -> str:
    """What a slice of the histogram `origin` is called, such as ``pt/signal/2018``."""
    labels = [label for _, label in category]
    return "/".join([origin, *labels] if origin else labels)


def has_flow(category: Category) -> bool:
    return any(label in (UNDERFLOW, OVERFLOW) for _, label in category)


# Which axes


def keys(by: Any) -> tuple[Key, ...]:
    """The axes that the argument ``by`` names, each once."""
    if by is None:
        return ()
    given = by if isinstance(by, list | tuple) else [by]
    if not all(isinstance(key, str | Integral) and not isinstance(key, bool) for key in given):
        raise InputError(f"by must name a category axis, or be a list of such names, not {by!r}.")
    return tuple(dict.fromkeys(key if isinstance(key, str) else int(key) for key in given))


def dimension(histogram: Binned, key: Key) -> int | None:
    """`axis_place`, for a key that may be a `PlaceInFirst`."""
    if isinstance(key, PlaceInFirst) and key.dimensions != len(histogram.axes):
        return None
    return axis_place(histogram.axes, key)


def axis_keys(histograms: Iterable[Binned]) -> set[Key]:
    """Every way to name an axis of any of the histograms."""
    every_key: set[Key] = set()
    for histogram in histograms:
        for place, axis in enumerate(histogram.axes):
            every_key |= {place, axis.name, axis.title}
    return every_key - {""}


def common_axes(histograms: Sequence[Binned], by: Sequence[Key]) -> list[Key]:
    """Those of the axes that every one of the histograms has."""
    return [key for key in by if all(dimension(part, key) is not None for part in histograms)]


def axes_to_split(
    new: Sequence[Binned], reference: Sequence[Binned], by: Sequence[Key]
) -> list[Key]:
    """The axes that both sides have, and those that one reference serves for every label of."""
    dimensions = len(new[0].axes)
    reference_has_fewer = all(len(part.axes) < dimensions for part in reference)
    chosen: list[Key] = []
    for key in common_axes(new, by):
        if isinstance(key, int):
            # A place goes by its name if there is one, as the order of the axes may differ.
            axis_name = new[0].axes[key].name
            if axis_name and common_axes([*new, *reference], [axis_name]):
                chosen.append(axis_name)
            elif reference_has_fewer:
                chosen.append(axis_name or PlaceInFirst(key, dimensions))
            elif common_axes(reference, [key]):
                chosen.append(key)
        else:
            has_it = [dimension(part, key) is not None for part in reference]
            if all(has_it) or (reference_has_fewer and not any(has_it)):
                chosen.append(key)
    return chosen


# Which labels


def all_of(histograms: Sequence[Binned], by: Sequence[Key]) -> list[Category]:
    """The categories that any component of a sum has, in the order of their bins."""
    every_category: dict[Category, None] = {}
    for histogram in histograms:
        places = {dimension(histogram, key): key for key in by}
        if None in places or len(places) < len(by):
            raise InputError(f"{option('by')} names one axis twice. Leave one out.")
        choices = [
            [(key, label) for label in _labels_to_test(histogram, key, place)]
            for place, key in places.items()
            if place is not None
        ]
        every_category |= dict.fromkeys(itertools.product(*choices))
    return list(every_category)


def of_either(first: Collection[Category], second: Collection[Category]) -> list[Category]:
    """The categories of two sides. Those of the second count only if it has all the axes."""
    axes = len(next(iter(first), ()))
    complete = [category for category in second if len(category) >= axes]
    return list(dict.fromkeys([*first, *complete]))


def is_among(category: Category, own: Collection[Category]) -> bool:
    """Whether a side has a category, as far as its axes go. A flow bin may just be empty."""
    if not category or has_flow(category):
        return True
    own_keys = {key for key, _ in next(iter(own), category)}
    return tuple((key, label) for key, label in category if key in own_keys) in own


def _labels_to_test(histogram: Binned, key: Key, place: int) -> list[str]:
    """Those of an axis's bins. A flow bin, or one without a label, counts only if it is filled."""
    axis = histogram.axes[place]
    if axis.labels is None and axis.kind not in ("integer", "index"):
        raise InputError(
            f"{option('by', key)} is a continuous axis. Name a category or integer axis."
        )
    labels = _labels(axis)
    if len(set(labels)) < len(labels):
        raise InputError(f"Some labels repeat on the axis {key!r}. Give each bin its own.")
    is_named = np.zeros(axis.extent, bool)
    is_named[axis.inner] = axis.labels is None or [label is not None for label in axis.labels]
    filled = occupancy(histogram)
    return [label for i, label in enumerate(labels) if is_named[i] or filled.take(i, place).any()]


def _labels(axis: Axis) -> list[str]:
    """What each bin is called, with the flow bins."""
    if axis.labels is None:
        labels = [f"{edge:.0f}" for edge in axis.edges[:-1]]
    else:
        labels = [f"(bin {i})" if text is None else str(text) for i, text in enumerate(axis.labels)]
    if axis.underflow:
        labels.insert(0, UNDERFLOW)
    if axis.overflow:
        labels.append(OVERFLOW)
    return labels


@lru_cache(256)  # Or taking every label in turn would be quadratic.
def _bins_by_label(axis: Axis) -> dict[str, int]:
    return {label: index for index, label in enumerate(_labels(axis))}


# Slices


def take(histogram: Binned, category: Category) -> Binned:
    """A slice. It is empty if the histogram lacks a label, as one that never grew it does."""
    # From the last axis to the first, so that the places of the others stay as they are.
    for place, label in sorted(_by_place(histogram, category), reverse=True):
        if len(histogram.axes) == 1:  # What is left is a yield, which is a histogram of one bin.
            axes = (*histogram.axes, Axis(np.arange(2.0), "index"))
            histogram = histogram.rearrange(lambda array: array[:, None], axes)
        index = _bins_by_label(histogram.axes[place]).get(label)
        if index is None:
            histogram, index = _empty_with_label(histogram, place, label), 0
        histogram = pick(histogram, place, index)
    return histogram


def take_of_cross_term(cross: Binned, category: Category) -> Binned:
    """`take`, on both sets of axes if it has two, as `paired` names them."""
    on_second_axes = [
        (cross.axes[place].name + SECOND, label) for place, label in _by_place(cross, category)
    ]
    return take(cross, (*category, *on_second_axes))


def of_systematics(systematics: Iterable[Systematic], category: Category) -> list[Systematic]:
    """Each within one category. One whose variations lack that category doesn't apply there."""

    def sliced(given: Any) -> Any:
        if not isinstance(given, Binned):
            return given
        return take(given, category) if _has(given, category) else None

    narrowed = []
    for systematic in systematics:
        of = systematic.of
        if of is not None:
            of = tuple(part for part in map(sliced, of) if part is not None)
        up, down = sliced(systematic.up), sliced(systematic.down)
        has_lost_variations = systematic.kind == "shape" and up is None and down is None
        if of != () and not has_lost_variations:
            narrowed.append(replace(systematic, of=of, up=up, down=down))
    return narrowed


def _by_place(histogram: Binned, category: Category) -> list[tuple[int, str]]:
    """A category's labels with the places of their axes, as far as the histogram has those."""
    located = [(dimension(histogram, key), label) for key, label in category]
    return [(place, label) for place, label in located if place is not None]


def _has(histogram: Binned, category: Category) -> bool:
    return all(
        label in _bins_by_label(histogram.axes[place])
        for place, label in _by_place(histogram, category)
    )


def _empty_with_label(histogram: Binned, place: int, label: str) -> Binned:
    axes = list(histogram.axes)
    axes[place] = Axis(np.arange(2.0), "category", (label,))
    return histogram.rearrange(lambda _: np.zeros([axis.extent for axis in axes]), tuple(axes))
