"""The histograms that a card's ``shapes`` lines point to."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import numpy as np

from histagree.adapters.binning import same_edges
from histagree.errors import InputError
from histagree.messages import option
from histagree.models.datacard.card import Card
from histagree.models.datacard.lines import Line, quoted
from histagree.readers.files import File, OpenFiles
from histagree.readers.protocol import Reader
from histagree.records.axis import Axis
from histagree.records.binned import Array, variances

DATA = "data_obs"
_KEYWORD = re.compile(r"\$(PROCESS|CHANNEL|SYSTEMATIC|MASS|\w*)")


class Shape(NamedTuple):
    """A histogram without its flow bins, which Combine leaves out."""

    sumw: Array
    sumw2: Array
    axis: Axis
    has_flow: bool


class Shapes:
    """Finds and reads the histograms of one card."""

    def __init__(self, card: Card, mass: str | None, files: OpenFiles) -> None:
        self._folder, self._mass, self._files = Path(card.path).expanduser().parent, mass, files
        self._found: dict[tuple[str, str], Line | None] = {}
        self._opened: dict[str, File] = {}
        seen: dict[tuple[str, ...], Line] = {}
        for line in card.shapes:
            if len(line.words) < 5 and line.words[3:] != ["FAKE"]:
                line.refuse("write: shapes process channel file histogram [systematic histogram].")
            if (first := seen.setdefault(tuple(line.words[1:3]), line)) is not line:
                line.refuse(f"line {first.number} is for the same process and channel. Drop one.")
        # A line for the channel goes before one for the process, and that before wildcards.
        self._lines = sorted(
            card.shapes, key=lambda line: [(w == "*", "*" in w) for w in line.words[2:0:-1]]
        )

    def line(self, channel: str, process: str) -> Line | None:
        """The line that gives a histogram. There is none in a counting channel."""
        if (channel, process) not in self._found:
            lines = (
                line
                for line in self._lines
                if matches(process, line.words[1]) and matches(channel, line.words[2])
            )
            line = next(lines, None)
            self._found[channel, process] = line if line and line.words[3] != "FAKE" else None
        return self._found[channel, process]

    def read(
        self, channel: str, process: str, like: Axis | None = None, systematic: str = ""
    ) -> Shape:
        """A histogram for which there is a `line`. It must be binned `like` that axis."""
        line, reader, name = self._locate(channel, process, systematic)
        try:
            found = reader.read(name)
        except InputError as error:
            line.refuse(str(error))
        if len(found.axes) != 1 or found.kind != "events":
            line.refuse(f"{name} is no one-dimensional histogram of events, as a template must be.")
        (axis,) = found.axes
        sumw, sumw2 = found.sumw[axis.inner], variances(found)[axis.inner]
        if not np.isfinite(sumw).all():
            line.refuse(f"{name} is NaN or infinite in a bin. Repair it.")
        if like is not None and axis.size != like.size:
            line.refuse(f"{name} has {axis.size} bins, but the data have {like.size}.")
        if like is not None and not same_edges(axis.edges, like.edges):
            line.refuse(f"{name} has other bin edges than the data. Give all the same binning.")
        has_flow = np.count_nonzero(found.sumw) > np.count_nonzero(sumw)
        bare = like or replace(axis, underflow=False, overflow=False, source=None)
        return Shape(sumw, sumw2, bare, bool(has_flow))

    def has(self, channel: str, process: str, systematic: str) -> bool:
        """Whether there is a histogram for a variation, such as ``jesUp``."""
        line = self.line(channel, process)
        if line is None or len(line.words) < 6:
            return False
        _, reader, name = self._locate(channel, process, systematic)
        return name.strip("/") in reader.objects

    def _locate(self, channel: str, process: str, systematic: str) -> tuple[Line, Reader, str]:
        line = self.line(channel, process)
        assert line is not None
        if systematic and not any("$SYSTEMATIC" in word for word in line.words[3:6:2]):
            line.refuse(f"{systematic} of {process} needs a sixth word here, with $SYSTEMATIC.")
        values = {"PROCESS": process, "CHANNEL": channel, "SYSTEMATIC": systematic or None}
        values["MASS"] = self._mass

        def value(keyword: re.Match[str]) -> str:
            found = values.get(keyword[1])
            if found is None and keyword[1] == "MASS":
                line.refuse(f"this needs a value for $MASS. Give one, as {option('mass', 125)}.")
            if found is None:
                line.refuse(f"{quoted(keyword[0])} has no value here. Write one in its place.")
            return found

        pattern = line.words[5 if systematic and len(line.words) > 5 else 4]
        if ":" in pattern:
            line.refuse(
                f"{quoted(pattern)} is in a RooFit workspace or a table, which can't be read. "
                "Only templates that are TH1 can."
            )
        path, name = _KEYWORD.sub(value, line.words[3]), _KEYWORD.sub(value, pattern)
        if path not in self._opened:
            self._opened[path] = File.at(self._beside_card(path, line))
        try:
            return line, self._files.open(self._opened[path]), name
        except InputError as error:
            line.refuse(str(error))

    def _beside_card(self, path: str, line: Line) -> str:
        spellings = (path, path.replace("\\", "/"))
        places = [folder / one for folder in (self._folder, Path()) for one in spellings]
        found = next(filter(os.path.isfile, places), None)  # Unlike pathlib's, it never raises.
        if found is None:
            line.refuse(f"there is no file {quoted(path)}, beside the card or in this folder.")
        return os.fspath(found)


def matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)
