"""The pictures that have no axis of bins: how the residuals are spread, and the pulls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from histagree.records.binned import Array
from histagree.views.picture.bins import ShownBins
from histagree.views.picture.contents import MARGIN
from histagree.views.picture.description import (
    Layer,
    Member,
    Panel,
    Picture,
    Pulls,
    Quantiles,
    Ruler,
    Scale,
    Series,
)
from histagree.views.picture.maps import limit_of_colours

MOST_PULLS = 20


def distribution(bins: ShownBins, members: tuple[Member, ...]) -> Picture:
    """How many bins have each residual, beside what a normal distribution would give."""
    residuals = bins.residuals[~np.isnan(bins.residuals)]
    limit = np.ceil(limit_of_colours(bins))
    edges = np.linspace(-limit, limit, 42)
    counts = np.histogram(np.clip(residuals, -limit, limit), edges)[0].astype(np.float64)
    normal = len(residuals) * np.diff(special.ndtr(edges))
    label = f"{len(residuals):,} tested bins"
    counted, expected = Series.exact(counts), Series.exact(normal)
    tops = np.maximum(counts, normal)
    panel = Panel(
        name="contents",
        title="Bins",
        layers=(
            Layer("area", counted, label=label),
            Layer("dashes", expected, label="Normal"),
        ),
        linear=Scale((0, (1 + MARGIN) * max(tops.max(), 1)), order=(0, 1)),
        log=Scale((0.3, 2 * max(counts.max(), 1)), order=(0, 1)),
        tops=tops,
    )
    return Picture(
        kind="distribution",
        members=members,
        panels=(panel,),
        rulers=(Ruler(edges, edges, title="Residual"),),
        sides=((label, counted), ("Normal", expected)),
    )


def quantiles_panel(bins: ShownBins) -> Quantiles:
    """The paper's normal Q-Q plot.

    The k-th smallest of n uniform numbers follows Beta(k, n + 1 − k). The band is the central 95%
    of that, taken through the normal quantile function.
    """
    ranked = [np.sort(row[np.isfinite(row)]) for row in bins.residuals]
    count = max(*map(len, ranked), 2)
    reach = special.ndtri(1 - 0.5 / count) + 0.4
    grid = np.linspace(-reach, reach, 201)
    rank = np.clip(special.ndtr(grid) * count + 0.5, 1, count)
    low = special.ndtri(special.betaincinv(rank, count + 1 - rank, 0.025))
    high = special.ndtri(special.betaincinv(rank, count + 1 - rank, 0.975))
    tops = np.maximum(high, grid)[1:]
    samples: list[tuple[Array, Array]] = []
    for residuals in ranked:
        quantiles: Any = special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
        samples.append((quantiles, residuals))
        np.maximum.at(tops, np.searchsorted(grid, quantiles) - 1, residuals)
    bottom, top = np.concatenate([low, *ranked]).min(), tops.max()
    margin = 0.05 * (top - bottom)
    inside = np.abs(grid) <= reach - 0.38
    return Quantiles(
        samples=tuple(samples),
        grid=grid,
        band=(np.where(inside, low, np.nan), np.where(inside, high, np.nan)),
        limits=(bottom - margin, top + margin),
        tops=tops,
    )


def pulls_panel(
    pulls: Mapping[str, float],
    errors: Mapping[str, float] | None = None,
    ranked: Sequence[str] | None = None,
    most: int | None = MOST_PULLS,
) -> Pulls:
    """The largest pulls of a comparison, or those of a fit with their errors and its ranking."""
    names = (ranked or sorted(pulls, key=lambda name: -abs(pulls[name])))[:most]
    values = np.array([pulls[name] for name in names])
    if errors is None:
        bars, reach = None, 1.1 * np.abs(values).max()
    else:
        bars = np.nan_to_num([errors[name] for name in names])
        reach = 1.05 * (np.abs(values) + np.minimum(bars, 2)).max()
    title = "Pull" if len(names) == len(pulls) else f"Pull ({len(names)} largest of {len(pulls)})"
    return Pulls(title, tuple(names), values, bars, limit=max(2.5, reach))
