"""HistFactory workspaces in pyhf's JSON, as its specification describes them.

`read_workspace` walks the channels and their samples, `Node` checks each value on the way, and
`Modifiers` turns a sample's modifiers into the terms of a `Model`, with pyhf's defaults.
"""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np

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
from histagree.io.text import read_text
from histagree.messages import some, suggestion
from histagree.records.axis import Axis
from histagree.records.binned import Array, ratio
from histagree.records.diagnostic import Diagnostic

LARGEST = 1e30
_WHOLE = {
    "normsys": Parameter("", bounds=(-5, 5)),
    "histosys": Parameter("", bounds=(-5, 5)),
    "normfactor": Parameter.free("", bounds=(0, 10)),
    "lumi": Parameter("", start=1, bounds=(0, 10), measured=1),
}
"""The modifiers that have one parameter. The others have one for each bin."""
_PER_BIN = {
    "staterror": replace(Parameter.bin_scale("", "normal", width=1), bounds=(1e-10, 10)),
    "shapesys": replace(Parameter.bin_scale("", "poisson", width=1), bounds=(1e-10, 10)),
    "shapefactor": replace(Parameter.free("", bounds=(0, 10)), per_bin=True),
}


def read_workspace(source: Any) -> Model:
    """Read a workspace from its path, or from the dict that `json.load` or pyhf gives."""
    root = _load(source)
    if not isinstance(root.value, Mapping) or "channels" not in root.value:
        root.refuse("has no channels, so it is no workspace. If it is a patch, apply it first.")
    model = Model(root.source, paths=() if isinstance(source, Mapping) else (root.source,))
    config = _measurement(root, model)
    settings = config.named("parameters") if "parameters" in config.fields() else {}
    modifiers = Modifiers(model, settings)
    observations = root.named("observations")
    for name, channel in root.named("channels").items():
        if name not in observations:
            channel.refuse("has no observation. Add one with its name.")
        model.regions[name] = _region(channel, observations[name], modifiers)
    if not model.regions:
        root.refuse("has no channels.")
    modifiers.finish()
    _mark_signal(model, config, modifiers)
    model.notes += _unused(settings, modifiers.kinds, "The measurement's settings", "modifier")
    model.notes += _unused(observations, model.regions, "The observations", "channel")
    return model


def _region(channel: Node, observation: Node, modifiers: Modifiers) -> FitRegion:
    data = observation["data"].numbers(least=0)
    region = FitRegion(data, (Axis(np.arange(len(data) + 1.0), "index"),))
    for label, sample in channel.named("samples").items():
        nominal = sample["data"].numbers(len(data))
        region.processes[label] = Process(Template(nominal), np.zeros(len(data)))
        nodes = sample["modifiers"].items()
        times = Counter((node["name"].text(), node["type"].text()) for node in nodes)
        for (name, kind), count in times.items():
            if count > 1:
                sample.refuse(f"has the {kind} {name!r} twice. Drop one.")
        for node in nodes:
            modifiers.add(node, region, label)
    if not region.processes:
        channel.refuse("has no samples. Give it one, or drop it.")
    return region


def _unused(given: Iterable[str], known: Collection[str], what: str, kind: str) -> list[Diagnostic]:
    """pyhf passes over these too, and published workspaces have them. But one may be misspelt."""
    names = [name for name in given if name not in known]
    if not names:
        return []
    text = f"{what} for {some(names)} have no effect, as no {kind} is so named."
    return [Diagnostic("no-effect", text + suggestion(names[0][:80], known, 0.8))]


def _load(source: Any) -> Node:
    if isinstance(source, Mapping):
        return Node(source, "the workspace")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Give the path of a workspace, or its dict, not a {type(source).__name__}."
        )
    text = read_text(source, "a workspace in JSON")
    try:
        return Node(json.loads(text), os.fspath(source))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{os.fspath(source)} is not valid JSON: {error}.") from None


def _measurement(root: Node, model: Model) -> Node:
    """The settings of the first measurement, which is the one that pyhf takes."""
    measurements = root["measurements"].items()
    if not measurements:
        root.refuse("has no measurement. Add one, with its poi and its parameters.")
    if len(measurements) > 1:
        text = (
            f"Of {len(measurements)} measurements the first is used, "
            f"{measurements[0]['name'].text()!r}. For another, put it first."
        )
        model.notes.append(Diagnostic("first-measurement", text))
    return measurements[0]["config"]


