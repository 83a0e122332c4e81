"""From runs to a `Yardstick` for each: which are good, how they vary, and how they score.

A run is judged by up to three tests, each of which has its own `Tail`:

- the kernel's, of what the components leave;
- Hotelling's, of how far the run lies along the components;
- with a scale, Student's, of the logarithm of its yield;
- or for a profile or an efficiency, that of the bins which it leaves unfilled.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from histagree.stats import unfilled_bins
from histagree.stats.baseline import constants, together
from histagree.stats.baseline.runs import Runs
from histagree.stats.baseline.tail import Tail, beyond_a_gap, rise_with_precision
from histagree.stats.baseline.variation import Prediction, Scatter, Variation, fit, learn
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Array, Mask
from histagree.stats.scan.boxes import Indices
from histagree.stats.scan.bump_hunt import Bump

BINS_AT_ONCE = 1 << 18
"""Runs go to the kernel in blocks of about so many bins, which bounds the memory."""

Scores = Mapping[str, Array]
"""−ln p of each run by the formula: of the ``"test"``, of the ``"chi2"`` that a scan has computed
on its way, of the ``"components"``, and of the ``"yield"`` or the ``"unfilled"`` bins. With them
goes the run's ``"precision"``, which is 1/Var e of its median bin."""

KERNEL_SCORES = ("test", "chi2")


class Question(NamedTuple):
    """What is asked of each run: the kernel's test, and whether the yields are tested too."""

    test: str | Bump
    yields: bool


@dataclass(frozen=True, eq=False)
class Model:
    """What was fitted to the `good` ones of some runs."""

    runs: Runs
    good: Indices
    variation: Variation

    @cached_property
    def yields(self) -> Scatter:
        good = self.runs.take(self.good)
        return Scatter.of(good.log_yields, self.variation.dispersion * good.step)

    def typical(self) -> tuple[Array, Array]:
        """The values of the typical good run, and how they vary beyond statistical noise."""
        variation = self.variation
        values = variation.at(variation.scatter.mean)
        if self.runs.proportions:
            values = np.clip(values, 0, 1)
        return values, (variation.shifts**2).sum(axis=0) + variation.extra

    def scored(
        self, runs: Runs, question: Question, prediction: Prediction, outcome: Outcome
    ) -> Tested:
        """Some runs, given the kernel's test of them against their prediction."""
        variation = self.variation
        coordinates = prediction.placement.coordinates
        logs = {
            "test": outcome.log_pvalue(),
            "components": variation.scatter.log_pvalue(coordinates, prediction.noise),
        }
        if outcome.chi2 is not None:
            logs["chi2"] = outcome.chi2.log_pvalue()
        if question.yields:
            noise = variation.dispersion * runs.step
            logs["yield"] = self.yields.log_pvalue(runs.log_yields, noise)
        elif runs.entries is not None and variation.origin_entries is not None:
            logs["unfilled"] = _log_pvalue_of_unfilled(runs.entries, variation.origin_entries)
        scores = {name: np.clip(np.nan_to_num(-log), 0, 1e100) for name, log in logs.items()}
        scores["precision"] = variation.precision(runs, prediction)
        return Tested(question.test, outcome, prediction, scores)

    def scores(self, runs: Runs, question: Question) -> Scores:
        return scores_of([(self, runs)], question)


