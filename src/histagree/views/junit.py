"""A report as JUnit XML, which CI systems show as a list of tests."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from histagree.atomic import replacing
from histagree.views import text, verdict
from histagree.views.text import printable  # XML can't hold control characters.

if TYPE_CHECKING:
    from histagree.batch import Entry, Report

TAGS = {"error": "error", "differs": "failure", "missing": "failure", "skipped": "skipped"}


def write(report: Report, path: str | os.PathLike[str]) -> None:
    cases = [_case(entry) for entry in report.values()]
    if report.exit_code == 2 and not report.counts["error"]:
        # Or a CI system would show a run that compared nothing as a success.
        cases.append(Element("testcase", classname="histagree", name="something was compared"))
        SubElement(cases[-1], "error", message=verdict.headline(report))
    tags = [child.tag for case in cases for child in case]
    counts = {
        "tests": str(len(cases)),
        "failures": str(tags.count("failure")),
        "errors": str(tags.count("error")),
        "skipped": str(tags.count("skipped")),
    }
    suites = Element("testsuites", counts, name="histagree")
    suite = SubElement(suites, "testsuite", counts, name=printable(verdict.title(report)))
    suite.extend(cases)
    lines = [verdict.headline(report), *verdict.remarks(report)]
    SubElement(suite, "system-out").text = "\n".join(map(printable, lines))
    indent(suites)
    with replacing(path) as draft:
        draft.write_bytes(tostring(suites, encoding="utf-8", xml_declaration=True) + b"\n")


def _case(entry: Entry) -> Element:
    case = Element("testcase", classname="histagree", name=printable(entry.name))
    if entry.status in TAGS:
        outcome = SubElement(case, TAGS[entry.status], type=entry.status)
        message = verdict.where(entry)
        if entry.comparison is not None:
            pvalue, adjusted, _ = verdict.numbers(entry)
            message = f"p-value {pvalue}, adjusted {adjusted}; {message}"
            outcome.text = text.summary(entry.comparison)
        outcome.set("message", printable(message))
    return case
