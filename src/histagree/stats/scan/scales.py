"""The scan of every scale: windows, trends and the chi-square's scatter, in one p-value."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from histagree.stats import tails
from histagree.stats.calibrated import FEWEST
from histagree.stats.outcome import Drift, Region
from histagree.stats.samples import Array
from histagree.stats.scan import boxes, evidence, harmonic, search, trends
from histagree.stats.scan.base import Scanned
from histagree.stats.scan.boxes import Indices
from histagree.stats.scan.moments import Projection
from histagree.stats.scan.search import Candidates, Found, Search

WINDOWS, TRENDS, SCATTER = 0.6, 0.2, 0.2
"""The weights of the three kinds of test, in the mean of 1/p."""
EXTREMES = 0.1
"""Beside their equal shares among the windows, single bins get this more, and so does the yield."""
CANDIDATES = 2000
"""The most windows of one `evidence.Part` that the search takes from a row."""


def grid_shares(family: boxes.Family) -> Array:
    """The weight of each grid among the windows. The first has single bins, and the last all."""
    shares = np.full(len(family.grids), 1 / len(family.grids))
    shares[[0, -1]] += EXTREMES
    return shares


class Scan(Scanned):
    """The statistic is ln S, where S is the weighted mean of 1/p."""

    @cached_property
    def _family(self) -> boxes.Family:
        return boxes.every_scale(self.samples.geometry)

    def _look(self, stack: Array) -> Iterator[evidence.Part]:
        return evidence.look(stack, self._family, self.excess.overlaps, grid_shares(self._family))

    def _statistic(self) -> Array:
        geometry, rows = self.samples.geometry, len(self.dof)
        windows, shares = np.full(rows, -np.inf), np.zeros(rows)
        self._trends = np.empty((len(trends.axes_with_trends(geometry)), trends.ORDERS, rows))
        for some, stack in self._blocks():
            live = []
            for part in self._look(stack):
                notable = evidence.log_sum(part.notable.log_term, part.notable.row, stack.shape[2])
                windows[some] = np.logaddexp.reduce([windows[some], notable, np.log(part.ordinary)])
                live.append(part.live)
            shares[some] = grid_shares(self._family) @ np.concatenate(live)
            self._trends[..., some] = trends.log_pvalues(stack, geometry, self.excess.overlaps)
        # What can't be tested in a row leaves its weight to the rest.
        slow = self._trends.reshape(-1, rows) if rows else np.empty((0, 0))
        count = np.count_nonzero(~np.isnan(slow), axis=0)
        total = SCATTER + WINDOWS * (shares > 0) + TRENDS * (count > 0)
        self._window_weight = np.log(WINDOWS / total / np.where(shares > 0, shares, 1))
        self._trend_weight = np.log(TRENDS / total / np.maximum(count, 1))
        self._of_windows = windows + self._window_weight
        scatter = np.minimum(np.log(SCATTER / total) - self.chi2.log_pvalue(), self._credible())
        terms = [self._of_windows, scatter, *np.fmax(self._trend_weight - slow, -np.inf)]
        found: Array = np.maximum(np.logaddexp.reduce(terms), 0)
        return found

    def _credible(self) -> Array:
        """The most that the chi-square's term may be.

        If a given scale expects only a few events in all, its tail falls far too fast. Beyond
        what a window must be able to reach, it then counts for no more than the windows do.
        """
        samples = self.samples
        of_events = self.excess.weight is None and samples.cross is None
        if samples.scale is None or not of_events or "U" not in samples.weighting:
            return np.full(len(self.dof), np.inf)
        most = np.maximum(self._of_windows + np.log(SCATTER / WINDOWS), evidence.REACH / 2)
        return np.where(self.excess.variance.sum(axis=1) < FEWEST, most, np.inf)

    def _log_pvalue(self) -> Array:
        return harmonic.log_pvalue(self.statistic, self.dof)

    @cached_property
    def _least(self) -> Array:
        """The ln S that stands out in each row. It is infinite in those that can't be tested."""
        least = harmonic.log_quantile(search.LEVEL, self.dof)
        return np.where((self.dof > 0) & ~np.isnan(self.statistic), least, np.inf)

    def windows(self, row: int) -> Sequence[Region]:
        return self._windows.get(row, ())

    @cached_property
    def _windows(self) -> dict[int, list[Region]]:
        """Those of all rows, of which only the few that can have any are searched."""
        with np.errstate(all="ignore"):
            found = list(self._search())
            rows, means = [row for row, _ in found], np.array([one.log_mean for _, one in found])
            overall = harmonic.log_pvalue(means, self.dof[rows]).tolist()
        regions: dict[int, list[Region]] = {}
        for log_p, (row, one) in zip(overall, found, strict=True):
            regions.setdefault(row, []).append(self._region(row, *one[:2], log_p))
        return {row: sorted(some, key=lambda one: one.log_pvalue) for row, some in regions.items()}

    def _search(self) -> Iterator[tuple[int, Found]]:
        geometry, overlaps = self.samples.geometry, self.excess.overlaps
        for rows, stack in self._blocks(np.flatnonzero(self._of_windows > self._least)):
            assert not isinstance(rows, slice)
            for i, left in enumerate(self._candidates(stack, rows)):
                if len(left.log_pvalue):
                    row, hunt = int(rows[i]), Search(stack[:, :, i], geometry, overlaps)
                    yield from ((row, found) for found in hunt.run(left, self._least[row]))

    def _candidates(self, stack: Array, rows: Indices) -> Iterator[Candidates]:
        parts = [part.notable.largest(CANDIDATES) for part in self._look(stack)]
        row, box, log_p, log_term, sums = (np.concatenate(x, -1) for x in zip(*parts, strict=True))
        log_weight = log_term + log_p + self._window_weight[rows][row]
        every = Candidates(self._family.corners(box), log_weight, log_p, sums)
        return (every.where(np.flatnonzero(row == i)) for i in range(len(rows)))

    @cached_property
    def _trending(self) -> set[int]:
        least = self._trend_weight - self._least
        return set(np.flatnonzero((self._trends < least).any(axis=(0, 1))).tolist())

    def trends(self, row: int, centres: Callable[[int], Array]) -> Sequence[Drift]:
        if row not in self._trending:
            return ()
        # A hot bin moves the mean too, but is better said as a window.
        rival = min((window.log_local_pvalue / 2 for window in self.windows(row)), default=0)
        axes, found = trends.axes_with_trends(self.samples.geometry), []
        least = min(self._trend_weight[row] - self._least[row], rival)
        with np.errstate(all="ignore"):
            for number, order in np.argwhere(self._trends[:, :, row] < least).tolist():
                axis, log_p = axes[number], self._trends[number, order, row]
                found.append((log_p, self._drift(row, axis, order, centres(axis), log_p)))
        ordered = [drift for _, drift in sorted(found, key=lambda one: one[0])]
        return [drift for drift in ordered if abs(drift.change) > 2 * drift.error]

    def _drift(self, row: int, axis: int, order: int, centres: Array, log_p: float) -> Drift:
        samples, projection = self.samples, Projection(self.samples, row, axis, centres)
        if self.excess.weight is None:
            quantity, change, error, reference = projection.moment(order)
        else:
            quantity, change, error, reference = projection.coefficient(
                order, self.excess, self.scale[row]
            )
        if not error > 0 or samples.cross is not None or samples.covariance is not None:
            error = abs(change) / tails.significance(np.array([log_p - np.log(2)]))[0]
        overall = harmonic.log_pvalue(np.array(self._trend_weight[row] - log_p), self.dof[row])
        pvalues = float(np.exp(log_p)), float(np.exp(overall))
        return Drift(axis, quantity, float(change), float(error), reference, *pvalues)
