"""What each bin could have held, if the fitted θ is the truth, and the moments that this gives.

The deviance of a bin with a few events is far from a chi-square, so `outcomes` lists its likely
counts n, and `moments` sums over them. The symbols are those of `calibration`.
"""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from histagree.fit.likelihood import Constraints, Likelihood, Point, poisson_deviance, profile
from histagree.fit.prediction import Index, summed
from histagree.records.binned import ratio
from histagree.stats.samples import Array, Mask

_COUNTS = np.arange(24.0)
"""A bin's outcomes are this many evenly spaced counts, for each mean that it may have."""
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
"""The quadrature over a mean that the bin terms leave uncertain."""
_LIGHTEST = 1e-10
"""A count of more events than one over this is as good as exact, and its factorial loses digits."""
_AT_ONCE = 250
"""The outcomes of this many bins are held at a time."""


class FittedBins(NamedTuple):
    """Some bins after the fit, with their bin terms.

    Attributes:
        base: What each bin expects without its terms.
        expected: What it expects with them.
        terms: Their measurements. The other arrays run over the terms too.
        bin: The bin of each.
        sizes: a.
        origin: γ₀.
        gamma: The fitted γ.
        sampled: Whether it counts simulated events.
    """

    base: Array
    expected: Array
    terms: Constraints
    bin: Index
    sizes: Array
    origin: Array
    gamma: Array
    sampled: Mask

    @classmethod
    def of(cls, likelihood: Likelihood, point: Point) -> Self:
        """All the bins of a model."""
        return cls(
            base=point.prediction.base,
            expected=point.bins.expected,
            terms=likelihood.terms,
            bin=likelihood.layout.term_bin,
            sizes=point.prediction.sizes,
            origin=likelihood.origin,
            gamma=point.bins.gamma,
            sampled=likelihood.layout.term_sampled,
        )

    def only(self, places: Index) -> FittedBins:
        """The bins at these places, in that order."""
        renumbered = np.full(len(self.base), -1)
        renumbered[places] = np.arange(len(places))
        kept = np.flatnonzero(renumbered[self.bin] >= 0)
        return FittedBins(
            base=self.base[places],
            expected=self.expected[places],
            terms=self.terms.only(kept),
            bin=renumbered[self.bin[kept]],
            sizes=self.sizes[kept],
            origin=self.origin[kept],
            gamma=self.gamma[kept],
            sampled=self.sampled[kept],
        )

    def summed(self, of_terms: Array) -> Array:
        """The sum over the terms of each bin."""
        return summed(self.bin, of_terms, len(self.base))

    def variances(self, gamma: Array) -> Array:
        """What each term's measurement adds to the variance of its bin, if `gamma` is the truth."""
        return self.sizes**2 / self.terms.information(gamma)

    def paired(self) -> Mask:
        """The bins whose error is mostly that of simulated counts: comparisons of two counts."""
        variances = self.variances(self.gamma)
        return 2 * self.summed(variances * self.sampled * (self.sizes > 0)) > self.summed(variances)

    def moved(self) -> Array:
        """The γ − γ₀ of each term at which ∂ν/∂θ goes with the scores of `outcomes`."""
        return np.where(self.paired()[self.bin], self.gamma, self.terms.measured) - self.origin


class Outcomes(NamedTuple):
    """Arrays with a row for each bin, and a column for each outcome.

    Attributes:
        chance: How likely it is.
        deviance: What it adds to q.
        score: ∂(log-likelihood)/∂ν.
    """

    chance: Array
    deviance: Array
    score: Array


class Moments(NamedTuple):
    """Those of each bin by itself.

    Attributes:
        spread: The standard deviation of the score, which r is the score over.
        mean_r: E r. In the others, r has this taken from it.
        mean_d: E d.
        beta: β.
        c: ½ Cov(g, r²).
        variance_g: Var g.
        thirds: A row each for E g³, E g²·r, E g·r² and E r³.
    """

    spread: Array
    mean_r: Array
    mean_d: Array
    beta: Array
    c: Array
    variance_g: Array
    thirds: Array


