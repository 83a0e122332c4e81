"""Histograms that are still in their files, and the open files that they are read from."""

from __future__ import annotations

import os
import weakref
from pathlib import Path
from typing import NamedTuple, Self

from histagree.adapters import root
from histagree.adapters.root.address import is_url
from histagree.binned import Binned, altered
from histagree.errors import InputError


class File(NamedTuple):
    path: str
    """Absolute, so that it leads to the same file from any worker, and at any later time."""
    label: str
    """As the user gave it."""

    @classmethod
    def at(cls, path: str) -> File:
        return cls(path if is_url(path) else os.fspath(Path(path).expanduser().absolute()), path)


class InFile(NamedTuple):
    file: File
    name: str
    alias: str = ""
    """What to call it in a sum, where its own name would not tell it from the others."""


Part = Binned | InFile
"""One component of one side of a pair."""


class Shelf:
    """Keeps the latest files open, since opening one lists all its keys."""

    def __init__(self) -> None:
        self.room = 64
        self._files: dict[File, root.RootFile] = {}
        weakref.finalize(self, _close, self._files)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        _close(self._files)

    def open(self, file: File) -> root.RootFile:
        opened = self._files.get(file)
        if opened is None:
            while len(self._files) >= self.room:
                self._files.pop(next(iter(self._files))).close()
            try:
                opened = self._files[file] = root.RootFile(file.path)
            except InputError as error:
                raise InputError(str(error).replace(file.path, file.label, 1)) from error.__cause__
            opened.path = file.label  # For its messages.
        return opened

    def read(self, parts: tuple[Part, ...]) -> list[Binned]:
        if 2 * len(parts) > self.room:  # Or each histogram of a long sum would open its file anew.
            self.room = len(parts) + 64
        return [self._read(part) if isinstance(part, InFile) else part for part in parts]

    def _read(self, part: InFile) -> Binned:
        binned = self.open(part.file).read(part.name)
        return altered(binned, name=part.alias) if part.alias else binned


def _close(files: dict[File, root.RootFile]) -> None:
    while files:
        files.popitem()[1].close()
