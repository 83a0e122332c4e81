"""Efficiencies that were made by dividing histograms, as ROOT's ``Divide(..., "B")`` does.

Such a histogram looks like weighted events. But its variances are ε(1 − ε)/N, which gives back
the N behind each value, except where that is 0 or 1.
"""

from __future__ import annotations

import numpy as np

from histagree.comparison.problem import Problem
from histagree.records.binned import Array, proportions
from histagree.records.diagnostic import Diagnostic

TAKEN_AS_EFFICIENCIES = Diagnostic(
    "binomial-errors",
    "The values lie between 0 and 1 with binomial errors, so they were compared as efficiencies. "
    "The events behind a value of 0 or 1 were judged from the other bins; a TEfficiency has them.",
)
WHOLE = 0.01
"""How near a whole number a count is after a trip through single precision."""


def as_efficiencies(problem: Problem) -> None:
    """Turn the inputs into efficiencies, if their errors show that they are."""
    inputs, selection = problem.inputs, problem.selection
    values, variances = [], []
    for one in inputs:
        histogram = one.histogram
        if histogram.sumw2 is None or histogram.kind != "events" or len(one.components) > 1:
            return
        values.append(selection.cut(histogram.sumw))
        if not (values[-1].size and values[-1].max() <= 1 and values[-1].min() >= 0):
            return
        variances.append(selection.cut(histogram.sumw2))
    value, variance = np.array(values), np.array(variances)
    # Without an error, any other value is exact. With one, 0 and 1 are not binomial.
    if (
        not np.array_equal(variance > 0, (value > 0) & (value < 1))
        or not np.isfinite(variance).all()
    ):
        return
    if not value.any(axis=1).all() or not any(map(_is_binomial, value, variance)):
        return
    for one, passing, total in zip(inputs, value, _totals(value, variance), strict=True):
        passed, every = np.zeros((2, *one.histogram.sumw.shape))
        passed[selection.box] = (passing * total).reshape(selection.shape)
        every[selection.box] = total.reshape(selection.shape)
        kept = {name: getattr(one.histogram, name) for name in ("axes", "name", "title", "notes")}
        one.histogram = proportions(passed, every, **kept)
        one.components = [one.histogram]
    problem.diagnostics.append(TAKEN_AS_EFFICIENCIES)


def _is_binomial(value: Array, variance: Array) -> bool:
    """Whether one of some values with errors is 1 ± 0, or all are ratios of whole numbers."""
    known = variance > 0
    if (value == 1).any() or np.count_nonzero(known) < 2:
        return bool((value == 1).any() and known.any())
    value, variance = value[known], variance[known]
    total = value * (1 - value) / variance
    counts = np.concatenate([total, value * total])
    is_scaled = np.allclose(variance / value, variance[0] / value[0], rtol=1e-5, atol=0)
    return not is_scaled and bool((np.abs(counts - np.rint(counts).clip(1)) < WHOLE).all())


def _totals(value: Array, variance: Array) -> Array:
    """N for each histogram and bin. An unknown one follows the others, or its neighbours."""
    known = variance > 0
    total = np.where(known, value * (1 - value) / variance, 0)
    best = known.sum(axis=1).argmax()
    common = known & known[best]
    sizes = np.array(
        [
            np.median(own[both] / total[best, both]) if both.any() else 1.0
            for own, both in zip(total, common, strict=True)
        ]
    )[:, None]
    places = np.flatnonzero(known.any(axis=0))
    shape = (total / sizes).sum(axis=0)[places] / known.sum(axis=0)[places]
    guess = np.rint(sizes * np.interp(np.arange(total.shape[1]), places, shape)).clip(1)
    total = np.where(np.abs(total - np.rint(total)) < WHOLE, np.rint(total), total)
    return np.where(known, total, np.where(value.any(axis=0), guess, 0))
