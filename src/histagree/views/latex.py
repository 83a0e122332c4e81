"""Tables for a note. They are ASCII and need no package, and a name in them stays text."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from histagree.io.output import replacing
from histagree.messages import printable
from histagree.views import titles, verdict

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report

Row = Mapping[str, Any]
Numerals = dict[tuple[str, str], list[str]]
"""The yield and the errors of each role and process in one plot."""
Target = str | os.PathLike[str] | None

MOST_ROWS = 40
MOST_DIGITS = 70
"""What fits on a page of the article class: a longer or wider table is split."""
MOST_DECIMALS = 4
LONGEST_NAME = 26
"""A longer one is set on several lines."""

_GREEK = titles.GREEK.replace("omicron", "") + " Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi"
_SIGNS = f"{_GREEK} Psi Omega pm times to leq geq infty ell"
_MATH = {titles.SYMBOLS[name]: name for name in _SIGNS.split()} | {"µ": "mu"}
_ESCAPES = (
    {letter: rf"$\{name}$" for letter, name in _MATH.items()}
    | {letter: rf"\{letter}" for letter in "#$%&_{}"}
    | {letter: f"{{{letter}}}" for letter in "[]*"}  # After \\, they would be its argument.
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"}
    | {"`": r"\texttt{\char18}", "−": "$-$", "–": "--", "²": "$^2$", "°": r"$^\circ$"}
    | {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"}
)
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0308\u030a\u030c\u0327", "`'^~=\"rvc", strict=True)
)
_SYMBOLS = {
    "chi2": r"$\chi^2$/ndf",
    "lr": "$G^2$/ndf",
    "ks": "$D$",
    "ad": "$A^2$",
    "saturated": "$q$/ndf",
}


def escaped(text: str) -> str:
    """Any text, such that LaTeX prints it. A letter that pdflatex lacks appears as its code."""
    pieces: list[str] = []
    for letter in unicodedata.normalize("NFD", printable(text)):
        if letter in _ACCENTS and pieces and pieces[-1].isalpha():
            pieces[-1] = f"\\{_ACCENTS[letter]}{{{pieces[-1]}}}"
        elif letter in "-'," and pieces[-1:] == [letter]:  # Two of them would join into one sign.
            pieces += ["{}", letter]
        else:
            pieces.append(
                _ESCAPES.get(letter, letter if letter.isascii() else f"(U+{ord(letter):04X})")
            )
    return "".join(pieces)


def pvalues(report: Report, path: Target = None) -> str:
    """A row for every entry, worst first."""
    results = [entry.comparison for entry in report.values() if entry.comparison is not None]
    symbols = {_SYMBOLS.get(result.test, "Statistic") for result in results}
    statistic = symbols.pop() if len(symbols) == 1 else "Statistic"
    # A verdict that rests on the scan has another p-value than the statistic beside it.
    scanned = any(e.comparison and e.pvalue != e.comparison.pvalue for e in report.values())
    head = ["Name", statistic, "$p$", *["Scan $p$"] * scanned, "Adjusted $p$", "Status"]
    rows = [_line(_cells(entry, scanned=scanned)) for entry in report.values()]
    foot = [r"$^\dagger$The method's conditions fail."] * any(not one.valid for one in results)
    foot = [rf"\multicolumn{{{len(head)}}}{{l}}{{\footnotesize {text}}} \\" for text in foot]
    tables = [
        _tabular(f"l{'r' * (len(head) - 2)}l", [[_line(head)], rows[i : i + MOST_ROWS]], foot)
        for i in range(0, max(len(rows), 1), MOST_ROWS)
    ]
    numbers = 58 if any(r"\times" in row for row in rows) else 45  # Their width, in digits.
    if min(max(map(len, report), default=0), LONGEST_NAME) + numbers > MOST_DIGITS:
        tables = [f"{{\\footnotesize\\setlength{{\\tabcolsep}}{{4pt}}%\n{one}}}" for one in tables]
    return _finished([verdict.headline(report), *verdict.remarks(report)], tables, path)


def yields(
    rows: Sequence[Row], path: Target = None, labels: Mapping[str, str] | None = None
) -> str:
    """A row for each process, and a column for each plot. `labels` are LaTeX already."""
    labels = labels or {}
    errors = [key for key in ("stat", "syst") if any(r[key] for r in rows if r["role"] != "data")]
    columns = _columns(rows, errors)
    groups = [
        list(dict.fromkeys((row["role"], row["process"]) for row in rows if row["role"] == role))
        for role in ("process", "total", "signal", "data")
    ]
    count, names = 1 + len(errors), max((len(row["process"]) for row in rows), default=0)
    tables = []
    for chunk in _chunks(columns, MOST_DIGITS - min(names, LONGEST_NAME)):
        head = [rf"\multicolumn{{{count}}}{{c}}{{{labels.get(t, _name(t))}}}" for t in chunk]
        meanings = ["Yield", *(rf"${{}}\pm{{}}${key}." for key in errors)] * len(chunk)
        blocks = [[_line(["", *head]), _line(["Process", *meanings])]]
        for group in filter(None, groups):
            cells = [[_yield(columns[title].get(key), count) for title in chunk] for key in group]
            titled = zip((labels.get(name, _name(name)) for _, name in group), cells, strict=True)
            blocks.append([_line([name, *own]) for name, own in titled])
        tables.append(_tabular("l" + f"r{'@{}r' * len(errors)}" * len(chunk), blocks, []))
    return _finished([], tables, path)


def _name(text: str) -> str:
    if len(text) <= LONGEST_NAME:
        return escaped(text)
    whole = unicodedata.normalize("NFC", text)
    pieces = re.findall(r".{1,20}?(?:[/_:.-]|\Z)|.{20}", whole, re.DOTALL)
    breakable = r"\allowbreak{}".join(map(escaped, pieces))
    return rf"\parbox[t]{{11em}}{{\raggedright {breakable}\strut}}"


def _cells(entry: Entry, *, scanned: bool) -> list[str]:
    result, numbers = entry.comparison, ["--"] * (3 + scanned)
    if result is not None:
        over = f"/{result.dof}" if result.test in ("chi2", "lr", "saturated") else ""
        statistic = (
            f"{result.statistic:.1f}"
            if over and result.statistic < 1e5
            else _number(result.statistic)
        )
        chances = [result.pvalue, *[entry.pvalue] * scanned, entry.adjusted_pvalue]
        numbers = [statistic + over, *(_number(one or 1e-301) for one in chances)]
        numbers[1] += r"\rlap{$^\dagger$}" * (not result.valid)
    return [_name(entry.name), *numbers, entry.status]


def _number(value: float) -> str:
    """Two significant digits."""
    if value < 1e-300 or math.isinf(value):
        return r"$\infty$" if math.isinf(value) else "$<10^{-300}$" if value else "0"
    mantissa, _, power = (f"{value:.1e}" if value < 1e-3 else f"{value:#.2g}").partition("e")
    return rf"${mantissa}\times10^{{{int(power)}}}$" if power else mantissa.rstrip(".")


def _columns(rows: Sequence[Row], errors: list[str]) -> dict[str, Numerals]:
    """The numerals of each plot. Where all plots of a region have the same, the region has one."""
    regions: dict[str, dict[str, Numerals]] = {}
    for row in rows:
        shown = [] if row["role"] == "data" else [row[key] for key in errors]
        plot = regions.setdefault(row["region"], {}).setdefault(row["name"], {})
        plot[row["role"], row["process"]] = rounded(row["yield"], shown)
    columns: dict[str, Numerals] = {}
    for region, plots in regions.items():
        first, *others = plots.values()
        columns |= {region: first} if region and all(one == first for one in others) else plots
    return columns


def rounded(value: float, errors: list[float]) -> list[str]:
    """To the second digit of the largest error, or finer if that would hide a smaller one."""
    known = [error for error in errors if 1e-9 * abs(value) < error < math.inf]
    if not known:
        return [
            f"{value:.0f}"
            if math.isclose(value, np.rint(value), rel_tol=1e-6)
            else f"{value:.{3 if abs(value) < 10 else 1}f}",
            *("?" if math.isnan(error) else "0" for error in errors),
        ]
    largest, least = (math.floor(math.log10(float(f"{f(known):.2g}"))) for f in (max, min))
    decimals = max(1 - largest, min(-least, 2 - largest), 0)
    decimals = min(decimals, MOST_DECIMALS)
    return ["?" if math.isnan(one) else f"{one:.{decimals}f}" for one in (value, *errors)]


def _yield(numerals: list[str] | None, count: int) -> str:
    value, *errors = numerals or [""]
    cells = [f"${value}$" if value else "--", *(rf"${{}}\pm{error}$" for error in errors)]
    return " & ".join(cells + [""] * (count - len(cells)))


def _chunks(columns: Mapping[str, Numerals], room: int) -> Iterator[list[str]]:
    """The titles of as many columns as fit side by side."""
    chunk: list[str] = []
    used = 0
    for title, cells in columns.items():
        digits = [
            max(len(cell) for cell in own) for own in zip_longest(*cells.values(), fillvalue="")
        ]
        width = 2 + max(min(len(title), LONGEST_NAME), sum(max(n, 4) + 2 for n in digits))
        if chunk and used + width > room:
            yield chunk
            chunk, used = [], 0
        chunk.append(title)
        used += width
    if chunk:
        yield chunk


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tabular(layout: str, blocks: list[list[str]], foot: list[str]) -> str:
    lines = [line for block in blocks for line in (r"\noalign{\smallskip}", *block, r"\hline")]
    return "\n".join(
        [rf"\begin{{tabular}}{{{layout}}}", r"\hline", *lines, *foot, r"\end{tabular}"]
    )


def _finished(comments: list[str], tables: list[str], path: Target) -> str:
    text = "".join(f"% {escaped(comment)}\n" for comment in comments)
    text += "\n\\par\\bigskip\\noindent\n".join(tables) + "\n"
    if path is not None:
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
    return text
