"""The last stage: `Samples` go to the kernel, and its `Outcome` becomes a `Comparison`.

Comparisons that are alike are tested in one call, each as a row.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from histagree.comparison import diagnosing
from histagree.comparison.alignment import Input
from histagree.comparison.options import Options
from histagree.comparison.preparation import FromBaseline, Prepared
from histagree.comparison.result import Comparison
from histagree.comparison.shifts import Shifts
from histagree.comparison.sizing import allowances, as_records
from histagree.comparison.weighting import Row
from histagree.comparison.windows import trends_of, windows_of
from histagree.errors import EmptyError, InputError
from histagree.messages import option
from histagree.records import frozen
from histagree.records.details import Crosscheck, Details, Side
from histagree.records.diagnostic import Diagnostic
from histagree.records.size import Allowance, Size
from histagree.records.window import Trend, Window
from histagree.stats import kernels, multiple_testing, tails
from histagree.stats.calibrated import Scored
from histagree.stats.outcome import Outcome, valid_rows
from histagree.stats.samples import Array, ContentSummary, Mask, Processes, Samples, filled
from histagree.stats.scan.bump_hunt import Bump
from histagree.stats.size import Sizes, sizes_of
from histagree.stats.tolerance import Tolerance
from histagree.stats.toys import Method, Progress, Toys

_new_samples = frozen.constructor(Samples)
_new_comparison = frozen.constructor(Comparison)
_new_details = frozen.constructor(Details)


def evaluate(
    comparisons: Sequence[Prepared],
    progress: Progress | None = None,
    test_each: Callable[[Comparison], Any] | None = None,
) -> list[Comparison | InputError]:
    """Test each comparison. One that can't be tested gives its error in place of a result."""
    if len(comparisons) == 1:
        return _evaluate_alike(comparisons, progress, test_each)
    groups: dict[Hashable, list[int]] = {}
    for index, prepared in enumerate(comparisons):
        groups.setdefault(_likeness(prepared), []).append(index)
    results: dict[int, Comparison | InputError] = {}
    for indices in groups.values():
        alike = [comparisons[index] for index in indices]
        results.update(zip(indices, _evaluate_alike(alike, progress, test_each), strict=True))
    return [results[index] for index in range(len(comparisons))]


def _likeness(prepared: Prepared) -> Hashable:
    """What comparisons must have in common to be rows of one call."""
    options = prepared.aligned.options
    has_own_arrays = prepared.shifts or prepared.uncertainties or prepared.cross is not None
    has_own_arrays = has_own_arrays or prepared.free_parts is not None
    if has_own_arrays or prepared.clusters or isinstance(options.method, Toys):
        return id(prepared)
    return (
        options.test,
        options.method,
        options.for_verdict,
        options.rtol,
        options.atol,
        options.scale is None,
        prepared.baseline and prepared.baseline.question,
        prepared.ddof,
        prepared.weighting,
        prepared.aligned.selection.geometry,
        # Only estimates come in several kinds, and only weighted events in processes.
        *(map(_kind_of_estimates, prepared.aligned.inputs) if "E" in prepared.weighting else ()),
        *(map(_number_of_processes, prepared.rows) if "W" in prepared.weighting else ()),
    )


def _kind_of_estimates(side: Input) -> tuple[str, bool]:
    return side.histogram.kind, side.histogram.entries is None


def _number_of_processes(row: Row) -> int:
    return 0 if row.processes is None else len(row.processes.sumw)


def _evaluate_alike(
    group: Sequence[Prepared],
    progress: Progress | None,
    test_each: Callable[[Comparison], Any] | None,
) -> list[Comparison | InputError]:
    try:
        samples, options = samples_of(group), group[0].aligned.options
        if group[0].baseline is None:
            tests = _Tests(samples, options, _tolerance_of(group), progress)
        else:
            baselines = [prepared.baseline for prepared in group if prepared.baseline is not None]
            tests = _TestsOfRuns(samples, options, _tolerance_of(group), baselines)
    except InputError as error:
        if len(group) == 1:
            return [error]
        # Only some of them may be at fault.
        return [_evaluate_alike([prepared], progress, test_each)[0] for prepared in group]
    diagnostics = [[*prepared.diagnostics, *tests.notes] for prepared in group]
    for diagnostic, where in tests.outcome.diagnostics():
        if np.count_nonzero(where):
            for row in np.flatnonzero(where.reshape(len(group), -1).any(axis=1)).tolist():
                diagnostics[row].append(diagnosing.in_words(diagnostic, where[row], group[row]))
    return [
        _result(prepared, tests, row, diagnostics[row], test_each)
        for row, prepared in enumerate(group)
    ]


