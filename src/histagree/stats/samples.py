"""What every test takes: the histograms to compare, as rows of bins."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.records import frozen

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Kind(Enum):
    """The kinds of input. With the test, the kind decides which kernel runs."""

    EVENTS = "two histograms of counts or weighted events"
    SEVERAL = "more than two histograms of events"
    SHARED = "two histograms that share events"
    CLUSTERED = "two histograms with several entries from an event"
    MEANS = "profiles, and other values with independent errors"
    EFFICIENCIES = "efficiencies"
    MEASUREMENTS = "values with a covariance between bins"


class Geometry(NamedTuple):
    """How the bins of a row lie: C order over `shape`. Only ordered axes have neighbours."""

    shape: tuple[int, ...]
    ordered: tuple[bool, ...]
    flow: tuple[tuple[bool, bool], ...] = ()
    """For each axis, whether its first and its last bin are flow bins. Empty if none is."""

    @property
    def ordered_axes(self) -> int:
        """Along how many axes a bin has neighbours."""
        return sum(bool(flag) and n > 1 for n, flag in zip(self.shape, self.ordered, strict=True))


ONE_BIN = Geometry((1,), (True,))


class ContentSummary(NamedTuple):
    """The totals and the lowest content of a histogram. If no bin is empty, tests save work."""

    total: Array
    """The sum of each row, shaped ``(rows, 1)``."""
    lowest: float
    """The smallest content of all rows."""


class Processes(NamedTuple):
    """The independent parts of a stack. Arrays are shaped ``(processes, rows, bins)``."""

    sumw: Array
    sumw2: Array

    def changed(self, change: Callable[[Array], Array]) -> Processes:
        """The same change, made to both arrays."""
        return Processes(change(self.sumw), change(self.sumw2))


@dataclass(frozen=True, eq=False)
class Samples:
    """Independent comparisons of histograms with one binning, one comparison to a row.

    Arrays are finite, float64 and shaped ``(rows, bins)``. They may be read-only, and are never
    written to. A bin that is left out is zero in all of them.

    Attributes:
        sumw: The contents of each histogram. Those of a ``U`` are counts.
        sumw2: Their variances. Those of a ``U`` are the counts again.
        weighting: A letter for each histogram: ``U`` for counts, ``W`` for weighted events, or
            for all of them ``E`` for estimates.
        geometry: How the bins lie.
        scale: How many times each other histogram the first is expected to be, shaped
            ``(rows, histograms − 1)``. `None` fits it.
        ddof: Degrees of freedom to take away.
        shifts: What one standard deviation of each systematic adds to the second histogram,
            shaped ``(rows, systematics, bins)``. As S, they add the low-rank covariance SᵀS.
        shift_noise: The variance of each of the `shifts` in each bin, if they have any. The
            calibrated tests of events allow for it, as far as a systematic is pulled.
        free_parts: The parts of the second histogram whose normalisations were fitted, shaped
            ``(rows, parts, bins)``. `ddof` counts them, and a scan allows for their shapes.
        per_bin_sigma: A systematic standard deviation of the second histogram, independent between
            bins.
        entries: For estimates, the effective entries behind each bin, where known.
        proportions: Whether the estimates are efficiencies.
        cross: Σw₁w₂ over the events that two histograms share: shaped ``(rows, bins)`` if events
            keep their bins, and else ``(rows, bins of the first, bins of the second)``.
        covariance: For a measurement, or with `event_sums`, the covariance of each histogram that
            has one, shaped ``(rows, bins, bins)``. Its diagonal is that histogram's `sumw2`.
        event_sums: If events have several entries, each histogram's `Binned.event_sums`. Any
            `cross` is then a matrix.
        processes: For each histogram that is a stack of unlike weights, the parts of its sum.
        borrowed: Whether the arrays are still the caller's, who may change them after the test.
    """

    sumw: tuple[Array, ...]
    sumw2: tuple[Array, ...]
    weighting: str
    geometry: Geometry
    _: KW_ONLY
    scale: Array | None = None
    ddof: int = 0
    shifts: Array | None = None
    shift_noise: Array | None = None
    free_parts: Array | None = None
    per_bin_sigma: Array | None = None
    entries: tuple[Array | None, ...] | None = None
    proportions: bool = False
    cross: Array | None = None
    covariance: tuple[Array | None, ...] | None = None
    processes: tuple[Processes | None, ...] | None = None
    borrowed: bool = False
    event_sums: tuple[tuple[Array, Array], ...] | None = None

    @property
    def kind(self) -> Kind:
        """The kind of input, which follows from the fields."""
        if self.event_sums is not None:
            return Kind.CLUSTERED
        if self.cross is not None:
            return Kind.SHARED
        if self.covariance is not None:
            return Kind.MEASUREMENTS
        if "E" in self.weighting:
            return Kind.EFFICIENCIES if self.proportions else Kind.MEANS
        return Kind.SEVERAL if len(self.sumw) > 2 else Kind.EVENTS

    @property
    def holds_estimates(self) -> bool:
        """Whether bins hold values with errors, and not sums of events."""
        return self.kind in (Kind.MEANS, Kind.EFFICIENCIES, Kind.MEASUREMENTS)

    @property
    def has_systematics(self) -> bool:
        return self.shifts is not None or self.per_bin_sigma is not None

    @cached_property
    def summaries(self) -> Sequence[ContentSummary]:
        """The `ContentSummary` of each histogram."""
        return [summarise(sumw) for sumw in self.sumw]

    def with_summaries(self, summaries: Sequence[ContentSummary]) -> Samples:
        """For a caller whose checks have found them already. `dataclasses.replace` drops them."""
        return frozen.changed(self, summaries=summaries)

    def scales_to_first(self) -> Array:
        """What brings each histogram to the given scale of the first: ``(histograms, rows, 1)``."""
        scales = np.ones((len(self.sumw), len(self.sumw[0]), 1))
        if self.scale is not None:
            scales[1:] = self.scale.T[:, :, None]
        return scales

    def row(self, row: int) -> Samples:
        """One of the comparisons."""
        return self.rows(slice(row, row + 1))

    def rows(self, rows: slice | list[int]) -> Samples:
        """Some of the comparisons."""

        def cut(array: Array | None) -> Array | None:
            return None if array is None else array[rows]

        return replace(
            self,
            sumw=tuple(sumw[rows] for sumw in self.sumw),
            sumw2=tuple(sumw2[rows] for sumw2 in self.sumw2),
            scale=cut(self.scale),
            shifts=cut(self.shifts),
            shift_noise=cut(self.shift_noise),
            free_parts=cut(self.free_parts),
            per_bin_sigma=cut(self.per_bin_sigma),
            entries=None if self.entries is None else tuple(map(cut, self.entries)),
            cross=cut(self.cross),
            covariance=None if self.covariance is None else tuple(map(cut, self.covariance)),
            event_sums=self.event_sums and tuple((w[rows], v[rows]) for w, v in self.event_sums),
            processes=self._changed_processes(lambda array: array[:, rows]),
        )

    def only(self, bins: Mask) -> Samples:
        """The same with all other bins left out. A stack's `processes` still show its weights."""

        def cut(array: Array | None) -> Array | None:
            return None if array is None else array * bins

        def cut_matrix(matrix: Array | None) -> Array | None:
            return None if matrix is None else matrix * bins[:, :, None] * bins[:, None, :]

        cross, covariance, event_sums = self.cross, self.covariance, self.event_sums
        if event_sums is not None and covariance is not None:
            covariance = tuple(map(cut_matrix, covariance))
            event_sums = tuple((w * bins, v * bins) for w, v in event_sums)
        return replace(
            self,
            sumw=tuple(sumw * bins for sumw in self.sumw),
            sumw2=tuple(sumw2 * bins for sumw2 in self.sumw2),
            shifts=None if self.shifts is None else self.shifts * bins[:, None, :],
            per_bin_sigma=cut(self.per_bin_sigma),
            entries=self.entries
            and tuple(None if n is None else np.where(bins, n, 0) for n in self.entries),
            cross=cut_matrix(cross) if cross is not None and cross.ndim == 3 else cut(cross),
            covariance=covariance,
            event_sums=event_sums,
        )

    def merged(self) -> Samples:
        """The same histograms of events, with all their bins merged into one."""

        def summed(array: Array) -> Array:
            return np.asarray(array.sum(axis=-1, keepdims=True))

        sigma, cross = self.per_bin_sigma, self.cross
        merged = replace(
            self,
            sumw=tuple(map(summed, self.sumw)),
            sumw2=tuple(map(summed, self.sumw2)),
            geometry=ONE_BIN,
            ddof=0,
            shifts=None if self.shifts is None else summed(self.shifts),
            shift_noise=None,  # Events that move between bins leave the total as it is.
            free_parts=None,
            per_bin_sigma=None if sigma is None else np.sqrt(summed(sigma**2)),
            cross=None if cross is None else summed(cross.reshape(len(cross), -1)),
            processes=self._changed_processes(summed),
        )
        if self.event_sums is None or self.covariance is None:
            return merged
        variances = [summed(matrix.sum(axis=1)) for matrix in self.covariance if matrix is not None]
        return replace(
            merged,
            sumw2=tuple(variances),
            covariance=tuple(variance[:, None] for variance in variances),
            event_sums=tuple((summed(w), summed(v)) for w, v in self.event_sums),
            cross=None if merged.cross is None else merged.cross[:, None],
        )

    def _changed_processes(
        self, change: Callable[[Array], Array]
    ) -> tuple[Processes | None, ...] | None:
        if self.processes is None:
            return None
        return tuple(None if stack is None else stack.changed(change) for stack in self.processes)


def divided(numerator: Array, denominator: Array) -> Array:
    """The ratio, or 0 where the denominator is not positive."""
    shape = np.broadcast_shapes(numerator.shape, denominator.shape)
    return np.divide(numerator, denominator, out=np.zeros(shape), where=denominator > 0)


def summarise(sumw: Array) -> ContentSummary:
    return ContentSummary(np.einsum("ij->i", sumw)[:, None], float(sumw.min(initial=np.inf)))


def filled(*sumw: Array) -> Mask:
    """The bins that are not empty in every histogram. No test uses the others."""
    used: Mask = sumw[0] != 0
    for contents in sumw[1:]:
        used |= contents != 0
    return used
