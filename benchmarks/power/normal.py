"""The scan's false alarms with normal errors, far into the tail, by importance sampling.

One of the scan's tests is picked by its weight, and the histogram is drawn so that the logarithm
of that test's p-value is uniform. The density of such histograms, over that of the null
hypothesis, is the scan's own S up to a constant. So every level is measured about equally well.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from histagree.stats import scan_test
from histagree.stats.samples import Geometry
from histagree.stats.scan import boxes, constants, every_scale, local

DEPTH = 35.0
"""The logarithm of the p-value goes down to minus this."""


def draw(geometry: Geometry, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Differences of unit variance, shaped ``(rows, bins)``."""
    family, axes = boxes.of_every_scale(geometry), local.axes_with_trends(geometry)
    shares = every_scale.grid_shares(family)
    odds = np.array(
        [constants.WINDOWS_WEIGHT, constants.TRENDS_WEIGHT * bool(axes), constants.CHI2_WEIGHT]
    )
    z = rng.standard_normal((rows, *geometry.shape))
    for row, kind in zip(z, rng.choice(3, rows, p=odds / odds.sum()), strict=True):
        p = np.exp(-DEPTH * rng.random())
        if kind == 2:
            row *= np.sqrt(special.chdtri(row.size, p) / np.sum(row * row))
            continue
        if kind == 0:
            grid = rng.choice(len(shares), p=shares / shares.sum())
            low, high = family.corners(family.offsets[[grid]] + rng.integers(family.sizes[grid]))
            along = np.zeros(geometry.shape)
            along[tuple(map(slice, low[:, 0], high[:, 0]))] = 1
        else:
            x = np.indices(geometry.shape)[rng.choice(axes)]
            along = (x - x.mean()) ** rng.choice([1, 2])
            along -= along.mean()
        along /= np.linalg.norm(along)
        row += along * (rng.choice([-1, 1]) * np.sqrt(special.chdtri(1, p)) - np.sum(along * row))
    return z.reshape(rows, -1)


def weighted_scans(geometry: Geometry, rows: int, seed: int = 0):
    """The scans of such histograms, and the weight of each under the null hypothesis."""
    z = draw(geometry, rows, np.random.default_rng(seed))
    result = scan_test(
        [z + 10, np.full_like(z, 10)],
        [np.full_like(z, 0.5)] * 2,
        weighting="EE",
        shape=geometry.shape,
        ordered=geometry.ordered,
    )
    return result, DEPTH * np.exp(-result.statistic) / rows


def rates(geometry: Geometry, levels, rows: int) -> np.ndarray:
    """The share of agreeing pairs that is rejected at each level."""
    result, weights = weighted_scans(geometry, rows)
    return weights @ (result.pvalue[:, None] <= levels)
