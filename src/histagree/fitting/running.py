"""From an analysis to its `Fit`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from histagree.batch.patterns import matching, patterns
from histagree.distribution import Distribution
from histagree.errors import HistagreeWarning, InputError
from histagree.fitting import diagnostics
from histagree.fitting.postfit import PostFit
from histagree.fitting.result import Fit, FittedValue
from histagree.messages import printable
from histagree.models.histograms import from_distributions
from histagree.models.model import Model
from histagree.progress import progress_bar
from histagree.stats import checks, corrections
from histagree.stats.toys import Method, Toys

if TYPE_CHECKING:
    from histagree.stats.fit.goodness import Goodness
    from histagree.stats.fit.likelihood import Likelihood

Item = TypeVar("Item")


def fit(
    distributions: Mapping[str, Distribution],
    model: Model | None = None,
    *,
    only: Any = (),
    exclude: Any = (),
    signal_strength: float | None = 0,
    method: Method = "calibrated",
    unfit: Iterable[str] = (),
) -> Fit:
    """Fit the model, or without one the distributions. See `Analysis.fit`.

    The patterns may also name the `unfit` plots, of which there is no distribution.
    """
    _check_strength(signal_strength)
    if model is None:
        model = from_distributions(
            _chosen(distributions, only, exclude, unfit), signal_strength != 0
        )
        only = exclude = ()
    result = fit_model(model, only, exclude, signal_strength, method)
    if doubts := [one.message for one in result.diagnostics if one.severity != "note"]:
        warnings.warn(printable(" ".join(doubts)), HistagreeWarning, stacklevel=3)
    return result


def fit_model(
    model: Model,
    only: Any,
    exclude: Any,
    strength: float | None,
    method: Method,
    alpha: float = 0.05,
) -> Fit:
    """The same without a warning. At `alpha`, after Holm's correction, a region differs."""
    from histagree.stats.fit.goodness import goodness_of_fit
    from histagree.stats.fit.likelihood import Likelihood

    checks.method(method)
    model, signal = _with_strength(
        replace(model, regions=_chosen(model.regions, only, exclude)), strength
    )
    likelihood = Likelihood([one.channel() for one in model.regions.values()], model.parameters)
    toys = method.n if isinstance(method, Toys) else 0
    with progress_bar(toys, "toys") as advance, np.errstate(all="ignore"):
        try:
            found = goodness_of_fit(likelihood, method, advance)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The fit of {model.source} broke down, as its numbers span too many orders of "
                "magnitude. Look for a yield or a systematic that is far too large."
            ) from None
    diagnostics.check_positive(model, likelihood, found)
    label = "toys" if isinstance(method, Toys) else method
    of_fit, of_regions = diagnostics.diagnose(model, likelihood, found, label)
    if toys and toys < corrections.toys_needed(len(model.regions), alpha, "holm"):
        of_fit.append(diagnostics.too_few_toys(toys))
    after = PostFit(model, likelihood, found, label, toys, with_signal=signal != "left out")
    regions, drawn = after.results(of_fit, of_regions, alpha)
    values = _values(model, likelihood, found)
    if signal == "fitted":
        strength = values["parameters"].get(model.strength, (math.nan,))[0]
    return Fit(
        name=model.source,
        statistic=float(found.statistic[0]),
        dof=int(found.dof[0]),
        pvalue=float(found.pvalue[0]),
        pvalue_error=float(found.pvalue_error[0]),
        significance=float(found.significance[0]),
        method=label,
        toys=toys,
        converged=found.minimum.converged,
        signal=signal,
        signal_strength=float(strength or 0),
        regions=regions,
        diagnostics=(*of_fit, *(one for own in of_regions for one in own)),
        _drawn=drawn,
        **values,
    )


def _check_strength(strength: Any) -> None:
    is_number = isinstance(strength, Real) and not isinstance(strength, bool)
    if strength is not None and not (is_number and math.isfinite(strength)):
        raise InputError(f"signal_strength must be a number, or None to fit it, not {strength!r}.")


def _chosen(
    regions: Mapping[str, Item], only: Any, exclude: Any, unfit: Iterable[str] = ()
) -> dict[str, Item]:
    wanted, unwanted = patterns(only, "only"), patterns(exclude, "exclude")
    for pattern in (*wanted, *unwanted):
        if not any(map(pattern.matches, known := [*regions, *unfit])):
            raise InputError(pattern.complaint(known))
    chosen = {
        name: region
        for name, region in regions.items()
        if (not wanted or matching(wanted, [name])) and not matching(unwanted, [name])
    }
    if not chosen:
        raise InputError("No region is left to fit. Exclude fewer.")
    return chosen


def _with_strength(model: Model, strength: float | None) -> tuple[Model, str]:
    """The model with its signal's parameter fixed or freed, and the word for that."""
    name = model.strength
    if name is None or not any(
        process.is_signal for one in model.regions.values() for process in one.processes.values()
    ):
        if strength:
            raise InputError(
                f"A signal strength of {strength:g} was given, but these regions have no signal. "
                "Leave it out."
            )
        return model, "none"
    old = model.parameters[name]
    if strength is None:
        new, word = replace(old, fixed=old.bounds[0] == old.bounds[1]), "fitted"
    else:
        new = replace(old, start=float(strength), bounds=(-math.inf, math.inf), fixed=True)
        word = "fixed" if strength else "left out"
    return replace(model, parameters=model.parameters | {name: new}), word


def _values(model: Model, likelihood: Likelihood, found: Goodness) -> dict[str, Any]:
    """The fitted parameters, by the attribute of a `Fit` that each belongs to."""
    point, shared = found.minimum.point, likelihood.shared
    terms = map(FittedValue, point.bins.gamma.tolist(), found.errors.terms.tolist())
    values: dict[str, Any] = {"pulls": {}, "pull_errors": {}, "parameters": {}}
    values["bin_parameters"] = dict(zip(likelihood.terms.names, terms, strict=True))
    fitted = map(FittedValue, point.theta.tolist(), found.errors.shared.tolist())
    for name, one in zip(shared.names, fitted, strict=True):
        parameter = model.parameters[name]
        if parameter.fixed:
            continue
        if parameter.constraint == "none":
            values["parameters"][name] = one
        elif parameter.per_bin:
            values["bin_parameters"][name] = one
        else:
            values["pulls"][name] = (one.value - parameter.measured) / parameter.error
            values["pull_errors"][name] = one.error / parameter.error
    return values
