"""Summaries and reports as plain text. Our own words are ASCII, so any terminal can show them."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from histagree.messages import printable
from histagree.records.diagnostic import Diagnostic
from histagree.views import failing_runs, hints, remarks, verdict
from histagree.views.summary import SEARCHES, Summary, summarise

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report
    from histagree.comparison.result import Comparison

WIDTH = 100
_SPACE_IN_INTERVAL = re.compile(r"(\[[^ ]+,) ")
"""As in ``[0, 20)``, where no line should break."""
_HEADINGS = {
    "error": "In error",
    "differs": "Differ",
    "expected": "Differ as expected",
    "missing": "Missing",
    "inconclusive": "Can't tell",
    "agrees": "Agree",
    "identical": "Identical",
    "skipped": "Skipped",
}


def of_comparison(result: Comparison) -> str:
    return of_summary(summarise(result))


def of_summary(summary: Summary) -> str:
    paragraphs = [
        f"{printable(summary.title)}\n{summary.headline}",
        table(summary.facts),
        *(table(rows, heading, numbers=True) for heading, rows in summary.tables),
    ]
    if summary.diagnostics:
        paragraphs.append("\n".join(["Diagnostics", *map(_diagnostic, summary.diagnostics)]))
    return "\n\n".join(paragraphs)


def _diagnostic(diagnostic: Diagnostic) -> str:
    # A printable text has no NUL, so that can stand in for the spaces that must not break.
    message = _SPACE_IN_INTERVAL.sub("\\1\0", printable(diagnostic.message))
    lines = textwrap.fill(
        message,
        WIDTH,
        initial_indent="- " if diagnostic.severity == "note" else "! ",
        subsequent_indent="  ",
        break_on_hyphens=False,
    )
    return lines.replace("\0", " ")


def of_report(report: Report) -> str:
    return "\n\n".join([*report_paragraphs(report), verdict.headline(report)])


def of_failure(report: Report) -> str:
    """For an assertion. The verdict comes first, as pytest's summary shows only the first line."""
    failing = [name for name, entry in report.items() if entry.failed]
    first_line = verdict.headline(report)
    if failing:
        first_line += f": {', '.join(failing[:3])}"
    if len(failing) > 3:
        first_line += ", ..."
    _title, *paragraphs = report_paragraphs(report)
    return "\n\n".join([printable(first_line), *paragraphs])


def report_paragraphs(report: Report, *, every: bool = False, width: int = WIDTH) -> list[str]:
    """What comes before the verdict: the title, what is wrong, and the remarks."""
    paragraphs = [
        wrapped(verdict.title(report), width, "", "  "),
        _failing_runs(report, every, width),
        *(
            _group(_HEADINGS[status], group, width)
            for status, group in verdict.groups(report, every=every).items()
        ),
        "\n".join(wrapped(remark, width, "- ", "  ") for remark in remarks.of_report(report)),
    ]
    return [paragraph for paragraph in paragraphs if paragraph]


def of_hints(report: Report, width: int = WIDTH) -> list[str]:
    """A paragraph with the best explanation of each of the worst entries, if there is any."""
    explained = hints.of_report(report)
    sentences = [hints.in_ascii(f"{name}: {hint}") for name, hint in explained.items()]
    heading = "Hints at the cause, found after looking"
    return [_list(heading, sentences, 0, width)] if sentences else []


def _failing_runs(report: Report, every: bool, width: int) -> str:
    failing = [line.text for line in failing_runs.lines(report)]
    if not failing:
        return ""
    runs = {run for run, _ in report.runs.values()}
    shown = failing if every else failing[: verdict.MOST_ENTRIES]
    heading = f"Runs that fail ({len(failing_runs.names(report)):,} of {len(runs):,})"
    return _list(heading, shown, len(failing) - len(shown), width)


def _group(heading: str, group: verdict.Group, width: int) -> str:
    """A table of the entries that were tested, and then a sentence for each other one."""
    tested = [entry for entry in group.entries if entry.comparison is not None]
    untested = [entry for entry in group.entries if entry.comparison is None]
    top = _table_of_entries(heading, tested) if tested else heading
    return _list(top, _reasons(untested), group.more, width)


def _reasons(entries: Sequence[Entry]) -> list[str]:
    """Entries with the same error share a sentence, as all columns do for a wrong cut."""
    if any(entry.status != "error" for entry in entries):
        return [f"{entry.name}: {verdict.where(entry)}" for entry in entries]
    names: dict[str, list[str]] = {}
    for entry in entries:
        names.setdefault(verdict.where(entry), []).append(entry.name)
    return [f"{', '.join(alike)}: {reason}" for reason, alike in names.items()]


def _list(top: str, sentences: Sequence[str], more: int, width: int) -> str:
    lines = [top, *(wrapped(sentence, width, "  ", "      ") for sentence in sentences)]
    if more:
        lines.append(f"  ... and {more:,} more")
    return "\n".join(lines)


def _table_of_entries(heading: str, entries: Sequence[Entry]) -> str:
    rows = [[entry.name, *verdict.numbers(entry), verdict.where(entry)] for entry in entries]
    last_column = "largest residual"
    if any(entry.test in SEARCHES or entry.reason for entry in entries):
        last_column = "what stands out, or the largest residual"
    if entries[0].conclusive is False:
        last_column = "why"
    columns = [heading, *verdict.NUMBER_COLUMNS, last_column]
    align = ["left", *["right"] * len(verdict.NUMBER_COLUMNS), "left"]
    head, *lines = _tabulated(rows, columns, align).splitlines()
    # The rows are indented under the heading, so the other headings move with them.
    return "\n".join([head.replace(heading, f"{heading}  ", 1), *(f"  {line}" for line in lines)])


def table(
    rows: Sequence[Sequence[str]], heading: Sequence[str] = (), *, numbers: bool = False
) -> str:
    """Lay out cells of text. With `numbers`, all columns but the first are set to the right."""
    others = ["right" if numbers else "left"] * (len(rows[0]) - 1)
    return _tabulated(rows, heading, ["left", *others])


def _tabulated(rows: Sequence[Sequence[str]], heading: Sequence[str], align: Sequence[str]) -> str:
    from tabulate import tabulate

    cells = [[printable(cell) for cell in row] for row in rows]
    return tabulate(cells, heading, "plain", disable_numparse=True, colalign=align)


def wrapped(sentence: str, width: int, first: str = "", rest: str = "") -> str:
    """Lines of this width, after the indents `first` and `rest`. No name or path is broken."""
    return textwrap.fill(
        printable(sentence),
        width,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    )
