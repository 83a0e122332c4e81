"""Keeping what is blinded out of a ``THn``'s other entries.

A ``THn`` or ``THnSparse`` called ``d`` is compared whole, and as its projections ``d/x``, ``d/y``
and so on. They all hold the same events, so what a rule hides in one must be hidden in them all.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from histagree.batch.pair import Pair, Sides
from histagree.batch.report import Entry
from histagree.comparison.options import Options
from histagree.comparison.selection import BlindAlong, Blinds
from histagree.errors import InputError
from histagree.io.files import File, InFile, OpenFiles, Part
from histagree.records.sparse import projections_of

OF_NARROWED_WHOLE = "A projection would include what range or blind leaves out of the whole."
OF_BLINDED_PROJECTION = "It would include the events that are blinded in {name}."


class Stored(NamedTuple):
    """Where a histogram is: its file, or else its run, and its full name there."""

    holder: Hashable
    name: str

    @property
    def parent(self) -> Stored:
        return Stored(self.holder, self.name.rpartition("/")[0])

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]


class Projections:
    """Is told of every histogram of a plan, skipped ones too, and then corrects its pairs."""

    def __init__(self, files: OpenFiles) -> None:
        self._files = files
        self._told: dict[str, tuple[str, str, Sides]] = {}
        self._narrowed: dict[str, Options] = {}

    def add(self, name: str, run: str, origin: str, sides: Sides, options: Options) -> None:
        """Note the entry `name`, which is the histogram `origin` of a run, or a slice of it."""
        self._told[name] = run, origin, sides
        if options.blind is not None or options.range is not None:
            self._narrowed[name] = options

    def guarded(self, pairs: list[Pair]) -> Iterator[Pair | Entry]:
        """Each pair, blinded further if need be, or the entry of one that has to be skipped."""
        if not self._narrowed:
            yield from pairs
            return
        stored = {name: self._stored(name) for name in self._told}
        parts = {stored[name]: _first_part(sides) for name, (_, _, sides) in self._told.items()}
        narrowed = {stored[name] for name in self._narrowed}
        # Only these are read, to see whether they have projections.
        parents = {place.parent for place in parts}
        wholes = (narrowed & parents) | {place.parent for place in narrowed}
        axes = {whole: self._axes(whole, parts) for whole in wholes}
        blinded: dict[Stored, dict[str, int]] = {}  # By whole: each projection, and its dimension.
        for name, options in self._narrowed.items():
            whole, leaf = stored[name].parent, stored[name].leaf
            if options.blind is not None and leaf in axes[whole]:
                blinded.setdefault(whole, {})[name] = axes[whole].index(leaf)

        for pair in pairs:
            own = stored[pair.name]
            if own.leaf not in axes.get(own.parent, ()):
                yield self._with_blinds(pair, blinded.get(own, {}))
            elif own.parent in narrowed:
                yield Entry(pair.name, "skipped", OF_NARROWED_WHOLE)
            else:
                others = [name for name in blinded.get(own.parent, ()) if name != pair.name]
                yield _skipped(pair, others[0]) if others else pair

    def _stored(self, name: str) -> Stored:
        """In a file, a pattern may have taken the projections without their whole."""
        run, origin, sides = self._told[name]
        part = _first_part(sides)
        return Stored(part.file, part.name) if isinstance(part, InFile) else Stored(run, origin)

    def _axes(self, whole: Stored, parts: dict[Stored, Part | None]) -> list[str]:
        """The names of the projections of a histogram, if there is one in that place."""
        part = parts.get(whole)
        if part is None and isinstance(whole.holder, File):
            if whole.name not in self._files.open(whole.holder).objects:
                return []
            part = InFile(whole.holder, whole.name)
        try:
            return [] if part is None else projections_of(self._files.read((part,))[0])
        except InputError:
            return []  # Its projections can't be read either.

    def _with_blinds(self, pair: Pair, dimensions: dict[str, int]) -> Pair | Entry:
        """A whole, with what some of its projections hide along their dimensions."""
        own = _each_blind(pair.options)
        added = [
            BlindAlong(dimension, blind)
            for name, dimension in dimensions.items()
            for blind in _each_blind(self._narrowed[name])
            # The call's, and that of a rule which matches the whole, describe the whole's axes.
            if not any(blind is of_whole for of_whole in own)
        ]
        if not added:
            return pair
        if pair.category:  # A slice has other axes than the projections were made from.
            return _skipped(pair, next(iter(dimensions)))
        return replace(pair, options=replace(pair.options, blind=Blinds([*own, *added])))


def _each_blind(options: Options) -> list[Any]:
    if isinstance(options.blind, Blinds):
        return list(options.blind)
    return [] if options.blind is None else [options.blind]


def _first_part(sides: Sides) -> Part | None:
    new, reference = sides
    return next(iter(new + reference), None)


def _skipped(pair: Pair, blinded: str) -> Entry:
    return Entry(pair.name, "skipped", OF_BLINDED_PROJECTION.format(name=blinded))
