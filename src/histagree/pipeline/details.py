"""One call of the kernel, and the parts of its results that are computed when first asked for."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

from histagree.binned import Array
from histagree.diagnostic import Diagnostic
from histagree.errors import InputError
from histagree.pipeline import windows
from histagree.pipeline.options import Options
from histagree.pipeline.problem import Problem
from histagree.result import Crosscheck
from histagree.stats import registry, tails, totals
from histagree.stats.outcome import Outcome, valid_rows
from histagree.stats.samples import Mask, Samples
from histagree.stats.toys import Method, Progress
from histagree.window import Trend, Window


class KernelCall:
    """A test of some problems, one to a row. What one row asks for is computed for them all."""

    def __init__(self, samples: Samples, options: Options, progress: Progress | None) -> None:
        self.samples, self.options = samples, options
        self.scan: Outcome | None = None
        self.notes: list[Diagnostic] = []
        if options.for_verdict:
            try:
                self.scan = registry.run("scan", samples, options.method)
            except InputError as error:
                text = f"The scan can't run, so the verdict rests on the chi-square. {error}"
                self.notes.append(Diagnostic("no-scan", text))
        # The scan has computed the chi-square already.
        chi2: Outcome | None = getattr(self.scan, "chi2", None)
        self.outcome = chi2 or registry.run(options.test, samples, options.method, progress)

    def detail(self, name: str, problem: Problem) -> Any:
        """One of `result.DETAILS`, for one of the problems."""
        return getattr(self, f"_{name}_of")(problem)

    def _significance_of(self, problem: Problem) -> float:
        return self._significance[problem.row]

    def _residuals_of(self, problem: Problem) -> Array:
        return problem.selection.paint(self._residuals[problem.row])

    def _contributions_of(self, problem: Problem) -> Array:
        return problem.selection.paint(self._contributions[problem.row])

    def _pulls_of(self, problem: Problem) -> dict[str, float]:
        if problem.shifts is None:
            return {}
        fitted = [None if pulls is None else pulls[problem.row] for pulls in self.outcome.pulls()]
        return problem.shifts.pulls(*fitted)

    def _windows_of(self, problem: Problem) -> tuple[Window, ...]:
        outcome, unit = self.scan or self.outcome, problem.inputs[0].unit
        return windows.windows_of(outcome, problem.row, problem.selection, unit)

    def _trends_of(self, problem: Problem) -> tuple[Trend, ...]:
        return windows.trends_of(self.scan or self.outcome, problem.row, problem.selection)

    def _crosschecks_of(self, problem: Problem) -> dict[str, Crosscheck]:
        row = problem.row
        return {
            name: Crosscheck(one.statistic.item(row), one.dof.item(row), one.pvalue.item(row))
            for name, one in self._crosschecks.items()
            if not (math.isnan(one.pvalue.item(row)) or (name == "calibrated" and self._valid[row]))
        }

    @cached_property
    def _significance(self) -> list[float]:
        return list(tails.significance(self.outcome.log_pvalue()).tolist())

    @cached_property
    def _residuals(self) -> Array:
        return self.outcome.residuals()

    @cached_property
    def _contributions(self) -> Array:
        return self.outcome.contributions()

    @cached_property
    def _valid(self) -> Mask:
        return valid_rows(self.outcome)

    @cached_property
    def _crosschecks(self) -> dict[str, Outcome]:
        samples, test = self.samples, self.options.test
        method: Method = "asymptotic" if self.options.method == "asymptotic" else "calibrated"
        runs: dict[str, tuple[Any, Samples, Method]] = {}
        if method == "asymptotic" and not self._valid.all():
            runs["calibrated"] = test, samples, "calibrated"
        if samples.scale is not None and "E" not in samples.weighting:
            runs["shape"] = (
                test if isinstance(test, str) else "chi2",
                replace(samples, scale=None),
                method,
            )
            runs["normalisation"] = "chi2", totals.merged(samples), method
        outcomes = {} if self.scan is None else {"scan": self.scan}
        for name, run in runs.items():
            try:
                outcomes[name] = registry.run(*run)
            except InputError:
                continue  # The result stands without a crosscheck that the test doesn't offer.
        return outcomes
