"""What every reader offers: it lists its objects, says what each is, and reads one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from collections.abc import Set as AbstractSet
from types import MappingProxyType
from typing import Literal, Self

from histagree.records.binned import Binned

Kind = Literal["histogram", "unsupported", "other"]
"""A histogram that can be tested, one that can't, or an object that is none."""


class Reader(ABC):
    """Named objects, with ``/`` between directories.

    Attributes:
        label: What messages call it.
        objects: The class of each object by its name, in the order in which they are stored.
        directories: The names that hold further objects.
        stacks: The names that stand for a sum, each with those of its components.
        remarks: Sentences about it as a whole, for a report.
        version: Of a remote file, what tells it from one that replaces it.
    """

    label: str
    objects: Mapping[str, str]
    directories: AbstractSet[str] = frozenset()
    stacks: Mapping[str, Sequence[str]] = MappingProxyType({})
    remarks: Sequence[str] = ()
    version = ""

    @abstractmethod
    def kind(self, name: str) -> Kind:
        """What one of the `objects` is, without reading it."""

    @abstractmethod
    def read(self, name: str) -> Binned:
        """Read a histogram. Any other name raises an `InputError` that says why."""

    def read_parts(self, name: str) -> list[Binned]:
        """Read the components of a stack, or any other histogram as a list of one."""
        return [self.read(part) for part in self.stacks.get(name.strip("/")) or [name]]

    def close(self) -> None:  # noqa: B027 - Most readers hold nothing open.
        """Release what it holds open. What was read stays good."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
