"""Files of histograms in UHI's schema: JSON, zip and HDF5."""

from __future__ import annotations

import json
import re
import struct
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, ClassVar

from histagree.errors import InputError
from histagree.io import uhi
from histagree.io.protocol import Kind, ListedFile
from histagree.io.source import ByteSource, RangeStream, read_whole
from histagree.io.unreadable import Unreadable, check_size, damaged
from histagree.records.binned import Binned

Listing = Iterator[tuple[str, str, Kind, Any]]

LONGEST_NAME = 1000

_HISTOGRAM: tuple[str, Kind] = "UHI histogram", "histogram"
_JSON = re.compile(rb'[\xef\xbb\xbf\xff\xfe]*\s*[\[{]\s*["{}\[\]]')
_HEAP = b"GCOL\x01\0\0\0"  # How HDF5 begins a heap of strings. Its size follows.
_HEAP_ITEM = struct.Struct("<H6xQ")  # Its number and its size.
_HDF5 = b"\x89HDF\r\n\x1a\n"


class UhiFile(ListedFile[Any]):
    """What the three forms share. A folder gives none of them, as their suffixes say little."""

    SUFFIXES: ClassVar[tuple[str, ...]] = ()

    def __init__(self, source: ByteSource, label: str) -> None:
        self._source = source
        with _reporting_damage():
            super().__init__(label, self.listing())
        if not any(self.kind(name) == "histogram" for name in self.objects):
            self.close()
            raise Unreadable("holds no histogram in UHI's schema. Write some with uhi.io.")

    @classmethod
    def open_reader(cls, source: ByteSource, label: str) -> UhiFile:
        return cls(source, label)

    @abstractmethod
    def listing(self) -> Listing:
        """Open the file, and find its objects."""

    @abstractmethod
    def load(self, location: Any) -> Any:
        """The dict of one histogram."""

    def convert(self, location: Any) -> Binned:
        try:
            with self._source.lock, _reporting_damage():
                histogram = self.load(location)
        finally:
            self._source.check(self.label)
        return uhi.to_binned(histogram)

    def metadata(self, name: str, key: str) -> Any:
        """One item of the metadata of a histogram that can be read, or `None`."""
        with self._source.lock:
            _, location = self.find(name)
            return uhi.metadata(self.load(location), key)

    def fetch(self, start: int, stop: int) -> bytes:
        """Bytes for the library that reads the format."""
        return self._source.read(start, stop - start)

    def close(self) -> None:
        self._source.stream.close()


@contextmanager
def _reporting_damage() -> Iterator[None]:
    """On damaged bytes, json, zipfile, NumPy and h5py raise exceptions of every kind."""
    try:
        yield
    except (Unreadable, InputError):
        raise
    except Exception as error:
        what = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise damaged(what or type(error).__name__) from error


class UhiJson(UhiFile):
    """One histogram, or dicts and lists that lead to them."""

    @staticmethod
    def recognises(head: bytes) -> bool:
        return _JSON.match(head.replace(b"\0", b"")) is not None  # Those are half of UTF-16.

    def listing(self) -> Listing:
        return _in_json(json.loads(read_whole(self._source), object_pairs_hook=_keeping_all), "")

    def load(self, location: Any) -> Any:
        return location


