"""The remarks on a verdict: what it rests on, what was left out, and what looks suspicious."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from histagree.io import run_names
from histagree.io.collections import COLUMN, natural_order
from histagree.io.protocol import TABLES
from histagree.messages import option, some
from histagree.stats.baseline.constants import FEWEST_RUNS
from histagree.views import summary
from histagree.views.numbers import (
    counted,
)
from histagree.views.verdict import MOST_ENTRIES, comparisons, has_gone, where, with_brackets

if TYPE_CHECKING:
    from histagree.batch.report import Report
    from histagree.comparison.result import Comparison
    from histagree.records.details import BaselineFacts

_NOTES_TO_REPEAT = (
    "taken-as-estimates",
    "summed-processes",
    "may-be-estimates",
    "no-scan",
    "looks-scaled",
    "counts-assumed",
    "few-runs",
)
"""These diagnostics bear on the verdict, and so are among its remarks, like every warning."""
_UNTESTED_BINS = {
    "unfilled-bin": "Bins that only one side has filled were not compared",
    "no-spread": "Bins whose entries show no error were not compared",
    "flow-unmatched": "A filled flow bin that the other side lacks was not compared",
}
"""The diagnostics of bins that a test leaves out."""


def of_report(report: Report) -> list[str]:
    """What a reader must know to judge the verdict."""
    results = comparisons(report)
    return [
        *_of_baselines(report, results),
        *_hint_at_baseline(report, results),
        *_shapes_only(report, results),
        *_diagnostics(report, results),
        *_left_out(report, results),
        *_expectations(report),
        *_too_alike(report, len(results)),
        *report.notes,
    ]


def _of_baselines(report: Report, results: Mapping[str, Comparison]) -> Iterator[str]:
    """Each change once, what the baselines rest on, and the runs that they left out."""
    facts = {name: result.baseline for name, result in results.items() if result.baseline}
    if not facts:
        return
    yield from _changes(report, results, facts)
    counts = [each.runs for each in facts.values()]
    fewest, most = min(counts), max(counts)
    runs = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    yield (
        f"The baseline learnt from {runs} runs. Good runs bear out p-values down to "
        f"{min(each.borne_out_to for each in facts.values()):.2g}, and smaller ones are "
        "extrapolated."
    )
    left_out = _by_message(report, results, "runs-left-out")
    yield from left_out[:MOST_ENTRIES]
    if len(left_out) > MOST_ENTRIES:
        yield "More runs were left out of baselines. The diagnostics of each entry name them."


def _changes(
    report: Report, results: Mapping[str, Comparison], facts: Mapping[str, BaselineFacts]
) -> Iterator[str]:
    """The changes that begin in the report's runs or just before, and those that may yet last."""
    changes = defaultdict(list)
    for name, each in facts.items():
        if each.since:
            run, histogram = report.runs.get(name, (each.since, name))
            changes[run].append(histogram)
    number_of = run_names.numbers([*changes, *(run for run, _ in report.runs.values())])
    for run in sorted(changes, key=natural_order):
        histograms = some([histogram or "the histogram" for histogram in changes[run]])
        yield (
            f"A lasting change in {histograms}, since run {number_of[run]}. "
            "The runs after it were judged by the new state."
        )
    told = {histogram for histograms in changes.values() for histogram in histograms}
    untold = {name: results[name] for name in facts if _histogram(report, name) not in told}
    yield from _by_message(report, untold, "new-state")[:MOST_ENTRIES]
    failing = {name: results[name] for name in facts if report[name].failed}
    yield from _by_message(report, failing, "differs-since")[:MOST_ENTRIES]


def _histogram(report: Report, name: str) -> str:
    """The name of an entry without its run."""
    return report.runs[name][1] if name in report.runs else name


