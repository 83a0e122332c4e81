"""What a picture needs to know of the histograms of a comparison, besides their contents."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from histagree.records.axis import Axis
from histagree.records.binned import Binned, variances
from histagree.records.contents import Contents
from histagree.views.series import Box


def one_side(pair: Contents, index: int) -> Contents:
    """One histogram of an entry that had no test, in the bins that were chosen for the pair."""
    histograms = pair.histograms[index : index + 1]
    return Contents(
        axes=pair.axes,
        histograms=histograms,
        components=histograms,
        box=pair.box,
        blinded=None if index else pair.blinded,
    )


def short_names(histograms: Sequence[Binned], fallbacks: Sequence[str]) -> list[str]:
    """For a legend: each one's title, the end of its name or its name, whichever is its own."""
    options = [
        [one.title if len(one.title) <= 40 or one.title == one.name else "" for one in histograms],
        [one.name.rpartition("/")[2] for one in histograms],
        [one.name for one in histograms],
    ]
    return [
        next((names[i] for names in options if names[i] and names.count(names[i]) == 1), fallback)
        for i, fallback in enumerate(fallbacks)
    ]


def trimmed(axes: Sequence[Axis], box: Box | None, used: NDArray[np.bool_]) -> Box:
    """Some bins, or all, without the flow bins of which none is used."""
    kept = []
    for dimension, axis in enumerate(axes):
        chosen = slice(0, axis.extent) if box is None else box[dimension]
        start = max(chosen.start, int(axis.underflow and not used.take(0, dimension).any()))
        end = axis.extent - int(axis.overflow and not used.take(-1, dimension).any())
        kept.append(slice(start, min(chosen.stop, end)))
    return tuple(kept)


def letter_of(histogram: Binned) -> str:
    """The weighting that a histogram's error bars are drawn for, where no test chose one."""
    if histogram.kind != "events":
        return "E"
    return "U" if np.array_equal(histogram.sumw, variances(histogram)) else "W"


def seniority(measurement: Binned) -> tuple[bool, bool, bool]:
    """Of two measurements, the data are Rivet's reference, or have a covariance, or else errors."""
    is_reference = measurement.name.startswith("REF/")
    return is_reference, measurement.covariance is not None, bool(variances(measurement).any())
