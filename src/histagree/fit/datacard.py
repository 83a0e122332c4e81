"""The model that one or several datacards describe, as the manual of CMS's Combine tool defines it.

`read_datacard` gives each parsed card to a `_Builder`. That makes a region of each channel and a
template of each column, and then lets the lines of the body act on them:

- lnN, lnU, gmN and the shapes have a value for each column (`_apply`);
- rateParam and param give free factors (`datacard_rates`), and flatParam and group name parameters;
- autoMCStats gives the bins terms for the statistics of the simulation (`_bin_terms`).

The aim is Combine's own likelihood, so the histograms are taken as they stand, floors and all.
A rule of Combine's that is likely to surprise is followed, with a ``combine-rule`` diagnostic.
"""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from histagree.errors import InputError
from histagree.fit.datacard_rates import Rates
from histagree.fit.datacard_syntax import (
    DATA,
    DIRECTIVES,
    KINDS,
    Card,
    Column,
    Line,
    Shapes,
    is_dash,
    is_number,
    matches,
    parse,
    quoted,
)
from histagree.fit.histograms import thin_share
from histagree.fit.model import (
    BinTerm,
    Factor,
    FitRegion,
    Model,
    Morph,
    Parameter,
    Process,
    Template,
)
from histagree.io.files import OpenFiles
from histagree.io.text import read_text
from histagree.messages import some, suggestion
from histagree.records.axis import Axis
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic

_Value = float | tuple[float, float]
"""What a line has in a column: one number, or ``down/up``."""
LEAST_FACTOR = 0.35
"""An lnN with no value above this was likely written in fractions."""
_LEAST_CHANGE = 1e-3
"""Combine drops what a shape does to a total, if up and down both change it by less."""
_SIGMAS = 7
"""The range of most of Combine's nuisances."""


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
        self._statistics: dict[str, _AutoMCStats] = {}

    def add(self, card: Card, names: dict[str, str], shapes: Shapes) -> None:
        """Add a card, whose channels get these `names` in the model."""
        statistics = _statistics_of_channels(card)
        self._statistics |= {names[channel]: chosen for channel, chosen in statistics.items()}
        regions, placed = _place(card, shapes, statistics)
        self._model.regions |= {names[channel]: region for channel, region in regions.items()}
        templates = {each.column: each.process and each.process.template for each in placed}
        acted: set[tuple[str, bool, int]] = set()
        for line in card.body:
            if line.words[:2] == ["nuisance", "edit"]:
                line.refuse(
                    "nuisance edit is not supported. Make the edit in the lines themselves."
                )
            elif line.kind in KINDS:
                name = self._declare(_parameter(line), line)
                for index, value in _values(line, len(placed)):
                    # One name may act on a column twice: once on its rate, and once on its shape.
                    action = (name, line.kind.startswith("shape"), index)
                    if action in acted:
                        line.refuse(f"an earlier line has {quoted(name)} too. Rename or drop one.")
                    acted.add(action)
                    _apply(line, name, value, placed=placed[index], shapes=shapes)
                self._model.notes += _likely_mistakes(line, len(placed))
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
                _crop(template)
                if is_liftable:
                    region.notes.append(_cropped_before_morphing(label, name))
            self._add_statistics(name, region, starts)
        model.notes += _idle_statistics(self._statistics, model.regions)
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
            region.bin_terms = _bin_terms(name, region, chosen, starts)


def _refuse_other_kind(line: Line, name: str, first: Line) -> None:
    line.refuse(
        f"{quoted(name)} is another kind of parameter in {first.path}, "
        f"line {first.number}. Make them alike, or rename one."
    )


def _crop(template: Template) -> None:
    """Take negative bins to zero. Morphs keep their shifts, in proportion to the other bins."""
    cropped = np.maximum(template.nominal, 0)
    scale = template.nominal.sum() / cropped.sum() if template.keeps_total else 1
    template.nominal = cropped * scale
    if not template.logarithmic:
        template.morphs = [
            morph._replace(down=morph.down * scale, up=morph.up * scale)
            for morph in template.morphs
        ]


