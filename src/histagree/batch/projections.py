"""Keeping what is blinded out of a ``THn``'s other entries.

A ``THn`` or ``THnSparse`` called ``d`` is compared whole, and as its projections ``d/x``, ``d/y``
and so on. They all hold the same events, so what a rule hides in one must be hidden in them all.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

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
        blinded: dict[Stored, list[str]] = {}  # The entries with blinded bins, by their parents.
        for name, options in self._narrowed.items():
            if options.blind is not None:
                blinded.setdefault(stored[name].parent, []).append(name)

        axes = {
            whole: self._axes(whole, parts) for whole in {*narrowed, *blinded} & _parents(parts)
        }
        hidden = {
            whole: [name for name in names if stored[name].leaf in axes[whole]]
            for whole, names in blinded.items()
        }
        for pair in pairs:
            own = stored[pair.name]
            is_projection = own.leaf in axes.get(own.parent, ())
            others = [name for name in hidden.get(own.parent, ()) if name != pair.name]
            if is_projection and own.parent in narrowed:
                yield Entry(pair.name, "skipped", OF_NARROWED_WHOLE)
            elif is_projection and others:
                yield _skipped(pair, others[0])
            elif not hidden.get(own):
                yield pair
            elif pair.category:  # A slice has other axes than the projections were made from.
                yield _skipped(pair, hidden[own][0])
            else:
                yield self._blinded(
                    pair, {name: axes[own].index(stored[name].leaf) for name in hidden[own]}
                )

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

    def _blinded(self, pair: Pair, dimensions: dict[str, int]) -> Pair:
        """A whole, with what some entries hide along these dimensions."""
        blinds = [BlindAlong(dimensions[name], self._narrowed[name].blind) for name in dimensions]
        own = [] if pair.options.blind is None else [pair.options.blind]
        return replace(pair, options=replace(pair.options, blind=Blinds([*own, *blinds])))


def _first_part(sides: Sides) -> Part | None:
    new, reference = sides
    return next(iter(new + reference), None)


def _parents(parts: dict[Stored, Part | None]) -> set[Stored]:
    return {stored.parent for stored in parts}


def _skipped(pair: Pair, blinded: str) -> Entry:
    return Entry(pair.name, "skipped", OF_BLINDED_PROJECTION.format(name=blinded))
