"""The main panel: the histograms themselves."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from histagree.records.binned import Array
from histagree.views.display import Display, Ruler, Series
from histagree.views.plots import marks
from histagree.views.plots.legend import Key
from histagree.views.plots.lettering import OWN, typeset
from histagree.views.plots.naming import Looks


def stack(ax: Axes, display: Display, ruler: Ruler, looks: Looks) -> Key:
    """The first histogram as points, over the components of the second and its uncertainty."""
    data, total, parts = display.series(0), display.series(1), display.components()
    first, *others = looks.histograms
    order = np.arange(len(parts))
    if ax.get_yscale() == "log":  # On top of a large component, a small one could not be seen.
        order = np.argsort(parts.sum(axis=1), kind="stable")
    ups = np.cumsum(np.maximum(parts[order], 0), axis=0)
    downs = np.cumsum(np.minimum(parts[order], 0), axis=0)
    entries = [(marks.dots(ax, ruler, data, first.colour), first.label)]
    for index, up, down in zip(order[::-1], ups[::-1], downs[::-1], strict=True):
        area = marks.area(ax, ruler, up, others[index].colour)
        if parts[index].any():
            entries.append((area, others[index].label))
        if down.any():
            marks.area(ax, ruler, down, others[index].colour)
    span = ups[-1] if ax.get_yscale() == "log" else ups.max()
    if len(parts) > 1 and (-downs[-1] > 0.01 * span).any():  # The top of the stack is not the sum.
        entries.append((marks.outline(ax, ruler, total.values, marks.ink(), linewidth=1), "Sum"))
    if (total.above > 0).any():
        entries.append((marks.band(ax, ruler, total), display.uncertainty))
    drawn = [data, total, Series.exact(ups[-1]), Series.exact(downs[-1])]
    if len(parts) > 1 and ax.get_yscale() == "log":  # Let the smallest component show.
        peak = max(ups.max(axis=1).min(where=ups.any(axis=1), initial=span.max()), span.max() / 1e3)
        drawn.append(Series.exact(np.fmin(ups[-1], peak / 1.5)))
    return _finish(ax, display, ruler, looks, entries, drawn)


def overlay(ax: Axes, display: Display, ruler: Ruler, looks: Looks) -> Key:
    """Each histogram in a colour of its own: events as outlines, and estimates as points."""
    entries, drawn = [], []
    for index, (look, scale) in enumerate(zip(looks.histograms, display.scales, strict=True)):
        drawn.append(series := display.series(index))
        handle = marks.dots(ax, ruler, series, look.colour, (index, len(display.scales)))
        if not display.estimates:
            marks.outline(ax, ruler, series.values, look.colour)
        entries.append((handle, look.label if scale == 1 else f"{look.label} × {scale:.4g}"))
    return _finish(ax, display, ruler, looks, entries, drawn)


def over_line(ax: Axes, display: Display, ruler: Ruler, looks: Looks) -> Key:
    """Points with their own errors, and the prediction as a line in the band of its errors."""
    index = display.observed or 0
    points, line = display.series(index), display.series(1 - index)
    measured, predicted = looks.histograms[index], looks.histograms[1 - index]
    scaled = [f" × {scale:.4g}" if scale != 1 else "" for scale in display.scales]
    width, drawn = 1.5 * marks.thickness(), [points, line]
    if (curve := display.curve(ruler)) is None:
        handle = marks.outline(ax, ruler, line.values, predicted.colour, linewidth=width)
    else:
        x, y = curve
        # Contents per bin jump where the width changes, so the line breaks there.
        heights = np.abs(np.diff(ruler.bounds)) / display.divisor()
        jumps = ~np.isclose(heights[1:], heights[:-1], rtol=1e-3, atol=0) & (not display.estimates)
        xy = np.insert([x.ravel(), y.ravel()], (np.flatnonzero(jumps) + 1) * x.shape[1], np.nan, 1)
        (handle,) = ax.plot(*xy, color=predicted.colour, linewidth=width)
        drawn.append(Series.exact(y.max(axis=1)))
    if (line.above > 0).any():
        marks.band(ax, ruler, line, predicted.colour)
    entries = [
        (marks.dots(ax, ruler, points, measured.colour), measured.label + scaled[index]),
        (handle, predicted.label + scaled[1 - index]),
    ]
    return _finish(ax, display, ruler, looks, entries, drawn)


def _finish(
    ax: Axes,
    display: Display,
    ruler: Ruler,
    looks: Looks,
    entries: list[tuple[Any, str]],
    drawn: list[Series],
) -> Key:
    """Add the signals, and fit the vertical axis to all that is drawn."""
    compared = np.array([one.values for one in drawn])
    signals = zip(looks.signals, display.signals.values(), strict=True)
    for index, (look, signal) in enumerate(signals):
        if signal.any():
            entries.append((marks.signal(ax, ruler, signal, look.colour, index), look.label))
            # Its tails may reach far below all else, so a log scale holds only its top decade.
            lowest = max(signal.max() / 10, signal.min(where=signal > 0, initial=signal.max()))
            compared = np.vstack([compared, np.full_like(signal, lowest)])
            drawn = [*drawn, Series.exact(signal)]
    values = np.array([one.values for one in drawn])
    lows = values - [one.below for one in drawn]
    tops = np.fmax.reduce(values + [one.above for one in drawn], axis=0)
    if ax.get_yscale() == "log":
        ax.set_ylim(*_log_limits(compared, np.fmax.reduce(tops)))
    else:
        low, high = np.nan_to_num([np.fmin.reduce(lows, axis=None), np.fmax.reduce(tops)])
        if not display.estimates:
            low, high = (low if (values < 0).any() else 0), max(high, 0)
        margin = 0.06 * ((high - low) or abs(high) or 1)
        ax.set_ylim(low - (margin if display.estimates else min(margin, -low)), high + margin)
    ax.set_ylabel(typeset(display.quantity + _per_bin(display, ruler)), **OWN)
    return Key(entries, ruler.edges, tops)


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
    if display.per_width and not (ruler.whole and ruler.width == 1):
        return f" / ({unit})" if "/" in unit else f" / {unit or 'bin width'}"
    if display.estimates or ruler.labels is not None or (ruler.whole and ruler.width):
        return ""
    return f" / {ruler.width:.3g} {unit}" if unit and ruler.width else " / bin"
