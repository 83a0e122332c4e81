"""The lowest q, by SciPy's L-BFGS-B.

Well-measured bins make q a long, narrow valley, along which any minimiser crawls. So each round
works in coordinates in which the Fisher information is the unit matrix, and takes few steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize

from histagree.fit.likelihood import Likelihood, Point
from histagree.fit.prediction import summed
from histagree.stats.samples import Array, Mask

_ROUNDS, _STEPS = 40, 60
_SLOPE = 1e-4
"""A round ends when q/2 changes by less than this over one standard deviation of any parameter."""
_GAIN = 1e-5
"""The fit ends with a round that gains less than this."""
_STALLED = 0.05
"""If a whole Newton step promises more than this at the end, the fit has failed."""


class Minimum(NamedTuple):
    point: Point
    converged: bool
    on_bound: Mask
    """Which parameters, of those that are not fixed."""


def minimise(likelihood: Likelihood, start: Array) -> Minimum:
    """Find the minimum that lies downhill from `start`."""
    shared = likelihood.shared
    point, converged = likelihood.at(start), bool(shared.fixed.all())
    # A bound needs an axis of its own. One that a normal constraint guards gets it when it is met.
    boxed = ~shared.fixed & ~shared.normal
    for _ in range(0 if converged else _ROUNDS):
        theta, slope = _descend(likelihood, point, boxed)
        inside = np.clip(theta, shared.low, shared.high)
        escaped = (inside != theta) & ~boxed
        before, point = point.statistic, likelihood.at(inside)
        boxed = boxed | escaped
        gain = before - point.statistic
        if not escaped.any() and (gain < _GAIN or (slope < 10 * _SLOPE and gain < 100)):
            converged = slope**2 < _STALLED or _is_corner(likelihood, point)
            break
    near = 1e-8 * np.maximum(np.abs(point.theta), shared.width)
    on_bound = (point.theta - shared.low <= near) | (shared.high - point.theta <= near)
    return Minimum(
        point, converged and bool(np.isfinite(point.statistic)), on_bound & ~shared.fixed
    )


def information(likelihood: Likelihood, point: Point) -> Array:
    """The Fisher information about θ, made safe for a point that is far from the data."""
    shared, excess = likelihood.shared, likelihood.data - point.bins.expected
    variance = likelihood.variance(point) + np.maximum(excess, 0) + 1e-3
    rows = likelihood.jacobian(point) / np.sqrt(variance)[:, None]
    fisher: Array = rows.T @ rows
    return fisher + np.diag(shared.information(np.maximum(point.theta, shared.width)))


def _axes(fisher: Array, boxed: Mask, loose: Mask) -> Array:
    """A column for each parameter that moves: a step that raises q by about 1.

    The loose ones come first, and are made independent. Each boxed one is moved by its own column
    alone, with the loose ones following it along the valley.
    """
    u, b = np.flatnonzero(loose), np.flatnonzero(boxed)
    own = np.linalg.inv(np.linalg.cholesky(fisher[np.ix_(u, u)])).T
    coupling = own.T @ fisher[np.ix_(u, b)]
    left = fisher[b, b] - (coupling**2).sum(axis=0)
    scale = 1 / np.sqrt(np.where(left > 1e-30, left, 1))
    axes = np.zeros((len(fisher), len(u) + len(b)))
    axes[u] = np.hstack([own, -own @ coupling * scale])
    axes[b, len(u) + np.arange(len(b))] = scale
    return axes


def _descend(likelihood: Likelihood, start: Point, boxed: Mask) -> tuple[Array, float]:
    """One round: where it ends, and the steepest slope that is left there."""
    shared, loose = likelihood.shared, ~boxed & ~likelihood.shared.fixed
    axes = _axes(information(likelihood, start), boxed, loose)
    low, high = np.full(axes.shape[1], -np.inf), np.full(axes.shape[1], np.inf)
    own, scale = slice(loose.sum(), None), axes[boxed].sum(axis=1)
    low[own] = (shared.low - start.theta)[boxed] / scale
    high[own] = (shared.high - start.theta)[boxed] / scale
    floor, ceiling = np.where(boxed, shared.low, -np.inf), np.where(boxed, shared.high, np.inf)

    def moved(u: Array) -> Array:
        return np.minimum(np.maximum(start.theta + axes @ u, floor), ceiling)

    def objective(u: Array) -> tuple[float, Array]:
        point = likelihood.at(moved(u)) if u.any() else start
        return point.statistic / 2, point.gradient @ axes

    found = optimize.minimize(
        objective,
        np.zeros(len(low)),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(low, high),
        options={"maxiter": _STEPS, "maxls": 50, "maxcor": 30, "ftol": 1e-13, "gtol": _SLOPE},
    )
    downhill = np.clip(found.x - found.jac, low, high) - found.x
    return moved(found.x), float(np.abs(downhill).max())


def _is_corner(likelihood: Likelihood, point: Point) -> bool:
    """Whether the slope that is left leads nowhere, as it does at the foot of a wall."""
    shared = likelihood.shared
    direction = -point.gradient * ~shared.fixed / (np.diag(information(likelihood, point)) + 1e-30)
    tried = [np.clip(point.theta + direction / 4**k, shared.low, shared.high) for k in range(8)]
    return all(likelihood.at(theta).statistic > point.statistic - 10 * _GAIN for theta in tried)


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


def inverse_root(fisher: Array) -> Array:
    """R such that R·Rᵀ inverts an information matrix, with a column for each measured direction."""
    unit = 1 / np.sqrt(np.where(np.diag(fisher) > 1e-40, np.diag(fisher), np.inf))
    sizes, directions = np.linalg.eigh(fisher * np.outer(unit, unit))
    measured = sizes > 1e-12
    root: Array = unit[:, None] * directions[:, measured] / np.sqrt(sizes[measured])
    return root


def others(region: slice, bins: int) -> Mask:
    """The bins of the other regions."""
    outside = np.ones(bins, bool)
    outside[region] = False
    return outside
