"""Which bins are tested: the options `flow`, `range` and `blind`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from numbers import Complex, Integral, Real
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from histagree import pickles
from histagree.comparison.options import Options
from histagree.comparison.rebinning import laid
from histagree.errors import InputError
from histagree.messages import option, sentence
from histagree.records import sparse
from histagree.records.axis import Axes, Axis, describe_bin, find_axis
from histagree.records.binned import Array
from histagree.records.binning import tolerance
from histagree.records.contents import Box, Contents
from histagree.records.diagnostic import Diagnostic, Severity, completed
from histagree.stats.samples import Geometry

Mask = NDArray[np.bool_]
Interval = tuple[float, float]
Scalar = TypeVar("Scalar", bound=np.generic)


@dataclass(frozen=True, eq=False, slots=True)
class Selection:
    """A box of bins, less those that are blinded.

    A histogram's arrays have their flow bins. The kernel gets the box as one flat row, which `cut`
    makes. A result's arrays are shaped like the histogram, with flow bins only if they were
    tested, and `paint` makes those.

    Attributes:
        axes: The histograms' common axes.
        flow: Whether flow bins are tested.
        box: Where the tested bins lie in a histogram's array.
        blinded: The bins left out, shaped like such an array.
        geometry: How the tested bins lie.
        result_shape: The shape of a result's arrays.
    """

    axes: Axes
    flow: bool
    box: Box
    blinded: Mask | None
    geometry: Geometry
    result_shape: tuple[int, ...]

    @classmethod
    def of(cls, axes: Axes, flow: bool, box: Box, blinded: Mask | None = None) -> Selection:
        ends = [
            (
                bool(axis.underflow and not part.start),
                bool(axis.overflow and part.stop == axis.extent),
            )
            for axis, part in zip(axes, box, strict=True)
        ]
        shape = tuple([part.stop - part.start for part in box])
        geometry = Geometry(shape, tuple([axis.ordered for axis in axes]), tuple(ends))
        result_shape = tuple([axis.extent if flow else axis.size for axis in axes])
        return cls(axes, flow, box, blinded, geometry, result_shape)

    @classmethod
    def of_contents(cls, contents: Contents) -> Selection:
        """The bins in which they were tested."""
        return cls.of(contents.axes, contents.flow, contents.box, contents.blinded)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.geometry.shape

    def cut(self, array: Array) -> Array:
        """The tested bins of a histogram's array, flat, with zeros where it is blinded."""
        return (array if self.blinded is None else self.hide(array))[self.box].ravel()

    def cut_matrix(self, matrix: Array) -> Array:
        """The same for a covariance, which has a row and a column for each bin in C order."""
        numbers = np.arange(1.0, len(matrix) + 1).reshape([axis.extent for axis in self.axes])
        places = self.cut(numbers).astype(np.intp)  # 0 where it is blinded.
        return np.pad(matrix, (1, 0))[np.ix_(places, places)]

    def uncut(self, row: NDArray[Scalar]) -> NDArray[Scalar]:
        """A flat row as a histogram's array, with zeros outside the box."""
        whole = np.zeros([axis.extent for axis in self.axes], row.dtype)
        whole[self.box] = row.reshape(self.shape)
        return whole

    def hide(self, array: Array) -> Array:
        """A histogram's array with zeros where it is blinded."""
        return array if self.blinded is None else np.where(self.blinded, 0.0, array)

    def paint(self, rows: Array) -> Array:
        """Flat rows as a result's arrays, with NaN outside the box."""
        shape = self.geometry.shape
        values = rows.reshape(rows.shape[:-1] + shape) if len(shape) > 1 else rows.view()
        if self.result_shape != shape:
            leading = rows.shape[:-1]
            whole = np.full(leading + self.result_shape, np.nan)
            box = [slice(start, start + n) for start, n in zip(self.corner(), shape, strict=True)]
            whole[(slice(None),) * len(leading) + tuple(box)] = values
            values = whole
        values.setflags(write=False)
        return values

    def corner(self) -> list[int]:
        """Where the box begins in a result's arrays."""
        return [
            part.start - (axis.underflow and not self.flow)
            for part, axis in zip(self.box, self.axes, strict=True)
        ]

    def indices(self, where: Mask) -> tuple[Any, ...]:
        """The places of some flat bins in a result's arrays: numbers in 1-D, and else tuples."""
        in_box = np.nonzero(where.reshape(self.shape))
        places = [(i + start).tolist() for i, start in zip(in_box, self.corner(), strict=True)]
        return tuple(places[0] if len(places) == 1 else zip(*places, strict=True))

    def describe(self, where: Mask) -> str:
        """Name some flat bins by their axis values."""
        flat = np.flatnonzero(where)
        corner = [part.start for part in self.box]
        places = np.transpose(np.unravel_index(flat[:3], self.shape)) + corner
        names = [describe_bin(self.axes, tuple(place)) for place in places.tolist()]
        if len(flat) == 1:
            return names[0] if names[0].startswith("bin ") else f"bin {names[0]}"
        named = ", ".join(name.removeprefix("bin ") for name in names)
        return f"bins {named}" if len(flat) <= 3 else f"bins {named} and {len(flat) - 3} more"

    def diagnostic(
        self, code: str, text: str, where: Mask, severity: Severity = "note"
    ) -> Diagnostic:
        """A diagnostic of some flat bins, whose names take the place of ``{bins}`` in the text."""
        words = {"bins": self.describe(where)}
        return completed(Diagnostic(code, text, (), severity), words, self.indices(where))

    def refuse(self, label: str, what: str, where: Mask, cure: str) -> NoReturn:
        """Raise the error for something that a histogram has in some flat bins."""
        raise InputError(sentence(f"{label} has {what} in {self.describe(where)}. {cure}"))


