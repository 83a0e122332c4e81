"""From a model, or from the histograms of an analysis, to its `Fit`.

`fit_model` chooses the regions, fixes or frees the signal, finds the goodness of fit, and gathers
the result. `PostFit` turns each fitted region into a `Comparison`, which is shown like any other.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from histagree.batch.distribution import Distribution
from histagree.batch.patterns import check_patterns, selected
from histagree.batch.report import Entry, Report, decided
from histagree.batch.rules import Rules
from histagree.batch.yields import Row
from histagree.comparison.result import Comparison
from histagree.errors import HistagreeWarning, InputError
from histagree.fit import binning, diagnostics
from histagree.fit.histograms import from_distributions
from histagree.fit.model import Model, Process
from histagree.fit.prefit import histogram
from histagree.fit.result import Fit, FittedValue
from histagree.messages import option, printable
from histagree.progress import progress_bar
from histagree.records.axis import Axis
from histagree.records.binned import Array, ratio
from histagree.records.contents import Contents
from histagree.records.details import Details, Side
from histagree.records.diagnostic import Diagnostic
from histagree.stats import checks, exact, multiple_testing
from histagree.stats.toys import Method, Toys

if TYPE_CHECKING:
    from histagree.fit.goodness import Goodness
    from histagree.fit.likelihood import Likelihood

Item = TypeVar("Item")

MOST_BINS = 200_000
MOST_PARAMETERS = 4000
MOST_DERIVATIVES = 40_000_000
"""Bins times parameters. A fit holds several matrices of that size, of 8 bytes for each."""


def fit(
    distributions: Mapping[str, Distribution],
    model: Model | None = None,
    *,
    only: Any = (),
    exclude: Any = (),
    signal_strength: float | None = 0,
    method: Method = "calibrated",
    unusable: Iterable[str] = (),
    rules: Rules | None = None,
) -> Fit:
    """Fit the model, or without one the distributions, and warn if in doubt. See `Analysis.fit`.

    The patterns may also name the `unusable` plots, of which there is no distribution.
    """
    _check_strength(signal_strength)
    if model is None:
        chosen = _chosen_regions(distributions, only, exclude, unusable)
        known = [*distributions, *unusable]
        choice = None if rules is None else binning.choose(chosen, rules, known)
        _check_size(sum(_bins_to_fit(chosen, choice)))
        model = from_distributions(chosen, with_signal=signal_strength != 0, choice=choice)
        model.notes += diagnostics.of_independence({name: chosen[name] for name in model.regions})
        only, exclude, rules = (), (), None
    result = fit_model(
        model, only=only, exclude=exclude, strength=signal_strength, method=method, rules=rules
    )
    serious = [note.message for note in result.diagnostics if note.severity != "note"]
    if serious:
        warnings.warn(printable(" ".join(serious)), HistagreeWarning, stacklevel=3)
    return result


def fit_model(
    model: Model,
    *,
    only: Any,
    exclude: Any,
    strength: float | None,
    method: Method,
    alpha: float = 0.05,
    rules: Rules | None = None,
) -> Fit:
    """The same without a warning. At `alpha`, after Holm's correction, a region differs."""
    # These import SciPy's minimiser, which an analysis that is only compared does without.
    from histagree.fit.goodness import goodness_of_fit
    from histagree.fit.likelihood import Likelihood

    checks.method(method)
    chosen = _chosen_regions(model.regions, only, exclude)
    if rules is None:
        model = replace(model, regions=chosen)
    else:
        model = binning.with_chosen_bins(model, rules, list(chosen))
    model, signal = _with_strength(model, strength)
    channels = [region.channel() for region in model.regions.values()]
    _check_size(sum(len(channel.data) for channel in channels), _parameters_to_fit(model))
    likelihood = Likelihood(channels, model.parameters)
    toys = method.n if isinstance(method, Toys) else 0
    with progress_bar(toys, "toys") as advance, np.errstate(all="ignore"):
        try:
            goodness = goodness_of_fit(likelihood, method, advance)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The fit of {model.source} broke down, as its numbers span too many orders of "
                "magnitude. Look for a yield or a systematic that is far too large."
            ) from None

    diagnostics.check_positive(model, likelihood, goodness)
    method_name = "toys" if isinstance(method, Toys) else method
    of_fit = diagnostics.of_fit(model, likelihood, goodness, method_name)
    of_regions = diagnostics.of_regions(model, likelihood, goodness, method_name)
    if toys and toys < multiple_testing.toys_needed(len(model.regions), alpha, "holm"):
        of_fit.append(diagnostics.too_few_toys(toys))

    postfit = PostFit(
        model, likelihood, goodness, method=method_name, toys=toys, with_signal=signal != "left out"
    )
    regions, shown = postfit.results(of_fit, of_regions, alpha)
    values = _fitted_values(model, likelihood, goodness)
    if signal == "fitted":
        fitted = values.parameters.get(model.strength or "")
        strength = math.nan if fitted is None else fitted.value
    return Fit(
        name=model.source,
        statistic=float(goodness.statistic[0]),
        dof=int(goodness.dof[0]),
        pvalue=float(goodness.pvalue[0]),
        pvalue_error=float(goodness.pvalue_error[0]),
        significance=float(goodness.significance[0]),
        method=method_name,
        toys=toys,
        converged=goodness.minimum.converged,
        signal=signal,
        signal_strength=float(strength or 0),
        pulls=values.pulls,
        pull_errors=values.pull_errors,
        parameters=values.parameters,
        bin_parameters=values.bin_parameters,
        regions=regions,
        diagnostics=(*of_fit, *chain.from_iterable(of_regions)),
        shown=shown,
        yield_rows=tuple(postfit.yield_rows()),
    )


