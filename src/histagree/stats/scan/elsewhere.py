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


def peaks(variance: Array, z: Array, widths: range) -> list[Array]:
    """For each width, the chance at each place that a window at `z` is above its neighbours.

    `variance` is that of the bins along one axis, shaped ``(bins, rows)``. Its two edges move apart
    from each other. At the narrowest and the widest width, half of that is not allowed, and the
    window moves as a whole instead.
    """
    bins, found = len(variance), []
    padded = np.pad(variance, ((1, 1), (0, 0)), constant_values=np.nan)
    inside, whole = np.zeros((bins + 1, *z.shape)), variance.sum(axis=0)
    for width in range(1, widths.stop):
        inside = inside[:-1] + variance[width - 1 :]
        if width < widths.start:
            continue
        before, first = padded[: bins - width + 1], padded[1 : bins - width + 2]
        last, after = padded[width:-1], padded[width + 1 :]
        unit = z * z / np.where(inside > 0, inside, whole)
        apart = np.prod([_stays_below(unit * edge) for edge in (before, first, last, after)], 0)
        along = _stays_below(unit * (before + last)) * _stays_below(unit * (first + after))
        limits = ((width == widths[0]) + (width == widths[-1])) / 2
        found.append((1 - limits) * apart + limits * along)
    return found


def _stays_below(square: Array) -> Array:
    """g(μ), from μ². It is 1 for a move beyond the axis, which is NaN."""
    half = np.sqrt(square) / 2
    below = special.ndtr(half)
    g2 = half * (2 * below - 1) / (half * below + np.exp(-half * half / 2) / np.sqrt(2 * np.pi))
    return np.where(np.isnan(square), 1, np.sqrt(g2))
