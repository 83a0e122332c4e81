"""Which histogram goes with which: two sides, and one join.

Each argument of `compare_all` becomes a `Side`, a flat mapping from a `Place` to what it holds
there. Whatever is special about a comparison is a transformation that comes before the join:

- CMS's files: `run_numbers.ignored` takes the number out of a directory ``Run 101``.
- Trees: `_with_trees` puts their columns in their place.
- Rivet's files: `rivet.paired` renames reference data after their predictions.
- One reference for many: `_repeated` lays it beside each histogram of the other side.
- A function: `_with_functions` lets it stand for a histogram.
- ``runs``: `_in_run` puts the name of a run before each place.
- ``by``: `_Splitter` turns each place into one for each category.

The two sides always have the same places, and a side that lacks a name says so in its `Holding`.
So `_join` has only to look at two holdings at a time.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from histagree.batch import categories, rivet, run_numbers
from histagree.batch.baseline import Baseline, refuse_events
from histagree.batch.categories import Key
from histagree.batch.plan import Obstacle, Place, Plan, Planner
from histagree.batch.rules import Rules
from histagree.batch.series import Series
from histagree.errors import InputError
from histagree.io.collections import FILE, Collection, Untestable, list_runs, summands, with_trees
from histagree.io.files import InFile, OpenFiles, Part
from histagree.messages import option, some, suggestion


class Holding(NamedTuple):
    """What one side has at one place. A side may be the sum of several collections.

    Attributes:
        parts: The components of its histogram, if every collection of the sum has one.
        has_histogram: Whether any of them has.
        lacking: What to call those that have none.
        obstacles: What they have instead, if anything.
        with_function: The components, if all that is amiss is that one of them is a function.
    """

    parts: tuple[Part, ...] = ()
    has_histogram: bool = False
    lacking: tuple[str, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    with_function: tuple[Part, ...] = ()

    @property
    def is_complete(self) -> bool:
        return self.has_histogram and not self.lacking


Side = dict[Place, Holding]


def pair_up(
    new: Any,
    reference: Any,
    *,
    by: Any,
    runs: bool,
    rules: Rules,
    files: OpenFiles,
    trees: bool = False,
) -> Plan:
    """The plan for two arguments of `compare_all`."""
    first = [list_runs(new, files)] if runs else summands(new, "new", files)
    if isinstance(reference, Baseline):
        second, series = _of_baseline(reference, first, runs=runs)
    else:
        second, series = summands(reference, "reference", files), None
    first, second = run_numbers.ignored(first, second, runs=runs)
    first, second = _with_trees(first, second, asked=trees)
    if series is not None:
        refuse_events(first + second)
    axes = categories.keys(by)
    one_reference = _is_one_histogram(second)
    one_new = not runs and _is_one_histogram(first)
    if one_new and not one_reference:
        raise _mixed(first[0], second[0])

    planner = Planner(
        rules,
        files,
        single=one_new and not axes,
        one_for_many=runs or series is not None or (one_reference and not one_new),
        run_names=tuple(first[0].members) if runs else (),
        baseline=series,
        new=_label(first),
    )
    pairing = _Pairing(second, _Splitter(axes, files), planner)
    if runs:
        for run, member in first[0].members.items():
            is_file = [run] == [file.label for file in member.files]
            separator = ":" if is_file and not isinstance(new, Mapping) else first[0].separator
            pairing.add_run(member, run, separator)
    else:
        pairing.add(first)
    pairing.splitter.check_axes()

    notes = list(dict.fromkeys(pairing.notes))
    is_folder_against_file = first[0].separator == ":" and second[0].separator != ":"
    if is_folder_against_file and not (runs or one_reference):
        notes.append(
            f"To compare each file of a folder with the reference, give {option('runs', True)}."
        )
    is_file_against_folder = first[0].separator != ":" and second[0].separator == ":"
    if is_file_against_folder and series is None and not (runs or one_reference):
        notes.append(
            "To judge a run by a folder of good runs, give --baseline, "
            "or in Python Baseline(folder)."
        )
    if series is not None and not runs and not is_folder_against_file:
        notes += _hint_at_runs(first, planner)
    labels = _label(first), _label(second)
    return planner.finished(labels, inputs=[*first, *second], notes=notes, by=axes)


def _of_baseline(
    baseline: Baseline, new: list[Collection], *, runs: bool
) -> tuple[list[Collection], Callable[[str], Series]]:
    """A baseline as the reference, and the runs of each of its histograms by name."""
    only = None
    if not runs and _is_one_histogram(new):
        only = baseline.name_for(_holding(new, "").parts[0].name)

    @cache
    def series(name: str) -> Series:
        # Many runs are judged one histogram after another, so none need be remembered.
        return baseline.series(name if only is None else only, remember=not runs)

    return [baseline.collection(only)], series


def _hint_at_runs(new: list[Collection], planner: Planner) -> list[str]:
    """A list or a dict that is judged by a baseline was probably meant as many runs."""
    cure = f"To judge each as a run of its own, give {option('runs', True)}."
    if len(new) > 1:
        return [f"The {len(new):,} parts of the new side were added up. {cure}"]
    if new[0].members and all(pair.missing for pair in planner.pairs):
        return [f"The new side holds {some(list(new[0].members))}. {cure}"]
    return []


def _with_trees(
    first: list[Collection], second: list[Collection], *, asked: bool
) -> tuple[list[Collection], list[Collection]]:
    """Trees stand for their columns if that was asked for, or if there are no histograms."""
    collections = first + second
    beside_table = any(collection.is_table for collection in collections)
    has_histograms = any(
        type(item) is tuple
        for collection in collections
        if not collection.is_table
        for item in collection.items.values()
    )
    if has_histograms and not (asked or beside_table):
        return first, second
    return (
        [with_trees(collection, unnamed=beside_table) for collection in first],
        [with_trees(collection, unnamed=beside_table) for collection in second],
    )


class _Pairing:
    """Joins the new side, or each run of it, with the reference, and tells a planner of it."""

    def __init__(self, reference: list[Collection], splitter: _Splitter, planner: Planner) -> None:
        self.reference, self.splitter, self.planner = reference, splitter, planner
        self.one_reference = _is_one_histogram(reference)
        self.notes: list[str] = []

    def add(self, collections: list[Collection], run: str = "", separator: str = "") -> None:
        """Add the sum of some collections."""
        files, rules = self.planner.files, self.planner.rules
        first, second, notes = rivet.paired(collections, self.reference, files, rules)
        self.notes += notes
        if self.one_reference:
            new = _flat(first, _names(first), run)
            reference = _repeated(_holding(second, ""), new)
        else:
            names = _names(first + second)
            new, reference = _flat(first, names, run), _flat(second, names)
        new, reference = _with_functions(new, reference), _with_functions(reference, new)
        if run:
            new, reference = _in_run(new, run, separator), _in_run(reference, run, separator)
        labels = run or _label(collections), _label(self.reference)
        _join(*self.splitter.split(new, reference, labels), self.planner)

    def add_run(self, member: Collection, run: str, separator: str) -> None:
        """Add one run. It is never skipped unasked, as it may be a job that failed."""
        if member.single and not (self.one_reference and member.kind("") == "histogram"):
            item = member.get("")
            reason = "This run is one histogram, but the reference is a collection."
            if isinstance(item, Untestable):
                reason = item.reason
            self.planner.settle(Place("", run=run), Obstacle("error", reason, holds_more=True))
        elif not member.items and (self.one_reference or not _names(self.reference)):
            empty = Obstacle("error", "This run holds nothing.", holds_more=True)
            self.planner.settle(Place(run), empty)
        else:
            pairs_before = len(self.planner.pairs)
            self.add([member], run, separator)
            # Against a collection, the names that such a run lacks already fail it.
            if self.one_reference and not member.single and len(self.planner.pairs) == pairs_before:
                unused = Obstacle("missing", "Nothing in this run was compared.", holds_more=True)
                self.planner.settle(Place("", run=run), unused)


def _join(new: Side, reference: Side, planner: Planner) -> None:
    """Each place becomes a pair, a pair that lacks a side, or an entry that needs no reading."""
    for place, first in new.items():
        second = reference[place]
        obstacles = first.obstacles + second.obstacles
        errors = [obstacle for obstacle in obstacles if obstacle.status == "error"]
        lacking = first.lacking + second.lacking
        if errors:
            planner.settle(place, errors[0])
        elif not (first.has_histogram or second.has_histogram):
            planner.settle(place, obstacles[0])
        else:
            missing = f"Not in {' or '.join(lacking)}." if lacking else ""
            planner.add(place, (first.parts, second.parts), missing=missing)


# From collections to a side


def _names(collections: Iterable[Collection]) -> list[str]:
    return list(dict.fromkeys(name for collection in collections for name in collection.items))


def _flat(collections: Sequence[Collection], names: Iterable[str], label: str = "") -> Side:
    """What a sum of collections has by each name. `label` replaces theirs in messages."""
    return {Place(name): _holding(collections, name, label) for name in names}


def _holding(collections: Sequence[Collection], name: str, label: str = "") -> Holding:
    items = [collection.get(name) for collection in collections]
    if all([type(item) is tuple for item in items]):  # noqa: C419 - A list is quicker.
        return Holding(_components(items, collections), has_histogram=True)

    others: list[Untestable] = []
    lacking: list[str] = []
    for collection, item in zip(collections, items, strict=True):
        if item is None:
            lacking.append(label or collection.label)
        elif isinstance(item, Untestable):
            lacking.append(f"{label or collection.label}, where it is no histogram")
            others.append(item)
    with_function: tuple[Part, ...] = ()
    if len(lacking) == len(others) == 1 and others[0].prediction:
        replaced = [others[0].prediction if item is others[0] else item for item in items]
        with_function = _components(replaced, collections)
    return Holding(
        has_histogram=len(lacking) < len(items),
        lacking=tuple(lacking),
        obstacles=tuple(
            Obstacle(other.status, other.reason, other.classname, other.classname == FILE)
            for other in others
        ),
        with_function=with_function,
    )


def _components(items: Sequence[Any], collections: Sequence[Collection]) -> tuple[Part, ...]:
    """The components of one side. Namesakes are called after their directories or files."""
    if len(items) == 1:
        return tuple(items[0])
    parts = tuple(part for item in items for part in item)
    own_names = {part.name.rpartition("/")[2] for part in parts}
    if len(parts) == len(items) and len(own_names) < len(parts):
        for nicknames in zip(*(collection.nicknames for collection in collections), strict=True):
            if all(nicknames) and len(set(nicknames)) == len(nicknames):
                return tuple(map(_renamed, parts, nicknames))
    return parts


def _renamed(part: Part, name: str) -> Part:
    return part._replace(alias=name) if isinstance(part, InFile) else part.replace(name=name)


def _is_one_histogram(collections: Sequence[Collection]) -> bool:
    """Whether a sum is of single histograms. It can't mix them with collections."""
    single = [collection for collection in collections if collection.single]
    many = [collection for collection in collections if not collection.single]
    if single and many:
        raise _mixed(single[0], many[0])
    return not many


