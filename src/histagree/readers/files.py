"""Histograms that are still in their files, and the open files that they are read from."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self, TypeVar, cast

from histagree.readers.address import is_url, masked
from histagree.readers.formats import open_file
from histagree.readers.protocol import Reader
from histagree.readers.source import LostFileError
from histagree.records.binned import Binned, altered

T = TypeVar("T")
MOST_KEPT_BINS = 20_000_000


class File(NamedTuple):
    path: str
    """Absolute, so that it leads to the same file from any worker, and at any later time."""
    label: str
    """As the user gave it, without a password or a token."""

    @classmethod
    def at(cls, path: str) -> File:
        if is_url(path):
            return cls(path, masked(path))
        return cls(os.fspath(Path(os.path.expanduser(path)).absolute()), path)  # noqa: PTH111


class InFile(NamedTuple):
    file: File
    name: str
    alias: str = ""
    """What to call it in a sum, where its own name would not tell it from the others."""


Part = Binned | InFile
"""One component of a sum."""


class OpenFiles:
    """The files of one call. Each is opened once, since that lists all its objects."""

    __slots__ = ("_kept", "_kept_bins", "_readers", "_room", "versions")

    def __init__(self, versions: dict[File, str] | None = None) -> None:
        self.versions = dict(versions or {})
        self._room = most_open()
        self._readers: dict[File, Reader] = {}
        self._kept: dict[Hashable, tuple[object, int]] = {}
        self._kept_bins = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        while self._readers:
            self._readers.popitem()[1].close()

    __del__ = __exit__

    def open(self, file: File) -> Reader:
        """The reader of a file. The one that was used longest ago makes room for it."""
        reader = self._readers.get(file)
        if reader is not None and len(self._readers) >= self._room:
            self._readers[file] = self._readers.pop(file)
        if reader is None:
            while len(self._readers) >= self._room:
                self._readers.pop(next(iter(self._readers))).close()
            reader = open_file(*file)
            if reader.version and self.versions.setdefault(file, reader.version) != reader.version:
                reader.close()
                raise LostFileError(f"{file.label} was replaced while it was read. Try again.")
            self._readers[file] = reader
        return reader

    def read(self, parts: tuple[Part, ...], *, again: bool = False) -> list[Binned]:
        """Read some histograms. Those that will be wanted `again` are kept."""
        if 2 * len(parts) > self._room:  # Or each histogram of a long sum would open its file anew.
            self._room = len(parts) + most_open()
        if again:
            return self.kept(parts, lambda: self.read(parts), lambda read: read)
        return [self._read(part) if isinstance(part, InFile) else part for part in parts]

    def kept(
        self, key: Hashable, make: Callable[[], T], held: Callable[[T], Iterable[Binned]]
    ) -> T:
        """Make something once, unless the histograms that it holds must make room for others."""
        if key not in self._kept:
            value = make()
            size = sum(one.sumw.size + 50 for one in held(value))
            while self._kept and self._kept_bins + size > MOST_KEPT_BINS:
                self._kept_bins -= self._kept.pop(next(iter(self._kept)))[1]
            self._kept[key] = value, size
            self._kept_bins += size
        return cast("T", self._kept[key][0])

    def _read(self, part: InFile) -> Binned:
        binned = self.open(part.file).read(part.name)
        return altered(binned, name=part.alias) if part.alias else binned


@cache
def most_open() -> int:
    """How many files may stay open: a part of what the system allows a process."""
    allowed = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else 512
    return min(max(allowed // 4, 16), 256)
