"""Whether chance explains the bins in which one of two profiles or efficiencies has no entries."""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array

SHARE = 0.01
"""The part of a verdict's false alarms that this test may add."""

_TILTS = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.99, 1])[:, None]


def pvalue(first: Array, second: Array) -> float:
    """A bound on the chance of losing so much, from the entries of each bin on the two sides.

    If q is one side's share of all entries, a bin with n in all has none there with the chance
    (1 − q)ⁿ. The statistic S adds up −ln of that chance over the bins that are lost. By Chernoff's
    bound its tail is below E[exp(tS)]·exp(−tS) for every t > 0, so sparse bins raise no alarm.
    """
    first, second = np.maximum(first, 0), np.maximum(second, 0)
    return min(2 * _bound(first, second), 2 * _bound(second, first), 1.0)


def _bound(own: Array, other: Array) -> float:
    n = (own + other)[own + other > 0]
    q = own.sum() / n.sum()
    if not 0 < q < 1:
        return 1.0
    log_chance, s = n * np.log1p(-q), -other[own == 0].sum() * np.log1p(-q)
    moments = np.log1p(np.exp((1 - _TILTS) * log_chance) - np.exp(log_chance)).sum(axis=1)
    return float(np.exp(min((moments - _TILTS[:, 0] * s).min(), 0)))