def _keeping_all(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Of a key that repeats, Python would keep only the last."""
    items: dict[str, Any] = {}
    counts: dict[str, int] = {}
    for key, value in pairs:
        counts[key] = counts.get(key, 0) + 1
        items[key if counts[key] == 1 else f"{key}#{counts[key]}"] = value
    return items


def _in_json(value: Any, path: str) -> Listing:
    if len(path) > LONGEST_NAME:  # Every name below it would repeat it.
        raise Unreadable(f"has a name of over {LONGEST_NAME} characters. Shorten it.")
    if uhi.is_histogram(value):
        yield path, *_HISTOGRAM, value
    elif isinstance(value, dict) or (isinstance(value, list) and dict in map(type, value)):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _in_json(inner, f"{path}/{key}")
    else:
        yield path, f"JSON {type(value).__name__}", "other", None


class UhiZip(UhiFile):
    """A JSON file for each histogram, beside its arrays as ``.npy``."""

    @staticmethod
    def recognises(head: bytes) -> bool:
        return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))

    def listing(self) -> Listing:
        import zipfile

        self._archive = zipfile.ZipFile(RangeStream(self._source.size, self.fetch))
        self._counts = Counter(self._archive.namelist())
        members = self._archive.filelist
        check_size(sum(member.file_size for member in members if member.filename.endswith(".json")))
        for name in self._counts:
            if name.endswith(".json") and not name.startswith("__MACOSX/"):
                yield name.removesuffix(".json"), *self._class_of(name), name
            elif not name.endswith((".npy", "/")):
                yield name, "file", "other", None

    def _class_of(self, name: str) -> tuple[str, Kind]:
        """What can't be parsed is taken for a histogram, so that reading it reports the damage."""
        try:
            with _reporting_damage(), self.open(name) as member:
                return _HISTOGRAM if uhi.is_histogram(json.load(member)) else ("file", "other")
        except Unreadable:
            return _HISTOGRAM

    def open(self, name: str) -> IO[bytes]:
        """A member of the archive, which yields no more than the size that it states."""
        if self._counts[name] > 1:  # Before 1.2, uhi gave the edges of all axes one name.
            raise Unreadable(
                f"is ambiguous, as the file has {name} twice. Write it anew, with uhi 1.2 or later."
            )
        check_size(self._archive.getinfo(name).file_size)
        return self._archive.open(name)

    def load(self, location: Any) -> Any:
        from uhi.io import zip as uhi_zip

        archive: Any = self  # uhi only calls open.
        return uhi_zip.read(archive, location.removesuffix(".json"))


class UhiHdf5(UhiFile):
    """A group for each histogram."""

    @staticmethod
    def recognises(head: bytes) -> bool:
        return any(head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048))

    def listing(self) -> Listing:
        try:
            import h5py
        except ImportError:
            raise Unreadable("is HDF5, which needs h5py: pip install 'histagree[hdf5]'.") from None
        self._file = h5py.File(RangeStream(self._source.size, self.fetch), "r")
        groups, seen = [("", self._file["/"])], set()
        for path, group in groups:
            if "uhi_schema" in group.attrs or "ref_axes" in group:
                yield path, *_HISTOGRAM, group
            elif group.id not in seen:  # Links may lead in a circle.
                seen.add(group.id)
                for key in group:
                    if isinstance(group.get(key, getlink=True), h5py.ExternalLink):
                        yield f"{path}/{key}", "link to another file", "other", None
                    elif isinstance(group[key], h5py.Group):
                        groups.append((f"{path}/{key}", group[key]))
                    else:
                        yield f"{path}/{key}", "HDF5 dataset", "other", None

    def fetch(self, start: int, stop: int) -> bytes:
        data = super().fetch(start, stop)
        if data.startswith(_HEAP):
            stated_size = data.removeprefix(_HEAP)[:8]
            size = min(int.from_bytes(stated_size, "little"), self._source.size - start)
            _check_heap(super().fetch(start, start + size))
        return data

    def load(self, location: Any) -> Any:
        import h5py
        from uhi.io import hdf5

        holders = [location["storage"], *(location[axis] for axis in location["axes"][:64])]
        arrays = [location["axes"], *(array for holder in holders for array in holder.values())]
        check_size(sum(array.nbytes for array in arrays if isinstance(array, h5py.Dataset)))
        return hdf5.read(location)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()


def _check_heap(heap: bytes) -> None:
    """HDF5 steps through a heap of strings by their sizes, and a step of 0 holds it for ever."""
    position = _HEAP_ITEM.size
    while position + _HEAP_ITEM.size <= len(heap):
        number, size = _HEAP_ITEM.unpack_from(heap, position)
        step = _HEAP_ITEM.size + size + -size % 8 if number else size  # 0 is the free space.
        if not 0 < step <= len(heap) - position:
            raise ValueError("the sizes in a heap of strings don't add up")
        position += step
