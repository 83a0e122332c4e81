"""The limited statistics of a simulation, as bin terms of a model that was given as histograms.

In each bin, each process is a Poisson count of events of one weight, as in the method of Barlow and
Beeston. A process that drew no event there is a count of zero. Every count is multiplied by the
factors of its own process, so its error follows a normalisation that is fitted.

Processes that have the same factors and like weights are added up first. Their sum is a count too,
and has more events to judge the weight by. `docs/methods/pulled-systematics.md` has the method.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from histagree.fit.model import BinTerm, Factor, Parameter, Process
from histagree.records.binned import Array, ratio
from histagree.stats import exact
from histagree.stats.samples import Geometry
from histagree.stats.stacks import is_subtracted, process_variances, weight_classes
from histagree.stats.weights import mean_weight, simulation_weights

FULL_TRUST = 0.08
"""Tuned. Where a process should have drawn this many events, one that it missed has full weight."""
SHOWS_ABSENCE = 30
"""Tuned. A process of fewer events than this in all can't show where it is absent."""
FARTHEST_PULL = 3
"""Convention. A bin can be emptied if morphs of this many standard deviations would empty it."""


def statistics_terms(
    region: str, processes: Mapping[str, Process], geometry: Geometry
) -> list[BinTerm]:
    """The terms of a region's first `processes`, whose templates have their factors and morphs."""
    labels, members = list(processes), list(processes.values())
    groups = counted_together(members)
    if not groups:
        return []
    sumw = np.array([sum(members[place].template.nominal for place in group) for group in groups])
    sumw2 = np.array([sum(members[place].variances for place in group) for group in groups])
    terms: list[BinTerm] = []
    for group, w, v, trust in zip(groups, sumw, sumw2, _trust(sumw, sumw2, geometry), strict=True):
        name = region if len(groups) == 1 else f"{region}_{labels[group[0]]}"
        of_group = {place: members[place] for place in group}
        terms += _terms_of_group(name, of_group, w, v, trust=trust, geometry=geometry)
    return terms


def morph_terms(region: str, processes: Sequence[Process]) -> list[BinTerm]:
    """A term in each bin in which a morph has noise, which grows as the morph is extrapolated."""
    noise = {
        place: sum(morph.noise for morph in process.template.morphs if morph.noise is not None)
        for place, process in enumerate(processes)
    }
    places = tuple(place for place, variance in noise.items() if np.any(variance))
    no_errors = (0.0,) * len(places)
    return [
        BinTerm(
            Parameter(f"morphs_{region}[{place}]", per_bin=True),
            place,
            places,
            errors=no_errors,
            of_morphs=True,
        )
        for place in np.flatnonzero(sum(noise.values())).tolist()
    ]


def counted_together(processes: Sequence[Process]) -> list[list[int]]:
    """The places of the processes that make one count. Those without errors are left out."""
    by_factors: dict[tuple[Factor, ...], list[int]] = {}
    for place, process in enumerate(processes):
        if process.variances.any():
            by_factors.setdefault(tuple(sorted(process.template.factors)), []).append(place)
    groups = []
    for places in by_factors.values():
        sumw = np.array([processes[place].template.nominal for place in places])
        sumw2 = np.array([processes[place].variances for place in places])
        groups += [sorted(places[i] for i in alike) for alike in weight_classes(sumw, sumw2)]
    return sorted(groups)


def _trust(sumw: Array, sumw2: Array, geometry: Geometry) -> Array:
    """The part of its weight that an event has which a group may have missed, in each bin.

    A heavy process that is absent for a reason, as beyond a cut, must not excuse an excess there.
    So the weight falls as the square of the events that the bins around lead one to expect, though
    never below their content, nor unless the group has events enough to show where it ends. The
    group with the most events keeps all of it, so that no bin is left without an error. All this
    is judged in numbers of events, which no normalisation changes.
    """
    if len(sumw) == 1:
        return np.ones(sumw.shape)
    unit = mean_weight(np.maximum(np.abs(sumw), np.sqrt(sumw2)), sumw2)
    events = sumw / unit
    weights, variances = process_variances(events, sumw2 / unit**2, geometry)
    missed = np.where(sumw2 > 0, np.inf, variances / weights**2)
    in_all = np.maximum(np.abs(events).sum(axis=1, keepdims=True), 1)
    least = np.maximum(missed / FULL_TRUST, SHOWS_ABSENCE / in_all) ** 2
    trust: Array = np.minimum(np.maximum(missed, least), 1)
    trust[np.abs(events).sum(axis=1).round(6).argmax()] = 1
    return trust


def _terms_of_group(
    name: str,
    members: Mapping[int, Process],
    sumw: Array,
    sumw2: Array,
    *,
    trust: Array,
    geometry: Geometry,
) -> Iterator[BinTerm]:
    """A thin bin's own Σw²/Σw is too low whenever its Σw is, so its neighbours help to judge it."""
    places = tuple(members)
    subtracted = is_subtracted(sumw, sumw2).item()
    weights, pooled = simulation_weights(-sumw if subtracted else sumw, sumw2, geometry)
    of_missed = _missed_weights(list(members.values()), sumw, sumw2, pooled * trust)
    totals = np.array([process.variances.sum() for process in members.values()])
    shares = np.sqrt(totals / totals.sum())

    for place, (w, v) in enumerate(zip(sumw.tolist(), sumw2.tolist(), strict=True)):
        label = f"statistics_{name}[{place}]"
        if 0 < w < of_missed[place]:
            v = 0  # Less than one event is a count of zero. A factor would multiply the morphs.
        if v and w > 0.1 * math.sqrt(v):
            width = max(float(weights[place]) / w, exact.RELATIVE_VARIANCE)
            scale = Parameter.bin_scale(label, "poisson", width=width)
            yield BinTerm(scale, place, places, is_sampled=True)
        elif v:
            # Weights of both signs leave next to nothing, which is no count. The error is normal.
            errors = tuple(math.sqrt(process.variances[place]) for process in members.values())
            yield BinTerm(Parameter(label, per_bin=True), place, places, errors=errors)
        if not of_missed[place]:
            continue
        label = f"missed_{name}[{place}]" if v else label
        errors = tuple(of_missed[place] * shares)
        if subtracted:  # A count could only add to the bin.
            yield BinTerm(Parameter(label, per_bin=True), place, places, errors=errors)
        else:
            count = Parameter(label, bounds=(0, math.inf), constraint="poisson", per_bin=True)
            yield BinTerm(count, place, places, errors=errors, is_sampled=True)


def _missed_weights(members: Sequence[Process], sumw: Array, sumw2: Array, weights: Array) -> Array:
    """The weight of a count of zero in the bins that need one, and 0 in the others.

    Those are the empty bins, and those that a morph can empty: a factor can't lift these again,
    and one event in the data would hold the morph back. A shift that is larger than the content
    comes from events that moved in, which may be heavier than the bin's own.
    """
    shifts: dict[str, Array] = {}
    for morph in (morph for process in members for morph in process.template.morphs):
        shifts[morph.parameter] = shifts.get(morph.parameter, 0) + np.array([morph.down, morph.up])
    reach = np.sqrt(sum((np.max(sides**2, axis=0) for sides in shifts.values()), 0 * sumw))
    is_empty = (sumw == 0) & (sumw2 == 0)
    can_be_emptied = (sumw2 > 0) & (sumw > 0) & (sumw < FARTHEST_PULL * reach)
    moved_in = np.minimum(reach - sumw, ratio(sumw2.sum(keepdims=True), np.abs(sumw).sum()))
    return np.where(is_empty | can_be_emptied, np.maximum(weights, moved_in), 0)
