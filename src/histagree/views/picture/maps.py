"""Residuals, ratios and contents as colours over two axes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from histagree.views.picture.bins import ShownBins, ruler
from histagree.views.picture.contents import quantity_of
from histagree.views.picture.description import (
    ColourMap,
    Limits,
    Member,
    Picture,
    Ruler,
    Series,
)
from histagree.views.picture.differences import largest_on_scale
from histagree.views.picture.series import largest_residuals, projected_series


def chosen_map(bins: ShownBins, kind: str, members: Sequence[Member]) -> ColourMap:
    """The residuals, the ratios, or else the contents of a histogram that had no test."""
    if kind == "map":
        return residual_map(bins)
    summed = ", over all other axes" if bins.dimensions > 2 else ""
    first = projected_series(bins, 0)
    if kind != "ratio":
        (contents,) = content_maps([first], f"{quantity_of(bins)} of {members[0].label}{summed}")
        return contents
    ratios = first.over(projected_series(bins, 1).values).values
    # The scale holds all but the farthest twentieth.
    distances = np.abs(ratios[np.isfinite(ratios)] - 1)
    half = min(float(np.quantile(distances, 0.95)) if distances.size else 0, 1) or 1
    second = members[1].label
    if bins.scales[1] != 1:
        second = f"({second} × {bins.scales[1]:.3g})"
    elif " + " in second:
        second = f"({second})"
    title = f"{members[0].label} / {second}{summed}"
    return ColourMap("ratio", title, Series.exact(ratios), (1 - half, 1 + half))


def residual_map(bins: ShownBins) -> ColourMap:
    if bins.count > 2:
        title = "Largest residual of any histogram"
    elif bins.dimensions > 3:
        title = "Largest residual along the other axes"
    elif bins.dimensions == 3:
        title = f"Largest residual along {ruler(bins, 2).title or 'z'}"
    else:
        title = "Residual"
    limit = limit_of_colours(bins)
    return ColourMap("residuals", title, Series.exact(largest_residuals(bins)), (-limit, limit))


def map_of_histograms(bins: ShownBins, members: tuple[Member, ...], across: Ruler) -> Picture:
    """The residuals along one axis, with a row for each histogram, and the first on top."""
    rows = bins.residuals[::-1]
    edges = np.arange(-0.5, len(rows), dtype=np.float64)
    names = [member.label for member in reversed(members[: len(rows)])]
    limit = limit_of_colours(bins)
    colours = ColourMap(
        name="residuals",
        title="Residual",
        series=Series.exact(rows.T),
        limits=(-limit, limit),
        row_weights=np.nansum(rows**2, axis=1),
    )
    return Picture("map", members, (colours,), (across, Ruler(edges, edges, labels=names)))


def content_maps(sides: Sequence[Series], title: str) -> list[ColourMap]:
    """A map of each side, all on one scale."""
    values = np.ravel([side.values for side in sides])
    known = values[np.isfinite(values)]
    limits: Limits = 0, known.max(initial=1)
    if known.size and np.ptp(known):
        limits = known.min(), known.max()
    positive = known[known > 0]
    # On a log scale, the least content must not look like an empty bin.
    log_limits = (positive.min() / 2, positive.max()) if positive.size else (1, 10)
    return [ColourMap("contents", title, side, limits, log_limits) for side in sides]


def limit_of_colours(bins: ShownBins) -> float:
    return max(largest_on_scale(bins), 4)
