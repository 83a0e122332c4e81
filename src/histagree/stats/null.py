"""One histogram as the calibrated tests see it: equation (2), Var(w) = s E(w) + b."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from histagree.stats.blockwise import computed, deferred_if_large, in_blocks
from histagree.stats.least_squares import NuisanceFit, fitted_scale, shapes_only
from histagree.stats.neighbours import adjacent_mean
from histagree.stats.samples import Array, Geometry, Mask, Samples, filled
from histagree.stats.weights import could_be_subtracted, event_weights, subtracted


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


# The bins of two histograms, as events that fell to the one or the other by chance.
#
# This is equations (6) to (10), and their forms with a background, (23) and (24).

DOUBT = 20
"""With signed weights, the events that it takes to trust a bin's own v as much as the model."""
OWN_VARIANCE = 0.8
"""V is then at least this part of the variance of the histograms that have them."""


class PooledEvents(NamedTuple):
    """Arrays are shaped ``(rows, bins)``, and include any tolerance and fitted shift.

    All but `unit` are in units in which one event adds 1 to the variance of d.
    """

    unit: Array
    """√(t₁t₂), on the scale of the first histogram."""
    d: Array
    """The first histogram less the scaled second."""
    v: Array
    """The squared weights of both, which is what d² is expected to be."""
    n: Array
    """The events of both: the variance of d according to the model. It is uncorrelated with d."""
    pairs: Array
    """P = n² − Q, the ordered pairs of events: an unbiased estimate of the variance squared."""
    gamma: Array
    """γ, the skewness of one event's part of d."""
    u: Array
    """The bin's weight in the fit of the scale, which solves Σ u d = 0."""
    observed: Array
    """The variance of d from v, equation (9)."""
    variance: Array
    """V in X² = Σ d²/V. It is `observed`, unless weights are signed: equation (10)."""


@in_blocks
def pool(
    first: EventModel,
    second: EventModel,
    c: Array,
    shares: tuple[Array, Array] | None,
    tolerance: Array | None,
    shift: Array | None,
) -> PooledEvents:
    """Pool the bins of two histograms.

    Args:
        first: The first histogram.
        second: The second, on its own scale.
        c: The scale.
        shares: If either has a background, their `variance_shares`.
        tolerance: A systematic standard deviation of d in each bin.
        shift: What the fitted systematics explain of d.
    """
    second = second.times(c)
    unit, n, pairs, gamma = _events(first, second, shares)
    d, v = (first.w - second.w) / unit, (first.v + second.v) / unit / unit
    u = _scale_weight(first, second, shares, tolerance) * unit

    if shift is not None:  # The variance follows the shifted expectation.
        growth = np.maximum(1 + np.nan_to_num(gamma * shift / unit / n), 1 / 8)
        d, n, pairs = d - shift / unit, n * growth, pairs * growth**2
    if tolerance is not None:
        tau2 = (tolerance / unit) ** 2
        v, n, pairs = v + tau2, n + tau2, pairs + tau2 * (2 * n + tau2)

    variance = observed = np.maximum(v - gamma * d, n / 2)  # (9)
    if (signed := first.signed | second.signed).any():
        own = (first.v * first.signed + second.v * second.signed) / unit / unit
        steadier = np.maximum(n * (observed + DOUBT) / (n + DOUBT), OWN_VARIANCE * own)  # (10)
        variance = np.where(signed, steadier, observed)
    if not v.max(initial=0) < 1e11:
        # Events where an exact prediction has none get their own variance, to keep X² finite.
        variance = np.where(variance > 1e-12 * v, variance, v)
    return PooledEvents(unit, d, v, n, pairs, gamma, u, observed, variance)


@in_blocks
def scale_weight(
    first: EventModel,
    second: EventModel,
    c: Array,
    shares: tuple[Array, Array] | None,
    tolerance: Array | None,
) -> Array:
    """u of equation (7), on the first histogram's scale. The arguments are those of `pool`."""
    if shares is None and tolerance is None:
        return 1 / (first.s + c * second.s)
    return _scale_weight(first, second.times(c), shares, tolerance)


def _events(
    first: EventModel, second: EventModel, shares: tuple[Array, Array] | None
) -> tuple[Array, Array, Array, Array]:
    """The unit, n, P and γ of equation (8), or with a background of equation (24).

    Where weights cancel, n can be negative. As it stands for a variance, it is kept above Q/2.
    """
    (w1, v1, t1, *_), (w2, v2, t2, *_) = first, second
    if shares is None:
        unit, n, q = np.sqrt(t1 * t2), w1 / t1 + w2 / t2, v1 / t1 / t1 + v2 / t2 / t2
        return unit, np.maximum(n, q / 2), n * n - q, (t1 - t2) / unit
    a1, a2 = (share / (shares[0] + shares[1]) for share in shares)
    r1, r2, b = a1 * (t1 + t2), a2 * (t1 + t2), _background(first, second)
    unit, n, q = np.sqrt(r1 * r2), w1 / r1 + w2 / r2 + b / r1 / r2, v1 / r1 / r1 + v2 / r2 / r2
    least = np.where(b > 0, np.minimum(q, (v1 + v2) / r1 / r2), q) / 2
    return unit, np.maximum(n, least), n * n - q, (a1 * t1 - a2 * t2) / unit


