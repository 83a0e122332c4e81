"""The scan of every scale: windows, trends and the chi-square, in one harmonic mean p-value.

The statistic is ln S, where S = Σ w/p over all these tests, with weights w that add up to 1. So
1/S is the harmonic mean p-value of D. J. Wilson, PNAS 116 (2019) 1195, as his R package
`harmonicmeanp` defines it. Each 1/p exceeds s with the chance 1/s. For large s so does their mean,
whatever the weights and however the tests overlap, which is why no toys are needed.

At finite s the other terms add to the largest. Our tests overlap strongly, so we allow for that
with a formula of our own, equation (6) of the manual. With r degrees of freedom, and the odds
o = (1 − p)/p of the global p-value,

    S = 1 + o + BULK ln(r) o^BULK_POWER + OVERLAP (1 − r^(−1/3)) o^OVERLAP_POWER.

The first two terms are exact for r = 1. The third is the bulk of many small terms, which grows as
the logarithm of their number. The last is from the tests that are correlated with the largest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from histagree.records.binned import Indices
from histagree.stats import tails
from histagree.stats.calibrated import FEWEST
from histagree.stats.outcome import Drift, Outcome, Region
from histagree.stats.samples import Array, Mask, Samples
from histagree.stats.scan import boxes, constants, local
from histagree.stats.scan.boxes import Family
from histagree.stats.scan.local import Excess, Sums, Variances
from histagree.stats.scan.locating import Candidates, Projection, Standout, WindowSearch
from histagree.stats.scan.outcome import Scanned


class Scan(Scanned):
    """The outcome of ``test="scan"``. The statistic is ln S: equation (5)."""

    def __init__(self, samples: Samples, chi2: Outcome, excess: Excess) -> None:
        super().__init__(samples, chi2, excess)
        self._family = boxes.of_every_scale(samples.geometry)
        self._trend_axes = local.axes_with_trends(samples.geometry)
        with np.errstate(all="ignore"):
            log_window_sum, shares_in_use, self._log_trend_pvalues = self._local_tests()

            # What can't be tested in a row leaves its weight to the rest.
            has_windows = shares_in_use > 0
            trends = np.count_nonzero(~np.isnan(self._log_trend_pvalues), axis=(0, 1))
            weight = constants.CHI2_WEIGHT + constants.WINDOWS_WEIGHT * has_windows
            weight += constants.TRENDS_WEIGHT * (trends > 0)
            shares_in_use[~has_windows] = 1
            self._log_window_weight = np.log(constants.WINDOWS_WEIGHT / weight / shares_in_use)
            self._log_trend_weight = np.log(constants.TRENDS_WEIGHT / weight / np.fmax(trends, 1))

            self._log_window_term = log_window_sum + self._log_window_weight
            chi2_term = np.log(constants.CHI2_WEIGHT / weight) - chi2.log_pvalue()
            terms = [self._log_window_term, np.minimum(chi2_term, self._largest_chi2_term())]
            for along_axis in self._log_trend_pvalues:
                terms.extend(np.fmax(self._log_trend_weight - along_axis, -np.inf))
            self.statistic = self._where_testable(np.maximum(np.logaddexp.reduce(terms), 0))

    def _local_tests(self) -> tuple[Array, Array, Array]:
        """For each row: ln Σ w/p of the windows, the `grid_shares` in use, and the trends' ln p."""
        rows = len(self.dof)
        log_sum = np.full(rows, -np.inf)
        shares_in_use = np.zeros(rows)
        trends = np.empty((len(self._trend_axes), local.TREND_ORDERS, rows))
        for block, bins in self._blocks():
            in_use = []
            # Only sums are kept here, so any grouping will do, and smaller groups are quicker.
            for terms in window_terms(bins, self._family, local.WINDOWS_AT_ONCE // 2):
                log_sum[block] = np.logaddexp(log_sum[block], terms.log_sum())
                in_use.append(terms.grids_in_use)
            shares_in_use[block] = grid_shares(self._family) @ np.concatenate(in_use)
            trends[..., block] = local.log_trend_pvalues(bins, self.samples.geometry)
        return log_sum, shares_in_use, trends

    def _largest_chi2_term(self) -> Array | float:
        """The most that the logarithm of the chi-square's term may be.

        If a given scale expects only a few events in all, its tail falls far too fast. Beyond
        what a window must be able to reach, it then counts for no more than the windows do.
        """
        samples = self.samples
        of_events = self.excess.weight is None and samples.cross is None
        if samples.scale is None or not of_events or "U" not in samples.weighting:
            return np.inf
        ratio = constants.CHI2_WEIGHT / constants.WINDOWS_WEIGHT
        most = np.maximum(self._log_window_term + np.log(ratio), constants.LEAST_REACH / 2)
        return np.where(self.excess.variance.sum(axis=1) < FEWEST, most, np.inf)

    def _log_global_pvalue(self) -> Array:
        return log_harmonic_pvalue(self.statistic, self.dof)

    @cached_property
    def _threshold(self) -> Array:
        """The ln S that stands out in each row. It is infinite in those that can't be tested."""
        threshold = log_harmonic_quantile(constants.LEVEL, self.dof)
        return np.where((self.dof > 0) & ~np.isnan(self.statistic), threshold, np.inf)

    def windows(self, row: int) -> Sequence[Region]:
        return self._windows.get(row, ())

    @cached_property
    def _windows(self) -> dict[int, list[Region]]:
        """Those of all rows, as their p-values are far quicker to find together."""
        with np.errstate(all="ignore"):
            standouts = list(self._standouts())
            log_sums = np.array([standout.log_sum for _, standout in standouts])
            log_pvalues = log_harmonic_pvalue(log_sums, self.dof[[row for row, _ in standouts]])
        regions: dict[int, list[Region]] = {}
        for (row, standout), log_pvalue in zip(standouts, log_pvalues.tolist(), strict=True):
            region = self._region(row, standout.box, standout.log_local_pvalue, log_pvalue)
            regions.setdefault(row, []).append(region)
        for of_row in regions.values():
            of_row.sort(key=lambda region: region.log_pvalue)
        return regions

    def _standouts(self) -> Iterator[tuple[int, Standout]]:
        """Search the few rows whose windows stand out if they are all taken together."""
        rows = np.flatnonzero(self._log_window_term > self._threshold)
        for block, bins in self._blocks(rows):
            columns, candidates = self._candidates(bins, rows[block])
            for column, row in enumerate(rows[block].tolist()):
                own = np.flatnonzero(columns == column)
                if not len(own):
                    continue
                search = WindowSearch(bins.holding(bins.array[..., column]), self.samples.geometry)
                for standout in search.run(candidates.where(own), self._threshold[row]):
                    yield row, standout

    def _candidates(self, bins: Sums, rows: Indices) -> tuple[Indices, Candidates]:
        """The notable windows of some rows, and for each the place of its row among them."""
        groups = [terms.notable.largest() for terms in window_terms(bins, self._family)]
        notable = Notable(*(np.concatenate(field, -1) for field in zip(*groups, strict=True)))
        log_weight = notable.log_term + notable.log_pvalue
        return notable.row, Candidates(
            corners=self._family.corners(notable.box),
            log_weight=log_weight + self._log_window_weight[rows][notable.row],
            log_pvalue=notable.log_pvalue,
            sums=bins.holding(notable.sums),
        )

    @cached_property
    def _rows_with_trends(self) -> set[int]:
        standing_out = self._log_trend_pvalues < self._log_trend_weight - self._threshold
        return set(np.flatnonzero(standing_out.any(axis=(0, 1))).tolist())

    def trends(self, row: int, centres: Callable[[int], Array]) -> Sequence[Drift]:
        if row not in self._rows_with_trends:
            return ()
        # A hot bin moves the mean too, but is better said as a window.
        rival = min((window.log_local_pvalue / 2 for window in self.windows(row)), default=0)
        limit = min(self._log_trend_weight[row] - self._threshold[row], rival)
        log_pvalues = self._log_trend_pvalues[..., row]
        standing_out = np.argwhere(log_pvalues < limit).tolist()
        standing_out.sort(key=lambda trend: log_pvalues[tuple(trend)])
        drifts = []
        with np.errstate(all="ignore"):
            for number, order in standing_out:
                axis = self._trend_axes[number]
                samples = self._beside_trend(row, axis, order)
                projection = Projection(samples, axis, centres(axis))
                drifts.append(self._drift(row, projection, order, log_pvalues[number, order]))
        return [drift for drift in drifts if abs(drift.change) > 2 * drift.error]

    def _beside_trend(self, row: int, axis: int, order: int) -> Samples:
        """One row, with its systematics where a fit puts them in which a trend is free.

        What is left is the difference that the trend's p-value is about.
        """
        samples = self.samples.row(row)
        if self.excess.before_fit is None:
            return samples
        trend = local.trend_polynomial(self.excess.variance[row], samples.geometry, axis, order)
        second = self._fitted_second(row, np.ones(len(trend), bool), trend)
        return replace(samples, sumw=(samples.sumw[0], second[None]))

    def _drift(
        self, row: int, projection: Projection, order: int, log_local_pvalue: float
    ) -> Drift:
        samples = self.samples
        if self.excess.weight is None:
            size = projection.moment(order)
        else:
            size = projection.coefficient(order, self.excess.weight[row], self.scale[row])
        error = size.error
        correlated = samples.cross is not None or samples.covariance is not None
        fitted = samples.has_systematics or samples.free_parts is not None
        if not error > 0 or correlated or fitted:
            # Single bins don't give the error here, but the trend's significance does.
            z = tails.significance(np.array([log_local_pvalue - np.log(2)]))[0]
            error = abs(size.change) / z
        log_term = np.array(self._log_trend_weight[row] - log_local_pvalue)
        return Drift(
            axis=projection.axis,
            quantity=size.quantity,
            change=float(size.change),
            error=float(error),
            reference=size.reference,
            local_pvalue=float(np.exp(log_local_pvalue)),
            pvalue=float(np.exp(log_harmonic_pvalue(log_term, self.dof[row]))),
        )


# The windows' terms w/p


class Notable(NamedTuple):
    """The windows beyond `constants.NOTABLE`, of all rows. They run along each last axis."""

    row: Indices
    box: Indices
    """Its number in the `Family`."""
    log_pvalue: Array
    log_term: Array
    """ln(w/p)."""
    sums: Array
    """Their `Sums.array`."""

    def largest(self) -> Notable:
        """Of each row, only the `constants.MOST_CANDIDATES` with the largest terms."""
        if np.bincount(self.row, minlength=1).max() <= constants.MOST_CANDIDATES:
            return self
        order = np.lexsort([-self.log_term, self.row])
        rows = self.row[order]
        rank_in_row = np.arange(len(order)) - np.searchsorted(rows, rows)
        kept = order[rank_in_row < constants.MOST_CANDIDATES]
        return Notable(*(field[..., kept] for field in self))  # type: ignore[arg-type]


class WindowTerms(NamedTuple):
    """The terms of some grids of a family."""

    grids_in_use: Mask
    """Those that have a window which counts, shaped ``(grids, rows)``."""
    ordinary: Array
    """For each row, the sum of the terms of the windows that are not `notable`."""
    notable: Notable

    def log_sum(self) -> Array:
        """The logarithm of each row's sum of all terms, which may be too large for a float."""
        row, log_term = self.notable.row, self.notable.log_term
        offset = np.zeros(len(self.ordinary))
        huge = log_term > 500
        np.maximum.at(offset, row[huge], log_term[huge])
        notable = np.bincount(row, np.exp(log_term - offset[row]), len(offset))
        return np.asarray(np.logaddexp(offset + np.log(notable), np.log(self.ordinary)))


def grid_shares(family: Family) -> Array:
    """The weight of each size among the windows. The first has single bins, and the last all."""
    shares = np.full(len(family.grids), 1 / len(family.grids))
    shares[[0, -1]] += constants.EXTREMES_SHARE
    return shares


def window_terms(
    bins: Sums, family: Family, at_once: int = local.WINDOWS_AT_ONCE
) -> Iterator[WindowTerms]:
    """Go through all windows of `Excess.single_bins`. Only the notable ones get their deviance."""
    shares = grid_shares(family)
    of_all_bins = bins.of_all_bins()
    rows = bins.array.shape[-1]
    for grids, windows in bins.over(family, at_once):
        counted = windows.testable & (windows.reach > constants.LEAST_REACH)
        weights, in_use = _window_weights(windows, counted, family.sizes[grids], shares[grids])
        z_squared = np.where(counted, windows.tested**2 / windows.variance, 0)

        places = np.flatnonzero(z_squared > constants.NOTABLE)
        box, row = np.divmod(places, rows)
        sums = windows.array.reshape(len(windows.array), -1).take(places, axis=1)
        around = Variances(*(part.reshape(-1, rows).take(row, axis=1) for part in of_all_bins))
        log_pvalue = local.log_local_pvalue(windows.holding(sums).deviance(around))
        notable = Notable(
            row=row,
            box=box + family.offsets[grids.start],
            log_pvalue=log_pvalue,
            log_term=np.log(weights.take(places)) - log_pvalue,
            sums=sums,
        )

        ordinary = _inverse_normal_pvalue(np.sqrt(np.minimum(z_squared, constants.NOTABLE)))
        ordinary.put(places, 0)
        yield WindowTerms(in_use, np.einsum("ij,ij->j", ordinary, weights), notable)


def _window_weights(
    windows: Sums, counted: Mask, sizes: Indices, shares: Array
) -> tuple[Array, Mask]:
    """Each window's part of its grid's share, and the grids in which any window is `counted`.

    Most of a share goes to the windows equally. The rest goes by their variance, because a
    relative change shows first where the events are.
    """
    starts = np.cumsum(sizes) - sizes
    counts = counted.astype(np.float64)
    above, below = constants.THIN_PLACE
    thin_place = (windows.raw_variance + above) / (windows.raw_variance + below)
    place = np.where(np.isinf(windows.reach), 1, thin_place) * counts
    variance = windows.variance * counts
    grid_places = np.add.reduceat(place, starts, axis=0)
    grid_variance = np.add.reduceat(variance, starts, axis=0)
    per_place = (1 - constants.BY_VARIANCE) * shares[:, None] / np.maximum(grid_places, 1)
    per_variance = constants.BY_VARIANCE * shares[:, None] / np.maximum(grid_variance, 1e-300)
    weights = per_place.repeat(sizes, 0) * counts + per_variance.repeat(sizes, 0) * variance
    return weights, grid_places > 0


def _inverse_normal_pvalue(z: Array) -> Array:
    """1/p of a normal deviate up to 2, to half a percent, at a fifth of the cost of `erfc`."""
    return np.exp(z * (0.7979 + z * (0.3226 + z * 0.0255)))


# From S to the global p-value, and back: equation (6)


def log_harmonic_quantile(pvalue: float, dof: ArrayLike) -> Array:
    """The ln S that has this p-value."""
    bulk, overlap = _harmonic_factors(dof)
    odds = 1 / pvalue - 1
    of_bulk = bulk * odds**constants.BULK_POWER
    of_overlap = overlap * odds**constants.OVERLAP_POWER
    return np.asarray(np.log(1 + odds + of_bulk + of_overlap))


def log_harmonic_pvalue(log_sum: Array, dof: ArrayLike) -> Array:
    """The logarithm of the chance that S is larger, from ln S.

    Newton's method solves for ln o. The equation is convex in that, so it converges from above.
    """
    bulk, overlap = _harmonic_factors(dof)
    log_sum = np.maximum(log_sum, 1e-15)
    target = log_sum + np.log(-np.expm1(-log_sum))  # ln(S − 1)
    log_odds = target
    for _ in range(7):
        # The last two terms, over o.
        of_bulk = bulk * np.exp((constants.BULK_POWER - 1) * log_odds)
        of_overlap = overlap * np.exp((constants.OVERLAP_POWER - 1) * log_odds)
        factor = 1 + of_bulk + of_overlap
        slope = 1 + constants.BULK_POWER * of_bulk + constants.OVERLAP_POWER * of_overlap
        log_odds = log_odds - (log_odds + np.log(factor) - target) * factor / slope
    return np.asarray(-np.logaddexp(0, log_odds))


def _harmonic_factors(dof: ArrayLike) -> tuple[Array, Array]:
    r = np.maximum(dof, 1.0)
    return constants.BULK * np.log(r), constants.OVERLAP * (1 - r ** (-1 / 3))
