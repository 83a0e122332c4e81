"""The chi-square test of more than two histograms."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from histagree.stats import asymptotic, paper, tails
from histagree.stats.calibrated import Scored, degrees_of_freedom, residuals
from histagree.stats.null import Null, weights_of
from histagree.stats.outcome import Finding, Outcome
from histagree.stats.samples import Array, Mask, Samples, filled
from histagree.stats.score import Score, score
from histagree.stats.weights import EXACT

# Stacks are shaped (histograms, rows, bins). On one scale, y is a content and u its variance.


def _given_scales(samples: Samples) -> Array:
    """What brings each histogram to the scale of the first, shaped ``(histograms, rows, 1)``."""
    scales = np.ones((len(samples.sumw), len(samples.sumw[0]), 1))
    if samples.scale is not None:
        scales[1:] = samples.scale.T[:, :, None]
    return scales


def _mean(y: Array, u: Array) -> tuple[Array, Array]:
    """The mean over histograms by inverse variance, and its variance."""
    variance = 1 / np.sum(1 / u, axis=0)
    return np.sum(y * (variance / u), axis=0), variance


def _scatter(y: Array, u: Array, used: Mask) -> Array:
    return np.where(used, np.sum((y - _mean(y, u)[0]) ** 2 / u, axis=0), np.nan)


class AsymptoticSeveral(Outcome):
    """The paper's likelihood for any number of histograms: Poisson counts and normal weights.

    All the counts together, against all the weighted histograms together, give the expectations
    by the paper's formula for a pair.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.used = samples, filled(*samples.sumw)
        self.counts = np.array([letter == "U" for letter in samples.weighting])
        self.dof, testable = degrees_of_freedom(samples, self.used)
        w, v = np.array(samples.sumw), np.array(samples.sumw2)
        totals = w.sum(axis=2, keepdims=True)
        self.holes = (w == 0) & (v == 0) & self.used & ~self.counts[:, None, None]
        if not self.counts.any():
            self.holes &= ~v.any(axis=0)
        with np.errstate(all="ignore"):
            self.c = c = totals[0] / totals if samples.scale is None else _given_scales(samples)
            v = np.where(self.holes, np.nan_to_num(v.sum(axis=2, keepdims=True) / totals) ** 2, v)
            self.y = c * w
            floor = EXACT * np.abs(self.y).max(axis=0) ** 2
            self.u = np.maximum(c * c * v, floor)
            if self.counts.any():
                self.u[self.counts] = np.maximum(c[self.counts] * self._expected(w), floor)
        self.scale = c[1:, :, 0].T
        self.statistic = np.where(testable, np.nansum(self.contributions(), axis=1), np.nan)
        self.pvalue = tails.chi2_pvalue(self.statistic, self.dof)

    def _expected(self, w: Array) -> Array:
        """Each bin's expectation on the scale of the first histogram."""
        n, size = w[self.counts].sum(axis=0), np.sum(1 / self.c[self.counts], axis=0)
        if not self.counts.all():
            m, u = _mean(self.y[~self.counts], self.u[~self.counts])
            n = paper.uw_expectation(n, size * m, size * size * u)
        expected: Array = n / size
        return expected

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            return _scatter(self.y, self.u, self.used)

    def residuals(self) -> Array:
        """Each histogram against the rest. For counts these are Haberman's adjusted residuals."""
        found = []
        with np.errstate(all="ignore"):
            mean = np.where(self.used, np.abs(_mean(self.y, self.u)[0]), 0)
            left = 1 - mean / mean.sum(axis=1, keepdims=True) * (self.samples.scale is None)
            for which, (y, u) in enumerate(zip(self.y, self.u, strict=True)):
                rest, variance = _mean(np.delete(self.y, which, 0), np.delete(self.u, which, 0))
                found.append(np.where(left > 0, (y - rest) / np.sqrt((u + variance) * left), 0))
        return np.where(self.used[:, None], np.stack(found, axis=1), np.nan)

    def log_pvalue(self) -> Array:
        return tails.chi2_log_pvalue(self.statistic, self.dof)

    def findings(self) -> list[Finding]:
        samples, found = self.samples, []
        with np.errstate(all="ignore"):
            for which, (w, v) in enumerate(zip(samples.sumw, samples.sumw2, strict=True)):
                if self.counts[which]:
                    expected = self.u[which] / self.c[which] ** 2
                    found.append(asymptotic.few_expected(expected, self.used, which))
                else:
                    found.append(asymptotic.few_entries(w, v, self.used, which, samples.weighting))
                    found.append(asymptotic.empty_weighted(self.holes[which], which))
        return found


class CalibratedSeveral(Scored):
    """Each histogram against the larger ones together, by the test for a pair.

    These comparisons are independent (Lancaster's partition), so their scores add up.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.used = samples, filled(*samples.sumw)
        with np.errstate(all="ignore"):
            self.weights = weights_of(samples)
            c = _given_scales(samples)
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
            return _scatter(self.stacks[0], self._variances, self.used)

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
    mean, weight = _mean(y, t)
    return np.array([mean, np.sum(v * (weight / t) ** 2, axis=0), weight])
