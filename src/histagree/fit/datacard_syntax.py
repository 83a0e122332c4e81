"""The text of a datacard of CMS's Combine tool, and the histograms that it points to.

A card has a head, which ends with the line of rates, and a body of nuisances and directives:

    shapes * * shapes.root $CHANNEL/$PROCESS $CHANNEL/$PROCESS_$SYSTEMATIC
    observation 12
    bin      sr    sr
    process  higgs top
    process  0     1
    rate     1.5   9.8
    lumi lnN 1.02  1.02

`parse` splits it into `Line`s and checks the head, which gives a `Card`. `Shapes` finds the
histograms. What the body means is the business of `datacard`.
"""

from __future__ import annotations

import os
import re
from collections import Counter
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from histagree.errors import InputError
from histagree.io.files import File, OpenFiles
from histagree.io.protocol import Reader
from histagree.messages import option
from histagree.records.axis import Axis
from histagree.records.binned import Array, variances
from histagree.records.binning import same_edges
from histagree.records.diagnostic import Diagnostic, Severity

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"(?:^|\s)#")
LARGEST = 1e30
KINDS = ("lnN", "lnU", "gmN", "shape", "shapeN", "shapeU", "shape?")
"""Of the nuisances that have a value in each column."""
DIRECTIVES = ("rateParam", "param", "flatParam", "group", "autoMCStats")
_LIMITS = ("imax", "jmax", "kmax")
DATA = "data_obs"
_KEYWORD = re.compile(r"\$(PROCESS|CHANNEL|SYSTEMATIC|MASS|\w*)")


class Line(NamedTuple):
    """The words of one line, with its place for messages."""

    path: str
    number: int
    words: list[str]

    def word(self, place: int) -> str:
        """The word at a place, counted from 0. It is empty if the line is shorter."""
        return self.words[place] if place < len(self.words) else ""

    @property
    def kind(self) -> str:
        """In the body, the word after the name, such as ``lnN`` or ``rateParam``."""
        return self.word(1)

    def refuse(self, message: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.number}: {message}") from None

    def diagnostic(self, code: str, message: str, severity: Severity = "note") -> Diagnostic:
        return Diagnostic(code, f"{self.path}, line {self.number}: {message}", (), severity)

    def value(self, word: str, what: str) -> float:
        """A word as a number. It is `what` the message says should stand there."""
        if not is_number(word):
            hint = " Write a decimal point." if is_number(word.replace(",", ".")) else ""
            self.refuse(f"{what} must be a number, not {quoted(word)}.{hint}")
        value = float(word)
        if abs(value) > LARGEST or 0 < abs(value) < 1 / LARGEST**2:
            self.refuse(f"{what} is {quoted(word)}, which is out of range.")
        return value

    def bounds(self, words: list[str]) -> tuple[float, float]:
        """A range that is written as ``[low,high]``."""
        text = "".join(words)
        low, comma, high = text.removeprefix("[").removesuffix("]").partition(",")
        if not (text.startswith("[") and text.endswith("]") and comma):
            self.refuse(f"a range is written as [0,5], not {quoted(' '.join(words))}.")
        bounds = self.value(low, "the range's low end"), self.value(high, "the range's high end")
        if bounds[0] > bounds[1]:
            self.refuse(f"the range {text} runs backwards. Give the low end first.")
        return bounds


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def is_dash(word: str) -> bool:
    return not word.strip("-")


def quoted(word: str) -> str:
    return repr(word if len(word) <= 80 else f"{word[:77]}...")


def split(text: str, path: str) -> list[Line]:
    """The lines that say anything: no blank ones, comments or rules."""
    lines = [Line(path, number, _words(line)) for number, line in enumerate(text.split("\n"), 1)]
    return [line for line in lines if line.words and not _is_rule(line.words)]


def _words(line: str) -> list[str]:
    """Those before a comment. The name of a file or of a histogram may have a # in it."""
    words = _COMMENT.split(line, maxsplit=1)[0].split()
    return words if words[:1] == ["shapes"] else line.partition("#")[0].split()


def _is_rule(words: list[str]) -> bool:
    return words[0].startswith("--") or not "".join(words).strip("-=_")


class Column(NamedTuple):
    """One process in one channel."""

    channel: str
    process: str
    is_signal: bool
    rate: float


