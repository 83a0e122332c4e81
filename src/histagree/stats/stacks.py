"""What the tests of several histograms share.

Stacks are shaped ``(histograms, rows, bins)``. On one scale, y is a content and u its variance.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array, Mask, Samples


def given_scales(samples: Samples) -> Array:
    """What brings each histogram to the scale of the first, shaped ``(histograms, rows, 1)``."""
    scales = np.ones((len(samples.sumw), len(samples.sumw[0]), 1))
    if samples.scale is not None:
        scales[1:] = samples.scale.T[:, :, None]
    return scales


def weighted_mean(y: Array, u: Array) -> tuple[Array, Array]:
    """The mean over histograms by inverse variance, and its variance."""
    variance = 1 / np.sum(1 / u, axis=0)
    return np.sum(y * (variance / u), axis=0), variance


def scatter(y: Array, u: Array, used: Mask) -> Array:
    return np.where(used, np.sum((y - weighted_mean(y, u)[0]) ** 2 / u, axis=0), np.nan)
