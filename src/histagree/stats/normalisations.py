"""Fitting free normalisations of parts of the second histogram."""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array

ROUNDS = 20


def fitted(
    first: Array, second: Array, variances: Array, parts: Array, shifts: Array, scale: float | None
) -> tuple[Array, int]:
    """The factor of each part that brings two histograms closest, and how many the data fix.

    This is least squares, repeated with the variances that the last fit implies.

    Args:
        first: The first histogram's bins.
        second: The second's, which include the parts.
        variances: The variances of the two, as two rows.
        parts: One row for each free normalisation.
        shifts: One row for each other systematic, which has a unit Gaussian constraint.
        scale: The given scale of the second histogram, or `None` if that is free too.
    """
    c = scale or first.sum() / second.sum()
    free = np.vstack([parts, *([second] if scale is None else [])])
    weight = variances[0].sum() / np.abs(first).sum()  # Of a typical event of the first.
    used = (first != 0) | (second != 0)
    constraints = np.hstack([np.zeros((len(shifts), len(free))), np.eye(len(shifts))])
    design, expected = c * np.vstack([free, shifts]).T[used], c * second[used]
    difference = np.append(first[used] - expected, np.zeros(len(shifts)))
    for _ in range(ROUNDS):
        variance = weight * np.maximum(expected, 0.1 * weight) + c * c * variances[1][used]
        sigma = np.append(np.sqrt(variance), np.ones(len(shifts)))
        system = np.vstack([design, constraints]) / sigma[:, None]
        solution = np.linalg.lstsq(system, difference / sigma, rcond=None)[0]
        expected = c * second[used] + design @ solution
    overall = 1 + solution[len(parts)] if scale is None else 1
    rank = np.linalg.matrix_rank(free[:, used]) - (scale is None)
    return np.maximum(1 + solution[: len(parts)] / overall, 0), int(rank)
