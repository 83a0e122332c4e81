"""Titles in ROOT's ``#``-style markup, or in simple LaTeX, as runs of Unicode text."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

Level = Literal["", "sub", "sup"]
Run = tuple[str, Level]

LONGEST = 40
"""The most letters of a name in a legend or along an axis."""

BAR, TILDE, HAT, ARROW = "\u0304", "\u0303", "\u0302", "\u20d7"
ACCENTS = {"bar": BAR, "overline": BAR, "tilde": TILDE, "hat": HAT, "vec": ARROW}
GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
SYMBOLS = {
    spelling: unicodedata.lookup(f"greek {case} letter {name.replace('lambda', 'lamda')}")
    for name in GREEK.split()
    for case, spelling in (("small", name), ("capital", name.capitalize()))
} | {
    "varphi": "φ", "varepsilon": "ε", "vartheta": "ϑ", "ell": "ℓ", "pm": "±", "mp": "∓",
    "times": "×", "cdot": "·", "upoint": "·", "circ": "°", "infty": "∞", "approx": "≈",
    "leq": "≤", "geq": "≥", "neq": "≠", "rightarrow": "→", "to": "→", "leftarrow": "←",
    "sum": "Σ", "perp": "⊥", "parallel": "∥", "LT": "⟨", "GT": "⟩", "langle": "⟨", "rangle": "⟩",
    "minus": "−", "plus": "+", "sqrt": "√", "prime": "′", "sim": "~", "partial": "∂",
}  # fmt: skip

_STYLES = "it|bf|mbox|text|math(?:rm|it|bf|cal)|slash|(?:font|color|scale|kern|lower)\\[[^]]*\\]"
_NAMES = "|".join(sorted(SYMBOLS, key=len, reverse=True))
# ROOT lets letters follow a symbol, as in "#mue", but "#pixels" and "#muons" count things.
_SYMBOL = re.compile(f"#({_NAMES})(?:(?<=arrow)|(?![a-z]{{3}}))")
_TOKEN = re.compile(
    rf"(#(?:{'|'.join(ACCENTS)}|{_STYLES}|sqrt|frac|splitline)\{{|[_^]?\{{|\}}\{{|\}})"
)
_OPENINGS = {"": "{", "#sqrt": "√"}
_BETWEEN = {"#frac": "/", "#splitline": " "}
_LEVELS: dict[str, Level] = {"_": "sub", "^": "sup"}


class _Group(NamedTuple):
    """An open brace: the command before it, such as ``_`` or ``#bar``, and its first run."""

    command: str
    start: int


@lru_cache(maxsize=1024)
def runs(title: str) -> tuple[Run, ...]:
    """Split a title into plain, lowered and raised text. What is no markup stays as it is."""
    as_written: tuple[Run, ...] = ((title, ""),)
    pieces: list[Run] = []
    groups: list[_Group] = []
    tokens = _TOKEN.split(re.sub(r"\$([^$]+)\$", _from_latex, title))
    for index, token in enumerate(tokens):
        if index % 2 == 0:  # The text between two braces.
            pieces.append((_SYMBOL.sub(lambda match: SYMBOLS[match[1]], token), _level(groups)))
            continue
        if token == "}{" and groups and groups[-1].command in _BETWEEN:
            pieces.append((_BETWEEN[groups[-1].command], _level(groups)))
            continue
        if token.startswith("}"):
            if not groups:
                return as_written
            closed = groups.pop()
            _close(closed, pieces, _level(groups))
        if token.endswith("{"):
            command = token.removesuffix("{").removeprefix("}")
            pieces.append((_OPENINGS.get(command, ""), _level(groups)))
            groups.append(_Group(command, start=len(pieces)))
    return as_written if groups else tuple((text, level) for text, level in pieces if text)


def plain(title: str) -> str:
    """A title on one level."""
    return "".join(text for text, _ in runs(title))


def shortened(name: str) -> str:
    """Without its middle if it is long, unless that could break its markup."""
    if len(name) <= LONGEST or "$" in name or "{" in name:
        return name
    half = LONGEST // 2
    return f"{name[: half - 1]}…{name[-half:]}"


def _level(groups: list[_Group]) -> Level:
    """That of the outermost group which has one, as there is no index of an index."""
    return next((_LEVELS[command] for command, _ in groups if command in _LEVELS), "")


def _close(group: _Group, pieces: list[Run], level: Level) -> None:
    """Bare braces are shown, and an accent goes onto the first run of its group."""
    accent = ACCENTS.get(group.command.removeprefix("#"))
    if not group.command:
        pieces.append(("}", level))
    elif accent:
        text, own_level = pieces[group.start]
        if text:
            pieces[group.start] = text + accent, own_level


def _from_latex(match: re.Match[str]) -> str:
    """Respell a formula in ROOT's way. Dollars around anything else are left alone."""
    if not re.search(r"[\\_^]|^\w$", match[1]):
        return match[0]
    text = re.sub(r"\\[,;: ]", " ", match[1]).replace("\\", "#")
    return re.sub(r"([_^])(#[a-zA-Z]+\{[^{}]*\}|#[a-zA-Z]+|[^{])", r"\1{\2}", text)
