"""One call of the kernel, and the parts of its results that are computed when first asked for."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from histagree.comparison import windows
from histagree.comparison.options import Options
from histagree.comparison.problem import Problem
from histagree.comparison.result import Crosscheck
from histagree.errors import InputError
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic
from histagree.stats import kernels, tails
from histagree.stats.outcome import Outcome, valid_rows
from histagree.stats.samples import Mask, Samples
from histagree.stats.toys import Method, Progress


class KernelCall:
    """A test of some problems, one to a row. What one row asks for is computed for them all."""

    def __init__(self, samples: Samples, options: Options, progress: Progress | None) -> None:
        self.samples, self.options = samples, options
        self.scan: Outcome | None = None
        self.notes: list[Diagnostic] = []
        if options.for_verdict:
            try:
                self.scan = kernels.run("scan", samples, options.method)
            except InputError as error:
                text = f"The scan can't run, so the verdict rests on the chi-square. {error}"
                self.notes.append(Diagnostic("no-scan", text))
        # The scan has computed the chi-square already.
        chi2: Outcome | None = getattr(self.scan, "chi2", None)
        self.outcome = chi2 or kernels.run(options.test, samples, options.method, progress)

    def detail(self, name: str, problem: Problem) -> Any:
        """One of `result.DETAILS`, for one of the problems."""
        row, scan = problem.row, self.scan or self.outcome
        match name:
            case "significance":
                return self._significance[row]
            case "residuals":
                return problem.selection.paint(self._residuals[row])
            case "contributions":
                return problem.selection.paint(self._contributions[row])
            case "crosschecks":
                return self._crosschecks[row]
            case "windows":
                return windows.windows_of(scan, row, problem.selection, problem.inputs[0].unit)
            case "trends":
                return windows.trends_of(scan, row, problem.selection)
        if problem.shifts is None:
            return {}
        return problem.shifts.pulls(*(None if p is None else p[row] for p in self.outcome.pulls()))

    @cached_property
    def _significance(self) -> list[float]:
        return list(tails.significance(self.outcome.log_pvalue()).tolist())

    @cached_property
    def _crosschecks(self) -> list[dict[str, Crosscheck]]:
        rows: list[dict[str, Crosscheck]] = [{} for _ in self.outcome.pvalue]
        for name, one in self._further_tests().items():
            wanted = ~np.isnan(one.pvalue) & (~self._valid if name == "calibrated" else True)
            columns = one.statistic.tolist(), one.dof.tolist(), one.pvalue.tolist()
            for row, check in compress(zip(rows, map(Crosscheck, *columns), strict=True), wanted):
                row[name] = check
        return rows

    @cached_property
    def _residuals(self) -> Array:
        return self.outcome.residuals()

    @cached_property
    def _contributions(self) -> Array:
        return self.outcome.contributions()

    @cached_property
    def _valid(self) -> Mask:
        return valid_rows(self.outcome)

    def _further_tests(self) -> dict[str, Outcome]:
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
            runs["normalisation"] = "chi2", samples.merged(), method
        outcomes = {} if self.scan is None else {"scan": self.scan}
        for name, run in runs.items():
            try:
                outcomes[name] = kernels.run(*run)
            except InputError:
                continue  # The result stands without a crosscheck that the test doesn't offer.
        return outcomes
