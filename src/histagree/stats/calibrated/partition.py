"""The calibrated test of more than two histograms."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from histagree.stats.calibrated.null import Null, weights_of
from histagree.stats.calibrated.score import Score, score
from histagree.stats.calibrated.two_samples import Scored, residuals
from histagree.stats.samples import Array, Samples, filled
from histagree.stats.stacks import given_scales, scatter, weighted_mean


class CalibratedSeveral(Scored):
    """Each histogram against the larger ones together, by the test for a pair.

    These comparisons are independent (Lancaster's partition), so their scores add up.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.used = samples, filled(*samples.sumw)
        with np.errstate(all="ignore"):
            self.weights = weights_of(samples)
            c = given_scales(samples)
            # Contents, variances and the weights of events, as one stack of each.
            self.stacks = np.array([samples.sumw, samples.sumw2, self.weights]) * _powers(c)
            self.pairs, fitted = self._partition()
            scores = [score(null) for null in self.pairs]
            self.stacks *= _powers(fitted / fitted[0])
            self.scale = (c * fitted / fitted[0])[1:, :, 0].T
            statistic = np.nansum(self.contributions(), axis=1)
            _, value, k2, k3, usual = np.sum(scores, axis=0)
            self._conclude(Score(statistic, value, k2, k3, usual / len(scores)), self.used)

    def _partition(self) -> tuple[list[Null], Array]:
        events = self.stacks[0] / self.stacks[2]
        # By size, and equal sizes by content, so that the order given doesn't matter.
        sizes = [np.sum(-(events**power), axis=2).astype(np.float32) for power in (0, 2, 1)]
        sizes[0] = np.sum(events * np.sqrt(np.arange(events.shape[2])), axis=2)
        order = np.lexsort(sizes, axis=0)[:, :, None]
        ordered = np.take_along_axis(self.stacks, order[None], axis=1)
        pool, pairs, scales = ordered[:, 0], [], np.ones(order.shape)
        for which in range(1, len(order)):
            null = self._pair(pool, ordered[:, which])
            pairs.append(null)
            np.put_along_axis(scales, order[which : which + 1], null.scale[None], axis=0)
            pool = _pooled(np.stack([pool, ordered[:, which] * _powers(null.scale)], axis=1))
        return pairs, scales

    def _pair(self, a: Array, b: Array) -> Null:
        given = self.samples
        letters = "WW" if "W" in given.weighting else "UU"
        scale = None if given.scale is None else np.ones((a.shape[1], 1))
        return Null(
            Samples((a[0], b[0]), (a[1], b[1]), letters, given.geometry, scale), (a[2], b[2])
        )

    @cached_property
    def _variances(self) -> Array:
        """Each histogram's variance at the common expectation."""
        y, v, t = self.stacks
        mean, squares, weight = _pooled(self.stacks)
        pooled = t * np.maximum(np.abs(mean), squares / weight / 2)
        u = np.maximum(pooled + v - t * y, pooled / 2)
        found: Array = np.where(u > 1e-12 * v, u, v)
        return found

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            return scatter(self.stacks[0], self._variances, self.used)

    def residuals(self) -> Array:
        """Each histogram against the rest."""
        found = []
        with np.errstate(all="ignore"):
            for which in range(len(self.weights)):
                rest = _pooled(np.delete(self.stacks, which, axis=1))
                found.append(np.nan_to_num(residuals(self._pair(self.stacks[:, which], rest))))
        return np.where(self.used[:, None], np.stack(found, axis=1), np.nan)


def _powers(c: Array) -> Array:
    """How contents, variances and weights grow with a scale."""
    return np.array([c, c * c, c])


def _pooled(stacks: Array) -> Array:
    """One histogram in place of several on one scale, with all of their events."""
    y, v, t = stacks
    mean, weight = weighted_mean(y, t)
    return np.array([mean, np.sum(v * (weight / t) ** 2, axis=0), weight])