def _mixed(single: Collection, many: Collection) -> InputError:
    return InputError(
        f"{single.label} is one histogram, but {many.label} is a collection. Give histograms "
        "throughout, as file.root:name, or collections throughout. To compare many histograms "
        "with one, give that one as the reference. For the sum of a dict's "
        "histograms, give list(d.values())."
    )


def _label(collections: Sequence[Collection]) -> str:
    """What a sum is called. A file is named once for its addresses in a row."""
    labels = [collections[0].label]
    for before, collection in itertools.pairwise(collections):
        label = collection.label
        if len(collection.files) == 1 and collection.files == before.files:
            label = label.removeprefix(f"{collection.files[0].label}:")
        labels.append(label)
    return " + ".join(labels)


# Transformations of sides


def _repeated(reference: Holding, new: Side) -> Side:
    """One reference beside each histogram or function. Beside anything else it is not missed."""
    return {
        place: reference if holding.has_histogram or holding.with_function else Holding()
        for place, holding in new.items()
    }


def _with_functions(side: Side, other: Side) -> Side:
    """A function counts as a histogram where the other side has the bins to integrate it over."""
    return side | {
        place: Holding(holding.with_function, has_histogram=True)
        for place, holding in side.items()
        if holding.with_function and other[place].is_complete
    }


