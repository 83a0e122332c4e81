"""Telling histograms from the other things that a collection holds, without converting them."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from histagree.adapters import arrays, root, uhi
from histagree.binned import Binned
from histagree.errors import InputError


def is_histogram(obj: Any) -> bool:
    """Whether an object is meant as a histogram or a sum of them, even one that can't be tested."""
    if isinstance(obj, Binned | getattr(sys.modules.get("hist"), "Stack", Binned)):
        return True
    if isinstance(obj, dict):
        return uhi.is_histogram(obj)
    if isinstance(obj, list | tuple):
        return arrays.is_one_histogram(obj) or any(map(is_histogram, obj))
    if hasattr(obj, "variances") or hasattr(obj, "_to_uhi_") or root.members(obj) is not None:
        return True
    if isinstance(obj, np.ndarray):
        return obj.ndim > 0 and obj.dtype.kind in "iuf"
    if classname := root.class_of(obj):
        return root.kind_of(classname) != "other"
    return hasattr(obj, "__array__") and np.ndim(obj) == 1 and is_histogram(np.asarray(obj))


def class_of(obj: Any) -> str:
    """What to call an object that is no histogram."""
    if hasattr(obj, "ClassName"):
        return str(obj.ClassName())
    return str(getattr(obj, "classname", type(obj).__name__))


def contents(obj: Any) -> Mapping[Any, Any] | None:
    """What a dict holds, or a ROOT list, canvas or directory in memory; otherwise `None`."""
    if hasattr(obj, "classnames"):
        classes = obj.classnames(recursive=False, cycle=False)
        return {name: _read(obj, name, classname) for name, classname in classes.items()}
    if hasattr(obj, "GetListOfKeys"):
        names = [one.GetName() for one in (*(obj.GetListOfKeys() or ()), *obj.GetList())]
        return {name: obj.Get(name) for name in names}
    if any(map(_leads_to_histograms, items := _container(obj))):
        seen: Counter[str] = Counter()
        return {_unique(_name(item), seen): item for item in items}
    # uproot's trees are mappings too, of their branches.
    is_dict = isinstance(obj, Mapping) and not hasattr(obj, "classname")
    return obj if is_dict and not is_histogram(obj) else None


def _container(obj: Any) -> list[Any]:
    """What is in a list or a canvas of PyROOT's, or in a list of uproot's."""
    if hasattr(obj, "GetListOfPrimitives"):
        obj = obj.GetListOfPrimitives()
    if hasattr(obj, "InheritsFrom"):
        return list(obj) if obj.InheritsFrom("TCollection") else []
    return list(obj) if getattr(obj, "classname", "") in ("TList", "TObjArray") else []


def _leads_to_histograms(obj: Any) -> bool:
    return is_histogram(obj) or any(map(_leads_to_histograms, _container(obj)))


def _name(obj: Any) -> str:
    if hasattr(obj, "GetName"):
        return str(obj.GetName())
    return str(getattr(obj, "all_members", {}).get("fName", type(obj).__name__))


def _unique(name: str, seen: Counter[str]) -> str:
    seen[name] += 1
    return name if seen[name] == 1 else f"{name}#{seen[name]}"


def _read(directory: Any, name: str, classname: str) -> Any:
    """One object of uproot's, or the error in its place. It raises all kinds on some classes."""
    if root.kind_of(classname) == "other" and not classname.startswith(("TDirectory", "THStack")):
        return None
    try:
        return directory[name]
    except Exception as error:  # noqa: BLE001
        return InputError(f"uproot can't read {name} ({error}). Give the path of its file instead.")
