"""``autoMCStats``: the algorithm of "Automatic statistical uncertainties" in Combine's manual."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from histagree.models.datacard.lines import Line
from histagree.models.model import FitRegion
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic
from histagree.stats.fit.simulation import thin_share
from histagree.stats.fit.terms import BinTerm, Parameter, Template


class AutoMCStats(NamedTuple):
    threshold: float
    include_signal: bool
    line: Line


def settings(line: Line) -> AutoMCStats:
    """Read ``channel autoMCStats threshold [include-signal] [hist-mode]``."""
    if not 3 <= len(line.words) <= 5:
        line.refuse("write: channel autoMCStats threshold [include-signal] [hist-mode].")
    given = [line.value(word, "a setting of autoMCStats") for word in line.words[2:]]
    threshold, include_signal, mode = given + [0, 0, 1][len(given) :]
    if mode != 1:
        line.refuse(f"hist-mode {mode:g} of autoMCStats is not supported. Only 1 is.")
    return AutoMCStats(threshold, bool(include_signal), line)


def idle(chosen: Mapping[str, AutoMCStats], regions: Mapping[str, FitRegion]) -> list[Diagnostic]:
    """The lines that gave none of their channels a term, as where all are counting channels."""
    acted = [one.line for name, one in chosen.items() if regions[name].bin_terms]
    lines = {one.line[:2]: one.line for one in chosen.values() if one.line not in acted}
    text = "autoMCStats has no effect, as no background there is a histogram with errors."
    return [line.noted("no-effect", text) for line in lines.values()]


def bin_terms(
    name: str, region: FitRegion, chosen: AutoMCStats, parameters: Mapping[str, Parameter]
) -> list[BinTerm]:
    """One term for a well-filled bin, and else one for each of its processes.

    The region gets a note if the threshold takes thin bins for well-filled ones.
    """
    processes = list(region.processes.values())
    contents = np.array([np.maximum(one.template.nominal, 0) for one in processes])
    errors = np.sqrt([one.variances for one in processes])
    counted = [chosen.include_signal or not one.is_signal for one in processes]
    weights = np.array([_scale(one.template, parameters) for one in processes]) * counted
    totals, variances = weights @ contents, weights**2 @ errors**2
    terms, thin = [], np.zeros(len(totals), bool)
    for place in np.flatnonzero(variances > 0).tolist():
        label = f"prop_bin{name}_bin{place}"
        if (events := _events(totals[place], variances[place])) > chosen.threshold:
            thin[place] = events <= 2
            every = tuple(range(len(processes)))
            terms.append(BinTerm(_normal(label), place, every, tuple(errors[:, place])))
        else:
            terms += _one_for_each(label, place, region, errors[:, place], chosen.threshold)
    if thin_share(totals, variances, thin) > 0.15:
        text = (
            f"In {name}, many bins have one or two simulated events, which a normal constraint "
            "suits badly, so the p-value may be too small. Give autoMCStats a threshold of 10."
        )
        region.notes.append(Diagnostic("thin-simulation", text, (), "warning"))
    return terms


def _scale(template: Template, parameters: Mapping[str, Parameter]) -> float:
    """What its rateParam and gmN multiply a template by, before the fit."""
    linear = [factor for factor in template.factors if factor.law == "linear"]
    return math.prod(factor.up * parameters[factor.parameter].start for factor in linear)


def _one_for_each(
    label: str, place: int, region: FitRegion, errors: Array, threshold: float
) -> list[BinTerm]:
    terms = []
    for index, (name, process) in enumerate(region.processes.items()):
        content, error = process.template.nominal[place], errors[index]
        if error == 0 or content < 0:
            continue
        events = _events(content, error**2)
        if content >= 0.999 * error and events <= threshold:
            one = Parameter(
                f"{label}_{name}", 1, (0, math.inf), "poisson", 1, 1 / events, per_bin=True
            )
            terms.append(BinTerm(one, place, (index,)))
        else:
            terms.append(BinTerm(_normal(f"{label}_{name}"), place, (index,), (error,)))
    return terms


def _events(content: float, variance: float) -> int:
    """The effective number of unweighted events, to the nearest whole one."""
    return math.floor(min(content**2 / variance, 1e18) + 0.5)


def _normal(name: str) -> Parameter:
    return Parameter(name, bounds=(-7, 7), per_bin=True)
