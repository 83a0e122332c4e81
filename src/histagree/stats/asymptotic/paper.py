"""Gagunashvili's formulas for two histograms, bin by bin.

N. D. Gagunashvili, "Comparison of weighted and unweighted histograms", arXiv:physics/0605123.

The totals enter each of the three statistics only through their ratio c, and each statistic can
be written as X² = Σ d²/V. Here d is the first histogram less c times the second, and V is the
variance of d as that test estimates it. The functions below give V, and the residuals.

The paper's n is a count, w a sum of weights and s² a sum of squared weights. Brought to the
scale of the counts, the last two are m = c w and u = c² s².
"""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array


def uu_variance(n1: Array, n2: Array, c: Array | float) -> Array:
    """V for two histograms of counts (section 2): Pearson's test of homogeneity."""
    variance = n1 + n2
    variance *= c
    return variance


def uu_residuals(d: Array, variance: Array, p: Array | float) -> Array:
    """Haberman's adjusted residuals. `p` is the bin's share of all events, or 0 if c is known."""
    return d / np.sqrt(variance * (1 - p))


def uw_variance(n: Array, m: Array, u: Array) -> Array:
    """V for counts against weights (section 3): the estimated expectation N p̂, plus u.

    With this V, d²/V is the paper's two terms together. Unlike them it needs no special case
    where the expectation or u is zero.
    """
    variance = uw_expectation(n, m, u)
    variance += u
    return variance


def uw_expectation(n: Array, m: Array, u: Array) -> Array:
    """The maximum likelihood estimate N p̂ of the expected count."""
    half, root = _quadratic(n, m, u)
    root += half
    return root


def uw_residuals(n: Array, m: Array, u: Array, total: Array | float) -> Array:
    """The paper's residuals, positive where the counts are higher.

    `total` is N, or infinity if c is known. The paper's variance has N p̂ (1 − N p̂), a misprint
    for N p̂ (1 − p̂). The factor u is cancelled here, so that an exact prediction works too.
    """
    half, root = _quadratic(n, m, u)
    e = half + root
    excess = (n - m) / (e + u)  # n/e − 1
    spread = e * np.maximum(1 - e / total, 0) + u * (1 + excess) ** 2
    return np.where(e > 0, 2 * excess * root / np.sqrt(spread), (n - m) / np.sqrt(u))


def ww_variance(s1: Array, s2: Array, c: Array | float) -> Array:
    """V for two weighted histograms (section 4), from their sums of squared weights."""
    variance = s2 * (c * c)
    variance += s1
    return variance


def ww_residuals(d: Array, variance: Array) -> Array:
    """The studentised residuals, to which the paper's expression reduces."""
    return d / np.sqrt(variance)


def _quadratic(n: Array, m: Array, u: Array) -> tuple[Array, Array]:
    """a = (m − u)/2 and √(a² + u n), whose sum solves the paper's likelihood equation."""
    half = m - u
    half *= 0.5
    square = np.square(half)
    square += u * n
    return half, np.sqrt(square, out=square)
