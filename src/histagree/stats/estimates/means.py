"""The calibrated comparison of means whose errors come from few entries.

In each bin n is the number of entries, ν = n − 1, and s² their sample variance. The difference of
the means is divided by its error, and Student's distribution turns that into a normal score.

Few entries give a poor s², so the two histograms share theirs. As their spreads may truly differ,
one ratio of the spreads is first fitted to all bins. The more entries a bin has, the more it
relies on each histogram's own s², as Welch's test does.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from histagree.stats.estimates.scores import (
    Estimate,
    Scores,
    f_log_pvalue,
    normal_square,
    plain,
    weighted_mean,
)
from histagree.stats.samples import Array, Mask

MANY = 1000
"""From about this many entries on, a bin's own spread is trusted more than the pooled one."""
FEW = 5
"""Up to this many bins are too few to show that the thinner histogram has less spread."""
NO_SPREAD = 1e-12
"""A variance that is this small beside d² is the rounding error of entries that are all equal."""
VOTE = 20
"""The most degrees of freedom that one bin counts for in the fit of the ratio of spreads."""


def scores(a: Estimate, b: Estimate) -> Scores:
    """Each bin's z², where a normal z is as unlikely as the difference of its two means."""
    known, counted = plain(a, b)[:2]
    if np.isinf(np.minimum(a.entries, b.entries)[counted]).all():
        return Scores(known, counted)
    both = counted & np.isfinite(a.entries + b.entries)
    square, usable, common = _student(a, b, both)
    one = counted & ~both
    if one.any():
        # Against a known variance, Student's distribution with the entries' own ν is safe.
        own = Estimate(*np.where(np.isfinite(a.entries), a, b))
        one &= np.isinf(own.entries) | ((own.variance > 0) & (own.entries > 1))
        square[one] = normal_square(f_log_pvalue(known[one], 1, own.entries[one] - 1))
    return Scores(square, usable | one, common=common)


def merged(a: Estimate, b: Estimate) -> Estimate:
    """The mean of two bins' entries together."""
    n = a.entries + b.entries
    d = np.where(b.entries > 0, b.value - a.value, 0)
    squares = _squares(a) + _squares(b) + d * d * a.entries * b.entries / n
    variance = np.where(n > 1, squares / (n * (n - 1)), 0)
    together = Estimate(a.value + d * b.entries / n, variance, n)
    return Estimate(*np.where(np.isfinite(n) & (n > 0), together, weighted_mean(a, b)))


def draw(estimates: list[Estimate], toys: int, rng: np.random.Generator) -> list[Estimate]:
    """Toys: normal entries about a common mean, with the spread that each histogram shows."""
    first, drawn = estimates[0], []
    estimated = np.isfinite(np.sum([e.entries for e in estimates], axis=0))
    shape = toys, estimated.shape[1]
    for e in estimates:
        # Scores don't depend on a bin's unit, so only the ratio of spreads matters.
        n, ratio = e.entries, _spread_ratio(e, first, estimated)[0]
        variance = np.where(estimated & (n > 0), ratio / n, e.variance)
        nu = np.where(np.isfinite(n), np.maximum(n - 1, 0), 0)
        seen = np.where(nu > 0, rng.gamma(nu / 2, 2, shape) / nu, np.isinf(n))
        value = rng.normal(0, np.sqrt(variance), shape)
        drawn.append(Estimate(value, variance * seen, np.broadcast_to(n, shape)))
    return drawn


def _squares(e: Estimate) -> Array:
    """ν s², the sum of squared deviations from the mean."""
    return e.variance * e.entries * np.maximum(e.entries - 1, 0)


