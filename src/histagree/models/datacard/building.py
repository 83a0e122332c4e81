"""From one card or several to one model."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.messages import some, suggestion
from histagree.models.datacard import channels, nuisances, statistics
from histagree.models.datacard.card import DIRECTIVES, KINDS, Card, parse
from histagree.models.datacard.lines import Line, is_number, quoted
from histagree.models.datacard.nuisances import Placed
from histagree.models.datacard.shapes import Shapes, matches
from histagree.models.model import FitRegion, Model
from histagree.models.text import read_text
from histagree.readers.files import OpenFiles
from histagree.stats.fit.terms import Factor, Parameter


def read_datacard(paths: Any, mass: float | str | None = None) -> Model:
    """Read a card, or combine several: a list, or a dict by the names to give their channels.

    Nuisances of one name are one parameter in all the cards. `mass` is the value of ``$MASS``.
    """
    given = _given(paths)
    cards = [parse(read_text(path, "a datacard"), path) for _, path in given]
    names = _channel_names([label for label, _ in given], cards)
    builder = _Builder(tuple(card.path for card in cards))
    with OpenFiles() as files:
        for card, own in zip(cards, names, strict=True):
            builder.add(card, own, Shapes(card, _mass(mass), files))
    return builder.finish()


def _given(paths: Any) -> list[tuple[str, str]]:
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
    names = [
        {
            channel: channel
            if not label
            else label
            if len(card.observed) == 1
            else f"{label}_{channel}"
            for channel in card.observed
        }
        for label, card in zip(labels, cards, strict=True)
    ]
    if len({name for own in names for name in own.values()}) < len(every):
        raise InputError("Two channels would have the same name. Give the cards other names.")
    return names


class _Builder:
    def __init__(self, paths: tuple[str, ...]) -> None:
        self._model = Model(some(paths), paths)
        self._declared: dict[str, Line] = {}
        self._later: list[Line] = []
        self._statistics: dict[str, statistics.AutoMCStats] = {}

    def add(self, card: Card, names: dict[str, str], shapes: Shapes) -> None:
        regions, placed = channels.place(card, shapes)
        self._model.regions |= {names[channel]: region for channel, region in regions.items()}
        acted: set[tuple[str, bool, int]] = set()
        for line in card.body:
            kind = [*line.words, ""][1]
            if line.words[:2] == ["nuisance", "edit"]:
                line.refuse(
                    "nuisance edit is not supported. Make the edit in the lines themselves."
                )
            elif kind in KINDS:
                name = self._declare(nuisances.parameter(line), line)
                for index, effect in nuisances.effects(line, len(placed)):
                    if (key := (name, kind.startswith("shape"), index)) in acted:
                        line.refuse(f"an earlier line has {quoted(name)} too. Rename or drop one.")
                    acted.add(key)
                    nuisances.apply(line, name, effect, placed[index], shapes)
                self._model.notes += nuisances.slips(line, len(placed))
            elif kind == "rateParam":
                self._rate_parameter(line, placed)
            elif kind == "autoMCStats":
                found = [name for channel, name in names.items() if matches(channel, line.words[0])]
                if not found:
                    line.refuse(f"there is no channel {quoted(line.words[0])}.")
                self._statistics |= dict.fromkeys(found, statistics.settings(line))
            elif kind in DIRECTIVES:
                self._later.append(line)
            else:
                known = [*KINDS, *DIRECTIVES]
                hint = suggestion(kind[:40], known, 0.8)
                line.refuse(
                    f"{quoted(kind or line.words[0])} is not supported.{hint} "
                    f"A line here has a name and then one of {', '.join(known)}, or starts with #."
                )

    def _declare(self, parameter: Parameter, line: Line) -> str:
        name, parameters = parameter.name, self._model.parameters
        old, first = parameters.setdefault(name, parameter), self._declared.setdefault(name, line)
        is_rate = {one.words[1] == "rateParam" for one in (first, line)}
        if (old.constraint, old.measured) != (parameter.constraint, parameter.measured) or len(
            is_rate
        ) > 1:
            line.refuse(
                f"{quoted(name)} is another kind of parameter in {first.path}, "
                f"line {first.number}. Make them alike, or rename one."
            )
        bounds = max(old.bounds[0], parameter.bounds[0]), min(old.bounds[1], parameter.bounds[1])
        if not bounds[0] <= old.start <= bounds[1]:
            line.refuse(f"{quoted(name)} starts at {old.start:g}, which is outside its range.")
        parameters[name] = replace(old, bounds=bounds, fixed=bounds[0] == bounds[1])
        return name

    def _rate_parameter(self, line: Line, placed: list[Placed]) -> None:
        if len(line.words) < 5:
            line.refuse("write: name rateParam channel process value [low,high].")
        name, _, channel, process, start, *rest = line.words
        if not is_number(start):
            line.refuse(
                f"a rateParam must start at a number, not {quoted(start)}. Formulas and objects of "
                "RooFit are not supported."
            )
        bounds = line.bounds(rest) if rest else (-math.inf, math.inf)
        self._declare(Parameter(name, line.value(start, "its value"), bounds, "none"), line)
        found = [
            one.process
            for one in placed
            if matches(one.column.channel, channel) and matches(one.column.process, process)
        ]
        if not found:
            line.refuse(f"there is no process {quoted(process)} in a channel {quoted(channel)}.")
        for one in found:
            if one is not None and Factor(name) not in one.template.factors:
                one.template.factors.append(Factor(name))

    def _refer(self, line: Line) -> None:
        """A line that names parameters, which any of the cards may have declared."""
        (name, kind, *rest), parameters = line.words, self._model.parameters
        if kind == "group" and rest[:1] not in (["="], ["+="]):
            line.refuse("write: name group = nuisance nuisance ...")
        for one in rest[1:] if kind == "group" else [name]:
            if one not in parameters:
                line.refuse(
                    f"no line declares {quoted(one)}.{suggestion(one[:80], parameters)}"
                    + " Parameters of RooFit shapes are not supported." * (kind != "group")
                )
        if kind == "group":
            return
        if self._declared[name].words[1] != "rateParam":
            line.refuse(f"{kind} is for a rateParam, which {quoted(name)} is not.")
        if kind == "param":
            parameters[name] = _constrained(parameters[name], line)

    def finish(self) -> Model:
        model = self._model
        for line in self._later:
            self._refer(line)
        for name, region in model.regions.items():
            self._add_statistics(name, region)
        model.notes += statistics.idle(self._statistics, model.regions)
        signals = [
            p for one in model.regions.values() for p in one.processes.values() if p.is_signal
        ]
        if signals:
            model.strength = name = "r" if "r" not in model.parameters else "signal strength"
            model.parameters[name] = Parameter(name, 1, (0, math.inf), "none")
            for process in signals:
                process.template.factors.append(Factor(name))
        return model

    def _add_statistics(self, name: str, region: FitRegion) -> None:
        chosen = self._statistics.get(name)
        for label, process in region.processes.items():
            if chosen is None or chosen.threshold < 0:
                process.variances[:] = 0
            elif not (np.isfinite(process.variances) & (process.variances >= 0)).all():
                chosen.line.refuse(f"an error of {label} in {name} is no number. Repair it.")
            if chosen is not None:
                process.template.keeps_total = process.template.logarithmic
        if chosen is not None:
            region.bin_terms = statistics.bin_terms(name, region, chosen, self._model.parameters)


def _constrained(parameter: Parameter, line: Line) -> Parameter:
    """Read ``name param mean error [low,high]``."""
    if len(line.words) < 4 or "/" in line.words[3]:
        line.refuse("write: name param mean error. An asymmetric error is not supported.")
    mean, error = line.value(line.words[2], "the mean"), line.value(line.words[3], "the error")
    if error <= 0:
        line.refuse("the error must be positive.")
    if parameter.constraint == "normal" and (parameter.measured, parameter.width) != (mean, error):
        line.refuse(f"another line gives {quoted(parameter.name)} another mean or error.")
    low, high = line.bounds(line.words[4:]) if line.words[4:] else parameter.bounds
    start = min(max(mean, low), high)
    return Parameter(parameter.name, start, (low, high), "normal", mean, error, low == high)
