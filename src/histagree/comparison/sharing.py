"""`shared`: the events that two histograms have in common, checked and ready for the kernel.

They are described by a cross term, Σw₁w₂ over the events that are in both. It is the covariance
of the two histograms. That of a subset with all events is the subset's own Σw².
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from histagree.comparison import rebinning
from histagree.comparison.alignment import Aligned, Input, without_flow
from histagree.comparison.weighting import Row
from histagree.errors import AxisUsageError, BinningError, InputError
from histagree.io.inputs import adapt
from histagree.io.paired import SECOND
from histagree.limits import check_correlated
from histagree.messages import option
from histagree.records.axis import Axes, Axis
from histagree.records.binned import Array, Binned, assemble, variances
from histagree.records.binning import common_axes, conform
from histagree.records.contents import Sharing
from histagree.records.diagnostic import Diagnostic
from histagree.stats.samples import Mask, Samples
from histagree.stats.shared.subset import contradicted, outside_parent, relations

LABEL = "the cross term"
NOTHING_SHARED = Diagnostic(
    "nothing-shared",
    "The cross term is empty in the tested bins, so the histograms were taken as independent.",
)


class SharedEvents(NamedTuple):
    """Two histograms with events in common.

    Attributes:
        rows: The histograms, in the units of the cross term.
        cross: The cross term of the tested bins: a matrix if events move between them.
        sharing: What it shows.
    """

    rows: tuple[Row, ...]
    cross: Array
    sharing: Sharing


def shared_events(aligned: Aligned, rows: tuple[Row, ...]) -> SharedEvents | None:
    """What the option `shared` says of two histograms, or `None` if they share nothing."""
    _check_events(aligned, rows)
    declared = isinstance(aligned.options.shared, str) and aligned.options.shared == "subset"
    if aligned.is_clustered:
        return _of_clustered(aligned, rows, declared=declared)
    samples = _in_own_units(aligned, rows)
    cross = (_of_subset if declared else _of_histogram)(samples, aligned, rows)
    (kind,) = relations(replace(samples, cross=cross[None]))
    if kind == "independent":
        return None
    sharing = Sharing(kind, float(cross.sum()), declared)
    first, second = rows
    # Counts that one constant has scaled can be subtracted as counts. No others can.
    are_alike = samples.weighting == "UU" and math.isclose(first.unit, second.unit, rel_tol=1e-5)
    if kind == "overlap" or not are_alike:
        rows = tuple(map(_as_weighted, rows, samples.sumw, samples.sumw2))
    if kind != "overlap":
        subset = rows[1] if kind == "superset" else rows[0]
        cross = subset.bins.variances
    return SharedEvents(rows, cross, sharing)


def _of_clustered(
    aligned: Aligned, rows: tuple[Row, ...], *, declared: bool
) -> SharedEvents | None:
    """With several entries an event, the cross term is a matrix. A subset's is its covariance."""
    subset = aligned.histograms[0].covariance
    if declared and subset is not None:
        cross = aligned.selection.cut_matrix(subset)
        _of_subset(_in_own_units(aligned, rows), aligned, rows)  # This raises if it can't be one.
    else:
        cross = _in_tested_bins(aligned, rows)
        cross = np.diag(cross) if cross.ndim == 1 else cross
    if not cross.any():
        return None
    sharing = Sharing("subset" if declared else "overlap", float(cross.sum()), declared)
    return SharedEvents(rows, cross, sharing)


def _check_events(aligned: Aligned, rows: Sequence[Row]) -> None:
    if len(rows) != 2:
        raise InputError(f"{option('shared')} needs a pair. Compare two histograms at a time.")
    if any(histogram.kind != "events" for histogram in aligned.histograms):
        raise InputError(
            f"{option('shared')} is for histograms of events, and not for profiles, efficiencies "
            "or measurements. Compare the histograms of events that these come from, or make them "
            "from events that they don't share."
        )
    if rows[0].letter == "E":
        raise InputError(
            f"{option('shared')} is for events, but these were taken as {rows[0].holds}. "
            f"Give {option('weighting', 'WW')}, with a scale if a total is not clearly positive."
        )


def _in_own_units(aligned: Aligned, rows: Sequence[Row]) -> Samples:
    """The tested bins in the histograms' own units, which a cross term has too."""
    scale, cut = aligned.options.scale, aligned.selection.cut
    return Samples(
        sumw=tuple(cut(histogram.sumw)[None] for histogram in aligned.histograms),
        sumw2=tuple(cut(variances(histogram))[None] for histogram in aligned.histograms),
        weighting="".join(row.letter for row in rows),
        geometry=aligned.selection.geometry,
        scale=None if scale is None else np.array([[scale]]),
    )


