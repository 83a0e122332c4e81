"""The Anderson-Darling test: the mean squared gap between two cumulative distributions.

Each gap is divided by its variance, which gives the tails of a histogram their full weight. The
statistic is Scholz and Stephens's A² with midranks for ties, and has a mean of 1. Midranks mean
that the events of a bin all count as lying at its middle.

If the histograms agree, A² is distributed as Σ λ z², for independent normal z. For unbinned data
the weights are λ = 1/j(j + 1), and the asymptotic method takes those. The calibrated method finds
them for the bins at hand. "Time" is explained in `cumulative`.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from histagree.stats.blockwise import BLOCK
from histagree.stats.outcome import Located, located
from histagree.stats.samples import Array
from histagree.stats.statistics.cumulative import CumulativeTest, above

GROUPS = 32
"""More bins than this are merged to find the eigenvalues, which hardly changes the larger ones."""
COARSE = 0.2
"""The largest share of the events in one bin that the unbinned distribution tolerates."""


class AndersonDarling(CumulativeTest):
    """A² = Σ (gap at the middle of a bin)² / its variance, weighted by the bin's events."""

    name = "ad"

    @cached_property
    def _terms(self) -> Array:
        bridge = self.bridge
        terms = _squares(bridge.gap / bridge.unit, bridge.width)
        if self.calibrated:
            return terms
        a, b = self._inverse_sizes()
        return terms * np.fmax(1 - a * b / (a + b), 0.5)  # (N − 1)/N

    def _statistic(self) -> Array:
        statistic: Array = self._terms.sum(axis=1)
        return statistic

    def _shape_rank(self) -> Array:
        return self.statistic

    def _shape_log_pvalue(self) -> Array:
        statistic, width = self.statistic, self.bridge.width
        if self.calibrated:
            statistic = _squares(self.normal_path(), width).sum(axis=1)
        j, height = np.arange(1.0, 2 * GROUPS), BLOCK // GROUPS
        logarithm = np.empty(len(width))
        for start in range(0, len(width), height):
            rows = slice(start, start + height)
            if self.calibrated:
                logarithm[rows] = log_tail(statistic[rows], _eigenvalues(width[rows]))
            else:  # The eigenvalues past these sum to 1/(j + 1), and hardly vary.
                logarithm[rows] = log_tail(
                    statistic[rows] - 1 / (j[-1] + 1), 1 / (j * (j + 1))[None]
                )
        return logarithm

    def contributions(self) -> Array:
        # A bin in which the weights have cancelled is unused, yet has a term: share that out.
        kept = np.sum(self._terms, axis=1, where=self.used)
        factor = np.divide(self.statistic, kept, out=np.ones_like(kept), where=kept > 0)
        return np.where(self.used, self._terms * factor[:, None], np.nan)

    def diagnostics(self) -> list[Located]:
        if self.calibrated:
            return super().diagnostics()
        message = "Over a fifth of the events are in {bins}, which makes the p-value too small."
        return [
            *super().diagnostics(),
            located("coarse-binning", message, self.bridge.width > COARSE),
        ]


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


def _sides(width: Array, grain: Array) -> tuple[Array, Array, Array]:
    """The time below and above the middle of each bin, and its weight in A².

    `grain` is the width again, or for a group of bins their typical one.
    """
    below, over = above(width[:, ::-1])[:, ::-1], above(width)
    variance = below * over + (width * (below + over) + (width - grain)) / 4
    weight = np.where(variance > 0, width / variance, 0)
    return below + width / 2, over + width / 2, weight


def _squares(path: Array, width: Array) -> Array:
    """Each bin's part of A², from the mean of the path at its two edges."""
    middle = path - np.diff(path, prepend=0) / 2
    return middle**2 * _sides(width, width)[2]


def _eigenvalues(width: Array) -> Array:
    """The weights λ that make A² a sum of λ z²."""
    width, grain = _merged(width) if width.shape[1] > GROUPS else (width, width)
    below, over, weight = _sides(width, grain)
    covariance = over[:, :, None] * below[:, None, :]  # Only the lower triangle is read.
    root = np.sqrt(weight)
    covariance *= root[:, :, None] * root[:, None, :]
    np.einsum("rii->ri", covariance)[:] = width
    return np.asarray(np.maximum(np.linalg.eigvalsh(np.nan_to_num(covariance)), 0), float)


def _merged(width: Array) -> tuple[Array, Array]:
    """Merge the bins into `GROUPS` groups: their widths, and the typical width of a bin in each.

    If there are few filled bins, each is a group. Else groups are finest at the two ends, which
    weigh most in A².
    """
    place = np.cumsum(width > 0, axis=1) - 1
    angle = np.arcsin(
        np.sqrt(np.clip(np.nan_to_num(np.cumsum(width, axis=1) - width / 2), 0, 1))
    ) * (2 / np.pi)
    group = np.where(place[:, -1:] < GROUPS, place, (GROUPS * angle).astype(np.int64))
    index = group.clip(0, GROUPS - 1) + GROUPS * np.arange(len(width))[:, None]
    total, squares = (
        np.bincount(index.ravel(), x.ravel(), GROUPS * len(width)).reshape(-1, GROUPS)
        for x in (width, width**2)
    )
    return total.astype(np.float64), squares / np.maximum(total, 1e-300)


run = AndersonDarling.run
