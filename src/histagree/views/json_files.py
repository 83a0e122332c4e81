"""A report or a fit as strict JSON. `docs/reference/formats.md` describes the keys."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from histagree import __version__
from histagree.io.output import replacing
from histagree.views import fit_summary, remarks, verdict
from histagree.views.stored import diagnostic_dict, number

if TYPE_CHECKING:
    from histagree.batch.report import Report
    from histagree.fit.result import Fit, FittedValue

REPORT_SCHEMA = 1
FIT_SCHEMA = 1


def report_dict(report: Report) -> dict[str, Any]:
    return _report_head(report) | {"entries": [entry.to_dict() for entry in report.values()]}


def report_text(report: Report) -> Iterator[str]:
    """The text in pieces, an entry to a line, so that a large report is never in memory twice."""
    yield json.dumps(_report_head(report), allow_nan=False, indent=2).removesuffix("\n}")
    yield ',\n  "entries": ['
    separator = ""
    for entry in report.values():
        yield f"{separator}\n    {json.dumps(entry.to_dict(), allow_nan=False)}"
        separator = ","
    yield "\n  ]\n}\n"


def _report_head(report: Report) -> dict[str, Any]:
    """All but the entries."""
    return {
        "schema": REPORT_SCHEMA,
        "version": __version__,
        "new": report.new,
        "reference": report.reference,
        "passed": report.passed,
        "exit_code": report.exit_code,
        "alpha": report.alpha,
        "correction": report.correction,
        "counts": dict(report.counts),
        "verdict": verdict.headline(report),
        "remarks": remarks.of_report(report),
    }


def fit_dict(fit: Fit) -> dict[str, Any]:
    return {
        "schema": FIT_SCHEMA,
        "version": __version__,
        "name": fit.name,
        "statistic": number(fit.statistic),
        "pvalue": number(fit.pvalue),
        "pvalue_error": number(fit.pvalue_error),
        "significance": number(fit.significance),
        "signal_strength": number(fit.signal_strength),
        "dof": fit.dof,
        "valid": fit.valid,
        "converged": fit.converged,
        "method": fit.method,
        "toys": fit.toys,
        "signal": fit.signal,
        "diagnostics": [diagnostic_dict(diagnostic) for diagnostic in fit.diagnostics],
        "pulls": {name: number(pull) for name, pull in fit.pulls.items()},
        "pull_errors": {name: number(error) for name, error in fit.pull_errors.items()},
        "parameters": _parameters(fit.parameters),
        "bin_parameters": _parameters(fit.bin_parameters),
        "regions": report_dict(fit.regions),
    }


def _parameters(parameters: Mapping[str, FittedValue]) -> dict[str, Any]:
    return {
        name: {"value": number(parameter.value), "error": number(parameter.error)}
        for name, parameter in parameters.items()
    }


def fit_text(fit: Fit, alpha: float | None = None) -> Iterator[str]:
    """The text. Given an alpha, as it is by the command, it begins with the verdict."""
    head = {}
    if alpha is not None:
        exit_code = fit_summary.exit_code(fit, alpha)
        head = {
            "passed": exit_code == 0,
            "exit_code": exit_code,
            "alpha": alpha,
            "verdict": fit_summary.verdict_of(fit, alpha),
        }
    yield json.dumps(head | fit_dict(fit), allow_nan=False, indent=2) + "\n"


def write(text: Iterable[str], path: str | os.PathLike[str]) -> None:
    """Write `report_text` or `fit_text`, whole or not at all."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(text)
