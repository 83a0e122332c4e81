"""The main panel: the histograms themselves."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from histagree.binned import Array
from histagree.views.display import Display, Ruler, Series
from histagree.views.plots import marks
from histagree.views.plots.legend import Key
from histagree.views.plots.lettering import OWN, typeset


def stack(ax: Axes, display: Display, ruler: Ruler, names: Sequence[str]) -> Key:
    """The first histogram as points, over the components of the second and its uncertainty."""
    data, total, parts = display.series(0), display.series(1), display.components()
    order = np.arange(len(parts))
    if ax.get_yscale() == "log":  # On top of a large component, a small one could not be seen.
        order = np.argsort(parts.sum(axis=1), kind="stable")
    ups = np.cumsum(np.maximum(parts[order], 0), axis=0)
    downs = np.cumsum(np.minimum(parts[order], 0), axis=0)
    entries = [(marks.dots(ax, ruler, data), names[0])]
    for index, up, down in zip(order[::-1], ups[::-1], downs[::-1], strict=True):
        style = {"color": marks.colour(index, pale=len(parts) == 1), "linewidth": 0}
        area = marks.steps(ax, ruler, up, "fill", **style)
        if parts[index].any():
            entries.append((area, names[index + 1]))
        if down.any():
            marks.steps(ax, ruler, down, "fill", **style)
    span = ups[-1] if ax.get_yscale() == "log" else ups.max()
    if len(parts) > 1 and (-downs[-1] > 0.01 * span).any():  # The top of the stack is not the sum.
        line = marks.steps(ax, ruler, total.values, "step", color=marks.ink(), linewidth=1)
        entries.append((line, "Sum"))
    uncertainty = "Stat. unc." if display.inputs.systematic_variance is None else "Stat. + syst."
    entries.append((marks.band(ax, ruler, total), uncertainty))
    nothing = np.zeros_like(total.values)
    outline = [Series(edge, nothing, nothing) for edge in (ups[-1], downs[-1])]
    return _finish(ax, display, ruler, Key(entries, ruler.edges, nothing), [data, total, *outline])


def overlay(ax: Axes, display: Display, ruler: Ruler, names: Sequence[str]) -> Key:
    """Each histogram in a colour of its own: events as outlines, and estimates as points."""
    entries, drawn = [], []
    for index, (name, side) in enumerate(zip(names, display.result.sides, strict=True)):
        drawn.append(series := display.series(index))
        handle = marks.dots(ax, ruler, series, (index, len(names)))
        if not display.estimates:
            style = {"color": marks.colour(index), "linewidth": marks.thickness()}
            marks.steps(ax, ruler, series.values, "step", **style)
        entries.append((handle, name if side.scale == 1 else f"{name} × {side.scale:.4g}"))
    return _finish(ax, display, ruler, Key(entries, ruler.edges, series.values), drawn)


def _finish(ax: Axes, display: Display, ruler: Ruler, key: Key, drawn: list[Series]) -> Key:
    for handle, name in key.entries:
        handle.set_label(typeset(name))
    values = np.array([one.values for one in drawn])
    lows = values - [one.below for one in drawn]
    tops = np.fmax.reduce(values + [one.above for one in drawn], axis=0)
    if ax.get_yscale() == "log":
        ax.set_ylim(*_log_limits(values, np.nanmax(tops)))
    else:
        low, high = np.nanmin(lows), np.nanmax(tops)
        if not display.estimates:
            low, high = (low if np.nanmin(values) < 0 else 0), max(high, 0)
        margin = 0.06 * ((high - low) or abs(high) or 1)
        ax.set_ylim(low - (margin if display.estimates else min(margin, -low)), high + margin)
    ax.set_ylabel(typeset(display.quantity + _per_bin(display, ruler)), **OWN)
    return key._replace(tops=tops)


def _log_limits(values: Array, top: float) -> tuple[float, float]:
    """Down to the smallest value, unless that is next to nothing and not of the first histogram."""
    if not (values > 0).any():
        return 0.1, 10
    lowest = values.min(axis=1, where=values > 0, initial=top)
    low = min(lowest[0], max(lowest.min(), top * 1e-8))
    margin = max((top / low) ** 0.06, 1.05)
    return low / margin**2, top * margin


def _per_bin(display: Display, ruler: Ruler) -> str:
    """Such as " / 20 GeV", if the bins are alike and the axis names its unit."""
    found = re.search(r"\[([^][$]+)\]$| \(([kMGT]eV)\)$", ruler.title)
    unit = (found[1] or found[2]) if found else ""
    if display.per_width:
        return f" / ({unit})" if "/" in unit else f" / {unit or 'bin width'}"
    if display.estimates or ruler.labels is not None or (ruler.whole and ruler.width):
        return ""
    return f" / {ruler.width:.3g} {unit}" if unit and ruler.width else " / bin"
