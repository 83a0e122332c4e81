"""Histograms, graphs and matrices straight from their bytes, far faster than uproot builds them.

Each reader follows the members of one class in the order in which ROOT writes them: see
`serialization`. Only the class versions listed here are read. Any other, and any length that
doesn't add up, raises one of `MALFORMED`, and the caller turns to uproot.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from histagree.io.root import classes
from histagree.io.root.classes import (
    ARRAYS,
    DENSE,
    DIMENSIONS,
    GRAPHS,
    MANY_AXES,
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
from histagree.io.root.serialization import (
    HEADER,
    MALFORMED,
    Record,
    after_tobject,
    end_of,
    read_array,
    read_class_name,
    read_counted,
    read_header,
    read_list,
    read_named,
    read_object_array,
    read_pointer,
    read_string,
    read_title,
    read_tobject,
    require,
    skip,
    skip_pointer,
    skip_string,
    uint32,
)
from histagree.records.binned import Array

_TH1_VERSIONS = {6: 0, 7: 4, 8: 8}
"""Each with the bytes after ``fBuffer``: 7 added ``fBinStatErrOpt``, and 8 ``fStatOverflows``."""
_AXIS_VERSIONS = (9, 10)
_PROFILE_VERSIONS = (6, 7, 8)
_EFFICIENCY_VERSION = 2
_GRAPH_VERSIONS = (4, 5)
_THN_BASE_VERSION = 1

_DOUBLE = np.dtype(">f8")
_STYLES = 3
"""``TAttLine``, ``TAttFill`` and ``TAttMarker``, which follow the name of all that is drawn."""

_two_integers = struct.Struct(">2i").unpack_from


def read(record: Record, at: int, classname: str) -> Stored:
    """Read the object at a position, which is of one of the `TESTED` classes."""
    if classname in DIMENSIONS:
        return _read_histogram(record, at, classname)
    if classname in GRAPHS:
        return read_graph(record, at, classname)
    if classname in MANY_AXES:
        return _read_many_axes(record, at, classname)
    return _read_efficiency(record, at)


def count_bins(head: Record, classname: str) -> int:
    """The bins of a key's dense histogram or efficiency, given only its first bytes."""
    if classname in DENSE:
        return math.prod(axis.size for axis in axes_of_many(head, 0))
    data, at = head.data, 0
    if classname == "TEfficiency":
        _, pointer_at = _read_efficiency_title(data, at)
        classname, at = read_class_name(data, pointer_at + 4)  # After the pointer's length.
    require(classname in DIMENSIONS)
    th1_at = at + _NESTING[classname].th1
    first_axis = skip(data, th1_at + HEADER, 1 + _STYLES) + 4  # After TNamed, and fNcells.
    axes = [skip(data, first_axis, before) for before in range(DIMENSIONS[classname])]
    return math.prod(uint32(data, skip(data, axis + HEADER, 2)) for axis in axes)


# TH1, TH2, TH3, profiles and efficiencies


class _Nesting(NamedTuple):
    """Where the bases of a class of histogram begin, in bytes from the start of an object.

    A ``TProfile2D`` is a ``TH2D``, which is a ``TH2`` followed by a ``TArrayD`` of contents, and a
    ``TH2`` is a ``TH1``. Each step adds a header.
    """

    typed: int
    """The class that adds the contents, such as ``TH2D``."""
    th1: int
    dimensions: int
    dtype: np.dtype[Any]


def _nesting(classname: str) -> _Nesting:
    dimensions = DIMENSIONS[classname]
    typed = HEADER if classname in PROFILES else 0
    th1 = typed + (HEADER if dimensions == 1 else 2 * HEADER)
    return _Nesting(typed, th1, dimensions, np.dtype(classes.cell_type(classname)))


_NESTING = {classname: _nesting(classname) for classname in DIMENSIONS}

# Of the members from fBarOffset to fContour: fEntries, fTsumw, fTsumw2, and the contours' number.
_STATISTICS = struct.Struct(">4x3d40xI")
_BUFFER_HEAD = struct.Struct(">I?")  # fBufferSize, and whether fBuffer follows.
_PROFILE_OPTIONS = struct.Struct(">i2d16x")  # fErrorMode, fYmin, fYmax, fTsumwy, fTsumwy2


