"""The calibrated test of more than two histograms."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from histagree.stats.calibrated.model import EventModel, models_of, variance_shares
from histagree.stats.calibrated.null import Null
from histagree.stats.calibrated.score import Score, score
from histagree.stats.calibrated.two_samples import Scored, residuals
from histagree.stats.samples import Array, Samples, filled
from histagree.stats.stacks import given_scales, scatter


class CalibratedSeveral(Scored):
    """Each histogram against the larger ones together, by the test for a pair.

    These comparisons are independent (Lancaster's partition), so their scores add up.

    Attributes:
        models: The model of each histogram, on its own scale.
        pairs: The null hypothesis of each of those comparisons.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.used = samples, filled(*samples.sumw)
        with np.errstate(all="ignore"):
            self.models, c = models_of(samples), given_scales(samples)
            self.pairs, fitted = self._partition(list(map(EventModel.times, self.models, c)))
            c = c * fitted / fitted[0]
            self._scaled, self.scale = list(map(EventModel.times, self.models, c)), c[1:, :, 0].T
            scores = [score(null) for null in self.pairs]
            statistic = np.nansum(self.contributions(), axis=1)
            _, value, k2, k3, per_dof = np.sum(scores, axis=0)
            self._conclude(Score(statistic, value, k2, k3, per_dof / len(scores)), self.used)

    def _partition(self, models: list[EventModel]) -> tuple[list[Null], Array]:
        """The pairs, and the scale that brings each histogram to that of the largest."""
        order = _largest_first(models)
        pool, *others = (_chosen(models, which) for which in order)
        pairs, scales = [], np.ones((*order.shape, 1))
        for which, model in zip(order[1:], others, strict=True):
            pairs.append(null := self._pair(pool, model))
            scales[which, np.arange(len(which))] = null.scale
            pool = self._pooled([pool, model.times(null.scale)])
        return pairs, scales

    def _pair(self, a: EventModel, b: EventModel) -> Null:
        given = self.samples
        letters = "WW" if "W" in given.weighting else "UU"
        scale = None if given.scale is None else np.ones((len(a.w), 1))
        return Null(Samples((a.w, b.w), (a.v, b.v), letters, given.geometry, scale), (a, b))

    def _pooled(self, models: Sequence[EventModel]) -> EventModel:
        """The mean of histograms on one scale by inverse variance, which has all their events."""
        precision = 1 / np.array(variance_shares(models, self.samples.geometry))
        a = precision / precision.sum(axis=0)
        w, v, s = (np.array([model[field] for model in models]) for field in range(3))
        b = None
        if any(model.b is not None for model in models):
            b = np.sum([x * x * m.background for x, m in zip(a, models, strict=True)], axis=0)
        signed = np.any([model.signed for model in models], axis=0)
        return EventModel(np.sum(a * w, 0), np.sum(a * a * v, 0), np.sum(a * a * s, 0), b, signed)

    @cached_property
    def _variances(self) -> Array:
        """Each histogram's variance at the common expectation, as in equation (9)."""
        pool, found = self._pooled(self._scaled), []
        mean = np.maximum(np.abs(pool.w), pool.v / pool.s / 2)
        for model in self._scaled:
            at, least = mean, model.s * mean / 2
            if pool.b is not None:
                at = np.where(pool.b > 0, pool.w, mean)
                least = np.where(
                    pool.b > 0, (model.s * np.abs(pool.w) + model.background) / 4, least
                )
            variance = np.maximum(model.v + model.s * (at - model.w), least)
            found.append(np.where(variance > 1e-12 * model.v, variance, model.v))
        return np.array(found)

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            return scatter(np.array([m.w for m in self._scaled]), self._variances, self.used)

    def residuals(self) -> Array:
        """Each histogram against the rest."""
        found = []
        with np.errstate(all="ignore"):
            for which, model in enumerate(self._scaled):
                rest = self._pooled(self._scaled[:which] + self._scaled[which + 1 :])
                found.append(np.nan_to_num(residuals(self._pair(model, rest))))
        return np.where(self.used[:, None], np.stack(found, axis=1), np.nan)


def _largest_first(models: Sequence[EventModel]) -> NDArray[np.intp]:
    """Each row's histograms by their events, shaped ``(histograms, rows)``.

    Equal sizes are ordered by their contents, so that the order given doesn't matter.
    """
    events = np.array([m.w / m.s for m in models])
    for which, m in enumerate(models):
        if m.b is not None:
            events[which] = np.where(m.b > 0, m.w * m.w / m.v, events[which])
    size, squares = (np.sum(-(events**power), axis=2).astype(np.float32) for power in (1, 2))
    position = np.sum(events * np.sqrt(np.arange(events.shape[2])), axis=2)
    return np.lexsort([position, squares, size], axis=0)


def _chosen(models: Sequence[EventModel], which: NDArray[np.intp]) -> EventModel:
    """For each row, that row of histogram `which`."""
    rows, b = np.arange(len(which)), None
    w, v, s, signed = (np.array([m[field] for m in models])[which, rows] for field in (0, 1, 2, 4))
    if any(model.b is not None for model in models):
        b = np.array([m.background + np.zeros(w.shape) for m in models])[which, rows]
    return EventModel(w, v, s, b, signed)
