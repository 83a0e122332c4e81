"""The model that one or several datacards describe, as the manual of CMS's Combine tool defines it.

`read_datacard` gives each parsed card to a `_Builder`. That makes a region of each channel and a
template of each column (`datacard_columns`), and then lets the lines of the body act on them:

- lnN, lnU, gmN and the shapes have a value for each column (`datacard_nuisances`);
- rateParam and param give free factors (`datacard_rates`), and flatParam and group name parameters;
- autoMCStats gives the bins terms for the statistics of the simulation (`datacard_statistics`).

The aim is Combine's own likelihood, so the histograms are taken as they stand, floors and all.
A rule of Combine's that is likely to surprise is followed, with a ``combine-rule`` diagnostic.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.fit.datacard_columns import crop, cropped_before_morphing, place_columns
from histagree.fit.datacard_nuisances import (
    apply,
    column_values,
    columns_from_sideband,
    likely_mistakes,
    parameter_of,
)
from histagree.fit.datacard_rates import Rates
from histagree.fit.datacard_statistics import (
    AutoMCStats,
    bin_terms,
    idle_statistics,
    statistics_of_channels,
)
from histagree.fit.datacard_syntax import (
    DIRECTIVES,
    KINDS,
    Card,
    Line,
    Shapes,
    parse,
    quoted,
)
from histagree.fit.model import (
    Factor,
    FitRegion,
    Model,
    Parameter,
)
from histagree.io.files import OpenFiles
from histagree.io.text import read_text
from histagree.messages import some, suggestion


def read_datacard(paths: Any, mass: float | str | None = None) -> Model:
    """Read a card, or combine several: a list, or a dict by the names to give their channels.

    Nuisances of one name are one parameter in all the cards. `mass` is the value of ``$MASS``.
    """
    given = _labelled_paths(paths)
    cards = [parse(read_text(path, "a datacard"), path) for _, path in given]
    names = _channel_names([label for label, _ in given], cards)
    builder = _Builder(tuple(card.path for card in cards))
    with OpenFiles() as files:
        for card, own in zip(cards, names, strict=True):
            builder.add(card, own, Shapes(card, _mass(mass), files))
    return builder.finish()


def _labelled_paths(paths: Any) -> list[tuple[str, str]]:
    """Each card's label, which is empty if it has none, and its path."""
    if isinstance(paths, Mapping):
        given = [(str(label), path) for label, path in paths.items()]
    else:
        many = isinstance(paths, Iterable) and not isinstance(paths, str)
        given = [("", path) for path in (paths if many else [paths])]
    if not given or not all(isinstance(path, str | os.PathLike) for _, path in given):
        raise InputError(f"Give the path of a datacard, or a list of them, not {paths!r}.")
    if len({os.path.abspath(path) for _, path in given}) < len(given):  # noqa: PTH100
        raise InputError("A card is given twice, so its events would count twice. Drop one.")
    return [(label, os.fspath(path)) for label, path in given]


def _mass(mass: float | str | None) -> str | None:
    if mass is None or isinstance(mass, str):
        return mass
    if isinstance(mass, bool) or not isinstance(mass, Real) or not math.isfinite(mass):
        raise InputError(f"mass must be a number, such as 125, not {mass!r}.")
    return f"{float(mass):.12g}"


def _channel_names(labels: list[str], cards: list[Card]) -> list[dict[str, str]]:
    """Channels keep their names if they can. Else they are named as by ``combineCards.py``."""
    every = [channel for card in cards for channel in card.observed]
    if len(set(every)) < len(every):
        labels = [label or f"ch{i}" for i, label in enumerate(labels, 1)]
    names = []
    for label, card in zip(labels, cards, strict=True):
        if not label:
            names.append({channel: channel for channel in card.observed})
        elif len(card.observed) == 1:
            names.append(dict.fromkeys(card.observed, label))
        else:
            names.append({channel: f"{label}_{channel}" for channel in card.observed})
    if len({name for own in names for name in own.values()}) < len(every):
        raise InputError("Two channels would have the same name. Give the cards other names.")
    return names


