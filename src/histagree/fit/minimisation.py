"""The parameters θ̂ at which q is lowest, and their errors.

Well-measured bins make q a long, narrow valley, along which any minimiser crawls. So `minimise`
works in rounds. Each takes a few steps of SciPy's L-BFGS-B, in coordinates in which the Fisher
information is the unit matrix, so that the valley is round. `errors` then takes the second
derivatives of q at the minimum, and `best_fit` does both, and steps off a saddle.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize

from histagree.fit.likelihood import Likelihood, Point
from histagree.fit.prediction import summed
from histagree.stats.least_squares import inverse_root
from histagree.stats.samples import Array, Mask

_ROUNDS = 40
_STEPS = 60
"""The most steps in a round."""
_SADDLES = 5
"""How often a fit may start again from a saddle."""
_DIFFERENCE = 1e-4
"""The step of a finite difference, in standard deviations."""
_SLOPE = 1e-4
"""A round ends when q/2 changes by less than this over one standard deviation of any parameter."""
_GAIN = 1e-5
"""The fit ends with a round that gains less than this."""
_STALLED = 0.05
"""If a whole Newton step promises more than this at the end, the fit has failed."""
_IDLE = 1e-2
"""A free parameter has no effect if a step of 1 in it changes fewer events than this."""


class Minimum(NamedTuple):
    """Where a fit ended. `on_bound` marks the θ that are on a bound, and are not fixed."""

    point: Point
    converged: bool
    on_bound: Mask


def best_fit(likelihood: Likelihood) -> tuple[Minimum, Errors]:
    """The minimum and its errors.

    A systematic whose up and down are alike has no slope at the start, so the minimiser may stop
    on a saddle. The second derivatives show that, and the fit then starts again beside it.
    """
    shared = likelihood.shared
    minimum = _off_plateau(likelihood, minimise(likelihood, shared.start))
    uncertainty = errors(likelihood, minimum)
    for _ in range(_SADDLES):
        if uncertainty.downhill is None:
            break
        start = np.clip(minimum.point.theta + uncertainty.downhill / 2, shared.low, shared.high)
        lower = minimise(likelihood, start)
        if lower.point.statistic > minimum.point.statistic - 1e-4:
            break
        minimum, uncertainty = lower, errors(likelihood, lower)
    return minimum, uncertainty


def _off_plateau(likelihood: Likelihood, minimum: Minimum) -> Minimum:
    """Try other values of the free parameters that have no effect where a fit has ended.

    Of two factors on one process that are both zero, neither changes anything by itself.
    """
    shared, point = likelihood.shared, minimum.point
    free = ~(shared.fixed | shared.normal | shared.poisson)
    if not free.any():
        return minimum
    idle = free & ((likelihood.jacobian(point) ** 2).sum(axis=0) < _IDLE**2)
    if not idle.any():
        return minimum
    above, below = np.minimum(shared.high - point.theta, 2), np.minimum(point.theta - shared.low, 2)
    room = np.where(above >= below, above, -below)
    nearly_zero = idle & (np.abs(point.theta) < _IDLE)
    start = np.clip(np.where(nearly_zero, 0, point.theta), shared.low, shared.high)
    for place in np.flatnonzero(idle):
        # The last factor of a product has a slope by now, and stays: it may want either sign.
        if abs(likelihood.at(start).gradient[place]) < _IDLE:
            start[place] += room[place] / 2
    other = minimise(likelihood, start)
    return other if other.point.statistic < point.statistic - 1e-4 else minimum


def minimise(likelihood: Likelihood, start: Array) -> Minimum:
    """Find the minimum that lies downhill from `start`."""
    shared = likelihood.shared
    point = likelihood.at(start)
    converged = bool(shared.fixed.all())
    # L-BFGS-B keeps a bound only along an axis, so a `boxed` parameter gets an axis of its own.
    # One that a normal constraint keeps from its bounds is boxed only once it has escaped.
    boxed = ~shared.fixed & ~shared.normal
    for _ in range(0 if converged else _ROUNDS):
        theta, slope = _descend(likelihood, point, boxed)
        inside = np.clip(theta, shared.low, shared.high)
        escaped = (inside != theta) & ~boxed
        boxed = boxed | escaped
        before, point = point.statistic, likelihood.at(inside)
        gain = before - point.statistic
        # After a large gain, the round's coordinates no longer measure standard deviations.
        is_flat = slope < 10 * _SLOPE and gain < 100
        if not escaped.any() and (gain < _GAIN or is_flat):
            converged = slope**2 < _STALLED or _is_corner(likelihood, point)
            break

    near = 1e-8 * np.maximum(np.abs(point.theta), shared.width)
    on_bound = (point.theta - shared.low <= near) | (shared.high - point.theta <= near)
    converged = converged and bool(np.isfinite(point.statistic))
    return Minimum(point, converged, on_bound & ~shared.fixed)


def information(likelihood: Likelihood, point: Point) -> Array:
    """The Fisher information about θ: Σ (∂ν/∂θ)·(∂ν/∂θ)ᵀ/variance, and that of the constraints.

    Where the data exceed the prediction, their count is the variance. That keeps the matrix sane at
    a point that is far from the data.
    """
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
    loose_at, boxed_at = np.flatnonzero(loose), np.flatnonzero(boxed)
    independent = np.linalg.inv(np.linalg.cholesky(fisher[np.ix_(loose_at, loose_at)])).T
    coupling = independent.T @ fisher[np.ix_(loose_at, boxed_at)]
    remaining = fisher[boxed_at, boxed_at] - (coupling**2).sum(axis=0)
    scale = 1 / np.sqrt(np.where(remaining > 1e-30, remaining, 1))
    axes = np.zeros((len(fisher), len(loose_at) + len(boxed_at)))
    axes[loose_at] = np.hstack([independent, -independent @ coupling * scale])
    axes[boxed_at, len(loose_at) + np.arange(len(boxed_at))] = scale
    return axes


def _descend(likelihood: Likelihood, start: Point, boxed: Mask) -> tuple[Array, float]:
    """One round: where it ends, and the steepest slope that is left there."""
    shared, loose = likelihood.shared, ~boxed & ~likelihood.shared.fixed
    axes = _axes(information(likelihood, start), boxed, loose)
    low, high = np.full(axes.shape[1], -np.inf), np.full(axes.shape[1], np.inf)
    of_boxed, scale = slice(loose.sum(), None), axes[boxed].sum(axis=1)
    low[of_boxed] = (shared.low - start.theta)[boxed] / scale
    high[of_boxed] = (shared.high - start.theta)[boxed] / scale
    floor, ceiling = np.where(boxed, shared.low, -np.inf), np.where(boxed, shared.high, np.inf)

    def moved(u: Array) -> Array:
        return np.minimum(np.maximum(start.theta + axes @ u, floor), ceiling)

    def objective(u: Array) -> tuple[float, Array]:
        point = likelihood.at(moved(u)) if u.any() else start
        return point.statistic / 2, point.gradient @ axes

    result = optimize.minimize(
        objective,
        np.zeros(len(low)),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(low, high),
        options={"maxiter": _STEPS, "maxls": 50, "maxcor": 30, "ftol": 1e-13, "gtol": _SLOPE},
    )
    downhill = np.clip(result.x - np.asarray(result.jac), low, high) - result.x
    return moved(result.x), float(np.abs(downhill).max())


def _is_corner(likelihood: Likelihood, point: Point) -> bool:
    """Whether the slope that is left leads nowhere, as it does at the foot of a wall."""
    shared = likelihood.shared
    direction = -point.gradient * ~shared.fixed / (np.diag(information(likelihood, point)) + 1e-30)
    tried = [np.clip(point.theta + direction / 4**k, shared.low, shared.high) for k in range(8)]
    return all(likelihood.at(theta).statistic > point.statistic - 10 * _GAIN for theta in tried)


class Errors(NamedTuple):
    """What the covariance of all parameters says.

    Attributes:
        shared: The error of each θ. It is NaN for one that is fixed or undetermined. On a bound it
            is what the Fisher information gives, and the others are those with it held there.
        terms: The error of each γ.
        band: The variance of each bin's ν.
        at_fixed: The part of that which is left if θ is known.
        yields: How each template's events move with each independent standard deviation of θ.
        undetermined: The θ that can move, alone or together, without changing q.
        downhill: At a saddle, a step along which q falls.
    """

    shared: Array
    terms: Array
    band: Array
    at_fixed: Array
    yields: Array
    undetermined: Mask
    downhill: Array | None


def errors(likelihood: Likelihood, minimum: Minimum) -> Errors:
    """Invert the second derivatives of q/2, which come from differences of its exact gradient."""
    point, shared = minimum.point, likelihood.shared
    moving = ~shared.fixed & ~minimum.on_bound
    fisher = information(likelihood, point)
    axes = inverse_root(fisher * np.outer(moving, moving))
    # Rᵀ spans what is measured, so R·Rᵀ·F keeps a parameter whole only if it lies in that.
    undetermined = moving & (np.einsum("ij,ij->i", axes, fisher @ axes) < 1 - 1e-4)

    hessian, by_gamma, by_expected, by_yield = _differences(likelihood, minimum, axes)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    is_saddle = len(curvatures) and curvatures[0] < -1e-2
    # Each column is now one independent standard deviation. Where empty bins leave q without
    # curvature, it is that of the Fisher information.
    root = directions / np.sqrt(np.where(curvatures > 1e-3, curvatures, 1))
    error = np.sqrt(((axes @ root) ** 2).sum(axis=1))
    if minimum.on_bound.any():
        unbounded = inverse_root(fisher * np.outer(~shared.fixed, ~shared.fixed))
        error = np.where(minimum.on_bound, np.sqrt((unbounded**2).sum(axis=1)), error)
    error[shared.fixed | undetermined | (error == 0)] = np.nan

    of_gamma, of_expected = _at_fixed_theta(likelihood, minimum)
    return Errors(
        shared=error,
        terms=np.sqrt(of_gamma + ((by_gamma @ root) ** 2).sum(axis=1)),
        band=of_expected + ((by_expected @ root) ** 2).sum(axis=1),
        at_fixed=of_expected,
        yields=by_yield @ root,
        undetermined=undetermined,
        downhill=axes @ directions[:, 0] if is_saddle else None,
    )


def _differences(
    likelihood: Likelihood, minimum: Minimum, axes: Array
) -> tuple[Array, Array, Array, Array]:
    """How the gradient, γ, ν and the yields change along each axis, with a column for each."""
    point, shared, count = minimum.point, likelihood.shared, axes.shape[1]
    hessian = np.empty((count, count))
    by_gamma = np.empty((len(likelihood.terms), count))
    by_expected = np.empty((len(likelihood.data), count))
    cells, by_template = likelihood.fitted_cells(point), likelihood.layout.by_template
    by_yield = np.empty((by_template.shape[0], count))
    for i, axis in enumerate(axes.T):
        ahead = point.theta + _DIFFERENCE * axis
        # A Poisson mean must stay positive.
        step = _DIFFERENCE if (ahead >= shared.low)[shared.poisson].all() else -_DIFFERENCE
        near = likelihood.at(point.theta + step * axis)
        hessian[:, i] = (near.gradient - point.gradient) @ axes / step
        by_gamma[:, i] = (near.bins.gamma - point.bins.gamma) / step
        by_expected[:, i] = (near.bins.expected - point.bins.expected) / step
        by_yield[:, i] = by_template @ (likelihood.fitted_cells(near) - cells) / step
    return hessian, by_gamma, by_expected, by_yield


def _at_fixed_theta(likelihood: Likelihood, minimum: Minimum) -> tuple[Array, Array]:
    """The variances of γ and of ν that are left if θ is known.

    The measurements of a bin's terms give ν a variance V, and its count adds the information
    n/ν². Together they keep the share 1/(1 + V·n/ν²) of V.
    """
    terms, bins, best = likelihood.terms, likelihood.layout.term_bin, minimum.point.bins
    of_count = best.gamma**2 * terms.width / np.where(terms.poisson, terms.measured, 1)
    of_gamma = np.where(terms.poisson, of_count, terms.width**2)
    in_events = minimum.point.prediction.sizes**2 * of_gamma
    of_expected = summed(bins, in_events, len(best.t))
    from_data = likelihood.data / np.maximum(best.expected, 1e-30) ** 2
    kept = 1 / (1 + from_data * of_expected)
    return of_gamma * np.maximum(1 - in_events * (from_data * kept)[bins], 0), of_expected * kept
