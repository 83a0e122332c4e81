"""The weight of a typical event in each bin: s = E(Σw²)/E(Σw).

A bin's own Σw²/Σw rises and falls with its content, and that biases any test which divides by it.
So s comes from the neighbours, unless the bin has the entries to show that they don't apply.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.blockwise import Index, dot, mapped, neighbours, slabs, summed, total
from histagree.stats.samples import Array, Geometry, blocks

EXACT = 1e-20
"""An exact prediction is taken as events of this weight, relative to its total."""
TRUST = 6
"""The most effective entries that a bin counts for, so that a full one can't outvote the rest."""
WIDE_PRIOR, ROW_PRIOR = 3, 0.5
"""The entries that the wider neighbourhood adds to the nearest, and the whole row to the wider."""
EVIDENCE, EVIDENCE_ALONE = 20, 4
"""The χ² at which a bin's own weight counts for half: with neighbours, and without any."""


def event_weights(sumw: Array, sumw2: Array, geometry: Geometry) -> Array:
    """s for each bin of a weighted histogram. It is positive in all of them."""
    own, entries = _own(sumw, sumw2)
    weights = _from_neighbours(own, entries, geometry)
    axes = zip(geometry.shape, geometry.ordered, strict=True)
    needed = EVIDENCE if any(n > 1 and ordered for n, ordered in axes) else EVIDENCE_ALONE

    def bias(index: Index) -> tuple[Array, ...]:
        # Means over bins miss the rare large weights. Sums of Σw² and Σw don't.
        s, m, w = weights[index], entries[index], sumw[index]
        events = w / s * (m > 0)
        size = np.abs(events)
        vote = (1 - _adoption(own[index] / s, m, needed)) / (50 + size)
        events = np.where(m > 9, size, events)  # Such a bin is negative by more than chance.
        return dot(vote, sumw2[index] / s / s), dot(vote, events), total(np.abs(w))

    squares, events, content = summed(bias, sumw.shape)
    factor = np.where(events > 0, np.clip(squares / events, 0.5, 10), 10)
    exact = EXACT * np.where(content > 0, content, 1)

    def final(index: Index) -> Array:
        s, m, rows = weights[index] * factor[index[0]], entries[index], index[0]
        ratio = own[index] / s
        s *= np.exp(_adoption(ratio, m, needed) * np.log(ratio))
        if m.min() > 0:
            return s
        return np.where((m == 0) & ((sumw[index] != 0) | (squares[rows] == 0)), exact[rows], s)

    return mapped(final, sumw.shape)


def _own(sumw: Array, sumw2: Array) -> tuple[Array, Array]:
    """Each bin's own Σw²/|Σw| and effective entries: 1 and 0 if it has no variance."""
    own, entries = np.empty(sumw.shape), np.empty(sumw.shape)
    for index in blocks(*sumw.shape):
        v = sumw2[index]
        size = np.maximum(np.abs(sumw[index]), 0.1 * np.sqrt(v))  # Weights may cancel to 0.
        own[index] = np.where(v > 0, v / size, 1)
        entries[index] = size / own[index] * (v > 0)
    return own, entries


def _from_neighbours(own: Array, entries: Array, geometry: Geometry) -> Array:
    """The nearest bins' mean weight, drawn towards a wider mean where they have few entries."""

    def votes(index: Index) -> tuple[Array, Array]:
        trust = np.minimum(entries[index], TRUST)
        return dot(trust, np.log(own[index])), total(trust)

    logs, trusts = summed(votes, own.shape)
    shape = (len(own), *geometry.shape)
    level = np.where(trusts > 0, logs / trusts, 0).reshape(-1, *[1] * len(geometry.shape))
    found = np.empty(shape)
    for index, inner in slabs(len(own), geometry):
        s, trust = own.reshape(shape)[index], np.minimum(entries.reshape(shape)[index], TRUST)
        row = level[index[0] if isinstance(index, tuple) else index]
        near, wide = neighbours(trust, geometry.ordered)
        near_log, wide_log = neighbours(trust * (np.log(s) - row), geometry.ordered)
        prior = WIDE_PRIOR * wide_log / (wide + ROW_PRIOR)
        found[index][inner] = np.exp(row + (near_log + prior) / (near + WIDE_PRIOR))[inner]
    return found.reshape(own.shape)


def _adoption(ratio: Array, entries: Array, needed: float) -> Array:
    """From 0 to 1: how far a bin keeps its own weight, which is `ratio` times its neighbours'.

    A low ratio may only mean that the large weights are missing by chance, so it needs more
    entries than a high one.
    """
    low, high = 1 - np.minimum(ratio, 1), 1 - 1 / np.maximum(ratio, 1)
    evidence = (low * low * (1 - 0.9 * low) + 3 * high * high) * entries / needed
    evidence *= evidence
    adoption: Array = 1 - 1 / (1 + evidence * evidence)
    return adoption
