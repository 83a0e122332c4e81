"""The result of a fit."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from histagree import pickles
from histagree.batch.yields import Row, Yields
from histagree.errors import InputError
from histagree.records.diagnostic import Diagnostic

if TYPE_CHECKING:
    from histagree.batch.report import Report
    from histagree.comparison.result import Comparison


@pickles.by_fields
class FittedValue(NamedTuple):
    """A parameter after the fit. The error is NaN if the data don't determine it."""

    value: float
    error: float


@pickles.by_fields
@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Whether a model describes all its regions at once. It shows itself as a summary.

    Attributes:
        name: What was fitted.
        statistic: −2 log of the highest likelihood over that of the saturated model.
        dof: The bins, less the free parameters.
        pvalue: The chance of a larger statistic, if the model is true. It is NaN if the free
            parameters leave nothing to test.
        pvalue_error: The Monte Carlo error of a p-value from toys, and otherwise 0.
        significance: The one-sided Z of the p-value. It is finite where the p-value underflows.
        method: ``"calibrated"``, ``"asymptotic"`` or ``"toys"``.
        toys: How many toys were drawn.
        converged: Whether the minimum was found.
        signal: What became of the signal: ``"none"``, ``"left out"``, ``"fixed"`` or ``"fitted"``.
        signal_strength: The factor on the signal, as given or as fitted.
        pulls: How far the fit moves each constrained nuisance, in its standard deviations.
        pull_errors: Their errors after the fit, in the same units. Under 1, the data constrain it.
        parameters: The `value` and the `error` of each free parameter.
        bin_parameters: The same for the constrained parameters of single bins, such as those of
            the simulation's statistics.
        regions: Each region after the fit. Its p-value tests it against what the other regions
            and the constraints predict.
        diagnostics: What a reader should know.
        shown: What `plot` draws, in the model's order: each region, or one comparison of them all
            if each has a single bin.
        yield_rows: What `yields` gives.
    """

    name: str
    statistic: float
    dof: int
    pvalue: float
    pvalue_error: float
    significance: float
    method: str
    toys: int
    converged: bool
    signal: str
    signal_strength: float
    pulls: Mapping[str, float]
    pull_errors: Mapping[str, float]
    parameters: Mapping[str, FittedValue]
    bin_parameters: Mapping[str, FittedValue]
    regions: Report
    diagnostics: tuple[Diagnostic, ...]
    shown: Mapping[str, Comparison]
    yield_rows: tuple[Row, ...] = ()

    @property
    def valid(self) -> bool:
        """Whether the fit converged and the method's conditions hold."""
        return all(diagnostic.severity != "invalid" for diagnostic in self.diagnostics)

    def yields(self) -> Yields:
        """The events in the fitted bins of each region after the fit, as in `Analysis.yields`.

        ``syst`` is the error from the covariance of the nuisances and free parameters, and ``stat``
        that from the parameters of single bins. A signal is listed, and is part of the total, only
        if it was in the fit.
        """
        if not self.yield_rows:
            raise InputError("This fit was stored by a release that kept no yields. Fit it again.")
        return Yields(map(dict, self.yield_rows))

    def to_dict(self) -> dict[str, Any]:
        """Everything but the histograms' contents, as plain data for strict JSON."""
        from histagree.views import json_files

        return json_files.fit_dict(self)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict` to a file, whole or not at all."""
        from histagree.views import json_files

        json_files.write(json_files.fit_text(self), self.regions.checked_output(path))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page with every region. This needs the ``plot`` extra."""
        from histagree.views import fit_summary

        fit_summary.write_html(self, self.regions.checked_output(path), self.regions.alpha)

    def plot(self, kind: str = "auto", *, ax: Any = None, **options: Any) -> Any:
        """Draw the regions after the fit, with the band from its covariance, and the pulls.

        Args:
            kind: ``"regions"``, ``"pulls"``, or ``"auto"`` for both. Of over 11 regions, those
                that agree least are drawn. ``regions[name].comparison.plot()`` draws any one.
            ax: The axes to draw the pulls or a single region into.
            **options: Those of `Comparison.plot`, for the regions.

        Returns:
            `ax` if it was given. Otherwise the axes of a new figure, from the top left.
        """
        from histagree.views import plots

        return plots.plot_fit(self, kind, ax, options)

    def __repr__(self) -> str:
        from histagree.views import fit_summary, text

        return text.of_summary(fit_summary.summarise(self))

    def _repr_html_(self) -> str:
        from histagree.views import fit_summary, notebook

        return notebook.of_summary(fit_summary.summarise(self))
