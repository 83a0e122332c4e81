"""Choosing the bins of a column, from values of all sides that are pooled first.

The pool doesn't say which side a value came from, so the choice can't follow their difference.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.io.events.options import Bins
from histagree.records.axis import Axis
from histagree.records.binned import Array

POOLED = 20_000
"""The most values that one dataset adds to the pool."""
FEWEST_BINS, MOST_BINS, VALUES_PER_BIN = 20, 60, 20
"""The limit on equal bins, which grows with the pool. Round edges leave at least half as many."""
MOST_INTEGERS = 100
"""Up to so many whole numbers get a bin each."""
TAIL = 0.002
"""The share of the values that may lie beyond either end, in a flow bin."""
FENCE = 6
"""The bins end so many interquartile ranges beyond the quartiles, at the latest."""
RESOLUTION = 1e-5
"""The narrowest bin, relative to its values. Single precision must not move a value out of it."""
STEPS = (1, 2, 2.5, 5, 10)


class Binning(NamedTuple):
    """The bins of a column, and how boost-histogram is to fill them.

    Attributes:
        axis: As results will have it, with both flow bins unless it has categories.
        equal: Whether the bins are of one width, which is quicker to fill.
        lowered: How far below its stated place each edge is taken to lie.
    """

    axis: Axis
    equal: bool = False
    lowered: float = 0.0

    def booked(self) -> Any:
        """The axis of boost-histogram. It always has both flow bins."""
        import boost_histogram as bh

        edges = self.axis.edges - self.lowered
        if self.equal:
            return bh.axis.Regular(self.axis.size, edges[0], edges[-1])
        return bh.axis.Variable(edges)

    def coordinates(self, values: NDArray[Any]) -> NDArray[Any]:
        """The places of values along that axis. One that is of no category is in the overflow."""
        if self.axis.labels is None:
            return values
        known = np.array(self.axis.labels, np.float64)
        places = np.searchsorted(known, values).clip(max=len(known) - 1)
        return np.where(known[places] == values, places, len(known))


def as_given(bins: Bins | None, title: str) -> Binning | None:
    """The bins that a user asked for, unless those leave something to the events."""
    if bins is not None and bins.edges is not None:
        return Binning(_axis(np.array(bins.edges), title))
    if bins is not None and bins.span is not None:
        return Binning(_axis(np.linspace(*bins.span, bins.size + 1), title), equal=True)
    return None


def like(axis: Axis) -> Binning | None:
    """The bins of a histogram that a column is compared with, if it can be filled into them."""
    if axis.kind not in ("continuous", "integer") or not axis.edges[0] < axis.edges[-1]:
        return None
    return Binning(Axis(axis.edges, axis.kind, underflow=True, overflow=True, title=axis.title))


def thinned(values: Sequence[NDArray[Any]]) -> Array:
    """One dataset's part of the pool: some finite values of each chunk, with the extremes."""
    rng, parts = np.random.default_rng(0), [np.zeros(0)]
    for chunk in values:
        finite = chunk if chunk.dtype.kind != "f" else _finite(chunk)
        if len(finite) > POOLED // len(values):
            drawn = finite[rng.integers(len(finite), size=POOLED // len(values))]
            finite = np.append(drawn, [finite.min(), finite.max()])
        parts.append(finite.astype(np.float64))
    return np.concatenate(parts)


def _finite(values: NDArray[Any]) -> NDArray[Any]:
    finite = np.isfinite(values)
    return values if finite.all() else values[finite]


def choose(pool: Array, title: str, size: int | None = None) -> Binning:
    """The bins for some finite values. With `size`, there are that many, all of one width."""
    pool = np.sort(pool.clip(-1e300, 1e300)) if len(pool) else np.zeros(1)
    distinct = pool[np.append(True, pool[1:] != pool[:-1])]
    body = _without_sentinels(distinct)
    is_whole = bool((distinct == np.rint(distinct)).all())
    if is_whole and size is None and np.abs(distinct).max() < 2**50:
        for_integers = _for_integers(distinct, body, len(pool), title)
        if for_integers is not None:
            return for_integers

    values = pool[(pool >= body[0]) & (pool <= body[-1])]
    low, high = _ends(values, body)
    most = size or int(np.clip(len(pool) // VALUES_PER_BIN, FEWEST_BINS, MOST_BINS))
    magnitude = max(abs(low), abs(high), 1e-290)
    if is_whole:
        least = max(1, 1e-12 * magnitude)
    else:  # Values that are truly finer than single precision get finer bins.
        least = magnitude * (RESOLUTION if len(body) <= MOST_INTEGERS else 1e-12)
    edges = _round_edges(low, high, most, least, is_whole)
    step = edges[1] - edges[0]
    if size is not None:
        return Binning(_axis(np.linspace(edges[0], edges[-1], size + 1), title), equal=True)
    if len(body) > MOST_INTEGERS and low >= 0 and np.median(values[values > 0]) < step:
        return Binning(_axis(_logarithmic_edges(values[values > 0]), title))
    # A value such as 0.3 is a little above or below that edge, by the precision that stores it.
    has_round_values = 2 * len(distinct) <= len(pool)
    lowered = min(RESOLUTION / 50 * magnitude, step / 50) if has_round_values else 0.0
    return Binning(_axis(edges, title), equal=True, lowered=lowered)


def _axis(edges: Array, title: str) -> Axis:
    return Axis(edges, underflow=True, overflow=True, title=title)


def _without_sentinels(distinct: Array) -> Array:
    """The values that no wide gap parts from the rest. A sentinel counts once, however common."""
    if len(distinct) < 3:
        return distinct
    first = math.ceil(0.1 * (len(distinct) - 1))
    last = len(distinct) - 1 - first
    gaps = np.diff(distinct)
    wide = np.flatnonzero(gaps > max(distinct[last] - distinct[first], gaps.min()))
    start = wide[wide < first].max(initial=-1) + 1
    stop = wide[wide >= last].min(initial=len(distinct) - 1) + 1
    return distinct[start:stop]


def _for_integers(distinct: Array, body: Array, values: int, title: str) -> Binning | None:
    """A bin for each whole number if they are close together, or for each of a few codes."""
    below, above = np.count_nonzero(distinct < body[0]), np.count_nonzero(distinct > body[-1])
    are_codes = len(distinct) <= min(MOST_INTEGERS, values / 4)
    if distinct[-1] - distinct[0] < MOST_BINS:
        body = distinct
    elif are_codes and (max(below, above) > 1 or body[-1] - body[0] >= MOST_INTEGERS):
        edges, labels = np.arange(len(distinct) + 1.0), tuple(map(int, distinct))
        axis = Axis(edges, "category", labels, overflow=True, title=title)
        return Binning(axis, equal=True, lowered=0.5)
    if body[-1] - body[0] >= MOST_INTEGERS:
        return None
    edges = np.arange(body[0], body[-1] + 2)
    axis = Axis(edges, "integer", underflow=True, overflow=True, title=title)
    return Binning(axis, equal=True, lowered=0.5)


def _ends(values: Array, distinct: Array) -> tuple[float, float]:
    """The range that the bins must cover. Long tails are left to the flow bins."""
    if len(distinct) <= FEWEST_BINS:
        return distinct[0], distinct[-1]
    # A value that many events share, as they may 0, says nothing of how wide the others spread.
    repeats = np.diff(np.append(np.searchsorted(values, distinct), len(values)))
    is_spike = repeats > 0.1 * len(values)
    spread = values[~is_spike.repeat(repeats)]
    low, lower, upper, high = np.quantile(spread, [TAIL, 0.25, 0.75, 1 - TAIL], method="nearest")
    if upper > lower:
        low = max(low, lower - FENCE * (upper - lower))
        high = min(high, upper + FENCE * (upper - lower))
    near = (distinct >= 2 * low - high) & (distinct <= 2 * high - low)
    spikes = distinct[is_spike & near]
    return spikes.min(initial=low), spikes.max(initial=high)


def _round_edges(low: float, high: float, most: int, least: float, is_whole: bool) -> Array:
    """Multiples of the smallest round step of at least `least` that gives about `most` bins."""
    wanted = max((high - low) / most, least)
    exponent = math.floor(math.log10(wanted))
    steps = (step for step in STEPS if not (is_whole and exponent == 0 and step == 2.5))
    step = next((step for step in steps if step * 10.0**exponent >= wanted), 10)
    width = step * 10.0**exponent
    # An end that is a round number but for rounding lies in the bin that begins there.
    first, last = (math.floor(end / width + 0.01) for end in (low, high))
    return np.array([float(f"{place * step}e{exponent}") for place in range(first, last + 2)])


def _logarithmic_edges(positive: Array) -> Array:
    """For values over many decades, of which equal bins would put most into the first."""
    low, high = np.log10(np.quantile(positive, [5 * TAIL, 1 - TAIL]).clip(1e-300))
    first, last = math.floor(low), math.floor(high) + 1
    mantissas = (1, 2, 5) if last - first > 8 else (1, 1.5, 2, 3, 5, 7)
    edges = [float(f"{digits}e{power}") for power in range(first, last) for digits in mantissas]
    return np.array([*edges[:: math.ceil(len(edges) / MOST_BINS)], float(f"1e{last}")])
