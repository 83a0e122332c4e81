"""Tests of whether any bin truly differs by more than a tolerance. See `docs/methods/tolerance.md`.

    d   the first histogram less the second, which is scaled and shifted by any systematics
    t   the tolerance of a bin: atol + rtol times the second's content there

The hypothesis is that the true d lies between −t and t in every bin. `Tolerated` finds the true
differences that fit best, and moves the histograms together by them. What is left lies beyond the
tolerance, and the usual kernels test it. Two things are then not as usual:

- A bin that lies well inside has nothing left, and would only dilute a chi-square. It is left out.
- In a window at the edge, noise takes some bins beyond it and leaves others short. So the scan must
  set the `room` that these have against the excess of those.

Arrays are shaped ``(rows, bins)``, and are on the scale of the first histogram.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from histagree.stats import least_squares
from histagree.stats.blockwise import dot, total
from histagree.stats.clustered import null_covariance
from histagree.stats.estimates import variance_of_efficiency
from histagree.stats.null import Null, weights_of
from histagree.stats.outcome import Located, Outcome, Pulls
from histagree.stats.samples import Array, Kind, Mask, Samples, divided, filled
from histagree.stats.shared import matrices
from histagree.stats.shared.covariance import Differences, PooledVariance
from histagree.stats.shared.subset import separated

CLEARLY_INSIDE = 2.0
"""A bin that is so many standard deviations from the edge is left out of the chi-square."""
EITHER_SIDE = 0.25
"""A free scale may move as long as this share of the events lies above it, and as much below."""
RIDGE = 1e-4
"""The part of each bin's variance that is added to a covariance, which may be singular."""
HALVINGS = 24
"""They find a scale, or the length of a step, to a part in 10⁷ of its range."""
FREE_WIDTH = 10.0
"""A free normalisation is fitted as one with this relative error, which constrains nothing."""
NEGLIGIBLE = 1e-4
"""A smaller chi-square counts as 0. The fit of the hypothesis leaves that much by rounding."""
ROUNDS = 12
"""Of the fit of the systematics. Each is exact for the bins that lie beyond the tolerance then."""


class Tolerance(NamedTuple):
    """As in `numpy.isclose`. `atol` is in the units of each row, and shaped ``(rows, 1)``."""

    rtol: float
    atol: Array

    def of(self, expected: Array) -> Array:
        """t."""
        return self.atol + self.rtol * np.abs(expected)


