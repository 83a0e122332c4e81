"""A card's lines, each of which knows where it stands."""

from __future__ import annotations

import re
from typing import NamedTuple, NoReturn

from histagree.errors import InputError
from histagree.records.diagnostic import Diagnostic, Severity

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"(?:^|\s)#")
LARGEST = 1e30


class Line(NamedTuple):
    path: str
    number: int
    words: list[str]

    def refuse(self, message: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.number}: {message}") from None

    def noted(self, code: str, message: str, severity: Severity = "note") -> Diagnostic:
        return Diagnostic(code, f"{self.path}, line {self.number}: {message}", (), severity)

    def value(self, word: str, what: str) -> float:
        """A word as a number. It is `what` the message says should stand there."""
        if not is_number(word):
            hint = " Write a decimal point." if is_number(word.replace(",", ".")) else ""
            self.refuse(f"{what} must be a number, not {quoted(word)}.{hint}")
        if abs(value := float(word)) > LARGEST or 0 < abs(value) < 1 / LARGEST**2:
            self.refuse(f"{what} is {quoted(word)}, which is out of range.")
        return value

    def bounds(self, words: list[str]) -> tuple[float, float]:
        """A range that is written as ``[low,high]``."""
        text = "".join(words)
        low, comma, high = text[1:-1].partition(",")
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
