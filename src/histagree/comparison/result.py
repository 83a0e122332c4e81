"""The result of one comparison."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from histagree import pickles
from histagree.comparison.explanations import Explanations
from histagree.comparison.preparation import Prepared
from histagree.comparison.sizing import size_of_contents
from histagree.errors import HistagreeWarning, InputError
from histagree.records.axis import Axis
from histagree.records.binned import Array
from histagree.records.contents import Contents, ContentsSource, Sharing
from histagree.records.details import CLUSTERED, BaselineFacts, Crosscheck, DetailsSource, Side
from histagree.records.diagnostic import Diagnostic
from histagree.records.size import Allowance, Size
from histagree.records.window import Trend, Window
from histagree.stats import multiple_testing, tails


class _Default(str):
    """A default that can be told from the same word as an argument."""


_USUAL_PANEL = _Default("residuals")


@pickles.by_state
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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
        side_names: What its report calls the two, such as new and reference, if it is in one.
        diagnostics: What a reader should know.
        sharing: How the histograms share events, or `None` if they were taken as independent.
        baseline: Against a `Baseline`, the `runs` that it learnt from, and the p-value that is
            `borne_out_to` by them. Otherwise `None`.
        axes: The histograms' common axes.
        flow: Whether their flow bins were tested.
        blinded_bins: How many of the chosen bins were blinded.
        empty: The names of those among several that were left out, as they are empty.
        rtol: The relative part of the tolerance, beyond which alone differences were tested.
        atol: Its absolute part.
    """

    statistic: float
    dof: int
    pvalue: float
    pvalue_error: float = 0.0
    test: str
    method: str
    toys: int = 0
    weighting: str
    shape_only: bool
    sides: tuple[Side, ...]
    side_names: tuple[str, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    sharing: Sharing | None = None
    baseline: BaselineFacts | None = None
    axes: tuple[Axis, ...]
    flow: bool = False
    blinded_bins: int = 0
    empty: tuple[str, ...] = ()
    rtol: float = 0.0
    atol: float = 0.0

    details: DetailsSource
    """Where `residuals`, `windows` and the other costly attributes come from."""
    source: ContentsSource | None = None
    """Where `contents` come from."""
    test_each: Callable[[Comparison], Any] | None = None
    """What makes `each`. That is a batch of comparisons, so the layer above hands it in."""
    stored_odd_ones: Mapping[str, float | None] | None = None
    """The `odd_ones` of a result that was read back without its contents."""

    @property
    def valid(self) -> bool:
        """Whether the method's conditions hold, so that the p-value can be trusted."""
        return all(diagnostic.severity != "invalid" for diagnostic in self.diagnostics)

    @property
    def holds_estimates(self) -> bool:
        """Whether the bins were compared as values with errors, and not as events."""
        return "E" in self.weighting

    @property
    def significance(self) -> float:
        """The one-sided Z of the p-value. It is finite where the p-value underflows to 0."""
        return self.details.significance

    @property
    def scale(self) -> float:
        """How many times the second histogram the first is taken to be: as given, or fitted."""
        return self.sides[1].scale

    @property
    def ratio(self) -> float | None:
        """The first total over the second. Estimates have none."""
        first, second = self.sides[:2]
        return None if self.holds_estimates or not second.total else first.total / second.total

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
            relative = [math.sqrt(side.variance) / side.total for side in (first, second)]
            return abs(self.ratio) * math.hypot(*relative)
        return math.sqrt(first.variance) / abs(second.total)

    @property
    def residuals(self) -> Array:
        """Each bin's difference in standard deviations, positive where the first is higher.

        They are shaped like the histogram, with its flow bins if those were tested, and are NaN
        in unused bins. For more than two histograms, a leading axis runs over the histograms.
        """
        return self.details.residuals

    @property
    def contributions(self) -> Array:
        """Each bin's part of the statistic, shaped like the histogram, NaN in unused bins."""
        return self.details.contributions

    @property
    def pulls(self) -> Mapping[str, float]:
        """How far the fit moves each systematic, in its standard deviations.

        For one of several parameters, `per_bin` or `covariance`, it is their sum in quadrature,
        with the sign of the change in the total.
        """
        return MappingProxyType(self.details.pulls)

    @property
    def crosschecks(self) -> Mapping[str, Crosscheck]:
        """Further tests, each with a `statistic`, `dof` and `pvalue`.

        ``"calibrated"`` is there if an asymptotic test's conditions fail. ``"shape"`` and
        ``"normalisation"`` are there if a scale was given, and ``"scan"`` if a verdict rests on it.
        """
        return MappingProxyType(self.details.crosschecks)

    @property
    def windows(self) -> tuple[Window, ...]:
        """The regions that stand out in a scan, worst first and without overlaps.

        A result has them if its test is the scan or a `Bump`, or if a verdict ran the scan too.
        """
        return self.details.windows

    @property
    def trends(self) -> tuple[Trend, ...]:
        """The slow changes that stand out in a scan, such as a shift of the mean."""
        return self.details.trends

    @property
    def size(self) -> Size | None:
        """How large the difference is, with its 95% interval.

        With systematics it is the difference from the nominal prediction, and after a fit that
        from the fitted one. It is `None` only if it was stored with neither a size nor contents.
        """
        return self.details.size or self._size_of_contents

    @property
    def has_tolerance(self) -> bool:
        """Whether `rtol` or `atol` was given."""
        return bool(self.rtol or self.atol)

    @property
    def allowance(self) -> Allowance | None:
        """With a tolerance: the `size` that it allows, and the `events_factor` to show that."""
        return self.details.allowance

    @property
    def is_within_tolerance(self) -> bool | None:
        """Whether the whole interval of the size lies within the tolerance, if there is one."""
        if self.allowance is None or self.size is None:
            return None
        return self.size.high <= self.allowance.size

    @cached_property
    def _size_of_contents(self) -> Size | None:
        if not isinstance(self.source, Contents):
            return None
        fitted = 0
        if len(self.sides) == 2 and self.sharing is None:
            fitted = int(np.count_nonzero(~np.isnan(self.residuals))) - self.shape_only - self.dof
        return size_of_contents(
            self.source,
            weighting=self.weighting,
            scales=None if self.shape_only else [side.scale for side in self.sides[1:]],
            sharing=self.sharing,
            ddof=max(fitted, 0),
        )

    @property
    def contents(self) -> Contents | None:
        """The histograms that were compared, read again if need be. An annotation has none."""
        return None if self.source is None else self.source.load()

    @property
    def names(self) -> list[str]:
        """A different name for each histogram."""
        given = [side.name for side in self.sides]
        roles = self.side_names or ("first", "second")
        if len(given) != 2:
            roles = tuple(f"#{i}" for i in range(len(given)))
        counts = Counter(given)
        return [
            name if name and counts[name] == 1 else f"{role} {name}".rstrip()
            for role, name in zip(roles, given, strict=True)
        ]

    @cached_property
    def each(self) -> Any:
        """A `Report` of each histogram against the sum of all the others, worst first."""
        if self.source is None or self.test_each is None:
            raise InputError(
                "This result holds no bins, as it is an annotation. Compare them again."
            )
        return self.test_each(self)

    @property
    def odd_ones(self) -> Mapping[str, float | None] | None:
        """Of more than two histograms, those that differ from the rest, with their p-values."""
        if self.stored_odd_ones is not None or len(self.sides) == 2 or self.source is None:
            return self.stored_odd_ones
        return {entry.name: entry.adjusted_pvalue for entry in self.each.values() if entry.failed}

    @property
    def is_off_the_table(self) -> bool:
        """Whether a reader who looks up the statistic and dof would get another p-value."""
        if self.baseline is not None:  # Its summary says why.
            return False
        if self.method == "asymptotic" or self.test not in ("chi2", "lr", "saturated"):
            return False
        if self.has_tolerance and self.pvalue > 0.5:  # It leaves less than chance would.
            return False
        looked_up = float(tails.chi2_pvalue(np.array(self.statistic), self.dof))
        low, high = sorted((max(looked_up, 1 / (self.toys or math.inf)), self.pvalue))
        return high > max(1.5 * low + 3 * self.pvalue_error, 1e-6)

    @property
    def is_uniform_near_one(self) -> bool:
        """Whether a p-value next to 1 can't be put down to ties, systematics or a tolerance."""
        if self.baseline is not None:
            return False
        if self.sharing is not None or self.details.pulls or (self.diagnostics and not self.valid):
            return False
        if self.has_tolerance or self.sides[0].holds == CLUSTERED:
            return False
        totals = None if self.holds_estimates else [(s.total, s.variance) for s in self.sides]
        return multiple_testing.is_uniform_near_one(self.dof, totals)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the histograms' contents, as plain data for strict JSON."""
        from histagree.views import stored

        return stored.to_dict(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Comparison:
        """Undo `to_dict`. The result holds no contents, so it can draw only its residuals."""
        from histagree.views import stored

        return cls(**stored.fields_of(data))

    def explain(self) -> Explanations:
        """What single change of the second histogram would make the two agree?

        It tries each process's normalisation, each systematic without its constraint, and a shift,
        a stretch and a smearing of each ordered axis, and ranks them by the p-value that is left.
        These are hints, found after looking at the data, and no tests.

        Raises:
            InputError: The result is not of two independent histograms of events, or it is an
                annotation, which holds no bins.
        """
        from histagree.comparison.explaining import explain  # It imports SciPy's interpolation.

        return explain(self, self.contents)

    def residual_hist(self) -> Any:
        """The residuals as a `hist.Hist`, with the axes, names and labels of the histograms."""
        from histagree.views import hists

        return hists.residual_hist(self)

    def ratio_hist(self, of: str | int | Sequence[str | int] | None = None) -> Any:
        """The first histogram over the scaled second, as a `hist.Hist` with statistical errors.

        It is NaN in bins that were not tested, and where the denominator is 0.

        Args:
            of: A component of the second histogram, by name or place, or a list of them. The ratio
                is then (first − the other components) / those: the factor that they need.
        """
        from histagree.views import hists

        return hists.ratio_hist(self, of)

    def annotate(self, histogram: Any) -> Any:
        """A copy of a histogram that carries this result, for `annotation` and `write`.

        The copy is a `histagree.Hist`, which shows the result. Only one of another subclass of
        `hist.Hist` or `boost_histogram.Histogram` keeps its own class.

        Warns:
            HistagreeWarning: It is none of the histograms that were tested.
        """
        from histagree.views import hists

        annotated = hists.annotate(histogram, self)
        if hists.was_not_tested(histogram, self, self.source):
            message = (
                "This histogram is none of those that were tested, so the result is not about it. "
                "Annotate one that was, or compare this one."
            )
            warnings.warn(message, HistagreeWarning, stacklevel=2)
        return annotated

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
        ylabel: str | None = None,
        region: str | None = None,
        ratio_range: tuple[float, float] | None = None,
        flow: str | None = None,
        sort: str | None = None,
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
                A measurement, or a test with a tolerance, gets the ratio by default.
                On a map, ``"ratio"`` draws ratios.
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
            ylabel: The title of the vertical axis, of the top panel if there are two.
            region: What to write in the corner, in place of the region's name. ``""`` is nothing.
            ratio_range: The ends of the ratio's axis, such as ``(0.5, 1.5)``. It implies
                ``panel="ratio"``. By default the axis holds the bins that are well filled.
            flow: ``"sum"`` adds the flow bins to the first and the last bin. The test stays as is.
            sort: ``"yield"`` stacks the smallest process lowest, where a log scale shows it.
                By default the first is lowest.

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
            ylabel=ylabel,
            region=region,
            ratio_range=ratio_range,
            flow=flow,
            sort=sort,
        )

    def __repr__(self) -> str:
        from histagree.views import text

        return text.of_comparison(self)

    def _repr_html_(self) -> str:
        from histagree.views import notebook

        return notebook.of_comparison(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Comparison) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.statistic, self.dof, self.pvalue))

    def __getstate__(self) -> dict[str, Any]:
        """A pickle keeps neither the kernel's arrays nor the options, which could unblind it."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        del state["test_each"]
        source = self.contents if isinstance(self.source, Prepared) else self.source
        details = self.details.computed()
        if details.size is None:  # It is found from the contents, and should open as it was.
            details = replace(details, size=self.size)
        return state | {"details": details, "source": source}
