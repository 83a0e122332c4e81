"""What each bin could have held, if θ is the truth: a quadrature over its count n.

The deviance of a bin with a few events is far from a chi-square, so its moments are summed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.stats.fit.constraints import poisson_deviance
from histagree.stats.fit.layout import Index
from histagree.stats.fit.likelihood import Likelihood, Point
from histagree.stats.fit.prediction import summed
from histagree.stats.fit.profile import profile
from histagree.stats.samples import Array, Mask

_COUNTS = np.arange(24.0)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


class Outcomes(NamedTuple):
    """Arrays with a row for each bin, and but for the last a column for each outcome.

    Attributes:
        chance: How likely it is.
        deviance: What it adds to q.
        score: ∂(log-likelihood)/∂ν.
        jacobian: The ∂ν/∂θ that goes with the score.
    """

    chance: Array
    deviance: Array
    score: Array
    jacobian: Array


def outcomes(likelihood: Likelihood, point: Point) -> Outcomes:
    terms, bins, sizes = likelihood.terms, likelihood.layout.term_bin, point.prediction.sizes
    count = len(likelihood.data)
    before = terms.measured - likelihood.origin
    mean = point.prediction.base + summed(bins, sizes * before, count)
    # A bin that is predicted by one simulated count alone is a comparison of two counts.
    alone = np.bincount(bins, minlength=count)[bins] == 1
    paired = alone & likelihood.layout.term_sampled & (sizes > 0)

    chance, deviance, score = _smeared(likelihood, point, mean)
    for every, some in zip(
        (chance, deviance, score), _split(likelihood, point, paired), strict=True
    ):
        every[bins[paired]] = 0
        every[bins[paired], : some.shape[1]] = some
    jacobian = point.prediction.jacobian(np.where(paired, 1 - likelihood.origin, before))
    # An event in a bin that expects none has a score whose powers would overflow.
    chance, deviance, score = np.where(chance > 1e-20, [chance, deviance, score], 0)
    return Outcomes(chance / chance.sum(axis=1, keepdims=True), deviance, score, jacobian)


def _likely_counts(mean: Array, variance: Array) -> Array:
    """Whole numbers from five standard deviations below the mean to six above, evenly spaced."""
    first = np.maximum(np.floor(mean - 5 * np.sqrt(variance)), 0)
    stride = np.maximum(np.ceil((mean + 6 * np.sqrt(variance) - first) / len(_COUNTS)), 1)
    counts: Array = first[..., None] + stride[..., None] * _COUNTS
    return counts


def _normalised(log_chance: Array) -> Array:
    chance: Array = special.softmax(log_chance, axis=-1)
    return chance


def _smeared(likelihood: Likelihood, point: Point, mean: Array) -> list[Array]:
    """n is a Poisson count, whose mean is as uncertain as the bin terms' measurements say."""
    terms, bins, sizes = likelihood.terms, likelihood.layout.term_bin, point.prediction.sizes
    count = len(mean)
    spread = sizes**2 / terms.information(terms.measured)
    variance = summed(bins, spread, count)
    third = summed(bins, 2 * spread * sizes * terms.width * terms.poisson, count)
    nodes, weights = (_NODES, _WEIGHTS) if len(bins) else (np.zeros(1), np.ones(1))
    # Wilson and Hilferty's cube of a normal variable has a skewness of 6k.
    k = (third / np.maximum(variance, 1e-100) ** 1.5 / 6)[:, None].clip(0, 0.5)
    u = nodes - k
    means = mean[:, None] + np.sqrt(variance)[:, None] * (u + k * u**2 + k**2 * u**3 / 3)
    means = np.maximum(means, 1e-300)

    n = _likely_counts(means, means)
    chance = _normalised(n * np.log(means)[..., None] - special.gammaln(n + 1)) * weights[:, None]
    n = n.reshape(count, -1)
    deviance, score, fitted = _profiles(likelihood, point, n)
    # The bin terms' errors grow with the prediction, which the fit feels through the fitted ν.
    score *= np.where(mean[:, None] > 1e-6, fitted / np.maximum(mean, 1e-6)[:, None], 1)
    return [chance.reshape(count, -1), deviance, score]


def _profiles(likelihood: Likelihood, point: Point, n: Array) -> list[Array]:
    """The deviance, the score and ν for each column of counts."""
    count, copies = n.shape
    bins: Index = (likelihood.layout.term_bin + count * np.arange(copies)[:, None]).ravel()
    base, sizes, origin = (
        np.tile(one, copies)
        for one in (point.prediction.base, point.prediction.sizes, likelihood.origin)
    )
    found = profile(n.T.ravel(), base, sizes, bins, origin, likelihood.terms.repeated(copies))
    return [one.reshape(copies, count).T for one in (found.deviance, -found.t, found.expected)]


def _split(likelihood: Likelihood, point: Point, paired: Mask) -> list[Array]:
    """Given the sum of the two counts, n is binomial, whatever the true mean of the bin is."""
    terms, sizes = likelihood.terms, point.prediction.sizes[paired, None]
    data = likelihood.data[likelihood.layout.term_bin[paired]]
    total = (data + (terms.measured / terms.width)[paired])[:, None]
    share = 1 / (1 + 1 / (sizes * terms.width[paired, None]))
    mean = total * share
    n = _likely_counts(mean[:, 0], (mean * (1 - share))[:, 0])
    # An effective count is no whole number. Rounding the total at random keeps the mean of n.
    chance = np.zeros_like(n)
    for rounded in (np.floor(total), np.floor(total) + 1):
        rest = rounded - n
        log_chance = n * special.logit(share) - special.gammaln(n + 1)
        log_chance -= np.where(rest >= 0, special.gammaln(np.abs(rest) + 1), np.inf)
        chance += (1 - np.abs(rounded - total)) * _normalised(log_chance)
    rest = np.maximum(total - n, 0)
    deviance = poisson_deviance(n, mean) + poisson_deviance(rest, total - mean)
    return [chance, deviance, (n - mean) / sizes]
