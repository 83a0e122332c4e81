"""What a ROOT class holds, known from its name alone."""

from __future__ import annotations

from typing import Literal

from histagree.errors import InputError

CELL_TYPES = {"C": ">i1", "S": ">i2", "I": ">i4", "L": ">i8", "F": ">f4", "D": ">f8"}
PROFILES = {"TProfile": 1, "TProfile2D": 2, "TProfile3D": 3}
DIMENSIONS = {f"TH{n}{letter}": n for n in (1, 2, 3) for letter in CELL_TYPES} | PROFILES
DIRECTORIES = {"TDirectory", "TDirectoryFile"}

# Goes before the class of a container or directory that can't be listed. It may hold histograms,
# so it counts as one, and reading it gives the reason.
UNREADABLE = "unreadable "

_UNSUPPORTED = (
    "TH1K",
    "TH2Poly",
    "TProfile2Poly",
    "THn",
    "RooDataHist",
    "ROOT::Experimental::RHist",
)


def kind_of(classname: str) -> Literal["histogram", "unsupported", "other"]:
    """Say whether a class is a histogram that we test, one that we can't, or no histogram."""
    if classname in DIMENSIONS or classname == "TEfficiency" or classname.startswith(UNREADABLE):
        return "histogram"
    return "unsupported" if classname.startswith(_UNSUPPORTED) else "other"


def refusal(label: str, classname: str) -> InputError:
    """The error for an object that can't be tested because of its class."""
    if kind_of(classname) == "unsupported":
        return InputError(
            f"{label} is a {classname}, a kind of histogram that can't be tested. "
            "Project or copy it into a TH1, TH2 or TH3, or exclude it."
        )
    return InputError(
        f"{label} is a {classname}, not a histogram. Name a TH1, TH2, TH3, TProfile or TEfficiency."
    )
