"""The objects in uproot's lists and wrappers, and the names of objects in memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from histagree.io.root import pyroot
from histagree.io.root.classes import CLOSED_WITH_HEIRS, is_closed, kind_of
from histagree.io.root.objects import class_of, derives_from, is_uproot, own_class

_LISTS = {"THStack": "fHists", "TMultiGraph": "fGraphs", "TFolder": "fFolders"}


@dataclass(frozen=True)
class Unread:
    """Stands for an object that is no histogram."""

    classname: str


def holds_nothing(obj: Any) -> bool:
    """Whether an object is of a class that is not searched for histograms."""
    return is_closed(own_class(obj)) or any(derives_from(obj, base) for base in CLOSED_WITH_HEIRS)


class HeldModel(NamedTuple):
    name: str
    model: Any


def in_model(model: Any, seen: set[int]) -> dict[str, Any]:
    """A list's objects, and those of a wrapper's members that lead to histograms."""
    seen.add(id(model))
    names, found = Counter[str](), dict[str, Any]()
    for member, one in _fields(model):
        value = one
        if kind_of(class_of(one)) == "other":
            inside = {} if holds_nothing(one) or id(one) in seen else in_model(one, seen)
            value = inside or Unread(own_class(one))
        if not member or _leads_to_histograms(value):
            found[_unique(_name(one) or member or own_class(one), names)] = value
    return found


def _fields(model: Any) -> list[HeldModel]:
    """The objects in a model and its bases. The items of a list have no member's name."""
    classname = own_class(model)
    if classname in _LISTS:
        model = model.member(_LISTS[classname])
        return [] if model is None else _fields(model)
    if kind_of(classname) != "other" or is_closed(classname):
        return []
    if classname in ("TList", "TObjArray", "TClonesArray"):
        return [HeldModel("", one) for one in _models(list(model))]
    own = [HeldModel(name, one) for name, value in model.members.items() for one in _models(value)]
    return [field for base in model.bases for field in _fields(base)] + own


def _models(value: Any) -> list[Any]:
    """The objects in a member, which may be a C++ container of them."""
    if is_uproot(value, "Model"):
        return [value]
    if isinstance(value, Mapping):
        value = list(value.values())
    dtype = getattr(getattr(value, "_values", value), "dtype", None)  # An STLVector has an array.
    numbers = dtype is not None and dtype.kind != "O"
    if numbers or isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return []
    return [model for item in value for model in _models(item)]


def _leads_to_histograms(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_leads_to_histograms, value.values()))
    return not isinstance(value, Unread)


def by_name(objects: Iterable[Any]) -> dict[str, Any]:
    names = Counter[str]()
    return {_unique(_name(one) or own_class(one), names): one for one in objects}


def _name(obj: Any) -> str:
    if hasattr(obj, "GetName"):
        name = pyroot.text(obj.GetName())
        return "" if name == obj.ClassName() else name
    return str(obj if isinstance(obj, str) else obj.all_members.get("fName") or "")


def _unique(name: str, seen: Counter[str]) -> str:
    seen[name] += 1
    return name if seen[name] == 1 else f"{name}#{seen[name]}"
