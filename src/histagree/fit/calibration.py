"""The distribution of q without toys: three cumulants, among the data that give the same fit.

With θ at its fitted value, q is a sum of independent deviances d, one for each bin and each
auxiliary measurement. Each has a standardised score r. The fit holds a projection H of these
scores at zero, and h is a diagonal element of H. Write d = E d + β·r + g, where g is uncorrelated
with r, and let b = (1 − H)·β. Then

    κ₁ = Σ (1 − h)·(E d + h·(E d − c)),   c = ½ Cov(g, r²),
    κ₂ = Σ (1 − h)·Var g + Σ b²,
    κ₃ = Σ (1 − h)·E (g + b·r)³.

κ₁ is right to first order in h, and each sum loses a bin that the fit matches exactly (h = 1).
Scores whose mean is not 0, as where errors grow with the prediction, are held off centre, at
−H·E r, which adds to κ₁. With many events d = r², which gives a chi-square with
Σ (1 − h) degrees of freedom. Last, q is scaled for the `Curvature` of the prediction.

`outcomes` lists what each bin could have held, which gives the moments of d and r. The p-value is
the tail of a chi-square that is matched to the three cumulants. Where q comes from a handful of
sparse bins, or lies far out, it is that of `sparse_tail`.

The sums are of first order in h. They are rough where the parameters decide much of what many
sparse bins expect, and `Calibration.follow` then holds κ₁ and κ₂ to those of some toys.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.fit.likelihood import Constraints, Likelihood, Point, poisson_deviance, profile
from histagree.fit.minimisation import Minimum
from histagree.fit.prediction import Index, Prediction, summed
from histagree.fit.sparse_tail import SparseBin, sparse_log_pvalue
from histagree.records.binned import ratio
from histagree.stats.least_squares import inverse_root
from histagree.stats.samples import Array, Mask
from histagree.stats.tails import chi2_log_pvalue, matched

_COUNTS = np.arange(24.0)
"""A bin's outcomes are this many evenly spaced counts, for each mean that it may have."""
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
"""The quadrature over a mean that the bin terms leave uncertain."""
_REACH = np.sqrt(np.pi / 2)
"""A second difference over this many errors gives the mean of θ², and that of |θ| too."""
_SMOOTH = 10
"""With more degrees of freedom than this, the matched chi-square follows the bulk of q."""
_FAR = np.log(1e-3)
"""Below this ln p, it no longer follows the tail of sparse bins."""
_CROWDED = 300
"""With a mean above this, q sums so many outcomes that it does."""
_MOST_SPARSE = 30
"""Of more sparse bins than this, one stands for all that are like it."""
_LIGHTEST = 1e-10
"""A count of more events than one over this is as good as exact, and its factorial loses digits."""
_FEW_EVENTS = 8
"""Up to this mean, the outcomes of a bin are all its likely counts, with none left out."""
_ROUGH = 0.6
"""Beyond this roughness, the sums have been seen over 0.15σ from toys."""


class HatMatrix(NamedTuple):
    """The projection H = A·Aᵀ of a fit, as the rows of A.

    Attributes:
        used: The bins that are fitted.
        bins: The row of A for each bin.
        measurements: That for each auxiliary measurement.
        root: R, such that θ̂ has the covariance R·Rᵀ.
    """

    used: Mask
    bins: Array
    measurements: Array
    root: Array


