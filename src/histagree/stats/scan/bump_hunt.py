"""The bump hunt: the least likely window, and the chance of one like it anywhere.

The test is BumpHunter's (G. Choudalakis, arXiv:1101.0390), as pyBumpHunter documents it: the
statistic is −ln p of the window with the smallest one-sided p-value. BumpHunter finds the global
p-value with toys. Here the look-elsewhere effect is calculated, by equation (7) of the manual's
`docs/methods/bump.md`.

The separate bumps beyond a threshold are a Poisson count. Its mean is the sum over the windows of
the chance to pass the threshold, times the chance to be a peak: that no neighbouring window is
higher. Beside a window whose significance z is high, the significance falls like a random walk as
an edge moves. If a step changes the part f of the window's variance, the walk has the drift −μ²/2
and the variance μ², with μ² = z² f. The chance that it never comes back up is

    g(μ) = μ √(ν(μ)/2),    ν(μ) = (2/μ) (Φ(μ/2) − ½)/((μ/2) Φ(μ/2) + φ(μ/2)).

Φ and φ are the normal distribution and density. ν is Siegmund's correction for the overshoot of
a walk that moves in steps, in the closed form that the R package DMRScan also uses.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product
from numbers import Integral
from typing import Any, Literal

import numpy as np
from scipy import special

from histagree import pickles
from histagree.errors import InputError
from histagree.messages import option
from histagree.progress import progress_bar
from histagree.records.binned import Indices
from histagree.stats import checks, tails
from histagree.stats.outcome import Located, Outcome, Region
from histagree.stats.samples import Array, Mask, Samples
from histagree.stats.scan import boxes, constants
from histagree.stats.scan.local import Excess, Sums, log_local_pvalue
from histagree.stats.scan.outcome import Scanned

MOST_WINDOWS = 20_000_000
"""More windows than this are refused."""
MODES_PER_WINDOW = 100
"""Summing so many modes, of systematics or of a covariance, costs as much as one more window."""
MANY_WINDOWS = 100_000
"""With more, a hunt may take long enough for a progress bar."""
POISSON_SHARE = 1e-9
"""With a smaller share of the events, a histogram's count is taken as Poisson's."""
LARGEST_COUNT = 1e11
"""Beyond so many events in a bin, rounding blurs a count, and its steps no longer matter."""
SIGNS = {"excess": (1,), "deficit": (-1,), "both": (1, -1)}


@pickles.by_fields
@dataclass(frozen=True)
class Bump:
    """Search for the one window that disagrees most, among those of chosen widths.

    The p-value is the chance of so unlikely a window anywhere. It needs no toys, and allows for the
    errors of the second histogram and for its systematics.

    Args:
        widths: The narrowest and the widest window, in bins, or one width. With several axes they
            hold along each that is ordered.
        side: What to look for in the first histogram: ``"excess"``, ``"deficit"`` or ``"both"``.

    Raises:
        InputError: If the widths are not whole numbers from 1 up, or the side is unknown.

    Examples:
        >>> Bump(widths=3)
        Bump(widths=(3, 3), side='excess')
    """

    widths: tuple[int, int] = (2, 6)
    side: Literal["excess", "deficit", "both"] = "excess"

    def __post_init__(self) -> None:
        given: Any = self.widths
        pair = tuple(given) if isinstance(given, tuple | list) else (given, given)
        whole = all(isinstance(width, Integral) and not isinstance(width, bool) for width in pair)
        if len(pair) != 2 or not whole or not 1 <= pair[0] <= pair[1]:
            raise InputError(
                f"Bump can't take widths={given!r}. Give the narrowest and the widest window as "
                "whole numbers of bins, such as (2, 6)."
            )
        object.__setattr__(self, "widths", (int(pair[0]), int(pair[1])))
        checks.choice("side", self.side, ("excess", "deficit", "both"))


class BumpHunt(Scanned):
    """The outcome of ``test=Bump(...)``. The statistic is −ln p of the least likely window."""

    def __init__(self, samples: Samples, chi2: Outcome, excess: Excess, bump: Bump) -> None:
        super().__init__(samples, chi2, excess)
        self._signs = SIGNS[bump.side]
        self._family = _checked_family(samples, bump, excess)
        self._binomial = _binomial_rows(samples)
        self._windows: dict[int, list[Region]] = {}
        statistic = np.empty(len(self.dof))
        with np.errstate(all="ignore"):
            for block, bins in self._blocks():
                groups = self._log_local_pvalues(bins, self._binomial[block])
                statistic[block] = 0 - np.min([group.min(axis=0) for group in groups], axis=0)
        self.statistic = self._where_testable(statistic)

    def _groups(self, bins: Sums) -> Iterator[tuple[slice, Sums]]:
        """The windows in groups of whole grids, with a progress bar if they are many."""
        sizes = self._family.sizes
        total = int(sizes.sum())
        with progress_bar(total, "windows", wanted=total > MANY_WINDOWS) as advance:
            for grids, windows in bins.over(self._family):
                yield grids, windows
                advance(int(sizes[grids].sum()))

    def _log_local_pvalues(self, bins: Sums, binomial: Mask) -> Iterator[Array]:
        """The one-sided ln p of the windows, in groups: 0 where the excess has the wrong sign."""
        of_all_bins = bins.of_all_bins()
        for _, windows in self._groups(bins):
            sign = np.sign(windows.value)
            log_pvalue = log_local_pvalue(windows.deviance(of_all_bins)) - np.log(2)
            if binomial.any():
                exact = Counts(windows, sign).log_pvalue()
                log_pvalue = np.where(binomial & np.isfinite(exact), exact, log_pvalue)
            yield np.where(windows.testable & np.isin(sign, self._signs), log_pvalue, 0)

    def _log_global_pvalue(self) -> Array:
        log_pvalue = np.empty(len(self.dof))
        for block, bins in self._blocks():
            log_local = -self.statistic[block]
            log_pvalue[block] = self._look_elsewhere(bins, log_local, self._binomial[block])
        return log_pvalue

    def _look_elsewhere(self, bins: Sums, log_p: Array, binomial: Mask) -> Array:
        """ln of the chance that any window has a local p-value as low as p: equation (7).

        The expected number of separate bumps is p times the *trials factor*.
        """
        z = np.maximum(tails.significance(log_p), constants.LOWEST_Z)
        trials = np.zeros(len(z))
        peaks_by_grid = self._peak_chances(bins, z)
        for grids, windows in self._groups(bins):
            peaks = np.concatenate(list(islice(peaks_by_grid, grids.stop - grids.start)))
            starts = self._family.offsets[grids] - self._family.offsets[grids.start]
            for sign in self._signs:
                # Each window's chance to pass the threshold, over p. With few events it can be 0.
                counts = Counts(windows, sign)
                passing = np.where(np.isfinite(windows.reach), counts.reach() > z * z, 1.0)
                if binomial.any():
                    passing = np.where(binomial & (log_p > -600), counts.attained(log_p), passing)
                separate = _among_able_neighbours(peaks, passing > 0, starts)
                trials += np.sum(separate * passing, axis=0, where=windows.testable)
        # The first trial is certain to be there, and only the others are a Poisson count.
        p = np.exp(log_p)
        log_chance_of_none = np.log1p(-p) - np.maximum(trials - 1, 0) * p
        far_out = log_p + np.log(np.maximum(trials, 1))
        return np.where(log_p > -40, np.log(-np.expm1(log_chance_of_none)), far_out)

    def _peak_chances(self, bins: Sums, z: Array) -> Iterator[Array]:
        """For each grid, its windows' chances to be a peak: the product of those along the axes."""
        geometry, rows = self.samples.geometry, len(z)
        everything = bins.holding(bins.array.sum(axis=1))
        # The total can also be fixed by the covariance, as when events only move between bins.
        left = np.where(everything.testable, everything.variance / everything.unfitted_variance, 0)
        variance = bins.raw_variance.reshape(*geometry.shape, rows)
        along_axes = []
        for axis, intervals in enumerate(self._family.axes):
            narrowest, widest = intervals[0], intervals[-1]
            line = np.moveaxis(variance, axis, 0).reshape(geometry.shape[axis], -1, rows).sum(1)
            line = line[narrowest.start : narrowest.stop]
            if geometry.ordered[axis]:
                widths = range(narrowest.length, widest.length + 1)
                along_axes.append(peak_chances(line, z, widths, fitted=1 - left))
            else:
                along_axes.append([np.ones_like(line)])
        for chances, *further_axes in product(*along_axes):
            for along in further_axes:
                chances = (chances[:, None] * along).reshape(-1, rows)
            yield chances

    def windows(self, row: int) -> list[Region]:
        """The best window is listed even if it doesn't stand out."""
        if row not in self._windows:
            with np.errstate(all="ignore"):
                self._windows[row] = self._bumps(row) if self.statistic[row] > 0 else []
        return self._windows[row]

    def _bumps(self, row: int) -> list[Region]:
        block = slice(row, row + 1)
        bins, binomial = self.excess.single_bins(block), self._binomial[block]
        log_local = np.concatenate(list(self._log_local_pvalues(bins, binomial))).ravel()
        log_level = np.log(constants.LEVEL)
        log_global = self.log_pvalue()[row]
        # A window that is not the best stands out only if the best does.
        limit = max(log_level, log_local.min()) if log_global < log_level else log_local.min()
        numbers = np.flatnonzero(log_local <= limit)
        corners, log_local = self._family.corners(numbers), log_local[numbers]
        bumps: list[Region] = []
        while len(log_local) and len(bumps) < constants.MOST_LISTED:
            best = int(np.argmin(log_local))
            if bumps:
                log_global = self._look_elsewhere(bins, log_local[[best]], binomial).item()
                if log_global > log_level:
                    break
            box = corners.box(best)
            bumps.append(self._region(row, box, float(log_local[best]), float(log_global)))
            apart = ~corners.overlapping(box)
            corners, log_local = corners.where(apart), log_local[apart]
        return bumps

    def diagnostics(self) -> list[Located]:
        """A bin in which nothing is predicted matters only if a whole window is like it."""
        return [
            (
                diagnostic,
                self._in_empty_windows(where) if diagnostic.code == "exact-zero" else where,
            )
            for diagnostic, where in super().diagnostics()
        ]

    def _in_empty_windows(self, bins: Mask) -> Mask:
        bins = bins.copy()
        for row in np.flatnonzero(bins.any(axis=1)).tolist():
            bins[row] &= any(window.expected == 0 for window in self.windows(row))
        return bins


