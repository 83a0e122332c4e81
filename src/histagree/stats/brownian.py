"""The log of the chance that a Brownian bridge gets as far as a level, on either side of 0."""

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
FARTHEST = 7
"""Standard deviations, beyond which the tail is continued as a normal density."""


def continuous(level: Array) -> Array:
    """For a bridge that is seen at all times: Kolmogorov's distribution."""
    with np.errstate(divide="ignore"):
        return np.where(level < 5, np.log(special.kolmogorov(level)), np.log(2) - 2 * level**2)


def at_edges(level: Array, width: Array) -> Array:
    """For a bridge that is seen only between bins, which take these parts of its time."""
    time = np.cumsum(width, axis=1)
    sigma = np.sqrt(np.max(time * (1 - time), axis=1))
    near = np.clip(level, 1e-3 * sigma, FARTHEST * sigma)
    shift = OVERSHOOT * _average(np.sqrt(width), near, time, width)
    logarithm = continuous(near + shift)
    coarse = np.flatnonzero((width.max(axis=1) > FINE) & (sigma > 0) & (level > 0))
    for start in range(0, len(coarse), BLOCK // NODES):
        rows = coarse[start : start + BLOCK // NODES]
        logarithm[rows] = _integrate(*_thinned(near[rows], time[rows], width[rows], sigma[rows]))
    # The edge with the most variance alone gives a lower bound, which thinning may have missed.
    logarithm = np.maximum(logarithm, np.log(2) + special.log_ndtr(-near / sigma))
    beyond = np.maximum(level**2 - near**2, 0) / (2 * sigma**2)
    return np.where((level > 0) & (sigma > 0), logarithm - beyond, 0)


def _average(values: Array, level: Array, time: Array, width: Array) -> Array:
    """The mean over the bins, weighted by about the chance of first crossing the level there."""
    middle = time - width / 2
    exponent = -(level[:, None] ** 2) / (2 * np.maximum(middle * (1 - middle), 1e-30))
    weight = np.exp(exponent - exponent.max(axis=1, keepdims=True)) * np.minimum(width, 0.05)
    mean: Array = np.sum(weight * values, axis=1) / weight.sum(axis=1)
    return mean


def _thinned(level: Array, time: Array, width: Array, sigma: Array) -> tuple[Array, Array]:
    """Drop the edges that are too close for the grid, and lower the level to make up for them.

    The times that are kept come with 0 before them, and are filled up with 1.
    """
    shortest = (np.maximum(level, 2 * sigma) / NODES) ** 2
    rows, last = np.arange(len(time)), time.shape[1] - 1
    roughness = np.cumsum(width**1.5, axis=1)
    kept, rough = [np.zeros(len(time))], [np.zeros(len(time))]
    while kept[-1].min() < 1:
        # The next edge is strictly later, even if `shortest` is lost in rounding.
        edge = np.minimum(np.sum(time <= (kept[-1] + shortest)[:, None], axis=1), last)
        edge[time[rows, edge] > 1 - shortest] = last
        kept.append(np.where(edge == last, 1, time[rows, edge]))
        rough.append(roughness[rows, edge])
    times = np.transpose(kept)
    steps = np.diff(times)
    lost = np.sqrt(steps) - np.diff(np.transpose(rough)) / np.maximum(steps, 1e-300)
    shift = OVERSHOOT * _average(lost, level, times[:, 1:], steps)
    return np.maximum(level - shift, level / 2), times


def _integrate(level: Array, times: Array) -> Array:
    """Follow, from edge to edge, the density of the Brownian paths that have crossed.

    Those that are at 0 in the end are the bridge's. Only positive terms are summed, so the far
    tail keeps its relative precision. Lengths are in units of the level.
    """
    h = 1 / (NODES - 0.5)
    y = np.linspace(0, 1 - h / 2, NODES)
    crossed = np.zeros((len(level), NODES))
    for edge in range(2, times.shape[1]):
        rows = np.flatnonzero(times[:, edge - 1] < 1)
        before, now = (times[rows, at, None] / level[rows, None] ** 2 for at in (edge - 1, edge))
        mean, spread = y * before / now, np.sqrt(before * (now - before) / now)
        outside = special.ndtr((mean - 1) / spread) + special.ndtr((-mean - 1) / spread)
        kernel = h * _normal(np.linspace(-y[-1], 2 * y[-1], 3 * NODES - 2), now - before)
        mirrored = np.hstack([crossed[rows, :0:-1], crossed[rows]])
        windows = sliding_window_view(kernel, 2 * NODES - 1, axis=1)
        crossed[rows] = np.einsum("rij,rj->ri", windows, mirrored) + _normal(y, now) * outside
    with np.errstate(divide="ignore"):
        return np.log(crossed[:, 0] / _normal(np.zeros(1), level**-2))


def _normal(y: Array, variance: Array) -> Array:
    density: Array = np.exp(-y * y / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    return density


def log_tail(x: Array, weights: Array) -> Array:
    """The log of the chance that Σ λ z² exceeds `x`, for weights λ and normal z.

    The Laplace transform is inverted on Talbot's contour, in the form of Weideman and Trefethen.
    The tail's leading exponential is taken out first, which keeps the relative precision.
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
