"""Which runs of a baseline are bad, when no one has said.

Bad runs hide each other twice: those that are alike pass for a component, and all pass for a long
tail. So the least typical runs are first judged by a model of the others. Those that it rejects may
still be a long tail or a short era, which good runs have. They are bad only if they are *far out*,
beyond a gap or with a local fault each, or *alike*, with one and the same fault. Unless they lie
beyond a gap, the other runs must score as the formula expects.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.records.binned import ratio
from histagree.stats.baseline import constants
from histagree.stats.baseline.model import (
    Model,
    Question,
    Scores,
    counting,
    cross_validated,
    highest_score,
    tested_by_models,
)
from histagree.stats.baseline.runs import Runs
from histagree.stats.baseline.single_bins import Reach, least_of
from histagree.stats.baseline.tail import beyond_a_gap
from histagree.stats.baseline.variation import Fault, Variation, learn
from histagree.stats.samples import Array, Mask
from histagree.stats.scan.boxes import slices
from histagree.stats.scan.constants import LEVEL
from histagree.stats.tails import chi2_pvalue


class BadRuns(NamedTuple):
    """The runs that are bad for either reason. A run may be both."""

    far_out: Mask
    alike: Mask


def find(
    runs: Runs, variation: Variation, scores: Scores, question: Question, share: float
) -> BadRuns:
    """At most a `share` of the runs for each reason, given how all of them vary and score."""
    none = np.zeros(len(runs), bool)
    suspects = _suspects(runs, variation, scores, question, share)
    if not suspects.any():
        return BadRuns(none, none)
    model, scores = _without(runs, suspects, question)
    worst = highest_score(scores)
    # A bad run that was missed still hides the others, but now stands out itself.
    missed = ~suspects & (worst > worst[suspects].max())
    if missed.any() and np.mean(suspects | missed) <= 2 * share:
        model, scores = _without(runs, suspects | missed, question)
        worst = highest_score(scores)

    far_out = beyond_a_gap(worst, share)
    if far_out.any():
        far_out &= ~_good_after_all(model, scores, far_out)
    most = int(share * len(runs) + 0.5)
    far_out |= _with_a_fault_each(model, worst, most)
    alike = _alike_in_a_window(model, worst, far_out, most)
    if not alike.any():
        alike = _alike_in_a_bin(model, scores["deficit"], most)
        if not _is_tidy(worst[~alike], _level(len(runs), constants.SURPRISE_LEVEL)):
            alike &= not _is_an_era(model, runs.take(alike))
    return BadRuns(far_out, alike)


def _level(count: int, chance: float) -> float:
    """The score that the highest of so many runs has with this chance, by the formula."""
    return float(np.log(count / chance))


def _without(runs: Runs, left_out: Mask, question: Question) -> tuple[Model, Scores]:
    """A model that has not seen some runs, and the scores of all runs by such models."""
    variation = learn(runs.take(~left_out))
    _, scores = cross_validated(runs, ~left_out, variation, question)
    return Model(runs, np.flatnonzero(~left_out), variation), scores


# Suspects


def _suspects(
    runs: Runs, variation: Variation, scores: Scores, question: Question, share: float
) -> Mask:
    """The least typical runs, as far as a model of all the others rejects them at 5%.

    They may be twice as many as can be bad, since one bad run that is missed would hide the others.
    """
    oddness = np.maximum(highest_score(scores), _distance(runs, variation) ** 2 / 2)
    # Many runs with bursts of noise would otherwise crowd out those that lose a bin.
    deficits = _robust_deficits(Model(runs, np.arange(len(runs)), variation))
    least = max(_level(len(runs), constants.SUSPECT_LEVEL), np.quantile(deficits, 1 - share))
    oddness[deficits > least] = np.inf
    order = np.argsort(-oddness, kind="stable")
    odd, usual = np.split(order, [int(2 * len(runs) * share + 0.5)])
    model = Model(runs, usual, learn(runs.take(usual), constants.ROUGH_PASSES))
    worst = np.zeros(len(runs))
    worst[odd] = highest_score(model.scores(runs.take(odd), question))
    # One alone would have to lie beyond a gap.
    are_several = np.sum(worst > _level(len(runs), constants.SUSPECT_LEVEL)) > 1
    is_worth_it = are_several or worst.max() > _level(len(runs), constants.GAP_LEVEL)
    return np.asarray(is_worth_it & (worst > -np.log(LEVEL)))


def _distance(runs: Runs, variation: Variation) -> Array:
    """How far out each run is, by measures that a few runs can't stretch."""
    prediction = variation.predict(runs)
    placement = prediction.placement
    along = variation.scatter.standardised(placement.coordinates, prediction.noise)
    sigma = np.sqrt(prediction.variance + runs.step**2)
    residuals = runs.known * (runs.values - placement.fitted) / np.where(sigma > 0, sigma, np.inf)
    # The largest of many bins is large by chance.
    by_chance = max(np.sqrt(2 * np.log(residuals.shape[1])) / 2, 1)
    return np.maximum(_robust_distance(along), _robust_distance(residuals) / by_chance)


