"""The plan behind `Comparison.each`: several histograms, each against all the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from histagree.batch.pair import Pair
from histagree.batch.plan import Plan
from histagree.batch.report import Entry
from histagree.batch.rules import Rules
from histagree.comparison.options import Options
from histagree.comparison.result import Comparison
from histagree.errors import InputError
from histagree.records.binned import Binned, ratio, variances
from histagree.records.contents import Contents
from histagree.records.details import Side
from histagree.records.sums import merge
from histagree.stats import exact


def plan_against_the_rest(result: Comparison, contents: Contents) -> Plan:
    """A pair for each histogram of a result, on that result's bins and with its scale."""
    if result.pulls or contents.cross is not None:
        raise InputError("each is for independent histograms without systematics.")
    sizes = [1 / side.scale for side in result.sides]
    if result.holds_estimates:
        histograms = list(map(_scaled, contents.histograms, [1 / size for size in sizes]))
    else:  # A histogram's letter says how to take its contents, if it has no variances.
        histograms = [
            histogram.replace(sumw2=variances(histogram), variances_lost=False)
            for histogram in contents.histograms
        ]
    parts = histograms
    if result.shape_only:
        parts = list(map(_as_effective_events, histograms, result.sides))
    has_only_errors = result.holds_estimates and histograms[0].entries is None
    rests = _rests(parts, _weighted_mean if has_only_errors else merge)

    options = _options(result, contents)
    pairs = []
    names = replace(result, side_names=()).names  # These are keys, whatever a report calls a side.
    for name, histogram, rest, size in zip(names, histograms, rests, sizes, strict=True):
        scale = None if result.holds_estimates or result.shape_only else size / (sum(sizes) - size)
        own, others = histogram.replace(name=name), rest.replace(name="the others", title="")
        sides = (own,), (others,)
        pairs.append(Pair(name=name, sides=sides, options=replace(options, scale=scale)))
    empty = [Entry(name, "differs", "It is empty in the tested bins.") for name in result.empty]
    labels = "each histogram", "the others"
    return Plan(labels=labels, pairs=pairs, settled=empty, one_for_many=True)


def _options(result: Comparison, contents: Contents) -> Options:
    """Those of a verdict, with the result's test and bins. All other bins count as blinded."""
    hidden = np.ones(contents.histograms[0].sumw.shape, bool)
    hidden[contents.box] = False if contents.blinded is None else contents.blinded[contents.box]
    options: dict[str, Any] = {"flow": result.flow, "blind": hidden if hidden.any() else None}
    options |= {"rtol": result.rtol, "atol": result.atol}
    if result.test != "chi2":
        options["test"] = result.test
    if result.holds_estimates:
        options["weighting"] = "EE"
    return Rules(options).settings().options


def _as_effective_events(histogram: Binned, side: Side) -> Binned:
    """Scaled so that it counts in a sum by its statistical power, however it was normalised."""
    factor = side.total / side.variance if side.variance else exact.EVENTS / side.total
    return _scaled(histogram, factor)


def _scaled(histogram: Binned, factor: float) -> Binned:
    return histogram if factor == 1 else histogram.scale(factor)


def _rests(histograms: Sequence[Binned], add: Callable[[list[Binned]], Binned]) -> list[Binned]:
    """For each, the sum of those before it and those after it. Subtracting would lose digits."""
    up_to = list(accumulate(histograms, lambda total, part: add([total, part])))
    onwards = list(accumulate(reversed(histograms), lambda total, part: add([part, total])))
    onwards.reverse()
    rests = []
    for i in range(len(histograms)):
        before = [up_to[i - 1]] if i > 0 else []
        after = [onwards[i + 1]] if i + 1 < len(histograms) else []
        rests.append(add(before + after))
    return rests


def _weighted_mean(parts: list[Binned]) -> Binned:
    """The mean of values with errors, by their inverse variances. An exact value stands alone."""
    values = np.array([part.sumw for part in parts])
    variance = np.array([variances(part) for part in parts])
    is_exact = (variance == 0) & (values != 0)
    weight = np.where(is_exact.any(axis=0), is_exact, ratio(np.ones(variance.shape), variance))
    total = weight.sum(axis=0)
    mean = ratio((weight * values).sum(axis=0), total)
    variance_of_mean = ratio((weight**2 * variance).sum(axis=0), total**2)
    return parts[0].replace(sumw=mean, sumw2=variance_of_mean)
