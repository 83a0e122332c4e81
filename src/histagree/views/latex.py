"""Tables for a note. They are ASCII and need no package, and a name in them stays text."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from histagree.io.output import replacing
from histagree.messages import printable
from histagree.views import numbers, remarks, summary, titles, verdict

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report

Row = Mapping[str, Any]
"""One of `Analysis.yields`."""
Numerals = dict[tuple[str, str], list[str]]
"""The yield and the errors of each role and process in one plot."""
Target = str | os.PathLike[str] | None

MOST_ROWS = 40
MOST_DIGITS = 70
"""What fits on a page of the article class: a longer or wider table is split."""
LONGEST_NAME = 26
"""A longer one is set on several lines."""
WIDTH_OF_NUMBERS = 53
WIDTH_WITH_POWERS = 66
"""Of the columns beside the names in a table of p-values, in digits."""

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
"""LaTeX's command for each of Unicode's combining accents."""
_WITH_DOF = ("chi2", "lr", "saturated")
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
        previous = pieces[-1] if pieces else ""
        if letter in _ACCENTS and previous.isalpha():
            pieces[-1] = f"\\{_ACCENTS[letter]}{{{previous}}}"
        elif letter in "-'," and letter == previous:  # Two of them would join into one sign.
            pieces += ["{}", letter]
        elif letter in _ESCAPES:
            pieces.append(_ESCAPES[letter])
        else:
            pieces.append(letter if letter.isascii() else f"(U+{ord(letter):04X})")
    return "".join(pieces)


# The p-values of a report


def pvalues(report: Report, path: Target = None) -> str:
    """A row for every entry, worst first."""
    entries = report.values()
    results = [entry.comparison for entry in entries if entry.comparison is not None]
    symbols = {_SYMBOLS.get(result.test, "Statistic") for result in results}
    statistic = symbols.pop() if len(symbols) == 1 else "Statistic"
    # A verdict that rests on the scan has another p-value than the statistic beside it.
    with_scan = any(
        entry.comparison and entry.pvalue != entry.comparison.pvalue for entry in entries
    )
    columns = [statistic, "$p$", "Scan $p$"] if with_scan else [statistic, "$p$"]
    columns += ["Adjusted $p$", "Size"]

    head = _line(["Name", *columns, "Status"])
    rows = []
    for entry in entries:
        cells = _numbers_of(entry, with_scan=with_scan) or ["--"] * len(columns)
        status = "inconclusive" if entry.conclusive is False else entry.status
        rows.append(_line([_name(entry.name), *cells, status]))
        pulled = summary.large_pulls(entry.comparison) if entry.comparison else ""
        if pulled:
            rows.append(
                _line([_spanning(len(columns) + 2, "l", rf"\quad\footnotesize {escaped(pulled)}")])
            )
    foot = []
    if not all(result.valid for result in results):
        note = r"\footnotesize $^\dagger$The method's conditions fail."
        foot.append(_line([_spanning(len(columns) + 2, "l", note)]))
    layout = "l" + "r" * len(columns) + "l"
    tables = [
        _tabular(layout, [[head], rows[start : start + MOST_ROWS]], foot)
        for start in range(0, max(len(rows), 1), MOST_ROWS)
    ]

    width = min(max(map(len, report), default=0), LONGEST_NAME)
    width += WIDTH_WITH_POWERS if any(r"\times" in row for row in rows) else WIDTH_OF_NUMBERS
    if width > MOST_DIGITS:
        tables = [_in_small_print(table) for table in tables]
    return _document(tables, path, comments=[verdict.headline(report), *remarks.of_report(report)])


def _numbers_of(entry: Entry, *, with_scan: bool) -> list[str]:
    """The statistic, the p-values and the size of an entry, if it was tested."""
    result = entry.comparison
    if result is None:
        return []
    statistic = numbers.latex_number(result.statistic)
    if result.test in _WITH_DOF:
        if result.statistic < 1e5:
            statistic = f"{result.statistic:.1f}"
        statistic += f"/{result.dof}"
    pvalue = numbers.pvalue_latex(result.pvalue)
    if not result.valid:
        pvalue += r"\rlap{$^\dagger$}"
    of_verdict = [entry.pvalue, entry.adjusted_pvalue] if with_scan else [entry.adjusted_pvalue]
    size = escaped(numbers.size_cell(result.size)) or "--"
    return [statistic, pvalue, *(numbers.pvalue_latex(value or 0.0) for value in of_verdict), size]


def _in_small_print(table: str) -> str:
    return "{" + r"\footnotesize\setlength{\tabcolsep}{4pt}%" + "\n" + table + "}"


# The yields of an analysis


def yields(
    rows: Sequence[Row], path: Target = None, labels: Mapping[str, str] | None = None
) -> str:
    """A row for each process, and a column for each plot. `labels` are LaTeX already."""
    given_labels = labels or {}

    def label(name: str) -> str:
        return given_labels.get(name, _name(name))

    predicted = [row for row in rows if row["role"] != "data"]
    errors = [error for error in ("stat", "syst") if any(row[error] for row in predicted)]
    cells_per_plot = 1 + len(errors)
    meanings = ["Yield", *(rf"${{}}\pm{{}}${error}." for error in errors)]
    layout_of_plot = "@{}".join(["r"] * cells_per_plot)
    columns = _columns(rows, errors)
    longest_name = max((len(row["process"]) for row in rows), default=0)

    tables = []
    for titles_in_table in _side_by_side(columns, MOST_DIGITS - min(longest_name, LONGEST_NAME)):
        head = [_spanning(cells_per_plot, "c", label(title)) for title in titles_in_table]
        blocks = [[_line(["", *head]), _line(["Process", *(meanings * len(head))])]]
        for role, processes in _processes_by_role(rows).items():
            block = []
            for process in processes:
                numerals = [columns[title].get((role, process)) for title in titles_in_table]
                cells = [_yield_cells(of_plot, cells_per_plot) for of_plot in numerals]
                block.append(_line([label(process), *cells]))
            blocks.append(block)
        tables.append(_tabular("l" + layout_of_plot * len(head), blocks))
    return _document(tables, path)


def _processes_by_role(rows: Sequence[Row]) -> dict[str, list[str]]:
    by_role = {
        role: list(dict.fromkeys(row["process"] for row in rows if row["role"] == role))
        for role in ("process", "total", "signal", "data")
    }
    return {role: processes for role, processes in by_role.items() if processes}


def _columns(rows: Sequence[Row], errors: list[str]) -> dict[str, Numerals]:
    """The numerals of each plot. Where all plots of a region have the same, the region has one."""
    regions: dict[str, dict[str, Numerals]] = {}
    for row in rows:
        own_errors = [] if row["role"] == "data" else [row[error] for error in errors]
        plot = regions.setdefault(row["region"], {}).setdefault(row["name"], {})
        plot[row["role"], row["process"]] = numbers.yield_with_errors(row["yield"], own_errors)
    columns: dict[str, Numerals] = {}
    for region, plots in regions.items():
        first, *others = plots.values()
        if region and all(other == first for other in others):
            columns[region] = first
        else:
            columns.update(plots)
    return columns


def _yield_cells(numerals: list[str] | None, count: int) -> str:
    if numerals is None:
        cells = ["--"]
    else:
        value, *errors = numerals
        cells = [f"${value}$", *(rf"${{}}\pm{error}$" for error in errors)]
    return " & ".join(cells + [""] * (count - len(cells)))


def _side_by_side(columns: Mapping[str, Numerals], room: int) -> Iterator[list[str]]:
    """For each table, the titles of as many columns as fit into a width of `room` digits."""
    fitting: list[str] = []
    used = 0
    for title, numerals in columns.items():
        width = _width(title, numerals)
        if fitting and used + width > room:
            yield fitting
            fitting, used = [], 0
        fitting.append(title)
        used += width
    if fitting:
        yield fitting


def _width(title: str, numerals: Numerals) -> int:
    """In digits. A yield or an error takes at least four, and a gap or a sign takes two."""
    yields_and_errors = zip_longest(*numerals.values(), fillvalue="")
    digits = [max(4, *map(len, cells)) for cells in yields_and_errors]
    return 2 + max(min(len(title), LONGEST_NAME), sum(digits) + 2 * len(digits))


# What both tables are made of


def _name(text: str) -> str:
    """A user's name for something. A long one may break after a separator, or after 20 letters."""
    if len(text) <= LONGEST_NAME:
        return escaped(text)
    composed = unicodedata.normalize("NFC", text)
    pieces = re.findall(r".{1,20}?(?:[/_:.-]|\Z)|.{20}", composed, re.DOTALL)
    breakable = r"\allowbreak{}".join(map(escaped, pieces))
    return rf"\parbox[t]{{11em}}{{\raggedright {breakable}\strut}}"


def _spanning(columns: int, alignment: str, text: str) -> str:
    return rf"\multicolumn{{{columns}}}{{{alignment}}}{{{text}}}"


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tabular(layout: str, blocks: list[list[str]], foot: Sequence[str] = ()) -> str:
    """Blocks of lines, with a rule under each."""
    lines = [rf"\begin{{tabular}}{{{layout}}}", r"\hline"]
    for block in blocks:
        lines += [r"\noalign{\smallskip}", *block, r"\hline"]
    return "\n".join([*lines, *foot, r"\end{tabular}"])


def _document(tables: list[str], path: Target, comments: Sequence[str] = ()) -> str:
    """The whole text, which is also written if there is a path."""
    text = "".join(f"% {escaped(comment)}\n" for comment in comments)
    text += "\n\\par\\bigskip\\noindent\n".join(tables) + "\n"
    if path is not None:
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
    return text
