"""Which bins are tested: `flow`, `range` and `blind`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histagree.comparison import intervals, rebinning
from histagree.comparison.options import Options
from histagree.errors import InputError
from histagree.messages import option
from histagree.records.axis import Axes, Axis, describe_bin
from histagree.records.binned import Array, assemble
from histagree.records.binning import laid_on, tolerance
from histagree.stats.samples import Geometry

Mask = NDArray[np.bool_]
Box = tuple[slice, ...]


@dataclass(eq=False, slots=True)
class Selection:
    """A box of bins, less those that are blinded. The kernel gets them as one flat row.

    Attributes:
        axes: The histograms' common axes.
        flow: Whether flow bins are tested, and so whether results have them.
        box: Where the tested bins lie in an array that has its flow bins.
        blinded: The bins left out, shaped like such an array.
        geometry: How the tested bins lie.
        painted: The shape of a result's arrays.
    """

    axes: Axes
    flow: bool
    box: Box
    blinded: Mask | None = None
    geometry: Geometry = field(init=False)
    painted: tuple[int, ...] = field(init=False)

    def __post_init__(self) -> None:
        shape = tuple([part.stop - part.start for part in self.box])
        flow = [
            (
                bool(axis.underflow and part.start == 0),
                bool(axis.overflow and part.stop == axis.extent),
            )
            for axis, part in zip(self.axes, self.box, strict=True)
        ]
        self.geometry = Geometry(shape, tuple([axis.ordered for axis in self.axes]), tuple(flow))
        self.painted = tuple([axis.extent if self.flow else axis.size for axis in self.axes])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.geometry.shape

    def cut(self, array: Array) -> Array:
        """The tested bins of an array, flat, with zeros where it is blinded."""
        return (array if self.blinded is None else self.hide(array))[self.box].ravel()

    def uncut(self, where: Mask) -> Mask:
        """Some of the tested bins, as a mask of an array that has its flow bins."""
        whole = np.zeros([axis.extent for axis in self.axes], bool)
        whole[self.box] = where.reshape(self.shape)
        return whole

    def hide(self, array: Array) -> Array:
        """An array with zeros where it is blinded."""
        return array if self.blinded is None else np.where(self.blinded, 0.0, array)

    def paint(self, rows: Array) -> Array:
        """Undo `cut`: shape the last axis like the histogram, with NaN outside the box."""
        leading, shape = rows.shape[:-1], self.geometry.shape
        values = rows.reshape(leading + shape)
        if self.painted != shape:
            whole = np.full(leading + self.painted, np.nan)
            box = [slice(a, a + n) for a, n in zip(self._corner(), self.shape, strict=True)]
            whole[(*[slice(None)] * len(leading), *box)] = values
            values = whole
        values.setflags(write=False)
        return values

    def indices(self, where: Mask) -> tuple[Any, ...]:
        """The places of some flat bins in a painted array: numbers in 1-D, and else tuples."""
        found = np.nonzero(where.reshape(self.shape))
        places = [(i + start).tolist() for i, start in zip(found, self._corner(), strict=True)]
        return tuple(places[0] if len(places) == 1 else zip(*places, strict=True))

    def describe(self, where: Mask) -> str:
        """Name some flat bins by their axis values."""
        found = np.flatnonzero(where)
        corner = [part.start for part in self.box]
        places = np.transpose(np.unravel_index(found[:3], self.shape)) + corner
        names = [describe_bin(self.axes, tuple(place)) for place in places.tolist()]
        if len(found) == 1:
            return names[0] if names[0].startswith("bin ") else f"bin {names[0]}"
        listed = ", ".join(name.removeprefix("bin ") for name in names)
        return f"bins {listed}" if len(found) <= 3 else f"bins {listed} and {len(found) - 3} more"

    def _corner(self) -> list[int]:
        return [
            part.start - (axis.underflow and not self.flow)
            for part, axis in zip(self.box, self.axes, strict=True)
        ]


def select(axes: Axes, first_axes: Axes, options: Options) -> Selection:
    """Choose the bins. A mask is shaped like the first histogram, which had `first_axes`."""
    flow = bool(options.flow)
    if options.range is None and options.blind is None:
        return _all_bins(axes, flow)
    box = _all_bins(axes, flow).box
    # The whole numbers of a slice count bins as they were given, before any were merged.
    given = axes
    if options.rebin is not None:
        given = tuple(
            replace(own, name=one.name, title=one.title)
            for own, one in zip(first_axes, axes, strict=True)
        )
    if options.range is not None:
        box = tuple(map(_narrow, box, axes, intervals.for_each_axis(options.range, given, "range")))
    if options.blind is None:
        return Selection(axes, flow, box)
    blinded = _blinded(options.blind, axes, first_axes, given)
    if not blinded.any() and as_mask(options.blind) is None:
        raise InputError(
            f"{option('blind', options.blind)} covers no bin. Give it in axis coordinates."
        )
    return Selection(axes, flow, box, blinded)


@lru_cache(1)  # One comparison is mostly followed by another on the same axes.
def _all_bins(axes: Axes, flow: bool) -> Selection:
    return Selection(axes, flow, tuple([slice(0, a.extent) if flow else a.inner for a in axes]))


def _narrow(whole: slice, axis: Axis, pair: tuple[float, float] | None) -> slice:
    """As `hist` slices: from the bin that holds one end, up to the bin that holds the other."""
    if pair is None:
        return whole
    begin, end = _oriented(axis, pair)
    start = whole.start if begin == -np.inf else max(_locate(axis, begin), 0) + axis.underflow
    stop = whole.stop if end == np.inf else _locate(axis, end) + axis.underflow
    if start >= stop:
        raise InputError(
            f"{option('range', pair)} holds no whole bin of an axis from {axis.edges[0]:g} to "
            f"{axis.edges[-1]:g}. Give it in axis coordinates."
        )
    return slice(start, stop)


def _oriented(axis: Axis, pair: tuple[float, float]) -> tuple[float, float]:
    """An interval in the coordinates of `_rising`."""
    return pair if axis.edges[0] < axis.edges[-1] else (-pair[1], -pair[0])


def _rising(axis: Axis) -> Array:
    return axis.edges if axis.edges[0] < axis.edges[-1] else -axis.edges


def _locate(axis: Axis, value: float) -> int:
    """The bin that holds a value, where one within rounding of an edge is on that edge."""
    if axis.points is not None:  # The first point that is not below the value.
        return int(np.searchsorted(axis.points + tolerance(axis.points), value))
    edges = _rising(axis)
    return int(np.searchsorted(edges - tolerance(edges), value, side="right")) - 1


class Blinds(tuple[Any, ...]):
    """Several values of `blind`, which all apply."""

    __slots__ = ()


def _blinded(blind: Any, axes: Axes, first_axes: Axes, given: Axes) -> Mask:
    if isinstance(blind, Blinds) or (len(axes) == 1 and _are_intervals(blind)):
        return reduce(np.logical_or, [_blinded(one, axes, first_axes, given) for one in blind])
    for key, item in blind.items() if isinstance(blind, Mapping) else ():
        if _are_intervals(item):
            return _blinded(Blinds({**blind, key: one} for one in item), axes, first_axes, given)
    if (mask := as_mask(blind)) is None:
        overlaps = map(overlap, axes, intervals.for_each_axis(blind, given, "blind"))
        return reduce(np.logical_and.outer, overlaps)
    placed = laid(mask.astype(np.float64), first_axes, axes, given is not axes)
    if placed is None:
        shape = tuple(axis.size for axis in first_axes)
        raise InputError(f"blind has shape {mask.shape}. Give the histogram's shape, {shape}.")
    return placed.astype(bool)


def as_mask(blind: Any) -> Mask | None:
    try:
        mask = np.asarray(blind)
    except ValueError:
        return None
    return mask if mask.dtype == np.bool_ else None


def _are_intervals(blind: Any) -> bool:
    is_list = (
        isinstance(blind, list | tuple | np.ndarray) and len(blind) > 1 and as_mask(blind) is None
    )
    return is_list and all(map(intervals.is_interval, blind))


def laid(values: Array, own: Axes, axes: Axes, rebinned: bool) -> Array | None:
    """Move an array from a histogram's `own` axes onto the common ones, adding merged bins."""
    if not rebinned:
        return laid_on(values, own, axes)
    if (padded := laid_on(values, own, own)) is None:
        return laid_on(values, axes, axes)
    merged = rebinning.onto(assemble(sumw=padded, sumw2=None, axes=own), axes)
    return laid_on(merged.sumw, merged.axes, axes)


def overlap(axis: Axis, pair: tuple[float, float] | None) -> Mask:
    """Every bin that reaches into an interval, so that nothing blinded can show."""
    if pair is None:
        return np.ones(axis.extent, bool)
    (low, high), edges = _oriented(axis, pair), _rising(axis)
    margin = tolerance(edges)
    lower = np.concatenate([[-np.inf] * axis.underflow, edges + margin])
    upper = np.concatenate([edges - margin, [np.inf] * axis.overflow])
    return (lower[: axis.extent] < high) & (upper[-axis.extent :] > low)
