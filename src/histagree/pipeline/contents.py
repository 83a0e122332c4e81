"""Reading one histogram's contents: whether they can be tested, and whether they are counts."""

from __future__ import annotations

import math
from typing import NoReturn

import numpy as np

from histagree.binned import Array, Binned, unlikely_factor
from histagree.diagnostic import Diagnostic
from histagree.errors import EmptyError, InputError
from histagree.pipeline.selection import Mask, Selection
from histagree.stats.checks import ROUNDING, far, off_whole
from histagree.stats.samples import BLOCK, Survey

NO_VARIANCES = (
    "Fill it with Weight storage (in ROOT, call Sumw2 first), or pass Binned(sumw, sumw2)."
)
TAKEN_AS_COUNTS = Diagnostic(
    "variances-unknown",
    "{name} has lost its variances to a weighted fill, a scaling or an addition, and was taken "
    "as counts. If it is, say so with a U in weighting; if not, use Weight storage.",
    severity="warning",
)
TAKEN_AS_VARIANCES = Diagnostic(
    "variances-assumed",
    "{name} stores no variances and holds no counts; its contents stand in for them.",
)


class Contents:
    """The tested bins of one histogram, checked.

    Attributes:
        sumw: The contents, flat.
        sumw2: Their variances, or `None` if none were recorded.
        entries: The entries behind estimates, if known.
        total: The sum of the contents.
        total2: The sum of their variances.
        lowest: The smallest content.
        least_variance: The smallest variance.
    """

    def __init__(self, binned: Binned, label: str, selection: Selection) -> None:
        self.binned, self.label, self.selection = binned, label, selection
        self.sumw = sumw = selection.cut(binned.sumw)
        if not sumw.size:
            raise EmptyError(f"There are no bins in {label}. Check that it was filled.")
        self.total = self.total2 = self._finite_sum(sumw, "content")
        self.lowest = self.least_variance = sumw.item(sumw.argmin())
        self.sumw2: Array | None = None
        self.entries: Array | None = None
        self._counts: Array | None = None
        if binned.sumw2 is not None:
            self.sumw2 = sumw2 = selection.cut(binned.sumw2)
            self.total2 = self._finite_sum(sumw2, "variance")
            self.least_variance = sumw2.item(sumw2.argmin())
            if self.least_variance < 0:
                self.refuse("a negative variance", sumw2 < 0, "Repair or blind that bin.")
        elif self.lowest >= 0:
            self._counts = _whole(sumw)
        if binned.entries is not None:
            self.entries = selection.cut(binned.entries)
            self._finite_sum(self.entries, "number of entries")

    def survey(self) -> Survey:
        return Survey(np.array(self.total, ndmin=2), self.lowest)

    def refuse(self, what: str, where: Mask, cure: str) -> NoReturn:
        text = f"{self.label} has {what} in {self.selection.describe(where)}. {cure}"
        raise InputError(text[0].upper() + text[1:])

    def _finite_sum(self, values: Array, what: str) -> float:
        total = float(np.add.reduce(values))
        if not math.isfinite(total):
            bad = ~np.isfinite(values) if not np.isfinite(values).all() else values == values.max()
            cure = "Look for such weights in the fill, or blind that bin."
            self.refuse(f"a NaN or infinite {what}", bad, cure)
        return total

    def without_variances(self, letter: str | None) -> Diagnostic | None:
        """Judge a histogram that has no variances, given the letter that the user chose for it."""
        whole = self._counts is not None
        lost = self.binned.variances_lost
        if whole and (not lost or letter == "U"):
            return None
        if whole:
            if (factor := unlikely_factor(self.sumw)) > 1:
                cure = f"It looks scaled. {NO_VARIANCES} If these are counts, give it the letter U."
                self.refuse(f"no variances, and multiples of {factor}", self.sumw != 0, cure)
            return TAKEN_AS_COUNTS
        if lost or letter is None or (letter == "U" and self.lowest < 0):
            cure = NO_VARIANCES
            if not lost and letter is None:
                cure += " To take the contents as their own variances, give weighting."
            odd = (self.sumw < 0) | off_whole(self.sumw)
            self.refuse("no variances, and contents that are not counts", odd, cure)
        return TAKEN_AS_VARIANCES

    def as_counts(self, ignored: Mask | None = None) -> tuple[Array, float] | None:
        """The counts, and the constant that they were scaled by. `None` if they are weighted."""
        sumw, sumw2, total2 = self.sumw, self.sumw2, self.total2
        if self.lowest < 0:
            return None
        if sumw2 is None:
            return None if self._counts is None else (self._counts, 1.0)
        if ignored is not None:
            sumw2 = np.where(ignored, 0.0, sumw2)
            total2 = float(sumw2.sum())
        unit = total2 / self.total
        peak = sumw.argmax()  # One bin settles most weighted histograms.
        if unit == 0 or not math.isclose(
            sumw2.item(peak), unit * sumw.item(peak), rel_tol=ROUNDING
        ):
            return None
        if np.count_nonzero(sumw != sumw2) and far(sumw2, unit * sumw).any():
            return None
        unit = 1.0 if abs(unit - 1) < ROUNDING / 2 else unit
        counts = _whole(sumw if unit == 1 else sumw / unit)
        if counts is None:
            return None
        return counts, unit if unit == 1 else self.total / float(counts.sum())


def _whole(values: Array) -> Array | None:
    """The values as whole numbers, if that is what they are."""
    pieces = len(values) // BLOCK
    for part in np.array_split(values, pieces) if pieces else [values]:
        if np.rint(part).tobytes() != part.tobytes():  # Quicker than NumPy's comparison.
            return None if off_whole(values).any() else np.rint(values)
    return values