class Tolerated:
    """The fitted hypothesis that a pair differs by no more than a tolerance.

    Attributes:
        scale: The scale at which it fits best, shaped ``(rows, 1)``.
        moved: The histograms without the part of their difference that is tolerated. A subset
            and its parent have become the events that pass and those that don't.
        room: How much more each bin's d could have risen, and fallen: ``(2, rows, bins)``.
        inside: The bins that lie clearly within the tolerance.
    """

    def __init__(
        self, samples: Samples, tolerance: Tolerance, scale: Array, subset: int | None = None
    ) -> None:
        """`scale` is that of the test without a tolerance. `subset` numbers a side that is one."""
        self._samples, self._tolerance, self._subset = samples, tolerance, subset
        self._first, self._second = samples.sumw
        self._used = filled(*samples.sumw, *samples.sumw2)
        if samples.holds_estimates:
            self._used &= np.all([n > 0 for n in samples.entries or () if n is not None], axis=0)
        self._is_free = samples.scale is None and not samples.holds_estimates
        self._null = Null(samples) if samples.kind is Kind.EVENTS else None
        self._shifts = self._beside_scale(samples.shifts)

        covariance = self._covariance(scale)
        self._variance = matrices.diagonal(covariance)
        if matrices.is_diagonal(covariance):
            self.scale, expected, renormalised = self._fit_independent(scale)
            limit = tolerance.of(expected)
            tolerated = np.clip(self._first - expected, -limit, limit)
        else:
            self.scale, tolerated = self._fit_correlated(scale, covariance)
            expected, renormalised = self.scale * self._second, np.zeros(tolerated.shape)
            limit = tolerance.of(expected)
        d = self._first - expected
        self.inside: Mask = self._used & (
            np.abs(d) + CLEARLY_INSIDE * np.sqrt(self._variance) < limit
        )

        # A content at the outer edge has a larger error than the kernels will give it.
        wider = (1 + tolerance.rtol) ** (1 if samples.holds_estimates else 0.5)
        upwards, downwards = np.where(expected > 0, wider, 1), np.where(expected < 0, wider, 1)
        beyond = d - tolerated
        beyond = beyond / np.where(beyond > 0, upwards, downwards)
        room = np.array([(limit - tolerated) / upwards, (limit + tolerated) / downwards])
        self.room: Array = np.maximum(room, 0) * self._used
        self.moved = self._as_given = self._moved_by((d - beyond + renormalised) * self._used)
        if subset is not None:
            self.moved = separated(self._as_given, subset)
            unit = divided(
                np.abs(np.add(*self.moved.sumw)), np.abs(self._as_given.sumw[1 - subset])
            )
            self.room *= unit if subset else divided(unit, 1 - self.scale)

    def _beside_scale(self, shifts: Array | None) -> Array | None:
        """Changes of the second histogram, less what a free scale takes up."""
        if shifts is None or not self._is_free:
            return shifts
        return least_squares.shapes_only(shifts, self._second, np.ones(self._used.shape))

    def _covariance(self, c: Array) -> Array:
        """That of d. It only guides the fit: the p-value has the kernel's own."""
        samples = self._samples
        if samples.event_sums is not None:
            covariance = null_covariance(samples, c).expected
            if samples.per_bin_sigma is None:
                return covariance
            return matrices.plus_diagonal(covariance, (c * samples.per_bin_sigma) ** 2)
        if samples.cross is not None:
            differences = Differences(samples)
            return matrices.plus_diagonal(PooledVariance(differences).covariance, differences.floor)
        if self._null is not None:
            return np.where(self._used, self._null.variance, 0)
        v1, v2 = samples.sumw2
        if samples.proportions and samples.entries is not None:
            v1, v2 = map(variance_of_efficiency, samples.sumw, samples.entries)  # type: ignore[arg-type]
        variance = v1 + c * c * v2
        if samples.per_bin_sigma is not None:
            variance = variance + (c * samples.per_bin_sigma) ** 2
        if samples.covariance is None:
            return variance
        covariance = np.zeros((*variance.shape, variance.shape[1]))
        for matrix, factor in zip(samples.covariance, (np.ones_like(c), c), strict=True):
            if matrix is not None:
                covariance += matrices.scaled(matrix, factor, factor)
        return matrices.plus_diagonal(covariance, variance - matrices.diagonal(covariance))

    def _beyond(self, expected: Array) -> Array:
        """The part of each d that the tolerance doesn't cover."""
        d, limit = self._first - expected, self._tolerance.of(expected)
        return np.asarray((d - np.clip(d, -limit, limit)) * self._used)

    # Independent bins. The fit minimises Σ beyond²/V, plus the squares of any pulls.

    def _fit_independent(self, start: Array) -> tuple[Array, Array, Array]:
        """The scale, the second histogram as fitted, and what free normalisations added to that.

        Those were fitted before, but without the tolerance, and no kernel fits them again.
        """
        c, second = start, self._second
        no_shifts = np.zeros((len(second), 0, second.shape[1]))
        parts = self._beside_scale(self._samples.free_parts)
        free = no_shifts if parts is None else FREE_WIDTH * parts
        shifts = np.concatenate([free, no_shifts if self._shifts is None else self._shifts], axis=1)
        pulls = np.zeros(shifts.shape[:2])
        for _ in range(ROUNDS if shifts.size else 1):
            if shifts.size:
                pulls = self._better_pulls(pulls, c, shifts)
                second = self._second + np.einsum("ikj,ik->ij", shifts, pulls)
            if self._is_free:
                c = self._best_scale(start, second)
        return c, c * second, c * np.einsum("ikj,ik->ij", free, pulls[:, : free.shape[1]])

    def _better_pulls(self, pulls: Array, c: Array, shifts: Array) -> Array:
        """A step of Newton's method, shortened until it lowers the sum."""
        precision = divided(np.ones(self._variance.shape), self._variance)

        def shift(trial: Array) -> Array:
            return np.asarray(c * np.einsum("ikj,ik->ij", shifts, trial))

        def misfit(trial: Array) -> Array:
            beyond = self._beyond(c * self._second + shift(trial))
            return dot(beyond * beyond, precision) + dot(trial, trial)

        beyond = self._beyond(c * self._second + shift(pulls))
        variance = np.where(beyond != 0, self._variance, np.inf)
        fit = least_squares.NuisanceFit(beyond + shift(pulls), variance, c[:, :, None] * shifts)
        step, before = fit.pulls - pulls, misfit(pulls) * (1 + 1e-9)
        for _ in range(HALVINGS):
            is_worse = misfit(pulls + step) > before
            if not is_worse.any():
                break
            step[is_worse] /= 2
        return pulls + step

    def _scale_limits(self, start: Array, second: Array) -> tuple[Array, Array]:
        """The scales that a free one may move between: `start`, and the quartiles of the ratios.

        Bins that are truly off by the tolerance draw `start` along, so it must be able to move. But
        without a limit, one bin that is off by twice the tolerance would draw all others halfway.
        """
        ratios = divided(self._first, second)
        order = np.argsort(ratios, axis=1)
        events = np.cumsum(np.take_along_axis(np.maximum(second, 0), order, axis=1), axis=1)
        share, ordered = events / events[:, -1:], np.take_along_axis(ratios, order, axis=1)
        low = np.min(ordered, axis=1, where=share >= EITHER_SIDE, initial=np.inf, keepdims=True)
        high = np.min(ordered, axis=1, where=share > 1 - EITHER_SIDE, initial=np.inf, keepdims=True)
        return np.clip(low, start / 2, start), np.clip(high, start, 2 * start)

    def _best_scale(self, start: Array, second: Array) -> Array:
        """Of the scales that fit best, the nearest to `start`, by bisection."""
        if self._null is None:
            weight = divided(self._first + start * second, self._variance)
        else:
            weight = np.where(self._used, self._null.scale_weight, 0)

        def pull(c: Array) -> Array:
            return dot(self._beyond(c * second), weight)[:, None]

        direction = np.sign(pull(start))
        low, high = self._scale_limits(start, second)
        near, far = start, np.where(direction > 0, high, low)
        for _ in range(HALVINGS):
            middle = (near + far) / 2
            goes_on = direction * pull(middle) > 0
            near, far = np.where(goes_on, middle, near), np.where(goes_on, far, middle)
        return near

    # Correlated bins.

    def _fit_correlated(self, start: Array, covariance: Array) -> tuple[Array, Array]:
        """The scale and the tolerated differences, by least squares within their bounds."""
        from scipy.optimize import lsq_linear  # It is slow to import, and few need it.

        if self._shifts is not None:
            shifts = self._shifts * start[:, :, None]
            covariance = covariance + shifts.transpose(0, 2, 1) @ shifts
        covariance = matrices.plus_diagonal(covariance, RIDGE * self._variance)
        expected = start * self._second
        d, limit = self._first - expected, self._tolerance.of(expected)
        low, high = self._scale_limits(start, self._second) if self._is_free else (start, start)
        scale, tolerated = start.copy(), np.clip(d, -limit, limit)
        for row in np.flatnonzero(self._beyond(expected).any(axis=1)):
            used = self._used[row] & (self._variance[row] > 0)
            block = covariance[row][np.ix_(used, used)]
            root = least_squares.inverse_root(block).T
            # Each parameter runs from −1 to 1: the scale's between its limits, and then each bin's.
            centre, reach = (high[row] + low[row]) / 2, (high[row] - low[row]) / 2
            second = self._second[row, used]
            design = root @ np.column_stack([reach * second, np.diag(limit[row, used])])
            target = root @ (self._first[row, used] - centre * second)
            best = lsq_linear(design, target, bounds=(-1, 1), method="bvls").x
            scale[row], tolerated[row, used] = centre + reach * best[0], limit[row, used] * best[1:]
        return scale, tolerated

    # What the kernels take.

    def _moved_by(self, tolerated: Array) -> Samples:
        """Of each bin, the side whose error grows by it is moved, so that no error is too small.

        Events are added to the lower side, and an efficiency moves towards one half.
        """
        samples = self._samples
        moves_first = tolerated < 0
        if samples.proportions:
            moves_first = np.abs(self._first - 0.5) > np.abs(self._second - 0.5)
        moves = -tolerated * moves_first, tolerated * ~moves_first / self.scale
        sumw = tuple(contents + move for contents, move in zip(samples.sumw, moves, strict=True))
        moved = replace(samples, sumw=sumw, shifts=self._shifts)
        if samples.proportions:
            return replace(moved, sumw=tuple(np.clip(values, 0, 1) for values in sumw))
        if samples.holds_estimates or samples.event_sums is not None:
            return moved
        weights = weights_of(samples) if self._null is None else self._null.weights
        if self._subset is not None:
            return self._moved_subset(moved, moves[self._subset], self._subset, weights)
        if samples.cross is not None:  # Their covariance is that of the events which they hold.
            return replace(moved, weighting="WW")
        sumw2 = []
        for w, v, s, move in zip(samples.sumw, samples.sumw2, weights, moves, strict=True):
            is_exact = (v == 0) & ((w != 0) | ~v.any(axis=1, keepdims=True))
            sumw2.append(v + np.where(is_exact, 0, s) * move)
        counted = zip(samples.weighting, sumw, sumw2, strict=True)
        return replace(moved, sumw2=tuple(w if letter == "U" else v for letter, w, v in counted))

    def _moved_subset(
        self, moved: Samples, own_move: Array, part: int, weights: tuple[Array, ...]
    ) -> Samples:
        """Events that join a subset join its parent too, so it takes more of them."""
        samples, efficiency = self._samples, 1 / self.scale if part else self.scale
        passing = divided(own_move, 1 - efficiency)
        sumw = list(moved.sumw)
        sumw[part] = samples.sumw[part] + passing
        sumw[1 - part] = moved.sumw[1 - part] + passing
        s = weights[1 - part]
        sumw2 = [
            v + s * (new - w) for v, new, w in zip(samples.sumw2, sumw, samples.sumw, strict=True)
        ]
        return replace(moved, sumw=tuple(sumw), sumw2=tuple(sumw2), cross=sumw2[part])

    def near_the_edge(self) -> tuple[Samples, Mask]:
        """The `moved` histograms without the bins `inside`, and the rows that lose any.

        The few bins that may be left can't fix a scale or a parameter, so those are given.
        """
        kept = ~self.inside
        near = replace(self._as_given.only(kept), scale=self.scale, ddof=0)
        shorter = self.inside.any(axis=1)
        if not near.holds_estimates:  # What is left of a histogram must not look exact.
            nothing_left = ~(kept & self._used).any(axis=1)
            for v in self.moved.sumw2:
                shorter &= nothing_left | (total(v * kept) > 0) | ~v.any(axis=1)
        return near if self._subset is None else separated(near, self._subset), np.asarray(shorter)


