"""Which reader takes which file. A new format is a module, and a line here."""

from __future__ import annotations

from typing import Protocol

from histagree.adapters.root.stored import Unreadable
from histagree.errors import InputError
from histagree.readers import root
from histagree.readers.protocol import Reader
from histagree.readers.source import ByteSource


class FileFormat(Protocol):
    """What the module of a format has."""

    @property
    def SUFFIXES(self) -> tuple[str, ...]:
        """How the names of its files end, if a folder is to give them."""

    def recognises(self, head: bytes) -> bool:
        """Whether a file that begins with these bytes is of this format."""

    def open_reader(self, source: ByteSource, label: str) -> Reader:
        """List a file. The reader takes `source` over, and closes it."""


FORMATS: tuple[FileFormat, ...] = (root,)
"""A folder gives the files of the first format that it has any of."""

HEAD = 512


def open_file(path: str, label: str) -> Reader:
    """Open a local or remote file, whose format is told by its contents."""
    try:
        source = ByteSource(path)
        try:
            head = source.read(0, min(source.size, HEAD))
            format = next((one for one in FORMATS if one.recognises(head)), FORMATS[0])
            return format.open_reader(source, label)
        except BaseException:
            source.stream.close()
            raise
    except Unreadable as error:
        raise InputError(f"{label} {error}") from error.__cause__
