"""What a ROOT class holds, known from its name alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from histagree.errors import InputError

CELL_TYPES = {"C": ">i1", "S": ">i2", "I": ">i4", "L": ">i8", "F": ">f4", "D": ">f8"}
PROFILES = {"TProfile": 1, "TProfile2D": 2, "TProfile3D": 3}
DIMENSIONS = {f"TH{n}{letter}": n for n in (1, 2, 3) for letter in CELL_TYPES} | PROFILES
GRAPHS = ("TGraphErrors", "TGraphAsymmErrors", "TGraphBentErrors", "TGraphMultiErrors", "TGraph")
DIRECTORIES = {"TDirectory", "TDirectoryFile"}

# Each with the type of its cells.
ARRAYS = {f"TArray{letter}": CELL_TYPES[letter[0]] for letter in (*CELL_TYPES, "L64")}
SPARSE = {f"THnSparseT<{array}>": cells for array, cells in ARRAYS.items()}
DENSE = {
    f"THnT<{name}>": CELL_TYPES[letter]
    for name, letter in zip(
        ("char", "short", "int", "long", "Long64_t", "float", "double"), "CSILLFD", strict=True
    )
}
MATRICES = {
    f"{shape}<{name}>": CELL_TYPES[name[0].upper()]
    for shape in ("TMatrixT", "TMatrixTSym")
    for name in ("float", "double")
}

MANY_AXES = SPARSE | DENSE
TESTED = dict.fromkeys([*reversed(DIMENSIONS), "TEfficiency", *GRAPHS, *MANY_AXES])
"""Each comes before those that it derives from, as a ``TProfile`` does from ``TH1D``."""

# Goes before the class of a container or directory that can't be listed. It may hold histograms,
# so it counts as one, and reading it gives the reason.
UNREADABLE = "unreadable "

_UNSUPPORTED = ("TH1K", "TH2Poly", "TProfile2Poly", "RooDataHist", "TH1", "THnBase")
_UNSUPPORTED_FAMILIES = ("THnT<", "THnSparseT<", "ROOT::Experimental::RHist")

# They are not searched for histograms, and nor are classes derived from them. Those that they
# have are frames, or are drawn beside them.
CLOSED_WITH_HEIRS = (
    *("TTree", "TNtuple", "TNtupleD", "TChain", "ROOT::RNTuple", "ROOT::Experimental::RNTuple"),
    *("TF1", "TF2", "TF3", "TGraph2D", "TAxis", "TBox", "TLine", "TText", "TLegend", "TPave"),
)
_CLOSED = {"TObject", "TNamed", "TObjString", "TString", "string", "TProcessID", *CLOSED_WITH_HEIRS}
_CLOSED_FAMILIES = ("TParameter<", "TVectorT<", "TMatrixT", *ARRAYS)


def kind_of(classname: str) -> Literal["histogram", "unsupported", "other"]:
    """Say whether a class is a histogram that we test, one that we can't, or neither by name."""
    if classname in TESTED or classname.startswith(UNREADABLE):
        return "histogram"
    unsupported = classname in _UNSUPPORTED or classname.startswith(_UNSUPPORTED_FAMILIES)
    return "unsupported" if unsupported else "other"


def is_closed(classname: str) -> bool:
    """Whether a class is known to hold no histogram that a user would compare."""
    return classname in _CLOSED or classname.startswith(_CLOSED_FAMILIES)


def histogram_class(classname: str, derives_from: Callable[[str], bool]) -> str:
    """The class of histogram that a class derives from, or else the class itself."""
    if kind_of(classname) != "other":
        return classname
    return next(filter(derives_from, (*TESTED, *_UNSUPPORTED)), classname)


def refusal(label: str, classname: str, base: str = "") -> InputError:
    """The error for an object that can't be tested because of its class, or that class's `base`."""
    if kind_of(base or classname) == "unsupported":
        return InputError(
            f"{label} is a {classname}, a kind of histogram that can't be tested. "
            "Project or copy it into a TH1, TH2 or TH3, or exclude it."
        )
    return InputError(
        f"{label} is a {classname}, not a histogram. "
        "Name a TH1, TH2, TH3, THn, TProfile, TEfficiency or TGraph."
    )
