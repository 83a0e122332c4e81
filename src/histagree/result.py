"""The result of one comparison."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from histagree.axis import Axis
from histagree.binned import Array, Binned
from histagree.diagnostic import Diagnostic as Diagnostic  # Pickles of version 1 seek it here.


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


def has_many_events(total: float, variance: float) -> bool:
    """Whether a histogram has 30 effective entries, so that ties can't explain a p-value near 1."""
    return total >= math.sqrt(30 * variance)


class Crosscheck(NamedTuple):
    """A further test of the same histograms."""

    statistic: float
    dof: int
    pvalue: float


class Inputs(NamedTuple):
    """What was compared, for plots. Arrays have the flow bins of the comparison's axes."""

    histograms: Sequence[Binned]
    """The first one is empty where it is blinded."""
    components: Sequence[Binned]
    """Those of the second histogram."""
    box: tuple[slice, ...]
    """The bins that `flow` and `range` chose."""
    blinded: NDArray[np.bool_] | None
    systematic_variance: Array | None
    """That of the second histogram, before it is scaled."""


class Details(Protocol):
    """The parts of a result that cost time, and so are computed on demand."""

    @property
    def significance(self) -> float: ...
    @property
    def residuals(self) -> Array: ...
    @property
    def contributions(self) -> Array: ...
    @property
    def pulls(self) -> dict[str, float]: ...
    @property
    def crosschecks(self) -> dict[str, Crosscheck]: ...


