"""PyROOT's histograms, through their own methods, so that ROOT is never imported."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from histagree.io.root.classes import (
    CELL_TYPES,
    DIMENSIONS,
    GRAPHS,
    MANY_AXES,
    MATRICES,
    PROFILES,
    SPARSE,
    histogram_class,
)
from histagree.io.root.stored import (
    RANGE_IS_SET,
    AnyStored,
    Cells,
    Stored,
    StoredAxis,
    StoredBins,
    StoredEfficiency,
    StoredGraph,
    StoredProfile,
)
from histagree.io.unreadable import decode, max_bins, too_large
from histagree.records.binned import Array

_ERROR_MODES = {"": 0, "s": 1, "i": 2, "g": 3}


def class_of(obj: Any) -> str:
    """The class of an object, or the class of histogram that it derives from."""
    return histogram_class(obj.ClassName(), obj.InheritsFrom)


def from_pyroot(obj: Any, classname: str, /) -> AnyStored:
    """Copy the members of an object of one of the `TESTED` classes."""
    if classname in GRAPHS:
        return _graph(obj, classname)
    if classname in MANY_AXES:
        return _many(obj, classname)
    if classname != "TEfficiency":
        return _histogram(obj, classname)
    passed, total = obj.GetPassedHistogram(), obj.GetTotalHistogram()
    return StoredEfficiency(
        text(obj.GetTitle()),
        _histogram(passed, class_of(passed)),
        _histogram(total, class_of(total)),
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


def _graph(obj: Any, classname: str) -> StoredGraph:
    size = obj.GetN()

    def columns(*getters: Any) -> Any:
        return tuple(np.fromiter(map(getter, range(size)), float, size) for getter in getters)

    x_errors = y_errors = None
    if classname != "TGraph":
        x_errors = columns(obj.GetErrorXlow, obj.GetErrorXhigh)
        y_errors = columns(obj.GetErrorYlow, obj.GetErrorYhigh)
    x, y = columns(obj.GetPointX, obj.GetPointY)
    x_title = ""
    if size and np.isfinite([x, y]).all():  # Asking for an axis makes a frame, so ask a copy.
        copy = obj.Clone()
        x_title = text(copy.GetXaxis().GetTitle())
    return StoredGraph(text(obj.GetTitle()), x, y, x_errors, y_errors, x_title)


def _many(obj: Any, classname: str) -> StoredBins:
    axes = tuple(_axis(obj.GetAxis(i)) for i in range(obj.GetNdimensions()))
    size, cells = obj.GetNbins(), None
    bins = size if classname in SPARSE else math.prod(axis.size for axis in axes)
    if bins > max_bins():
        raise too_large(f"{bins:,} bins", max_bins())
    content = obj.GetBinContent.__overload__("Long64_t, Int_t*")
    dtype = MANY_AXES[classname][1:]
    if classname in SPARSE:
        cells = np.zeros((size, len(axes)), np.int32)
        contents = np.fromiter(map(content, range(size), cells), dtype, size)
    else:
        contents = np.fromiter(map(content, range(size)), dtype, size)
    sumw2 = None
    if obj.GetCalculateErrors():
        sumw2 = np.fromiter(map(obj.GetBinError2, range(size)), float, size)
    totals = obj.GetEntries(), obj.GetSumw(), obj.GetSumw2()
    return StoredBins(text(obj.GetTitle()), axes, contents, sumw2, *totals, cells)


def matrix(obj: Any) -> Array:
    """The numbers of a ``TMatrixT`` or ``TMatrixTSym``."""
    shape = obj.GetNrows(), obj.GetNcols()
    if not math.prod(shape):
        return np.zeros(shape)
    dtype = MATRICES[obj.ClassName()][1:]
    return np.frombuffer(obj.GetMatrixArray(), dtype, math.prod(shape)).astype(float).reshape(shape)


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
