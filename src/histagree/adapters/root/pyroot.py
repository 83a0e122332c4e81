"""PyROOT's histograms, through their own methods, so that ROOT is never imported."""

from __future__ import annotations

from typing import Any

import numpy as np

from histagree.adapters.root.classes import CELL_TYPES, DIMENSIONS, PROFILES, kind_of
from histagree.adapters.root.stored import (
    RANGE_IS_SET,
    Cells,
    Stored,
    StoredAxis,
    StoredEfficiency,
    StoredProfile,
    decode,
)

_ERROR_MODES = {"": 0, "s": 1, "i": 2, "g": 3}


def histogram_class(obj: Any) -> str:
    """The class of an object, or the class of histogram that it derives from."""
    classname: str = obj.ClassName()
    if kind_of(classname) != "other":
        return classname
    known = [*reversed(DIMENSIONS), "TEfficiency"]  # Profiles first: each is a TH1D or the like.
    return next((name for name in known if obj.InheritsFrom(name)), classname)


def from_pyroot(obj: Any, classname: str, /) -> Stored | StoredEfficiency:
    """Copy the members of a histogram, profile or efficiency."""
    if classname != "TEfficiency":
        return _histogram(obj, classname)
    passed, total = obj.GetPassedHistogram(), obj.GetTotalHistogram()
    return StoredEfficiency(
        text(obj.GetTitle()),
        _histogram(passed, histogram_class(passed)),
        _histogram(total, histogram_class(total)),
    )


def text(value: str | bytes) -> str:
    """PyROOT gives bytes for what isn't UTF-8."""
    return decode(value) if isinstance(value, bytes) else str(value)


def _histogram(obj: Any, classname: str) -> Stored:
    if obj.GetBufferLength():  # Nearly every getter empties the buffer, so give them a copy.
        obj = obj.Clone()
        obj.SetDirectory(0)
        obj.BufferEmpty(1)
    cells = obj.GetNcells()
    dtype = np.dtype("f8" if classname in PROFILES else CELL_TYPES[classname[-1]][1:])
    if dtype.itemsize == 1:  # PyROOT takes an array of char for a string.
        contents = np.fromiter(map(obj.GetBinContent, range(cells)), dtype, cells)
    else:
        contents = np.frombuffer(obj.GetArray(), dtype, cells).copy()
    stats = np.zeros(32)
    obj.GetStats(stats)
    axes = (obj.GetXaxis(), obj.GetYaxis(), obj.GetZaxis())[: DIMENSIONS[classname]]
    profile = None
    if classname in PROFILES:
        total = np.fromiter(map(obj.GetBinEntries, range(cells)), float, cells)
        mode = _ERROR_MODES[str(obj.GetErrorOption())]
        profile = StoredProfile(total, _doubles(obj.GetBinSumw2()), mode, 0, 0)
    return Stored(
        text(obj.GetTitle()),
        tuple(map(_axis, axes)),
        contents,
        _doubles(obj.GetSumw2()),
        obj.GetEntries(),
        float(stats[0]),
        float(stats[1]),
        profile=profile,
    )


def _axis(axis: Any) -> StoredAxis:
    edges = _doubles(axis.GetXbins())
    return StoredAxis(
        axis.GetNbins(),
        axis.GetXmin(),
        axis.GetXmax(),
        b"" if edges is None else edges.astype(">f8").tobytes(),
        text(axis.GetName()),
        text(axis.GetTitle()),
        tuple((label.GetUniqueID(), text(label.GetName())) for label in axis.GetLabels() or ()),
        (axis.GetFirst(), axis.GetLast()) if axis.TestBit(RANGE_IS_SET) else None,
        axis.CanExtend(),
    )


def _doubles(array: Any) -> Cells | None:
    size = array.GetSize()
    return np.frombuffer(array.GetArray(), np.float64, size).copy() if size else None
