"""The collections and open directories of uproot and PyROOT, and the files that they came from.

What a collection holds is given as a mapping, named as it would be in a file. A value there is an
object, a further mapping, an `Accompanied`, an `Unread`, or the `InputError` that reading it gave.
"""

from __future__ import annotations

import ctypes
import io
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.io.addresses import masked
from histagree.io.root.classes import DIRECTORIES, MANY_AXES, is_unsearched, kind_of
from histagree.io.root.file import RootFile
from histagree.io.root.keys import identity
from histagree.io.root.objects import (
    class_of,
    from_object,
    is_cpp,
    is_pyroot,
    is_unsearched_object,
    is_uproot,
    name_of,
    own_class,
    pyroot_text,
    stack_members,
)
from histagree.io.root.walker import Names, Node, PyrootWalker, UprootWalker
from histagree.io.source import ByteSource, RangeStream
from histagree.io.unreadable import Unreadable
from histagree.records.binned import Binned
from histagree.records.sparse import projection, projections_of


@dataclass(frozen=True)
class Unread:
    """Stands for an object that is no histogram."""

    classname: str


@dataclass(frozen=True)
class Accompanied:
    """A histogram, and what is listed beside it as ``name/key``: projections, or its members."""

    histogram: Any
    beside: Mapping[str, Any]


def is_root_object(obj: Any) -> bool:
    """Whether an object or directory is uproot's or PyROOT's."""
    return _is_directory(obj) or is_uproot(obj, "Model") or is_cpp(obj)


def contents(obj: Any) -> Mapping[Any, Any] | None:
    """What an object of ROOT's holds. `None` for a histogram or a stack, or if it holds nothing."""
    if is_uproot(obj, "ReadOnlyDirectory"):
        with _open_through_library(obj) as file:
            return _read_all_below(file, "/".join(obj.path))
    if is_uproot(obj, "WritableDirectory"):
        classnames = obj.classnames(recursive=False, cycle=False)
        return {name: _read_written(obj, name, classnames[name]) for name in classnames}
    if _is_pyroot_directory(obj):
        return _in_pyroot_directory(obj)
    if not own_class(obj):
        return _in_plain_cpp(obj) or None
    if kind_of(class_of(obj)) != "other" or stack_members(obj) is not None:
        return None
    return _in_object(obj) or None


