"""A report as one HTML file that needs nothing else. Its template and scripts are in `page`."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import histagree
from histagree.errors import InputError
from histagree.io.output import replacing
from histagree.messages import printable
from histagree.records.axis import Axis
from histagree.records.contents import Contents
from histagree.stats import multiple_testing, tails
from histagree.views import failing_runs, hints, numbers, remarks, summary, titles, verdict
from histagree.views.extras import require
from histagree.views.notebook import signs
from histagree.views.page.packing import Data, Packer, picture_data, plain, pulls_data
from histagree.views.picture.bins import each_alone, tested_bins, untested_bins
from histagree.views.picture.describing import describe_in_full
from histagree.views.picture.description import Picture, Pulls
from histagree.views.picture.spreads import pulls_panel

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report
    from histagree.comparison.result import Comparison

SCRIPTS = (
    "elements",
    "axes",
    "painting",
    "pictures",
    "figure",
    "unpacking",
    "entries",
    "runs",
    "trend",
    "address",
    "page",
)

MOST_PLOTS_OF_RUNS = 5_000
"""Runs multiply the entries, so their page has the plots of only so many, the worst."""
LONGEST_SIDE = 32
"""A side with a longer name is called "new" or "reference" in legends."""

KINDS = {"events": "histogram", "means": "estimates"}
"""The kinds that a reader knows by another word."""
AXIS_KINDS = {"points": "graph", "sparse": "sparse histogram"}
TERMS = {
    "histogram": "histograms hists",
    "efficiency": "efficiencies TEfficiency",
    "profile": "profiles means",
    "estimates": "means",
    "measurement": "measurements scatters",
    "graph": "graphs TGraphErrors TGraphAsymmErrors",
    "sparse histogram": "histograms THnSparseD THnSparseF",
}
"""Other words by which a reader searches for each kind."""


class Front(NamedTuple):
    """What the page says above its entries. Each table folds under its first heading."""

    title: str
    verdict: str
    exit_code: int
    remarks: Sequence[str]
    tables: Sequence[summary.Table] = ()
    pulls: Pulls | None = None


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
        title=verdict.title(report),
        verdict=verdict.headline(report),
        exit_code=report.exit_code,
        remarks=remarks.of_report(report),
    )
    templates = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters["printable"] = printable
    tests = dict.fromkeys(entry.test for entry in report.values() if entry.test)
    with replacing(path) as draft:
        contents = PageData(report, front.pulls)
        page = templates.from_string(_asset("page.html.jinja")).stream(
            asset=lambda name: Markup(_asset(name)),
            scripts=SCRIPTS,
            version=histagree.__version__,
            front=front,
            entries_decide=entries_decide,
            outcome=verdict.WORDS[front.exit_code],
            short=contents.reasons.short,
            report=report,
            expected=sum(_status(entry) == "expected" for entry in report.values()),
            inconclusive=sum(entry.conclusive is False for entry in report.values()),
            tests=list(map(summary.name_of_test, tests)),
            correction=multiple_testing.CORRECTIONS[report.correction],
            contents=contents,
        )
        page.dump(str(draft), encoding="utf-8")


class PageData:
    """All that the scripts read: a row for each entry, and packed apart, what it shows when opened.

    Attributes:
        reasons: The words for the entries.
        data: The rows, in the order of fields that page.js reads; their statuses and their topics,
            each stored once; and any grid of runs, or pulls of a fit. A topic is the kind of an
            entry, the texts in which a search finds it, and other terms for that kind.
        chunks: The packed details.
        plotted: How many entries have details.
    """

    def __init__(self, report: Report, pulls: Pulls | None = None) -> None:
        self.reasons = verdict.Reasons(report)
        self._report = report
        self._hints = hints.of_report(report)
        self._nuisances = () if pulls is None else pulls.names
        self._sides = [self.reasons.short(name) for name in (report.new, report.reference)]
        # Each of these numbers its keys in turn.
        self._statuses: dict[tuple[str, bool], int] = {}
        self._topics: dict[tuple[str, str, str], int] = {}
        self._processes: dict[str, int] = {}
        self._order: list[str] = []

        names = list(report)
        if report.runs:  # Run by run, so that each file is read in one go.
            names = sorted(names[:MOST_PLOTS_OF_RUNS], key=self._run_of)
        self.plotted = len(names)
        packer, topics, places = Packer(), {}, {}
        for entry, sides, trouble in report.with_contents(names):
            details, topics[entry.name] = self._details(entry, sides, trouble)
            places[entry.name] = packer.add(details)
        self.chunks = packer.finish()
        topics |= self._topics_of_the_unread(topics)
        rows = [
            [*self._row(entry), topics[name], *places.get(name, ())]
            for name, entry in report.items()
        ]
        self.data = {
            "rows": rows,
            "statuses": [{"status": name, "failed": failed} for name, failed in self._statuses],
            "topics": list(self._topics),
            "runs": _grid(report),
            "pulls": pulls and pulls_data(pulls),
        }

    def _row(self, entry: Entry) -> list[Any]:
        ratio = None if entry.comparison is None else entry.comparison.ratio
        size = None if entry.comparison is None else entry.comparison.size
        return [
            printable(entry.name),
            self._statuses.setdefault((_status(entry), entry.failed), len(self._statuses)),
            _cell(entry.pvalue),
            _cell(entry.adjusted_pvalue),
            numbers.size_cell(size),
            None if size is None else float(f"{size.value:.3g}") * (size.low > 0),
            numbers.with_zeros(ratio, 4) if ratio is not None and math.isfinite(ratio) else "",
            self.reasons.line(entry).replace(" +- ", " ± "),
        ]

    def _details(self, entry: Entry, sides: dict[str, Contents], trouble: str) -> tuple[Data, int]:
        """What an entry shows when it is opened, and the number of its topic."""
        pictures = _pictures(entry, sides, self._legend_names(entry), self._order)
        histograms = [histogram for side in sides.values() for histogram in side.histograms]
        title = printable(histograms[0].title) if histograms else ""
        members = [member for picture in pictures for member in picture.members]
        processes = [plain(member.label) for member in members if member.role == "process"]
        signals = [member.label for member in members if member.role == "signal"]
        # Over a stack, the first histogram's title is its name in the legend, such as "Data".
        is_in_legend = bool(processes) and plain(members[0].label) == plain(title)
        details = {
            **self._words(entry, trouble),
            "title": titles.runs("" if is_in_legend else title),
            "pictures": [picture_data(picture, self._processes) for picture in pictures],
        }
        has_measurement = any(histogram.kind == "measurement" for histogram in histograms)
        kind = "measurement" if has_measurement else entry.kind
        axes = histograms[0].axes if histograms else ()
        return details, self._topic(entry, kind, axes, [title, *processes, *signals])

    def _words(self, entry: Entry, trouble: str) -> Data:
        short, result = self.reasons.short, entry.comparison
        lines = list(map(short, filter(None, [verdict.expectation(entry), entry.reason, trouble])))
        if result is None:
            return {"lines": lines}
        if entry.name in self._hints:
            lines.append(f"{hints.LABEL}: {titles.plain(self._hints[entry.name])}")
        leading = summary.leading_test(result)
        other_test = "" if leading == entry.test else f"{summary.name_of_test(leading)}: "
        return {
            "lines": lines,
            "decision": self.reasons.decision(entry),
            "headline": other_test + signs(summary.headline(result)),
            "facts": [(name, signs(short(text))) for name, text in summary.facts(result)],
            "diagnostics": [(note.severity, short(note.message)) for note in result.diagnostics],
            "findings": _printable(_findings(result)),
            "largest": _printable(summary.largest_bins(result)),
            "pulls": pulls_data(pulls_panel(result.pulls, most=None)) if result.pulls else None,
        }

    def _topic(self, entry: Entry, kind: str, axes: Sequence[Axis], words: list[str]) -> int:
        """The number of a kind with the words that find an entry, both as written and as shown."""
        kind = KINDS.get(kind, kind)
        if axes:
            kind = AXIS_KINDS.get(axes[0].kind, kind)
        words = [*words, *(axis.title or axis.name for axis in axes), entry.expected or ""]
        words += (
            self._nuisances
            if entry.comparison is None
            else [*self._nuisances, *entry.comparison.pulls]
        )
        labels = [str(label) for axis in axes[:2] for label in (axis.labels or ())[:100] if label]
        words += [shown for shown in map(titles.plain, labels) if not shown.isascii()]
        text = " ".join(dict.fromkeys(filter(None, [*words, *map(titles.plain, words)])))
        topic = printable(kind), printable(text), _terms(kind, len(axes))
        return self._topics.setdefault(topic, len(self._topics))

    def _topics_of_the_unread(self, topics: dict[str, int]) -> dict[str, int]:
        """An entry that was not read is found as the same histogram of another run is."""
        report = self._report

        def likeness(entry: Entry) -> tuple[str, str, str | None]:
            _, histogram = report.runs.get(entry.name, ("", entry.name))
            return histogram, entry.kind, entry.expected

        known = {likeness(report[name]): topics[name] for name in topics if name in report.runs}
        unread = {}
        for name, entry in report.items():
            if name not in topics:
                key = likeness(entry)
                if key not in known:
                    axes = () if entry.comparison is None else entry.comparison.axes
                    known[key] = self._topic(entry, entry.kind, axes, [])
                unread[name] = known[key]
        return unread

    def _run_of(self, name: str) -> str:
        run, _ = self._report.runs.get(name, ("", name))
        return run

    def _legend_names(self, entry: Entry) -> list[str]:
        """What legends call the two sides: their short names, if those serve."""
        new, reference = self._sides
        if entry.name in self._report.runs:
            new = printable(self._run_of(entry.name))
        if new == reference or max(len(new), len(reference)) > LONGEST_SIDE:
            return list(self._report.side_names)
        return [new, reference]


def _pictures(
    entry: Entry, sides: dict[str, Contents], names: list[str], order: list[str]
) -> list[Picture]:
    """Both sides together if they fit, or else each alone. Of identical ones, one serves."""
    both = sides.get("both")
    if both is not None and entry.comparison is not None:
        return [describe_in_full(tested_bins(entry.comparison, both), names, order)]
    are_identical = entry.status == "identical"
    if both is None or are_identical:
        alone = each_alone(sides, names, are_identical=are_identical)
        groups = [(side, [name]) for side, name in alone]
    else:
        groups = [(both, names)]
    pictures = []
    for contents, labels in groups:
        if contents.histograms[0].sumw.size:
            with suppress(InputError):  # As for a sparse one, whose projections are entries too.
                pictures.append(describe_in_full(untested_bins(contents), labels, order))
    return pictures


@cache
def _terms(kind: str, dimensions: int) -> str:
    """Those of `TERMS`, and the classes in which ROOT keeps such a kind."""
    terms = [TERMS.get(kind, "")]
    if kind == "histogram":
        stem = f"TH{dimensions}" if dimensions <= 3 else "THn"
        terms += [stem + cell_type for cell_type in "CSILFD"]
    elif kind == "profile":
        terms.append(f"TProfile{dimensions}D")
    return " ".join(terms)


def _status(entry: Entry) -> str:
    """The page tells a difference that a rule expects from one that fails.

    Likewise, it calls an inconclusive entry "unproven" if that fails it.
    """
    standing = verdict.standing(entry)
    return "unproven" if standing == "inconclusive" and entry.failed else standing


def _cell(pvalue: float | None) -> str:
    return "" if pvalue is None or math.isnan(pvalue) else numbers.pvalue_cell(pvalue)


def _findings(result: Comparison) -> summary.Table:
    """All that stands out, under a heading that is short enough for a phone."""
    rows = summary.what_stands_out(result, "±").rows
    return summary.Table(["What stands out", "local p", "global p"], rows)


def _printable(table: summary.Table) -> summary.Table:
    heading, rows = table
    return summary.Table(heading, [list(map(printable, row)) for row in rows])


def _grid(report: Report) -> Data | None:
    """The runs and the histograms, and for each row its cell and the Z of its p-value."""
    if not report.runs:
        return None
    runs = _numbered([run for run, _ in report.runs.values()])
    histograms = _numbered([histogram for _, histogram in report.runs.values()])
    cells = [report.runs.get(name) for name in report]
    pvalues = np.array([1.0 if entry.pvalue is None else entry.pvalue for entry in report.values()])
    significances = tails.significance(np.log(np.clip(pvalues, 1e-300, 0.5)))
    return {
        "runs": list(map(printable, runs)),
        "histograms": list(map(printable, histograms)),
        "run": [cell and runs[cell[0]] for cell in cells],
        "histogram": [cell and histograms[cell[1]] for cell in cells],
        "z": np.abs(significances).round(1).tolist(),
        "failing": len(failing_runs.names(report)),
        "failures": [[printable(line.text), _filters(line)] for line in failing_runs.lines(report)],
    }


def _filters(line: failing_runs.Line) -> dict[str, str]:
    """The choices of page.js that show the entries of a line."""
    if line.histogram:
        return {"search": printable(line.histogram), "sort": "name"}
    return {"run": printable(line.run)}


def _numbered(names: list[str]) -> dict[str, int]:
    return {name: place for place, name in enumerate(failing_runs.in_order(names))}


def _asset(name: str) -> str:
    return files("histagree.views.page").joinpath(*name.split("/")).read_text(encoding="utf-8")
