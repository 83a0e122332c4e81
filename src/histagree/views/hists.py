"""A result on `hist` objects: annotated copies, residuals and ratios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from histagree.comparison import rebinning
from histagree.comparison.alignment import is_among
from histagree.comparison.effects import find_components
from histagree.errors import InputError
from histagree.io.annotations import attach
from histagree.io.hist import is_hist, to_hist
from histagree.io.inputs import adapt
from histagree.messages import some, suggestion
from histagree.records.axis import Axis
from histagree.records.binned import assemble, variances
from histagree.records.binning import common_axes
from histagree.records.contents import Contents, ContentsSource
from histagree.records.sums import component_names, merge
from histagree.views.picture.series import covariance_in_bins

if TYPE_CHECKING:
    from histagree.comparison.result import Comparison


def annotate(histogram: Any, result: Comparison) -> Any:
    from histagree.views.hist_class import copy_of  # It imports hist.

    axes = rebinning.onto(adapt(histogram), result.axes).axes  # The test may have merged its bins.
    common_axes(result.axes, axes, ("the result", "the histogram to annotate"))
    copy = copy_of(histogram if is_hist(histogram) else to_hist(adapt(histogram)))
    attach(copy, result.to_dict())
    return copy


def was_not_tested(histogram: Any, result: Comparison, source: ContentsSource | None) -> bool:
    """Whether a histogram is known to be none of a result's, whose contents `source` has."""
    # A fit changes the prediction, so that the one which was given can't be recognised.
    was_fitted = any(note.code == "fitted-normalisation" for note in result.diagnostics)
    if source is None or was_fitted or result.test == "saturated":
        return False
    try:
        contents = source.load()
    except InputError:  # Its file has changed.
        return False
    return not is_among(adapt(histogram), contents)


def residual_hist(result: Comparison) -> Any:
    axes, values, flow = result.axes, result.residuals, _untested_flow(result)
    if values.ndim > len(axes):
        names = [side.name for side in result.sides]
        labels = names if all(names) and len(set(names)) == len(names) else range(len(names))
        which = Axis(np.arange(len(names) + 1.0), "category", tuple(labels), name="histogram")
        axes, flow = (which, *axes), [(0, 0), *flow]
    values = np.pad(values, flow, constant_values=np.nan)
    residuals = assemble(sumw=values, sumw2=None, axes=axes, name="residuals", title="Residual")
    return to_hist(residuals.replace(variances_lost=True), fill=np.nan)


def _untested_flow(result: Comparison) -> list[tuple[int, int]]:
    """The flow bins that a result's arrays lack, before and after each axis."""
    if result.flow:
        return [(0, 0)] * len(result.axes)
    return [(int(axis.underflow), int(axis.overflow)) for axis in result.axes]


def ratio_hist(result: Comparison, of: Any) -> Any:
    """r = (w₁ − c·others)/(c·w₂), where w₂ is the second histogram, or its components `of`."""
    contents, c = result.contents, result.scale
    if contents is None:
        raise InputError("This result holds no bins, as it is an annotation. Compare them again.")
    if len(result.sides) > 2:
        raise InputError("A ratio needs a pair. Compare two histograms at a time.")
    first, second = contents.histograms
    top, top_variance = first.sumw, variances(first)
    places = _places(of, contents) if of is not None else range(len(contents.components))
    others = [part for place, part in enumerate(contents.components) if place not in places]
    if others:
        if result.holds_estimates or contents.cross is not None:
            raise InputError("of= needs a sum of independent events. Leave it out.")
        rest, second = merge(others), merge([contents.components[place] for place in places])
        top, top_variance = top - c * rest.sumw, top_variance + c**2 * variances(rest)

    with np.errstate(all="ignore"):
        ratio = top / (c * second.sumw)
        variance = top_variance + (c * ratio) ** 2 * variances(second)
        if contents.cross is not None:
            variance = np.maximum(variance - 2 * c * ratio * covariance_in_bins(contents), 0)
        variance = variance / (c * second.sumw) ** 2
    is_known = np.pad(~np.isnan(result.residuals), _untested_flow(result)) & np.isfinite(ratio)
    ratios = assemble(
        sumw=np.where(is_known, ratio, np.nan),
        sumw2=np.where(is_known, variance, np.nan),
        axes=result.axes,
        name="ratio",
        title="Ratio",
    )
    return to_hist(ratios, fill=np.nan)


def _places(of: Any, contents: Contents) -> list[int]:
    """The components that a name, a place or a list of those means."""
    names, places = component_names(contents.components), set()
    for item in of if isinstance(of, list | tuple) and of else [of]:
        try:
            places.update(find_components(item if isinstance(item, int) else str(item), names))
        except InputError:
            raise InputError(
                f"of={item!r} names no component of the second histogram: those are "
                f"{some(names, 20)}.{suggestion(str(item), names)}"
            ) from None
    return sorted(places)