@dataclass(frozen=True, eq=False)
class Card:
    """One card, with the lines that its messages point to.

    Attributes:
        observed: The events of each channel: −1 where its histogram is to say.
        shapes: The lines that say where the histograms are.
        body: The lines under the rates.
    """

    path: str
    columns: list[Column]
    observed: dict[str, float]
    shapes: list[Line]
    body: list[Line]
    rate_line: Line
    observation_line: Line


def parse(text: str, path: str) -> Card:
    """Read and check the head of a card."""
    lines = split(text, path)
    end = next((i for i, line in enumerate(lines) if _keyword(line) == "rate"), None)
    if end is None:
        raise InputError(f"{path} has no line of rates, so it is no datacard, or it is cut short.")
    head: dict[str, list[Line]] = {}
    for line in lines[:end]:
        head.setdefault(_keyword(line), []).append(line)
    for line in head.get("", []):
        _check_free_text(line)
    for keyword, most in {"bin": 2, "process": 2, "observation": 1}.items():
        if len(head.get(keyword, [])) > most:
            head[keyword][most].refuse(f"this is one {keyword} line too many.")

    rates, bins, observation = lines[end], head.get("bin", []), head.get("observation", [])
    if not bins or len(head.get("process", [])) != 2:
        rates.refuse("the rates need a bin line and two process lines, of names and of numbers.")
    columns = _columns(bins[-1], head["process"], rates)
    channels = list(dict.fromkeys(column.channel for column in columns))
    observed = dict.fromkeys(channels, -1.0)
    if observation:
        observed = _observed(observation[0], bins[0] if len(bins) == 2 else None, channels)
    card = Card(
        path=path,
        columns=columns,
        observed=observed,
        shapes=head.get("shapes", []),
        body=lines[end + 1 :],
        rate_line=rates,
        observation_line=observation[0] if observation else rates,
    )
    _check_limits(card, [line for keyword in _LIMITS for line in head.get(keyword, [])])
    return card


def _keyword(line: Line) -> str:
    """What a line of the head gives. It is empty for free text."""
    first, *rest = line.words
    if first == "Observation" and rest and is_number(rest[0]):
        return "observation"
    return first if first in (*_LIMITS, "shapes", "bin", "observation", "process", "rate") else ""


def _check_free_text(line: Line) -> None:
    """A title is passed over, but nothing that was meant to act."""
    words = line.words
    kind, value = line.kind, line.word(2)
    effect = kind in KINDS and (is_number(value.partition("/")[0]) or value == "-")
    if effect or words[:2] == ["nuisance", "edit"] or (kind in DIRECTIVES and kind != "group"):
        line.refuse("this stands above the rates. Move it below them.")
    if len(words) > 3 and words[3].endswith(".root"):
        line.refuse(f"{quoted(words[0])} is no keyword. Write shapes, or start a comment with #.")


def _columns(bins: Line, processes: list[Line], rates: Line) -> list[Column]:
    """Read the four lines that have a word for each column. A signal's number is 0 or less."""
    names, numbers = processes
    if not all(map(is_number, numbers.words[1:])) and all(map(is_number, names.words[1:])):
        names, numbers = numbers, names
    count = len(bins.words) - 1
    if not count:
        bins.refuse("the bin line is empty. Name the channel of each column.")
    for line in (names, numbers, rates):
        if len(line.words) - 1 != count:
            line.refuse(
                f"there are {len(line.words) - 1} columns, but line {bins.number} has {count}."
            )
    columns = [
        Column(
            channel,
            process,
            numbers.value(number, "a process's number") <= 0,
            rates.value(rate, f"the rate of {process}"),
        )
        for channel, process, number, rate in zip(
            *(line.words[1:] for line in (bins, names, numbers, rates)), strict=True
        )
    ]
    signals = {column.process for column in columns if column.is_signal}
    times = Counter((column.channel, column.process) for column in columns)
    for channel, process, is_signal, _ in columns:
        if times[channel, process] > 1:
            names.refuse(f"{quoted(process)} stands twice in {channel}. Rename one.")
        if process in signals and not is_signal:
            numbers.refuse(f"{quoted(process)} is both a signal and a background. Renumber it.")
    return columns