def expanded(items: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    """Each value of a collection, and then the projections and histograms that come with it."""
    for name, value in items:
        try:
            accompanied = value if isinstance(value, Accompanied) else _accompanied(value)
        except InputError as error:
            accompanied = Accompanied(error, {})
        yield name, accompanied.histogram
        yield from expanded((f"{name}/{key}", other) for key, other in accompanied.beside.items())


def _accompanied(obj: Any) -> Accompanied:
    base = class_of(obj)
    is_derived = base != own_class(obj) and kind_of(base) == "histogram"
    beside = dict(_in_object(obj)) if is_derived else {}
    whole = from_object(obj) if base in MANY_AXES else None
    if whole is None:
        return Accompanied(obj, beside)
    for dimension, key in enumerate(projections_of(whole)):
        beside[key] = projection(whole, dimension, f"{whole.name}/{key}")
    return Accompanied(whole, beside)


# Objects that hold others


def _in_object(obj: Any) -> Mapping[str, Any]:
    if is_unsearched_object(obj):
        return {}
    if not is_pyroot(obj):
        return _children(UprootWalker().walk(obj))
    if own_class(obj) in PyrootWalker.COLLECTIONS + PyrootWalker.PADS:
        return _children(PyrootWalker().walk(obj))
    return _by_writing(obj, own_class(obj))


def _children(node: Node[Any]) -> dict[str, Any]:
    return _by_name((child.name, _value(child)) for child in node.children)


def _value(node: Node[Any]) -> Any:
    if node.reason:
        return InputError(f"{node.name} {node.reason}")
    if node.is_folder:
        return _children(node)
    if is_pyroot(node.where):  # It may be a function, or of a class that `contents` has to write.
        return _as_item(node.where)
    return node.where if node.is_histogram else Unread(node.classname)


def _as_item(obj: Any) -> Any:
    """As in a file, a stack in a directory or a list stands for its histograms one by one."""
    histograms = stack_members(obj)
    if histograms is None:
        return obj
    return _by_own_names(histograms) or Unread(own_class(obj))


def _by_name(named: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    names = Names(values)
    for name, value in named:
        values[names.unique(name)] = value
    return values


def _by_own_names(objects: Iterable[Any]) -> dict[str, Any]:
    return _by_name((name_of(obj) or own_class(obj), obj) for obj in objects)


def _in_plain_cpp(obj: Any) -> Mapping[Any, Any]:
    """What is in a C++ object that is no ``TObject``."""
    classname, root = type(obj).__cpp_name__, sys.modules.get("ROOT")
    if classname.startswith("std::map<"):
        return {str(pair.first): pair.second for pair in obj if own_class(pair.second)}
    if classname.startswith("std::vector<"):
        return _by_own_names(obj) if len(obj) and own_class(obj[0]) else {}
    if root is None or classname.startswith(("ROOT::", "std::")):
        return {}
    known_class = root.TClass.GetClass(classname, True, True)  # Load it, and don't complain.
    return _by_writing(obj, classname) if known_class and known_class.HasDictionary() else {}


def _by_writing(obj: Any, classname: str) -> Mapping[str, Any]:
    """Have ROOT write an object to a file in memory, which reaches its private members too."""
    root = sys.modules["ROOT"]
    with root.TDirectory.TContext():  # Keeps the user's current directory.
        memory_file = root.TMemFile("histagree", "RECREATE", "", 0)
        if is_pyroot(obj):
            memory_file.WriteTObject(obj, "object")
        else:
            memory_file.WriteObjectAny(obj, classname, "object")
        memory_file.Close()
        data = bytearray(memory_file.GetSize())
        memory_file.CopyTo(data, len(data))
    with RootFile(f"A {classname}", ByteSource(io.BytesIO(data))) as file:
        value = _read_key(file, "object")
    if not isinstance(value, Accompanied):
        return value
    if isinstance(value.histogram, InputError) and kind_of(class_of(obj)) == "other":
        raise value.histogram
    return value.beside


# Directories that are open


def _is_pyroot_directory(obj: Any) -> bool:
    return hasattr(obj, "GetListOfKeys")


def _is_uproot_directory(obj: Any) -> bool:
    return is_uproot(obj, "ReadOnlyDirectory") or is_uproot(obj, "WritableDirectory")


def _is_directory(obj: Any) -> bool:
    return _is_uproot_directory(obj) or _is_pyroot_directory(obj)


def _read_all_below(file: RootFile, folder: str) -> dict[str, Any]:
    """Read all that is below a name, at once: nothing else leads to this file."""
    prefix = f"{folder}/" if folder else ""
    names = [name for name in file.objects if name.startswith(prefix)]
    return {name.removeprefix(prefix): _read_object(file, name) for name in names}


def _read_object(file: RootFile, name: str) -> Binned | Unread | InputError:
    try:
        return Unread(file.objects[name]) if file.kind(name) == "other" else file.read(name)
    except InputError as error:
        return error


def _read_key(file: RootFile, name: str) -> Accompanied | dict[str, Any]:
    """What stands for one key of a file."""
    below = _read_all_below(file, name)
    return Accompanied(_read_object(file, name), below) if name in file.objects else below


def _read_written(directory: Any, name: str, classname: str) -> Any:
    """One object of a file that uproot is writing."""
    if is_unsearched(classname):
        return Unread(classname)
    try:
        return _as_item(directory[name])
    except Exception as error:  # noqa: BLE001 - It raises all kinds on some classes.
        return InputError(f"uproot can't read {name} ({error}). Give the path of its file instead.")


def _in_pyroot_directory(directory: Any) -> dict[str, Any]:
    """What ``Get`` would give for each name: the object in memory, or else the highest cycle."""
    in_memory = _by_own_names(directory.GetList() or ())
    values = {name: _as_item(obj) for name, obj in in_memory.items()}
    for key in sorted(directory.GetListOfKeys() or (), key=lambda key: -key.GetCycle()):
        name, classname = pyroot_text(key.GetName()), key.GetClassName()
        if name in values:
            continue
        if classname in DIRECTORIES:
            values[name] = directory.GetDirectory(name)
        elif is_unsearched(classname):
            values[name] = Unread(classname)
        else:
            try:
                values[name] = _read_pyroot_key(directory, key, name)
            except InputError as error:
                values[name] = error
    return values


def _read_pyroot_key(directory: Any, key: Any, name: str) -> Any:
    """Read a key without attaching anything to the user's file."""
    root = sys.modules["ROOT"]
    known_class = root.TClass.GetClass(key.GetClassName(), True, True)
    if not (known_class and known_class.IsLoaded() and known_class.IsTObject()):
        # ROOT can't build it. It was saved earlier, so we can read its bytes.
        path = f"{_path_within_file(directory)}/{name}".strip("/")
        with _open_through_library(directory) as file:
            if path in file.objects or path in file.directories:
                return _read_key(file, path)
        raise InputError(f"{name} can't be read until its file is closed. Close it first.")
    obj = key.ReadObj()
    if not obj:
        raise InputError(f"ROOT can't read {name}. Give the path of its file instead.")
    if hasattr(obj, "SetDirectory"):
        obj.SetDirectory(0)
    root.SetOwnership(obj, kind_of(class_of(obj)) != "other")
    return _as_item(obj)


def _path_within_file(directory: Any) -> str:
    return pyroot_text(directory.GetPath()).rpartition(":/")[2]


def _open_through_library(directory: Any) -> RootFile:
    """The file of a directory, with its bytes fetched by the library that has it open."""
    if is_pyroot(directory):
        file = directory.GetFile()
        label, stream = pyroot_text(file.GetName()), _pyroot_stream(file)
    else:
        file = directory.file
        label = os.fspath(file.file_path) if isinstance(file.file_path, str | os.PathLike) else ""
        stream = _uproot_stream(file)
    label = masked(label) or "The file"
    source = ByteSource(stream)
    if not _has_same_header(source, file):
        raise InputError(
            f"{label} has been closed or changed since it was opened, and "
            "its path doesn't lead to what it held. Open it again."
        )
    return RootFile(label, source)


def _pyroot_stream(file: Any) -> RangeStream:
    def fetch(start: int, stop: int) -> bytes:
        data = ctypes.create_string_buffer(stop - start)
        has_failed = file.ReadBuffer(data, start, stop - start)
        if has_failed:
            raise OSError("ROOT could not read it")
        return data.raw

    return RangeStream(file.GetEND(), fetch)


def _uproot_stream(file: Any) -> RangeStream:
    def fetch(start: int, stop: int) -> bytes:
        return bytes(file.source.chunk(start, stop).raw_data)

    size = 0 if file.closed else file.source.num_bytes
    if size is None:  # It was opened from a stream.
        size = file.file_path.seek(0, os.SEEK_END)
    return RangeStream(size, fetch)


# Where an object came from


def directory_address(obj: Any) -> str | None:
    """Where a directory that uproot or PyROOT has open can be opened again, with the same objects.

    PyROOT keeps what was read or made in a directory, and that may differ from what is saved.
    """
    if not _is_directory(obj) or (_is_pyroot_directory(obj) and _has_objects_in_memory(obj)):
        return None
    return address_of(obj)


def address_of(obj: Any) -> str | None:
    """The address of a directory or histogram from a file, if its path still leads there."""
    if _is_uproot_directory(obj):
        return _address(_path_of(obj.file), "/".join(obj.path))
    if is_uproot(obj, "Model"):
        path = _path_of(obj.file) if kind_of(class_of(obj)) == "histogram" else None
        return _address_of_model(path, obj) if path else None
    if not is_pyroot(obj):
        return None
    if obj.InheritsFrom("TDirectory"):
        return _address(_path_of(obj.GetFile()), _path_within_file(obj)) if obj.GetFile() else None
    directory = obj.GetDirectory() if hasattr(obj, "GetDirectory") else None
    if not directory or not directory.GetKey(obj.GetName()):
        return None
    parent = address_of(directory)
    separator = ":" if directory.InheritsFrom("TFile") else "/"
    return f"{parent}{separator}{pyroot_text(obj.GetName())}" if parent else None


def _address(path: str | None, name: str) -> str | None:
    return f"{path}:{name}" if path and name else path


def _has_objects_in_memory(directory: Any) -> bool:
    for obj in directory.GetList() or ():
        if obj.InheritsFrom("TDirectory"):
            if _has_objects_in_memory(obj):
                return True
        elif not is_unsearched_object(obj):
            return True
    return False


def _path_of(file: Any) -> str | None:
    """The path of an open file, if opening that again gives the same objects."""
    if is_pyroot(file):
        is_unsaved = file.IsWritable() or file.InheritsFrom("TMemFile")
        path = None if is_unsaved else pyroot_text(file.GetName())
    else:
        path = getattr(file, "file_path", None)
    if not isinstance(path, str | os.PathLike):
        return None
    try:
        source = ByteSource(os.fspath(path))
    except Unreadable:
        return None
    with source.stream:
        is_same = _has_same_header(source, file) and not _is_copy(source, file)
    return os.fspath(path) if is_same else None


def _has_same_header(source: ByteSource, file: Any) -> bool:
    """Whether some bytes are an open file's. An update keeps the UUID, but seldom the length."""
    try:
        uuid, end = identity(source)
    except Unreadable:
        return False
    if is_pyroot(file):
        has_same_uuid = uuid.hex() == file.GetUUID().AsString().replace("-", "")
        return bool(has_same_uuid and (file.IsWritable() or end == file.GetEND()))
    return bool(uuid == file.uuid.bytes and end == getattr(file, "fEND", end))


def _is_copy(source: ByteSource, file: Any) -> bool:
    """Whether a path leads to another file on this machine than the one that was opened."""
    try:
        opened = file.GetFd() if is_pyroot(file) else file.source.file_path
        return not os.path.samestat(os.stat(opened), os.fstat(source.stream.fileno()))  # noqa: PTH116
    except (AttributeError, OSError, TypeError, ValueError):  # It is remote, or no longer open.
        return False


def _address_of_model(path: str, model: Any) -> str | None:
    """uproot forgets a histogram's directory, so look for the only equal one in its file."""
    with suppress(InputError), RootFile(path) as file:
        wanted = from_object(model)
        assert wanted is not None
        names = [name for name, classname in file.objects.items() if classname == model.classname]
        namesakes = [name for name in names if name.rpartition("/")[2] == wanted.name]
        for candidates in (namesakes, names):  # A key's name may differ from its object's.
            equal = [name for name in candidates if _is_equal(_read_object(file, name), wanted)]
            if equal:
                return _address(path, equal[0]) if len(equal) == 1 else None
    return None


def _is_equal(candidate: object, wanted: Binned) -> bool:
    return (
        isinstance(candidate, Binned)
        and candidate.title == wanted.title
        and np.array_equal(candidate.sumw, wanted.sumw, equal_nan=True)
    )
