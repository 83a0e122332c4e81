"""From two collections to a `Plan`: which histogram goes with which."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from histagree.batch import categories, rivet
from histagree.batch.categories import Category, Key
from histagree.batch.pair import Pair, Sides
from histagree.batch.plan import Plan
from histagree.batch.rules import Rules
from histagree.errors import InputError
from histagree.io.collections import FILE, Collection, Item, Untestable, list_runs, summands
from histagree.io.files import InFile, OpenFiles, Part
from histagree.messages import option, suggestion


def pair_up(new: Any, reference: Any, by: Any, runs: bool, rules: Rules, files: OpenFiles) -> Plan:
    """Pair by name. One histogram as the reference serves for every name."""
    whole = list_runs(new, files) if runs else None
    first = summands(new, "new", files) if whole is None else [whole]
    second = summands(reference, "reference", files)
    plan = Plan((_label(first), _label(second)), rules, files)
    plan.by, plan.collections = categories.keys(by), [*first, *second]
    one_reference = _are_single(second)
    plan.run_names = tuple(whole.members) if whole else ()
    plan.one_for_many = runs or (one_reference and not _are_single(first))
    pairing = Pairing(plan, second, one_reference)
    if whole is None:
        if _are_single(first) and not one_reference:
            raise _mixed(first[0], second[0])
        plan.single = _are_single(first) and not plan.by
        pairing.add_all(first)
        if first[0].separator == ":" != second[0].separator and not one_reference:
            plan.notes.append(
                f"To compare each file of a folder with the reference, give {option('runs', True)}."
            )
    for run, member in whole.members.items() if whole else ():
        if member.single and not (one_reference and member.kind("") == "histogram"):
            pairing.add_unfit_run(run, member)
        else:
            is_file = [run] == [file.label for file in member.files]
            pairing.add_all(
                [member],
                run,
                run + (":" if is_file and not isinstance(new, Mapping) else first[0].separator),
            )
    pairing.check_axes()
    return plan


class Pairing:
    """Adds the pairs of some collections, each against the same reference, to a plan."""

    def __init__(self, plan: Plan, reference: list[Collection], one_reference: bool) -> None:
        self._plan, self._reference, self._one_reference = plan, reference, one_reference
        self._axes: set[Key] = set()
        self._run = self._prefix = ""

    def add_all(self, new: list[Collection], run: str = "", prefix: str = "") -> None:
        self._run, self._prefix, before = run, prefix, len(self._plan.pairs)
        new, reference = sides = rivet.paired(new, self._reference, self._plan.files)
        self._plan.notes += [n for n in rivet.remarks(new + reference) if n not in self._plan.notes]
        named = new if self._one_reference else new + reference
        for origin in dict.fromkeys(name for collection in named for name in collection.items):
            there = "" if self._one_reference else origin
            items = [one.get(origin) for one in new], [one.get(there) for one in reference]
            self._add_origin(origin, items, sides)
        if run and not any(collection.items for collection in named):
            self._plan.settle(run, "error", "This run holds nothing.", holds_more=True)
        elif run and self._one_reference and not new[0].single and len(self._plan.pairs) == before:
            self._plan.runs[run] = run, ""
            self._plan.settle(run, "missing", "Nothing in this run was compared.", holds_more=True)

    def add_unfit_run(self, run: str, member: Collection) -> None:
        """A run is never skipped unasked, as it may be a job that failed."""
        item = member.get("")
        self._plan.runs[run] = run, ""
        reason = (
            item.reason
            if isinstance(item, Untestable)
            else "This run is one histogram, but the reference is a collection."
        )
        self._plan.settle(run, "error", reason, holds_more=True)

    def check_axes(self) -> None:
        names = sorted(key for key in self._axes if isinstance(key, str))
        for key in self._plan.by:
            if self._axes and key not in self._axes:
                listed = f" The axes are {', '.join(map(repr, names))}." if names else ""
                hint = suggestion(str(key), names) or listed or " Give its place, from 0."
                raise InputError(f"{option('by', key)} is no axis that both sides have.{hint}")

    def _add_origin(
        self,
        origin: str,
        items: Sequence[list[Item | None]],
        collections: Sequence[list[Collection]],
    ) -> None:
        every = items[0] + items[1]
        if all([type(item) is tuple for item in every]):  # noqa: C419 - A list is quicker.
            sides = tuple(map(_summed, items, collections))
            if self._plan.by:
                self._add_categories(origin, sides)
            else:
                self._add(origin, sides)
            return
        unfit = [item for item in every if isinstance(item, Untestable)]
        if len(unfit) == 1 and unfit[0].prediction and None not in every:
            own = [
                [unfit[0].prediction if item is unfit[0] else item for item in side]
                for side in items
            ]
            self._add_origin(origin, own, collections)
            return
        errors = [item for item in unfit if item.status == "error"]
        held = items[0] if self._one_reference else every
        if errors or not any(type(item) is tuple for item in held):
            worst = (errors or unfit)[0]
            self._plan.settle(self._name(origin), *worst[:3], holds_more=worst.classname == FILE)
            return
        lacking = [
            (self._run if collection in collections[0] and self._run else collection.label)
            + ("" if item is None else ", where it is no histogram")
            for collection, item in zip(collections[0] + collections[1], every, strict=True)
            if type(item) is not tuple
        ]
        sides = tuple(
            _summed(own, side) if all(type(item) is tuple for item in own) else ()
            for own, side in zip(items, collections, strict=True)
        )
        self._add(origin, sides, missing=f"Not in {' or '.join(lacking)}.")

    def _add_categories(self, origin: str, sides: Sides) -> None:
        try:
            new, reference = (self._plan.files.read(side, again=True) for side in sides)
            by = categories.to_split(new, reference, self._plan.by)
            listed = [
                dict.fromkeys(categories.listed(parts, categories.shared(parts, by)))
                for parts in (new, reference)
            ]
        except InputError as error:
            if not (origin or self._run):
                raise
            self._plan.settle(self._name(origin), "error", str(error), holds_more=True)
            return
        self._axes.update(categories.known(new + reference))
        if not (origin or self._run) and len(by) < len(self._plan.by):
            self._axes = set.intersection(*(categories.known([part]) for part in new + reference))
        for category in categories.of_either(*listed) or [()]:
            here = [categories.is_among(category, own) for own in listed]
            if all(here):
                self._add(origin, sides, category)
            else:
                present = tuple(side if it else () for side, it in zip(sides, here, strict=True))
                lacking = self._plan.labels[1] if here[0] else self._run or self._plan.labels[0]
                self._add(origin, present, category, f"Not in {lacking}.")

    def _add(self, origin: str, sides: Sides, category: Category = (), missing: str = "") -> None:
        inner = categories.name(origin, category) if category else origin
        name = self._name(inner) or _own_name(sides)
        again = bool(self._run or category or (self._one_reference and origin))
        self._plan.add(Pair(name, sides, category=category, missing=missing, again=again), origin)

    def _name(self, inner: str) -> str:
        if not self._run:
            return inner
        name = self._prefix + inner if inner else self._run
        self._plan.runs[name] = self._run, inner
        return name


def _are_single(collections: Sequence[Collection]) -> bool:
    single = [one for one in collections if one.single]
    many = [one for one in collections if not one.single]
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


def _label(sources: Sequence[Collection]) -> str:
    """What a sum is called. A file is named once for its addresses in a row."""
    labels = [sources[0].label]
    for before, source in itertools.pairwise(sources):
        same = len(source.files) == 1 and source.files == before.files
        labels.append(source.label.removeprefix(f"{source.files[0].label}:" if same else ""))
    return " + ".join(labels)


def _summed(items: Sequence[Any], sources: Sequence[Collection]) -> tuple[Part, ...]:
    """The components of one side. Namesakes are called after their directories or files."""
    if len(items) == 1:
        return tuple(items[0])
    parts = tuple(part for item in items for part in item)
    if len(parts) == len(items) > len({part.name.rpartition("/")[2] for part in parts}):
        for names in zip(*(source.nicknames for source in sources), strict=True):
            if all(names) and len(set(names)) == len(names):
                return tuple(map(_renamed, parts, names))
    return parts


def _renamed(part: Part, name: str) -> Part:
    return part._replace(alias=name) if isinstance(part, InFile) else part.replace(name=name)


def _own_name(sides: Sides) -> str:
    first = sides[0]
    return (first[0].name if len(first) == 1 else "") or "histogram"
