"""The words of a report's PDF: the table that opens it, and the heading of each plot."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D

from histagree.messages import printable
from histagree.views import verdict
from histagree.views.plots import marks
from histagree.views.plots.pages import PITCH, VERBATIM, TextLine, blank

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report

ALARM = "#c81e1e"
WIDTH, MARGIN = 76, 3
"""Of the page, in sizes of the table's font."""
MOST_ROWS = 60
"""On one page, which is as long as they need."""
MOST_SKIPPED = 10
"""If more than these were skipped for one reason, they share a row."""


class TableColumn(NamedTuple):
    title: str
    place: float
    align: str = "right"
    letters: int = 20


COLUMNS = (
    TableColumn("Page", 5.5),
    TableColumn("Name", 7, "left", 34),
    TableColumn("Status", 28, "left"),
    TableColumn("p-value", 38),
    TableColumn("Adjusted", 44),
    TableColumn("Ratio", 48.5),
    TableColumn("Where, or why", 50, "left", 41),
)


def heading(entry: Entry, problem: str = "") -> list[TextLine]:
    """An entry's name, and what became of it."""
    pvalue, adjusted, _ = verdict.numbers(entry)
    told = verdict.where(entry)
    if (result := entry.comparison) is not None:
        found = f"{told}; " if told and entry.status == "differs" else ""
        doubt = "" if result.valid else " The result is not valid."
        told = f"{found}p-value {pvalue} ({entry.test}), adjusted {adjusted}.{doubt}"
    colour = ALARM if entry.failed else None
    return [
        *(TextLine(text, True) for text in _wrapped(entry.name, 72, 3)),
        *(
            TextLine(text, False, colour)
            for text in _wrapped(f"{entry.status.capitalize()}: {told}", 84, 8)
        ),
        *(TextLine(text, False, ALARM) for text in _wrapped(problem, 84, 4)),
    ]


def figures(report: Report, drawn: Sequence[str]) -> Iterator[Figure]:
    """The verdict with its remarks, and a table of the entries. `drawn` are those with a page."""
    listed = list(_listed(report, set(drawn)))
    starts = range(0, max(len(listed), 1), MOST_ROWS)
    numbers = {name: str(page) for page, name in enumerate(drawn, len(starts) + 1)}
    colour = None if report.passed else ALARM
    lines = [TextLine(text, True, colour) for text in _wrapped(verdict.headline(report), 105, 3)]
    for sentence in (verdict.title(report), *verdict.remarks(report)):
        lines += map(TextLine, _wrapped(sentence, 122, 6))
    for start in starts:
        rows = [
            (entry.failed, [numbers.get(entry.name, ""), *_cells(entry, count)])
            for entry, count in listed[start : start + MOST_ROWS]
        ]
        yield _page(lines if start == 0 else [], rows)


def _listed(report: Report, drawn: set[str]) -> Iterator[tuple[Entry, int]]:
    """The entry of each row, and how many it stands for."""
    skipped: dict[str, list[Entry]] = {}
    for name, entry in report.items():
        if name in drawn:
            yield entry, 1
        else:
            skipped.setdefault(entry.reason, []).append(entry)
    for alike in skipped.values():
        if len(alike) > MOST_SKIPPED:
            yield alike[0], len(alike)
        else:
            yield from ((entry, 1) for entry in alike)


def _cells(entry: Entry, count: int) -> list[str]:
    name = entry.name if count == 1 else f"{entry.name} and {count - 1:,} more"
    return [name, entry.status, *verdict.numbers(entry), verdict.where(entry)]


def _page(lines: list[TextLine], rows: list[tuple[bool, list[str]]]) -> Figure:
    wrapped = [
        [_wrapped(cell, column.letters, 4) for cell, column in zip(cells, COLUMNS, strict=True)]
        for _, cells in rows
    ]
    depths = [max(map(len, cells)) for cells in wrapped]
    width = rcParams["figure.figsize"][0]
    unit = width / WIDTH
    height = max((2 * MARGIN + PITCH * (len(lines) + sum(depths) + 3)) * unit, 0.3 * width)
    figure = blank(width, height)
    # Across in sizes of the font, and down in lines.
    grid = Affine2D().scale(unit, -PITCH * unit).translate(0, height - MARGIN * unit)
    place = grid + figure.dpi_scale_trans

    def write(x: float, y: float, line: TextLine, align: str = "left") -> None:
        style: dict[str, Any] = {"ha": align, "weight": "bold" if line.bold else "normal"}
        style |= {"color": line.colour or marks.ink(), "size": 72 * unit, "transform": place}
        figure.text(x, y + 0.75, line.text, **style, **VERBATIM)

    for y, line in enumerate(lines):
        write(MARGIN, y, line)
    top = len(lines) + 1
    for column in COLUMNS:
        write(column.place, top, TextLine(column.title, True), column.align)
    top += 1
    for index, ((failed, _), cells, depth) in enumerate(zip(rows, wrapped, depths, strict=True)):
        if index % 2 == 0:
            box = (MARGIN - 0.5, top), WIDTH - 2 * MARGIN + 1, depth
            figure.add_artist(Rectangle(*box, transform=place, color="0.5", alpha=0.1, lw=0))
        for column, texts in zip(COLUMNS, cells, strict=True):
            colour = ALARM if failed and column.title == "Status" else None
            for y, text in enumerate(texts, top):
                write(column.place, y, TextLine(text, False, colour), column.align)
        top += depth
    return figure


def _wrapped(text: str, letters: int, most: int) -> list[str]:
    return textwrap.wrap(printable(text), letters, max_lines=most, placeholder=" ...")
