"""A report as one HTML file that needs nothing else."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import histagree
from histagree.atomic import replacing
from histagree.views import summary, titles, verdict
from histagree.views.extras import require
from histagree.views.html import pictures
from histagree.views.html.packing import Packer
from histagree.views.notebook import signs as signs
from histagree.views.text import printable

if TYPE_CHECKING:
    from histagree.batch import Entry, Report
    from histagree.batch.loading import Problems


class Front(NamedTuple):
    """What the page says above its entries. Each table is folded under its first heading."""

    title: str
    verdict: str
    exit_code: int
    remarks: Sequence[str]
    tables: Sequence[summary.Table] = ()


def check() -> None:
    """Raise now what `write` would raise for a missing library."""
    require("The HTML report", "jinja2")


def write(report: Report, path: str | os.PathLike[str], front: Front | None = None) -> None:
    """Write the page, whole or not at all. Its front is the report's verdict, unless given."""
    check()
    front = front or Front(
        verdict.title(report), verdict.headline(report), report.exit_code, verdict.remarks(report)
    )
    import jinja2
    from markupsafe import Markup

    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    with replacing(path) as draft:
        packer, names = Packer(), _names(report)
        rows = [_row(*shown, names, packer) for shown in report._with_problems()]
        page = pages.from_string(_asset("report.html.jinja")).stream(
            asset=lambda name: Markup(_asset(name)),
            version=histagree.__version__,
            title=printable(front.title),
            verdict=printable(front.verdict),
            outcome=verdict.WORDS[front.exit_code],
            passed=front.exit_code == 0,
            remarks=map(printable, front.remarks),
            tables=[
                [list(map(printable, row)) for row in (head, *body)] for head, body in front.tables
            ],
            totals=report.counts,
            rows=rows,
            chunks=packer.finish(),
        )
        page.dump(str(draft), encoding="utf-8")


def _asset(name: str) -> str:
    return files(__name__).joinpath(*name.split("/")).read_text(encoding="utf-8")


def _names(report: Report) -> list[str]:
    """What legends call the two sides: their names without folders, if those serve."""
    names = [
        re.sub(r"\S*[/\\](?=\S)", "", printable(name)) for name in (report.new, report.reference)
    ]
    serve = names[0] != names[1] and max(map(len, names)) <= 32
    return names if serve else ["new", "reference"]


def _row(
    entry: Entry, problems: Problems, trouble: str, names: list[str], packer: Packer
) -> list[Any]:
    """One line of the table, in the order that table.js reads."""
    result = entry.comparison
    title = printable(next((one.histograms[0].title for one in problems.values()), ""))
    details = _words(entry, trouble) | {"title": titles.runs(title)}
    if result is not None and "both" in problems:
        details["pictures"] = [pictures.tested(replace(result, _problem=problems["both"]), names)]
    else:
        details["pictures"] = pictures.untested(
            problems, names, identical=entry.status == "identical"
        )
    doubt = "" if result is None or result.valid else "Not valid. "
    return [
        printable(entry.name),
        title,
        entry.status,
        entry.pvalue,
        entry.adjusted_pvalue,
        None if result is None else result.ratio,
        doubt + printable(verdict.where(entry)),
        *packer.add(details),
    ]


def _words(entry: Entry, trouble: str) -> dict[str, Any]:
    reason = printable(f"{entry.reason} {trouble}".strip())
    result = entry.comparison
    if result is None:
        return {"reason": reason, "facts": [], "diagnostics": [], "tables": []}
    return {
        "headline": signs(summary.headline(result)),
        "reason": reason,
        "facts": [(name, signs(printable(text))) for name, text in summary.facts(result)],
        "diagnostics": [(one.severity, printable(one.message)) for one in result.diagnostics],
        "tables": [
            (heading, [list(map(printable, row)) for row in rows])
            for heading, rows in summary.tables(result)
        ],
    }
