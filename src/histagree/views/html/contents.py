"""The data in the page: a row for each entry, and packed apart, what it shows when opened."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from histagree.comparison.result import Comparison
from histagree.messages import printable
from histagree.records.axis import Axis
from histagree.stats import tails
from histagree.views import findings, numbers, summary, titles, verdict
from histagree.views.html import pictures
from histagree.views.html.packing import Packer
from histagree.views.notebook import signs

if TYPE_CHECKING:
    from histagree.batch.pair import PlotContents
    from histagree.batch.report import Entry, Report

MOST_PLOTS_OF_RUNS = 5_000
"""Runs multiply the entries, so their page has the plots of only so many, the worst."""

KINDS = {"events": "histogram", "means": "estimates"}
"""The kinds that a reader knows by another word."""
AXIS_KINDS = {"points": "graph", "sparse": "sparse histogram"}


class Contents:
    """All that the scripts read.

    Attributes:
        data: The rows, in the order of fields that page.js reads; the kinds and words that they
            are found by, each stored once; and the grid of runs, if there is one.
        chunks: The packed details.
        plotted: How many entries have details.
    """

    def __init__(self, report: Report) -> None:
        self.reasons = verdict.Reasons(report)
        self._report, self._packer = report, Packer()
        self._sides = [self.reasons.short(name) for name in (report.new, report.reference)]
        self._topics: dict[tuple[str, str], int] = {}
        self._colours: dict[str, int] = {}
        names = list(report)
        if report.runs:  # Run by run, so that each file is read in one go.
            names = sorted(names[:MOST_PLOTS_OF_RUNS], key=lambda n: report.runs.get(n, ("",))[0])
        self.plotted = len(names)
        packed = {shown[0].name: self._pack(*shown) for shown in report.with_contents(names)}
        self.chunks = self._packer.finish()
        places = self._share_topics(packed)
        rows = [self._row(entry) + places[name] for name, entry in report.items()]
        self.data = {"rows": rows, "topics": list(self._topics), "runs": _grid(report)}

    def _row(self, entry: Entry) -> list[Any]:
        ratio = None if entry.comparison is None else entry.comparison.ratio
        return [
            printable(entry.name),
            "expected" if entry.status == "differs" and not entry.failed else entry.status,
            *map(_as_shown, (entry.pvalue, entry.adjusted_pvalue)),
            float(f"{ratio:.4g}") if ratio is not None and np.isfinite(ratio) else None,
            self.reasons.line(entry).replace(" +- ", " ± "),
        ]

    def _pack(self, entry: Entry, problems: PlotContents, trouble: str) -> list[int]:
        """Pack an entry's details. Return the number of its topic, and where they are."""
        first = next((one.histograms[0] for one in problems.values()), None)
        names, result = self._names(entry), entry.comparison
        if result is not None and "both" in problems:
            drawn = pictures.pair(replace(result, _problem=problems["both"]), names)
        else:
            drawn = pictures.untested(problems, names, identical=entry.status == "identical")
        parts = [part for picture in drawn for part in picture.get("parts", ())]
        # Over a stack, the first histogram's title is its name in the legend, such as "Data".
        title = "" if first is None else printable(first.title)
        in_legend = bool(parts) and drawn[0]["series"][0]["name"] == titles.plain(title)
        details = self._words(entry, trouble) | {"title": titles.runs("" if in_legend else title)}
        for part in parts:
            part["colour"] = self._colours.setdefault(part["name"], len(self._colours))
        axes = () if first is None else first.axes
        if any(h.kind == "measurement" for one in problems.values() for h in one.histograms):
            entry = replace(entry, kind="measurement")
        topic = self._topic(entry, axes, [title, *(part["name"] for part in parts)])
        return [topic, *self._packer.add(details | {"pictures": drawn})]

    def _topic(self, entry: Entry, axes: Sequence[Axis], words: list[str]) -> int:
        """The kind of an entry, and the words that find it, both as written and as shown."""
        kind = AXIS_KINDS.get(axes[0].kind) if axes else None
        words = [*words, *(axis.title or axis.name for axis in axes), entry.expected or ""]
        labels = [str(label) for axis in axes[:2] for label in (axis.labels or ())[:100] if label]
        words += [shown for shown in map(titles.plain, labels) if not shown.isascii()]
        found_by = " ".join(dict.fromkeys(filter(None, [*words, *map(titles.plain, words)])))
        topic = printable(kind or KINDS.get(entry.kind, entry.kind)), printable(found_by)
        return self._topics.setdefault(topic, len(self._topics))

    def _share_topics(self, packed: dict[str, list[int]]) -> dict[str, list[int]]:
        """An entry that was not read is found as the same histogram of another run is."""
        runs = self._report.runs
        known = {
            (runs[name][1], self._report[name].kind, self._report[name].expected): place[0]
            for name, place in packed.items()
            if name in runs
        }
        places = dict(packed)
        for name, entry in self._report.items():
            if name not in places:
                key = runs.get(name, ("", name))[1], entry.kind, entry.expected
                if key not in known:
                    axes = () if entry.comparison is None else entry.comparison.axes
                    known[key] = self._topic(entry, axes, [])
                places[name] = [known[key]]
        return places

    def _names(self, entry: Entry) -> list[str]:
        """What legends call the two sides: their short names, if those serve."""
        new, reference = self._sides
        if entry.name in self._report.runs:
            new = printable(self._report.runs[entry.name][0])
        serve = new != reference and max(len(new), len(reference)) <= 32
        return [new, reference] if serve else ["new", "reference"]

    def _words(self, entry: Entry, trouble: str) -> dict[str, Any]:
        short, result = self.reasons.short, entry.comparison
        lines = [
            short(line) for line in (verdict.expectation(entry), entry.reason, trouble) if line
        ]
        if result is None:
            return {"lines": lines}
        other = "" if result.test == entry.test else f"{summary.name_of_test(result.test)}: "
        return {
            "lines": lines,
            "decision": self.reasons.decision(entry),
            "headline": other + signs(summary.headline(result)),
            "facts": [(name, signs(short(text))) for name, text in summary.facts(result)],
            "diagnostics": [(one.severity, short(one.message)) for one in result.diagnostics],
            "findings": _printable(_findings(result)),
            "largest": _printable(summary.largest_bins(result)),
            "pulls": [
                (printable(name), round(pull, 2))
                for name, pull in sorted(result.pulls.items(), key=lambda item: -abs(item[1]))
            ],
        }