def select(axes: Axes, first_axes: Axes, options: Options) -> Selection:
    """Choose the bins. A mask is shaped like the first histogram, which had `first_axes`."""
    flow = options.flow
    if options.range is None and options.blind is None:
        return _all_bins(axes, flow)
    box = _all_bins(axes, flow).box
    # The whole numbers of a slice count bins as they were given, before any were merged.
    given = axes
    if options.rebin is not None:
        given = tuple(
            replace(own, name=common.name, title=common.title)
            for own, common in zip(first_axes, axes, strict=True)
        )
    if options.range is not None:
        box = tuple(map(_narrow, box, axes, _intervals(options.range, given, "range")))
    if options.blind is None:
        return Selection.of(axes, flow, box)
    blinded = _blinded(options.blind, axes, first_axes, given)
    if not blinded.any() and _as_mask(options.blind) is None:
        raise InputError(
            f"{option('blind', options.blind)} covers no bin. Give it in axis coordinates."
        )
    return Selection.of(axes, flow, box, blinded)


@lru_cache(1)  # One comparison is mostly followed by another on the same axes.
def _all_bins(axes: Axes, flow: bool) -> Selection:
    return Selection.of(axes, flow, tuple([slice(0, a.extent) if flow else a.inner for a in axes]))


def _narrow(whole: slice, axis: Axis, pair: Interval | None) -> slice:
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


def _oriented(axis: Axis, pair: Interval) -> Interval:
    """An interval in the coordinates of `_rising`."""
    return pair if _direction(axis) > 0 else (-pair[1], -pair[0])


def _direction(axis: Axis) -> int:
    return 1 if axis.edges[0] < axis.edges[-1] else -1


def _rising(axis: Axis) -> Array:
    return _direction(axis) * axis.edges


def _locate(axis: Axis, value: float) -> int:
    """The bin that holds a value, where one within rounding of an edge is on that edge."""
    if axis.points is not None:  # The first point that is not below the value.
        return int(np.searchsorted(axis.points + tolerance(axis.points), value))
    edges = _rising(axis)
    return int(np.searchsorted(edges - tolerance(edges), value, side="right")) - 1


