"""The result of one comparison."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, cast

import numpy as np

from histagree.records.axis import Axis
from histagree.records.binned import Array
from histagree.records.diagnostic import (
    Diagnostic as Diagnostic,  # Pickles of version 1 seek it here.
)
from histagree.sharing import Sharing
from histagree.stats import multiple_testing, tails

if TYPE_CHECKING:
    from histagree.batch.report import Report
    from histagree.comparison.problem import Problem
    from histagree.records.window import Trend, Window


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


class Crosscheck(NamedTuple):
    """A further test of the same histograms."""

    statistic: float
    dof: int
    pvalue: float


class Loader(Protocol):
    """Stands for a problem that is not kept, because it can be read again."""

    def load(self) -> Problem:
        """Read the histograms, or raise `InputError` if they have changed."""


class _Default(str):
    """A default that can be told from the same word as an argument."""


_USUAL_PANEL = _Default("residuals")

DETAILS = (
    "significance",
    "residuals",
    "contributions",
    "pulls",
    "crosschecks",
    "windows",
    "trends",
)
"""The parts of a result that cost time, and so are computed on demand."""


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Comparison:
    """Whether some histograms agree. It shows itself as a summary, as text or in a notebook.

    Attributes:
        statistic: The test statistic.
        dof: Its degrees of freedom.
        pvalue: The chance of a larger statistic, if the histograms agree.
        pvalue_error: The Monte Carlo error of a p-value from toys, and otherwise 0.
        test: ``"chi2"``, ``"lr"``, ``"ks"``, ``"ad"``, ``"scan"`` or ``"bump"``.
        method: ``"asymptotic"``, ``"calibrated"`` or ``"toys"``.
        toys: How many toys were drawn.
        weighting: One letter for each histogram.
        shape_only: Whether the scale was fitted, so that the totals were not tested.
        sides: The name, kind, total and scale of each histogram.
        diagnostics: What a reader should know.
        sharing: How the histograms share events, or `None` if they were taken as independent.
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
    _details: dict[str, Any]
    _problem: Problem | Loader | None
    _blinded: int = 0
    """How many of the chosen bins were blinded."""
    sharing: Sharing | None = None

    def __init__(self, **fields: Any) -> None:
        self.__dict__.update(fields)  # A frozen dataclass would set them one by one, and slowly.

    @property
    def valid(self) -> bool:
        """Whether the method's conditions hold, so that the p-value can be trusted."""
        return all(diagnostic.severity != "invalid" for diagnostic in self.diagnostics)

    @property
    def significance(self) -> float:
        """The one-sided Z of the p-value. It is finite where the p-value underflows to 0."""
        return float(self._detail("significance"))

    @property
    def scale(self) -> float:
        """How many times the second histogram the first is taken to be: as given, or fitted."""
        return self.sides[1].scale

    @property
    def ratio(self) -> float | None:
        """The first total over the second. Estimates have none."""
        first, second = self.sides[:2]
        return None if "E" in self.weighting or not second.total else first.total / second.total

    @property
    def ratio_error(self) -> float | None:
        """The statistical error of `ratio`."""
        if self.ratio is None:
            return None
        first, second = self.sides[:2]
        if self.sharing is not None:
            twice = 2 * self.sharing.covariance
            variance = first.variance + self.ratio * (self.ratio * second.variance - twice)
            return math.sqrt(max(variance, 0)) / abs(second.total)
        if first.total:
            return abs(self.ratio) * math.hypot(
                *(s.variance**0.5 / s.total for s in (first, second))
            )
        return math.sqrt(first.variance) / abs(second.total)

    @property
    def residuals(self) -> Array:
        """Each bin's difference in standard deviations, positive where the first is higher.

        They are shaped like the histogram, with its flow bins if those were tested, and are NaN
        in unused bins. For more than two histograms, a leading axis runs over the histograms.
        """
        return cast("Array", self._detail("residuals"))

    @property
    def contributions(self) -> Array:
        """Each bin's part of the statistic, shaped like the histogram, NaN in unused bins."""
        return cast("Array", self._detail("contributions"))

    @property
    def pulls(self) -> Mapping[str, float]:
        """How far the fit moves each systematic, in its standard deviations.

        For one of several parameters, `per_bin` or `covariance`, it is their sum in quadrature,
        with the sign of the change in the total.
        """
        return MappingProxyType(self._detail("pulls"))

    @property
    def crosschecks(self) -> Mapping[str, Crosscheck]:
        """Further tests, each with a `statistic`, `dof` and `pvalue`.

        ``"calibrated"`` is there if an asymptotic test's conditions fail. ``"shape"`` and
        ``"normalisation"`` are there if a scale was given, and ``"scan"`` if a verdict rests on it.
        """
        return MappingProxyType(self._detail("crosschecks"))

    @property
    def windows(self) -> tuple[Window, ...]:
        """The regions that stand out in a scan, worst first and without overlaps.

        A result has them if its test is the scan or a `Bump`, or if a verdict ran the scan too.
        """
        return tuple(self._detail("windows"))

    @property
    def trends(self) -> tuple[Trend, ...]:
        """The slow changes that stand out in a scan, such as a shift of the mean."""
        return tuple(self._detail("trends"))

    @cached_property
    def each(self) -> Report:
        """Each histogram against the sum of all the others, corrected and worst first."""
        from histagree.batch.each import each_against_the_rest

        return each_against_the_rest(self)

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
        panel: str | None = _USUAL_PANEL,
        log: bool = False,
        per_width: bool = False,
        equal_width: bool | None = None,
        labels: Sequence[str] | Mapping[str, str] | None = None,
        xlabel: str | None = None,
        signal: Any = None,
        colors: Sequence[Any] | Mapping[str, Any] | None = None,
        caption: bool = True,
        experiment: str | Mapping[str, Any] | None = None,
    ) -> Any:
        """Draw the comparison in the current matplotlib style. This needs the ``plot`` extra.

        Args:
            kind: ``"stack"`` is the first histogram as points over the components of the second,
                and ``"overlay"`` gives each histogram a colour, or draws points over the line of
                a prediction. ``"residuals"``, ``"map"`` and ``"ratio"`` show those alone,
                ``"distribution"`` and ``"qq"`` the spread of the residuals, and ``"pulls"`` the
                systematics. ``"auto"`` is a stack for a pair of events, a map in several
                dimensions or for many histograms, and else an overlay.
            ax: The axes to draw into: one, or a pair for a stack or overlay and its panel.
                Without them, a new figure is made.
            panel: What goes under a stack or overlay: ``"residuals"``, ``"ratio"`` or `None`.
                A measurement gets the ratio by default. On a map, ``"ratio"`` draws ratios.
            log: Whether a stack or overlay has a logarithmic scale.
            per_width: Whether a stack or overlay of events is divided by the bins' widths. A bin
                that reaches to infinity takes the width of its neighbour.
            equal_width: Whether to draw all bins equally wide. `None` does so if one is over 25
                times as wide as another.
            labels: For the legend: a dict by name, or a list for the first histogram and then each
                component or other histogram.
            xlabel: The title of the horizontal axis, in place of the histogram's. A unit at its
                end, as in ``"m [GeV]"``, goes into the vertical title too.
            signal: A histogram, or a list or dict of them, to draw as lines in place of those of
                an `Analysis`. They are neither stacked nor scaled. `False` draws none.
            colors: A dict by name, or a list for the components or the overlaid histograms.
            caption: Whether to write the statistic and the p-value.
            experiment: A label by mplhep: a name such as ``"CMS Preliminary"``, or a dict of its
                arguments such as ``{"exp": "CMS", "lumi": 138}``.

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
            panel="auto" if panel is _USUAL_PANEL else panel,
            log=log,
            per_width=per_width,
            equal_width=equal_width,
            labels=labels,
            xlabel=xlabel,
            signal=signal,
            colors=colors,
            caption=caption,
            experiment=experiment,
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
        self._settle(self._problem)
        return {name: value for name, value in self.__dict__.items() if name != "each"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        from histagree import retired

        self.__dict__.update(retired.comparison_state(state))

    def _detail(self, name: str) -> Any:
        if name not in self._details:
            problem = cast("Problem", self._problem)  # Without one, every detail is there.
            self._details[name] = problem.call.detail(name, problem)
        return self._details[name]

    def _settle(self, problem: Problem | Loader | None) -> None:
        """Compute all details, so that a loader or nothing can take the place of the problem."""
        details, own = self._details, cast("Problem", self._problem)
        for name in DETAILS:
            if name not in details:
                details[name] = own.call.detail(name, own)
        self.__dict__["_problem"] = problem

    def _load(self) -> Problem | None:
        """What was compared, read again if need be. An annotation doesn't have it."""
        problem: Any = self._problem
        return cast("Problem | None", problem.load() if hasattr(problem, "load") else problem)

    def _names(self) -> list[str]:
        """A different name for each histogram."""
        given = [side.name for side in self.sides]
        roles = ["first", "second"] if len(given) == 2 else [f"#{i}" for i, _ in enumerate(given)]
        counts = Counter(given)
        return [
            role if not name else name if counts[name] == 1 else f"{role} {name}"
            for role, name in zip(roles, given, strict=True)
        ]

    def _odd_ones(self) -> dict[str, float | None] | None:
        """Of more than two histograms, those that differ from the rest, with their p-values."""
        if "odd_ones" not in self._details and len(self.sides) > 2 and self._problem is not None:
            odd = (entry for entry in self.each.values() if entry.failed)
            self._details["odd_ones"] = {entry.name: entry.adjusted_pvalue for entry in odd}
        return self._details.get("odd_ones")

    def _is_off_the_table(self) -> bool:
        """Whether a reader who looks up the statistic and dof would get another p-value."""
        if self.method == "asymptotic" or self.test not in ("chi2", "lr", "saturated"):
            return False
        looked_up = float(tails.chi2_pvalue(np.array(self.statistic), self.dof))
        low, high = sorted((max(looked_up, 1 / (self.toys or math.inf)), self.pvalue))
        return high > max(1.5 * low + 3 * self.pvalue_error, 1e-6)

    def _is_uniform_near_one(self) -> bool:
        """Whether a p-value next to 1 can't be put down to ties or to generous systematics."""
        if (
            self.sharing is not None
            or self._detail("pulls")
            or (self.diagnostics and not self.valid)
        ):
            return False
        totals = None if "E" in self.weighting else [(s.total, s.variance) for s in self.sides]
        return multiple_testing.is_uniform_near_one(self.dof, totals)


def __getattr__(name: str) -> Any:
    """Pickles of version 1 name two classes that were here."""
    from histagree import retired

    if name not in ("Inputs", "StoredDetails"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(retired, name)
