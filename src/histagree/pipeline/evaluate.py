"""Running the kernel, on as many comparisons at once as share a shape, and making results."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np

from histagree.errors import EmptyError, InputError
from histagree.pipeline import diagnostics
from histagree.pipeline.details import RowDetails, Run
from histagree.pipeline.prepare import Prepared
from histagree.result import Comparison, Diagnostic, Inputs, Side, has_many_events
from histagree.stats import tails
from histagree.stats.registry import TESTS
from histagree.stats.samples import Samples
from histagree.stats.toys import Progress, Toys


def evaluate(
    comparisons: Sequence[Prepared], progress: Progress | None = None
) -> list[Comparison | InputError]:
    """Test each. One that can't be tested gives its error in place of a result."""
    if len(comparisons) == 1:
        return _evaluate_alike(comparisons, progress)
    groups: dict[Hashable, list[int]] = {}
    for index, prepared in enumerate(comparisons):
        groups.setdefault(_kind(prepared), []).append(index)
    results: dict[int, Comparison | InputError] = {}
    for indices in groups.values():
        alike = [comparisons[index] for index in indices]
        results.update(zip(indices, _evaluate_alike(alike, progress), strict=True))
    return [results[index] for index in range(len(comparisons))]


def _kind(prepared: Prepared) -> Hashable:
    """What comparisons must share to be rows of one call."""
    options = prepared.options
    if prepared.shifts is not None or isinstance(options.method, Toys):
        return id(prepared)
    known = tuple([(one.binned.kind, one.entries is None) for one in prepared.contents])
    free = options.scale is None
    return (
        options.test,
        options.method,
        options.ddof,
        free,
        prepared.weighting,
        known,
        prepared.lineup.selection.geometry,
    )


def _evaluate_alike(
    group: Sequence[Prepared], progress: Progress | None
) -> list[Comparison | InputError]:
    options, samples = group[0].options, _samples(group)
    try:
        outcome = TESTS[options.test](samples, options.method, progress)
    except InputError as error:
        if len(group) == 1:
            return [error]
        return [result for one in group for result in _evaluate_alike([one], progress)]
    found = [list(prepared.diagnostics) for prepared in group]
    for finding in outcome.diagnostics():
        if np.count_nonzero(finding[1]):
            for row in np.flatnonzero(finding[1].reshape(len(group), -1).any(axis=1)).tolist():
                found[row].append(diagnostics.of_finding(finding, row, group[row].lineup))
    run = Run(samples, outcome, options)
    return [_result(run, row, prepared, found[row]) for row, prepared in enumerate(group)]


def _samples(group: Sequence[Prepared]) -> Samples:
    first = group[0]
    sumw, sumw2, surveys = [], [], []
    for side, how in enumerate(first.readings):
        if len(group) == 1:
            sumw.append(how.sumw[None])
            sumw2.append(how.sumw2[None])
            if how.sumw is first.contents[side].sumw:
                surveys.append(first.contents[side].survey())
        else:
            sumw.append(np.array([one.readings[side].sumw for one in group]))
            variances = (one.readings[side].sumw2 for one in group)
            sumw2.append(sumw[-1] if how.letter == "U" else np.array(list(variances)))
    geometry, ddof = first.lineup.selection.geometry, first.options.ddof
    samples = Samples(tuple(sumw), tuple(sumw2), first.weighting, geometry, None, ddof)
    if len(surveys) == len(sumw):
        samples.surveys = surveys
    if "E" in first.weighting:
        samples.entries = tuple(
            None if one.entries is None else np.array([p.contents[side].entries for p in group])
            for side, one in enumerate(first.contents)
        )
        samples.proportions = first.contents[0].binned.kind == "efficiency"
    if first.options.scale is not None:
        samples.scale = np.array([_kernel_scale(one) for one in group])
    if first.shifts is not None:
        unit, tolerance = first.readings[1].unit, first.shifts.tolerance
        samples.shifts = first.shifts.rows[None] / unit if len(first.shifts.rows) else None
        samples.tolerance = None if tolerance is None else tolerance[None] / unit
    return samples


def _kernel_scale(prepared: Prepared) -> list[float]:
    """The given scale, between histograms whose scaled counts were turned back into counts."""
    first, *others = prepared.readings
    return [(prepared.options.scale or 1) * other.unit / first.unit for other in others]


def _result(
    run: Run, row: int, prepared: Prepared, found: list[Diagnostic]
) -> Comparison | InputError:
    options, lineup, readings = prepared.options, prepared.lineup, prepared.readings
    outcome = run.outcome
    statistic, dof = outcome.statistic.item(row), outcome.dof.item(row)
    pvalue = outcome.pvalue.item(row)
    if options.ddof and dof < 1:
        return InputError(f"ddof={options.ddof} leaves no degree of freedom. Lower it.")
    if math.isnan(pvalue) or (dof < 1 and any(one.code == "nothing-compared" for one in found)):
        return EmptyError(
            f"No bin can be tested in both {' and '.join(lineup.labels)}. "
            "They need bins in common, with errors or with more than one entry."
        )
    if dof < 1:
        found.append(diagnostics.NO_ERRORS if "E" in prepared.weighting else diagnostics.NO_FREEDOM)
    elif statistic == math.inf:
        found.append(diagnostics.IMPOSSIBLE)
    elif pvalue > 1 - 1e-4 and _too_alike(prepared, statistic, dof, found):
        found.append(diagnostics.TOO_ALIKE)
    sides, unit = [], readings[0].unit
    scales = outcome.scale[row].tolist() if len(readings) > 2 else [outcome.scale.item(row)]
    for index, c in enumerate([1.0, *scales]):
        one, how = prepared.contents[index], readings[index]
        sides.append(Side(one.binned.name, how.reason, one.total, one.total2, c * unit / how.unit))
    method, selection = options.method, lineup.selection
    name, toys = (method, 0) if isinstance(method, str) else ("toys", method.n)
    band = None if prepared.shifts is None else prepared.shifts.variance
    return Comparison(
        statistic=statistic,
        dof=dof,
        pvalue=pvalue,
        pvalue_error=outcome.pvalue_error().item(row) if toys else 0.0,
        test=options.test,
        method=name,
        toys=toys,
        weighting=prepared.weighting,
        shape_only=options.scale is None and "E" not in prepared.weighting,
        sides=tuple(sides),
        diagnostics=tuple(found),
        _axes=selection.axes,
        _flow=selection.flow,
        _details=RowDetails(run, row, selection, prepared.shifts),
        _inputs=Inputs(lineup.histograms, lineup.parts[1], selection.box, selection.blinded, band),
    )


def _too_alike(prepared: Prepared, statistic: float, dof: int, found: list[Diagnostic]) -> bool:
    """Whether a p-value next to 1 can't be put down to ties, thin bins or generous systematics."""
    if dof < 2 or prepared.shifts is not None:
        return False
    if not tails.chi2_pvalue(np.array(statistic), dof) > 0.999:
        return False
    if any(diagnostic.severity == "invalid" for diagnostic in found):
        return False
    if "E" in prepared.weighting:
        return dof >= 10
    return all(has_many_events(c.total, c.total2) for c in prepared.contents)