def _observed(line: Line, bins: Line | None, channels: list[str]) -> dict[str, float]:
    names = channels if bins is None else bins.words[1:]
    if bins is not None and sorted(names) != sorted(channels):
        bins.refuse(f"the channels differ from those above the rates: {', '.join(channels)}.")
    if len(line.words) - 1 != len(names):
        line.refuse(f"there are {len(line.words) - 1} observations, for {len(names)} channels.")
    observed = {
        name: line.value(word, f"the observation in {name}")
        for name, word in zip(names, line.words[1:], strict=True)
    }
    for name, value in observed.items():
        if value < 0 and value != -1:
            line.refuse(f"the observation in {name} is negative. Give a count, or -1.")
    return observed


def _check_limits(card: Card, lines: list[Line]) -> None:
    """The counts at the top of a card show up a line or a column that is missing."""
    nuisances = [line for line in card.body if line.kind and line.kind not in DIRECTIVES]
    params = [line for line in card.body if line.kind == "param"]
    counts = {
        "imax": (len(card.observed), "channels"),
        "jmax": (len({column.process for column in card.columns}) - 1, "processes, less one"),
        "kmax": (len(nuisances) + len(params), "nuisances"),
    }
    if any(line.kind not in KINDS for line in nuisances):
        del counts["kmax"]  # That line is refused in its own right.
    for line in lines:
        keyword, word = line.word(0), line.word(1)
        if keyword not in counts or word == "*":
            continue
        count, what = counts[keyword]
        if line.value(word, keyword) != count:
            line.refuse(
                f"{keyword} is {word}, but the card has {count} {what}. Correct it, or write *."
            )


class Shape(NamedTuple):
    """A histogram without its flow bins, which Combine leaves out."""

    sumw: Array
    sumw2: Array
    axis: Axis
    has_flow: bool


class ShapesLine(NamedTuple):
    """``shapes process channel file nominal [varied]``, whose last three may hold keywords."""

    line: Line
    process: str
    channel: str
    file: str
    nominal: str
    varied: str

    @classmethod
    def of(cls, line: Line) -> ShapesLine:
        if len(line.words) < 5 and line.word(3) != "FAKE":
            line.refuse("write: shapes process channel file histogram [systematic histogram].")
        return cls(line, *map(line.word, range(1, 6)))

    @property
    def is_pattern(self) -> bool:
        """Whether it has a wildcard other than a bare ``*``. Combine never takes such a line."""
        names = (self.channel, self.process)
        return any(name != "*" and ("*" in name or "?" in name) for name in names)

    def precedence(self) -> tuple[bool, bool, bool]:
        """A line for the channel goes before one for the process. Patterns are the last resort."""
        return self.is_pattern, self.channel == "*", self.process == "*"


