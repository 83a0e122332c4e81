"""One matrix for each row: ``(rows, bins)`` if all are diagonal, and else ``(rows, bins, bins)``.

With these functions a formula is written once, and costs no more than its bins where it can.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array, Mask


def is_diagonal(a: Array) -> bool:
    return a.ndim == 2


def diagonal(a: Array) -> Array:
    return a if is_diagonal(a) else np.diagonal(a, axis1=1, axis2=2)


def plus_diagonal(a: Array, values: Array | Mask) -> Array:
    if is_diagonal(a):
        return a + values
    result = a.copy()
    index = np.arange(a.shape[1])
    result[:, index, index] += values
    return result


def transposed(a: Array) -> Array:
    return a if is_diagonal(a) else a.transpose(0, 2, 1)


def row_sums(a: Array) -> Array:
    return a if is_diagonal(a) else a.sum(axis=2)


def scaled(a: Array, left: Array, right: Array) -> Array:
    """diag(left) A diag(right). Either factor may be one number for each row."""
    return a * left * right if is_diagonal(a) else a * left[:, :, None] * right[:, None, :]


def times(a: Array, vector: Array) -> Array:
    return a * vector if is_diagonal(a) else (a @ vector[:, :, None])[:, :, 0]


def product(a: Array, b: Array) -> Array:
    return a * b if is_diagonal(a) else a @ b


def trace_of_product(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i" if is_diagonal(a) else "ijk,ikj->i", a, b))


def inverse(a: Array) -> Array:
    """That of a regular covariance, with zeros for the bins whose diagonal element is zero.

    Bins differ by orders of magnitude, so it is the correlations that are inverted.
    """
    if is_diagonal(a):
        return np.divide(1, a, out=np.zeros(a.shape), where=a > 0)
    unit = inverse(np.sqrt(diagonal(a).clip(0)))
    inverted = np.asarray(np.linalg.inv(plus_diagonal(scaled(a, unit, unit), unit == 0)), float)
    return scaled((inverted + transposed(inverted)) / 2, unit, unit)
