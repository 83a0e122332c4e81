"""One comparison that is still to be made, in a form that can be sent to a worker."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from histagree.batch import categories
from histagree.batch.categories import Category
from histagree.binned import Binned
from histagree.pipeline.options import Options
from histagree.readers import adapt, variations
from histagree.readers.files import InFile, OpenFiles, Part
from histagree.systematic import Systematic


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


@dataclass(eq=False, slots=True)
class Pair:
    """What to read, and how to judge it.

    Attributes:
        sides: The components of each side.
        category: The slice of them to take, for `by`.
        pending: Systematics that need reading too.
        exact: Whether a rule requires identical contents.
        missing: Which side lacks it, as a sentence. That side has no components.
    """

    name: str
    sides: tuple[tuple[Part, ...], ...]
    options: Options
    category: Category = ()
    pending: tuple[Find | Varied, ...] = ()
    exact: bool = False
    missing: str = ""

    def is_in_files(self) -> bool:
        return all(isinstance(part, InFile) for side in self.sides for part in side)


def load(pair: Pair, files: OpenFiles) -> tuple[list[Any], Options]:
    """Both sides as `line_up` takes them, and the options with every systematic."""
    sides = [load_side(pair, 0, files), load_side(pair, 1, files)]
    if not pair.pending and not (pair.category and pair.options.systematics):
        return sides, pair.options
    systematics = list(pair.options.systematics)
    for pending in pair.pending:
        if isinstance(pending, Find):
            systematics += _found(pending, pair.sides[1], files)
        else:
            up, down = (adapt(files.read(parts)) if parts else None for parts in pending[1:3])
            systematics.append(Systematic.shape(pending.name, up, down, pending.of))
    narrowed = categories.of_systematics(systematics, pair.category)
    return sides, replace(pair.options, systematics=narrowed)


def load_side(pair: Pair, index: int, files: OpenFiles) -> Binned | list[Binned]:
    parts = files.read(pair.sides[index])
    if pair.category:
        parts = [categories.take(part, pair.category) for part in parts]
    return parts[0] if len(parts) == 1 else parts


def _found(find: Find, parts: tuple[Part, ...], files: OpenFiles) -> list[Systematic]:
    return [
        Systematic(name, "shape", (place,), up, down)
        for place, part in enumerate(parts)
        if isinstance(part, InFile)
        for name, _, up, down in variations.beside(files.open(part.file), part.name, find.wanted)
    ]
