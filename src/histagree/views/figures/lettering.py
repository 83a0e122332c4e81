"""The words on a plot. A user's text is typeset where it can be, and else shown as it is."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.mathtext import MathTextParser
from matplotlib.textpath import text_to_path

from histagree.messages import printable
from histagree.views import summary, titles
from histagree.views.numbers import mathtext_number, mathtext_powers, pvalue_mathtext, size_cell
from histagree.views.picture.description import Shaded

if TYPE_CHECKING:
    from histagree.comparison.result import Comparison

MATHTEXT: dict[str, Any] = {"usetex": False, "parse_math": True}
"""Properties for text from `typeset`, which a style might otherwise hand to LaTeX."""
VERBATIM: dict[str, Any] = {"usetex": False, "parse_math": False}
"""Properties for names and reasons, which are shown as they are written."""

OVER_DOF = {"chi2": ("χ²", r"$\chi^2$"), "lr": ("G²", "G$^2$"), "saturated": ("q", "q")}
DISTANCES = {"ks": ("KS distance", "KS distance"), "ad": ("A²", "A$^2$")}
"""The symbol of each statistic: in Unicode, and in mathtext for a font that lacks it."""

_ACCENTS = {titles.BAR: "bar", titles.TILDE: "tilde", titles.HAT: "hat", titles.ARROW: "vec"}
_RARE = "".join(symbol for symbol in titles.SYMBOLS.values() if symbol > "\xff")
"""Symbols that a style's font may lack, and that mathtext always finds."""
_NEEDS_MATH = re.compile(f"([^\\W_][{''.join(_ACCENTS)}]|[{_RARE}])")


def typeset(text: str) -> str:
    """Mathtext that is sure to draw: the user's own, that of ROOT's markup, or plain text."""
    text = printable(text)
    if "$" not in text:
        marked = "".join(map(_mathtext_of_run, titles.runs(text))).replace("$$", "")
        return marked if "$" not in marked or _parses(marked) else text
    dollars = text.count("$") - text.count(r"\$")
    return text if dollars % 2 == 0 and _parses(text) else text.replace("$", r"\$")


def in_points(size: str | float) -> float:
    """A font size of the style, such as ``"small"``, in points."""
    return FontProperties(size=size).get_size_in_points()


def extent(text: str) -> tuple[float, float]:
    """The width and the height of one typeset line, in sizes of the style's font."""
    return _extent(text, FontProperties(size=100))


def caption(result: Comparison, *, stacked: bool) -> str:
    """The p-value and the size, what was tested, and how, in the words and digits of a paper."""
    lines = [f"{_statistic(result)}, {pvalue_mathtext(result.pvalue)}"]
    if "scan" in result.crosschecks:  # A report's verdict rests on this one, so it comes first.
        lines.insert(0, f"Scan: {pvalue_mathtext(result.crosschecks['scan'].pvalue)}")
    if result.size is not None:
        lines[0] += f", size {size_cell(result.size).replace('<', '< ')}"
        lines[0] += summary.before_systematics(result)
    # Only the asymptotic method takes p from the statistic and ndf, so any other must be named.
    method = f"{result.toys:,} toys" if result.toys else result.method
    lines.append(f"{_what_was_tested(result)}, {method}")
    if result.has_tolerance:
        lines.append(f"Tested beyond {summary.tolerance(result)}")
    if stacked and result.scale != 1:
        how = "fitted" if result.shape_only else "given"
        lines.append(f"Stack scaled by {mathtext_powers(f'{result.scale:.4g}')} ({how})")
    if summary.large_pulls(result):
        lines.append(printable(summary.large_pulls(result)).replace("$", r"\$"))
    if not result.valid:
        calibrated = result.crosschecks.get("calibrated")
        better = f"calibrated {pvalue_mathtext(calibrated.pvalue)}" if calibrated else "p is unsure"
        lines.append(f"Conditions fail: {better}")
    return "\n".join(lines)


def windows_label(result: Comparison, windows: Sequence[Shaded], *, with_pvalue: bool) -> str:
    """The legend's entry for the scan's windows, with the global p-value of the worst."""
    # They are what a fit of the systematics leaves, while the stack is drawn before that fit.
    name = "Post-fit window" if result.pulls else "Window"
    if len(windows) > 1:
        name += "s"
    if not with_pvalue or "scan" in result.crosschecks:  # Then the caption has the scan's.
        return name
    return f"{name}, {pvalue_mathtext(windows[0].pvalue)}"


def _statistic(result: Comparison) -> str:
    """With its value, or else the name of a test whose statistic says nothing."""
    value = result.statistic
    if result.test in OVER_DOF:
        numeral = f"{value:.1f}" if value < 100 else mathtext_number(value)
        return f"{_drawable(*OVER_DOF[result.test])}/ndf = {numeral}/{result.dof}"
    if result.test in DISTANCES:
        return f"{_drawable(*DISTANCES[result.test])} = {mathtext_number(value)}"
    return summary.name_of_test(result.test).capitalize()


def _what_was_tested(result: Comparison) -> str:
    if result.test == "saturated":
        return "After the fit"
    if result.holds_estimates:
        return "Not normalised"
    return "Shapes only" if result.shape_only else "Shapes and totals"


def _drawable(text: str, mathtext: str) -> str:
    """Some Unicode if the style's font has it, since mathtext takes long to parse."""
    font = get_font(findfont(FontProperties()))
    return text if all(font.get_char_index(ord(letter)) for letter in text) else mathtext


@lru_cache(maxsize=1024)
def _extent(text: str, font: FontProperties) -> tuple[float, float]:
    is_math = text.count("$") > text.count(r"\$")
    width, height, _ = text_to_path.get_text_width_height_descent(text or " ", font, is_math)
    return 1.03 * width / 100, max(height / 100, 1.15)


def _mathtext_of_run(run: titles.Run) -> str:
    """Level text stays outside of math but for its symbols. Raised or lowered text is all math."""
    text, level = run
    pieces = []
    for index, piece in enumerate(_NEEDS_MATH.split(text)):
        if index % 2 == 0:  # The text between two symbols.
            pieces.append(re.sub(r"([ _%#{}])", r"\\\1", piece) if level else piece)
            continue
        symbol = piece
        if piece[-1] in _ACCENTS:
            letter, accent = piece[0], piece[-1]
            symbol = rf"\{_ACCENTS[accent]}{{\mathdefault{{{letter}}}}}"
        pieces.append(f"{{{symbol}}}" if level else f"${{{symbol}}}$")
    body = "".join(pieces)
    return rf"${'_' if level == 'sub' else '^'}{{\mathdefault{{{body}}}}}$" if level else body


@lru_cache(maxsize=1024)
def _parses(text: str) -> bool:
    try:
        MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        return False
    return True
