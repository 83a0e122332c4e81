"""The weight of a typical event in each bin: s = E(Σw²)/E(Σw).

A bin's own Σw²/Σw rises and falls with its content, and that biases any test which divides by it.
So s comes from the neighbours, unless the bin has the entries to show that they don't apply.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from histagree.stats.blockwise import Index, dot, neighbours, slabs, summed, total
from histagree.stats.samples import BLOCK, EXACT, Array, Geometry, blocks

TRUST = 6
"""The most effective entries that a bin counts for, so that a full one can't outvote the rest."""
WIDE_PRIOR, ROW_PRIOR = 3, 0.5
"""The entries that the wider neighbourhood adds to the nearest, and the whole row to the wider."""
EVIDENCE, EVIDENCE_ALONE = 20, 4
"""The χ² at which a bin's own weight counts for half: with neighbours, and without any."""
SLIGHT = 0.1
"""Evidence below this fraction of that is ignored, which spares most bins the work."""


def event_weights(sumw: Array, sumw2: Array, geometry: Geometry) -> Array:
    """s for each bin of a weighted histogram. It is positive in all of them."""
    rows, bins = sumw.shape
    if rows > 1 and rows * bins > BLOCK:
        found, height = np.empty((rows, bins)), max(BLOCK // bins, 1)
        for row in range(0, rows, height):
            some = slice(row, row + height)
            found[some] = event_weights(sumw[some], sumw2[some], geometry)
        return found
    own, entries = _own(sumw, sumw2)
    weights = _from_neighbours(own, entries, geometry)
    axes = zip(geometry.shape, geometry.ordered, strict=True)
    needed = EVIDENCE if any(n > 1 and ordered for n, ordered in axes) else EVIDENCE_ALONE

    def bias(index: Index) -> tuple[Array, ...]:
        # Means over bins miss the rare large weights. Sums of Σw² and Σw don't.
        s, m, w = weights[index], entries[index], sumw[index]
        ratio = own[index] / s
        events = size = m * ratio
        if w.min(initial=0) < 0:  # With more entries, a bin is negative by more than chance.
            events = np.where((w < 0) & (m < 9), -size, size)
        vote, (places, taken) = 1 / (50 + size), _dissent(ratio, m, needed)
        vote.put(places, vote.take(places) * (1 - taken))
        return dot(vote, size * ratio), dot(vote, events), total(np.abs(w))

    squares, events, content = summed(bias, sumw.shape)
    factor = np.where(events > 0, np.clip(squares / events, 0.5, 10), 10)
    exact = EXACT * np.where(content > 0, content, 1)

    def final(index: Index) -> Array:
        s, m, rows = weights[index] * factor[index[0]], entries[index], index[0]
        ratio = own[index] / s
        places, taken = _dissent(ratio, m, needed)
        kept, root = 1 - taken, np.sqrt(ratio.take(places))
        # Much like ratio**taken, but quicker.
        s.put(places, s.take(places) * (kept + taken * root) / (kept + taken / root))
        if m.min(initial=1) > 0:
            return s
        return np.where((m == 0) & ((sumw[index] != 0) | (squares[rows] == 0)), exact[rows], s)

    for index in blocks(rows, bins):
        weights[index] = final(index)
    return weights


def _own(sumw: Array, sumw2: Array) -> tuple[Array, Array]:
    """Each bin's own Σw²/|Σw| and effective entries: 1 and 0 if it has no variance."""
    own, entries = np.empty(sumw.shape), np.empty(sumw.shape)
    for index in blocks(*sumw.shape):
        size, v = np.abs(sumw[index]), sumw2[index]
        m = np.divide(size, np.divide(v, size, out=own[index]), out=entries[index])
        if not (m.min(initial=1) > 0.01 and v.min(initial=1) > 0):
            size = np.maximum(size, 0.1 * np.sqrt(v))  # Weights may cancel to 0.
            own[index] = np.where(v > 0, v / size, 1)
            entries[index] = size / own[index] * (v > 0)
    return own, entries


def _from_neighbours(own: Array, entries: Array, geometry: Geometry) -> Array:
    """The nearest bins' geometric mean, drawn towards a wider one where they have few entries."""
    logs = np.log(own)

    def sums(index: Index) -> tuple[Array, Array]:
        trust = np.minimum(entries[index], TRUST)
        return dot(trust, logs[index]), total(trust)

    @cache
    def all_trusted(shape: tuple[int, ...]) -> tuple[Array, Array]:
        return _denominators(np.full(shape, float(TRUST)), geometry)

    shape = (len(own), *geometry.shape)
    level = np.nan_to_num(np.divide(*summed(sums, own.shape))).reshape(-1, *[1] * (len(shape) - 1))
    found = np.empty(shape)
    for index, inner in slabs(geometry):
        trust = np.minimum(entries.reshape(shape)[index], TRUST)
        full = trust.min(initial=TRUST) == TRUST
        near, wide = all_trusted(trust.shape) if full else _denominators(trust, geometry)
        trust *= logs.reshape(shape)[index] - level
        near_log, wide_log = neighbours(trust, geometry.ordered)
        wide_log *= wide
        near_log += wide_log
        near_log *= near
        near_log += level
        np.exp(near_log[inner], out=found[index][inner])
    return found.reshape(own.shape)


def _denominators(trust: Array, geometry: Geometry) -> tuple[Array, Array]:
    """What turns the sums over the nearest bins, and over the wider ones, into means."""
    near, wide = neighbours(trust, geometry.ordered)
    return 1 / (near + WIDE_PRIOR), WIDE_PRIOR / (wide + ROW_PRIOR)


def _dissent(ratio: Array, entries: Array, needed: float) -> tuple[NDArray[np.intp], Array]:
    """The flat places of the bins that take their own weight, and how far, from 0 to 1.

    Their own is `ratio` times their neighbours'. A low ratio may only mean that the large weights
    are missing by chance, so it needs more entries than a high one.
    """
    bound = ratio - 1
    bound *= bound
    bound *= entries
    places = np.flatnonzero(bound > SLIGHT * needed / 3)
    ratio = ratio.take(places)
    gap = 1 - np.minimum(ratio, 1 / ratio)
    evidence = np.where(ratio < 1, 1 - 0.9 * gap, 3) * gap * gap * entries.take(places) / needed
    evidence *= evidence
    return places, 1 - 1 / (1 + np.maximum(evidence * evidence - SLIGHT**4, 0))
