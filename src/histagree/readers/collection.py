"""What one argument of `compare_all` holds, be it in files, in folders or in memory."""

from __future__ import annotations

from typing import Literal, NamedTuple

from histagree.adapters.merge import merge
from histagree.errors import InputError
from histagree.messages import suggestion
from histagree.readers.files import File, OpenFiles, Part
from histagree.readers.protocol import Kind, Reader
from histagree.records.binned import Binned

FILE = "file"
"""The class of a file that can't be opened, whose objects are unknown."""


class Untestable(NamedTuple):
    """An object that won't be tested: a histogram that can't be, or something else."""

    status: Literal["error", "skipped"]
    reason: str
    classname: str = ""
    prediction: tuple[Part, ...] = ()
    """If it is a function, what it stands for beside a histogram."""


Item = tuple[Part, ...] | Untestable


class Collection(Reader):
    """A part of a file, a folder or a dict. It also says where each histogram is, for workers.

    Attributes:
        items: What it holds, by name. A single histogram has the empty name.
        single: Whether it is one histogram.
        nicknames: Short names for it in a sum, best first.
        files: Those that it reads.
        members: Of a folder, each file; of a dict, each value.
        separator: What stands between a member's name and a name within it.
    """

    def __init__(self, label: str, open_files: OpenFiles, only: Item | None = None) -> None:
        self.label, self._open_files = label, open_files
        self.items: dict[str, Item] = {} if only is None else {"": only}
        self.single = only is not None
        self.nicknames = ("", "")
        self.remarks: list[str] = []
        self.files: list[File] = []
        self.members: dict[str, Collection] = {}
        self.separator = "/"

    @property
    def objects(self) -> dict[str, str]:  # type: ignore[override]
        return {name: getattr(item, "classname", "histogram") for name, item in self.items.items()}

    def kind(self, name: str) -> Kind:
        item = self.items[name]
        if not isinstance(item, Untestable):
            return "histogram"
        return "unsupported" if item.status == "error" else "other"

    def read(self, name: str) -> Binned:
        return merge(self.read_parts(name))

    def read_parts(self, name: str) -> list[Binned]:
        item = self.get(name)
        if item is None:
            raise InputError(f"{self.label} has no {name!r}.{suggestion(name, self.items)}")
        if isinstance(item, Untestable):
            raise InputError(item.reason)
        return self._open_files.read(item)

    def get(self, name: str) -> Item | None:
        """What it holds by a name. All that is sought in a broken file is broken."""
        item = self.items.get(name)
        if item is None and isinstance(file := self.items.get(name.partition(":")[0]), Untestable):
            return file if file.status == "error" else None
        return item

    def add(self, name: str, item: Item) -> None:
        if name in self.items:
            raise InputError(f"Two objects of {self.label} would be called {name!r}. Rename one.")
        self.items[name] = item

    def include(self, other: Collection, name: str, separator: str) -> None:
        for inner, item in other.items.items():
            self.add(name if other.single else f"{name}{separator}{inner}", item)
        self.remarks += other.remarks
        self.files += other.files
        self.members[name], self.separator = other, separator
