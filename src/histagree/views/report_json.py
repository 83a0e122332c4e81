"""A report as strict JSON. `docs/formats.md` describes the format."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from histagree import __version__
from histagree.io.output import replacing
from histagree.views import verdict

if TYPE_CHECKING:
    from histagree.batch.report import Report

SCHEMA = 1


def head(report: Report) -> dict[str, Any]:
    """All but the entries."""
    return {
        "schema": SCHEMA,
        "version": __version__,
        "new": report.new,
        "reference": report.reference,
        "passed": report.passed,
        "exit_code": report.exit_code,
        "alpha": report.alpha,
        "correction": report.correction,
        "counts": dict(report.counts),
        "verdict": verdict.headline(report),
        "remarks": verdict.remarks(report),
    }


def pieces(report: Report) -> Iterator[str]:
    """The text, with one entry on each line, so that a large report is never in memory twice."""
    yield json.dumps(head(report), allow_nan=False, indent=2).removesuffix("\n}")
    yield ',\n  "entries": ['
    for index, entry in enumerate(report.values()):
        yield f"{',' * bool(index)}\n    {json.dumps(entry.to_dict(), allow_nan=False)}"
    yield "\n  ]\n}\n"


def write(report: Report, path: str | os.PathLike[str]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(pieces(report))