def _cropped_before_morphing(process: str, channel: str) -> Diagnostic:
    text = (
        f"{channel} has fewer bins than another channel, so the shapes of {process} move its "
        "negative bins from zero, as in Combine, and not from their contents."
    )
    return Diagnostic("combine-rule", text)


def _place(
    card: Card, shapes: Shapes, with_statistics: Collection[str]
) -> tuple[dict[str, FitRegion], list[_Placed]]:
    """The region of each channel, and each column with its process."""
    regions = {channel: _region(card, channel, shapes) for channel in card.observed}
    # A sideband without events gives a rate of 0, which may yet be more in truth.
    from_sideband = {
        index
        for line in card.body
        if line.kind == "gmN"
        for index, _ in _values(line, len(card.columns))
    }
    placed = []
    for index, column in enumerate(card.columns):
        each = _Placed(column, regions[column.channel])
        if column.rate or index in from_sideband:
            each = _with_process(each, card, shapes, column.channel in with_statistics)
        if each.process is not None:
            each.region.processes[column.process] = each.process
        placed.append(each)
    for channel, region in regions.items():
        if not region.processes:
            card.rate_line.refuse(f"nothing is predicted in {channel}. Give it a rate, or drop it.")
    return regions, placed


def _region(card: Card, channel: str, shapes: Shapes) -> FitRegion:
    observed, line = card.observed[channel], card.observation_line
    if shapes.source(channel, DATA) is None:
        if observed < 0:
            line.refuse(f"{channel} has no data. Give its observation, or shapes for {DATA}.")
        axis = Axis(np.arange(2.0), "category", (channel,))
        return FitRegion(np.array([observed]), (axis,))
    data = shapes.read(channel, DATA)
    total = data.sumw.sum()
    if (data.sumw < 0).any():
        line.refuse(f"the data of {channel} are negative in a bin. A fit needs counts.")
    if observed >= 0 and abs(total - observed) > max(0.005 * observed, 0.01):
        line.refuse(
            f"the observation in {channel} is {observed:g}, but its histogram holds {total:g}. "
            "Correct it, or write -1."
        )
    return FitRegion(data.sumw, (data.axis,), has_flow=data.has_flow)


def _with_process(placed: _Placed, card: Card, shapes: Shapes, has_statistics: bool) -> _Placed:
    """Add the template of a column. An empty histogram gives none."""
    (channel, name, is_signal, rate), region = placed.column, placed.region
    line = card.rate_line
    counting = shapes.source(channel, DATA) is None
    if counting != (shapes.source(channel, name) is None):
        lacking = DATA if counting else name
        line.refuse(f"no shapes line gives {lacking} in {channel}, as one does for the others.")
    if rate < 0 and (counting or rate != -1):
        cure = "A counting channel needs its yield." if rate == -1 else "Give a yield, or -1."
        line.refuse(f"the rate of {name} in {channel} is {rate:g}. {cure}")
    if counting:
        template = Template(np.array([rate or 1.0]))
        return placed._replace(process=Process(template, np.zeros(1), is_signal))
    shape = shapes.read(channel, name, region.axes[0])
    total = float(shape.sumw.sum())
    if rate > 0 and abs(total - rate) > 0.01 * max(rate, 1):
        line.refuse(
            f"the rate of {name} in {channel} is {rate:g}, but its histogram holds {total:g}. "
            "Correct it, or write -1."
        )
    if total <= 0:
        text = f"The histogram of {name} in {channel} holds {total:g} events, and is left out."
        region.notes.append(
            Diagnostic("empty-process", text, severity="warning" if total else "note")
        )
        return placed
    if (shape.sumw < 0).any():
        total_is = "which raises its total" if has_statistics else "and the others keep its total"
        text = (
            f"{name} in {channel} has negative bins. As in Combine they count as zero, {total_is}."
        )
        region.notes.append(Diagnostic("negative-bin", text))
    if has_statistics and rate > 0:
        region.notes += _yield_of_histogram(line, placed.column, total, instead_of=rate)
    scale = rate / total if rate > 0 and not has_statistics else 1
    template = Template(shape.sumw * scale, clipped=True, keeps_total=not has_statistics)
    process = Process(template, shape.sumw2 * scale**2, is_signal)
    return placed._replace(process=process, integral=total, is_unscaled=has_statistics)


