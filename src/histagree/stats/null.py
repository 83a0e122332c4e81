"""The null hypothesis for two histograms of events, which the calibrated tests and toys share.

It says that E(w₁) = c E(w₂) in every bin, so that d = w₁ − c w₂ has mean zero. Fitting it takes
three steps: the `EventModel` of each histogram; a free scale c; and `pool`, which restates each bin
as events that fell to the one histogram or the other by chance. `Null` takes them.

    w, v   a bin's sum of weights, and of squared weights
    s      the weight of a typical event
    h      in a stack, the weight of the events that make up its variance; otherwise s
    b      the variance that a subtracted background left
    t₁, t₂ the s of each histogram on the scale of the first: s₁ and c s₂
    τ      the per-bin systematic with the noise of the pulled shifts, on that scale too

Arrays are shaped ``(rows, bins)``. Equations are those of `docs/methods/calibrated.md`. A constant
marked "tuned" was set on simulations, and `benchmarks/calibration/ablation.py` names a case that
shows it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from histagree.stats import exact, stacks
from histagree.stats.blockwise import computed, deferred_if_large, in_blocks
from histagree.stats.least_squares import NuisanceFit, fitted_scale, shapes_only, variance_of_shifts
from histagree.stats.neighbours import adjacent_mean
from histagree.stats.samples import Array, Geometry, Kind, Mask, Processes, Samples, filled
from histagree.stats.weights import could_be_subtracted, event_weights, signed_rows, subtracted

SCALE_STEPS = 3
"""The steps towards a free scale. More would change it by far less than its error."""
SHIFT_FITS = 3
"""How often the systematics are fitted, each time with variances at the last fit's expectation."""
LEAST_GROWTH = 1 / 8
"""A guard. A fitted shift leaves a bin at least this part of its variance."""
PRIOR_EVENTS = 20
"""Tuned. With signed weights, the events that it takes to trust a bin's v as much as the model."""
OWN_VARIANCE = 0.8
"""Tuned. A histogram with such weights keeps this part of its variance, here and in the scan."""

Shares = tuple[Array, Array] | None
"""The `variance_shares` of a pair, or `None` if neither has a background."""


