"""How many events each process predicts in each plot, and how well that is known.

Only totals are needed, so nothing is aligned or cleaned: a plot has yields even if its data are
binned otherwise. A systematic moves a total linearly, as in `compare`. Those of one name add up,
and different ones add in quadrature.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from histagree.analysis.variations import lacks_variances
from histagree.batch.distribution import Distribution
from histagree.batch.yields import Row, Yields
from histagree.comparison.shifts import linear_shift
from histagree.comparison.systematic import Systematic
from histagree.errors import InputError
from histagree.records.binned import Array, Binned, variances
from histagree.records.sums import merge

Shifts = dict[str, float]
"""By how many events each systematic moves a yield, by its name."""


def rows(name: str, plot: Distribution) -> Iterator[Row]:
    """The yields of one plot, flow bins included."""
    of_parts, of_total = _shifts(plot)

    def row(process: str, role: str, histogram: Binned, shifts: Iterable[float]) -> Row:
        summands = plot.processes.values() if role == "total" else [histogram]
        unknown = any(lacks_variances(part) and part.sumw.any() for part in summands)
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
            "syst": math.hypot(*shifts),
        }

    total = merge(list(plot.processes.values()))
    for process, histogram in plot.processes.items():
        yield row(process, "process", histogram, of_parts[process].values())
    yield row("Total", "total", total, [*of_total.values(), *_of_bins(plot.systematics, total)])
    for process, histogram in plot.signals.items():
        yield row(process, "signal", histogram, of_parts[process].values())
    yield row("Data", "data", plot.data, [])


def _shifts(plot: Distribution) -> tuple[dict[str, Shifts], Shifts]:
    """Those of each process and signal, and those of the sum of the processes."""
    parts = plot.processes | plot.signals
    of_parts: dict[str, Shifts] = {name: defaultdict(float) for name in parts}
    of_total: Shifts = defaultdict(float)
    for systematic in plot.systematics:
        if systematic.kind in ("per_bin", "covariance", "free"):  # The last has no error yet.
            continue
        moved = plot.moved_by(systematic)
        if systematic.kind == "shape" and len(moved) > 1:  # It doesn't say which process moves.
            of_total[systematic.name] += _shift(systematic, merge([parts[name] for name in moved]))
            continue
        for name in moved:
            shift = _shift(systematic, parts[name])
            of_parts[name][systematic.name] += shift
            if name in plot.processes:
                of_total[systematic.name] += shift
    return of_parts, of_total


def table(
    plots: Mapping[str, Distribution], blinded: Collection[str]
) -> tuple[Yields, dict[str, str]]:
    """The rows, and why some plots have none. `blinded` regions have no data."""
    result, faults = Yields(), {}
    for name, plot in plots.items():
        try:
            of_plot = list(rows(name, plot)) if plot.data.kind == "events" else []
        except InputError as error:  # Such as processes whose bins differ.
            of_plot, faults[name] = [], str(error)
        result += [row for row in of_plot if row["role"] != "data" or plot.region not in blinded]
    return result, faults


def _shift(systematic: Systematic, nominal: Binned) -> float:
    """The `linear_shift` of a total. A variation without flow bins leaves them as they are."""
    total = np.asarray(nominal.sumw.sum())
    up, down = (
        None if varied is None else total - _like(varied.sumw, nominal).sum() + varied.sumw.sum()
        for varied in (systematic.up, systematic.down)
    )
    shift, _ = linear_shift(systematic.kind, total, up, down, size=np.asarray(systematic.size))
    return float(shift)


def _of_bins(systematics: Iterable[Systematic], total: Binned) -> Iterator[float]:
    """The error of the total from each covariance matrix and each per-bin systematic."""
    per_bin: dict[str, Array] = {}
    for systematic in systematics:
        name, size = systematic.name, np.asarray(systematic.size)
        if systematic.kind == "covariance":
            yield float(np.linalg.norm(size.sum(axis=1)))
        elif systematic.kind == "per_bin":
            per_bin[name] = per_bin.get(name, 0) + size * _like(size, total)
    yield from (float(np.linalg.norm(errors)) for errors in per_bin.values())


def _like(array: Array, histogram: Binned) -> Array:
    """A histogram's contents, without its flow bins if an array has none."""
    inner = histogram.sumw[tuple(axis.inner for axis in histogram.axes)]
    return inner if array.shape == inner.shape else histogram.sumw
