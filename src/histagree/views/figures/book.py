"""The plots of a report, with one colour and place for each process throughout, and an overview."""

from __future__ import annotations

import inspect
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D

from histagree.errors import HistagreeWarning, InputError
from histagree.messages import printable, suggestion
from histagree.progress import progress_bar
from histagree.records.contents import Contents
from histagree.views import hints, remarks, titles, verdict
from histagree.views.figures import pages
from histagree.views.figures.drawing import (
    Drawing,
    check_names,
    check_options,
    first_order,
    share_palette,
)
from histagree.views.figures.pages import PITCH, TextLine
from histagree.views.picture.bins import ShownBins, each_alone, tested_bins, untested_bins

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report

ALARM = "#c81e1e"


class EntryPage(NamedTuple):
    """What the page of one entry shows, and why that is not what was asked for."""

    entry: Entry
    drawings: list[Drawing]
    trouble: str = ""


class Book:
    """A page for every entry but those that were skipped, worst first."""

    def __init__(self, report: Report, options: dict[str, Any]) -> None:
        parameters = inspect.signature(Drawing).parameters.values()
        known = [option.name for option in parameters if option.kind != option.POSITIONAL_ONLY]
        for name in options.keys() - known:
            hint = suggestion(name, known) or f" They are {', '.join(known)}."
            raise InputError(f"{name!r} is no option for the plots of a report.{hint}")
        check_options(**options)
        self._report = report
        shown = [
            (entry, sides, trouble)
            for entry, sides, trouble in report.with_contents()
            # The prediction is worth seeing where all the data are blinded.
            if entry.status != "skipped" or any(side.blinded is not None for side in sides.values())
        ]
        pairs = (untested_bins(sides["both"]) for _, sides, _ in shown if "both" in sides)
        self._options, self._order = options, first_order(pairs, options.get("sort"))
        # Colours and the stack's order go by name, so that they don't change with the p-values.
        by_name = {
            entry.name: self._entry_page(entry, sides, trouble)
            for entry, sides, trouble in sorted(shown, key=lambda item: item[0].name)
        }
        self._pages = [by_name[entry.name] for entry, _, _ in shown]
        self.names = [page.entry.name for page in self._pages]
        self._tell_of_gaps()
        drawings = [drawing for page in by_name.values() for drawing in page.drawings]
        check_names(drawings, options)
        share_palette(drawings)

    def with_overview(self) -> Iterator[Figure]:
        yield from _overview(self._report, self.names)
        yield from self.figures(headed=True)

    def figures(self, *, headed: bool) -> Iterator[Figure]:
        """Each is good until the next is asked for.

        Unless `headed`, only an entry without its usual plot has its name and status on it.
        """
        spare: pages.SpareFigures = {}
        explained = hints.of_report(self._report) if headed else {}
        with progress_bar(len(self._pages), "plots") as advance:
            for entry, drawings, trouble in self._pages:
                is_usual = entry.comparison is not None and not trouble
                heading = [] if is_usual and not headed else _heading(entry, trouble)
                if entry.name in explained:
                    hint = f"{hints.LABEL}: {titles.plain(explained[entry.name])}"
                    heading += map(TextLine, _wrapped(hint, letters=84, lines=4))
                yield pages.page(drawings, heading, spare)
                advance(1)

    def _tell_of_gaps(self) -> None:
        """An option that suits no plot is a mistake. One that suits some leaves gaps."""
        tested = [page for page in self._pages if page.entry.comparison is not None]
        failed = [page for page in tested if page.trouble]
        if not failed:
            return
        cause = printable(f"{failed[0].entry.name}: {failed[0].trouble}")
        if len(failed) == len(tested):
            raise InputError(f"No plot can be drawn. {cause}")
        message = f"{len(failed):,} of {len(tested):,} plots can't be drawn, such as {cause}"
        warnings.warn(message, HistagreeWarning, stacklevel=5)

    def _entry_page(self, entry: Entry, sides: dict[str, Contents], trouble: str) -> EntryPage:
        names = [name.capitalize() for name in self._report.side_names]
        if entry.name in self._report.runs:
            names[0], _ = self._report.runs[entry.name]
        if entry.comparison is None or trouble:
            return EntryPage(entry, self._untested_drawings(entry, sides, names), trouble)
        try:
            bins = tested_bins(entry.comparison, sides.get("both"))
            return EntryPage(entry, [self._drawing(bins, names, self._options)])
        except InputError as error:
            return EntryPage(entry, [], str(error))

    def _untested_drawings(
        self, entry: Entry, sides: dict[str, Contents], names: list[str]
    ) -> list[Drawing]:
        """Both sides in one plot if they fit into one, and otherwise each that can be drawn."""
        both = sides.get("both")
        if both is not None and len(both.box) == 1:
            with suppress(InputError):
                return [self._drawing(untested_bins(both), names, self._options)]
        options = self._options | {"colors": None, "signal": None}
        drawings = []
        for side, name in each_alone(sides, names, are_identical=entry.status == "identical"):
            with suppress(InputError):
                drawings.append(
                    self._drawing(untested_bins(side), [], options | {"labels": [name]})
                )
        return drawings

    def _drawing(self, bins: ShownBins, names: list[str], options: dict[str, Any]) -> Drawing:
        """What has no widths, sum or ratio is drawn without, as a collection holds all kinds."""
        per_bin: dict[str, Any] = {"per_width": False}
        unfolded: dict[str, Any] = {"flow": None}
        for plainer in (
            options,
            options | per_bin,
            options | unfolded,
            options | per_bin | unfolded,
        ):
            with suppress(InputError):
                return Drawing(bins, names, self._order, **plainer)
        plainest = options | per_bin | unfolded
        plainest.pop("ratio_range", None)
        if plainest.get("panel") == "ratio":
            del plainest["panel"]
        return Drawing(bins, names, self._order, **plainest)


