"""What is said about a report: its verdict, the remarks on it, and the reason for each entry.

Every view of a report lays out these words, so that all of them say the same.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from histagree.io.collections import COLUMN, natural_order
from histagree.io.protocol import TABLES
from histagree.messages import option, printable, some
from histagree.stats import multiple_testing
from histagree.stats.baseline.constants import FEWEST_RUNS
from histagree.views import failing_runs, summary
from histagree.views.numbers import (
    counted,
    percent,
    pvalue_cell,
    pvalue_relation,
    size_cell,
    upper_limit,
    with_zeros,
)

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report, Status
    from histagree.comparison.result import Comparison

WORDS = ("PASSED", "FAILED", "ERROR")
"""By exit code."""
MOST_ENTRIES = 20
"""How many entries of a status are listed. Among so few tests, those that agree are too."""
NUMBER_COLUMNS = ("p-value", "adjusted", "size", "ratio")
"""The headings of what `numbers` gives."""

_NOTES_TO_REPEAT = (
    "taken-as-estimates",
    "summed-processes",
    "may-be-estimates",
    "no-scan",
    "looks-scaled",
    "counts-assumed",
)
"""These diagnostics bear on the verdict, and so are among its remarks, like every warning."""
_UNTESTED_BINS = {
    "unfilled-bin": "Bins that only one side has filled were not compared",
    "no-spread": "Bins whose entries show no error were not compared",
    "flow-unmatched": "A filled flow bin that the other side lacks was not compared",
}
"""The diagnostics of bins that a test leaves out."""


# The verdict


def title(report: Report) -> str:
    return f"{report.new} against {report.reference}"


def headline(report: Report) -> str:
    """The verdict in one line, such as ``FAILED: 3 differ, 22 agree (alpha 0.05, Holm)``."""
    counts = report.counts
    tally = ", ".join(_tally(report, status) for status, count in counts.items() if count)
    if not (counts["identical"] or counts["agrees"] or counts["differs"]):
        return _with_brackets("ERROR: nothing was compared", tally)
    line = _with_brackets(f"{WORDS[report.exit_code]}: {tally}", _criteria(report))
    failing = [entry for entry in report.values() if entry.failed]
    if failing and all(map(_differs_without_being_valid, failing)):
        results = "a result that is" if len(failing) == 1 else "results that are"
        line += f"; it fails only through {results} not valid"
    return line


def _differs_without_being_valid(entry: Entry) -> bool:
    result = entry.comparison
    return entry.status == "differs" and result is not None and not result.valid


def _with_brackets(text: str, aside: str) -> str:
    return f"{text} ({aside})" if aside else text


def _tally(report: Report, status: Status) -> str:
    count = report.counts[status]
    if status == "error":
        return f"{count:,} in error"
    if status == "agrees":
        return _tally_of_agreeing([entry for entry in report.values() if entry.status == status])
    if status != "differs":
        return f"{count:,} {status}"
    text = "1 differs" if count == 1 else f"{count:,} differ"
    expected = sum(differs_as_expected(entry) for entry in report.values())
    if expected == count:
        return f"{text} as expected"
    return f"{text} ({expected:,} as expected)" if expected else text


def _tally_of_agreeing(entries: Sequence[Entry]) -> str:
    """Such as ``38 agree within 2%, 2 have too few events to tell``."""
    shown = [entry.comparison for entry in entries if entry.conclusive and entry.comparison]
    tolerances = set(map(summary.tolerance, shown))
    within = f"within {tolerances.pop() if len(tolerances) == 1 else 'their tolerances'}"
    unsure = [entry.comparison for entry in entries if entry.conclusive is False]
    too_few = sum(bool(r and r.allowance and r.allowance.events_factor) for r in unsure)
    beyond = "not shown to lie within the tolerance"
    tallies = [
        (len(shown), f"agrees {within}", f"agree {within}"),
        (len(entries) - len(shown) - len(unsure), "agrees", "agree"),
        (too_few, "has too few events to tell", "have too few events to tell"),
        (len(unsure) - too_few, f"is {beyond}", f"are {beyond}"),
    ]
    return ", ".join(f"{n:,} {single if n == 1 else plural}" for n, single, plural in tallies if n)


def _criteria(report: Report) -> str:
    results = _comparisons(report).values()
    if not results:
        return ""
    alpha = f"alpha {report.alpha:g}"
    criteria = [f"{alpha} unless a rule sets it" if report.alphas else alpha]
    if len(results) > 1:
        criteria.append(multiple_testing.CORRECTIONS[report.correction])
    tolerances = {summary.tolerance(result) for result in results}
    # Where something agrees within it, the tally has named the tolerance already.
    if any(tolerances) and not any(e.conclusive and e.comparison for e in report.values()):
        criteria.append(f"tolerance {tolerances.pop()}" if len(tolerances) == 1 else "tolerances")
    if all(result.shape_only for result in results):
        criteria.append("shapes only")
    unscanned = sum(map(_lacks_scan, results))
    if unscanned:
        criteria.append(f"{unscanned:,} without the scan")
    return ", ".join(criteria)


def _lacks_scan(result: Comparison) -> bool:
    return any(diagnostic.code == "no-scan" for diagnostic in result.diagnostics)


def _comparisons(report: Report) -> dict[str, Comparison]:
    return {e.name: e.comparison for e in report.values() if e.comparison is not None}


def of_one(report: Report) -> str:
    """The verdict on a single pair, in one line."""
    (entry,) = report.values()
    word, result = WORDS[report.exit_code], entry.comparison
    if result is None or entry.pvalue is None:
        return f"{word}: {entry.status}. {where(entry)}"
    agrees = entry.status == "agrees"
    subject = "the shapes" if result.shape_only else "the histograms"
    verb = "agree" if agrees else "differ"
    if entry.conclusive:
        verb += f" within {summary.tolerance(result)}"
    if result.size is not None and agrees:
        verb += f"; they differ by less than {upper_limit(result.size)}"
    elif result.size is not None and result.size.low > 0:
        verb += f" by {percent(result.size.value)}"
    reason = entry.reason
    if entry.conclusive is False:
        reason = summary.within_tolerance(result)
    if entry.status == "differs":
        reason = reason or summary.best_finding(result)
        if result.has_tolerance:
            verb += f", in places by more than {summary.tolerance(result)}"
        if entry.expected:
            verb += f"{', more than' if entry.failed else ' as'} expected: {entry.expected}"
    alpha = report.alphas.get(entry.name, report.alpha)
    evidence = against_alpha(entry.pvalue, alpha, is_above=agrees, valid=result.valid)
    if _lacks_scan(result):
        evidence += "; without the scan"
    line = f"{word}: {subject} {verb} ({evidence})"
    return f"{line}: {reason}" if reason else line


def against_alpha(pvalue: float, alpha: float, *, is_above: bool, valid: bool) -> str:
    """Such as ``p = 0.2705 is above alpha 0.05``."""
    side = "above" if is_above else "not above"
    text = f"p {pvalue_relation(pvalue)} is {side} alpha {alpha:g}"
    return text if valid else f"{text}; the result is not valid"


# The remarks


def remarks(report: Report) -> list[str]:
    """What a reader must know to judge the verdict."""
    results = _comparisons(report)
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
    """Each lasting change once, what the baselines rest on, and the runs that they left out."""
    changes, left_out = defaultdict(list), defaultdict(list)
    facts = []
    for name, result in results.items():
        if result.baseline is None:
            continue
        facts.append(result.baseline)
        run, histogram = report.runs.get(name, (result.baseline.since, name))
        if result.baseline.since:
            changes[run].append(histogram or "the histogram")
        for diagnostic in result.diagnostics:
            if diagnostic.code == "runs-left-out":
                left_out[diagnostic.message].append(histogram)
    if not facts:
        return
    number_of = failing_runs.numbers([*changes, *(run for run, _ in report.runs.values())])
    for run in sorted(changes, key=natural_order):
        yield (
            f"A lasting change in {some(changes[run])}, since run {number_of[run]}. "
            "The runs after it were judged by the new state."
        )
    fewest, most = min(each.runs for each in facts), max(each.runs for each in facts)
    runs = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    yield (
        f"The baseline learnt from {runs} runs. Good runs bear out p-values down to "
        f"{min(each.borne_out_to for each in facts):.2g}, and smaller ones are extrapolated."
    )
    for message, histograms in list(left_out.items())[:MOST_ENTRIES]:
        names = some([name for name in dict.fromkeys(histograms) if name])
        yield f"In {names}: {message}" if names else message
    if len(left_out) > MOST_ENTRIES:
        yield "More runs were left out of baselines. The diagnostics of each entry name them."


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
    return _with_brackets(name, places)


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
    gone = [f"{entry.name} ({entry.expected})" for entry in expecting if _has_gone(entry)]
    if gone:
        remark = f"The expected difference has gone in {some(gone)}."
        still_needed = {
            entry.expected
            for entry in expecting
            if not _has_gone(entry) and entry.status not in ("error", "missing", "skipped")
        }
        if any(entry.expected not in still_needed for entry in expecting):
            remark += " Its rule may no longer be needed."
        yield remark


def _has_gone(entry: Entry) -> bool:
    """Whether an expected difference is no longer seen. A bounded one is there while it agrees."""
    if entry.status == "agrees" and entry.expectation_is_bounded and entry.comparison is not None:
        size = entry.comparison.size
        return size is None or size.low == 0
    return entry.status in ("agrees", "identical")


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


# The entries


class Group(NamedTuple):
    """The entries of one status that are listed, and how many more there are."""

    entries: list[Entry]
    more: int


def groups(report: Report, *, every: bool = False) -> dict[str, Group]:
    """The entries worth listing, by status. The kinds are those of `standing`."""
    are_few = report.counts["agrees"] + report.counts["differs"] <= MOST_ENTRIES
    of_interest = ("differs", "agrees") if are_few else ("differs",)
    by_status = defaultdict(list)
    for entry in report.values():
        if every or entry.failed or entry.conclusive is False or entry.status in of_interest:
            by_status[standing(entry)].append(entry)
    most = MOST_ENTRIES // 2 if report.runs else MOST_ENTRIES  # Runs have a list of their own.
    if every:
        most = len(report)
    return {
        status: Group(entries[:most], more=max(len(entries) - most, 0))
        for status, entries in by_status.items()
    }


def standing(entry: Entry) -> str:
    """Its status, or ``"expected"`` if it differs as expected, or ``"inconclusive"``."""
    if entry.conclusive is False:
        return "inconclusive"
    return "expected" if differs_as_expected(entry) else entry.status


def differs_as_expected(entry: Entry) -> bool:
    return entry.status == "differs" and not entry.failed


def numbers(entry: Entry) -> list[str]:
    """The p-value, the adjusted one, the size and the ratio of totals, as the cells of a table."""
    result = entry.comparison
    if result is None or entry.adjusted_pvalue is None or entry.pvalue is None:
        return [""] * len(NUMBER_COLUMNS)
    ratio = "" if result.ratio is None else with_zeros(result.ratio, 4)
    return [
        pvalue_cell(entry.pvalue),
        pvalue_cell(entry.adjusted_pvalue),
        size_cell(result.size),
        ratio,
    ]


def where(entry: Entry) -> str:
    """What stands out, or else the bin with the largest residual, or why there was no test."""
    reason = "; ".join(filter(None, [_reason(entry), _large_pulls(entry)]))
    if entry.expected and entry.status == "differs":
        lead = "more than expected" if entry.failed else "expected"
        return f"{reason} ({lead}: {entry.expected})"
    return reason


def _large_pulls(entry: Entry) -> str:
    return "" if entry.comparison is None else summary.large_pulls(entry.comparison)


def _reason(entry: Entry) -> str:
    result = entry.comparison
    if result is None or (entry.reason and entry.changes is None):
        return entry.reason
    if entry.conclusive is False:
        finding = summary.within_tolerance(result)
    else:
        finding = summary.best_finding(result) or summary.largest_residual(result)
    return ". ".join(filter(None, [finding, entry.reason]))


def expectation(entry: Entry) -> str:
    """What a rule expected, if the entry bears that out or contradicts it."""
    if not entry.expected or entry.status not in ("differs", "agrees", "identical"):
        return ""
    lead = "The expected difference has gone" if _has_gone(entry) else "Expected"
    if entry.failed and entry.status == "differs":
        lead = "Larger than expected"
    return f"{lead}: {entry.expected.rstrip('.')}"


class Reasons:
    """Why each entry has its status, for readers who are not at the machine that ran the report.

    These words stand without a table's headings, and leave out the folders of the files.
    """

    def __init__(self, report: Report) -> None:
        self._report = report
        files = set(report.paths.values())
        sides = (report.new, report.reference) if files else ()
        folders = {side for side in sides if not any(file in side for file in files)}
        self._short_paths = _shortest_unique_ends(files | folders)
        longest_first = sorted(self._short_paths, key=len, reverse=True)
        any_path = "|".join(map(re.escape, longest_first))
        self._path_pattern = re.compile(rf"(?<![\w/\\.-])(?:{any_path})")

    def short(self, text: str) -> str:
        """A text that is fit to print, with each input's path cut to what tells it apart."""
        if self._short_paths and ("/" in text or "\\" in text):
            text = self._path_pattern.sub(lambda match: self._short_paths[match.group()], text)
        return printable(text)

    def line(self, entry: Entry) -> str:
        """What matters most about an entry, in one line."""
        reason, result = _reason(entry), entry.comparison
        parts = [expectation(entry)]
        if result is not None and not result.valid:
            parts.append("Not valid")
        parts.append(_large_pulls(entry))  # Early, as the page cuts a long line short.
        is_own = entry.reason or entry.conclusive is False
        if result is not None and reason and not (is_own or result.windows or result.trends):
            if entry.status == "differs" and entry.test == "scan":
                parts.append("spread over many bins")
            reason = f"largest residual in {reason}"
        return self.short("; ".join(filter(None, [*parts, reason])))

    def decision(self, entry: Entry) -> str:
        """The p-value on which the status rests, and what it was held against."""
        if entry.pvalue is None or entry.adjusted_pvalue is None or entry.test is None:
            return ""
        alpha = self._report.alphas.get(entry.name, self._report.alpha)
        side = "above" if entry.status == "agrees" else "not above"
        return (
            f"p-value {pvalue_cell(entry.pvalue)}, adjusted {pvalue_cell(entry.adjusted_pvalue)}, "
            f"{side} alpha {alpha:g} ({summary.name_of_test(entry.test)})"
        )


def _shortest_unique_ends(paths: Collection[str]) -> dict[str, str]:
    """Of each path that can be shortened, the shortest end that no other path has."""
    ends = {
        path: [path[start.end() :] for start in re.finditer(r"^|[/\\]+(?=[^/\\])", path)]
        for path in paths
    }
    uses = Counter(end for own_ends in ends.values() for end in own_ends)
    shortest = {
        path: min((end for end in own_ends if uses[end] == 1), key=len, default=path)
        for path, own_ends in ends.items()
    }
    return {path: end for path, end in shortest.items() if end != path}
