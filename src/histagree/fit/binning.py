"""Which bins a fit takes: those that `rebin`, `range` and `blind` choose for the plots.

Histograms are merged before their model is made. A card or a workspace is a model already, so
`with_chosen_bins` merges its terms.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from histagree.batch.distribution import Distribution
from histagree.batch.rules import Rules
from histagree.comparison import rebinning
from histagree.comparison.alignment import align, without_flow
from histagree.comparison.options import Options
from histagree.errors import InputError
from histagree.fit import prefit
from histagree.fit.model import BinTerm, FitRegion, Model, Morph, Parameter, Process, Template
from histagree.messages import option, some
from histagree.records.axis import Axes
from histagree.records.binned import Array, ratio
from histagree.records.diagnostic import Diagnostic
from histagree.stats.samples import Mask


class ChosenBins(NamedTuple):
    """The bins of one region.

    Attributes:
        axes: Its axes after any merging.
        hidden: The bins that are blinded or out of range, with the flow bins of `axes`.
        notes: The edges that ``rebin="auto"`` chose.
    """

    axes: Axes
    hidden: Mask
    notes: tuple[Diagnostic, ...]

    @property
    def edges(self) -> list[Array | None]:
        return [axis.edges if rebinning.can_be_merged(axis) else None for axis in self.axes]

    @property
    def hidden_inside(self) -> Mask:
        """Without the flow bins, and flat, as a region's arrays are."""
        return self.hidden[tuple(axis.inner for axis in self.axes)].ravel()


class Choice(NamedTuple):
    """What the rules make of the regions.

    Attributes:
        bins: For each region that is fitted, its bins, or `None` if they are all as given.
        notes: Which regions are left out, and which rules had no effect.
    """

    bins: dict[str, ChosenBins | None]
    notes: list[Diagnostic]


@contextmanager
def naming(region: str) -> Iterator[None]:
    """Let an error say in which region it is."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"In {region}: {error}") from None


def choose(plots: Mapping[str, Distribution], rules: Rules, known: list[str]) -> Choice:
    """The bins of each plot. The rules may also name other `known` plots, which aren't fitted."""
    settings = {name: rules.settings(name) for name in known}
    notes = [Diagnostic("unused-rule", text, (), "warning") for text in rules.complaints(known)]
    bins: dict[str, ChosenBins | None] = {}
    for name, plot in plots.items():
        if not settings[name].skip:
            with naming(name):
                chosen = _chosen_bins(name, plot, settings[name].options)
            if chosen is None or not chosen.hidden_inside.all():
                bins[name] = chosen
    if not bins:
        raise InputError("No region is left to fit. Skip or blind fewer.")
    left_out = [name for name in plots if name not in bins]
    if left_out:
        text = f"Skipped by a rule or wholly blinded, and so not fitted: {some(left_out)}."
        notes.append(Diagnostic("regions-left-out", text))
    tolerant = [name for name in bins if settings[name].options.has_tolerance]
    if tolerant:
        text = (
            f"A fit takes no tolerance, so it tests all of the difference in {some(tolerant)}, "
            "though a rule sets rtol or atol there."
        )
        notes.append(Diagnostic("unused-rule", text, (), "warning"))
    return Choice(bins, notes)


def _chosen_bins(name: str, plot: Distribution, given: Options) -> ChosenBins | None:
    if given.rebin is None and given.range is None and given.blind is None:
        return None
    options = Options(scale=1, rebin=given.rebin, range=given.range, blind=given.blind)
    aligned = align([plot.data, list(plot.processes.values())], options)
    selection = aligned.selection
    hidden = ~selection.uncut(np.ones(selection.shape, bool))
    if given.range is None:  # Flow bins aren't fitted anyway, but a note says if they hold data.
        hidden[...] = False
    if selection.blinded is not None:
        hidden |= selection.blinded
    notes = tuple(replace(note, message=f"{name}: {note.message}") for note in aligned.notes)
    return ChosenBins(selection.axes, hidden, notes)


def hide(region: FitRegion, bins: ChosenBins) -> None:
    """Take the terms out of bins whose contents are zero already. The likelihood ignores those."""
    hidden = bins.hidden_inside
    region.bin_terms = [term for term in region.bin_terms if not hidden[term.bin]]
    region.hidden = hidden if hidden.any() else None
    region.notes += bins.notes


