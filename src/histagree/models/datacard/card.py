"""The head of a card: its channels, observations, processes and rates."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from histagree.errors import InputError
from histagree.models.datacard.lines import Line, is_number, quoted, split

KINDS = ("lnN", "lnU", "gmN", "shape", "shapeN", "shapeU", "shape?")
"""Of the nuisances that have a value in each column."""
DIRECTIVES = ("rateParam", "param", "flatParam", "group", "autoMCStats")
_LIMITS = ("imax", "jmax", "kmax")


class Column(NamedTuple):
    """One process in one channel."""

    channel: str
    process: str
    is_signal: bool
    rate: float


@dataclass(eq=False)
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
        if len(found := head.get(keyword, [])) > most:
            found[most].refuse(f"this is one {keyword} line too many.")

    rates, bins, observation = lines[end], head.get("bin", []), head.get("observation", [])
    if not bins or len(head.get("process", [])) != 2:
        rates.refuse("the rates need a bin line and two process lines, of names and of numbers.")
    columns = _columns(bins[-1], head["process"], rates)
    channels = list(dict.fromkeys(column.channel for column in columns))
    observed = dict.fromkeys(channels, -1.0)
    if observation:
        observed = _observed(observation[0], bins[0] if len(bins) == 2 else None, channels)
    card = Card(
        path, columns, observed, head.get("shapes", []), lines[end + 1 :], rates,
        observation[0] if observation else rates,
    )  # fmt: skip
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
    kind, value = [*words, "", ""][1:3]
    effect = kind in KINDS and (is_number(value.partition("/")[0]) or value == "-")
    if effect or words[:2] == ["nuisance", "edit"] or (kind in DIRECTIVES and kind != "group"):
        line.refuse("this stands above the rates. Move it below them.")
    if len(words) > 3 and words[3].endswith(".root"):
        line.refuse(f"{quoted(words[0])} is no keyword. Write shapes, or start a comment with #.")


def _columns(bins: Line, processes: list[Line], rates: Line) -> list[Column]:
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
    """The counts at the top of a card show up a line or a column that has been lost."""
    nuisances = [line for line in card.body if line.words[1:2] and line.words[1] not in DIRECTIVES]
    params = [line for line in card.body if line.words[1:2] == ["param"]]
    found = {
        "imax": (len(card.observed), "channels"),
        "jmax": (len({column.process for column in card.columns}) - 1, "processes, less one"),
        "kmax": (len(nuisances) + len(params), "nuisances"),
    }
    if any(line.words[1] not in KINDS for line in nuisances):
        del found["kmax"]  # That line is refused in its own right.
    for line in lines:
        keyword, word = [*line.words, ""][:2]
        if keyword in found and word != "*" and line.value(word, keyword) != found[keyword][0]:
            count, what = found[keyword]
            line.refuse(
                f"{keyword} is {word}, but the card has {count} {what}. Correct it, or write *."
            )
