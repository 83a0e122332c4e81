"""A report as HTML in a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

from histagree.views import report_text, verdict
from histagree.views.notebook import ALERT, CALM, LEFT, RIGHT, node, page

if TYPE_CHECKING:
    from histagree.batch.report import Report

_STYLES = (LEFT, LEFT, RIGHT, RIGHT, RIGHT, LEFT)


def summary(report: Report) -> str:
    rows = []
    for status, (entries, more) in report_text.listed(report).items():
        rows += [[e.name, status, *verdict.numbers(e), verdict.where(e)] for e in entries]
        rows += [[f"... and {more:,} more", status, "", "", "", ""]] * bool(more)
    heading = [
        "name",
        "status",
        *report_text.COLUMNS[:-1],
        "what stands out, the largest residual, or the reason",
    ]
    table = node(
        "table",
        node("thead", _row("th", heading)),
        node("tbody", *(_row("td", row) for row in rows)),
        style="margin: 0.6em 0",
    )
    emphasis = f"font-size: 1.25em; font-weight: bold; {CALM if report.passed else ALERT}"
    return page(
        node("div", verdict.title(report)),
        node("div", verdict.headline(report), style=emphasis),
        *([table] if rows else []),
        *(node("p", remark, style=CALM) for remark in verdict.remarks(report)),
    )


def _row(tag: str, cells: list[str]) -> Element:
    return node("tr", *(node(tag, c, style=s) for c, s in zip(cells, _STYLES, strict=True)))