def _checked_family(samples: Samples, bump: Bump, excess: Excess) -> boxes.Family:
    """The windows are counted first, as even listing their sizes is slow along several axes."""
    axes = boxes.intervals_of_widths(samples.geometry, *bump.widths)
    windows = math.prod(sum(intervals.size for intervals in along) for along in axes)
    if not samples.geometry.ordered_axes or not windows:
        raise InputError(
            f"No window of {bump.widths[0]} bins fits: that needs an ordered axis, and so many "
            "bins along each. Give Bump narrower widths, or use test='scan'."
        )
    modes = 0 if excess.modes is None else excess.modes.shape[1]
    most = MOST_WINDOWS // (1 + modes // MODES_PER_WINDOW)
    if windows > most:
        raise InputError(
            f"widths={bump.widths} makes {windows:,} windows, and the limit is {most:,}. Give "
            f"fewer widths, merge bins with {option('rebin', 'auto')} or by a factor, or use "
            "test='scan'."
        )
    return boxes.Family(samples.geometry.shape, axes)


# The chance that a window is a peak


def peak_chances(variance: Array, z: Array, widths: range, fitted: Array) -> list[Array]:
    """For each width, the chance at each place that a window at `z` is above its neighbours.

    The two edges of a window move independently. At the narrowest and the widest width, half of
    those moves are not allowed, and the window slides as a whole instead.

    Args:
        variance: That of the bins along one axis, shaped ``(bins, rows)``.
        z: Each row's threshold.
        widths: Those of the windows.
        fitted: The part of the total's variance that a fit takes. A step then changes the bins
            outside the window too.
    """
    bins, whole = len(variance), variance.sum(axis=0)
    padded = np.pad(variance, ((1, 1), (0, 0)), constant_values=np.nan)
    mean_z_squared = 2 / np.pi / special.erfcx(z / np.sqrt(2)) ** 2  # Of the mean above z.
    inside = np.zeros((bins + 1, *z.shape))
    chances = []
    for width in range(1, widths.stop):
        inside = inside[:-1] + variance[width - 1 :]
        if width < widths.start:
            continue
        # The bins on either side of each window's two edges.
        before, first, last, after = (
            padded[offset : offset + len(inside)] for offset in (0, 1, width, width + 1)
        )
        after_fit = np.maximum(inside * (1 - fitted * inside / whole), 1e-12 * whole)
        per_variance = mean_z_squared / after_fit
        down = per_variance * np.array([before, last, before + last])
        up = per_variance * np.array([first, after, first + after])
        low_edge, high_edge, sliding = _stays_below_both_ways(down, up)
        at_limits = ((width == widths[0]) + (width == widths[-1])) / 2
        chances.append((1 - at_limits) * (low_edge * high_edge) + at_limits * sliding)
    return chances