def _by_message(report: Report, results: Mapping[str, Comparison], code: str) -> list[str]:
    """Each message of one kind of diagnostic once, with the histograms that have it."""
    histograms: dict[str, dict[str, None]] = defaultdict(dict)
    for name, result in results.items():
        for diagnostic in result.diagnostics:
            if diagnostic.code == code:
                histograms[diagnostic.message][_histogram(report, name)] = None
    return [
        f"In {some(list(filter(None, names)))}: {message}" if any(names) else message
        for message, names in histograms.items()
    ]


def _hint_at_baseline(report: Report, results: Mapping[str, Comparison]) -> Iterator[str]:
    """If most runs differ from one reference, then probably good runs do."""
    run_of = {name: report.runs[name][0] for name in results if name in report.runs}
    tested = set(run_of.values())
    if len(tested) < FEWEST_RUNS or any(result.baseline for result in results.values()):
        return
    failing = {run for name, run in run_of.items() if report[name].failed}
    if 2 * len(failing) > len(tested):
        yield (
            f"{len(failing):,} of {len(tested):,} runs fail. Good runs often vary by more than "
            "their statistical errors. To learn how much, give the runs as the reference too, "
            "with --baseline, or in Python as Baseline(runs)."
        )


def _shapes_only(report: Report, results: Mapping[str, Comparison]) -> Iterator[str]:
    """Where the totals were not tested, and whether they would have passed."""
    shapes = {name: result for name, result in results.items() if result.shape_only}
    if not shapes:
        return
    remark = "Only shapes were tested."
    if len(shapes) < len(results):
        remark = f"Only shapes were tested in {len(shapes):,} of {counted(len(results), 'test')}."
    unequal = report.overview.unequal_totals
    if all(result.sharing and result.sharing.declared for result in shapes.values()):
        remark += f" Give the share that should pass as {option('scale')} to test the totals too."
    elif unequal:
        remark += (
            f" The totals differ beyond their statistical errors in {len(unequal):,} of "
            f"{len(shapes):,} ({some(unequal)}); {option('scale', 1)} puts that in the verdict."
        )
    elif unequal is not None:
        remark += " No totals differ beyond their statistical errors."
    yield remark
    of_one_bin = [name for name, result in shapes.items() if result.dof == 0]
    if of_one_bin:
        yield f"With one filled bin, there was no shape to test in {some(of_one_bin)}."


def _diagnostics(report: Report, results: Mapping[str, Comparison]) -> Iterator[str]:
    """Invalid results, outlying bins that a test diluted, and each kind of warning once."""
    diagnosed = {name: result for name, result in results.items() if result.diagnostics}
    invalid = [name for name, result in diagnosed.items() if not result.valid]
    if invalid:
        subject = "1 result is" if len(invalid) == 1 else f"{len(invalid):,} results are"
        yield f"{subject} not valid, as the method's conditions fail: {some(invalid)}."

    diluted = []
    first_messages: dict[str, str] = {}
    names_by_code = defaultdict(list)
    for name, result in diagnosed.items():
        for diagnostic in result.diagnostics:
            # Runs that were left out differ between histograms, and have their own remark.
            is_warning = diagnostic.severity == "warning" and diagnostic.code != "runs-left-out"
            if is_warning or diagnostic.code in _NOTES_TO_REPEAT:
                first_messages.setdefault(diagnostic.code, diagnostic.message)
                names_by_code[diagnostic.code].append(name)
            elif diagnostic.code == "outlying-bin":
                entry = report[name]
                if entry.status == "agrees" and entry.test != "scan":
                    diluted.append(f"{name} (residual in {where(entry)})")
    if diluted:
        yield f"One bin stands out, though the whole agrees, in {some(diluted)}."
    pulled = [
        f"{name} ({summary.large_pulls(result)})"
        for name, result in diagnosed.items()
        if report[name].status == "agrees" and summary.large_pulls(result)
    ]
    if pulled:
        yield f"The agreement needs a large pull in {some(pulled)}."
    for code, names in names_by_code.items():
        yield f"In {some(list(dict.fromkeys(names)))}: {first_messages[code]}"


