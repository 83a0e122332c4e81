"""The weight of a typical event in each bin, s = E(v)/E(w): equations (2) to (5).

Here w is a bin's sum of weights, v its sum of squared weights, and m = w²/v its effective entries.
A bin's own v/w rises and falls with its content, and that biases any test which divides by it.
So s comes from the neighbours, unless the bin has enough entries to show that they don't apply.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from histagree.stats.blockwise import (
    deferred_if_large,
    in_blocks,
    in_slabs,
    summed_over_bins,
    total,
)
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
"""How much sooner a high own weight is believed, and how much later a very low one."""
WINDOWS = 3
"""The windows of 3, 9 and 27 bins. With more than one ordered axis, two are wide enough."""
FACTORS = 0.5, 10
"""The limits of equation (4), whose denominator can vanish where weights cancel."""


class _Entries(NamedTuple):
    """Each bin's own weight v/|w|, its m, and its two terms in the sums of equation (3)."""

    own: Array
    m: Array
    counted: Array
    logarithm: Array


def event_weights(w: Array, v: Array, geometry: Geometry) -> Array:
    """s for each bin of a weighted histogram. It is positive in all of them."""
    entries = deferred_if_large(_entries, w, v)
    counted, logarithm = _of_rows(entries)
    of_row = np.nan_to_num(logarithm / counted)
    windows = WINDOWS if geometry.ordered_axes == 1 else 2
    formula = partial(_from_neighbours, ordered=geometry.ordered, windows=windows)
    s = in_slabs(formula, geometry, 3**windows // 2, entries, of_row)

    needed = EVIDENCE if geometry.ordered_axes else EVIDENCE_ALONE
    s = _towards_own(entries, s, _factor(*_moments(w, entries, s, needed)), needed)
    if v.all():
        return s
    content = total(np.abs(w))[:, None]
    exact = (v == 0) & ((w != 0) | (counted == 0))
    return np.where(exact, EXACT * np.where(content > 0, content, 1), s)


@in_blocks
def _entries(w: Array, v: Array) -> _Entries:
    """A bin without a variance has no entries."""
    size = np.maximum(np.abs(w), 0.1 * np.sqrt(v))  # Signed weights may cancel to 0.
    own = np.where(v > 0, v / size, 1)
    m = size / own * (v > 0)
    count = np.minimum(m, MOST_ENTRIES)
    return _Entries(own, m, count, count * np.log(own))


@summed_over_bins
def _of_rows(entries: _Entries) -> tuple[Array, Array]:
    return entries.counted, entries.logarithm


def _from_neighbours(
    entries: _Entries, of_row: Array, ordered: tuple[bool, ...], windows: int
) -> Array:
    """Equation (3): the geometric mean of the nearest bins, helped by wider windows."""
    counts = neighbours(entries.counted, ordered, windows)
    sums = neighbours(entries.logarithm, ordered, windows)
    k: Array | float
    mean, k = of_row, FROM_ROW
    for window in reversed(range(windows)):
        if window == 1:
            k = k * np.maximum(1 - counts[1] / ENOUGH, 0)
        mean, k = (sums[window] + k * mean) / (counts[window] + k), FROM_WIDER
    return np.exp(mean)


@summed_over_bins
def _moments(w: Array, entries: _Entries, s: Array, needed: float) -> tuple[Array, Array]:
    """The two sums of equation (4): Σ q v/s² and Σ q w/s."""
    rho, m = entries.own / s, entries.m
    events = m * rho
    counted = _unmoved(rho, m, needed) / (FULL_BIN + events) * events
    return counted * rho, np.where((w < 0) & (m < 9), -counted, counted)


def _unmoved(rho: Array, m: Array, needed: float) -> Array:
    """A bin that takes its own weight says nothing about the factor for the others."""
    return 1 - _own_share(rho, m, needed)


def _factor(squares: Array, events: Array) -> Array:
    """Equation (4). A mean of logarithms misses the rare large weights, but these sums don't."""
    return np.where(events > 0, np.clip(squares / events, *FACTORS), FACTORS[1])


@in_blocks
def _towards_own(entries: _Entries, s: Array, factor: Array, needed: float) -> Array:
    """Equation (5): move s towards the bin's own weight, as far as its entries justify."""
    s = s * factor
    rho = entries.own / s
    share, root = _own_share(rho, entries.m, needed), np.sqrt(rho)
    moved: Array = s * (1 - share + share * root) / (1 - share + share / root)
    return moved


def _own_share(rho: Array, m: Array, needed: float) -> Array:
    """λ of equation (5), from 0 to 1, for a bin whose own weight is ρ times its neighbours'.

    A low ρ may only mean that the large weights are missing by chance, so it needs more entries.
    """
    gap = 1 - np.minimum(rho, 1 / rho)
    z = np.where(rho < 1, 1 - LOW * gap, HIGH) * gap**2 * m / needed
    share: Array = 1 - 1 / (1 + np.maximum(np.square(z**2) - 1e-4, 0))
    return share
