"""Histograms as uproot builds them.

Members are taken as stored. uproot's `variances` hides NaN and negative entries and a missing
``fSumw2``, and its `labels` goes by their order, not by their bins.
"""

from __future__ import annotations

import warnings
from typing import IO, Any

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
from histagree.adapters.root.wire import MALFORMED, Record, tagged_class

_CONTAINER_SIZE = getattr(uproot.containers, "_stl_container_size", None)


def open_stream(stream: IO[bytes]) -> Any:
    """Open a file for the descriptions of its classes."""
    try:
        return uproot.ReadOnlyFile(stream, object_cache=None, array_cache=None, use_threads=False)
    except Exception as error:
        raise _failure(error) from error


def parse(file: Any, record: Record, at: int, classname: str) -> Stored | StoredEfficiency:
    """Have uproot read the histogram at a position of a record."""
    chunk = uproot.source.chunk.Chunk.wrap(file.source, np.frombuffer(record.data, np.uint8))
    cursor = _Cursor(at, -record.origin, _References(file, record))
    try:
        with warnings.catch_warnings(action="ignore"):
            model = file.class_named(classname).read(chunk, cursor, {}, file, file.detached, None)
    except Exception as error:  # On bad bytes uproot raises nearly every kind.
        raise _failure(error) from error
    return from_model(model, classname)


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
        raise _failure(error) from error


class _Cursor(uproot.source.cursor.Cursor):  # type: ignore[misc]
    """Checks the length of a C++ container, for which uproot makes room before it reads any."""

    def field(self, chunk: Any, format: Any, *arguments: Any, **options: Any) -> Any:
        value = super().field(chunk, format, *arguments, **options)
        if format is _CONTAINER_SIZE and value > chunk.stop:
            raise ValueError("a container is longer than its bytes")
        return value


class _References(dict[int, Any]):
    """uproot's table of the classes met so far, for when it starts amid a container."""

    def __init__(self, file: Any, record: Record) -> None:
        self._file, self._record = file, record

    def __contains__(self, tag: Any) -> bool:
        if not super().__contains__(tag):
            try:
                self[tag] = self._file.class_named(tagged_class(self._record, int(tag)))
            except MALFORMED:
                return False
        return True


def _failure(error: Exception) -> Unreadable:
    lines = [line for line in str(error).splitlines() if line[:1].strip()]
    told = [line for line in lines if not line.startswith(("while reading", "in file", "Members"))]
    return damaged(f"uproot can't read it ({told[-1][:120] if told else type(error).__name__})")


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