class Calibration:
    """The null distribution of a fit's statistic q, and of each region's part of it.

    Attributes:
        cumulants: A row for κ₁, κ₂ and κ₃; a column for q, and then one for each region.
        leverage: h, for each bin.
        needs_toys: Whether the sums are too rough to stand alone.
    """

    def __init__(self, likelihood: Likelihood, minimum: Minimum) -> None:
        shared, layout, point = likelihood.shared, likelihood.layout, minimum.point
        moving = ~shared.fixed & ~minimum.on_bound

        # The moments of each bin by itself, in the symbols of the module's docstring.
        self._chance, d, score, jacobian = outcomes(likelihood, point)
        spread = np.sqrt(self._mean((score - self._mean(score)[:, None]) ** 2))
        r = score / np.maximum(spread, 1e-150)[:, None]
        self._mean_r = self._mean(r)
        self._mean_d = self._mean(d)
        self._r = r - self._mean_r[:, None]
        self._beta = self._mean(d * self._r)
        self._g = d - self._mean_d[:, None] - self._beta[:, None] * self._r
        self._c = self._mean(self._g * self._r**2) / 2
        self._variance_g = self._mean(self._g**2)
        self._signed_roots = np.sign(score) * np.sqrt(np.abs(d))
        self._events = point.prediction.base

        # What the fit takes from them.
        self._rows = jacobian[:, moving] * spread[:, None]
        self._prior = shared.information(point.theta)[moving]
        # The measurement of a parameter that is held by its bound adds a whole deviance.
        self._held = np.count_nonzero(minimum.on_bound & shared.normal)
        live = self._mean_d > 1e-12
        whole = self._projection(live)
        self.leverage = _diagonal(whole.bins)
        self._tilt = whole.bins @ (self._beta @ whole.bins)
        root = whole.root[shared.normal[moving]]
        self._curvature = Curvature(
            likelihood, point, bent=moving & shared.normal, covariance=root @ root.T, spread=spread
        )

        # A region's cumulants are those of the whole fit, less those of a fit without it.
        total = self._sums(whole)
        sums = [total]
        self._bins = [np.flatnonzero(live)]
        for rest in map(layout.outside, layout.regions):
            sums.append(total - self._sums(self._projection(live & rest)) if rest.any() else total)
            self._bins.append(np.flatnonzero(live & ~rest))
        k1, k2, k3, self._dof, excess = np.transpose(sums)
        bartlett = np.clip(1 + excess / np.maximum(k1, 1e-3), 0.5, None)
        self.cumulants: Array = np.array([k1 * bartlett, k2 * bartlett**2, k3 * bartlett**3])

        # Counts of simulated events are summed over exactly, which toys can't better.
        self.needs_toys = (
            not layout.term_sampled.any() and self._roughness(likelihood, point, excess[0]) > _ROUGH
        )

    def _roughness(self, likelihood: Likelihood, point: Point, excess: float) -> float:
        """The largest of three things that the sums treat roughly, in standard deviations of q.

        They are the share of each sparse bin's variance that comes from parameters, what curvature
        adds, and the measurements that could fall beyond their parameters' bounds.
        """
        variance, bins = likelihood.variance(point), self._bins[0]
        of_terms = ratio(variance - point.bins.expected, variance)
        shares = 1 - (1 - self.leverage) * (1 - of_terms)
        sparse = shares[bins[self._events[bins] < _FEW_EVENTS]].sum()
        beyond = _beyond_bounds(likelihood.shared, point.theta)
        beyond += _beyond_bounds(likelihood.terms, point.bins.gamma)
        return float(max(sparse, 2 * abs(excess), 3 * beyond) / np.sqrt(2 * max(self._dof[0], 1)))

    def follow(self, toys: Array) -> float:
        """Move κ₁ and κ₂ to those of toys, as far as these can tell, and give the shift in σ.

        `toys` has a row for each, with q and each region's part of it.
        """
        mean, k2, k3 = self.cumulants
        variance = np.maximum(k2, 1e-6)
        # A chi-square's excess kurtosis is 1.5 times its squared skewness.
        error_of_log = np.sqrt((2 + 1.5 * k3**2 / variance**3) / len(toys))
        log_ratio = np.log(np.maximum(toys.var(axis=0, ddof=1), 1e-6) / variance)
        factor = np.exp(_beyond_noise(log_ratio, error_of_log))
        shift = _beyond_noise(toys.mean(axis=0) - mean, np.sqrt(variance / len(toys)))
        self.cumulants = np.array([mean + shift, k2 * factor, k3 * factor**1.5])
        return float(shift[0] / np.sqrt(variance[0]))

    def _mean(self, values: Array) -> Array:
        """The mean over the outcomes of each bin."""
        mean: Array = np.einsum("ij,ij->i", self._chance, values)
        return mean

    def _projection(self, used: Mask) -> HatMatrix:
        rows, prior = self._rows * used[:, None], self._prior
        root = inverse_root(rows.T @ rows + np.diag(prior))
        return HatMatrix(used, rows @ root, (np.sqrt(prior)[:, None] * root)[prior > 0], root)

    def _sums(self, fit: HatMatrix) -> Array:
        """κ₁, κ₂, κ₃, Σ (1 − h), and what curvature adds to κ₁."""
        h, beta = _diagonal(fit.bins), self._beta * fit.used
        along_beta = beta @ fit.bins
        off_centre = -self._mean_r @ fit.bins
        left = (1 - h) * fit.used
        b = beta - fit.bins @ along_beta
        shift = fit.bins @ off_centre
        k1 = (
            left @ (self._mean_d + h * (self._mean_d - self._c)) + beta @ shift + self._c @ shift**2
        )
        k2 = left @ self._variance_g + b @ b
        k3 = left @ self._mean((self._g + b[:, None] * self._r) ** 3)
        of_bins = [k1, k2, k3, left.sum(), self._curvature.excess(fit.used, fit.bins)]

        # A measurement is taken to be normal: E d = c = 1, g = r² − 1 and β = 0.
        left = 1 - _diagonal(fit.measurements)
        b, shift = fit.measurements @ along_beta, fit.measurements @ off_centre
        dof = left.sum() + self._held
        of_measurements = [dof + shift @ shift, 2 * dof + b @ b, 8 * dof + 6 * left @ b**2, dof, 0]
        sums: Array = np.array(of_bins) + np.array(of_measurements)
        return sums

    def log_pvalues(self, statistics: Array) -> Array:
        """ln p, for q and for each region's part of it."""
        mean, k2, k3 = self.cumulants
        value, matched_dof = matched(statistics - mean, k2, k3)
        logarithms = chi2_log_pvalue(value, matched_dof)
        is_smooth = (np.minimum(matched_dof, self._dof) > _SMOOTH) & (logarithms > _FAR)
        for column in np.flatnonzero(~is_smooth & (self._dof > 0.5) & (mean < _CROWDED)):
            # The bins that the fit follows most closely are those that free parameters use up.
            bins, dof = self._bins[column], round(self._dof[column])
            tested = bins[np.argsort(self.leverage[bins])[:dof]]
            sparse = tested[self._events[tested] < _FEW_EVENTS]
            if len(sparse) and np.isfinite(statistics[column]):
                logarithms[column] = sparse_log_pvalue(
                    statistics[column],
                    self._sparse_bins(sparse),
                    other_dof=dof - len(sparse),
                    mean=mean[column],
                    variance=k2[column],
                )
        return logarithms

    def _sparse_bins(self, bins: Index) -> list[SparseBin]:
        """These bins; or of many, the middle one of each group that expects much the same."""
        copies = np.ones(len(bins), int)
        if len(bins) > _MOST_SPARSE:
            bins = bins[np.argsort(self._mean_d[bins])]
            sizes = np.log([np.maximum(self._events[bins], 1e-12), self._mean_d[bins]])
            _, groups, copies = np.unique(
                np.round(2 * sizes), axis=1, return_inverse=True, return_counts=True
            )
            bins = bins[np.argsort(groups.ravel(), kind="stable")][
                np.cumsum(copies) - 1 - copies // 2
            ]
        return [
            SparseBin(
                chance=self._chance[place],
                roots=self._signed_roots[place],
                scores=self._r[place] + self._mean_r[place],
                leverage=self.leverage[place],
                tilt=self._tilt[place],
                copies=count,
            )
            for place, count in zip(bins, copies.tolist(), strict=True)
        ]


