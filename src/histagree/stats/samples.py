"""What every test takes: the histograms to compare, as rows of bins."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

EXACT = 1e-20
"""An exact prediction is taken as events of this weight, relative to its total."""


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


class ContentSummary(NamedTuple):
    """The totals and the lowest content of a histogram. If no bin is empty, tests save work."""

    total: Array
    """The sum of each row, shaped ``(rows, 1)``."""
    lowest: float
    """The smallest content of all rows."""


@dataclass(eq=False, slots=True)
class Samples:
    """Independent comparisons of histograms with one binning, one comparison to a row.

    Arrays are finite, float64 and shaped ``(rows, bins)``. They may be read-only, and are never
    written to. A bin that is left out is zero in all of them.

    Attributes:
        sumw: The contents of each histogram. Those of a ``U`` are counts.
        sumw2: Their variances. Those of a ``U`` are the counts again.
        weighting: One of ``U``, ``W`` and ``E`` for each histogram.
        geometry: How the bins lie.
        scale: How many times the second histogram the first is expected to be, shaped
            ``(rows, 1)``. `None` fits it.
        ddof: Degrees of freedom to take away.
        shifts: What one standard deviation of each systematic adds to the second histogram,
            shaped ``(rows, systematics, bins)``.
        tolerance: A systematic standard deviation of the second histogram, independent between
            bins.
        entries: For estimates, the effective entries behind each bin, where known.
        proportions: Whether the estimates are efficiencies.
        cross: Σw₁w₂ over the events that two histograms share: shaped ``(rows, bins)`` if events
            keep their bins, and else ``(rows, bins of the first, bins of the second)``.
        covariance: For a measurement, the covariance of each histogram that has one, shaped
            ``(rows, bins, bins)``. Its diagonal is that histogram's `sumw2`.
    """

    sumw: tuple[Array, ...]
    sumw2: tuple[Array, ...]
    weighting: str
    geometry: Geometry
    scale: Array | None = None
    ddof: int = 0
    shifts: Array | None = None
    tolerance: Array | None = None
    entries: tuple[Array | None, ...] | None = None
    proportions: bool = False
    cross: Array | None = None
    covariance: tuple[Array | None, ...] | None = None
    summaries: list[ContentSummary] | None = field(default=None, init=False)

    def summarised(self) -> list[ContentSummary]:
        """The `ContentSummary` of each histogram. A caller that has them may set `summaries`."""
        if self.summaries is None:
            self.summaries = list(map(summarise, self.sumw))
        return self.summaries

    @property
    def has_systematics(self) -> bool:
        return self.shifts is not None or self.tolerance is not None


def summarise(sumw: Array) -> ContentSummary:
    return ContentSummary(np.einsum("ij->i", sumw)[:, None], float(sumw.min(initial=np.inf)))


def filled(*sumw: Array) -> Mask:
    """The bins that are not empty in every histogram. No test uses the others."""
    used: Mask = sumw[0] != 0
    for contents in sumw[1:]:
        used |= contents != 0
    return used
