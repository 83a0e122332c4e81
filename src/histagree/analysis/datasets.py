"""The datasets of an analysis: what the inputs hold of each, and which role each plays.

A *dataset* is one sample of events, such as a run period or one simulated process. `Holdings` lists
the histograms by variable and by dataset, whichever way the inputs were laid out. `Roles` says
which datasets are the data, which make up each process or signal, and how each is scaled.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from histagree import pickles
from histagree.batch import categories
from histagree.batch.categories import Key
from histagree.errors import InputError
from histagree.io.collections import Collection, Item, Untestable, summands
from histagree.io.events.options import Filling
from histagree.io.files import FORMATS, OpenFiles, Part, Unfilled
from histagree.io.inputs import is_named_sum, members
from histagree.io.variations import variation_axis
from histagree.messages import some, suggestion
from histagree.records.binned import Binned

Groups = dict[str, list[str]]


@pickles.by_fields
@dataclass(frozen=True)
class Roles:
    """What becomes of each dataset.

    Attributes:
        data: The datasets whose sum is the data.
        processes: The datasets of each process, from the bottom of the stack up.
        signals: Those of each signal.
        factors: What multiplies the weights of a dataset.
        ungrouped: The datasets that `groups` was given for and does not mention.
        ambiguous: The keys of `factors` that name both a dataset and a group of several.
    """

    data: list[str]
    processes: Groups
    signals: Groups
    factors: dict[str, float] = field(default_factory=dict)
    ungrouped: list[str] = field(default_factory=list)
    ambiguous: Sequence[str] = ()


def assign(datasets: list[str], *, data: Any, signal: Any, groups: Any, factors: Any) -> Roles:
    """Work out the roles from the arguments of `Analysis.from_hists`."""
    example = "{'top': ['ttbar', 'single_top_*']}"
    patterns = {
        None if name is None else str(name): _texts(given, f"The group {name!r}")
        for name, given in _as_dict(groups, "groups", example).items()
    }
    group_names = [name for name in patterns if name is not None]
    known = list(dict.fromkeys([*group_names, *datasets]))
    data_names = _all_matching(_texts(data, "data"), known, "data")
    signal_names = _all_matching(_texts(signal, "signal"), known, "signal")

    # A pattern such as "*" must not sweep the data or a signal into a background.
    grouped = _grouped(patterns, datasets, reserved={*data_names, *signal_names})
    dropped = grouped.pop(None, [])
    owners = {dataset: name for name, group in grouped.items() for dataset in group}
    every: Groups = {name: group for name, group in grouped.items() if name is not None}
    alone = [dataset for dataset in datasets if dataset not in owners and dataset not in dropped]
    for dataset in alone:
        if dataset in every:
            raise InputError(
                f"The group {dataset!r} lacks the dataset of that name. Add it, or rename."
            )
        every[dataset] = [dataset]

    for role, names in (("data", data_names), ("signal", signal_names)):
        for name in names:
            if name in owners and name not in every and owners[name] not in names:
                raise InputError(
                    f"{name!r} is named in {role} and in the group {owners[name]!r}. "
                    f"Take it out of the group, or give the group as {role}."
                )
    for name in data_names:
        if name in signal_names:
            raise InputError(f"{name!r} is both data and a signal. Name it once.")

    of_data = [dataset for name in data_names for dataset in every.get(name, ())]
    processes = {name: every[name] for name in every if name not in data_names + signal_names}
    if not of_data or not processes:
        lacking = "the data" if processes else "a process"
        raise InputError(f"No dataset is left for {lacking}. They are {some(datasets, 20)}.")
    return Roles(
        data=of_data,
        processes=processes,
        signals={name: every[name] for name in signal_names if name in every},
        factors=_factors(factors, datasets, every, of_data),
        ungrouped=[dataset for dataset in alone if dataset in processes] if group_names else [],
        ambiguous=[
            name
            for name in map(str, _as_dict(factors, "factors", ""))
            if name in datasets and every.get(name, [name]) != [name]
        ],
    )


def matching(text: str, known: Iterable[str], origin: str, what: str = "dataset") -> list[str]:
    """The name itself, or else all that it matches as a pattern. It must find something."""
    names = [text] if text in known else [name for name in known if fnmatchcase(name, text)]
    if not names:
        hint = suggestion(text, known, 0.5) or f" There are {some(list(known), 20)}."
        raise InputError(f"{text!r} in {origin} is no {what}, and matches none.{hint}")
    return names


def _all_matching(texts: list[str], known: list[str], origin: str) -> list[str]:
    return list(dict.fromkeys(name for text in texts for name in matching(text, known, origin)))


def _grouped(
    patterns: dict[str | None, list[str]], datasets: list[str], reserved: set[str]
) -> dict[str | None, list[str]]:
    """The datasets of each group. One that is named outright is not taken by a pattern."""
    named = {text for texts in patterns.values() for text in texts if text in datasets}
    groups: dict[str | None, list[str]] = {group: [] for group in patterns}
    owners: dict[str, str | None] = {}
    # The groups of data and signals choose first, and a bare "*" gets what is left at the end.
    for group in sorted(patterns, key=lambda name: (name not in reserved, "*" in patterns[name])):
        texts, origin = patterns[group], f"the group {group!r}"
        barred = reserved | {name for name, owner in owners.items() if owner in reserved}
        barred = set() if group in reserved else barred
        for text in texts:
            if text not in datasets and barred.issuperset(matching(text, datasets, origin)):
                raise InputError(
                    f"{text!r} in {origin} matches only data or signals, which no pattern takes. "
                    "Name them outright, or narrow data= or signal=."
                )
        taken = named | barred
        if "*" in texts:
            taken |= {name for name, owner in owners.items() if "*" not in patterns[owner]}
        members = _all_matching(texts, datasets, origin)
        groups[group] = [name for name in members if name in texts or name not in taken]
        if not groups[group]:
            raise InputError(f"The group {group!r} is left with no dataset. Give it one.")
        for name in groups[group]:
            if owners.setdefault(name, group) != group:
                raise InputError(
                    f"{name!r} is in the groups {owners[name]!r} and {group!r}, and would count "
                    "twice. Name it outright in one, or narrow the patterns."
                )
    return groups


def _factors(given: Any, datasets: list[str], groups: Groups, data: list[str]) -> dict[str, float]:
    """All the factors that apply to a dataset multiply. No pattern scales the data."""
    known = groups | {dataset: [dataset] for dataset in datasets}
    factors: dict[str, float] = {}
    for key, factor in _as_dict(given, "factors", "{'ttbar': 0.31}").items():
        if isinstance(factor, bool) or not isinstance(factor, Real) or not math.isfinite(factor):
            raise InputError(f"The factor of {key!r} is {factor!r}. Give a finite number.")
        names = matching(str(key), known, "factors")
        for dataset in {dataset for name in names for dataset in known[name]}:
            if dataset not in data or str(key) in known:
                factors[dataset] = factors.get(dataset, 1.0) * float(factor)
    return factors


def _as_dict(given: Any, origin: str, example: str) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{origin} must be a dict such as {example}, not {given!r}.")
    return given or {}


def _texts(given: Any, origin: str) -> list[str]:
    """Names or patterns. The labels of an `IntCategory` may be given as numbers."""
    if given is None:
        return []
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str | Integral) for name in names):
        raise InputError(
            f"{origin} takes the name of a dataset, a pattern, or a list of them, "
            f"not a {type(given).__name__} like this."
        )
    return [str(name) for name in names]


@dataclass
class Holdings:
    """The histograms of some datasets.

    Attributes:
        parts: For each variable, what each dataset has to be summed.
        datasets: Their names, in the order in which they were met.
        errors: Why a variable can't be used.
        ignored: The names of what is no histogram.
        notes: What a reader of the report should know.
        warnings: Those notes that call for a warning too.
    """

    parts: dict[str, dict[str, list[Part]]] = field(default_factory=dict)
    datasets: dict[str, None] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    ignored: dict[str, None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, variable: str, dataset: str, item: Item) -> None:
        if not isinstance(item, Untestable):
            self.datasets[dataset] = None
            self.parts.setdefault(variable, {}).setdefault(dataset, []).extend(item)
        elif item.status == "error":
            self.errors[variable or dataset] = item.reason
        else:
            self.ignored[(variable or dataset).partition("/")[0]] = None


def of_output(output: Any, process: Key | None, files: OpenFiles, kept: Sequence[Key]) -> Holdings:
    """Read what a processor filled. The axes in `kept` are taken apart later."""
    if process is None:
        holdings = _by_outer_keys(output, files, kept)
        _fill_columns(holdings, files)
        return holdings
    return _by_axis(output, process, files, kept)


def _by_outer_keys(output: Any, files: OpenFiles, kept: Sequence[Key]) -> Holdings:
    """Read ``{dataset: {variable: histogram}}``."""
    if not is_named_sum(output):
        raise InputError(
            "Name the axis that holds the datasets, as in process='dataset', or give "
            "{dataset: {variable: histogram}}."
        )
    holdings = Holdings()
    # In a dict, the name of a file would otherwise pass for a remark.
    endings = tuple(suffix for file_format in FORMATS for suffix in file_format.SUFFIXES)
    output = {
        dataset: Path(held)
        if isinstance(held, str) and held.endswith(endings) and ":" not in held
        else held
        for dataset, held in output.items()
    }
    (whole,) = summands(output, "The output", files)
    holdings.notes += whole.remarks
    for dataset, held in whole.members.items():
        for name, item in held.items.items():
            variable = name.removeprefix(f"{dataset}/")  # A processor often repeats the key.
            if not isinstance(item, Untestable):
                item = tuple(_without_own_axis(part, dataset) for part in item)
                variable = variable or variable_of(files.read(item)[0], kept)
            holdings.add(variable, dataset, item)
    return holdings


def _by_axis(output: Any, process: Key, files: OpenFiles, kept: Sequence[Key]) -> Holdings:
    """Read histograms that have their datasets on an axis."""
    holdings, axes = Holdings(), set()
    for collection in summands(output, "The output", files):
        holdings.notes += collection.remarks
        for name, item in collection.items.items():
            if isinstance(item, Untestable):
                holdings.add(name, "", item)
                continue
            try:
                histogram = collection.read(name)
                axes |= categories.axis_keys([histogram])
                _add_slices(holdings, name, histogram, process, kept)
            except InputError as error:
                holdings.errors[name or "histogram"] = str(error)
    check_axis("process", process, axes)
    return holdings


def by_arguments(
    data: Any, processes: Any, signal: Any, files: OpenFiles
) -> tuple[Holdings, Roles]:
    """Read the arguments of the constructor, in which each process is a dataset."""
    holdings = Holdings()
    backgrounds = _by_name(processes, "process", files)
    signals = {} if signal is None else _by_name(signal, "signal", files)
    if not backgrounds:
        raise InputError("There are no processes. Give a dict such as {'ttbar': histogram}.")
    for name in signals:
        if name in backgrounds:
            raise InputError(f"{name!r} is both a process and a signal. Name it once.")
    observed = summands(data, "The data", files)
    data_name = "the data" if "data" in backgrounds | signals else "data"
    if len(observed) == 1:
        data_sets = {data_name: list(observed)}
    else:
        data_sets = {f"{data_name} {i}": [collection] for i, collection in enumerate(observed)}
    for dataset, collections in (data_sets | backgrounds | signals).items():
        holdings.datasets[dataset] = None
        for collection in collections:
            _check_alike(observed[0], collection, dataset)
            holdings.notes += collection.remarks
            for name, item in collection.items.items():
                holdings.add(name, dataset, item)
    _fill_columns(holdings, files)
    if observed[0].single and "" in holdings.errors:
        raise InputError(holdings.errors[""])
    if observed[0].single:
        first = files.read(tuple(next(iter(holdings.parts[""].values()))))[0]
        holdings.parts = {variable_of(first, ()): holdings.parts[""]}
    roles = Roles(
        data=list(data_sets),
        processes={name: [name] for name in backgrounds},
        signals={name: [name] for name in signals},
    )
    return holdings, roles


def _fill_columns(holdings: Holdings, files: OpenFiles) -> None:
    """Put histograms in place of any columns of events, with the same bins in all datasets."""
    waiting = {
        variable: by_dataset
        for variable, by_dataset in holdings.parts.items()
        if any(isinstance(part, Unfilled) for parts in by_dataset.values() for part in parts)
    }
    if not waiting:
        return
    from histagree.io.events.filling import fill  # Most do without it.
    from histagree.io.events.jobs import NotFilled, Request

    # Data and simulation never hold the same events, whatever their numbers are.
    requests = [
        Request(
            variable,
            tuple(map(tuple, by_dataset.values())),
            rule=Filling(key=False),
            is_chosen=not variable,
        )
        for variable, by_dataset in waiting.items()
    ]
    for variable, answer in zip(waiting, fill(requests, files), strict=True):
        if not isinstance(answer, NotFilled):
            holdings.parts[variable] = dict(
                zip(waiting[variable], map(list, answer.sides), strict=True)
            )
            continue
        del holdings.parts[variable]
        if answer.status == "error":
            holdings.errors[variable] = answer.reason
        else:
            holdings.notes.append(f"{variable} is left out. {answer.reason}")


def variable_of(histogram: Binned, kept: Sequence[Key | None]) -> str:
    """What to call a histogram that came without a key: after the axes that its plot will have."""
    gone = {categories.dimension(histogram, key) for key in kept if key is not None}
    gone.add(variation_axis(histogram))
    names = [axis.name for place, axis in enumerate(histogram.axes) if place not in gone]
    return "_".join(names) if names and all(names) else "histogram"


def check_axis(argument: str, key: Key, axes: set[Key]) -> None:
    if axes and key not in axes:
        names = sorted(axis for axis in axes if isinstance(axis, str))
        hint = suggestion(str(key), names) or f" The axes are {some(list(map(repr, names)), 20)}."
        raise InputError(f"{argument}={key!r} is no axis of any histogram.{hint}")


def check_datasets(holdings: Holdings, data: Any, files: OpenFiles) -> None:
    """Say so if the data's name is to be found, but not where the datasets were sought."""
    if not holdings.datasets:
        reasons = [f" {name}: {reason}" for name, reason in holdings.errors.items()]
        raise InputError(f"The output holds no histogram of any dataset.{''.join(reasons[:1])}")
    name = next(iter(data), None) if isinstance(data, list | tuple) else data
    if not isinstance(name, str) or name in holdings.datasets:
        return
    if name in holdings.parts:
        raise InputError(
            f"{name!r} is an inner key. Put the datasets first: {{dataset: {{variable: hist}}}}."
        )
    first_variable = next(iter(holdings.parts.values()), None)
    if not first_variable:
        return
    first_histogram, *_ = files.read(tuple(next(iter(first_variable.values()))))
    for axis in first_histogram.axes:
        if name in (axis.labels or ()):
            raise InputError(f"{name!r} is on the axis {axis.name!r}. Give that as process=.")