def with_chosen_bins(model: Model, rules: Rules, names: list[str]) -> Model:
    """The regions with these names, in the bins that the rules choose."""
    plots = prefit.distributions(replace(model, regions={n: model.regions[n] for n in names}))
    choice = choose(plots, rules, list(model.regions))
    regions = {}
    for name, bins in choice.bins.items():
        region = model.regions[name]
        with naming(name):
            regions[name] = region if bins is None else _Merging(region, bins).region()
    return replace(model, regions=regions, notes=[*model.notes, *choice.notes])


class _Merging:
    """Adds up the bins of a region's terms, and empties those that are hidden."""

    def __init__(self, region: FitRegion, bins: ChosenBins) -> None:
        self._given, self._bins = region, bins
        self._axes = without_flow(bins.axes)
        self._size = math.prod(axis.size for axis in self._axes)
        places = []
        for old, new in zip(region.axes, self._axes, strict=True):
            centres = (old.edges[:-1] + old.edges[1:]) / 2
            places.append(np.digitize(centres, new.edges) - 1)
        grid = np.meshgrid(*places, indexing="ij")
        shape = [axis.size for axis in self._axes]
        self._target = np.ravel_multi_index(tuple(grid), shape, mode="clip").ravel()
        inside = np.all([(i >= 0) & (i < n) for i, n in zip(grid, shape, strict=True)], axis=0)
        self._kept = inside.ravel() & ~bins.hidden_inside[self._target]
        self._is_alone = self._added(np.ones(len(region.data)))[self._target] == 1

    def region(self) -> FitRegion:
        given = self._given
        processes = {
            name: Process(self._template(template), self._added(variances), is_signal)
            for name, (template, variances, is_signal) in given.processes.items()
        }
        region = replace(
            given,
            data=self._added(given.data),
            axes=self._axes,
            processes=processes,
            bin_terms=self._bin_terms(),
            notes=list(given.notes),
        )
        hide(region, self._bins)
        return region

    def _added(self, values: Array) -> Array:
        kept = self._kept
        return np.bincount(self._target[kept], values[kept], self._size).astype(np.float64)

    def _template(self, template: Template) -> Template:
        """It is exact at each variation, as if the model had been written in these bins."""
        nominal = self._added(template.nominal)

        def shift(given: Array) -> Array:
            if not template.logarithmic:
                return self._added(given)
            factor = ratio(self._added(template.nominal * np.exp(given)), nominal)
            return np.log(np.where(factor > 0, factor, 1))

        bin_factors = []
        for place, name in template.bin_factors:
            if self._kept[place]:
                self._require_alone(place, name)
                bin_factors.append((int(self._target[place]), name))
        morphs: list[Morph] = [
            morph._replace(down=shift(morph.down), up=shift(morph.up)) for morph in template.morphs
        ]
        return replace(
            template,
            nominal=nominal,
            morphs=morphs,
            bin_factors=bin_factors,
            keeps_total=template.keeps_total and bool(self._kept.all()),
        )

    def _require_alone(self, place: int, parameter: str) -> None:
        if not self._is_alone[place]:
            raise InputError(
                f"{parameter} belongs to a single bin, which therefore can't be merged. Leave "
                f"{option('rebin')} out, or give this region a rule with rebin = false."
            )

    def _bin_terms(self) -> list[BinTerm]:
        """The terms of a merged bin become one normal term, with their errors in quadrature."""
        nominal = np.array([part.template.nominal for part in self._given.processes.values()])
        terms: list[BinTerm] = []
        names: dict[int, str] = {}
        squares: dict[int, Array] = defaultdict(lambda: np.zeros(len(nominal)))
        for term in self._given.bin_terms:
            if not self._kept[term.bin]:
                continue
            target, members = int(self._target[term.bin]), list(term.templates)
            if self._is_alone[term.bin]:
                terms.append(term._replace(bin=target))
            elif not term.parameter.fixed:
                if term.parameter.constraint == "none":
                    self._require_alone(term.bin, term.parameter.name)
                if term.errors is None:  # The variance of a factor is shared by the contents.
                    contents = nominal[members, term.bin]
                    sizes = np.abs(contents)
                    parts = contents.sum() ** 2 * sizes / (sizes.sum() or 1)
                else:
                    parts = np.square(term.errors)
                squares[target][members] += parts * term.parameter.error**2
                names.setdefault(target, f"{term.parameter.name}_merged")
        everyone = tuple(range(len(nominal)))
        for target, name in names.items():
            errors = tuple(np.sqrt(squares[target]).tolist())
            terms.append(BinTerm(Parameter(name, per_bin=True), target, everyone, errors))
        return terms
