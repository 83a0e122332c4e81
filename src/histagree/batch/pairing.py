"""From two collections to the pairs to test, and an entry for whatever won't be."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from histagree.batch import categories
from histagree.batch.categories import Category, Key
from histagree.batch.entry import Entry
from histagree.batch.pair import Find, Pair, Varied
from histagree.batch.recipes import Shape
from histagree.batch.rules import Rules, seeded
from histagree.binned import altered
from histagree.errors import InputError
from histagree.readers.collection import Collection, Untestable
from histagree.readers.files import InFile, OpenFiles, Part
from histagree.readers.listing import at_address, summands
from histagree.suggesting import suggestion

Sides = tuple[tuple[Part, ...], ...]


class Plan:
    """What is to be done.

    Attributes:
        labels: What the two sides are called.
        single: Whether they are two histograms, which give one pair.
        pairs: Those to read and judge.
        settled: The entries that need no reading.
        sources: Every input, the variations of systematics included.
    """

    def __init__(self, new: Any, reference: Any, by: Any, rules: Rules, files: OpenFiles) -> None:
        self._sides = summands(new, "new", files), summands(reference, "reference", files)
        self._rules, self._files = rules, files
        self._variations: dict[str, Collection] = {}
        self._axes: set[Key] = set()
        self._names: dict[str, None] = {}
        self.by = categories.keys(by)
        self.labels = [_label(side) for side in self._sides]
        self.sources = [*self._sides[0], *self._sides[1]]
        self.single = _all_single(self.sources) and not self.by
        self.pairs: list[Pair] = []
        self.settled: list[Entry] = []
        for origin in dict.fromkeys(name for source in self.sources for name in source.items):
            self._add_origin(origin)
        self._check_axes()
        self.sources += self._variations.values()

    def complaints(self) -> list[str]:
        return self._rules.complaints(self._names)

    def _add_origin(self, origin: str) -> None:
        items = [[source.get(origin) for source in side] for side in self._sides]
        every = items[0] + items[1]
        if all(type(item) is tuple for item in every):
            sides = tuple(map(_summed, items, self._sides))
            if self.by:
                self._add_categories(origin, sides)
            else:
                self._add(origin, sides)
            return
        unfit = [item for item in every if isinstance(item, Untestable)]
        errors = [item for item in unfit if item.status == "error"]
        if errors or not any(type(item) is tuple for item in every):
            self._add(origin, (errors or unfit)[0])
            return
        lacking = [
            source.label + ("" if item is None else ", where it is no histogram")
            for source, item in zip(self._sides[0] + self._sides[1], every, strict=True)
            if type(item) is not tuple
        ]
        sides = tuple(
            _summed(own, side) if all(type(item) is tuple for item in own) else ()
            for own, side in zip(items, self._sides, strict=True)
        )
        self._add(origin, sides, missing=f"Not in {' or '.join(lacking)}.")

    def _add_categories(self, origin: str, sides: Sides) -> None:
        try:
            read = [self._files.read(side) for side in sides]
            self._axes.update(categories.known(read[0] + read[1]))
            by = categories.shared(read[0] + read[1], self.by)
            by = [categories.by_name(key, read[0] + read[1]) for key in by]
            listed = [dict.fromkeys(categories.listed(parts, by)) for parts in read]
        except InputError as error:
            if not origin:
                raise
            self._add(origin, Untestable("error", str(error)))
            return
        if not origin and len(by) < len(self.by):
            self._axes = set.intersection(*(categories.known([p]) for p in read[0] + read[1]))
        for category in listed[0] | listed[1] or [()]:
            here = [category in own or categories.has_flow(category) for own in listed]
            if all(here) or not category:
                self._add(origin, sides, category)
            else:
                present = tuple(side if it else () for side, it in zip(sides, here, strict=True))
                self._add(origin, present, category, f"Not in {self.labels[here.index(False)]}.")

    def _add(
        self, origin: str, sides: Sides | Untestable, category: Category = (), missing: str = ""
    ) -> None:
        name = categories.name(origin, category) if category else origin or _own_name(sides)
        if name in self._names:
            raise InputError(f"Two comparisons would be called {name!r}. Rename one, or its label.")
        self._names[name] = None
        options, wanted, exact, skip = self._rules.settings(name)
        if category and not options.flow and categories.has_flow(category):
            skip = skip or "A flow bin, and flow is off."
        if skip or isinstance(sides, Untestable):
            self.settled.append(Entry(name, *(Untestable("skipped", skip) if skip else sides)[:2]))
            return
        pending = [self._pending(one, origin, sides) for one in wanted if not missing]
        if problems := [one for one in pending if isinstance(one, Untestable)]:
            self.settled.append(Entry(name, *problems[0][:2]))
            return
        options = options if self.single else seeded(options, name)
        ready = tuple(one for one in pending if not isinstance(one, Untestable))
        self.pairs.append(Pair(name, sides, options, category, ready, exact, missing))

    def _pending(
        self, recipe: Find | Shape, origin: str, sides: Sides
    ) -> Find | Varied | Untestable:
        if isinstance(recipe, Find):
            if all(isinstance(part, InFile) for part in sides[1]):
                return recipe
            reason = "Variations are found by name only in ROOT files. Use Systematic.find."
            return Untestable("error", reason)
        varied: list[tuple[Part, ...]] = []
        for address in (recipe.up, recipe.down):
            item = () if address is None else self._variation(address, origin)
            if item is None or isinstance(item, Untestable):
                cause = f"{address} has none for it." if item is None else item.reason
                return Untestable(
                    "error", f"The systematic {recipe.name!r} lacks a variation: {cause}"
                )
            varied.append(item)
        return Varied(recipe.name, varied[0], varied[1], recipe.of)

    def _variation(self, address: str, origin: str) -> tuple[Part, ...] | Untestable | None:
        if address not in self._variations:
            self._variations[address] = at_address(address, self._files)
        source = self._variations[address]
        return source.get("" if source.single else origin)

    def _check_axes(self) -> None:
        names = sorted(key for key in self._axes if isinstance(key, str))
        for key in self.by:
            if self._axes and key not in self._axes:
                listed = f" The axes are {', '.join(map(repr, names))}." if names else ""
                hint = suggestion(str(key), names) or listed or " Give its place, from 0."
                raise InputError(f"by={key!r} is no axis that both sides have.{hint}")


def _all_single(sources: Sequence[Collection]) -> bool:
    single = [source.label for source in sources if source.single]
    many = [source.label for source in sources if not source.single]
    if single and many:
        raise InputError(
            f"{single[0]} is one histogram, but {many[0]} is a collection. "
            "Give histograms throughout, as file.root:name, or collections throughout."
        )
    return not many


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
    return part._replace(alias=name) if isinstance(part, InFile) else altered(part, name=name)


def _own_name(sides: Sides | Untestable) -> str:
    first = () if isinstance(sides, Untestable) else sides[0]
    return (first[0].name if len(first) == 1 else "") or "histogram"