def samples_of(group: Sequence[Prepared]) -> Samples:
    """The kernel's input, with a row for each comparison."""
    first = group[0]
    given = _contents(group)
    if first.aligned.options.scale is not None:
        given["scale"] = np.array([_scales(prepared) for prepared in group])
    if first.uncertainties is not None:
        given |= first.uncertainties._asdict()
    elif first.weighting[0] == "E":
        given["proportions"] = first.aligned.inputs[0].histogram.kind == "efficiency"
        given["entries"] = tuple(
            None
            if row.bins.entries is None
            else np.array([prepared.rows[side].bins.entries for prepared in group])
            for side, row in enumerate(first.rows)
        )
    if first.shifts is not None:
        given |= _systematics(first.shifts, first.rows[1].unit)
    if first.free_parts is not None:
        given["free_parts"] = first.free_parts[None] / first.rows[1].unit
    if first.clusters is not None:
        given |= first.clusters._asdict()
    if "W" in first.weighting and any(row.processes is not None for row in first.rows):
        given["processes"] = tuple(_processes(group, side) for side in range(len(first.rows)))
    if first.cross is not None:
        given["cross"] = first.cross[None]
    geometry = first.aligned.selection.geometry
    samples = _new_samples(weighting=first.weighting, geometry=geometry, ddof=first.ddof, **given)
    if len(group) > 1:
        return samples
    # The kernel need not find again what the checks did.
    return samples.with_summaries([_summary(row) for row in first.rows])


def _contents(group: Sequence[Prepared]) -> dict[str, Any]:
    """`Samples.sumw` and `Samples.sumw2`."""
    sumw, sumw2 = [], []
    for side, letter in enumerate(group[0].weighting):
        rows = [prepared.rows[side].bins for prepared in group]
        sumw.append(_stacked([bins.sumw for bins in rows]))
        sumw2.append(sumw[-1] if letter == "U" else _stacked([bins.variances for bins in rows]))
    return {"sumw": tuple(sumw), "sumw2": tuple(sumw2)}


def _systematics(shifts: Shifts, unit: float) -> dict[str, Array | None]:
    """Their fields of `Samples`, as one row, for a second histogram that was divided by `unit`."""
    per_bin = shifts.total_per_bin
    return {
        "shifts": shifts.rows[None] / unit if len(shifts.rows) else None,
        "shift_noise": None if shifts.noise is None else shifts.noise[None] / unit**2,
        "per_bin_sigma": None if per_bin is None else per_bin[None] / unit,
    }


def _summary(row: Row) -> ContentSummary:
    return ContentSummary(np.array(row.bins.total / row.unit, ndmin=2), row.bins.lowest / row.unit)


def _tolerance_of(group: Sequence[Prepared]) -> Tolerance | None:
    options = group[0].aligned.options
    if not options.has_tolerance:
        return None
    units = np.array([[prepared.rows[0].unit] for prepared in group])
    return Tolerance(options.rtol, options.atol / units)


def _stacked(arrays: list[Array]) -> Array:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def _processes(group: Sequence[Prepared], side: int) -> Processes | None:
    stacks = [prepared.rows[side].processes for prepared in group]
    if stacks[0] is None:
        return None
    return Processes(*(np.concatenate(rows, axis=1) for rows in zip(*stacks, strict=True)))


def _scales(prepared: Prepared) -> list[float]:
    """The given scale, between histograms whose scaled counts were turned back into counts."""
    first, *others = prepared.rows
    return [(prepared.aligned.options.scale or 1) * other.unit / first.unit for other in others]


