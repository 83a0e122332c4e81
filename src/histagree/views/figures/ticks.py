"""The ticks and the title of an axis of bins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis

from histagree.records.binned import Array
from histagree.views import titles
from histagree.views.figures.lettering import MATHTEXT, in_points, typeset
from histagree.views.picture.description import Ruler

LETTER = 0.62
"""The width of a typical character, in font sizes."""


class WholeNumbers(ticker.MaxNLocator):
    """Ticks at round numbers, on an axis whose positions are less than those by `shift`."""

    def __init__(self, shift: float) -> None:
        super().__init__("auto", integer=True, min_n_ticks=1)
        self.shift = shift

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return np.asarray(super().tick_values(vmin + self.shift, vmax + self.shift)) - self.shift


def like_mplhep(ruler: Ruler) -> Ruler:
    """The same bins where mplhep puts them, so that what it adds to our axes lines up.

    mplhep counts named bins and whole numbers from 0. Other bins keep their coordinates, and if
    they are to be equally wide, it is the scale of the axis that makes them so.
    """
    if ruler.whole:
        return replace(ruler, edges=ruler.edges + 0.5 - ruler.origin)
    finite = np.flatnonzero(np.isfinite(ruler.bounds))
    if ruler.labels is not None or len(finite) < 2:
        return replace(ruler, edges=ruler.edges + ruler.first_bin)
    if ruler.to_scale:
        return ruler
    return replace(
        ruler, edges=_extrapolated(ruler.edges[finite], ruler.bounds[finite], ruler.edges)
    )


def mark_axis(axis: XAxis | YAxis, ruler: Ruler) -> None:
    """Give an axis the scale, the ticks, the limits and the title of some bins."""
    ax = axis.axes
    if isinstance(axis, XAxis):
        setters: Any = ax.set_xscale, ax.set_xlim, ax.set_xlabel
    else:
        setters = ax.set_yscale, ax.set_ylim, ax.set_ylabel
    set_scale, set_limits, set_title = setters

    if not ruler.to_scale and np.ptp(np.diff(ruler.edges)) > 0:
        edges, counted = np.sort(ruler.edges), np.arange(len(ruler.edges), dtype=np.float64)
        forward, back = (
            partial(_extrapolated, edges, counted),
            partial(_extrapolated, counted, edges),
        )
        set_scale("function", functions=(forward, back))
    if ruler.labels is not None:
        _name_bins(axis, ruler)
    elif not ruler.to_scale:
        _number_edges(axis, ruler)
    elif np.isinf(ruler.bounds).any():
        _number_with_open_ends(axis, ruler)
    elif ruler.whole:
        axis.set_major_locator(WholeNumbers(_shift(ruler)))
        axis.set_major_formatter(ticker.FuncFormatter(partial(_whole_number, _shift(ruler))))
        axis.set_minor_locator(ticker.NullLocator())
    set_limits(ruler.edges[0], ruler.edges[-1])
    if ruler.title:
        set_title(typeset(ruler.title), **MATHTEXT)


def name_rows(ax: Axes, names: Sequence[str], weights: Array | None = None) -> None:
    """Name every row from 0 up, in type small enough to leave the plot most of the width.

    With `weights`, rows that are too many to be read yield their room to those that weigh most.
    """
    texts = [titles.shortened(name) for name in names]
    letters = max(1, *(len(titles.plain(text)) for text in texts))
    width, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    pitch = height / (1.15 * len(texts))
    size = min(in_points(rcParams["ytick.labelsize"]), max(0.52 * width / (LETTER * letters), 6))
    if weights is not None and pitch < 0.55 * size:
        size *= 0.8
        rows: list[int] = []
        for row in np.argsort(-weights, kind="stable").tolist():
            if all(abs(row - other) * pitch >= 1.3 * size for other in rows):
                rows.append(row)
    else:
        size, rows = min(size, pitch), list(range(len(texts)))
    ax.set_yticks(rows, [typeset(texts[row]) for row in rows], fontsize=size, **MATHTEXT)
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.set_ylim(-0.5, len(texts) - 0.5)


def depth_of_labels(ruler: Ruler) -> float:
    """The inches that long labels may take from the height of a figure, when they are turned."""
    letters = max((len(titles.shortened(label)) for label in ruler.labels or ()), default=0)
    return max(letters - 10, 0) * 0.8 * LETTER * in_points(rcParams["xtick.labelsize"]) / 72


def fence_open_bins(axis: XAxis | YAxis, ruler: Ruler) -> None:
    """Set off the bins that reach to infinity, whose widths mean nothing."""
    line = axis.axes.axvline if isinstance(axis, XAxis) else axis.axes.axhline
    for outer, inner in ((0, 1), (-1, -2)):
        if np.isinf(ruler.bounds[outer]):
            line(ruler.edges[inner], color="0.45", linestyle=":", linewidth=1)


def _name_bins(axis: XAxis | YAxis, ruler: Ruler) -> None:
    """Labels that have no room side by side are turned, and if need be thinned out."""
    texts = [titles.shortened(label) for label in ruler.labels or ()]
    step = _stride(axis, texts)
    style: dict[str, Any] = {}
    if step > 1 and isinstance(axis, XAxis):
        step = math.ceil(len(texts) * 1.15 / _length(axis))
        angle = 40 if len(texts) * 2 < _length(axis) else 90
        style = {"rotation": angle, "ha": "right", "rotation_mode": "anchor"}
        style["va"] = "center" if angle == 90 else "top"
    axis.set_ticks(ruler.centres[::step], list(map(typeset, texts[::step])), **style, **MATHTEXT)
    axis.set_minor_locator(ticker.NullLocator())


def _number_edges(axis: XAxis | YAxis, ruler: Ruler) -> None:
    """Bins that are drawn equally wide have their true edges, the last among them."""
    texts = _numerals(ruler.bounds)
    step = _stride(axis, texts)
    last = len(texts) - 1
    shown = [*range(0, max(last - step + 1, 1), step), last]
    axis.set_ticks(ruler.edges[shown], [_with_signs(texts[edge]) for edge in shown], **MATHTEXT)
    axis.set_ticks(ruler.edges if len(texts) <= 100 else [], minor=True)


def _number_with_open_ends(axis: XAxis | YAxis, ruler: Ruler) -> None:
    """Round numbers along the finite part, and infinity at the end of each open bin."""
    is_open, across = np.isinf(ruler.bounds), isinstance(axis, XAxis)
    finite_edges = ruler.edges[~is_open] + _shift(ruler)
    low, high = finite_edges.min(), finite_edges.max()
    letters = max(map(len, _numerals(np.array([low, high]))))
    count = int(np.clip(_length(axis) / (LETTER * letters + 1.5), 2, 10))
    locator = ticker.MaxNLocator(count, steps=[1, 2, 5, 10], integer=ruler.whole)
    major = np.asarray(locator.tick_values(low, high))
    minor = np.linspace(major[0], major[-1], 5 * len(major) - 4)
    slack = (high - low) * 1e-6
    major, minor = (at[(at >= low - slack) & (at <= high + slack)] for at in (major, minor))
    major[np.abs(major) < slack] = 0

    # A number that would touch the sign of infinity is left out.
    texts = _numerals(np.concatenate([major, ruler.bounds[is_open]]))
    places = np.concatenate([major - _shift(ruler), ruler.edges[is_open]])
    font_size = abs(ruler.edges[-1] - ruler.edges[0]) / _length(axis)
    clearance = font_size * (LETTER * (max(map(len, texts)) + 3) / 2 if across else 1)
    distances = np.abs(places[:, None] - ruler.edges[is_open]).min(axis=1)
    shown = [
        _with_signs(text) if distance > clearance or "inf" in text else ""
        for text, distance in zip(texts, distances, strict=True)
    ]
    axis.set_ticks(places, shown, **MATHTEXT)
    has_minor = rcParams["xtick.minor.visible" if across else "ytick.minor.visible"]
    axis.set_ticks(minor if has_minor and not ruler.whole else [], minor=True)


def _extrapolated(known: Array, values: Array, at: Any) -> Array:
    """Interpolate along straight lines, and beyond the ends along the outermost ones."""
    piece = np.clip(np.searchsorted(known, at) - 1, 0, len(known) - 2)
    slope = np.diff(values)[piece] / np.diff(known)[piece]
    return np.asarray(values[piece] + slope * (np.asarray(at) - known[piece]))


def _shift(ruler: Ruler) -> float:
    """What turns the position of a bin's centre into the whole number that it stands for."""
    finite = np.isfinite(ruler.bounds).argmax()
    return float(ruler.bounds[finite] - ruler.edges[finite] - 0.5) if ruler.whole else 0.0


