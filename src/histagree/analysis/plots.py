"""Putting the plots of an analysis together, from what its inputs hold.

For each variable and region, `Builder` takes every dataset's histogram apart into its nominal
events and its variations, scales it, and sums the datasets of each process. That makes one
`Distribution`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from histagree import pickles
from histagree.analysis import variations
from histagree.analysis.datasets import (
    Groups,
    Holdings,
    Roles,
    check_axis,
    of_output,
)
from histagree.analysis.variations import Sample, SystematicsOfPlots, mere_variations
from histagree.batch import categories
from histagree.batch.categories import Category, Key
from histagree.batch.distribution import Distribution
from histagree.batch.report import Status
from histagree.errors import InputError
from histagree.io.files import OpenFiles, Part
from histagree.io.hist import to_hist
from histagree.io.variations import variation_axis
from histagree.messages import some
from histagree.records.binned import Binned

NEVER_FILLED = "No dataset has filled it."


@dataclass(frozen=True)
class Plots:
    """What an analysis holds.

    Attributes:
        distributions: Each plot by its name.
        unusable: The status and the reason of each name that makes no plot.
        notes: What a reader of the report should know.
        warnings: Those notes that call for a warning too.
    """

    distributions: dict[str, Distribution] = field(default_factory=dict)
    unusable: dict[str, tuple[Status, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Builder:
    """Makes the plots of one variable after another. A fault in one leaves the others."""

    roles: Roles
    uncertainties: SystematicsOfPlots
    files: OpenFiles
    variation: Key | None = None
    by: Sequence[Key] = ()
    plots: Plots = field(default_factory=Plots)
    axes: set[Key] = field(default_factory=set)
    filled: dict[str, bool] = field(default_factory=dict)
    """For each dataset that has events, whether any of them is nominal."""

    def build(self, holdings: Holdings) -> Plots:
        plots, absent = self.plots, []
        used = [self.roles.data, *self.roles.processes.values(), *self.roles.signals.values()]
        datasets = [dataset for group in used for dataset in group]
        plots.unusable.update({name: ("error", reason) for name, reason in holdings.errors.items()})
        self._set_variations_aside(holdings)
        for variable in [name for name in holdings.parts if name not in holdings.errors]:
            by_dataset = holdings.parts.pop(variable)  # Frees the copies as the slices are made.
            if self._is_complete(variable, by_dataset):
                absent += [
                    f"{variable} of {dataset}" for dataset in datasets if dataset not in by_dataset
                ]
                self._add(
                    variable,
                    {dataset: by_dataset[dataset] for dataset in datasets if dataset in by_dataset},
                )
        for key in self.by:
            check_axis("by", key, self.axes)
        if self.variation is not None:
            check_axis("variation", self.variation, self.axes)
        if not plots.distributions:
            reasons = [f" {name}: {reason}" for name, (_, reason) in plots.unusable.items()]
            raise InputError(f"There is no plot to make.{''.join(reasons[:3])}")
        self.uncertainties.check_used()
        warnings = holdings.warnings + plots.warnings + self._ungrouped() + self._never_nominal()
        warnings = list(dict.fromkeys(warnings + self._ambiguous()))
        notes = list(dict.fromkeys(warnings + holdings.notes + self._unscaled()))
        if absent:
            notes.append(f"Not found, and so taken as empty: {some(absent, 5)}.")
        if holdings.ignored:
            notes.append(f"Left out, as they are no histograms: {some(list(holdings.ignored))}.")
        return replace(plots, notes=notes, warnings=warnings)

    def _set_variations_aside(self, holdings: Holdings) -> None:
        varied = mere_variations(holdings.parts, self.roles.data)
        for variable in varied:
            del holdings.parts[variable]
        if varied and not self.uncertainties.seeks_beside:
            self.plots.warnings.append(
                f"These variations are not used: {some(varied)}. "
                "Take them in with systematics=[{'kind': 'find'}]."
            )

    def _is_complete(self, variable: str, by_dataset: dict[str, list[Part]]) -> bool:
        if not by_dataset:
            self.plots.unusable[variable] = "skipped", NEVER_FILLED
            return False
        simulated = [dataset for group in self.roles.processes.values() for dataset in group]
        for side, datasets in (("the data", self.roles.data), ("any process", simulated)):
            if not any(dataset in by_dataset for dataset in datasets):
                self.plots.unusable[variable] = "missing", f"Not in {side}."
                return False
        return True

    def _add(self, variable: str, by_dataset: dict[str, list[Part]]) -> None:
        """Make the plots of one variable: one for each region."""
        try:
            read = {dataset: self.files.read(tuple(parts)) for dataset, parts in by_dataset.items()}
            regions = self._regions(read)
        except InputError as error:
            self.plots.unusable[variable] = "error", str(error)
            return
        if not regions:
            self.plots.unusable[variable] = "skipped", NEVER_FILLED
        for region in regions:
            name = categories.name(variable, region)
            if name in self.plots.distributions or name in self.plots.unusable:
                raise InputError(f"Two plots would be called {name!r}. Rename one, or its label.")
            try:
                samples = {
                    dataset: self._sample(dataset, read[dataset], parts, region)
                    for dataset, parts in by_dataset.items()
                }
                self.plots.distributions[name] = self._distribution(variable, region, samples)
            except InputError as error:
                self.plots.unusable[name] = "error", str(error)

    def _regions(self, read: dict[str, list[Binned]]) -> list[Category]:
        """The labels on those axes of `by` that this variable has. Every dataset must have them."""
        every = [histogram for histograms in read.values() for histogram in histograms]
        self.axes.update(categories.axis_keys(every))
        by = [key for key in self.by if any(categories.common_axes([h], [key]) for h in every)]
        for dataset, histograms in read.items():
            for key in by:
                if not categories.common_axes(histograms, [key]):
                    raise InputError(f"{dataset} has no axis {key!r}, as the others do.")
        return categories.all_of(every, by)

    def _sample(
        self, dataset: str, read: list[Binned], parts: list[Part], region: Category
    ) -> Sample:
        """One dataset in one region, scaled."""
        simulated, samples = dataset not in self.roles.data, []
        for whole, part in zip(read, parts, strict=True):
            histogram = categories.take(whole, region).replace(name=dataset)
            if self.variation is None:
                place = variation_axis(histogram)
            else:
                place = categories.dimension(histogram, self.variation)
            sample = variations.along(
                histogram, place, self.uncertainties.wanted if simulated else None
            )
            if histogram.sumw.any():
                self.filled[dataset] = self.filled.get(dataset) or bool(sample.nominal.sumw.any())
            beside = self.uncertainties.beside(part, region) if simulated else []
            if beside:
                sample.variations.update(
                    variations.with_variations(sample.nominal, beside).variations
                )
            samples.append(sample)
        return variations.scaled(variations.summed(samples), self.roles.factors.get(dataset, 1))

    def _distribution(
        self, variable: str, region: Category, samples: dict[str, Sample]
    ) -> Distribution:
        data = variations.summed(
            [samples[dataset] for dataset in self.roles.data if dataset in samples]
        ).nominal

        def summed(groups: Groups) -> dict[str, Sample]:
            # A process without events keeps its place, and with that its colour.
            return {
                name: variations.summed(
                    [samples[dataset] for dataset in group if dataset in samples]
                    or [Sample(variations.emptied(data), {})]
                )
                for name, group in groups.items()
            }

        processes, signals = summed(self.roles.processes), summed(self.roles.signals)
        return Distribution(
            data.replace(name="Data", title="Data"),
            _nominal(processes),
            _nominal(signals),
            self.uncertainties.of_plot(variable, region, processes, signals),
            variable,
            categories.name("", region),
        )

    def _ungrouped(self) -> list[str]:
        text = (
            "These datasets are in no group, and are neither data nor signal: "
            f"{some(self.roles.ungrouped, 20)}. Each is stacked as a process of its own. Put "
            "it in a group to confirm that, or in the group None to leave it out."
        )
        return [text] if self.roles.ungrouped else []

    def _ambiguous(self) -> list[str]:
        return [
            f"{name!r} in factors is ambiguous, as it names both a dataset and a group. Only the "
            "dataset was scaled. Give the group another name, to confirm that or to scale it all."
            for name in self.roles.ambiguous
        ]

    def _never_nominal(self) -> list[str]:
        idle = [dataset for dataset, has_nominal in self.filled.items() if not has_nominal]
        text = (
            f"These datasets have no nominal events, but only variations: {some(idle, 20)}. They "
            "add to no yield. Fill them under 'nominal', or put them in the group None."
        )
        return [text] if idle else []

    def _unscaled(self) -> list[str]:
        groups = (self.roles.processes | self.roles.signals).values()
        unscaled = [
            dataset for group in groups for dataset in group if dataset not in self.roles.factors
        ]
        return (
            [f"No factor scales {some(unscaled, 20)}."] if self.roles.factors and unscaled else []
        )


def _nominal(named: dict[str, Sample]) -> dict[str, Binned]:
    return {name: sample.nominal.replace(name=name, title=name) for name, sample in named.items()}


def located(plots: Mapping[str, Distribution], *, by_pattern: bool) -> dict[str, Distribution]:
    """Give each plot the variable and the region that its name stands for.

    A fit may join regions, but not two variables of one. So the names are taken for regions only
    with a reason: one name in several directories (`by_pattern`), or the same axes throughout with
    different yields. Otherwise the variable is the part that is named like the axis, or the last.
    """
    titles = {tuple((axis.name, axis.title) for axis in plot.data.axes) for plot in plots.values()}
    yields = {
        f"{sum(part.sumw.sum() for part in plot.processes.values()):.9g} {plot.data.sumw.sum():.9g}"
        for plot in plots.values()
    }
    are_regions = len(plots) > 1 and (
        by_pattern or (len(titles) == 1 and len(yields) == len(plots))
    )
    result = {}
    for name, plot in plots.items():
        path, variable = name.split("/"), plot.data.axes[0].name
        is_guess = variable not in path
        if not are_regions:
            variable = variable if variable in path else path[-1]
            path.remove(variable)
        result[name] = replace(
            plot, variable=variable, region="/".join(path), region_is_guess=is_guess
        )
    return result


@pickles.by_fields
@dataclass(frozen=True)
class ObservedData:
    """Takes the data out of a processor's output, with the arguments of `Analysis.from_hists`."""

    process: Key | None
    variation: Key | None
    by: Sequence[Key]
    roles: Roles

    def __call__(self, given: Any) -> Any:
        """The data, laid out as a report of the analysis names them.

        That is ``{variable: {region: hist}}``, or `given` itself if it is no such output.
        """
        axes = [key for key in (self.process, self.variation, *self.by) if key is not None]
        with OpenFiles() as files:
            try:
                systematics = SystematicsOfPlots((), self.roles, files)
                builder = Builder(
                    self.roles, systematics, files, variation=self.variation, by=self.by
                )
                plots = builder.build(of_output(given, self.process, files, axes))
            except InputError:
                return given
        by_variable: dict[str, Any] = {}
        for plot in plots.distributions.values():
            if plot.region:
                by_variable.setdefault(plot.variable, {})[plot.region] = to_hist(plot.data)
            else:
                by_variable[plot.variable] = to_hist(plot.data)
        return by_variable
