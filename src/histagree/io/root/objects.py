"""Single objects of uproot and PyROOT: telling what they are, and copying their members.

Whoever holds such an object has imported its library already, so neither is imported to ask.
"""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Callable
from functools import cache
from typing import IO, Any

import numpy as np

from histagree.errors import InputError
from histagree.io.root import classes
from histagree.io.root.classes import (
    DIMENSIONS,
    GRAPHS,
    MANY_AXES,
    MATRICES,
    PROFILES,
    SPARSE,
    Cells,
    SparseChunk,
    Stored,
    StoredAxis,
    StoredEfficiency,
    StoredGraph,
    StoredHistogram,
    StoredManyAxes,
    StoredProfile,
)
from histagree.io.root.conversion import to_binned
from histagree.io.root.serialization import MALFORMED, Record, decode, tagged_class
from histagree.io.unreadable import Unreadable, damaged, max_bins, too_large
from histagree.records.binned import Array, Binned


def from_object(obj: Any) -> Binned | None:
    """Copy a histogram of uproot's or PyROOT's. Give `None` for an object of neither."""
    if is_uproot(obj, "Model"):
        name, copy_members = obj.member("fName", none_if_missing=True) or "", _from_uproot
    elif is_pyroot(obj):
        name, copy_members = pyroot_text(obj.GetName()), _from_pyroot
    else:
        return None
    label = repr(name) if name else "The object"
    base = class_of(obj)
    if classes.kind_of(base) != "histogram":
        raise classes.refusal(label, own_class(obj), base)
    try:
        return to_binned(copy_members(obj, base), name, max_bins())
    except Unreadable as error:
        raise InputError(f"{label} {error}") from error.__cause__


def stack_members(obj: Any) -> list[Any] | None:
    """The histograms of a ``THStack``, or `None` for any other object."""
    if is_uproot(obj, "Model") and derives_from(obj, "THStack"):
        return list(obj.member("fHists") or ())
    if is_pyroot(obj) and derives_from(obj, "THStack"):
        return list(obj.GetHists() or ())
    return None


def matrix_from_object(obj: Any) -> Array | None:
    """Copy a ``TMatrixD``, ``TMatrixDSym`` or the like. Give `None` for any other object."""
    classname = own_class(obj)
    if classname not in MATRICES:
        return None
    if not is_pyroot(obj):
        elements = np.asarray(obj.member("fElements"))
        return classes.full_matrix(elements, obj.member("fNrows"), obj.member("fNcols"))
    rows, columns = obj.GetNrows(), obj.GetNcols()
    if not rows * columns:
        return np.zeros((rows, columns))
    elements = np.frombuffer(obj.GetMatrixArray(), _native(MATRICES[classname]), rows * columns)
    return classes.full_matrix(elements, rows, columns)


# What an object is


def is_uproot(obj: Any, uproot_class: str) -> bool:
    """Whether an object is of a class of uproot's, such as ``"Model"``."""
    return isinstance(obj, getattr(sys.modules.get("uproot"), uproot_class, ()))


def is_cpp(obj: Any) -> bool:
    """Whether an object is PyROOT's, of whatever C++ class."""
    return hasattr(type(obj), "__cpp_name__")


def is_pyroot(obj: Any) -> bool:
    """Whether an object is PyROOT's, and a ``TObject``."""
    if not is_cpp(obj):
        return False
    try:
        return hasattr(obj, "ClassName") and bool(obj.ClassName())
    except ReferenceError:
        raise InputError(
            "A PyROOT object is a null pointer, as TFile.Get returns for a name that isn't in the "
            "file. Check the name, and that the file is still open."
        ) from None


def own_class(obj: Any) -> str:
    """The C++ class of an object of uproot's or PyROOT's, and otherwise ""."""
    if is_uproot(obj, "Model"):
        return str(obj.classname)
    return str(obj.ClassName()) if is_pyroot(obj) else ""


def class_of(obj: Any) -> str:
    """The class of histogram that an object derives from, or else its `own_class`."""
    classname = own_class(obj)
    if not classname:
        return ""
    return classes.histogram_class(classname, lambda base: derives_from(obj, base))


def derives_from(obj: Any, classname: str) -> bool:
    """Whether an object of uproot's or PyROOT's is of a class, or of one derived from it."""
    if hasattr(obj, "InheritsFrom"):
        return bool(obj.InheritsFrom(classname))
    return obj.classname == classname or any(derives_from(base, classname) for base in obj.bases)