def _as_weighted(row: Row, sumw: Array, sumw2: Array) -> Row:
    """Take back a reading as counts that scaled or rounded the contents."""
    if np.array_equal(row.bins.sumw, sumw[0]) and np.array_equal(row.bins.variances, sumw2[0]):
        return row
    return Row(replace(row.bins, sumw=sumw[0], sumw2=sumw2[0]), "W", "weighted events")


def _of_subset(samples: Samples, aligned: Aligned, rows: Sequence[Row]) -> Array:
    """The cross term of a declared subset, once it is sure that it can be one."""
    subset, parent = (row.bins for row in rows)
    refuse, scale = aligned.selection.refuse, aligned.options.scale
    exact = (subset.variances == 0) & (subset.sumw != 0)
    if exact.any():
        cure = "A subset is made of events: give it their Σw²."
        refuse(subset.label, "a content without a variance", exact, cure)
    outside = outside_parent(samples)[0]
    if outside.any():
        cure = f"So it is no subset of {parent.label}. "
        if not outside_parent(samples, 1).any():
            cure += "Give the subset first, and all events second. "
        cure += f"If events differ in weight or bin, give {option('shared')} a cross term."
        more = "more events" if samples.weighting == "UU" else "more events or other weights"
        refuse(subset.label, more, outside, cure)
    reweighted = _other_weights(samples, rows)
    if reweighted.any():
        cure = (
            f"The events of {parent.label} all have the weight {rows[1].unit:.6g}, and so must a "
            f"subset's. Undo any scaling, or give {option('shared')} a cross term."
        )
        refuse(subset.label, "other weights", reweighted, cure)
    if scale is not None and scale >= 1:
        raise InputError(
            f"For a subset, the scale is its efficiency, so {option('scale', scale)} must be below "
            "1. Leave it out to test whether the efficiency is the same in all bins."
        )
    return np.asarray(samples.sumw2[0][0])


def _other_weights(samples: Samples, rows: Sequence[Row]) -> Mask:
    """Where the second holds counts, scaled or not, and the first can't be some of them."""
    subset, parent = rows
    sumw, sumw2 = samples.sumw[0][0], samples.sumw2[0][0]
    # Weights can look like scaled counts by chance, but hardly in both histograms.
    is_sure = parent.unit == 1 or (subset.letter == "U" and len(sumw) > 1)
    if parent.letter != "U" or not is_sure:
        return np.zeros(len(sumw), bool)
    differs: Mask = ~np.isclose(sumw2, parent.unit * sumw, rtol=1e-4, atol=0)
    return differs


def _of_histogram(samples: Samples, aligned: Aligned, rows: Sequence[Row]) -> Array:
    """A cross term that the user filled, once it is sure that it can be theirs."""
    cross, describe = _in_tested_bins(aligned, rows), aligned.selection.describe
    if cross.ndim == 1:  # An empty bin shares nothing, even if the cross term lacks it.
        cross = np.where(np.isnan(cross) & (np.minimum(*samples.sumw2)[0] == 0), 0, cross)
    else:  # The kernel would refuse it too, but only after the slow checks below.
        test = aligned.options.test
        check_correlated(len(cross), scan=test == "scan" or not isinstance(test, str))
    unknown = ~np.isfinite(cross)
    if unknown.any():
        if unknown.ndim == 2:  # A bin that is missing fills its row, and a cell of each other row.
            counts = np.maximum(unknown.sum(axis=0), unknown.sum(axis=1))
            unknown = counts == counts.max()
        raise InputError(
            f"The cross term has no number in {describe(unknown)}. "
            "Fill it in every bin that is tested, flow bins too."
        )
    too_large = contradicted(replace(samples, cross=cross[None]))[0]
    if too_large.any():
        raise InputError(
            "The cross term is larger than the variances allow in "
            f"{describe(too_large)}. Fill it with w₁w₂ of the same events, with the "
            "first histogram's axes first. If a histogram was scaled, scale it by that factor too."
        )
    return cross