def _yield_of_histogram(
    line: Line, column: Column, total: float, *, instead_of: float
) -> Iterator[Diagnostic]:
    """A note, unless the two yields differ by no more than a rounding."""
    if abs(total - instead_of) > 1e-3 * max(total, 1):
        text = (
            f"with autoMCStats, {column.process} in {column.channel} has the {total:g} events of "
            f"its histogram, as in Combine, and not the {instead_of:g} of this line."
        )
        yield line.diagnostic("combine-rule", text)


class _Placed(NamedTuple):
    """A column, and what has been made of it.

    Attributes:
        process: There is none for a rate of 0.
        integral: The events in its histogram.
        is_unscaled: Whether those are its yield, whatever its rate is, as under autoMCStats.
    """

    column: Column
    region: FitRegion
    process: Process | None = None
    integral: float = 0
    is_unscaled: bool = False


def _parameter(line: Line) -> Parameter:
    """The parameter of a line, within the range that Combine gives it."""
    name, kind = line.words[0].removesuffix("[nofloat]"), line.kind
    if kind in ("lnU", "shapeU"):
        return Parameter(name, bounds=(-1, 1), constraint="none")
    if kind == "gmN":
        count = line.value(line.word(2), "the count after gmN")
        if count < 0:
            line.refuse("the count after gmN is negative. Give the events in the sideband.")
        bounds = _sideband_range(count)
        return Parameter(
            name, start=count or 1, bounds=bounds, constraint="poisson", measured=count
        )
    return Parameter(name, bounds=(-4, 4) if kind == "shape" else (-_SIGMAS, _SIGMAS))


def _sideband_range(count: float) -> tuple[float, float]:
    """From one more than the count, steps of 20% until the count has a chance under 1e-12."""
    ends = []
    for step in (0.8, 1.2):
        means = (count + 1) * step ** np.arange(200.0)
        log_chances = special.xlogy(count, means) - means - special.gammaln(count + 1)
        beyond = means[log_chances <= math.log(1e-12)]
        ends.append(float(beyond[0]) if len(beyond) else 0.0)
    low, high = ends
    return min(low, 0.8 * count), high


def _values(line: Line, columns: int) -> Iterator[tuple[int, _Value]]:
    """The places and the values of the columns that a line acts on. Free text may follow them."""
    words = _after_kind(line)
    extra = words[columns:]
    if len(words) < columns or (extra and all(map(_is_value, extra))):
        line.refuse(f"there are {len(words)} values, for {columns} columns of processes.")
    for place, word in enumerate(words[:columns]):
        if word == "-" or is_dash(word):
            continue
        what = f"the value in column {place + 1} of {columns}"
        down, slash, up = word.partition("/")
        if slash:
            yield place, (line.value(down, what), line.value(up, what))
            continue
        value = line.value(word, what)
        if value:
            yield place, value


def _likely_mistakes(line: Line, columns: int) -> Iterator[Diagnostic]:
    """What Combine takes as it stands, though it is likely not what was meant."""
    words = _after_kind(line)
    if len(words) > columns and _is_value(words[columns]):
        text = f"{quoted(words[columns])} follows the {columns} values, and is taken as free text."
        yield line.diagnostic("no-effect", text)
    if line.kind == "lnN":
        factors = [float(word) for word in words[:columns] if is_number(word)]
        # A real factor that small comes among others, from a process with few simulated events.
        most = max(factors, default=0)
        if 0 < most < LEAST_FACTOR:
            text = f"{most:g} is a factor of {1 / most:.3g}. For {most:.0%}, write {1 + most:g}."
            yield line.diagnostic("huge-systematic", text, "warning")


