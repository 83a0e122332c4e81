"""ROOT's classes: what a name tells about an object, and the members that we need of each.

The ``Stored`` records hold an object's members as ROOT keeps them, whichever source they were read
from. Where the members depend on the class, a ``stored_`` function takes them under ROOT's own
names, so that no source has to know what they mean.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.errors import InputError
from histagree.records.binned import Array

Cells = NDArray[Any]
"""Numbers in ROOT's own type and byte order. It may be a view of a file's bytes."""

CELL_TYPES = {"C": ">i1", "S": ">i2", "I": ">i4", "L": ">i8", "F": ">f4", "D": ">f8"}
"""The type of the cells, by the letter that ends a name such as ``TH1F`` or ``TArrayF``."""

PROFILES = {"TProfile": 1, "TProfile2D": 2, "TProfile3D": 3}
DIMENSIONS = {f"TH{n}{letter}": n for n in (1, 2, 3) for letter in CELL_TYPES} | PROFILES
"""The classes that derive from ``TH1``, each with its number of axes."""

GRAPHS = {
    "TGraphErrors": ("fEX", "fEY"),
    "TGraphAsymmErrors": ("fEXlow", "fEXhigh", "fEYlow", "fEYhigh"),
    "TGraphBentErrors": ("fEXlow", "fEXhigh", "fEYlow", "fEYhigh"),
    "TGraphMultiErrors": ("fExL", "fExH"),
    "TGraph": (),
}
"""Each class of graph, with its members that hold one error for each point, in the stored order."""

DIRECTORIES = {"TDirectory", "TDirectoryFile"}

# Each of these four gives the type of the class's cells.
ARRAYS = {f"TArray{letter}": dtype for letter, dtype in CELL_TYPES.items()} | {"TArrayL64": ">i8"}
SPARSE = {f"THnSparseT<{array}>": dtype for array, dtype in ARRAYS.items()}
DENSE = {
    "THnT<char>": ">i1",
    "THnT<short>": ">i2",
    "THnT<int>": ">i4",
    "THnT<long>": ">i8",
    "THnT<Long64_t>": ">i8",
    "THnT<long long>": ">i8",  # As uproot spells it.
    "THnT<float>": ">f4",
    "THnT<double>": ">f8",
}
MATRICES = {
    "TMatrixT<float>": ">f4",
    "TMatrixT<double>": ">f8",
    "TMatrixTSym<float>": ">f4",
    "TMatrixTSym<double>": ">f8",
}

MANY_AXES = SPARSE | DENSE
TESTED = dict.fromkeys([*reversed(DIMENSIONS), "TEfficiency", *GRAPHS, *MANY_AXES])
"""An ordered set. A class comes before its bases, as ``TProfile`` does before ``TH1D``."""

UNREADABLE = "unreadable "
"""Goes before the class of a container or directory that can't be listed.

It may hold histograms, so it counts as one, and reading it gives the reason.
"""

_UNSUPPORTED = ("TH1K", "TH2Poly", "TProfile2Poly", "RooDataHist", "TH1", "THnBase")
_UNSUPPORTED_FAMILIES = ("THnT<", "THnSparseT<", "ROOT::Experimental::RHist")

UNSEARCHED_BASES = (
    *("TTree", "TNtuple", "TNtupleD", "TChain", "ROOT::RNTuple", "ROOT::Experimental::RNTuple"),
    *("TF1", "TF2", "TF3", "TGraph2D", "TAxis", "TBox", "TLine", "TText", "TLegend", "TPave"),
)
"""Neither these nor classes derived from them are searched for histograms.

Any that they hold are frames for drawing, or are drawn beside them.
"""

_UNSEARCHED = {"TObject", "TNamed", "TObjString", "TString", "string", "TProcessID"}
_UNSEARCHED.update(UNSEARCHED_BASES)
_UNSEARCHED_FAMILIES = ("TParameter<", "TVectorT<", "TMatrixT", *ARRAYS)

RANGE_IS_SET = 1 << 11  # In an axis's fBits.
CAN_EXTEND = 1 << 1  # In its fBits2.


def kind_of(classname: str) -> Literal["histogram", "unsupported", "other"]:
    """Say whether a class is a histogram that we test, one that we can't, or neither by name."""
    if classname in TESTED or classname.startswith(UNREADABLE):
        return "histogram"
    if classname in _UNSUPPORTED or classname.startswith(_UNSUPPORTED_FAMILIES):
        return "unsupported"
    return "other"


def cell_type(classname: str) -> str:
    """The type of the contents of a ``TH1``, ``TH2``, ``TH3`` or profile."""
    return CELL_TYPES["D" if classname in PROFILES else classname[-1]]


def is_unsearched(classname: str) -> bool:
    """Whether a class is known to hold no histogram that a user would compare."""
    return classname in _UNSEARCHED or classname.startswith(_UNSEARCHED_FAMILIES)


