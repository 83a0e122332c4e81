"""What a systematic does between and beyond its two variations. Each gives a value and a slope.

Sources: "Observation Models and Likelihoods" in the manual of CMS's Combine tool, and the
interpolation codes 4 and 4p of pyhf.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from histagree.stats.fit.terms import Law
from histagree.stats.samples import Array

Curve = Callable[[Array], tuple[Array, Array]]

_LARGEST_EXPONENT = 30.0
"""A minimiser may try absurd values, and must get a finite answer."""


def smooth_abs(x: Array, width: Array | float) -> tuple[Array, Array]:
    """|x|, rounded within ±width so that two derivatives are continuous.

    An effect δ₊ at x = 1 and δ₋ at x = −1 is ½(δ₊ − δ₋)·x + ½(δ₊ + δ₋)·smooth_abs(x).
    """
    u = np.minimum(np.maximum(x / width, -1), 1)
    u2 = u * u
    return x * u * (15 + u2 * (3 * u2 - 10)) / 8, u * (30 + u2 * (18 * u2 - 40)) / 8


def exponential(x: Array) -> Array:
    """exp(x), which can't overflow."""
    return np.exp(np.minimum(x, _LARGEST_EXPONENT))


def positive_part(x: Array, width: Array) -> tuple[Array, Array]:
    """max(x, 0), rounded within ±width. A minimum often lies on the corner, which needs a slope."""
    slope = np.minimum(np.maximum((x + width) / (2 * width), 0), 1)
    return np.where(x > width, x, width * slope**2), slope


def linear(down: Array, up: Array) -> Curve:
    """The straight line through both variations."""
    middle, slope = (up + down) / 2, (up - down) / 2
    return lambda x: (middle + slope * x, slope)


def combine(down: Array, up: Array) -> Curve:
    """Combine's asymmetric log-normal: upˣ above ½ and down⁻ˣ below −½, with a smooth exponent."""
    odd, even = np.log(up / down) / 2, np.log(up * down) / 2

    def curve(x: Array) -> tuple[Array, Array]:
        size, slope = smooth_abs(x, 0.5)
        value = exponential(odd * x + even * size)
        return value, value * (odd + even * slope)

    return curve


def histfactory(down: Array, up: Array) -> Curve:
    """HistFactory's: upˣ above 1 and down⁻ˣ below −1, and between them 1 + Σ cₖxᵏ for k ≤ 6.

    The six cₖ make the value and two derivatives continuous at both ends.
    """
    k = np.arange(1, 7)
    rates = {1.0: np.log(up), -1.0: -np.log(down)}
    powers, targets = [], []
    for end, rate in rates.items():
        value = np.exp(rate * end)
        powers += [end**k, k * end ** (k - 1), k * (k - 1) * end**k]
        targets += [value - 1, value * rate, value * rate**2]
    coefficients = np.linalg.solve(powers, targets)

    def curve(x: Array) -> tuple[Array, Array]:
        inside, rate = np.abs(x) < 1, np.where(x > 0, rates[1.0], rates[-1.0])
        value, slope = coefficients[-1], np.zeros_like(x)
        for coefficient in (*coefficients[-2::-1], 1):  # Horner's rule
            value, slope = value * x + coefficient, slope * x + value
        beyond = exponential(rate * x)
        return np.where(inside, value, beyond), np.where(inside, slope, rate * beyond)

    return curve


LAWS: dict[Law, Callable[[Array, Array], Curve]] = {
    "linear": linear,
    "combine": combine,
    "histfactory": histfactory,
}
