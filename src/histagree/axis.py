"""One axis of a histogram, whichever library it came from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Label = str | int


@dataclass(eq=False, slots=True)
class Axis:
    """The bins along one dimension. Histograms share them, so one is never changed.

    Attributes:
        edges: One more than there are bins, without the flow bins.
        kind: A ``"continuous"`` axis has coordinates, and an ``"integer"`` one has a bin for each
            whole number. A ``"category"`` axis has unordered bins, known by their labels. An
            ``"index"`` axis is that of a bare array, and fits any other with as many bins.
        labels: One for each bin, or `None` for a bin without. A category axis has them all.
        underflow: Whether the contents have a flow bin before the first bin.
        overflow: Whether the contents have a flow bin after the last bin.
        name: What a program calls the axis, as in `hist`.
        title: What a plot writes along it.
        source: The boost-histogram axis that it came from, to give results the same one.
    """

    edges: NDArray[np.float64]
    kind: Literal["continuous", "integer", "category", "index"] = "continuous"
    labels: tuple[Label | None, ...] | None = None
    underflow: bool = False
    overflow: bool = False
    name: str = ""
    title: str = ""
    source: object = None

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
        return self.kind != "category"

    def describe(self, index: int) -> str:
        """Name a bin by its axis values. The underflow is -1, and the overflow is `size`."""
        if not 0 <= index < self.size:
            text = "underflow" if index < 0 else "overflow"
        elif self.labels is not None and self.labels[index] is not None:
            text = str(self.labels[index])
        elif self.kind == "index":
            text = f"bin {index}"
        elif self.kind == "integer":
            text = f"{self.edges[index]:.0f}"
        else:
            text = _interval(self.edges[index], self.edges[index + 1])
        return f"{self.name} {text}" if self.name else text


def describe_bin(axes: tuple[Axis, ...], index: tuple[int, ...]) -> str:
    """Name a bin of an array that holds the flow bins of `axes`."""
    return " x ".join(a.describe(i - a.underflow) for a, i in zip(axes, index, strict=True))


def _interval(low: float, high: float) -> str:
    digits = next((n for n in range(6, 17) if f"{low:.{n}g}" != f"{high:.{n}g}"), 17)
    return f"[{low:.{digits}g}, {high:.{digits}g})"