def _beyond_noise(gap: Array, error: Array) -> Array:
    """Nothing of a gap that is within its error, and nearly all of one that is far beyond."""
    return gap * (1 - error**2 / np.maximum(gap**2, error**2))


def _beyond_bounds(parameters: Constraints, values: Array) -> float:
    """How many normal measurements of these values would fall beyond the bounds, on average.

    One whose error is wider than its whole range measures nothing, and doesn't count.
    """
    low, high, width = parameters.low, parameters.high, parameters.width
    chances = special.ndtr((low - values) / width) + special.ndtr((values - high) / width)
    return float(chances[parameters.normal & (width < high - low)].sum())


def _diagonal(rows: Array) -> Array:
    """The diagonal of A·Aᵀ, which for a projection is at most 1."""
    diagonal: Array = np.minimum((rows**2).sum(axis=1), 1)
    return diagonal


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
    """What each bin could have held, if θ is the truth: a quadrature over its count n.

    The deviance of a bin with a few events is far from a chi-square, so its moments are summed.
    """
    terms, bins, sizes = likelihood.terms, likelihood.layout.term_bin, point.prediction.sizes
    count = len(likelihood.data)
    as_measured = terms.measured - likelihood.origin
    mean = point.prediction.base + summed(bins, sizes * as_measured, count)
    # A bin whose error is mostly that of simulated counts is a comparison of two counts.
    spread = sizes**2 / terms.information(point.bins.gamma)
    of_counts = summed(bins, spread * likelihood.layout.term_sampled * (sizes > 0), count)
    paired = 2 * of_counts > summed(bins, spread, count)

    chance, deviance, score = binomial = _binomial_outcomes(likelihood, point, paired)
    if not paired.all():
        chance, deviance, score = poisson = _poisson_outcomes(likelihood, point, mean)
        for of_all, of_paired in zip(poisson, binomial, strict=True):
            of_all[paired] = 0
            of_all[paired, : of_paired.shape[1]] = of_paired
    as_fitted = point.bins.gamma - likelihood.origin
    jacobian = point.prediction.jacobian(np.where(paired[bins], as_fitted, as_measured))
    # An event in a bin that expects none has a score whose powers would overflow.
    chance, deviance, score = np.where(chance > 1e-80, [chance, deviance, score], 0)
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