def _bins_to_fit(plots: Mapping[str, Distribution], choice: binning.Choice | None) -> Iterator[int]:
    """How many each region will have, before the time is spent to make its terms."""
    for name, bins in (choice.bins if choice else dict.fromkeys(plots)).items():
        yield math.prod(axis.size for axis in (bins or plots[name].data).axes)


def _parameters_to_fit(model: Model) -> int:
    """How many there are, but for those of bin terms, which cost no more than their bins do."""
    processes = chain.from_iterable(region.processes.values() for region in model.regions.values())
    return len({name for process in processes for name in process.template.parameters})


def _check_size(bins: int, parameters: int = 0) -> None:
    if bins > MOST_BINS:
        size = f"{bins:,} bins, and the limit is {MOST_BINS:,}"
    elif parameters > MOST_PARAMETERS:
        size = f"{parameters:,} parameters, and the limit is {MOST_PARAMETERS:,}"
    elif bins * parameters > MOST_DERIVATIVES:
        size = (
            f"{bins:,} bins and {parameters:,} parameters, and the limit on their product is "
            f"{MOST_DERIVATIVES:,}"
        )
    else:
        return
    raise InputError(
        f"This fit would have {size}. Merge bins with {option('rebin', 'auto')} or by a factor, "
        f"or choose fewer regions with {option('only')}."
    )


def _check_strength(strength: Any) -> None:
    is_number = isinstance(strength, Real) and not isinstance(strength, bool)
    if strength is not None and not (is_number and math.isfinite(strength)):
        raise InputError(f"signal_strength must be a number, or None to fit it, not {strength!r}.")


def _chosen_regions(
    regions: Mapping[str, Item], only: Any, exclude: Any, unusable: Iterable[str] = ()
) -> dict[str, Item]:
    check_patterns([*regions, *unusable], only, exclude)
    chosen = selected(regions, only, exclude)
    if not chosen:
        raise InputError("No region is left to fit. Exclude fewer.")
    return chosen


def _with_strength(model: Model, strength: float | None) -> tuple[Model, str]:
    """The model with its signal's parameter fixed or freed, and the word for that."""
    name = model.strength
    processes = chain.from_iterable(region.processes.values() for region in model.regions.values())
    if name is None or not any(name in process.template.parameters for process in processes):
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


