"""Which pairs go to the kernel, and what becomes of the others.

A pair that is equal, must be equal, or has lost bins, points or a whole side needs no test. It gets
a `Finding` instead, as does one that can't be read or prepared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.batch import rivet
from histagree.batch.pair import (
    Pair,
)
from histagree.batch.report import Status
from histagree.comparison.alignment import (
    BEYOND_OTHER_AXIS,
    Aligned,
    has_measurement,
)
from histagree.comparison.good_runs import GoodRuns
from histagree.comparison.preparation import Prepared, prepare
from histagree.comparison.selection import Mask
from histagree.errors import AxisUsageError, BinningError, EmptyError, InputError
from histagree.io.source import LostFileError
from histagree.messages import option
from histagree.records.binned import Array, Binned, variances
from histagree.records.binning import LOST_FLOW
from histagree.records.diagnostic import Diagnostic, completed

EQUAL = "Equal in every tested bin."
BOTH_EMPTY = "Both are empty in the tested bins."


class Finding(NamedTuple):
    """What became of a pair without a test.

    Attributes:
        equal: Its histograms, if they were found to be equal.
        is_loss: Whether the new side has lost its contents, which no rule can expect.
    """

    status: Status
    reason: str
    equal: Aligned | None = None
    is_loss: bool = False


def screen(pair: Pair, aligned: Aligned, good_runs: GoodRuns | None = None) -> Prepared | Finding:
    """A pair as the kernel takes it, or the reason why it needs no test or can have none."""
    try:
        if good_runs is not None and not pair.must_be_identical:
            return _of_dropped_bins(aligned) or _prepared_against(good_runs, aligned, pair.run)
        finding = _of_dropped_bins(aligned) or _by_equality(pair, aligned)
        return finding or _of_lost_points(aligned) or _prepared(aligned)
    except EmptyError as error:
        return of_empty(aligned, error)
    except LostFileError:
        raise
    except Exception as error:  # noqa: BLE001 - It becomes this pair's entry.
        return of_failed_stage(error)


def _prepared(aligned: Aligned) -> Prepared:
    """`prepare`, but what would make nearly every sound pair fail is an error."""
    prepared = prepare(aligned)
    for diagnostic in prepared.diagnostics:
        if diagnostic.code == "variations-as-bins":
            raise AxisUsageError(diagnostic.message)
    return prepared


def _prepared_against(good_runs: GoodRuns, aligned: Aligned, run: str) -> Prepared | Finding:
    """A run against its baseline, unless it lacks points that the good runs have."""
    prepared = good_runs.prepare(aligned, run)
    points = prepared.baseline and prepared.baseline.points
    if points and aligned.histograms[0].kind == "measurement":
        gaps = points.expected & ~aligned.filled_bins(0)
        if gaps.any():
            return _of_gaps(aligned, 0, gaps)
    return prepared


def is_narrowed_to_one_bin(aligned: Aligned) -> bool:
    """`compare` takes that as it takes a slice of one bin, but a verdict must not pass on it."""
    return _is_narrowed(aligned) and aligned.is_cut_to_one_bin()


def _is_narrowed(aligned: Aligned) -> bool:
    return aligned.options.range is not None or aligned.options.blind is not None


def gaps_of(aligned: Aligned, index: int) -> Mask:
    """Where a scatter or a graph lacks a value that the other side has. Published data may."""
    histogram, lacking = aligned.histograms[index], ~aligned.filled_bins(index)
    if histogram.kind != "measurement" or rivet.is_published(histogram.name):
        return np.zeros_like(lacking)
    return lacking & aligned.filled_bins(1 - index)


def of_error(error: Exception) -> Finding:
    if isinstance(error, InputError):
        return Finding("error", str(error))
    return Finding("error", f"Testing it failed with {type(error).__name__}: {error}")


def of_failed_stage(error: Exception) -> Finding:
    """Binnings that don't fit each other are a difference, unless the user misused an axis."""
    if isinstance(error, BinningError) and not isinstance(error, AxisUsageError):
        return Finding("differs", str(error))
    return of_error(error)


def _by_equality(pair: Pair, aligned: Aligned) -> Finding | None:
    """The finding for a pair that is equal or must be, and `None` for one that needs a test."""
    if pair.must_be_identical:
        inequality = _inequality(aligned)
        if not inequality and pair.changes and pair.changes.changed:
            inequality = "events have changed within their bins"
        if has_dropped(aligned, LOST_FLOW):
            inequality = inequality or "one has a filled flow bin that the other lacks"
        if inequality:
            return Finding("differs", f"A rule requires them to be identical, but {inequality}.")
    # Equal contents are no agreement where the first should be twice the second.
    elif aligned.options.scale not in (None, 1) or not _are_equal_and_sound(aligned):
        return None
    return _of_equal(aligned)._replace(equal=aligned)


