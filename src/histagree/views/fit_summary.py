"""What is said about a fit: its summary, and its verdict."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING

import numpy as np

from histagree.stats import multiple_testing
from histagree.views import verdict
from histagree.views.numbers import counted, parameter_with_error, pvalue_in_full
from histagree.views.summary import Summary, Table

if TYPE_CHECKING:
    from histagree.fit.result import Fit

MOST_ROWS = 10
"""How many rows a table lists, unless every one is asked for."""


def summarise(fit: Fit, *, every: bool = False) -> Summary:
    tables = [table for table in (_regions(fit), *_parameters(fit)) if table.rows]
    return Summary(
        title=title(fit),
        headline=headline(fit),
        facts=facts(fit),
        tables=tables if every else [table.shortened(MOST_ROWS) for table in tables],
        diagnostics=fit.diagnostics,
    )


def title(fit: Fit) -> str:
    return f"Goodness of fit of {fit.name}"


def headline(fit: Fit) -> str:
    statistic = f"q = {_without_noise(fit.statistic, 6):.6g}, dof {fit.dof}"
    if math.isnan(fit.pvalue):
        return f"{statistic}, no p-value"
    error = fit.pvalue_error if fit.toys else None
    return f"{statistic}, {pvalue_in_full(fit.pvalue, fit.significance, error)}"


def _without_noise(value: float, decimals: int) -> float:
    """Rounded, so that the minimiser's -1e-9 reads as 0. Adding 0 drops the sign of -0.0."""
    return round(value, decimals) + 0


def facts(fit: Fit) -> list[tuple[str, str]]:
    method = f"{fit.toys:,} toys" if fit.toys else fit.method
    rows = [("Test", f"likelihood ratio to the saturated model, {method}")]
    if not fit.valid:
        rows.append(("Valid", "no, as the diagnostics say"))
    signal = fit.signal
    if signal == "fixed":
        signal = f"fixed at a strength of {fit.signal_strength:g}"
    return [*rows, ("Tested", _tested(fit)), ("Fitted", _fitted(fit)), ("Signal", signal)]


def _tested(fit: Fit) -> str:
    residuals = [region.residuals for region in fit.shown.values()]
    empty = sum(int(np.isnan(of_region).sum()) for of_region in residuals)
    filled = sum(of_region.size for of_region in residuals) - empty
    text = f"{counted(filled, 'bin')} in {counted(len(fit.regions), 'region')}"
    hidden = sum(region.blinded_bins for region in fit.shown.values())
    if hidden:
        text, empty = f"{text}; {hidden:,} more blinded or out of range", empty - hidden
    return f"{text}; {empty:,} more empty in data and model" if empty else text


def _fitted(fit: Fit) -> str:
    counts = [counted(len(fit.pulls), "nuisance"), counted(len(fit.parameters), "free parameter")]
    if fit.bin_parameters:
        counts.append(f"{counted(len(fit.bin_parameters), 'parameter')} of single bins")
    return ", ".join(counts)


def _regions(fit: Fit) -> Table:
    rows = []
    for name, entry in fit.regions.items():
        result = entry.comparison
        if result is None:
            rows.append([name, "", "", "", "", "", "not tested"])
        else:
            pvalue, adjusted, size, _ratio = verdict.numbers(entry)
            statistic, dof = f"{result.statistic:.2f}", str(result.dof)
            rows.append([name, statistic, dof, pvalue, adjusted, size, verdict.where(entry)])
    return Table(["Regions", "q", "dof", "p-value", "adjusted", "size", "largest residual"], rows)


def _parameters(fit: Fit) -> list[Table]:
    free = [
        [name, *parameter_with_error(parameter.value, parameter.error)]
        for name, parameter in fit.parameters.items()
    ]
    nuisances = [
        [name, f"{_without_noise(fit.pulls[name], 2):+.2f}", f"{fit.pull_errors[name]:.2f}"]
        for name in ranked(fit)
    ]
    return [
        Table(["Free parameters", "value", "error"], free),
        Table(["Nuisances", "pull", "error"], nuisances),
    ]


def ranked(fit: Fit) -> list[str]:
    """The nuisances, with the largest pull first. Those equal to four decimals keep their order."""
    return sorted(fit.pulls, key=lambda name: -round(abs(fit.pulls[name]), 4))


def exit_code(fit: Fit, alpha: float) -> int:
    """It rests on the one p-value alone, so that alpha is the rate of false alarms."""
    if not fit.converged or math.isnan(fit.pvalue):
        return 2
    return int(multiple_testing.rejects(fit.pvalue, alpha))


def verdict_of(fit: Fit, alpha: float) -> str:
    """The verdict in one line."""
    if not fit.converged:
        return "ERROR: the fit did not converge"
    if math.isnan(fit.pvalue):
        return "ERROR: there is nothing to test"
    passed = exit_code(fit, alpha) == 0
    evidence = verdict.against_alpha(fit.pvalue, alpha, is_above=passed, valid=fit.valid)
    if not passed:
        return f"FAILED: the model does not describe the data ({evidence})"
    line = f"PASSED: the model describes the data ({evidence})"
    failing = [name for name, entry in fit.regions.items() if entry.failed]
    return f"{line}, but {failing[0]} stands out" if failing else line


def write_html(fit: Fit, path: str | os.PathLike[str], alpha: float) -> None:
    """The web page of the regions, headed by the verdict and the parameters of the whole fit."""
    from histagree.views import html
    from histagree.views.picture.spreads import pulls_panel

    free, _ = _parameters(fit)
    front = html.Front(
        title=title(fit),
        verdict=verdict_of(fit, alpha),
        exit_code=exit_code(fit, alpha),
        remarks=[
            headline(fit),
            *(f"{label}: {text}" for label, text in facts(fit)),
            *(diagnostic.message for diagnostic in fit.diagnostics),
        ],
        tables=[free] if free.rows else [],
        pulls=pulls_panel(fit.pulls, fit.pull_errors, ranked(fit), most=None)
        if fit.pulls
        else None,
    )
    html.write(fit.regions, path, front)
