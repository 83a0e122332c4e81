"""Histograms straight from their bytes, some thirty times as fast as uproot builds them.

Only the class versions listed here are read. Anything else, and any length that doesn't add up,
raises one of `wire.MALFORMED`, and the caller turns to uproot.
"""

from __future__ import annotations

import math
import struct

import numpy as np

from histagree.io.root.classes import CELL_TYPES, DIMENSIONS, PROFILES
from histagree.io.root.stored import (
    CAN_EXTEND,
    RANGE_IS_SET,
    Stored,
    StoredAxis,
    StoredEfficiency,
    StoredProfile,
)
from histagree.io.root.wire import (
    Record,
    array,
    header,
    list_items,
    named,
    pointer,
    require,
    skip,
    string,
    tobject,
    uint32,
)
from histagree.io.unreadable import too_large

_TH1_VERSIONS = (6, 7, 8)
_AXIS_VERSIONS = (9, 10)
_PROFILE_VERSIONS = (6, 7, 8)
_EFFICIENCY_VERSION = 2

_DOUBLE = np.dtype(">f8")
_DTYPES = {
    name: _DOUBLE if name in PROFILES else np.dtype(CELL_TYPES[name[-1]]) for name in DIMENSIONS
}
# How many headers come before TH1's: a TProfile2D is a TH2D, which is a TH2, which is a TH1.
_DEPTHS = {name: 1 + (n > 1) + (name in PROFILES) for name, n in DIMENSIONS.items()}

_totals = struct.Struct(">4x3d40x")  # fBarOffset to fNormFactor
_limits = struct.Struct(">i2d")  # fNbins, fXmin, fXmax
_range = struct.Struct(">2iHx")  # fFirst, fLast, fBits2, fTimeDisplay
_options = struct.Struct(">i2d16x")  # fErrorMode, fYmin, fYmax, fTsumwy, fTsumwy2

# Most histograms of a file repeat the axes of another, byte for byte.
_known_axes: dict[tuple[bytes, int], tuple[StoredAxis, ...]] = {}


def parse(record: Record, at: int, classname: str) -> Stored | StoredEfficiency:
    """Read the histogram, profile or efficiency at a position."""
    if classname != "TEfficiency":
        return histogram_at(record, at, classname)
    data = record.data
    version, end = header(data, at)
    title, at = _efficiency_head(data, at)
    passed_class, passed, at = pointer(record, at)
    total_class, total, at = pointer(record, at + 4)
    require(version == _EFFICIENCY_VERSION and at + 8 == end)
    require(passed_class in DIMENSIONS and total_class in DIMENSIONS)
    return StoredEfficiency(
        title, histogram_at(record, passed, passed_class), histogram_at(record, total, total_class)
    )


def check_size(head: Record, classname: str, limit: int) -> None:
    """Refuse a histogram of more than `limit` bins, given only its first bytes."""
    data, at = head.data, 0
    if classname == "TEfficiency":
        at = _efficiency_head(data, at)[1] + 8
        classname = data[at : data.index(0, at)].decode()
        at += len(classname) + 1
    require(classname in DIMENSIONS)
    at = skip(data, at + 6 * _DEPTHS[classname] + 6, 4) + 4
    sizes = []
    for dimension in range(DIMENSIONS[classname]):
        at = skip(data, at) if dimension else at
        sizes.append(uint32(data, skip(data, at + 6, 2))[0])
    if math.prod(sizes) > limit:
        raise too_large(f"{math.prod(sizes):,} bins", limit)


def _efficiency_head(data: bytes, at: int) -> tuple[str, int]:
    """The title, and the position of the pointer to the passed events."""
    _, title, at = named(data, at + 6)
    at = skip(data, at, 3) + 16  # Line, fill and marker; the prior.
    return title, skip(data, skip(data, at) + 8)  # Priors by bin, confidence level, functions.


def histogram_at(record: Record, start: int, classname: str) -> Stored:
    """Read a ``TH1``, ``TH2``, ``TH3`` or profile."""
    data = record.data
    dimensions = DIMENSIONS[classname]
    at = start + 6 * _DEPTHS[classname]
    version, end = header(data, at)
    _, title, at = named(data, at + 6)
    axes, at = _axes(record, skip(data, at, 3) + 4, dimensions)
    entries, total, total2 = _totals.unpack_from(data, at)
    at += _totals.size
    sumw2, at = array(data, at + 4 + 8 * uint32(data, at)[0], _DOUBLE)  # After fContour.
    at = skip(data, string(data, at)[1])  # fOption, fFunctions
    size = uint32(data, at)[0] if data[at + 4] else 0
    require(version in _TH1_VERSIONS and at + 5 + 8 * size + 4 * (version - 6) == end)
    buffer = np.frombuffer(data, _DOUBLE, size, at + 5) if size else None

    is_profile = classname in PROFILES
    typed = start + 6 * is_profile  # The header of the class that adds the array, such as TH2D.
    contents, at = array(
        data, end if dimensions == 1 else skip(data, typed + 6), _DTYPES[classname]
    )
    if contents is None or at != skip(data, typed):
        raise ValueError("its contents don't fill it")
    profile = _profile(data, start, at) if is_profile else None
    return Stored(title, axes, contents, sumw2, entries, total, total2, buffer, profile)


def _profile(data: bytes, start: int, at: int) -> StoredProfile:
    version, end = header(data, start)
    total, at = array(data, at, _DOUBLE)
    options = _options.unpack_from(data, at)
    total2, at = array(data, at + _options.size, _DOUBLE)
    if total is None or version not in _PROFILE_VERSIONS or at != end:
        raise ValueError("its layout is unknown")
    return StoredProfile(total, total2, *options)


def _axes(record: Record, at: int, dimensions: int) -> tuple[tuple[StoredAxis, ...], int]:
    data = record.data
    end = skip(data, at, 3)
    key = (data[at:end], dimensions)
    axes = _known_axes.get(key)
    if axes is None:
        axes = tuple([axis_at(record, skip(data, at, before)) for before in range(dimensions)])
        if len(_known_axes) >= 256:
            _known_axes.clear()
        # Labels are behind pointers, whose meaning depends on the bytes around them.
        if end - at < 65_536 and not any(axis.labels for axis in axes):
            _known_axes[key] = axes
    return axes, end


def axis_at(record: Record, start: int) -> StoredAxis:
    """Read a ``TAxis``."""
    data = record.data
    version, end = header(data, start)
    bits = tobject(data, start + 12)[1]
    name, title, at = named(data, start + 6)
    at = skip(data, at)  # TAttAxis
    size, low, high = _limits.unpack_from(data, at)
    edges, at = array(data, at + _limits.size, _DOUBLE)
    first, last, bits2 = _range.unpack_from(data, at)
    has_labels, labels, at = pointer(record, string(data, at + _range.size)[1])
    if version >= 10:
        at = pointer(record, at)[2]  # fModLabs
    require(version in _AXIS_VERSIONS and at == end and has_labels in ("", "THashList"))
    return StoredAxis(
        size,
        low,
        high,
        b"" if edges is None else edges.tobytes(),
        name,
        title,
        _labels(record, labels) if has_labels else (),
        (first, last) if bits & RANGE_IS_SET else None,
        bool(bits2 & CAN_EXTEND),
    )


def _labels(record: Record, at: int) -> tuple[tuple[int, str], ...]:
    labels = []
    for classname, start in list_items(record, at)[1]:
        require(classname == "TObjString")
        number, _, at = tobject(record.data, start + 6)
        labels.append((number, string(record.data, at)[0]))
    return tuple(labels)