def may_hold_histograms(classname: str) -> bool:
    """Whether only opening an object of this class can tell what is in it."""
    return kind_of(classname) == "other" and not is_unsearched(classname)


def histogram_class(classname: str, derives_from: Callable[[str], bool]) -> str:
    """The class of histogram that a class derives from, or else the class itself."""
    if kind_of(classname) != "other":
        return classname
    return next(filter(derives_from, (*TESTED, *_UNSUPPORTED)), classname)


def refusal(label: str, classname: str, base: str) -> InputError:
    """The error for an object that can't be tested. `base` is its `histogram_class`."""
    if kind_of(base) == "unsupported":
        return InputError(
            f"{label} is a {classname}, a kind of histogram that can't be tested. "
            "Project or copy it into a TH1, TH2 or TH3, or exclude it."
        )
    return InputError(
        f"{label} is a {classname}, not a histogram. "
        "Name a TH1, TH2, TH3, THn, TProfile, TEfficiency or TGraph."
    )


class StoredAxis(NamedTuple):
    """A ``TAxis``. It is hashable, so that equal axes can share one `Axis`.

    Attributes:
        size: ``fNbins``. ROOT numbers them from 1, between the underflow and the overflow.
        low: ``fXmin``.
        high: ``fXmax``.
        edges: ``fXbins`` as big-endian doubles, or nothing if the bins are of equal width.
        labels: ``fLabels``, each after the number of its bin.
        range: ``fFirst`` and ``fLast``, if `RANGE_IS_SET`.
        can_extend: Whether filling a value outside it would make ROOT widen it.
    """

    size: int
    low: float
    high: float
    edges: bytes
    name: str
    title: str
    labels: tuple[tuple[int, str], ...]
    range: tuple[int, int] | None
    can_extend: bool


class StoredProfile(NamedTuple):
    """What a profile adds to a histogram.

    Attributes:
        sumw: ``fBinEntries``, which in spite of its name is Σw.
        sumw2: ``fBinSumw2``, if it was filled with weights.
        error_mode: ``fErrorMode``, an index into `PROFILE_ERROR_OPTIONS`.
        low: The least value that filling accepts. If it equals `high`, all are accepted.
    """

    sumw: Cells
    sumw2: Cells | None
    error_mode: int
    low: float
    high: float


PROFILE_ERROR_OPTIONS = ("", "s", "i", "g")


class StoredHistogram(NamedTuple):
    """A ``TH1``, ``TH2``, ``TH3`` or profile.

    Its arrays have a cell for each bin, flow bins included, with the first axis running fastest.

    Attributes:
        contents: Σw in each cell, or of a profile Σwy.
        sumw2: ``fSumw2``: Σw² if it was recorded, or of a profile Σwy².
        entries: ``fEntries``.
        total_sumw: ``fTsumw``: Σw without the flow bins, summed in doubles while filling.
        total_sumw2: ``fTsumw2``: the same of Σw².
        buffer: ``fBuffer``: the number of entries that wait to be filled, and then each one's
            weight and coordinates.
    """

    title: str
    axes: tuple[StoredAxis, ...]
    contents: Cells
    sumw2: Cells | None
    entries: float
    total_sumw: float
    total_sumw2: float
    buffer: Cells | None = None
    profile: StoredProfile | None = None


class StoredEfficiency(NamedTuple):
    """A ``TEfficiency``: a histogram of the events that passed, and one of all events."""

    title: str
    passed: StoredHistogram
    total: StoredHistogram


class StoredGraph(NamedTuple):
    """A ``TGraph``. Its errors are pairs of arrays: below and above each point."""

    title: str
    x: Cells
    y: Cells
    x_errors: tuple[Cells, Cells] | None
    y_errors: tuple[Cells, Cells] | None
    x_title: str


class StoredManyAxes(NamedTuple):
    """A ``THn``, with its *last* axis running fastest, or the filled bins of a ``THnSparse``.

    The fields are those of `StoredHistogram`. If it is sparse, `indices` has a row for each of the
    contents, with its bin's number along each axis.
    """

    title: str
    axes: tuple[StoredAxis, ...]
    contents: Cells
    sumw2: Cells | None
    entries: float
    total_sumw: float
    total_sumw2: float
    indices: Cells | None = None


class SparseChunk(NamedTuple):
    """A ``THnSparseArrayChunk``: some filled bins. Its sums have spare room at their end."""

    packed_indices: Cells
    contents: Cells
    sumw2: Cells | None


Stored = StoredHistogram | StoredEfficiency | StoredGraph | StoredManyAxes


