"""The errors of a fit, from the second derivatives of q at its minimum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats.fit.likelihood import Likelihood
from histagree.stats.fit.minimum import Minimum, information
from histagree.stats.fit.prediction import summed
from histagree.stats.fit.regions import inverse_root
from histagree.stats.samples import Array, Mask

_STEP = 1e-4
"""Of a standard deviation."""


class Errors(NamedTuple):
    """What the covariance of all parameters says.

    Attributes:
        shared: The error of each θ. It is NaN for one that is fixed or undetermined. On a bound it
            is what the Fisher information gives, and the others are those with it held there.
        terms: The error of each γ.
        band: The variance of each bin's ν.
        undetermined: The θ that can move, alone or together, without changing q.
        downhill: At a saddle, a step along which q falls.
    """

    shared: Array
    terms: Array
    band: Array
    undetermined: Mask
    downhill: Array | None


def errors(likelihood: Likelihood, minimum: Minimum) -> Errors:
    point, shared = minimum.point, likelihood.shared
    moving = ~shared.fixed & ~minimum.on_bound
    fisher = information(likelihood, point)
    axes = inverse_root(fisher * np.outer(moving, moving))
    # Rᵀ spans what is measured, so R·Rᵀ·F keeps a parameter whole only if it lies in that.
    undetermined = moving & (np.einsum("ij,ij->i", axes, fisher @ axes) < 1 - 1e-4)

    hessian, by_gamma, by_expected = _differences(likelihood, minimum, axes)
    curvatures, turns = np.linalg.eigh((hessian + hessian.T) / 2)
    saddle = len(curvatures) and curvatures[0] < -1e-2
    # Each column is now one independent standard deviation. Where empty bins leave q without
    # curvature, it is that of the Fisher information.
    root = turns / np.sqrt(np.where(curvatures > 1e-3, curvatures, 1))
    error = np.sqrt(((axes @ root) ** 2).sum(axis=1))
    if minimum.on_bound.any():
        unbounded = inverse_root(fisher * np.outer(~shared.fixed, ~shared.fixed))
        error = np.where(minimum.on_bound, np.sqrt((unbounded**2).sum(axis=1)), error)
    error[shared.fixed | undetermined | (error == 0)] = np.nan
    of_gamma, of_expected = _at_fixed_theta(likelihood, minimum)
    return Errors(
        error,
        np.sqrt(of_gamma + ((by_gamma @ root) ** 2).sum(axis=1)),
        of_expected + ((by_expected @ root) ** 2).sum(axis=1),
        undetermined,
        axes @ turns[:, 0] if saddle else None,
    )


def _differences(likelihood: Likelihood, minimum: Minimum, axes: Array) -> list[Array]:
    """How the gradient, γ and ν change along each axis, with a column for each."""
    point, shared, count = minimum.point, likelihood.shared, axes.shape[1]
    changes = [
        np.empty((size, count)) for size in (count, len(likelihood.terms), len(point.bins.t))
    ]
    for i, axis in enumerate(axes.T):
        ahead = point.theta + _STEP * axis
        step = _STEP if (ahead >= shared.low)[shared.poisson].all() else -_STEP
        near = likelihood.at(point.theta + step * axis)
        changes[0][:, i] = (near.gradient - point.gradient) @ axes / step
        changes[1][:, i] = (near.bins.gamma - point.bins.gamma) / step
        changes[2][:, i] = (near.bins.expected - point.bins.expected) / step
    return changes


def _at_fixed_theta(likelihood: Likelihood, minimum: Minimum) -> tuple[Array, Array]:
    """The variances of γ and of ν that are left if θ is known."""
    terms, bins, found = likelihood.terms, likelihood.layout.term_bin, minimum.point.bins
    counted = found.gamma**2 * terms.width / np.where(terms.poisson, terms.measured, 1)
    own = np.where(terms.poisson, counted, terms.width**2)
    moved = minimum.point.prediction.sizes**2 * own
    spread = summed(bins, moved, len(found.t))
    weight = likelihood.data / np.maximum(found.expected, 1e-30) ** 2
    kept = 1 / (1 + weight * spread)
    return own * np.maximum(1 - moved * (weight * kept)[bins], 0), spread * kept