def _read_histogram(record: Record, start: int, classname: str) -> StoredHistogram:
    data = record.data
    typed, th1, dimensions, dtype = _NESTING[classname]
    version, th1_end = read_header(data, start + th1)
    title, at = read_title(data, start + th1 + HEADER)
    axes, at = _known_axes.read(record, at, dimensions)
    entries, total_sumw, total_sumw2, contours = _STATISTICS.unpack_from(data, at)
    sumw2, at = read_array(data, at + _STATISTICS.size + 8 * contours, _DOUBLE)
    at = skip(data, skip_string(data, at))  # fOption, fFunctions
    buffer_size, has_buffer = _BUFFER_HEAD.unpack_from(data, at)
    at += _BUFFER_HEAD.size
    buffer = None
    if has_buffer and buffer_size:
        buffer = np.frombuffer(data, _DOUBLE, buffer_size, at)
        at += buffer.nbytes
    require(th1_end - at == _TH1_VERSIONS.get(version))

    contents_at = th1_end if dimensions == 1 else skip(data, start + typed + HEADER)
    contents, at = read_array(data, contents_at, dtype)
    if contents is None or at != skip(data, start + typed):
        raise ValueError("its contents don't fill it")
    profile = _read_profile(data, start, at) if classname in PROFILES else None
    return StoredHistogram(
        title, axes, contents, sumw2, entries, total_sumw, total_sumw2, buffer, profile
    )


def _read_profile(data: bytes, start: int, at: int) -> StoredProfile:
    """The members, from `at` on, that the profile at `start` adds to its histogram."""
    version, end = read_header(data, start)
    sumw, at = read_array(data, at, _DOUBLE)
    error_mode, low, high = _PROFILE_OPTIONS.unpack_from(data, at)
    sumw2, at = read_array(data, at + _PROFILE_OPTIONS.size, _DOUBLE)
    if sumw is None or version not in _PROFILE_VERSIONS or at != end:
        raise ValueError("its layout is unknown")
    return StoredProfile(sumw, sumw2, error_mode, low, high)


def _read_efficiency(record: Record, start: int) -> StoredEfficiency:
    version, end = read_header(record.data, start)
    title, at = _read_efficiency_title(record.data, start)
    passed_class, passed_at, at = read_pointer(record, at)
    total_class, total_at, at = read_pointer(record, at + 4)  # After fStatisticOption.
    require(version == _EFFICIENCY_VERSION and at + 8 == end)  # fWeight is last.
    require(passed_class in DIMENSIONS and total_class in DIMENSIONS)
    return StoredEfficiency(
        title,
        passed=_read_histogram(record, passed_at, passed_class),
        total=_read_histogram(record, total_at, total_class),
    )


def _read_efficiency_title(data: bytes, start: int) -> tuple[str, int]:
    """The title, and the position of the pointer to the histogram of passed events."""
    title, at = read_title(data, start + HEADER)
    at = skip(data, at, _STYLES) + 16  # The two parameters of the prior.
    at = skip(data, at) + 8  # The priors of single bins, and the confidence level.
    return title, skip(data, at)  # The functions.


# Axes

_AXIS_LIMITS = struct.Struct(">i2d")  # fNbins, fXmin, fXmax
_AXIS_RANGE = struct.Struct(">2iHx")  # fFirst, fLast, fBits2, fTimeDisplay

_MOST_KNOWN_AXES, _MOST_KNOWN_BYTES = 256, 65_536


class _KnownAxes:
    """Most histograms repeat the axes of another, byte for byte, and mostly of the one before."""

    def __init__(self) -> None:
        self._by_bytes: dict[tuple[bytes, int], tuple[StoredAxis, ...]] = {}
        self._last: tuple[bytes, int, tuple[StoredAxis, ...]] = b"", 0, ()

    def read(
        self, record: Record, start: int, dimensions: int
    ) -> tuple[tuple[StoredAxis, ...], int]:
        """What follows the title: the styles, and three axes of which the first are in use."""
        data = record.data
        known, known_dimensions, axes = self._last
        if dimensions == known_dimensions and data.startswith(known, start):
            return axes, start + len(known)
        at = skip(data, start, _STYLES) + 4  # After fNcells.
        end = skip(data, at, 3)
        key = data[at:end], dimensions
        axes = self._by_bytes.get(key) or tuple(
            [_read_axis(record, skip(data, at, before)) for before in range(dimensions)]
        )
        # Labels are behind pointers, whose meaning depends on the bytes around them.
        if end - start < _MOST_KNOWN_BYTES and not any(axis.labels for axis in axes):
            if len(self._by_bytes) >= _MOST_KNOWN_AXES:
                self._by_bytes.clear()
            self._by_bytes[key] = axes
            self._last = data[start:end], dimensions, axes
        return axes, end