def _robust_distance(values: Array) -> Array:
    """Each row's largest deviation from the medians, in standard deviations."""
    deviations = np.abs(values - np.median(values, axis=0))
    sigma = np.maximum(_robust_sigma(deviations), 0.1)
    return np.asarray((deviations / sigma).max(axis=1, initial=0))


def _robust_deficits(model: Model) -> Array:
    """The score of each run's lowest bin, by a reach that a few runs can't stretch."""
    size, noise, _ = model.reach.deviations(model.runs)
    lowest = ratio(size, np.sqrt(noise + _robust_sigma(size) ** 2)).min(axis=1)
    return -least_of(special.log_ndtr(lowest), model.reach.bins)


def _robust_sigma(deviations: Array) -> Array:
    """The standard deviation of each column, if it is normal, from its inner 80%."""
    return np.asarray(np.quantile(np.abs(deviations), 0.8, axis=0) / 1.2816)


# Faults, eras and long tails


def _good_after_all(model: Model, scores: Scores, far_out: Mask) -> Mask:
    """The runs beyond a gap that belong to a long tail, which has gaps by chance, or to an era."""
    runs = model.runs
    if _is_tidy(highest_score(scores)[~far_out], _level(len(runs), constants.SURPRISE_LEVEL)):
        within = far_out & is_within_reach(scores, len(runs))
        return within & _is_an_era(model, runs.take(within))

    # The model has not seen the suspects, but most of those are the long tail.
    reach = Model(runs, np.flatnonzero(~far_out), model.variation).reach
    within = far_out & is_within_reach(_rescored(scores, reach, runs), len(runs))
    # Channels that are off in several of them are no fault in an era, or if as many others go off.
    is_off = Model(runs, np.arange(len(runs)), model.variation).reach.may_be_off & ~reach.may_be_off
    is_off &= np.sum(runs.sumw[far_out] == 0, axis=0) >= constants.FEWEST_ALIKE
    excused = reach._replace(may_be_off=reach.may_be_off | is_off)
    only_off = far_out & ~within & is_within_reach(_rescored(scores, excused, runs), len(runs))
    if is_off.sum() <= reach.may_be_off.sum() or _is_an_era(model, runs.take(only_off)):
        return within | only_off
    return within


def _rescored(scores: Scores, reach: Reach, runs: Runs) -> Scores:
    """The scores, with those of single bins taken from another `reach`."""
    return {**scores, **{side: -log for side, log in reach.log_pvalues(runs).items()}}


def is_within_reach(scores: Scores, count: int) -> Mask:
    """The runs whose single bins and yields score no higher than one of `count` good runs may."""
    plain = [name for name in counting(scores) if name not in ("test", "components")]
    clearly_out = constants.GAP_WIDTH * _level(count, constants.SUSPECT_LEVEL)
    return highest_score(scores, plain) < clearly_out


def _is_an_era(model: Model, group: Runs) -> bool:
    """Whether they are several runs, most of which differ in more than one window.

    Where good runs vary in one way at most, there are no other eras to suggest one more.
    """
    if len(group) < constants.FEWEST_ALIKE or len(model.variation.components) < 2:
        return False
    return _count_local(model, group) < len(group) / 2


def _with_a_fault_each(model: Model, scores: Array, most: int) -> Mask:
    """The runs with high scores, if they may hide each other and each differs in one window.

    Weak faults leave no gap. But a long tail has more runs, or some that differ in many places.
    """
    is_high = scores > _level(len(scores), constants.SURPRISE_LEVEL)
    group = model.runs.take(is_high)
    may_hide = max(constants.FEWEST_ALIKE, most / 2) <= len(group) <= most
    return is_high & (may_hide and _count_local(model, group) == len(group))


def _count_local(model: Model, group: Runs) -> int:
    """How many of some runs differ in one window, and nowhere else."""
    return sum(
        _is_all_that_differs(model.variation.fault(group.take(slice(row, row + 1)), window)).item()
        for row, window in _windows(model, group)
    )


def _is_all_that_differs(fault: Fault) -> Mask:
    return chi2_pvalue(fault.chi2, np.maximum(fault.dof, 1)) > constants.SURPRISE_LEVEL


