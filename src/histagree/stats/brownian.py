"""The distributions of a Brownian bridge that the ks and ad tests need, as logarithms of tails.

A bridge B(t) is a random walk in the "time" t, tied to 0 at t = 0 and t = 1. It is normal, and for
s ≤ t the covariance of B(s) and B(t) is s(1 − t). A histogram sees it only at its bin edges. Each
bin's `width` is its part of the time, shaped ``(rows, bins)``.

No constant here is tuned on false alarms. They set the accuracy of numerical methods, which the
tests compare with SciPy's distributions and with exact integrals.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from histagree.stats.blockwise import BLOCK
from histagree.stats.samples import Array

OVERSHOOT = 0.5826
"""−ζ(½)/√(2π): looking only every Δt acts as a level higher by this times √Δt (Siegmund)."""
FINE = 0.03
"""Siegmund's correction is enough if no bin has more of the time than this."""
NODES = 32
"""The points between 0 and the level at which a density is followed."""
FARTHEST = 7
"""Standard deviations, beyond which the tail is continued as a normal density."""
GROUPS = 32
"""More bins than this are merged to find the eigenvalues, which hardly changes the larger ones."""


def sum_above(values: Array) -> Array:
    """The sum over the bins above each, without the rounding of a difference."""
    above = np.zeros_like(values)
    above[:, :-1] = np.cumsum(values[:, :0:-1], axis=1)[:, ::-1]
    return above


# The chance that |B| gets as far as a level.


def log_crossing(level: Array) -> Array:
    """For a bridge that is seen at all times: Kolmogorov's distribution.

    Far out, only the first term 2 exp(−2 level²) of its series counts.
    """
    with np.errstate(divide="ignore"):
        return np.where(level < 5, np.log(special.kolmogorov(level)), np.log(2) - 2 * level**2)