def _add_slices(
    holdings: Holdings, name: str, histogram: Binned, process: Key, kept: Sequence[Key]
) -> None:
    """Enter each dataset's slice of a histogram."""
    if categories.dimension(histogram, process) is None:
        raise InputError(f"It has no axis {process!r}. Give it one, or exclude it.")
    slices = categories.all_of([histogram], [process])
    labels = [label for ((_, label),) in slices]
    # Outputs that were never added up have the dataset as a key too.
    path = name.split("/")
    while path and path[0] in labels:
        del path[0]
    variable = "/".join(path) or variable_of(histogram, [process, *kept])
    holdings.parts.setdefault(variable, {})
    for category, label in zip(slices, labels, strict=True):
        if categories.has_flow(category):
            holdings.warnings.append(
                f"Events of datasets that the axis {process!r} does not list are in its flow bin, "
                "and end up in no plot. Fill it with growth=True."
            )
        else:
            holdings.add(variable, label, (categories.take(histogram, category),))


def _without_own_axis(part: Part, dataset: str) -> Part:
    """A dataset's histogram may have an axis that says only which dataset it is."""
    if isinstance(part, Binned):
        for place, axis in enumerate(part.axes):
            if dataset in (axis.labels or ()):
                own = categories.take(part, ((place, dataset),))
                if (own.sumw != 0).sum() == (part.sumw != 0).sum():
                    return own
    return part


