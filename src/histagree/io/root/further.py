"""Graphs, histograms of many axes, and matrices, straight from their bytes.

As in `direct`, a layout that is not known raises one of `wire.MALFORMED`.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from histagree.io.root import direct
from histagree.io.root.classes import ARRAYS, DENSE, DIMENSIONS, MATRICES, SPARSE
from histagree.io.root.graphs import combined
from histagree.io.root.many_axes import Chunk, dense_arrays, sparse_arrays
from histagree.io.root.matrix import full_matrix
from histagree.io.root.stored import Cells, StoredAxis, StoredBins, StoredGraph
from histagree.io.root.wire import (
    MALFORMED,
    Record,
    array,
    array_items,
    counted,
    header,
    named,
    pointer,
    require,
    skip,
    tobject,
    uint32,
)
from histagree.records.binned import Array

_DOUBLE = ">f8"
_GRAPH_VERSIONS = (4, 5)
_two_integers = struct.Struct(">2i").unpack_from
_totals = struct.Struct(">3d").unpack_from  # fEntries, fTsumw, fTsumw2


def graph(record: Record, start: int, classname: str) -> StoredGraph:
    """Read a ``TGraph``, with any kind of errors."""
    data = record.data
    base = start + 6 * (classname != "TGraph")
    version, end = header(data, base)
    require(version in _GRAPH_VERSIONS)
    _, title, at = named(data, base + 6)
    at = skip(data, at, 3)  # Line, fill and marker.
    size = uint32(data, at)[0]
    (x, y), at = _columns(data, at + 4, size, 2)
    require(len(x) == size and at <= end)
    x_title = ""
    with suppress(*MALFORMED):  # The titles of its axes are kept by the frame that it is drawn in.
        frame_class, frame, _ = pointer(record, pointer(record, at)[2])
        require(frame_class in DIMENSIONS)
        x_title = direct.histogram_at(record, frame, frame_class).axes[0].title
    if classname == "TGraph":
        return StoredGraph(title, x, y, None, None, x_title)
    if classname == "TGraphMultiErrors":
        (left, right), at = _columns(data, end + 8, size, 2)
        mode = _two_integers(data, end)[1]
        below, above = (combined(_vector(data, p), mode) for p in (at, skip(data, at)))
    elif classname == "TGraphErrors":
        (left, below), at = _columns(data, end, size, 2)
        right, above = left, below
    else:
        (left, right, below, above), at = _columns(data, end, size, 4)
    require(at <= skip(data, start))
    return StoredGraph(title, x, y, _pair(left, right), _pair(below, above), x_title)


def _columns(data: bytes, at: int, size: int, count: int) -> tuple[list[Cells], int]:
    columns = []
    for _ in range(count):
        column, at = counted(data, at, _DOUBLE, size)
        columns.append(column)
    return columns, at


def _pair(below: Cells, above: Cells) -> tuple[Cells, Cells] | None:
    return (below, above) if len(below) or len(above) else None


def _vector(data: bytes, at: int) -> list[Cells]:
    """A ``vector<TArrayD>``."""
    end, count, at = header(data, at)[1], uint32(data, at + 6)[0], at + 10
    rows = []
    for _ in range(count):
        row, at = array(data, at, np.dtype(_DOUBLE))
        rows += [] if row is None else [row]
    require(at == end)
    return rows


def axes_of_many(record: Record, start: int) -> tuple[str, tuple[StoredAxis, ...], int]:
    """The title and axes of a ``THn`` or ``THnSparse``, and the position after them.

    It needs only the object's first bytes.
    """
    data = record.data
    require(data[start + 16 : start + 18] == b"\0\1")  # The version of THnBase.
    _, title, at = named(data, start + 18)
    items = array_items(record, at + 4)[1]
    require(0 < len(items) == uint32(data, at)[0] and all(kind == "TAxis" for kind, _ in items))
    return title, tuple(direct.axis_at(record, place) for _, place in items), skip(data, at + 4)


def many(record: Record, start: int, classname: str) -> StoredBins:
    """Read a ``THn`` or ``THnSparse``."""
    data = record.data
    title, axes, at = axes_of_many(record, start)
    entries, total, total2 = _totals(data, at)
    at = skip(data, start + 12)
    if classname in SPARSE:
        chunks = _chunks(record, at + 12)  # After fChunkSize and fFilledBins.
        contents, sumw2, cells = sparse_arrays(axes, chunks, SPARSE[classname])
        require(len(contents) == int.from_bytes(data[at + 4 : at + 12], "big"))
        return StoredBins(title, axes, contents, sumw2, entries, total, total2, cells)
    squares = _cells(data, at, _DOUBLE) if total2 >= 0 else None
    arrays = dense_arrays(axes, _cells(data, skip(data, start + 6), DENSE[classname]), squares)
    return StoredBins(title, axes, arrays[0], arrays[1], entries, total, total2, arrays[2])


def _chunks(record: Record, at: int) -> Iterator[Chunk]:
    data = record.data
    for classname, start in array_items(record, at)[1]:
        require(classname == "THnSparseArrayChunk")
        at = tobject(data, start + 6)[2]
        indices, at = counted(data, at + 8, "u1", _two_integers(data, at)[1])
        contents, at = _pointed_array(record, at)
        sumw2, at = _pointed_array(record, at)
        if contents is None or at != skip(data, start):
            raise ValueError("a chunk of its bins has a wrong length")
        yield indices, contents, sumw2


def _pointed_array(record: Record, at: int) -> tuple[Cells | None, int]:
    classname, start, after = pointer(record, at)
    require(not classname or classname in ARRAYS)
    return array(record.data, start, np.dtype(ARRAYS[classname]))[0] if classname else None, after


def _cells(data: bytes, start: int, dtype: str) -> Cells:
    """A ``TNDArrayT``: a counted array in version 1, and a vector since."""
    version, end = header(data, start)
    at = skip(data, start + 6)
    if version == 1:
        cells, at = counted(data, at + 4, dtype, uint32(data, at)[0])
    else:
        cells = np.frombuffer(data, dtype, uint32(data, at + 6)[0], at + 10)
        at += 10 + cells.nbytes
    require(at == end)
    return cells


def matrix(record: Record, start: int, classname: str) -> Array:
    """Read a ``TMatrixT``, or a ``TMatrixTSym``, of which only the upper triangle is stored."""
    data, symmetric = record.data, "Sym" in classname
    base = start + 6 * (not symmetric)
    rows, columns = _two_integers(data, tobject(data, base + 6)[2])
    require(min(rows, columns) >= 0 and (rows == columns or not symmetric))
    dtype, at = MATRICES[classname], skip(data, base)
    if symmetric:
        return full_matrix(np.frombuffer(data, dtype, rows * (rows + 1) // 2, at), rows, rows)
    return full_matrix(counted(data, at, dtype, rows * columns)[0], rows, columns)