def is_unsearched_object(obj: Any) -> bool:
    """Whether an object is of a class that is not searched for histograms."""
    if classes.is_unsearched(own_class(obj)):
        return True
    return any(derives_from(obj, base) for base in classes.UNSEARCHED_BASES)


def name_of(obj: Any) -> str:
    """An object's own name, or "" if it has none."""
    if hasattr(obj, "GetName"):
        name = pyroot_text(obj.GetName())
        return "" if name == obj.ClassName() else name  # ROOT's answer for one without a name.
    if isinstance(obj, str):  # uproot's TObjString
        return str(obj)
    return str(obj.all_members.get("fName") or "")


# uproot's models. Their members are taken as stored: uproot's `variances` hides NaN, negative
# entries and a missing fSumw2, and its `labels` goes by their order, not by their bins.


def _from_uproot(model: Any, classname: str, /) -> Stored:
    try:
        if classname in GRAPHS:
            return _uproot_graph(model, classname)
        if classname in MANY_AXES:
            return _uproot_many_axes(model, classname)
        if classname != "TEfficiency":
            return _uproot_histogram(model, classname)
        passed, total = model.member("fPassedHistogram"), model.member("fTotalHistogram")
        return StoredEfficiency(
            _uproot_text(model.member("fTitle")),
            passed=_uproot_histogram(passed, passed.classname),
            total=_uproot_histogram(total, total.classname),
        )
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise _uproot_failure(error) from error


def _uproot_histogram(model: Any, classname: str) -> StoredHistogram:
    import uproot

    dimensions = DIMENSIONS[classname]
    (contents,) = model.base(uproot.models.TArray.Model_TArray)
    profile = None
    if classname in PROFILES:
        value = "XYZT"[dimensions]  # The averaged value has the letter after the last axis.
        profile = StoredProfile(
            sumw=np.asarray(model.member("fBinEntries")),
            sumw2=_uproot_array(model, "fBinSumw2"),
            error_mode=int(model.member("fErrorMode")),
            low=model.member(f"f{value}min"),
            high=model.member(f"f{value}max"),
        )
    return StoredHistogram(
        title=_uproot_text(model.member("fTitle")),
        axes=tuple(_uproot_axis(model.member(f"f{letter}axis")) for letter in "XYZ"[:dimensions]),
        contents=np.asarray(contents).ravel(),
        sumw2=_uproot_array(model, "fSumw2"),
        entries=float(model.member("fEntries")),
        total_sumw=float(model.member("fTsumw")),
        total_sumw2=float(model.member("fTsumw2")),
        buffer=_uproot_array(model, "fBuffer"),
        profile=profile,
    )


def _uproot_graph(model: Any, classname: str) -> StoredGraph:
    members = model.all_members
    for name in ("fX", "fY", *GRAPHS[classname]):
        members[name] = np.asarray(model.member(name), float)
    frame = members.get("fHistogram")
    x_title = "" if frame is None else _uproot_text(frame.member("fXaxis").member("fTitle"))
    return classes.stored_graph(classname, _uproot_text(members["fTitle"]), x_title, members)


def _uproot_many_axes(model: Any, classname: str) -> StoredManyAxes:
    axes = tuple(map(_uproot_axis, model.member("fAxes")))
    members = {name: model.member(name) for name in ("fEntries", "fTsumw", "fTsumw2")}
    if classname in SPARSE:
        members["fBinContent"] = [
            SparseChunk(
                packed_indices=np.asarray(chunk.member("fCoordinates")),
                contents=np.asarray(chunk.member("fContent")),
                sumw2=_uproot_array(chunk, "fSumw2"),
            )
            for chunk in model.member("fBinContent")
        ]
    else:
        for name in ("fArray", "fSumw2"):
            members[name] = np.asarray(model.member(name).member("fData"))
    return classes.stored_many_axes(classname, _uproot_text(model.member("fTitle")), axes, members)


def _uproot_axis(model: Any) -> StoredAxis:
    member = model.all_members.get
    labels = member("fLabels")
    if labels is None:
        labels = ()
    elif not (labels.classname.endswith("List") and all(isinstance(text, str) for text in labels)):
        raise TypeError("its labels are not a list of strings")
    has_range = (member("@fBits") or 0) & classes.RANGE_IS_SET
    return StoredAxis(
        size=int(member("fNbins")),
        low=float(member("fXmin")),
        high=float(member("fXmax")),
        edges=np.asarray(member("fXbins"), ">f8").tobytes(),
        name=_uproot_text(member("fName")),
        title=_uproot_text(member("fTitle")),
        labels=tuple(
            (int(label.all_members.get("@fUniqueID", 0)), _uproot_text(label)) for label in labels
        ),
        range=(int(member("fFirst")), int(member("fLast"))) if has_range else None,
        can_extend=bool(member("fBits2", 0) & classes.CAN_EXTEND),
    )