def _poisson_outcomes(likelihood: Likelihood, point: Point, mean: Array) -> list[Array]:
    """The chance, the deviance and the score, where n is a Poisson count.

    Its mean is as uncertain as the measurements of the bin terms say, with their variance and their
    third cumulant.
    """
    terms, bins, sizes = likelihood.terms, likelihood.layout.term_bin, point.prediction.sizes
    count = len(mean)
    spread = sizes**2 / terms.information(terms.measured)
    variance = summed(bins, spread, count)
    third = summed(bins, 2 * spread * sizes * terms.width * terms.poisson, count)
    nodes, weights = (_NODES, _WEIGHTS) if len(bins) else (np.zeros(1), np.ones(1))
    # Wilson and Hilferty's cube of a normal variable has a skewness of 6k.
    k = (third / np.maximum(variance, 1e-100) ** 1.5 / 6)[:, None].clip(0, 0.5)
    u = nodes - k
    shifts = np.sqrt(variance)[:, None] * (u + k * u**2 + k**2 * u**3 / 3)
    # Each term brings its share of the shift, as far as its bounds allow.
    ends = [sizes * np.clip(end - terms.measured, -1e30, 1e30) for end in (terms.low, terms.high)]
    parts = np.clip(shifts[bins].T * ratio(spread, variance[bins]), *np.sort(ends, axis=0))
    means = np.maximum(np.transpose([mean + summed(bins, part, count) for part in parts]), 1e-300)

    n = _likely_counts(means, means)
    chance = _normalised(n * np.log(means)[..., None] - special.gammaln(n + 1)) * weights[:, None]
    n = n.reshape(count, -1)
    deviance, score, fitted = _profiles(likelihood, point, n)
    # The bin terms' errors grow with the prediction, which the fit feels through the fitted ν.
    score *= np.where(mean[:, None] > 1e-6, fitted / np.maximum(mean, 1e-6)[:, None], 1)
    return [chance.reshape(count, -1), deviance, score]