class StoredDetails(NamedTuple):
    """`Details` that have been computed, and no longer need the histograms."""

    significance: float
    residuals: Array
    contributions: Array
    pulls: dict[str, float]
    crosschecks: dict[str, Crosscheck]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Comparison:
    """Whether some histograms agree. It shows itself as a summary, as text or in a notebook.

    Attributes:
        statistic: The test statistic.
        dof: Its degrees of freedom.
        pvalue: The chance of a larger statistic, if the histograms agree.
        pvalue_error: The Monte Carlo error of a p-value from toys, and otherwise 0.
        test: ``"chi2"``, ``"lr"``, ``"ks"`` or ``"ad"``.
        method: ``"asymptotic"``, ``"calibrated"`` or ``"toys"``.
        toys: How many toys were drawn.
        weighting: One letter for each histogram.
        shape_only: Whether the scale was fitted, so that the totals were not tested.
        sides: The name, kind, total and scale of each histogram.
        diagnostics: What a reader should know.
    """

    statistic: float
    dof: int
    pvalue: float
    pvalue_error: float
    test: str
    method: str
    toys: int
    weighting: str
    shape_only: bool
    sides: tuple[Side, ...]
    diagnostics: tuple[Diagnostic, ...]
    _axes: tuple[Axis, ...]
    _flow: bool
    _details: Details
    _inputs: Inputs | None

    def __init__(self, **fields: Any) -> None:
        self.__dict__.update(fields)  # A frozen dataclass would set them one by one, and slowly.

    @property
    def valid(self) -> bool:
        """Whether the method's conditions hold, so that the p-value can be trusted."""
        return all(diagnostic.severity != "invalid" for diagnostic in self.diagnostics)

    @property
    def significance(self) -> float:
        """The one-sided Z of the p-value. It is finite where the p-value underflows to 0."""
        return self._details.significance

    @property
    def scale(self) -> float:
        """How many times the second histogram the first is taken to be: as given, or fitted."""
        return self.sides[1].scale

    @property
    def ratio(self) -> float | None:
        """The first total over the second. Estimates have none."""
        return None if "E" in self.weighting else self.sides[0].total / self.sides[1].total

    @property
    def ratio_error(self) -> float | None:
        """The statistical error of `ratio`."""
        if self.ratio is None:
            return None
        return self.ratio * math.hypot(*(s.variance**0.5 / s.total for s in self.sides[:2]))

    @property
    def residuals(self) -> Array:
        """Each bin's difference in standard deviations, positive where the first is higher.

        They are shaped like the histogram, with its flow bins if those were tested, and are NaN
        in unused bins. For more than two histograms, a leading axis runs over the histograms.
        """
        return self._details.residuals

    @property
    def contributions(self) -> Array:
        """Each bin's part of the statistic, shaped like the histogram, NaN in unused bins."""
        return self._details.contributions

    @property
    def pulls(self) -> Mapping[str, float]:
        """How far the fit moves each systematic, in its standard deviations.

        For one of several parameters, `per_bin` or `covariance`, it is their sum in quadrature,
        with the sign of the change in the total.
        """
        return MappingProxyType(self._details.pulls)

    @property
    def crosschecks(self) -> Mapping[str, Crosscheck]:
        """Further tests, each with a `statistic`, `dof` and `pvalue`.

        ``"calibrated"`` is there if an asymptotic test's conditions fail. ``"shape"`` and
        ``"normalisation"`` are there if a scale was given.
        """
        return MappingProxyType(self._details.crosschecks)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the histograms' contents, as plain data for strict JSON."""
        from histagree import stored

        return stored.to_dict(self)

    def residual_hist(self) -> Any:
        """The residuals as a `hist.Hist`, with the axes, names and labels of the histograms."""
        from histagree import annotating

        return annotating.residual_hist(self)

    def annotate(self, histogram: Any) -> Any:
        """A copy of a histogram that carries this result, for `annotation` and `write`.

        A histogram that is neither of `hist` nor of `boost-histogram` comes back as a `hist.Hist`.
        """
        from histagree import annotating

        return annotating.annotate(histogram, self)

    def plot(
        self,
        kind: str = "auto",
        *,
        ax: Any = None,
        panel: str | None = "residuals",
        log: bool = False,
        per_width: bool = False,
        equal_width: bool | None = None,
        labels: Sequence[str] | None = None,
        xlabel: str | None = None,
    ) -> Any:
        """Draw the comparison in the current matplotlib style. This needs the ``plot`` extra.

        Args:
            kind: ``"stack"`` is the first histogram as points over the components of the second,
                and ``"overlay"`` gives each histogram a colour. ``"residuals"`` and ``"map"`` show
                the residuals alone, ``"qq"`` their normal Q-Q plot, and ``"pulls"`` the
                systematics. ``"auto"`` is a stack for a pair of events, a map in several
                dimensions, and else an overlay.
            ax: The axes to draw into: one, or a pair for a stack or overlay and its panel.
                Without them, a new figure is made.
            panel: What goes under a stack or overlay: ``"residuals"``, ``"ratio"`` or `None`.
            log: Whether a stack or overlay has a logarithmic scale.
            per_width: Whether a stack or overlay of events is divided by the bins' widths. A bin
                that reaches to infinity takes the width of its neighbour.
            equal_width: Whether to draw all bins equally wide. `None` does so if one is over 25
                times as wide as another.
            labels: For the legend: the name of the first histogram, and then that of each
                component or other histogram.
            xlabel: The title of the horizontal axis, in place of the histogram's. A unit at its
                end, as in ``"m [GeV]"``, goes into the vertical title too.

        Returns:
            `ax` if it was given. Otherwise the new axes: a pair if there is a panel, or else one.

        Raises:
            InputError: The result can't be drawn in that way.
            ImportError: The ``plot`` extra is not installed.
        """
        from histagree.views import plots

        return plots.plot(
            self,
            kind=kind,
            ax=ax,
            panel=panel,
            log=log,
            per_width=per_width,
            equal_width=equal_width,
            labels=labels,
            xlabel=xlabel,
        )

    def __repr__(self) -> str:
        from histagree.views import text

        return text.summary(self)

    def _repr_html_(self) -> str:
        from histagree.views import notebook

        return notebook.summary(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Comparison) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.statistic, self.dof, self.pvalue))

    def __getstate__(self) -> dict[str, Any]:
        return settled(self, self._inputs).__dict__


def settled(comparison: Comparison, inputs: Any) -> Comparison:
    """A copy with all its details computed, and `inputs` in place of its own `Inputs`."""
    lazy = comparison._details
    details = StoredDetails(
        lazy.significance, lazy.residuals, lazy.contributions, lazy.pulls, lazy.crosschecks
    )
    return Comparison(**comparison.__dict__ | {"_details": details, "_inputs": inputs})