class ChiSquareBeyond(Outcome):
    """The chi-square of what lies beyond a tolerance. Its degrees of freedom are the bins near it.

    Whether the method's conditions hold is judged on the histograms as they were given.
    """

    def __init__(
        self, plain: Outcome, fit: Tolerated, whole: Outcome, chi2_of: Callable[[Samples], Outcome]
    ) -> None:
        """`plain` is the test without a tolerance, and `whole` that of all the moved bins."""
        self.samples, self.scale = plain.samples, fit.scale[:, 0]
        self._plain, self._whole = plain, whole
        samples, self._shorter = fit.near_the_edge()
        self._near = chi2_of(samples) if self._shorter.any() else whole
        self._testable = ~np.isnan(plain.statistic)
        statistic = self._chosen(whole.statistic, self._near.statistic)
        self.statistic = np.where(statistic < NEGLIGIBLE, 0, statistic)
        dof = np.where(self._shorter, self._near.dof, whole.dof)
        self.dof = np.where(plain.dof > 0, np.maximum(dof, 1), plain.dof)
        self.pvalue = np.exp(self.log_pvalue())

    def _chosen(self, whole: Array, near: Array) -> Array:
        """Each row's own of two results. Where nothing is left to test, that is 0."""
        values = np.where(self._shorter, near, whole)
        return np.where(self._testable, np.where(np.isnan(values), 0, values), np.nan)

    def _by_bin(self, whole: Array, near: Array) -> Array:
        values = np.where(self._shorter[:, None], near, whole)
        tested = ~np.isnan(self._plain.residuals())
        nothing_left = np.isnan(values) | (self.statistic == 0)[:, None]
        return np.where(tested, np.where(nothing_left, 0, values), np.nan)

    def log_pvalue(self) -> Array:
        log_pvalue = self._chosen(self._whole.log_pvalue(), self._near.log_pvalue())
        return np.where(self.statistic == 0, 0, log_pvalue)

    def residuals(self) -> Array:
        return self._by_bin(self._whole.residuals(), self._near.residuals())

    def contributions(self) -> Array:
        return self._by_bin(self._whole.contributions(), self._near.contributions())

    def diagnostics(self) -> list[Located]:
        """But for those that speak of a difference which may now be tolerated."""
        return [
            (diagnostic, where)
            for diagnostic, where in self._plain.diagnostics()
            if diagnostic.code not in ("outlying-bin", "exact-values-differ")
        ]

    def pulls(self) -> Pulls:
        return self._whole.pulls()
