"""The ``lost-bins`` test: can chance explain the bins in which only one side has entries?

A profile or an efficiency has no value in a bin without entries, so its test leaves that bin out.
Without this second test, one that lost most of its bins would agree on the rest.
"""

from __future__ import annotations

import numpy as np

from histagree.stats import tails
from histagree.stats.samples import Array

SHARE_OF_ALPHA = 0.01
"""The part of a verdict's false alarms that this test may add."""

_TILTS = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.99, 1])
"""The values of t at which Chernoff's bound is tried. It holds at each, so the least is taken."""


def pvalue_for_verdict(first: Array, second: Array) -> float:
    """`pvalue`, raised so that a verdict can rest on the smaller of this and the main test's.

    That smaller one is below alpha with a chance of at most alpha·(1 + `SHARE_OF_ALPHA`).
    """
    return pvalue(first, second) / SHARE_OF_ALPHA


def of_zeros(values: Array, variances: Array) -> float:
    """The same for points of 0 ± 0, which have no entries: are the other side's values 0 too?"""
    with np.errstate(divide="ignore"):
        statistic = np.sum(values[values != 0] ** 2 / variances[values != 0])
    return float(tails.chi2_pvalue(np.asarray(statistic), len(values))) / SHARE_OF_ALPHA


def pvalue(first: Array, second: Array) -> float:
    """A bound on the chance of such unfilled bins, from the entries of each bin on the two sides.

    Either side may be the one that lacks them, so the smaller of their two bounds is doubled.
    """
    first, second = np.maximum(first, 0), np.maximum(second, 0)
    return min(2 * _chernoff_bound(first, second), 2 * _chernoff_bound(second, first), 1.0)


def _chernoff_bound(own: Array, other: Array) -> float:
    """A bound on the chance that one side leaves so much unfilled.

    If q is its share of all entries, a bin with n on both sides together has none on this one
    with the chance c = (1 − q)ⁿ. The statistic S adds up −ln c over the bins that it left unfilled.
    For every t > 0, the tail of S is below E[exp(tS)]·exp(−tS), where each bin gives the
    expectation a factor 1 − c + c¹⁻ᵗ. So sparse bins, which are often unfilled, raise no alarm.
    """
    both = own + other
    n = both[both > 0]
    q = own.sum() / n.sum()
    if not 0 < q < 1:
        return 1.0
    log_c = n * np.log1p(-q)
    statistic = -other[own == 0].sum() * np.log1p(-q)
    log_factors = np.log1p(np.exp(np.outer(1 - _TILTS, log_c)) - np.exp(log_c))
    log_bounds = log_factors.sum(axis=1) - _TILTS * statistic
    return float(np.exp(min(log_bounds.min(), 0)))
