"""Each histogram's letter: ``U`` for counts, ``W`` for weighted events, ``E`` for estimates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from histagree.comparison.cleaning import Cleaned, TestedBins, whole_numbers
from histagree.comparison.selection import Mask, Selection
from histagree.errors import InputError
from histagree.messages import option
from histagree.records import frozen
from histagree.records.binned import Array
from histagree.records.details import CLUSTERED
from histagree.stats.checks import ROUNDING, far
from histagree.stats.samples import Processes, filled


class Row(NamedTuple):
    """One histogram as the kernel takes it: its row of `Samples`.

    Attributes:
        bins: The tested bins. Counts that a constant had scaled are counts again, though their
            totals stay in the histogram's own units.
        letter: ``U``, ``W`` or ``E``.
        holds: Why, in a few words.
        unit: That constant.
        processes: The parts of a stack whose weights differ, as one row.
    """

    bins: TestedBins
    letter: str
    holds: str
    unit: float = 1.0
    processes: Processes | None = None


def choose(cleaned: Cleaned) -> tuple[Row, ...]:
    """Give each histogram its letter, or check the one that the user gave."""
    if cleaned.estimates is not None:
        return tuple([Row(bins, "E", cleaned.estimates) for bins in cleaned.bins])
    return tuple([_as_events(cleaned, index) for index in range(len(cleaned.bins))])


def _as_events(cleaned: Cleaned, index: int) -> Row:
    bins, options = cleaned.bins[index], cleaned.aligned.options
    letter, selection = options.letter(index), cleaned.aligned.selection
    if bins.total <= 0 and options.scale is None:
        raise InputError(
            f"The total of {bins.label} is {bins.total:g}, so it has no shape. If it holds values "
            f"with errors, give {option('weighting', 'E' * len(cleaned.bins))}; if events, it "
            "needs more of them, or a scale."
        )
    if cleaned.aligned.inputs[index].histogram.event_sums is not None:
        return Row(bins, "W", CLUSTERED)
    if letter != "W":
        row = _as_counts(bins, _stray_errors(bins, letter, cleaned.bins))
        if row is not None:
            return row
    sumw, sumw2 = bins.sumw, bins.variances
    if letter == "U":
        if bins.sumw2 is None and bins.lowest >= 0:
            return Row(bins, "U", "counts, as asked")
        where = (sumw != sumw2) | (sumw != np.rint(sumw))
        cure = "Give it the letter W, or leave weighting out."
        selection.refuse(bins.label, "weights, not counts,", where, cure)
    if bins.lowest < 0:
        exact = (sumw < 0) & (sumw2 == 0)
        if exact.any():
            cure = "An exact expectation can't be negative: give that bin an error, or blind it."
            selection.refuse(bins.label, "a negative content without a variance", exact, cure)
    if not bins.total_variance:
        return Row(bins, "W", "an exact prediction")
    return Row(bins, "W", "weighted events, as asked" if letter else "weighted events")


def _as_counts(bins: TestedBins, ignored: Mask | None) -> Row | None:
    """The histogram as counts, if all its events have one weight: Σw² = weight · Σw in each bin."""
    sumw, sumw2, total_variance = bins.sumw, bins.sumw2, bins.total_variance
    if sumw2 is None:
        return Row(bins, "U", "counts") if bins.is_counts else None
    if bins.lowest < 0:
        return None
    if ignored is not None:
        sumw2 = np.where(ignored, 0.0, sumw2)
        total_variance = float(sumw2.sum())
    unit = total_variance / bins.total
    peak = sumw.argmax()  # One bin settles most weighted histograms.
    if unit == 0 or not math.isclose(sumw2.item(peak), unit * sumw.item(peak), rel_tol=ROUNDING):
        return None
    if np.count_nonzero(sumw != sumw2) and far(sumw2, unit * sumw).any():
        return None
    is_scaled = abs(unit - 1) >= ROUNDING / 2
    counts = whole_numbers(sumw / unit if is_scaled else sumw)
    if counts is None:
        return None
    if counts is sumw:
        return Row(frozen.changed(bins, sumw2=sumw), "U", "counts")
    return _scaled_counts(bins, counts, bins.total / float(counts.sum()) if is_scaled else 1.0)


def _scaled_counts(bins: TestedBins, counts: Array, unit: float) -> Row:
    total, lowest = unit * float(counts.sum()), unit * float(counts.min())
    bins = frozen.changed(bins, sumw=counts, sumw2=counts, total=total, lowest=lowest)
    return Row(bins, "U", "counts" if unit == 1 else f"counts scaled by {unit:.4g}", unit)


def _stray_errors(bins: TestedBins, letter: str | None, every: Sequence[TestedBins]) -> Mask | None:
    """Empty bins whose errors don't speak against counts, as ROOT may set one on a zero."""
    if bins.sumw2 is None or bins.lowest > 0:
        return None
    return bins.sumw == 0 if letter == "U" else ~filled(*(other.sumw for other in every))


def refuse_two_exact(rows: Sequence[Row], selection: Selection) -> None:
    """A difference between two values without errors has no p-value."""
    weighted = [row.bins for row in rows if row.letter == "W"]
    exact = [(b.sumw2 == 0) & (b.sumw != 0) for b in weighted if not b.lowest_variance]
    if len(exact) < 2:
        return
    # Of histograms that are exact throughout, the zeros are exact too.
    exact += [bins.sumw2 == 0 for bins in weighted if not bins.total_variance][1:]
    where = np.sum(exact, axis=0) > 1
    if where.any():
        cure = "Two exact values can't be tested: give one of them errors, or blind the bin."
        selection.refuse(weighted[0].label, "no variance, and nor has another,", where, cure)


def refuse_fractional_counts(rows: Sequence[Row], selection: Selection) -> None:
    """Toys share out whole events."""
    for bins in (row.bins for row in rows if row.letter == "U"):
        fractional = bins.sumw != np.rint(bins.sumw)
        if fractional.any():
            cure = "Toys need whole ones: give it the letter W."
            selection.refuse(bins.label, "fractional counts", fractional, cure)
