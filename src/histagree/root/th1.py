"""What ROOT's tests share: any histogram as a ``TH1``, and PyROOT's calling conventions.

Those are option strings, and outputs passed by reference. Where ROOT would run a questionable test
without a word, the call gives one warning, which joins all its *caveats*.
"""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histagree.errors import BinningError, HistagreeWarning, InputError
from histagree.io.inputs import adapt
from histagree.records.axis import Axis, describe_bin
from histagree.records.binned import Array, Binned, ratio
from histagree.records.diagnostic import completed

Box = tuple[slice, ...]
"""The tested bins: a slice along each axis."""


@dataclass(frozen=True, eq=False)
class TH1:
    """A histogram in ROOT's layout: every axis has both flow bins, so its first bin is number 1."""

    name: str
    axes: tuple[Axis, ...]
    contents: Array
    variances: Array
    """Without recorded variances these are the contents, negative ones too."""
    ranges: tuple[tuple[int, int], ...]
    """For each axis, the first and the last bin of its range."""
    source: Binned

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins along each axis, without flow."""
        return tuple(axis.size for axis in self.axes)

    @property
    def is_profile(self) -> bool:
        """Whether ROOT would hold it as a ``TProfile``."""
        return self.source.kind == "means" and self.source.entries is not None

    def window(self, *, ranged: bool, underflow: bool = False, overflow: bool = False) -> Box:
        """Select the bins, by the axis ranges if `ranged`. A flow bin overrides a range's end."""
        spans = self.ranges if ranged else [(1, size) for size in self.shape]
        return tuple(
            slice(0 if underflow else first, size + 2 if overflow else last + 1)
            for (first, last), size in zip(spans, self.shape, strict=True)
        )

    def read(self, window: Box) -> tuple[Array, Array]:
        """The contents and the variances in a window. ROOT gets by with a NaN among the latter."""
        contents, variances = self.contents[window], self.variances[window]
        not_finite = ~np.isfinite(contents).ravel()
        if not_finite.any():
            raise InputError(
                f"{self.name} is NaN or infinite in {self.describe(window, not_finite)}. "
                "Look for a weight that is not finite, or a division by zero."
            )
        return contents, variances

    def describe(self, window: Box, flags: NDArray[np.bool_]) -> str:
        """Name the first flagged bin of a flattened window."""
        offsets = np.unravel_index(flags.argmax(), self.contents[window].shape)
        index = tuple(int(span.start + i) for span, i in zip(window, offsets, strict=True))
        return describe_bin(self.axes, index)

    def looks_unweighted(self) -> bool:
        """Whether the sum of weights is within 1 of the effective entries."""
        sumw, sumw2 = self._totals()
        effective_entries = sumw * sumw / sumw2 if sumw2 else 0
        return abs(sumw - effective_entries) < 1

    def _totals(self) -> tuple[float, float]:
        """Σw and Σw² as in ``GetStats``: kept while filling, or else summed over the range."""
        source, state = self.source, self.source.root
        if state and not any(state.ranges) and (state.total != 0 or state.entries <= 0):
            return state.total, state.total2
        # TH2 alone lets a negative bin without a recorded variance lower the sum.
        sumw2 = self.variances if len(self.axes) == 2 else abs(self.variances)
        sumw = self.contents
        if self.is_profile and source.entries is not None:
            weights = source.entries if source.weights is None else source.weights
            sumw = _with_flow(weights, source)
            sumw2 = _with_flow(ratio(weights**2, source.entries), source)
        window = self.window(ranged=True)
        return float(sumw[window].sum()), float(sumw2[window].sum())


def as_th1_pair(h1: object, h2: object) -> tuple[TH1, TH1]:
    """Convert two inputs. The axis of a bare array takes the other's edges, if they fit."""
    first, second = adapt(h1), adapt(h2)
    if len(first.axes) != len(second.axes):
        raise BinningError(
            f"The first histogram is {len(first.axes)}-D, and the second {len(second.axes)}-D. "
            "Project one onto the axes of the other."
        )
    if any(axis.kind in ("sparse", "points") for axis in first.axes + second.axes):
        raise InputError("ROOT's tests take no graphs or sparse histograms. Use histagree.compare.")
    if len(first.axes) > 3:
        raise InputError(
            f"ROOT's tests take up to 3 dimensions, not {len(first.axes)}. Use histagree.compare."
        )
    return _as_th1(first, second, "first"), _as_th1(second, first, "second")


def require_same_shape(first: TH1, second: TH1) -> None:
    """Refuse histograms with different numbers of bins."""
    if first.shape != second.shape:
        first_bins, second_bins = (" × ".join(map(str, h.shape)) for h in (first, second))
        raise BinningError(
            f"The first histogram has {first_bins} bins, and the second {second_bins}. "
            "Rebin or refill them to the same binning."
        )


def same_edges(a: Axis, b: Axis) -> bool:
    """Whether two axes differ by no more than the way in which a library computes its edges."""
    if a.size != b.size:
        return False
    largest = np.abs(a.edges[np.isfinite(a.edges)]).max(initial=0)
    return np.allclose(a.edges, b.edges, rtol=0, atol=2e-15 * largest)


