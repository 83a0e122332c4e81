"""The objects that a user already holds, from uproot or from PyROOT."""

from __future__ import annotations

import sys
from typing import Any

from histagree.errors import InputError
from histagree.io.root import pyroot
from histagree.io.root.classes import MATRICES, histogram_class, kind_of, refusal
from histagree.io.root.convert import to_binned
from histagree.io.unreadable import Unreadable, max_bins
from histagree.records.binned import Array, Binned


def from_object(obj: Any) -> Binned | None:
    """Copy a histogram of uproot's or PyROOT's. Give `None` for an object of neither."""
    if is_uproot(obj, "Model"):
        from histagree.io.root import models

        name = obj.member("fName", none_if_missing=True) or ""
        classname, take = class_of(obj), models.from_model
    elif is_pyroot(obj):
        name = pyroot.text(obj.GetName())
        classname, take = class_of(obj), pyroot.from_pyroot
    else:
        return None
    label = repr(name) if name else "The object"
    if kind_of(classname) != "histogram":
        raise refusal(label, own_class(obj), classname)
    try:
        return to_binned(take(obj, classname), name, max_bins())
    except Unreadable as error:
        raise InputError(f"{label} {error}") from error.__cause__


def members(obj: Any) -> list[Any] | None:
    """The histograms of a ``THStack``, or `None` for any other object."""
    if is_uproot(obj, "Model") and derives_from(obj, "THStack"):
        return list(obj.member("fHists") or ())
    if is_pyroot(obj) and obj.InheritsFrom("THStack"):
        return list(obj.GetHists() or ())
    return None


def matrix_from_object(obj: Any) -> Array | None:
    """Copy a ``TMatrixD``, ``TMatrixDSym`` or the like. Give `None` for any other object."""
    if own_class(obj) not in MATRICES:
        return None
    if is_pyroot(obj):
        return pyroot.matrix(obj)
    from histagree.io.root import models

    return models.matrix(obj)


def own_class(obj: Any) -> str:
    """The C++ class of an object of uproot's or PyROOT's, and otherwise ""."""
    if is_uproot(obj, "Model"):
        return str(obj.classname)
    return str(obj.ClassName()) if is_pyroot(obj) else ""


def class_of(obj: Any) -> str:
    """The same, or the class of histogram that it derives from."""
    classname = own_class(obj)
    return classname and histogram_class(classname, lambda base: derives_from(obj, base))


def derives_from(obj: Any, classname: str) -> bool:
    """Whether an object of uproot's or PyROOT's is of a class, or of one derived from it."""
    if hasattr(obj, "InheritsFrom"):
        return bool(obj.InheritsFrom(classname))
    return obj.classname == classname or any(derives_from(base, classname) for base in obj.bases)


def is_uproot(obj: Any, classname: str) -> bool:
    # Whoever holds such an object has imported uproot.
    return isinstance(obj, getattr(sys.modules.get("uproot"), classname, ()))


def is_pyroot(obj: Any) -> bool:
    if not hasattr(type(obj), "__cpp_name__"):
        return False
    try:
        return hasattr(obj, "ClassName") and bool(obj.ClassName())
    except ReferenceError:
        raise InputError(
            "A PyROOT object is a null pointer, as TFile.Get returns for a name that isn't in the "
            "file. Check the name, and that the file is still open."
        ) from None
