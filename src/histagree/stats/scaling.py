"""Fitting the scale c between two histograms, where their bins differ in precision."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from histagree.stats.blockwise import dot, total
from histagree.stats.samples import Array


def fitted_scale(w1: Array, w2: Array, weight: Callable[[Array], Array], steps: int) -> Array:
    """Solve Σ u (w₁ − c w₂) = 0 for c: equation (7) of the manual's page on calibration.

    `weight` gives each bin's u for a trial c. Starting from the ratio of the totals, each step
    sets c to Σ u w₁ / Σ u w₂, unless one of those is not positive. c is shaped ``(rows, 1)``.
    """
    c: Array = (total(w1) / total(w2))[:, None]
    for _ in range(steps):
        u = weight(c)
        first, second = dot(u, w1)[:, None], dot(u, w2)[:, None]
        c = np.where((first > 0) & (second > 0), first / second, c)
        del u  # Or the next step would hold two arrays of the full size.
    return c
