"""From an address to an open file: its format, its reader, and the files that a call keeps open.

A `File` and an `InFile` only say where something is, so they can be sent to a worker and stored in
a report. `OpenFiles.read` turns them into histograms. To support a new format, write a module that
follows `FileFormat`, and add it to `FORMATS`.
"""

from __future__ import annotations

import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol, Self, TypeVar, cast

from histagree import pickles
from histagree.errors import InputError
from histagree.io import yoda
from histagree.io.addresses import is_url, masked, readings
from histagree.io.output import note_input
from histagree.io.protocol import Reader
from histagree.io.root import file as root
from histagree.io.source import GZIP, ByteSource, LostFileError
from histagree.io.tables import parquet
from histagree.io.tables.table import Table
from histagree.io.uhi_files import UhiHdf5, UhiJson, UhiZip
from histagree.io.unreadable import Unreachable, Unreadable, damaged
from histagree.messages import described, nearest
from histagree.records.binned import Binned

HEAD, LONG_HEAD = 512, 1 << 16
"""The bytes that tell a ROOT file, which may be far away, and those that tell any other."""

_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"(dp0\n", b"}q\0")
_LZ4 = b"\x04\x22\x4d\x18"  # In which coffea packs its pickles.

T = TypeVar("T")
MOST_KEPT_BINS = 20_000_000
"""Of all histograms that `OpenFiles` keeps for another use."""
OVERHEAD_BINS = 50
"""What a histogram costs beside its contents, counted in bins."""
MOST_KEPT_TABLES = 4
"""The layout of a tree with a thousand branches takes tens of megabytes."""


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
FORMATS: tuple[FileFormat, ...] = (cast(FileFormat, root), UhiZip, UhiHdf5, *TEXT_FORMATS, parquet)
"""A folder gives the files of the first format that it has any of."""


@pickles.by_fields
class File(NamedTuple):
    """A local or remote file."""

    path: str
    """Absolute, so that it leads to the same file from any worker, and at any later time."""
    label: str
    """As the user gave it, without a password or a token."""

    @classmethod
    def at(cls, path: str) -> File:
        if is_url(path):
            return cls(path, masked(path))
        return cls(os.fspath(Path(os.path.expanduser(path)).absolute()), path)  # noqa: PTH111


@pickles.by_fields
class InFile(NamedTuple):
    """A histogram that has not been read yet."""

    file: File
    name: str
    alias: str = ""
    """What to call it in a sum, where its own name would not tell it from the others."""


class Unfilled(ABC):
    """A histogram that is still to be filled from events, with those that it is compared with."""

    name: str

    @abstractmethod
    def replace(self, *, name: str) -> Unfilled:
        """The same under another name."""


Part = Binned | InFile | Unfilled
"""One component of a sum."""


class OpenFiles:
    """The files of one call. Each is opened once, since that lists all its objects.

    Attributes:
        versions: Of each remote file, as it was first seen. Workers are given these, so that a
            file which is replaced during the call is an error and never a mixture.
    """

    __slots__ = (
        "_kept",
        "_kept_bins",
        "_reader_classes",
        "_readers",
        "_room",
        "_tables",
        "versions",
    )

    def __init__(self, versions: dict[File, str] | None = None) -> None:
        self.versions = dict(versions or {})
        self._room = most_open()
        self._readers: dict[File, Reader] = {}
        self._reader_classes: dict[File, type[Reader]] = {}
        self._kept: dict[Hashable, tuple[object, int]] = {}
        self._kept_bins = 0
        self._tables: dict[tuple[Reader, str], Table] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._tables.clear()
        while self._readers:
            _, reader = self._readers.popitem()
            reader.close()

    __del__ = __exit__

    def open(self, file: File) -> Reader:
        """The reader of a file. The one that was used longest ago makes room for it."""
        reader = self._readers.get(file)
        if reader is not None and len(self._readers) >= self._room:
            self._readers[file] = self._readers.pop(file)
        if reader is None:
            while len(self._readers) >= self._room:
                self._readers.pop(next(iter(self._readers))).close()
            reader = open_file(file.path, file.label)
            if reader.version and self.versions.setdefault(file, reader.version) != reader.version:
                reader.close()
                raise LostFileError(f"{file.label} was replaced while it was read. Try again.")
            self._readers[file], self._reader_classes[file] = reader, type(reader)
        return reader

    def reader_class(self, file: File) -> type[Reader]:
        """The class of a file's reader, which tells its format. A closed file is not reopened."""
        return self._reader_classes.get(file) or type(self.open(file))

    def read(self, parts: tuple[Part, ...], *, again: bool = False) -> list[Binned]:
        """Read some histograms. Those that will be wanted `again` are kept."""
        if 2 * len(parts) > self._room:  # Or each histogram of a long sum would open its file anew.
            self._room = len(parts) + most_open()
        if again:
            return self.kept(parts, lambda: self.read(parts), lambda read: read)
        return [part if isinstance(part, Binned) else self._read(part) for part in parts]

    def table(self, place: InFile) -> Table:
        """Open a table of events. The last few are kept."""
        key = self.open(place.file), place.name
        try:
            table = self._tables.pop(key, None) or key[0].table(place.name)
        except InputError:
            raise
        except Exception as error:  # On bad bytes uproot and pyarrow raise nearly every kind.
            cause = damaged(" ".join(described(error).split())[:200])
            raise InputError(
                f"{place.file.label}:{place.name}".rstrip(":") + f" {cause}"
            ) from error
        self._tables[key] = table
        if len(self._tables) > MOST_KEPT_TABLES:
            del self._tables[next(iter(self._tables))]
        return table

    def make_room(self, files: int) -> None:
        """Let so many files stay open, as far as the system allows. They will be read in turn."""
        self._room = max(self._room, min(files + 1, 3 * most_open()))

    def kept(
        self, key: Hashable, make: Callable[[], T], held: Callable[[T], Iterable[Binned]]
    ) -> T:
        """Make something once, unless the histograms that it holds must make room for others."""
        if key not in self._kept:
            value = make()
            size = sum(histogram.sumw.size + OVERHEAD_BINS for histogram in held(value))
            while self._kept and self._kept_bins + size > MOST_KEPT_BINS:
                _, freed = self._kept.pop(next(iter(self._kept)))
                self._kept_bins -= freed
            self._kept[key] = value, size
            self._kept_bins += size
        return cast("T", self._kept[key][0])

    def _read(self, part: InFile | Unfilled) -> Binned:
        if not isinstance(part, InFile):
            raise InputError(
                f"{part.name} is a column of events, which has no bins until it is compared. "
                "Give a histogram here."
            )
        binned = self.open(part.file).read(part.name)
        return binned.replace(name=part.alias) if part.alias else binned


