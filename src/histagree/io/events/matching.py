"""The same events on two sides: matching them by their key, and noticing them without one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.errors import InputError
from histagree.io.events import sums
from histagree.io.events.bins import Binning
from histagree.io.tables.table import Entries
from histagree.messages import option
from histagree.records.binned import Array, Indices
from histagree.records.changes import Changes

LOOKED_AT = 5000
"""The values of a column, from the start of each side, that can show the same events."""
FEWEST_LOOKED_AT = 100


class RepeatedKeyError(InputError):
    """That is no fault of one column, so it ends the whole comparison."""


class Matching(NamedTuple):
    """The events of both sides, numbered in the order of their keys.

    Attributes:
        numbers: For each side, the number of each of its events.
        events: How many different ones there are.
        common: For each side, the places of those that both have, in one order.
    """

    numbers: tuple[Indices, Indices]
    events: int
    common: tuple[Indices, Indices]


def match(
    keys: Sequence[Sequence[NDArray[Any]]], names: Sequence[str], labels: Sequence[str]
) -> Matching:
    """`keys` has for each side an array for each of the columns `names`."""
    size = len(keys[0][0])
    columns = [_joined(name, *both) for name, *both in zip(names, *keys, strict=True)]
    order = np.lexsort(columns[::-1])  # It is stable, so of two equal keys the first side's leads.
    repeats = np.ones(max(len(order) - 1, 0), bool)
    for column in columns:
        ordered = column[order]
        repeats &= ordered[1:] == ordered[:-1]
    earlier, later = order[:-1][repeats], order[1:][repeats]
    within_one_side = later[(earlier < size) == (later < size)]
    if len(within_one_side):
        side, place = (
            (0, within_one_side[0]) if within_one_side[0] < size else (1, within_one_side[0] - size)
        )
        key = ", ".join(
            f"{name} = {own[place]}" for name, own in zip(names, keys[side], strict=True)
        )
        raise RepeatedKeyError(
            f"The key is repeated in {labels[side]}: more than one event has {key}. Remove the "
            f"duplicates, or give {option('key')} all the columns that identify an event."
        )
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.append(0, np.cumsum(~repeats))[: len(order)]
    return Matching(
        (numbers[:size], numbers[size:]), len(order) - len(later), (earlier, later - size)
    )


def _joined(name: str, first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    for side in (first, second):
        if side.dtype.kind == "f" and not np.isfinite(side).all():
            raise InputError(f"The key {name!r} is NaN, infinite or missing for some events.")
    return _concatenated([first, second])


def _concatenated(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """NumPy would join signed and unsigned numbers as floats, which can't tell large ones apart."""
    if {array.dtype.kind for array in arrays} == {"i", "u"}:
        return np.concatenate(arrays, dtype=np.int64, casting="unsafe")
    return np.concatenate(arrays)


class Side(NamedTuple):
    """A whole column of one side, with a weight for each event if it has any."""

    entries: Entries
    weights: Array | None

    @property
    def counts(self) -> NDArray[Any]:
        values, counts = self.entries
        return np.ones(len(values), np.int64) if counts is None else counts

    @property
    def every_weight(self) -> Array:
        return np.ones(len(self.counts)) if self.weights is None else self.weights

    @classmethod
    def joined(cls, parts: Sequence[Side]) -> Side:
        values = _concatenated([part.entries.values for part in parts] or [np.zeros(0)])
        counts = weights = None
        if any(part.entries.counts is not None for part in parts):
            counts = np.concatenate([part.counts for part in parts])
        if any(part.weights is not None for part in parts):
            weights = np.concatenate([part.every_weight for part in parts])
        return cls(Entries(values, counts), weights)

    def in_key_order(
        self, numbers: Indices, events: int, binning: Binning
    ) -> tuple[sums.Sums, Any]:
        """Its sums, which no order of the events changes by a bit, and its x for each number."""
        places, non_finite = sums.slots_of(self.entries.values, binning)
        shape = events, sums.slots(binning)
        table = sums.count_table(numbers.repeat(self.counts), places, shape)
        weights = None
        if self.weights is not None:
            weights = np.zeros(events)
            weights[numbers] = self.weights
        return sums.of_count_table(table, weights, non_finite), sums.weighted(table, weights)


def changes(first: Side, second: Side, matching: Matching) -> Changes:
    """An event has changed if its values have, or their number or order, or its weight."""
    i, j = matching.common
    counts = first.counts[i]
    changed = counts != second.counts[j]
    changed |= (first.every_weight[i] != second.every_weight[j]) & (counts > 0)
    counts = counts * ~changed
    event = np.arange(len(counts)).repeat(counts)
    within = np.arange(len(event)) - (counts.cumsum() - counts)[event]
    a, b = (
        side.entries.values[(side.counts.cumsum() - side.counts)[places][event] + within]
        for side, places in ((first, i), (second, j))
    )
    changed[event[(a != b) & ~(np.isnan(a) & np.isnan(b))]] = True
    return Changes(
        matched=len(i),
        changed=int(np.count_nonzero(changed)),
        lost=len(matching.numbers[1]) - len(i),
        new=len(matching.numbers[0]) - len(i),
    )


def look_alike(first: Entries, second: Entries) -> bool:
    """Whether a column of measured values shows that two sides begin with the same events.

    Either they hold the same values, which hardly repeat within a side; or they rise and fall
    together from one event to the next.
    """
    if first.values.dtype.kind != "f" or second.values.dtype.kind != "f":
        return False
    a, b = (side.values[:LOOKED_AT].astype(np.float64) for side in (first, second))
    distinct = [np.unique(values[np.isfinite(values)]) for values in (a, b)]
    fewest = min(map(len, distinct))
    if fewest < FEWEST_LOOKED_AT or (distinct[0] == np.rint(distinct[0])).all():
        return False
    rarely_repeat = len(distinct[0]) > 0.99 * len(a) and len(distinct[1]) > 0.99 * len(b)
    if (
        rarely_repeat
        and len(np.intersect1d(distinct[0], distinct[1], assume_unique=True)) > fewest / 4
    ):
        return True
    if first.counts is not None or second.counts is not None:
        return False
    size = min(len(a), len(b))
    rises = [values[1:size] > values[: size - 1] for values in (a, b)]
    is_random = all(0.3 < each.mean() < 0.7 for each in rises)
    return is_random and bool((rises[0] == rises[1]).mean() > 0.85)
