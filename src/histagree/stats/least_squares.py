"""Least squares: the one fit of nuisances, the one pseudo-inverse, and what is built on them.

    d   the differences between two histograms, shaped ``(rows, bins)``
    V   their variances, if bins are independent
    S   the shifts: what one sigma of each systematic adds, ``(rows, systematics, bins)``
    θ   the nuisance parameters, or pulls: by how many standard deviations each systematic is off
    F   what one unit of each free parameter adds, such as a scale or a normalisation, likewise
    φ   those free parameters

Each θ has a unit normal constraint and each φ has none, so `NuisanceFit` minimises

    X² = Σ (d − Sᵀθ − Fᵀφ)²/V + Σ θ².

Without F, the minimum equals dᵀ(diag V + SᵀS)⁻¹d. So fitting nuisances and adding their low-rank
covariance are the same test, and the fit is the cheap way to invert that covariance. A matrix that
may be singular is inverted by `PseudoInverse`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.stats import exact
from histagree.stats.blockwise import dot, total
from histagree.stats.samples import Array, Mask
from histagree.stats.weights import mean_weight, own_weights

# A common mean, and a free scale.


def weighted_mean(values: Array, variances: Array) -> tuple[Array, Array]:
    """The mean over the first axis by inverse variance, and its variance."""
    variance = 1 / np.sum(1 / variances, axis=0)
    return np.sum(values * (variance / variances), axis=0), variance


def scatter(values: Array, variances: Array, used: Mask) -> Array:
    """Each bin's X² about the `weighted_mean` of several histograms. It is NaN in unused bins."""
    mean, _ = weighted_mean(values, variances)
    return np.where(used, np.sum((values - mean) ** 2 / variances, axis=0), np.nan)


def fitted_scale(w1: Array, w2: Array, weight: Callable[[Array], Array], steps: int) -> Array:
    """Solve Σ u (w₁ − c w₂) = 0 for the scale c: equation (7) of `docs/methods/calibrated.md`.

    `weight` gives each bin's u for a trial c. Starting from the ratio of the totals, each step
    sets c to Σ u w₁ / Σ u w₂, unless one of those is not positive. c is shaped ``(rows, 1)``.
    """
    c: Array = (total(w1) / total(w2))[:, None]
    for _ in range(steps):
        u = weight(c)
        first, second = dot(u, w1)[:, None], dot(u, w2)[:, None]
        c = np.where((first > 0) & (second > 0), first / second, c)
        del u  # Or the next step would hold two arrays of the full size.
    return c


def shapes_only(shifts: Array, content: Array, scale_weight: Array) -> Array:
    """The shifts of a `content`, less what a free scale takes up if it solves Σ u d = 0.

    `scale_weight` is u.
    """
    growth = np.einsum("ikj,ij->ik", shifts, scale_weight) / dot(content, scale_weight)[:, None]
    rest: Array = shifts - growth[:, :, None] * content[:, None, :]
    # Of a pure normalisation only rounding is left.
    rest *= np.abs(rest).max(axis=2, keepdims=True) > 1e-12 * np.abs(shifts).max(2, keepdims=True)
    return rest


# Nuisance parameters.


def variance_of_shifts(shifts: Array) -> Array:
    """The diagonal of SᵀS."""
    variance: Array = np.einsum("ikj,ikj->ij", shifts, shifts)
    return variance


