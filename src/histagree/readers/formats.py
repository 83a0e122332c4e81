"""Which reader takes which file. A new format is a module, and a line here."""

from __future__ import annotations

import zlib
from typing import Protocol, cast

from histagree.errors import InputError
from histagree.io.root import file as root
from histagree.io.unreadable import Unreadable, damaged
from histagree.readers import yoda
from histagree.readers.listed import GZIP
from histagree.readers.protocol import Reader
from histagree.readers.source import ByteSource
from histagree.readers.uhi import UhiHdf5, UhiJson, UhiZip


class FileFormat(Protocol):
    """What the module of a format has."""

    @property
    def SUFFIXES(self) -> tuple[str, ...]:
        """How the names of its files end, if a folder is to give them."""

    def recognises(self, head: bytes) -> bool:
        """Whether a file that begins with these bytes is of this format."""

    def open_reader(self, source: ByteSource, label: str) -> Reader:
        """List a file. The reader takes `source` over, and closes it."""


TEXT_FORMATS: tuple[FileFormat, ...] = (UhiJson, yoda)
"""Those that may be gzipped."""
FORMATS: tuple[FileFormat, ...] = (cast(FileFormat, root), UhiZip, UhiHdf5, *TEXT_FORMATS)
"""A folder gives the files of the first format that it has any of."""

HEAD, LONG_HEAD = 512, 1 << 16
"""The bytes that tell a ROOT file, which may be far away, and those that tell any other."""

_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"(dp0\n", b"}q\0")
_LZ4 = b"\x04\x22\x4d\x18"  # In which coffea packs its pickles.


def open_file(path: str, label: str) -> Reader:
    """Open a local or remote file, whose format is told by its contents."""
    try:
        source = ByteSource(path)
        try:
            head = source.read(0, min(source.size, HEAD))
            if not root.recognises(head):
                head = source.read(0, min(source.size, LONG_HEAD))
            reader = _format(head, label.lower()).open_reader(source, label)
            reader.version = source.version
            return reader
        except BaseException:
            source.stream.close()
            raise
    except Unreadable as error:
        raise InputError(f"{label} {error}") from error.__cause__


def _format(head: bytes, name: str) -> FileFormat:
    """The name only helps where the first bytes show nothing."""
    if packed := head.startswith(GZIP):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, LONG_HEAD)
        except zlib.error as error:
            raise damaged(f"it can't be unpacked ({error})") from error
    format = next((one for one in FORMATS if one.recognises(head)), None)
    if format is None:
        _refuse_pickles(head, name.removesuffix(".gz"))
        format = next((one for one in FORMATS if name.endswith(one.SUFFIXES)), None)
    if format is None:
        what = "is not a ROOT file, nor one of YODA's or UHI's" if head else "is empty"
        raise Unreadable(f"{what}. Check the path, and that the file was written whole.")
    if packed and format not in TEXT_FORMATS:
        raise Unreadable("is gzipped. Unpack it first, with gunzip.")
    return format


def _refuse_pickles(head: bytes, name: str) -> None:
    coffea = head.startswith(_LZ4) or name.endswith(".coffea")
    if coffea or head.startswith(_PICKLES) or name.endswith((".pkl", ".pickle")):
        load = "coffea.util.load" if coffea else "pickle.load"
        raise Unreadable(
            "is a pickle, which is never loaded, as that can run any code. If you trust it, "
            f"load it in Python with {load}, and pass the result to compare_all."
        )
