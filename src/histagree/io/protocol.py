"""What every reader offers: it lists its objects, says what each is, and reads one."""

from __future__ import annotations

import gzip
import os
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from collections.abc import Set as AbstractSet
from types import MappingProxyType
from typing import Generic, Literal, Self, TypeVar

from histagree.errors import InputError
from histagree.io.source import ByteSource
from histagree.io.unreadable import Unreadable, damaged
from histagree.messages import suggestion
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


GZIP = b"\x1f\x8b"
_BEST_PACKING = 1032  # Of deflate, in bytes for each byte.
_UNMEASURED = 1 << 26  # The most text that is kept before its whole size is known.
UNNAMED = "histogram"
"""The name of one that is a whole file, so that two such files pair."""

Found = TypeVar("Found")


class ListedFile(Reader, Generic[Found]):
    """A file whose objects are all found when it is opened, and converted when they are read.

    Each of `found` is a path, a class, a `Kind`, and what `convert` needs to read the object.
    A name that repeats gets ``#2``, ``#3``, ...
    """

    def __init__(self, label: str, found: Iterable[tuple[str, str, Kind, Found]]) -> None:
        self.label = label
        self.objects: dict[str, str] = {}
        self._found: dict[str, tuple[Kind, Found]] = {}
        seen: Counter[str] = Counter()
        for path, classname, kind, item in found:
            name = path = path.strip("/") or UNNAMED
            while name in self.objects:
                seen[path] += 1
                name = f"{path}#{seen[path] + 1}"
            self.objects[name], self._found[name] = classname, (kind, item)
        self.directories = _directories(self.objects)

    @abstractmethod
    def convert(self, item: Found) -> Binned:
        """Read one object, or raise `Unreadable`."""

    def kind(self, name: str) -> Kind:
        return self._found[name][0]

    def read(self, name: str) -> Binned:
        name, item = self.find(name)
        try:
            return self.convert(item).replace(name=name)
        except Unreadable as error:
            raise InputError(f"{self.label}:{name} {error}") from error.__cause__

    def find(self, name: str) -> tuple[str, Found]:
        """A histogram and its full name. One that is alone in its file needs no name."""
        name = name.strip("/")
        if not name:
            names = [one for one in self.objects if self.kind(one) != "other"]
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
        if self.kind(name) == "other":
            raise InputError(f"{self.label}:{name} is a {self.objects[name]}, not a histogram.")
        return name, self._found[name][1]


def _directories(names: Iterable[str]) -> set[str]:
    found: set[str] = set()
    for name in names:
        parts = name.split("/", 32)  # Or a path of many slashes would take quadratic memory.
        found.update("/".join(parts[:depth]) for depth in range(1, len(parts)))
    return found


def max_bytes() -> int:
    """The most that a text file, or one histogram of another, may take when it is unpacked."""
    text = os.environ.get("HISTAGREE_MAX_BYTES") or "1e9"
    try:
        if float(text) >= 1:
            return int(float(text))
    except (ValueError, OverflowError):
        pass
    raise InputError(f"HISTAGREE_MAX_BYTES is {text!r}. Set it to a number of bytes, such as 4e9.")


def check_size(size: int) -> None:
    if size > (limit := max_bytes()):
        raise Unreadable(
            f"is past the limit of {limit:,} bytes, unpacked. "
            "To read it, raise the environment variable HISTAGREE_MAX_BYTES."
        )


def whole_text(source: ByteSource) -> bytes | bytearray:
    """All of a text file, which may be gzipped. The source is closed."""
    with source.stream:
        check_size(source.size)
        if source.read(0, min(2, source.size)) != GZIP:
            return source.read(0, source.size)
        # gzip ends with the size of its last part, modulo 2³², or with noise if it was cut short.
        stated = int.from_bytes(source.read(max(source.size - 4, 0), 4), "little")
        if stated <= _BEST_PACKING * source.size:
            check_size(stated)
        text = bytearray()
        for chunk in _unpacked(source):
            if len(text) <= _UNMEASURED:
                text += chunk
        if len(text) > _UNMEASURED:  # It is now known to be within the limit.
            text.clear()
            for chunk in _unpacked(source):
                text += chunk
        return text


def _unpacked(source: ByteSource) -> Iterator[bytes]:
    size = source.stream.seek(0)
    try:
        with gzip.GzipFile(fileobj=source.stream) as unpacked:
            while chunk := unpacked.read(1 << 20):
                check_size(size := size + len(chunk))
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise damaged(f"it can't be unpacked after {size:,} bytes ({error})") from error
