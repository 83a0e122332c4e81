"""A result on `hist` objects: annotated copies, and residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from histagree.comparison import rebinning
from histagree.io.hist import to_hist
from histagree.records.binning import common_axes

if TYPE_CHECKING:
    from histagree.comparison.result import Comparison
from histagree.io.annotations import attach
from histagree.io.inputs import adapt
from histagree.records.axis import Axis
from histagree.records.binned import assemble


def annotate(histogram: Any, result: Comparison) -> Any:
    axes = rebinning.onto(adapt(histogram), result.axes).axes  # The test may have merged its bins.
    common_axes(result.axes, axes, ("the result", "the histogram to annotate"))
    return attach(histogram, result.to_dict())


def residual_hist(result: Comparison) -> Any:
    axes, values = result.axes, result.residuals
    flow = [(0, 0) if result.flow else (int(axis.underflow), int(axis.overflow)) for axis in axes]
    if values.ndim > len(axes):
        names = [side.name for side in result.sides]
        labels = names if all(names) and len(set(names)) == len(names) else range(len(names))
        which = Axis(np.arange(len(names) + 1.0), "category", tuple(labels), name="histogram")
        axes, flow = (which, *axes), [(0, 0), *flow]
    values = np.pad(values, flow, constant_values=np.nan)
    residuals = assemble(sumw=values, sumw2=None, axes=axes, name="residuals", title="Residual")
    return to_hist(residuals, fill=np.nan)
