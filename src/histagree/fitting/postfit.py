"""The regions after a fit, as comparisons in a report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from histagree.batch import Entry, Report
from histagree.batch.comparing import decided
from histagree.comparison.problem import unpickled
from histagree.comparison.result import Comparison, Side
from histagree.models.model import Model
from histagree.models.prefit import histogram
from histagree.records.axis import Axis
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic

if TYPE_CHECKING:
    from histagree.stats.fit.goodness import Goodness
    from histagree.stats.fit.likelihood import Likelihood

ALL = "all regions"
NOTHING_LEFT = "Its bins fix free parameters, or are empty, which leaves nothing to test in it."


class PostFit:
    def __init__(
        self,
        model: Model,
        likelihood: Likelihood,
        found: Goodness,
        method: str,
        toys: int,
        *,
        with_signal: bool,
    ) -> None:
        self._model, self._likelihood, self._found = model, likelihood, found
        self._method, self._toys = method, toys
        cells = iter(likelihood.layout.cells)
        self._stacks: list[dict[str, Array]] = []
        for region in model.regions.values():
            fitted = {name: found.cells[next(cells)] for name in region.processes}
            shown = [n for n, one in region.processes.items() if with_signal or not one.is_signal]
            self._stacks.append({name: fitted[name] for name in shown})

    def results(
        self, of_fit: list[Diagnostic], of_regions: list[list[Diagnostic]], alpha: float
    ) -> tuple[Report, dict[str, Comparison]]:
        """The report, and what a figure shows: regions of one bin each share one plot."""
        doubts = [one for one in of_fit if one.code == "fit-failed"]
        regions, entries, drawn = self._model.regions, [], {}
        for i, (name, region) in enumerate(regions.items()):
            bins, notes = self._likelihood.layout.regions[i], [*doubts, *of_regions[i]]
            drawn[name] = result = self._comparison(
                i + 1, bins, region.axes, self._stacks[i], notes
            )
            shown: dict[str, Any] = {"_kind": "events", "_problems": {"both": result._problem}}
            if doubts:
                entries.append(Entry(name, "error", doubts[0].message, **shown))
            elif np.isnan(result.pvalue):
                entries.append(Entry(name, "skipped", NOTHING_LEFT, **shown))
            else:
                entries.append(
                    Entry(name, "agrees", "", result, None, result.pvalue, result.test, **shown)
                )
        if 1 < len(regions) == len(self._likelihood.data):
            drawn = {ALL: self._joined([one for one in of_fit if one.severity == "invalid"])}
        report = Report(
            decided(entries, alpha, "holm", {}),
            new="data",
            reference=f"the fit of {self._model.source}",
            alpha=alpha,
            correction="holm",
            paths={path: path for path in self._model.paths},
        )
        return report, drawn

    def _joined(self, notes: list[Diagnostic]) -> Comparison:
        names = tuple(self._model.regions)
        axis = Axis(np.arange(len(names) + 1.0), "category", names)
        stack = {
            process: np.concatenate([own.get(process, [0.0]) for own in self._stacks])
            for process in dict.fromkeys(name for own in self._stacks for name in own)
        }
        return self._comparison(0, slice(None), (axis,), stack, notes)

    def _comparison(
        self,
        column: int,
        bins: slice,
        axes: tuple[Axis, ...],
        stack: dict[str, Array],
        notes: Sequence[Diagnostic],
    ) -> Comparison:
        """The band holds all that is uncertain, so the histograms get no variances."""
        found, shape = self._found, [axis.size for axis in axes]
        data, best = self._likelihood.data[bins], found.minimum.point.bins
        expected, exact = best.expected[bins], np.zeros(len(data))
        total = histogram(axes, "fit", expected, exact)
        problem = unpickled(
            [histogram(axes, "Data", data), total],
            [histogram(axes, name, part, exact) for name, part in stack.items()] or [total],
            tuple(slice(0, size) for size in shape),
            None,
            found.errors.band[bins].reshape(shape),
        )
        observed = float(data.sum())
        return Comparison(
            statistic=float(found.statistic[column]),
            dof=int(found.dof[column]),
            pvalue=float(found.pvalue[column]),
            pvalue_error=float(found.pvalue_error[column]),
            test="saturated",
            method=self._method,
            toys=self._toys,
            weighting="UW",
            shape_only=False,
            sides=(
                Side("data", "counts", observed, observed, 1.0),
                Side("fit", "the prediction after the fit", float(expected.sum()), 0.0, 1.0),
            ),
            diagnostics=tuple(notes),
            _axes=axes,
            _flow=False,
            _details={
                "significance": float(found.significance[column]),
                "residuals": found.residuals[bins].reshape(shape),
                "contributions": np.where(found.used, best.deviance, np.nan)[bins].reshape(shape),
                "pulls": {},
                "crosschecks": {},
                "windows": (),
                "trends": (),
            },
            _problem=problem,
        )