def _mark_signal(model: Model, config: Node, modifiers: Modifiers) -> None:
    """The signals are the samples that the parameter of interest multiplies."""
    if not config.fields().get("poi"):
        return
    name = config["poi"].text()
    kind = modifiers.kinds.get(name)
    if kind is None:
        model.notes.append(_unknown_interest(name, modifiers))
        return
    if kind != "normfactor":
        text = (
            f"The parameter of interest, {name}, is no normfactor, so it marks no signal. It is "
            "fitted like the others."
        )
        model.notes.append(Diagnostic("no-signal", text))
        return
    model.strength = name
    for region in model.regions.values():
        for label, process in region.processes.items():
            if any(factor.parameter == name for factor in process.template.factors):
                region.processes[label] = process._replace(is_signal=True)


def _unknown_interest(name: str, modifiers: Modifiers) -> Diagnostic:
    """Published workspaces lack their signal. But if the name is misspelt, a signal is fitted."""
    text = f"The parameter of interest, {name}, acts on no sample, so there is no signal."
    factors = [other for other, kind in modifiers.kinds.items() if kind == "normfactor"]
    if not factors:
        return Diagnostic("no-signal", text)
    text += (
        f" The samples with {some(factors)} count as background.{suggestion(name[:80], factors)} "
        'If one is the signal, correct "poi". If none is, set it to "".'
    )
    return Diagnostic("no-signal", text, severity="warning")


@dataclass(frozen=True, slots=True)
class Node:
    """A part of a JSON document, which says where it is when it is not what it should be.

    Attributes:
        value: What `json` made of it.
        source: The name of the document.
        path: The way to it, such as ``channels['sr'].samples``.
    """

    value: Any
    source: str
    path: str = ""

    def refuse(self, message: str) -> NoReturn:
        where = self.path.lstrip(".") or "the document"
        raise InputError(f"In {self.source}, {where} {message}") from None

    def fields(self) -> Mapping[str, Any]:
        if not isinstance(self.value, Mapping):
            self.refuse("must be an object, with names and values.")
        return self.value

    def __getitem__(self, key: str) -> Node:
        if key not in self.fields():
            self.refuse(f"lacks {key!r}.")
        return Node(self.value[key], self.source, f"{self.path}.{key}")

    def items(self) -> list[Node]:
        """Those of a list. One that has a name is known by it."""
        if not isinstance(self.value, list | tuple):
            self.refuse("must be a list.")
        names = [
            item.get("name", i) if type(item) is dict else i for i, item in enumerate(self.value)
        ]
        return [
            Node(item, self.source, f"{self.path}[{name!r:.100}]")
            for item, name in zip(self.value, names, strict=True)
        ]

    def named(self, key: str) -> dict[str, Node]:
        """The objects of a list, by their names."""
        by_name: dict[str, Node] = {}
        for item in self[key].items():
            if by_name.setdefault(item["name"].text(), item) is not item:
                item.refuse("is there twice. Rename or drop one.")
        return by_name

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value:
            self.refuse("must be a name, in quotes.")
        return self.value

    def number(self) -> float:
        if not _is_number(self.value):
            self.refuse(f"must be a finite number, not {self.value!r:.40}.")
        return float(self.value)

    def numbers(self, count: int | None = None, least: float = -LARGEST) -> Array:
        values = self.value.tolist() if isinstance(self.value, np.ndarray) else self.value
        if not isinstance(values, list | tuple) or not values or not all(map(_is_number, values)):
            self.refuse("must be a list of finite numbers.")
        if count is not None and len(values) != count:
            self.refuse(f"has {len(values)} numbers, but needs {count}.")
        if min(values) < least:
            self.refuse(f"holds {min(values):g}, but nothing below {least:g} has a meaning there.")
        return np.array(values, np.float64)


def _is_number(value: Any) -> bool:
    real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    return real and bool(-LARGEST <= value <= LARGEST)


@dataclass(frozen=True)
class _PerBinModifier:
    """A modifier with a parameter for each bin: in each region, its samples and their errors."""

    node: Node
    samples: dict[FitRegion, dict[str, Array]] = field(default_factory=dict)


class _Use(NamedTuple):
    """One parameter of such a modifier, with the bin and the samples that it multiplies."""

    parameter: Parameter
    region: FitRegion
    bin: int
    samples: list[str]