class _Tests:
    """The tests of some samples. What one row asks for is computed for them all, and kept.

    Attributes:
        outcome: That of the test that was asked for.
        scan: That of the scan, if it ran beside the chi-square for a verdict.
        notes: Why it didn't, if it should have.
        statistics: That of each row, as a plain number. So are `dofs`, `pvalues` and `scales`.
    """

    def __init__(
        self,
        samples: Samples,
        options: Options,
        tolerance: Tolerance | None,
        progress: Progress | None,
    ) -> None:
        self.samples, self.options, self.tolerance = samples, options, tolerance
        self.scan: Outcome | None = None
        self.notes: list[Diagnostic] = []
        if options.for_verdict:
            try:
                self.scan = self._run("scan", None)
            except InputError as error:
                text = f"The scan can't run, so the verdict rests on the chi-square. {error}"
                self.notes.append(Diagnostic("no-scan", text))
        chi2 = None if self.scan is None else self.scan.chi2  # The scan has computed it already.
        self.outcome = outcome = chi2 or self._run(options.test, progress)
        scales = outcome.scale.reshape(len(outcome.pvalue), -1)
        self.statistics, self.dofs = outcome.statistic.tolist(), outcome.dof.tolist()
        self.pvalues, self.scales = outcome.pvalue.tolist(), scales.tolist()

    def _run(self, test: str | Bump, progress: Progress | None) -> Outcome:
        return kernels.run(test, self.samples, self.options.method, progress, self.tolerance)

    @cached_property
    def significance(self) -> list[float]:
        return list(tails.significance(self.outcome.log_pvalue()).tolist())

    @cached_property
    def residuals(self) -> Array:
        return self.outcome.residuals()

    @cached_property
    def contributions(self) -> Array:
        return self.outcome.contributions()

    @cached_property
    def sizes(self) -> list[Size]:
        return as_records(self._sizes)

    @cached_property
    def allowances(self) -> Sequence[Allowance | None]:
        if self.tolerance is None:
            return [None] * len(self.pvalues)
        return allowances(self._sizes, self.tolerance)

    @cached_property
    def _sizes(self) -> Sizes:
        models = self.outcome.models if isinstance(self.outcome, Scored) else None
        return sizes_of(self.samples, models)

    @cached_property
    def crosschecks(self) -> list[dict[str, Crosscheck]]:
        rows: list[dict[str, Crosscheck]] = [{} for _ in self.pvalues]
        for name, outcome in self._other_outcomes().items():
            wanted = ~np.isnan(outcome.pvalue)
            if name == "calibrated":
                wanted &= ~self._valid
            columns = outcome.statistic.tolist(), outcome.dof.tolist(), outcome.pvalue.tolist()
            for row, check in compress(zip(rows, map(Crosscheck, *columns), strict=True), wanted):
                row[name] = check
        return rows

    @cached_property
    def _valid(self) -> Mask:
        return valid_rows(self.outcome)

    def _other_outcomes(self) -> dict[str, Outcome]:
        samples, test = self.samples, self.options.test
        method: Method = "asymptotic" if self.options.method == "asymptotic" else "calibrated"
        runs: dict[str, tuple[Any, Samples, Method]] = {}
        if method == "asymptotic" and not self._valid.all():
            runs["calibrated"] = test, samples, "calibrated"
        if samples.scale is not None and not samples.holds_estimates:
            of_shapes = test if isinstance(test, str) else "chi2"
            runs["shape"] = of_shapes, replace(samples, scale=None), method
            runs["normalisation"] = "chi2", samples.merged(), method
        outcomes = {} if self.scan is None else {"scan": self.scan}
        for name, run in runs.items():
            tolerance = self.tolerance
            if tolerance is not None and name == "normalisation":  # The total has every bin's atol.
                bins = np.count_nonzero(filled(*samples.sumw), axis=1, keepdims=True)
                tolerance = tolerance._replace(atol=tolerance.atol * bins)
            try:
                outcomes[name] = kernels.run(*run, tolerance=tolerance)
            except InputError:
                continue  # The result stands without a crosscheck that the test doesn't offer.
        return outcomes


class _TestsOfRuns(_Tests):
    """The same against a baseline, which has the kernel test each run against its prediction."""

    def __init__(
        self,
        samples: Samples,
        options: Options,
        tolerance: Tolerance | None,
        baselines: Sequence[FromBaseline],
    ) -> None:
        from histagree.stats.baseline import outcome

        yardsticks = [baseline.yardstick for baseline in baselines]
        question = baselines[0].question
        self._judged, self._apart = outcome.run(samples, yardsticks, question, tolerance)
        super().__init__(samples, options, tolerance, None)

    def _run(self, test: str | Bump, progress: Progress | None) -> Outcome:
        return self._judged

    def _other_outcomes(self) -> dict[str, Outcome]:
        scan = {} if self.scan is None else {"scan": self.scan}
        return scan | self._apart


