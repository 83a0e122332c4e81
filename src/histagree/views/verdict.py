"""What is said about a report as a whole. Each of its views lays this out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from histagree.messages import option, some
from histagree.stats import multiple_testing
from histagree.views import summary
from histagree.views.summary import short_pvalue as pvalue

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report
    from histagree.comparison.result import Comparison

WORDS = ("PASSED", "FAILED", "ERROR")
"""By exit code."""

_COUNTED = {
    "error": ("in error", "in error"),
    "differs": ("differs", "differ"),
    "missing": ("missing", "missing"),
    "agrees": ("agrees", "agree"),
    "identical": ("identical", "identical"),
    "skipped": ("skipped", "skipped"),
}
_UNTESTED = {
    "unfilled-bin": "Bins that only one side has filled were not compared",
    "no-spread": "Bins whose entries show no error were not compared",
    "flow-unmatched": "A filled flow bin that the other side lacks was not compared",
}
"""The diagnostics of bins that a test leaves out."""


def title(report: Report) -> str:
    return f"{report.new} against {report.reference}"


def headline(report: Report) -> str:
    """The verdict, in one line."""
    counts = report.counts
    words = {status: f"{n:,} {_COUNTED[status][n > 1]}" for status, n in counts.items() if n}
    if known := sum(entry.status == "differs" and not entry.failed for entry in report.values()):
        words["differs"] += (
            " as expected" if known == counts["differs"] else f" ({known:,} as expected)"
        )
    told = ", ".join(words.values())
    if not (counts["identical"] or counts["agrees"] or counts["differs"]):
        return f"ERROR: nothing was compared{told and f' ({told})'}"
    results = _results(report)
    how = [f"alpha {report.alpha:g}"] if results else []
    if results and report.alphas:
        how[0] += " unless a rule sets it"
    if len(results) > 1:
        how.append(multiple_testing.CORRECTIONS[report.correction])
    if results and all(result.shape_only for result in results):
        how.append("shapes only")
    return f"{WORDS[report.exit_code]}: {told}" + (f" ({', '.join(how)})" if how else "")


def of_one(report: Report) -> str:
    """The verdict on a single pair, in one line."""
    (entry,) = report.values()
    word, result = WORDS[report.exit_code], entry.comparison
    if result is None or entry.pvalue is None:
        return f"{word}: {entry.status}. {where(entry)}"
    what = "the shapes" if result.shape_only else "the histograms"
    verb, side = ("agree", "above") if entry.status == "agrees" else ("differ", "not above")
    if entry.status == "differs" and entry.expected:
        verb += f" as expected: {entry.expected}"
    found = entry.reason or "".join(summary.findings(result)[:1]) * (entry.status == "differs")
    doubt = "" if result.valid else "; the result is not valid"
    alpha = report.alphas.get(entry.name, report.alpha)
    numbers = f"p {summary.pvalue(entry.pvalue)} is {side} alpha {alpha:g}"
    return f"{word}: {what} {verb} ({numbers}{doubt}){found and f': {found}'}"


def failing_runs(report: Report) -> list[str]:
    """A line for each run with an entry that fails, worst first."""
    failing: dict[str, list[str]] = {}
    for name, entry in report.items():
        if entry.failed and name in report.runs:
            run, inner = report.runs[name]
            failing.setdefault(run, []).append(inner or entry.status)
    return [f"{run}: {some(names)}" for run, names in failing.items()]


def remarks(report: Report) -> list[str]:
    """What a reader must know to judge the verdict."""
    results = _results(report)
    return [
        *_shapes(report, len(results)),
        *_doubts(report),
        *_left_out(report),
        *_expectations(report),
        *_likeness(report, results),
        *report.notes,
    ]


def where(entry: Entry) -> str:
    """What stands out, or else the bin with the largest residual, or why there was no test."""
    found = entry.reason or ("" if entry.comparison is None else _largest(entry.comparison))
    known = entry.expected and entry.status == "differs"
    return f"{found} (expected: {entry.expected})" if known else found


def _largest(result: Comparison) -> str:
    if found := summary.findings(result):
        return found[0]
    size = np.nan_to_num(np.abs(result.residuals))
    if not size.any():
        return ""
    index = np.unravel_index(size.argmax(), size.shape)
    return f"{summary.bin_at(result, index)}: {result.residuals[index]:+.2f}"


def numbers(entry: Entry) -> list[str]:
    """The p-value, the adjusted one and the ratio of totals, as the cells of a table."""
    result = entry.comparison
    if result is None or entry.adjusted_pvalue is None or entry.pvalue is None:
        return ["", "", ""]
    ratio = "" if result.ratio is None else f"{result.ratio:#.4g}".rstrip(".")
    return [pvalue(entry.pvalue), pvalue(entry.adjusted_pvalue), ratio]


def _results(report: Report) -> list[Comparison]:
    return [entry.comparison for entry in report.values() if entry.comparison is not None]


def _shapes(report: Report, tests: int) -> Iterator[str]:
    shapes = {
        n: e.comparison for n, e in report.items() if e.comparison and e.comparison.shape_only
    }
    if not shapes:
        return
    unequal = report.overview.unequal_totals
    among = "" if len(shapes) == tests else f" in {len(shapes):,} of {_tests(tests)}"
    totals = "No totals differ beyond their statistical errors."
    if all(one.sharing and one.sharing.declared for one in shapes.values()):
        totals = f"Give the share that should pass as {option('scale')} to test the totals too."
    elif unequal is None:
        totals = ""
    elif unequal:
        totals = (
            f"The totals differ beyond their statistical errors in {len(unequal):,} of "
            f"{len(shapes):,} ({some(unequal)}); {option('scale', 1)} puts that in the verdict."
        )
    yield f"Only shapes were tested{among}. {totals}".strip()
    if bare := [name for name, result in shapes.items() if result.dof == 0]:
        yield f"With one filled bin, there was no shape to test in {some(bare)}."


def _doubts(report: Report) -> Iterator[str]:
    invalid, diluted = [], []
    warned: dict[str, list[str]] = {}
    for name, entry in report.items():
        if entry.comparison is not None and entry.comparison.diagnostics:
            if not entry.comparison.valid:
                invalid.append(name)
            for one in entry.comparison.diagnostics:
                if one.severity == "warning" or one.code in (
                    "taken-as-estimates",
                    "no-scan",
                    "looks-scaled",
                ):
                    warned.setdefault(one.code, [one.message]).append(name)
                elif (
                    one.code == "outlying-bin" and entry.status == "agrees" and entry.test != "scan"
                ):
                    diluted.append(f"{name} (residual in {where(entry)})")
    if invalid:
        are = "1 result is" if len(invalid) == 1 else f"{len(invalid):,} results are"
        yield f"{are} not valid, as the method's conditions fail: {some(invalid)}."
    if diluted:
        yield f"One bin stands out, though the whole agrees, in {some(diluted)}."
    for message, *names in warned.values():
        yield f"In {some(list(dict.fromkeys(names)))}: {message}"


def _left_out(report: Report) -> Iterator[str]:
    """What no test looked at, though nobody asked for that."""
    classes = Counter(
        e.kind for e in report.values() if e.status == "skipped" and e.kind and e.contents is None
    )
    if classes:
        listed = ", ".join(f"{count:,} {name}" for name, count in classes.most_common())
        yield f"Not compared, as they are no histograms: {listed}."
    results = {name: e.comparison for name, e in report.items() if e.comparison is not None}
    if blinded := [name for name, result in results.items() if result.blinded_bins]:
        yield f"Blinded bins were not compared, in {some(blinded)}."
    noted = {n: r for n, r in results.items() if r.diagnostics and report[n].status == "agrees"}
    for code, words in _UNTESTED.items():
        names = [
            n for n, result in noted.items() if any(d.code == code for d in result.diagnostics)
        ]
        if names:
            told = [name + _bins_of(noted[name], code) for name in names[:3]]
            yield f"{words}, in {some(told + names[3:])}."


def _bins_of(result: Comparison, code: str) -> str:
    bins = sorted({index for one in result.diagnostics if one.code == code for index in one.bins})
    told = [summary.bin_at(result, np.atleast_1d(index).tolist()) for index in bins[:3]]
    return f" ({some(told + bins[3:])})" if bins else ""


def _expectations(report: Report) -> Iterator[str]:
    needed = {entry.expected for entry in report.values() if entry.status == "differs"}
    gone = [
        f"{name} ({entry.expected})"
        for name, entry in report.items()
        if entry.expected and entry.status in ("agrees", "identical")
    ]
    idle = {entry.expected for entry in report.values() if entry.expected} - needed
    if uncovered := [name for name, entry in report.items() if entry.expected and entry.failed]:
        yield (
            f"A rule's expect covers a difference, but not {some(uncovered)}. "
            "Use skip for what is missing or in error."
        )
    if gone:
        yield (
            f"The expected difference has gone in {some(gone)}."
            + " Its rule may no longer be needed." * bool(idle)
        )


def _likeness(report: Report, results: list[Comparison]) -> Iterator[str]:
    signs = []
    if report.overview.near_one is not None:
        (count, limit), uniform = report.overview.near_one, report.overview.uniform
        among = _tests(uniform) + " where that is rare" * (uniform < len(results))
        signs.append(f"p is above {limit:g} in {count:,} of {among}")
    equal = sum(entry.is_copy for entry in report.values())
    if results and equal > 1 and 3 * equal >= len(results):
        signs.append(f"{equal:,} filled histograms are identical")
    if signs:
        yield (
            f"The samples look too alike to be independent: {', and '.join(signs)}. If they share "
            "events or a random seed, the p-values overstate their agreement. Say which events "
            f"they share with {option('shared')}."
        )


def _tests(count: int) -> str:
    return f"{count:,} test{'s' * (count != 1)}"