def log_crossing_at_edges(level: Array, width: Array) -> Array:
    """For a bridge that is seen only between bins."""
    time = np.cumsum(width, axis=1)
    sigma = np.sqrt(np.max(time * (1 - time), axis=1))  # That of the edge with the most variance.
    near = np.clip(level, 1e-3 * sigma, FARTHEST * sigma)

    # Fine bins act as a higher level. Coarse ones need the integral from edge to edge.
    overshoot = OVERSHOOT * _mean_at_crossing(np.sqrt(width), near, time, width)
    logarithm = log_crossing(near + overshoot)
    coarse = np.flatnonzero((width.max(axis=1) > FINE) & (sigma > 0) & (level > 0))
    for start in range(0, len(coarse), BLOCK // NODES):
        rows = coarse[start : start + BLOCK // NODES]
        logarithm[rows] = _integrate(*_thinned(near[rows], time[rows], width[rows], sigma[rows]))

    # The edge with the most variance alone gives a lower bound, which thinning may have missed.
    logarithm = np.maximum(logarithm, np.log(2) + special.log_ndtr(-near / sigma))
    beyond = np.maximum(level**2 - near**2, 0) / (2 * sigma**2)
    return np.where((level > 0) & (sigma > 0), logarithm - beyond, 0)


def _mean_at_crossing(values: Array, level: Array, time: Array, width: Array) -> Array:
    """The mean over the bins, weighted by about the chance of first crossing the level there."""
    middle = time - width / 2
    exponent = -(level[:, None] ** 2) / (2 * np.maximum(middle * (1 - middle), 1e-30))
    weight = np.exp(exponent - exponent.max(axis=1, keepdims=True)) * np.minimum(width, 0.05)
    mean: Array = np.sum(weight * values, axis=1) / weight.sum(axis=1)
    return mean


def _thinned(level: Array, time: Array, width: Array, sigma: Array) -> tuple[Array, Array]:
    """Drop the edges that are too close for the grid, and lower the level to make up for them.

    It gives the new level, and the times that are kept: 0 comes before them, and 1 fills them up.
    """
    shortest = (np.maximum(level, 2 * sigma) / NODES) ** 2
    rows, last = np.arange(len(time)), time.shape[1] - 1
    roughness = np.cumsum(width**1.5, axis=1)  # Σ √Δt, weighted by the time.
    kept_times, kept_roughness = [np.zeros(len(time))], [np.zeros(len(time))]
    while kept_times[-1].min() < 1:
        # The next edge is strictly later, even if `shortest` is lost in rounding.
        edge = np.minimum(np.sum(time <= (kept_times[-1] + shortest)[:, None], axis=1), last)
        edge[time[rows, edge] > 1 - shortest] = last
        kept_times.append(np.where(edge == last, 1, time[rows, edge]))
        kept_roughness.append(roughness[rows, edge])

    times = np.transpose(kept_times)
    steps = np.diff(times)
    # How much larger √Δt is in each step than in the bins that it stands for.
    coarser = np.sqrt(steps) - np.diff(np.transpose(kept_roughness)) / np.maximum(steps, 1e-300)
    overshoot = OVERSHOOT * _mean_at_crossing(coarser, level, times[:, 1:], steps)
    return np.maximum(level - overshoot, level / 2), times


def _integrate(level: Array, times: Array) -> Array:
    """Follow, from edge to edge, the density of the Brownian paths that have crossed.

    Those that are at 0 in the end are the bridge's. Only positive terms are summed, so the far
    tail keeps its relative precision. Heights y are in units of the level, on a grid of step h,
    and the density is symmetric in y.
    """
    h = 1 / (NODES - 0.5)
    y = np.linspace(0, 1 - h / 2, NODES)
    distances = np.linspace(-y[-1], 2 * y[-1], 3 * NODES - 2)
    crossed = np.zeros((len(level), NODES))
    for edge in range(2, times.shape[1]):
        rows = np.flatnonzero(times[:, edge - 1] < 1)
        before, now = (times[rows, at, None] / level[rows, None] ** 2 for at in (edge - 1, edge))

        # The paths that had crossed before, and were inside at the last edge.
        kernel = h * _normal(distances, now - before)
        windows = sliding_window_view(kernel, 2 * NODES - 1, axis=1)
        mirrored = np.hstack([crossed[rows, :0:-1], crossed[rows]])
        from_inside = np.einsum("rij,rj->ri", windows, mirrored)

        # The paths that were outside at the last edge.
        mean, spread = y * before / now, np.sqrt(before * (now - before) / now)
        outside = special.ndtr((mean - 1) / spread) + special.ndtr((-mean - 1) / spread)
        crossed[rows] = from_inside + _normal(y, now) * outside
    with np.errstate(divide="ignore"):
        return np.log(crossed[:, 0] / _normal(np.zeros(1), level**-2))


def _normal(y: Array, variance: Array) -> Array:
    density: Array = np.exp(-y * y / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    return density


# The chance of a large A² = ∫ B²/(t(1 − t)) dt. As a quadratic form of normal variables it is
# distributed as Σ λ z², for independent normal z and the eigenvalues λ of the weighted covariance.


def weighted_squares(path: Array, width: Array) -> Array:
    """Each bin's part of A², from the mean of the path at its two edges."""
    middle = path - np.diff(path, prepend=0) / 2
    _, _, weight = _midpoints(width, width)
    return middle**2 * weight


def log_squares_tail(statistic: Array) -> Array:
    """For a bridge that is seen at all times, whose eigenvalues are 1/j(j + 1)."""
    j = np.arange(1.0, 2 * GROUPS)
    eigenvalues = 1 / (j * (j + 1))[None]
    rest = 1 / (j[-1] + 1)  # The sum of all later ones, whose terms hardly vary.
    logarithm = np.empty(len(statistic))
    for rows in _row_blocks(len(statistic)):
        logarithm[rows] = log_tail(statistic[rows] - rest, eigenvalues)
    return logarithm


def log_squares_tail_in_bins(statistic: Array, width: Array) -> Array:
    """For a bridge that is seen only between bins."""
    logarithm = np.empty(len(statistic))
    for rows in _row_blocks(len(statistic)):
        logarithm[rows] = log_tail(statistic[rows], _eigenvalues(width[rows]))
    return logarithm


def _row_blocks(rows: int) -> list[slice]:
    height = BLOCK // GROUPS
    return [slice(start, start + height) for start in range(0, rows, height)]


def log_tail(x: Array, weights: Array) -> Array:
    """The log of the chance that Σ λ z² exceeds `x`, for weights λ and normal z.

    The Laplace transform is inverted on Talbot's contour z, in the form of Weideman and Trefethen,
    whose four numbers these are. The tail's leading exponential is taken out first, which keeps the
    relative precision.
    """
    nodes = 24
    angle = (np.arange(nodes // 2) + 0.5) * 2 * np.pi / nodes
    cot = 1 / np.tan(0.6407 * angle)
    z = nodes * (0.5017 * angle * cot - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (cot - 0.6407 * angle * (1 + cot * cot)) + 0.2645j

    largest = weights.max(axis=1, keepdims=True)
    x = np.maximum(x[:, None] / (2 * largest), 1e-12)
    ratio = (weights / largest)[:, None, :]
    transform = np.exp(-np.log(1 - ratio + ratio * (z / x)[:, :, None]).sum(axis=2) / 2)
    rest = 2 * np.sum(np.exp(z) * slope * (1 - transform) / (z - x), axis=1).imag
    logarithm: Array = np.log(np.abs(rest)) - x[:, 0]
    return logarithm


def _midpoints(width: Array, grain: Array) -> tuple[Array, Array, Array]:
    """The time below and above the middle of each bin, and its weight in A².

    `grain` is the width again, or for a group of bins their typical one.
    """
    below, above = sum_above(width[:, ::-1])[:, ::-1], sum_above(width)
    variance = below * above + (width * (below + above) + (width - grain)) / 4
    weight = np.where(variance > 0, width / variance, 0)
    return below + width / 2, above + width / 2, weight


def _eigenvalues(width: Array) -> Array:
    """The weights λ that make A² a sum of λ z²."""
    width, grain = _grouped(width) if width.shape[1] > GROUPS else (width, width)
    below, above, weight = _midpoints(width, grain)
    covariance = above[:, :, None] * below[:, None, :]  # Only the lower triangle is read.
    root = np.sqrt(weight)
    covariance *= root[:, :, None] * root[:, None, :]
    np.einsum("rii->ri", covariance)[:] = width
    return np.asarray(np.maximum(np.linalg.eigvalsh(np.nan_to_num(covariance)), 0), float)


def _grouped(width: Array) -> tuple[Array, Array]:
    """Merge the bins into `GROUPS` groups: their widths, and the typical width of a bin in each.

    If there are few filled bins, each is a group. Else groups are equal in arcsin √t, which makes
    them finest at the two ends. Those weigh most in A².
    """
    place = np.cumsum(width > 0, axis=1) - 1
    middle = np.clip(np.nan_to_num(np.cumsum(width, axis=1) - width / 2), 0, 1)
    angle = np.arcsin(np.sqrt(middle)) * (2 / np.pi)
    group = np.where(place[:, -1:] < GROUPS, place, (GROUPS * angle).astype(np.int64))
    index = group.clip(0, GROUPS - 1) + GROUPS * np.arange(len(width))[:, None]

    def by_group(values: Array) -> Array:
        sums = np.bincount(index.ravel(), values.ravel(), GROUPS * len(width))
        return sums.reshape(-1, GROUPS).astype(np.float64)

    widths = by_group(width)
    return widths, by_group(width**2) / np.maximum(widths, 1e-300)
