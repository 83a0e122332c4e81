"""``rebin="auto"``: edges between which the prediction has enough events for the published test.

Edges that followed the differences would bias the test, so they follow the prediction. The
first histogram's total is used only under a free scale, for a prediction that is not normalised.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from histagree.comparison.rebinning import can_be_merged
from histagree.comparison.selection import Mask, Selection
from histagree.records.axis import Axes
from histagree.records.binned import Array, Binned, Indices, variances
from histagree.records.diagnostic import Diagnostic
from histagree.stats.asymptotic import ENTRIES_AGAINST_COUNTS

EXPECTED_COUNTS = 2
"""The paper asks for 1, but judges that after seeing the counts, which can halve an expectation."""
NORMALISED = 2
"""A prediction is taken to be normalised if its total is within this factor of the counts'."""
STRICTER = 1.25
"""The step by which more is asked of a map's projections, until its cells have enough."""
MOST_EDGES = 30
"""How many a diagnostic lists."""


def edges(
    histograms: Sequence[Binned], selection: Selection, places: Sequence[int], scale: float | None
) -> list[Array | None]:
    """The new edges of each axis, or `None` for one that stays as it is.

    Args:
        histograms: The first, and then the prediction. Of several, the thinnest stands for that.
        selection: Their bins. No merged bin crosses an end of its box or of a blinded stretch.
        places: The axes that may be merged.
        scale: That of the prediction, if it was given.
    """
    axes, (first, *others) = selection.axes, histograms
    places = [place for place in places if can_be_merged(axes[place])]
    has_entries = all(side.kind == "events" or side.entries is not None for side in histograms)
    if not (places and others and has_entries):
        return [None] * len(axes)
    sumw, sumw2 = min((_events(other, selection) for other in others), key=_effective_events)
    least = _least_content(first, sumw, selection, scale)
    inner = tuple(axis.inner for axis in axes)
    sumw, sumw2 = sumw[inner], sumw2[inner]
    fixed = {place: _fixed_edges(selection, place) for place in places}

    def grouped(demand: float) -> dict[int, Indices]:
        """The places of the edges that are kept, if each projection needs so many times more."""
        return {
            place: _kept_edges(
                _projected(sumw, place), _projected(sumw2, place) * demand, least * demand, kept
            )
            for place, kept in fixed.items()
        }

    def leaves_a_shape(groups: dict[int, Indices]) -> bool:
        return int(np.count_nonzero(_merged(sumw, groups))) > 1

    demand = 1.0
    groups = grouped(demand)
    # A thin histogram is better tested in two poor bins than not at all.
    while scale is None and not leaves_a_shape(groups) and demand * ENTRIES_AGAINST_COUNTS > 1:
        demand /= STRICTER
        groups = grouped(demand)
    while demand >= 1 and sumw.ndim > 1:
        cells = _merged(sumw, groups)
        if _are_enough(cells, _merged(sumw2, groups), least)[cells != 0].all():
            break
        demand *= STRICTER
        coarser = grouped(demand)
        is_exhausted = all(len(coarser[place]) == fixed[place].sum() for place in places)
        if leaves_a_shape(coarser):
            groups = coarser
        if is_exhausted:
            break
    return [axis.edges[groups[i]] if i in groups else None for i, axis in enumerate(axes)]


def _events(histogram: Binned, selection: Selection) -> tuple[Array, Array]:
    """Σw and Σw² of the chosen bins, blinded or not, with zeros elsewhere."""
    if histogram.entries is None:
        arrays = histogram.sumw, variances(histogram)
    else:
        arrays = histogram.entries, histogram.entries
    sumw, sumw2 = (selection.uncut(array[selection.box]) for array in arrays)
    is_sound = np.isfinite(sumw) & np.isfinite(sumw2)  # A later stage refuses any other.
    return np.where(is_sound, sumw, 0), np.where(is_sound, sumw2, 0)