class NuisanceFit:
    """The fit of nuisances θ, and of any free parameters φ, to independent differences d.

    The shifts first lose what φ can take up of them. In units of each bin's error they are then
    W = S/√V, and θ = G d/√V with the gain

        G = (1 + WWᵀ)⁻¹W = W(1 + WᵀW)⁻¹.

    Of these two systems the smaller is solved. A shift whose sign is −1 is taken from the
    covariance, and not added to it. `free` is F.

    Attributes:
        d: The differences.
        variance: V. It is infinite in bins that have no variance of any kind.
        pulls: θ, shaped ``(rows, systematics)``.
        shift: Sᵀθ, what they explain of d beyond what φ could.
    """

    def __init__(
        self,
        d: Array,
        variance: Array,
        shifts: Array | None,
        signs: Array | None = None,
        *,
        free: Array | None = None,
    ) -> None:
        no_rows = np.empty((len(d), 0, d.shape[1]))
        self.d = d
        self._given_shifts = shifts = no_rows if shifts is None else shifts
        self._signs = np.ones(shifts.shape[1]) if signs is None else signs
        if shifts.size:
            least = exact.VARIANCE_BESIDE_SHIFTS * variance_of_shifts(shifts)
            variance = np.maximum(variance, least)
        self.variance = np.where(variance > 0, variance, np.inf)

        self._free_modes = no_rows
        if free is not None:
            weighted = free / self.variance[:, None, :]
            root = shortest_root(weighted @ _transposed(free))
            self._free_modes = _combined(root, free)
            # Its product with any differences is the φ that fits them best.
            self._free_gain = _combined(root @ _transposed(root), weighted)
            self._free_rank = root.any(axis=1).sum(axis=1)
            d = d - np.einsum("ik,ikj->ij", np.einsum("ikj,ij->ik", self._free_gain, d), free)
            if shifts.size:
                shifts = shifts - _combined(self._free_gain @ _transposed(shifts), free)
        self._beyond_free = d
        self._shifts = self._whitened = shifts

        self.pulls: Array = np.zeros(shifts.shape[:2])
        self.shift: Array = np.zeros(d.shape)
        if shifts.size:
            sigma = np.sqrt(self.variance)
            self._whitened = W = shifts / sigma[:, None, :]
            W[np.isnan(W)] = 0
            self._is_over_bins = W.shape[1] > W.shape[2]
            self._system = self._system_over_bins() if self._is_over_bins else self._information()
            self.pulls = self._times_gain(d / sigma)
            self.shift = np.einsum("ikj,ik->ij", shifts, self.pulls)

    def _information(self) -> Array:
        """1 + WWᵀ."""
        return np.diag(self._signs) + self._whitened @ _transposed(self._whitened)

    def _system_over_bins(self) -> Array:
        """1 + WᵀW."""
        W = self._whitened
        return np.eye(W.shape[2]) + (_transposed(W) * self._signs) @ W

    def _solved(self, columns: Array) -> Array:
        """The constraints make either system regular."""
        return np.asarray(np.linalg.solve(self._system, columns), float)

    def _times_gain(self, vector: Array) -> Array:
        W, column = self._whitened, vector[:, :, None]
        if self._is_over_bins:
            return self._signs * (W @ self._solved(column))[:, :, 0]
        return self._solved(W @ column)[:, :, 0]

    @cached_property
    def leverage(self) -> Array:
        """H, the diagonal of WᵀG: the part of each bin's variance that the nuisances take up."""
        W = self._whitened
        if not W.size:
            return np.zeros(self.d.shape)
        if self._is_over_bins:
            gain = _transposed(self._solved(_transposed(W) * self._signs))
        else:
            gain = self._solved(W)
        return np.asarray(np.einsum("ikj,ikj->ij", gain, W))

    def leverage_along(self, direction: Array) -> Array:
        """The leverage of Σ direction · d/√V, for a direction of unit length."""
        if not self._whitened.size:
            return np.zeros(len(direction))
        return dot(self._times_gain(direction), np.einsum("ikj,ij->ik", self._whitened, direction))

    def free_parameters(self) -> Array:
        """φ, shaped ``(rows, free parameters)``. Of several that fit equally well, the shortest."""
        left = self.d - np.einsum("ikj,ik->ij", self._given_shifts, self.pulls)
        return np.asarray(np.einsum("ikj,ij->ik", self._free_gain, left))

    def free_rank(self) -> NDArray[np.intp]:
        """How many combinations of the free parameters the bins determine, in each row."""
        return np.asarray(self._free_rank)

    def residuals(self) -> Array:
        """d − Sᵀθ − Fᵀφ."""
        return self._beyond_free - self.shift if self._shifts.size else self._beyond_free

    def modes(self) -> Array:
        """B, such that the covariance of the `residuals` is diag(V) − BᵀB. All signs must be 1.

        The rows of B are *modes*. In this form the variance of any sum of bins needs only that sum
        of V and of each mode, which is what the scan wants.
        """
        if not self._shifts.size:
            return self._free_modes
        root = PseudoInverse.of(self._information() if self._is_over_bins else self._system).root()
        return np.concatenate([self._free_modes, _combined(root, self._shifts)], axis=1)

    def penalty(self) -> Array:
        """Σθ²."""
        return dot(self.pulls * self._signs, self.pulls)

    def remaining(self) -> Array:
        """Each bin's squared residual, over V."""
        return self.residuals() ** 2 / self.variance

    def contributions(self) -> Array:
        """What remains in each bin, and a part of the penalty by how far the bin was shifted."""
        moved = self.shift**2 / self.variance
        share = np.nan_to_num(self.penalty() / total(moved))
        contributions: Array = self.remaining() + moved * share[:, None]
        return contributions


