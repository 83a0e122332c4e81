"""Any histogram, as ROOT's tests would see it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from histagree.errors import BinningError, InputError
from histagree.io.inputs import adapt
from histagree.records.axis import Axis, describe_bin
from histagree.records.binned import Array, Binned, ratio
from histagree.records.diagnostic import completed

Box = tuple[slice, ...]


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
        """Select the bins. A flow bin overrides the end of the range on its side."""
        spans = self.ranges if ranged else [(1, size) for size in self.shape]
        return tuple(
            slice(0 if underflow else first, size + 2 if overflow else last + 1)
            for (first, last), size in zip(spans, self.shape, strict=True)
        )

    def read(self, window: Box) -> tuple[Array, Array]:
        """The contents and the variances in a window. ROOT gets by with a NaN among the latter."""
        contents, variances = self.contents[window], self.variances[window]
        broken = ~np.isfinite(contents).ravel()
        if broken.any():
            raise InputError(
                f"{self.name} is NaN or infinite in {self.describe(window, broken)}. "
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
        total, total2 = self._totals()
        return abs(total - (total * total / total2 if total2 else 0)) < 1

    def _totals(self) -> tuple[float, float]:
        """Σw and Σw² as in ``GetStats``: kept while filling, or else summed over the range."""
        source, state = self.source, self.source.root
        if state and not any(state.ranges) and (state.total != 0 or state.entries <= 0):
            return state.total, state.total2
        # TH2 alone lets a negative bin without a recorded variance lower the sum.
        sumw, sumw2 = self.contents, self.variances if len(self.axes) == 2 else abs(self.variances)
        if self.is_profile and source.entries is not None:
            weights = source.entries if source.weights is None else source.weights
            sumw = _with_flow(weights, source)
            sumw2 = _with_flow(ratio(weights**2, source.entries), source)
        window = self.window(ranged=True)
        return float(sumw[window].sum()), float(sumw2[window].sum())


def pair(h1: object, h2: object) -> tuple[TH1, TH1]:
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
    return _convert(first, second, "first"), _convert(second, first, "second")


def require_same_shape(first: TH1, second: TH1) -> None:
    """Refuse histograms with different numbers of bins."""
    if first.shape != second.shape:
        ours, theirs = (" × ".join(map(str, h.shape)) for h in (first, second))
        raise BinningError(
            f"The first histogram has {ours} bins, and the second {theirs}. "
            "Rebin or refill them to the same binning."
        )


def same_edges(a: Axis, b: Axis) -> bool:
    """Whether two axes differ by no more than the way in which a library computes its edges."""
    if a.size != b.size:
        return False
    largest = np.abs(a.edges[np.isfinite(a.edges)]).max(initial=0)
    return np.allclose(a.edges, b.edges, rtol=0, atol=2e-15 * largest)


def doubts(first: TH1, second: TH1) -> list[str]:
    """What makes any test of this pair questionable, though ROOT would run it."""
    found = [
        completed(note, {"name": h.name}).message
        for h in (first, second)
        for note in h.source.notes
        if note.severity != "note"
    ]
    found += [
        f"{h.name} is weighted but kept no variances, so its contents stand in for them."
        for h in (first, second)
        if h.source.variances_lost and (h.contents != np.round(h.contents)).any()
    ]
    found += [
        f"{h.name} has an error that is NaN or infinite."
        for h in (first, second)
        if not np.isfinite(h.variances[h.window(ranged=False)]).all()
    ]
    for letter, a, b in zip("xyz", first.axes, second.axes, strict=False):
        if not same_edges(a, b):
            found.append(f"The {letter} axes have different edges, so unlike bins were compared.")
        elif a.labels and b.labels and a.labels != b.labels:
            found.append(
                f"The {letter} axes have different labels, and ROOT pairs bins by position. "
                "histagree.compare pairs them by label."
            )
    return found


def _convert(binned: Binned, other: Binned, place: str) -> TH1:
    axes = tuple(
        replace(
            axis,
            edges=theirs.edges if axis.kind == "index" and axis.size == theirs.size else axis.edges,
            underflow=True,
            overflow=True,
        )
        for axis, theirs in zip(binned.axes, other.axes, strict=True)
    )
    ranges = binned.root.ranges if binned.root else (None,) * len(axes)
    return TH1(
        name=f"The {place} histogram" + (f" ({binned.name!r})" if binned.name else ""),
        axes=axes,
        contents=_with_flow(binned.sumw, binned),
        variances=_with_flow(_variances(binned), binned),
        ranges=tuple(span or (1, axis.size) for span, axis in zip(ranges, axes, strict=True)),
        source=binned,
    )


def _variances(binned: Binned) -> Array:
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
