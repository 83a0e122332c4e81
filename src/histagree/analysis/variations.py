"""The systematics of an analysis's plots: variations that come with the events, and given ones.

A `Sample` is the events of one dataset or process in one plot, with the variations that were found
on an axis or beside it in its file. Samples are scaled and summed together with their variations.
`SystematicsOfPlots` then lists the systematics of each plot, and decides which of those that the
user gave are meant for it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from histagree.analysis.datasets import Roles, matching
from histagree.batch import categories
from histagree.batch.categories import Category
from histagree.batch.pair import Find
from histagree.batch.recipes import VariedAt, recipes
from histagree.comparison.effects import find_components, find_equal
from histagree.comparison.systematic import Component, Systematic
from histagree.errors import BinningError, InputError
from histagree.io import variations
from histagree.io.collections import Collection, at_address
from histagree.io.files import File, InFile, OpenFiles, Part
from histagree.io.variations import (
    NOMINAL,
    UP_OR_DOWN,
    Variation,
    Wanted,
    along_axis,
    by_nominal,
    paired,
)
from histagree.records.axis import Axis
from histagree.records.binned import Binned
from histagree.records.binning import align
from histagree.records.sums import merge, pick

UpDown = tuple[Binned | None, Binned | None]


class Sample(NamedTuple):
    """The nominal events, and the up and the down of each variation by its name."""

    nominal: Binned
    variations: dict[str, UpDown]


def with_variations(nominal: Binned, candidates: Iterable[Variation]) -> Sample:
    """A variation that changes nothing, as one that was never filled, is left out."""

    def moves(varied: Binned | None) -> bool:
        return varied is not None and not np.array_equal(varied.sumw, nominal.sumw)

    kept = {
        variation.name: (variation.up, variation.down)
        for variation in candidates
        if moves(variation.up) or moves(variation.down)
    }
    return Sample(nominal, kept)


def along(histogram: Binned, dimension: int | None, wanted: Wanted | None) -> Sample:
    """Take a histogram apart along its axis of variations. Without `wanted`, keep none."""
    if dimension is None:
        return Sample(histogram, {})
    axis = histogram.axes[dimension]
    if len(histogram.axes) == 1:  # What is left is a yield, which is a histogram of one bin.
        histogram = histogram.rearrange(lambda a: a[:, None], (axis, Axis(np.arange(2.0), "index")))
    others = histogram.axes[:dimension] + histogram.axes[dimension + 1 :]
    labels = axis.labels or ()
    label = next((label for label in NOMINAL if label in labels), None)
    if label is None and histogram.sumw.any():
        raise InputError(
            f"The axis {axis.name or dimension!r} has no label 'nominal', but "
            f"{', '.join(map(repr, labels[:5])) or 'numbers'}. Fill the unvaried events under it."
        )
    if label is None:  # A growing axis that no event reached.
        return Sample(histogram.rearrange(lambda array: array.sum(dimension), others), {})
    nominal = pick(histogram, dimension, labels.index(label) + axis.underflow)
    if wanted is None:
        return Sample(nominal, {})
    if histogram.kind == "events":  # No test uses a variation's errors, and they double its cost.
        histogram = histogram.replace(sumw2=None, variances_lost=True)
    # Of two axes that could hold the variations, the first is taken.
    turned = histogram.rearrange(lambda array: np.moveaxis(array, dimension, 0), (axis, *others))
    return with_variations(nominal, along_axis(turned, wanted))


def scaled(sample: Sample, factor: float) -> Sample:
    """As if the weight of every event had been multiplied."""
    if factor == 1:
        return sample
    return Sample(
        _scaled(sample.nominal, factor),
        {
            name: (up and _scaled(up, factor), down and _scaled(down, factor))
            for name, (up, down) in sample.variations.items()
        },
    )


def summed(samples: Sequence[Sample]) -> Sample:
    """One that lacks a variation adds its nominal events to that of the others."""
    if len(samples) == 1:
        return samples[0]

    def side(name: str, index: int) -> Binned | None:
        if not any(sample.variations.get(name, (None, None))[index] for sample in samples):
            return None
        return merge([_varied(sample, name, index) for sample in samples])

    nominal = merge([sample.nominal for sample in samples])
    if any(_is_weighted_without_errors(sample.nominal) for sample in samples):
        nominal = nominal.replace(sumw2=None)  # The others' variances must not hide that.
    names = dict.fromkeys(name for sample in samples for name in sample.variations)
    return Sample(nominal, {name: (side(name, 0), side(name, 1)) for name in names})


def emptied(histogram: Binned) -> Binned:
    empty = histogram.rearrange(np.zeros_like, histogram.axes)
    return empty.replace(notes=(), variances_lost=False)


def lacks_variances(histogram: Binned) -> bool:
    """Whether events may have had weights, of which no squares were kept."""
    return histogram.variances_lost or _is_weighted_without_errors(histogram)


def _is_weighted_without_errors(histogram: Binned) -> bool:
    unrecorded = histogram.kind == "events" and histogram.sumw2 is None
    return unrecorded and bool((histogram.sumw != np.rint(histogram.sumw)).any())


def _scaled(histogram: Binned, factor: float) -> Binned:
    if histogram.kind != "events":  # A mean stays, but it counts for more in a sum.
        weights = histogram.entries if histogram.weights is None else histogram.weights
        return histogram.replace(weights=None if weights is None else weights * factor)
    # Scaling must not pass off weighted events that kept no variances as counts.
    unknown = histogram.sumw2 is None and lacks_variances(histogram)
    product = histogram.scale(factor)
    return product.replace(sumw2=None) if unknown else product


def _varied(sample: Sample, name: str, index: int) -> Binned:
    """One side of a variation. If only the other is known, it is the mirror image of that."""
    pair = sample.variations.get(name, (None, None))
    this_side, other_side = pair[index], pair[1 - index]
    if this_side is not None or other_side is None:
        return this_side or sample.nominal
    return merge([_scaled(sample.nominal, 2), _scaled(other_side, -1)])


class SystematicsOfPlots:
    """Takes what `compare_all` takes as `systematics`, and names processes in every `of`."""

    def __init__(self, given: Any, roles: Roles, files: OpenFiles) -> None:
        every = list(recipes(() if given is None else given, Path(), []))
        self._finds = [recipe for recipe in every if isinstance(recipe, Find)]
        self._given = [recipe for recipe in every if not isinstance(recipe, Find)]
        self._roles, self._files = roles, files
        self._used: dict[int, str] = {}
        self._found_any = False
        self._varied: dict[str, Collection] = {
            address: at_address(address, files)
            for recipe in self._given
            if isinstance(recipe, VariedAt)
            for address in filter(None, (recipe.up, recipe.down))
        }
        self._faults: list[str] = []

    @property
    def seeks_beside(self) -> bool:
        return bool(self._finds)

    def wanted(self, *names: str) -> bool:
        return all(find.wanted(*names) for find in self._finds)

    def beside(self, part: Part, region: Category) -> list[Variation]:
        """The variations next to a histogram in its file, if they were asked for."""
        if not self._finds or not isinstance(part, InFile):
            return []
        return [
            Variation(
                name,
                categories.take(nominal, region),
                up and categories.take(up, region),
                down and categories.take(down, region),
            )
            for name, nominal, up, down in variations.beside(
                self._files.open(part.file), part.name, self.wanted
            )
        ]

    def of_plot(
        self,
        variable: str,
        region: Category,
        processes: dict[str, Sample],
        signals: dict[str, Sample],
    ) -> tuple[Systematic, ...]:
        """Those that came with the plot's samples, and then the given ones that apply to it."""
        own = [
            Systematic(name, "shape", (process,), up, down)
            for process, sample in (processes | signals).items()
            for name, (up, down) in sample.variations.items()
        ]
        if next(iter(processes.values())).nominal.kind != "events":  # Means don't add up.
            whole = summed(list(processes.values())).variations
            own = [Systematic(name, "shape", None, *varied) for name, varied in whole.items()]
        self._found_any |= bool(own)
        return (*own, *self._applying(variable, region, processes))

    def check_used(self) -> None:
        """A systematic that applies to nothing is a mistake, which makes the tests too strict."""
        if self._faults:
            raise InputError(self._faults[0])
        if self._finds and not self._found_any:
            raise InputError(
                "No variations were found. They are sought beside each process, as "
                "<process>_<name>Up and Down, and on an axis with the label 'nominal'."
            )
        for index, given in enumerate(self._given):
            if index not in self._used:
                raise InputError(
                    f"The systematic {given.name!r} fits no plot. Name a process in its "
                    "of=, and give its variations the axes of the plots that they are for."
                )

    def _applying(
        self, variable: str, region: Category, processes: dict[str, Sample]
    ) -> Iterator[Systematic]:
        """The given systematics whose processes are in this plot, and whose axes fit it."""
        nominal = next(iter(processes.values())).nominal
        for index, given in enumerate(self._given):
            whole = self._read(given, variable) if isinstance(given, VariedAt) else given
            for systematic in categories.of_systematics([whole], region):
                of = None
                if systematic.of is not None:
                    names = [self._named(part, systematic, processes) for part in systematic.of]
                    of = tuple(dict.fromkeys(chain.from_iterable(names)))
                if of != () and _fits(systematic.up, nominal) and _fits(systematic.down, nominal):
                    self._use(index, systematic, categories.name(variable, region))
                    yield replace(systematic, of=of)

    def _use(self, index: int, narrowed: Systematic, plot: str) -> None:
        """One varied histogram can't be what a process becomes in two plots."""
        given, earlier = self._given[index], self._used.setdefault(index, plot)
        is_whole = (
            narrowed.kind == "shape" and narrowed.up is given.up and narrowed.down is given.down
        )
        if is_whole and earlier != plot:
            self._faults.append(
                f"The variations of {given.name!r} fit both {earlier} and {plot}, but can be for "
                "one alone. Give them the axis of regions, or give the nominal histogram as of=."
            )

    def _read(self, shape: VariedAt, variable: str) -> Systematic:
        """One variable's histograms, from the collections at the addresses of a variation."""

        def read(address: str | None) -> Binned | None:
            if not address:
                return None
            collection = self._varied[address]
            return collection.read("" if collection.single else variable)

        return Systematic.shape(shape.name, read(shape.up), read(shape.down), shape.of)

    def _named(self, part: Component, owner: Systematic, processes: dict[str, Sample]) -> list[str]:
        """The processes of this plot that one entry of `of` means. There may be none.

        Contents and places mean what they do in `compare`. A name may be a pattern, or a signal's.
        """
        names = list(processes)
        if isinstance(part, Binned):
            equal = find_equal(part.sumw, [sample.nominal for sample in processes.values()])
            return [names[equal[0]]] if equal else []
        if isinstance(part, int):
            try:
                return [names[place] for place in find_components(part, names)]
            except InputError:  # `check_used` says so, if it fits no other plot either.
                return []
        groups, origin = self._roles.processes | self._roles.signals, f"the of= of {owner.name!r}"
        try:
            return matching(part, groups, origin, "process")
        except InputError as error:
            within = [name for name, group in groups.items() if part in group]
            if within:
                self._faults.append(
                    f"{part!r} in {origin} is a part of {within[0]!r}. "
                    "Name that, or take it out of it."
                )
            else:
                self._faults.append(str(error))
            return []