def moments(bins: FittedBins) -> Moments:
    """Those of all the bins, a few at a time."""
    count = len(bins.base)
    parts = [
        _moments(outcomes(bins.only(np.arange(start, min(start + _AT_ONCE, count)))))
        for start in range(0, count, _AT_ONCE)
    ]
    return Moments(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def _moments(possible: Outcomes) -> Moments:
    chance, d, score = possible

    def mean(values: Array) -> Array:
        over_outcomes: Array = np.einsum("ij,ij->i", chance, values)
        return over_outcomes

    spread = np.sqrt(mean((score - mean(score)[:, None]) ** 2))
    r = ratio(score, spread[:, None])  # A bin that is held at zero has one outcome, and no spread.
    mean_r, mean_d = mean(r), mean(d)
    r -= mean_r[:, None]
    beta = mean(d * r)
    g = d - mean_d[:, None] - beta[:, None] * r
    g2, r2 = g * g, r * r
    return Moments(
        spread=spread,
        mean_r=mean_r,
        mean_d=mean_d,
        beta=beta,
        c=mean(g * r2) / 2,
        variance_g=mean(g2),
        thirds=np.array([mean(g2 * g), mean(g2 * r), mean(g * r2), mean(r2 * r)]),
    )


def outcomes(bins: FittedBins) -> Outcomes:
    """A quadrature over the count n of each bin."""
    paired = bins.paired()
    columns = len(_COUNTS) * (len(_NODES) if (~paired[bins.bin]).any() else 1)
    table = np.zeros((3, len(paired), columns))
    for chosen, listing in ((paired, _binomial_outcomes), (~paired, _poisson_outcomes)):
        if chosen.any():
            part = listing(bins.only(np.flatnonzero(chosen)))
            table[:, chosen, : part.chance.shape[1]] = part
    # An event in a bin that expects none has a score whose powers would overflow.
    chance, deviance, score = np.where(Outcomes(*table).chance > 1e-80, table, 0)
    return Outcomes(chance / chance.sum(axis=1, keepdims=True), deviance, score)


def _likely_counts(mean: Array, variance: Array) -> Array:
    """Whole numbers from five standard deviations below the mean to six above, evenly spaced."""
    first = np.maximum(np.floor(mean - 5 * np.sqrt(variance)), 0)
    stride = np.maximum(np.ceil((mean + 6 * np.sqrt(variance) - first) / len(_COUNTS)), 1)
    counts: Array = first[..., None] + stride[..., None] * _COUNTS
    return counts


def _normalised(log_chance: Array) -> Array:
    chance: Array = special.softmax(log_chance, axis=-1)
    return chance


def _poisson_outcomes(bins: FittedBins) -> Outcomes:
    """Where n is a Poisson count.

    Its mean is as uncertain as the measurements of the bin terms say, with their variance and their
    third cumulant.
    """
    terms, sizes, count = bins.terms, bins.sizes, len(bins.base)
    mean = bins.base + bins.summed(sizes * (terms.measured - bins.origin))
    spread = bins.variances(terms.measured)
    variance = bins.summed(spread)
    third = bins.summed(2 * spread * sizes * terms.width * terms.poisson)
    nodes, weights = (_NODES, _WEIGHTS) if len(terms) else (np.zeros(1), np.ones(1))
    # Wilson and Hilferty's cube of a normal variable has a skewness of 6k.
    k = (third / np.maximum(variance, 1e-100) ** 1.5 / 6)[:, None].clip(0, 0.5)
    u = nodes - k
    shifts = np.sqrt(variance)[:, None] * (u + k * u**2 + k**2 * u**3 / 3)
    # Each term brings its share of the shift, as far as its bounds allow.
    ends = [sizes * np.clip(end - terms.measured, -1e30, 1e30) for end in (terms.low, terms.high)]
    parts = np.clip(shifts[bins.bin].T * ratio(spread, variance[bins.bin]), *np.sort(ends, axis=0))
    means = np.maximum(np.transpose([mean + bins.summed(part) for part in parts]), 1e-300)

    n = _likely_counts(means, means)
    chance = _normalised(n * np.log(means)[..., None] - special.gammaln(n + 1)) * weights[:, None]
    deviance, score, fitted = _profiles(bins, n.reshape(count, -1))
    # The bin terms' errors grow with the prediction, which the fit feels through the fitted ν.
    score *= np.where(mean[:, None] > 1e-6, fitted / np.maximum(mean, 1e-6)[:, None], 1)
    return Outcomes(chance.reshape(count, -1), deviance, score)


def _profiles(bins: FittedBins, n: Array) -> list[Array]:
    """The deviance, the score and ν for each column of counts, as one model of many copies."""
    count, copies = n.shape
    best = profile(
        n.T.ravel(),
        np.tile(bins.base, copies),
        bins.terms.repeated(copies),
        sizes=np.tile(bins.sizes, copies),
        bins=(bins.bin + count * np.arange(copies)[:, None]).ravel(),
        origin=np.tile(bins.origin, copies),
    )
    return [flat.reshape(copies, count).T for flat in (best.deviance, -best.t, best.expected)]


def _binomial_outcomes(bins: FittedBins) -> Outcomes:
    """Where the data are compared with simulated counts.

    With one such count, of events of the weight s, the sum of the two is V/s, where V is the
    variance of their difference. Given that sum, n is binomial, whatever the true mean of the bin
    is. Several counts stand in as one, with their V and the s that gives their third cumulant.
    """
    terms, spread = bins.terms, bins.variances(bins.gamma)
    second = bins.summed(spread)[:, None]
    third = bins.summed(spread * bins.sizes * terms.width * terms.poisson)[:, None]
    variance = bins.expected[:, None] + second
    weight = np.maximum(third / second, _LIGHTEST * variance)
    total, share = variance / weight, weight / (1 + weight)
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
    return Outcomes(chance, deviance, (n - mean) / mean)
