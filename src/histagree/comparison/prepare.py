"""The second step: checking the contents, and working out what the kernel takes."""

from __future__ import annotations

import numpy as np

from histagree.comparison import contents, diagnostics, measurement, sharing, shifts, weighting
from histagree.comparison.divided import as_efficiencies
from histagree.comparison.problem import Input, Problem
from histagree.comparison.selection import Mask
from histagree.errors import InputError
from histagree.records.diagnostic import completed
from histagree.records.sums import component_names, merge
from histagree.stats import checks, floors
from histagree.stats.toys import Toys


def prepare(problem: Problem) -> Problem:
    """Check the contents, choose the weighting, and work out the systematics."""
    inputs, options = problem.inputs, problem.options
    with np.errstate(all="ignore"):  # What overflows or is no number gets an error of our own.
        if options.weighting == "auto":
            as_efficiencies(problem)
        for index, one in enumerate(inputs):
            letter = None if options.weighting == "auto" else options.weighting[index : index + 1]
            _read(one, letter, problem)
        sumw, totals = [one.sumw for one in inputs], [one.total for one in inputs]
        checks.magnitudes(sumw, totals, [one.label for one in inputs])
        if options.systematics:
            if len(inputs) > 2:
                raise InputError("Systematics need a pair. Compare two histograms at a time.")
            shifts.resolve(problem)
        weighting.choose(problem)
        if measurement.is_among(inputs):
            measurement.resolve(problem)
    if options.shared is not None:
        sharing.resolve(problem)
    if problem.weighting.count("W") > 1 and not options.systematics:
        _check_exact([one for one in inputs if one.letter == "W"], problem)
    if isinstance(options.method, Toys):
        _check_whole(problem)
    diagnostics.add_of_inputs(problem)
    return problem


def _read(whole: Input, letter: str | None, problem: Problem) -> None:
    """Check one input. Each component is checked too, as a sum could hide its faults."""
    found, pieces = problem.diagnostics, []
    if len(whole.components) > 1:
        found += diagnostics.of_repeats(whole.components)
        for part, name in zip(whole.components, component_names(whole.components), strict=True):
            pieces.append(Input(f"{name}, in {whole.role},", part))
    _measure_without_floors(whole, pieces, letter, problem)
    for one in pieces or [whole]:
        if one.histogram.ceiling is not None:
            found += diagnostics.of_saturation(one, one.histogram.ceiling, problem.selection)
        if one.sumw2 is None and (note := contents.without_variances(one, letter, problem)):
            found.append(completed(note, {"name": one.label}))
    suspect = pieces or (whole.sumw2 is not None and not whole.least_variance)
    if suspect and whole.histogram.kind == "events" and letter != "E":
        found += diagnostics.of_exact_bins(whole, pieces, problem.selection)


def _measure_without_floors(
    whole: Input, pieces: list[Input], letter: str | None, problem: Problem
) -> None:
    """Measure an input and its components, with zeros in the bins that hold a floor."""
    floored: list[Mask] = []
    for one in [*pieces, whole]:
        if one is whole and floored:
            whole.components = [piece.histogram for piece in pieces]
            whole.histogram = merge(whole.components)
        contents.measure(one, problem)
        if letter != "E" and (where := _floors(one)) is not None:
            floored.append(where)
            kept = ~problem.selection.uncut(where)
            one.histogram = one.histogram.rearrange(lambda a: a * kept, problem.selection.axes)  # noqa: B023
            contents.measure(one, problem)
    if floored:
        whole.components = whole.components if pieces else [whole.histogram]
        text = f"{whole.label} has tiny values in place of empty {{bins}}. They count as zero."
        problem.diagnostics.append(
            diagnostics.in_bins("floored", text, np.any(floored, axis=0), problem.selection)
        )


def _floors(one: Input) -> Mask | None:
    if (
        one.is_counts
        or one.histogram.kind != "events"
        or not floors.may_be_floored(one.lowest, one.total2)
    ):
        return None
    where: Mask = floors.floored(one.sumw[None], one.variances[None])[0]
    return where if where.any() else None


def _check_exact(weighted: list[Input], problem: Problem) -> None:
    exact = [(one.sumw2 == 0) & (one.sumw != 0) for one in weighted if not one.least_variance]
    if len(exact) > 1:
        exact += [one.sumw2 == 0 for one in weighted if not one.total2][1:]
        if (where := np.sum(exact, axis=0) > 1).any():
            cure = "Two exact values can't be tested: give one of them errors, or blind the bin."
            problem.refuse(weighted[0], "no variance, and nor has another,", where, cure)


def _check_whole(problem: Problem) -> None:
    for one in problem.inputs:
        if one.letter == "U" and (odd := one.sumw != np.rint(one.sumw)).any():
            cure = "Toys need whole ones: give it the letter W."
            problem.refuse(one, "fractional counts", odd, cure)
