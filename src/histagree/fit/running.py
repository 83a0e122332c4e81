"""From an analysis to its `Fit`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from histagree.batch.report import Entry, Report, decided
from histagree.batch.rules import matching, patterns
from histagree.comparison.problem import unpickled
from histagree.comparison.result import Comparison, Side
from histagree.distribution import Distribution
from histagree.errors import HistagreeWarning, InputError
from histagree.fit import diagnostics
from histagree.fit.histograms import from_distributions
from histagree.fit.model import Model
from histagree.fit.prefit import histogram
from histagree.fit.result import Fit, FittedValue
from histagree.messages import printable
from histagree.progress import progress_bar
from histagree.records.axis import Axis
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic
from histagree.stats import checks, multiple_testing
from histagree.stats.toys import Method, Toys

if TYPE_CHECKING:
    from histagree.fit.goodness import Goodness
    from histagree.fit.likelihood import Likelihood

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
    from histagree.fit.goodness import goodness_of_fit
    from histagree.fit.likelihood import Likelihood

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
    if toys and toys < multiple_testing.toys_needed(len(model.regions), alpha, "holm"):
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


ALL = "all regions"
NOTHING_LEFT = "Its bins fix free parameters, or are empty, which leaves nothing to test in it."


class PostFit:
    def __init__(
        self,
        model: Model,
        likelihood: Likelihood,
        found: Goodness,
        method: str,
        toys: int,
        *,
        with_signal: bool,
    ) -> None:
        self._model, self._likelihood, self._found = model, likelihood, found
        self._method, self._toys = method, toys
        cells = iter(likelihood.layout.cells)
        self._stacks: list[dict[str, Array]] = []
        for region in model.regions.values():
            fitted = {name: found.cells[next(cells)] for name in region.processes}
            shown = [n for n, one in region.processes.items() if with_signal or not one.is_signal]
            self._stacks.append({name: fitted[name] for name in shown})

    def results(
        self, of_fit: list[Diagnostic], of_regions: list[list[Diagnostic]], alpha: float
    ) -> tuple[Report, dict[str, Comparison]]:
        """The report, and what a figure shows: regions of one bin each share one plot."""
        doubts = [one for one in of_fit if one.code == "fit-failed"]
        regions, entries, drawn = self._model.regions, [], {}
        for i, (name, region) in enumerate(regions.items()):
            bins, notes = self._likelihood.layout.regions[i], [*doubts, *of_regions[i]]
            drawn[name] = result = self._comparison(
                i + 1, bins, region.axes, self._stacks[i], notes
            )
            shown: dict[str, Any] = {"kind": "events", "contents": {"both": result._problem}}
            if doubts:
                entries.append(Entry(name, "error", doubts[0].message, **shown))
            elif np.isnan(result.pvalue):
                entries.append(Entry(name, "skipped", NOTHING_LEFT, **shown))
            else:
                entries.append(
                    Entry(name, "agrees", "", result, None, result.pvalue, result.test, **shown)
                )
        if 1 < len(regions) == len(self._likelihood.data):
            drawn = {ALL: self._joined([one for one in of_fit if one.severity == "invalid"])}
        report = Report(
            decided(entries, alpha, "holm", {}),
            new="data",
            reference=f"the fit of {self._model.source}",
            alpha=alpha,
            correction="holm",
            paths={path: path for path in self._model.paths},
        )
        return report, drawn

    def _joined(self, notes: list[Diagnostic]) -> Comparison:
        names = tuple(self._model.regions)
        axis = Axis(np.arange(len(names) + 1.0), "category", names)
        stack = {
            process: np.concatenate([own.get(process, [0.0]) for own in self._stacks])
            for process in dict.fromkeys(name for own in self._stacks for name in own)
        }
        return self._comparison(0, slice(None), (axis,), stack, notes)

    def _comparison(
        self,
        column: int,
        bins: slice,
        axes: tuple[Axis, ...],
        stack: dict[str, Array],
        notes: Sequence[Diagnostic],
    ) -> Comparison:
        """The band holds all that is uncertain, so the histograms get no variances."""
        found, shape = self._found, [axis.size for axis in axes]
        data, best = self._likelihood.data[bins], found.minimum.point.bins
        expected, exact = best.expected[bins], np.zeros(len(data))
        total = histogram(axes, "fit", expected, exact)
        problem = unpickled(
            [histogram(axes, "Data", data), total],
            [histogram(axes, name, part, exact) for name, part in stack.items()] or [total],
            tuple(slice(0, size) for size in shape),
            None,
            found.errors.band[bins].reshape(shape),
        )
        observed = float(data.sum())
        return Comparison(
            statistic=float(found.statistic[column]),
            dof=int(found.dof[column]),
            pvalue=float(found.pvalue[column]),
            pvalue_error=float(found.pvalue_error[column]),
            test="saturated",
            method=self._method,
            toys=self._toys,
            weighting="UW",
            shape_only=False,
            sides=(
                Side("data", "counts", observed, observed, 1.0),
                Side("fit", "the prediction after the fit", float(expected.sum()), 0.0, 1.0),
            ),
            diagnostics=tuple(notes),
            _axes=axes,
            _flow=False,
            _details={
                "significance": float(found.significance[column]),
                "residuals": found.residuals[bins].reshape(shape),
                "contributions": np.where(found.used, best.deviance, np.nan)[bins].reshape(shape),
                "pulls": {},
                "crosschecks": {},
                "windows": (),
                "trends": (),
            },
            _problem=problem,
        )
