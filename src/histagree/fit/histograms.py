"""The model of an analysis that was given as histograms and systematics."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from histagree.batch.distribution import Distribution
from histagree.comparison.systematic import HUGE, Systematic, factors_as_fractions
from histagree.errors import InputError
from histagree.fit.model import (
    BinTerm,
    Factor,
    FitRegion,
    Model,
    Morph,
    Parameter,
    Process,
    Template,
)
from histagree.messages import some, suggestion
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, variances
from histagree.records.binning import align, common_axes, conform, laid_on
from histagree.records.diagnostic import Diagnostic, Severity
from histagree.stats import exact
from histagree.stats.samples import Geometry, Mask
from histagree.stats.traces import missed_squares, missed_squares_matter
from histagree.stats.weights import mean_weight, simulation_weights

STRENGTH = "signal_strength"

THIN = 10
"""Under this many, the weights that a bin happened to draw say little about those that it could."""
HEAVIER = 3
"""A process is heavy if its events weigh this many times those of the rest."""


def from_distributions(distributions: Mapping[str, Distribution], with_signal: bool) -> Model:
    """Systematics of one name share a parameter. The signal's statistics count if it is fitted."""
    _check_independent(distributions)
    model = Model("the analysis")
    for name, distribution in distributions.items():
        try:
            model.regions[name] = _RegionBuilder(name, distribution, model, with_signal).region
        except InputError as error:
            raise type(error)(f"In {name}: {error}") from None
    return model


def _check_independent(distributions: Mapping[str, Distribution]) -> None:
    first: dict[str, str] = {}
    for name, one in distributions.items():
        if (other := first.setdefault(one.region, name)) != name:
            variable = distributions[other].variable
            chosen = [key for key, each in distributions.items() if each.variable == variable]
            example = chosen if len(chosen) <= 4 and name not in chosen else [other]
            raise InputError(
                f"{other} and {name} show the same events, which a fit would count twice. "
                f"Choose one variable for each region, as with only={example!r}, or use exclude=."
            )


