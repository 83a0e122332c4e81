"""The test of two totals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histagree.stats import registry
from histagree.stats.samples import Array, Geometry, Samples

ONE_BIN = Geometry((1,), (True,))
ROUNDING = 1e-6
"""Of sums that may be in single precision."""


def merged(samples: Samples) -> Samples:
    """The same histograms with all their bins merged into one."""

    def total(array: Array) -> Array:
        return np.asarray(array.sum(axis=-1, keepdims=True))

    cross = samples.cross
    return replace(
        samples,
        sumw=tuple(map(total, samples.sumw)),
        sumw2=tuple(map(total, samples.sumw2)),
        geometry=ONE_BIN,
        ddof=0,
        shifts=None if samples.shifts is None else total(samples.shifts),
        tolerance=None if samples.tolerance is None else np.sqrt(total(samples.tolerance**2)),
        cross=None if cross is None else total(cross.reshape(len(cross), -1)),
    )


def equality(totals: Array, variances: Array, covariances: Array) -> Array:
    """The p-value of equal totals for each row, from two columns of totals and of variances."""
    if covariances.any():  # Only the variance of the difference counts, and rounding is in it.
        both = variances.sum(axis=1)
        half = np.maximum(both / 2 - covariances, ROUNDING * both)
        variances = np.where(covariances[:, None] != 0, half[:, None], variances)
    first, second = totals.T[:, :, None]
    scale = np.ones((len(totals), 1))
    samples = Samples((first, second), tuple(variances.T[:, :, None]), "WW", ONE_BIN, scale)
    return np.nan_to_num(registry.run("chi2", samples, "asymptotic").pvalue, nan=1.0)
