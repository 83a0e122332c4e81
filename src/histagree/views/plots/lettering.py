"""The words on a plot. A user's text is typeset where it can be, and else shown as it is."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.mathtext import MathTextParser
from matplotlib.textpath import text_to_path

from histagree.messages import printable
from histagree.views import titles

OWN: dict[str, Any] = {"usetex": False, "parse_math": True}
"""Properties for text from `typeset`, which a style might otherwise hand to LaTeX."""

LONGEST = 40
_ACCENTS = {titles.BAR: "bar", titles.TILDE: "tilde", titles.HAT: "hat", titles.ARROW: "vec"}
_RARE = "".join(symbol for symbol in titles.SYMBOLS.values() if symbol > "\xff")
"""Symbols that a style's font may lack, and that mathtext always finds."""
_MATH = re.compile(f"([^\\W_][{''.join(_ACCENTS)}]|[{_RARE}])")


def typeset(text: str) -> str:
    """Mathtext that is sure to draw: the user's own, that of ROOT's markup, or plain text."""
    text = printable(text)
    if "$" not in text:
        marked = "".join(map(_of_run, titles.runs(text))).replace("$$", "")
        return marked if "$" not in marked or _parses(marked) else text
    dollars = text.count("$") - text.count(r"\$")
    return text if dollars % 2 == 0 and _parses(text) else text.replace("$", r"\$")


def shortened(name: str) -> str:
    if len(name) <= LONGEST or "$" in name or "{" in name:
        return name
    return f"{name[: LONGEST // 2 - 1]}…{name[-LONGEST // 2 :]}"


def points(size: str | float) -> float:
    """A font size of the style, such as ``"small"``, in points."""
    return FontProperties(size=size).get_size_in_points()


def extent(text: str) -> tuple[float, float]:
    """The width and the height of one typeset line, in sizes of the style's font."""
    return _extent(text, FontProperties(size=100))


def drawable(text: str, mathtext: str) -> str:
    """Some Unicode if the style's font has it, since mathtext takes long to parse."""
    font = get_font(findfont(FontProperties()))
    return text if all(font.get_char_index(ord(letter)) for letter in text) else mathtext


def heading(ax: Axes, text: str, *, raised: bool = False) -> None:
    """Write above a plot that has no free room inside, and if `raised` above a label there."""
    if text:
        pad = rcParams["axes.titlepad"] + 1.5 * rcParams["font.size"] * raised
        ax.set_title(text, loc="right", fontsize=rcParams["legend.fontsize"], pad=pad, **OWN)


@lru_cache(maxsize=1024)
def _extent(text: str, font: FontProperties) -> tuple[float, float]:
    is_math = text.count("$") > text.count(r"\$")
    width, height, _ = text_to_path.get_text_width_height_descent(text or " ", font, is_math)
    return 1.03 * width / 100, max(height / 100, 1.15)


def _of_run(run: titles.Run) -> str:
    text, level = run
    pieces = _MATH.split(text)
    for index, piece in enumerate(pieces):
        if index % 2 and piece[-1] in _ACCENTS:
            piece = rf"\{_ACCENTS[piece[-1]]}{{\mathdefault{{{piece[0]}}}}}"
        if index % 2:
            pieces[index] = f"{{{piece}}}" if level else f"${{{piece}}}$"
        elif level:
            pieces[index] = re.sub(r"([ _%#{}])", r"\\\1", piece)
    body = "".join(pieces)
    return rf"${'_' if level == 'sub' else '^'}{{\mathdefault{{{body}}}}}$" if level else body


@lru_cache(maxsize=1024)
def _parses(text: str) -> bool:
    try:
        MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        return False
    return True
