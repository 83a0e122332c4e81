"""What the paper asks of each bin, for its tests to hold."""

from __future__ import annotations

import math

import numpy as np

from histagree.stats.blockwise import total
from histagree.stats.outcome import Located, located
from histagree.stats.samples import Array, Mask

STEADY_WEIGHTS = 1.1
"""Weights are "close to constant" if their Σw²/Σw varies between bins by about 30% or less."""
TOO_FEW = {
    needed: f"{{name}} has too few effective entries in {{bins}}: the test needs {limit}."
    for needed, limit in ((10, "10"), (25, "25, or 10 for near-constant weights"))
}


def few_expected(expected: Array, used: Mask | bool, which: int) -> Located:
    """The paper asks for an expectation of at least 1 in each bin of counts."""
    message = "Fewer than 1 event is expected of {name} in {bins}."
    return located("low-expected-count", message, used & (expected < 1 - 1e-9), which)


def few_entries(sumw: Array, sumw2: Array, used: Mask | bool, which: int, letters: str) -> Located:
    """The paper asks for 10 effective entries, or 25 against counts if the weights vary."""
    needed = _needed(letters)
    few = _under(needed, sumw, sumw2)
    if used is not True:
        few &= used
    if needed == 25 and np.count_nonzero(few):
        with np.errstate(all="ignore"):
            # For weights s = Σw²/Σw by bin, this is 1 + Var(s)/E(s)² over the events.
            entries = total(np.where(sumw2 > 0, sumw * np.abs(sumw) / sumw2, 0))
            steady = entries * total(sumw2) / total(sumw) ** 2 <= STEADY_WEIGHTS
        few &= ~steady[:, None] | _under(10, sumw, sumw2)
    return located("few-effective-entries", TOO_FEW[needed], few, which)


def ample_entries(lowest: float, sumw2: Array, letters: str) -> bool:
    """Whether even the lowest content has enough entries at the largest variance: a short cut."""
    return bool(sumw2.size) and lowest > math.sqrt(_needed(letters) * sumw2.item(sumw2.argmax()))


def _needed(letters: str) -> int:
    return 25 if "U" in letters else 10


def _under(entries: int, sumw: Array, sumw2: Array) -> Mask:
    """Where w²/s² is below `entries`. That includes empty and negative bins, but no exact one."""
    return sumw <= np.sqrt((entries - 1e-9) * sumw2)


def empty_weighted(holes: Mask, which: int) -> Located:
    message = "{name} is empty in {bins}, and was given the variance of one typical event there."
    return located("empty-weighted-bin", message, holes, which)
