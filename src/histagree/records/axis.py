"""One axis of a histogram, whichever library it came from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histagree import pickles
from histagree.errors import AxisUsageError
from histagree.messages import suggestion

Label = str | int


@pickles.by_fields
@dataclass(frozen=True, eq=False, slots=True)
class Axis:
    """The bins along one dimension. Histograms share them.

    Attributes:
        edges: One more than there are bins, without the flow bins.
        kind: A ``"continuous"`` axis has coordinates, and an ``"integer"`` one has a bin for each
            whole number. A ``"category"`` axis has unordered bins, known by their labels. An
            ``"index"`` axis is that of a bare array, and fits any other with as many bins.
            A ``"points"`` axis is that of a graph, whose values stand at `points`. A ``"sparse"``
            axis is the only one of its histogram, and lists the filled bins of a larger `space`.
        labels: One for each bin, or `None` for a bin without. A category axis has them all.
        underflow: Whether the contents have a flow bin before the first bin.
        overflow: Whether the contents have a flow bin after the last bin.
        name: What a program calls the axis, as in `hist`.
        title: What a plot writes along it.
        source: The boost-histogram axis that it came from, to give results the same one.
        points: The x of each point, rising. The edges then only give each point room in a plot.
        space: The axes that a sparse histogram was booked with.
        cells: A row for each bin of a sparse axis: its index along each axis of `space`, counted
            with the flow bins. The rows are sorted.
    """

    edges: NDArray[np.float64]
    kind: Literal["continuous", "integer", "category", "index", "points", "sparse"] = "continuous"
    labels: tuple[Label | None, ...] | None = None
    underflow: bool = False
    overflow: bool = False
    name: str = ""
    title: str = ""
    source: object = None
    points: NDArray[np.float64] | None = None
    space: tuple[Axis, ...] = ()
    cells: NDArray[np.signedinteger[Any]] | None = None

    @classmethod
    def at_points(
        cls, x: ArrayLike, low: ArrayLike | None = None, high: ArrayLike | None = None
    ) -> Axis:
        """The axis of points at finite, rising `x`.

        If the points reach from `low` to `high` without gaps or overlaps, those are the edges.
        Otherwise the edges lie halfway between the points.
        """
        points = np.array(x, np.float64)
        if not points.size:
            return cls(np.zeros(1), "points", points=points)
        if low is not None and high is not None:
            starts, ends = np.asarray(low, np.float64), np.asarray(high, np.float64)
            widths = ends - starts
            if (widths > 0).all() and (abs(starts[1:] - ends[:-1]) <= 1e-4 * widths[1:]).all():
                return cls(np.append(starts, ends[-1]), "points", points=points)
        steps = np.diff(points)
        steps = steps[steps > 0] if steps.any() else np.array([abs(points[0]) or 1.0])
        padded = np.concatenate([[points[0] - steps[0]], points, [points[-1] + steps[-1]]])
        return cls((padded[1:] + padded[:-1]) / 2, "points", points=points)

    @property
    def size(self) -> int:
        """The number of bins, without flow."""
        return len(self.edges) - 1

    @property
    def extent(self) -> int:
        """The number of bins, with flow."""
        return len(self.edges) - 1 + self.underflow + self.overflow

    @property
    def inner(self) -> slice:
        """Where the bins lie between the flow bins."""
        return slice(int(self.underflow), len(self.edges) - 1 + self.underflow)

    @property
    def ordered(self) -> bool:
        """Whether a bin has neighbours."""
        return self.kind not in ("category", "sparse")

    def describe(self, index: int) -> str:
        """Name a bin by its axis values. The underflow is -1, and the overflow is `size`."""
        if not 0 <= index < self.size:
            text = "underflow" if index < 0 else "overflow"
        elif self.cells is not None:
            text = describe_bin(self.space, tuple(self.cells[index].tolist()))
        elif self.points is not None:
            text = f"at {self.points[index]:.6g}"
        elif self.labels is not None and self.labels[index] is not None:
            text = str(self.labels[index])
        elif self.kind == "index":
            text = f"bin {index}"
        elif self.kind == "integer":
            text = f"{self.edges[index]:.0f}"
        else:
            text = _interval(self.edges[index], self.edges[index + 1])
        return f"{self.name} {text}" if self.name else text


Axes = tuple[Axis, ...]


def axis_place(axes: Sequence[Axis], key: object) -> int | None:
    """The place of the axis that a user names, or `None` if there is no such axis.

    The key is an axis's name, or else its title, or else its place, counted from 0.
    """
    if key == "":
        return None
    names: list[object] = [axis.name for axis in axes]
    titles: list[object] = [axis.title for axis in axes]
    places: list[object] = list(range(len(axes)))
    for candidates in (names, titles, places):
        if key in candidates:
            return candidates.index(key)
    return None


def find_axis(axes: Sequence[Axis], key: object, argument: str = "The key") -> int:
    """Like `axis_place`, but a key that fits no axis is an error of the named `argument`."""
    place = axis_place(axes, key)
    if place is None:
        names = [axis.name for axis in axes if axis.name]
        known = f" The axes are {', '.join(map(repr, names))}." if names else ""
        hint = suggestion(str(key), names) or known or " Give its place, from 0."
        raise AxisUsageError(f"{argument} names the axis {key!r}, which the histograms lack.{hint}")
    return place


def describe_bin(axes: tuple[Axis, ...], index: tuple[int, ...]) -> str:
    """Name a bin of an array that holds the flow bins of `axes`."""
    return " x ".join(
        axis.describe(i - axis.underflow) for axis, i in zip(axes, index, strict=True)
    )


def _interval(low: float, high: float) -> str:
    digits = next((n for n in range(6, 17) if f"{low:.{n}g}" != f"{high:.{n}g}"), 17)
    return f"[{low:.{digits}g}, {high:.{digits}g})"