def _in_tested_bins(aligned: Aligned, rows: Sequence[Row]) -> Array:
    """The cross term, shaped ``(bins,)`` if no event moves, and else ``(bins, bins)``.

    It is NaN in a flow bin that it lacks.
    """
    cross, (first, second) = _read(aligned.options.shared), aligned.inputs
    count = len(aligned.selection.axes)
    if len(cross.axes) == count:
        return _placed(cross.sumw[..., None], cross.axes, first, aligned)[:, 0]
    if len(cross.axes) != 2 * count:
        raise AxisUsageError(
            f"The cross term has {len(cross.axes)} axes, and the histograms have {count}. Give it "
            "their axes if events keep their bins, and else the first's and then the second's."
        )
    first_axes = cross.axes[:count]
    second_axes = tuple(replace(a, name=a.name.removesuffix(SECOND)) for a in cross.axes[count:])
    matrix = _placed(cross.sumw.reshape(*cross.sumw.shape[:count], -1), first_axes, first, aligned)
    matrix = _placed(matrix.T.reshape(*cross.sumw.shape[count:], -1), second_axes, second, aligned)
    # An empty bin shares nothing, so it doesn't matter that the cross term lacks it.
    empty = (rows[0].bins.variances == 0)[:, None] | (rows[1].bins.variances == 0)
    matrix = np.where(empty & np.isnan(matrix.T), 0, matrix.T)
    diagonal = matrix.diagonal().copy()
    return diagonal if np.count_nonzero(diagonal) == np.count_nonzero(matrix) else matrix


def _read(given: Any) -> Binned:
    wanted = f"Give {option('shared', 'subset')}, or a histogram of Σw₁w₂ such as paired() fills."
    if isinstance(given, bool | int | float) or (isinstance(given, str) and ":" not in given):
        raise InputError(f"{option('shared')} can't be {given!r}. {wanted}")
    try:
        cross = adapt(given)
    except InputError as error:
        raise InputError(f"In {LABEL}: {error}") from error.__cause__
    if cross.kind != "events" or cross.function is not None:
        raise InputError(f"The cross term is no histogram of events. {wanted}")
    return cross


def _placed(values: Array, own: Axes, side: Input, aligned: Aligned) -> Array:
    """Take the leading axes of an array as a side was taken, and flatten them. The last stays."""
    selection, is_rebinned = aligned.selection, aligned.options.rebin is not None
    last = Axis(np.arange(values.shape[-1] + 1.0), "index")
    axes = (*selection.axes, last)
    values, own = _with_flow(values, _axes_of_bare(own, side.given_axes))
    if is_rebinned:  # The bins of a bare array are merged by their numbers.
        own = tuple(replace(a, kind="continuous") if a.kind == "index" else a for a in own)
    cross = assemble(sumw=values, sumw2=None, axes=(*own, last))
    try:
        if is_rebinned:
            cross = rebinning.onto(cross, axes)
        common = common_axes(axes, cross.axes, (side.label, LABEL))
    except BinningError as error:  # That is a mistake, and no difference between the two sides.
        raise AxisUsageError(f"The cross term doesn't fit the histograms. {error}") from None
    cross = conform(cross, common)
    for dimension, (axis, both) in enumerate(zip(axes, common, strict=True)):
        if both.size > axis.size:
            cross = _without_extra_labels(cross, dimension, axis)
    values = cross.sumw
    if selection.blinded is not None:
        values = np.where(selection.blinded[..., None], 0, values)
    return values[selection.box].reshape(math.prod(selection.shape), -1)


def _axes_of_bare(own: Axes, side: Axes) -> Axes:
    """A bare array has the axes of the histogram, with its flow bins or without."""
    if all(axis.kind == "index" for axis in own):
        if all(a.size == b.size for a, b in zip(own, side, strict=True)):
            return without_flow(side)
        if all(a.size == b.extent for a, b in zip(own, side, strict=True)):
            return side
    return own


def _with_flow(values: Array, own: Axes) -> tuple[Array, Axes]:
    padding = [(int(not axis.underflow), int(not axis.overflow)) for axis in own]
    padded = np.pad(values, [*padding, (0, 0)], constant_values=np.nan)
    return padded, tuple(replace(axis, underflow=True, overflow=True) for axis in own)


def _without_extra_labels(cross: Binned, dimension: int, axis: Axis) -> Binned:
    """Drop the labels that neither histogram has. They come last, and must be empty."""
    extra = np.arange(axis.size, cross.axes[dimension].size) + axis.underflow
    if np.nan_to_num(cross.sumw.take(extra, dimension)).any():
        labels = ", ".join(map(str, (cross.axes[dimension].labels or ())[axis.size :]))
        raise AxisUsageError(
            f"The cross term has labels that the histograms lack: {labels}. "
            "Select the same labels in all three."
        )
    return cross.replace(sumw=np.delete(cross.sumw, extra, dimension))
