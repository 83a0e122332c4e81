"""What the summary of a fit says, and its layout as text and in a notebook."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from histagree.stats import multiple_testing
from histagree.views import notebook, summary, text, verdict
from histagree.views.summary import Table

if TYPE_CHECKING:
    from histagree.fit.result import Fit

SHOWN = 10
"""How many rows a table lists, unless every one is asked for."""


def title(fit: Fit) -> str:
    return f"Goodness of fit of {fit.name}"


def headline(fit: Fit) -> str:
    numbers = f"q = {round(fit.statistic, 6) + 0:.6g}, dof {fit.dof}"
    if math.isnan(fit.pvalue):
        return f"{numbers}, no p-value"
    error = f" +- {fit.pvalue_error:.2g}" if fit.toys else ""
    z = f", Z = {fit.significance:.2f}" if math.isfinite(fit.significance) else ""
    return f"{numbers}, p {summary.pvalue(fit.pvalue, fit.significance)}{error}{z}"


def facts(fit: Fit) -> list[tuple[str, str]]:
    method = f"{fit.toys:,} toys" if fit.toys else fit.method
    counts = [
        _counted(len(fit.pulls), "nuisance"),
        _counted(len(fit.parameters), "free parameter"),
        *[f"{_counted(len(fit.bin_parameters), 'parameter')} of single bins"]
        * bool(fit.bin_parameters),
    ]
    bins = sum(one.residuals.size for one in fit.shown.values())
    empty = sum(int(np.isnan(one.residuals).sum()) for one in fit.shown.values())
    tested = f"{_counted(bins - empty, 'bin')} in {_counted(len(fit.regions), 'region')}"
    signal = {"fixed": f"fixed at a strength of {fit.signal_strength:g}"}.get(
        fit.signal, fit.signal
    )
    rows = [("Test", f"likelihood ratio to the saturated model, {method}")]
    if not fit.valid:
        rows.append(("Valid", "no, as the diagnostics say"))
    return [
        *rows,
        ("Tested", tested + f"; {empty:,} more empty in data and model" * bool(empty)),
        ("Fitted", ", ".join(counts)),
        ("Signal", signal),
    ]


def tables(fit: Fit, *, every: bool = False) -> list[Table]:
    regions = [
        [name, "", "", "", "", "not tested"]
        if (result := entry.comparison) is None
        else [
            name,
            f"{result.statistic:.2f}",
            str(result.dof),
            *verdict.numbers(entry)[:2],
            verdict.where(entry),
        ]
        for name, entry in fit.regions.items()
    ]
    free = [[name, *_with_error(*one)] for name, one in fit.parameters.items()]
    pulls = [
        [name, f"{round(fit.pulls[name], 2) + 0:+.2f}", f"{fit.pull_errors[name]:.2f}"]
        for name in ranked(fit)
    ]
    found = [
        (["Regions", "q", "dof", "p-value", "adjusted", "largest residual"], regions),
        (["Free parameters", "value", "error"], free),
        (["Nuisances", "pull", "error"], pulls),
    ]
    return [
        (heading, rows)
        if every or len(rows) <= SHOWN
        else ([f"{heading[0]} ({SHOWN} of {len(rows):,})", *heading[1:]], rows[:SHOWN])
        for heading, rows in found
        if rows
    ]


def ranked(fit: Fit) -> list[str]:
    """The nuisances, with the largest pull first."""
    return sorted(fit.pulls, key=lambda name: -round(abs(fit.pulls[name]), 4))


def exit_code(fit: Fit, alpha: float) -> int:
    """It rests on the one p-value alone, so that alpha is the rate of false alarms."""
    if not fit.converged or math.isnan(fit.pvalue):
        return 2
    return int(multiple_testing.rejects(fit.pvalue, alpha))


def verdict_of(fit: Fit, alpha: float) -> str:
    code = exit_code(fit, alpha)
    if code == 2:
        return (
            f"ERROR: {'there is nothing to test' if fit.converged else 'the fit did not converge'}"
        )
    verb, side = ("does not describe", "not above") if code else ("describes", "above")
    numbers = f"p {summary.pvalue(fit.pvalue)} is {side} alpha {alpha:g}"
    doubt = "" if fit.valid else "; the result is not valid"
    line = f"{verdict.WORDS[code]}: the model {verb} the data ({numbers}{doubt})"
    if not code and (odd := [name for name, one in fit.regions.items() if one.failed]):
        line += f", but {odd[0]} stands out"
    return line


def as_text(fit: Fit, *, every: bool = False) -> str:
    return text.layout(
        title(fit), headline(fit), facts(fit), tables(fit, every=every), fit.diagnostics
    )


def as_notebook(fit: Fit) -> str:
    return notebook.layout(title(fit), headline(fit), facts(fit), tables(fit), fit.diagnostics)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _with_error(value: float, error: float) -> list[str]:
    """To the second digit of the error."""
    if not 1e-8 < error < 1e8:
        return [f"{value:.4g}", "unknown" if math.isnan(error) else f"{error:.2g}"]
    digits = max(1 - math.floor(math.log10(error)), 0)
    return [f"{value:.{digits}f}", f"{error:.{digits}f}"]
