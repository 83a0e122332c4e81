"""Gagunashvili's formulas for two histograms, in his symbols and with his equations' numbers.

N. D. Gagunashvili, "Comparison of weighted and unweighted histograms", arXiv:physics/0605123.

    n, m    a bin's count in the first and in the second histogram of counts
    N, M    their totals
    w, s2   a bin's sum of weights, and its sum of squared weights s²
    W       the total of w
    p       the estimated probability p̂ of the bin

Each function works bin by bin. The three statistics depend on the totals only through their
ratio, so a given scale c is tested by passing c and 1 as the totals. Some formulas are built
up with ``+=`` and the like, which saves a seventh of their time on large arrays.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats.samples import Array

Total = Array | float


class Term(NamedTuple):
    """Each bin's term of X² = Σ difference²/variance.

    The difference is the second histogram less the first, on the scale of the first.
    """

    difference: Array
    variance: Array


# Section 2: two histograms of counts.


def uu_probability(n: Array, m: Array, N: Total, M: Total) -> Array:
    """Equation (1)."""
    return (n + m) / (N + M)


def uu_term(n: Array, m: Array, N: Total, M: Total) -> Term:
    """Equation (2), Pearson's test of homogeneity: (Mn − Nm)² / MN(n + m), reduced by M²."""
    difference, variance = m * (N / M), n + m
    difference -= n
    variance *= N / M
    return Term(difference, variance)


def uu_adjusted_residuals(n: Array, m: Array, N: Total, M: Total, *, fitted: bool = True) -> Array:
    """Equation (3), with n − Np written out. Its last factor is for a `fitted` scale only."""
    p = uu_probability(n, m, N, M)
    return (M * n - N * m) / (N + M) / np.sqrt(N * p * (M / (N + M)) * (1 - p * fitted))


# Section 3: counts against weights. The weighted histogram is first scaled so that W = N, which
# changes no result and cancels both totals in equations (5) and (6).


def uw_scaled(w: Array, s2: Array, N: Total, W: Total) -> tuple[Array, Array]:
    """w and s² on the scale of the counts."""
    return N / W * w, (N / W) ** 2 * s2


def uw_expectation(n: Array, w: Array, s2: Array) -> Array:
    """Equation (5), for W = N: the maximum likelihood estimate Np of the expected count.

    It is Np = √(h² + s²n) + h, where h is half of w − s².
    """
    half = w - s2
    half *= 0.5
    square = s2 * n
    square += half**2
    Np: Array = np.sqrt(square, out=square)
    Np += half
    return Np


def uw_term(n: Array, w: Array, s2: Array, N: Total, W: Total) -> Term:
    """Equation (6).

    The paper has (n − Np)²/Np + (w − Np)²/s². At the Np of equation (5) that equals the one
    fraction below, which is also defined where Np or s² is zero.
    """
    w, s2 = uw_scaled(w, s2, N, W)
    variance = uw_expectation(n, w, s2)
    variance += s2
    w -= n
    return Term(w, variance)


def uw_residuals(n: Array, w: Array, s2: Array, N: Total) -> Array:
    """Equations (7) and (8), for W = N: (w − Np)/z. For a given scale, pass an infinite N.

    The paper's z² has Np(1 − Np), a misprint for Np(1 − p). Both w − Np and z are divided by s²
    here, so that an exact prediction works too. Where Np is zero, only the weights have an error.
    """
    Np = uw_expectation(n, w, s2)
    difference = (w - n) / (Np + s2)  # This is (w − Np)/s², and also 1 − n/Np.
    z2 = (Np * np.maximum(1 - Np / N, 0) + s2 * (1 - difference) ** 2) / (
        (s2 - w) ** 2 + 4 * s2 * n
    )
    return np.where(Np > 0, difference / np.sqrt(z2), (w - n) / np.sqrt(s2))


# Section 4: two weighted histograms.


def ww_term(w1: Array, w2: Array, s2_1: Array, s2_2: Array, W1: Total, W2: Total) -> Term:
    """Equation (10): (W₁w₂ − W₂w₁)² / (W₁²s₂² + W₂²s₁²), reduced by W₂².

    With the p of equation (9), the residual of equation (11) is minus this difference over the
    root of this variance.
    """
    return Term(w2 * (W1 / W2) - w1, s2_2 * (W1 / W2) ** 2 + s2_1)