class _Builder:
    """Adds cards to one model. Lines that may refer to a later card wait for `finish`."""

    def __init__(self, paths: tuple[str, ...]) -> None:
        self._model = Model(some(paths), paths)
        self._declared: dict[str, Line] = {}
        self._directives: list[Line] = []
        self._rates = Rates()
        self._statistics: dict[str, AutoMCStats] = {}

    def add(self, card: Card, names: dict[str, str], shapes: Shapes) -> None:
        """Add a card, whose channels get these `names` in the model."""
        statistics = statistics_of_channels(card)
        self._statistics |= {names[channel]: chosen for channel, chosen in statistics.items()}
        regions, placed = place_columns(
            card, shapes, with_statistics=statistics, from_sideband=columns_from_sideband(card)
        )
        self._model.regions |= {names[channel]: region for channel, region in regions.items()}
        templates = {each.column: each.process and each.process.template for each in placed}
        acted: set[tuple[str, bool, int]] = set()
        for line in card.body:
            if line.words[:2] == ["nuisance", "edit"]:
                line.refuse(
                    "nuisance edit is not supported. Make the edit in the lines themselves."
                )
            elif line.kind in KINDS:
                name = self._declare(parameter_of(line), line)
                for index, value in column_values(line, len(placed)):
                    # One name may act on a column twice: once on its rate, and once on its shape.
                    action = (name, line.kind.startswith("shape"), index)
                    if action in acted:
                        line.refuse(f"an earlier line has {quoted(name)} too. Rename or drop one.")
                    acted.add(action)
                    apply(line, name, value, placed=placed[index], shapes=shapes)
                self._model.notes += likely_mistakes(line, len(placed))
            elif line.kind == "rateParam":
                self._rates.add_rate(line, templates)
            elif line.kind == "param":
                self._rates.add_param(line)
            elif line.kind in ("flatParam", "group"):
                self._directives.append(line)
            elif line.kind != "autoMCStats":
                known = [*KINDS, *DIRECTIVES]
                hint = suggestion(line.kind[:40], known, 0.8)
                line.refuse(
                    f"{quoted(line.kind or line.word(0))} is not supported.{hint} "
                    f"A line here has a name and then one of {', '.join(known)}, or starts with #."
                )
        self._model.notes += shapes.notes()

    def _declare(self, parameter: Parameter, line: Line) -> str:
        """Enter a nuisance. If several lines declare it, it has the range of the first."""
        name, parameters = parameter.name, self._model.parameters
        old = parameters.setdefault(name, parameter)
        first = self._declared.setdefault(name, line)
        if (old.constraint, old.measured) != (parameter.constraint, parameter.measured):
            _refuse_other_kind(line, name, first)
        if first.path != line.path and parameter.bounds[1] > old.bounds[1]:
            parameters[name] = parameter  # combineCards.py makes a shape? of a shape and an lnN.
        return name

    def _check_directive(self, line: Line) -> None:
        """A group or a flatParam changes no number. Any of the cards may declare its names."""
        name, kind, *rest = line.words
        members, remark = [name], " Parameters of RooFit shapes are not supported."
        if kind == "group":
            if line.word(2) not in ("=", "+="):
                line.refuse("write: name group = nuisance nuisance ...")
            (_, *members), remark = rest, ""
        for member in members:
            if member not in self._declared and member not in self._rates.names:
                hint = suggestion(member[:80], self._declared | self._rates.names)
                line.refuse(f"no line declares {quoted(member)}.{hint}{remark}")
        if kind == "flatParam" and name in self._declared:
            line.refuse(f"flatParam is for a rateParam, which {quoted(name)} is not.")

    def finish(self) -> Model:
        """Add what needs all the cards: free factors, statistics and the signal strength."""
        model = self._model
        for name, line in self._rates.names.items():
            if name in self._declared:
                _refuse_other_kind(line, name, self._declared[name])
        for line in self._directives:
            self._check_directive(line)
        strength = self._add_strength()
        model.parameters |= self._rates.finish(model.parameters | strength) | strength
        model.notes += self._rates.notes
        # Combine sorts the bins with each gmN at one more than its count.
        starts = {
            name: parameter.measured + 1 if parameter.constraint == "poisson" else parameter.start
            for name, parameter in model.parameters.items()
        }
        most_bins = max(len(region.data) for region in model.regions.values())
        for name, region in model.regions.items():
            is_shorter = len(region.data) < most_bins and name not in self._statistics
            for label, process in region.processes.items():
                template = process.template
                is_liftable = bool(template.morphs) and not template.logarithmic
                if template.nominal.min() >= 0 or (is_liftable and not is_shorter):
                    continue
                crop(template)
                if is_liftable:
                    region.notes.append(cropped_before_morphing(label, name))
            self._add_statistics(name, region, starts)
        model.notes += idle_statistics(self._statistics, model.regions)
        return model

    def _add_strength(self) -> dict[str, Parameter]:
        """Multiply the signals by their strength, and give its parameter if there are any."""
        signals = [
            process
            for region in self._model.regions.values()
            for process in region.processes.values()
            if process.is_signal
        ]
        if not signals:
            return {}
        is_taken = "r" in self._declared or self._rates.is_measured("r")
        self._model.strength = name = "signal strength" if is_taken else "r"
        for process in signals:
            process.template.factors.append(Factor(name))
        return {name: Parameter.free(name, bounds=(0, math.inf))}

    def _add_statistics(self, name: str, region: FitRegion, starts: Mapping[str, float]) -> None:
        chosen = self._statistics.get(name)
        for label, process in region.processes.items():
            if chosen is None or chosen.threshold < 0:
                process.variances[:] = 0
            elif not (np.isfinite(process.variances) & (process.variances >= 0)).all():
                chosen.line.refuse(f"an error of {label} in {name} is no number. Repair it.")
        if chosen is not None:
            region.bin_terms = bin_terms(name, region, chosen, starts)


def _refuse_other_kind(line: Line, name: str, first: Line) -> None:
    line.refuse(
        f"{quoted(name)} is another kind of parameter in {first.path}, "
        f"line {first.number}. Make them alike, or rename one."
    )
