"""Titles in ROOT's ``#``-style markup, or in simple LaTeX, as runs of Unicode text."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Literal

Level = Literal["", "sub", "sup"]
Run = tuple[str, Level]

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
_BETWEEN = {"#frac": "/", "#splitline": " "}
_LEVELS: dict[str, Level] = {"_": "sub", "^": "sup"}


@lru_cache(maxsize=1024)
def runs(title: str) -> tuple[Run, ...]:
    """Split a title into plain, lowered and raised text. What is no markup stays as it is."""
    found: list[Run] = []
    groups: list[tuple[str, int]] = []
    for index, token in enumerate(_TOKEN.split(re.sub(r"\$([^$]+)\$", _from_latex, title))):
        if index % 2 == 0:
            found.append((_SYMBOL.sub(lambda match: SYMBOLS[match[1]], token), _level(groups)))
        elif token == "}{" and groups and groups[-1][0] in _BETWEEN:
            found.append((_BETWEEN[groups[-1][0]], _level(groups)))
        elif token[0] == "}" and not groups:
            return ((title, ""),)
        else:
            if token[0] == "}":
                _close(*groups.pop(), found, _level(groups))
            if token[-1] == "{":
                command = token[:-1].removeprefix("}")
                found.append(({"": "{", "#sqrt": "√"}.get(command, ""), _level(groups)))
                groups.append((command, len(found)))
    return ((title, ""),) if groups else tuple(run for run in found if run[0])


def plain(title: str) -> str:
    """A title on one level."""
    return "".join(text for text, _ in runs(title))


def _level(groups: list[tuple[str, int]]) -> Level:
    return next((_LEVELS[command] for command, _ in groups if command in _LEVELS), "")


def _close(command: str, start: int, found: list[Run], level: Level) -> None:
    if not command:
        found.append(("}", level))
    elif command[1:] in ACCENTS and found[start][0]:
        found[start] = found[start][0] + ACCENTS[command[1:]], found[start][1]


def _from_latex(match: re.Match[str]) -> str:
    """Respell a formula in ROOT's way. Dollars around anything else are left alone."""
    if not re.search(r"[\\_^]|^\w$", match[1]):
        return match[0]
    text = re.sub(r"\\[,;: ]", " ", match[1]).replace("\\", "#")
    return re.sub(r"([_^])(#[a-zA-Z]+\{[^{}]*\}|#[a-zA-Z]+|[^{])", r"\1{\2}", text)
