"""The look-elsewhere effect: how many of the windows that pass a threshold are separate bumps.

Beside a window whose significance z is high, the significance falls like a random walk as an edge
moves. If a step changes the part f of the window's variance, the walk has steps of drift −μ²/2
and variance μ², with μ² = z² f. The chance that it never comes back up is g(μ) = μ √(ν(μ)/2),
with Siegmund's ν. A window is a bump of its own if that holds for every move that it can make.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from histagree.stats.samples import Array


def peaks(variance: Array, z: Array, widths: range, fitted: Array) -> list[Array]:
    """For each width, the chance at each place that a window at `z` is above its neighbours.

    `variance` is that of the bins along one axis, shaped ``(bins, rows)``. Its two edges move apart
    from each other. At the narrowest and the widest width, half of that is not allowed, and the
    window moves as a whole instead. Where the part `fitted` of the total's variance is taken by a
    fit, a step changes the bins outside too.
    """
    bins, found = len(variance), []
    padded = np.pad(variance, ((1, 1), (0, 0)), constant_values=np.nan)
    inside, whole = np.zeros((bins + 1, *z.shape)), variance.sum(axis=0)
    square = 2 / np.pi / special.erfcx(z / np.sqrt(2)) ** 2  # Of the mean of what is above z.
    for width in range(1, widths.stop):
        inside = inside[:-1] + variance[width - 1 :]
        if width < widths.start:
            continue
        before, first = padded[: bins - width + 1], padded[1 : bins - width + 2]
        last, after = padded[width:-1], padded[width + 1 :]
        unit = square / np.maximum(inside * (1 - fitted * inside / whole), 1e-12 * whole)
        back, forth = np.array([[before, last, before + last], [first, after, first + after]])
        low_edge, high_edge, along = _both_ways(unit * back, unit * forth)
        apart = low_edge * high_edge
        limits = ((width == widths[0]) + (width == widths[-1])) / 2
        found.append((1 - limits) * apart + limits * along)
    return found


def _both_ways(back: Array, forth: Array) -> Array:
    """The chance for a pair of opposite moves, from their μ². One that leaves the axis is NaN.

    For equal steps it is g². Each step gives half of that to either of its ends, so the windows
    that differ only by empty bins count as one together. No step at all is like an infinite one.
    """
    one, other = (np.nan_to_num(_stays_below(square), nan=1) for square in (back, forth))
    found: Array = (one * one + other * other) / 2
    return found


def _stays_below(square: Array) -> Array:
    """g(μ), from μ²."""
    half = np.sqrt(square) / 2
    below, density = special.ndtr(half), np.exp(-half * half / 2) / np.sqrt(2 * np.pi)
    found: Array = np.sqrt(half * (2 * below - 1) / (half * below + density))
    return found
