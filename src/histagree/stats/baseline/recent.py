"""Judging each run by the last good runs before it, and noticing a lasting change."""

from __future__ import annotations

import numpy as np

from histagree.stats.baseline import constants
from histagree.stats.baseline.learning import (
    Calibration,
    Learnt,
    Model,
    Question,
    Scores,
    Yardstick,
    joined,
    learn_from_all,
)
from histagree.stats.baseline.runs import Runs
from histagree.stats.baseline.variation import fit
from histagree.stats.samples import Array


def learn_from_recent(runs: Runs, question: Question, recent: int) -> Learnt:
    """Judge each run by the last good runs before it.

    The first runs have none, and are judged by each other. So are the first after a lasting
    change: `FEWEST_RUNS` or more that fail in a row, or many that fail among the next twenty.
    """
    history = _History(runs, question, recent)
    while len(history.of_members) < len(runs):
        history.advance()
    return Learnt(history.of_members, [*history.of_others, history.yardstick], history.good)


class _History:
    """A walk through the runs in their order.

    Attributes:
        yardstick: That of the next run.
    """

    def __init__(self, runs: Runs, question: Question, recent: int) -> None:
        self._runs, self._question, self._recent = runs, question, recent
        self._longest_opening = min(constants.OPENING_RUNS, recent)
        self._scores: Scores = {}
        self.of_members: list[Yardstick] = []
        self.of_others: list[Yardstick] = []
        self.good = np.zeros(len(runs), bool)
        self._begin_with(self._opening(0, self._longest_opening))

    def _opening(self, row: int, count: int) -> Learnt:
        runs = self._runs.take(slice(row, row + count))
        return learn_from_all(runs, self._question, constants.BAD_SHARE_OF_OPENING)

    def _begin_with(self, opening: Learnt) -> None:
        """Forget what the runs before looked like, but not how they scored."""
        start, whole = len(self.of_members), opening.of_others[-1]
        self.of_members += opening.of_members
        self.of_others += opening.of_others[1:]
        self.good[start : len(self.of_members)] = opening.good
        self._window: list[int] = (start + np.flatnonzero(opening.good)).tolist()
        self._scores = self._scores or whole.calibration.scores
        calibration = Calibration(self._scores, whole.model.variation)
        self.yardstick: Yardstick = whole._replace(calibration=calibration)

    def advance(self) -> None:
        """Judge the next run, or if a lasting change begins with it, the next few."""
        row, before = len(self.of_members), self.yardstick
        scores, pvalues = self._judge(slice(row, row + 1))
        passes = pvalues[0] > constants.GOOD_LEVEL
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
        if pvalues[0] > constants.REMEMBERED_LEVEL:
            self._remember(scores)

    def _judge(self, rows: slice) -> tuple[Scores, Array]:
        runs = self._runs.take(rows)
        scores = self.yardstick.model.scores(runs, self._question)
        log_pvalue = self.yardstick.calibration.log_pvalue(scores, np.zeros(len(runs), bool))
        return scores, np.exp(log_pvalue)

    def _change_at(self, row: int) -> Learnt | None:
        """The opening of the lasting change that begins with a run which fails, if one does."""
        longest = self._longest_opening
        _, pvalues = self._judge(slice(row, row + 2 * longest))
        passes = pvalues > constants.GOOD_LEVEL
        count = min(int(np.argmax(np.append(passes, True))), longest)
        if count < constants.FEWEST_RUNS:
            # A new state that comes and goes would otherwise never be learnt.
            fewest = min(np.sum(~passes[:longest]), np.sum(~passes[longest:]))
            if fewest < constants.RESTLESS_SHARE * constants.OPENING_RUNS:
                return None
            count = longest
        opening = self._opening(row, count)
        return opening if opening.good[0] else None  # A bad run just before is no part of it.

    def _admit(self, row: int) -> None:
        self.good[row] = True
        self._window = [*self._window, row][-self._recent :]
        window = np.array(self._window)
        good = self._runs.take(window)
        variation = fit(good, self.yardstick.model.variation.weights(good), drifting=True)
        model = Model(self._runs, window, variation)
        self.yardstick = Yardstick(model, self.yardstick.calibration, False, len(window))

    def _remember(self, scores: Scores) -> None:
        self._scores = {
            name: values[-constants.REMEMBERED_SCORES :]
            for name, values in joined([self._scores, scores]).items()
        }
        calibration = Calibration(self._scores, self.yardstick.model.variation)
        self.yardstick = self.yardstick._replace(calibration=calibration)
