"""Why an entry has its status, for the views whose readers are not at the machine that ran it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

from histagree.messages import printable
from histagree.views import summary, verdict

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report

_TESTS = {"lost-bins": "test of the bins that only one side has"}


class Reasons:
    """The words for one report's entries, without the folders of its files."""

    def __init__(self, report: Report) -> None:
        self._report = report
        files = set(report.paths.values())
        sides = (report.new, report.reference) if files else ()
        folders = {side for side in sides if not any(file in side for file in files)}
        self._tails = _tails(files | folders)
        paths = "|".join(map(re.escape, sorted(self._tails, key=len, reverse=True)))
        self._paths = re.compile(rf"(?<![\w/\\.-])(?:{paths})")

    def short(self, text: str) -> str:
        """A text that is fit to print, with each input's path cut to what tells it apart."""
        if self._tails and ("/" in text or "\\" in text):
            text = self._paths.sub(lambda path: self._tails[path[0]], text)
        return printable(text)

    def line(self, entry: Entry) -> str:
        """What matters most about an entry, in one line."""
        found = verdict.where(replace(entry, expected=None) if entry.expected else entry)
        result = entry.comparison
        if result is not None and found and not (entry.reason or result.windows or result.trends):
            spread = entry.status == "differs" and entry.test == "scan"
            found = "spread over many bins; " * spread + f"largest residual in {found}"
        parts = [expectation(entry), "Not valid" * (result is not None and not result.valid)]
        return self.short("; ".join(filter(None, [*parts, found])))

    def decision(self, entry: Entry) -> str:
        """The p-value on which the status rests, and what it was held against."""
        if entry.pvalue is None or entry.adjusted_pvalue is None or entry.test is None:
            return ""
        alpha = self._report.alphas.get(entry.name, self._report.alpha)
        side = "above" if entry.status == "agrees" else "not above"
        return (
            f"p-value {summary.short_pvalue(entry.pvalue)}, "
            f"adjusted {summary.short_pvalue(entry.adjusted_pvalue)}, "
            f"{side} alpha {alpha:g} ({test_name(entry.test)})"
        )


def expectation(entry: Entry) -> str:
    """What a rule expected, if the entry bears that out or contradicts it."""
    if not entry.expected or entry.status not in ("differs", "agrees", "identical"):
        return ""
    lead = "Expected" if entry.status == "differs" else "The expected difference has gone"
    return f"{lead}: {entry.expected.rstrip('.')}"


def test_name(test: str) -> str:
    return _TESTS.get(test) or summary.TESTS.get(test, (test,))[0]


def _tails(paths: Collection[str]) -> dict[str, str]:
    """Of each path with folders, the shortest end that no other path has."""
    ends = {
        path: [path[cut.end() :] for cut in re.finditer(r"^|[/\\]+(?=[^/\\])", path)][::-1]
        for path in paths
    }
    users = Counter(end for own in ends.values() for end in own)
    tails = {path: next((e for e in own if users[e] == 1), path) for path, own in ends.items()}
    return {path: tail for path, tail in tails.items() if tail != path}