class Blinds(tuple[Any, ...]):
    """Several values of `blind`, which all apply."""

    __slots__ = ()


@pickles.by_fields
class BlindAlong(NamedTuple):
    """What `blind` hides in the projection on one axis, hidden in all bins of the other axes."""

    dimension: int
    blind: Any


def _blinded(blind: Any, axes: Axes, first_axes: Axes, given: Axes) -> Mask:
    if isinstance(blind, BlindAlong):
        return reduce(np.logical_and.outer, _masks_along(blind, axes, first_axes, given))
    if isinstance(blind, Blinds) or (len(axes) == 1 and _are_intervals(blind)):
        return reduce(np.logical_or, [_blinded(part, axes, first_axes, given) for part in blind])
    for key, item in blind.items() if isinstance(blind, Mapping) else ():
        if _are_intervals(item):
            several = Blinds({**blind, key: interval} for interval in item)
            return _blinded(several, axes, first_axes, given)
    mask = _as_mask(blind)
    if mask is None:
        overlaps = map(_overlapping, axes, _intervals(blind, given, "blind"))
        return reduce(np.logical_and.outer, overlaps)
    placed = laid(mask.astype(np.float64), first_axes, axes, given is not axes)
    if placed is None:
        shape = tuple(axis.size for axis in first_axes)
        raise InputError(f"blind has shape {mask.shape}. Give the histogram's shape, {shape}.")
    return placed.astype(bool)


def _masks_along(along: BlindAlong, axes: Axes, first_axes: Axes, given: Axes) -> list[Mask]:
    """For each axis, the bins that are hidden along it."""
    masks = [np.ones(axis.extent, bool) for axis in axes]
    place = along.dimension
    own = (axes[place],)
    own_given = own if given is axes else (given[place],)
    masks[place] = _blinded(along.blind, own, (first_axes[place],), own_given)
    return masks


def _as_mask(blind: Any) -> Mask | None:
    try:
        mask = np.asarray(blind)
    except ValueError:
        return None
    return mask if mask.dtype == np.bool_ else None


def _are_intervals(blind: Any) -> bool:
    is_list = (
        isinstance(blind, list | tuple | np.ndarray) and len(blind) > 1 and _as_mask(blind) is None
    )
    return is_list and all(map(_is_interval, blind))


def _overlapping(axis: Axis, pair: Interval | None) -> Mask:
    """Every bin that reaches into an interval, so that nothing blinded can show."""
    if pair is None:
        return np.ones(axis.extent, bool)
    (low, high), edges = _oriented(axis, pair), _rising(axis)
    margin = tolerance(edges)
    lower = np.concatenate([[-np.inf] * axis.underflow, edges + margin])
    upper = np.concatenate([edges - margin, [np.inf] * axis.overflow])
    return (lower[: axis.extent] < high) & (upper[-axis.extent :] > low)


def select_sparse(
    axis: Axis, first_axes: Axes, others_filled: Sequence[Mask], options: Options
) -> tuple[Selection, Mask]:
    """Choose among the bins that a sparse axis lists. The selection's axis lists only those.

    Also gives the bins of the old axis that are in range, blinded or not.
    """
    box = select(axis.space, axis.space, replace(options, blind=None)).box
    flags = [
        np.isin(np.arange(a.extent), np.r_[part]) for a, part in zip(axis.space, box, strict=True)
    ]
    in_range = sparse.within(axis, flags)
    kept, blinded = in_range, None
    if options.blind is not None:
        blinded = _blinded_sparse(options.blind, axis, first_axes)
        # That a bin is listed would tell that the first histogram has something there.
        kept = in_range & (~blinded | np.any(others_filled, axis=0))
        blinded = blinded[kept]
    if not kept.all():
        axis = sparse.narrowed(axis, kept)
    return Selection.of((axis,), options.flow, (slice(0, axis.size),), blinded), in_range


