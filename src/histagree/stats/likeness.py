"""Whether histograms are too alike to be independent samples."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from scipy import special

CHANCES = (1e-2, 1e-4)
"""How near to 1 a p-value must be to count: among many tests, and in a test on its own."""


def is_uniform_near_one(dof: int, totals: Iterable[tuple[float, float]] | None) -> bool:
    """Whether ties can't explain a p-value next to 1.

    That takes 30 effective entries in each histogram, given as its total and that total's
    variance. For estimates, which have no `totals`, it takes ten bins.
    """
    if totals is None:
        return dof >= 10
    return dof >= 2 and all(total >= math.sqrt(30 * variance) for total, variance in totals)


def surplus(pvalues: Sequence[float]) -> tuple[int, float] | None:
    """How many of the p-values lie above which limit, if that is too many for chance."""
    for chance in CHANCES:
        count = sum(value > 1 - chance for value in pvalues)
        if count and special.bdtrc(count - 1, len(pvalues), chance) < 1e-3:
            return count, 1 - chance
    return None
