"""The systematics of each plot: the variations that were found, and those that were given."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from histagree.adapters.align import align
from histagree.analysis.roles import Roles, matching
from histagree.analysis.samples import Sample, summed
from histagree.batch import categories
from histagree.batch.categories import Category
from histagree.batch.pair import Find
from histagree.batch.recipes import VariedAt, recipes
from histagree.errors import BinningError, InputError
from histagree.readers import variations
from histagree.readers.collection import Collection
from histagree.readers.files import InFile, OpenFiles, Part
from histagree.readers.listing import at_address
from histagree.readers.variations import Variation
from histagree.records.binned import Binned
from histagree.systematic import Component, Systematic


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
