"""Several histograms, each against all the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from histagree.batch.execution import carry_out
from histagree.batch.pair import Pair
from histagree.batch.plan import Plan
from histagree.batch.report import Report
from histagree.batch.rules import Rules
from histagree.comparison.result import Comparison
from histagree.errors import InputError
from histagree.io.files import OpenFiles
from histagree.records.binned import Binned, ratio, variances
from histagree.records.sums import merge

ALPHA = 0.05
EXACT = 1e15
"""The events that an exact prediction counts as."""


def each_against_the_rest(result: Comparison) -> Report:
    """A verdict on each, by the calibrated method, on the bins and with the scale of a result."""
    problem = result.contents
    if problem is None:
        raise InputError("This result holds no bins, as it is an annotation. Compare them again.")
    if result.pulls or problem.cross is not None:
        raise InputError("each is for independent histograms without systematics.")
    hidden = np.ones(problem.histograms[0].sumw.shape, bool)
    hidden[problem.box] = False if problem.blinded is None else problem.blinded[problem.box]
    options: dict[str, Any] = {"flow": result.flow, "blind": hidden if hidden.any() else None}
    if result.test != "chi2":
        options["test"] = result.test
    histograms, sizes = problem.histograms, [1 / side.scale for side in result.sides]
    estimates = "E" in result.weighting
    if estimates:
        options["weighting"] = "EE"
        histograms = [_scaled(one, 1 / size) for one, size in zip(histograms, sizes, strict=True)]
    else:  # A histogram's letter says how to take its contents, if it has no variances.
        histograms = [one.replace(sumw2=variances(one), variances_lost=False) for one in histograms]
    parts = histograms
    if result.shape_only:  # Each counts by its effective events, however it was normalised.
        parts = [
            _scaled(one, side.total / side.variance if side.variance else EXACT / side.total)
            for one, side in zip(histograms, result.sides, strict=True)
        ]
    by_errors = estimates and histograms[0].entries is None
    pairs = []
    rests = _rests(parts, _by_errors if by_errors else merge)
    for name, one, rest, size in zip(result.names, histograms, rests, sizes, strict=True):
        sides = one.replace(name=name), rest.replace(name="the others", title="")
        own = Rules(options).settings(name).options
        if not (estimates or result.shape_only):
            own = replace(own, scale=size / (sum(sizes) - size))
        pairs.append(Pair(name=name, sides=tuple((side,) for side in sides), options=own))
    plan = Plan(labels=("each histogram", "the others"), pairs=pairs, one_for_many=True)
    return carry_out(plan, OpenFiles(), alpha=ALPHA, correction="holm")


def _rests(histograms: Sequence[Binned], add: Callable[[list[Binned]], Binned]) -> list[Binned]:
    """For each, the sum of those before it and those after it. Subtracting would lose digits."""
    before = list(accumulate(histograms, lambda a, b: add([a, b])))
    after = list(accumulate(reversed(histograms), lambda a, b: add([b, a])))[::-1]
    return [add(before[:i][-1:] + after[i + 1 : i + 2]) for i in range(len(histograms))]


def _by_errors(parts: list[Binned]) -> Binned:
    """The mean of values with errors, by their inverse variances. An exact value stands alone."""
    values, variance = np.array([(one.sumw, variances(one)) for one in parts]).swapaxes(0, 1)
    exact = (variance == 0) & (values != 0)
    weight = np.where(exact.any(axis=0), exact, ratio(np.ones(variance.shape), variance))
    total = weight.sum(axis=0)
    mean, spread = (
        ratio((weight * values).sum(axis=0), total),
        ratio((weight**2 * variance).sum(axis=0), total**2),
    )
    return parts[0].replace(sumw=mean, sumw2=spread)


def _scaled(one: Binned, factor: float) -> Binned:
    return (
        one
        if factor == 1
        else one.replace(sumw=one.sumw * factor, sumw2=variances(one) * factor**2)
    )
