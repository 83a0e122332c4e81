"""Where the bins of an axis are drawn."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from histagree.records.axis import Axis
from histagree.records.binned import Array

CURVE_POINTS = 1200
UNEVEN = 25
"""Bins are drawn with equal widths if one is this many times as wide as another."""


class Ruler(NamedTuple):
    """Where the bins of one axis are drawn.

    Attributes:
        edges: Finite positions, which fall if the axis does.
        bounds: The true edges. Those of flow bins are infinite.
        labels: One for each bin, if the bins have names.
        to_scale: Whether the positions are coordinates. If not, they count the bins.
        whole: Whether each bin stands for a whole number, which is at its centre.
        title: What to write along it.
        points: Where the values of a graph stand. Its edges only give each some room.
    """

    edges: Array
    bounds: Array
    labels: list[str] | None
    to_scale: bool
    whole: bool
    title: str
    points: Array | None = None

    @property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2 if self.points is None else self.points

    @property
    def width(self) -> float | None:
        """That of every finite bin, if they are alike."""
        widths = np.abs(np.diff(self.bounds[np.isfinite(self.bounds)]))
        return float(widths[0]) if widths.size and np.ptp(widths) < 1e-3 * widths[0] else None


def ruler_of(axis: Axis, part: slice, equal_width: bool | None = None) -> Ruler:
    far = np.inf if axis.edges[-1] > axis.edges[0] else -np.inf
    bounds = np.concatenate([[-far] * axis.underflow, axis.edges, [far] * axis.overflow])
    bounds = bounds[part.start : part.stop + 1]
    counted = np.arange(len(bounds), dtype=np.float64)
    title = axis.title or axis.name or "Bin" * (axis.kind == "index")
    if axis.points is not None:
        return Ruler(bounds, bounds, None, True, False, title, axis.points[part])
    if axis.labels is not None and (not axis.ordered or None not in axis.labels):
        labels = ["" if label is None else str(label) for label in axis.labels]
        last = "overflow" if axis.ordered or axis.underflow else "other"
        labels = ["underflow"] * axis.underflow + labels + [last] * axis.overflow
        return Ruler(counted, bounds, labels[part], False, False, title)
    finite = bounds[np.isfinite(bounds)]
    widths = np.abs(np.diff(finite))
    if not widths.size or equal_width is None:
        equal_width = not widths.size or widths.max() > UNEVEN * widths.min()
    whole = axis.kind in ("integer", "index")
    if equal_width:
        return Ruler(counted, bounds, None, False, False, title)
    room = max(widths.min(), widths.sum() / 16)
    edges = np.clip(bounds, finite.min() - room, finite.max() + room)
    return Ruler(edges - whole / 2, bounds, None, True, whole, title)


def sampled(
    function: Callable[[Array], Array], ruler: Ruler, factor: Array | float, contents: Array
) -> tuple[Array, Array] | None:
    """A function times each bin's factor, with a row of x and a row of y for each bin.

    An endless bin is level at its content. There is no curve if it does not average to the
    contents, as that of a discrete distribution.
    """
    count = max(CURVE_POINTS // len(contents), 2)
    x = ruler.edges[:-1, None] + np.diff(ruler.edges)[:, None] * (np.arange(count) + 0.5) / count
    finite = np.isfinite(np.diff(ruler.bounds))
    y = np.repeat(contents[:, None], count, axis=1)
    with np.errstate(all="ignore"):
        y[finite] = function(x[finite]) * np.broadcast_to(factor, finite.shape)[finite, None]
    apart = np.nan_to_num(np.abs(y.mean(axis=1) - contents), nan=0, posinf=np.inf)
    return (x, y) if apart.max() <= 0.05 * np.fmax.reduce(np.abs(contents)) else None
