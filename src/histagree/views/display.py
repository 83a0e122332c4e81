"""What a picture of a comparison shows, as arrays. `plots` and `html` both draw from it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from histagree.axis import Axis
from histagree.binned import Array, Binned, variances
from histagree.errors import InputError
from histagree.result import Comparison

if TYPE_CHECKING:
    from histagree.pipeline.problem import Problem

Box = tuple[slice, ...]

TAIL = float(special.ndtr(-1))
"""What an error bar of one standard deviation leaves out on each side."""

FARTHEST = 50
"""A residual beyond this is off the scale."""

UNEVEN = 25
"""Bins are drawn with equal widths if one is this many times as wide as another."""


class Series(NamedTuple):
    """A histogram's values, and the lengths of their error bars. NaN is left blank."""

    values: Array
    below: Array
    above: Array


class Ruler(NamedTuple):
    """Where the bins of one axis are drawn.

    Attributes:
        edges: Finite positions, which fall if the axis does.
        bounds: The true edges. Those of flow bins are infinite.
        labels: One for each bin, if the bins have names.
        to_scale: Whether the positions are coordinates. If not, they count the bins.
        whole: Whether each bin stands for a whole number, which is at its centre.
        title: What to write along it.
    """

    edges: Array
    bounds: Array
    labels: list[str] | None
    to_scale: bool
    whole: bool
    title: str

    @property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def width(self) -> float | None:
        """That of every finite bin, if they are alike."""
        widths = np.abs(np.diff(self.bounds[np.isfinite(self.bounds)]))
        return float(widths[0]) if widths.size and np.ptp(widths) < 1e-3 * widths[0] else None


class Display:
    """The bins of a comparison that were tested, on the scale of the first histogram."""

    def __init__(
        self, result: Comparison, *, per_width: bool = False, xlabel: str | None = None
    ) -> None:
        self.result, self.per_width, self.xlabel = result, per_width, xlabel
        self.estimates = "E" in result.weighting
        padding = [(0, 0) if result._flow else (a.underflow, a.overflow) for a in result._axes]
        rows = result.residuals if len(result.sides) > 2 else result.residuals[None]
        if np.any(padding):
            rows = np.pad(rows, np.array([(0, 0), *padding], int), constant_values=np.nan)
        self.problem = result._load()
        chosen = None if self.problem is None else self.problem.box
        self.box = trimmed(result._axes, chosen, np.any(~np.isnan(rows), axis=0))
        self.residuals: Array = rows[:, *self.box]
        """One row for a pair, and else one for each histogram."""

    @property
    def inputs(self) -> Problem:
        if self.problem is None:
            raise InputError(
                "This result holds no bins, as it comes from an annotation or a report. Compare "
                'the histograms again, or plot kind="residuals", "qq" or "pulls".'
            )
        return self.problem

    @cached_property
    def blinded(self) -> NDArray[np.bool_]:
        inputs = self.problem
        if inputs is None or inputs.blinded is None:
            return np.zeros(self.residuals.shape[1:], bool)
        return inputs.blinded[self.box]

    @property
    def quantity(self) -> str:
        return quantity_of(self.inputs.histograms[0], estimates=self.estimates)

    def ruler(self, dimension: int = 0, equal_width: bool | None = None) -> Ruler:
        ruler = ruler_of(self.result._axes[dimension], self.box[dimension], equal_width)
        return ruler if dimension or self.xlabel is None else ruler._replace(title=self.xlabel)

    def divisor(self) -> Array | float:
        """What the contents are divided by. An endless bin takes its neighbour's width."""
        if not self.per_width:
            return 1.0
        if self.estimates:
            raise InputError("Only events can be drawn per width, and these bins hold estimates.")
        ruler = self.ruler()
        widths = np.abs(np.diff(ruler.bounds))
        finite = np.flatnonzero(np.isfinite(widths))
        if ruler.labels is not None or not finite.size:
            raise InputError("These bins can't be drawn per width, as they are named or endless.")
        return widths[np.clip(np.arange(len(widths)), finite[0], finite[-1])]

    def series(self, index: int) -> Series:
        """One histogram. The second one's errors include the systematics."""
        result, systematic = self.result, self.inputs.systematic_variance
        prediction = index == 1 and len(result.sides) == 2
        values, below, above = series_of(
            self.inputs.histograms[index],
            self.box,
            counts=result.weighting[index] == "U" and not prediction,
            estimates=self.estimates,
        )
        if prediction and systematic is not None:
            below, above = np.hypot([below, above], np.sqrt(systematic[self.box]))
        factor = np.where(self.blinded & (index == 0), np.nan, result.sides[index].scale)
        factor = factor / self.divisor()
        return Series(values * factor, below * factor, above * factor)

    @property
    def reach(self) -> float:
        """The size of the largest residual that a scale should hold."""
        size = np.abs(self.residuals)
        return float(size.max(where=size <= FARTHEST, initial=0))

    def components(self) -> Array:
        """The parts of the second histogram, one to a row."""
        parts = np.array([part.sumw[self.box] for part in self.inputs.components])
        return np.where(np.isfinite(parts), parts, 0.0) * self.result.scale / self.divisor()

    def flattened(self) -> tuple[Array, str]:
        """The residuals over the first two axes, and what they are. The rest give their largest."""
        rows = np.moveaxis(self.residuals, 0, -1)
        rows = rows.reshape(*rows.shape[:2], -1)
        worst = np.nan_to_num(np.abs(rows), nan=-1.0).argmax(axis=-1)
        grid = np.take_along_axis(rows, worst[..., None], axis=-1)[..., 0]
        if len(self.residuals) > 1:
            return grid, "Largest residual of any histogram"
        if len(self.box) > 3:
            return grid, "Largest residual along the other axes"
        if len(self.box) == 3:
            return grid, f"Largest residual along {self.ruler(2).title or 'z'}"
        return grid, "Residual"