def _uproot_array(model: Any, name: str) -> Cells | None:
    """A member that is an array, or `None` if it is missing or empty."""
    values = model.member(name, none_if_missing=True)
    return np.asarray(values) if values is not None and len(values) else None


def _uproot_text(text: str | None) -> str:
    """uproot keeps the bytes that aren't UTF-8 as surrogates."""
    return decode(str(text or "").encode(errors="surrogateescape"))


def _uproot_failure(error: Exception) -> Unreadable:
    """Of uproot's long message, keep the last line that says what went wrong."""
    lines = [
        line
        for line in str(error).splitlines()
        if line[:1].strip() and not line.startswith(("while reading", "in file", "Members"))
    ]
    cause = lines[-1][:120] if lines else type(error).__name__
    return damaged(f"uproot can't read it ({cause})")


class UprootFallback:
    """Has uproot read an object whose layout `direct` doesn't know, by its file's streamers."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._file: Any = None

    def read(self, record: Record, at: int, classname: str) -> Stored:
        """Read the object at a position, which is of one of the `TESTED` classes."""
        import uproot

        try:
            if self._file is None:
                self._file = uproot.ReadOnlyFile(
                    self._stream, object_cache=None, array_cache=None, use_threads=False
                )
            file = self._file
            data = np.frombuffer(record.data, np.uint8)
            chunk = uproot.source.chunk.Chunk.wrap(file.source, data)
            cursor = _checking_cursor()(at, -record.origin, _ClassTags(file, record))
            with warnings.catch_warnings(action="ignore"):
                reader = file.class_named(classname)
                model = reader.read(chunk, cursor, {}, file, file.detached, None)
        except Exception as error:  # On bad bytes uproot raises nearly every kind.
            raise _uproot_failure(error) from error
        return _from_uproot(model, classname)


@cache
def _checking_cursor() -> Any:
    """A cursor that checks a C++ container's length, for which uproot makes room before reading."""
    import uproot

    container_size = getattr(uproot.containers, "_stl_container_size", None)

    class CheckingCursor(uproot.source.cursor.Cursor):  # type: ignore[misc]
        def field(self, chunk: Any, format: Any, *arguments: Any, **options: Any) -> Any:
            value = super().field(chunk, format, *arguments, **options)
            if format is container_size and value > chunk.stop:
                raise ValueError("a container is longer than its bytes")
            return value

    return CheckingCursor


class _ClassTags(dict[int, Any]):
    """uproot's table of the classes met so far, filled on demand as it starts amid a record."""

    def __init__(self, file: Any, record: Record) -> None:
        self._file, self._record = file, record

    def __contains__(self, tag: Any) -> bool:
        if not super().__contains__(tag):
            try:
                self[tag] = self._file.class_named(tagged_class(self._record, int(tag)))
            except MALFORMED:
                return False
        return True


# PyROOT's objects. Their members are private, so they come through their getters.


def pyroot_text(value: str | bytes) -> str:
    """PyROOT gives bytes for what isn't UTF-8."""
    return decode(value) if isinstance(value, bytes) else str(value)


def _from_pyroot(obj: Any, classname: str, /) -> Stored:
    if classname in GRAPHS:
        return _pyroot_graph(obj, classname)
    if classname in MANY_AXES:
        return _pyroot_many_axes(obj, classname)
    if classname != "TEfficiency":
        return _pyroot_histogram(obj, classname)
    passed, total = obj.GetPassedHistogram(), obj.GetTotalHistogram()
    return StoredEfficiency(
        pyroot_text(obj.GetTitle()),
        passed=_pyroot_histogram(passed, class_of(passed)),
        total=_pyroot_histogram(total, class_of(total)),
    )