def _whole_number(shift: float, position: float, _: int | None = None) -> str:
    return _with_signs(f"{position + shift:.0f}")


def _length(axis: XAxis | YAxis) -> float:
    """That of an axis, in sizes of its ticks' font."""
    ax, across = axis.axes, isinstance(axis, XAxis)
    length = (ax.bbox.width if across else ax.bbox.height) * 72 / ax.figure.dpi
    return length / in_points(rcParams["xtick.labelsize" if across else "ytick.labelsize"])


def _stride(axis: XAxis | YAxis, texts: list[str]) -> int:
    """One in how many of some evenly spaced, level texts there is room for."""
    needed = LETTER * max(map(len, texts)) + 0.6 if isinstance(axis, XAxis) else 1.2
    return math.ceil(len(texts) * needed / _length(axis))


def _numerals(values: Array) -> list[str]:
    """Each with at least four digits, and enough to tell it from its neighbours."""
    steps = np.abs(np.diff(values, prepend=np.nan, append=np.nan))
    texts = []
    for value, step in zip(values.tolist(), np.fmin(steps[1:], steps[:-1]), strict=True):
        for digits in range(4, 18):
            rounded = float(f"{value:.{digits}g}")
            if not abs(rounded - value) > step / 20:  # Infinity, and a lone value, give NaN.
                break
        texts.append(f"{rounded:.15g}")
    return texts


def _with_signs(numeral: str) -> str:
    return ticker.Formatter.fix_minus(numeral).replace("inf", r"$\infty$")
