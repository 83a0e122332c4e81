"""The ticks and title of an axis of bins."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from numpy.typing import NDArray

from histagree.records.binned import Array
from histagree.views import titles
from histagree.views.display import Display, Ruler
from histagree.views.plots.lettering import OWN, points, shortened, typeset

LETTER = 0.62
"""The width of a typical character, in font sizes."""


class WholeNumbers(ticker.MaxNLocator):
    """Ticks at round numbers, on an axis whose positions are less than those by `shift`."""

    def __init__(self, shift: float) -> None:
        super().__init__("auto", integer=True, min_n_ticks=1)
        self.shift = shift

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return np.asarray(super().tick_values(vmin + self.shift, vmax + self.shift)) - self.shift


def placed(display: Display, dimension: int, equal_width: bool | None) -> Ruler:
    """A ruler whose bins are where mplhep puts them, so that what it adds to our axes lines up.

    mplhep counts named bins and whole numbers from 0. Other bins keep their coordinates, and if
    they are to be equally wide, it is the scale of the axis that makes them so.
    """
    axis = display.axes[dimension]
    whole = axis.kind in ("integer", "index")
    ruler = display.ruler(dimension, False if whole else equal_width)
    if ruler.whole:
        return ruler._replace(edges=ruler.edges + 0.5 - axis.edges[0])
    finite = np.flatnonzero(np.isfinite(ruler.bounds))
    if ruler.labels is not None or len(finite) < 2:
        return ruler._replace(edges=ruler.edges + display.box[dimension].start - axis.underflow)
    if ruler.to_scale:
        return ruler
    return ruler._replace(edges=_along(ruler.edges[finite], ruler.bounds[finite], ruler.edges))


def mark(axis: XAxis | YAxis, ruler: Ruler) -> None:
    ax, across = axis.axes, isinstance(axis, XAxis)
    if not ruler.to_scale and np.ptp(np.diff(ruler.edges)) > 0:
        edges, counted = np.sort(ruler.edges), np.arange(len(ruler.edges), dtype=np.float64)
        functions = partial(_along, edges, counted), partial(_along, counted, edges)
        (ax.set_xscale if across else ax.set_yscale)("function", functions=functions)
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
    (ax.set_xlim if across else ax.set_ylim)(ruler.edges[0], ruler.edges[-1])
    if ruler.title:
        (ax.set_xlabel if across else ax.set_ylabel)(typeset(ruler.title), **OWN)


def name_rows(ax: Axes, names: list[str], weights: Array | None = None) -> None:
    """Name every row from 0 up, in type small enough to leave the plot most of the width.

    With `weights`, rows that are too many to be read yield their room to those that weigh most.
    """
    texts = [shortened(name) for name in names]
    letters = max(1, *(len(titles.plain(text)) for text in texts))
    width, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    wanted, pitch = points(rcParams["ytick.labelsize"]), height / (1.15 * len(texts))
    size = min(wanted, max(0.52 * width / (LETTER * letters), 6))
    rows = list(range(len(texts)))
    if weights is not None and pitch < 0.55 * size:
        size, rows = 0.8 * size, []
        for row in np.argsort(-weights, kind="stable").tolist():
            if all(abs(row - other) * pitch >= 1.3 * size for other in rows):
                rows.append(row)
    else:
        size = min(size, pitch)
    ax.set_yticks(rows, [typeset(texts[row]) for row in rows], fontsize=size, **OWN)
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.set_ylim(-0.5, len(texts) - 0.5)


def depth(ruler: Ruler) -> float:
    """The inches that long labels may take from the height of a figure, when they are turned."""
    letters = max((len(shortened(label)) for label in ruler.labels or ()), default=0)
    return max(letters - 10, 0) * 0.8 * LETTER * points(rcParams["xtick.labelsize"]) / 72


def fence(axis: XAxis | YAxis, ruler: Ruler) -> None:
    """Set off the bins that reach to infinity, whose widths mean nothing."""
    line = axis.axes.axvline if isinstance(axis, XAxis) else axis.axes.axhline
    for end, inner in ((0, 1), (-1, -2)):
        if np.isinf(ruler.bounds[end]):
            line(ruler.edges[inner], color="0.45", linestyle=":", linewidth=1)


def shade(ax: Axes, ruler: Ruler, blinded: NDArray[np.bool_]) -> Artist | None:
    """Tint each stretch of blinded bins, and return one of them for the legend."""
    changes = np.flatnonzero(np.diff(blinded, prepend=False, append=False))
    shading = None
    for start, stop in ruler.edges[changes].reshape(-1, 2):
        shading = ax.axvspan(start, stop, color="0.5", alpha=0.18, linewidth=0, zorder=0.5)
    return shading


def _along(known: Array, values: Array, at: Any) -> Array:
    """Interpolate along straight lines, and beyond the ends along the outermost ones."""
    piece = np.clip(np.searchsorted(known, at) - 1, 0, len(known) - 2)
    slope = np.diff(values)[piece] / np.diff(known)[piece]
    return np.asarray(values[piece] + slope * (np.asarray(at) - known[piece]))


def _shift(ruler: Ruler) -> float:
    """What turns the position of a bin's centre into the whole number that it stands for."""
    finite = np.isfinite(ruler.bounds).argmax()
    return float(ruler.bounds[finite] - ruler.edges[finite] - 0.5) if ruler.whole else 0.0