_known_axes = _KnownAxes()


def _read_axis(record: Record, start: int) -> StoredAxis:
    data = record.data
    version, end = read_header(data, start)
    _, bits, _ = read_tobject(data, start + 2 * HEADER)
    name, title, at = read_named(data, start + HEADER)
    at = skip(data, at)  # TAttAxis
    size, low, high = _AXIS_LIMITS.unpack_from(data, at)
    edges, at = read_array(data, at + _AXIS_LIMITS.size, _DOUBLE)
    first, last, bits2 = _AXIS_RANGE.unpack_from(data, at)
    at = skip_string(data, at + _AXIS_RANGE.size)  # fTimeFormat
    labels_class, labels_at, at = read_pointer(record, at)
    if version >= 10:
        at = skip_pointer(record, at)  # fModLabs
    require(version in _AXIS_VERSIONS and at == end and labels_class in ("", "THashList"))
    return StoredAxis(
        size,
        low,
        high,
        edges=b"" if edges is None else edges.tobytes(),
        name=name,
        title=title,
        labels=_read_labels(record, labels_at) if labels_class else (),
        range=(first, last) if bits & classes.RANGE_IS_SET else None,
        can_extend=bool(bits2 & classes.CAN_EXTEND),
    )


def _read_labels(record: Record, start: int) -> tuple[tuple[int, str], ...]:
    """Labels are a list of strings, each with the number of its bin as its ``fUniqueID``."""
    _, items = read_list(record, start)
    labels = []
    for classname, label_at in items:
        require(classname == "TObjString")
        bin_number, _, at = read_tobject(record.data, label_at + HEADER)
        text, _ = read_string(record.data, at)
        labels.append((bin_number, text))
    return tuple(labels)


# Graphs


def read_graph(record: Record, start: int, classname: str) -> StoredGraph:
    """Read a ``TGraph``, or a class that derives from it and adds errors."""
    data = record.data
    graph_at = start if classname == "TGraph" else start + HEADER
    version, graph_end = read_header(data, graph_at)
    require(version in _GRAPH_VERSIONS)
    title, at = read_title(data, graph_at + HEADER)
    at = skip(data, at, _STYLES)
    points, at = uint32(data, at), at + 4
    members: dict[str, Any] = {}
    for name in ("fX", "fY"):
        members[name], at = read_counted(data, at, ">f8", points)
    require(len(members["fX"]) == points and at <= graph_end)
    x_title = _read_x_title(record, at)

    at = graph_end
    if classname == "TGraphMultiErrors":
        _, members["fSumErrorsMode"] = _two_integers(data, at)
        at += 8
    for name in GRAPHS[classname]:
        members[name], at = read_counted(data, at, ">f8", points)
    if classname == "TGraphMultiErrors":
        members["fEyL"] = _read_vector_of_arrays(data, at)
        members["fEyH"] = _read_vector_of_arrays(data, skip(data, at))
    require(at <= skip(data, start))
    return classes.stored_graph(classname, title, x_title, members)


def _read_x_title(record: Record, functions_at: int) -> str:
    """The titles of a graph's axes are kept by the histogram that frames it, if it has one."""
    with suppress(*MALFORMED):
        frame_class, frame_at, _ = read_pointer(record, skip_pointer(record, functions_at))
        require(frame_class in DIMENSIONS)
        return _read_histogram(record, frame_at, frame_class).axes[0].title
    return ""


def _read_vector_of_arrays(data: bytes, start: int) -> list[Cells]:
    """A ``vector<TArrayD>``, without its empty arrays."""
    end = end_of(data, start)
    count, at = uint32(data, start + HEADER), start + HEADER + 4
    arrays = []
    for _ in range(count):
        array, at = read_array(data, at, _DOUBLE)
        if array is not None:
            arrays.append(array)
    require(at == end)
    return arrays


# THn and THnSparse. A THnT<double> is a THn, which is a THnBase; the sparse ones are alike.

_THN_BASE_AT = 2 * HEADER
_THN_TOTALS = struct.Struct(">3d")  # fEntries, fTsumw, fTsumw2
_SPARSE_COUNTS = struct.Struct(">4xQ")  # fChunkSize, fFilledBins


