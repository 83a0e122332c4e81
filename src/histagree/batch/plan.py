"""What is to be done: the pairs to test under their rules, and an entry for whatever won't be."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from histagree.batch import categories
from histagree.batch.categories import Category, Key
from histagree.batch.distribution import Distribution
from histagree.batch.pair import Find, Pair, Sides, Varied
from histagree.batch.projections import Projections
from histagree.batch.recipes import VariedAt
from histagree.batch.report import Entry, Status
from histagree.batch.rules import Rules, Settings, seeded
from histagree.batch.series import Series
from histagree.comparison import good_runs
from histagree.comparison.alignment import DATA_AND_PREDICTION, NEW_AND_REFERENCE
from histagree.comparison.systematic import Systematic
from histagree.errors import InputError
from histagree.io.collections import Collection, Untestable, summands
from histagree.io.events.options import Filling, matches
from histagree.io.files import InFile, OpenFiles, Part, Unfilled
from histagree.messages import option
from histagree.records import frozen

_new_pair = frozen.constructor(Pair)


class Place(NamedTuple):
    """Where one comparison lies in its collections.

    Attributes:
        origin: The histogram's name there, which is empty if it was given on its own.
        category: The slice of it, for ``by``.
        run: The run that it belongs to, if there are runs.
        separator: What stands between the run and the rest of the name.
    """

    origin: str
    category: Category = ()
    run: str = ""
    separator: str = ""

    @property
    def name_in_run(self) -> str:
        return categories.name(self.origin, self.category) if self.category else self.origin

    @property
    def name(self) -> str:
        """That of its entry, such as ``run7.root:muons/pt/barrel``."""
        inner = self.name_in_run
        return self.run + self.separator + inner if self.run and inner else self.run or inner


class Obstacle(NamedTuple):
    """Why there is no pair at some place.

    Attributes:
        kind: The class of the object that stands there, if it is no histogram.
        holds_more: Whether it hides names that nobody knows, as a file that can't be opened does.
    """

    status: Status
    reason: str
    kind: str = ""
    holds_more: bool = False


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that is known of a report before anything is tested.

    Attributes:
        labels: What the two sides are called.
        pairs: Those to read and judge.
        settled: The entries that need no reading.
        single: Whether the sides are two histograms, which give one pair.
        complaints: A sentence for each pattern or rule that had no effect.
        fillings: For each pair with columns of events, the options of the call and of its rules.

    The others become those of the `Report`.
    """

    labels: tuple[str, str]
    pairs: Sequence[Pair]
    settled: Sequence[Entry] = ()
    single: bool = False
    complaints: Sequence[str] = ()
    fillings: Mapping[str, tuple[Filling, Filling]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    by: tuple[Key, ...] = ()
    runs: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    paths: Mapping[str, str] = field(default_factory=dict)
    one_for_many: bool = False


class _LackingError(Exception):
    """One pair lacks something that its options call for."""


class Planner:
    """Applies the rules to one place after another, and then gives the `Plan`."""

    def __init__(
        self,
        rules: Rules,
        files: OpenFiles,
        *,
        single: bool = False,
        one_for_many: bool = False,
        run_names: tuple[str, ...] = (),
        baseline: Callable[[str], Series] | None = None,
        new: str = "",
    ) -> None:
        """`baseline` gives each histogram's runs, if they are the reference. `new` is a label."""
        self._baseline, self._new = baseline, new
        self.files = files
        self.pairs: list[Pair] = []
        self.rules, self._run_names = rules, run_names
        self._single, self._one_for_many = single, one_for_many
        self._settled: list[Entry] = []
        self._fillings: dict[str, tuple[Filling, Filling]] = {}
        self._columns: set[str] = set()
        self._names: dict[str, None] = {}
        self._runs: dict[str, tuple[str, str]] = {}
        self._projections = Projections(files)
        self._auxiliary: dict[object, list[Collection]] = {}  # Of variations and cross terms.

    def settle(self, place: Place, obstacle: Obstacle) -> None:
        """Add what can't be tested. The rules may still skip it."""
        settings = self._settings(place.name, place)
        may_be_wanted = (
            obstacle.holds_more
            and settings.skipped_by_only
            and self.rules.may_want_within(place.name, self._run_names)
        )
        if settings.skip and not may_be_wanted:
            obstacle = Obstacle("skipped", settings.skip)
        entry = Entry(place.name, obstacle.status, obstacle.reason, kind=obstacle.kind)
        self._settled.append(entry)

    def add(
        self,
        place: Place,
        sides: Sides,
        *,
        missing: str = "",
        distribution: Distribution | None = None,
    ) -> None:
        """Add a pair, unless its rules skip it or call for something that it lacks.

        Args:
            place: Where it lies.
            sides: The components of each side.
            missing: Which side lacks it, as a sentence.
            distribution: The plot of an analysis that it is, with systematics and signals.
        """
        name = place.name or _own_name(sides)
        settings = self._settings(name, place)
        options = settings.options
        self._projections.add(name, place.run, place.origin, sides, options)
        may_be_unfilled = () if self._baseline else sides  # It has refused events already.
        columns = [
            part.name for side in may_be_unfilled for part in side if isinstance(part, Unfilled)
        ]
        if columns:
            self._columns |= {name, *columns}
        skip = settings.skip or self._other_reason_to_skip(place, settings)
        series = None if self._baseline is None else self._baseline(place.origin)
        if series is not None and not sides[0] and sides[1] and series.is_rare:
            skip = skip or "Neither this run nor most of the baseline's have it."
        if skip:
            self._settled.append(Entry(name, "skipped", skip))
            return

        variations: tuple[Find | Varied, ...] = ()
        cross_term: tuple[Part, ...] = ()
        try:
            if settings.variations and not missing:
                variations = tuple(self._variations(settings, place.origin, sides))
            if settings.cross_term is not None and not missing:
                lacks = option("shared"), "its cross term"
                cross_term = self._look_up(settings.cross_term, place.origin, *lacks)
        except _LackingError as error:
            self._settled.append(Entry(name, "error", str(error)))
            return

        if distribution is not None:
            systematics = (*_systematics_of_processes(distribution), *options.systematics)
            options = replace(options, systematics=systematics, may_observe_nothing=True)
        pair = _new_pair(
            name=name,
            sides=sides,
            options=options if self._single else seeded(options, name),
            category=place.category,
            variations=variations,
            must_be_identical=settings.must_be_identical,
            missing=missing,
            cross_term=cross_term,
            signals=() if distribution is None else tuple(distribution.signals.values()),
            reference_reused=self._one_for_many or bool(place.category),
            region=categories.name("", place.category)
            if distribution is None
            else distribution.region,
            side_names=NEW_AND_REFERENCE if distribution is None else DATA_AND_PREDICTION,
            alpha=settings.alpha,
            expected=settings.expected,
            must_be_conclusive=settings.must_be_conclusive,
            expectation_is_bounded=settings.expectation_is_bounded,
            scales_only_yields=not (self._single or settings.has_own_scale),
        )
        if series is not None:
            pair = self._against_baseline(pair, series, place)
        self.pairs.append(pair)
        if columns:
            self._fillings[name] = self.rules.filling, settings.filling

    def _against_baseline(self, pair: Pair, series: Series, place: Place) -> Pair:
        """The pair with the runs of a baseline in place of its reference, which is their sum."""
        new, reference = pair.sides
        if pair.missing:
            return replace(pair, sides=(new, ()))
        category = pair.category
        if category:  # An axis of runs is one that only the new side has.
            (run,) = self.files.read(reference[:1], again=True)
            axes = categories.common_axes([run], [key for key, _ in category])
            category = tuple((key, label) for key, label in category if key in axes)
        varied, shared = bool(pair.variations), bool(pair.cross_term)
        return replace(
            pair,
            sides=(new, ()),
            options=good_runs.checked(pair.options, varied=varied, shared=shared),
            series=series,
            category_in_series=category,
            run=place.run or self._new,
        )

    def finished(
        self,
        labels: tuple[str, str],
        *,
        inputs: Iterable[Collection] = (),
        notes: Iterable[str] = (),
        by: tuple[Key, ...] = (),
    ) -> Plan:
        """The plan for all that was added. `inputs` are the collections of the two sides."""
        collections = list(inputs)
        for auxiliary in self._auxiliary.values():
            collections += auxiliary
        remarks = dict.fromkeys(note for collection in collections for note in collection.remarks)
        paths = {path: path for path in self.rules.files}
        paths |= {file.path: file.label for collection in collections for file in collection.files}
        pairs = self.pairs if self._baseline is None else _by_histogram(self.pairs)
        guarded = list(self._projections.guarded(pairs))
        return Plan(
            labels=labels,
            pairs=[pair for pair in guarded if isinstance(pair, Pair)],
            settled=self._settled + [entry for entry in guarded if isinstance(entry, Entry)],
            single=self._single,
            complaints=[*self.rules.complaints(self._names), *self._complaints_of_filling()],
            fillings=self._fillings,
            notes=[*notes, *remarks],
            by=by,
            runs=self._runs,
            paths=paths,
            one_for_many=self._one_for_many,
        )

    def _complaints_of_filling(self) -> Iterator[str]:
        """An option for events that has none to act on is probably a mistake."""
        filling = self.rules.filling
        for name, value in filling._asdict().items():
            if value and not self._columns:
                yield f"{option(name)} had no effect, as no columns of events were read here."
        for pattern, _ in filling.bins if self._columns else ():
            if not any(matches(pattern, name) for name in self._columns):
                yield f"The pattern {pattern!r} of {option('bins')} matches no column."

    def _settings(self, name: str, place: Place) -> Settings:
        """Take a name for an entry, and look up its rules."""
        if name in self._names:
            raise InputError(f"Two comparisons would be called {name!r}. Rename one, or its label.")
        self._names[name] = None
        if not place.run:
            return self.rules.settings(name)
        self._runs[name] = place.run, place.name_in_run
        return self.rules.settings(name, place.name_in_run)  # Its rule holds in every run.

    def _other_reason_to_skip(self, place: Place, settings: Settings) -> str:
        if place.category and not settings.options.flow and categories.has_flow(place.category):
            return "A flow bin, and flow is off."
        return ""

    def _variations(self, settings: Settings, origin: str, sides: Sides) -> Iterator[Find | Varied]:
        """Where the histograms of a pair's systematics are. They are read when it is judged."""
        _, reference = sides
        for recipe in settings.variations:
            if isinstance(recipe, VariedAt):
                lacks = f"The systematic {recipe.name!r}", "a variation"
                up = () if recipe.up is None else self._look_up(recipe.up, origin, *lacks)
                down = () if recipe.down is None else self._look_up(recipe.down, origin, *lacks)
                yield Varied(recipe.name, up, down, recipe.of)
            elif all(isinstance(part, InFile) for part in reference):
                yield recipe
            else:
                raise _LackingError(
                    "Variations are found by name only in files. Use Systematic.find."
                )

    def _look_up(self, given: Any, origin: str, owner: str, what: str) -> tuple[Part, ...]:
        """What a histogram or a collection beside the two sides has for one pair.

        If it has nothing, the error says that `owner` lacks `what`.
        """
        key = given if isinstance(given, str) else id(given)
        if key not in self._auxiliary:
            self._auxiliary[key] = summands(given, owner, self.files)
        parts: tuple[Part, ...] = ()
        for collection in self._auxiliary[key]:
            item = collection.get("" if collection.single else origin)
            if item is None or isinstance(item, Untestable):
                cause = f"{collection.label} has none for it." if item is None else item.reason
                raise _LackingError(f"{owner} lacks {what}: {cause}")
            parts += item
        return parts


def _by_histogram(pairs: Iterable[Pair]) -> list[Pair]:
    """All runs of one histogram in a row, so that its baseline is learnt once."""
    groups: dict[object, list[Pair]] = {}
    for pair in pairs:
        groups.setdefault(pair.baseline_key, []).append(pair)
    return [pair for group in groups.values() for pair in group]


def _own_name(sides: Sides) -> str:
    """The name of a pair that lies in no collection."""
    new, _ = sides
    return new[0].name if len(new) == 1 and new[0].name else "histogram"


def _systematics_of_processes(distribution: Distribution) -> Iterator[Systematic]:
    """A plot's systematics, without what they do to its signals."""
    places = {name: place for place, name in enumerate(distribution.processes)}
    for systematic in distribution.systematics:
        if systematic.of is None:
            yield systematic
            continue
        processes = tuple(
            places.get(part, part) if isinstance(part, str) else part
            for part in systematic.of
            if part in places or part not in distribution.signals
        )
        if processes:
            yield replace(systematic, of=processes)
