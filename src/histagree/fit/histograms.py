"""The model of an analysis that was given as histograms and systematics.

Each region takes the first steps of `compare`: its histograms are aligned and cleaned, and its
systematics are resolved. Then each process becomes a template, each `Effect` a factor or a morph,
and `simulation` adds the terms for the statistics of each bin.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from histagree.batch.distribution import Distribution
from histagree.comparison.alignment import Aligned, align, without_flow
from histagree.comparison.cleaning import clean, without_floors
from histagree.comparison.effects import Effect, resolve
from histagree.comparison.options import Options
from histagree.comparison.shifts import variation_noise
from histagree.comparison.systematic import HUGE, Systematic, factors_as_fractions
from histagree.errors import InputError
from histagree.fit.binning import Choice, ChosenBins, hide, naming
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
from histagree.fit.simulation import counted_together, morph_terms, statistics_terms
from histagree.messages import option, some
from histagree.records.binned import Array, Binned, variances
from histagree.records.diagnostic import Diagnostic, Severity
from histagree.records.sums import merge
from histagree.stats.samples import Mask

STRENGTH = "signal_strength"

THIN = 10
"""Under this many, the weights that a bin happened to draw say little about those that it could."""


def from_distributions(
    distributions: Mapping[str, Distribution], *, with_signal: bool, choice: Choice | None = None
) -> Model:
    """Systematics of one name share a parameter. The signal's statistics count if it is fitted."""
    choice = choice or Choice(dict.fromkeys(distributions), [])
    _check_independent({name: distributions[name] for name in choice.bins})
    model = Model("the analysis", notes=list(choice.notes))
    for name, bins in choice.bins.items():
        plot = distributions[name]
        with naming(name):
            region = _RegionBuilder(name, plot, model, bins).build(with_signal)
        region.variable, region.region = plot.variable, plot.region
        if bins is not None:
            hide(region, bins)
        model.regions[name] = region
    return model


def _check_independent(distributions: Mapping[str, Distribution]) -> None:
    """Refuse two variables of one region."""
    first_of_region: dict[str, str] = {}
    for name, distribution in distributions.items():
        first = first_of_region.setdefault(distribution.region, name)
        if first == name:
            continue
        variable = distributions[first].variable
        alike = [key for key, plot in distributions.items() if plot.variable == variable]
        example = alike if len(alike) <= 4 and name not in alike else [first]
        raise InputError(
            f"{first} and {name} show the same events, which a fit would count twice. "
            f"Choose one variable for each region, as with only={example!r}, or use exclude=."
        )


def _aligned(plot: Distribution, bins: ChosenBins | None) -> Aligned:
    """The data, and a prediction whose components are the processes and then the signals."""
    parts = plot.processes | plot.signals
    if not plot.processes or len(parts) < len(plot.processes) + len(plot.signals):
        raise InputError("A fit needs a process, and signals that are named otherwise.")
    for label, histogram in [("the data", plot.data), *parts.items()]:
        if histogram.kind != "events":
            raise InputError(f"A fit needs events, but {label} holds {histogram.kind}.")

    def for_likelihood(histogram: Binned, name: str) -> Binned:
        # Where `compare` refuses a histogram without variances, a fit goes on and says so.
        return histogram.replace(name=name, sumw2=variances(histogram))

    data = for_likelihood(plot.data, "")
    components = [for_likelihood(part, label) for label, part in parts.items()]
    systematics = tuple(_for_components(systematic, plot) for systematic in plot.systematics)
    options = Options(weighting="UW", scale=1, systematics=systematics, for_fit=True)
    if bins is not None:
        options = replace(options, rebin=bins.edges, blind=bins.hidden)
    return align([data, components], options, pair_roles=("the data", "the prediction"))


def _for_components(systematic: Systematic, plot: Distribution) -> Systematic:
    """A systematic with the places of what it moves as its `of`, which no other name can match."""
    places = {label: place for place, label in enumerate(plot.processes | plot.signals)}
    of = tuple(places.get(label, label) for label in plot.moved_by(systematic))
    size = systematic.size
    if systematic.kind == "per_bin" and size is not None and size.ndim:
        # A fit also takes the fractions of several dimensions in one flat list.
        shape = [axis.size for axis in next(iter(plot.processes.values())).axes]
        size = size.reshape(shape) if size.size == math.prod(shape) else size
    return replace(systematic, of=of, size=size)