def _status(entry: Entry) -> str:
    return "can't tell" if entry.conclusive is False else entry.status


def _heading(entry: Entry, trouble: str) -> list[TextLine]:
    """An entry's name, and what became of it."""
    pvalue, adjusted, size, _ = verdict.numbers(entry)
    outcome = verdict.where(entry)
    if entry.comparison is not None:
        finding = f"{outcome}; " if outcome and _status(entry) != "agrees" else ""
        outcome = f"{finding}p-value {pvalue} ({entry.test}), adjusted {adjusted}"
        outcome += f", size {size}." if size else "."
        if not entry.comparison.valid:
            outcome += " The result is not valid."
    status = f"{_status(entry).capitalize()}: {outcome}"
    colour = ALARM if entry.failed else None
    return [
        *(TextLine(text, bold=True) for text in _wrapped(entry.name, letters=72, lines=3)),
        *(TextLine(text, colour=colour) for text in _wrapped(status, letters=84, lines=8)),
        *(TextLine(text, colour=ALARM) for text in _wrapped(trouble, letters=84, lines=4)),
    ]


# The table that opens a PDF. Its lengths are in sizes of its font.

WIDTH = 76
MARGIN = 3
MOST_ROWS = 60
"""On one page, which is as long as they need."""
MOST_SKIPPED = 10
"""If more than these were skipped for one reason, they share a row."""


class Column(NamedTuple):
    title: str
    place: float
    align: str = "right"
    letters: int = 20


COLUMNS = (
    Column("Page", place=5.5),
    Column("Name", place=7, align="left", letters=34),
    Column("Status", place=28, align="left"),
    Column("p-value", place=38),
    Column("Adjusted", place=44),
    Column("Size", place=48.5),
    Column("Ratio", place=53),
    Column("Where, or why", place=54.5, align="left", letters=33),
)


def _overview(report: Report, drawn: Sequence[str]) -> Iterator[Figure]:
    """The verdict with its remarks, and a table of the entries. `drawn` are those with a page."""
    named = list(_named_rows(report, set(drawn)))
    starts = range(0, max(len(named), 1), MOST_ROWS)
    page_of = {name: str(page) for page, name in enumerate(drawn, len(starts) + 1)}
    colour = None if report.passed else ALARM
    headline = _wrapped(verdict.headline(report), letters=105, lines=3)
    lines = [TextLine(text, bold=True, colour=colour) for text in headline]
    for sentence in (verdict.title(report), *remarks.of_report(report)):
        lines += map(TextLine, _wrapped(sentence, letters=122, lines=6))
    for start in starts:
        rows = []
        for entry, name in named[start : start + MOST_ROWS]:
            cells = [page_of.get(entry.name, ""), name, _status(entry), *verdict.numbers(entry)]
            rows.append((entry.failed, [*cells, verdict.where(entry)]))
        yield _table_page(lines if start == 0 else [], rows)


def _named_rows(report: Report, drawn: set[str]) -> Iterator[tuple[Entry, str]]:
    """The entry of each row, and the name of the row."""
    skipped: dict[str, list[Entry]] = {}
    for name, entry in report.items():
        if name in drawn:
            yield entry, entry.name
        else:
            skipped.setdefault(entry.reason, []).append(entry)
    for alike in skipped.values():
        if len(alike) > MOST_SKIPPED:
            yield alike[0], f"{alike[0].name} and {len(alike) - 1:,} more"
        else:
            yield from ((entry, entry.name) for entry in alike)


def _table_page(lines: list[TextLine], rows: list[tuple[bool, list[str]]]) -> Figure:
    """Some lines, and under them the rows, each of which is whether it failed and its cells."""
    wrapped = [
        [_wrapped(cell, column.letters, lines=4) for cell, column in zip(row, COLUMNS, strict=True)]
        for _, row in rows
    ]
    depths = [max(map(len, cells)) for cells in wrapped]
    width = rcParams["figure.figsize"][0]
    letter = width / WIDTH
    height = max((2 * MARGIN + PITCH * (len(lines) + sum(depths) + 3)) * letter, 0.3 * width)
    figure = pages.blank_figure(width, height)
    # Across in sizes of the font, and down in lines.
    grid = Affine2D().scale(letter, -PITCH * letter).translate(0, height - MARGIN * letter)
    place = grid + figure.dpi_scale_trans

    def write(x: float, y: float, line: TextLine, align: str = "left") -> None:
        figure.text(
            x, y + 0.75, line.text, ha=align, size=72 * letter, transform=place, **line.style
        )

    for y, line in enumerate(lines):
        write(MARGIN, y, line)
    top = len(lines) + 1
    for column in COLUMNS:
        write(column.place, top, TextLine(column.title, bold=True), column.align)
    top += 1
    for index, ((failed, _), cells, depth) in enumerate(zip(rows, wrapped, depths, strict=True)):
        if index % 2 == 0:
            stripe = (MARGIN - 0.5, top), WIDTH - 2 * MARGIN + 1, depth
            figure.add_artist(Rectangle(*stripe, transform=place, color="0.5", alpha=0.1, lw=0))
        for column, texts in zip(COLUMNS, cells, strict=True):
            colour = ALARM if failed and column.title == "Status" else None
            for y, text in enumerate(texts, top):
                write(column.place, y, TextLine(text, colour=colour), column.align)
        top += depth
    return figure


def _wrapped(text: str, letters: int, lines: int) -> list[str]:
    return textwrap.wrap(printable(text), letters, max_lines=lines, placeholder=" ...")
