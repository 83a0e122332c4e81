"""The weight of a typical event in each bin: s = E(Σw²)/E(Σw).

A bin's own Σw²/Σw rises and falls with its content, and that biases any test which divides by it.
So s comes from the neighbours, unless the bin has the entries to show that they don't apply.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from histagree.stats.blockwise import BLOCK, Index, blocks, dot, neighbours, slabs, summed, total
from histagree.stats.samples import EXACT, Array, Geometry

TRUST = 6
"""The most effective entries that a bin counts for, so that a full one can't outvote the rest."""
WIDE_PRIOR, ROW_PRIOR = 3, 0.5
"""The entries that a window adds to the next narrower one, and the whole row to the widest."""
ENOUGH = 4 * TRUST
"""With these entries, the window of nine bins needs no wider one."""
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
    weights = _from_neighbours(sumw, sumw2, geometry)
    needed = EVIDENCE if geometry.ordered_axes else EVIDENCE_ALONE

    def bias(index: Index) -> tuple[Array, ...]:
        # Means over bins miss the rare large weights. Sums of Σw² and Σw don't.
        w = sumw[index]
        ratio, m = _own(w, sumw2[index])
        ratio /= weights[index]
        events = size = m * ratio
        if w.min(initial=0) < 0:  # With more entries, a bin is negative by more than chance.
            events = np.where((w < 0) & (m < 9), -size, size)
        vote, (places, taken) = 1 / (50 + size), _dissent(ratio, m, needed)
        vote.put(places, vote.take(places) * (1 - taken))
        return dot(vote, size * ratio), dot(vote, events), total(np.abs(w))

    squares, events, content = summed(bias, sumw.shape)
    factor = np.where(events > 0, np.clip(squares / events, 0.5, 10), 10)
    exact = EXACT * np.where(content > 0, content, 1)
    for index in blocks(rows, bins):
        s, (ratio, m), some = weights[index], _own(sumw[index], sumw2[index]), index[0]
        s *= factor[some]
        ratio /= s
        places, taken = _dissent(ratio, m, needed)
        kept, root = 1 - taken, np.sqrt(ratio.take(places))
        # Much like ratio**taken, but quicker.
        s.put(places, s.take(places) * (kept + taken * root) / (kept + taken / root))
        if not m.min(initial=1) > 0:
            np.copyto(s, exact[some], where=(m == 0) & ((sumw[index] != 0) | (squares[some] == 0)))
    return weights


def _own(sumw: Array, sumw2: Array) -> tuple[Array, Array]:
    """Each bin's own Σw²/|Σw| and effective entries: 1 and 0 if it has no variance."""
    size = np.abs(sumw)
    own = sumw2 / size
    entries = size / own
    if entries.min(initial=1) > 0.01 and sumw2.min(initial=1) > 0:
        return own, entries
    size = np.maximum(size, 0.1 * np.sqrt(sumw2))  # Weights may cancel to 0.
    own = np.where(sumw2 > 0, sumw2 / size, 1)
    return own, size / own * (sumw2 > 0)


def _votes(sumw: Array, sumw2: Array) -> tuple[Array, Array]:
    """What each bin counts for, and that times the logarithm of its own weight."""
    own, entries = _own(sumw, sumw2)
    trust = np.minimum(entries, TRUST, out=entries)
    return trust, np.multiply(np.log(own, out=own), trust, out=own)


def _from_neighbours(sumw: Array, sumw2: Array, geometry: Geometry) -> Array:
    """The nearest bins' geometric mean, drawn towards wider ones where they have few entries."""
    shape = (len(sumw), *geometry.shape)
    # Weights that follow a steep spectrum are far from the row's mean, and on one axis nine
    # sparse bins can all be empty. On more axes, that window has 81.
    windows = 3 if geometry.ordered_axes == 1 else 2

    @cache
    def of_row() -> Array:
        def sums(index: Index) -> list[Array]:
            return [total(part) for part in _votes(sumw[index], sumw2[index])]

        trust, logs = summed(sums, sumw.shape)
        mean: Array = np.nan_to_num(logs / trust)
        return mean.reshape(-1, *[1] * len(geometry.shape))

    @cache
    def all_trusted(shape: tuple[int, ...]) -> list[Array]:
        return neighbours(np.full(shape, float(TRUST)), geometry.ordered, 2)

    found = np.empty(shape)
    for index, inner in slabs(geometry, windows):
        trust, logs = _votes(sumw.reshape(shape)[index], sumw2.reshape(shape)[index])
        full = trust.min(initial=TRUST) == TRUST
        if full and (entries := all_trusted(trust.shape))[1].min(initial=ENOUGH) >= ENOUGH:
            sums = neighbours(logs, geometry.ordered, 2)
            mean = sums[1] / entries[1]
        else:
            entries, sums = (neighbours(a, geometry.ordered, windows) for a in (trust, logs))
            mean, prior = of_row(), ROW_PRIOR
            if windows == 3:
                mean, prior = _drawn(sums[2], entries[2], mean, prior), WIDE_PRIOR
            mean = _drawn(sums[1], entries[1], mean, prior * np.maximum(1 - entries[1] / ENOUGH, 0))
        np.exp(_drawn(sums[0], entries[0], mean, WIDE_PRIOR)[inner], out=found[index][inner])
    return found.reshape(sumw.shape)


def _drawn(sums: Array, entries: Array, wider: Array, prior: Array | float) -> Array:
    """A window's mean, with `prior` more entries at the mean of a wider one. It uses up `sums`."""
    sums += prior * wider
    sums /= entries + prior
    return sums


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
