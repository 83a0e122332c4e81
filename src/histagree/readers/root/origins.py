"""Where in a file an object of uproot's or PyROOT's came from."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

import numpy as np

from histagree.adapters.root import from_object, kind_of, pyroot
from histagree.adapters.root.objects import is_pyroot, is_uproot
from histagree.binned import Binned
from histagree.errors import InputError
from histagree.readers.root.file import RootFile


def directory_address(obj: Any) -> str | None:
    """Where a file or directory that uproot or PyROOT has opened can be opened again."""
    is_directory = hasattr(obj, "classnames") or hasattr(obj, "GetListOfKeys")
    return address_of(obj) if is_directory else None


def address_of(obj: Any) -> str | None:
    """The address of a directory or histogram that came from a file, if that can be told."""
    if is_uproot(obj, "ReadOnlyDirectory") or is_uproot(obj, "WritableDirectory"):
        path = _path_of(obj)
        return path and _joined(path, "/".join(obj.path))
    if is_uproot(obj, "Model"):
        path = _path_of(obj.file)
        return _search(path, obj) if path and kind_of(obj.classname) == "histogram" else None
    if not is_pyroot(obj):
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
