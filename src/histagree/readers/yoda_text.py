"""The lines of one object of YODA's: its annotations, its lists, and its table of numbers."""

from __future__ import annotations

import re

import numpy as np

from histagree.io.unreadable import Unreadable, damaged
from histagree.records.binned import Array

ABSENT = "---"
"""It ends the annotations, and in a table it stands for an error that a bin doesn't have."""

_LIST = re.compile(r"(Edges\(A\d+\)|MaskedBins|ErrorLabels):\s*\[(.*)\]")
_QUOTED = re.compile(r'\s*"((?:[^"\\]|\\.)*)"\s*(?:,|$)')

Row = tuple[int, list[str]]
"""The number of a line, and its words."""


class Block:
    """The text between a BEGIN at `line` and its END.

    Attributes:
        annotations: Those that fit on one line.
        rows: The lines of the table.
    """

    def __init__(self, text: str, line: int) -> None:
        self.line = line
        lines = [one.rstrip() for one in text.split("\n")]
        if ABSENT not in lines:
            raise self.damaged(f"has no line {ABSENT} after its annotations")
        table = lines.index(ABSENT) + 1
        pairs = (one.partition(":") for one in lines[:table])
        self.annotations = {key: value.strip() for key, _, value in pairs}
        self.rows: list[Row] = []
        self._lists: dict[str, tuple[int, str]] = {}
        for number, one in enumerate(lines[table:], line + table):
            if listed := _LIST.fullmatch(one.lstrip()):
                self._lists[listed[1]] = number, listed[2].strip()
            elif (words := one.split()) and not words[0].startswith("#"):
                self.rows.append((number, words))

    def damaged(self, what: str) -> Unreadable:
        return damaged(f"the object at line {self.line} {what}")

    def text(self, key: str) -> str:
        """An annotation, without YAML's quotes. Its ``~`` stands for nothing."""
        value = self.annotations.get(key, "")
        if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
            return value[1:-1].replace(*(("''", "'") if value[0] == "'" else ("\\\\", "\\")))
        return "" if value in ("~", "|", "|-", ">", ">-") else value

    def numbers(self, key: str) -> Array:
        """A list of numbers, which is empty if it is absent."""
        line, text = self._lists.get(key, (0, ""))
        words = text.split(",") if text else []
        return table([(line, words)], len(words)).ravel()

    def strings(self, key: str) -> list[str]:
        """A list of quoted strings, which is empty if it is absent."""
        line, text = self._lists.get(key, (0, ""))
        found, done = [], 0
        while done < len(text):
            if not (quoted := _QUOTED.match(text, done)):
                raise damaged(f"line {line} is no list of quoted strings")
            found.append(re.sub(r"\\(.)", r"\1", quoted[1]))
            done = quoted.end()
        return found


def table(rows: list[Row], columns: int) -> Array:
    """Rows of so many numbers each."""
    numbers = []
    for line, words in rows:
        if len(words) != columns:
            raise damaged(f"line {line} has {len(words)} columns, where {columns} belong")
        try:
            numbers.append(list(map(float, words)))
        except ValueError as error:
            raise damaged(f"in line {line}, {str(error)[:90]}") from None
    return np.array(numbers).reshape(len(rows), columns)