def _profiles(likelihood: Likelihood, point: Point, n: Array) -> list[Array]:
    """The deviance, the score and ν for each column of counts, as one model of many copies."""
    count, copies = n.shape
    bins: Index = (likelihood.layout.term_bin + count * np.arange(copies)[:, None]).ravel()
    best = profile(
        n.T.ravel(),
        np.tile(point.prediction.base, copies),
        likelihood.terms.repeated(copies),
        sizes=np.tile(point.prediction.sizes, copies),
        bins=bins,
        origin=np.tile(likelihood.origin, copies),
    )
    return [flat.reshape(copies, count).T for flat in (best.deviance, -best.t, best.expected)]


def _binomial_outcomes(likelihood: Likelihood, point: Point, paired: Mask) -> list[Array]:
    """The same for the `paired` bins, which compare the data with simulated counts.

    With one such count, of events of the weight s, the sum of the two is V/s, where V is the
    variance of their difference. Given that sum, n is binomial, whatever the true mean of the bin
    is. Several counts stand in as one, with their V and the s that gives their third cumulant.
    """
    terms, bins, sizes = likelihood.terms, likelihood.layout.term_bin, point.prediction.sizes
    spread = sizes**2 / terms.information(point.bins.gamma)
    second = summed(bins, spread, len(paired))[paired, None]
    third = summed(bins, spread * sizes * terms.width * terms.poisson, len(paired))[paired, None]
    variance = point.bins.expected[paired, None] + second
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
    return [chance, deviance, (n - mean) / mean]


class Curvature:
    """What a prediction that bends in its nuisances adds to the mean of q: a Bartlett correction.

    Systematics whose up and down both raise a bin add up, where a linear model has them cancel. Let
    column k of X be the mean shift that nuisance k leaves within its error, in standard deviations,
    less the part that the fit takes up. With ρ their correlations, R = ρ∘ρ, G = X·R·Xᵀ and μ = X·1,

        δ = tr[(1 + 4G)⁻¹·(μ·μᵀ − 2G)].

    The residuals are off centre by μ, and scatter by 2G more. But the fit finds slopes of mean
    square 4G there, with which it follows them. To first order δ = |μ|² − 2 tr G.

    Args:
        likelihood: The model.
        point: Its minimum.
        bent: The nuisances that count.
        covariance: Theirs, after the fit.
        spread: The standard deviation of each bin's score, which is one over that of the bin.
    """

    def __init__(
        self, likelihood: Likelihood, point: Point, *, bent: Mask, covariance: Array, spread: Array
    ) -> None:
        errors = np.sqrt(np.diag(covariance))
        self._overlap = (covariance / np.outer(errors, errors)) ** 2
        self._shifts = np.empty((len(spread), len(errors)))
        # A pull that the data hardly constrain comes from the very residuals that are judged, so
        # the bend is taken nearer to the measurement, by its share of the information.
        shared, centre = likelihood.shared, point.theta.copy()
        centre[bent] += (shared.measured - centre)[bent] * (errors / shared.width[bent]) ** 2
        middle = Prediction(likelihood.layout, centre).base
        for column, (place, error) in enumerate(zip(np.flatnonzero(bent), errors, strict=True)):
            step = _REACH * error * (np.arange(len(bent)) == place)
            up, down = (Prediction(likelihood.layout, centre + x).base for x in (step, -step))
            self._shifts[:, column] = spread * ((up + down) / 2 - middle) / _REACH**2

    def excess(self, used: Mask, fitted: Array) -> float:
        """δ for some of the bins. The columns of `fitted` span what the fit takes up in them."""
        shifts = self._shifts * used[:, None]
        taken = fitted.T @ shifts
        gram, overlap = shifts.T @ shifts - taken.T @ taken, self._overlap
        damped = np.linalg.solve(np.eye(len(gram)) + 4 * overlap @ gram, 1 - 2 * overlap)
        return float((gram * damped).sum())
