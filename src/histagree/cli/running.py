"""What the command does, once its flags are parsed."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

from histagree.batch.comparing import carry_out
from histagree.batch.pair import lined_up
from histagree.batch.pairing import pair_up
from histagree.batch.plan import Plan
from histagree.batch.report import Report
from histagree.batch.rules import Rules
from histagree.cli import outputs, terminal, workers
from histagree.comparison.evaluate import evaluate
from histagree.comparison.prepare import prepare
from histagree.comparison.result import Comparison
from histagree.errors import InputError
from histagree.io.files import OpenFiles
from histagree.stats.toys import Toys
from histagree.views import report_text, text, verdict


def run(flags: dict[str, Any]) -> int:
    """Compare, write the files, print the verdict, and give the exit code."""
    files, piped = outputs.given(flags)
    rules = Rules(_options(flags), flags["only"], flags["exclude"], flags["config"], flags["seed"])
    with OpenFiles() as opened:
        plan = pair_up(*_sides(flags), flags["by"], flags["runs"], rules, opened)
        outputs.check(files, plan.paths(), single=plan.single)
        with workers.executor(flags["jobs"], flags["scheduler"]) as executor:
            report = carry_out(plan, flags["alpha"], flags["correction"], executor, terminal.warn)
        _tell(report, plan.single, flags["verbose"], err=piped)
        _write(report, files, piped)
        if "plot" in files:
            _plot(report, plan, files["plot"], flags)
    return report.exit_code


def _sides(flags: dict[str, Any]) -> tuple[Any, Any]:
    """With ``--runs``, the shell may have turned a pattern into the files of the runs."""
    new, reference = flags["new"], flags["reference"]
    if flags["runs"] and not Path(new).expanduser().is_dir():
        return [new, *reference[:-1]], reference[-1]
    return new, reference


def _options(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags, as the options of `compare`."""
    options = {name: flags[name] for name in ("weighting", "scale", "flow", "ddof", "shared")}
    if flags["test"] is not None:
        options["test"] = flags["test"]
    if flags["rebin"]:
        options["rebin"] = (
            dict(enumerate(flags["rebin"])) if flags["rebin"][1:] else flags["rebin"][0]
        )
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
        blocks = report_text.body(report, every=every, width=width)
        line = verdict.headline(report)
    else:
        (entry,) = report.values()
        if entry.status == "error":
            terminal.complain(f"error: {entry.reason}")
            return
        result = entry.comparison
        blocks = [text.summary(result) if result else text.printable(verdict.title(report))]
        blocks += [report_text.wrapped(n, width, "- ", "  ") for n in report.notes]
        line = text.printable(verdict.of_one(report))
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


def _plot(report: Report, plan: Plan, path: str, flags: dict[str, Any]) -> None:
    from histagree.views import plots

    looks = {name: flags[name] for name in ("log", "per_width", "xlabel")}
    looks["panel"] = "ratio" if flags["ratio"] else "auto"
    with warnings.catch_warnings(record=True) as caught:
        if plan.single:
            plots.save(_only_result(report, plan, path), path, **looks)
        elif outputs.is_folder(path):
            report.to_plots(path, **looks)
        else:
            report.to_pdf(path, **looks)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        terminal.warn(message)


def _only_result(report: Report, plan: Plan, path: str) -> Comparison:
    (entry,) = report.values()
    result: Comparison | InputError | None = entry.comparison
    if entry.is_copy:  # The verdict needed no test.
        (result,) = evaluate([prepare(lined_up(plan.pairs[0], plan.files))])
    if not isinstance(result, Comparison):
        raise InputError(f"{path} was not written, as there was no test to draw.")
    return result
