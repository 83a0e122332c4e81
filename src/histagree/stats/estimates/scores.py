"""What the tests of estimates share: one histogram's estimates, and a pair's score in each bin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.stats import nuisances, tails
from histagree.stats.samples import Array, Mask, Samples

ROUNDING = float(np.finfo(np.float32).eps)
"""The relative error of a value that has no other: many files hold single precision."""


class Estimate(NamedTuple):
    """One histogram of estimates. Arrays are shaped ``(rows, bins)``."""

    value: Array
    variance: Array
    entries: Array
    """0 in an unfilled bin, and infinite where the variance is taken as known."""


class Scores(NamedTuple):
    """How far two estimates are apart in each bin. All is 0 in bins that are not `counted`."""

    square: Array
    """The bin's part of the statistic."""
    counted: Mask
    """The bins that give a degree of freedom."""
    cumulants: Array | None = None
    """The first three of `square`, stacked, if they are not those of a chi-square."""
    common: Array | float = 0.0
    """The relative error of `square`, over √2, from the ratio of spreads that all bins share."""


def plain(a: Estimate, b: Estimate) -> Scores:
    """d²/V, with the variances as given.

    If both variances are 0 and the values are equal, the bin is not counted. If the values differ,
    V comes from the spread of both histograms' entries together, or without entries from rounding.
    """
    d, variance = a.value - b.value, a.variance + b.variance
    rounding = ROUNDING * np.maximum(np.abs(a.value), np.abs(b.value))
    counted = (a.entries > 0) & (b.entries > 0) & ((variance > 0) | (np.abs(d) > rounding))
    exact = np.fmin((d / rounding) ** 2, np.maximum(a.entries + b.entries - 1, 1))
    return Scores(np.where(counted, np.where(variance > 0, d * d / variance, exact), 0), counted)


class Widened:
    """A pair's scores once systematics are allowed for.

    Each bin is given the statistical variance d²/score, which reproduces its score. The
    systematics are then fitted as for any chi-square.

    Attributes:
        scores: After the fit of the systematics.
        alone: Each bin's square, if it were the only one.
        pulls: As `Outcome.pulls`.
    """

    def __init__(self, found: Scores, a: Estimate, b: Estimate, samples: Samples, scale: Array):
        d, counted = a.value - b.value, found.counted
        own = np.where(found.square > 0, d * d / found.square, a.variance + b.variance)
        tolerance = scale * (0 if samples.tolerance is None else samples.tolerance)
        variance = np.where(counted, own + tolerance**2, np.inf)
        shifts = np.zeros((len(d), 0, d.shape[1])) if samples.shifts is None else samples.shifts
        shifts = shifts * scale[:, :, None]
        fit = nuisances.ShiftFit(d, variance, shifts)
        self.alone: Array = d * d / (fit.variance + np.sum(shifts**2, axis=1))
        self.pulls = (
            None if samples.shifts is None else fit.pulls,
            None if samples.tolerance is None else tolerance * (d - fit.shift) / fit.variance,
        )
        # What the systematics take over of a bin is normally distributed.
        part, cumulants = own / fit.variance * (1 - fit.leverage), found.cumulants
        part = np.where(counted, part, 0)
        if cumulants is not None:
            normal = np.multiply.outer([1, 2, 8], counted)
            cumulants = normal + (cumulants - normal) * np.stack([part, part**2, part**3])
        self.scores = Scores(fit.contributions(), counted, cumulants, found.common * part)


def weighted_mean(a: Estimate, b: Estimate) -> Estimate:
    """Two estimates as one, each weighted by the inverse of its variance."""
    total = a.variance + b.variance
    share = np.where(total > 0, a.variance / total, 0.5)
    share = np.where(a.entries == 0, 1, np.where(b.entries == 0, 0, share))
    variance = (1 - share) ** 2 * a.variance + share**2 * b.variance
    return Estimate(a.value + share * (b.value - a.value), variance, a.entries + b.entries)


def f_log_pvalue(statistic: Array, dof: Array | float, error_dof: Array) -> Array:
    """The log tail of a chi-square whose variances were estimated with `error_dof` degrees."""
    statistic, dof, nu = np.broadcast_arrays(statistic, dof, np.clip(error_dof, 1, 1e15))
    with np.errstate(all="ignore"):
        logarithm = np.log(special.fdtrc(dof, nu, statistic / dof))
    # Bartlett's form is accurate for many degrees, and finite however far out.
    smooth = (nu > 1e6) | (logarithm < -660)
    x, dof, nu = statistic[smooth], dof[smooth], nu[smooth]
    logarithm[smooth] = tails.chi2_log_pvalue((nu + dof / 2 - 1) * np.log1p(x / nu), dof)
    return logarithm


def normal_square(log_pvalue: Array) -> Array:
    """The square of the normal deviate that has this two-sided tail."""
    return tails.significance(log_pvalue - np.log(2)) ** 2