class Modifiers:
    """Adds modifiers to a model.

    Attributes:
        kinds: The type of the first modifier of each name.
    """

    def __init__(self, model: Model, settings: Mapping[str, Node]) -> None:
        self._model, self._settings = model, settings
        self._per_bin: dict[str, _PerBinModifier] = {}
        self.kinds: dict[str, str] = {}

    def add(self, node: Node, region: FitRegion, sample: str) -> None:
        """Let a modifier act on a sample. Modifiers of one name share their parameters."""
        name, kind = node["name"].text(), node["type"].text()
        if kind not in _WHOLE and kind not in _PER_BIN:
            node.refuse(f"has the unknown type {kind!r}.{suggestion(kind, _WHOLE | _PER_BIN)}")
        first = self.kinds.setdefault(name, kind)
        if first != kind and {first, kind} != {"normsys", "histosys"}:
            node.refuse(f"is a {kind}, but elsewhere it is a {first}. Rename one.")
        template, bins = region.processes[sample].template, len(region.data)
        if kind in _PER_BIN:
            errors = np.zeros(bins) if kind == "shapefactor" else node["data"].numbers(bins, 0)
            modifier = self._per_bin.setdefault(name, _PerBinModifier(node))
            if kind == "shapesys" and modifier.samples:
                node.refuse(
                    "is a shapesys of another sample too, which can't be shared. Rename it."
                )
            modifier.samples.setdefault(region, {})[sample] = errors
            region.processes[sample].variances[:] += errors**2
            return
        if name not in self._model.parameters:
            if kind == "lumi" and "sigmas" not in self._settings.get(name, node).fields():
                node.refuse("needs its auxdata and sigmas among the measurement's parameters.")
            (self._model.parameters[name],) = self._with_settings(
                name, [replace(_WHOLE[kind], name=name)]
            )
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
        """Place the parameters of single bins, whose errors are known once all samples are.

        A constrained one that acts on one bin becomes a `BinTerm`, which is quick to fit. Bin
        terms add, so a second factor on the same bin of a sample must be a shared parameter.
        """
        uses = [use for name in self._per_bin for use in self._uses(name)]
        times = Counter(use.parameter.name for use in uses)
        taken: set[tuple[FitRegion, int, str]] = set()
        for parameter, region, place, samples in uses:
            if parameter.fixed and parameter.start == 1:
                continue
            cells = {(region, place, sample) for sample in samples}
            is_local = parameter.constraint != "none" and times[parameter.name] == 1
            if is_local and not parameter.fixed and not cells & taken:
                taken |= cells
                members = tuple(map(list(region.processes).index, samples))
                region.bin_terms.append(BinTerm(parameter, place, members))
                continue
            self._model.parameters[parameter.name] = parameter
            for sample in samples:
                region.processes[sample].template.bin_factors.append((place, parameter.name))

    def _uses(self, name: str) -> list[_Use]:
        """Make the parameters of a per-bin modifier, and say where each acts."""
        default, modifier = _PER_BIN[self.kinds[name]], self._per_bin[name]
        samples = modifier.samples
        if default.constraint == "none":
            # The regions share these parameters bin by bin.
            sizes = {len(region.data) for region in samples}
            if len(sizes) > 1:
                modifier.node.refuse("is shared by channels with different numbers of bins.")
            widths = np.ones(sizes.pop())
            starts = dict.fromkeys(samples, 0)
        else:
            # Each region has its own, and they are numbered in the order of the regions' names.
            regions = [region for _, region in sorted(self._model.regions.items())]
            regions = [region for region in regions if region in samples]
            for region in regions:
                region.notes += _dropped_errors(name, region, samples[region])
            relative = [_relative_errors(region, samples[region]) for region in regions]
            starts = dict(zip(regions, np.cumsum([0, *map(len, relative)]).tolist(), strict=False))
            widths = np.concatenate(relative) ** (2 if default.constraint == "poisson" else 1)
        defaults = [
            replace(default, name=f"{name}[{i}]", width=width or 1, fixed=width < 1e-20)
            for i, width in enumerate(widths.tolist())
        ]
        parameters = self._with_settings(name, defaults)
        freed = [
            new.name for old, new in zip(defaults, parameters, strict=True) if old.fixed > new.fixed
        ]
        if freed and "sigmas" not in self._settings[name].fields():
            text = (
                f'As in pyhf, "fixed": false frees {some(freed)}, which had no error, with an '
                "error of 100%. Drop that setting to keep them fixed."
            )
            self._model.notes.append(Diagnostic("pyhf-rule", text, severity="warning"))
        return [
            _Use(parameters[start + place], region, place, list(samples[region]))
            for region, start in starts.items()
            for place in range(len(region.data))
        ]

    def _with_settings(self, name: str, parameters: list[Parameter]) -> list[Parameter]:
        """Apply what the measurement says about a modifier's parameters."""
        node = self._settings.get(name)
        if node is None:
            return parameters
        given, count = node.fields(), len(parameters)
        lists = [key for key in ("inits", "auxdata", "sigmas", "factors") if key in given]
        unknown = given.keys() - {"name", "bounds", "fixed", *lists}
        if unknown:
            node.refuse(f"has the unknown setting {min(unknown)!r}.")
        columns = {key: node[key].numbers(count).tolist() for key in lists}
        if "bounds" in given:
            columns["bounds"] = [tuple(pair.numbers(2).tolist()) for pair in node["bounds"].items()]
            if len(columns["bounds"]) != count:
                node["bounds"].refuse(f"must hold {count} of [low, high].")
        if not isinstance(given.get("fixed", False), bool):
            node["fixed"].refuse("must be true or false.")
        return [
            _configured(parameter, {key: column[i] for key, column in columns.items()}, node)
            for i, parameter in enumerate(parameters)
        ]


