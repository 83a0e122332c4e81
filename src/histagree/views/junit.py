"""A report as JUnit XML, which CI systems show as a list of tests."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from histagree.io.output import replacing
from histagree.messages import printable
from histagree.views import remarks, text, verdict
from histagree.views.verdict import Reasons

if TYPE_CHECKING:
    from histagree.batch.report import Entry, Report

NAME = "histagree"
"""Of the suite and the class. CI systems follow a test by them, so they hold no path."""


def write(report: Report, path: str | os.PathLike[str]) -> None:
    """One suite with a test case for each entry, and the verdict as its output."""
    reasons = Reasons(report)
    cases = [_case(entry, reasons) for entry in report.values()]
    headline = verdict.headline(report)
    if report.exit_code == 2 and not report.counts["error"]:
        # Or a CI system would show a run that compared nothing as a success.
        case = Element("testcase", classname=NAME, name="something was compared")
        SubElement(case, "error", type="error", message=headline).text = headline
        cases.append(case)
    tags = [child.tag for case in cases for child in case]
    counts = {
        "name": NAME,
        "tests": str(len(cases)),
        "failures": str(tags.count("failure")),
        "errors": str(tags.count("error")),
    }
    suites = Element("testsuites", counts)
    suite = SubElement(suites, "testsuite", counts, skipped=str(tags.count("skipped")))
    suite.extend(cases)
    lines = [verdict.title(report), headline, *remarks.of_report(report)]
    SubElement(suite, "system-out").text = "\n".join(map(reasons.short, lines))
    indent(suites)
    with replacing(path) as draft:
        draft.write_bytes(tostring(suites, encoding="utf-8", xml_declaration=True) + b"\n")


def _case(entry: Entry, reasons: Reasons) -> Element:
    case = Element("testcase", classname=NAME, name=printable(entry.name))
    if not (
        entry.failed or entry.expected or verdict.standing(entry) in ("skipped", "inconclusive")
    ):
        return case
    lines = [line for line in (reasons.line(entry), reasons.decision(entry)) if line]
    message = "; ".join(lines)
    if entry.status == "skipped":
        SubElement(case, "skipped", message=message).text = message
        return case
    if entry.comparison is not None:
        lines += ["", *map(reasons.short, text.of_comparison(entry.comparison).splitlines())]
    if entry.failed:
        tag = "error" if entry.status == "error" else "failure"
        outcome = SubElement(case, tag, type=verdict.standing(entry), message=message)
    else:
        outcome = SubElement(case, "system-out")
    outcome.text = "\n".join(lines)  # GitLab shows the body, and not the message.
    return case
