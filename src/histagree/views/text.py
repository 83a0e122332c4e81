"""A comparison as plain text. Our own words are ASCII, so that any terminal can show them."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence

from histagree.comparison.result import Comparison
from histagree.messages import printable as printable
from histagree.records.diagnostic import Diagnostic
from histagree.views import summary as content

WIDTH = 100
INTERVAL = re.compile(r"(\[[^ ]+,) ")
"""The space inside ``[0, 20)``, where no line should break."""


def summary(result: Comparison) -> str:
    return layout(*content.parts(result))


def layout(
    title: str,
    headline: str,
    facts: Sequence[tuple[str, str]],
    tables: Sequence[content.Table],
    diagnostics: Sequence[Diagnostic],
) -> str:
    blocks = [
        f"{printable(title)}\n{headline}",
        table([list(row) for row in facts]),
        *(table(rows, heading, numbers=True) for heading, rows in tables),
    ]
    if diagnostics:
        lines = [
            textwrap.fill(
                INTERVAL.sub("\\1\0", printable(diagnostic.message)),
                WIDTH,
                initial_indent="- " if diagnostic.severity == "note" else "! ",
                subsequent_indent="  ",
                break_on_hyphens=False,
            ).replace("\0", " ")
            for diagnostic in diagnostics
        ]
        blocks.append("\n".join(["Diagnostics", *lines]))
    return "\n\n".join(blocks)


def table(rows: list[list[str]], heading: list[str] | None = None, *, numbers: bool = False) -> str:
    """Lay out cells of text. With `numbers`, all columns but the first are set to the right."""
    from tabulate import tabulate

    cells = [list(map(printable, row)) for row in rows]
    align = ["left", *["right" if numbers else "left"] * (len(cells[0]) - 1)]
    return tabulate(cells, heading or (), "plain", disable_numparse=True, colalign=align)
