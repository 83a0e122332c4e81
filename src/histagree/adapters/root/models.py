"""Histograms as uproot builds them.

Members are taken as stored. uproot's `variances` hides NaN and negative entries and a missing
``fSumw2``, and its `labels` goes by their order, not by their bins.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import uproot

from histagree.adapters.root.classes import DIMENSIONS, PROFILES
from histagree.adapters.root.stored import (
    CAN_EXTEND,
    RANGE_IS_SET,
    Cells,
    Stored,
    StoredAxis,
    StoredEfficiency,
    StoredProfile,
    Unreadable,
    damaged,
    decode,
)


def histogram_class(model: Any) -> str:
    """The class of a model, or the class of histogram that it derives from."""
    classname: str = model.classname
    if classname in DIMENSIONS or not model.is_instance("TH1"):
        return classname
    return next((name for name in reversed(DIMENSIONS) if model.is_instance(name)), classname)


def from_model(model: Any, classname: str, /) -> Stored | StoredEfficiency:
    """Take the members of a histogram, profile or efficiency."""
    try:
        if classname != "TEfficiency":
            return _histogram(model, classname)
        passed, total = model.member("fPassedHistogram"), model.member("fTotalHistogram")
        return StoredEfficiency(
            _text(model.member("fTitle")),
            _histogram(passed, passed.classname),
            _histogram(total, total.classname),
        )
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise failure(error) from error


def _histogram(model: Any, classname: str) -> Stored:
    dimensions = DIMENSIONS[classname]
    (contents,) = model.base(uproot.models.TArray.Model_TArray)
    profile = None
    if classname in PROFILES:
        value = "YZT"[dimensions - 1]
        profile = StoredProfile(
            np.asarray(model.member("fBinEntries")),
            _optional(model, "fBinSumw2"),
            int(model.member("fErrorMode")),
            model.member(f"f{value}min"),
            model.member(f"f{value}max"),
        )
    return Stored(
        _text(model.member("fTitle")),
        tuple(_axis(model.member(f"f{letter}axis")) for letter in "XYZ"[:dimensions]),
        np.asarray(contents).ravel(),
        _optional(model, "fSumw2"),
        float(model.member("fEntries")),
        float(model.member("fTsumw")),
        float(model.member("fTsumw2")),
        _optional(model, "fBuffer"),
        profile,
    )


def _axis(model: Any) -> StoredAxis:
    member = model.all_members.get
    labels = member("fLabels")
    if labels is None:
        labels = ()
    elif not labels.classname.endswith("List") or not all(isinstance(x, str) for x in labels):
        raise TypeError("its labels are not a list of strings")
    has_range = (member("@fBits") or 0) & RANGE_IS_SET
    return StoredAxis(
        int(member("fNbins")),
        float(member("fXmin")),
        float(member("fXmax")),
        np.asarray(member("fXbins"), ">f8").tobytes(),
        _text(member("fName")),
        _text(member("fTitle")),
        tuple((int(label.all_members.get("@fUniqueID", 0)), _text(label)) for label in labels),
        (int(member("fFirst")), int(member("fLast"))) if has_range else None,
        bool(member("fBits2", 0) & CAN_EXTEND),
    )


def _optional(model: Any, name: str) -> Cells | None:
    values = model.member(name, none_if_missing=True)
    return np.asarray(values) if values is not None and len(values) else None


def _text(text: str | None) -> str:
    return decode(str(text or "").encode(errors="surrogateescape"))


def failure(error: Exception) -> Unreadable:
    lines = [line for line in str(error).splitlines() if line[:1].strip()]
    told = [line for line in lines if not line.startswith(("while reading", "in file", "Members"))]
    return damaged(f"uproot can't read it ({told[-1][:120] if told else type(error).__name__})")
