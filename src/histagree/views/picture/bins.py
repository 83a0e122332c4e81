"""Which bins a picture shows, and where they lie along each axis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from histagree.errors import InputError
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, variances
from histagree.records.contents import Box, Contents
from histagree.views.picture.description import Mask, Ruler, Shaded

if TYPE_CHECKING:
    from histagree.comparison.result import Comparison

UNEVEN = 25
"""Bins are drawn with equal widths if one is this many times as wide as another."""


@dataclass(frozen=True, eq=False)
class ShownBins:
    """The bins of a picture: those that were tested, without any flow bins that went unused.

    Attributes:
        result: The comparison, unless the histograms had no test.
        contents: The histograms, unless the result comes from an annotation.
        axes: Their common axes.
        box: The shown bins, as a slice of each axis with its flow bins.
        weighting: A letter for each histogram, which decides its error bars.
        scales: What brings each histogram to the scale of the first.
        residuals: Those in the box: one row for a pair, and else one for each histogram.
        blinded: The blinded bins in the box, if there is a blinding.
        observed: Which of a pair is drawn as points over the other's line. That is a measurement,
            or what a function is held against.
        is_folded: Whether a filled flow bin was added to the bin beside it.
    """

    result: Comparison | None
    contents: Contents | None
    axes: tuple[Axis, ...]
    box: Box
    weighting: str
    scales: tuple[float, ...]
    residuals: Array
    blinded: Mask | None
    observed: int | None
    is_folded: bool = False

    @property
    def count(self) -> int:
        """The number of histograms."""
        return len(self.scales)

    @property
    def dimensions(self) -> int:
        return len(self.box)

    @property
    def base(self) -> int:
        """The histogram that the others are held against: the prediction, or the first of many."""
        return 0 if self.count > 2 else 1 - (self.observed or 0)

    @property
    def signals(self) -> tuple[Binned, ...]:
        return () if self.contents is None else self.contents.signals

    @property
    def region(self) -> str:
        """That of an analysis's plot, or else the directory that the data and a stack share."""
        if self.contents is None:
            return ""
        if self.contents.region or len(self.contents.components) < 2:
            return self.contents.region
        stacked = (self.contents.histograms[0], *self.contents.components)
        directories = {histogram.name.rpartition("/")[0] for histogram in stacked}
        return directories.pop() if len(directories) == 1 else ""

    @property
    def has_baseline(self) -> bool:
        return self.result is not None and self.result.baseline is not None

    @property
    def is_over_line(self) -> bool:
        """Whether, unless they are stacked, one histogram is points and the other a prediction."""
        return self.observed is not None or (self.has_baseline and self.holds_estimates)

    @property
    def holds_estimates(self) -> bool:
        return "E" in self.weighting

    @property
    def is_sparse(self) -> bool:
        return self.axes[0].kind == "sparse"

    @property
    def is_stackable(self) -> bool:
        return self.count == 2 and self.dimensions == 1 and not self.holds_estimates

    @property
    def shows_measurement(self) -> bool:
        if self.observed is None:
            return False
        return self.needed_contents().histograms[self.observed].kind == "measurement"

    def needed_contents(self) -> Contents:
        """The contents, for a picture that can't do without them."""
        if self.contents is None:
            raise InputError(
                "This result holds no bins, as it comes from an annotation or a report. Compare "
                'the histograms again, or plot kind="residuals", "qq" or "pulls".'
            )
        return self.contents


