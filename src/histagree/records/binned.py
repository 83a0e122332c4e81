"""`Binned`, the one record that every kind of input becomes.

Three operations give a changed copy: `Binned.replace`, `Binned.scale` and `Binned.rearrange`.
Readers make a record with `assemble`, `profile` or `proportions`. Users make one with
``histagree.Binned``, which `histagree.io.constructors` extends by the constructors that read.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histagree import pickles
from histagree.errors import InputError
from histagree.records import frozen
from histagree.records.axis import Axes, Axis
from histagree.records.diagnostic import Diagnostic, completed

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Edges = ArrayLike | Sequence[ArrayLike]


@pickles.by_fields
class RootState(NamedTuple):
    """What a ROOT histogram stores beside its bins. Only `histagree.root` reads it."""

    entries: float
    """``fEntries``."""
    total: float
    """``fTsumw``."""
    total2: float
    """``fTsumw2``."""
    ranges: tuple[tuple[int, int] | None, ...]
    """For each axis, ``(fFirst, fLast)`` if a range is set."""
    errors: Array | None = None
    """``GetBinError`` of every bin, with flow, where it is not the root of `Binned.sumw2`."""
    error_mode: int = 0
    """A profile's ``fErrorMode``."""


@pickles.by_state
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Binned:
    """The contents of a histogram, a profile, an efficiency or a measurement, with its axes.

    The constructor copies a user's arrays of Σw, Σw² and edges.
    """

    sumw: Array
    """The contents, with the flow bins of `axes`. For estimates, their values."""
    sumw2: Array | None
    """The contents' variances, or `None` if none were recorded."""
    axes: Axes
    kind: Literal["events", "means", "efficiency", "measurement"] = "events"
    entries: Array | None = None
    """The effective entries behind each estimate, (Σw)²/Σw², if known."""
    weights: Array | None = None
    """The Σw behind each estimate, where that differs from `entries`."""
    name: str = ""
    title: str = ""
    variances_lost: bool = False
    """The library says that the contents may be weighted, but it kept no variances."""
    ceiling: float | None = None
    """Where the type of its cells stops counting."""
    notes: tuple[Diagnostic, ...] = ()
    """What its adapter noticed. In their messages, ``{name}`` stands for the histogram."""
    root: RootState | None = None
    error_bars: tuple[Array, Array] | None = None
    """A measurement's errors below and above its values, where they aren't the root of `sumw2`."""
    covariance: Array | None = None
    """That of the bins, with a row for each item of `sumw` in C order. `sumw2` is its diagonal."""
    event_sums: tuple[Array, Array] | None = None
    """If events have several entries, Σw and Σw² of the events that have any in each bin.

    Such a histogram has a `covariance` too. Where bins are merged, an event may count twice here,
    which does no harm: these sums only tell the weight of a typical event.
    """
    measured: Array | None = None
    """1 where a measurement has a value and 0 in its gaps, if it has any."""
    density: bool = False
    """Whether a measurement is per unit of bin width, so that events must be divided by that."""
    function: Any = None
    """A function or distribution that stands in for a histogram until it is given bins."""

    def __init__(
        self, sumw: ArrayLike, sumw2: ArrayLike | None = None, edges: Edges | None = None
    ) -> None:
        values = as_floats(sumw, "sumw")
        variances = None if sumw2 is None else as_floats(sumw2, "sumw2", values.shape)
        self.__dict__.update(
            sumw=values, sumw2=variances, axes=axes_from_edges(values.shape, edges)
        )

    @classmethod
    def means(
        cls,
        values: ArrayLike,
        errors: ArrayLike,
        entries: ArrayLike | None = None,
        edges: Edges | None = None,
    ) -> Binned:
        """Estimates with errors, such as the means of a profile or fitted widths.

        Args:
            values: The estimate in each bin.
            errors: Its standard error. For a mean of n entries that is s/√n, where s² is the
                sample variance with n − 1 in its denominator.
            entries: The entries behind each mean. With them, the calibrated test allows for
                errors that are themselves uncertain.
            edges: The bin edges.
        """
        means = as_floats(values, "values")
        return assemble(
            sumw=means,
            sumw2=non_negative(errors, "errors", means.shape) ** 2,
            axes=axes_from_edges(means.shape, edges),
            kind="means",
            entries=None if entries is None else non_negative(entries, "entries", means.shape),
        )

    def replace(self, **fields: Any) -> Binned:
        """A copy with some fields replaced. It shares the arrays of the others."""
        return assemble(**(self.__dict__ | fields))

    def scale(self, factor: float | Array) -> Binned:
        """These events with each weight multiplied by `factor`, which may differ between bins."""
        sumw, sumw2 = self.sumw * factor, variances(self) * factor**2
        scaled = self.replace(sumw=sumw, sumw2=sumw2, ceiling=None, root=None)
        if self.event_sums is None or self.covariance is None:
            return scaled
        factors = np.broadcast_to(factor, sumw.shape).ravel()
        return scaled.replace(
            covariance=self.covariance * np.outer(factors, factors),
            event_sums=(self.event_sums[0] * factor, self.event_sums[1] * factor**2),
        )

    def rearrange(self, move: Callable[[Array], Array], axes: Axes) -> Binned:
        """A copy on other axes, made by doing the same to each of its arrays.

        `move` takes an array on the present axes, and may pick, repeat, empty or add up its bins.
        """
        moved: dict[str, Any] = {}
        for field in ("sumw", "sumw2", "entries", "weights"):
            array = getattr(self, field)
            if array is not None:
                moved[field] = move(array)
        shape = self.sumw.shape
        if self.kind == "measurement":  # A new bin is a gap, and no value of 0.
            measured = move(np.ones(shape) if self.measured is None else self.measured)
            moved["measured"] = None if measured.all() else np.sign(measured)
        if self.error_bars is not None:
            moved["error_bars"] = tuple(np.sqrt(move(bar**2)) for bar in self.error_bars)
        if self.event_sums is not None:
            moved["event_sums"] = tuple(map(move, self.event_sums))
        if self.covariance is not None:
            matrix = self.covariance
            for _ in ("rows", "columns"):
                matrix = np.array([move(row.reshape(shape)).ravel() for row in matrix]).T
            moved.update(covariance=matrix, sumw2=matrix.diagonal().reshape(moved["sumw"].shape))
        return self.replace(axes=axes, root=None, **moved)

    def __repr__(self) -> str:
        bins = " x ".join(str(axis.size) for axis in self.axes)
        name = f" {self.name!r}" if self.name else ""
        return f"<Binned {self.kind}{name}, {bins} bins>"