def _whole_number(shift: float, position: float, _: int | None = None) -> str:
    return _signs(f"{position + shift:.0f}")


def _room(axis: XAxis | YAxis) -> float:
    """The length of an axis, in sizes of its ticks' font."""
    ax, across = axis.axes, isinstance(axis, XAxis)
    length = (ax.bbox.width if across else ax.bbox.height) * 72 / ax.figure.dpi
    return length / points(rcParams["xtick.labelsize" if across else "ytick.labelsize"])


def _every(axis: XAxis | YAxis, texts: list[str]) -> int:
    """One in how many of some evenly spaced, level texts there is room for."""
    need = LETTER * max(map(len, texts)) + 0.6 if isinstance(axis, XAxis) else 1.2
    return math.ceil(len(texts) * need / _room(axis))


def _name_bins(axis: XAxis | YAxis, ruler: Ruler) -> None:
    texts = [shortened(label) for label in ruler.labels or ()]
    step = _every(axis, texts)
    style: dict[str, Any] = {}
    if step > 1 and isinstance(axis, XAxis):
        step = math.ceil(len(texts) * 1.15 / _room(axis))
        angle = 40 if len(texts) * 2 < _room(axis) else 90
        style = {"rotation": angle, "ha": "right", "rotation_mode": "anchor"}
        style["va"] = "center" if angle == 90 else "top"
    axis.set_ticks(ruler.centres[::step], list(map(typeset, texts[::step])), **style, **OWN)
    axis.set_minor_locator(ticker.NullLocator())


def _number_edges(axis: XAxis | YAxis, ruler: Ruler) -> None:
    texts = _numerals(ruler.bounds)
    step = _every(axis, texts)
    last = len(texts) - 1
    shown = [*range(0, max(last - step + 1, 1), step), last]
    axis.set_ticks(ruler.edges[shown], [_signs(texts[i]) for i in shown], **OWN)
    axis.set_ticks(ruler.edges if len(texts) <= 100 else [], minor=True)


def _number_with_open_ends(axis: XAxis | YAxis, ruler: Ruler) -> None:
    """Round numbers along the finite part, and infinity at the end of each open bin."""
    open_ = np.isinf(ruler.bounds)
    low, high = np.sort(ruler.edges[~open_][[0, -1]]) + _shift(ruler)
    letters = max(map(len, _numerals(np.array([low, high]))))
    count = int(np.clip(_room(axis) / (LETTER * letters + 1.5), 2, 10))
    locator = ticker.MaxNLocator(count, steps=[1, 2, 5, 10], integer=ruler.whole)
    major = np.asarray(locator.tick_values(low, high))
    minor = np.linspace(major[0], major[-1], 5 * len(major) - 4)
    slack = (high - low) * 1e-6
    major, minor = (at[(at >= low - slack) & (at <= high + slack)] for at in (major, minor))
    major[np.abs(major) < slack] = 0
    texts = _numerals(np.concatenate([major, ruler.bounds[open_]]))
    reach = abs(ruler.edges[-1] - ruler.edges[0]) / _room(axis)
    need = reach * (LETTER * (max(map(len, texts)) + 3) / 2 if isinstance(axis, XAxis) else 1)
    places = np.concatenate([major - _shift(ruler), ruler.edges[open_]])
    clear = np.abs(places[:, None] - ruler.edges[open_]).min(axis=1) > need
    shown = [
        _signs(text) if free or "inf" in text else ""
        for text, free in zip(texts, clear, strict=True)
    ]
    axis.set_ticks(places, shown, **OWN)
    wanted = rcParams["xtick.minor.visible" if isinstance(axis, XAxis) else "ytick.minor.visible"]
    axis.set_ticks(minor if wanted and not ruler.whole else [], minor=True)


def _numerals(values: Array) -> list[str]:
    """Each with at least four digits, and enough to tell it from its neighbours."""
    steps = np.abs(np.diff(values, prepend=np.nan, append=np.nan))
    texts = []
    for value, step in zip(values.tolist(), np.fmin(steps[1:], steps[:-1]), strict=True):
        roundings = (float(f"{value:.{digits}g}") for digits in range(4, 18))
        texts.append(f"{next(one for one in roundings if not abs(one - value) > step / 20):.15g}")
    return texts


def _signs(numeral: str) -> str:
    return ticker.Formatter.fix_minus(numeral).replace("inf", r"$\infty$")
