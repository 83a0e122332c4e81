"""Where in a file an object of uproot's or PyROOT's came from."""

from __future__ import annotations

import ctypes
import os
from contextlib import suppress
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.io.addresses import masked
from histagree.io.root import pyroot
from histagree.io.root.classes import kind_of
from histagree.io.root.file import RootFile
from histagree.io.root.holders import holds_nothing
from histagree.io.root.keys import identity
from histagree.io.root.objects import class_of, from_object, is_pyroot, is_uproot
from histagree.io.source import ByteSource, RangeStream
from histagree.io.unreadable import Unreadable
from histagree.records.binned import Binned


def directory_address(obj: Any) -> str | None:
    """Where a directory that uproot or PyROOT has open can be opened again, with the same objects.

    PyROOT keeps what was read or made in a directory, and that may differ from what is saved.
    """
    if hasattr(obj, "GetListOfKeys"):
        return None if _has_own_objects(obj) else address_of(obj)
    return address_of(obj) if hasattr(obj, "classnames") else None


def address_of(obj: Any) -> str | None:
    """The address of a directory or histogram from a file, if its path still leads there."""
    if is_uproot(obj, "ReadOnlyDirectory") or is_uproot(obj, "WritableDirectory"):
        path = _path_of(obj.file)
        return path and _joined(path, "/".join(obj.path))
    if is_uproot(obj, "Model"):
        path = _path_of(obj.file) if kind_of(class_of(obj)) == "histogram" else None
        return path and _search(path, obj)
    if not is_pyroot(obj):
        return None
    if obj.InheritsFrom("TDirectory"):
        path = _path_of(obj.GetFile()) if obj.GetFile() else None
        return path and _joined(path, pyroot.text(obj.GetPath()).rpartition(":/")[2])
    directory = obj.GetDirectory() if hasattr(obj, "GetDirectory") else None
    if not directory or not directory.GetKey(obj.GetName()):
        return None
    parent = address_of(directory)
    separator = ":" if directory.InheritsFrom("TFile") else "/"
    return parent and f"{parent}{separator}{pyroot.text(obj.GetName())}"


def opened(directory: Any) -> RootFile:
    """The file of a directory, read through the library that has it open."""
    if is_pyroot(directory):
        file = directory.GetFile()
        label, size = pyroot.text(file.GetName()), file.GetEND()

        def fetch(start: int, stop: int) -> bytes:
            data = ctypes.create_string_buffer(stop - start)
            if file.ReadBuffer(data, start, stop - start):
                raise OSError("ROOT could not read it")
            return data.raw
    else:
        file = directory.file
        label = os.fspath(file.file_path) if isinstance(file.file_path, str | os.PathLike) else ""
        size = 0 if file.closed else file.source.num_bytes
        if size is None:  # It was opened from a stream.
            size = file.file_path.seek(0, os.SEEK_END)

        def fetch(start: int, stop: int) -> bytes:
            return bytes(file.source.chunk(start, stop).raw_data)

    source = ByteSource(RangeStream(size, fetch))
    if not _is_same(source, file):
        raise InputError(
            f"{masked(label) or 'The file'} has been closed or changed since it was opened, and "
            "its path doesn't lead to what it held. Open it again."
        )
    return RootFile(masked(label) or "The file", source)


def _has_own_objects(directory: Any) -> bool:
    return any(
        _has_own_objects(one) if one.InheritsFrom("TDirectory") else not holds_nothing(one)
        for one in directory.GetList() or ()
    )


def _is_same(source: ByteSource, file: Any) -> bool:
    """Whether some bytes are an open file's. An update keeps the UUID, but seldom the length."""
    try:
        uuid, end = identity(source)
    except Unreadable:
        return False
    if is_pyroot(file):
        same: bool = uuid.hex() == file.GetUUID().AsString().replace("-", "")
        return same and (file.IsWritable() or end == file.GetEND())
    return bool(uuid == file.uuid.bytes and end == getattr(file, "fEND", end))


def _path_of(file: Any) -> str | None:
    """The path of an open file, if that gives the same objects."""
    if is_pyroot(file):
        unsaved = file.IsWritable() or file.InheritsFrom("TMemFile")
        path = None if unsaved else pyroot.text(file.GetName())
    else:
        path = getattr(file, "file_path", None)
    if not isinstance(path, str | os.PathLike):
        return None
    try:
        source = ByteSource(os.fspath(path))
    except Unreadable:
        return None
    with source.stream:
        return os.fspath(path) if _is_same(source, file) and not _is_copy(source, file) else None


def _is_copy(source: ByteSource, file: Any) -> bool:
    """Whether a path leads to another file on this machine than the one that was opened."""
    try:
        own = file.GetFd() if is_pyroot(file) else file.source.file_path
        return not os.path.samestat(os.stat(own), os.fstat(source.stream.fileno()))  # noqa: PTH116
    except (AttributeError, OSError, TypeError, ValueError):  # It is remote, or no longer open.
        return False


def _joined(path: str, name: str) -> str:
    return f"{path}:{name}" if name else path


def _search(path: str, model: Any) -> str | None:
    """uproot forgets a histogram's directory, so find the one that equals it."""
    with suppress(InputError), RootFile(path) as file:
        wanted = from_object(model)
        assert wanted is not None
        names = [name for name, classname in file.objects.items() if classname == model.classname]
        namesakes = [name for name in names if name.rpartition("/")[2] == wanted.name]
        for candidates in (namesakes, names):  # A key's name may differ from its object's.
            found = [name for name in candidates if _holds(file, name, wanted)]
            if found:
                return _joined(path, found[0]) if len(found) == 1 else None
    return None


def _holds(file: RootFile, name: str, wanted: Binned) -> bool:
    try:
        other = file.read(name)
    except InputError:
        return False
    return other.title == wanted.title and np.array_equal(other.sumw, wanted.sumw, equal_nan=True)
