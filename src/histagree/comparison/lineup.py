"""The first step: the histograms of one comparison, side by side on common axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from histagree.comparison import measurement, rebinning
from histagree.comparison.options import Options
from histagree.comparison.problem import Curve, Input, Problem
from histagree.comparison.selection import select
from histagree.comparison.sparse_bins import select_listed
from histagree.errors import AxisUsageError, BinningError, InputError
from histagree.io import functions
from histagree.io.files import OpenFiles
from histagree.io.inputs import components
from histagree.messages import option
from histagree.records.axis import Axes
from histagree.records.binned import Binned
from histagree.records.binning import align, conform
from histagree.records.sparse import is_sparse
from histagree.records.sums import merge

ROLES = ("the first histogram", "the second histogram")


def line_up(given: Sequence[Any], options: Options, files: OpenFiles | None = None) -> Problem:
    """Adapt, sum, rebin and align the inputs, and choose their bins."""
    roles = ROLES if len(given) <= 2 else [f"histogram {i}" for i in range(len(given))]
    inputs = [_summed(one, role, files) for one, role in zip(given, roles, strict=False)]
    histograms = [one for one in inputs if one.histogram.function is None]
    if not histograms:
        raise InputError(
            "Functions or numbers alone can't be compared. Give a histogram on one side."
        )
    curve, like = None, histograms[0].histogram
    if options.rebin is not None:
        if len(histograms) < len(inputs) and like.kind == "events":
            # The integrals are merged as the contents are: whole numbers stay whole numbers.
            curve, histograms = _integrate(inputs, like.axes, like), inputs
        _rebin(histograms, options)
    if measured := measurement.is_among(histograms):
        measurement.lay_on_bins(histograms)
    axes = _aligned(histograms)
    if measured:
        measurement.divide_by_width(histograms, axes)
    if len(histograms) < len(inputs):
        curve = _integrate(inputs, axes, histograms[0].histogram)
        axes = _aligned(inputs)
    if is_sparse(axes):
        selection = select_listed(inputs, axes[0], options)
        axes = selection.axes
    else:
        selection = select(axes, inputs[0].own_axes[0], options)
    if selection.blinded is not None:
        # Of several, all may be data. One that shares the first's events would give them away.
        for one in inputs if len(inputs) > 2 or options.shared is not None else inputs[:1]:
            one.histogram = one.histogram.rearrange(selection.hide, axes)
            one.components = [part.rearrange(selection.hide, axes) for part in one.components]
    problem = Problem(inputs, selection, options)
    problem.curve = curve
    return problem


def _summed(given: Any, role: str, files: OpenFiles | None) -> Input:
    try:
        parts = [given] if type(given) is Binned else components(given, files)
        whole = parts[0] if len(parts) == 1 else merge(functions.integrated_among(parts))
    except InputError as error:
        # The components of one sum must fit each other; that is no difference between the sides.
        kind = AxisUsageError if isinstance(error, BinningError) else type(error)
        raise kind(f"In {role}: {error}") from error.__cause__
    if len(parts) == 1:
        return Input(role, whole, parts, (whole.axes, whole.axes))
    parts = functions.integrated_among(parts)
    own_axes = [one.axes for one in (whole, *parts)]
    return Input(role, whole, [conform(part, whole.axes) for part in parts], own_axes)


def _rebin(inputs: Sequence[Input], options: Options) -> None:
    before = inputs[0].histogram
    rebinning.rebin(inputs, options.rebin)
    is_one_bin = inputs[0].histogram.sumw.size == 1 < before.sumw.size
    if is_one_bin and before.kind == "events" and options.scale is None:
        raise AxisUsageError(
            f"{option('rebin', options.rebin)} leaves one bin, and so no shape to test. "
            f"Merge fewer bins, or give {option('scale', 1)} to compare the totals."
        )


def _integrate(inputs: Sequence[Input], axes: Axes, like: Binned) -> Curve | None:
    """Give each function the bins of the histograms."""
    curve = None
    for index, one in enumerate(inputs):
        if (function := one.histogram.function) is not None:
            try:
                one.histogram = functions.predicted(one.histogram, axes, like)
            except InputError as error:
                raise InputError(f"In {one.label}: {error}") from error.__cause__
            one.components, one.own_axes = (one.histogram,), [one.histogram.axes] * 2
            if not isinstance(function, float):
                curve = index, functions.density(function)
    return curve


def _aligned(inputs: Sequence[Input]) -> Axes:
    sums = [one.histogram for one in inputs]
    try:
        axes, aligned = align(sums, [one.label for one in inputs])
    except BinningError as error:
        _check_categories(inputs)
        if cure := rebinning.cure([one.axes for one in sums]):
            raise BinningError(f"{error} {cure}") from None
        raise
    for one, histogram in zip(inputs, aligned, strict=True):
        if histogram is not one.histogram:
            one.histogram = histogram
            alone = len(one.components) == 1
            one.components = [histogram] if alone else [conform(c, axes) for c in one.components]
    return axes


def _check_categories(inputs: Sequence[Input]) -> None:
    """An axis of processes, regions or variations that one side still has is a slip."""
    ranked = sorted(inputs, key=lambda one: len(one.histogram.axes))
    fewest, most = ranked[0].histogram, ranked[-1].histogram
    names = {axis.name for axis in fewest.axes} - {""}
    extra = [axis for axis in most.axes if not axis.ordered and axis.name not in names]
    if extra and len(most.axes) > len(fewest.axes):
        raise AxisUsageError(
            f"The dimensions differ: {ranked[-1].label} has a category axis that "
            f"{ranked[0].label} lacks. {_category_cure(most, most.axes.index(extra[0]))}"
        ) from None


def _category_cure(histogram: Binned, place: int) -> str:
    axis = histogram.axes[place]
    key, labels = axis.name or place, axis.labels or ("label",)
    label = "nominal" if "nominal" in labels else labels[0]
    return (
        f"Select one label with h[{{{key!r}: {label!r}}}], add all with h[{{{key!r}: sum}}], or "
        f"keep them as components with h.stack({key!r}). If both sides should have the axis, "
        f"{option('by', key)} tests each label; Analysis.from_hists takes processes and variations."
    )
