"""The third step: running the kernel, on as many problems at once as are alike."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from histagree.comparison import diagnostics
from histagree.comparison.details import KernelCall
from histagree.comparison.problem import Problem
from histagree.comparison.result import Comparison, Side
from histagree.errors import EmptyError, InputError
from histagree.messages import option
from histagree.records.diagnostic import Diagnostic
from histagree.stats import multiple_testing, tails
from histagree.stats.samples import Array, ContentSummary, Samples
from histagree.stats.toys import Progress, Toys


def evaluate(
    problems: Sequence[Problem], progress: Progress | None = None
) -> list[Comparison | InputError]:
    """Test each prepared problem. One that can't be tested gives its error in place of a result."""
    if len(problems) == 1:
        return _evaluate_alike(problems, progress)
    groups: dict[Hashable, list[int]] = {}
    for index, problem in enumerate(problems):
        groups.setdefault(_kind(problem), []).append(index)
    results: dict[int, Comparison | InputError] = {}
    for indices in groups.values():
        alike = [problems[index] for index in indices]
        results.update(zip(indices, _evaluate_alike(alike, progress), strict=True))
    return [results[index] for index in range(len(problems))]


def _kind(problem: Problem) -> Hashable:
    """What problems must share to be rows of one call."""
    options = problem.options
    if problem.shifts is not None or problem.cross is not None or isinstance(options.method, Toys):
        return id(problem)
    if problem.uncertainties is not None:
        return id(problem)
    kind: tuple[Hashable, ...] = (
        options.test,
        options.method,
        options.for_verdict,
        options.scale is None,
        problem.ddof,
        problem.weighting,
        problem.selection.geometry,
    )
    if "E" in problem.weighting:
        kind += tuple((one.histogram.kind, one.entries is None) for one in problem.inputs)
    return kind


def _evaluate_alike(
    group: Sequence[Problem], progress: Progress | None
) -> list[Comparison | InputError]:
    try:
        call = KernelCall(_samples(group), group[0].options, progress)
    except InputError as error:
        if len(group) == 1:
            return [error]
        return [result for one in group for result in _evaluate_alike([one], progress)]
    outcome = call.outcome
    found = [problem.diagnostics + call.notes for problem in group]
    for diagnostic, where in outcome.diagnostics():
        if np.count_nonzero(where):
            for row in np.flatnonzero(where.reshape(len(group), -1).any(axis=1)).tolist():
                found[row].append(diagnostics.of_kernel(diagnostic, where[row], group[row]))
    columns = outcome.statistic, outcome.dof, outcome.pvalue, outcome.scale.reshape(len(group), -1)
    results = []
    for row, numbers in enumerate(zip(*[column.tolist() for column in columns], strict=True)):
        group[row].call, group[row].row = call, row
        results.append(_result(group[row], found[row], *numbers))
    return results


def _samples(group: Sequence[Problem]) -> Samples:
    """The kernel's input, with a row for each problem."""
    first = group[0]
    sumw, sumw2 = [], []
    for side, one in enumerate(first.inputs):
        sumw.append(_rows([problem.inputs[side].sumw for problem in group]))
        is_counts = one.letter == "U"
        sumw2.append(sumw[-1] if is_counts else _rows([p.inputs[side].variances for p in group]))
    fields: dict[str, Any] = {"sumw": tuple(sumw), "sumw2": tuple(sumw2), "ddof": first.ddof}
    if len(group) == 1:  # The kernel need not find again what the checks did.
        fields["known_summaries"] = [
            ContentSummary(np.array(one.total / one.unit, ndmin=2), one.lowest / one.unit)
            for one in first.inputs
        ]
    if "E" in first.weighting:
        fields["entries"] = tuple(
            None if one.entries is None else np.array([p.inputs[side].entries for p in group])
            for side, one in enumerate(first.inputs)
        )
        fields["proportions"] = first.inputs[0].histogram.kind == "efficiency"
    if first.options.scale is not None:
        fields["scale"] = np.array([_kernel_scale(problem) for problem in group])
    if first.shifts is not None:
        unit, sigma = first.inputs[1].unit, first.shifts.tolerance
        fields["shifts"] = first.shifts.rows[None] / unit if len(first.shifts.rows) else None
        fields["per_bin_sigma"] = None if sigma is None else sigma[None] / unit
    if first.cross is not None:
        fields["cross"] = first.cross[None]
    if first.uncertainties is not None:
        fields["sumw2"], fields["entries"], fields["covariance"] = first.uncertainties
        fields["proportions"] = False
    return Samples(weighting=first.weighting, geometry=first.selection.geometry, **fields)


def _rows(arrays: list[Array]) -> Array:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def _kernel_scale(problem: Problem) -> list[float]:
    """The given scale, between histograms whose scaled counts were turned back into counts."""
    first, *others = problem.inputs
    return [(problem.options.scale or 1) * other.unit / first.unit for other in others]


def _result(
    problem: Problem,
    found: list[Diagnostic],
    statistic: float,
    dof: int,
    pvalue: float,
    scales: list[float],
) -> Comparison | InputError:
    options, inputs, estimates = problem.options, problem.inputs, "E" in problem.weighting
    if options.ddof and dof < 1:
        return InputError(f"{option('ddof', options.ddof)} leaves no degree of freedom. Lower it.")
    if math.isnan(pvalue) or (dof < 1 and any(one.code == "nothing-compared" for one in found)):
        return EmptyError(
            f"No bin can be tested in both {' and '.join(one.label for one in inputs)}. "
            "They need bins in common, with errors or with more than one entry."
        )
    if dof < 1:
        found.append(diagnostics.NO_ERRORS if estimates else diagnostics.no_freedom(problem))
    elif statistic == math.inf:
        found.append(diagnostics.IMPOSSIBLE)
    method, unit = options.method, inputs[0].unit
    name, toys = (method, 0) if isinstance(method, str) else ("toys", method.n)
    result = Comparison(
        statistic=statistic,
        dof=dof,
        pvalue=pvalue,
        pvalue_error=problem.call.outcome.pvalue_error().item(problem.row) if toys else 0.0,
        test=options.test if isinstance(options.test, str) else "bump",
        method=name,
        toys=toys,
        weighting=problem.weighting,
        shape_only=options.scale is None and not estimates,
        sides=tuple(
            [
                Side(one.histogram.name, one.holds, one.total, one.total2, c * unit / one.unit)
                for one, c in zip(inputs, [1.0, *scales], strict=True)
            ]
        ),
        diagnostics=tuple(found),
        sharing=problem.sharing,
        _axes=problem.selection.axes,
        _flow=problem.selection.flow,
        _blinded=0 if problem.blinded is None else int(problem.blinded[problem.box].sum()),
        _details={},
        _problem=problem,
    )
    if pvalue > 1 - multiple_testing.NEAR_ONE_ALONE and _is_too_alike(result):
        return replace(result, diagnostics=(*found, diagnostics.too_alike()))
    return result


def _is_too_alike(result: Comparison) -> bool:
    """Whether a p-value next to 1 comes from a small statistic, and not from thin bins."""
    small = tails.chi2_pvalue(np.array(result.statistic), result.dof) > 0.999
    return bool(small) and result._is_uniform_near_one()
