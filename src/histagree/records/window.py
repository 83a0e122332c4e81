"""Where two histograms differ: the windows and the slow trends that a scan finds."""

from __future__ import annotations

import builtins
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from itertools import product
from typing import Any, Literal

from histagree import pickles

OVERALL = "overall"
"""The `Window.place` of one that has all the bins."""


@pickles.by_fields
@dataclass(frozen=True, slots=True)
class Window:
    """A region in which the first histogram stands out from the second.

    Attributes:
        range: The region as the option `range` takes it: ``(low, high)``, or with several axes one
            such pair for each. A flow bin reaches to infinity, and a category axis has `None`.
        observed: The first histogram's sum in it. For estimates, a weighted mean.
        expected: The same of the second, on the scale of the first. Any systematics are fitted to
            the bins outside the window.
        local_pvalue: The p-value of this window, had it been chosen beforehand.
        pvalue: The p-value that allows for all the places that were looked at.
        box: For each axis, its first bin and the one after its last, as indices into
            `Comparison.residuals`.
        place: Where it is, in words, such as ``"from 300 to 450"`` or ``"in the underflow"``.
        holds: Whether `observed` is a number of events, a sum of weights, or a mean of estimates.
        change: By what part the first histogram is higher there: +0.2 for 20% high. A free scale
            is taken from the bins outside the windows, as the one in `expected` has followed the
            difference. It is `None` where nothing was expected.
        dead: Whether it has next to nothing, where the good runs of a `Baseline` have much.
    """

    range: Any
    observed: float
    expected: float
    local_pvalue: float
    pvalue: float
    box: tuple[tuple[int, int], ...]
    place: str
    holds: Literal["counts", "weights", "estimates"]
    change: float | None = None
    dead: bool = False

    def __post_init__(self) -> None:
        if self.change is None and self.expected:
            object.__setattr__(self, "change", (self.observed - self.expected) / abs(self.expected))

    @property
    def bins(self) -> tuple[Any, ...]:
        """Its bins, as indices into `Comparison.residuals`; tuples in several dimensions."""
        along = [builtins.range(*pair) for pair in self.box]
        return tuple(along[0] if len(along) == 1 else product(*along))

    def to_dict(self) -> dict[str, Any]:
        """Its fields, ready for strict JSON. An open end of the `range` is `None`."""

        def as_json(pair: tuple[float, float] | None) -> list[float | None] | None:
            return None if pair is None else [end if math.isfinite(end) else None for end in pair]

        pairs = as_json(self.range) if len(self.box) == 1 else list(map(as_json, self.range))
        return {**_fields(self), "range": pairs, "box": list(map(list, self.box))}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Window:
        """Undo `to_dict`."""

        def as_interval(ends: list[float | None] | None) -> tuple[float, float] | None:
            if ends is None:
                return None
            low, high = ends
            return -math.inf if low is None else low, math.inf if high is None else high

        box, pairs = tuple((low, high) for low, high in stored["box"]), stored["range"]
        pairs = as_interval(pairs) if len(box) == 1 else tuple(map(as_interval, pairs))
        return cls(**{**_known(cls, stored), "range": pairs, "box": box})


@pickles.by_fields
@dataclass(frozen=True, slots=True)
class Trend:
    """A slow change along one axis, from the second histogram to the first.

    Attributes:
        axis: The number of the axis.
        quantity: For events, the ``"mean"`` or the ``"width"`` (standard deviation) of the bins'
            centres. For estimates, the ``"slope"`` or the ``"curvature"`` of their difference: the
            coefficient of x in a line, or of x² in a parabola. Against a `Baseline`, it may also be
            the ``"level"`` of estimates, the logarithm of the ``"yield"``, or the ``"shape"`` in
            standard deviations of good runs.
        change: By how much it changed, in the coordinates of the axis.
        error: The standard deviation of that.
        reference: The second histogram's mean or width. It is `None` where a relative change means
            nothing, as for a mean near or below zero.
        local_pvalue: The p-value of this trend, had it been chosen beforehand.
        pvalue: The p-value that allows for all else that was looked at.
        along: The name of the axis, if there are several.
        beyond: Against a `Baseline`, how many times further out it is than any good run.
    """

    axis: int
    quantity: Literal["mean", "width", "slope", "curvature", "level", "yield", "shape"]
    change: float
    error: float
    reference: float | None
    local_pvalue: float
    pvalue: float
    along: str = ""
    beyond: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Its fields, ready for strict JSON."""
        return _fields(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Trend:
        """Undo `to_dict`."""
        return cls(**_known(cls, stored))


def _fields(record: Window | Trend) -> dict[str, Any]:
    """Without those of a baseline, unless they say something."""
    optional = ("dead", "beyond")
    return {name: value for name, value in asdict(record).items() if value or name not in optional}


def _known(record: type[Window | Trend], stored: Mapping[str, Any]) -> dict[str, Any]:
    """Without what a view or a later release has added."""
    return {field.name: stored[field.name] for field in fields(record) if field.name in stored}
