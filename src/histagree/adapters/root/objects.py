"""The objects that a user already holds, from uproot or from PyROOT."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from histagree.adapters.root import pyroot
from histagree.adapters.root.classes import kind_of, refusal
from histagree.adapters.root.convert import to_binned
from histagree.adapters.root.file import RootFile
from histagree.adapters.root.stored import Unreadable, max_bins
from histagree.binned import Binned
from histagree.errors import InputError


def from_object(obj: Any) -> Binned | None:
    """Copy a histogram of uproot's or PyROOT's. Give `None` for an object of neither."""
    if _is_uproot(obj, "Model"):
        from histagree.adapters.root import models

        name = obj.member("fName", none_if_missing=True) or ""
        classname, take = models.histogram_class(obj), models.from_model
    elif _is_pyroot(obj):
        name = pyroot.text(obj.GetName())
        classname, take = pyroot.histogram_class(obj), pyroot.from_pyroot
    else:
        return None
    label = repr(name) if name else "The object"
    if kind_of(classname) != "histogram":
        raise refusal(label, classname)
    try:
        return to_binned(take(obj, classname), name, max_bins())
    except Unreadable as error:
        raise InputError(f"{label} {error}") from error.__cause__


def members(obj: Any) -> list[Any] | None:
    """The histograms of a ``THStack``, or `None` for any other object."""
    if _is_uproot(obj, "Model") and obj.classname == "THStack":
        return list(obj.member("fHists") or ())
    if _is_pyroot(obj) and obj.InheritsFrom("THStack"):
        return list(obj.GetHists() or ())
    return None


def address_of(obj: Any) -> str | None:
    """The address of a directory or histogram that came from a file, if that can be told."""
    if _is_uproot(obj, "ReadOnlyDirectory") or _is_uproot(obj, "WritableDirectory"):
        path = _path_of(obj)
        return path and _joined(path, "/".join(obj.path))
    if _is_uproot(obj, "Model"):
        path = _path_of(obj.file)
        return _search(path, obj) if path and kind_of(obj.classname) == "histogram" else None
    if not _is_pyroot(obj):
        return None
    if obj.InheritsFrom("TDirectory"):
        file = obj.GetFile()
        if not file or file.InheritsFrom("TMemFile"):
            return None
        path = pyroot.text(file.GetName())
        return _joined(path, pyroot.text(obj.GetPath()).removeprefix(f"{path}:").strip("/"))
    directory = obj.GetDirectory() if hasattr(obj, "GetDirectory") else None
    if not directory or not directory.GetKey(obj.GetName()):
        return None
    parent = address_of(directory)
    separator = ":" if directory.InheritsFrom("TFile") else "/"
    return parent and f"{parent}{separator}{pyroot.text(obj.GetName())}"


def _is_uproot(obj: Any, classname: str) -> bool:
    # Whoever holds such an object has imported uproot.
    return isinstance(obj, getattr(sys.modules.get("uproot"), classname, ()))


def _is_pyroot(obj: Any) -> bool:
    if not hasattr(type(obj), "__cpp_name__"):
        return False
    try:
        return hasattr(obj, "ClassName") and bool(obj.ClassName())
    except ReferenceError:
        raise InputError(
            "A PyROOT object is a null pointer, as TFile.Get returns for a name that isn't in the "
            "file. Check the name, and that the file is still open."
        ) from None


def _path_of(file: Any) -> str | None:
    path = getattr(file, "file_path", None)
    return os.fspath(path) if isinstance(path, str | os.PathLike) else None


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
