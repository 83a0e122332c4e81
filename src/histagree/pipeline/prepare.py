"""From a lineup to what the kernel takes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histagree.adapters.merge import component_names
from histagree.errors import InputError
from histagree.pipeline import diagnostics, shifts
from histagree.pipeline.contents import Contents
from histagree.pipeline.lineup import Lineup
from histagree.pipeline.options import Options
from histagree.pipeline.weighting import Reading, choose
from histagree.result import Diagnostic
from histagree.stats.toys import Toys


@dataclass(eq=False, slots=True)
class Prepared:
    """One comparison, checked and ready for the kernel."""

    lineup: Lineup
    options: Options
    contents: list[Contents]
    readings: list[Reading]
    weighting: str
    shifts: shifts.Shifts | None
    diagnostics: list[Diagnostic]


def prepare(lineup: Lineup, options: Options) -> Prepared:
    """Check the contents, choose the weighting, and work out the systematics."""
    found: list[Diagnostic] = []
    with np.errstate(all="ignore"):  # What overflows or is no number gets an error of our own.
        contents = [_read(lineup, index, options, found) for index in range(len(lineup.labels))]
        readings = choose(contents, options.weighting)
    weighting = "".join([reading.letter for reading in readings])
    if weighting.count("W") > 1 and not options.systematics:
        _check_exact([one for one, u in zip(contents, weighting, strict=True) if u == "W"])
    if isinstance(options.method, Toys):
        _check_whole(contents, readings)
    found += diagnostics.of_inputs(contents, weighting, options)
    moved = None
    if options.systematics:
        if len(contents) > 2:
            raise InputError("Systematics need a pair. Compare two histograms at a time.")
        moved = shifts.resolve(options.systematics, lineup)
        found += moved.diagnostics
    return Prepared(lineup, options, contents, readings, weighting, moved, found)


def _read(lineup: Lineup, index: int, options: Options, found: list[Diagnostic]) -> Contents:
    """Check one input. Each component is checked too, as a sum could hide its faults."""
    label, parts = lineup.labels[index], lineup.parts[index]
    pieces = []
    if len(parts) > 1:
        found += diagnostics.of_repeats(parts)
        for part, name in zip(parts, component_names(parts), strict=True):
            pieces.append(
                Contents(part, f"{name}, in {label.partition(' (')[0]},", lineup.selection)
            )
    whole = Contents(lineup.histograms[index], label, lineup.selection)
    letter = None if options.weighting == "auto" else options.weighting[index : index + 1]
    for one in pieces or [whole]:
        if one.binned.ceiling is not None:
            found += diagnostics.of_saturation(one, one.binned.ceiling)
        if one.sumw2 is None and (note := one.without_variances(letter)):
            found.append(diagnostics.of_note(note, one.label))
    suspect = pieces or (whole.sumw2 is not None and not whole.least_variance)
    if suspect and whole.binned.kind == "events" and letter != "E":
        found += diagnostics.of_exact_bins(whole, pieces)
    return whole


def _check_exact(weighted: list[Contents]) -> None:
    exact = [(one.sumw2 == 0) & (one.sumw != 0) for one in weighted if not one.least_variance]
    if len(exact) > 1:
        exact += [one.sumw2 == 0 for one in weighted if not one.total2][1:]
        if (where := np.sum(exact, axis=0) > 1).any():
            cure = "Two exact values can't be tested: give one of them errors, or blind the bin."
            weighted[0].refuse("no variance, and nor has another,", where, cure)


def _check_whole(contents: list[Contents], readings: list[Reading]) -> None:
    for one, how in zip(contents, readings, strict=True):
        if how.letter == "U" and (odd := how.sumw != np.rint(how.sumw)).any():
            one.refuse("fractional counts", odd, "Toys need whole ones: give it the letter W.")