class _FittedValues(NamedTuple):
    """The attributes of a `Fit` that hold its parameters."""

    pulls: dict[str, float]
    pull_errors: dict[str, float]
    parameters: dict[str, FittedValue]
    bin_parameters: dict[str, FittedValue]


def _fitted_values(model: Model, likelihood: Likelihood, goodness: Goodness) -> _FittedValues:
    point, errors = goodness.minimum.point, goodness.errors
    of_terms = map(FittedValue, point.bins.gamma.tolist(), errors.terms.tolist())
    of_shared = map(FittedValue, point.theta.tolist(), errors.shared.tolist())
    values = _FittedValues({}, {}, {}, dict(zip(likelihood.terms.names, of_terms, strict=True)))
    for name, fitted in zip(likelihood.shared.names, of_shared, strict=True):
        parameter = model.parameters[name]
        if parameter.fixed:
            continue
        if parameter.constraint == "none":
            values.parameters[name] = fitted
        elif parameter.per_bin:
            values.bin_parameters[name] = fitted
        else:
            values.pulls[name] = (fitted.value - parameter.measured) / parameter.error
            values.pull_errors[name] = fitted.error / parameter.error
    return values


ALL = "all regions"
NOTHING_LEFT = "Its bins fix free parameters, or are empty, which leaves nothing to test in it."