def axes_of_many(record: Record, start: int) -> tuple[StoredAxis, ...]:
    """The axes of a ``THn`` or ``THnSparse``. This needs only the object's first bytes."""
    _, axes, _ = _read_title_and_axes(record, start + _THN_BASE_AT)
    return axes


def _read_title_and_axes(record: Record, base_at: int) -> tuple[str, tuple[StoredAxis, ...], int]:
    data = record.data
    (version,) = struct.unpack_from(">4xH", data, base_at)  # Its end may be past these bytes.
    require(version == _THN_BASE_VERSION)
    title, at = read_title(data, base_at + HEADER)
    dimensions, at = uint32(data, at), at + 4
    _, items = read_object_array(record, at)
    require(0 < len(items) == dimensions and all(classname == "TAxis" for classname, _ in items))
    return title, tuple(_read_axis(record, axis_at) for _, axis_at in items), skip(data, at)


def _read_many_axes(record: Record, start: int, classname: str) -> StoredManyAxes:
    data = record.data
    title, axes, at = _read_title_and_axes(record, start + _THN_BASE_AT)
    entries, total_sumw, total_sumw2 = _THN_TOTALS.unpack_from(data, at)
    members = {"fEntries": entries, "fTsumw": total_sumw, "fTsumw2": total_sumw2}
    at = skip(data, start + _THN_BASE_AT)
    if classname not in SPARSE:
        members["fSumw2"] = _read_nd_array(data, at, ">f8") if total_sumw2 >= 0 else ()
        members["fArray"] = _read_nd_array(data, skip(data, start + HEADER), DENSE[classname])
        return classes.stored_many_axes(classname, title, axes, members)
    (filled_bins,) = _SPARSE_COUNTS.unpack_from(data, at)
    members["fBinContent"] = _read_chunks(record, at + _SPARSE_COUNTS.size)
    stored = classes.stored_many_axes(classname, title, axes, members)
    require(len(stored.contents) == filled_bins)
    return stored


def _read_chunks(record: Record, at: int) -> Iterator[SparseChunk]:
    data = record.data
    _, items = read_object_array(record, at)
    for classname, start in items:
        require(classname == "THnSparseArrayChunk")
        at = after_tobject(data, start)
        _, packed_size = _two_integers(data, at)  # The bytes of one bin's indices, and of all.
        packed_indices, at = read_counted(data, at + 8, "u1", packed_size)
        contents, at = _read_array_pointer(record, at)
        sumw2, at = _read_array_pointer(record, at)
        if contents is None or at != skip(data, start):
            raise ValueError("a chunk of its bins has a wrong length")
        yield SparseChunk(packed_indices, contents, sumw2)


def _read_array_pointer(record: Record, at: int) -> tuple[Cells | None, int]:
    classname, start, after = read_pointer(record, at)
    if not classname:
        return None, after
    require(classname in ARRAYS)
    array, _ = read_array(record.data, start, np.dtype(ARRAYS[classname]))
    return array, after


def _read_nd_array(data: bytes, start: int, dtype: str) -> Cells:
    """A ``TNDArrayT``, whose cells are a C array in version 1, and a vector since."""
    version, end = read_header(data, start)
    at = skip(data, start + HEADER)  # The base, which has the sizes.
    if version == 1:
        cells, at = read_counted(data, at + 4, dtype, uint32(data, at))
    else:
        count, at = uint32(data, at + HEADER), at + HEADER + 4
        cells = np.frombuffer(data, dtype, count, at)
        at += cells.nbytes
    require(at == end)
    return cells


# Matrices and strings


def read_matrix(record: Record, start: int, classname: str) -> Array:
    """Read a ``TMatrixT`` or ``TMatrixTSym``.

    The symmetric one has no header of its own, and only its upper triangle is stored.
    """
    data, is_symmetric = record.data, "Sym" in classname
    base_at = start if is_symmetric else start + HEADER
    rows, columns = _two_integers(data, after_tobject(data, base_at))
    require(min(rows, columns) >= 0 and (rows == columns or not is_symmetric))
    dtype, at = classes.MATRICES[classname], skip(data, base_at)
    if is_symmetric:
        elements = np.frombuffer(data, dtype, rows * (rows + 1) // 2, at)
    else:
        elements, _ = read_counted(data, at, dtype, rows * columns)
    return classes.full_matrix(elements, rows, columns)


def read_text(record: Record, start: int) -> str:
    """Read a ``TObjString``."""
    text, _ = read_string(record.data, after_tobject(record.data, start))
    return text