def stored_graph(
    classname: str, title: str, x_title: str, members: Mapping[str, Any]
) -> StoredGraph:
    """A graph from ``fX``, ``fY`` and the members that `GRAPHS` lists for its class.

    A ``TGraphMultiErrors`` also needs ``fSumErrorsMode``, and ``fEyL`` and ``fEyH``, each of which
    is a sequence of arrays.
    """
    errors = [np.asarray(members[name]) for name in GRAPHS[classname]]
    if classname == "TGraph":
        x_errors = y_errors = None
    elif classname == "TGraphErrors":
        in_x, in_y = errors
        x_errors, y_errors = _error_bars(in_x, in_x), _error_bars(in_y, in_y)
    elif classname == "TGraphMultiErrors":
        below = _combine_errors(members["fEyL"], members["fSumErrorsMode"])
        above = _combine_errors(members["fEyH"], members["fSumErrorsMode"])
        x_errors, y_errors = _error_bars(*errors), _error_bars(below, above)
    else:
        left, right, below, above = errors
        x_errors, y_errors = _error_bars(left, right), _error_bars(below, above)
    x, y = np.asarray(members["fX"]), np.asarray(members["fY"])
    return StoredGraph(title, x, y, x_errors, y_errors, x_title)


def _error_bars(below: Cells, above: Cells) -> tuple[Cells, Cells] | None:
    return (below, above) if len(below) or len(above) else None


def _combine_errors(errors: Iterable[Any], mode: int) -> Cells:
    """Several errors of each point as one: the first, their sum in quadrature, or their sum."""
    only_first, in_quadrature = 0, 1
    rows = np.array([np.asarray(error) for error in errors], float, ndmin=2)
    if mode == only_first:
        return np.asarray(rows[0])
    with np.errstate(all="ignore"):
        if mode == in_quadrature:
            return np.asarray(np.sqrt(np.sum(rows**2, axis=0)))
        return np.asarray(np.sum(rows, axis=0))


def stored_many_axes(
    classname: str, title: str, axes: tuple[StoredAxis, ...], members: Mapping[str, Any]
) -> StoredManyAxes:
    """A ``THn`` or ``THnSparse`` from ``fEntries``, ``fTsumw``, ``fTsumw2`` and its bins.

    The bins of a dense one are the arrays ``fArray`` and ``fSumw2``, and those of a sparse one the
    `SparseChunk` records in ``fBinContent``.
    """
    sumw2, indices = None, None
    if classname in SPARSE:
        contents, sumw2, indices = _join_chunks(axes, members["fBinContent"], SPARSE[classname])
    else:
        contents = members["fArray"]
        if not len(contents):  # Until it is filled it has no arrays, and is like a sparse one.
            indices = np.zeros((0, len(axes)), np.int32)
        elif members["fTsumw2"] >= 0 and len(members["fSumw2"]):  # -1 says that Σw² isn't kept.
            sumw2 = members["fSumw2"]
    return StoredManyAxes(
        title,
        axes,
        contents,
        sumw2,
        entries=float(members["fEntries"]),
        total_sumw=float(members["fTsumw"]),
        total_sumw2=float(members["fTsumw2"]),
        indices=indices,
    )


def _join_chunks(
    axes: Sequence[StoredAxis], chunks: Iterable[SparseChunk], dtype: str
) -> tuple[Cells, Cells | None, Cells]:
    """The contents, Σw² and indices of all filled bins of a ``THnSparse``."""
    bit_lengths = [(axis.size + 2).bit_length() for axis in axes]
    bytes_per_bin = (sum(bit_lengths) + 7) // 8
    packed = [np.zeros((0, bytes_per_bin), np.uint8)]
    contents = [np.zeros(0, dtype)]
    sumw2 = []
    for chunk in chunks:
        rows = chunk.packed_indices.view(np.uint8).reshape(-1, bytes_per_bin)
        packed.append(rows)
        contents.append(chunk.contents[: len(rows)])
        if chunk.sumw2 is not None:
            sumw2.append(chunk.sumw2[: len(rows)])
    indices = _unpack_indices(np.concatenate(packed), bit_lengths)
    return np.concatenate(contents), np.concatenate(sumw2) if sumw2 else None, indices


def _unpack_indices(packed: Cells, bit_lengths: Sequence[int]) -> Cells:
    """Split each row of bytes into indices. The first axis has the lowest bits."""
    indices = np.empty((len(packed), len(bit_lengths)), np.int32)
    first_bit = 0
    for dimension, length in enumerate(bit_lengths):
        first_byte, shift = divmod(first_bit, 8)
        end_byte = (first_bit + length + 7) // 8
        word = np.zeros(len(packed), np.int64)
        for place, column in enumerate(packed.T[first_byte:end_byte]):
            word |= column.astype(np.int64) << (8 * place)
        indices[:, dimension] = (word >> shift) & ((1 << length) - 1)
        first_bit += length
    return indices


def full_matrix(elements: Cells, rows: int, columns: int) -> Array:
    """A matrix from its rows, or a symmetric one from the rows of its upper triangle."""
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN warns.
        numbers = elements.astype(np.float64)
    is_triangle = numbers.size != rows * columns and numbers.size == rows * (rows + 1) // 2
    if not is_triangle:
        return numbers.reshape(rows, columns)
    matrix, upper = np.empty((rows, rows)), np.triu_indices(rows)
    matrix[upper] = matrix.T[upper] = numbers
    return matrix
