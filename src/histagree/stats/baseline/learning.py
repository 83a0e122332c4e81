"""From runs to a `Yardstick` for each: the model that judges it, and how good runs score."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from histagree.stats.baseline import bad_runs, constants
from histagree.stats.baseline.model import (
    Model,
    Question,
    Scores,
    counting,
    cross_validated,
)
from histagree.stats.baseline.runs import Runs
from histagree.stats.baseline.single_bins import SIDES, least_of
from histagree.stats.baseline.tail import Tail, rise_with_precision
from histagree.stats.baseline.variation import Variation, learn
from histagree.stats.samples import Array, Mask

KERNEL_SCORES = ("test", "chi2")


class Calibration:
    """The scores of good runs, each from a model that had not seen it.

    Args:
        scores: Those of each test.
        variation: How the runs vary.
        set_aside: The share of the runs that are not among them only for their high scores.
    """

    def __init__(self, scores: Scores, variation: Variation, set_aside: float = 0.0) -> None:
        self.scores, self._set_aside = scores, set_aside
        self._variation = variation
        self.runs = len(scores["test"])
        self._tails: dict[str, Tail] = {}
        self._rises: dict[str, float] = {}

    @cached_property
    def _shares(self) -> dict[str, float]:
        """Each test's share of the false alarms.

        Single bins get theirs as far as the kernel may miss one: in a long tail, or because the
        components take it up.
        """
        need = max(Tail(self.scores["test"]).chance_of_long_tail, self._variation.leverage)
        shares = {
            name: constants.SHARES[name] * (need if name in SIDES else 1.0)
            for name in counting(self.scores)
        }
        if not len(self._variation.components):
            shares["components"] = 0
        total = sum(shares.values())
        return {name: share / total for name, share in (shares | {"chi2": shares["test"]}).items()}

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
        if not self._shares[name]:
            return np.zeros(len(scores))
        if name not in self._tails:
            self._tails[name] = Tail(
                self._levelled(name, self.scores[name], self.scores["precision"])
            )
        tail, scores = self._tails[name], self._levelled(name, scores, precision)
        # The formula for single bins is cautious.
        log_pvalue = (tail.at_most_the_rank if name in SIDES else tail.log_pvalue)(
            scores, is_member
        )
        log_pvalue = least_of(log_pvalue, 1 / self._shares[name])
        if not self._set_aside:
            return log_pvalue
        # The runs that were set aside may have been good. They rank higher, up to a doubling.
        with_them = np.log(np.minimum(np.exp(log_pvalue) + self._set_aside, 1))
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
    runs: Runs,
    question: Question,
    bad_share: float = constants.BAD_SHARE,
    earlier: Scores | None = None,
) -> Learnt:
    """Judge each run by all the others, but for those that are bad.

    If the scores of `earlier` good runs are given, the formula is checked on those instead.
    """
    good = np.ones(len(runs), bool)
    variation = learn(runs)
    models, scores = cross_validated(runs, good, variation, question)
    bad = bad_runs.find(runs, variation, scores, question, bad_share)
    good = ~(bad.far_out | bad.alike)
    if not good.all():
        variation = learn(runs.take(good))
        models, scores = cross_validated(runs, good, variation, question)

    if earlier is None:
        of_good = {name: values[good] for name, values in scores.items()}
        calibration = Calibration(of_good, variation, float(np.mean(bad.far_out & ~bad.alike)))
    else:
        calibration = Calibration(earlier, variation)
    count = int(good.sum())
    of_members = [
        Yardstick(
            models[row % len(models)], calibration, is_good and earlier is None, count - is_good
        )
        for row, is_good in enumerate(good.tolist())
    ]
    whole = Yardstick(Model(runs, np.flatnonzero(good), variation), calibration, False, count)
    return Learnt(of_members, [whole] * (len(runs) + 1), good)
