"""What is said about a report: its verdict, and the reason for each entry.

Every view of a report lays out these words, so that all of them say the same.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

from histagree.messages import printable
from histagree.stats import multiple_testing
from histagree.views import summary
from histagree.views.numbers import (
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


# The verdict


def title(report: Report) -> str:
    return f"{report.new} against {report.reference}"


def headline(report: Report) -> str:
    """The verdict in one line, such as ``FAILED: 3 differ, 22 agree (alpha 0.05, Holm)``."""
    counts = report.counts
    tally = ", ".join(_tally(report, status) for status, count in counts.items() if count)
    if not (counts["identical"] or counts["agrees"] or counts["differs"]):
        return with_brackets("ERROR: nothing was compared", tally)
    line = with_brackets(f"{WORDS[report.exit_code]}: {tally}", _criteria(report))
    failing = [] if report.passed else [entry for entry in report.values() if entry.failed]
    if failing and all(map(_differs_without_being_valid, failing)):
        results = "a result that is" if len(failing) == 1 else "results that are"
        line += f"; it fails only through {results} not valid"
    return line


def _differs_without_being_valid(entry: Entry) -> bool:
    result = entry.comparison
    return entry.status == "differs" and result is not None and not result.valid


def with_brackets(text: str, aside: str) -> str:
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
    results = comparisons(report).values()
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
    unscanned = sum(_lacks_scan(result) for result in results if result.diagnostics)
    if unscanned:
        criteria.append(f"{unscanned:,} without the scan")
    return ", ".join(criteria)


def _lacks_scan(result: Comparison) -> bool:
    return any(diagnostic.code == "no-scan" for diagnostic in result.diagnostics)


def comparisons(report: Report) -> dict[str, Comparison]:
    """The results of the entries that were tested, by name."""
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


def has_gone(entry: Entry) -> bool:
    """Whether an expected difference is no longer seen. A bounded one is there while it agrees."""
    if entry.status == "agrees" and entry.expectation_is_bounded and entry.comparison is not None:
        size = entry.comparison.size
        return size is None or size.low == 0
    return entry.status in ("agrees", "identical")


def expectation(entry: Entry) -> str:
    """What a rule expected, if the entry bears that out or contradicts it."""
    if not entry.expected or entry.status not in ("differs", "agrees", "identical"):
        return ""
    lead = "The expected difference has gone" if has_gone(entry) else "Expected"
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
