"""The weight of a typical event in each bin, s = E(v)/E(w): equations (2) to (5).

Here w is a bin's sum of weights, v its sum of squared weights, and m = w²/v its effective entries.
A bin's own v/w rises and falls with its content, and that biases any test which divides by it.
So s comes from the neighbours, unless the bin has enough entries to show that they don't apply.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from histagree.stats.blockwise import in_blocks, in_slabs, summed_over_bins
from histagree.stats.neighbourhood import neighbours
from histagree.stats.samples import EXACT, Array, Geometry

MOST_ENTRIES = 6
"""The most entries that one bin counts for in a mean, so that a full bin can't rule the rest."""
FROM_WIDER, FROM_ROW = 3, 0.5
"""The entries that a window adds to the next narrower one, and the histogram to the widest."""
ENOUGH = 24
"""With this many entries, the window of nine bins takes nothing from a wider one."""
FULL_BIN = 50
"""In equation (4), bins with more events than this all count about equally."""
EVIDENCE, EVIDENCE_ALONE = 20, 4
"""The χ² at which a bin's own weight counts for half: with neighbours, and without any."""
HIGH, LOW = 3, 0.9
NEGATIVE = 9
CLIP = 0.5, 10
WINDOWS = 3
FACTOR, EXCLUDE = True, True


def event_weights(w: Array, v: Array, geometry: Geometry) -> Array:
    """s for each bin of a weighted histogram. It is positive in all of them."""
    count, logarithm, count_sum, logarithm_sum = *_logarithms(w, v), *_logarithm_sums(w, v)
    of_row = np.nan_to_num(logarithm_sum / count_sum)
    # On one axis nine sparse bins can all be empty. On more axes, that window has 81 bins.
    windows = WINDOWS if geometry.ordered_axes == 1 else 2
    formula = partial(_from_neighbours, ordered=geometry.ordered, windows=windows)
    s = in_slabs(formula, geometry, 3**windows // 2, count, logarithm, of_row)

    needed = EVIDENCE if geometry.ordered_axes else EVIDENCE_ALONE
    squares, events, content = _moments(w, v, s, needed)
    factor = np.where(events > 0, np.clip(squares / events, *CLIP), CLIP[1]) ** FACTOR  # (4)
    s = _towards_own(w, v, s * factor, needed)

    exact = (v == 0) & ((w != 0) | (count_sum == 0))
    return np.where(exact, EXACT * np.where(content > 0, content, 1), s) if exact.any() else s


def _own(w: Array, v: Array) -> tuple[Array, Array]:
    """Each bin's own weight v/|w| and its entries m. Without a variance they are 1 and 0."""
    size = np.maximum(np.abs(w), 0.1 * np.sqrt(v))  # Signed weights may cancel to 0.
    own = np.where(v > 0, v / size, 1)
    return own, size / own * (v > 0)


def _counted_logarithms(w: Array, v: Array) -> tuple[Array, Array]:
    """The entries that each bin counts for in equation (3), and those times log(v/|w|)."""
    own, m = _own(w, v)
    count = np.minimum(m, MOST_ENTRIES)
    return count, count * np.log(own)


_logarithms, _logarithm_sums = in_blocks(_counted_logarithms), summed_over_bins(_counted_logarithms)


def _from_neighbours(
    count: Array, logarithm: Array, of_row: Array, ordered: tuple[bool, ...], windows: int
) -> Array:
    """Equation (3): the geometric mean of the nearest bins, helped by wider windows."""
    counts, sums = neighbours(count, ordered, windows), neighbours(logarithm, ordered, windows)
    mean, k = of_row, FROM_ROW
    if windows == 3:
        mean, k = (sums[2] + k * mean) / (counts[2] + k), FROM_WIDER
    faded = k * np.maximum(1 - counts[1] / ENOUGH, 0)
    mean = (sums[1] + faded * mean) / (counts[1] + faded)
    s: Array = np.exp((sums[0] + FROM_WIDER * mean) / (counts[0] + FROM_WIDER))
    return s


@summed_over_bins
def _moments(w: Array, v: Array, s: Array, needed: float) -> tuple[Array, Array, Array]:
    """The two sums of equation (4), and Σ|w|.

    A mean of logarithms misses the rare large weights, but sums of v and of w don't.
    """
    own, m = _own(w, v)
    rho = own / s
    events = m * rho
    counts_for = (1 - EXCLUDE * _own_share(rho, m, needed)) / (FULL_BIN + events)
    by_chance = (w < 0) & (m < NEGATIVE)
    return counts_for * events * rho, counts_for * np.where(by_chance, -events, events), np.abs(w)


@in_blocks
def _towards_own(w: Array, v: Array, s: Array, needed: float) -> Array:
    """Equation (5): move s towards the bin's own weight, as far as its entries justify."""
    own, m = _own(w, v)
    rho = own / s
    moved: Array = s * rho ** _own_share(rho, m, needed)
    return moved


def _own_share(rho: Array, m: Array, needed: float) -> Array:
    """λ of equation (5), from 0 to 1, for a bin whose own weight is ρ times its neighbours'.

    A low ρ may only mean that the large weights are missing by chance, so it needs more entries.
    """
    gap = 1 - np.minimum(rho, 1 / rho)
    z = np.where(rho < 1, 1 - LOW * gap, HIGH) * gap**2 * m / needed
    return 1 - 1 / (1 + np.square(z**2))
