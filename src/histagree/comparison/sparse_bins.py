"""`flow`, `range` and `blind` for sparse histograms, whose tested bins are no box."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from histagree.comparison import intervals
from histagree.comparison.options import Options
from histagree.comparison.problem import Input
from histagree.comparison.selection import Blinds, Mask, Selection, as_mask, overlap, select
from histagree.messages import option
from histagree.records import sparse
from histagree.records.axis import Axis
from histagree.records.binning import conform
from histagree.records.diagnostic import Diagnostic

NEARLY_EMPTY = Diagnostic(
    "nearly-empty",
    "Few bins are filled in every histogram, so this test shows little. Compare their projections "
    "too, as is done for the sparse histograms of a file or a directory.",
)


def select_listed(inputs: Sequence[Input], axis: Axis, options: Options) -> Selection:
    """Take the bins that are not tested off the axis, and out of the inputs."""
    box = select(axis.space, axis.space, replace(options, blind=None)).box
    kept = sparse.within(axis, map(_as_flags, box, axis.space))
    if not options.flow and options.range is None:
        text = f"{{name}} has filled flow bins, which only {option('flow', True)} tests."
        for one in inputs:
            if one.histogram.sumw[~kept].any():
                notes = *one.histogram.notes, Diagnostic("flow-left-out", text)
                one.histogram = one.histogram.replace(notes=notes)
    blinded = None
    if options.blind is not None:
        blinded = _blinded(options.blind, axis, inputs[0])
        # That a bin is listed would tell that the first histogram has something there.
        kept &= ~blinded | np.any([one.histogram.sumw != 0 for one in inputs[1:]], axis=0)
        blinded = blinded[kept]
    if not kept.all():
        axis = sparse.narrowed(axis, kept)
        for one in inputs:
            alone = len(one.components) == 1
            one.histogram = conform(one.histogram, (axis,))
            one.components = (
                [one.histogram] if alone else [conform(part, (axis,)) for part in one.components]
            )
    if blinded is None and _is_nearly_empty(inputs):
        first = inputs[0].histogram
        inputs[0].histogram = first.replace(notes=(*first.notes, NEARLY_EMPTY))
    return Selection((axis,), bool(options.flow), (slice(0, axis.size),), blinded)


def _is_nearly_empty(inputs: Sequence[Input]) -> bool:
    filled = np.array([one.histogram.sumw != 0 for one in inputs])
    return bool(filled.all(axis=0).sum() < 0.1 * filled.sum(axis=1).min())


def _as_flags(part: slice, axis: Axis) -> Mask:
    flags = np.zeros(axis.extent, bool)
    flags[part] = True
    return flags


def _blinded(blind: object, axis: Axis, first: Input) -> Mask:
    if isinstance(blind, Blinds):
        return np.asarray(np.any([_blinded(one, axis, first) for one in blind], axis=0))
    if as_mask(blind) is not None:
        return np.asarray(select((axis,), first.own_axes[0], Options(blind=blind)).blinded)
    return sparse.within(
        axis, map(overlap, axis.space, intervals.for_each_axis(blind, axis.space, "blind"))
    )
