"""Which runs fail, in few words: a histogram that fails run after run is told once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from histagree.io import run_names
from histagree.io.collections import natural_order
from histagree.messages import some

if TYPE_CHECKING:
    from histagree.batch.report import Report

LASTING = 3
"""A histogram that fails in so many runs in a row is told once, and not under each run."""
MOST_STRETCHES = 4
"""More stretches of failing runs than these are told as one, with the number of its failures."""

Stretches = tuple[tuple[str, ...], ...]
"""The runs in which a histogram fails, in groups that follow each other without a gap."""


class Line(NamedTuple):
    """Such as "tracks/z0: runs 37 to 49", or "run12.root: tracks/pt, jets/pt".

    Attributes:
        text: Those words.
        run: The first run that they are about.
        histogram: The histogram that they are about, if it is a single one in many runs.
    """

    text: str
    run: str
    histogram: str = ""


def names(report: Report) -> set[str]:
    """The runs in which anything fails."""
    return {run for name, (run, _) in report.runs.items() if name in report and report[name].failed}


def lines(report: Report) -> list[Line]:
    """First the histograms that fail in consecutive runs, and then each run's other failures."""
    failures = [
        (report.runs[name], entry)
        for name, entry in report.items()
        if name in report.runs and entry.failed
    ]
    if not failures:
        return []
    runs = in_order(run for run, _ in report.runs.values())
    lasting = _lasting(report, runs, [histogram for (_, histogram), _ in failures if histogram])
    alike, others = defaultdict(list), defaultdict(list)
    for histogram, stretches in lasting.items():
        alike[stretches].append(histogram)
    for (run, histogram), entry in failures:
        if histogram not in lasting:
            others[run].append(histogram or entry.status)

    number_of, told = run_names.numbers(runs), []
    for stretches, histograms in alike.items():
        text = f"{some(histograms)}: {_when(stretches, number_of)}"
        told.append(Line(text, stretches[0][0], histograms[0] if len(histograms) == 1 else ""))
    return told + [Line(f"{run}: {some(failed)}", run) for run, failed in others.items()]


def in_order(names: Iterable[str]) -> list[str]:
    """Each name once. Those that come sorted by letter, as files do, get run9 before run10."""
    unique = list(dict.fromkeys(names))
    if unique == sorted(unique):
        unique.sort(key=natural_order)
    return unique


def _lasting(
    report: Report, runs: Sequence[str], histograms: Sequence[str]
) -> dict[str, Stretches]:
    """Of these histograms, each whose failure lasts, and the runs in which it fails."""
    has_failed: dict[str, dict[str, bool]] = {histogram: {} for histogram in histograms}
    for name, (run, histogram) in report.runs.items():
        if histogram in has_failed and name in report and report[name].status != "skipped":
            has_failed[histogram][run] = report[name].failed
    lasting = {}
    for histogram, by_run in has_failed.items():
        tested = groupby((run for run in runs if run in by_run), by_run.get)
        stretches = tuple(tuple(stretch) for failed, stretch in tested if failed)
        if max(map(len, stretches)) >= LASTING:
            lasting[histogram] = stretches
    return lasting


def _when(stretches: Stretches, number_of: Mapping[str, str]) -> str:
    def span(first: str, last: str) -> str:
        return number_of[first] if first == last else f"{number_of[first]} to {number_of[last]}"

    if len(stretches) <= MOST_STRETCHES:
        return "runs " + ", ".join(span(stretch[0], stretch[-1]) for stretch in stretches)
    whole = span(stretches[0][0], stretches[-1][-1])
    return f"runs {whole}, in {sum(map(len, stretches)):,} of them"
