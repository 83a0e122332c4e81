"""The ``autoMCStats`` lines of a datacard: terms for the statistics of the simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.fit.datacard_nuisances import SIGMAS
from histagree.fit.datacard_syntax import (
    Card,
    Line,
    matches,
    quoted,
)
from histagree.fit.histograms import thin_share
from histagree.fit.model import (
    BinTerm,
    FitRegion,
    Parameter,
    Template,
)
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic


class AutoMCStats(NamedTuple):
    threshold: float
    include_signal: bool
    line: Line


def statistics_of_channels(card: Card) -> dict[str, AutoMCStats]:
    """The last line that matches a channel holds."""
    statistics: dict[str, AutoMCStats] = {}
    for line in card.body:
        if line.kind == "autoMCStats":
            chosen = [channel for channel in card.observed if matches(channel, line.word(0))]
            if not chosen:
                line.refuse(f"there is no channel {quoted(line.word(0))}.")
            statistics |= dict.fromkeys(chosen, _statistics_settings(line))
    return statistics


def _statistics_settings(line: Line) -> AutoMCStats:
    """Read ``channel autoMCStats threshold [include-signal] [hist-mode]``."""
    if not 3 <= len(line.words) <= 5:
        line.refuse("write: channel autoMCStats threshold [include-signal] [hist-mode].")
    given = [line.value(word, "a setting of autoMCStats") for word in line.words[2:]]
    threshold = given[0]
    include_signal = given[1] if len(given) > 1 else 0
    mode = given[2] if len(given) > 2 else 1
    if mode != 1:
        line.refuse(f"hist-mode {mode:g} of autoMCStats is not supported. Only 1 is.")
    return AutoMCStats(threshold, bool(include_signal), line)


def idle_statistics(
    chosen: Mapping[str, AutoMCStats], regions: Mapping[str, FitRegion]
) -> list[Diagnostic]:
    """The lines that gave none of their channels a term, as where all are counting channels."""
    acted = [settings.line for name, settings in chosen.items() if regions[name].bin_terms]
    unused = [settings.line for settings in chosen.values() if settings.line not in acted]
    lines = {(line.path, line.number): line for line in unused}
    text = "autoMCStats has no effect, as no background there is a histogram with errors."
    return [line.diagnostic("no-effect", text) for line in lines.values()]


def bin_terms(
    name: str, region: FitRegion, chosen: AutoMCStats, starts: Mapping[str, float]
) -> list[BinTerm]:
    """The algorithm of "Automatic statistical uncertainties" in Combine's manual.

    A bin with more effective events than the threshold gets one normal term for all its processes,
    and any other a term for each process. The region gets a note if the threshold takes thin bins
    for well-filled ones.
    """
    processes = list(region.processes.values())
    contents = np.array([np.maximum(process.template.nominal, 0) for process in processes])
    errors = np.sqrt([process.variances for process in processes])
    counted = [chosen.include_signal or not process.is_signal for process in processes]
    weights = (
        np.array([_rate_before_fit(process.template, starts) for process in processes]) * counted
    )
    totals, variances = weights @ contents, weights**2 @ errors**2
    terms, thin = [], np.zeros(len(totals), bool)
    for place in np.flatnonzero(variances > 0).tolist():
        label = f"prop_bin{name}_bin{place}"
        events = _effective_events(totals[place], variances[place])
        if events > chosen.threshold:
            thin[place] = events <= 2
            every = tuple(range(len(processes)))
            terms.append(BinTerm(_normal(label), place, every, tuple(errors[:, place])))
        else:
            terms += _term_for_each_process(
                label, place, region, errors[:, place], chosen.threshold
            )
    if thin_share(totals, variances, thin) > 0.15:
        text = (
            f"In {name}, many bins have one or two simulated events, which a normal constraint "
            "suits badly, so the p-value may be too small. Give autoMCStats a threshold of 10."
        )
        region.notes.append(Diagnostic("thin-simulation", text, severity="warning"))
    return terms


def _rate_before_fit(template: Template, starts: Mapping[str, float]) -> float:
    """What its rateParam and gmN multiply a template by, before the fit."""
    linear = [factor for factor in template.factors if factor.law == "linear"]
    of_factors = math.prod(factor.up * starts[factor.parameter] for factor in linear)
    return of_factors * math.prod(formula.value(starts) for formula in template.formulas)


def _term_for_each_process(
    label: str, place: int, region: FitRegion, errors: Array, threshold: float
) -> list[BinTerm]:
    """A Poisson term for a process with few events in the bin, and a normal one for the others."""
    terms = []
    for index, (name, process) in enumerate(region.processes.items()):
        content, error = max(process.template.nominal[place], 0), errors[index]
        if error == 0:
            continue
        events = _effective_events(content, error**2)
        if content >= 0.999 * error and events <= threshold:
            parameter = Parameter.bin_scale(f"{label}_{name}", "poisson", width=1 / events)
            parameter = replace(parameter, bounds=_count_range(events))
            terms.append(BinTerm(parameter, place, (index,)))
        else:
            terms.append(BinTerm(_normal(f"{label}_{name}"), place, (index,), (error,)))
    return terms


def _count_range(events: int) -> tuple[float, float]:
    """The interval of Garwood for the mean of a count, at 7σ, over that count."""
    tail = special.ndtr(-SIGMAS)
    low, high = special.gammaincinv(events, tail), special.gammainccinv(events + 1, tail)
    return float(low / events), float(high / events)


def _effective_events(content: float, variance: float) -> int:
    """The effective number of unweighted events, to the nearest whole one."""
    return math.floor(min(content**2 / variance, 1e18) + 0.5)


def _normal(name: str) -> Parameter:
    return Parameter(name, bounds=(-SIGMAS, SIGMAS), per_bin=True)
