"""A report as plain text."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from histagree.views import text, verdict

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report

SHOWN = 20
"""How many entries of a status are listed. With no more tests than this, all of them are."""

HEADINGS = {
    "error": "In error",
    "differs": "Differ",
    "expected": "Differ as expected",
    "missing": "Missing",
    "agrees": "Agree",
    "identical": "Identical",
    "skipped": "Skipped",
}
COLUMNS = ["p-value", "adjusted", "ratio", "largest residual"]


def summary(report: Report) -> str:
    return "\n\n".join([*body(report), verdict.headline(report)])


def failure(report: Report) -> str:
    """For an assertion, whose first line is all that pytest's summary shows."""
    failing = [name for name, entry in report.items() if entry.failed]
    named = ", ".join(failing[:3]) + ", ..." * (len(failing) > 3)
    first = text.printable(f"{verdict.headline(report)}{named and f': {named}'}")
    return "\n\n".join([first, *body(report)[1:]])


def body(
    report: Report,
    *,
    every: bool = False,
    width: int = text.WIDTH,
) -> list[str]:
    """The paragraphs before the verdict: the title, what is wrong, and the remarks."""
    blocks = [wrapped(verdict.title(report), width, "", "  ")]
    if runs := verdict.failing_runs(report):
        shown = runs if every else runs[:SHOWN]
        lines = [
            f"Runs that fail ({len(runs):,} of {len({run for run, _ in report.runs.values()}):,})"
        ]
        lines += [wrapped(line, width, "  ", "      ") for line in shown]
        blocks.append(
            "\n".join(
                lines + [f"  ... and {len(runs) - len(shown):,} more"] * (len(shown) < len(runs))
            )
        )
    for status, (entries, more) in listed(report, every).items():
        tested = [entry for entry in entries if entry.comparison is not None]
        lines = [_table(HEADINGS[status], tested) if tested else HEADINGS[status]]
        lines += [
            wrapped(f"{entry.name}: {verdict.where(entry)}", width, "  ", "      ")
            for entry in entries
            if entry.comparison is None
        ]
        blocks.append("\n".join(lines + [f"  ... and {more:,} more"] * bool(more)))
    if remarks := verdict.remarks(report):
        blocks.append("\n".join(wrapped(remark, width, "- ", "  ") for remark in remarks))
    return blocks


def listed(report: Report, every: bool = False) -> dict[str, tuple[list[Entry], int]]:
    """The entries to show of each status, and how many more there are."""
    groups: dict[str, list[Entry]] = {}
    brief = report.counts["agrees"] + report.counts["differs"] <= SHOWN
    for entry in report.values():
        if (
            every
            or entry.failed
            or entry.status == "differs"
            or (entry.status == "agrees" and brief)
        ):
            is_known = entry.status == "differs" and not entry.failed
            groups.setdefault("expected" if is_known else entry.status, []).append(entry)
    most = len(report) if every else SHOWN // 2 if report.runs else SHOWN
    return {key: (group[:most], max(len(group) - most, 0)) for key, group in groups.items()}


def wrapped(sentence: str, width: int, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        text.printable(sentence),
        width,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _table(heading: str, entries: list[Entry]) -> str:
    from tabulate import tabulate

    rows = [
        [text.printable(cell) for cell in (e.name, *verdict.numbers(e), verdict.where(e))]
        for e in entries
    ]
    scanned = any(entry.test in ("scan", "bump") or entry.reason for entry in entries)
    columns = [*COLUMNS[:-1], "what stands out, or the " * scanned + COLUMNS[-1]]
    align = ["left", "right", "right", "right", "left"]
    head, *lines = tabulate(
        rows, [heading, *columns], "plain", disable_numparse=True, colalign=align
    ).splitlines()
    return "\n".join([head.replace(heading, f"{heading}  ", 1), *(f"  {line}" for line in lines)])