class PostFit:
    """The regions after a fit, as comparisons of the data with the fitted prediction."""

    def __init__(
        self,
        model: Model,
        likelihood: Likelihood,
        goodness: Goodness,
        *,
        method: str,
        toys: int,
        with_signal: bool,
    ) -> None:
        self._model, self._likelihood, self._goodness = model, likelihood, goodness
        self._method, self._toys = method, toys
        self._hidden = np.concatenate(
            [
                np.zeros(len(region.data), bool) if region.hidden is None else region.hidden
                for region in model.regions.values()
            ]
        )
        # For each region, the fitted events of each process that is shown.
        self._stacks: list[dict[str, Array]] = []
        cells = iter(likelihood.layout.cells)
        for region in model.regions.values():
            stack = {}
            for name, process in region.processes.items():
                events = goodness.cells[next(cells)]
                if with_signal or not process.is_signal:
                    stack[name] = events
            self._stacks.append(stack)

    def results(
        self, of_fit: list[Diagnostic], of_regions: list[list[Diagnostic]], alpha: float
    ) -> tuple[Report, dict[str, Comparison]]:
        """The report, and what a figure shows: regions of one bin each share one plot."""
        failures = [note for note in of_fit if note.code == "fit-failed"]
        regions = self._model.regions
        shown = {
            name: self._comparison(
                region.axes,
                self._stacks[place],
                column=place + 1,
                bins=self._likelihood.layout.regions[place],
                notes=[*failures, *of_regions[place]],
            )
            for place, (name, region) in enumerate(regions.items())
        }
        entries = [_entry(name, comparison, failures) for name, comparison in shown.items()]
        if 1 < len(regions) == len(self._likelihood.data):
            shown = {ALL: self._joined([note for note in of_fit if note.severity == "invalid"])}
        report = Report(
            decided(entries, alpha, "holm", {}),
            new="data",
            reference=f"the fit of {self._model.source}",
            alpha=alpha,
            correction="holm",
            paths={path: path for path in self._model.paths},
        )
        return report, shown

    def yield_rows(self) -> Iterator[Row]:
        """The fitted events. A signal that was fitted or fixed is part of the total.

        ``syst`` is the error from the shared parameters, and ``stat`` what is left if those are
        known: that from the parameters of single bins.
        """
        errors, first = self._goodness.errors, 0
        regions = zip(self._model.regions.items(), self._likelihood.layout.regions, strict=True)
        for ((name, region), bins), stack in zip(regions, self._stacks, strict=True):
            place = {
                "name": name,
                "variable": region.variable,
                "region": name if region.region is None else region.region,
            }
            shifts = {label: errors.yields[i] for i, label in enumerate(region.processes, first)}
            first += len(region.processes)
            # Each process has the part of a bin's variance that its simulated events bring.
            parts = {label: _variances(region.processes[label], stack[label]) for label in stack}
            whole, variance = sum(parts.values(), np.zeros(len(region.data))), errors.at_fixed[bins]
            rows = [
                _yield_row(
                    label,
                    "signal" if region.processes[label].is_signal else "process",
                    events=events.sum(),
                    variance=float(variance @ ratio(parts[label], whole)),
                    shifts=shifts[label],
                )
                for label, events in stack.items()
            ]
            total = _yield_row(
                "Total",
                "total",
                events=sum(row["yield"] for row in rows),
                variance=variance.sum(),
                shifts=np.sum(list(shifts.values()), axis=0),
            )
            observed = region.data.sum()
            data = _yield_row("Data", "data", events=observed, variance=observed, shifts=[])
            yield from (place | row for row in [*rows, total, data])

    def _joined(self, notes: list[Diagnostic]) -> Comparison:
        """All regions as the bins of one histogram, with the p-value of the whole fit."""
        names = tuple(self._model.regions)
        axis = Axis(np.arange(len(names) + 1.0), "category", names)
        stack = {
            process: np.concatenate([of_region.get(process, [0.0]) for of_region in self._stacks])
            for process in dict.fromkeys(name for of_region in self._stacks for name in of_region)
        }
        return self._comparison((axis,), stack, column=0, bins=slice(None), notes=notes)

    def _comparison(
        self,
        axes: tuple[Axis, ...],
        stack: dict[str, Array],
        *,
        column: int,
        bins: slice,
        notes: Sequence[Diagnostic],
    ) -> Comparison:
        """Some bins of the fit, with the test in one `column` of the `Goodness`.

        The band holds all that is uncertain, so the histograms get no variances.
        """
        goodness, shape = self._goodness, [axis.size for axis in axes]
        data, best = self._likelihood.data[bins], goodness.minimum.point.bins
        expected, zeros = best.expected[bins], np.zeros(len(data))
        total = histogram(axes, "fit", expected, zeros)
        parts = tuple(histogram(axes, name, part, zeros) for name, part in stack.items())
        hidden = self._hidden[bins].reshape(shape)
        contents = Contents(
            axes=axes,
            histograms=(histogram(axes, "Data", data), total),
            components=parts or (total,),
            box=tuple(slice(0, size) for size in shape),
            blinded=hidden if hidden.any() else None,
            systematic_variance=goodness.errors.band[bins].reshape(shape),
        )
        observed = float(data.sum())
        return Comparison(
            statistic=float(goodness.statistic[column]),
            dof=int(goodness.dof[column]),
            pvalue=float(goodness.pvalue[column]),
            pvalue_error=float(goodness.pvalue_error[column]),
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
            axes=axes,
            blinded_bins=int(hidden.sum()),
            details=Details(
                significance=float(goodness.significance[column]),
                residuals=goodness.residuals[bins].reshape(shape),
                contributions=np.where(goodness.used, best.deviance, np.nan)[bins].reshape(shape),
            ),
            source=contents,
        )


def _variances(process: Process, fitted: Array) -> Array:
    """Those of a process's simulation, at its fitted yield. Without any, its events stand in."""
    if not process.variances.any():
        return exact.RELATIVE_VARIANCE * np.abs(fitted)
    factor = float(fitted.sum() / (process.template.nominal.sum() or 1))
    return process.variances * factor**2


def _yield_row(process: str, role: str, *, events: float, variance: float, shifts: Any) -> Row:
    errors = {"stat": math.sqrt(variance), "syst": math.hypot(*shifts)}
    return {"process": process, "role": role, "yield": float(events), **errors}


def _entry(name: str, region: Comparison, failures: list[Diagnostic]) -> Entry:
    """A region's line of the report, before Holm's correction decides whether it agrees."""
    assert region.contents is not None
    entry = partial(Entry, name, kind="events", contents={"both": region.contents})
    if failures:
        return entry("error", failures[0].message)
    if np.isnan(region.pvalue):
        return entry("skipped", NOTHING_LEFT)
    return entry("agrees", "", comparison=region, pvalue=region.pvalue, test=region.test)