def _stays_below_both_ways(down: Array, up: Array) -> Array:
    """The chance for a pair of opposite moves, from their μ². One that leaves the axis is NaN.

    For equal steps it is g². Each step gives half of that to either of its ends, so the windows
    that differ only by empty bins count as one together. No step at all is like an infinite one.
    """
    g_down, g_up = (np.nan_to_num(_stays_below(mu_squared), nan=1) for mu_squared in (down, up))
    return np.asarray((g_down * g_down + g_up * g_up) / 2)


def _stays_below(mu_squared: Array) -> Array:
    """g(μ)."""
    half = np.sqrt(mu_squared) / 2
    below = special.ndtr(half)
    density = np.exp(-half * half / 2) / np.sqrt(2 * np.pi)
    return np.asarray(np.sqrt(half * (2 * below - 1) / (half * below + density)))


def _among_able_neighbours(peaks: Array, able: Mask, starts: Indices) -> Array:
    """A neighbour that is not `able` to pass the threshold takes nothing from a peak's chance.

    The windows are those of several grids, which begin at `starts`.
    """
    before, after = np.roll(able, 1, axis=0), np.roll(able, -1, axis=0)
    before[starts] = after[starts - 1] = True  # `peaks` already allows for the ends of a grid.
    return np.asarray(peaks ** ((1 + before + after) / 3))