class Null:
    """The fitted null hypothesis.

    Attributes:
        models: The model of each histogram, on its own scale.
        weights: Their s.
        scale: c, shaped ``(rows, 1)``.
        shifts: The systematic shifts of d that a free scale can't take up, if there are any.
        fit: Their fit.
        shift_share: The part of them that acts in each bin: 1, unless they would take it below 0.
        tau: τ, if there is any.
        pooled: `events`, as an argument of formulas that run in blocks.
    """

    def __init__(self, samples: Samples, models: Sequence[EventModel] | None = None) -> None:
        self.samples = samples
        self.shifts: Array | None = None
        self.fit: NuisanceFit | None = None
        self.shift_share: Array = np.ones((1, 1))
        with np.errstate(all="ignore"):
            first, second = self.models = tuple(models or models_of(samples))
            self.weights = first.s, second.s
            self.scale = c = self._fit_scale() if samples.scale is None else samples.scale
            shares, self.tau = self._shares(c), self._tau(c)
            self.pooled: PooledEvents = deferred_if_large(
                pool, first, second, c, shares, self.tau, None
            )
            if samples.shifts is not None:
                self._fit_shifts(self._free_shifts(samples.shifts), shares)

    def _fit_shifts(self, shifts: Array, shares: Shares) -> None:
        """Fit the systematics, so that no thin bin can hold one back.

        A linear shift can take a bin below zero, which no count can follow. So a shift is cut
        short where the last fit would do that, and each bin gets the noise of what was pulled.
        """
        (first, second), c = self.models, self.scale
        content = c * np.abs(second.w)
        if first.b is not None:  # What is left of a subtraction may well be negative.
            content = np.where(first.b.any(axis=1, keepdims=True), np.inf, content)

        # At first, a bin that one standard deviation could empty has the variance of that many.
        beyond = np.maximum(np.sqrt(variance_of_shifts(shifts)) - content, 0)
        variance = self._variance_in_fit(self.events) + first.s * beyond
        fit = NuisanceFit(self.difference(), variance, shifts)
        for _ in range(SHIFT_FITS - 1):
            linear = np.einsum("ikj,ik->ij", shifts, fit.pulls)
            self.shift_share = np.where(linear < -content, -content / linear, 1)
            self.tau = self._tau(c, fit.pulls)
            events = pool(first, second, c, shares, self.tau, linear * self.shift_share)
            variance = self._variance_in_fit(events)
            fit = NuisanceFit(self.difference(), variance, shifts * self.shift_share[:, None])
        self.shifts, self.fit = shifts, fit
        self.pooled = self.events = pool(first, second, c, shares, self.tau, fit.shift)

    def _variance_in_fit(self, events: PooledEvents) -> Array:
        """V, but at least what a stack shows: or a pull would serve to cancel its heavy events."""
        second = self.models[1]
        shown = np.where(second.stacked, self.scale**2 * second.v, 0)
        return np.maximum(events.variance * events.unit**2, shown)

    @cached_property
    def events(self) -> PooledEvents:
        """The bins of both histograms, pooled."""
        with np.errstate(all="ignore"):
            return computed(self.pooled)

    @cached_property
    def used(self) -> Mask:
        """The bins that are not empty in both histograms."""
        return filled(*self.samples.sumw)

    def difference(self) -> Array:
        """Equation (1): d = w₁ − c w₂, before any shift."""
        first, second = self.samples.sumw
        return first - self.scale * second

    @cached_property
    def variance(self) -> Array:
        """V, the variance of d from the events, any background and τ."""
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
            return _trial_scale_weight(first, second, c, self._shares(c), self._tau(c))

        # For counts all bins have the same u, and the ratio of the totals is the solution.
        counts = self.samples.weighting == "UU" and self.samples.per_bin_sigma is None
        return fitted_scale(first.w, second.w, u, 0 if counts else SCALE_STEPS)

    def _shares(self, c: Array) -> Shares:
        first, second = self.models
        if first.b is None and second.b is None:
            return None
        a1, a2 = variance_shares([first, second.times(c)], self.samples.geometry)
        return a1, a2

    def _tau(self, c: Array, pulls: Array | None = None) -> Array | None:
        sigma, noise = self.samples.per_bin_sigma, self.samples.shift_noise
        if pulls is not None and noise is not None:
            of_shifts = np.einsum("ikj,ik->ij", noise, pulls**2)
            sigma = np.sqrt(of_shifts if sigma is None else of_shifts + sigma**2)
        return None if sigma is None else c * sigma * self.used

    def _free_shifts(self, shifts: Array) -> Array:
        shifts = shifts * (self.scale * self.used)[:, None, :]
        if self.samples.scale is not None:
            return shifts
        # Not `scale_weight`, which would be kept: the noise of the shifts has yet to enter it.
        return shapes_only(shifts, self.samples.sumw[1], self.events.u / self.events.unit)


# One histogram.


class EventModel(NamedTuple):
    """One histogram as the calibrated tests see it: equation (2), Var(w) = s E(w) + b."""

    w: Array
    v: Array
    s: Array
    b: Array | None
    """It is `None` if no row had a background subtracted."""
    signed: Mask
    """The rows that show negative weights but no background, shaped ``(rows, 1)``."""
    h: Array | None = None
    """It is `None` if no row is a stack, and equals s in the rows that are not."""

    def times(self, c: Array) -> EventModel:
        """The same histogram, scaled by c."""
        b = None if self.b is None else c * c * self.b
        h = None if self.h is None else c * self.h
        return EventModel(c * self.w, c * c * self.v, c * self.s, b, self.signed, h)

    @property
    def dominant_weight(self) -> Array:
        """h, or s."""
        return self.s if self.h is None else self.h

    @property
    def stacked(self) -> Mask:
        """The rows that are stacks, shaped ``(rows, 1)``."""
        if self.h is None:
            return np.zeros_like(self.signed)
        return np.asarray(np.any(self.h != self.s, axis=1, keepdims=True))

    @property
    def background(self) -> Array | float:
        """b, or 0."""
        return 0.0 if self.b is None else self.b


def models_of(samples: Samples) -> list[EventModel]:
    """The model of each histogram."""
    models = []
    with np.errstate(all="ignore"):
        for which, (w, v) in enumerate(zip(samples.sumw, _variances(samples), strict=True)):
            if samples.weighting[which] == "U":
                models.append(_model_of_counts(w))
                continue
            stack = stack_of(samples, which)
            if stack is None:
                models.append(_model_of_weights(w, v, samples.geometry))
            else:
                models.append(_model_of_stack(w, v, *stack, samples.geometry))
    return models


def stack_of(samples: Samples, which: int) -> tuple[Mask, Processes] | None:
    """The rows that are stacks, as given or as their sums show, and their processes."""
    given = None if samples.processes is None else samples.processes[which]
    if given is not None:
        return np.ones(len(samples.sumw[which]), bool), given
    if samples.kind not in (Kind.EVENTS, Kind.SEVERAL):
        return None
    return stacks.unmixed(samples.sumw[which], samples.sumw2[which], samples.geometry)