class _RegionBuilder:
    def __init__(self, name: str, given: Distribution, model: Model, with_signal: bool) -> None:
        self._name, self._given, self._model = name, given, model
        parts = given.processes | given.signals
        if not given.processes or len(parts) < len(given.processes) + len(given.signals):
            raise InputError("A fit needs a process, and signals that are named otherwise.")
        self._axes, (data, *aligned) = align([given.data, *parts.values()], ["the data", *parts])
        self._own_axes = next(iter(parts.values())).axes
        bare = tuple(replace(a, underflow=False, overflow=False, source=None) for a in self._axes)
        self.region = FitRegion(self._contents(data, "the data"), bare)
        self._check_data(data)
        for label, part in zip(parts, aligned, strict=True):
            self._add_process(label, part, label in given.signals)
        counted = {
            one: self.region.processes[one] for one in (parts if with_signal else given.processes)
        }
        geometry = Geometry(tuple(a.size for a in bare), tuple(a.ordered for a in bare))
        self.region.bin_terms += statistics_terms(
            name,
            np.array([process.template.nominal for process in counted.values()]),
            np.array([process.variances for process in counted.values()]),
            geometry,
        )
        for systematic in given.systematics:
            try:
                self._add_systematic(systematic)
            except InputError as error:
                raise InputError(f"The systematic {systematic.name!r} {error}") from None
        self.region.notes += _check_simulation(name, counted, geometry)
        self.region.notes += _check_sizes(name, self.region, given.systematics)

    def _inner(self, values: Array, axes: tuple[Axis, ...]) -> Array:
        return values[tuple(axis.inner for axis in axes)].ravel()

    def _contents(self, histogram: Binned, label: str) -> Array:
        if histogram.kind != "events":
            raise InputError(f"A fit needs events, but {label} holds {histogram.kind}.")
        sumw = self._inner(histogram.sumw, histogram.axes)
        sumw2 = self._inner(variances(histogram), histogram.axes)
        if not (np.isfinite(sumw + sumw2).all() and (sumw2 >= 0).all()):
            raise InputError(f"A bin of {label} is NaN or infinite, or has a negative variance.")
        return sumw

    def _note(self, code: str, text: str, severity: Severity = "note") -> None:
        self.region.notes.append(Diagnostic(code, text, (), severity))

    def _check_data(self, data: Binned) -> None:
        counts = self.region.data
        if (counts < 0).any():
            raise InputError(
                "The data are negative in a bin. A fit needs counts: subtract nothing."
            )
        sumw2 = self._inner(variances(data), data.axes)
        if data.variances_lost or not np.allclose(sumw2[counts > 0], counts[counts > 0], 1e-5):
            text = (
                f"The data of {self._name} are weighted, but the likelihood takes them as counts."
            )
            self._note("weighted-data", text, "invalid")
        self.region.has_flow = bool(np.count_nonzero(data.sumw) > np.count_nonzero(counts))

    def _add_process(self, label: str, part: Binned, is_signal: bool) -> None:
        template = Template(self._contents(part, label))
        if part.variances_lost or (part.sumw2 is None and (template.nominal % 1).any()):
            text = f"{label} in {self._name} has no variances, so its contents stand in for them."
            self._note("variances-assumed", text, "warning" if part.variances_lost else "note")
        if is_signal:
            self._model.strength = self._declare(Parameter(STRENGTH, 1, (0, math.inf), "none"))
            template.factors.append(Factor(STRENGTH))
        sumw2 = self._inner(variances(part), part.axes)
        self.region.processes[label] = Process(template, sumw2, is_signal)

    def _declare(self, parameter: Parameter) -> str:
        if self._model.parameters.setdefault(parameter.name, parameter) != parameter:
            raise InputError("has another kind, or other bounds, elsewhere. Rename one.")
        return parameter.name

    def _templates(self, systematic: Systematic) -> list[Template]:
        """Those that it acts on. A constrained factor on the whole acts on the signals too."""
        processes = self.region.processes
        if systematic.of is None:
            whole = processes if systematic.kind in ("norm", "lognormal") else self._given.processes
            return [processes[label].template for label in whole]
        labels, found = list(self._given.processes), []
        for one in systematic.of:
            if isinstance(one, int) and -len(labels) <= one < len(labels):
                found.append(labels[one])
            elif isinstance(one, str) and one in processes:
                found.append(one)
            else:
                hint = suggestion(one, processes) if isinstance(one, str) else ""
                raise InputError(f"applies to {one!r}. Name one of {', '.join(processes)}.{hint}")
        return [processes[label].template for label in dict.fromkeys(found)]

    def _add_systematic(self, systematic: Systematic) -> None:
        name, kind, templates = systematic.name, systematic.kind, self._templates(systematic)
        size = np.asarray(systematic.size)
        total = np.sum([template.nominal for template in templates], axis=0)
        if kind == "shape":
            down, up = (self._shift(one, total) for one in (systematic.down, systematic.up))
            down, up = (
                -up if systematic.down is None else down,
                -down if systematic.up is None else up,
            )
            _share_out(Morph(self._declare(Parameter(name)), down, up), templates)
        elif kind == "covariance":
            for i, mode in enumerate(size):
                up = self._laid(mode)
                _share_out(Morph(self._declare(Parameter(f"{name}[{i}]")), -up, up), templates)
        elif kind == "per_bin":
            fractions = self._laid(size) if size.ndim else np.full(len(total), size)
            members = tuple(range(len(self._given.processes)))
            for place in np.flatnonzero(fractions * total).tolist():
                label, width = f"{name}_{self._name}[{place}]", fractions[place]
                one = Parameter(label, 1, (0, math.inf), "normal", 1, width, per_bin=True)
                self.region.bin_terms.append(BinTerm(one, place, members))
        else:
            parameter, factor = _normalisation(name, kind, size)
            self._declare(parameter)
            for template in templates:
                if kind != "free" or factor not in template.factors:
                    template.factors.append(factor)

    def _shift(self, varied: Binned | None, nominal: Array) -> Array:
        if varied is None:
            return np.zeros(len(nominal))
        if all(axis.kind == "index" for axis in varied.axes):
            return self._laid(varied.sumw) - nominal
        try:
            axes = common_axes(self._axes, varied.axes, ("the data", "its variation"))
        except InputError as error:
            raise InputError(f"doesn't fit the data. {error}") from None
        contents = self._inner(conform(varied, axes).sumw, axes)
        if len(contents) != len(nominal) or not np.isfinite(contents).all():
            raise InputError("is NaN or infinite in a bin, or has labels that the data lack.")
        return contents - nominal

    def _laid(self, values: Array) -> Array:
        """Numbers in the order of the processes' own bins, with or without flow."""
        own = self._own_axes
        for shape in ([axis.size for axis in own], [axis.extent for axis in own]):
            fits = values.size == math.prod(shape) and np.isfinite(values).all()
            if fits and (laid := laid_on(values.reshape(shape), own, self._axes)) is not None:
                return self._inner(laid, self._axes)
        raise InputError(f"needs a finite number for each of the {len(self.region.data)} bins.")


def _normalisation(name: str, kind: str, size: Array) -> tuple[Parameter, Factor]:
    if kind == "free":
        low, high = size.tolist()
        return Parameter(name, min(max(1, low), high), (low, high), "none"), Factor(name)
    if kind == "norm":
        return Parameter(name), Factor(name, "linear", 1 - float(size), 1 + float(size))
    return Parameter(name), Factor(name, "combine", float(size[0]), float(size[1]))


def _share_out(morph: Morph, templates: list[Template]) -> None:
    """Give each template its share of a shift of their sum, by its size in each bin."""
    sizes = np.abs([template.nominal for template in templates])
    sizes[:, ~sizes.any(axis=0)] = 1
    for template, share in zip(templates, sizes / sizes.sum(axis=0), strict=True):
        template.morphs.append(morph._replace(down=morph.down * share, up=morph.up * share))


def thin_share(sumw: Array, sumw2: Array, thin: Mask) -> float:
    """The part of the variance of data less prediction that is the simulation's, in `thin` bins.

    It is a mean over all filled bins.
    """
    shares = sumw2[thin] / (sumw2 + np.abs(sumw))[thin]
    return float(shares.sum() / max(np.count_nonzero(sumw2), 1))