assemble: Callable[..., Binned] = frozen.constructor(Binned)
"""Make a `Binned` from its fields. Its float64 arrays must be no views of a user's memory."""


SATURATED = Diagnostic(
    "saturated",
    "{name} has reached the limit at which its type stops counting, in {bins}. "
    "Fill a histogram of doubles, such as a TH1D.",
    severity="invalid",
)


def saturation(binned: Binned) -> tuple[Diagnostic, ...]:
    """The note of a bin that stopped counting, for a step after which it would no longer show."""
    if binned.ceiling is None or not (np.abs(binned.sumw) == binned.ceiling).any():
        return ()
    return (completed(SATURATED, {"bins": "a bin that it was made from"}),)


def error_bars(binned: Binned) -> tuple[Array, Array]:
    """How far a measurement's error bars reach below and above its values."""
    return binned.error_bars or (np.sqrt(variances(binned)),) * 2


def variances(binned: Binned) -> Array:
    """The variances as recorded, or else those of counts."""
    return np.abs(binned.sumw) if binned.sumw2 is None else binned.sumw2


def proportions(passed: Array, total: Array, total2: Array | None = None, **fields: Any) -> Binned:
    """Make an efficiency from Σw of the passing events, and Σw and Σw² of all events."""
    entries = _effective_entries(total, total2)
    value = ratio(passed, total)
    return assemble(
        sumw=value,
        sumw2=ratio(value * (1 - value), entries),
        kind="efficiency",
        entries=entries,
        weights=None if total2 is None else total,
        **fields,
    )


