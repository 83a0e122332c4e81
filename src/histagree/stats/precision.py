"""The inverse of a covariance that may be singular, and may have been printed with few digits.

Bins differ by orders of magnitude, so all is done in units of each bin's standard deviation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats.samples import Array, Mask

SINGULAR = 1e-11
"""An eigenvalue below this part of the largest is zero."""
MET = 0.3
"""How far, in standard deviations, rounded values may miss a constraint that they obey."""


class Precision(NamedTuple):
    """What inverts a covariance."""

    root: Array
    """A square matrix R that makes the differences uncorrelated: X² = |Rd|²."""
    rank: int
    unmet: bool
    """Whether the differences break a constraint for which there is no variance at all."""


def precision_of(d: Array, given: Array, rest: Array, used: Mask) -> Precision:
    """Invert the covariance `given` + `rest` of the differences d, in the `used` bins.

    Where `given` is singular, the measurement obeys constraints. If d obeys them too, the
    prediction was normalised in the same way, which tied its errors together: the test is then
    conditional on the constraints, and loses a degree of freedom for each.
    """
    root, block = np.zeros(given.shape), np.ix_(used, used)
    if not used.any():
        return Precision(root, 0, unmet=False)
    given, constraints = _constraints(given[block])
    total, d = given + rest[block], d[used]
    sigma = np.sqrt(total.diagonal())
    sizes, vectors = np.linalg.eigh(total / np.outer(sigma, sigma))
    varies = sizes > SINGULAR * sizes[-1]
    basis, fixed = vectors[:, varies], vectors[:, ~varies]
    whitening, rank = basis.T / np.sqrt(sizes[varies])[:, None], int(varies.sum())
    if len(constraints) and np.linalg.norm(constraints @ d) <= MET:
        # How the constrained sums are made of the uncorrelated differences.
        ties = (constraints * sigma) @ basis * np.sqrt(sizes[varies])
        _, spreads, directions = np.linalg.svd(ties, full_matrices=False)
        tied = directions[spreads**2 > SINGULAR * sizes[-1]]
        whitening, rank = whitening - tied.T @ (tied @ whitening), rank - len(tied)
    # A prediction that is plainly off where nothing may vary must not agree. It is given the
    # variance of a single bin there, as in Pearson's test without a fixed total.
    unmet = bool(np.linalg.norm(fixed.T @ (d / sigma)) > MET)
    root[block] = (basis @ whitening + unmet * fixed @ fixed.T) / sigma
    return Precision(root, rank, unmet)


def _constraints(covariance: Array) -> tuple[Array, Array]:
    """The covariance without its rounding, and as rows the sums of bins that it keeps fixed."""
    has_error = covariance.diagonal() > 0
    if not has_error.any():
        return covariance, np.zeros((0, len(covariance)))
    block = np.ix_(has_error, has_error)
    sigma = np.sqrt(covariance.diagonal()[has_error])
    correlation = covariance[block] / np.outer(sigma, sigma)
    sizes, vectors = np.linalg.eigh(correlation)
    # A negative eigenvalue shows how far rounding has moved them all.
    zero = sizes <= max(SINGULAR * sizes[-1], -sizes[0])
    # Rounding may as well leave that of a normalisation positive. It is a sum with one sign.
    if abs(vectors[:, 0].sum()) > 0.99 * np.abs(vectors[:, 0]).sum():
        zero[0] |= sizes[0] < _rounding(covariance[block], correlation)
    cleaned, constraints = covariance.copy(), np.zeros((zero.sum(), len(covariance)))
    if zero.any():
        cleaned[block] = (vectors * (sizes * ~zero)) @ vectors.T * np.outer(sigma, sigma)
        constraints[:, has_error] = vectors[:, zero].T / sigma
    return cleaned, constraints


def _rounding(covariance: Array, correlation: Array) -> float:
    """How far an eigenvalue may be off, by the digits of either matrix, or else by float32's."""
    entries = np.abs(covariance[covariance != 0])
    mantissas = entries / 10 ** np.floor(np.log10(entries))
    for decimals in range(2, 6):
        for numbers in (mantissas, correlation):
            if np.allclose(numbers, numbers.round(decimals), rtol=0, atol=1e-9):
                return 1.5 * 10.0**-decimals
    return 1e-6
