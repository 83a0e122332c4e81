"""What is added up over the events of a column, and the histograms that it becomes.

An event with the weight w and nᵢ entries in bin i adds the vector x = w n. The contents are Σx,
and their covariance is Σ x xᵀ. With one entry an event, that is the usual Σw² on the diagonal.

Sums have a *slot* for each bin with the flow bins, and then one each for −∞, +∞ and NaN.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.errors import InputError
from histagree.io.events.bins import Binning
from histagree.io.tables.table import Counts, Entries
from histagree.messages import option
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, assemble
from histagree.records.diagnostic import Diagnostic

NON_FINITE = ("-inf", "+inf", "NaN")
MOST_BINS_WITH_COVARIANCE = 1000
"""A covariance has the square of this many cells, and its test takes their cube."""
CELLS_AT_ONCE = 1 << 16
"""Events times slots, in a block of the table of counts. So many stay in the cache."""
MOST_PAIRED = 24
"""An event with more entries, or with more pairs of them than slots, is quicker in that table."""


class Sums(NamedTuple):
    """Over some events, by slot.

    Attributes:
        sumw: Σx.
        event_sumw: Σw of the events that have entries there.
        event_sumw2: Their Σw².
        non_finite: How many entries are each of `NON_FINITE`, whatever their weights.
        covariance: Σ x xᵀ, for a jagged column.
    """

    sumw: Array
    event_sumw: Array
    event_sumw2: Array
    non_finite: Array
    covariance: Array | None = None

    @classmethod
    def empty(cls, binning: Binning, *, jagged: bool) -> Sums:
        size = slots(binning)
        if jagged:
            check_size_of_covariance(binning)
        covariance = np.zeros((size, size)) if jagged else None
        return cls(np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(3), covariance)

    def plus(self, other: Sums) -> Sums:
        pairs: Any = zip(self, other, strict=True)
        return Sums._make(None if a is None else a + b for a, b in pairs)


def slots(binning: Binning) -> int:
    return binning.axis.size + 2 + len(NON_FINITE)


def check_size_of_covariance(binning: Binning) -> None:
    if binning.axis.size > MOST_BINS_WITH_COVARIANCE:
        raise InputError(
            f"A column that is jagged, or matched by {option('key')}, can have "
            f"{MOST_BINS_WITH_COVARIANCE:,} bins, not {binning.axis.size:,}. Give fewer."
        )


def slots_of(values: NDArray[Any], binning: Binning) -> tuple[NDArray[np.intp], Array]:
    """The slot of each value, and `Sums.non_finite`."""
    places = np.zeros(len(values), np.intp)
    if len(values):
        np.add(binning.booked().index(binning.coordinates(values)), 1, out=places)
    non_finite = np.zeros(len(NON_FINITE))
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        for which, where in enumerate((values == -np.inf, values == np.inf, np.isnan(values))):
            places[where] = binning.axis.size + 2 + which
            non_finite[which] = np.count_nonzero(where)
    return places, non_finite


def sums_of(entries: Entries, weights: Array | None, binning: Binning) -> Sums:
    """Those of one chunk. `weights` has one for each event."""
    values, counts = entries
    if counts is None:
        return _of_flat(values, weights, binning)
    check_size_of_covariance(binning)
    places, non_finite = slots_of(values, binning)
    size = slots(binning)
    is_crowded = counts > min(1.5 * math.sqrt(size), MOST_PAIRED)
    total = _by_pairs(places, counts, np.where(is_crowded, 0, counts), weights, size)
    if is_crowded.any():
        crowded = Entries(places, counts).of(is_crowded)
        own_weights = None if weights is None else weights[is_crowded]
        total = total.plus(_by_blocks(crowded.values, counts[is_crowded], own_weights, size))
    return total._replace(non_finite=non_finite)


def _of_flat(values: NDArray[Any], weights: Array | None, binning: Binning) -> Sums:
    import boost_histogram as bh

    if values.dtype.kind == "f" and not np.isfinite(values).all():
        places, non_finite = slots_of(values, binning)
        sumw = np.bincount(places, weights, slots(binning)).astype(np.float64)
        sumw2 = sumw if weights is None else np.bincount(places, weights**2, slots(binning))
        return Sums(sumw, sumw, np.asarray(sumw2, np.float64), non_finite)
    storage = bh.storage.Double() if weights is None else bh.storage.Weight()
    histogram = bh.Histogram(binning.booked(), storage=storage)
    if len(values):
        histogram.fill(binning.coordinates(values), weight=weights)
    view: Any = histogram.view(flow=True)
    non_finite = np.zeros(len(NON_FINITE))
    sumw = np.append(view if weights is None else view["value"], non_finite)
    sumw2 = sumw if weights is None else np.append(view["variance"], non_finite)
    return Sums(sumw, sumw, np.asarray(sumw2, np.float64), non_finite)


def _by_pairs(
    places: NDArray[np.intp], counts: Counts, wanted: Counts, weights: Array | None, size: int
) -> Sums:
    """Σ x xᵀ is w² for each pair of an event's entries. `wanted` is 0 for events to leave out.

    The events with k entries make a table of k rows, which are paired with each other.
    """
    order = np.argsort(wanted.astype(np.uint8), kind="stable")
    ends, starts = np.bincount(wanted, minlength=1).cumsum(), counts.cumsum() - counts
    by_entries, repeated, pairs = np.zeros((2, size)), np.zeros((2, size)), np.zeros(size * size)

    def add(sums: Array, cells: NDArray[np.intp], w: Array | None) -> None:
        if w is None:
            sums += np.bincount(cells, minlength=size)
        else:
            sums += [np.bincount(cells, power, size) for power in (w, w * w)]

    for k in np.flatnonzero(np.diff(ends)) + 1:
        events = order[ends[k - 1] : ends[k]]
        rows = places.take(starts[events] + np.arange(k)[:, None])
        w = None if weights is None else weights[events]
        add(by_entries, rows.ravel(), None if w is None else np.tile(w, k))
        for j in range(1, k):
            cells = (rows[:j] + size * rows[j]).ravel()
            pairs += np.bincount(cells, None if w is None else np.tile(w * w, j), size * size)
            again = np.flatnonzero((rows[:j] == rows[j]).any(axis=0))
            add(repeated, rows[j, again], None if w is None else w[again])

    (sumw, sumw2), by_events = by_entries, by_entries - repeated
    between = pairs.reshape(size, size)
    covariance = np.diag(sumw2) + between + between.T
    return Sums(sumw, by_events[0], by_events[1], np.zeros(len(NON_FINITE)), covariance)


def _by_blocks(places: NDArray[np.intp], counts: Counts, weights: Array | None, size: int) -> Sums:
    """For events with many entries: count those by slot, and leave the products to BLAS."""
    height = max(CELLS_AT_ONCE // size, 256)
    offsets = np.append(0, counts.cumsum())
    first_cells = np.arange(height) * size
    w = np.ones(len(counts)) if weights is None else weights
    powers = np.array([w, w * w])
    sumw, by_events, covariance = np.zeros(size), np.zeros((2, size)), np.zeros((size, size))
    for start in range(0, len(counts), height):
        stop = min(start + height, len(counts))
        cells = first_cells[: stop - start].repeat(counts[start:stop])
        cells += places[offsets[start] : offsets[stop]]
        table = np.bincount(cells, minlength=(stop - start) * size).reshape(-1, size)
        x = table.astype(np.float64)
        sumw += w[start:stop] @ x
        by_events += powers[:, start:stop] @ np.minimum(x, 1)
        if weights is not None:
            x *= weights[start:stop, None]
        covariance += x.T @ x
    return Sums(sumw, by_events[0], by_events[1], np.zeros(len(NON_FINITE)), covariance)


def count_table(events: NDArray[Any], places: NDArray[np.intp], shape: tuple[int, int]) -> Any:
    """n as a sparse matrix of events by slots, from the event and the slot of each entry."""
    from scipy import sparse

    return sparse.csr_matrix((np.ones(len(places)), (events, places)), shape=shape)


def weighted(table: Any, weights: Array | None) -> Any:
    """x, from a `count_table`."""
    if weights is None:
        return table
    x = table.copy()
    x.data *= weights.repeat(np.diff(table.indptr))
    return x


def of_count_table(table: Any, weights: Array | None, non_finite: Array) -> Sums:
    x, touched = weighted(table, weights), table.sign().T
    w = np.ones(table.shape[0]) if weights is None else weights
    return Sums(table.T @ w, touched @ w, touched @ (w * w), non_finite, (x.T @ x).toarray())


def alike(every: Sequence[Sums]) -> list[Sums]:
    """With a covariance for all, or for none if no event has more than one entry in any."""

    def is_clustered(sums: Sums) -> bool:
        if sums.covariance is None:
            return False
        return not np.allclose(sums.covariance, np.diag(sums.event_sumw2), rtol=1e-13, atol=0)

    if not any(map(is_clustered, every)):
        return [sums._replace(covariance=None) for sums in every]
    return [
        sums._replace(covariance=np.diag(sums.event_sumw2)) if sums.covariance is None else sums
        for sums in every
    ]


# From slots to bins


class Layout(NamedTuple):
    """A histogram's axis, and the bin that each slot goes to, counted with the flow bins."""

    axis: Axis
    targets: NDArray[np.intp]

    @classmethod
    def of_values(cls, binning: Binning) -> Layout:
        """What is not finite is in the flow bins, where ROOT and boost-histogram put it."""
        axis = binning.axis
        overflow = axis.extent - 1
        underflow = 0 if axis.underflow else overflow
        inner = np.arange(axis.size) + axis.underflow
        return cls(axis, np.array([underflow, *inner, overflow, underflow, overflow, overflow]))

    @classmethod
    def of_non_finite(cls, binning: Binning) -> Layout:
        """One bin for all that is finite, and one for each of `NON_FINITE`."""
        labels = ("finite", *NON_FINITE)
        axis = Axis(np.arange(len(labels) + 1.0), "category", labels, title=binning.axis.title)
        return cls(axis, np.array([0] * (binning.axis.size + 2) + [1, 2, 3]))

    def vector(self, by_slot: Array) -> Array:
        return np.asarray(np.bincount(self.targets, by_slot, self.axis.extent), np.float64)

    def matrix(self, by_slots: Array) -> Array:
        merging = np.eye(self.axis.extent)[self.targets]
        return np.asarray(merging.T @ by_slots @ merging)

    def histogram(self, sums: Sums, *, is_weighted: bool) -> Binned:
        sumw, sumw2 = self.vector(sums.sumw), self.vector(sums.event_sumw2)
        binned = assemble(sumw=sumw, sumw2=sumw2 if is_weighted else None, axes=(self.axis,))
        if sums.covariance is None:
            return binned
        covariance = self.matrix(sums.covariance)
        return binned.replace(
            sumw2=covariance.diagonal().copy(),
            covariance=covariance,
            event_sums=(self.vector(sums.event_sumw), sumw2),
        )


def non_finite_notes(sums: Sums) -> tuple[Diagnostic, ...]:
    pairs = zip(sums.non_finite, NON_FINITE, strict=True)
    tally = ", ".join(f"{count:,.0f} {what}" for count, what in pairs if count)
    text = f"{{name}} has {tally}, counted in its flow bins."
    return (Diagnostic("non-finite", text),) if tally else ()
