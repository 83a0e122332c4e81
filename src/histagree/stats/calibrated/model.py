"""One histogram as the calibrated tests see it: equation (2), Var(w) = s E(w) + b."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from histagree.stats.blockwise import in_blocks
from histagree.stats.calibrated.background import could_be_subtracted, subtracted
from histagree.stats.calibrated.weights import event_weights
from histagree.stats.neighbourhood import adjacent_mean
from histagree.stats.samples import Array, Geometry, Mask, Samples, filled


class EventModel(NamedTuple):
    """Arrays are shaped ``(rows, bins)``."""

    w: Array
    """The sum of weights."""
    v: Array
    """The sum of squared weights."""
    s: Array
    """The weight of a typical event: the variance that comes with each unit of content."""
    b: Array | None
    """The variance that a subtracted background left, or `None` if no row has any."""
    signed: Mask
    """The rows that show negative weights but no background, shaped ``(rows, 1)``."""

    def times(self, c: Array) -> EventModel:
        """The same histogram, scaled by c."""
        b = None if self.b is None else c * c * self.b
        return EventModel(c * self.w, c * c * self.v, c * self.s, b, self.signed)

    @property
    def background(self) -> Array | float:
        return 0.0 if self.b is None else self.b


def models_of(samples: Samples) -> list[EventModel]:
    """The model of each histogram."""
    sides = zip(samples.sumw, _variances(samples), samples.weighting, strict=True)
    with np.errstate(all="ignore"):
        return [_counts(w) if u == "U" else _weighted(w, v, samples.geometry) for w, v, u in sides]


def variance_shares(models: Sequence[EventModel], geometry: Geometry) -> list[Array]:
    """Equation (23): each histogram's variance in each bin, up to a factor that they share.

    The models must be on one scale. Without a background the variances are in the ratio of the
    weights s. With one, the expectation matters too. It is taken from the adjacent bins, so that
    the ratio doesn't depend on the difference that is tested.
    """
    if all(model.b is None for model in models):
        return [model.s for model in models]
    precisions = [1 / (model.v + model.s**2) for model in models]
    mean = np.sum([p * m.w for p, m in zip(precisions, models, strict=True)], axis=0)
    mean = adjacent_mean(mean / np.sum(precisions, axis=0), geometry)
    mean = np.maximum(mean, 1e-3 * np.min([model.s for model in models], axis=0))
    return [model.s + model.background / mean for model in models]


def _counts(n: Array) -> EventModel:
    return EventModel(n, n, np.broadcast_to(1.0, n.shape), None, np.zeros((len(n), 1), bool))


def _weighted(w: Array, v: Array, geometry: Geometry) -> EventModel:
    s, b = event_weights(w, v, geometry), None
    signed: Mask = np.any(_cancels(w, v), axis=1).reshape(-1, 1)
    if len(rows := np.flatnonzero(could_be_subtracted(w, v, signed))):
        found, slope = subtracted(w[rows], v[rows], signed[rows], geometry)
        if len(rows := rows[found[:, 0]]):
            b, signed[rows] = np.zeros(w.shape), False
            s[rows] = np.where((v[rows] == 0) & (w[rows] != 0), s[rows], slope[found[:, 0]])
            b[rows] = np.maximum(v[rows] - s[rows] * w[rows], 0)
    if not v.all():  # Exact bins get the variance of their tiny events, so that V is never 0.
        v = np.where(v > 0, v, s * np.abs(w))
    return EventModel(w, v, s, b, signed)


@in_blocks
def _cancels(w: Array, v: Array) -> Mask:
    """Where negative weights show. Without any, w ≥ √v; 1% is allowed for rounding."""
    return w * np.abs(w) < 0.99**2 * v


def _variances(samples: Samples) -> list[Array]:
    """v, without the errors that were merely set in bins that are empty in every histogram.

    If a histogram has negative bins, weights have cancelled there instead. To drop those bins
    would keep the chance disagreements and lose the chance agreements.
    """
    if "W" not in samples.weighting or (used := filled(*samples.sumw)).all():
        return list(samples.sumw2)
    return [
        v * (used | (w < 0).any(axis=1, keepdims=True)) if v.any(where=~used) else v
        for w, v in zip(samples.sumw, samples.sumw2, strict=True)
    ]