def tested_bins(result: Comparison, contents: Contents | None) -> ShownBins:
    """Those of a result. Its contents come apart, as a report reads many from one open file."""
    axes = result.axes
    residuals = result.residuals if len(result.sides) > 2 else result.residuals[None]
    if not result.flow and any(axis.underflow or axis.overflow for axis in axes):
        with_flow = np.full((len(residuals), *(axis.extent for axis in axes)), np.nan)
        with_flow[:, *(axis.inner for axis in axes)] = residuals
        residuals = with_flow
    box = _without_unused_flow(axes, contents, used=np.asarray(~np.isnan(residuals).all(axis=0)))
    return ShownBins(
        result=result,
        contents=contents,
        axes=axes,
        box=box,
        weighting=result.weighting,
        scales=tuple(side.scale for side in result.sides),
        residuals=residuals[:, *box],
        blinded=None if contents is None or contents.blinded is None else contents.blinded[box],
        observed=None if contents is None else _observed(contents),
    )


def untested_bins(contents: Contents) -> ShownBins:
    """Those of one or two histograms that had no test."""
    histograms = contents.histograms
    axes = histograms[0].axes
    filled = np.any([histogram.sumw != 0 for histogram in histograms], axis=0)
    box = _without_unused_flow(axes, contents, used=filled)
    return ShownBins(
        result=None,
        contents=contents,
        axes=axes,
        box=box,
        weighting="".join(map(_letter, histograms)),
        scales=(1.0,) * len(histograms),
        residuals=np.full((1, *filled[box].shape), np.nan),
        blinded=None if contents.blinded is None else contents.blinded[box],
        observed=_observed(contents),
    )


def each_alone(
    sides: Mapping[str, Contents], names: Sequence[str], *, are_identical: bool
) -> list[tuple[Contents, str]]:
    """Each side of an entry that could be read, and its name. Of identical ones, one serves."""
    alone = [sides.get("first"), sides.get("second")]
    if "both" in sides:
        alone = [_one_side(sides["both"], index) for index in (0, 1)]
    named = zip(alone, ["both"] if are_identical else names, strict=False)
    return [(side, name) for side, name in named if side is not None]


def _one_side(pair: Contents, index: int) -> Contents:
    """One histogram of a pair that had no test, in the bins that were chosen for the pair."""
    alone = (pair.histograms[index],)
    blinded = pair.blinded if index == 0 else None
    return Contents(
        axes=pair.axes,
        histograms=alone,
        components=alone,
        box=pair.box,
        blinded=blinded,
        region=pair.region,
    )


def windows(bins: ShownBins) -> tuple[Shaded, ...]:
    """Those of the scan, worst first, along the first two axes.

    One that holds every tested bin is left out, as its tint would point at nothing.
    """
    if bins.result is None or not bins.result.windows:
        return ()
    # A window counts the bins of the result's residuals, which have flow bins only if tested.
    untested = [0 if bins.result.flow else axis.underflow for axis in bins.axes]
    starts = np.array([part.start for part in bins.box]) - untested
    sizes = np.array(bins.residuals.shape[1:])
    is_tested = np.asarray(~np.isnan(bins.residuals).all(axis=0))
    shown = []
    for window in bins.result.windows:
        lows, highs = np.transpose(window.box) - starts
        # A flow bin that was folded lies in the bin beside it.
        spans = np.column_stack([lows.clip(0, sizes - 1), highs.clip(1, sizes)])[:2].tolist()
        if is_tested[*(slice(*span) for span in spans)].sum() < is_tested.sum():
            shown.append(Shaded(spans, window.pvalue))
    return tuple(shown)


