"""Comparisons in which a side is a measurement. Nothing is normalised, and all are estimates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from histagree.comparison import diagnostics
from histagree.comparison.problem import Input, Problem
from histagree.comparison.selection import Mask
from histagree.errors import InputError
from histagree.messages import option
from histagree.records.axis import Axes
from histagree.records.binned import Array, Binned
from histagree.records.measurements import on_bins_of, per_width, times
from histagree.stats.least_squares import fit_correlated_normalisations
from histagree.stats.measurements import (
    expected_variance,
    facing_variance,
    variance_of_events,
    variance_of_proportions,
)

ENOUGH_EVENTS = 10
"""With fewer, a prediction's own variance may be far from the one that it would have on average."""


class Uncertainties(NamedTuple):
    """The fields of `Samples` by these names, for one comparison."""

    sumw2: tuple[Array, ...]
    entries: tuple[Array, ...]
    covariance: tuple[Array | None, ...] | None


def is_among(inputs: Sequence[Input]) -> bool:
    return any(one.histogram.kind == "measurement" for one in inputs)


def lay_on_bins(inputs: Sequence[Input]) -> None:
    """Before alignment, put a scatter of YODA's on the other side's bins, if it fits them."""
    if len(inputs) == 2:
        for one, other in (inputs, inputs[::-1]):
            if one.histogram.density and (laid := on_bins_of(one.histogram, other.histogram)):
                one.histogram, one.components = laid, [laid]
                return


def divide_by_width(inputs: Sequence[Input], axes: Axes) -> None:
    """After alignment, make densities of the histograms of events, if another side is one."""
    if any(one.histogram.density for one in inputs):
        for one in inputs:
            if one.histogram.kind == "events":
                one.per_width = per_width(axes)
                one.histogram = times(one.histogram, one.per_width)
                one.components = [times(c, one.per_width) for c in one.components]


def like_second(variation: Binned, problem: Problem) -> Binned:
    """A variation on the common axes, divided by width if the second input was."""
    factor = problem.inputs[1].per_width
    return variation if factor is None or variation.density else times(variation, factor)


def resolve(problem: Problem) -> None:
    """Work out the uncertainties that the kernel is to take."""
    inputs, options = problem.inputs, problem.options
    if options.shared is not None:
        raise InputError(f"A measurement has no events to share. Leave {option('shared')} out.")
    for one in inputs:
        one.holds = _holdings(one)
    sumw2 = [one.variances for one in inputs]
    if len(inputs) == 2:
        factors = 1.0, options.scale or 1.0
        excess = inputs[0].sumw - factors[1] * inputs[1].sumw
        sumw2 = [_facing(inputs[0], excess, problem), _facing(inputs[1], -excess, problem)]
        for own, other in ((0, 1), (1, 0)):
            c = factors[other] / factors[own]
            value, variance = c * inputs[other].sumw, c * c * sumw2[other]
            sumw2[own] = _predicted(inputs[own], sumw2[own], value, variance, problem)
    matrices = tuple(_covariance(one, problem) for one in inputs)
    problem.uncertainties = Uncertainties(
        tuple(one[None] for one in sumw2),
        tuple(_entries(index, problem)[None] for index in range(len(inputs))),
        None if all(one is None for one in matrices) else matrices,
    )


def _holdings(one: Input) -> str:
    kind = one.histogram.kind
    if one.histogram.covariance is not None:
        return "values with a covariance"
    if not one.total2 and one.entries is None:
        what = "exact values"
    else:
        what = {"events": "events", "efficiency": "efficiencies"}.get(kind, "values with errors")
    return what if one.per_width is None else f"{what} divided by bin width"


def _facing(one: Input, excess: Array, problem: Problem) -> Array:
    bars = one.histogram.error_bars
    if bars is None or one.histogram.covariance is not None:
        return one.variances
    below, above = map(problem.selection.cut, bars)
    return facing_variance(below, above, excess)


def _predicted(one: Input, own: Array, value: Array, variance: Array, problem: Problem) -> Array:
    """The variance of events or of an efficiency, beside a measured `value` with `variance`."""
    options, kind = problem.options, one.histogram.kind
    if kind == "efficiency" and one.entries is not None:
        at = variance_of_proportions(one.entries)
        few = one.entries * np.minimum(one.sumw, 1 - one.sumw) < ENOUGH_EVENTS
    elif kind == "events" and options.weighting == "auto":
        unit = np.ones(len(own)) if one.per_width is None else problem.selection.cut(one.per_width)
        unit = np.where(unit > 0, unit, 1)  # It is 0 in blinded bins.
        at = variance_of_events(one.sumw, own, unit, problem.selection.geometry)
        few = one.sumw**2 <= ENOUGH_EVENTS * own
    else:
        return own
    expected = expected_variance(one.sumw, own, at, value, variance)
    if options.method != "asymptotic":
        return expected
    thin: Mask = few & (expected + variance > 1.5 * (own + variance))
    if thin.any():
        text = f"{one.label} has too few events in {{bins}} to show its own error."
        found = diagnostics.in_bins("few-entries", text, thin, problem.selection, "invalid")
        problem.diagnostics.append(found)
    return own


def _entries(index: int, problem: Problem) -> Array:
    """They are infinite where the error is taken as known, and 0 where there is no value."""
    one, filled = problem.inputs[index], problem.filled_bins(index)
    if one.histogram.kind == "means" and one.entries is not None:
        return one.entries
    if one.histogram.kind == "events":  # An empty bin predicts 0.
        filled = np.any([problem.filled_bins(i) for i in range(len(problem.inputs))], axis=0)
    return np.where(filled, np.inf, 0)


def _covariance(one: Input, problem: Problem) -> Array | None:
    """That of the tested bins, as a row of `Samples`."""
    if (matrix := one.histogram.covariance) is None:
        return None
    numbers = np.arange(1.0, len(matrix) + 1).reshape(one.histogram.sumw.shape)
    bins = problem.selection.cut(numbers).astype(np.intp)  # 0 where it is blinded.
    return np.pad(matrix, (1, 0))[np.ix_(bins, bins)][None]


def free_factors(parts: Array, shifts: Array, problem: Problem) -> tuple[Array, int]:
    """The factors of some free parts of the second input, and the degrees of freedom they take."""
    (first, second), c = problem.inputs, problem.options.scale or 1.0
    matrix = _covariance(first, problem)
    given = np.diag(first.variances) if matrix is None else matrix[0]
    rest = c * c * (np.diag(second.variances) + shifts.T @ shifts)
    used = problem.filled_bins(0) & (given.diagonal() + rest.diagonal() > 0)
    return fit_correlated_normalisations(first.sumw - c * second.sumw, c * parts, given, rest, used)