@cache
def most_open() -> int:
    """How many files may stay open: a part of what the system allows a process."""
    allowed = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else 512
    return min(max(allowed // 4, 16), 256)


def locate(address: str, files: OpenFiles) -> tuple[File, str]:
    """The file that an address leads to, and the name within it.

    Whether a colon belongs to a URL's query, only its server can tell, so each way to split such
    an address is tried. One whose file opens but lacks the name is kept for the error message.
    """
    candidates = [(File.at(path), name) for path, name in readings(address)]
    if len(candidates) == 1:
        return candidates[0]
    misspelt, refusal = None, None
    for file, name in candidates:
        if not name and misspelt:
            break
        try:
            reader = files.open(file)
        except InputError as error:
            refusal = refusal or str(error).replace(file.label, masked(address))
            if isinstance(error.__context__, Unreachable):
                break
            continue
        if not name or _has(reader, name):
            return file, name
        if not misspelt and ("/" in name or nearest(name, [*reader.objects, *reader.directories])):
            misspelt = file, name
    if misspelt:
        return misspelt
    raise InputError(refusal)


def _has(reader: Reader, name: str) -> bool:
    bare = name.strip("/").partition(";")[0]
    return "*" in name or any(
        key in reader.objects or key in reader.directories for key in (name, bare)
    )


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
            if not is_url(path) and reader.holds_histograms():
                note_input(path, label)
            return reader
        except BaseException:
            source.stream.close()
            raise
    except Unreadable as error:
        raise InputError(f"{label} {error}") from error.__cause__


def _format(head: bytes, name: str) -> FileFormat:
    """The name only helps where the first bytes show nothing."""
    packed = head.startswith(GZIP)
    if packed:
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, LONG_HEAD)
        except zlib.error as error:
            raise damaged(f"it can't be unpacked ({error})") from error
    file_format = next((known for known in FORMATS if known.recognises(head)), None)
    if file_format is None:
        _refuse_pickles(head, name.removesuffix(".gz"))
        file_format = next((known for known in FORMATS if name.endswith(known.SUFFIXES)), None)
    if file_format is None:
        what = "is not a ROOT file, nor one of YODA's or UHI's" if head else "is empty"
        raise Unreadable(f"{what}. Check the path, and that the file was written whole.")
    if packed and file_format not in TEXT_FORMATS:
        raise Unreadable("is gzipped. Unpack it first, with gunzip.")
    return file_format


def _refuse_pickles(head: bytes, name: str) -> None:
    coffea = head.startswith(_LZ4) or name.endswith(".coffea")
    if coffea or head.startswith(_PICKLES) or name.endswith((".pkl", ".pickle")):
        load = "coffea.util.load" if coffea else "pickle.load"
        raise Unreadable(
            "is a pickle, which is never loaded, as that can run any code. If you trust it, "
            f"load it in Python with {load}, and pass the result to compare_all."
        )
