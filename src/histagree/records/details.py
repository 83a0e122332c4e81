"""The parts of a result beyond its p-value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from histagree import pickles
from histagree.records.binned import Array
from histagree.records.size import Allowance, Size
from histagree.records.window import Trend, Window

CLUSTERED = "events with several entries"
"""`Side.holds` of a jagged column."""


@pickles.by_fields
class Side(NamedTuple):
    """One of the histograms, over the bins that were tested.

    Attributes:
        name: Its name, if it has one.
        holds: What it was found to hold, which is why it has its letter of the weighting.
        total: The sum of its contents.
        variance: The variance of that sum.
        scale: What brings it to the scale of the first histogram.
    """

    name: str
    holds: str
    total: float
    variance: float
    scale: float


@pickles.by_fields
class BaselineFacts(NamedTuple):
    """What a comparison with a `Baseline` rests on.

    Attributes:
        runs: How many good runs it learnt from. The run that it judged is never among them.
        borne_out_to: The smallest p-value that they can confirm. A smaller one is extrapolated.
        since: The run's name, if it is the first after a lasting change.
    """

    runs: int
    borne_out_to: float
    since: str = ""


@pickles.by_fields
class Crosscheck(NamedTuple):
    """A further test of the same histograms."""

    statistic: float
    dof: int
    pvalue: float


@pickles.by_fields
@dataclass(frozen=True, eq=False, kw_only=True)
class Details:
    """What costs time to work out. `Comparison` describes each under the same name."""

    significance: float
    residuals: Array
    contributions: Array
    pulls: Mapping[str, float] = field(default_factory=dict)
    crosschecks: Mapping[str, Crosscheck] = field(default_factory=dict)
    windows: tuple[Window, ...] = ()
    trends: tuple[Trend, ...] = ()
    size: Size | None = None
    allowance: Allowance | None = None

    def computed(self) -> Details:
        """These need no more work."""
        return self


class DetailsSource(Protocol):
    """`Details`, or something that works each of them out when it is first asked for."""

    @property
    def significance(self) -> float: ...
    @property
    def residuals(self) -> Array: ...
    @property
    def contributions(self) -> Array: ...
    @property
    def pulls(self) -> Mapping[str, float]: ...
    @property
    def crosschecks(self) -> Mapping[str, Crosscheck]: ...
    @property
    def windows(self) -> tuple[Window, ...]: ...
    @property
    def trends(self) -> tuple[Trend, ...]: ...
    @property
    def size(self) -> Size | None: ...
    @property
    def allowance(self) -> Allowance | None: ...

    def computed(self) -> Details:
        """All of them, in a record that no longer needs the kernel's arrays."""
