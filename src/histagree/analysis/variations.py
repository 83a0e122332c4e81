"""The events of one dataset or process in one plot, with their systematic variations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from histagree.analysis.datasets import Roles, matching
from histagree.batch import categories
from histagree.batch.categories import Category
from histagree.batch.pair import Find
from histagree.batch.rules import VariedAt, recipes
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
from histagree.records.binned import Binned, variances
from histagree.records.binning import align
from histagree.records.sums import merge, pick
from histagree.systematic import Component, Systematic

UpDown = tuple[Binned | None, Binned | None]


class Sample(NamedTuple):
    nominal: Binned
    variations: dict[str, UpDown]


def with_variations(nominal: Binned, found: Iterable[Variation]) -> Sample:
    """A variation that changes nothing, as one that was never filled, is left out."""

    def moves(varied: Binned | None) -> bool:
        return varied is not None and not np.array_equal(varied.sumw, nominal.sumw)

    kept = {one.name: (one.up, one.down) for one in found if moves(one.up) or moves(one.down)}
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
        if not any(one.variations.get(name, (None, None))[index] for one in samples):
            return None
        return merge([_varied(one, name, index) for one in samples])

    nominal = merge([one.nominal for one in samples])
    if any(_is_weighted_without_errors(one.nominal) for one in samples):
        nominal = nominal.replace(sumw2=None)  # The others' variances must not hide that.
    names = dict.fromkeys(name for one in samples for name in one.variations)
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
    sumw2 = None if unknown else variances(histogram) * factor**2
    return histogram.replace(sumw=histogram.sumw * factor, sumw2=sumw2, root=None, ceiling=None)


def _varied(sample: Sample, name: str, index: int) -> Binned:
    """One side of a variation. If only the other is known, it is the mirror image of that."""
    pair = sample.variations.get(name, (None, None))
    own, other = pair[index], pair[1 - index]
    if own is not None or other is None:
        return own or sample.nominal
    return merge([_scaled(sample.nominal, 2), _scaled(other, -1)])


class SystematicsOfPlots:
    """Takes what `compare_all` takes as `systematics`, and names processes in every `of`."""

    def __init__(self, given: Any, roles: Roles, files: OpenFiles) -> None:
        listed = list(recipes(() if given is None else given, Path(), []))
        self._finds = [one for one in listed if isinstance(one, Find)]
        self._given = [one for one in listed if not isinstance(one, Find)]
        self._roles, self._files = roles, files
        self._used: dict[int, str] = {}
        self._found_any = False
        self._varied: dict[str, Collection] = {
            address: at_address(address, files)
            for one in self._given
            if isinstance(one, VariedAt)
            for address in filter(None, (one.up, one.down))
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
        found = variations.beside(self._files.open(part.file), part.name, self.wanted)
        return [
            Variation(name, *(one and categories.take(one, region) for one in histograms))  # type: ignore[arg-type]
            for name, *histograms in found
        ]

    def of_plot(
        self,
        variable: str,
        region: Category,
        processes: dict[str, Sample],
        signals: dict[str, Sample],
    ) -> tuple[Systematic, ...]:
        found = [
            Systematic(name, "shape", (process,), up, down)
            for process, sample in (processes | signals).items()
            for name, (up, down) in sample.variations.items()
        ]
        if next(iter(processes.values())).nominal.kind != "events":  # Means don't add up.
            whole = summed(list(processes.values())).variations
            found = [Systematic(name, "shape", None, *varied) for name, varied in whole.items()]
        self._found_any |= bool(found)
        return (*found, *self._applying(variable, region, processes))

    def check_used(self) -> None:
        """A systematic that applies to nothing is a slip, which makes the tests too strict."""
        if self._faults:
            raise InputError(self._faults[0])
        if self._finds and not self._found_any:
            raise InputError(
                "No variations were found. They are sought beside each process, as "
                "<process>_<name>Up and Down, and on an axis with the label 'nominal'."
            )
        for index in sorted(set(range(len(self._given))) - self._used.keys()):
            raise InputError(
                f"The systematic {self._given[index].name!r} fits no plot. Name a process in its "
                "of=, and give its variations the axes of the plots that they are for."
            )

    def _applying(
        self, variable: str, region: Category, processes: dict[str, Sample]
    ) -> Iterator[Systematic]:
        for index, given in enumerate(self._given):
            whole = self._read(given, variable) if isinstance(given, VariedAt) else given
            for one in categories.of_systematics([whole], region):
                of = one.of and tuple(
                    dict.fromkeys(n for part in one.of for n in self._named(part, one, processes))
                )
                nominal = next(iter(processes.values())).nominal
                if of != () and all(_fits(varied, nominal) for varied in (one.up, one.down)):
                    self._use(index, one, categories.name(variable, region))
                    yield replace(one, of=of)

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
        collections = [address and self._varied[address] for address in (shape.up, shape.down)]
        up, down = (
            one.read("" if one.single else variable) if one else None for one in collections
        )
        return Systematic.shape(shape.name, up, down, shape.of)

    def _named(self, part: Component, owner: Systematic, processes: dict[str, Sample]) -> list[str]:
        """The processes that one entry of `of` means: by contents, by place or by name."""
        if isinstance(part, Binned):
            return [name for name, one in processes.items() if _same(part, one.nominal)][:1]
        if isinstance(part, int):
            return [list(processes)[part]] if -len(processes) <= part < len(processes) else []
        groups, origin = self._roles.processes | self._roles.signals, f"the of= of {owner.name!r}"
        try:
            return matching(part, groups, origin, "process")
        except InputError as error:
            within = [name for name, group in groups.items() if part in group]
            cure = f"{part!r} in {origin} is a part of {{!r}}. Name that, or take it out of it."
            self._faults.append(cure.replace("{!r}", repr(within[0])) if within else str(error))
            return []


def _same(a: Binned, b: Binned) -> bool:
    return a.sumw.shape == b.sumw.shape and np.allclose(a.sumw, b.sumw, rtol=1e-9, atol=0)


def _fits(varied: Binned | None, nominal: Binned) -> bool:
    """Whether a variation is one of this variable, as far as its axes tell."""
    if varied is None:
        return True
    try:
        align([nominal, varied], ["", ""])
    except BinningError:
        return False
    names = [{axis.name for axis in one.axes} for one in (varied, nominal)]
    return "" in names[0] | names[1] or names[0] == names[1]


def mere_variations(
    variables: Mapping[str, Mapping[str, list[Part]]], data: Iterable[str]
) -> list[str]:
    """The variables that the data lack, and that in every file only vary another variable."""
    stored = {
        variable: [part for parts in own.values() for part in parts]
        for variable, own in variables.items()
    }
    names: dict[File, set[str]] = defaultdict(set)
    for part in (part for parts in stored.values() for part in parts):
        if isinstance(part, InFile):
            names[part.file].add(part.name)
    varied = {
        (file, keys[label])
        for file, own in names.items()
        for keys in by_nominal(dict.fromkeys(sorted(own))).values()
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