def covariance_modes(covariance: Array, variance: Array) -> tuple[Array, Array]:
    """A factor λ for each row, and modes B, such that any covariance is λ diag(V) − BᵀB.

    λ is the largest eigenvalue in units of V, and 1 at least. Each eigenvector takes back what its
    own falls short of that.
    """
    sigma = np.sqrt(variance)
    eigenvalues, eigenvectors = np.linalg.eigh(_rescaled(covariance, _reciprocal(sigma)))
    largest = np.maximum(eigenvalues.max(axis=1, keepdims=True), 1)
    lengths = np.sqrt(largest - eigenvalues)
    return largest, _transposed(eigenvectors) * lengths[:, :, None] * sigma[:, None, :]


# The pseudo-inverse.

UNMEASURED = 1e-12
"""An eigenvalue of a correlation matrix that is below this is rounding."""


class PseudoInverse(NamedTuple):
    """That of a covariance or an information matrix, or of one for each row.

    Bins and parameters differ by orders of magnitude, so it is the correlations that are
    decomposed. Directions whose eigenvalue is `zero` or less are left out.

    Attributes:
        unit: 1/σ, with σ² the matrix's diagonal. It is 0 where that is.
        eigenvalues: Those of the correlations, in rising order.
        eigenvectors: As columns.
    """

    unit: Array
    eigenvalues: Array
    eigenvectors: Array
    zero: float = UNMEASURED

    @classmethod
    def of(cls, matrix: Array, least_variance: float = 0) -> PseudoInverse:
        """An element of the diagonal that is `least_variance` or less counts as 0."""
        diagonal = np.diagonal(matrix, axis1=-2, axis2=-1)
        unit = 1 / np.sqrt(np.where(diagonal > least_variance, diagonal, np.inf))
        return cls(unit, *np.linalg.eigh(_rescaled(matrix, unit)))

    @property
    def kept(self) -> Mask:
        return self.eigenvalues > self.zero

    def root(self) -> Array:
        """A square R such that R·Rᵀ is the pseudo-inverse.

        Each column is one standard deviation along its direction, or 0 if that is not `kept`.
        """
        lengths = np.sqrt(np.where(self.kept, self.eigenvalues, np.inf))
        return np.asarray(self.unit[..., :, None] * self.eigenvectors / lengths[..., None, :])


def inverse_root(information: Array) -> Array:
    """The `PseudoInverse.root` of one matrix, with a column only for each measured direction."""
    inverse = PseudoInverse.of(information, least_variance=1e-40)
    return inverse.root()[:, inverse.kept]


def shortest_root(information: Array) -> Array:
    """The `PseudoInverse.root` of each row's matrix, at right angles to all that is not measured.

    R·Rᵀ is then the inverse of Moore and Penrose: of all the best fits, it gives the shortest.
    """
    inverse = PseudoInverse.of(information)
    root = inverse.root()
    if inverse.kept.all():
        return root
    # The directions that are not kept come first, and so span the first columns of Q.
    unit = np.where(inverse.unit > 0, inverse.unit, 1)
    unmeasured = np.linalg.qr(unit[:, :, None] * inverse.eigenvectors)[0] * ~inverse.kept[:, None]
    return np.asarray(root - unmeasured @ (_transposed(unmeasured) @ root))


