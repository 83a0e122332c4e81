"""`Baseline`: many runs, which stand wherever one reference does."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, ValuesView
from dataclasses import replace
from numbers import Integral
from typing import Any

from histagree.batch import run_numbers
from histagree.batch.series import Memory, Series
from histagree.comparison.alignment import align
from histagree.comparison.good_runs import LACKING, UNREADABLE, checked, too_few_runs
from histagree.comparison.options import Options
from histagree.comparison.preparation import Learner, Prepared
from histagree.errors import InputError
from histagree.io.collections import (
    Collection,
    Item,
    Untestable,
    differ_only_in_numbers,
    list_runs,
    natural_order,
)
from histagree.io.events.dataset import Events
from histagree.io.files import OpenFiles, Part, Unfilled
from histagree.io.inputs import adapt, has_columns
from histagree.messages import option, some, suggestion
from histagree.stats.baseline.constants import FEWEST_RUNS

NO_EVENTS = (
    "A baseline learns from histograms, and takes no trees or tables of events. Fill histograms "
    "with the same bins from each run, or compare the events with those of one reference run."
)


class Baseline(Learner):
    """What good runs look like, and how much and in which ways they vary.

    Give it to `compare`, `compare_all` or `assert_agree` in place of the reference. A run then
    differs only if it differs by more than good runs do. A run that is in the baseline is left out
    of its own, and up to a tenth of the runs may be bad.

    Each histogram is read and learnt when it is first needed, and is then remembered.

    Args:
        good_runs: A list or a dict of histograms, of collections or of files; a folder of files;
            or a histogram with an axis of runs. That is the axis called ``run``, or else its only
            category axis, or the first axis of an array.
        recent: Judge each run by only so many good runs: the last before it. Names that differ only
            in their numbers are put in the order of those, and others stay as they were given.

    Raises:
        InputError: There are too few runs, or they can't be listed.

    Examples:
        >>> import numpy as np
        >>> from histagree import compare
        >>> rng = np.random.default_rng(1)
        >>> def run(mean):
        ...     return np.histogram(rng.normal(mean, 1, 100_000), 20, (-3, 3))
        >>> baseline = Baseline([run(mean) for mean in rng.normal(0, 0.05, 30)])
        >>> compare(run(0.05), baseline).pvalue > 0.05, compare(run(0.6), baseline).pvalue < 0.001
        (True, True)
    """

    def __init__(self, good_runs: Any, *, recent: int | None = None) -> None:
        self.recent = _checked_recent(recent)
        if isinstance(good_runs, Events):
            raise InputError(NO_EVENTS)
        if isinstance(good_runs, Iterator | ValuesView):
            good_runs = list(good_runs)
        with OpenFiles() as files:
            runs = list_runs(good_runs, files, role="baseline")
        refuse_events([runs])
        runs = run_numbers.ignored_among(runs)
        members = dict(runs.members)
        if differ_only_in_numbers(members):
            members = {run: members[run] for run in sorted(members, key=natural_order)}
        self._members = members
        self._memory = Memory()
        self._collection = _union(runs, members)
        if _has_only_trees(self._collection):
            raise InputError(NO_EVENTS)

    @property
    def runs(self) -> tuple[str, ...]:
        """The names of its runs, in their order."""
        return tuple(self._members)

    def __repr__(self) -> str:
        recent = "" if self.recent is None else f", of which the last {self.recent} good ones count"
        return f"<Baseline of {len(self._members):,} runs: {some(self.runs)}{recent}>"

    def prepare(self, first: Any, options: Options, files: OpenFiles) -> Prepared:
        """One histogram against its good runs, as `compare` needs it."""
        if has_columns(first, files):
            raise InputError(NO_EVENTS)
        options, run = checked(options), adapt(first, files)
        good_runs = self.series(self.name_for(run.name)).read(files)
        return good_runs.prepare(align([run, good_runs.template], options, files))

    def collection(self, only: str | None = None) -> Collection:
        """The runs as one reference, which has under each name the histograms of all runs.

        With `only`, it is the single histogram that a name in the runs leads to.
        """
        if only is None or self._collection.single:
            return self._collection
        return replace(self._collection, items={"": self._collection.items[only]}, single=True)

    def name_for(self, own_name: str) -> str:
        """Which of its histograms goes with a single one that has this name."""
        names = [name for name, item in self._collection.items.items() if type(item) is tuple]
        if len(names) == 1:
            return names[0]
        for name in (own_name, run_numbers.without_number(own_name), own_name.rpartition("/")[2]):
            if name in names:
                return name
        raise InputError(
            f"The runs of the baseline have many histograms, and none is called {own_name!r}."
            f"{suggestion(own_name, names)} Use compare_all for a whole run, or make a baseline "
            "of one histogram."
        )

    def series(self, name: str, *, remember: bool = True) -> Series:
        """Where one of its histograms is in each run."""
        name = "" if self._collection.single else name
        runs = {run: _parts(member, name) for run, member in self._members.items()}
        memory = self._memory if remember else None
        return Series(name=name, runs=runs, recent=self.recent, memory=memory)


def refuse_events(collections: Iterable[Collection]) -> None:
    """A baseline neither learns from columns of events, nor judges them."""
    for collection in collections:
        refuse_events(collection.members.values())
        for item in collection.items.values():
            if type(item) is tuple and isinstance(item[0], Unfilled):
                raise InputError(NO_EVENTS)


def _has_only_trees(collection: Collection) -> bool:
    others = [item for item in collection.items.values() if isinstance(item, Untestable)]
    return len(others) == len(collection.items) and any(item.table for item in others)


def _checked_recent(recent: Any) -> int | None:
    if recent is None:
        return None
    if isinstance(recent, bool) or not isinstance(recent, Integral) or int(recent) < FEWEST_RUNS:
        raise InputError(
            f"{option('recent')} must be a whole number of at least {FEWEST_RUNS} runs, "
            f"not {recent!r}."
        )
    return int(recent)


def _parts(member: Collection, name: str) -> tuple[Part, ...] | str:
    """What a run has by some name, or why it has nothing."""
    item = member.get("" if member.single else name)
    if isinstance(item, Untestable):
        return UNREADABLE if item.status == "error" else LACKING
    return LACKING if item is None else item


def _union(runs: Collection, members: dict[str, Collection]) -> Collection:
    """Every name of any run, with the histograms of all runs that have one by it."""
    readable = {
        run: member
        for run, member in members.items()
        if not member.single or member.kind("") == "histogram"
    }
    single = [run for run, member in readable.items() if member.single]
    if 0 < len(single) < len(readable):
        raise InputError(
            f"Some runs of the baseline are collections, but not {some(single)}. "
            "Give histograms throughout, or collections throughout."
        )
    if len(readable) < FEWEST_RUNS:
        unusable = [member.items[""] for run, member in members.items() if run not in readable]
        reasons = [item.reason for item in unusable[:1] if isinstance(item, Untestable)]
        cure = "Give it more, or compare with one reference."
        raise InputError(" ".join([too_few_runs(len(readable)), *reasons, cure]))
    parts: dict[str, list[Part]] = {}
    others: dict[str, Item] = {}
    for member in readable.values():
        for name, item in member.items.items():
            if isinstance(item, Untestable):
                others[name] = item
            else:
                parts.setdefault(name, []).extend(item)
    items = others | {name: tuple(every) for name, every in parts.items()}
    label = f"{len(members):,} runs" if runs.label == "baseline" else runs.label
    return replace(
        runs,
        label=f"the baseline of {label}",
        items=items,
        single=bool(single),
        members={},
        separator="/",
    )