def profile(
    mean: Array, spread: Array, total: Array, total2: Array | None = None, **fields: Any
) -> Binned:
    """Make a profile from each bin's mean, Σw(y − mean)²/Σw, Σw and Σw².

    Libraries differ over n and n − 1 in the error of a mean, so it is formed here for them all.
    """
    entries = _effective_entries(total, total2)
    return assemble(
        sumw=np.where(total != 0, mean, 0.0),
        sumw2=ratio(np.maximum(spread, 0), np.where(entries > 1 + 1e-9, entries - 1, 0)),
        kind="means",
        entries=entries,
        weights=None if total2 is None else total,
        **fields,
    )


def occupancy(binned: Binned) -> Array:
    """What is 0 in the empty bins: the entries if they are known, as a mean may itself be 0."""
    return binned.sumw if binned.entries is None else binned.entries


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where `bottom` is 0."""
    with np.errstate(invalid="ignore"):
        return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom != 0)


def unlikely_factor(counts: Array) -> int:
    """A factor g that k counts share, if the chance of that, about g^(1 − k), is 0.1% or less."""
    filled = np.rint(counts[(counts > 0) & (counts < 2.0**62)]).astype(np.int64)
    factor = int(np.gcd.reduce(filled))
    return factor if factor > 1 and (len(filled) - 1) * math.log10(factor) >= 3 else 1


def as_floats(values: ArrayLike, what: str, shape: tuple[int, ...] | None = None) -> Array:
    """Copy a user's numbers into a float64 array, of the given `shape` if there is one."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{what} has masked bins. Fill them, and pass the mask as blind=.")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError(f"it holds {array.dtype}")
        array = array.astype(np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of real numbers, but {error}.") from None
    if shape is None and (array.ndim == 0 or array.size == 0):
        raise InputError(f"{what} has no bins. Give an array with one number for each bin.")
    if shape is None or array.shape == shape:
        return array
    if array.ndim == 0:
        return np.full(shape, array)
    raise InputError(f"{what} has shape {array.shape}, but {shape} is needed: one for each bin.")


def _effective_entries(total: Array, total2: Array | None) -> Array:
    return total if total2 is None else ratio(total**2, total2)


def non_negative(values: ArrayLike, what: str, shape: tuple[int, ...] | None = None) -> Array:
    """Like `as_floats`, for numbers that must be 0 or more."""
    array = as_floats(values, what, shape)
    if (array < 0).any():
        first = ", ".join(map(str, np.argwhere(array < 0)[0]))
        raise InputError(f"{what} is negative in bin {first}. It must be 0 or more.")
    return array


def axes_from_edges(shape: tuple[int, ...], edges: Any) -> Axes:
    """The axes of an array of this `shape`, from a user's edges. Without any, they are indices."""
    if edges is None:
        return tuple(Axis(np.arange(size + 1.0), "index") for size in shape)
    if not np.iterable(edges):
        raise InputError(f"edges must be an array of bin edges, not {edges!r}.")
    per_axis: list[Any] = list(edges) if np.iterable(next(iter(edges), None)) else [edges]
    if len(per_axis) != len(shape):
        raise InputError(
            f"The contents have {len(shape)} dimensions, but edges has {len(per_axis)}. "
            "Give one array of edges for each axis."
        )
    return tuple(map(_axis, shape, per_axis))


def _axis(size: int, values: ArrayLike) -> Axis:
    edges = as_floats(values, "edges")
    if edges.shape != (size + 1,):
        raise InputError(f"{size} bins need {size + 1} edges, but there are {edges.size}.")
    if not ((edges[1:] > edges[:-1]).all() or (edges[1:] < edges[:-1]).all()):
        raise InputError("edges must rise, or fall, from each to the next, without NaN.")
    return Axis(edges)