# A published covariance, which may hold constraints.

SINGULAR = 1e-11
"""An eigenvalue below this part of the largest is zero: five digits above double's rounding."""
MET = 0.3
"""How far, in standard deviations, rounded values may miss a constraint that they obey.

A miss of this size would add less than 0.1 to X².
"""


class Precision(NamedTuple):
    """What inverts one covariance that may be singular."""

    root: Array
    """A square matrix R that makes the differences uncorrelated: X² = |Rd|²."""
    rank: int
    unmet: bool
    """Whether the differences break a constraint for which there is no variance at all."""


def precision_of(d: Array, given: Array, rest: Array, used: Mask) -> Precision:
    """Invert the covariance `given` + `rest` of one row of differences d, in the `used` bins.

    `given` is as published, and may have been printed with few digits. Where it is singular, the
    measurement obeys constraints. If d obeys them too, the prediction was normalised in the same
    way, which tied its errors together: the test is then conditional on the constraints, and loses
    a degree of freedom for each. `docs/methods/measurements.md` derives it.
    """
    root = np.zeros(given.shape)
    if not used.any():
        return Precision(root, 0, unmet=False)
    block = np.ix_(used, used)
    given, constraints = _constraints(given[block])
    covariance, d = given + rest[block], d[used]

    inverse = PseudoInverse.of(covariance)
    inverse = inverse._replace(zero=SINGULAR * inverse.eigenvalues[-1])
    varies, unit = inverse.kept, inverse.unit
    basis, fixed = inverse.eigenvectors[:, varies], inverse.eigenvectors[:, ~varies]
    whitening = inverse.root()[:, varies].T
    rank = int(varies.sum())

    if len(constraints) and np.linalg.norm(constraints @ d) <= MET:
        # How the constrained sums are made of the uncorrelated differences.
        ties = (constraints / unit) @ basis * np.sqrt(inverse.eigenvalues[varies])
        _, spreads, directions = np.linalg.svd(ties, full_matrices=False)
        tied = directions[spreads**2 > inverse.zero]
        whitening = whitening - tied.T @ (tied @ whitening)
        rank -= len(tied)

    # A prediction that is plainly off where nothing may vary must not agree. It is given the
    # variance of a single bin there, as in Pearson's test without a fixed total.
    unmet = bool(np.linalg.norm(fixed.T @ (d * unit)) > MET)
    root[block] = basis @ whitening + unmet * fixed @ fixed.T * unit
    return Precision(root, rank, unmet)


def _constraints(covariance: Array) -> tuple[Array, Array]:
    """The covariance without its rounding, and as rows the sums of bins that it keeps fixed."""
    has_error = covariance.diagonal() > 0
    if not has_error.any():
        return covariance, np.zeros((0, len(covariance)))
    block = np.ix_(has_error, has_error)
    sigma = np.sqrt(covariance.diagonal()[has_error])
    correlation = _rescaled(covariance[block], 1 / sigma)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)

    # A negative eigenvalue shows how far rounding has moved them all.
    zero = eigenvalues <= max(SINGULAR * eigenvalues[-1], -eigenvalues[0])
    # Rounding may as well leave that of a normalisation positive. It is a sum with one sign.
    weakest = eigenvectors[:, 0]
    if abs(weakest.sum()) > 0.99 * np.abs(weakest).sum():
        zero[0] |= eigenvalues[0] < _rounding(covariance[block], correlation)

    cleaned = covariance.copy()
    constraints = np.zeros((zero.sum(), len(covariance)))
    if zero.any():
        kept = (eigenvectors * (eigenvalues * ~zero)) @ eigenvectors.T
        cleaned[block] = _rescaled(kept, sigma)
        constraints[:, has_error] = eigenvectors[:, zero].T / sigma
    return cleaned, constraints


def _rounding(covariance: Array, correlation: Array) -> float:
    """How far an eigenvalue may be off, by the digits of either matrix, or else by float32's."""
    entries = np.abs(covariance[covariance != 0])
    mantissas = entries / 10 ** np.floor(np.log10(entries))
    for decimals in range(2, 6):
        for numbers in (mantissas, correlation):
            if np.allclose(numbers, numbers.round(decimals), rtol=0, atol=1e-9):
                return 1.5 * 10.0**-decimals
    return 1e-6


