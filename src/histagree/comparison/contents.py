"""Reading one input's tested bins: whether they can be tested, and whether they are counts."""

from __future__ import annotations

import math

import numpy as np

from histagree.comparison.problem import Input, Problem
from histagree.comparison.selection import Mask
from histagree.errors import EmptyError
from histagree.messages import option
from histagree.records.binned import Array, unlikely_factor
from histagree.records.diagnostic import Diagnostic
from histagree.stats.blockwise import BLOCK
from histagree.stats.checks import ROUNDING, far, off_whole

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


def measure(one: Input, problem: Problem) -> None:
    """Cut out an input's tested bins, and refuse what no histogram can hold."""
    binned, cut = one.histogram, problem.selection.cut
    one.sumw = sumw = cut(binned.sumw)
    if not sumw.size:
        raise EmptyError(f"There are no bins in {one.label}. Check that it was filled.")
    one.total = one.total2 = _finite_sum(sumw, "content", one, problem)
    one.lowest = one.least_variance = sumw.item(sumw.argmin())
    if binned.sumw2 is not None:
        one.sumw2 = sumw2 = cut(binned.sumw2)
        one.total2 = _finite_sum(sumw2, "variance", one, problem)
        one.least_variance = sumw2.item(sumw2.argmin())
        if one.least_variance < 0:
            problem.refuse(one, "a negative variance", sumw2 < 0, "Repair or blind that bin.")
    elif one.lowest >= 0 and (counts := _whole(sumw)) is not None:
        one.is_counts = True
        take_counts(one, counts, 1.0)
    if binned.entries is not None:
        one.entries = cut(binned.entries)
        _finite_sum(one.entries, "number of entries", one, problem)


def without_variances(one: Input, letter: str | None, problem: Problem) -> Diagnostic | None:
    """Judge an input that has no variances, given the letter that the user chose for it."""
    lost = one.histogram.variances_lost
    if one.is_counts and (not lost or letter == "U"):
        return None
    if one.is_counts:
        if (factor := unlikely_factor(one.sumw)) > 1:
            cure = f"It looks scaled. {NO_VARIANCES} If these are counts, give it the letter U."
            problem.refuse(one, f"no variances, and multiples of {factor}", one.sumw != 0, cure)
        return TAKEN_AS_COUNTS
    if lost or letter is None or (letter == "U" and one.lowest < 0):
        cure = f"If it is an exact expectation, pass Binned(values, 0). {NO_VARIANCES}"
        if not lost and letter is None:
            cure += (
                f" Only if its errors are the roots of its contents, give {option('weighting')}."
            )
        odd = (one.sumw < 0) | off_whole(one.sumw)
        problem.refuse(one, "no variances, and contents that are not counts", odd, cure)
    return TAKEN_AS_VARIANCES


def as_counts(one: Input, ignored: Mask | None = None) -> tuple[Array, float] | None:
    """The counts, and the constant that they were scaled by. `None` if they are weighted."""
    sumw, sumw2, total2 = one.sumw, one.sumw2, one.total2
    if sumw2 is None:
        return (sumw, 1.0) if one.is_counts else None
    if one.lowest < 0:
        return None
    if ignored is not None:
        sumw2 = np.where(ignored, 0.0, sumw2)
        total2 = float(sumw2.sum())
    unit = total2 / one.total
    peak = sumw.argmax()  # One bin settles most weighted histograms.
    if unit == 0 or not math.isclose(sumw2.item(peak), unit * sumw.item(peak), rel_tol=ROUNDING):
        return None
    if np.count_nonzero(sumw != sumw2) and far(sumw2, unit * sumw).any():
        return None
    unit = 1.0 if abs(unit - 1) < ROUNDING / 2 else unit
    counts = _whole(sumw if unit == 1 else sumw / unit)
    if counts is None:
        return None
    return counts, unit if unit == 1 else one.total / float(counts.sum())


def take_counts(one: Input, counts: Array, unit: float) -> None:
    """Put whole numbers in place of an input's contents, which are `unit` times as large."""
    if counts is not one.sumw:
        one.sumw, one.unit = counts, unit
        one.total, one.lowest = unit * float(counts.sum()), unit * float(counts.min())


def _finite_sum(values: Array, what: str, one: Input, problem: Problem) -> float:
    total = float(np.add.reduce(values))
    if not math.isfinite(total):
        bad = ~np.isfinite(values) if not np.isfinite(values).all() else values == values.max()
        cure = "Look for such weights in the fill, or blind that bin."
        problem.refuse(one, f"a NaN or infinite {what}", bad, cure)
    return total


def _whole(values: Array) -> Array | None:
    """The values as whole numbers, if that is what they are."""
    pieces = len(values) // BLOCK
    for part in np.array_split(values, pieces) if pieces else [values]:
        if np.rint(part).tobytes() != part.tobytes():  # Quicker than NumPy's comparison.
            return None if off_whole(values).any() else np.rint(values)
    return values
