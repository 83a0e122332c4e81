"""What the command does with histograms: the steps of `compare_all`, and then its outputs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from histagree.batch.baseline import Baseline
from histagree.batch.execution import carry_out, with_histograms
from histagree.batch.pair import read_aligned
from histagree.batch.pairing import pair_up
from histagree.batch.plan import Plan
from histagree.batch.report import Report
from histagree.batch.rules import Rules
from histagree.cli import outputs, processes
from histagree.cli.bins import choice_of_bins
from histagree.comparison.evaluation import evaluate
from histagree.comparison.preparation import prepare
from histagree.comparison.result import Comparison
from histagree.errors import InputError
from histagree.io.files import OpenFiles
from histagree.messages import printable
from histagree.stats.toys import Toys
from histagree.views import text, verdict


def run(flags: dict[str, Any], toys: Toys | None) -> int:
    """Compare, print the verdict, write the files, and give the exit code."""
    written, pipes_json = outputs.requested(flags)
    new, reference = _sides(flags)
    rules = Rules(
        _options(flags, toys),
        only=flags["only"],
        exclude=flags["exclude"],
        config=flags["config"],
        seed=flags["seed"],
    )
    with OpenFiles() as files:
        plan = pair_up(
            new,
            reference,
            by=flags["by"],
            runs=flags["runs"],
            rules=rules,
            files=files,
            trees=flags["trees"],
        )
        outputs.check(written, plan.paths, single=plan.single)
        with processes.executor(flags["jobs"], flags["scheduler"], outputs.complain) as executor:
            plan = with_histograms(plan, files, executor, outputs.warn)
            report = carry_out(
                plan,
                files,
                alpha=flags["alpha"],
                correction=flags["correction"],
                executor=executor,
                warn=outputs.warn,
            )
        _print(report, single=plan.single, every=flags["verbose"], err=pipes_json)
        _write(report, written, pipes_json)
        if "plot" in written:
            _plot(report, plan, files, written["plot"], flags)
    processes.leave_to_the_system(plan, report)
    return report.exit_code


def _sides(flags: dict[str, Any]) -> tuple[Any, Any]:
    """With ``--runs``, the shell may have turned a pattern into the files of the runs."""
    new, reference = flags["new"], flags["reference"]
    if flags["runs"] and not Path(new).expanduser().is_dir():
        new, reference = [new, *reference[:-1]], reference[-1:]
    if flags["baseline"]:
        good_runs = reference[0] if len(reference) == 1 else reference
        return new, Baseline(good_runs, recent=flags["recent"])
    return new, reference


def _options(flags: dict[str, Any], toys: Toys | None) -> dict[str, Any]:
    """The flags, as the options of `compare`."""
    options = {name: flags[name] for name in ("weighting", "scale", "flow", "ddof", "shared")}
    options |= {name: flags[name] for name in ("rtol", "atol", "conclusive") if flags[name]}
    options |= {"weight": flags["weight"], "cut": flags["cut"], "bins": dict(flags["bins"])}
    options["key"] = [name.strip() for text in flags["key"] for name in text.split(",")] or None
    if flags["test"] is not None:
        options["test"] = flags["test"]
    if toys is not None or flags["method"] is not None:
        options["method"] = toys or flags["method"]
    options |= choice_of_bins(flags)
    systematics = [*flags["shape"], *flags["norm"], *flags["per_bin"], *flags["covariance"]]
    if flags["find_systematics"] or flags["exclude_systematics"]:
        systematics.insert(0, {"kind": "find", "exclude": flags["exclude_systematics"]})
    return options | {"systematics": systematics}


def _print(report: Report, *, single: bool, every: bool, err: bool) -> None:
    width = outputs.width()
    if not single:
        blocks = text.report_paragraphs(report, every=every, width=width)
        line = verdict.headline(report)
    else:
        (entry,) = report.values()
        if entry.status == "error":
            outputs.complain(f"error: {entry.reason}")
            return
        result = entry.comparison
        blocks = [text.of_comparison(result) if result else printable(verdict.title(report))]
        blocks += [text.wrapped(note, width, "- ", "  ") for note in report.notes]
        line = printable(verdict.of_one(report))
    if every:
        blocks += text.of_hints(report, width)
    blocks.append(outputs.verdict_line(line, report.exit_code))
    outputs.show(["\n\n".join(blocks), "\n"], err=err)


def _write(report: Report, written: dict[str, str], pipes_json: bool) -> None:
    if pipes_json:
        from histagree.views import json_files

        outputs.show(json_files.report_text(report))
    writers = {"json": report.to_json, "junit": report.to_junit, "html": report.to_html}
    for flag, write in writers.items():
        if flag in written:
            write(written[flag])


def _plot(report: Report, plan: Plan, files: OpenFiles, path: str, flags: dict[str, Any]) -> None:
    from histagree.views import plots

    looks = outputs.plot_options(flags)
    with outputs.telling_warnings():
        if plan.single:
            plots.save(_only_result(report, plan, files, path), path, **looks)
        elif outputs.is_folder(path):
            report.to_plots(path, **looks)
        else:
            report.to_pdf(path, **looks)


def _only_result(report: Report, plan: Plan, files: OpenFiles, path: str) -> Comparison:
    (entry,) = report.values()
    result: Comparison | InputError | None = entry.comparison
    if entry.is_copy:  # The verdict needed no test.
        (result,) = evaluate([prepare(read_aligned(plan.pairs[0], files))])
    if not isinstance(result, Comparison):
        raise InputError(f"{path} was not written, as there was no test to draw.")
    return result
