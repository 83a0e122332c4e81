"""The `Excess` of each kind of input: events, estimates, measurements and shared events.

Each starts from the calibrated chi-square of that kind, which has fitted the null hypothesis, and
takes three steps: it weights each bin's difference, gives that its expected and its shown
variance, and allows for a fit or for correlations. A new kind of input needs nothing else.

Throughout, d = w₁ − c w₂ is the difference of the contents at the scale c.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histagree.stats import exact, stacks
from histagree.stats.blockwise import dot, total
from histagree.stats.calibrated import CalibratedPair
from histagree.stats.clustered import Clustered
from histagree.stats.estimates import Estimate, Estimates, mean_scores
from histagree.stats.measurements import Correlated
from histagree.stats.neighbours import adjacent_mean
from histagree.stats.null import OWN_VARIANCE, EventModel, Null
from histagree.stats.samples import Array, divided
from histagree.stats.scan import constants
from histagree.stats.scan.local import Excess
from histagree.stats.shared import constants as shared_constants
from histagree.stats.shared import matrices
from histagree.stats.shared.chi2 import CalibratedShared
from histagree.stats.shared.covariance import Differences, PooledVariance, smooth_step
from histagree.stats.weights import trend_factor

# Histograms of events


def of_events(chi2: CalibratedPair) -> Excess:
    """Each bin's d, weighted by its expectation over its variance: equation (1).

    That is the best weight for a relative change. If typical events weigh t₁ and t₂, it is
    1/(t₁ + t₂), and makes d the number of events that went from one histogram to the other. The
    histograms share the variance as t₁ to t₂.
    """
    excess, second_share = _before_fit(chi2.null)
    return _after_fit(excess, chi2.null, second_share)


def _before_fit(null: Null) -> tuple[Excess, Array]:
    """The excess of independent bins, and the second histogram's share of the variance."""
    samples = null.samples
    first, second = models = null.models[0], null.models[1].times(null.scale)
    step = first.s + second.s
    shares = np.array([first.s, second.s]) / step
    shown = np.array([first.v, second.v])
    variance = null.events.n * null.events.unit**2
    weight = 1 / step

    expected = shares * variance
    normal = np.zeros((2, 1, 1))
    if null.background is not None or null.tau is not None:
        # A per-bin systematic and a subtracted background have normal errors.
        normal = shares * (0 if null.tau is None else null.tau**2)
        shown += normal
        normal[0] += first.background
        normal[1] += second.background
        all_normal = normal[0] + normal[1]
        subtracted = first.background + second.background > 0
        variance = np.where(subtracted, null.variance, variance)
        expected = shares * np.maximum(variance - all_normal, 0)
        # A bin that has background but no signal must not be ignored.
        weight = np.maximum(np.abs(null.scale_weight), subtracted / (step + np.sqrt(all_normal)))

    for which, model in enumerate(models):
        weighted = samples.weighting[which] == "W"
        if weighted and samples.sumw2[which].any() and not model.stacked.all():
            given = null.models[which]
            factor = trend_factor(given.w, given.v, given.s, given.b, samples.geometry)
            expected[which] *= factor if model.h is None else np.where(model.stacked, 1, factor)
        expected[which] += normal[which]
        if weighted:
            expected[which] = _at_least_own_variance(expected[which], model, null)

    raised = None
    if first.h is not None or second.h is not None:
        raised = _raised_variances(null, expected, shown) * weight**2
    expected *= weight**2
    shown *= weight**2
    excess = Excess(
        null.difference() * weight,
        expected=expected,
        shown=shown,
        reach=_binomial_reach(variance / (first.s * second.s), shares),
        gain=weight,
        raised=raised,
    )
    return excess, shares[1]


def _raised_variances(null: Null, expected: Array, shown: Array) -> Array:
    """Equation (5) of `docs/methods/stacks.md`.

    A window can lack the heavy events that its neighbours lack too. If that is why the stack is
    low there, its variance is that which it shows, and that of the events which it missed.
    """
    first, second = null.models[0], null.models[1].times(null.scale)
    d = null.events.d * null.events.unit  # What no systematic explains.
    # Each histogram's part of d is its part of the variance.
    missed = np.nan_to_num(expected / expected.sum(axis=0)) * np.array([-d, d])
    implied = shown + missed * np.array([first.dominant_weight, second.dominant_weight])
    stacked = np.array([first.stacked, second.stacked])
    return np.asarray(expected + constants.IMPLIED_SHARE * stacked * (implied - expected))