def _after_kind(line: Line) -> list[str]:
    """The words after the name and the kind, and after the count of a gmN."""
    return line.words[3 if line.kind == "gmN" else 2 :]


def _is_value(word: str) -> bool:
    return is_dash(word) or all(map(is_number, word.split("/")))


def _apply(line: Line, name: str, value: _Value, *, placed: _Placed, shapes: Shapes) -> None:
    """Add one column's effect to its template."""
    if placed.process is None:
        return
    kind, channel, process = line.kind, placed.column.channel, placed.column.process
    if kind == "shape?":
        has_histograms = any(shapes.has(channel, process, name + side) for side in ("Up", "Down"))
        kind = "shape" if has_histograms else "lnN"
    factors = placed.process.template.factors
    if kind in ("lnN", "lnU"):
        down, up = value if isinstance(value, tuple) else (1 / value, value)
        if min(down, up) <= 0:
            line.refuse(f"the factor on {process} must be positive, such as 1.1 or 0.9/1.2.")
        if (down, up) != (1, 1):
            factors.append(Factor(name, "combine", down, up))
    elif isinstance(value, tuple) or value < 0:
        line.refuse(f"{kind} takes one positive number for {process}, or a dash.")
    elif kind == "gmN":
        if any(factor.law == "linear" and factor.up != 1 for factor in factors):
            line.refuse(f"{process} has a gmN already, and can have only one.")
        factors.append(_gamma(line, name, value, placed=placed))
    elif shapes.source(channel, process) is None:
        line.refuse(f"{process} in {channel} has no histogram for {kind} to act on. Use shape?.")
    else:
        _morph(line, name, value, placed=placed, shapes=shapes)


def _gamma(line: Line, name: str, alpha: float, *, placed: _Placed) -> Factor:
    """The yield is α times the parameter, whose Poisson mean the sideband has measured."""
    column, process = placed.column, placed.process
    assert process is not None
    count, total = float(line.words[2]), float(process.template.nominal.sum())
    rate = column.rate if column.rate >= 0 else total
    # Cards give the rate as Nα, or as the mean (N + 1)α, and round it.
    if abs(count * alpha - rate) > max(1.01 * alpha, 0.05 * max(rate, count * alpha, 1)):
        line.refuse(
            f"{count:g} events times {alpha:g} make {count * alpha:g}, but the rate of "
            f"{column.process} is {rate:g}. They must agree."
        )
    if placed.is_unscaled:
        events = count or 1
        placed.region.notes += _yield_of_histogram(line, column, total, instead_of=events * alpha)
        alpha = total / events
    return Factor(name, "linear", -alpha / total, alpha / total)