class _PendingDetails:
    """The `Details` of one row, each worked out when it is asked for."""

    __slots__ = ("prepared", "row", "selection", "tests")

    def __init__(self, tests: _Tests, row: int, prepared: Prepared) -> None:
        self.tests, self.row, self.prepared = tests, row, prepared
        self.selection = prepared.aligned.selection

    @property
    def significance(self) -> float:
        return self.tests.significance[self.row]

    @property
    def residuals(self) -> Array:
        return self.selection.paint(self.tests.residuals[self.row])

    @property
    def contributions(self) -> Array:
        return self.selection.paint(self.tests.contributions[self.row])

    @property
    def crosschecks(self) -> dict[str, Crosscheck]:
        return self.tests.crosschecks[self.row]

    @property
    def pulls(self) -> dict[str, float]:
        if self.prepared.shifts is None:
            return {}
        fitted = [None if rows is None else rows[self.row] for rows in self.tests.outcome.pulls()]
        return self.prepared.shifts.pulls(*fitted)

    @property
    def windows(self) -> tuple[Window, ...]:
        outcome = self.tests.scan or self.tests.outcome
        return windows_of(outcome, self.row, self.selection, self.prepared.rows[0].unit)

    @property
    def trends(self) -> tuple[Trend, ...]:
        return trends_of(self.tests.scan or self.tests.outcome, self.row, self.selection)

    @property
    def size(self) -> Size:
        return self.tests.sizes[self.row]

    @property
    def allowance(self) -> Allowance | None:
        return self.tests.allowances[self.row]

    def computed(self) -> Details:
        return _new_details(
            significance=self.significance,
            residuals=self.residuals,
            contributions=self.contributions,
            pulls=self.pulls,
            crosschecks=self.crosschecks,
            windows=self.windows,
            trends=self.trends,
            size=self.size,
            allowance=self.allowance,
        )


def _result(
    prepared: Prepared,
    tests: _Tests,
    row: int,
    diagnostics: list[Diagnostic],
    test_each: Callable[[Comparison], Any] | None,
) -> Comparison | InputError:
    statistic, dof, pvalue = tests.statistics[row], tests.dofs[row], tests.pvalues[row]
    aligned, rows = prepared.aligned, prepared.rows
    options, selection = aligned.options, aligned.selection
    if options.ddof and dof < 1:
        return InputError(f"{option('ddof', options.ddof)} leaves no degree of freedom. Lower it.")
    if math.isnan(pvalue) or (dof < 1 and "nothing-compared" in [d.code for d in diagnostics]):
        return EmptyError(
            f"No bin can be tested in both {' and '.join(side.label for side in aligned.inputs)}. "
            "They need bins in common, with errors or with more than one entry."
        )
    details = _PendingDetails(tests, row, prepared)
    if dof < 1:
        diagnostics.append(diagnosing.no_freedom(prepared))
    elif statistic == math.inf:
        diagnostics.append(diagnosing.IMPOSSIBLE)
    if prepared.shifts is not None:
        diagnostics += prepared.shifts.large_pulls(details.pulls)
    if tests.scan or pvalue <= diagnosing.USUAL_ALPHA:
        diagnostics += diagnosing.if_estimates(prepared, tests.scan or tests.outcome, row)
        if tests.scan is None and all(note.severity != "invalid" for note in diagnostics):
            diagnostics += diagnosing.if_by_process(tests.samples, row, options, pvalue)
    method = options.method
    name, toys = (method, 0) if isinstance(method, str) else ("toys", method.n)
    sides, scales = [], [1.0, *tests.scales[row]]
    for index, (bins, _, holds, unit, _) in enumerate(rows):
        own_name, scale = aligned.inputs[index].histogram.name, scales[index] * rows[0].unit / unit
        sides.append(Side(own_name, holds, bins.total, bins.total_variance, scale))
    blinded = selection.blinded
    result = _new_comparison(
        statistic=statistic,
        dof=dof,
        pvalue=pvalue,
        pvalue_error=tests.outcome.pvalue_error().item(row) if toys else 0.0,
        test=options.test if isinstance(options.test, str) else "bump",
        method=name,
        toys=toys,
        weighting=prepared.weighting,
        shape_only=options.scale is None and rows[0].letter != "E",
        sides=tuple(sides),
        diagnostics=tuple(diagnostics),
        sharing=prepared.sharing,
        baseline=None if prepared.baseline is None else prepared.baseline.facts,
        axes=selection.axes,
        flow=selection.flow,
        blinded_bins=0 if blinded is None else int(blinded[selection.box].sum()),
        rtol=options.rtol,
        atol=options.atol,
        details=details,
        source=prepared,
        test_each=test_each,
    )
    if pvalue > 1 - multiple_testing.NEAR_ONE_ALONE and diagnosing.is_too_alike(result):
        return replace(result, diagnostics=(*diagnostics, diagnosing.too_alike()))
    return result
