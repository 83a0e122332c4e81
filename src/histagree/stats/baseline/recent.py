"""Judging each run by the last good runs before it, and noticing a lasting change."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from histagree.stats.baseline import bad_runs, constants
from histagree.stats.baseline.learning import Calibration, Learnt, Yardstick, learn_from_all
from histagree.stats.baseline.model import (
    Model,
    Question,
    Scores,
    highest_score,
    joined,
    tested_by_models,
)
from histagree.stats.baseline.runs import Runs
from histagree.stats.baseline.tail import beyond_a_gap
from histagree.stats.baseline.variation import fit
from histagree.stats.samples import Array

BINS_AHEAD = 1 << 13
"""No more bins are scored ahead of time. Beside so many, a call of the kernel costs little."""


def learn_from_recent(runs: Runs, question: Question, recent: int) -> Learnt:
    """Judge each run by the last good runs before it.

    The first runs have none, and are judged by each other. So are the first after a lasting
    change: `FEWEST_RUNS` or more in a row that fail alike, or many that fail among the next
    twenty.
    """
    history = _History(runs, question, recent)
    while len(history.of_members) < len(runs):
        history.advance()
    return Learnt(history.of_members, [*history.of_others, history.yardstick], history.good)


def _pvalues(yardstick: Yardstick, scores: Scores) -> Array:
    """Those of some runs that it has not seen."""
    is_member = np.zeros(len(scores["test"]), bool)
    return np.exp(yardstick.calibration.log_pvalue(scores, is_member))


def _share_nothing(runs: Runs, scores: Scores, yardstick: Yardstick, question: Question) -> bool:
    """Whether some runs that fail each have a fault of their own, and so are no new state.

    The model is moved to their median. Most of them then still fail, with much of their `scores`.
    """
    model = yardstick.model
    median = np.median(np.where(runs.known, runs.values, model.variation.origin), axis=0)
    variation = replace(model.variation, origin=model.variation.pooled.bounded(median))
    moved = replace(model, variation=variation).scores(runs, question)
    of_shape = {name: moved[name] for name in ("test", "components", "precision")}
    before, after = (np.maximum(each["test"], each["components"]) for each in (scores, moved))
    still_fails = _pvalues(yardstick, of_shape) <= constants.GOOD_LEVEL
    return bool(np.mean(still_fails & (after > constants.OWN_FAULT * before)) > 0.5)


class _Foreseen(NamedTuple):
    """The model that a run will be judged by if those before it pass, and its scores by that."""

    model: Model
    scores: Scores


class _History:
    """A walk through the runs in their order.

    Attributes:
        yardstick: That of the next run.
    """

    def __init__(self, runs: Runs, question: Question, recent: int) -> None:
        self._runs, self._question, self._recent = runs, question, recent
        self._longest_opening = min(constants.OPENING_RUNS, recent)
        self._remembered: Scores = {}
        self._scores: Scores = {}  # Those of the good ones among them.
        self._ahead: deque[_Foreseen] = deque()
        self._failures = 0
        self.of_members: list[Yardstick] = []
        self.of_others: list[Yardstick] = []
        self.good = np.zeros(len(runs), bool)
        self._begin_with(self._opening(0, self._longest_opening))

    def _opening(self, row: int, count: int) -> Learnt:
        """Some runs that are judged by each other. They end early where a change begins.

        Among them it would pass for a way in which good runs vary. So the first few judge the rest.
        """
        fewest = constants.FEWEST_RUNS
        later = self._runs.take(slice(row + fewest, row + count + fewest - 1))
        if count > fewest and len(later) > 1:
            first = self._by_each_other(row, fewest).of_others[-1]
            scores = first.model.scores(later, self._question)
            fails = _pvalues(first, scores) <= constants.GOOD_LEVEL
            starts = range(min(count - fewest, len(later) - 1))
            count = next((fewest + n for n in starts if fails[n : n + fewest].all()), count)
        return self._by_each_other(row, count)

    def _by_each_other(self, row: int, count: int) -> Learnt:
        runs = self._runs.take(slice(row, row + count))
        return learn_from_all(
            runs, self._question, constants.RECENT_BAD_SHARE, self._scores or None
        )

    def _begin_with(self, opening: Learnt) -> None:
        """Forget what the runs before looked like, but not how they scored."""
        start, whole = len(self.of_members), opening.of_others[-1]
        self.of_members += opening.of_members
        self.of_others += opening.of_others[1:]
        self.good[start : len(self.of_members)] = opening.good
        self._scores = whole.calibration.scores
        calibration = Calibration(self._scores, whole.model.variation)
        model = Model(self._runs, start + np.flatnonzero(opening.good), whole.model.variation)
        self.yardstick: Yardstick = whole._replace(model=model, calibration=calibration)

    def advance(self) -> None:
        """Judge the next run, or if a lasting change begins with it, the next few."""
        row, before = len(self.of_members), self.yardstick
        self._ahead = self._ahead or self._look_ahead(row)
        scores = self._ahead.popleft().scores
        pvalues = _pvalues(self.yardstick, scores)
        passes = pvalues[0] > constants.GOOD_LEVEL
        if not passes:
            self._ahead.clear()
            self._failures += 1
        opening = None if passes else self._change_at(row)
        if opening is not None:
            self._begin_with(opening)
            self.of_members[row] = before._replace(starts_change=True)
            self.of_others[row] = before
            return
        self.of_members.append(before)
        self.of_others.append(before)
        if passes:
            self._admit(row)
        # A tail that knew only the runs which pass could never turn out to be long.
        runs = before.calibration.runs
        if pvalues[0] > constants.REMEMBERED_LEVEL or bad_runs.is_within_reach(scores, runs)[0]:
            self._remember(scores)

    def _look_ahead(self, row: int) -> deque[_Foreseen]:
        """Score some runs in one call of the kernel, as if each of them were going to pass.

        That only saves time. For n runs, a call costs each about 1/n of a fit, and if the share f
        fails, each loses f n/2 fits. The sum is least at n = √(2/f).
        """
        count = min(
            math.isqrt(2 * row // (self._failures + 1)), BINS_AHEAD // self._runs.sumw.shape[1]
        )
        rows = range(row, min(row + max(count, 1), len(self._runs)))
        models = list(accumulate(rows[:-1], self._refitted, initial=self.yardstick.model))
        runs = [self._runs.take(slice(each, each + 1)) for each in rows]
        tested = tested_by_models(list(zip(models, runs, strict=True)), self._question)
        return deque(map(_Foreseen, models, (each.scores for each in tested)))

    def _change_at(self, row: int) -> Learnt | None:
        """The opening of the lasting change that begins with a run which fails, if one does."""
        longest = self._longest_opening
        runs = self._runs.take(slice(row, row + 2 * longest))
        scores = self.yardstick.model.scores(runs, self._question)
        passes = _pvalues(self.yardstick, scores) > constants.GOOD_LEVEL
        count = min(int(np.argmax(np.append(passes, True))), longest)
        of_failing = {name: values[:count] for name, values in scores.items()}
        if count < constants.FEWEST_RUNS or _share_nothing(
            runs.take(slice(count)), of_failing, self.yardstick, self._question
        ):
            # A new state that comes and goes would otherwise never be learnt.
            fewest = min(np.sum(~passes[:longest]), np.sum(~passes[longest:]))
            if fewest < constants.RESTLESS_SHARE * constants.OPENING_RUNS:
                return None
            count = longest
        opening = self._opening(row, count)
        return opening if opening.good[0] else None  # A bad run just before is no part of it.

    def _admit(self, row: int) -> None:
        self.good[row] = True
        model = self._ahead[0].model if self._ahead else self._refitted(self.yardstick.model, row)
        self.yardstick = Yardstick(model, self.yardstick.calibration, False, len(model.good))

    def _refitted(self, model: Model, row: int) -> Model:
        """The model of the last good runs, once one more has joined them."""
        window = np.append(model.good, row)[-self._recent :]
        good = self._runs.take(window)
        return Model(self._runs, window, fit(good, model.variation.weights(good), drifting=True))

    def _remember(self, scores: Scores) -> None:
        """Add a run's scores to those that check the formula, less any that lie beyond a gap.

        The gap is sought anew each time: a bad run that once got in would hide all later ones.
        """
        self._remembered = {
            name: values[-constants.REMEMBERED_SCORES :]
            for name, values in joined([self._remembered or self._scores, scores]).items()
        }
        bad = beyond_a_gap(highest_score(self._remembered), constants.RECENT_BAD_SHARE)
        self._scores = {name: values[~bad] for name, values in self._remembered.items()}
        calibration = Calibration(self._scores, self.yardstick.model.variation)
        self.yardstick = self.yardstick._replace(calibration=calibration)
