"""P-values from toys, which are drawn from the fitted model and fitted in their turn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats.fit import regions
from histagree.stats.fit.likelihood import Likelihood, Point
from histagree.stats.fit.minimum import minimise
from histagree.stats.samples import Array
from histagree.stats.toys import Progress, Toys

_TIE = 1e-5
"""Statistics that are this close are equal, as far as a fit can tell."""


class ToyCount(NamedTuple):
    """For q and for each region's part of it; and how many toys' fits failed."""

    pvalue: Array
    error: Array
    failed: int


def count_toys(
    likelihood: Likelihood, best: Point, observed: Array, toys: Toys, progress: Progress
) -> ToyCount:
    """The auxiliary measurements are drawn too, as with Combine's ``--toysFrequentist``."""
    rng = np.random.default_rng(toys.rng)
    beyond, failed = np.ones(len(observed)), 0  # The data count as one of the toys.
    for _ in range(toys.n):
        toy = likelihood.redrawn(best, rng)
        minimum = minimise(toy, best.theta)
        beyond += regions.statistics(toy, minimum) >= observed - _TIE
        failed += not minimum.converged
        progress(1)
    pvalue = beyond / (toys.n + 1)
    return ToyCount(pvalue, np.sqrt(pvalue * (1 - pvalue) / toys.n), failed)
