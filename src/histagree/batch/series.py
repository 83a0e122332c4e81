"""Where one histogram is in each run of a baseline, and reading it from there."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from histagree.batch import categories
from histagree.batch.categories import Category
from histagree.comparison.good_runs import LACKING, UNREADABLE, GoodRuns
from histagree.errors import InputError
from histagree.io.files import OpenFiles, Part
from histagree.io.source import LostFileError
from histagree.records.binned import Binned
from histagree.records.sums import merge

MOST_KEPT_BINS = 5_000_000
"""Of all runs and histograms whose baselines are kept from one call to the next."""


class Memory:
    """The baselines that were learnt in earlier calls. A worker starts without any."""

    def __init__(self) -> None:
        self.kept: dict[Hashable, GoodRuns] = {}
        self.bins = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()

    def offer(self, key: Hashable, good_runs: GoodRuns) -> None:
        """Keep one if there is room. Making room would be no use to a loop over all of them."""
        if not self.kept or self.bins + good_runs.bins <= MOST_KEPT_BINS:
            self.kept[key] = good_runs
            self.bins += good_runs.bins


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """One histogram of a baseline. It names histograms in files, as a `Pair` does.

    Attributes:
        name: The histogram's, within a run.
        runs: In their order, the components that each has, or why it has none.
        recent: As for `Baseline`.
        memory: Where what is learnt is kept, if it may be wanted again.
    """

    name: str
    runs: Mapping[str, tuple[Part, ...] | str]
    recent: int | None
    memory: Memory | None

    @cached_property
    def is_rare(self) -> bool:
        """Whether most runs lack it, so that it is not missed in another."""
        return 2 * sum(parts == LACKING for parts in self.runs.values()) > len(self.runs)

    def read(self, files: OpenFiles, category: Category = ()) -> GoodRuns:
        """The histogram in every run, or one slice of it."""
        key = self.name, category
        if self.memory is not None and key in self.memory.kept:
            return self.memory.kept[key]
        files.make_room(len(self.runs))
        histograms = {
            run: parts if isinstance(parts, str) else _read(parts, category, files)
            for run, parts in self.runs.items()
        }
        good_runs = GoodRuns(histograms, self.recent)
        if self.memory is not None:
            self.memory.offer(key, good_runs)
        return good_runs


def _read(parts: tuple[Part, ...], category: Category, files: OpenFiles) -> Binned | str:
    try:
        histogram = merge(files.read(parts, again=bool(category)))
    except LostFileError:
        raise
    except InputError:
        return UNREADABLE
    if not category:
        return histogram
    axes = categories.common_axes([histogram], [key for key, _ in category])
    if not categories.is_among(category, categories.all_of([histogram], axes)):
        return LACKING
    return categories.take(histogram, category)
