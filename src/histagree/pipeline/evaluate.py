"""Running the kernel, on as many comparisons at once as share a shape, and making results."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np

from histagree.binned import Array
from histagree.errors import EmptyError, InputError
from histagree.pipeline import diagnostics
from histagree.pipeline.details import RowDetails, Run
from histagree.pipeline.prepare import Prepared
from histagree.result import Comparison, Diagnostic, Inputs, Side
from histagree.stats.registry import TESTS, Progress
from histagree.stats.samples import Geometry, Samples
from histagree.stats.toys import Toys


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
        _geometry(prepared),
    )


def _geometry(prepared: Prepared) -> Geometry:
    selection = prepared.lineup.selection
    return Geometry(selection.shape, tuple([axis.ordered for axis in selection.axes]))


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
    for finding in outcome.findings():
        if np.count_nonzero(finding.where):
            for row in np.flatnonzero(finding.where.reshape(len(group), -1).any(axis=1)).tolist():
                found[row].append(diagnostics.of_finding(finding, row, group[row].lineup))
    run = Run(samples, outcome, options)
    columns = outcome.statistic, outcome.dof, outcome.pvalue, outcome.pvalue_error(), outcome.scale
    rows = zip(group, found, *[column.tolist() for column in columns], strict=True)
    return [_result(run, row, *values) for row, values in enumerate(rows)]


def _samples(group: Sequence[Prepared]) -> Samples:
    first = group[0]
    sumw, sumw2, entries = [], [], []
    for side, letter in enumerate(first.weighting):
        sumw.append(_stack([one.readings[side].sumw for one in group]))
        counts = letter == "U"
        sumw2.append(sumw[-1] if counts else _stack([one.readings[side].sumw2 for one in group]))
        if letter == "E":
            known = [n for one in group if (n := one.contents[side].entries) is not None]
            entries.append(_stack(known) if known else None)
    samples = Samples(tuple(sumw), tuple(sumw2), first.weighting, _geometry(first))
    if len(group) == 1 and all(
        [how.sumw is one.sumw for one, how in zip(first.contents, first.readings, strict=True)]
    ):
        samples.surveys = [one.survey() for one in first.contents]
    samples.ddof = first.options.ddof
    if entries:
        samples.entries = tuple(entries)
        samples.proportions = first.contents[0].binned.kind == "efficiency"
    if first.options.scale is not None:
        samples.scale = np.array([_kernel_scale(one) for one in group])
    if first.shifts is not None:
        unit, tolerance = first.readings[1].unit, first.shifts.tolerance
        samples.shifts = first.shifts.rows[None] / unit if len(first.shifts.rows) else None
        samples.tolerance = None if tolerance is None else tolerance[None] / unit
    return samples


def _stack(rows: list[Array]) -> Array:
    return rows[0][None] if len(rows) == 1 else np.array(rows)


def _kernel_scale(prepared: Prepared) -> list[float]:
    """The given scale, between histograms whose scaled counts were turned back into counts."""
    first, *others = prepared.readings
    return [(prepared.options.scale or 1) * other.unit / first.unit for other in others]


def _result(
    run: Run,
    row: int,
    prepared: Prepared,
    found: list[Diagnostic],
    statistic: float,
    dof: int,
    pvalue: float,
    pvalue_error: float,
    scale: float | list[float],
) -> Comparison | InputError:
    options, lineup, readings = prepared.options, prepared.lineup, prepared.readings
    if options.ddof and dof < 1:
        return InputError(f"ddof={options.ddof} leaves no degree of freedom. Lower it.")
    if math.isnan(pvalue):
        return EmptyError(
            f"No bin can be tested in both {' and '.join(lineup.labels)}. "
            "Check that they were filled in the same bins, and have errors."
        )
    if dof < 1:
        found.append(diagnostics.NO_ERRORS if "E" in prepared.weighting else diagnostics.NO_FREEDOM)
    elif statistic == math.inf:
        found.append(diagnostics.IMPOSSIBLE)
    elif pvalue > 1 - 1e-4 and _too_alike(prepared, statistic, dof, found):
        found.append(diagnostics.TOO_ALIKE)
    scales = [1.0, *scale] if isinstance(scale, list) else [1.0, scale]
    sides = [
        Side(one.binned.name, how.reason, one.total, one.total2, c * readings[0].unit / how.unit)
        for one, how, c in zip(prepared.contents, readings, scales, strict=True)
    ]
    method = options.method
    band = None if prepared.shifts is None else prepared.shifts.variance
    selection = lineup.selection
    return Comparison(
        statistic,
        dof,
        pvalue,
        pvalue_error,
        options.test,
        method if isinstance(method, str) else "toys",
        0 if isinstance(method, str) else method.n,
        prepared.weighting,
        options.scale is None and "E" not in prepared.weighting,
        tuple(sides),
        tuple(found),
        selection.axes,
        selection.flow,
        RowDetails(run, row, selection, prepared.shifts),
        Inputs(lineup.histograms, lineup.parts[1], selection.box, selection.blinded, band),
    )


def _too_alike(prepared: Prepared, statistic: float, dof: int, found: list[Diagnostic]) -> bool:
    """Whether a p-value next to 1 can't be put down to ties, thin bins or generous systematics."""
    if dof < 2 or statistic > dof * 0.9 or prepared.shifts is not None:
        return False
    if any(diagnostic.severity == "invalid" for diagnostic in found):
        return False
    if "E" in prepared.weighting:
        return dof >= 10
    return all(c.total**2 >= 30 * c.total2 for c in prepared.contents)
