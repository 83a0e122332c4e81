"""What an object of uproot's or PyROOT's holds: a list, a wrapper, or a directory that is open.

Everything is named as it would be in a file.
"""

from __future__ import annotations

import io
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from histagree.errors import InputError
from histagree.io.inputs import is_histogram
from histagree.io.root import pyroot
from histagree.io.root.classes import DIRECTORIES, MANY_AXES, is_closed, kind_of
from histagree.io.root.file import RootFile
from histagree.io.root.holders import Unread, by_name, holds_nothing, in_model
from histagree.io.root.objects import (
    class_of,
    from_object,
    is_pyroot,
    is_uproot,
    members,
    own_class,
)
from histagree.io.root.origins import opened
from histagree.io.source import ByteSource
from histagree.records.sparse import projection, projections_of


@dataclass(frozen=True)
class Accompanied:
    """A histogram, and what is listed beside it as ``name/key``."""

    histogram: Any
    beside: Mapping[str, Any]


def contents(obj: Any) -> Mapping[Any, Any] | None:
    """What a dict or an object of ROOT's holds. `None` for a histogram, or if it holds nothing."""
    if is_uproot(obj, "ReadOnlyDirectory"):
        with opened(obj) as file:
            return _below(file, "/".join(obj.path))
    if is_uproot(obj, "WritableDirectory"):
        classes = obj.classnames(recursive=False, cycle=False)
        return {name: _written(obj, name, classname) for name, classname in classes.items()}
    if hasattr(obj, "GetListOfKeys"):
        return _directory(obj)
    if own_class(obj):
        return None if is_histogram(obj) else _inside(obj) or None
    if hasattr(type(obj), "__cpp_name__"):
        return _plain_cpp(obj) or None
    return obj if isinstance(obj, Mapping) and not is_histogram(obj) else None


def expanded(items: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    """Each value of a collection, and then the projections and histograms that come with it."""
    for name, value in items:
        try:
            found = value if isinstance(value, Accompanied) else _accompanied(value)
        except InputError as error:
            found = Accompanied(error, {})
        yield name, found.histogram
        yield from expanded((f"{name}/{key}", one) for key, one in found.beside.items())


def _accompanied(obj: Any) -> Accompanied:
    base = class_of(obj)
    further = _inside(obj) if base != own_class(obj) and kind_of(base) == "histogram" else {}
    if base not in MANY_AXES or (whole := from_object(obj)) is None:
        return Accompanied(obj, further)
    names = enumerate(projections_of(whole))
    projections = {key: projection(whole, i, f"{whole.name}/{key}") for i, key in names}
    return Accompanied(whole, {**further, **projections})


def _below(file: RootFile, folder: str) -> dict[str, Any]:
    """Read all that is below a name, at once: nothing else leads to this file."""
    prefix = folder and f"{folder}/"
    return {n.removeprefix(prefix): _read(file, n) for n in file.objects if n.startswith(prefix)}


def _read(file: RootFile, name: str) -> Any:
    try:
        return Unread(file.objects[name]) if file.kind(name) == "other" else file.read(name)
    except InputError as error:
        return error


def _whole(file: RootFile, name: str) -> Any:
    """What stands for one key of a file."""
    below = _below(file, name)
    return Accompanied(_read(file, name), below) if name in file.objects else below


def _written(directory: Any, name: str, classname: str) -> Any:
    """One object of a file that uproot is writing. It raises all kinds on some classes."""
    if is_closed(classname):
        return Unread(classname)
    try:
        return _as_item(directory[name])
    except Exception as error:  # noqa: BLE001
        return InputError(f"uproot can't read {name} ({error}). Give the path of its file instead.")


def _directory(directory: Any) -> dict[str, Any]:
    """What PyROOT's ``Get`` would give for each name, without attaching anything to the file."""
    found = {name: _as_item(one) for name, one in by_name(directory.GetList() or ()).items()}
    keys = sorted(directory.GetListOfKeys() or (), key=lambda key: -key.GetCycle())
    for key in keys:
        name, classname = pyroot.text(key.GetName()), key.GetClassName()
        if name in found:
            continue
        if classname in DIRECTORIES:
            found[name] = directory.GetDirectory(name)
        elif is_closed(classname):
            found[name] = Unread(classname)
        else:
            found[name] = _from_key(directory, key, name)
    return found


def _from_key(directory: Any, key: Any, name: str) -> Any:
    root = sys.modules["ROOT"]
    known = root.TClass.GetClass(key.GetClassName(), True, True)
    try:
        if not (known and known.IsLoaded() and known.IsTObject()):  # Then it was saved earlier.
            folder = pyroot.text(directory.GetPath()).rpartition(":/")[2]
            with opened(directory) as file:
                path = f"{folder}/{name}".strip("/")
                if path in file.objects or path in file.directories:
                    return _whole(file, path)
            raise InputError(f"{name} can't be read until its file is closed. Close it first.")
        obj = key.ReadObj()
        if not obj:
            raise InputError(f"ROOT can't read {name}. Give the path of its file instead.")
    except InputError as error:
        return error
    if hasattr(obj, "SetDirectory"):
        obj.SetDirectory(0)
    root.SetOwnership(obj, kind_of(class_of(obj)) != "other")
    return _as_item(obj)


def _as_item(obj: Any) -> Any:
    """As in a file, a stack in a directory or a list stands for its histograms one by one."""
    inside = members(obj)
    return obj if inside is None else by_name(inside) or Unread(own_class(obj))


def _inside(obj: Any) -> Mapping[str, Any]:
    classname = own_class(obj)
    if holds_nothing(obj):
        return {}
    if not is_pyroot(obj):
        return in_model(obj, set())
    if classname in ("TCanvas", "TPad"):
        obj = obj.GetListOfPrimitives()
    elif classname not in ("TList", "THashList", "TSortedList", "TObjArray", "TClonesArray"):
        return _by_streaming(obj, classname)
    return {name: _as_item(one) for name, one in by_name(one for one in obj if one).items()}


def _plain_cpp(obj: Any) -> Mapping[Any, Any]:
    """What is in a C++ object that is no ``TObject``."""
    classname, root = type(obj).__cpp_name__, sys.modules.get("ROOT")
    if classname.startswith("std::map<"):
        return {str(pair.first): pair.second for pair in obj if own_class(pair.second)}
    if classname.startswith("std::vector<"):
        return by_name(obj) if len(obj) and own_class(obj[0]) else {}
    if root is None or classname.startswith(("ROOT::", "std::")):
        return {}
    known = root.TClass.GetClass(classname, True, True)
    return _by_streaming(obj, classname) if known and known.HasDictionary() else {}


def _by_streaming(obj: Any, classname: str) -> Mapping[str, Any]:
    """Have ROOT write an object to memory, which reaches its private members too."""
    root = sys.modules["ROOT"]
    with root.TDirectory.TContext():
        file = root.TMemFile("histagree", "RECREATE", "", 0)
        if is_pyroot(obj):
            file.WriteTObject(obj, "object")
        else:
            file.WriteObjectAny(obj, classname, "object")
        file.Close()
        data = bytearray(file.GetSize())
        file.CopyTo(data, len(data))
    with RootFile(f"A {classname}", ByteSource(io.BytesIO(data))) as written:
        whole = _whole(written, "object")
    if not isinstance(whole, Accompanied):
        return dict(whole)
    if isinstance(whole.histogram, InputError) and kind_of(class_of(obj)) == "other":
        raise whole.histogram
    return whole.beside