def _morph(line: Line, name: str, scale: float, *, placed: _Placed, shapes: Shapes) -> None:
    """The share of each bin is interpolated, and the total apart from it, as a log-normal."""
    assert placed.process is not None
    template = placed.process.template
    channel, process = placed.column.channel, placed.column.process
    source = shapes.source(channel, process)
    assert source is not None
    logarithmic = line.kind == "shapeN"
    if template.morphs and template.logarithmic != logarithmic:
        line.refuse(f"{process} in {channel} has both shape and shapeN. Use one of them for all.")
    template.logarithmic = logarithmic
    template.keeps_total |= logarithmic
    (axis,), total = placed.region.axes, template.nominal.sum()
    shifts, ratios = [], []
    for side in ("Down", "Up"):
        if source.varied and not shapes.has(channel, process, name + side):
            line.refuse(
                f"{process} in {channel} has no histogram for {quoted(name + side)}, where line "
                f"{source.line.number} says that it is. Add it, or put a dash in that column."
            )
        varied = shapes.read(channel, process, axis, name + side).sumw
        if not varied.sum() > 0:
            line.refuse(f"{name}{side} of {process} in {channel} is empty. Fill it, or drop it.")
        ratios.append(varied.sum() / placed.integral)
        shifts.append(_shift(template.nominal, varied * (total / varied.sum()), logarithmic))
    if scale * np.abs(np.log(ratios)).max() > 100:
        line.refuse(f"the factor {scale:g} on {process} is far too large. 1 takes it as it is.")
    template.morphs.append(Morph(name, shifts[0], shifts[1], scale))
    change = max(abs(ratio - 1) for ratio in ratios)
    if change >= _LEAST_CHANGE:
        template.factors.append(Factor(name, "combine", ratios[0] ** scale, ratios[1] ** scale))
    elif scale * change * total > 0.3 * math.sqrt(total):  # The data could tell.
        text = (
            f"{name} changes the total of {process} in {channel} by under 0.1%, so only its shape "
            "counts, as in Combine. For the total, add an lnN of the same name."
        )
        placed.region.notes.append(line.diagnostic("combine-rule", text))


def _shift(nominal: Array, varied: Array, logarithmic: bool) -> Array:
    if not logarithmic:
        return varied - nominal
    both = (nominal > 0) & (varied > 0)
    return np.log(np.divide(varied, nominal, out=np.ones(len(both)), where=both))


class _AutoMCStats(NamedTuple):
    threshold: float
    include_signal: bool
    line: Line


def _statistics_of_channels(card: Card) -> dict[str, _AutoMCStats]:
    """The last line that matches a channel holds."""
    statistics: dict[str, _AutoMCStats] = {}
    for line in card.body:
        if line.kind == "autoMCStats":
            chosen = [channel for channel in card.observed if matches(channel, line.word(0))]
            if not chosen:
                line.refuse(f"there is no channel {quoted(line.word(0))}.")
            statistics |= dict.fromkeys(chosen, _statistics_settings(line))
    return statistics


def _statistics_settings(line: Line) -> _AutoMCStats:
    """Read ``channel autoMCStats threshold [include-signal] [hist-mode]``."""
    if not 3 <= len(line.words) <= 5:
        line.refuse("write: channel autoMCStats threshold [include-signal] [hist-mode].")
    given = [line.value(word, "a setting of autoMCStats") for word in line.words[2:]]
    threshold = given[0]
    include_signal = given[1] if len(given) > 1 else 0
    mode = given[2] if len(given) > 2 else 1
    if mode != 1:
        line.refuse(f"hist-mode {mode:g} of autoMCStats is not supported. Only 1 is.")
    return _AutoMCStats(threshold, bool(include_signal), line)


def _idle_statistics(
    chosen: Mapping[str, _AutoMCStats], regions: Mapping[str, FitRegion]
) -> list[Diagnostic]:
    """The lines that gave none of their channels a term, as where all are counting channels."""
    acted = [settings.line for name, settings in chosen.items() if regions[name].bin_terms]
    unused = [settings.line for settings in chosen.values() if settings.line not in acted]
    lines = {(line.path, line.number): line for line in unused}
    text = "autoMCStats has no effect, as no background there is a histogram with errors."
    return [line.diagnostic("no-effect", text) for line in lines.values()]


def _bin_terms(
    name: str, region: FitRegion, chosen: _AutoMCStats, starts: Mapping[str, float]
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
    tail = special.ndtr(-_SIGMAS)
    low, high = special.gammaincinv(events, tail), special.gammainccinv(events + 1, tail)
    return float(low / events), float(high / events)


def _effective_events(content: float, variance: float) -> int:
    """The effective number of unweighted events, to the nearest whole one."""
    return math.floor(min(content**2 / variance, 1e18) + 0.5)


def _normal(name: str) -> Parameter:
    return Parameter(name, bounds=(-_SIGMAS, _SIGMAS), per_bin=True)