def _fits(varied: Binned | None, nominal: Binned) -> bool:
    """Whether a variation is one of this variable, as far as its axes tell."""
    if varied is None:
        return True
    try:
        align([nominal, varied], ["", ""])
    except BinningError:
        return False
    names = [{axis.name for axis in histogram.axes} for histogram in (varied, nominal)]
    return "" in names[0] | names[1] or names[0] == names[1]


def mere_variations(
    variables: Mapping[str, Mapping[str, list[Part]]], data: Iterable[str]
) -> list[str]:
    """The variables that the data lack, and that in every file only vary another variable."""
    stored = {
        variable: [part for parts in held.values() for part in parts]
        for variable, held in variables.items()
    }
    names: dict[File, set[str]] = defaultdict(set)
    for part in (part for parts in stored.values() for part in parts):
        if isinstance(part, InFile):
            names[part.file].add(part.name)
    varied = {
        (file, keys[label])
        for file, held in names.items()
        for keys in by_nominal(dict.fromkeys(sorted(held))).values()
        for systematic, *labels in paired(tuple(keys), UP_OR_DOWN)[0]
        for label in labels
        if systematic and label
    }
    return [
        variable
        for variable, parts in stored.items()
        if parts
        and variables[variable].keys().isdisjoint(data)
        and all(isinstance(part, InFile) and (part.file, part.name) in varied for part in parts)
    ]