def weights_of(samples: Samples) -> tuple[Array, ...]:
    """The weight s of a typical event, in each bin of each histogram."""
    return tuple(model.s for model in models_of(samples))


def _model_of_counts(n: Array) -> EventModel:
    return EventModel(n, n, np.broadcast_to(1.0, n.shape), None, np.zeros((len(n), 1), bool))


def _model_of_weights(w: Array, v: Array, geometry: Geometry) -> EventModel:
    s, b = event_weights(w, v, geometry), None
    signed = signed_rows(w, v)

    suspects = np.flatnonzero(could_be_subtracted(w, v, signed))
    if len(suspects):
        has_background, slope = subtracted(w[suspects], v[suspects], signed[suspects], geometry)
        rows, slope = suspects[has_background[:, 0]], slope[has_background[:, 0]]
        if len(rows):
            is_exact = (v[rows] == 0) & (w[rows] != 0)
            s[rows] = np.where(is_exact, s[rows], slope)
            b = np.zeros(w.shape)
            b[rows] = np.maximum(v[rows] - s[rows] * w[rows], 0)  # (22)
            signed[rows] = False

    if not v.all():  # Exact bins get the variance of their tiny events, so that V is never 0.
        v = np.where(v > 0, v, s * np.abs(w))
    return EventModel(w, v, s, b, signed)


def _model_of_stack(
    w: Array, v: Array, rows: Mask, processes: Processes, geometry: Geometry
) -> EventModel:
    """The `rows` that are stacks take s, b and h from their `processes`."""
    made_of = stacks.composition(processes, geometry)
    s, b, h = made_of.typical_weight(), made_of.background(), made_of.dominant_weight()
    signed = signed_rows(w, v)[rows]
    if b is not None:
        signed &= ~b.any(axis=1, keepdims=True)
    if rows.all():
        return EventModel(w, v, s, b, signed, h)

    # These were taken apart from their sums, and so have no subtracted process.
    of_sum = _model_of_weights(w, v, geometry)
    model = of_sum._replace(v=of_sum.v.copy(), h=of_sum.s.copy())
    model.v[rows], model.s[rows], model.dominant_weight[rows] = v[rows], s, h
    model.signed[rows] = signed
    if model.b is not None:
        model.b[rows] = 0
    return model


def _variances(samples: Samples) -> list[Array]:
    """v, without the errors that were merely set in bins that are empty in every histogram.

    If a histogram has negative bins, weights have cancelled there instead. To drop those bins
    would keep the chance disagreements and lose the chance agreements.
    """
    if "W" not in samples.weighting:
        return list(samples.sumw2)
    used = filled(*samples.sumw)
    if used.all():
        return list(samples.sumw2)
    return [
        v * (used | (w < 0).any(axis=1, keepdims=True)) if v.any(where=~used) else v
        for w, v in zip(samples.sumw, samples.sumw2, strict=True)
    ]


def variance_shares(models: Sequence[EventModel], geometry: Geometry) -> list[Array]:
    """Equation (23): each histogram's variance in each bin, up to a factor that they share.

    The models must be on one scale. Without a background the variances are in the ratio of the
    weights s. With one, the expectation matters too. It is taken from the adjacent bins, so that
    the ratio doesn't depend on the difference that is tested.
    """
    if all(model.b is None for model in models):
        return [model.s for model in models]
    precisions = [1 / (model.v + model.s**2) for model in models]
    weighted = [precision * model.w for precision, model in zip(precisions, models, strict=True)]
    mean = adjacent_mean(np.sum(weighted, axis=0) / np.sum(precisions, axis=0), geometry)
    mean = np.maximum(mean, 1e-3 * np.min([model.s for model in models], axis=0))
    return [model.s + model.background / mean for model in models]


# Both histograms: equations (6) to (10), and their forms with a background, (23) and (24).


