"""The one record that every kind of input becomes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histagree.errors import InputError
from histagree.records.axis import Axis
from histagree.records.diagnostic import Diagnostic

Array = NDArray[np.float64]
Edges = ArrayLike | Sequence[ArrayLike]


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


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Binned:
    """A histogram given as plain arrays, which are copied.

    Args:
        sumw: The sum of weights in each bin, in any number of dimensions.
        sumw2: The sum of squared weights. Without it, `sumw` holds counts.
        edges: The bin edges; in several dimensions, one array for each axis.

    Examples:
        >>> Binned([4.2, 7.7], sumw2=[1.1, 2.3], edges=[0, 50, 100])
        <Binned events, 2 bins>
    """

    sumw: Array
    """The contents, with the flow bins of `axes`. For estimates, their values."""
    sumw2: Array | None
    """The contents' variances, or `None` if none were recorded."""
    axes: tuple[Axis, ...]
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
    """A measurement's, with a row for each item of `sumw` in C order. `sumw2` is its diagonal."""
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
        self.__dict__.update(sumw=values, sumw2=variances, axes=_axes(values.shape, edges))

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
            axes=_axes(means.shape, edges),
            kind="means",
            entries=None if entries is None else non_negative(entries, "entries", means.shape),
        )

    @classmethod
    def efficiency(cls, passed: Any, total: Any, edges: Edges | None = None) -> Binned:
        """Proportions: in each bin, `passed` out of `total` events.

        It can be compared with another efficiency, or with a number.

        Args:
            passed: The events that passed: an array of counts, or any histogram that `compare`
                takes. It may be weighted.
            total: All events, with the same weights. One number stands for every bin.
            edges: The bin edges, for arrays.

        Examples:
            >>> Binned.efficiency([45, 48], [50, 50])
            <Binned efficiency, 2 bins>
        """
        from histagree.adapters.efficiencies import efficiency
        from histagree.readers import adapt

        def read(given: Any) -> Binned:
            # As for every array of this class, a list of rows is two dimensions and not a sum.
            rows = isinstance(given, list | tuple) and all(type(r) is np.ndarray for r in given)
            return cls(given) if rows and len({r.shape for r in given}) == 1 else adapt(given)

        if isinstance(passed, Real):
            whole = read(total)
            part = cls(np.full([axis.size for axis in whole.axes], passed))
        else:
            part = read(passed)
            shape = [axis.size for axis in part.axes]
            whole = cls(np.full(shape, total)) if isinstance(total, Real) else read(total)
        found = efficiency(part, whole)
        if edges is None:
            return found
        if any(axis.kind != "index" for axis in found.axes):
            raise InputError("These histograms have edges of their own. Leave edges out.")
        return altered(found, axes=_axes(found.sumw.shape, edges))

    @classmethod
    def measurement(
        cls,
        values: ArrayLike,
        errors: ArrayLike | None = None,
        covariance: Any = None,
        edges: Edges | None = None,
    ) -> Binned:
        """Values that carry their own uncertainties, such as a published cross section.

        They are compared with a prediction as they are, without being normalised.

        Args:
            values: The value in each bin.
            errors: Its standard deviation, or a pair of arrays ``(below, above)``. Of those, the
                test takes the one on the side of the prediction.
            covariance: The whole covariance of the values, with a row for each bin in C order: an
                array, a ``TMatrixD``, ``TMatrixDSym`` or ``TH2``, a file or an address. It
                includes the errors, so if both are given, `errors` are only drawn.
            edges: The bin edges.

        Examples:
            >>> Binned.measurement([11, 9], covariance=[[1, 0.9], [0.9, 1]])
            <Binned measurement, 2 bins>
        """
        from histagree.adapters.measurements import measurement
        from histagree.readers.matrices import matrix_of

        array = as_floats(values, "values")
        matrix = None if covariance is None else matrix_of(covariance)
        return measurement(array, errors, matrix, axes=_axes(array.shape, edges))

    def __repr__(self) -> str:
        bins = " x ".join(str(axis.size) for axis in self.axes)
        return f"<Binned {self.kind}{f' {self.name!r}' if self.name else ''}, {bins} bins>"


def assemble(**fields: Any) -> Binned:
    """Make a `Binned` from its fields. Its float64 arrays must be no views of a user's memory."""
    binned = object.__new__(Binned)
    binned.__dict__.update(fields)
    return binned


def altered(binned: Binned, **fields: Any) -> Binned:
    """Copy a `Binned` with some fields replaced."""
    return assemble(**(binned.__dict__ | fields))


def rearranged(binned: Binned, move: Callable[[Array], Array], axes: tuple[Axis, ...]) -> Binned:
    """Copy a `Binned` onto other axes, by doing the same to each of its arrays.

    `move` may pick, repeat, empty or add up bins.
    """
    arrays = {name: getattr(binned, name) for name in ("sumw", "sumw2", "entries", "weights")}
    moved: dict[str, Any] = {name: move(one) for name, one in arrays.items() if one is not None}
    if binned.kind == "measurement":  # A new bin is a gap, and no value of 0.
        known = move(np.ones(binned.sumw.shape) if binned.measured is None else binned.measured)
        moved["measured"] = None if known.all() else np.sign(known)
    if binned.error_bars is not None:
        moved["error_bars"] = tuple(np.sqrt(move(bar**2)) for bar in binned.error_bars)
    if (matrix := binned.covariance) is not None:
        for _ in range(2):  # Its rows, and then its columns.
            matrix = np.array([move(row.reshape(binned.sumw.shape)).ravel() for row in matrix]).T
        moved.update(covariance=matrix, sumw2=matrix.diagonal().reshape(moved["sumw"].shape))
    return altered(binned, axes=axes, root=None, **moved)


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
    array = as_floats(values, what, shape)
    if (array < 0).any():
        raise InputError(f"{what} is negative in bin {_first(array < 0)}. It must be 0 or more.")
    return array


def _first(flags: NDArray[np.bool_]) -> str:
    return ", ".join(map(str, np.argwhere(flags)[0]))


def _axes(shape: tuple[int, ...], edges: Any) -> tuple[Axis, ...]:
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


def __getattr__(name: str) -> Any:
    """Pickles of version 1 hold a histogram's notes under a class of this name."""
    if name != "Note":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from histagree.retired import Note

    return Note
