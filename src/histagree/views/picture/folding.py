"""The flow bins added to the first and the last bin, as mplhep's ``flow="sum"`` draws them.

Only the picture changes. The test has had the bins apart, so the residuals remain its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.records.binned import Array, Binned
from histagree.records.contents import Contents
from histagree.views.picture.bins import ShownBins

Fold = tuple[int, int, int]
"""A dimension, a flow bin along it, and the bin that it is added to."""


def folded(bins: ShownBins) -> ShownBins:
    """The bins without their flow. An edge is blinded if it or its flow bin was.

    Raises:
        InputError: The bins can't be added up.
    """
    contents = bins.needed_contents()
    folds = _folds(contents)
    drawn = (*contents.histograms, *contents.signals)
    if not any(h.sumw.take(flow, dimension).any() for h in drawn for dimension, flow, _ in folds):
        return bins
    if bins.holds_estimates:
        raise InputError("Only the flow bins of events can be summed, and these hold estimates.")
    if contents.sharing is not None and contents.sharing.relation == "overlap":
        raise InputError(
            "The flow bins of histograms with a cross term can't be summed. Fill the events that "
            "lie beyond the axis into its last bin."
        )

    residuals = np.full((*contents.histograms[0].sumw.shape, len(bins.residuals)), np.nan)
    residuals[bins.box] = np.moveaxis(bins.residuals, 0, -1)
    residuals = _joined(residuals, folds, _larger)
    contents = _summed(contents, folds)
    if contents.blinded is not None:
        residuals[contents.blinded] = np.nan

    box = list(bins.box)
    for dimension, flow, edge in folds:
        start, stop = box[dimension].start, box[dimension].stop
        box[dimension] = slice(edge, stop) if flow < edge else slice(start, flow)
    return replace(
        bins,
        contents=contents,
        box=tuple(box),
        residuals=np.moveaxis(residuals[*box], -1, 0),
        blinded=None if contents.blinded is None else contents.blinded[*box],
        is_folded=True,
    )


def _folds(contents: Contents) -> list[Fold]:
    """Nothing is folded at an end that `range` has cut off, or along an axis of categories."""
    folds = []
    for dimension, (axis, chosen) in enumerate(zip(contents.axes, contents.box, strict=True)):
        first, last = axis.inner.start, axis.inner.stop - 1
        if axis.ordered and axis.underflow and chosen.start <= first < chosen.stop:
            folds.append((dimension, first - 1, first))
        if axis.ordered and axis.overflow and chosen.start <= last < chosen.stop:
            folds.append((dimension, last + 1, last))
    return folds


def _summed(contents: Contents, folds: list[Fold]) -> Contents:
    add = partial(_joined, folds=folds, join=np.add)

    def each(histograms: tuple[Binned, ...]) -> tuple[Binned, ...]:
        return tuple(histogram.rearrange(add, histogram.axes) for histogram in histograms)

    blinded, systematic = contents.blinded, contents.systematic_variance
    return replace(
        contents,
        histograms=each(contents.histograms),
        components=each(contents.components),
        signals=each(contents.signals),
        blinded=None if blinded is None else _joined(blinded, folds, np.logical_or),
        # A systematic is taken to move both bins alike, which gives the widest band.
        systematic_variance=None if systematic is None else add(np.sqrt(systematic)) ** 2,
        missed_variances=tuple(
            None if missed is None else add(missed) for missed in contents.missed_variances
        ),
        curve=None,
    )


def _joined(array: Any, folds: list[Fold], join: Callable[[Any, Any], Any]) -> Any:
    """A copy in which each edge has been joined with its flow bin."""
    array = array.copy()
    for dimension, flow, edge in folds:
        along = np.moveaxis(array, dimension, 0)
        along[edge] = join(along[edge], along[flow])
    return array


def _larger(edge: Array, flow: Array) -> Array:
    return np.where(np.isnan(edge) | (np.abs(flow) > np.abs(edge)), flow, edge)