def _by_name(given: Any, role: str, files: OpenFiles) -> dict[str, list[Collection]]:
    """Each process or signal by its key, or else by the best name that tells it from the others."""
    if is_named_sum(given):
        return {str(name): summands(source, str(name), files) for name, source in given.items()}
    if isinstance(given, list | tuple) and not given:
        return {}
    sources = [
        part
        for member in members(given)
        for collection in summands(member, f"A {role}", files)
        for part in _unstacked(collection, files)
    ]
    histogram_names = [
        source.read("").name.rpartition("/")[2] if source.single else "" for source in sources
    ]
    for names in (histogram_names, *zip(*(source.nicknames for source in sources), strict=True)):
        if all(names) and len(set(names)) == len(names):
            return {name: [source] for name, source in zip(names, sources, strict=True)}
    return {
        f"{role} {i}" if len(sources) > 1 else role: [source] for i, source in enumerate(sources)
    }


def _unstacked(collection: Collection, files: OpenFiles) -> Iterator[Collection]:
    """A stack gives a process for each of its histograms."""
    item = collection.items.get("")
    if isinstance(item, Untestable) or item is None or len(item) == 1:
        yield collection
    else:
        yield from (Collection.of_one(collection.label, files, (part,)) for part in item)


def _check_alike(data: Collection, other: Collection, dataset: str) -> None:
    if dataset in data.members and dataset not in other.members:
        raise InputError(
            f"{dataset!r} is a plot of the data, but is given as a process. Put the processes "
            "outermost, as in {'ttbar': {'mass': histogram}}."
        )
    if other.single != data.single:
        kinds = ["a collection", "one histogram"]
        raise InputError(
            f"The data are {kinds[data.single]}, but {dataset!r} is {kinds[other.single]}. "
            "Give histograms throughout, or collections with the same names throughout."
        )
