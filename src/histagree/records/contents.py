"""What was compared: the one record that plots, pickles and the fit share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from histagree import pickles
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, variances

Box = tuple[slice, ...]
"""For each axis, a stretch of an array that has its flow bins."""


class Curve(NamedTuple):
    """The function that one side is the integral of, and that side's place."""

    side: int
    function: Callable[..., Array]


@pickles.by_fields
class Sharing(NamedTuple):
    """How two histograms share events, in the bins that were tested.

    Attributes:
        relation: ``"subset"`` if the first's events are among the second's, ``"superset"`` the
            other way round, ``"identical"`` if both, and else ``"overlap"``.
        covariance: That of the two totals.
        declared: Whether it was given as ``shared="subset"``, and not read from a cross term.
    """

    relation: str
    covariance: float
    declared: bool = False


@pickles.by_fields
class Nuisances(NamedTuple):
    """The systematics of the second histogram as a test took them, in the flat tested bins.

    Each array is one row of the field of `Samples` that has its name. `places` has the name and
    the row of `shifts` of each systematic that is one parameter. `ddof` counts the parameters
    that were fitted, here or by the user.
    """

    places: tuple[tuple[str, int], ...] = ()
    shifts: Array | None = None
    shift_noise: Array | None = None
    per_bin_sigma: Array | None = None
    free_parts: Array | None = None
    ddof: int = 0


@pickles.by_state
@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """Histograms on common axes, as they went into a test. Arrays have their flow bins.

    Attributes:
        axes: The common axes.
        histograms: One for each side. The first is empty where it is blinded.
        components: The parts whose sum is the second histogram, or the only one.
        box: The bins that were chosen.
        blinded: The bins that were left out.
        systematic_variance: What systematics add to the second's variance, before it is scaled.
        missed_variances: For each side that is a stack, the variance of its processes in the bins
            where they drew no event. It is empty if there is none.
        nuisances: Those systematics one by one, for an explanation.
        signals: Histograms that are drawn and not tested.
        cross: Σw₁w₂ over the events that the two share, in the flat bins of `box`. It is a matrix
            if events move between bins.
        sharing: What that shows.
        curve: The function behind a side, if there is one.
        flow: Whether flow bins were asked for.
        rebinned: Whether bins were merged, so that a further histogram may have finer ones.
        per_width: What the second histogram was multiplied by, to be a density like the first.
        region: Which events they hold, if they are a plot of an analysis or a slice by category.
    """

    axes: tuple[Axis, ...]
    histograms: tuple[Binned, ...]
    components: tuple[Binned, ...]
    box: Box
    blinded: NDArray[np.bool_] | None = None
    systematic_variance: Array | None = None
    missed_variances: tuple[Array | None, ...] = ()
    nuisances: Nuisances | None = None
    signals: tuple[Binned, ...] = ()
    cross: Array | None = None
    sharing: Sharing | None = None
    curve: Curve | None = None
    flow: bool = False
    rebinned: bool = False
    per_width: Array | None = None
    region: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the chosen bins."""
        return tuple(part.stop - part.start for part in self.box)

    def load(self) -> Contents:
        """Contents in memory are their own `ContentsSource`."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        # A user's function may be a lambda, which can't be pickled. Its integrals are kept.
        return self.__dict__ | {"curve": None}


@pickles.by_fields
class Band(NamedTuple):
    """The good runs of a baseline, as a plot shows them. It is on the axes of some `Contents`.

    Attributes:
        typical: The typical good run.
        variance: That of good runs around it, beyond their statistical noise.
        dispersion: How many times its own variance that noise is in a run.
        scale: The scale that was given, if any.
    """

    typical: Binned
    variance: Array
    dispersion: float
    scale: float | None

    def behind(self, contents: Contents) -> Contents:
        """The contents with this in place of their second histogram."""
        run, box, scale = contents.histograms[0], contents.box, self.scale or 1.0
        if self.scale is None and run.kind == "events":
            scale = run.sumw[box].sum() / self.typical.sumw[box].sum()
        with np.errstate(all="ignore"):  # Bins that were not tested may hold anything.
            noise = np.nan_to_num((self.dispersion - 1) * variances(run) / scale**2)
        return replace(
            contents,
            histograms=(run, self.typical),
            components=(self.typical,),
            systematic_variance=self.variance + noise,
            missed_variances=(),
        )


class ContentsSource(Protocol):
    """Where a result gets its contents: from memory, or by reading its files again."""

    def load(self) -> Contents:
        """The contents, or an `InputError` if their files have changed."""