def ruler(bins: ShownBins, dimension: int = 0, equal_width: bool | None = None) -> Ruler:
    """Lay out the shown bins of one axis.

    Named bins are equally wide, and so are very uneven ones unless `equal_width` says otherwise.
    The others keep their coordinates, and a bin that reaches to infinity gets a finite width.
    """
    axis, part = bins.axes[dimension], bins.box[dimension]
    infinity = np.inf if axis.edges[-1] > axis.edges[0] else -np.inf
    bounds = np.concatenate([[-infinity] * axis.underflow, axis.edges, [infinity] * axis.overflow])
    bounds = bounds[part.start : part.stop + 1]
    finite = bounds[np.isfinite(bounds)]
    widths = np.abs(finite[1:] - finite[:-1])
    narrowest, widest = (float(widths.min()), float(widths.max())) if widths.size else (0, 0)
    labels = _labels(axis)
    whole = axis.kind in ("integer", "index")

    if axis.points is not None:
        to_scale = True
    elif labels is not None or not widths.size:
        to_scale = False
    elif equal_width is None:
        to_scale = whole or widest <= UNEVEN * narrowest
    else:
        to_scale = whole or not equal_width

    edges = bounds if to_scale else np.arange(len(bounds), dtype=np.float64)
    if to_scale and len(finite) < len(bounds):
        room = max(narrowest, widths.sum() / 16)
        edges = np.clip(edges, finite.min() - room, finite.max() + room)
    are_alike = widths.size > 0 and widest - narrowest < 1e-3 * widths[0]
    return Ruler(
        edges=edges - 0.5 if whole and to_scale else edges,
        bounds=bounds,
        title=axis.title or axis.name or ("Bin" if axis.kind == "index" else ""),
        to_scale=to_scale,
        whole=whole and to_scale,
        labels=None if labels is None else labels[part],
        points=None if axis.points is None else axis.points[part],
        width=float(widths[0]) if are_alike else None,
        first_bin=part.start - axis.underflow,
        origin=float(axis.edges[0]),
    )


def bin_widths(bins: ShownBins, along: Ruler) -> Array:
    """What contents per width are divided by. An endless bin takes its neighbour's width."""
    if bins.holds_estimates:
        raise InputError("Only events can be drawn per width, and these bins hold estimates.")
    widths = np.abs(along.bounds[1:] - along.bounds[:-1])
    (finite,) = np.isfinite(widths).nonzero()
    if along.labels is not None or not finite.size:
        raise InputError("These bins can't be drawn per width, as they are named or endless.")
    widths[: finite[0]] = widths[finite[0]]
    widths[finite[-1] :] = widths[finite[-1]]
    return widths


def _without_unused_flow(axes: Sequence[Axis], contents: Contents | None, used: Mask) -> Box:
    box = []
    for dimension, axis in enumerate(axes):
        chosen = slice(0, axis.extent) if contents is None else contents.box[dimension]
        start, stop = 0, axis.extent
        if axis.underflow and not used.take(0, dimension).any():
            start += 1
        if axis.overflow and not used.take(-1, dimension).any():
            stop -= 1
        box.append(slice(max(chosen.start, start), min(chosen.stop, stop)))
    return tuple(box)


def _labels(axis: Axis) -> list[str] | None:
    """One for each bin with the flow bins, unless the axis is better read by its coordinates."""
    if axis.points is not None or axis.labels is None or (axis.ordered and None in axis.labels):
        return None
    labels = ["" if label is None else str(label) for label in axis.labels]
    if axis.underflow:
        labels.insert(0, "underflow")
    if axis.overflow:
        labels.append("overflow" if axis.ordered or axis.underflow else "other")
    return labels


def _letter(histogram: Binned) -> str:
    """The weighting that a histogram's error bars are drawn for, where no test chose one."""
    if histogram.kind != "events":
        return "E"
    return "U" if np.array_equal(histogram.sumw, variances(histogram)) else "W"


def _observed(contents: Contents) -> int | None:
    histograms = contents.histograms
    if len(histograms) != 2:
        return None
    if contents.curve is not None:
        return 1 - contents.curve.side
    measured = [index for index in (0, 1) if histograms[index].kind == "measurement"]
    return max(measured, key=lambda index: _claim_to_be_data(histograms[index]), default=None)


def _claim_to_be_data(measurement: Binned) -> tuple[bool, bool, bool]:
    """Of two measurements, the data are Rivet's reference, or have a covariance, or else errors."""
    is_reference = measurement.name.startswith("REF/")
    return is_reference, measurement.covariance is not None, bool(variances(measurement).any())
