"""Summaries and reports as HTML in a notebook. Built as a tree, users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, tostring

from histagree.messages import printable
from histagree.views import failing_runs, remarks, verdict
from histagree.views.summary import Summary, Table, summarise

if TYPE_CHECKING:
    from histagree.batch.report import Report
    from histagree.comparison.result import Comparison

LEFT = "text-align: left"
RIGHT = "text-align: right"
SPACED = "margin: 0.6em 0"
HEADLINE = "font-size: 1.25em; font-weight: bold"
SIDE_BY_SIDE = "display: flex; flex-wrap: wrap; gap: 2em; align-items: start"
ALERT = "border-left: 4px solid #d55e00; padding-left: 0.6em"
CALM = "border-left: 4px solid #8888; padding-left: 0.6em"
NO_MATH = "tex2jax_ignore mathjax_ignore"
"""Without these classes, Jupyter would typeset whatever stands between two dollar signs."""


def of_comparison(result: Comparison) -> str:
    return of_summary(summarise(result))


def of_summary(summary: Summary) -> str:
    facts = [
        _node("tr", _node("th", label, style=LEFT), _node("td", signs(text), style=LEFT))
        for label, text in summary.facts
    ]
    diagnostics = [
        _node("p", diagnostic.message, style=CALM if diagnostic.severity == "note" else ALERT)
        for diagnostic in summary.diagnostics
    ]
    return _html(
        _node("div", summary.title),
        _node("div", signs(summary.headline), style=HEADLINE),
        _node("table", *facts, style=SPACED),
        _node("div", *map(_table_of_numbers, summary.tables), style=SIDE_BY_SIDE),
        *diagnostics,
    )


def of_report(report: Report) -> str:
    rows, numbers = [], [RIGHT] * len(verdict.NUMBER_COLUMNS)
    for status, group in verdict.groups(report).items():
        for entry in group.entries:
            rows.append([entry.name, status, *verdict.numbers(entry), verdict.where(entry)])
        if group.more:
            rows.append([f"... and {group.more:,} more", status, *[""] * (len(numbers) + 1)])
    border = CALM if report.passed else ALERT
    parts = [
        _node("div", verdict.title(report)),
        _node("div", verdict.headline(report), style=f"{HEADLINE}; {border}"),
    ]
    parts += [
        _node("div", line.text) for line in failing_runs.lines(report)[: verdict.MOST_ENTRIES]
    ]
    if rows:
        last_column = "what stands out, the largest residual, or the reason"
        heading = ["name", "status", *verdict.NUMBER_COLUMNS, last_column]
        parts.append(_table(heading, rows, styles=[LEFT, LEFT, *numbers, LEFT]))
    parts += [_node("p", remark, style=CALM) for remark in remarks.of_report(report)]
    return _html(*parts)


def signs(text: str) -> str:
    """With the signs that plain text has to spell in ASCII, as in ``X2 = 4 +- 1``."""
    return text.replace(" +- ", " ± ").replace("2 = ", "² = ", 1)


def _table_of_numbers(table: Table) -> Element:
    rows = [[cell.replace(" +- ", " ± ") for cell in row] for row in table.rows]
    return _table(table.heading, rows, styles=[LEFT] + [RIGHT] * (len(table.heading) - 1))


def _table(heading: Sequence[str], rows: Iterable[Sequence[str]], styles: Sequence[str]) -> Element:
    def line(tag: str, cells: Sequence[str]) -> Element:
        styled = zip(cells, styles, strict=True)
        return _node("tr", *(_node(tag, cell, style=style) for cell, style in styled))

    head = _node("thead", line("th", heading))
    body = _node("tbody", *(line("td", row) for row in rows))
    return _node("table", head, body, style=SPACED)


def _node(tag: str, *children: Element | str, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = printable("".join(child for child in children if isinstance(child, str)))
    element.extend(child for child in children if not isinstance(child, str))
    return element


def _html(*children: Element) -> str:
    root = _node("div", *children, style="max-width: 55em")
    root.set("class", NO_MATH)
    return tostring(root, encoding="unicode", method="html")
