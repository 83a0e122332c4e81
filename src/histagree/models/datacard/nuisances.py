"""The lines of a card that have a value for each process: lnN, lnU, gmN and the shapes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from histagree.models.datacard.card import Column
from histagree.models.datacard.lines import Line, is_dash, is_number, quoted
from histagree.models.datacard.shapes import Shapes
from histagree.models.model import FitRegion, Process
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic
from histagree.stats.fit.terms import Factor, Morph, Parameter

Effect = float | tuple[float, float]
LEAST_FACTOR = 0.35
"""An lnN with no value above this was likely written in fractions."""


class Placed(NamedTuple):
    """A column, and what has been made of it. One with a rate of 0 has no process."""

    column: Column
    region: FitRegion
    process: Process | None


def parameter(line: Line) -> Parameter:
    """The parameter of a line, within the range that Combine gives it."""
    name, kind = line.words[0].removesuffix("[nofloat]"), line.words[1]
    if kind in ("lnU", "shapeU"):
        return Parameter(name, bounds=(-1, 1), constraint="none")
    if kind == "gmN":
        count = line.value([*line.words, ""][2], "the count after gmN")
        if count < 0:
            line.refuse("the count after gmN is negative. Give the events in the sideband.")
        return Parameter(name, count or 1, (0, math.inf), "poisson", count)
    return Parameter(name, bounds=(-4, 4) if kind == "shape" else (-7, 7))


def effects(line: Line, columns: int) -> Iterator[tuple[int, Effect]]:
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
        elif value := line.value(word, what):
            yield place, value


def slips(line: Line, columns: int) -> Iterator[Diagnostic]:
    """What Combine takes as it stands, though it is likely not what was meant."""
    words = _after_kind(line)
    if len(words) > columns and _is_value(words[columns]):
        text = f"{quoted(words[columns])} follows the {columns} values, and is taken as free text."
        yield line.noted("no-effect", text)
    if line.words[1] == "lnN":
        factors = [float(word) for word in words[:columns] if is_number(word)]
        # A real factor that small comes among others, from a process with few simulated events.
        if 0 < (most := max(factors, default=0)) < LEAST_FACTOR:
            text = f"{most:g} is a factor of {1 / most:.3g}. For {most:.0%}, write {1 + most:g}."
            yield line.noted("huge-systematic", text, "warning")


def _after_kind(line: Line) -> list[str]:
    return line.words[3 if line.words[1] == "gmN" else 2 :]


def _is_value(word: str) -> bool:
    return is_dash(word) or all(map(is_number, word.split("/")))


def apply(line: Line, name: str, effect: Effect, placed: Placed, shapes: Shapes) -> None:
    """Add one column's effect to its template."""
    if placed.process is None:
        return
    kind, (channel, process, *_) = line.words[1], placed.column
    if kind == "shape?":
        found = any(shapes.has(channel, process, name + side) for side in ("Up", "Down"))
        kind = "shape" if found else "lnN"
    factors = placed.process.template.factors
    if kind in ("lnN", "lnU"):
        down, up = effect if isinstance(effect, tuple) else (1 / effect, effect)
        if min(down, up) <= 0:
            line.refuse(f"the factor on {process} must be positive, such as 1.1 or 0.9/1.2.")
        if (down, up) != (1, 1):
            factors.append(Factor(name, "combine", down, up))
    elif isinstance(effect, tuple) or effect < 0:
        line.refuse(f"{kind} takes one positive number for {process}, or a dash.")
    elif kind == "gmN":
        if any(factor.law == "linear" and factor.up != 1 for factor in factors):
            line.refuse(f"{process} has a gmN already, and can have only one.")
        factors.append(_gamma(line, name, effect, placed.column, placed.process))
    elif shapes.line(channel, process) is None:
        line.refuse(f"{process} in {channel} has no histogram for {kind} to act on. Use shape?.")
    else:
        _morph(line, name, effect, placed, shapes)


def _gamma(line: Line, name: str, alpha: float, column: Column, process: Process) -> Factor:
    """The yield is α times the parameter, whose Poisson mean the sideband has measured."""
    count, total = float(line.words[2]), float(process.template.nominal.sum())
    rate = column.rate if column.rate >= 0 else total
    # Cards give the rate as Nα, or as the mean (N + 1)α, and round it.
    if abs(count * alpha - rate) > max(1.01 * alpha, 0.05 * max(rate, count * alpha), 0.01):
        line.refuse(
            f"{count:g} events times {alpha:g} make {count * alpha:g}, but the rate of "
            f"{column.process} is {rate:g}. They must agree."
        )
    return Factor(name, "linear", -alpha / total, alpha / total)


def _morph(line: Line, name: str, scale: float, placed: Placed, shapes: Shapes) -> None:
    """The share of each bin is interpolated, and the total apart from it, as a log-normal."""
    assert placed.process is not None
    template, (channel, process, *_) = placed.process.template, placed.column
    logarithmic = line.words[1] == "shapeN"
    if template.morphs and template.logarithmic != logarithmic:
        line.refuse(f"{process} in {channel} has both shape and shapeN. Use one of them for all.")
    template.logarithmic = logarithmic
    (axis,), total = placed.region.axes, template.nominal.sum()
    shifts, ratios = [], []
    for side in ("Down", "Up"):
        if len((where := shapes.line(channel, process) or line).words) > 5 and not shapes.has(
            channel, process, name + side
        ):
            line.refuse(
                f"{process} in {channel} has no histogram for {quoted(name + side)}, where line "
                f"{where.number} says that it is. Add it, or put a dash in that column."
            )
        varied = shapes.read(channel, process, axis, name + side).sumw
        if not varied.sum() > 0:
            line.refuse(f"{name}{side} of {process} in {channel} is empty. Fill it, or drop it.")
        ratios.append(varied.sum() / total)
        shifts.append(_shift(template.nominal, varied / ratios[-1], logarithmic))
    if scale * np.abs(np.log(ratios)).max() > 100:
        line.refuse(f"the factor {scale:g} on {process} is far too large. 1 takes it as it is.")
    template.morphs.append(Morph(name, shifts[0], shifts[1], scale))
    template.factors.append(Factor(name, "combine", ratios[0] ** scale, ratios[1] ** scale))


def _shift(nominal: Array, varied: Array, logarithmic: bool) -> Array:
    if not logarithmic:
        return varied - nominal
    both = (nominal > 0) & (varied > 0)
    return np.log(np.divide(varied, nominal, out=np.ones(len(both)), where=both))
