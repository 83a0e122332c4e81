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

from histagree.fit.likelihood import Constraints, Likelihood, Point
from histagree.fit.minimisation import Minimum
from histagree.fit.outcomes import FittedBins, moments, outcomes
from histagree.fit.prediction import Index, Prediction
from histagree.fit.sparse_tail import SparseBin, sparse_log_pvalue
from histagree.records.binned import ratio
from histagree.stats.least_squares import inverse_root
from histagree.stats.samples import Array, Mask
from histagree.stats.tails import chi2_log_pvalue, matched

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


class Roughness(NamedTuple):
    """What the sums treat roughly, in standard deviations of q.

    Attributes:
        sparse: The share of each sparse bin's variance that comes from parameters.
        curvature: What that adds.
        bounds: The measurements that could fall beyond their parameters' bounds.
    """

    sparse: float
    curvature: float
    bounds: float


class Calibration:
    """The null distribution of a fit's statistic q, and of each region's part of it.

    Attributes:
        cumulants: A row for κ₁, κ₂ and κ₃; a column for q, and then one for each region.
        leverage: h, for each bin.
        needs_toys: Whether the sums are too rough to stand alone.
        toys_are_biased: Whether that is for sparse bins whose means the fit has taken from their
            own counts. Toys inherit the chance in those, and are then no better than the sums.
    """

    def __init__(self, likelihood: Likelihood, minimum: Minimum) -> None:
        shared, layout, point = likelihood.shared, likelihood.layout, minimum.point
        moving = ~shared.fixed & ~minimum.on_bound

        self._fitted = FittedBins.of(likelihood, point)
        self._moments = moments(self._fitted)
        self._events, spread = point.prediction.base, self._moments.spread

        # What the fit takes from them.
        self._rows = point.prediction.jacobian(self._fitted.moved())[:, moving] * spread[:, None]
        self._prior = shared.information(point.theta)[moving]
        # The measurement of a parameter that is held by its bound adds a whole deviance.
        self._held = np.count_nonzero(minimum.on_bound & shared.normal)
        live = self._moments.mean_d > 1e-12
        whole = self._projection(live)
        self.leverage = _diagonal(whole.bins)
        self._tilt = whole.bins @ (self._moments.beta @ whole.bins)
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
        roughness = self._roughness(likelihood, point, excess[0])
        self.needs_toys = not layout.term_sampled.any() and max(roughness) > _ROUGH
        self.toys_are_biased = self.needs_toys and roughness.sparse > _ROUGH

    def _roughness(self, likelihood: Likelihood, point: Point, excess: float) -> Roughness:
        variance, bins = likelihood.variance(point), self._bins[0]
        of_terms = ratio(variance - point.bins.expected, variance)
        shares = 1 - (1 - self.leverage) * (1 - of_terms)
        sparse = shares[bins[self._events[bins] < _FEW_EVENTS]].sum()
        beyond = _beyond_bounds(likelihood.shared, point.theta)
        beyond += _beyond_bounds(likelihood.terms, point.bins.gamma)
        sizes = np.array([sparse, 2 * abs(excess), 3 * beyond]) / np.sqrt(2 * max(self._dof[0], 1))
        return Roughness(*sizes.tolist())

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

    def _projection(self, used: Mask) -> HatMatrix:
        rows, prior = self._rows * used[:, None], self._prior
        root = inverse_root(rows.T @ rows + np.diag(prior))
        return HatMatrix(used, rows @ root, (np.sqrt(prior)[:, None] * root)[prior > 0], root)

    def _sums(self, fit: HatMatrix) -> Array:
        """κ₁, κ₂, κ₃, Σ (1 − h), and what curvature adds to κ₁."""
        own = self._moments
        h, beta = _diagonal(fit.bins), own.beta * fit.used
        along_beta = beta @ fit.bins
        off_centre = -own.mean_r @ fit.bins
        left = (1 - h) * fit.used
        b = beta - fit.bins @ along_beta
        shift = fit.bins @ off_centre
        k1 = left @ (own.mean_d + h * (own.mean_d - own.c)) + beta @ shift + own.c @ shift**2
        k2 = left @ own.variance_g + b @ b
        g3, g2r, gr2, r3 = own.thirds
        k3 = left @ (g3 + b * (3 * g2r + b * (3 * gr2 + b * r3)))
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
        copies, own = np.ones(len(bins), int), self._moments
        if len(bins) > _MOST_SPARSE:
            bins = bins[np.argsort(own.mean_d[bins])]
            sizes = np.log([np.maximum(self._events[bins], 1e-12), own.mean_d[bins]])
            _, groups, copies = np.unique(
                np.round(2 * sizes), axis=1, return_inverse=True, return_counts=True
            )
            by_group = bins[np.argsort(groups.ravel(), kind="stable")]
            bins = by_group[np.cumsum(copies) - 1 - copies // 2]
        chance, deviance, score = outcomes(self._fitted.only(bins))
        return [
            SparseBin(
                chance=chance[row],
                roots=np.sign(score[row]) * np.sqrt(np.abs(deviance[row])),
                scores=ratio(score[row], own.spread[place]),
                leverage=self.leverage[place],
                tilt=self._tilt[place],
                copies=int(copies[row]),
            )
            for row, place in enumerate(bins)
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
