"""What the command does with datacards or a workspace: one fit of all their regions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import click

from histagree.batch.rules import Rules
from histagree.cli import outputs
from histagree.cli.bins import choice_of_bins
from histagree.errors import InputError
from histagree.fit.datacard import read_datacard
from histagree.fit.model import Model
from histagree.fit.result import Fit
from histagree.fit.running import fit_model
from histagree.fit.workspace import read_workspace
from histagree.io.text import read_text
from histagree.messages import printable
from histagree.stats import multiple_testing
from histagree.stats.toys import Method, Toys
from histagree.views import fit_summary, json_files, text

FIT_FLAGS = (
    *("mass", "signal_strength", "only", "exclude", "method", "toys", "seed", "alpha"),
    *("rebin", "range", "blind", "config"),
    *("json", "html", "plot", "verbose", *outputs.PLOT_FLAGS),
)


def run(cards: Sequence[tuple[str, str]], flags: dict[str, Any], toys: Toys | None) -> int:
    """Fit, print the result and its verdict, write the files, and give the exit code.

    Each of the `cards` is a name for its channels, which may be empty, and a path.
    """
    _refuse_other_flags()
    method = toys or _method_without_toys(flags)
    alpha, strength = flags["alpha"], _strength(flags["signal_strength"])
    if not 0 < alpha < 1:
        raise InputError(f"--alpha must lie between 0 and 1, not {alpha:g}.")
    needed = multiple_testing.toys_needed(1, alpha, "none")
    if toys is not None and toys.n < needed:
        raise InputError(f"With {toys.n} toys nothing can fail. Give --toys {needed} or more.")
    files, pipes_json = outputs.requested(flags)
    bins, config = choice_of_bins(flags), flags["config"]
    rules = Rules(bins, config=config) if bins or config else None
    inputs = [path for _, path in cards] + (rules.files if rules else [])
    outputs.check(files, {path: path for path in inputs})
    fit = fit_model(
        _read(cards, flags["mass"]),
        only=flags["only"],
        exclude=flags["exclude"],
        strength=strength,
        method=method,
        alpha=alpha,
        rules=rules,
    )

    code = fit_summary.exit_code(fit, alpha)
    summary = text.of_summary(fit_summary.summarise(fit, every=flags["verbose"]))
    line = outputs.verdict_line(printable(fit_summary.verdict_of(fit, alpha)), code)
    outputs.show([summary, "\n\n", line, "\n"], err=pipes_json)
    if pipes_json:
        outputs.show(json_files.fit_text(fit, alpha))
    _write(fit, files, flags)
    return code


def _refuse_other_flags() -> None:
    context = click.get_current_context()
    for flag in context.command.params:
        given = (
            context.get_parameter_source(flag.name or "") == click.core.ParameterSource.COMMANDLINE
        )
        if given and isinstance(flag, click.Option) and flag.name not in FIT_FLAGS:
            spelled = "/".join([flag.opts[-1], *flag.secondary_opts])
            raise click.UsageError(f"{spelled} has no part in the fit of a card or a workspace.")


def _method_without_toys(flags: dict[str, Any]) -> Method:
    if flags["seed"] is not None:
        raise click.UsageError("--seed needs --toys N.")
    return "asymptotic" if flags["method"] == "asymptotic" else "calibrated"


def _strength(given: str | float | None) -> float | None:
    """What multiplies the signal: 0 unless it is given, and `None` to fit it."""
    if str(given).lower() in ("fit", "free", "none") and given is not None:
        return None
    try:
        strength = float(given or 0)
    except ValueError:
        strength = math.nan
    if not math.isfinite(strength):
        raise click.UsageError(f"--signal-strength takes a number or the word fit, not {given!r}.")
    return strength


def _read(cards: Sequence[tuple[str, str]], mass: str | float | None) -> Model:
    paths = [path for _, path in cards]
    texts = (read_text(path, "a datacard or a workspace") for path in paths)
    if any(content.lstrip().startswith(("{", "[")) for content in texts):
        if len(paths) > 1:
            raise InputError("A workspace is fitted alone. Join several with pyhf combine first.")
        if mass is not None:
            raise click.UsageError("--mass is for a datacard. A workspace has no $MASS.")
        return read_workspace(paths[0])
    if not any(label for label, _ in cards):
        return read_datacard(paths, mass)
    labelled = {label or f"ch{i}": path for i, (label, path) in enumerate(cards, 1)}
    if len(labelled) < len(cards):
        raise InputError("Two cards have the same name. Give each its own.")
    return read_datacard(labelled, mass)


def _write(fit: Fit, files: dict[str, str], flags: dict[str, Any]) -> None:
    if "json" in files:
        json_files.write(json_files.fit_text(fit, flags["alpha"]), files["json"])
    if "html" in files:
        fit.to_html(files["html"])
    if "plot" in files:
        from histagree.views import plots

        with outputs.telling_warnings():
            plots.save_fit(fit, files["plot"], **outputs.plot_options(flags))
