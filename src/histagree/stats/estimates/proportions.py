"""The comparison of efficiencies: in each bin, a 2 × 2 table of passed and failed events.

The table's rows are the two histograms, and its columns are the events that passed and failed.
If the efficiencies agree and the sums of rows and columns are held fixed, one cell decides the
table, and is hypergeometric. So the mean, variance and skew of a bin's score are known exactly.
"""

from __future__ import annotations

import numpy as np

from histagree.stats import deviance
from histagree.stats.estimates.scores import Estimate, Scores
from histagree.stats.samples import Array


def pooled(estimates: list[Estimate]) -> list[Estimate]:
    """Give each efficiency the variance p(1 − p)/n, where p is that of all histograms together.

    Its own p would give an efficiency of 0 or 1 no error at all.
    """
    p = np.nan_to_num(
        sum(e.value * e.entries for e in estimates) / sum(e.entries for e in estimates)
    )
    spread = np.maximum(p * (1 - p), 0)
    return [e._replace(variance=np.where(e.entries > 0, spread / e.entries, 0)) for e in estimates]


def scaled(a: Estimate, b: Estimate, scale: Array) -> list[Estimate]:
    """Turn the hypothesis ε₁ = c ε₂ into one of equal efficiencies.

    The higher is scaled down, and given the entries that keep its variance at the maximum
    likelihood estimate under the hypothesis.
    """
    high, low = (Estimate(*np.where(scale <= 1, x, y)) for x, y in ((b, a), (a, b)))
    c = np.minimum(scale, 1 / scale)
    k1, k2 = low.value * low.entries, high.value * high.entries
    half = (c * (low.entries + k2) + k1 + high.entries) / 2
    root = np.sqrt(np.maximum(half**2 - c * (low.entries + high.entries) * (k1 + k2), 0))
    p = np.nan_to_num((k1 + k2) / (half + root))
    gain = np.where(c < 1, (1 - c * p) / (c * np.maximum(1 - p, 1e-6)), 1)
    high = Estimate(c * high.value, high.variance, high.entries * gain)
    return [Estimate(*np.where(scale <= 1, x, y)) for x, y in ((low, high), (high, low))]


def scores(a: Estimate, b: Estimate) -> Scores:
    """Each table's likelihood ratio, with its exact cumulants given the margins."""
    # The first cell is the smaller sample's rarer outcome, so that no rounding loses it.
    n1, n2 = a.entries, b.entries
    total, row = n1 + n2, np.minimum(n1, n2)
    passed = a.value * n1 + b.value * n2
    failed = (1 - a.value) * n1 + (1 - b.value) * n2
    column = np.minimum(passed, failed)
    counted = (row > 0) & (column > 1e-9)
    excess = (a.value - b.value) * n1 * n2 / total
    excess *= np.where((n1 <= n2) == (passed <= failed), 1, -1)
    square = deviance.table_deviance(excess, row, column, total)
    row, column = np.maximum(np.rint(row), 1), np.maximum(np.rint(column), 1)
    total = np.maximum(np.rint(total), row + column)
    cumulants = deviance.table_cumulants(row, column, total, counted)
    return Scores(np.where(counted, square, 0), counted, cumulants)


def rounded(e: Estimate) -> Estimate:
    """The nearest efficiency of whole events."""
    n = np.rint(np.maximum(e.entries, e.entries > 0))
    return Estimate(np.rint(e.value.clip(0, 1) * n) / np.maximum(n, 1), e.variance, n)


def draw(estimates: list[Estimate], toys: int, rng: np.random.Generator) -> list[Estimate]:
    """Toys: each bin's passed events are dealt among the histograms at random."""
    left = np.sum([e.entries for e in estimates], axis=0)
    passed = np.rint(np.sum([e.value * e.entries for e in estimates], axis=0)).repeat(toys, axis=0)
    drawn = []
    for n in (e.entries for e in estimates):
        k = _hypergeometric(passed, left, n, rng)
        passed, left = passed - k, left - n
        drawn.append(Estimate(k / np.maximum(n, 1), np.zeros_like(k), n + np.zeros_like(k)))
    return drawn


def _hypergeometric(good: Array, total: Array, size: Array, rng: np.random.Generator) -> Array:
    """How many `good` events are among `size` that are taken at random from `total`.

    NumPy draws this for under 10⁹ events. Beyond, two binomials moved to the right sum are as good.
    """
    huge = total >= 1e9
    margins = (np.where(huge, 0, x).astype(np.int64) for x in (good, total - good, size))
    k = rng.hypergeometric(*margins).astype(np.float64)
    if huge.any():
        p = np.nan_to_num(good / total)
        first, rest = (rng.binomial(n.astype(np.int64), p) for n in (size, total - size))
        dealt = np.rint(first + (good - first - rest) * size / np.maximum(total, 1))
        k = np.where(
            huge, dealt.clip(np.maximum(good + size - total, 0), np.minimum(good, size)), k
        )
    return k
