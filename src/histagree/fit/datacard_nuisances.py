"""The lines of a datacard that have a value for each column: lnN, lnU, gmN and the shapes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from histagree.fit.datacard_columns import Placed, yield_of_histogram
from histagree.fit.datacard_syntax import (
    Card,
    Line,
    Shapes,
    is_dash,
    is_number,
    quoted,
)
from histagree.fit.model import (
    Factor,
    Morph,
    Parameter,
)
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic

_Value = float | tuple[float, float]
"""What a line has in a column: one number, or ``down/up``."""
LEAST_FACTOR = 0.35
"""An lnN with no value above this was likely written in fractions."""
_LEAST_CHANGE = 1e-3
"""Combine drops what a shape does to a total, if up and down both change it by less."""
SIGMAS = 7
"""The range of most of Combine's nuisances."""


def parameter_of(line: Line) -> Parameter:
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
    return Parameter(name, bounds=(-4, 4) if kind == "shape" else (-SIGMAS, SIGMAS))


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


def column_values(line: Line, columns: int) -> Iterator[tuple[int, _Value]]:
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


def columns_from_sideband(card: Card) -> set[int]:
    """The places of those that have a gmN."""
    lines = [line for line in card.body if line.kind == "gmN"]
    return {place for line in lines for place, _ in column_values(line, len(card.columns))}


def likely_mistakes(line: Line, columns: int) -> Iterator[Diagnostic]:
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


def apply(line: Line, name: str, value: _Value, *, placed: Placed, shapes: Shapes) -> None:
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


def _gamma(line: Line, name: str, alpha: float, *, placed: Placed) -> Factor:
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
        placed.region.notes += yield_of_histogram(line, column, total, instead_of=events * alpha)
        alpha = total / events
    return Factor(name, "linear", -alpha / total, alpha / total)


def _morph(line: Line, name: str, scale: float, *, placed: Placed, shapes: Shapes) -> None:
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
