"""A workspace's modifiers as terms of the likelihood, with pyhf's defaults."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from histagree.messages import suggestion
from histagree.models.model import FitRegion, Model
from histagree.models.workspace.nodes import Node
from histagree.records.binned import Array, ratio
from histagree.stats.fit.terms import BinTerm, Factor, Morph, Parameter

_WHOLE = {
    "normsys": Parameter("", bounds=(-5, 5)),
    "histosys": Parameter("", bounds=(-5, 5)),
    "normfactor": Parameter("", 1, (0, 10), "none"),
    "lumi": Parameter("", 1, (0, 10), "normal", 1),
}
"""The modifiers that have one parameter. The others have one for each bin."""
_PER_BIN = {
    "staterror": Parameter("", 1, (1e-10, 10), "normal", 1, per_bin=True),
    "shapesys": Parameter("", 1, (1e-10, 10), "poisson", 1, per_bin=True),
    "shapefactor": Parameter("", 1, (0, 10), "none", per_bin=True),
}


@dataclass
class _Spread:
    """A modifier with a parameter for each bin: in each region, its samples and their errors."""

    node: Node
    samples: dict[FitRegion, dict[str, Array]] = field(default_factory=dict)


class Modifiers:
    """Adds modifiers to a model.

    Attributes:
        kinds: The type of the first modifier of each name.
    """

    def __init__(self, model: Model, settings: Mapping[str, Node]) -> None:
        self._model, self._settings = model, settings
        self._spread: dict[str, _Spread] = {}
        self.kinds: dict[str, str] = {}

    def add(self, node: Node, region: FitRegion, sample: str) -> None:
        name, kind = node["name"].text(), node["type"].text()
        if kind not in _WHOLE and kind not in _PER_BIN:
            node.refuse(f"has the unknown type {kind!r}.{suggestion(kind, _WHOLE | _PER_BIN)}")
        first = self.kinds.setdefault(name, kind)
        if first != kind and {first, kind} != {"normsys", "histosys"}:
            node.refuse(f"is a {kind}, but elsewhere it is a {first}. Rename one.")
        template, bins = region.processes[sample].template, len(region.data)
        if kind in _PER_BIN:
            errors = np.zeros(bins) if kind == "shapefactor" else node["data"].numbers(bins, 0)
            spread = self._spread.setdefault(name, _Spread(node))
            if kind == "shapesys" and spread.samples:
                node.refuse(
                    "is a shapesys of another sample too, which can't be shared. Rename it."
                )
            spread.samples.setdefault(region, {})[sample] = errors
            region.processes[sample].variances[:] += errors**2
            return
        if name not in self._model.parameters:
            if kind == "lumi" and "sigmas" not in self._settings.get(name, node).fields():
                node.refuse("needs its auxdata and sigmas among the measurement's parameters.")
            (self._model.parameters[name],) = self._set(name, [replace(_WHOLE[kind], name=name)])
        if kind == "histosys":
            down, up = (node["data"][side].numbers(bins) for side in ("lo_data", "hi_data"))
            template.morphs.append(Morph(name, down - template.nominal, up - template.nominal))
        elif kind == "normsys":
            low, high = (node["data"][side].number() for side in ("lo", "hi"))
            if min(low, high) <= 0:
                node.refuse("must have a positive lo and hi, such as 0.9 and 1.1.")
            template.factors.append(Factor(name, "histfactory", low, high))
        else:
            template.factors.append(Factor(name))

    def finish(self) -> None:
        """Place the parameters of single bins, whose errors are known once all samples are."""
        uses = [use for name, one in self._spread.items() for use in self._uses(name, one)]
        times = Counter(parameter.name for parameter, *_ in uses)
        taken: set[tuple[FitRegion, int, str]] = set()
        for parameter, region, place, samples in uses:
            cells = {(region, place, sample) for sample in samples}
            local = parameter.constraint != "none" and times[parameter.name] == 1
            if parameter.fixed and parameter.start == 1:
                continue
            # Bin terms add, so a second factor on a sample's bin must be a shared parameter.
            if local and not parameter.fixed and not cells & taken:
                taken |= cells
                members = tuple(map(list(region.processes).index, samples))
                region.bin_terms.append(BinTerm(parameter, place, members))
                continue
            self._model.parameters[parameter.name] = parameter
            for sample in samples:
                region.processes[sample].template.bin_factors.append((place, parameter.name))

    def _uses(
        self, name: str, spread: _Spread
    ) -> list[tuple[Parameter, FitRegion, int, list[str]]]:
        """Each bin's parameter, with the bin and the samples that it multiplies."""
        default, found = _PER_BIN[self.kinds[name]], spread.samples
        if default.constraint == "none":
            # The regions share these parameters bin by bin.
            sizes = {len(region.data) for region in found}
            if len(sizes) > 1:
                spread.node.refuse("is shared by channels with different numbers of bins.")
            widths, starts = np.ones(sizes.pop()), dict.fromkeys(found, 0)
        else:
            ordered = [one for _, one in sorted(self._model.regions.items()) if one in found]
            relative = [_relative_errors(region, found[region]) for region in ordered]
            starts = dict(zip(ordered, np.cumsum([0, *map(len, relative)]).tolist(), strict=False))
            widths = np.concatenate(relative) ** (2 if default.constraint == "poisson" else 1)
        parameters = self._set(name, [
            replace(default, name=f"{name}[{i}]", width=width or 1, fixed=width < 1e-20)
            for i, width in enumerate(widths.tolist())
        ])  # fmt: skip
        return [
            (parameters[start + place], region, place, list(found[region]))
            for region, start in starts.items()
            for place in range(len(region.data))
        ]

    def _set(self, name: str, parameters: list[Parameter]) -> list[Parameter]:
        """Apply what the measurement says about a modifier's parameters."""
        if (node := self._settings.get(name)) is None:
            return parameters
        given, count = node.fields(), len(parameters)
        lists = [key for key in ("inits", "auxdata", "sigmas", "factors") if key in given]
        if unknown := given.keys() - {"name", "bounds", "fixed", *lists}:
            node.refuse(f"has the unknown setting {min(unknown)!r}.")
        columns = {key: node[key].numbers(count).tolist() for key in lists}
        if "bounds" in given:
            columns["bounds"] = [tuple(one.numbers(2).tolist()) for one in node["bounds"].items()]
            if len(columns["bounds"]) != count:
                node["bounds"].refuse(f"must hold {count} of [low, high].")
        if not isinstance(given.get("fixed", False), bool):
            node["fixed"].refuse("must be true or false.")
        return [
            _with(one, {key: column[i] for key, column in columns.items()}, node)
            for i, one in enumerate(parameters)
        ]