def caveats_of_pair(first: TH1, second: TH1) -> list[str]:
    """What makes any test of this pair questionable, though ROOT would run it."""
    pair, caveats = (first, second), []
    for histogram in pair:
        for note in histogram.source.notes:
            if note.severity != "note":
                caveats.append(completed(note, {"name": histogram.name}).message)
    for histogram in pair:
        contents = histogram.contents
        if histogram.source.variances_lost and (contents != np.round(contents)).any():
            caveats.append(
                f"{histogram.name} is weighted but kept no variances, "
                "so its contents stand in for them."
            )
    for histogram in pair:
        if not np.isfinite(histogram.variances[histogram.window(ranged=False)]).all():
            caveats.append(f"{histogram.name} has an error that is NaN or infinite.")
    return caveats + _caveats_of_axes(first, second)


def _caveats_of_axes(first: TH1, second: TH1) -> list[str]:
    caveats = []
    for letter, axis1, axis2 in zip("xyz", first.axes, second.axes, strict=False):
        if not same_edges(axis1, axis2):
            caveats.append(f"The {letter} axes have different edges, so unlike bins were compared.")
        elif axis1.labels and axis2.labels and axis1.labels != axis2.labels:
            caveats.append(
                f"The {letter} axes have different labels, and ROOT pairs bins by position. "
                "histagree.compare pairs them by label."
            )
    return caveats


def _as_th1(binned: Binned, other: Binned, place: str) -> TH1:
    axes = []
    for axis, other_axis in zip(binned.axes, other.axes, strict=True):
        borrows_edges = axis.kind == "index" and axis.size == other_axis.size
        edges = other_axis.edges if borrows_edges else axis.edges
        axes.append(replace(axis, edges=edges, underflow=True, overflow=True))
    ranges = binned.root.ranges if binned.root else (None,) * len(axes)
    return TH1(
        name=f"The {place} histogram" + (f" ({binned.name!r})" if binned.name else ""),
        axes=tuple(axes),
        contents=_with_flow(binned.sumw, binned),
        variances=_with_flow(_variances(binned), binned),
        ranges=tuple(span or (1, axis.size) for span, axis in zip(ranges, axes, strict=True)),
        source=binned,
    )


def _variances(binned: Binned) -> Array:
    """The square of what ``GetBinError`` would give."""
    if binned.covariance is not None:
        raise InputError("ROOT's tests can't take a covariance. Use histagree.compare.")
    if binned.root and binned.root.errors is not None:
        return binned.root.errors**2
    if binned.sumw2 is None:
        return binned.sumw
    if binned.kind == "means" and binned.entries is not None:
        # A TProfile divides its spread by n, where the record has n − 1.
        return binned.sumw2 * ratio(binned.entries - 1, binned.entries)
    return binned.sumw2


def _with_flow(values: Array, binned: Binned) -> Array:
    missing = [(int(not axis.underflow), int(not axis.overflow)) for axis in binned.axes]
    return np.pad(values, missing) if any(map(any, missing)) else values


# PyROOT's calling conventions

_NAN_CAVEAT = (
    "The result is NaN, as in ROOT, whose formula fails on negative or very small contents. "
    "histagree.compare can test these."
)


class OptionString:
    """An option string. As in ROOT, a word counts wherever it occurs, and in either case."""

    def __init__(self, text: str, known: str) -> None:
        """`known` is a regular expression that matches each word of the test."""
        if not isinstance(text, str):
            raise InputError(
                f"The option must be a string, not {type(text).__name__}. "
                "Give the two histograms first, and then the arguments of ROOT's method."
            )
        self.text = text.upper()
        self._unknown = re.findall(r"[A-Z0-9]+", re.sub(known, " ", self.text))

    def __contains__(self, word: str) -> bool:
        return word in self.text

    def caveats(self) -> list[str]:
        """Point out what ROOT would pass over without a word."""
        if not self._unknown:
            return []
        return [f"In {self.text!r}, {' '.join(self._unknown)} is no option, and has no effect."]


def store(output: Any, value: float, name: str) -> None:
    """Set a ``Double_t&`` or ``Int_t&`` argument: a ctypes number, or an array's first element."""
    try:
        if hasattr(output, "value"):
            output.value = value
        elif isinstance(value, float):
            _view_of_doubles(output)[0] = value
        else:
            output[0] = value
    except (TypeError, ValueError, IndexError):
        kind = "c_double" if isinstance(value, float) else "c_int"
        raise InputError(
            f"{name} is an output, and can't be written into this {type(output).__name__}. "
            f"Pass ctypes.{kind}(), and read its .value afterwards."
        ) from None


def store_residuals(res: Any, residuals: Array) -> None:
    """Fill the start of a ``Double_t*`` argument, and leave the rest as it is."""
    cure = f"Pass numpy.zeros({residuals.size}), or a longer array."
    try:
        target = _view_of_doubles(res)
    except (TypeError, ValueError):
        raise InputError(f"res must be a writable array of float64. {cure}") from None
    if target.size < residuals.size:
        raise InputError(f"res has room for {target.size} of {residuals.size} residuals. {cure}")
    target[: residuals.size] = residuals


def warn(caveats: list[str], result: float, *, depth: int = 1) -> None:
    """Give a call's one warning. `depth` counts our own functions above this one."""
    if math.isnan(result):
        caveats = [*caveats, _NAN_CAVEAT]
    if caveats:
        warnings.warn(" ".join(caveats), HistagreeWarning, stacklevel=depth + 2)


def _view_of_doubles(buffer: Any) -> Array:
    """A flat view of the caller's own memory."""
    array: NDArray[Any] = np.asarray(memoryview(buffer))
    if array.dtype != np.float64 or not (array.flags.writeable and array.flags.c_contiguous):
        raise TypeError
    return array.reshape(-1)