# Free normalisations of parts of the second histogram. Arrays hold one comparison.

REWEIGHTINGS = 20
"""The most fits, each with the variances that the last one implies: ample to converge."""
SETTLED = 1e-7
"""The relative change of all factors at which those fits stop."""


class Parts(NamedTuple):
    """A histogram as the sum of parts, along the first axis of each array.

    The first part is what has no free normalisation, and may be empty. A factor f on a part
    multiplies its contents and its shifts by f, and its variances by f².

    Attributes:
        contents: Shaped ``(parts, bins)``.
        variances: Likewise.
        shifts: Each part's share of the other systematics, shaped ``(parts, systematics, bins)``.
    """

    contents: Array
    variances: Array
    shifts: Array

    def times(self, factors: Array) -> tuple[Array, Array, Array]:
        """The contents, variances and shifts of the sum, with a factor on each part."""
        shifts = np.tensordot(factors, self.shifts, axes=1)
        return factors @ self.contents, factors**2 @ self.variances, shifts


def fit_normalisations(
    first: Array, variances: Array, parts: Parts, scale: float | None
) -> tuple[Array, int]:
    """The factor of each free part that brings two histograms closest, and how many the data fix.

    The variance of the first histogram is taken at the fitted expectation, as in Pearson's test,
    and that of each part at its fitted factor and its `_likeliest_parts`. No step depends on how a
    part was scaled as given. A factor that would be negative is 0, and is not counted.

    Args:
        first: The first histogram's bins.
        variances: Their variances.
        parts: The second histogram.
        scale: The given scale of the second histogram, or `None` if that is free too.
    """
    used = (first != 0) | parts.contents.any(axis=0)
    weight = mean_weight(np.abs(first)[None], variances[None]).item()
    first, parts = first[used], Parts(*(array[..., used] for array in parts))
    sizes = np.abs(parts.contents).sum(axis=1)
    free = sizes > 0
    free[0] &= scale is None

    # These factors include the scale. The first fit has the variances of the data alone.
    factors, expected, d = np.zeros(len(sizes)), first, np.zeros(len(first))
    factors[0] = scale or 0
    for _ in range(REWEIGHTINGS):
        of_first = weight * np.maximum(expected, 0.1 * weight)
        likeliest = _likeliest_parts(parts, factors, d, of_first)
        _, of_second, shifts = likeliest.times(factors)
        # The parts as drawn give the difference, and the likeliest ones how a factor changes it.
        difference = first - factors @ (parts.contents - likeliest.contents * free[:, None])
        shapes = likeliest.contents[free] / sizes[free, None]
        yields, pulls = _positive_yields(difference, of_first + of_second, shapes, shifts)
        before = factors.copy()
        factors[free] = yields / sizes[free]
        expected = factors @ likeliest.contents + pulls @ shifts
        d = first - factors @ parts.contents - pulls @ shifts
        if np.allclose(factors, before, rtol=SETTLED, atol=0):
            break

    shapes = parts.contents[free] / sizes[free, None]
    rank = int(np.linalg.matrix_rank(shapes * (yields > 0)[:, None])) if free.any() else 0
    if scale is None:
        rank = max(rank - 1, 0)
        # If the fit has no use for the rest, the free parts are made to outweigh it.
        least = (
            exact.SHARE * (factors @ sizes) / sizes[0] if sizes[0] else first.sum() / sizes.sum()
        )
        scale = factors[0] or least or 1
    return np.where(free, factors / scale, 1)[1:], rank