def tested_by_models(cases: Sequence[tuple[Model, Runs]], question: Question) -> Iterator[Tested]:
    """Test some runs by one model, some by the next, and so on."""
    largest = max(runs.sumw.size for _, runs in cases)
    at_once = max(BINS_AT_ONCE // largest, 1)
    for start in range(0, len(cases), at_once):
        block = [
            (model, runs, model.variation.predict(runs))
            for model, runs in cases[start : start + at_once]
        ]
        samples = [model.variation.samples(runs, prediction) for model, runs, prediction in block]
        outcomes = together.run(question.test, samples)
        for (model, runs, prediction), outcome in zip(block, outcomes, strict=True):
            yield model.scored(runs, question, prediction, outcome)


def scores_of(cases: Sequence[tuple[Model, Runs]], question: Question) -> Scores:
    """The scores of `tested_by_models`, one run after another."""
    height = max(BINS_AT_ONCE // cases[0][1].sumw.shape[1], 1)
    blocks = [
        (model, runs.take(slice(start, start + height)))
        for model, runs in cases
        for start in range(0, len(runs), height)
    ]
    return joined([tested.scores for tested in tested_by_models(blocks, question)])


def _log_pvalue_of_unfilled(entries: Array, usual: Array) -> Array:
    """A test of estimates leaves out the bins that only one side has, so they get their own."""
    pvalues = np.ones(len(entries))
    for row in np.flatnonzero(((entries == 0) != (usual == 0)).any(axis=1)):
        pvalues[row] = unfilled_bins.pvalue(entries[row], usual)
    return np.log(np.maximum(pvalues, 1e-300))


class Tested(NamedTuple):
    """Some runs by the formula alone."""

    test: str | Bump
    outcome: Outcome
    prediction: Prediction
    scores: Scores


def counting(scores: Scores) -> list[str]:
    """The names of the scores on which a p-value rests. The kernel's comes first."""
    return [name for name in scores if name not in ("chi2", "precision")]


def joined(parts: Sequence[Scores]) -> Scores:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Calibration:
    """The scores of good runs, each from a model that had not seen it.

    Args:
        scores: Those of each test.
        variation: How the runs vary. The more of their freedom its components take up, the more
            of all faults can only show along them, and the larger the share of their test.
        set_aside: The share of the runs that were found bad, and are not among them.
    """

    def __init__(self, scores: Scores, variation: Variation, set_aside: float = 0.0) -> None:
        self.scores, self._set_aside = scores, set_aside
        least = constants.EXCURSION_WEIGHT
        freedom = int(np.count_nonzero(variation.origin)) - 1
        taken_up = len(variation.components) / max(freedom, 1)
        self._shares = {name: least for name in ("yield", "unfilled") if name in scores}
        self._shares["components"] = float(np.clip(taken_up, least, 1 - 2 * least))
        self._shares |= dict.fromkeys(KERNEL_SCORES, 1 - sum(self._shares.values()))
        self.runs = len(scores["test"])
        self._tails: dict[str, Tail] = {}
        self._rises: dict[str, float] = {}

    def _levelled(self, name: str, scores: Array, precision: Array) -> Array:
        """The kernel's scores, over the factor by which good runs so precise score higher."""
        if name not in KERNEL_SCORES:
            return scores
        if name not in self._rises:
            self._rises[name] = rise_with_precision(self.scores[name], self.scores["precision"])
        return scores / (1 + self._rises[name] * precision)

    def weighted(self, name: str, scores: Array, precision: Array, is_member: Mask) -> Array:
        """ln p of one of the tests, allowing for the others by its share w of the false alarms.

        That is 1 − (1 − p)^(1/w), so the least of independent tests is uniform again.
        """
        if name not in self._tails:
            self._tails[name] = Tail(
                self._levelled(name, self.scores[name], self.scores["precision"])
            )
        log_pvalue = self._tails[name].log_pvalue(
            self._levelled(name, scores, precision), is_member
        )
        share = self._shares[name]
        with np.errstate(divide="ignore"):
            pvalue = -np.expm1(np.log1p(-np.exp(log_pvalue)) / share)
            log_pvalue = np.where(log_pvalue < -30, log_pvalue - np.log(share), np.log(pvalue))
            # The runs that were set aside may have been good. They rank higher, up to a doubling.
            with_them = np.log(np.minimum(pvalue + self._set_aside, 1))
        if not self._set_aside:
            return log_pvalue
        return np.asarray(np.minimum(with_them, log_pvalue + np.log(2)))

    def log_pvalue(self, scores: Scores, is_member: Mask) -> Array:
        """That of all tests together."""
        each = [
            self.weighted(name, scores[name], scores["precision"], is_member)
            for name in counting(scores)
        ]
        return np.asarray(np.min(each, axis=0))


class Yardstick(NamedTuple):
    """What one run is judged by.

    Attributes:
        model: It has not seen that run.
        calibration: The check of the formula.
        is_member: Whether that run's own score is in the calibration, and must be taken out.
        runs: How many good runs it was learnt from.
        starts_change: Whether the run is the first after a lasting change.
    """

    model: Model
    calibration: Calibration
    is_member: bool
    runs: int
    starts_change: bool = False


class Learnt(NamedTuple):
    """A baseline of some runs.

    Attributes:
        of_members: The yardstick of each of them.
        of_others: For each place in their order, that of a run which would stand there.
        good: Which of them were found good.
    """

    of_members: Sequence[Yardstick]
    of_others: Sequence[Yardstick]
    good: Mask


def learn_from_all(
    runs: Runs, question: Question, bad_share: float = constants.BAD_SHARE
) -> Learnt:
    """Judge each run by all the others, but for those that are bad."""
    good = np.ones(len(runs), bool)
    variation = learn(runs)
    models, scores = _cross_validated(runs, good, variation, question)
    # Bad runs that are alike pass for a way in which good runs vary, until all are left out.
    suspects = _suspects(runs, variation, scores, question, bad_share)
    if suspects.any():
        good = ~beyond_a_gap(_unmasked(runs, suspects, question, bad_share), bad_share)
    if not good.all():
        variation = learn(runs.take(good))
        models, scores = _cross_validated(runs, good, variation, question)

    calibration = Calibration(
        {name: values[good] for name, values in scores.items()}, variation, 1 - good.mean()
    )
    count = calibration.runs
    of_members = [
        Yardstick(models[row % len(models)], calibration, is_good, count - is_good)
        for row, is_good in enumerate(good.tolist())
    ]
    whole = Yardstick(Model(runs, np.flatnonzero(good), variation), calibration, False, count)
    return Learnt(of_members, [whole] * (len(runs) + 1), good)


def _cross_validated(
    runs: Runs, good: Mask, variation: Variation, question: Question
) -> tuple[list[Model], Scores]:
    """Deal the runs into folds. Fit a model without each fold, and score that fold by it."""
    rows = np.arange(len(runs))
    folds = min(constants.FOLDS, len(runs))
    weights = variation.weights(runs.take(good))
    models, cases = [], []
    for fold in range(folds):
        inside = rows % folds == fold
        others = np.flatnonzero(good & ~inside)
        model = Model(runs, others, fit(runs.take(others), weights.take(~inside[good])))
        models.append(model)
        cases.append((model, runs.take(inside)))
    dealt = np.argsort(np.argsort(rows % folds, kind="stable"))
    return models, {name: values[dealt] for name, values in scores_of(cases, question).items()}


def _worst(scores: Scores) -> Array:
    return np.asarray(np.array([scores[name] for name in counting(scores)]).max(axis=0))


def _unmasked(runs: Runs, suspects: Mask, question: Question, bad_share: float) -> Array:
    """Each run's worst score, by models that have seen no suspect."""

    def without(left_out: Mask) -> Array:
        _, scores = _cross_validated(runs, ~left_out, learn(runs.take(~left_out)), question)
        return _worst(scores)

    scores = without(suspects)
    # A bad run that was missed still hides the others, but now stands out itself.
    missed = ~suspects & (scores > scores[suspects].max())
    if missed.any() and np.mean(suspects | missed) <= 2 * bad_share:
        return without(suspects | missed)
    return scores


def _suspects(
    runs: Runs, variation: Variation, scores: Scores, question: Question, bad_share: float
) -> Mask:
    """The least typical runs, as far as a model of all the others rejects them.

    They may be twice as many as can be bad, since one bad run that is missed would hide the others.
    """
    oddness = np.maximum(_worst(scores), _distance(runs, variation) ** 2 / 2)
    order = np.argsort(-oddness, kind="stable")
    odd, usual = np.split(order, [int(2 * len(runs) * bad_share + 0.5)])
    model = Model(runs, usual, learn(runs.take(usual)))
    suspects = np.zeros(len(runs), bool)
    least = np.log(len(runs) / constants.SUSPECT_LEVEL)
    suspects[odd] = _worst(model.scores(runs.take(odd), question)) > least
    return suspects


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
    """Each row's largest deviation from the medians, in standard deviations of the inner 80%."""
    deviations = np.abs(values - np.median(values, axis=0))
    sigma = np.quantile(deviations, 0.8, axis=0) / 1.2816
    return np.asarray((deviations / np.maximum(sigma, 0.1)).max(axis=1, initial=0))