class PooledEvents(NamedTuple):
    """Each bin's events of both histograms, including τ and any fitted shift.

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
    shares: Shares,
    tau: Array | None,
    shift: Array | None,
) -> PooledEvents:
    """Pool the bins of two histograms, each given on its own scale.

    `shift` is what the fitted systematics explain of d.
    """
    second = second.times(c)
    unit, n, pairs, gamma = _events(first, second, shares)
    d = (first.w - second.w) / unit
    v = (first.v + second.v) / unit / unit
    u = _scale_weight(first, second, shares, tau) * unit

    if shift is not None:  # The variance follows the shifted expectation.
        slope = gamma
        if first.h is not None or second.h is not None:  # A shift moves light events as heavy ones.
            *_, slope = _events(first._replace(h=None), second._replace(h=None), shares)
        growth = np.maximum(1 + np.nan_to_num(slope * shift / unit / n), LEAST_GROWTH)
        d = d - shift / unit
        n = n * growth
        pairs = pairs * growth**2
    if tau is not None:
        tau2 = (tau / unit) ** 2
        pairs = pairs + tau2 * (2 * n + tau2)
        v = v + tau2
        n = n + tau2

    variance = observed = np.maximum(v - gamma * d, n / 2)  # (9)
    signed = first.signed | second.signed
    if signed.any():
        own = (first.v * first.signed + second.v * second.signed) / unit / unit
        steadier = np.maximum(
            n * (observed + PRIOR_EVENTS) / (n + PRIOR_EVENTS), OWN_VARIANCE * own
        )  # (10)
        variance = np.where(signed, steadier, observed)
    # Events where an exact prediction has none get their own variance, to keep X² finite. Only
    # the tiny unit beside an exact prediction makes v so large, so others skip this.
    if not v.max(initial=0) < 0.1 / exact.VANISHED_VARIANCE:
        variance = np.where(variance > exact.VANISHED_VARIANCE * v, variance, v)
    return PooledEvents(unit, d, v, n, pairs, gamma, u, observed, variance)


def _events(
    first: EventModel, second: EventModel, shares: Shares
) -> tuple[Array, Array, Array, Array]:
    """The unit, n, P and γ of equation (8), or with a background of equation (24).

    Q is n again, but from the squared weights. Where weights cancel, n can be negative. As it
    stands for a variance, it is kept above Q/2.
    """
    w1, v1, t1 = first.w, first.v, first.s
    w2, v2, t2 = second.w, second.v, second.s
    h1, h2 = first.dominant_weight, second.dominant_weight
    if shares is None:
        unit = np.sqrt(t1 * t2)
        n = w1 / t1 + w2 / t2
        Q = v1 / t1 / t1 + v2 / t2 / t2
        if first.h is None and second.h is None:
            return unit, np.maximum(n, Q / 2), n * n - Q, (t1 - t2) / unit
        least = (_fewest_events(first) + _fewest_events(second)) / 2
        return unit, np.maximum(n, least), n * n - Q, (t1 * h1 - t2 * h2) / (t1 + t2) / unit

    a1, a2 = (share / (shares[0] + shares[1]) for share in shares)
    r1, r2 = a1 * (t1 + t2), a2 * (t1 + t2)
    b = first.background + second.background
    unit = np.sqrt(r1 * r2)
    n = w1 / r1 + w2 / r2 + b / r1 / r2
    Q = v1 / r1 / r1 + v2 / r2 / r2
    fewest = _fewest_events(first) + _fewest_events(second)
    least = np.where(b > 0, np.minimum(Q, (v1 + v2) / r1 / r2), fewest) / 2
    return unit, np.maximum(n, least), n * n - Q, (a1 * h1 - a2 * h2) / unit


def _fewest_events(model: EventModel) -> Array:
    """A histogram's part of Q. In a stack one heavy event makes Q large, though none cancelled."""
    heaviest = np.maximum(model.s, np.abs(model.dominant_weight))
    return model.v / heaviest / heaviest


@in_blocks
def _trial_scale_weight(
    first: EventModel, second: EventModel, c: Array, shares: Shares, tau: Array | None
) -> Array:
    """`_scale_weight` at a trial c, without scaling the whole model where only s is needed."""
    if shares is None and tau is None:
        return 1 / (first.s + c * second.s)
    return _scale_weight(first, second.times(c), shares, tau)


def _scale_weight(
    first: EventModel, second: EventModel, shares: Shares, tau: Array | None
) -> Array:
    """u of equation (7): a bin's expectation over the variance of its d, both on one scale."""
    w1, t1, w2, t2 = first.w, first.s, second.w, second.s
    a1, a2 = shares or (t1, t2)
    u = 1 / (t1 + t2)
    if tau is not None:
        mean = (a2 * np.abs(w1) + a1 * np.abs(w2)) / (a1 + a2)
        u = 1 / (t1 + t2 + np.where(mean > 0, tau**2 / mean, 0))
    if shares is not None:
        unit, n, _, _ = _events(first, second, shares)
        variance = n * unit * unit + (0 if tau is None else tau**2)
        has_background = first.background + second.background > 0
        u = np.where(has_background, (a2 * w1 + a1 * w2) / (a1 + a2) / variance, u)
    return u
