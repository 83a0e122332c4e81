"""What is to be done: the pairs to test, and an entry for whatever won't be."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from histagree.batch import categories
from histagree.batch.categories import Key
from histagree.batch.pair import Find, Pair, Sides, Varied
from histagree.batch.report import Entry, Status
from histagree.batch.rules import Rules, Settings, VariedAt, seeded
from histagree.distribution import Distribution
from histagree.errors import InputError
from histagree.io.collections import Collection, Untestable, summands
from histagree.io.files import InFile, OpenFiles, Part
from histagree.messages import option
from histagree.records.sparse import projections_of
from histagree.systematic import Systematic


class Plan:
    """The names of a report, each with what its rules make of it.

    Attributes:
        labels: What the two sides are called.
        single: Whether they are two histograms, which give one pair.
        one_for_many: Whether one reference serves for many, so that totals need not match.
        run_names: Those of the runs, if there are any.
        by: The axes that histograms are taken apart along.
        pairs: Those to read and judge.
        settled: The entries that need no reading.
        runs: For each name, its run and its name within that run, if there are runs.
        collections: Every input, the variations of systematics included.
        notes: What was noticed about the inputs as a whole.
    """

    def __init__(self, labels: tuple[str, str], rules: Rules, files: OpenFiles) -> None:
        self.labels, self.rules, self.files = labels, rules, files
        self.single = self.one_for_many = False
        self.run_names: tuple[str, ...] = ()
        self.by: tuple[Key, ...] = ()
        self.pairs: list[Pair] = []
        self.settled: list[Entry] = []
        self.runs: dict[str, tuple[str, str]] = {}
        self.collections: list[Collection] = []
        self.notes: list[str] = []
        self.names: dict[str, None] = {}
        self._narrowed: dict[str, Pair] = {}
        self._beside: dict[object, list[Collection]] = {}

    def settle(
        self, name: str, status: Status, reason: str, kind: str = "", *, holds_more: bool = False
    ) -> None:
        """Add what can't be tested. The rules may still skip it.

        If it `holds_more` names, which nobody knows, `only` skips it only if it can want none.
        """
        settings = self._settings(name)
        wanted = (
            holds_more
            and settings.skipped_by_only
            and self.rules.may_want_within(name, self.run_names)
        )
        if (skip := settings.skip) and not wanted:
            status, reason, kind = "skipped", skip, ""
        self.settled.append(Entry(name, status, reason, kind=kind))

    def add(self, pair: Pair, origin: str, distribution: Distribution | None = None) -> None:
        """Add a pair under its rules. `origin` is its name in the collections."""
        settings = self._settings(pair.name)
        skip, options = settings.skip, settings.options
        if pair.category and not options.flow and categories.has_flow(pair.category):
            skip = skip or "A flow bin, and flow is off."
        if options.blind is not None or options.range is not None:
            self._narrowed[origin] = pair
        if self._narrowed and not skip and self._is_projection_of_narrowed(origin):
            skip = "A projection would include what range or blind leaves out of the whole."
        if skip:
            self.settled.append(Entry(pair.name, "skipped", skip))
            return
        try:
            if settings.variations and not pair.missing:
                pair.pending = tuple(
                    self._pending(one, origin, pair.sides) for one in settings.variations
                )
            if settings.cross_term is not None and not pair.missing:
                pair.shared = self._found(
                    settings.cross_term, origin, option("shared"), "its cross term"
                )
        except Lacking as error:
            self.settled.append(Entry(pair.name, "error", str(error)))
            return
        if distribution is not None:
            systematics = (*_of_processes(distribution), *options.systematics)
            options = replace(options, systematics=systematics, may_observe_nothing=True)
            pair.signals = tuple(distribution.signals.values())
        pair.options = options if self.single else seeded(options, pair.name)
        pair.exact, pair.alpha, pair.expected = (
            settings.must_be_identical,
            settings.alpha,
            settings.expected,
        )
        self.pairs.append(pair)

    def paths(self) -> dict[str, str]:
        """The label of every file that is read, by its path."""
        of_rules = {path: path for path in self.rules.files}
        return of_rules | {f.path: f.label for one in self.collections for f in one.files}

    def _settings(self, name: str) -> Settings:
        if name in self.names:
            raise InputError(f"Two comparisons would be called {name!r}. Rename one, or its label.")
        self.names[name] = None
        # A rule for a histogram holds in every run.
        return self.rules.settings(name, *self.runs.get(name, ())[1:])

    def _is_projection_of_narrowed(self, origin: str) -> bool:
        whole, _, axis = origin.rpartition("/")
        if whole not in self._narrowed:
            return False
        try:
            histogram = self.files.read(max(self._narrowed[whole].sides, key=len))[0]
        except InputError:
            return False  # Its projections can't be read either.
        return axis in projections_of(histogram)

    def _pending(self, recipe: Find | VariedAt, origin: str, sides: Sides) -> Find | Varied:
        if isinstance(recipe, Find):
            if all(isinstance(part, InFile) for part in sides[1]):
                return recipe
            raise Lacking("Variations are found by name only in files. Use Systematic.find.")
        up, down = (
            ()
            if one is None
            else self._found(one, origin, f"The systematic {recipe.name!r}", "a variation")
            for one in (recipe.up, recipe.down)
        )
        return Varied(recipe.name, up, down, recipe.of)

    def _found(self, given: Any, origin: str, owner: str, what: str) -> tuple[Part, ...]:
        """What a histogram or a collection beside the two sides has for one pair."""
        key = given if isinstance(given, str) else id(given)
        if key not in self._beside:
            self._beside[key] = summands(given, owner, self.files)
            self.collections += self._beside[key]
        parts: tuple[Part, ...] = ()
        for collection in self._beside[key]:
            item = collection.get("" if collection.single else origin)
            if item is None or isinstance(item, Untestable):
                cause = f"{collection.label} has none for it." if item is None else item.reason
                raise Lacking(f"{owner} lacks {what}: {cause}")
            parts += item
        return parts


def _of_processes(distribution: Distribution) -> Iterator[Systematic]:
    """A plot's systematics, without what they do to its signals."""
    places = {name: place for place, name in enumerate(distribution.processes)}
    for one in distribution.systematics:
        if one.of is None:
            yield one
        elif of := [
            places.get(part, part) if isinstance(part, str) else part
            for part in one.of
            if part in places or part not in distribution.signals
        ]:
            yield replace(one, of=tuple(of))


class Lacking(Exception):
    """One pair lacks something that its options call for."""
