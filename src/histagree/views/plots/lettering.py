"""The words on a plot. A user's text is typeset where it can be, and else shown as it is."""

from __future__ import annotations

import re
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

from histagree.result import Comparison
from histagree.views import summary, titles
from histagree.views.text import printable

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


def caption(result: Comparison, *, stacked: bool) -> str:
    """The statistic and p-value, how they were found, and what was tested."""
    symbol = summary.TESTS.get(result.test, (result.test, result.test))[1]
    statistic = _powers(f"{result.statistic:.4g}").replace("inf", r"$\infty$")
    numbers = [f"{symbol.replace('2', '$^2$')} = {statistic}"]
    numbers += [f"dof {result.dof}"] * (result.test not in ("ks", "ad"))
    # The method stands beside p, which only the asymptotic one takes from the statistic and dof.
    method = f"{result.toys:,} toys" if result.toys else result.method
    numbers.append(f"p {_powers(summary.pvalue(result.pvalue, result.significance))} ({method})")
    tested = "Shapes only" if result.shape_only else "Shapes and totals"
    lines = [", ".join(numbers), "Not normalised" if "E" in result.weighting else tested]
    if stacked and result.scale != 1:
        how = "fitted" if result.shape_only else "given"
        lines.append(f"Stack scaled by {_powers(f'{result.scale:.4g}')} ({how})")
    if not result.valid:
        check = result.crosschecks.get("calibrated")
        better = f"calibrated p {_powers(summary.pvalue(check.pvalue))}" if check else "p is unsure"
        lines.append(f"Conditions fail: {better}")
    return "\n".join(lines)


def heading(ax: Axes, text: str) -> None:
    """Write above a plot that has no free room inside."""
    ax.set_title(text, loc="right", fontsize=rcParams["legend.fontsize"], **OWN)


def _powers(text: str) -> str:
    text = re.sub(r"(\d)e([-+]\d+)", lambda m: rf"{m[1]}$\times$10$^{{{int(m[2])}}}$", text)
    return text.replace(r"< 1$\times$", "< ")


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


def _parses(text: str) -> bool:
    try:
        MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        return False
    return True
