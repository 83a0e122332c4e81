"""Results on histograms: annotated copies, ROOT files that keep them, and residuals."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from histagree import stored
from histagree.comparison import rebinning
from histagree.comparison.result import Comparison
from histagree.errors import HistagreeWarning, InputError
from histagree.io import annotations as attachment
from histagree.io.hist import to_hist
from histagree.io.inputs import adapt
from histagree.records.axis import Axis
from histagree.records.binned import assemble
from histagree.records.binning import common_axes


def annotation(histogram: Any) -> Comparison | None:
    """The result that a histogram carries, or `None`.

    Args:
        histogram: One that `Comparison.annotate` gave, or one that `write` wrote, such as
            ``"file.root:name"``.

    Warns:
        HistagreeWarning: The contents changed after the histogram was annotated. The stale result
            is not returned.
    """
    try:
        data = attachment.stored(histogram)
    except attachment.Stale:
        message = "The histogram changed after it was annotated. Compare and annotate it again."
        warnings.warn(message, HistagreeWarning, stacklevel=2)
        return None
    try:
        return None if data is None else stored.from_dict(data)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The annotation is damaged ({error!r}). Annotate again.") from error


def write(path: str | os.PathLike[str], histograms: Mapping[str, Any]) -> None:
    """Write histograms, with their annotations, to a new ROOT file.

    Args:
        path: The file. It is written whole or not at all. One that exists is not replaced unless
            all that it holds is being written again.
        histograms: By name. A name with ``/``, or a dict within the dict, makes a directory.

    Warns:
        HistagreeWarning: An annotation was stale, and was left out.
    """
    if stale := attachment.write(path, histograms):
        message = f"Changed since they were annotated, so written without: {', '.join(stale)}."
        warnings.warn(message, HistagreeWarning, stacklevel=2)


def annotate(histogram: Any, result: Comparison) -> Any:
    axes = rebinning.onto(adapt(histogram), result._axes).axes  # The test may have merged its bins.
    common_axes(result._axes, axes, ("the result", "the histogram to annotate"))
    return attachment.attach(histogram, result.to_dict())


def residual_hist(result: Comparison) -> Any:
    axes, values = result._axes, result.residuals
    flow = [(0, 0) if result._flow else (int(axis.underflow), int(axis.overflow)) for axis in axes]
    if values.ndim > len(axes):
        names = [side.name for side in result.sides]
        labels = names if all(names) and len(set(names)) == len(names) else range(len(names))
        which = Axis(np.arange(len(names) + 1.0), "category", tuple(labels), name="histogram")
        axes, flow = (which, *axes), [(0, 0), *flow]
    values = np.pad(values, flow, constant_values=np.nan)
    residuals = assemble(sumw=values, sumw2=None, axes=axes, name="residuals", title="Residual")
    return to_hist(residuals, fill=np.nan)