def _effective_events(events: tuple[Array, Array]) -> float:
    sumw, sumw2 = events
    return float(sumw.sum() ** 2 / sumw2.sum()) if sumw2.any() else np.inf


def _least_content(first: Binned, sumw: Array, selection: Selection, scale: float | None) -> float:
    """The prediction of which `EXPECTED_COUNTS` are expected, if the first histogram has counts."""
    observed, variance = selection.cut(first.sumw), selection.cut(variances(first))
    if first.kind != "events" or not np.allclose(observed, variance, rtol=1e-5):
        return 0.0
    if scale is not None:
        return EXPECTED_COUNTS / scale
    if not observed.any():
        return 0.0
    per_count = float(selection.cut(sumw).sum() / observed.sum())
    return EXPECTED_COUNTS * (1.0 if 1 / NORMALISED <= per_count <= NORMALISED else per_count)


def _fixed_edges(selection: Selection, place: int) -> Mask:
    """The edges of an axis that stay: its ends, those outside the box, and the blinded ones."""
    axis, part = selection.axes[place], selection.box[place]
    index = np.arange(axis.size + 1) + axis.underflow
    fixed: Mask = (index <= part.start) | (index >= part.stop)
    fixed[[0, -1]] = True
    if selection.blinded is not None:
        rows = np.moveaxis(selection.blinded, place, 0)[axis.inner].reshape(axis.size, -1)
        fixed[1:-1] |= (rows[1:] != rows[:-1]).any(axis=1)
    return fixed


def _kept_edges(sumw: Array, sumw2: Array, least: float, fixed: Mask) -> Indices:
    """Merge from the upper end, where a spectrum's tail is. What is left joins its neighbour."""
    if _are_enough(sumw, sumw2, least).all():
        return np.arange(len(fixed))
    kept = fixed.copy()
    for start, stop in pairwise(np.flatnonzero(fixed).tolist()):
        cuts, content, variance = [stop], 0.0, 0.0
        for index in range(stop - 1, start - 1, -1):
            content, variance = content + sumw.item(index), variance + sumw2.item(index)
            if _are_enough(content, variance, least):
                cuts.append(index)
                content = variance = 0.0
        # One heavy event in the remainder can leave even the joined bin short.
        while len(cuts) > 1:
            rest = slice(start, cuts[-1])
            if cuts[-1] == start or _are_enough(sumw[rest].sum(), sumw2[rest].sum(), least):
                break
            cuts.pop()
        kept[cuts] = True
    return np.flatnonzero(kept)


def _are_enough(sumw: Array | float, sumw2: Array | float, least: float) -> Mask:
    has_entries = sumw * sumw >= ENTRIES_AGAINST_COUNTS * sumw2
    return np.asarray((sumw > 0) & (sumw >= least) & has_entries)


def _projected(array: Array, place: int) -> Array:
    return np.asarray(array.sum(axis=tuple(i for i in range(array.ndim) if i != place)))


def _merged(array: Array, groups: dict[int, Indices]) -> Array:
    for place, kept in groups.items():
        array = np.add.reduceat(array, kept[:-1], place)
    return array


def diagnostic(axes: Axes) -> Diagnostic:
    """The edges that were chosen."""
    lists = []
    for place, axis in enumerate(axes):
        if can_be_merged(axis):
            numerals = [f"{edge:g}" for edge in axis.edges[:MOST_EDGES]]
            if len(axis.edges) > MOST_EDGES:
                numerals = [*numerals[: MOST_EDGES // 2], "..."]
                numerals += [f"{edge:g}" for edge in axis.edges[-MOST_EDGES // 2 :]]
            along = f" along {axis.name or f'axis {place}'}" if len(axes) > 1 else ""
            lists.append(", ".join(numerals) + along)
    chosen = "; ".join(lists)
    return Diagnostic("rebinned", f"Thin bins of the prediction were merged. The edges: {chosen}.")