def _with(parameter: Parameter, given: dict[str, Any], node: Node) -> Parameter:
    allowed = {"normal": {"auxdata", "sigmas"}, "poisson": {"auxdata", "factors"}, "none": set()}
    if unused := given.keys() - {"inits", "bounds"} - allowed[parameter.constraint]:
        node.refuse(f"sets {min(unused)}, which a modifier of its type doesn't have.")
    if min(given.get("sigmas", 1), given.get("factors", 1)) < 1e-30:
        node.refuse("must have positive sigmas and factors.")
    width = 1 / given["factors"] if "factors" in given else given.get("sigmas", parameter.width)
    measured = given.get("auxdata", parameter.measured)
    if parameter.constraint == "poisson":
        measured = given.get("auxdata", 1 / parameter.width) * width
        if measured < 0:
            node.refuse("has a negative count as its auxdata.")
    start, (low, high) = given.get("inits", parameter.start), given.get("bounds", parameter.bounds)
    if not low <= start <= high:
        node.refuse(f"starts at {start:g}, outside its bounds [{low:g}, {high:g}]. Set its inits.")
    fixed = parameter.fixed or node.fields().get("fixed", False) or low == high
    return replace(
        parameter, start=start, bounds=(low, high), measured=measured, width=width, fixed=fixed
    )


def _relative_errors(region: FitRegion, errors: dict[str, Array]) -> Array:
    total = np.sum([region.processes[sample].template.nominal for sample in errors], axis=0)
    return ratio(np.sqrt(np.sum(np.square(list(errors.values())), axis=0)), np.maximum(total, 0))
