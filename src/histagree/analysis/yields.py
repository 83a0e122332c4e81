"""How many events each process predicts in each plot, and how well that is known."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from histagree.analysis.variations import lacks_variances
from histagree.comparison.systematic import Systematic
from histagree.distribution import Distribution
from histagree.errors import InputError
from histagree.messages import printable
from histagree.records.binned import Array, Binned, variances
from histagree.records.sums import merge

Row = dict[str, Any]


class Yields(list[Row]):
    """One dict for each plot and process, as `pandas.DataFrame` takes them.

    The keys are ``name``, ``variable``, ``region``, ``process``, ``role`` (``"process"``,
    ``"total"``, ``"signal"`` or ``"data"``), ``yield``, and its errors ``stat`` and ``syst``.
    ``stat`` is NaN where weighted events kept no variances.
    """

    def to_latex(
        self, path: str | os.PathLike[str] | None = None, *, labels: Mapping[str, str] | None = None
    ) -> str:
        """Tables with a row for each process, and a column for each region or plot.

        Args:
            path: A file to write them to as well.
            labels: LaTeX to stand for some processes, regions or plots. Other names stay text.
        """
        from histagree.views import latex

        return latex.yields(self, path, labels)

    def __repr__(self) -> str:
        from histagree.views import numbers, text

        plots: dict[str, list[list[str]]] = {}
        for row in self:
            errors = [] if row["role"] == "data" else [row["stat"], row["syst"]]
            numerals = [*numbers.yield_with_errors(row["yield"], errors), "", ""][:3]
            plots.setdefault(row["name"], []).append([row["process"], *numerals])
        tables = [
            text.table(own, [printable(name), "yield", "stat.", "syst."], numbers=True)
            for name, own in plots.items()
        ]
        return "\n\n".join(tables) or "No yields"


def rows(name: str, plot: Distribution) -> Iterator[Row]:
    """The yields of one plot, flow bins included."""
    parts = plot.processes | plot.signals
    shifts: dict[str, dict[str, float]] = {process: defaultdict(float) for process in parts}
    common: dict[str, float] = defaultdict(float)
    apart: list[Systematic] = []
    sums = {process: float(one.sumw.sum()) for process, one in parts.items()}
    for one in plot.systematics:
        whole = plot.processes if one.kind == "shape" else parts  # A luminosity scales signals too.
        owners = [str(part) for part in one.of or whole]
        if one.kind in ("per_bin", "covariance"):
            apart.append(one)
        elif one.kind == "shape" and len(owners) > 1:  # It doesn't say which process moves.
            common[one.name] += _shift(one, merge([parts[owner] for owner in owners]))
        else:
            for owner in owners:
                shift = (
                    _shift(one, parts[owner]) if one.kind == "shape" else _rate(one) * sums[owner]
                )
                shifts[owner][one.name] += shift
                common[one.name] += shift * (owner in plot.processes)

    def row(process: str, role: str, histogram: Binned, syst: float) -> Row:
        summands = plot.processes.values() if role == "total" else [histogram]
        unknown = any(lacks_variances(one) and one.sumw.any() for one in summands)
        if role == "data" and not (histogram.sumw % 1).any():  # Weights of 1 leave counts.
            unknown = False
        return {
            "name": name,
            "variable": plot.variable,
            "region": plot.region,
            "process": process,
            "role": role,
            "yield": float(histogram.sumw.sum()),
            "stat": math.nan if unknown else math.sqrt(np.abs(variances(histogram).sum())),
            "syst": syst,
        }

    total = merge(list(plot.processes.values()))
    for process, histogram in plot.processes.items():
        yield row(process, "process", histogram, math.hypot(*shifts[process].values()))
    yield row("Total", "total", total, math.hypot(*common.values(), *_of_bins(apart, total)))
    for process, histogram in plot.signals.items():
        yield row(process, "signal", histogram, math.hypot(*shifts[process].values()))
    yield row("Data", "data", plot.data, 0.0)


def table(
    plots: Mapping[str, Distribution], blinded: Collection[str]
) -> tuple[Yields, dict[str, str]]:
    """The rows, and why some plots have none. `blinded` regions have no data."""
    found, faults = Yields(), {}
    for name, plot in plots.items():
        try:
            own = list(rows(name, plot)) if plot.data.kind == "events" else []
        except InputError as error:  # Such as processes whose bins differ.
            own, faults[name] = [], str(error)
        found += [row for row in own if row["role"] != "data" or plot.region not in blinded]
    return found, faults


def _shift(systematic: Systematic, nominal: Binned) -> float:
    """Half of up less down, or the distance of the only one from the nominal yield."""
    moves = [
        sign * float(varied.sumw.sum() - _like(varied.sumw, nominal).sum())
        for sign, varied in ((1, systematic.up), (-1, systematic.down))
        if varied is not None
    ]
    return sum(moves) / len(moves)


def _rate(systematic: Systematic) -> float:
    """The fraction by which a normalisation moves. A free one has no error before a fit."""
    size = np.asarray(systematic.size)
    if systematic.kind == "lognormal":
        return math.log(size[1] / size[0]) / 2
    return float(size) if systematic.kind == "norm" else 0.0


def _of_bins(systematics: list[Systematic], total: Binned) -> Iterator[float]:
    """The error of the total from each tolerance and each covariance matrix."""
    tolerances: dict[str, Array] = {}
    for one in systematics:
        size = np.asarray(one.size)
        if one.kind == "covariance":
            yield float(np.linalg.norm(size.sum(axis=1)))
        else:
            tolerances[one.name] = tolerances.get(one.name, 0) + size * _like(size, total)
    yield from (float(np.linalg.norm(one)) for one in tolerances.values())


def _like(array: Array, histogram: Binned) -> Array:
    """A histogram's contents, without its flow bins if an array has none."""
    inner = histogram.sumw[tuple(axis.inner for axis in histogram.axes)]
    return inner if array.shape == inner.shape else histogram.sumw