class _RegionBuilder:
    """Makes one region, and enters its parameters in the model."""

    def __init__(
        self, name: str, plot: Distribution, model: Model, bins: ChosenBins | None
    ) -> None:
        self._name, self._plot, self._model = name, plot, model
        self._aligned = _aligned(plot, bins)
        if self._aligned.is_clustered:
            raise InputError(
                f"In {name}, an event has several entries, which a likelihood of independent bins "
                "can't allow for. Fit a column with one value for each event."
            )
        self._cleaned = clean(self._aligned)
        self._selection = self._aligned.selection
        data, _ = self._cleaned.bins
        axes = tuple(replace(axis, source=None) for axis in without_flow(self._selection.axes))
        self._region = FitRegion(data.sumw, axes)

    def build(self, with_signal: bool) -> FitRegion:
        """The signals are always there, but their statistics count only `with_signal`."""
        plot, region, geometry = self._plot, self._region, self._selection.geometry
        self._check_data()
        labels = [*plot.processes, *plot.signals]
        simulated = labels if with_signal else list(plot.processes)
        for label, part in zip(labels, self._components(len(simulated)), strict=True):
            self._add_process(label, part)

        for effect in resolve(self._cleaned):
            try:
                self._add_effect(effect)
            except InputError as error:
                raise InputError(f"The systematic {effect.name!r} {error}") from None
        counted = {label: region.processes[label] for label in simulated}
        region.bin_terms[:0] = statistics_terms(self._name, counted, geometry)
        region.bin_terms += morph_terms(self._name, list(counted.values()))
        region.notes += _check_simulation(self._name, counted)
        region.notes += _check_sizes(self._name, region, plot.systematics)
        return region

    def _note(self, code: str, text: str, severity: Severity) -> None:
        self._region.notes.append(Diagnostic(code, text, severity=severity))

    def _check_data(self) -> None:
        data, _ = self._cleaned.bins
        if data.lowest < 0:
            raise InputError(
                "The data are negative in a bin. A fit needs counts: subtract nothing."
            )
        filled = data.sumw > 0
        are_counts = np.allclose(data.variances[filled], data.sumw[filled], rtol=1e-5)
        if self._plot.data.variances_lost or not are_counts:
            text = (
                f"The data of {self._name} are weighted, but the likelihood takes them as counts."
            )
            self._note("weighted-data", text, "invalid")
        with_flow = self._aligned.histograms[0].sumw
        inside = self._selection.cut(with_flow)
        self._region.has_flow = bool(np.count_nonzero(with_flow) > np.count_nonzero(inside))

    def _components(self, fitted: int) -> list[Binned]:
        """The processes and the signals without floors. The first so many are `fitted`.

        A process that is all floor shows that only beside the others. `clean` then empties the
        sum alone, and that sum has the signals in it, so the sum that is fitted is judged here.
        """
        selection = self._selection
        given = self._aligned.inputs[1].components
        parts = list(self._cleaned.aligned.inputs[1].components)
        _, floored = without_floors(merge(parts[:fitted]), selection)
        if floored.any():
            kept = ~selection.uncut(floored)
            parts[:fitted] = [part.scale(kept.astype(float)) for part in parts[:fitted]]
        for before, after in zip(given[:fitted], parts, strict=False):
            floored = floored | (selection.cut(before.sumw) != selection.cut(after.sumw))
        if floored.any():
            text = (
                f"In {self._name}, the prediction has tiny values in place of empty {{bins}}. "
                "They count as zero."
            )
            self._region.notes.append(selection.diagnostic("floored", text, floored))
        return parts

    def _add_process(self, label: str, part: Binned) -> None:
        nominal = self._selection.cut(part.sumw)
        template = Template(nominal, clipped=(nominal >= 0) & (nominal.sum() >= 0))
        is_signal = label in self._plot.signals
        given = self._plot.signals[label] if is_signal else self._plot.processes[label]
        if given.variances_lost or (given.sumw2 is None and (template.nominal % 1).any()):
            text = f"{label} in {self._name} has no variances, so its contents stand in for them."
            self._note("variances-assumed", text, "warning" if given.variances_lost else "note")
        if is_signal:
            self._model.strength = self._declare(Parameter.free(STRENGTH, bounds=(0, math.inf)))
            template.factors.append(Factor(STRENGTH))
        sumw2 = self._selection.cut(variances(part))
        self._region.processes[label] = Process(template, sumw2, is_signal)

    def _declare(self, parameter: Parameter) -> str:
        """Enter a parameter, which other regions may share, and give its name."""
        if self._model.parameters.setdefault(parameter.name, parameter) != parameter:
            raise InputError("has another kind, or other bounds, elsewhere. Rename one.")
        return parameter.name

    def _add_effect(self, effect: Effect) -> None:
        name, cut = effect.name, self._selection.cut
        processes = list(self._region.processes.values())
        templates = [processes[place].template for place in effect.components]
        nominal = np.sum([template.nominal for template in templates], axis=0)
        if effect.kind == "shape":
            down = np.zeros_like(nominal) if effect.down is None else cut(effect.down) - nominal
            up = -down if effect.up is None else cut(effect.up) - nominal
            if effect.down is None:  # One side alone is mirrored.
                down = -up
            noise = variation_noise(effect, self._cleaned)
            morph = Morph(
                self._declare(Parameter(name)),
                down,
                up,
                noise=noise if noise.any() else None,
                known=(0 if effect.down is None else -1, 0 if effect.up is None else 1),
            )
            _share_out(morph, templates)
        elif effect.kind == "covariance":
            for i, mode in enumerate(map(cut, effect.size)):
                _share_out(Morph(self._declare(Parameter(f"{name}[{i}]")), -mode, mode), templates)
        elif effect.kind == "per_bin":
            size = effect.size
            fractions = cut(size) if size.ndim else np.full(len(nominal), size)
            for place in np.flatnonzero(fractions * nominal).tolist():
                label = f"{name}_{self._name}[{place}]"
                scale = Parameter.bin_scale(label, "normal", width=fractions[place])
                self._region.bin_terms.append(BinTerm(scale, place, effect.components))
        else:
            parameter, factor = _normalisation(effect)
            self._declare(parameter)
            for template in templates:
                if effect.kind != "free" or factor not in template.factors:
                    template.factors.append(factor)


