"""The free factors of a datacard: its ``rateParam`` and ``param`` lines.

    beta  rateParam B bkg 50 [0,500]                    a free factor, its start and its range
    beta  param 50 5                                    a measurement of it
    alpha rateParam A bkg (@0*@1/@2) beta,gamma,delta   a factor that is a formula of others

Several lines may define one name, and Combine takes the first that it comes to. It reads `param`
lines before all others, and then the columns in the order in which a line first names them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from histagree.errors import InputError
from histagree.fit.datacard_syntax import Column, Line, is_number, matches, quoted
from histagree.fit.formula import UNDEFINED, Formula, parse_formula
from histagree.fit.model import Factor, Parameter, Template
from histagree.messages import suggestion
from histagree.records.diagnostic import Diagnostic

_FORMULAS = "Formulas may hold @0, @1, ..., numbers, + - * / ^, pow and sqrt."
_PARAM_RANGE = 4
"""A `param` without a range may move by this many of its errors."""


class Rates:
    """Gathers these lines from all cards, and then makes their parameters and factors.

    Attributes:
        names: Each name that a rateParam or a param defines, with the first such line.
        notes: What may surprise a card's author.
    """

    def __init__(self) -> None:
        self.names: dict[str, Line] = {}
        self.notes: list[Diagnostic] = []
        self._params: list[Line] = []
        self._lines: dict[tuple[str, str, str], list[Line]] = {}
        self._templates: dict[tuple[str, str, str], Template] = {}

    def add_rate(self, line: Line, columns: Mapping[Column, Template | None]) -> None:
        """Take a rateParam line of the card that has these columns."""
        if len(line.words) < 5:
            line.refuse("write: name rateParam channel process value [low,high].")
        name, _, channel, process, *_ = line.words
        if not is_number(line.word(4)) and len(line.words) != 6:
            line.refuse(
                f"a rateParam must start at a number, not {quoted(line.word(4))}. Formulas need "
                "their arguments and no spaces, as in (@0/@1) a,b. Objects of RooFit are not "
                "supported."
            )
        processes = dict.fromkeys(c.process for c in columns if matches(c.process, process))
        channels = dict.fromkeys(c.channel for c in columns if matches(c.channel, channel))
        if not (processes and channels):
            line.refuse(f"there is no process {quoted(process)} in a channel {quoted(channel)}.")
        self.names.setdefault(name, line)
        for key in ((line.path, c, p) for p in processes for c in channels):
            self._lines.setdefault(key, []).append(line)
        targets = [c for c in columns if c.process in processes and c.channel in channels]
        if not targets:
            text = f"{process} is not in {channel}, so {name} multiplies nothing there."
            self.notes.append(line.diagnostic("no-effect", text))
        for column in targets:
            template = columns[column]
            if template is not None:
                self._templates[line.path, column.channel, column.process] = template

    def add_param(self, line: Line) -> None:
        """Take a param line."""
        self.names.setdefault(line.word(0), line)
        self._params.append(line)

    def is_measured(self, name: str) -> bool:
        """Whether a param line has this name."""
        return any(line.word(0) == name for line in self._params)

    def finish(self, others: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """Multiply the templates by their factors, and give the new parameters.

        Formulas may use the `others` too. One of them that a rateParam names stays as it is.
        """
        parameters = self._measured()
        definitions: dict[str, list[Line]] = {}
        for lines in self._lines.values():
            for line in lines:
                definitions.setdefault(line.word(0), []).append(line)
        formula_lines = {}
        for name, lines in definitions.items():
            # Combine makes all free factors before any formula.
            first = next((line for line in lines if is_number(line.word(4))), lines[0])
            if name in parameters or name in others:
                self.notes += _overruled(lines, by_param=name in parameters)
                continue
            self.notes += _redefined(first, lines)
            if is_number(first.word(4)):
                parameters[name] = _free(first)
            else:
                formula_lines[name] = first

        formulas = self._formulas(formula_lines, {**others, **parameters})
        used = {name for formula in formulas.values() for name in formula.parameters}
        for line in self._params:
            if line.word(0) not in used and line.word(0) not in definitions:
                line.refuse(
                    f"no rateParam or formula has {quoted(line.word(0))}."
                    f"{suggestion(line.word(0)[:80], definitions)} "
                    "Parameters of RooFit shapes are not supported."
                )
        # As a formula, the signal strength doesn't make a background a signal.
        formulas |= {name: Formula((name,)) for name in definitions if name in others}
        self._multiply(formulas)
        return parameters

    def _measured(self) -> dict[str, Parameter]:
        parameters: dict[str, Parameter] = {}
        for line in self._params:
            new = _constrained(line)
            old = parameters.get(new.name, new)
            if (old.measured, old.width) != (new.measured, new.width):
                line.refuse(f"another line gives {quoted(new.name)} another mean or error.")
            parameters[new.name] = new  # The last range holds.
        return parameters

    def _formulas(
        self, lines: Mapping[str, Line], parameters: Mapping[str, Parameter]
    ) -> dict[str, Formula]:
        """Each in terms of parameters alone, although its arguments may be formulas."""
        arguments = {name: line.word(5).split(",") for name, line in lines.items()}
        try:
            order = list(TopologicalSorter(arguments).static_order())
        except CycleError as error:
            _, (name, *_) = error.args
            lines[name].refuse(f"the formula of {quoted(name)} depends on itself.")
        known = {name: Formula((name,)) for name in parameters}
        starts = {name: parameter.start for name, parameter in parameters.items()}
        for name in filter(lines.__contains__, order):
            line, text = lines[name], lines[name].word(4)
            for argument in arguments[name]:
                if argument not in known:
                    line.refuse(
                        f"no line declares {quoted(argument)}.{suggestion(argument[:80], known)} "
                        "Formulas take the names of parameters, with commas between them."
                    )
            try:
                parsed = parse_formula(text, [(each, known[each]) for each in arguments[name]])
            except InputError as error:
                line.refuse(f"the formula {quoted(text)} {error} {_FORMULAS}")
            if not parsed.formula.is_defined(starts):
                line.refuse(
                    f"the formula {quoted(text)} is undefined or infinite at the start: it "
                    f"{UNDEFINED}. Correct it, or start its arguments elsewhere."
                )
            if parsed.is_truncated:
                text = "a division of whole numbers drops its remainder, as in RooFit. Write 1./2."
                self.notes.append(line.diagnostic("combine-rule", text, "warning"))
            known[name] = parsed.formula
        return {name: known[name] for name in lines}

    def _multiply(self, formulas: Mapping[str, Formula]) -> None:
        repeated: dict[tuple[str, int], Diagnostic] = {}
        for key, template in self._templates.items():
            _, channel, process = key
            first_lines: dict[str, Line] = {}
            for line in self._lines[key]:
                name = line.word(0)
                if name in formulas:
                    template.formulas.append(formulas[name])
                else:
                    template.factors.append(Factor(name))
                first = first_lines.setdefault(name, line)
                if first is not line:
                    text = (
                        f"line {first.number} has {name} on {process} in {channel} too, so it "
                        "multiplies twice, as in Combine. For once, drop a line."
                    )
                    note = line.diagnostic("combine-rule", text, "warning")
                    repeated.setdefault((line.path, line.number), note)
        self.notes += repeated.values()


def _free(line: Line) -> Parameter:
    """Read ``name rateParam channel process value [low,high]``."""
    name, _, _, _, start_word, *range_words = line.words
    start = line.value(start_word, "its value")
    low, high = line.bounds(range_words) if range_words else (-math.inf, math.inf)
    if not low <= start <= high:
        line.refuse(f"{quoted(name)} starts at {start:g}, which is outside its range.")
    return Parameter(name, start=start, bounds=(low, high), constraint="none", fixed=low == high)


def _constrained(line: Line) -> Parameter:
    """Read ``name param mean error [low,high]``."""
    if len(line.words) < 4 or "/" in line.word(3):
        line.refuse("write: name param mean error. An asymmetric error is not supported.")
    name, _, mean_word, error_word, *range_words = line.words
    mean, error = line.value(mean_word, "the mean"), line.value(error_word, "the error")
    if error <= 0:
        line.refuse("the error must be positive.")
    reach = _PARAM_RANGE * error
    low, high = line.bounds(range_words) if range_words else (mean - reach, mean + reach)
    start = min(max(mean, low), high)
    return Parameter(
        name, start=start, bounds=(low, high), measured=mean, width=error, fixed=low == high
    )


def _definition(line: Line) -> tuple[float, float] | list[str] | None:
    """The range of a rateParam, or its formula and arguments. The start matters little."""
    _, _, _, _, start, *rest = line.words
    if not is_number(start):
        return [start, *rest]
    return line.bounds(rest) if rest else None


def _redefined(first: Line, lines: Sequence[Line]) -> Iterator[Diagnostic]:
    """The first of the lines whose range or formula is not the one that holds."""
    holds = _definition(first)
    for line in lines:
        if _definition(line) not in (None, holds):
            text = (
                f"{line.word(0)} is as {first.path}, line {first.number} defines it, as in "
                "Combine. What this line says of it is ignored."
            )
            yield line.diagnostic("combine-rule", text, "warning")
            return


def _overruled(lines: Sequence[Line], *, by_param: bool) -> Iterator[Diagnostic]:
    """A rateParam that names a `param`, or the signal strength, defines nothing."""
    name = lines[0].word(0)
    if not by_param:
        text = f"{name} is the signal strength, as in Combine. For a free factor, rename it."
        yield lines[0].diagnostic("combine-rule", text, "warning")
        return
    for line in lines:
        if _definition(line) is not None:
            text = (
                f"{name} has a param line, so its range or formula here is ignored, as in Combine. "
                "Give the range there."
            )
            yield line.diagnostic("combine-rule", text)
            return