# Exact tails for counts


def _binomial_rows(samples: Samples) -> Mask:
    """The rows whose windows are binomial: counts against counts or an exact prediction."""
    plain = not samples.has_systematics and samples.cross is None and samples.free_parts is None
    rows = np.full(len(samples.sumw[0]), plain and "U" in samples.weighting)
    for letter, sumw, sumw2 in zip(samples.weighting, samples.sumw, samples.sumw2, strict=True):
        rows &= sumw.max(axis=1) < LARGEST_COUNT
        if letter != "U":
            rows &= ~sumw2.any(axis=1)
    return rows


class Counts:
    """Windows as whole events, each of which falls to one histogram or the other by chance.

    Attributes:
        share: The chance that an event falls to the thinner histogram.
        events: The events in both.
        mean: Those that the thinner one expects.
        count: Those that it has.
        direction: Whether the count is too high (1) or too low (−1) if the first histogram has an
            excess of the given `sign`.
        gain: A fitted scale takes up a part of any excess. What is left is so many times as
            significant.
    """

    def __init__(self, windows: Sums, sign: Array | int) -> None:
        of_first, of_second = windows.variances.expected
        variance = of_first + of_second
        first_is_thinner = of_first > of_second
        self.share = np.minimum(of_first, of_second) / variance
        self.mean = variance / (1 - self.share)
        self.events = self.mean / self.share
        self.count = np.rint(self.mean + np.where(first_is_thinner, windows.value, -windows.value))
        self.direction = np.where(first_is_thinner, sign, -sign)
        self.gain = np.sqrt(windows.unfitted_variance / windows.variance)

    def reach(self) -> Array:
        """The G of a window whose events have all fallen in that direction."""
        log_chance = np.where(self.direction > 0, np.log(self.share), np.log1p(-self.share))
        return np.asarray(-2 * self.events * log_chance)

    def log_pvalue(self) -> Array:
        """ln of the chance of a count as far out as the observed one, or further."""
        return _with_significance_times(np.log(self._tail(self.count)), self.gain)

    def attained(self, log_pvalue: Array) -> Array:
        """The chance of a p-value up to this one, over it. Counts move in steps, so it is below 1.

        The first count that is so far out is found by bisection, from an interval about where
        normal errors would have it.
        """
        level = np.exp(_with_significance_times(log_pvalue, 1 / self.gain)) * (1 + 1e-9)
        z = -special.ndtri(np.minimum(level, 0.5))
        if_normal = z * np.sqrt(self.mean * (1 - self.share))
        margin = z * z / 2 + 2
        near = np.rint(self.mean + self.direction * (if_normal - margin))
        far = np.rint(self.mean + self.direction * (if_normal + margin))
        unsettled = np.abs(far - near) > 1
        while unsettled.any():
            middle = np.floor((near + far) / 2)
            beyond = self._tail(middle) <= level
            near = np.where(beyond, near, middle)
            far = np.where(beyond & unsettled, middle, far)
            unsettled = np.abs(far - near) > 1
        return np.fmin(self._tail(far) / level, 1)

    def _tail(self, count: Array) -> Array:
        """The chance of this count or one further in the `direction`."""
        up, n = self.direction > 0, np.rint(self.events)
        k = np.where(up, count, count + 1)  # The upper tail starts here.
        poisson = self.share < POISSON_SHARE
        tail = np.zeros(np.shape(k))
        for where, function, arguments in (
            (poisson & up, special.gammainc, (k, self.mean)),
            (poisson & ~up, special.gammaincc, (k, self.mean)),
            (~poisson & up, special.betainc, (k, n - k + 1, self.share)),
            (~poisson & ~up, special.betainc, (n - k + 1, k, 1 - self.share)),
        ):
            tail[where] = function(*(argument[where] for argument in arguments))
        return np.where(k <= 0, up, np.where(k > n, ~up, tail))


def _with_significance_times(log_pvalue: Array, factor: Array) -> Array:
    """The ln p of a significance that is so many times as large."""
    stretched = special.log_ndtr(special.ndtri_exp(log_pvalue) * factor)
    return np.where(factor == 1, log_pvalue, stretched)
