"""Plots that check a test: the spread of its residuals, and the pulls of its systematics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from histagree.views.display import Display, Ruler
from histagree.views.plots import marks, rulers
from histagree.views.plots.legend import Key
from histagree.views.plots.naming import Look

MOST_PULLS = 20


def quantiles(ax: Axes, display: Display, looks: Sequence[Look]) -> Key:
    """The paper's normal Q-Q plot, with the range that holds 95% of each ranked normal value."""
    rows = [np.sort(row[np.isfinite(row)]) for row in display.residuals]
    entries: list[tuple[Any, str]] = []
    count = max(*map(len, rows), 2)
    reach = special.ndtri(1 - 0.5 / count) + 0.4
    edges = np.linspace(-reach, reach, 201)
    rank = np.clip(special.ndtr(edges) * count + 0.5, 1, count)
    low, high = (
        special.ndtri(special.betaincinv(rank, count + 1 - rank, q)) for q in (0.025, 0.975)
    )
    tops = np.maximum(high, edges)[1:]
    for index, row in enumerate(rows):
        expected = special.ndtri((np.arange(len(row)) + 0.5) / len(row))
        (dots,) = ax.plot(
            expected,
            row,
            linestyle="none",
            marker=marks.MARKERS[index % len(marks.MARKERS)],
            markersize=marks.marker_size(ax, len(row) // 4 + 1),
            color=marks.ink() if len(rows) == 1 else looks[index].colour,
            zorder=3,
            rasterized=len(row) > 5000,
        )
        entries.append((dots, "Residuals" if len(rows) == 1 else looks[index].label))
        np.maximum.at(tops, np.searchsorted(edges, expected) - 1, row)
    inside = np.abs(edges) <= reach - 0.38
    band = ax.fill_between(edges, low, high, where=inside, color="0.5", alpha=0.22, linewidth=0)
    ax.plot(edges, edges, color="0.4", linewidth=marks.thickness(), linestyle="--")
    bottom, top = np.concatenate([low, *rows]).min(), tops.max()
    margin = 0.05 * (top - bottom)
    ax.set(xlim=(-reach, reach), ylim=(bottom - margin, top + margin))
    ax.set(xlabel="Normal quantile", ylabel="Residual")
    return Key([*entries, (band, "95% of normal samples")], edges, tops)


def distribution(ax: Axes, display: Display) -> Key:
    """How many bins have each residual, beside what a normal distribution would give."""
    known = display.residuals[~np.isnan(display.residuals)]
    limit = np.ceil(max(display.reach, 4))
    edges = np.linspace(-limit, limit, 42)
    counts = np.histogram(np.clip(known, -limit, limit), edges)[0].astype(np.float64)
    ruler = Ruler(edges, edges, None, True, False, "")
    ax.set(yscale="log", xlabel="Residual", ylabel="Bins", xlim=(-limit, limit))
    ax.set_ylim(0.3, 2 * max(counts.max(), 1))
    normal = len(known) * np.diff(special.ndtr(edges))
    entries = [
        (marks.area(ax, ruler, counts, marks.colour(0, pale=True)), f"{len(known):,} tested bins"),
        (marks.outline(ax, ruler, normal, marks.ink(), linestyle="--"), "Normal"),
    ]
    return Key(entries, edges, np.maximum(counts, normal))


def pulls(ax: Axes, fitted: Mapping[str, float]) -> None:
    """The largest pulls, from the top down, over ±1 and ±2."""
    shown = sorted(fitted, key=lambda name: -abs(fitted[name]))[:MOST_PULLS][::-1]
    values = np.array([fitted[name] for name in shown])
    marks.sigmas(ax.axvspan, ax.axvline)
    ax.barh(range(len(shown)), values, height=min(0.6, 0.1 * len(shown)), color=marks.colour(0))
    limit = max(2.5, 1.1 * np.abs(values).max())
    which = f" ({len(shown)} largest of {len(fitted)})" if len(shown) < len(fitted) else ""
    ax.set(xlim=(-limit, limit), xlabel=f"Pull{which}")
    rulers.name_rows(ax, shown)
