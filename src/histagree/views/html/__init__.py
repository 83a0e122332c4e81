"""A report as one HTML file that needs nothing else."""

from __future__ import annotations

import os
from collections.abc import Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, NamedTuple

import histagree
from histagree.io.output import replacing
from histagree.messages import printable
from histagree.stats import multiple_testing
from histagree.views import summary, verdict
from histagree.views.extras import require
from histagree.views.html.contents import Contents

if TYPE_CHECKING:
    from histagree.batch.report import Report

SCRIPTS = (
    *("elements", "unpacking", "axes", "painting", "chart", "histograms", "maps", "figure"),
    *("details", "address", "table", "gallery", "runs", "page"),
)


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
    import jinja2
    from markupsafe import Markup

    entries_decide = front is None
    front = front or Front(
        verdict.title(report), verdict.headline(report), report.exit_code, verdict.remarks(report)
    )
    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    pages.filters["printable"] = printable
    entries = report.values()
    with replacing(path) as draft:
        contents = Contents(report)
        page = pages.from_string(_asset("report.html.jinja")).stream(
            asset=lambda name: Markup(_asset(name)),
            scripts=SCRIPTS,
            version=histagree.__version__,
            front=front,
            entries_decide=entries_decide,
            outcome=verdict.WORDS[front.exit_code],
            short=contents.reasons.short,
            report=report,
            expected=sum(entry.status == "differs" and not entry.failed for entry in entries),
            tests=list(map(summary.name_of_test, dict.fromkeys(e.test for e in entries if e.test))),
            correction=multiple_testing.CORRECTIONS[report.correction],
            contents=contents,
        )
        page.dump(str(draft), encoding="utf-8")


def _asset(name: str) -> str:
    return files(__name__).joinpath(*name.split("/")).read_text(encoding="utf-8")
