"""One comparison that is still to be made: where its histograms are, and how to read them.

A `Pair` names histograms in files, and so is cheap to send to a worker. A report keeps the pair in
place of the bins, inside a `PairLoader`, and reads them again if a plot needs them.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

from histagree import pickles
from histagree.batch import categories
from histagree.batch.categories import Category
from histagree.batch.series import Series
from histagree.comparison.alignment import NEW_AND_REFERENCE, Aligned, align, roles_of
from histagree.comparison.options import Options
from histagree.comparison.preparation import prepare
from histagree.comparison.systematic import Systematic
from histagree.errors import InputError
from histagree.io import variations
from histagree.io.files import InFile, OpenFiles, Part
from histagree.records.binned import Binned
from histagree.records.changes import Changes
from histagree.records.contents import Band, Contents
from histagree.records.sums import merge

Sides = tuple[tuple[Part, ...], tuple[Part, ...]]
"""The components of the new histogram, and those of the reference."""

PlotContents = dict[str, Contents]
"""``"both"`` if the sides have common axes, and else ``"first"`` and ``"second"``, each alone."""


@pickles.by_fields
class Find(NamedTuple):
    """`Systematic.find`, to be done for the components of each pair."""

    exclude: tuple[str, ...]

    def wanted(self, *names: str) -> bool:
        return not any(fnmatchcase(name, pattern) for name in names for pattern in self.exclude)


@pickles.by_fields
class Varied(NamedTuple):
    """`Systematic.shape`, with variations that are still to be read. Either may have no parts."""

    name: str
    up: tuple[Part, ...]
    down: tuple[Part, ...]
    of: Any


@pickles.by_fields
@dataclass(frozen=True, eq=False, kw_only=True)
class Pair:
    """What to read, and how to judge it.

    Attributes:
        name: That of its entry.
        sides: The components of each side.
        options: Those of its comparison.
        category: The slice of the sides to take, for `by`.
        variations: Systematics that need reading too.
        must_be_identical: Whether a rule requires equal contents.
        missing: Which side lacks it, as a sentence. That side has no components.
        cross_term: The components of the histogram of its shared events.
        signals: Histograms that are drawn with it.
        reference_reused: Whether other pairs have the same reference, which is then read once.
        alpha: A rule's own threshold for it.
        expected: A rule's reason why it differs.
        must_be_conclusive: As that of its `Entry`.
        expectation_is_bounded: The same.
        region: Which events it holds, such as an analysis's signal region.
        side_names: What messages and legends call its sides.
        changes: What became of its events, if a key has matched them.
        series: The runs of a baseline, if those are its reference.
        category_in_series: The part of `category` whose axes those runs have.
        run: The name of its own run among them.
        scales_only_yields: Whether its scale is that of a whole collection, and so says how many
            more events there are. That changes no mean and no efficiency.
    """

    name: str
    sides: Sides
    options: Options
    category: Category = ()
    variations: tuple[Find | Varied, ...] = ()
    must_be_identical: bool = False
    missing: str = ""
    cross_term: tuple[Part, ...] = ()
    signals: tuple[Binned, ...] = ()
    reference_reused: bool = False
    alpha: float | None = None
    expected: str | None = None
    must_be_conclusive: bool = False
    expectation_is_bounded: bool = False
    region: str = ""
    side_names: tuple[str, str] = NEW_AND_REFERENCE
    changes: Changes | None = None
    series: Series | None = None
    category_in_series: Category = ()
    run: str = ""
    scales_only_yields: bool = False

    @property
    def baseline_key(self) -> tuple[Series, Category] | None:
        """What the pairs that have one baseline share."""
        return None if self.series is None else (self.series, self.category_in_series)


def read_aligned(pair: Pair, files: OpenFiles) -> Aligned:
    """Read a pair with all that its options call for, and take the first stage of a comparison."""
    new, reference = pair.sides
    sides = (
        _read_side(new, pair.category, files, again=False),
        _read_side(reference, pair.category, files, again=pair.reference_reused),
    )
    options = pair.options
    if pair.variations or (pair.category and options.systematics):
        systematics = [*options.systematics, *_read_systematics(pair, files)]
        sliced = categories.of_systematics(systematics, pair.category)
        options = replace(options, systematics=tuple(sliced))
    if pair.cross_term:
        cross = merge(files.read(pair.cross_term, again=bool(pair.category)))
        if pair.category:
            cross = categories.take_of_cross_term(cross, pair.category)
        options = replace(options, shared=cross)
    aligned = align(sides, options, files, pair.signals, roles_of(pair.side_names))
    if pair.scales_only_yields and options.scale not in (None, 1) and _holds_averages(aligned):
        aligned = aligned._replace(options=replace(aligned.options, scale=1.0))
    return aligned._replace(region=pair.region) if pair.region else aligned


def _holds_averages(aligned: Aligned) -> bool:
    return any(histogram.kind in ("means", "efficiency") for histogram in aligned.histograms)


def _read_side(
    parts: tuple[Part, ...], category: Category, files: OpenFiles, *, again: bool
) -> Binned | list[Binned]:
    histograms = files.read(parts, again=again or bool(category))
    if category:
        histograms = [categories.take(histogram, category) for histogram in histograms]
    return histograms[0] if len(histograms) == 1 else histograms


def _read_systematics(pair: Pair, files: OpenFiles) -> Iterator[Systematic]:
    _, reference = pair.sides
    for recipe in pair.variations:
        if isinstance(recipe, Varied):
            up = merge(files.read(recipe.up, again=True)) if recipe.up else None
            down = merge(files.read(recipe.down, again=True)) if recipe.down else None
            yield Systematic.shape(recipe.name, up, down, recipe.of)
        elif pair.reference_reused:
            find = partial(_find_systematics, recipe, reference, files)
            yield from files.kept((recipe, reference), find, _varied_histograms)
        else:
            yield from _find_systematics(recipe, reference, files)


def _find_systematics(find: Find, parts: tuple[Part, ...], files: OpenFiles) -> list[Systematic]:
    return [
        Systematic(name, "shape", (place,), up, down)
        for place, part in enumerate(parts)
        if isinstance(part, InFile)
        for name, _, up, down in variations.beside(files.open(part.file), part.name, find.wanted)
    ]


def _varied_histograms(systematics: list[Systematic]) -> list[Binned]:
    return [
        histogram
        for systematic in systematics
        for histogram in (systematic.up, systematic.down)
        if histogram is not None
    ]


# What a plot of a pair shows


def read_contents(pair: Pair, files: OpenFiles, *, tested: bool = False) -> PlotContents:
    """Both sides on common axes if that can be done, and otherwise each that can be read."""
    if not pair.missing:
        with suppress(InputError):
            return {"both": contents_of(read_aligned(pair, files), tested=tested)}
    new, reference = pair.sides
    # A reference that shares the first side's events would give its blinded bins away.
    shares_events = bool(pair.cross_term) or pair.options.shared is not None
    contents = {}
    with suppress(InputError):
        side = _read_side(new, pair.category, files, again=False)
        contents["first"] = _alone(side, pair.options.blind)
    with suppress(InputError):
        side = _read_side(reference, pair.category, files, again=pair.reference_reused)
        contents["second"] = _alone(side, pair.options.blind if shares_events else None)
    return contents


def _alone(side: Binned | list[Binned], blind: Any) -> Contents:
    return align([side], Options(flow=True, blind=blind)).contents


def contents_of(aligned: Aligned, *, tested: bool = False) -> Contents:
    """The contents as their test saw them, or with the band of their systematics."""
    if tested or aligned.options.systematics:
        with suppress(InputError):
            return prepare(aligned).load()
    return aligned.contents


@pickles.by_fields
@dataclass(frozen=True, eq=False, slots=True)
class PairLoader:
    """Reads a pair from its files again, and makes sure that it is what was compared.

    Attributes:
        pair: What to read.
        checksum: That of the contents when they were compared.
        tested: Whether they were tested, and so are to be cleaned as they were then.
        band: The good runs that take the place of its reference, if it had a baseline.
    """

    pair: Pair
    checksum: int
    tested: bool
    band: Band | None = None

    def load(self) -> Contents:
        """The contents of a tested pair. This makes it the `ContentsSource` of its result."""
        with OpenFiles() as files:
            return self.read(files)["both"]

    def read(self, files: OpenFiles) -> PlotContents:
        contents = read_contents(self.pair, files, tested=self.tested)
        if self.band is not None and "both" in contents:
            contents = {"both": self.band.behind(contents["both"])}
        if _checksum(contents) != self.checksum:
            raise InputError(
                f"The file of {self.pair.name} has changed since it was compared. "
                "Compare it again to see its plot."
            )
        return contents


def to_keep(
    pair: Pair, contents: PlotContents, *, tested: bool, band: Band | None = None
) -> PlotContents | PairLoader:
    """What an entry keeps for its plot: the contents, only if they can't be read again."""
    new, reference = pair.sides
    if pair.series is not None:
        if pair.options.blind is not None:  # Its reference is a run, with nothing blinded.
            return contents
        pair, reference = replace(pair, series=None), ()  # All runs share that one histogram.
    for part in new + reference + pair.cross_term:
        if not isinstance(part, InFile):
            return contents
    return PairLoader(pair, _checksum(contents), tested, band)


def _checksum(contents: PlotContents) -> int:
    """Stored pickles hold this number, so it must stay the same for the same contents."""
    checksum = 0
    for shown in contents.values():
        for histogram in shown.histograms:
            checksum = zlib.crc32(histogram.sumw.tobytes(), checksum)
            if histogram.sumw2 is not None:
                checksum = zlib.crc32(histogram.sumw2.tobytes(), checksum)
        if shown.systematic_variance is not None:
            # It is computed, not read, so its last digits may differ between machines.
            checksum = zlib.crc32(shown.systematic_variance.astype("f4").tobytes(), checksum)
    return checksum