def _configured(parameter: Parameter, given: dict[str, Any], node: Node) -> Parameter:
    """One parameter, with the settings that the measurement has `given` for it."""
    allowed = {"normal": {"auxdata", "sigmas"}, "poisson": {"auxdata", "factors"}, "none": set()}
    unused = given.keys() - {"inits", "bounds"} - allowed[parameter.constraint]
    if unused:
        node.refuse(f"sets {min(unused)}, which a modifier of its type doesn't have.")
    if min(given.get("sigmas", 1), given.get("factors", 1)) < 1e-30:
        node.refuse("must have positive sigmas and factors.")
    width = 1 / given["factors"] if "factors" in given else given.get("sigmas", parameter.width)
    measured = given.get("auxdata", parameter.measured)
    if parameter.constraint == "poisson":
        measured = given.get("auxdata", 1 / parameter.width) * width
        if measured < 0:
            node.refuse("has a negative count as its auxdata.")
    start = given.get("inits", parameter.start)
    low, high = given.get("bounds", parameter.bounds)
    if not low <= start <= high:
        node.refuse(f"starts at {start:g}, outside its bounds [{low:g}, {high:g}]. Set its inits.")
    fixed = node.fields().get("fixed", parameter.fixed) or low == high
    return replace(
        parameter, start=start, bounds=(low, high), measured=measured, width=width, fixed=fixed
    )


def _total_and_error(region: FitRegion, errors: dict[str, Array]) -> tuple[Array, Array]:
    """Those of the sum of some samples, whose errors add in quadrature."""
    total = np.sum([region.processes[sample].template.nominal for sample in errors], axis=0)
    return total, np.sqrt(np.sum(np.square(list(errors.values())), axis=0))


def _relative_errors(region: FitRegion, errors: dict[str, Array]) -> Array:
    total, error = _total_and_error(region, errors)
    return ratio(error, np.maximum(total, 0))


def _dropped_errors(name: str, region: FitRegion, errors: dict[str, Array]) -> list[Diagnostic]:
    """pyhf makes a factor of each error, which it can't on contents that are not positive."""
    total, error = _total_and_error(region, errors)
    dropped = np.flatnonzero((total <= 0) & (error > 0)).tolist()
    if not dropped:
        return []
    predicted = np.sum([process.template.nominal for process in region.processes.values()], axis=0)
    matters = (error**2 > 0.1 * predicted)[dropped].any()
    text = (
        f"As in pyhf, the errors of {name} are dropped in {some([f'bin {i}' for i in dropped])}, "
        f"where the sum of {some(list(errors))} is not positive, so the p-value may be too small. "
        "Share one staterror with a positive sample."
    )
    return [Diagnostic("pyhf-rule", text, tuple(dropped), "warning" if matters else "note")]