def _findings(result: Comparison) -> summary.Table:
    """All that stands out, where a summary lists only the first few."""
    return ["What stands out", "local p", "global p"], [
        [findings.words(one, "±"), *map(numbers.pvalue_cell, (one.local_pvalue, one.pvalue))]
        for one in findings.ranked(result.windows, result.trends)
    ]


def _printable(table: summary.Table) -> summary.Table:
    return table[0], [list(map(printable, row)) for row in table[1]]


def _grid(report: Report) -> dict[str, Any] | None:
    """The runs and the histograms, and for each row its cell and the Z of its p-value."""
    if not report.runs:
        return None
    runs, inner = (
        {name: place for place, name in enumerate(_in_order(list(dict.fromkeys(names))))}
        for names in zip(*report.runs.values(), strict=True)
    )
    cells = [report.runs.get(name) for name in report]
    pvalues = np.array([1.0 if e.pvalue is None else e.pvalue for e in report.values()])
    significances = tails.significance(np.log(np.clip(pvalues, 1e-300, 0.5)))
    return {
        "runs": list(map(printable, runs)),
        "histograms": list(map(printable, inner)),
        "run": [cell and runs[cell[0]] for cell in cells],
        "histogram": [cell and inner[cell[1]] for cell in cells],
        "z": np.abs(significances).round(1).tolist(),
    }


def _in_order(names: list[str]) -> list[str]:
    """Names that come sorted by letter, as a folder's do, get run9 before run10."""
    if names != sorted(names):
        return names
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(30), name))


def _as_shown(pvalue: float | None) -> float | None:
    """With the digits of the table. Rounded twice, it could differ from that in the words."""
    if pvalue is None or np.isnan(pvalue):
        return None
    return 0.0 if pvalue < 1e-300 else float(numbers.pvalue_cell(pvalue))
