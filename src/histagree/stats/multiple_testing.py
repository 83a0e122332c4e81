"""Many p-values at once: correcting them for their number, and noticing too many next to 1.

Of 1,000 pairs that agree, about 50 have p < 0.05. So a verdict compares alpha with *adjusted*
p-values, which `adjusted` gives. A p-value next to 1 never fails a pair, but a surplus of them
shows that the two sides are not independent samples.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np
from scipy import special

from histagree.errors import InputError

CORRECTIONS = {"holm": "Holm", "bh": "Benjamini-Hochberg", "none": "no correction"}
_SPELLINGS = {"benjamini-hochberg": "bh", "benjamini_hochberg": "bh", "fdr_bh": "bh"}

_ROUNDING = 1 + 1e-12
"""A p-value from toys is a fraction, which can equal alpha exactly."""

NEAR_ONE_AMONG_MANY = 1e-2
"""A p-value within this of 1 is common, and counts only if many others are too."""
NEAR_ONE_ALONE = 1e-4
"""A p-value within this of 1 is suspicious on its own."""
SURPLUS_LEVEL = 1e-3
"""How rarely chance must give so many p-values next to 1 for them to be remarked on."""


def checked_correction(correction: object) -> str:
    """The key in `CORRECTIONS` of a correction as the user spelt it."""
    word = str(correction).lower()
    word = _SPELLINGS.get(word, word)
    if word not in CORRECTIONS:
        raise InputError(
            f"correction can't be {correction!r}. "
            "Choose from 'holm', 'bh' (Benjamini-Hochberg) and 'none'."
        )
    return word


def checked_alpha(alpha: object) -> float:
    """The user's significance level, as a float."""
    if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    return float(alpha)


def adjusted(pvalues: Sequence[float], correction: str) -> list[float]:
    """P-values corrected for their number m, in the order in which they were given.

    Let p(1) ≤ ... ≤ p(m) be the p-values in rising order.

    - Holm's correction bounds the chance of any false alarm, however the tests depend on each
      other. It multiplies p(i) by m − i + 1, the number of tests that are left once the smaller
      ones are rejected, and lets no result fall below an earlier one. Bonferroni's factor m keeps
      the same bound, but rejects less.
    - Benjamini and Hochberg's bounds the expected share of false alarms among the rejections. It
      multiplies p(i) by m/i, and lets no result rise above a later one.

    Examples:
        >>> adjusted([0.04, 0.01, 0.5], "holm")
        [0.08, 0.03, 0.5]
    """
    p = np.array(pvalues, dtype=np.float64)
    m = len(p)
    rising = np.argsort(p)
    i = np.arange(1, m + 1)
    if correction == "holm":
        p[rising] = np.maximum.accumulate(p[rising] * (m - i + 1))
    elif correction == "bh":
        from_the_top = np.flip(p[rising] * m / i)
        p[rising] = np.flip(np.minimum.accumulate(from_the_top))
    return list(np.minimum(p, 1).tolist())


def rejects(adjusted_pvalue: float, alpha: float) -> bool:
    """Whether an adjusted p-value is at or below alpha."""
    return adjusted_pvalue <= alpha * _ROUNDING


def toys_needed(tests: int, alpha: float, correction: str) -> int:
    """The fewest with which one pair can fail alone, since n toys give no p below 1/(n + 1)."""
    factor = 1 if correction == "none" else tests
    return math.ceil(factor / (alpha * _ROUNDING)) - 1


def is_uniform_near_one(dof: int, totals: Iterable[tuple[float, float]] | None) -> bool:
    """Whether a test's p-value is uniform near 1, so that ties can't explain one that lies there.

    That takes 30 effective entries in each histogram, given as its total and that total's
    variance. For estimates, which have no `totals`, it takes ten bins.
    """
    if totals is None:
        return dof >= 10
    return dof >= 2 and all(total >= math.sqrt(30 * variance) for total, variance in totals)


def surplus_near_one(pvalues: Sequence[float]) -> tuple[int, float] | None:
    """How many of the p-values lie above which limit, if that is too many for chance.

    The number of uniform p-values above 1 − d is binomial, with the chance d for each.
    """
    for distance in (NEAR_ONE_AMONG_MANY, NEAR_ONE_ALONE):
        limit = 1 - distance
        count = sum(pvalue > limit for pvalue in pvalues)
        if count and special.bdtrc(count - 1, len(pvalues), distance) < SURPLUS_LEVEL:
            return count, limit
    return None