def _binomial_reach(events: Array, chances: Array) -> Array:
    """G if all the events have the less likely of two outcomes."""
    return np.asarray(-2 * np.log(np.minimum(*chances)) * events)


def _at_least_own_variance(expected: Array, model: EventModel, null: Null) -> Array:
    """Where weights cancel, a histogram may have much variance though it expects no content.

    So it keeps the variance that both a bin and its neighbours show, or if it is negative, either.
    """
    cancels = model.signed
    if null.background is not None:
        cancels = cancels | null.background.any(axis=1, keepdims=True)
    if not cancels.any():
        return expected
    nearby = adjacent_mean(model.v, null.samples.geometry)
    own = np.where(model.w < 0, np.maximum(model.v, nearby), np.minimum(model.v, nearby))
    return np.maximum(expected, OWN_VARIANCE * own * cancels)


def _after_fit(excess: Excess, null: Null, second_share: Array) -> Excess:
    """Fit a free scale and any systematics to an excess that is d times its gain."""
    samples, weight = null.samples, excess.gain
    assert weight is not None
    direction = None
    if samples.scale is None:
        direction = excess.variance * (null.scale_weight / weight)
    shifts, steady = [], []
    if samples.shifts is not None:
        shifts.append(samples.shifts * null.shift_share[:, None])
        steady.append(
            _steady_shifts(null, samples.shifts, second_share) * null.shift_share[:, None]
        )
    if samples.free_parts is not None:
        width = _without_constraint(samples.free_parts * (null.scale * weight)[:, None], excess)
        shifts.append(samples.free_parts * width)
        steady.append(_steady_shifts(null, samples.free_parts, second_share) * width)
    if not shifts:
        return excess.fitted(scale_direction=direction)
    excess = excess.fitted(np.concatenate(steady, axis=1) * weight[:, None], direction)
    assert excess.before_fit is not None
    # What a window reports as expected is moved by the shifts as they were given.
    given = np.concatenate(shifts, axis=1)
    before = excess.before_fit._replace(
        shifts=given * (null.scale * weight)[:, None], of_second=given
    )
    return replace(excess, before_fit=before)


def _without_constraint(moves: Array, excess: Excess) -> Array:
    """The factor that makes each way to move the excess so large that it is as good as free."""
    information = np.sum(divided(moves * moves, excess.variance[:, None]), axis=2)
    factor: Array = np.nan_to_num(exact.FREE_SHIFT / np.sqrt(information), posinf=0)
    return factor[:, :, None]


def _steady_shifts(null: Null, shifts: Array, second_share: Array) -> Array:
    """The systematics, as the same fractions of the pooled expectation as of the second histogram.

    As given they carry that histogram's noise, which is in d too, and would bias their own fit.
    The pooled expectation is c w₂ plus d times the second's share of the variance. A shift of one
    process of a stack has that process's noise, and so goes by its share of the variance.
    """
    samples, second = null.samples, null.models[1]
    w, s = second.w[:, None], second.s[:, None]
    overall = np.sum(shifts * np.sign(w), 2, keepdims=True) / np.abs(w).sum(2, keepdims=True)
    prior = constants.SHIFT_PRIOR * s * s
    fractions = np.nan_to_num((shifts * w + overall * prior) / (w * w + prior))
    if samples.processes is not None and samples.processes[1] is not None:
        belongs, followed = stacks.noise_followed(shifts, samples.processes[1], samples.geometry)
        fractions = np.where(belongs, followed, fractions)
    to_pooled = second_share * null.difference()
    return np.asarray(shifts * null.scale[:, None] + np.clip(fractions, -1, 1) * to_pooled[:, None])


# Events with several entries. `docs/methods/events.md` has the method.


def of_clustered_events(chi2: Clustered) -> Excess:
    """Each bin's residual, weighted as for events, with the full covariance between bins."""
    null, variance = chi2.null, matrices.diagonal(chi2.null.expected)
    # The scan takes the variance of a window for its number of events.
    counted = null.events * null.shares.prod(axis=0) * chi2.used
    weight = chi2.used / null.step
    weight = weight * np.sqrt(divided(total(counted), dot(weight**2, variance)))[:, None]
    covariance = matrices.scaled(chi2.covariance, weight, weight)

    # A free scale is given back the variance of the total, and takes it away again as a fit does.
    # That tells a window with nearly all events that its tail is that of the few outside.
    of_total = dot(weight, matrices.times(null.expected, weight)) * (chi2.samples.scale is None)
    direction = weight * chi2.expectation
    mode = direction * divided(np.sqrt(np.maximum(of_total, 0)), total(direction))[:, None]
    covariance = covariance + mode[:, :, None] * mode[:, None, :]

    expected = null.shares * np.maximum(matrices.diagonal(covariance), 0)
    excess = Excess(
        weight * chi2.residual,
        expected=expected,
        shown=expected * chi2.variance_ratios,
        reach=_binomial_reach(null.events * chi2.used, null.shares),
        gain=weight,
    ).correlated(covariance)
    assert excess.modes is not None
    return replace(excess, modes=np.concatenate([excess.modes, mode[:, None]], axis=1))