def _in_run(side: Side, run: str, separator: str) -> Side:
    return {
        Place(place.origin, run=run, separator=separator): holding
        for place, holding in side.items()
    }


class _Splitter:
    """Takes histograms apart along the axes of ``by``. For that it has to read them."""

    def __init__(self, by: tuple[Key, ...], files: OpenFiles) -> None:
        self._by, self._files = by, files
        self._axes_seen: set[Key] = set()

    def split(self, new: Side, reference: Side, labels: tuple[str, str]) -> tuple[Side, Side]:
        """The sides with a place for each category. `labels` are what messages call them."""
        if not self._by:
            return new, reference
        split: dict[Place, Sequence[Holding]] = {}
        for place in new:
            holdings = new[place], reference[place]
            if not all(holding.is_complete for holding in holdings):
                split[place] = holdings
                continue
            try:
                split |= self._categories(place, holdings, labels)
            except InputError as error:
                if not place.name:  # These are the only two histograms.
                    raise
                obstacle = Obstacle("error", str(error), holds_more=True)
                split[place] = Holding(obstacles=(obstacle,)), Holding()
        return (
            {place: first for place, (first, _) in split.items()},
            {place: second for place, (_, second) in split.items()},
        )

    def check_axes(self) -> None:
        """Refuse an axis that no histogram has, which is probably misspelt."""
        names = sorted(key for key in self._axes_seen if isinstance(key, str))
        for key in self._by:
            if self._axes_seen and key not in self._axes_seen:
                hint = " Give its place, from 0."
                if names:
                    every_axis = f" The axes are {', '.join(map(repr, names))}."
                    hint = suggestion(str(key), names) or every_axis
                raise InputError(f"{option('by', key)} is no axis that both sides have.{hint}")

    def _categories(
        self, place: Place, holdings: tuple[Holding, Holding], labels: tuple[str, str]
    ) -> dict[Place, list[Holding]]:
        new, reference = (self._files.read(holding.parts, again=True) for holding in holdings)
        by = categories.axes_to_split(new, reference, self._by)
        of_sides = [
            dict.fromkeys(categories.all_of(parts, categories.common_axes(parts, by)))
            for parts in (new, reference)
        ]
        self._axes_seen |= categories.axis_keys(new + reference)
        if not place.name and len(by) < len(self._by):
            # In a collection, other histograms may have the axis. Two on their own must have it.
            self._axes_seen = set.intersection(
                *(categories.axis_keys([part]) for part in new + reference)
            )
        return {
            place._replace(category=category): [
                holding if categories.is_among(category, own) else Holding(lacking=(label,))
                for holding, own, label in zip(holdings, of_sides, labels, strict=True)
            ]
            for category in categories.of_either(*of_sides) or [()]
        }