def _blinded_sparse(blind: Any, axis: Axis, first_axes: Axes) -> Mask:
    if isinstance(blind, Blinds):
        return reduce(np.logical_or, [_blinded_sparse(part, axis, first_axes) for part in blind])
    if isinstance(blind, BlindAlong):
        first_space = first_axes[0].space or first_axes
        return sparse.within(axis, _masks_along(blind, axis.space, first_space, axis.space))
    if _as_mask(blind) is not None:
        return np.asarray(select((axis,), first_axes, Options(blind=blind)).blinded)
    intervals = _intervals(blind, axis.space, "blind")
    return sparse.within(axis, map(_overlapping, axis.space, intervals))


# The forms in which a user can write an interval.


def _intervals(given: Any, axes: Axes, name: str) -> list[Interval | None]:
    """One interval for each axis, or `None` for all of it. `name` is the option's."""
    if isinstance(given, Mapping):
        items = _by_name(given, axes, name)
    elif isinstance(given, slice) or not np.iterable(given):
        items = [given]
    else:
        items = [given] if len(axes) == 1 and _is_interval(given) else list(given)
    for axis, item in zip(axes, items, strict=False):
        if item is not None and not axis.ordered:
            raise InputError(
                f"{option(name)} gives an interval on a category axis, which has no coordinates. "
                "Give None for that axis, and leave labels out with a boolean blind=."
            )
    try:
        return [_interval(item, axis) for item, axis in zip(items, axes, strict=True)]
    except (TypeError, ValueError):
        several = f"{len(axes)} pairs (low, high), or None for an axis"
        form = "(low, high)" if len(axes) == 1 else several
        mask = ", or a boolean array" if name == "blind" else ""
        raise InputError(
            f"{option(name)} must be {form}, a slice without a step, a dict "
            f"of those by axis name{mask}, with low < high, not {given!r}."
        ) from None


def _is_interval(given: Any) -> bool:
    """Whether something is a slice or two ends, and no list of intervals."""
    if isinstance(given, slice):
        return True
    is_pair = hasattr(given, "__len__") and not isinstance(given, Mapping) and len(given) == 2
    return is_pair and not any(isinstance(end, slice) or np.iterable(end) for end in given)


def _by_name(given: Mapping[Any, Any], axes: Axes, name: str) -> list[Any]:
    items: list[Any] = [None] * len(axes)
    for key, item in given.items():
        items[find_axis(axes, key, option(name))] = item
    return items


def _interval(item: Any, axis: Axis) -> Interval | None:
    if item is None:
        return None
    if not isinstance(item, slice):
        low, high = item
        ends = _coordinate(low, -np.inf), _coordinate(high, np.inf)
    elif item.step is not None:
        raise ValueError
    else:  # As in hist, a slice runs along the axis, and its whole numbers count bins.
        sign = _direction(axis)
        start = _end_of_slice(item.start, axis, -np.inf * sign)
        stop = _end_of_slice(item.stop, axis, np.inf * sign)
        ends = (start, stop) if sign > 0 else (stop, start)
    if not ends[0] < ends[1]:
        raise ValueError
    return ends


def _end_of_slice(end: Any, axis: Axis, if_open: float) -> float:
    if end is len:
        end = axis.size
    elif getattr(end, "offset", 0) and hasattr(end, "value"):  # hist.loc(60) + 1
        place = np.searchsorted(_rising(axis), _direction(axis) * end.value, "right") - 1
        end = max(int(place) + end.offset, 0)
    if isinstance(end, Integral):
        return float(axis.edges[slice(int(end), None).indices(axis.size)[0]])
    return _coordinate(end, if_open)


def _coordinate(end: Any, if_open: float) -> float:
    """A number, or one as `hist` writes a coordinate: ``20j`` or ``hist.loc(20)``."""
    if end is None:
        return if_open
    if getattr(end, "offset", None) == 0 and hasattr(end, "value"):
        end = end.value
    if isinstance(end, Real):
        return float(end)
    if isinstance(end, Complex) and end.real == 0:
        return float(end.imag)
    raise ValueError