def _pyroot_histogram(obj: Any, classname: str) -> StoredHistogram:
    if obj.GetBufferLength():  # Nearly every getter empties the buffer, so give them a copy.
        obj = obj.Clone()
        obj.SetDirectory(0)
        obj.BufferEmpty(1)
    cells = obj.GetNcells()
    dtype = _native(classes.cell_type(classname))
    if dtype.itemsize == 1:  # PyROOT takes an array of char for a string.
        contents = _each(obj.GetBinContent, cells, dtype)
    else:
        contents = np.frombuffer(obj.GetArray(), dtype, cells).copy()
    statistics = np.zeros(32)  # More than any class fills.
    obj.GetStats(statistics)
    total_sumw, total_sumw2, *_ = statistics.tolist()
    axes = (obj.GetXaxis(), obj.GetYaxis(), obj.GetZaxis())[: DIMENSIONS[classname]]
    profile = None
    if classname in PROFILES:
        profile = StoredProfile(
            sumw=_each(obj.GetBinEntries, cells),
            sumw2=_pyroot_array(obj.GetBinSumw2()),
            error_mode=classes.PROFILE_ERROR_OPTIONS.index(str(obj.GetErrorOption())),
            low=0,  # These only serve to empty a buffer.
            high=0,
        )
    return StoredHistogram(
        title=pyroot_text(obj.GetTitle()),
        axes=tuple(map(_pyroot_axis, axes)),
        contents=contents,
        sumw2=_pyroot_array(obj.GetSumw2()),
        entries=obj.GetEntries(),
        total_sumw=total_sumw,
        total_sumw2=total_sumw2,
        profile=profile,
    )


def _pyroot_graph(obj: Any, classname: str) -> StoredGraph:
    points = obj.GetN()
    x, y = _each(obj.GetPointX, points), _each(obj.GetPointY, points)
    x_errors = y_errors = None
    if classname != "TGraph":
        x_errors = _each(obj.GetErrorXlow, points), _each(obj.GetErrorXhigh, points)
        y_errors = _each(obj.GetErrorYlow, points), _each(obj.GetErrorYhigh, points)
    x_title = ""
    if points and np.isfinite([x, y]).all():  # Asking for an axis makes a frame, so ask a copy.
        copy = obj.Clone()
        x_title = pyroot_text(copy.GetXaxis().GetTitle())
    return StoredGraph(pyroot_text(obj.GetTitle()), x, y, x_errors, y_errors, x_title)


def _pyroot_many_axes(obj: Any, classname: str) -> StoredManyAxes:
    axes = tuple(_pyroot_axis(obj.GetAxis(i)) for i in range(obj.GetNdimensions()))
    cells = obj.GetNbins()
    bins = cells if classname in SPARSE else math.prod(axis.size for axis in axes)
    if bins > max_bins():
        raise too_large(f"{bins:,} bins", max_bins())
    # This form takes a cell's number, and writes its indices into an array if it is given one.
    content_of = obj.GetBinContent.__overload__("Long64_t, Int_t*")
    dtype = _native(MANY_AXES[classname])
    indices = None
    if classname in SPARSE:
        indices = np.zeros((cells, len(axes)), np.int32)
        contents = np.fromiter(map(content_of, range(cells), indices), dtype, cells)
    else:
        contents = _each(content_of, cells, dtype)
    return StoredManyAxes(
        title=pyroot_text(obj.GetTitle()),
        axes=axes,
        contents=contents,
        sumw2=_each(obj.GetBinError2, cells) if obj.GetCalculateErrors() else None,
        entries=obj.GetEntries(),
        total_sumw=obj.GetSumw(),
        total_sumw2=obj.GetSumw2(),
        indices=indices,
    )


def _pyroot_axis(axis: Any) -> StoredAxis:
    edges = _pyroot_array(axis.GetXbins())
    labels = axis.GetLabels() or ()
    return StoredAxis(
        size=axis.GetNbins(),
        low=axis.GetXmin(),
        high=axis.GetXmax(),
        edges=b"" if edges is None else edges.astype(">f8").tobytes(),
        name=pyroot_text(axis.GetName()),
        title=pyroot_text(axis.GetTitle()),
        labels=tuple((label.GetUniqueID(), pyroot_text(label.GetName())) for label in labels),
        range=(axis.GetFirst(), axis.GetLast()) if axis.TestBit(classes.RANGE_IS_SET) else None,
        can_extend=axis.CanExtend(),
    )


def _pyroot_array(array: Any) -> Cells | None:
    """A copy of a ``TArrayD``, or `None` if it is empty."""
    size = array.GetSize()
    return np.frombuffer(array.GetArray(), np.float64, size).copy() if size else None


def _each(getter: Callable[[int], float], count: int, dtype: Any = float) -> Cells:
    """What a getter gives for each of the numbers from 0 up to `count`."""
    return np.fromiter(map(getter, range(count)), dtype, count)


def _native(dtype: str) -> np.dtype[Any]:
    """A type as it is in memory, and not big-endian as in a file."""
    return np.dtype(dtype).newbyteorder("=")
