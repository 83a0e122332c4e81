"""What is said about a report as a whole. Each of its views lays this out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import bdtrc

from histagree.result import has_many_events
from histagree.stats import corrections
from histagree.views import summary

if TYPE_CHECKING:
    from histagree.batch import Entry, Report
    from histagree.result import Comparison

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


def title(report: Report) -> str:
    return f"{report.new} against {report.reference}"


def headline(report: Report) -> str:
    """The verdict, in one line."""
    counts = report.counts
    told = ", ".join(f"{n:,} {_COUNTED[status][n > 1]}" for status, n in counts.items() if n)
    if not (counts["identical"] or counts["agrees"] or counts["differs"]):
        return f"ERROR: nothing was compared{told and f' ({told})'}"
    results = _results(report)
    how = [f"alpha {report.alpha:g}"] if results else []
    if len(results) > 1:
        how.append(corrections.CORRECTIONS[report.correction])
    if results and all(result.shape_only for result in results):
        how.append("shapes only")
    return f"{WORDS[report.exit_code]}: {told}" + (f" ({', '.join(how)})" if how else "")


def of_one(report: Report) -> str:
    """The verdict on a single pair, in one line."""
    (entry,) = report.values()
    word, result = WORDS[report.exit_code], entry.comparison
    if result is None:
        return f"{word}: {entry.status}. {entry.reason}"
    what = "the shapes" if result.shape_only else "the histograms"
    verb, side = ("agree", "above") if report.passed else ("differ", "not above")
    doubt = "" if result.valid else "; the result is not valid"
    numbers = f"p {summary.pvalue(result.pvalue)} is {side} alpha {report.alpha:g}"
    return f"{word}: {what} {verb} ({numbers}{doubt})"


def remarks(report: Report) -> list[str]:
    """What a reader must know to judge the verdict."""
    results = _results(report)
    return [
        *_shapes(report, len(results)),
        *_doubts(report),
        *_likeness(report, results),
        *report.notes,
    ]


def where(entry: Entry) -> str:
    """The bin with the largest residual, or the reason where there was no test."""
    if entry.comparison is None:
        return entry.reason
    result = entry.comparison
    size = np.nan_to_num(np.abs(result.residuals))
    if not size.any():
        return ""
    index = np.unravel_index(size.argmax(), size.shape)
    return f"{summary.bin_at(result, index)}: {result.residuals[index]:+.2f}"


def numbers(entry: Entry) -> list[str]:
    """The p-value, the adjusted one and the ratio of totals, as the cells of a table."""
    result = entry.comparison
    if result is None or entry.adjusted_pvalue is None:
        return ["", "", ""]
    ratio = "" if result.ratio is None else f"{result.ratio:#.4g}".rstrip(".")
    return [pvalue(result.pvalue), pvalue(entry.adjusted_pvalue), ratio]


def pvalue(value: float) -> str:
    return "<1e-300" if value < 1e-300 else f"{value:.1e}" if value < 1e-3 else f"{value:#.3g}"


def _results(report: Report) -> list[Comparison]:
    return [entry.comparison for entry in report.values() if entry.comparison is not None]


def _shapes(report: Report, tests: int) -> Iterator[str]:
    shapes = {
        n: e.comparison for n, e in report.items() if e.comparison and e.comparison.shape_only
    }
    if not shapes:
        return
    adjusted = corrections.adjusted(list(map(_totals_pvalue, shapes.values())), report.correction)
    ranked = sorted(zip(adjusted, shapes, strict=True))
    unequal = [name for value, name in ranked if corrections.rejects(value, report.alpha)]
    among = "" if len(shapes) == tests else f" in {len(shapes):,} of {_tests(tests)}"
    totals = "No totals differ beyond their statistical errors."
    if unequal:
        totals = (
            f"The totals differ beyond their statistical errors in {len(unequal):,} of "
            f"{len(shapes):,} ({_some(unequal)}); a scale of 1 puts that in the verdict."
        )
    yield f"Only shapes were tested{among}. {totals}"
    if bare := [name for name, result in shapes.items() if result.dof == 0]:
        yield f"With one filled bin, there was no shape to test in {_some(bare)}."


def _totals_pvalue(result: Comparison) -> float:
    first, second = result.sides
    spread = math.sqrt(2 * (first.variance + second.variance))
    return math.erfc(abs(first.total - second.total) / spread) if spread else 1.0


def _doubts(report: Report) -> Iterator[str]:
    invalid, diluted = [], []
    warned: dict[str, list[str]] = {}
    for name, entry in report.items():
        if entry.comparison is not None and entry.comparison.diagnostics:
            if not entry.comparison.valid:
                invalid.append(name)
            for one in entry.comparison.diagnostics:
                if one.severity == "warning" or one.code == "taken-as-estimates":
                    warned.setdefault(one.code, [one.message]).append(name)
                elif one.code == "outlying-bin" and entry.status == "agrees":
                    diluted.append(f"{name} (residual in {where(entry)})")
    if invalid:
        are = "1 result is" if len(invalid) == 1 else f"{len(invalid):,} results are"
        yield f"{are} not valid, as the method's conditions fail: {_some(invalid)}."
    if diluted:
        yield f"One bin stands out, though the whole agrees, in {_some(diluted)}."
    for message, *names in warned.values():
        yield f"In {_some(list(dict.fromkeys(names)))}: {message}"


def _likeness(report: Report, results: list[Comparison]) -> Iterator[str]:
    """Among many independent pairs, a few p-values next to 1 are expected. More are a sign."""
    smooth = [result.pvalue for result in results if _is_smooth(result)]
    signs = []
    for chance in (1e-2, 1e-4):
        count = sum(value > 1 - chance for value in smooth)
        if count and bdtrc(count - 1, len(smooth), chance) < 1e-3:
            among = _tests(len(smooth)) + " where that is rare" * (len(smooth) < len(results))
            signs.append(f"p is above {1 - chance:g} in {count:,} of {among}")
            break
    equal = sum(entry._is_copy for entry in report.values())
    if results and equal > 1 and 3 * equal >= len(results):
        signs.append(f"{equal:,} filled histograms are identical")
    if signs:
        yield (
            f"The samples look too alike to be independent: {', and '.join(signs)}. If they share "
            "events or a random seed, the p-values overstate their agreement."
        )


def _is_smooth(result: Comparison) -> bool:
    """Whether its p-value is uniform near 1, which ties and generous systematics prevent."""
    if result.dof < 2 or result.pulls or not result.valid:
        return False
    if "E" in result.weighting:
        return result.sides[0].holds != "efficiencies"
    return all(has_many_events(side.total, side.variance) for side in result.sides)


def _tests(count: int) -> str:
    return f"{count:,} test{'s' * (count != 1)}"


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
