"""The parts of a result that are computed when they are first asked for."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from histagree.binned import Array
from histagree.errors import InputError
from histagree.pipeline.options import Options
from histagree.pipeline.selection import Selection
from histagree.pipeline.shifts import Shifts
from histagree.result import Crosscheck
from histagree.stats import tails
from histagree.stats.outcome import Outcome, valid_rows
from histagree.stats.registry import TESTS
from histagree.stats.samples import Geometry, Mask, Samples
from histagree.stats.toys import Method


class Run:
    """One call of the kernel. What one of its rows asks for is computed for them all."""

    def __init__(self, samples: Samples, outcome: Outcome, options: Options) -> None:
        self.samples, self.outcome, self.test = samples, outcome, options.test
        self.method = options.method

    @cached_property
    def significance(self) -> Array:
        return tails.significance(self.outcome.log_pvalue())

    @cached_property
    def residuals(self) -> Array:
        return self.outcome.residuals()

    @cached_property
    def contributions(self) -> Array:
        return self.outcome.contributions()

    @cached_property
    def valid(self) -> Mask:
        return valid_rows(self.outcome)

    @cached_property
    def crosschecks(self) -> dict[str, Outcome]:
        samples = self.samples
        method: Method = "asymptotic" if self.method == "asymptotic" else "calibrated"
        runs: dict[str, tuple[str, Samples, Method]] = {}
        if method == "asymptotic" and not self.valid.all():
            runs["calibrated"] = self.test, samples, "calibrated"
        if samples.scale is not None and "E" not in samples.weighting:
            runs["shape"] = self.test, replace(samples, scale=None), method
            runs["normalisation"] = "chi2", _totals(samples), method
        outcomes = {}
        for name, (test, rows, how) in runs.items():
            try:
                outcomes[name] = TESTS[test](rows, how, None)
            except InputError:
                continue  # The result stands without a crosscheck that the test doesn't offer.
        return outcomes


class RowDetails:
    """`histagree.result.Details`, from one row of a run."""

    __slots__ = ("row", "run", "selection", "shifts")

    def __init__(self, run: Run, row: int, selection: Selection, shifts: Shifts | None) -> None:
        self.run, self.row, self.selection, self.shifts = run, row, selection, shifts

    @property
    def significance(self) -> float:
        return float(self.run.significance[self.row])

    @property
    def residuals(self) -> Array:
        return self.selection.paint(self.run.residuals[self.row])

    @property
    def contributions(self) -> Array:
        return self.selection.paint(self.run.contributions[self.row])

    @property
    def pulls(self) -> dict[str, float]:
        if self.shifts is None:
            return {}
        fitted = [None if pulls is None else pulls[self.row] for pulls in self.run.outcome.pulls()]
        return self.shifts.pulls(*fitted)

    @property
    def crosschecks(self) -> dict[str, Crosscheck]:
        row = self.row
        return {
            name: Crosscheck(float(one.statistic[row]), int(one.dof[row]), float(one.pvalue[row]))
            for name, one in self.run.crosschecks.items()
            if not (math.isnan(one.pvalue[row]) or (name == "calibrated" and self.run.valid[row]))
        }


def _totals(samples: Samples) -> Samples:
    """The same histograms with all their bins merged into one."""

    def total(array: Array) -> Array:
        return np.asarray(array.sum(axis=-1, keepdims=True))

    return replace(
        samples,
        sumw=tuple(map(total, samples.sumw)),
        sumw2=tuple(map(total, samples.sumw2)),
        geometry=Geometry((1,), (True,)),
        ddof=0,
        shifts=None if samples.shifts is None else total(samples.shifts),
        tolerance=None if samples.tolerance is None else np.sqrt(total(samples.tolerance**2)),
    )