def has_uncertain_weights(sumw: Array, sumw2: Array) -> bool:
    """Whether thin bins matter, and their own weights scatter too much for equal ones to stand in.

    Beyond both limits, simulations with known truth left the band of 3.5% to 6.5% at 5%.
    """
    thin = (sumw > 0) & (sumw**2 < THIN * sumw2)
    if np.count_nonzero(thin) < 3 or thin_share(sumw, sumw2, thin) < 0.07:
        return False
    return bool(np.log(sumw2[thin] / sumw[thin]).std() > 0.6)


def statistics_terms(
    name: str, contents: Array, variances: Array, geometry: Geometry
) -> list[BinTerm]:
    """A bin term for the statistics of the simulation, in each bin that has any.

    The arrays have a row for each of the first templates. In each bin their sum is taken as a count
    of events of equal weight. A thin bin's own Σw²/Σw is too low whenever its Σw is, so its weight
    is judged with the help of its neighbours, as in the calibrated chi-square.
    """
    sumw, sumw2 = contents.sum(axis=0), variances.sum(axis=0)
    if not sumw2.any():
        return []
    weights, pooled = simulation_weights(sumw, sumw2, geometry)
    members, filled = tuple(range(len(contents))), np.flatnonzero(sumw2)
    terms = []
    for place in range(len(sumw)):
        label = f"statistics_{name}[{place}]"
        if sumw2[place] and sumw[place] > 0.1 * math.sqrt(sumw2[place]):
            width = max(float(weights[place] / sumw[place]), exact.RELATIVE_VARIANCE)
            scale = Parameter.bin_scale(label, "poisson", width=width)
            terms.append(BinTerm(scale, place, members, is_sampled=True))
        elif sumw2[place]:
            # Weights of both signs leave next to nothing, which is no count. The error is normal.
            errors = tuple(np.sqrt(variances[:, place]))
            terms.append(BinTerm(Parameter(label, per_bin=True), place, members, errors=errors))
        elif not sumw[place]:
            # An empty bin is a count of zero, of events like those in the nearest filled one.
            nearest = filled[np.abs(filled - place).argmin()]
            errors = tuple(pooled[place] * np.sqrt(variances[:, nearest] / sumw2[nearest]))
            count = Parameter(label, bounds=(0, math.inf), constraint="poisson", per_bin=True)
            terms.append(BinTerm(count, place, members, errors=errors, is_sampled=True))
    return terms


def _check_simulation(
    name: str, processes: Mapping[str, Process], geometry: Geometry
) -> Iterator[Diagnostic]:
    """What makes the statistics of the simulation too rough for the likelihood's model of them."""
    sumw = np.sum([process.template.nominal for process in processes.values()], axis=0)
    sumw2 = np.sum([process.variances for process in processes.values()], axis=0)
    variance = sumw2 + np.abs(sumw)
    # Processes of like weights make one count, whose gaps the likelihood allows for.
    missed = {
        label: missed_squares(process.template.nominal, process.variances, variance, geometry)
        for label, process in processes.items()
        if _weight(process.template.nominal, process.variances)
        > HEAVIER * _weight(sumw - process.template.nominal, sumw2 - process.variances)
    }
    if missed_squares_matter(np.sum(list(missed.values()), axis=0), int(np.count_nonzero(sumw))):
        text = (
            f"In {name}, {max(missed, key=lambda label: missed[label].sum())} has few and heavy "
            "events, and none in some bins. The prediction looks more precise there than it is, so "
            "the p-value may be too small. Merge bins, or simulate more of it."
        )
        yield Diagnostic("thin-component", text, severity="invalid")
    elif has_uncertain_weights(sumw, sumw2):
        text = (
            f"In {name}, many bins have few simulated events of very different weights, so the "
            "p-value is only rough. Merge bins, or simulate more."
        )
        yield Diagnostic("thin-simulation", text, severity="warning")


def _weight(sumw: Array, sumw2: Array) -> float:
    """The mean weight of events of either sign. It is infinite if there are none."""
    size = np.abs(sumw)[None]
    return float(mean_weight(size, sumw2[None])[0, 0]) if size.any() else np.inf


def _check_sizes(
    name: str, region: FitRegion, systematics: Sequence[Systematic]
) -> Iterator[Diagnostic]:
    """Those that are so large that almost anything fits."""
    yield from factors_as_fractions(systematics)
    templates = [process.template for process in region.processes.values() if not process.is_signal]
    moved: dict[str, float] = {}
    for morph in (morph for template in templates for morph in template.morphs):
        shift = np.abs([morph.down, morph.up]).sum(axis=1).max()
        moved[morph.parameter] = moved.get(morph.parameter, 0) + shift
    size = sum(np.abs(template.nominal).sum() for template in templates)
    huge = [label for label, shift in moved.items() if shift > HUGE * size]
    if huge:
        text = (
            f"In {name}, over half of the prediction moves under {some(huge)}. Check that a "
            "variation of one process names it, with of=."
        )
        yield Diagnostic("huge-systematic", text, severity="warning")