def _student(a: Estimate, b: Estimate, counted: Mask) -> tuple[Array, Mask, Array]:
    """Student's test, for the bins in which both numbers of entries are known.

    It gives the `square`, `counted` and `common` of `Scores`.
    """
    n1, n2 = a.entries, b.entries
    nu1, nu2 = np.maximum(n1 - 1, 0), np.maximum(n2 - 1, 0)
    nu, fewer = nu1 + nu2, np.minimum(n1, n2)
    counted = counted & (nu > 0)
    ratio, ratio_dof = _spread_ratio(a, b, counted)

    # V is a mixture of the pooled variance and of Welch's, which has the share `own`. Skewed
    # entries skew d/√V one way with the first, and twice as much the other way with the second, so
    # a share of one third cancels the skew. With many entries the share rises to 1. It doesn't for
    # discrete values, of which some may be too rare to have been seen.
    discrete = _discrete(a, b, counted)
    own = np.clip(fewer - 1, 0, 1) * (1 - 2 / 3 / (1 + np.where(discrete, 0, fewer / MANY) ** 2))
    d2, welch = (a.value - b.value) ** 2, a.variance + b.variance

    def mixed(rho: Array | float) -> Array:
        pooled = (_squares(a) / rho + _squares(b)) / nu * (rho / n1 + 1 / n2)
        variance: Array = own * welch + (1 - own) * pooled
        return variance

    # A small spread may be the chance absence of rare values. So the fitted ratio can't narrow
    # the error if the values are discrete, or if it rests on few bins.
    doubt = np.where(discrete, 1, np.minimum(FEW / counted.sum(axis=1, keepdims=True), 1) ** 2)
    variance = np.maximum(mixed(ratio), doubt * mixed(1.0))
    # One bin's spread may be clearly above what the common ratio predicts.
    variance = np.maximum(variance, welch * np.exp(-np.sqrt(8 / np.maximum(fewer - 1, 0))))

    # Satterthwaite's degrees of freedom for that mixture.
    lever = ratio / n1 / (ratio / n1 + 1 / n2) - nu1 / nu
    part = nu1 / nu + own * lever  # What the first's s² is expected to give of V.
    dof = 1 / (np.nan_to_num(part**2 / nu1) + np.nan_to_num((1 - part) ** 2 / nu2, posinf=0))
    log_p = np.zeros_like(d2)
    log_p[counted] = f_log_pvalue((d2 / variance)[counted], 1, dof[counted])
    # If each histogram's entries are all equal, the p-value is the chance that a random deal
    # of the entries separates the two values.
    dealt = special.gammaln(n1 + 1) + special.gammaln(n2 + 1) - special.gammaln(n1 + n2 + 1)
    dealt = np.minimum(dealt + np.log(2) * (n1 == n2), 0)
    square = normal_square(np.where(counted & (welch <= NO_SPREAD * d2), dealt, log_p))

    # Each of n entries may come from a long tail, so far out the chance falls only as z⁻²ⁿ.
    knee = 4 * np.maximum(fewer, 1)
    square = np.where(square > knee, knee * (1 + np.log(square / knee) / 2), square)
    common = lever * np.sqrt((1 - own**2) / ratio_dof)
    return square, counted, np.where(counted, common, 0)


def _discrete(a: Estimate, b: Estimate, counted: Mask) -> Mask:
    """The rows in which a bin's entries are all equal, or every Σy and Σy² is a whole number."""
    equal, whole = np.zeros_like(counted), np.ones_like(counted)
    for e in (a, b):
        equal |= (e.variance <= NO_SPREAD * (a.value - b.value) ** 2) & (e.entries > 1)
        for total in (e.entries * e.value, e.entries * e.value**2 + _squares(e)):
            whole &= np.abs(total - np.rint(total)) < 1e-4
    found: Mask = np.any(equal & counted, axis=1) | np.all(whole | ~counted, axis=1)
    return found[:, None]


def _spread_ratio(a: Estimate, b: Estimate, counted: Mask) -> tuple[Array, Array]:
    """Fit one ratio of the first's variance to the second's for each row; give its ν too.

    It is the maximum likelihood fit, with one more bin of equal spreads to keep it finite.
    """
    nu1, nu2 = a.entries - 1, b.entries - 1
    s1, s2 = a.variance * a.entries, b.variance * b.entries
    voting = counted & (nu1 > 0) & (nu2 > 0) & (s1 + s2 > 0)
    nu1, nu2, s1, s2 = (np.where(voting, x, 1) for x in (nu1, nu2, s1, s2))
    information = nu1 * nu2 / (nu1 + nu2)
    vote = voting * information / (1 + information / VOTE)
    ratio = np.ones((len(s1), 1))
    for _ in range(12):
        weight = vote * (nu1 + nu2) / (nu1 * s1 / ratio + nu2 * s2)
        first = np.sum(weight * s1, axis=1, keepdims=True) / ratio + 2 / (1 + ratio)
        second = np.sum(weight * s2, axis=1, keepdims=True) + 2 * ratio / (1 + ratio)
        ratio = ratio * first / second
    votes, noise = (x.sum(axis=1, keepdims=True) for x in (vote, vote**2 / information))
    return ratio, (votes + 1) ** 2 / noise
