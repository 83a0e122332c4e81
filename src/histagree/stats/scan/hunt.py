"""The search for a bump: the least likely window, and the chance of one like it anywhere."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, reduce
from itertools import islice, product

import numpy as np

from histagree.errors import InputError
from histagree.stats import tails
from histagree.stats.outcome import Box, Located, Outcome, Region
from histagree.stats.samples import Array, Mask, Samples
from histagree.stats.scan import boxes, elsewhere, search
from histagree.stats.scan.base import Scanned
from histagree.stats.scan.boxes import Indices
from histagree.stats.scan.bump import Bump
from histagree.stats.scan.counts import Counts, are_counts
from histagree.stats.scan.evidence import PART
from histagree.stats.scan.local import Excess, Sums, log_pvalue
from histagree.stats.scan.search import Candidates

MOST_WINDOWS = 20_000_000
LOWEST_Z = 1.5
"""Windows below this are no separate bumps, and the p-value is near 1 if there are many."""
SIGNS = {"excess": (1,), "deficit": (-1,), "both": (1, -1)}


class Hunt(Scanned):
    """The statistic is −ln p of the least likely window, with a one-sided p, as in BumpHunter."""

    def __init__(self, samples: Samples, chi2: Outcome, excess: Excess, bump: Bump) -> None:
        self.bump, self.family = bump, boxes.of_widths(samples.geometry, *bump.widths)
        if not samples.geometry.ordered_axes or not self.family.grids:
            raise InputError(
                f"No window of {bump.widths[0]} bins fits: that needs an ordered axis, and so many "
                "bins along each. Give Bump narrower widths, or use test='scan'."
            )
        if self.family.offsets[-1] > MOST_WINDOWS:
            raise InputError(
                f"widths={bump.widths} makes {self.family.offsets[-1]:,} windows. Give fewer "
                "widths, merge bins, or use test='scan'."
            )
        self.counted = are_counts(samples)
        super().__init__(samples, chi2, excess)

    def _sums(self, stack: Array) -> Iterator[tuple[slice, Sums]]:
        for grids, array in self.family.sums(stack, PART // stack.shape[2]):
            yield grids, Sums(array, self.excess.overlaps)

    def _local(self, stack: Array, counted: Mask) -> Iterator[Array]:
        """The ln p of the windows, in parts: 0 where the difference has the wrong sign."""
        whole = stack[3:7].sum(axis=1)[:, None]
        for _, sums in self._sums(stack):
            sign = np.sign(sums.value)
            found = log_pvalue(sums.deviance(whole)) - np.log(2)
            if counted.any():
                exact = Counts(sums, sign).log_pvalue()
                found = np.where(counted & np.isfinite(exact), exact, found)
            yield np.where(sums.testable & np.isin(sign, SIGNS[self.bump.side]), found, 0)

    def _statistic(self) -> Array:
        found = np.empty(len(self.dof))
        for rows, stack in self._blocks():
            lowest = [local.min(axis=0) for local in self._local(stack, self.counted[rows])]
            found[rows] = 0 - np.min(lowest, axis=0)
        return found

    def _log_pvalue(self) -> Array:
        found = np.empty(len(self.dof))
        for rows, stack in self._blocks():
            found[rows] = self._anywhere(stack, -self.statistic[rows], self.counted[rows])
        return found

    def _anywhere(self, stack: Array, log_p: Array, counted: Mask) -> Array:
        """ln of the chance that any window has so low a p-value: the bumps are a Poisson count."""
        z = np.maximum(tails.significance(log_p), LOWEST_Z)
        bumps, of_grids = np.zeros(len(z)), self._peaks(stack, z)  # Their number, over p.
        for grids, sums in self._sums(stack):
            peaks = np.concatenate(list(islice(of_grids, grids.stop - grids.start)))
            starts = self.family.offsets[grids] - self.family.offsets[grids.start]
            for sign in SIGNS[self.bump.side]:
                counts = Counts(sums, sign)
                reached = np.where(np.isfinite(sums.reach), counts.reach() > z * z, 1.0)
                if counted.any():
                    reached = np.where(counted & (log_p > -600), counts.level(log_p), reached)
                # A neighbour that can't get so far takes nothing away.
                able = reached > 0
                before, after = np.roll(able, 1, axis=0), np.roll(able, -1, axis=0)
                before[starts] = after[starts - 1] = True  # A grid's ends have no neighbour.
                alone = peaks ** ((1 + before + after) / 3)
                bumps += np.sum(alone * reached, axis=0, where=sums.testable)
        # With few windows, the first of them is certain to be there.
        others = np.maximum(bumps - 1, 0) * np.exp(log_p)
        none = np.log1p(-np.exp(log_p)) - others
        return np.where(log_p > -40, np.log(-np.expm1(none)), log_p + np.log(np.maximum(bumps, 1)))

    def _peaks(self, stack: Array, z: Array) -> Iterator[Array]:
        """`elsewhere.peaks` of each grid, as the product over the axes."""
        geometry, factors = self.samples.geometry, []
        whole = Sums(stack.sum(axis=1), self.excess.overlaps)
        fitted = 1 - whole.variance / np.maximum(whole.unfitted, 1e-300)
        variance = stack[1].reshape(*geometry.shape, len(z))
        for axis, intervals in enumerate(self.family.axes):
            line = np.moveaxis(variance, axis, 0).reshape(geometry.shape[axis], -1, len(z)).sum(1)
            line = line[intervals[0].start : intervals[0].stop]
            widths = range(intervals[0].length, intervals[-1].length + 1)
            if geometry.ordered[axis]:
                factors.append(elsewhere.peaks(line, z, widths, fitted))
            else:
                factors.append([np.ones_like(line)])
        for grid in product(*factors):
            yield reduce(lambda a, b: (a[:, None] * b).reshape(-1, len(z)), grid)

    def windows(self, row: int) -> list[Region]:
        """The best window is listed even if it doesn't stand out."""
        if row not in self._windows:
            with np.errstate(all="ignore"):
                bumps = self._bumps(row) if self.statistic[row] > 0 else ()
                self._windows[row] = [self._region(row, *bump) for bump in bumps]
        return self._windows[row]

    @cached_property
    def _windows(self) -> dict[int, list[Region]]:
        return {}

    def _bumps(self, row: int) -> Iterator[tuple[Box, float, float]]:
        stack, counted = self.excess.stacked(slice(row, row + 1)), self.counted[row : row + 1]
        local, level = np.concatenate(list(self._local(stack, counted)))[:, 0], np.log(search.LEVEL)
        # A window that is not the best stands out only if the best does.
        cut = level if self._logarithm[row] < level else -np.inf
        best: Indices = np.flatnonzero(local <= max(cut, local.min()))
        corners = self.family.corners(best)
        left = Candidates(corners, np.zeros(len(best)), local[best], np.empty((0, len(best))))
        for number in range(search.MOST):
            if not len(left.log_pvalue):
                return
            which = int(np.argmin(left.log_pvalue))
            log_p = left.log_pvalue[which : which + 1]
            overall = self._anywhere(stack, log_p, counted)[0] if number else self._logarithm[row]
            if number and overall > level:
                return
            yield left.box(which), float(log_p[0]), float(overall)
            left = left.where(~left.overlapping(left.box(which)))

    def diagnostics(self) -> list[Located]:
        """A bin in which nothing is predicted matters only if a whole window is like it."""
        found = []
        for diagnostic, where in super().diagnostics():
            if diagnostic.code == "exact-zero":
                where = where.copy()
                for row in np.flatnonzero(where.any(axis=1)).tolist():
                    where[row] &= any(window.expected == 0 for window in self.windows(row))
            found.append((diagnostic, where))
        return found
