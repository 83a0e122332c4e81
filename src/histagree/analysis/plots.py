"""Putting the plots of an analysis together, from what its inputs hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from histagree.analysis import variations
from histagree.analysis.datasets import (
    Groups,
    Holdings,
    Roles,
    check_axis,
    of_output,
    variation_axis,
)
from histagree.analysis.variations import Sample, SystematicsOfPlots, mere_variations
from histagree.batch import categories
from histagree.batch.categories import Category, Key
from histagree.batch.report import Status
from histagree.distribution import Distribution
from histagree.errors import InputError
from histagree.io.files import OpenFiles, Part
from histagree.io.hist import to_hist
from histagree.messages import some
from histagree.records.binned import Binned

NEVER_FILLED = "No dataset has filled it."


@dataclass
class Plots:
    """What an analysis holds.

    Attributes:
        distributions: Each plot by its name.
        unfit: The status and the reason of each name that makes no plot.
        notes: What a reader of the report should know.
        doubts: Those notes that call for a warning too.
    """

    distributions: dict[str, Distribution] = field(default_factory=dict)
    unfit: dict[str, tuple[Status, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


@dataclass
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
        datasets = [one for group in used for one in group]
        plots.unfit = {name: ("error", reason) for name, reason in holdings.errors.items()}
        self._set_variations_aside(holdings)
        for variable in [name for name in holdings.parts if name not in holdings.errors]:
            own = holdings.parts.pop(variable)  # Frees the copies as the slices are made.
            if self._is_complete(variable, own):
                absent += [f"{variable} of {one}" for one in datasets if one not in own]
                self._add(variable, {one: own[one] for one in datasets if one in own})
        for key in self.by:
            check_axis("by", key, self.axes)
        if self.variation is not None:
            check_axis("variation", self.variation, self.axes)
        if not plots.distributions:
            reasons = [f" {name}: {reason}" for name, (_, reason) in plots.unfit.items()]
            raise InputError(f"There is no plot to make.{''.join(reasons[:3])}")
        self.uncertainties.check_used()
        doubts = holdings.doubts + plots.doubts + self._ungrouped() + self._never_nominal()
        plots.doubts = list(dict.fromkeys(doubts))
        plots.notes = list(dict.fromkeys(plots.doubts + holdings.notes + self._unscaled()))
        if absent:
            plots.notes.append(f"Not found, and so taken as empty: {some(absent, 5)}.")
        if holdings.ignored:
            plots.notes.append(
                f"Left out, as they are no histograms: {some(list(holdings.ignored))}."
            )
        return plots

    def _set_variations_aside(self, holdings: Holdings) -> None:
        varied = mere_variations(holdings.parts, self.roles.data)
        for variable in varied:
            del holdings.parts[variable]
        if varied and not self.uncertainties.seeks_beside:
            self.plots.doubts.append(
                f"These variations are not used: {some(varied)}. "
                "Take them in with systematics=[{'kind': 'find'}]."
            )

    def _is_complete(self, variable: str, own: dict[str, list[Part]]) -> bool:
        if not own:
            self.plots.unfit[variable] = "skipped", NEVER_FILLED
            return False
        simulated = [one for group in self.roles.processes.values() for one in group]
        for side, datasets in (("the data", self.roles.data), ("any process", simulated)):
            if not any(one in own for one in datasets):
                self.plots.unfit[variable] = "missing", f"Not in {side}."
                return False
        return True

    def _add(self, variable: str, own: dict[str, list[Part]]) -> None:
        try:
            read = {one: self.files.read(tuple(parts)) for one, parts in own.items()}
            every = [histogram for histograms in read.values() for histogram in histograms]
            self.axes |= categories.known(every)
            by = [key for key in self.by if any(categories.shared([one], [key]) for one in every)]
            for one, histograms in read.items():
                if lacking := [key for key in by if not categories.shared(histograms, [key])]:
                    raise InputError(f"{one} has no axis {lacking[0]!r}, as the others do.")
            regions = categories.listed(every, by)
            if not regions:
                self.plots.unfit[variable] = "skipped", NEVER_FILLED
        except InputError as error:
            self.plots.unfit[variable], regions = ("error", str(error)), []
        for region in regions:
            name = categories.name(variable, region)
            if name in self.plots.distributions or name in self.plots.unfit:
                raise InputError(f"Two plots would be called {name!r}. Rename one, or its label.")
            try:
                found = {one: self._sample(one, read[one], own[one], region) for one in own}
                self.plots.distributions[name] = self._distribution(variable, region, found)
            except InputError as error:
                self.plots.unfit[name] = "error", str(error)

    def _sample(
        self, dataset: str, read: list[Binned], parts: list[Part], region: Category
    ) -> Sample:
        """One dataset in one region, scaled."""
        simulated, found = dataset not in self.roles.data, []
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
            if simulated and (beside := self.uncertainties.beside(part, region)):
                sample.variations.update(
                    variations.with_variations(sample.nominal, beside).variations
                )
            found.append(sample)
        return variations.scaled(variations.summed(found), self.roles.factors.get(dataset, 1))

    def _distribution(
        self, variable: str, region: Category, own: dict[str, Sample]
    ) -> Distribution:
        data = variations.summed([own[one] for one in self.roles.data if one in own]).nominal

        def summed(groups: Groups) -> dict[str, Sample]:
            # A process without events keeps its place, and with that its colour.
            return {
                name: variations.summed(
                    [own[one] for one in group if one in own]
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
        doubt = (
            "These datasets are in no group, and are neither data nor signal: "
            f"{some(self.roles.ungrouped, 20)}. Each is stacked as a process of its own. Put "
            "it in a group to confirm that, or in the group None to leave it out."
        )
        return [doubt] if self.roles.ungrouped else []

    def _never_nominal(self) -> list[str]:
        idle = [one for one, has_nominal in self.filled.items() if not has_nominal]
        doubt = (
            f"These datasets have no nominal events, but only variations: {some(idle, 20)}. They "
            "add to no yield. Fill them under 'nominal', or put them in the group None."
        )
        return [doubt] if idle else []

    def _unscaled(self) -> list[str]:
        groups = (self.roles.processes | self.roles.signals).values()
        plain = [one for group in groups for one in group if one not in self.roles.factors]
        return [f"No factor scales {some(plain, 20)}."] if self.roles.factors and plain else []


def _nominal(named: dict[str, Sample]) -> dict[str, Binned]:
    return {name: sample.nominal.replace(name=name, title=name) for name, sample in named.items()}


def located(plots: Mapping[str, Distribution], *, by_pattern: bool) -> dict[str, Distribution]:
    """Give each plot the variable and the region that its name stands for.

    A fit may join regions, but not two variables of one. So the names are taken for regions only
    with a reason: one name in several directories (`by_pattern`), or the same axes throughout with
    different yields. Otherwise the variable is the part that is named like the axis, or the last.
    """
    titles = {tuple((axis.name, axis.title) for axis in one.data.axes) for one in plots.values()}
    yields = {
        f"{sum(part.sumw.sum() for part in one.processes.values()):.9g} {one.data.sumw.sum():.9g}"
        for one in plots.values()
    }
    regions = len(plots) > 1 and (by_pattern or (len(titles) == 1 and len(yields) == len(plots)))
    found = {}
    for name, one in plots.items():
        path, variable = name.split("/"), one.data.axes[0].name
        if not regions:
            variable = variable if variable in path else path[-1]
            path.remove(variable)
        found[name] = replace(one, variable=variable, region="/".join(path))
    return found


def observed(
    process: Key | None, variation: Key | None, by: Sequence[Key], roles: Roles, given: Any
) -> Any:
    """``{variable: {region: hist}}``, or `given` itself if that is no such output."""
    axes = [key for key in (process, variation, *by) if key is not None]
    with OpenFiles() as files:
        try:
            builder = Builder(roles, SystematicsOfPlots((), roles, files), files, variation, by)
            plots = builder.build(of_output(given, process, files, axes))
        except InputError:
            return given
    found: dict[str, Any] = {}
    for plot in plots.distributions.values():
        if plot.region:
            found.setdefault(plot.variable, {})[plot.region] = to_hist(plot.data)
        else:
            found[plot.variable] = to_hist(plot.data)
    return found