def _are_equal_and_sound(aligned: Aligned) -> bool:
    """Whether a pair is equal in every tested bin, and holds nothing that a test would refuse."""
    first, second = aligned.inputs[0].histogram, aligned.inputs[1].histogram
    cut = aligned.selection.cut
    if np.count_nonzero(cut(first.sumw != second.sumw)):
        return False
    sumw, sumw2 = cut(first.sumw), cut(variances(first))
    is_sound = np.isfinite(sumw).all() and np.isfinite(sumw2).all() and (sumw2 >= 0).all()
    return bool(is_sound) and not _inequality(aligned)


def _inequality(aligned: Aligned) -> str:
    """What is not the same in a pair, if anything. NaN equals NaN here."""
    first, second = aligned.histograms
    if first.kind != second.kind:
        return "their kinds differ"
    arrays = {
        "contents": (first.sumw, second.sumw),
        "errors": (variances(first), variances(second)),
        "entries": (first.entries, second.entries),
        "lower errors": (_lower_errors(first), _lower_errors(second)),
    }
    if first.measured is not None or second.measured is not None:
        arrays["gaps"] = _measured(first), _measured(second)
    for what, (a, b) in arrays.items():
        if a is not None and b is not None and a.tobytes() != b.tobytes():
            both_nan = np.isnan(a) & np.isnan(b)
            unequal = aligned.selection.cut((a != b) & ~both_nan).astype(bool)
            if unequal.any():
                return f"their {what} differ in {aligned.selection.describe(unequal)}"
    if first.covariance is None or second.covariance is None:
        return ""
    return "" if np.array_equal(first.covariance, second.covariance) else "their covariances differ"


def has_dropped(aligned: Aligned, note: Diagnostic) -> bool:
    """Whether a side has a note of bins that were dropped, though all bins were to be tested."""
    wants_all = aligned.options.flow and aligned.options.range is None
    return wants_all and any(note in side.histogram.notes for side in aligned.inputs)


def _of_dropped_bins(aligned: Aligned) -> Finding | None:
    """Merging can bring two binnings together, but not if that leaves out filled bins."""
    if aligned.options.rebin is None or not has_dropped(aligned, BEYOND_OTHER_AXIS):
        return None
    reason = (
        "One histogram has filled bins past the end of the other's axis, and one lacks the flow "
        f"bin to test them in. Give {option('flow', False)} to compare only what both cover."
    )
    return Finding("differs", reason)


def _measured(histogram: Binned) -> Array:
    return np.ones(histogram.sumw.shape) if histogram.measured is None else histogram.measured


def _lower_errors(histogram: Binned) -> Array | None:
    if histogram.error_bars is None:
        return None
    lower, _ = histogram.error_bars
    return lower


def _of_equal(aligned: Aligned) -> Finding:
    is_filled = aligned.is_filled(0)
    if (
        _is_narrowed(aligned)
        and not is_filled
        and any(side.sumw.any() for side in aligned.histograms)
    ):
        return Finding("skipped", "All that is filled lies outside the range, or is blinded.")
    # No test will tell of what the readers noticed, such as a flow bin that was left out.
    noticed = [
        completed(note, {"name": side.role}).message
        for side in aligned.inputs
        for note in side.histogram.notes
        # The report says the one once for the file, and the other bears only on a test.
        if note.code not in ("recovered", "counts-assumed")
    ]
    return Finding("identical", " ".join([EQUAL if is_filled else BOTH_EMPTY, *noticed]))


def _of_lost_points(aligned: Aligned) -> Finding | None:
    """A scatter that lacks points differs, as a graph does. The test would leave them out."""
    if not has_measurement(aligned.inputs):
        return None
    first, _ = aligned.histograms
    # A reference that meets a histogram is a measurement of it, and may cover only some bins.
    is_prediction = first.kind != "measurement" and not rivet.is_published(first.name)
    for index in (0,) if is_prediction else (0, 1):
        gaps = gaps_of(aligned, index)
        if gaps.any():
            return _of_gaps(aligned, index, gaps)
    return None


def _of_gaps(aligned: Aligned, index: int, gaps: Mask) -> Finding:
    whose, bins = aligned.inputs[index].role.capitalize(), aligned.selection.describe(gaps)
    reason = f"{whose} has no value in {bins}, and the other has."
    return Finding("differs", reason, is_loss=index == 0)


def of_empty(aligned: Aligned, error: EmptyError) -> Finding:
    """`compare` refuses a pair with nothing to test. In a batch that may well be a difference."""
    first, second = aligned.filled_bins(0), aligned.filled_bins(1)
    if (first & second).any():
        return of_error(error)
    if first.any() and second.any():
        return Finding("differs", "No bin is filled in both.")
    if not (first.any() or second.any()):
        return _of_equal(aligned)
    new, reference = (side.role for side in aligned.inputs)
    empty, other = (reference, new) if first.any() else (new, reference)
    reason = f"{empty.capitalize()} is empty in the tested bins, and {other} is not."
    return Finding("differs", reason, is_loss=not first.any())
