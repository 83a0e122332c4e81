"""One p-value from many that overlap: the distribution of S, their weighted mean of 1/p.

Each 1/p exceeds s with the chance 1/s, and so does their mean if s is large, whatever the weights
and the correlations. At finite s the other terms add to the largest, so S is larger than one 1/p.
With o = (1 − p)/p the odds of the p-value, and r degrees of freedom,

    S = 1 + o + ENTROPY ln(r) o^(1/8) + OVERLAP (1 − r^(−1/3)) o^POWER.

The first two terms are exact for r = 1. The third is the bulk of many small terms, which grows as
the logarithm of their number. The last is from the tests that are correlated with the largest.
The constants describe normal errors, not any spectrum: ``python -m benchmarks.power normal``
shows how well.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from histagree.stats.samples import Array

ENTROPY, OVERLAP, POWER = 0.3, 1.4, 0.62


def log_quantile(pvalue: float, dof: ArrayLike) -> Array:
    """The ln S that has this p-value."""
    (bulk, near), odds = _factors(dof), 1 / pvalue - 1
    found: Array = np.log(1 + odds + bulk * odds ** (1 / 8) + near * odds**POWER)
    return found


def log_pvalue(log_mean: Array, dof: ArrayLike) -> Array:
    """The logarithm of the chance that S is larger, from that of S."""
    bulk, near = _factors(dof)
    log_mean = np.maximum(log_mean, 1e-15)
    wanted = log_mean + np.log(-np.expm1(-log_mean))  # ln(S − 1)
    log_odds = wanted
    for _ in range(7):  # Newton's method, which a convex function lets converge from above.
        second, third = bulk * np.exp(-7 / 8 * log_odds), near * np.exp((POWER - 1) * log_odds)
        total = 1 + second + third
        step = (log_odds + np.log(total) - wanted) * total / (1 + second / 8 + POWER * third)
        log_odds = log_odds - step
    found: Array = -np.logaddexp(0, log_odds)
    return found


def _factors(dof: ArrayLike) -> tuple[Array, Array]:
    r = np.maximum(dof, 1.0)
    return ENTROPY * np.log(r), OVERLAP * (1 - r ** (-1 / 3))