def _left_out(report: Report, results: Mapping[str, Comparison]) -> Iterator[str]:
    """The objects and bins that no test looked at."""
    classes = Counter(
        entry.kind
        for entry in report.values()
        if entry.status == "skipped" and entry.kind and entry.contents is None
    )
    if classes.pop(COLUMN, 0):
        columns = [name for name, entry in report.items() if entry.kind == COLUMN]
        yield f"Not compared, as they can't be binned: {some(columns)}."
    if classes:
        tally = ", ".join(f"{count:,} {name}" for name, count in classes.most_common())
        cure = f" {option('trees', True)} compares the trees." if TABLES & set(classes) else ""
        yield f"Not compared, as they are no histograms: {tally}.{cure}"
    blinded = [name for name, result in results.items() if result.blinded_bins]
    if blinded:
        yield f"Blinded bins were not compared, in {some(blinded)}."
    equal = [name for name, entry in report.items() if entry.drops_flow]
    if equal:
        yield f"{_UNTESTED_BINS['flow-unmatched']}, in the otherwise identical {some(equal)}."
    codes_where_agreeing = {
        name: {diagnostic.code for diagnostic in result.diagnostics}
        for name, result in results.items()
        if result.diagnostics and report[name].status == "agrees"
    }
    for code, words in _UNTESTED_BINS.items():
        names = [name for name, codes in codes_where_agreeing.items() if code in codes]
        if names:
            places = _some_described(names, partial(_with_its_bins, results, code))
            yield f"{words}, in {places}."


def _with_its_bins(results: Mapping[str, Comparison], code: str, name: str) -> str:
    result = results[name]
    bins = {index for each in result.diagnostics if each.code == code for index in each.bins}
    places = _some_described(
        sorted(bins), lambda index: summary.bin_at(result, np.atleast_1d(index).tolist())
    )
    return with_brackets(name, places)


def _some_described(items: Sequence[Any], describe: Callable[[Any], str], most: int = 3) -> str:
    """Like `some`, but no time goes into describing the items that are only counted."""
    return some([*map(describe, items[:most]), *items[most:]], most)


def _expectations(report: Report) -> Iterator[str]:
    """Where a rule's ``expect`` doesn't help, or is no longer needed."""
    expecting = [entry for entry in report.values() if entry.expected]
    too_large = [entry.name for entry in expecting if entry.failed and entry.status == "differs"]
    if too_large:
        yield f"A rule expects a change up to its tolerance, and it is larger in {some(too_large)}."
    uncovered = [entry.name for entry in expecting if entry.status in ("error", "missing")]
    if uncovered:
        yield (
            f"A rule's expect covers a difference, but not {some(uncovered)}. "
            "Use skip for what is missing or in error."
        )
    gone = [f"{entry.name} ({entry.expected})" for entry in expecting if has_gone(entry)]
    if gone:
        remark = f"The expected difference has gone in {some(gone)}."
        still_needed = {
            entry.expected
            for entry in expecting
            if not has_gone(entry) and entry.status not in ("error", "missing", "skipped")
        }
        if any(entry.expected not in still_needed for entry in expecting):
            remark += " Its rule may no longer be needed."
        yield remark


def _too_alike(report: Report, tests: int) -> Iterator[str]:
    """The signs that the two sides are not independent."""
    signs = []
    overview = report.overview
    if overview.near_one is not None:
        count, limit = overview.near_one
        among = counted(overview.uniform, "test")
        if overview.uniform < tests:
            among += " where that is rare"
        signs.append(f"p is above {limit:g} in {count:,} of {among}")
    copies = sum(entry.is_copy for entry in report.values())
    if tests and copies > 1 and 3 * copies >= tests:
        signs.append(f"{copies:,} filled histograms are identical")
    if signs:
        yield (
            f"The samples look too alike to be independent: {', and '.join(signs)}. If they share "
            "events or a random seed, the p-values overstate their agreement. Say which events "
            f"they share with {option('shared')}."
        )
