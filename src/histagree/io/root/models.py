"""Histograms as uproot builds them.

Members are taken as stored. uproot's `variances` hides NaN and negative entries and a missing
``fSumw2``, and its `labels` goes by their order, not by their bins.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import uproot

from histagree.io.root.classes import DIMENSIONS, GRAPHS, MANY_AXES, PROFILES, SPARSE
from histagree.io.root.graphs import combined
from histagree.io.root.many_axes import dense_arrays, sparse_arrays
from histagree.io.root.matrix import full_matrix
from histagree.io.root.stored import (
    CAN_EXTEND,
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
from histagree.io.unreadable import Unreadable, damaged, decode
from histagree.records.binned import Array


def from_model(model: Any, classname: str, /) -> AnyStored:
    """Take the members of an object of one of the `TESTED` classes."""
    try:
        if classname in GRAPHS:
            return _graph(model, classname)
        if classname in MANY_AXES:
            return _many(model, classname)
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


def _graph(model: Any, classname: str) -> StoredGraph:
    def columns(*names: str) -> Any:
        return tuple(np.asarray(model.member(name), float) for name in names)

    x_errors = y_errors = None
    if classname == "TGraphErrors":
        x_errors, y_errors = columns("fEX", "fEX"), columns("fEY", "fEY")
    elif classname == "TGraphMultiErrors":
        mode, x_errors = model.member("fSumErrorsMode"), columns("fExL", "fExH")
        below, above = (list(map(np.asarray, model.member(name))) for name in ("fEyL", "fEyH"))
        y_errors = combined(below, mode), combined(above, mode)
    elif classname != "TGraph":
        x_errors, y_errors = columns("fEXlow", "fEXhigh"), columns("fEYlow", "fEYhigh")
    frame = model.member("fHistogram", none_if_missing=True)
    x_title = "" if frame is None else _text(frame.member("fXaxis").member("fTitle"))
    x, y = columns("fX", "fY")
    return StoredGraph(_text(model.member("fTitle")), x, y, x_errors, y_errors, x_title)


def _many(model: Any, classname: str) -> StoredBins:
    axes = tuple(map(_axis, model.member("fAxes")))
    entries, total, total2 = (float(model.member(n)) for n in ("fEntries", "fTsumw", "fTsumw2"))
    arrays: tuple[Cells, Cells | None, Cells | None]
    if classname in SPARSE:
        chunks = [
            (np.asarray(one.member("fCoordinates")), np.asarray(one.member("fContent")), squares)
            for one in model.member("fBinContent")
            for squares in [_optional(one, "fSumw2")]
        ]
        arrays = sparse_arrays(axes, chunks, SPARSE[classname])
    else:
        contents, sumw2 = (
            np.asarray(model.member(n).member("fData")) for n in ("fArray", "fSumw2")
        )
        arrays = dense_arrays(axes, contents, sumw2 if total2 >= 0 else None)
    title = _text(model.member("fTitle"))
    return StoredBins(title, axes, arrays[0], arrays[1], entries, total, total2, arrays[2])


def matrix(model: Any) -> Array:
    """The numbers of a ``TMatrixT``, or of a ``TMatrixTSym``, whose upper triangle it has."""
    rows, columns = model.member("fNrows"), model.member("fNcols")
    return full_matrix(np.asarray(model.member("fElements")), rows, columns)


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