def short_names(histograms: Sequence[Binned], fallbacks: Sequence[str]) -> list[str]:
    """For a legend: each one's title, the end of its name or its name, whichever is its own."""
    options = [
        [one.title if len(one.title) <= 40 else "" for one in histograms],
        [one.name.rpartition("/")[2] for one in histograms],
        [one.name for one in histograms],
    ]
    return [
        next((names[i] for names in options if names[i] and names.count(names[i]) == 1), fallback)
        for i, fallback in enumerate(fallbacks)
    ]


def trimmed(axes: Sequence[Axis], box: Box | None, used: NDArray[np.bool_]) -> Box:
    """Some bins, or all, without the flow bins of which none is used."""
    kept = []
    for dimension, axis in enumerate(axes):
        chosen = slice(0, axis.extent) if box is None else box[dimension]
        start = max(chosen.start, int(axis.underflow and not used.take(0, dimension).any()))
        end = axis.extent - int(axis.overflow and not used.take(-1, dimension).any())
        kept.append(slice(start, min(chosen.stop, end)))
    return tuple(kept)


def quantity_of(binned: Binned, *, estimates: bool) -> str:
    """What the bins hold."""
    if not estimates:
        return "Events"
    if binned.kind == "efficiency":
        return "Efficiency"
    return "Value" if binned.entries is None else "Mean"


def series_of(binned: Binned, box: Box, *, counts: bool, estimates: bool) -> Series:
    """Some bins with their statistical errors. An estimate from no entries is blank."""
    values, variance = binned.sumw[box], variances(binned)[box]
    entries = None if binned.entries is None else binned.entries[box]
    with np.errstate(all="ignore"):  # Bins that were not tested may hold anything.
        if binned.kind == "efficiency" and entries is not None:
            below, above = _clopper_pearson(values, entries)
        elif counts:
            below, above = _garwood(values, variance)
        else:
            below = above = np.sqrt(variance)
        blank = ~np.isfinite(values + below + above)
    if estimates:
        blank |= (values == 0) & (variance == 0) if entries is None else entries == 0
    return Series(*np.where(blank, np.nan, [values, below, above]))


def ruler_of(axis: Axis, part: slice, equal_width: bool | None = None) -> Ruler:
    far = np.inf if axis.edges[-1] > axis.edges[0] else -np.inf
    bounds = np.concatenate([[-far] * axis.underflow, axis.edges, [far] * axis.overflow])
    bounds = bounds[part.start : part.stop + 1]
    counted = np.arange(len(bounds), dtype=np.float64)
    title = axis.title or axis.name or "Bin" * (axis.kind == "index")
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


def _garwood(values: Array, variance: Array) -> tuple[Array, Array]:
    """Central Poisson intervals, for counts that may all be scaled by one constant."""
    unit = float(variance.sum() / values.sum())
    if not (unit > 0 and np.allclose(variance, unit * values, rtol=1e-4, atol=0)):
        unit = 1.0
    counts = values / unit
    low = np.where(counts > 0, special.gammaincinv(counts, TAIL), 0.0)
    return (counts - low) * unit, (special.gammainccinv(counts + 1, TAIL) - counts) * unit


def _clopper_pearson(values: Array, entries: Array) -> tuple[Array, Array]:
    """Central binomial intervals, which have a length at 0% and 100% too."""
    passed = values * entries
    failed = entries - passed
    low = np.where(passed > 0, special.betaincinv(passed, failed + 1, TAIL), 0.0)
    high = np.where(failed > 0, special.betaincinv(passed + 1, failed, 1 - TAIL), 1.0)
    return np.maximum(values - low, 0), np.maximum(high - values, 0)
