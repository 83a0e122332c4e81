"""What the command does, once its flags are parsed."""

from __future__ import annotations

import os
import warnings
from typing import Any

from histagree.batch import Report
from histagree.batch.comparing import carry_out
from histagree.batch.pair import load
from histagree.batch.pairing import Plan
from histagree.batch.rules import Rules
from histagree.cli import outputs, terminal, workers
from histagree.errors import InputError
from histagree.pipeline.evaluate import evaluate
from histagree.pipeline.lineup import line_up
from histagree.pipeline.prepare import prepare
from histagree.readers.files import OpenFiles
from histagree.result import Comparison
from histagree.stats.toys import Toys
from histagree.views import report_text, text, verdict


def run(flags: dict[str, Any]) -> int:
    """Compare, write the files, print the verdict, and give the exit code."""
    files = {
        flag: os.path.expanduser(flags[flag])  # noqa: PTH111 - pathlib would drop a final slash.
        for flag in ("json", "junit", "html", "plot")
        if flags[flag] is not None
    }
    piped = files.get("json") == "-" and bool(files.pop("json"))
    rules = Rules(_options(flags), flags["only"], flags["exclude"], flags["config"], flags["seed"])
    with OpenFiles() as shelf:
        plan = Plan(flags["new"], flags["reference"], flags["by"], rules, shelf)
        outputs.check(files, [*(f.label for s in plan.sources for f in s.files), *rules.files])
        if "plot" in files and not plan.single:
            raise InputError(
                "--plot draws one pair. Name single histograms, as file.root:name, "
                "or use --html for a page with every plot."
            )
        with workers.executor(flags["jobs"], flags["scheduler"]) as executor:
            report, complaints = carry_out(
                plan, shelf, flags["alpha"], flags["correction"], executor
            )
        _tell(report, plan.single, flags["verbose"], err=piped)
        for complaint in complaints:
            if complaint not in report.notes:
                terminal.complain(f"warning: {complaint}")
        _write(report, files, piped)
        if "plot" in files:
            _plot(report, plan, shelf, files["plot"], flags)
    return report.exit_code


def _options(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags, as the options of `compare`."""
    options = {name: flags[name] for name in ("test", "weighting", "scale", "flow", "ddof")}
    if flags["toys"] is not None or flags["method"] == "toys":
        options["method"] = Toys(flags["toys"] or Toys.n, flags["seed"] or 0)
    elif flags["method"] is not None:
        options["method"] = flags["method"]
    for name in ("range", "blind"):
        if intervals := flags[name]:
            options[name] = list(intervals) if intervals[1:] else intervals[0] or (None, None)
    systematics = [*flags["shape"], *flags["norm"], *flags["per_bin"], *flags["covariance"]]
    if flags["find_systematics"] or flags["exclude_systematics"]:
        systematics.insert(0, {"kind": "find", "exclude": flags["exclude_systematics"]})
    return options | {"systematics": systematics}


def _tell(report: Report, single: bool, every: bool, *, err: bool) -> None:
    width = terminal.width()
    if not single:
        blocks = report_text.body(report, every=every, width=width, respell=terminal.in_flags)
        line = verdict.headline(report)
    else:
        (entry,) = report.values()
        if entry.status == "error":
            terminal.complain(f"error: {entry.reason}")
            return
        result = entry.comparison
        blocks = [
            terminal.in_flags(text.summary(result))
            if result
            else text.printable(verdict.title(report))
        ]
        blocks += [
            report_text.wrapped(terminal.in_flags(n), width, "- ", "  ") for n in report.notes
        ]
        line = text.printable(terminal.in_flags(verdict.of_one(report)))
    blocks.append(terminal.verdict_line(line, report.exit_code))
    terminal.show(["\n\n".join(blocks), "\n"], err=err)


def _write(report: Report, files: dict[str, str], piped: bool) -> None:
    if piped:
        from histagree.views import report_json

        terminal.show(report_json.pieces(report))
    for flag, write in (
        ("json", report.to_json),
        ("junit", report.to_junit),
        ("html", report.to_html),
    ):
        if flag in files:
            write(files[flag])


def _plot(report: Report, plan: Plan, shelf: OpenFiles, path: str, flags: dict[str, Any]) -> None:
    from histagree.views import plots

    (entry,) = report.values()
    result: Comparison | InputError | None = entry.comparison
    if entry._is_copy:  # The verdict needed no test.
        sides, options = load(plan.pairs[0], shelf)
        (result,) = evaluate([prepare(line_up(sides, options), options)])
    if not isinstance(result, Comparison):
        raise InputError(f"{path} was not written, as there was no test to draw.")
    looks = {name: flags[name] for name in ("log", "per_width", "xlabel")}
    with warnings.catch_warnings(record=True) as caught:
        plots.save(result, path, panel="ratio" if flags["ratio"] else "residuals", **looks)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        terminal.complain(f"warning: {message}")
