"""Slow trends along each ordered axis: a slope, and a curvature."""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array, Geometry
from histagree.stats.scan.boxes import inner
from histagree.stats.scan.local import Sums, log_pvalue

ORDERS = 2
"""The first polynomial moves a histogram's mean, and the second its width."""


def axes_with_trends(geometry: Geometry) -> list[int]:
    """Those with three bins at least. With two, a trend is a window."""
    spans = [inner(geometry, axis) for axis in range(len(geometry.shape))]
    return [i for i, (low, high) in enumerate(spans) if geometry.ordered[i] and high - low > 2]


def log_pvalues(stack: Array, geometry: Geometry, overlaps: int) -> Array:
    """Neyman's smooth tests, from `Excess.stacked`, shaped ``(axes, orders, rows)``.

    Each adds up the excess times a polynomial of the bin's number. It is NaN if the bins that are
    in use don't tell that polynomial from a lower one.
    """
    axes, rows = axes_with_trends(geometry), stack.shape[2]
    found = np.empty((len(axes), ORDERS, len(stack), rows))
    for number, axis in enumerate(axes):
        low, high = inner(geometry, axis)
        others = tuple(1 + i for i in range(len(geometry.shape)) if i != axis)
        along = stack.reshape(-1, *geometry.shape, rows).sum(axis=others) if others else stack
        for order, polynomial in enumerate(_polynomials(along[1, low:high])):
            found[number, order] = Sums.weighted(along[:, low:high], polynomial)
    sums = Sums(np.moveaxis(found, 2, 0), overlaps)
    return np.where(sums.testable, log_pvalue(sums.deviance(None)), np.nan)


def _polynomials(variance: Array) -> tuple[Array, Array]:
    """Of the first and second order, orthogonal to each other and to a constant: (bins, rows)."""
    share = variance / variance.sum(axis=0)

    def mean(a: Array, b: Array | float = 1.0) -> Array:
        found: Array = np.einsum("ij,ij->j", share, a * b)
        return found

    x = np.arange(len(share), dtype=np.float64)[:, None] + np.zeros_like(share)
    x -= mean(x)
    spread = mean(x, x)
    x /= np.sqrt(np.where(spread > 1e-20, spread, np.nan))
    square = x * x - 1
    square -= mean(square, x) * x
    return x, np.where(mean(square, square) > 1e-12, square, np.nan)