def _likeliest_parts(parts: Parts, factors: Array, d: Array, of_first: Array) -> Parts:
    """Each part as the Poisson mean x that best explains its own events and the difference d.

    A template as drawn is empty where it missed its events, and a fit to it would miss them too.
    With its content q and weight s, and the variance V of all else, x minimises
    (d + f q − f x)²/2V + (x − q ln x)/s, which is a quadratic equation.
    """
    q, s = own_weights(parts.contents, parts.variances)
    f = factors[:, None]
    V = of_first + np.maximum(factors**2 @ parts.variances - f * f * parts.variances, 0)
    linear = V - f * s * (d + f * q)
    root = np.sqrt(linear**2 + 4 * f * f * s * q * V)
    x = np.where(linear > 0, 2 * q * V / (root + linear), (root - linear) / (2 * f * f * s))
    change = np.nan_to_num(x - q) * parts.variances.any(axis=1, keepdims=True)
    variances = np.maximum(parts.variances + np.nan_to_num(s) * change, 0)
    return Parts(parts.contents + change, variances, parts.shifts)


def _positive_yields(
    d: Array, variance: Array, shapes: Array, shifts: Array, start: Array | None = None
) -> tuple[Array, Array]:
    """Fit d by the rows of `shapes`, which are free, and by those of `shifts`.

    While a yield is negative, the lowest is set to 0 and the rest are fitted again. Of yields that
    fit equally well, these are the nearest to `start`, or to 0.
    """
    kept = np.ones(len(shapes), bool)
    while True:
        yields = np.zeros(len(shapes)) if start is None else start * kept
        left = d - yields @ shapes
        fit = NuisanceFit(left[None], variance[None], shifts[None], free=shapes[None, kept])
        yields[kept] += fit.free_parameters()[0]
        if not (yields < 0).any():
            return yields, fit.pulls[0]
        kept[yields.argmin()] = False


HELD = 1e-3
"""How closely a fit meets a constraint, in standard deviations: well within `MET`."""


def fit_correlated_normalisations(
    measured: Array, given: Array, parts: Parts, scale: float, filled: Mask
) -> tuple[Array, int]:
    """The same for a measurement that has the covariance `given`, in its `filled` bins.

    The factors must meet the measurement's constraints. So the fit can't use `precision_of`, which
    no longer sees a constraint once it is met. A factor that ends at 0 is still counted here.
    """
    factors = np.full(len(parts.contents), scale)
    for _ in range(REWEIGHTINGS):
        prediction, variances, shifts = parts.times(factors)
        d, rest = measured - prediction, np.diag(variances) + shifts.T @ shifts
        used = filled & (given.diagonal() + rest.diagonal() > 0)
        block = np.ix_(used, used)
        cleaned, constraints = _constraints(given[block])
        inverse = PseudoInverse.of(cleaned + rest[block])
        varies = inverse.eigenvalues > SINGULAR * inverse.eigenvalues.max(initial=0)
        root = inverse._replace(eigenvalues=np.where(varies, inverse.eigenvalues, HELD**2)).root()

        contents, before = parts.contents[1:, used], factors[1:]
        free, ones = contents @ root, np.ones(len(root))
        wanted = d[used] @ root + before @ free
        fitted, _ = _positive_yields(wanted, ones, free, np.zeros((0, len(root))), start=before)
        factors = np.append(scale, fitted)
        if np.allclose(fitted, before, rtol=SETTLED, atol=0):
            break

    # A factor that only meets a constraint, for which the test has paid, costs nothing more.
    rank = NuisanceFit(wanted[None], ones[None], None, free=free[None]).free_rank()[0]
    paid = np.count_nonzero(used) - precision_of(d, given, rest, used).rank
    if paid and len(constraints):
        lengths = np.linalg.norm(contents * inverse.unit, axis=1)
        moved = np.linalg.matrix_rank(constraints @ contents.T * _reciprocal(lengths), tol=HELD)
        rank -= min(paid, moved)
    return fitted / scale, max(int(rank), 0)


def _combined(coefficients: Array, rows: Array) -> Array:
    """For each column of `coefficients`, that combination of the `rows`."""
    if coefficients.shape[-2] == 1:  # Far quicker than a product of matrices, and as common.
        return _transposed(coefficients) * rows
    return _transposed(coefficients) @ rows


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _rescaled(covariance: Array, factors: Array) -> Array:
    """The covariance once each bin is multiplied by its factor. With 1/σ it is the correlation."""
    return covariance * factors[..., :, None] * factors[..., None, :]


def _reciprocal(values: Array) -> Array:
    """1/x, and 0 for 0."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