# Estimates: means, efficiencies and fitted values


def of_estimates(chi2: Estimates) -> Excess:
    """Estimates have no free scale. A per-bin systematic lowers a bin's weight."""
    samples = chi2.samples
    excess = _of_proportions(*chi2.estimates) if samples.proportions else _of_means(*chi2.estimates)
    assert excess.weight is not None
    weight, c = excess.weight, chi2.scale[:, None]
    if samples.per_bin_sigma is not None:
        added = (c * samples.per_bin_sigma * weight) ** 2
        kept = np.where(excess.variance > 0, excess.variance / (excess.variance + added), 0)
        weight = weight * kept
        excess = Excess(
            excess.value * kept,
            expected=(excess.expected + added / 2) * kept * kept,
            shown=(excess.shown + added / 2) * kept * kept,
            weight=weight,
        )
    if samples.shifts is None:
        return excess
    return excess.fitted(samples.shifts * (c * weight)[:, None, :])


def _of_means(first: Estimate, second: Estimate) -> Excess:
    """Each difference has the variance that its calibrated score implies.

    A spread that few entries show rises and falls with their mean, so it can't be the weight.
    Such bins are weighted by their entries, as if all had one spread. Fitted values, whose
    entries are infinite, are weighted by their inverse variances.
    """
    scores = mean_scores(first, second)
    d = first.value - second.value
    as_given = first.variance + second.variance
    variance = np.where(scores.square > 1e-12, d * d / scores.square, as_given)
    used = scores.counted & (variance > 0)
    entries = 1 / (1 / first.entries + 1 / second.entries)
    estimated = used & np.isfinite(entries)

    # Errors that bins share don't average out in a window. One is that of the fitted ratio of the
    # spreads. And skewed entries mostly show too little spread, so the pooled one is the least.
    variance = variance * (1 + constants.DECIDING_DEVIANCE * scores.common**2)
    squares = sum(e.variance * e.entries * np.maximum(e.entries - 1, 0) for e in (first, second))
    pooled = np.nan_to_num(squares / (first.entries + second.entries - 2) / entries, posinf=0)
    variance = np.fmax(variance, pooled * (1 - entries / constants.TRUSTED_ENTRIES))

    log_spreads = np.sum(np.log(variance * entries), axis=1, where=estimated, keepdims=True)
    common_spread = np.exp(log_spreads / estimated.sum(axis=1, keepdims=True))
    weight = np.where(estimated, entries / common_spread, np.where(used, 1 / variance, 0))
    return Excess.normal(d, np.where(used, variance, 0), weight)


def _of_proportions(first: Estimate, second: Estimate) -> Excess:
    """The first's passed events less their expectation, as in Mantel and Haenszel's test.

    Each bin is a 2 × 2 table. It stands in as the binomial that has its variance and its skewness,
    whose two outcomes then take the places of the two histograms.
    """
    entries = np.maximum(first.entries + second.entries, 1e-300)
    share = first.entries / entries
    efficiency = np.clip(share * first.value + (1 - share) * second.value, 0, 1)
    weight = first.entries * second.entries / entries
    variance = weight * efficiency * (1 - efficiency) * entries
    variance /= np.maximum(entries - 1, entries / 2)
    weight = np.where(variance > 1e-12 * weight, weight, 0)
    variance *= weight > 0
    value = weight * (first.value - second.value)

    rise = np.clip((1 - share) * (1 - efficiency) + share * efficiency, 1e-15, 1 - 1e-15)
    steps = np.array([rise, 1 - rise])
    expected = steps * variance
    return Excess(
        value,
        expected=expected,
        shown=np.maximum(expected + steps * steps * np.array([value, -value]), 0),
        reach=_binomial_reach(variance / (rise * (1 - rise)), steps),
        weight=weight,
    )


# Measurements with a covariance


