"""From an ensemble's events to the kernel's arrays, by NumPy alone."""

from __future__ import annotations

import numpy as np

from benchmarks.overlap.overlaps import Array, Overlap
from histagree.stats.samples import Geometry, Samples


def filled(overlap: Overlap, pairs: int, rng: np.random.Generator, *, null: bool = True) -> Samples:
    """Pairs of histograms with their cross terms, one pair to a row."""
    bins = overlap.bins

    def place(x: Array) -> Array:
        """Events that are left out, or beyond the axis, go to one more bin."""
        return np.fmin(x * (bins / overlap.edges[-1]), bins).astype(int)

    sums, cross = np.empty((4, pairs, bins)), np.empty((pairs, bins, bins))
    for row in range(pairs):
        x1, w1, x2, w2 = overlap.draw(rng, null=null)
        i, j = place(x1), place(x2)
        for which, (index, w) in enumerate([(i, w1), (j, w2), (i, w1 * w1), (j, w2 * w2)]):
            sums[which, row] = np.bincount(index, w, bins + 1)[:bins]
        both = np.bincount(i * (bins + 1) + j, w1 * w2, (bins + 1) ** 2)
        cross[row] = both.reshape(bins + 1, -1)[:bins, :bins]
    diagonal = np.einsum("ijj->ij", cross).copy()
    if np.count_nonzero(diagonal) == np.count_nonzero(cross):
        cross = diagonal
    letters = "".join("U" if np.array_equal(sums[k], sums[k + 2]) else "W" for k in (0, 1))
    geometry = Geometry((bins,), (True,))
    return Samples(tuple(sums[:2]), tuple(sums[2:]), letters, geometry, cross=cross)