def _windows(model: Model, runs: Runs) -> Iterator[tuple[int, Mask]]:
    """The rows of the runs in which the scan finds windows, and the bins of the worst of each."""
    cases = [(model, runs.take(slice(row, row + 1))) for row in range(len(runs))]
    for row, tested in enumerate(tested_by_models(cases, Question("scan", yields=False))):
        for region in tested.outcome.windows(0)[:1]:
            inside = np.zeros(runs.geometry.shape, bool)
            inside[slices(region.box)] = True
            yield row, inside.ravel()


# Faults that runs share


def _alike_in_a_window(model: Model, scores: Array, far_out: Mask, most: int) -> Mask:
    """The runs that share one fault, if the others have none, and no long tail either."""
    runs, none = model.runs, np.zeros(len(scores), bool)
    surprise = _level(len(runs), constants.SURPRISE_LEVEL)
    is_suspect = scores > _level(len(runs), constants.SUSPECT_LEVEL)
    suspects = runs.take(is_suspect)
    if most < constants.FEWEST_ALIKE or np.sum(scores > surprise) > most + 1 or not len(suspects):
        return none
    candidates = [window for _, window in _windows(model, suspects)]
    if not candidates:
        return none
    # By the sum of the significances, and not of their squares, many count for more than one.
    window = max(
        candidates, key=lambda each: abs(model.variation.fault(suspects, each).significance.sum())
    )
    fault = model.variation.fault(runs, window)
    is_local = _is_all_that_differs(fault)
    # A run that is far out and differs elsewhere too has a fault of its own.
    variance = np.where(far_out & ~is_local, np.inf, fault.variance)
    alike = _sharing(fault.size, variance, is_suspect, most)
    is_fault = 2 * np.sum(alike & is_local) > alike.sum()
    return alike if is_fault and _is_tidy(scores[~alike & ~far_out], surprise) else none


def _alike_in_a_bin(model: Model, scores: Array, most: int) -> Mask:
    """The runs that lose one and the same part of a bin, or of a stretch of bins.

    The kernel's tail may be long here, so long as that of these `scores` of deficits is not. In
    such a series a channel may well be noisy for a while, or off, so neither counts.
    """
    from scipy import ndimage

    runs, reach, none = model.runs, model.reach, np.zeros(len(scores), bool)
    surprise = _level(len(runs), constants.SURPRISE_LEVEL)
    is_suspect = scores > surprise
    if is_suspect.sum() < constants.FEWEST_ALIKE:
        return none
    deviations = reach.deviations(runs)
    log_local_pvalues = special.log_ndtr(-reach.standardised(deviations, "deficit"))
    is_low = least_of(log_local_pvalues, reach.bins) < np.log(LEVEL)
    column = np.argmax(is_low[is_suspect].sum(axis=0))
    variance = (deviations.noise + reach.variances["deficit"])[:, column]
    alike = _sharing(deviations.size[:, column], variance, is_suspect & is_low[:, column], most)
    is_off = not runs.sumw[alike, column].any()
    if is_off or is_suspect[alike].mean() < 1 / 2 or not _is_tidy(scores[~alike], surprise):
        return none
    is_mostly_low = is_low[alike].mean(axis=0) > 1 / 2
    _, stretches = ndimage.label(is_mostly_low.reshape(runs.geometry.shape))
    return alike if stretches == 1 else none


def _is_tidy(scores: Array, level: float) -> bool:
    """One high score may be chance, as the formula is not exact."""
    return bool(np.sum(scores > level) <= 1)


def _sharing(size: Array, variance: Array, start: Mask, most: int) -> Mask:
    """The runs that have a fault at one common size, if all others have it not at all.

    A channel that is noisy at times has faults of every size, and gives none.
    """
    none, alike, of_none = np.zeros(len(size), bool), start, size**2 / variance
    if not start.any():
        return none
    for _ in range(constants.PASSES):
        of_common = (size - np.median(size[alike])) ** 2 / variance
        log_odds = (of_none - of_common) / 2 + special.logit(constants.BAD_SHARE)
        alike = log_odds > max(np.sort(log_odds)[-most - 1], 0)
        if alike.sum() < constants.FEWEST_ALIKE:
            return none
    if np.sum(log_odds > 0) > most + 1:  # One more may be chance, but many more are an era.
        return none
    of_sizes, of_others = np.asarray(of_common[alike].sum()), np.asarray(of_none[~alike].max())
    has_one_size = chi2_pvalue(of_sizes, alike.sum() - 1) > constants.SURPRISE_LEVEL
    others_lack_it = chi2_pvalue(of_others, 1) * len(size) > constants.SURPRISE_LEVEL
    return alike if has_one_size and others_lack_it else none