class Shapes:
    """Finds and reads the histograms of one card."""

    def __init__(self, card: Card, mass: str | None, files: OpenFiles) -> None:
        self._folder = Path(card.path).expanduser().parent
        self._mass = mass
        self._files = files
        self._sources: dict[tuple[str, str], ShapesLine | None] = {}
        self._opened: dict[str, File] = {}
        self._passed_over: dict[int, Diagnostic] = {}
        self._older_cycles: dict[int, Diagnostic] = {}
        seen: dict[tuple[str, str], ShapesLine] = {}
        for source in map(ShapesLine.of, card.shapes):
            first = seen.setdefault((source.process, source.channel), source)
            if first is not source:
                source.line.refuse(
                    f"line {first.line.number} is for the same process and channel. Drop one."
                )
        self._lines = sorted(seen.values(), key=ShapesLine.precedence)

    def source(self, channel: str, process: str) -> ShapesLine | None:
        """The line that gives a histogram. There is none in a counting channel."""
        if (channel, process) not in self._sources:
            matching = [
                source
                for source in self._lines
                if matches(process, source.process) and matches(channel, source.channel)
            ]
            first = matching[0] if matching else None
            if first and not first.is_pattern and matching[-1].is_pattern:
                text = (
                    f"Combine takes a whole name or a bare * here, so {process} in {channel} comes "
                    f"from line {first.line.number}. Write a line for each name."
                )
                line = matching[-1].line
                note = line.diagnostic("combine-rule", text, "warning")
                self._passed_over.setdefault(line.number, note)
            self._sources[channel, process] = first if first and first.file != "FAKE" else None
        return self._sources[channel, process]

    def notes(self) -> list[Diagnostic]:
        """Where the histograms that were read may not be those that were meant."""
        return [*self._passed_over.values(), *self._older_cycles.values()]

    def read(
        self, channel: str, process: str, like: Axis | None = None, systematic: str = ""
    ) -> Shape:
        """A histogram for which there is a `source`. It must be binned `like` that axis."""
        line, reader, name = self._locate(channel, process, systematic)
        first_cycle = reader.older_first.get(name.strip("/"))
        if first_cycle is not None:
            name = first_cycle
            text = (
                f"{name} is read, as by Combine, although its file has a newer cycle. ROOT takes "
                "the first that is listed. Write the file anew, with each histogram once."
            )
            self._older_cycles.setdefault(
                line.number, line.diagnostic("combine-rule", text, "warning")
            )
        try:
            histogram = reader.read(name)
        except InputError as error:
            line.refuse(str(error))
        if len(histogram.axes) != 1 or histogram.kind != "events":
            line.refuse(f"{name} is no one-dimensional histogram of events, as a template must be.")
        (axis,) = histogram.axes
        sumw, sumw2 = histogram.sumw[axis.inner], variances(histogram)[axis.inner]
        if not np.isfinite(sumw).all():
            line.refuse(f"{name} is NaN or infinite in a bin. Repair it.")
        if like is not None and axis.size != like.size:
            line.refuse(f"{name} has {axis.size} bins, but the data have {like.size}.")
        if like is not None and not same_edges(axis.edges, like.edges):
            line.refuse(f"{name} has other bin edges than the data. Give all the same binning.")
        has_flow = np.count_nonzero(histogram.sumw) > np.count_nonzero(sumw)
        bare = like or replace(axis, underflow=False, overflow=False, source=None)
        return Shape(sumw, sumw2, bare, bool(has_flow))

    def has(self, channel: str, process: str, systematic: str) -> bool:
        """Whether there is a histogram for a variation, such as ``jesUp``."""
        source = self.source(channel, process)
        if source is None or not source.varied:
            return False
        _, reader, name = self._locate(channel, process, systematic)
        return name.strip("/") in reader.objects

    def _locate(self, channel: str, process: str, systematic: str) -> tuple[Line, Reader, str]:
        """The line, the open file and the name in it, with the keywords filled in."""
        source = self.source(channel, process)
        assert source is not None
        line: Line = source.line
        if systematic and "$SYSTEMATIC" not in source.file and "$SYSTEMATIC" not in source.varied:
            line.refuse(f"{systematic} of {process} needs a sixth word here, with $SYSTEMATIC.")
        values = {
            "PROCESS": process,
            "CHANNEL": channel,
            "SYSTEMATIC": systematic or None,
            "MASS": self._mass,
        }

        def value_of(keyword: re.Match[str]) -> str:
            value = values.get(keyword[1])
            if value is None and keyword[1] == "MASS":
                line.refuse(f"this needs a value for $MASS. Give one, as {option('mass', 125)}.")
            if value is None:
                line.refuse(f"{quoted(keyword[0])} has no value here. Write one in its place.")
            return value

        pattern = source.varied if systematic and source.varied else source.nominal
        if ":" in pattern:
            line.refuse(
                f"{quoted(pattern)} is in a RooFit workspace or a table, which can't be read. "
                "Only templates that are TH1 can."
            )
        path, name = _KEYWORD.sub(value_of, source.file), _KEYWORD.sub(value_of, pattern)
        if path not in self._opened:
            self._opened[path] = File.at(self._beside_card(path, line))
        try:
            return line, self._files.open(self._opened[path]), name
        except InputError as error:
            line.refuse(str(error))

    def _beside_card(self, path: str, line: Line) -> str:
        spellings = (path, path.replace("\\", "/"))
        places = [folder / spelling for folder in (self._folder, Path()) for spelling in spellings]
        file = next(filter(os.path.isfile, places), None)  # Unlike pathlib's, it never raises.
        if file is None:
            line.refuse(f"there is no file {quoted(path)}, beside the card or in this folder.")
        return os.fspath(file)


def matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)
