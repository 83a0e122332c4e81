"""A histogram of Σw₁w₂, brought onto the bins that are tested."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from histagree.comparison import rebinning
from histagree.comparison.problem import Input, Problem
from histagree.errors import AxisUsageError, BinningError, InputError
from histagree.io.inputs import adapt
from histagree.io.paired import SECOND
from histagree.messages import option
from histagree.records.axis import Axes, Axis
from histagree.records.binned import Array, Binned, assemble
from histagree.records.binning import common_axes, conform

LABEL = "the cross term"


def in_tested_bins(problem: Problem) -> Array:
    """It is shaped ``(bins,)`` if no event moves between them, and else ``(bins, bins)``.

    It is NaN in a flow bin that it lacks.
    """
    cross, (first, second) = _read(problem.options.shared), problem.inputs
    count = len(problem.selection.axes)
    if len(cross.axes) == count:
        return _placed(cross.sumw.reshape(*cross.sumw.shape, 1), cross.axes, first, problem)[:, 0]
    if len(cross.axes) != 2 * count:
        raise AxisUsageError(
            f"The cross term has {len(cross.axes)} axes, and the histograms have {count}. Give it "
            "their axes if events keep their bins, and else the first's and then the second's."
        )
    own, again = cross.axes[:count], cross.axes[count:]
    again = tuple(replace(axis, name=axis.name.removesuffix(SECOND)) for axis in again)
    rows = _placed(cross.sumw.reshape(*cross.sumw.shape[:count], -1), own, first, problem)
    found = _placed(rows.T.reshape(*cross.sumw.shape[count:], -1), again, second, problem).T
    # An empty bin shares nothing, so it doesn't matter that the cross term lacks it.
    empty = (first.variances == 0)[:, None] | (second.variances == 0)
    found = np.where(empty & np.isnan(found), 0, found)
    diagonal = found.diagonal().copy()
    return diagonal if np.count_nonzero(diagonal) == np.count_nonzero(found) else found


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


def _placed(values: Array, own: Axes, side: Input, problem: Problem) -> Array:
    """Take the leading axes of an array as a side was taken, and flatten them. The last stays."""
    rest = Axis(np.arange(values.shape[-1] + 1.0), "index")
    axes, selection = (*problem.selection.axes, rest), problem.selection
    values, own = _with_flow(values, _known(own, side.own_axes[0]))
    if problem.options.rebin is not None:  # The bins of a bare array are merged by their numbers.
        own = tuple(replace(one, kind="continuous") if one.kind == "index" else one for one in own)
    cross = assemble(sumw=values, sumw2=None, axes=(*own, rest))
    try:
        if problem.options.rebin is not None:
            cross = rebinning.onto(cross, axes)
        common = common_axes(axes, cross.axes, (side.label, LABEL))
    except BinningError as error:  # That is a slip, and no difference between the two sides.
        raise AxisUsageError(f"The cross term doesn't fit the histograms. {error}") from None
    cross = conform(cross, common)
    for dimension, (axis, both) in enumerate(zip(axes, common, strict=True)):
        if both.size > axis.size:
            cross = _without_further_labels(cross, dimension, axis)
    values = cross.sumw
    if selection.blinded is not None:
        values = np.where(selection.blinded[..., None], 0, values)
    return values[selection.box].reshape(math.prod(selection.shape), -1)


def _known(own: Axes, side: Axes) -> Axes:
    """A bare array has the axes of the histogram, with its flow bins or without."""
    if all(axis.kind == "index" for axis in own):
        if all(a.size == b.size for a, b in zip(own, side, strict=True)):
            return tuple(replace(axis, underflow=False, overflow=False) for axis in side)
        if all(a.size == b.extent for a, b in zip(own, side, strict=True)):
            return side
    return own


def _with_flow(values: Array, own: Axes) -> tuple[Array, Axes]:
    padding = [(int(not axis.underflow), int(not axis.overflow)) for axis in own]
    padded = np.pad(values, [*padding, (0, 0)], constant_values=np.nan)
    return padded, tuple(replace(axis, underflow=True, overflow=True) for axis in own)


def _without_further_labels(cross: Binned, dimension: int, axis: Axis) -> Binned:
    """Drop the labels that neither histogram has. They come last, and must be empty."""
    further = np.arange(axis.size, cross.axes[dimension].size) + axis.underflow
    if np.nan_to_num(cross.sumw.take(further, dimension)).any():
        labels = ", ".join(map(str, (cross.axes[dimension].labels or ())[axis.size :]))
        raise AxisUsageError(
            f"The cross term has labels that the histograms lack: {labels}. "
            "Select the same labels in all three."
        )
    return cross.replace(sumw=np.delete(cross.sumw, further, dimension))
