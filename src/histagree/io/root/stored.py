"""A histogram's members as ROOT keeps them, whichever way they were read."""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import NDArray

Cells = NDArray[Any]
"""One number for each bin, flow included, with x running fastest. Perhaps a borrowed view."""

RANGE_IS_SET = 1 << 11  # In an axis's fBits.
CAN_EXTEND = 1 << 1  # In its fBits2.


class StoredAxis(NamedTuple):
    """A ``TAxis``. It is hashable, so that equal axes can share one `Axis`."""

    size: int
    low: float
    high: float
    edges: bytes
    """Big-endian doubles, or nothing if the bins are equal."""
    name: str
    title: str
    labels: tuple[tuple[int, str], ...]
    """Each with the number of its bin, counted from 1."""
    range: tuple[int, int] | None
    can_extend: bool


class StoredProfile(NamedTuple):
    """What a profile adds to a histogram, whose cells then hold Σwy and Σwy²."""

    total: Cells
    total2: Cells | None
    error_mode: int
    low: float
    high: float


class Stored(NamedTuple):
    """A ``TH1``, ``TH2``, ``TH3`` or profile."""

    title: str
    axes: tuple[StoredAxis, ...]
    contents: Cells
    sumw2: Cells | None
    entries: float
    total: float
    total2: float
    buffer: Cells | None = None
    """The number of entries that wait to be filled, then each one's weight and coordinates."""
    profile: StoredProfile | None = None


class StoredEfficiency(NamedTuple):
    """A ``TEfficiency``."""

    title: str
    passed: Stored
    total: Stored


class StoredGraph(NamedTuple):
    """A ``TGraph``. Its errors are pairs: below and above each point."""

    title: str
    x: Cells
    y: Cells
    x_errors: tuple[Cells, Cells] | None
    y_errors: tuple[Cells, Cells] | None
    x_title: str


class StoredBins(NamedTuple):
    """A ``THn``, with its last axis running fastest, or the filled bins of a ``THnSparse``."""

    title: str
    axes: tuple[StoredAxis, ...]
    contents: Cells
    sumw2: Cells | None
    entries: float
    total: float
    total2: float
    cells: Cells | None = None
    """If it is sparse, a row of indices for each of the contents, in which 0 is the underflow."""


AnyStored = Stored | StoredEfficiency | StoredGraph | StoredBins