def _scale_weight(
    first: EventModel,
    second: EventModel,
    shares: tuple[Array, Array] | None,
    tolerance: Array | None,
) -> Array:
    """A bin's expectation over the variance of its d."""
    (w1, _, t1, *_), (w2, _, t2, *_) = first, second
    u, (a1, a2) = 1 / (t1 + t2), shares or (t1, t2)
    if tolerance is not None:
        mean = (a2 * np.abs(w1) + a1 * np.abs(w2)) / (a1 + a2)
        u = 1 / (t1 + t2 + np.where(mean > 0, tolerance**2 / mean, 0))
    if shares is not None:
        unit, n, *_ = _events(first, second, shares)
        variance = n * unit * unit + (0 if tolerance is None else tolerance**2)
        u = np.where(_background(first, second) > 0, (a2 * w1 + a1 * w2) / (a1 + a2) / variance, u)
    return u


def _background(first: EventModel, second: EventModel) -> Array | float:
    return first.background + second.background


# The null hypothesis for a pair, which the calibrated tests and their toys share.
#
# It says that E(w₁) = c E(w₂) in every bin, so that d = w₁ − c w₂ has mean zero: equation (1).
# Fitting it means finding the model of each histogram, a free scale c, and any systematic shifts.

SCALE_STEPS = 3
"""The steps towards a free scale. More would change it by far less than its error."""
SHIFT_FITS = 3
"""How often the systematics are fitted, each time with variances at the last fit's expectation."""


def weights_of(samples: Samples) -> tuple[Array, ...]:
    """The weight s of a typical event, in each bin of each histogram."""
    return tuple(model.s for model in models_of(samples))


class Null:
    """The fitted null hypothesis. Arrays are shaped ``(rows, bins)``, but for `scale`.

    Attributes:
        models: The model of each histogram, on its own scale.
        weights: Their s.
        scale: c, shaped ``(rows, 1)``.
        shifts: The systematic shifts of d that a free scale can't take up, if there are any.
        fit: Their fit.
        pooled: The bins of both histograms, pooled, as an argument of formulas that run in blocks.
    """

    def __init__(self, samples: Samples, models: Sequence[EventModel] | None = None) -> None:
        self.samples, self.shape = samples, samples.sumw[0].shape
        self.shifts: Array | None = None
        self.fit: NuisanceFit | None = None
        with np.errstate(all="ignore"):
            first, second = self.models = tuple(models or models_of(samples))
            self.weights = first.s, second.s
            self.scale = c = self._fit_scale() if samples.scale is None else samples.scale
            given = first, second, c, self._shares(c), self._tolerance(c)
            self.pooled: PooledEvents = deferred_if_large(pool, *given, None)
            if samples.shifts is not None:
                self.shifts = self._free_shifts(samples.shifts)
                for _ in range(SHIFT_FITS):
                    variance = self.events.variance * self.events.unit**2
                    self.fit = NuisanceFit(self.difference(), variance, self.shifts)
                    self.pooled = self.events = pool(*given, self.fit.shift)

    @cached_property
    def events(self) -> PooledEvents:
        """`pooled`, as whole arrays."""
        with np.errstate(all="ignore"):
            return computed(self.pooled)

    @cached_property
    def used(self) -> Mask:
        """The bins that are not empty in both histograms."""
        return filled(*self.samples.sumw)

    def difference(self) -> Array:
        """d = w₁ − c w₂, before any shift."""
        first, second = self.samples.sumw
        return first - self.scale * second

    @cached_property
    def variance(self) -> Array:
        """V, the variance of d from the events, any background and any tolerance."""
        with np.errstate(all="ignore"):
            return self.events.variance * self.events.unit**2

    @cached_property
    def scale_weight(self) -> Array:
        """u, each bin's expectation over its V. An error of the scale shows in Σ u d."""
        with np.errstate(all="ignore"):
            return self.events.u / self.events.unit

    @cached_property
    def background(self) -> Array | None:
        """The part of V that a subtracted background left, if any row has one."""
        first, second = self.models
        if first.b is None and second.b is None:
            return None
        return first.background + self.scale**2 * second.background

    def _fit_scale(self) -> Array:
        first, second = self.models

        def u(c: Array) -> Array:
            return scale_weight(first, second, c, self._shares(c), self._tolerance(c))

        # For counts all bins have the same u, and the ratio of the totals is the solution.
        counts = self.samples.weighting == "UU" and self.samples.per_bin_sigma is None
        return fitted_scale(first.w, second.w, u, 0 if counts else SCALE_STEPS)

    def _shares(self, c: Array) -> tuple[Array, Array] | None:
        first, second = self.models
        if first.b is None and second.b is None:
            return None
        a1, a2 = variance_shares([first, second.times(c)], self.samples.geometry)
        return a1, a2

    def _tolerance(self, c: Array) -> Array | None:
        tolerance = self.samples.per_bin_sigma
        return None if tolerance is None else c * tolerance * self.used

    def _free_shifts(self, shifts: Array) -> Array:
        shifts = shifts * (self.scale * self.used)[:, None, :]
        if self.samples.scale is not None:
            return shifts
        return shapes_only(shifts, self.samples.sumw[1], self.scale_weight)