def of_measurement(chi2: Correlated) -> Excess:
    """The score of a shift in each bin is Pd, and its covariance is P, the inverse of that of d."""
    precision, variance = chi2.precision, chi2.variance
    score = np.einsum("ijk,ik->ij", precision, chi2.difference)
    excess = Excess.normal(score, np.einsum("ijj->ij", precision), np.ones(score.shape))
    weight, gain = divided(np.ones(score.shape), variance), matrices.diagonal(precision)
    return replace(excess.correlated(precision), weight=weight, gain=gain)


# Histograms that share events. `docs/methods/shared-events.md` has the method.


def of_shared_events(chi2: CalibratedShared) -> Excess:
    """Each bin's d, with the variance that is expected of it and the one that it shows."""
    differences, pooled = chi2.differences, chi2.pooled
    # A window can lack the large steps as a whole, and then its bins are poor neighbours.
    stiffer = pooled.shrunk(shared_constants.WINDOW_PRIOR_STEPS)
    variance = np.maximum(pooled.variance, stiffer.variance)
    # Where the neighbours predict too little, no bin is given less than it shows.
    distrust = np.minimum((pooled.shortfall - 1) / (shared_constants.FAR_SHORT - 1), 1)
    variance = np.maximum(variance, distrust * pooled.observed)
    if matrices.is_diagonal(differences.covariance):
        return _of_staying_events(differences, pooled, variance)
    return _of_moving_events(differences, pooled, variance)


def _of_staying_events(differences: Differences, pooled: PooledVariance, variance: Array) -> Excess:
    """The best weight for a relative change is a bin's expectation over its variance.

    One that followed the bin's own d would bias the sums. So it comes from the neighbours, unless
    the bin is clearly unlike them.
    """
    observed, predicted = pooled.observed, pooled.predicted
    error = np.sqrt(np.maximum(observed, predicted) * pooled.step)
    unlike = smooth_step(np.abs(observed - predicted), shared_constants.UNLIKE_SIGMAS * error)
    steady = predicted + unlike * (pooled.variance - predicted) + differences.floor
    weight = divided(np.sqrt(pooled.unit) * pooled.events, steady)
    excess = _weighted_differences(differences, pooled, variance, weight)
    if not differences.free_scale:
        return excess
    # The scale is that of the totals. Move it to where the weighted differences add up to zero.
    direction = weight * differences.expectation
    rescaling = divided(total(excess.value), total(direction))[:, None]
    excess = replace(excess, value=excess.value - direction * rescaling)
    return excess.fitted(scale_direction=excess.variance)


def _of_moving_events(differences: Differences, pooled: PooledVariance, variance: Array) -> Excess:
    """All bins count alike, so that an event that moves within a window cancels in its sum."""
    added = np.maximum(variance - pooled.observed, 0)  # With less, it might be no covariance.
    covariance = matrices.plus_diagonal(differences.covariance, added + differences.floor)
    # The scan takes a variance of 1 for one event, whatever the histograms are normalised to.
    one_move = divided(dot(pooled.events, pooled.move_size), total(pooled.events))[:, None]
    one_move = np.where(one_move > 0, one_move, 1)
    weight = differences.used / np.sqrt(one_move)
    excess = _weighted_differences(differences, pooled, matrices.diagonal(covariance), weight)
    covariance /= one_move[:, :, None]
    if differences.free_scale:
        share = divided(differences.expectation, total(differences.expectation)[:, None])
        covariance -= share[:, :, None] * covariance.sum(axis=1, keepdims=True)
        covariance -= covariance.sum(axis=2, keepdims=True) * share[:, None, :]
    return excess.correlated(covariance)


def _weighted_differences(
    differences: Differences, pooled: PooledVariance, expected: Array, weight: Array
) -> Excess:
    """Sums of weights don't show which events raise d and which lower it, so each gets half."""

    def halves(variance: Array) -> Array:
        return np.array([(variance + differences.floor) * weight * weight / 2] * 2)

    shown = matrices.diagonal(differences.covariance)
    staying, moving = pooled.differing_events()
    reach = 2 * np.log(2) * (staying + moving * (moving > shared_constants.FEW_MOVES))
    # A true change in one bin looks like a few large steps. But d²/C events differ at least.
    fewest = divided(differences.d**2, shown + differences.floor)
    reach = np.maximum(reach, fewest * (fewest > constants.LEAST_REACH))
    return Excess(weight * differences.d, halves(expected), halves(shown), reach, gain=weight)
