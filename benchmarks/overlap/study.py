"""From an ensemble's events to the kernel's arrays, by NumPy alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.overlap.overlaps import Array, Overlap
from histagree.stats import kernels
from histagree.stats.samples import Geometry, Samples
from histagree.stats.shared.subset import relations

BANDS = {0.05: (0.025, 0.065), 0.01: (0, 0.016), 0.001: (0, 0.0025)}
"""The false alarms that a calibrated test may have at each level."""
PAIRS_AT_ONCE = 1000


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


def pvalues(
    overlap: Overlap,
    pairs: int,
    rng: np.random.Generator,
    tests: Sequence[str],
    *,
    null: bool = True,
    given_scale: bool = False,
) -> Array:
    """Those of the calibrated tests, shaped ``(tests, pairs)``, as `compare` would find them."""
    found = np.empty((len(tests), pairs))
    for start in range(0, pairs, PAIRS_AT_ONCE):
        samples = filled(overlap, min(PAIRS_AT_ONCE, pairs - start), rng, null=null)
        if given_scale:
            samples = replace(samples, scale=np.full((len(samples.cross), 1), _true_scale(samples)))
        found[:, start : start + PAIRS_AT_ONCE] = tested(samples, tests)
    return found


def tested(samples: Samples, tests: Sequence[str]) -> Array:
    """The calibrated p-values, shaped ``(tests, pairs)``. Pairs of one relation go together."""
    kinds = np.array(relations(samples))
    found = np.empty((len(tests), len(kinds)))
    for rows in (np.flatnonzero(kinds == kind) for kind in set(kinds)):
        alike = _some(samples, rows)
        found[:, rows] = [kernels.run(test, alike, "calibrated").pvalue for test in tests]
    return found


def _true_scale(samples: Samples) -> float:
    """That of all pairs together, or 1 if it is as near to that as chance would have it."""
    first, second = (w.sum(axis=1) for w in samples.sumw)
    gap = first - second
    is_one = abs(gap.mean()) <= 4 * gap.std() / np.sqrt(len(gap))
    return 1.0 if is_one else first.sum() / second.sum()


def _some(samples: Samples, rows: np.ndarray) -> Samples:
    return replace(
        samples,
        sumw=tuple(w[rows] for w in samples.sumw),
        sumw2=tuple(v[rows] for v in samples.sumw2),
        scale=None if samples.scale is None else samples.scale[rows],
        cross=samples.cross[rows],
    )
