"""The panels that show where histograms differ along one axis: the ratio, and the residuals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from histagree.records.binned import Array
from histagree.views import summary
from histagree.views.picture.bins import ShownBins
from histagree.views.picture.description import (
    Layer,
    Limits,
    Member,
    Panel,
    Scale,
    Series,
)
from histagree.views.picture.series import histogram_series, shared_ratio

if TYPE_CHECKING:
    from histagree.comparison.result import Comparison

FARTHEST = 50
"""A residual beyond this is off the scale."""
WELL_FILLED = 0.2
"""A bin is well filled only if its ratio has a smaller error, unless hardly any has."""
WIDEST = 1.2
"""How far a panel of ratios reaches from 1, unless most ratios lie beyond that."""
LOWEST = -0.1
"""Where it ends at the lowest, so that a ratio of 0 is clear of the frame."""
MOST_TOLERANCES = 8
"""A panel of ratios reaches no further than so many tolerances, if that holds most points."""


def has_meaningful_ratio(bins: ShownBins, sides: Sequence[Series]) -> bool:
    """A ratio of estimates that may well be zero or negative says nothing."""
    if bins.count != 2:
        return False
    if not bins.holds_estimates or bins.shows_measurement:
        return True
    return not (sides[bins.base].values < 0).any()


def ratio_panel(
    bins: ShownBins, members: Sequence[Member], sides: Sequence[Series], *, overlaid: bool
) -> Panel:
    """Each histogram over the base, whose own errors are the band around 1.

    The one ratio of a pair stands in ink in the middle of its bins, unless the pair is `overlaid`.
    """
    base = bins.base
    if bins.result is not None and bins.result.sharing is not None:
        band, shared = shared_ratio(bins, bins.result.sharing.relation)
        ratios, quotients = {0: shared}, {}
    else:
        ratios = {index: side.over(sides[base].values) for index, side in enumerate(sides)}
        quotients = {index: (side, sides[base]) for index, side in enumerate(sides)}
        band = ratios.pop(base)

    prediction = None if bins.observed is None else base
    layers = [
        Layer("band", band, prediction, quotient=quotients.get(base)),
        Layer("unity", member=prediction),
    ]
    for index, ratio in ratios.items():
        layer = Layer("points", ratio, quotient=quotients.get(index))
        if overlaid or bins.count > 2:
            label = members[index].label if bins.count > 2 else None
            layer = layer._replace(member=index, label=label, place=(index, bins.count))
        layers.append(layer)

    values, _, above = np.array(list(ratios.values())).swapaxes(0, 1)
    limits = _ratio_limits(values, above, band)
    if bins.result is not None and bins.result.has_tolerance:
        tolerated = _tolerated_ratios(bins, bins.result, base)
        label = f"Tolerance, {summary.tolerance(bins.result)}"
        layers.insert(0, Layer("tolerance", tolerated, label=label))
        limits = _limits_with_tolerance(limits, values, above, tolerated)
    # A reader who zooms into thin bins wants their ratios, which those limits leave out.
    _, top = limits
    zoom_limits = LOWEST, max(top, 1 + WIDEST)
    return Panel(
        name="ratio",
        title="Ratio" if bins.count == 2 else "Over first",
        layers=tuple(layers),
        linear=Scale(limits, tuple(range(len(layers)))),
        log=None,
        tops=np.fmax(np.fmax.reduce(values + above, axis=0), band.values + band.above),
        zoom_limits=zoom_limits,
    )


def _ratio_limits(ratios: Array, errors: Array, band: Series) -> Limits:
    """Around 1, they hold the point of each well-filled bin, with half its error bar."""
    # However close to 1 the points are, the narrowest part of the band is to be seen whole.
    narrowest = np.fmax(np.fmin.reduce(band.above, initial=np.nan), 0)
    # What the band has in every bin, such as a luminosity's error, makes no bin thin.
    noise = np.hypot(errors / np.fmax(np.abs(ratios), 1), np.sqrt(band.above**2 - narrowest**2))
    known = np.isfinite(ratios + noise)
    if not known.any():
        return 0, 2
    # Bins that are much thinner than the typical one would hide what the others show.
    most_noise = max(min(WELL_FILLED, 3 * np.median(noise[known])), 2 * noise[known].min())
    well_filled = known & (noise <= most_noise)
    reaches = (np.abs(ratios - 1) + errors / 2)[well_filled]
    half = 1.3 * max(reaches.max(), narrowest)
    half = min(half, max(WIDEST, 1.5 * np.median(ratios[well_filled] - 1))) or 1
    return max(1 - half, LOWEST), 1 + half


def _tolerated_ratios(bins: ShownBins, result: Comparison, base: int) -> Series:
    """The band around 1 in which the first histogram is within the tolerance of the second."""
    second = np.abs(histogram_series(bins, 1).values)
    relative = np.full(second.shape, result.rtol)
    if result.atol:
        relative += result.atol / np.where(second > 0, second, np.nan)
    unity = np.where(np.isnan(relative), np.nan, 1.0)
    if base == 1:
        return Series(unity, relative, relative)
    return Series(unity, relative / (1 + relative), relative / np.maximum(1 - relative, 0.1))


def _limits_with_tolerance(
    usual: Limits, ratios: Array, errors: Array, tolerated: Series
) -> Limits:
    """The band is seen whole, and thin bins may not shrink it to a line.

    The scale holds the points that are precise enough to test the tolerance, or else the more
    precise half. Others get an arrow if they are off it.
    """
    known = np.isfinite(ratios + errors + tolerated.above)
    if not known.any():
        return usual
    width = float(np.nanmin(tolerated.above))
    precise = known & (errors <= max(width, np.median(errors[known])))
    reach = np.max(np.abs(ratios - 1) + errors / 2, where=precise, initial=0)
    half = max(min(1.3 * reach, MOST_TOLERANCES * width, WIDEST), 2 * width)
    # Points that all lie far outside are the difference itself, which must be seen.
    half = max(half, min(1.3 * np.median(np.abs(ratios[precise] - 1)), WIDEST))
    return max(1 - half, LOWEST), 1 + half


def residuals_panel(bins: ShownBins, members: Sequence[Member]) -> Panel:
    """Bars for a pair, and dots for a graph or for each of several histograms."""
    limit = 1.2 * max(largest_on_scale(bins), 2.9)
    rows = [Series.exact(row) for row in bins.residuals]
    layers = [Layer("sigmas")]
    if len(rows) == 1:
        layers.append(Layer("bars" if bins.axes[0].points is None else "dots", rows[0]))
    else:
        for index, row in enumerate(rows):
            layers.append(Layer("dots", row, index, members[index].label, (index, len(rows))))
    return Panel(
        name="residuals",
        title="Residual",
        layers=tuple(layers),
        linear=Scale((-limit, limit), tuple(range(len(layers)))),
        log=None,
        tops=np.minimum(np.fmax.reduce(bins.residuals, axis=0, initial=2), 2 * limit),
    )


def largest_on_scale(bins: ShownBins) -> float:
    """The size of the largest residual that a scale should hold."""
    sizes = np.abs(bins.residuals)
    return float(sizes.max(where=sizes <= FARTHEST, initial=0))
