"""One comparison that is still to be made, in a form that can be sent to a worker."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

from histagree.batch import categories
from histagree.batch.categories import Category
from histagree.comparison.alignment import Aligned, align
from histagree.comparison.options import Options
from histagree.comparison.systematic import Systematic
from histagree.io import variations
from histagree.io.files import InFile, OpenFiles, Part
from histagree.records.binned import Binned
from histagree.records.sums import merge


class Find(NamedTuple):
    """`Systematic.find`, to be done for the components of each pair."""

    exclude: tuple[str, ...]

    def wanted(self, *names: str) -> bool:
        return not any(fnmatchcase(name, pattern) for name in names for pattern in self.exclude)


class Varied(NamedTuple):
    """`Systematic.shape`, with variations that are still to be read. Either may have no parts."""

    name: str
    up: tuple[Part, ...]
    down: tuple[Part, ...]
    of: Any


Sides = tuple[tuple[Part, ...], ...]
"""The components of each side."""

_NO_OPTIONS = Options()


@dataclass(eq=False, slots=True)
class Pair:
    """What to read, and how to judge it.

    Attributes:
        category: The slice of the sides to take, for `by`.
        pending: Systematics that need reading too.
        exact: Whether a rule requires identical contents.
        missing: Which side lacks it, as a sentence. That side has no components.
        shared: The components of its cross term.
        signals: Histograms that are drawn with it.
        again: Whether other pairs have the same reference.
        alpha: A rule's own threshold for it.
        expected: A rule's reason why it differs.
    """

    name: str
    sides: Sides
    options: Options = field(default_factory=lambda: _NO_OPTIONS)
    category: Category = ()
    pending: tuple[Find | Varied, ...] = ()
    exact: bool = False
    missing: str = ""
    shared: tuple[Part, ...] = ()
    signals: tuple[Binned, ...] = ()
    again: bool = False
    alpha: float | None = None
    expected: str | None = None

    def is_in_files(self) -> bool:
        return Binned not in map(type, self.sides[0] + self.sides[1] + self.shared)

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Pickles of version 1 lack some fields, which so get their defaults."""
        Pair.__init__(self, **state[1])


def lined_up(pair: Pair, files: OpenFiles) -> Aligned:
    """Read a pair, with all that its options call for, and take the pipeline's first step."""
    sides = load_side(pair, 0, files), load_side(pair, 1, files)
    options = pair.options
    if pair.pending or (pair.category and options.systematics):
        systematics = list(options.systematics)
        for pending in pair.pending:
            make = partial(_systematics, pending, pair.sides[1], files)
            systematics += (
                files.kept((pending, pair.sides[1]), make, _variations)
                if pair.again and isinstance(pending, Find)
                else make()
            )
        options = replace(
            options, systematics=tuple(categories.of_systematics(systematics, pair.category))
        )
    if pair.shared:
        cross = merge(files.read(pair.shared, again=bool(pair.category)))
        if pair.category:
            cross = categories.take_of_cross_term(cross, pair.category)
        options = replace(options, shared=cross)
    return align(sides, options, files, pair.signals)


def load_side(pair: Pair, index: int, files: OpenFiles) -> Binned | list[Binned]:
    parts = files.read(pair.sides[index], again=bool(pair.category or (index and pair.again)))
    if pair.category:
        parts = [categories.take(part, pair.category) for part in parts]
    return parts[0] if len(parts) == 1 else parts


def _systematics(
    pending: Find | Varied, parts: tuple[Part, ...], files: OpenFiles
) -> list[Systematic]:
    if isinstance(pending, Varied):
        up, down = (
            merge(files.read(one, again=True)) if one else None
            for one in (pending.up, pending.down)
        )
        return [Systematic.shape(pending.name, up, down, pending.of)]
    return [
        Systematic(name, "shape", (place,), up, down)
        for place, part in enumerate(parts)
        if isinstance(part, InFile)
        for name, _, up, down in variations.beside(files.open(part.file), part.name, pending.wanted)
    ]


def _variations(systematics: list[Systematic]) -> list[Binned]:
    return [varied for one in systematics for varied in (one.up, one.down) if varied is not None]
