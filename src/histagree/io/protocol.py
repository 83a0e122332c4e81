"""What every reader offers: it lists its objects, says what each is, and reads one.

Listing and reading are apart. Opening a file only names its objects, and nothing becomes a
`Binned` before `Reader.read` is called for it, which may be in another process. So a format need
not store histograms, as long as it can make one for a name.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from types import MappingProxyType
from typing import TYPE_CHECKING, Generic, Literal, Self, TypeVar

from histagree.errors import InputError
from histagree.io.unreadable import Unreadable
from histagree.messages import suggestion
from histagree.records.binned import Array, Binned

if TYPE_CHECKING:
    from histagree.io.tables.table import Table

TABLES = frozenset(
    ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple", "Parquet")
)
"""The classes of the objects that hold events."""

Kind = Literal["histogram", "unsupported", "other"]
"""A histogram that can be tested, one that can't, or an object that is none."""


class Reader(ABC):
    """Named objects, with ``/`` between directories.

    Attributes:
        label: What messages call it.
        objects: The class of each object by its name, in the order in which they are stored.
        directories: The names that hold further objects.
        stacks: The names that stand for a sum, each with those of its components.
        older_first: Where a file lists an older cycle of a name first, as uproot's do, the name of
            that cycle. ROOT's ``Get`` takes it, and `read` takes the newest.
        remarks: Sentences about it as a whole, for a report.
        version: Of a remote file, what tells it from one that replaces it.
    """

    label: str
    objects: Mapping[str, str]
    directories: AbstractSet[str] = frozenset()
    stacks: Mapping[str, Sequence[str]] = MappingProxyType({})
    older_first: Mapping[str, str] = MappingProxyType({})
    remarks: Sequence[str] = ()
    version = ""

    @abstractmethod
    def kind(self, name: str) -> Kind:
        """What one of the `objects` is, without reading it."""

    @abstractmethod
    def read(self, name: str) -> Binned:
        """Read a histogram. Any other name raises an `InputError` that says why."""

    def holds_histograms(self) -> bool:
        """Whether any of the `objects` is one, even if it can't be tested."""
        return any(self.kind(name) != "other" for name in self.objects)

    def read_parts(self, name: str) -> list[Binned]:
        """Read the components of a stack, or any other histogram as a list of one."""
        return [self.read(part) for part in self.stacks.get(name.strip("/")) or [name]]

    def read_matrix(self, name: str) -> Array | None:
        """Read an object that is stored as a matrix. It is `None` for any other."""
        return None

    def table(self, name: str) -> Table:
        """Open one of the `objects` whose class is among `TABLES`."""
        raise InputError(f"{self.label}:{name} holds no events.")

    def close(self) -> None:  # noqa: B027 - Most readers hold nothing open.
        """Release what it holds open. What was read stays good."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


UNNAMED = "histogram"
"""The name of one that is a whole file, so that two such files pair."""

Location = TypeVar("Location")


class ListedFile(Reader, Generic[Location]):
    """A file whose objects are all found when it is opened, and converted when they are read.

    `listing` has for each a path, a class, a `Kind`, and the location that `convert` reads it from.
    A name that repeats gets ``#2``, ``#3``, ...
    """

    def __init__(self, label: str, listing: Iterable[tuple[str, str, Kind, Location]]) -> None:
        self.label = label
        self.objects: dict[str, str] = {}
        self._locations: dict[str, tuple[Kind, Location]] = {}
        seen: Counter[str] = Counter()
        for path, classname, kind, location in listing:
            name = path = path.strip("/") or UNNAMED
            while name in self.objects:
                seen[path] += 1
                name = f"{path}#{seen[path] + 1}"
            self.objects[name], self._locations[name] = classname, (kind, location)
        self.directories = _directories(self.objects)

    @abstractmethod
    def convert(self, location: Location) -> Binned:
        """Read one object, or raise `Unreadable`."""

    def kind(self, name: str) -> Kind:
        kind, _ = self._locations[name]
        return kind

    def read(self, name: str) -> Binned:
        name, location = self.find(name)
        try:
            return self.convert(location).replace(name=name)
        except Unreadable as error:
            raise InputError(f"{self.label}:{name} {error}") from error.__cause__

    def find(self, name: str) -> tuple[str, Location]:
        """A histogram's full name and location. One that is alone in its file needs no name."""
        name = name.strip("/")
        if not name:
            names = [key for key in self.objects if self.kind(key) != "other"]
            if len(names) != 1:
                example = f", such as {self.label}:{names[0]}" if names else ""
                raise InputError(
                    f"{self.label} holds {len(names)} histograms. Name one{example}, "
                    "or use compare_all."
                )
            name = names[0]
        if name in self.directories and name not in self.objects:
            raise InputError(f"{self.label}:{name} is a directory. Name a histogram in it.")
        if name not in self.objects:
            raise InputError(f"{self.label}:{name} doesn't exist.{suggestion(name, self.objects)}")
        kind, location = self._locations[name]
        if kind == "other":
            raise InputError(f"{self.label}:{name} is a {self.objects[name]}, not a histogram.")
        return name, location


def _directories(names: Iterable[str]) -> set[str]:
    directories: set[str] = set()
    for name in names:
        parts = name.split("/", 32)  # Or a path of many slashes would take quadratic memory.
        directories.update("/".join(parts[:depth]) for depth in range(1, len(parts)))
    return directories