def _normalisation(effect: Effect) -> tuple[Parameter, Factor]:
    """The parameter and the factor of a free, a linear or a log-normal normalisation."""
    name = effect.name
    if effect.kind == "free":
        low, high = effect.size.tolist()
        return Parameter.free(name, min(max(1, low), high), bounds=(low, high)), Factor(name)
    if effect.kind == "norm":
        fraction = float(effect.size)
        return Parameter(name), Factor(name, "linear", down=1 - fraction, up=1 + fraction)
    down, up = effect.size.tolist()
    return Parameter(name), Factor(name, "combine", down=down, up=up)


def _share_out(morph: Morph, templates: list[Template]) -> None:
    """Give each template its share of a shift of their sum, by its size in each bin."""
    sizes = np.abs([template.nominal for template in templates])
    sizes[:, ~sizes.any(axis=0)] = 1
    for template, share in zip(templates, sizes / sizes.sum(axis=0), strict=True):
        noise = None if morph.noise is None else morph.noise * share
        own = morph._replace(down=morph.down * share, up=morph.up * share, noise=noise)
        template.morphs.append(own)


def thin_share(sumw: Array, sumw2: Array, thin: Mask) -> float:
    """The part of the variance of data less prediction that is the simulation's, in `thin` bins.

    It is a mean over all filled bins.
    """
    shares = sumw2[thin] / (sumw2 + np.abs(sumw))[thin]
    return float(shares.sum() / max(int(np.count_nonzero(sumw2)), 1))


def has_uncertain_weights(sumw: Array, sumw2: Array, variance: Array) -> bool:
    """Whether thin bins matter, and their own weights scatter too much for equal ones to stand in.

    `variance` is that of the data less the whole prediction, of which these contents are a part.
    Beyond both limits, simulations with known truth left the band of 3.5% to 6.5% at 5%.
    """
    thin = (sumw > 0) & (sumw**2 < THIN * sumw2)
    share = np.sum(sumw2[thin] / variance[thin]) / max(int(np.count_nonzero(variance)), 1)
    if np.count_nonzero(thin) < 3 or share < 0.07:
        return False
    return bool(np.log(sumw2[thin] / sumw[thin]).std() > 0.6)


def _check_simulation(name: str, processes: Mapping[str, Process]) -> Iterator[Diagnostic]:
    """What makes the statistics of the simulation too rough for the likelihood's model of them."""
    members = list(processes.values())
    sumw = np.array([process.template.nominal for process in members])
    sumw2 = np.array([process.variances for process in members])
    variance = sumw2.sum(axis=0) + np.abs(sumw.sum(axis=0))
    for group in counted_together(members):
        if has_uncertain_weights(sumw[group].sum(axis=0), sumw2[group].sum(axis=0), variance):
            text = (
                f"In {name}, many bins have few simulated events of very different weights, so the "
                f"p-value is only rough. Merge bins with {option('rebin', 'auto')}, or simulate "
                "more."
            )
            yield Diagnostic("thin-simulation", text, severity="warning")
            return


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
