"""A fit as strict JSON, which `docs/fit.md` describes, and as a web page."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from histagree import __version__
from histagree.io.output import replacing
from histagree.views import fit_summary, stored
from histagree.views.stored import number

if TYPE_CHECKING:
    from histagree.fit.result import Fit, FittedValue

SCHEMA = 1


def to_dict(fit: Fit) -> dict[str, Any]:
    numbers = ("statistic", "pvalue", "pvalue_error", "significance", "signal_strength")
    plain = ("dof", "valid", "converged", "method", "toys", "signal")
    return {
        "schema": SCHEMA,
        "version": __version__,
        "name": fit.name,
        **{name: number(getattr(fit, name)) for name in numbers},
        **{name: getattr(fit, name) for name in plain},
        "diagnostics": [stored.diagnostic_dict(one) for one in fit.diagnostics],
        "pulls": {name: number(pull) for name, pull in fit.pulls.items()},
        "pull_errors": {name: number(error) for name, error in fit.pull_errors.items()},
        "parameters": _values(fit.parameters),
        "bin_parameters": _values(fit.bin_parameters),
        "regions": fit.regions.to_dict(),
    }


def _values(values: Mapping[str, FittedValue]) -> dict[str, Any]:
    return {name: {"value": number(x), "error": number(e)} for name, (x, e) in values.items()}


def with_verdict(fit: Fit, alpha: float) -> dict[str, Any]:
    """What the command writes."""
    code = fit_summary.exit_code(fit, alpha)
    line = fit_summary.verdict_of(fit, alpha)
    return {"passed": not code, "exit_code": code, "alpha": alpha, "verdict": line} | to_dict(fit)


def json_text(data: dict[str, Any]) -> str:
    return json.dumps(data, allow_nan=False, indent=2) + "\n"


def write_json(data: dict[str, Any], path: str | os.PathLike[str]) -> None:
    with replacing(path) as draft:
        draft.write_text(json_text(data), encoding="utf-8", newline="\n")


def write_html(fit: Fit, path: str | os.PathLike[str], alpha: float) -> None:
    """The page of the regions, headed by the verdict and the tables of the whole fit."""
    from histagree.views import html

    facts = [f"{name}: {value}" for name, value in fit_summary.facts(fit)]
    front = html.Front(
        title=fit_summary.title(fit),
        verdict=fit_summary.verdict_of(fit, alpha),
        exit_code=fit_summary.exit_code(fit, alpha),
        remarks=[fit_summary.headline(fit), *facts, *(one.message for one in fit.diagnostics)],
        tables=fit_summary.tables(fit, every=True)[1:],
    )
    html.write(fit.regions, path, front)
