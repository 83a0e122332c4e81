"""Pairs that need no test: those that are equal, must be equal, or have an empty side."""

from __future__ import annotations

import numpy as np

from histagree.batch.report import Status
from histagree.comparison.alignment import Aligned
from histagree.records.binned import Binned, variances
from histagree.records.diagnostic import completed

EQUAL = "Equal in every tested bin."
BOTH_EMPTY = "Both are empty in the tested bins."


def are_equal_numbers(aligned: Aligned) -> bool:
    """Whether a pair is equal in every tested bin, and holds nothing that no test would take."""
    (first, second), cut = aligned.histograms, aligned.selection.cut
    if first.sumw.size and np.count_nonzero(cut(first.sumw) != cut(second.sumw)):
        return False
    sumw2 = cut(variances(first))
    sound = np.isfinite(cut(first.sumw)).all() and np.isfinite(sumw2).all() and (sumw2 >= 0).all()
    return bool(sound) and not inequality(aligned)


def inequality(aligned: Aligned) -> str:
    """What is not the same in a pair, if anything. NaN equals NaN here."""
    (first, second), cut = aligned.histograms, aligned.selection.cut
    if first.kind != second.kind:
        return "their kinds differ"
    arrays = {
        "contents": (first.sumw, second.sumw),
        "errors": (variances(first), variances(second)),
        "entries": (first.entries, second.entries),
        "lower errors": (_lower_errors(first), _lower_errors(second)),
    }
    for what, (a, b) in arrays.items():
        if a is not None and b is not None and a.tobytes() != b.tobytes():
            unequal = cut((a != b) & ~(np.isnan(a) & np.isnan(b))).astype(bool)
            if unequal.any():
                return f"their {what} differ in {aligned.selection.describe(unequal)}"
    if first.covariance is not None and second.covariance is not None:
        return (
            ""
            if np.array_equal(first.covariance, second.covariance)
            else "their covariances differ"
        )
    return ""


def _lower_errors(binned: Binned) -> np.ndarray | None:
    return None if binned.error_bars is None else binned.error_bars[0]


def of_equal(aligned: Aligned) -> tuple[Status, str]:
    narrowed = aligned.options.range is not None or aligned.options.blind is not None
    filled = aligned.is_filled(0)
    if not filled and narrowed and any(one.sumw.any() for one in aligned.histograms):
        return "skipped", "All that is filled lies outside the range, or is blinded."
    # No test will tell of what the adapters noticed, such as a flow bin that was left out.
    noticed = [
        completed(note, {"name": f"the {role} histogram"}).message
        for role, one in zip(("first", "second"), aligned.histograms, strict=True)
        for note in one.notes
        if note.code != "recovered"  # The report says that once for the file.
    ]
    return "identical", " ".join([EQUAL if filled else BOTH_EMPTY, *noticed])


def of_empty(aligned: Aligned, error: str) -> tuple[Status, str]:
    filled = aligned.is_filled(0), aligned.is_filled(1)
    if not any(filled):
        return of_equal(aligned)
    if all(filled):
        if not (aligned.filled_bins(0) & aligned.filled_bins(1)).any():
            return "differs", "No bin is filled in both."
        return "error", error
    empty, other = ("second", "first") if filled[0] else ("first", "second")
    return "differs", f"The {empty} histogram is empty in the tested bins, and the {other} is not."
