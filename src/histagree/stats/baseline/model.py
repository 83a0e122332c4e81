"""What is fitted to some good runs, and how any other run scores by it.

A run has a score for each of these tests:

- the kernel's, of what the components leave;
- Hotelling's, of how far the run lies along the components;
- those of its lowest and its highest bin;
- with a scale, Student's, of the logarithm of its yield;
- or for a profile or an efficiency, that of the bins which it leaves unfilled.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from histagree.records.binned import Indices
from histagree.stats import unfilled_bins
from histagree.stats.baseline import constants, together
from histagree.stats.baseline.runs import Runs
from histagree.stats.baseline.single_bins import Reach
from histagree.stats.baseline.variation import Prediction, Scatter, Variation, fit
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Array, Mask
from histagree.stats.scan.bump_hunt import Bump

BINS_AT_ONCE = 1 << 18
"""Runs go to the kernel in blocks of about so many bins, which bounds the memory."""

Scores = Mapping[str, Array]
"""−ln p of each run by the formula: of the ``"test"``, of the ``"chi2"`` that a scan has computed
on its way, of the ``"components"``, of a bin's ``"deficit"`` and ``"excess"``, and of the
``"yield"`` or the ``"unfilled"`` bins. With them goes the run's ``"precision"``, which is 1/Var e
of its median bin."""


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

    @cached_property
    def reach(self) -> Reach:
        variation = self.variation
        return Reach.of(self.runs.take(self.good), variation.pooled, variation.dispersion)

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
            **self.reach.log_pvalues(runs),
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


def highest_score(scores: Scores, names: Sequence[str] = ()) -> Array:
    """Each run's, among some tests or else all that count."""
    return np.asarray(np.max([scores[name] for name in names or counting(scores)], axis=0))


def joined(parts: Sequence[Scores]) -> Scores:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def cross_validated(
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
