"""How good runs vary: a few components that move many bins, and noise in each bin.

With y the values of a run (for events, over their total), the model is

    y = origin + Σₖ aₖ Lₖ + e,    Var e = φ v + τ².

The Lₖ are the *components*, such as the effect of pile-up, and the aₖ are the run's *coordinates*
along them. v is its statistical variance. The *dispersion* φ is above 1 if an event makes several
entries, and τ² is the *extra* variance of a bin, such as that of a gain which wanders.

The components can be found only once the noise is known, and the noise only from what they leave.
So the two are fitted in turn, each time with the `Weights` that the last fit implies. Nothing here
is a matrix of bins by bins, unless there are fewer bins than runs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from histagree.records.binned import Indices, ratio
from histagree.stats import exact, tails
from histagree.stats.baseline import constants
from histagree.stats.baseline.runs import Pooled, Runs
from histagree.stats.neighbours import axes_with_neighbours
from histagree.stats.samples import Array, Geometry, Mask, Samples


class Weights(NamedTuple):
    """What a fit takes from the one before. The first four have a row for each run.

    Attributes:
        precision: 1/Var e, and 0 where a run has no value.
        growth: `Pooled.growth` of the fitted values.
        steady: The values, but drawn towards the fit where one is far noisier than its run and bin.
        of_runs: With `of_bins`, the product that is nearest to `precision`.
        of_bins: The square root of each bin's factor in that product.
        smooth: Orthonormal rows that span the slow changes, of values times `of_bins`.
    """

    precision: Array
    growth: Array
    steady: Array
    of_runs: Array
    of_bins: Array
    smooth: Array

    def take(self, rows: Indices | Mask) -> Weights:
        return self._replace(
            precision=self.precision[rows],
            growth=self.growth[rows],
            steady=self.steady[rows],
            of_runs=self.of_runs[rows],
        )


class Placement(NamedTuple):
    """Where some runs lie along the components.

    Attributes:
        coordinates: As measured, shaped ``(runs, components)``.
        noise: Their variances.
        fitted: The values at those coordinates.
        covariance: That of the coordinates and, for events, at last of the scale.
    """

    coordinates: Array
    noise: Array
    fitted: Array
    covariance: Array


class Prediction(NamedTuple):
    """What some runs would hold if they were good, with a row for each.

    Attributes:
        placement: Where they were measured to lie.
        coordinates: Where they would lie: less noisy, and not too far out.
        expected: The values there.
        variance: Var e there.
        curvature: What those values would gain if the components multiplied, and didn't add. A
            peak that moves does that, and so do the odds of a turn-on. It is not known which holds,
            so this is an uncertainty.
        noise: That of the placement, with what the curvature would do to it.
    """

    placement: Placement
    coordinates: Array
    expected: Array
    variance: Array
    curvature: Array
    noise: Array


class Fault(NamedTuple):
    """A change of the bins in one window, as fitted to each of some runs.

    Attributes:
        size: For events the part by which those bins change, and for estimates the amount.
        variance: That of the size.
        chi2: What the fit leaves in all bins.
        dof: Its degrees of freedom.
    """

    size: Array
    variance: Array
    chi2: Array
    dof: Array

    @property
    def significance(self) -> Array:
        return self.size / np.sqrt(self.variance)


class Scatter(NamedTuple):
    """The distribution of some quantities over the good runs, less the noise of measuring them.

    Attributes:
        mean: That of each quantity.
        variance: Its true variance between runs.
        furthest: The largest `standardised` deviation of a good run.
        inverse_correlation: That of the standardised quantities.
        largest_distance: The largest `distance` of a good run.
        runs: How many there were.
    """

    mean: Array
    variance: Array
    furthest: Array
    inverse_correlation: Array
    largest_distance: float
    runs: int

    @classmethod
    def of(cls, values: Array, noise: Array) -> Scatter:
        """Each run counts by 1/(variance + its noise), which is iterated from equal weights."""
        runs, count = values.shape
        noise = noise + exact.RELATIVE_VARIANCE * values**2 + exact.VARIANCE_OF_ZERO**0.5
        variance = values.var(axis=0)
        for _ in range(4):
            weight = 1 / (variance + noise)
            weight /= weight.sum(axis=0)
            mean = (weight * values).sum(axis=0)
            excess = (values - mean) ** 2 * runs / (runs - 1) - noise
            variance = np.maximum((weight**2 * excess).sum(axis=0) / (weight**2).sum(axis=0), 0)
        deviations = (values - mean) / np.sqrt(variance + noise)
        # One more run without correlations keeps the matrix regular.
        products = deviations.T @ deviations + np.eye(count)
        sigma = np.sqrt(products.diagonal())
        inverse = np.linalg.inv(products / np.outer(sigma, sigma))
        largest = np.sqrt(np.einsum("ij,jk,ik->i", deviations, inverse, deviations).max())
        return cls(mean, variance, np.abs(deviations).max(axis=0), inverse, float(largest), runs)

    def sigma(self, noise: Array) -> Array:
        """The standard deviation of a run that is measured with this noise."""
        floor = exact.RELATIVE_VARIANCE * self.mean**2 + exact.VARIANCE_OF_ZERO**0.5
        return np.asarray(np.sqrt(self.variance + noise + floor))

    def standardised(self, values: Array, noise: Array) -> Array:
        return np.asarray((values - self.mean) / self.sigma(noise))

    def distance(self, values: Array, noise: Array) -> Array:
        """How many standard deviations some runs are out, in all quantities together."""
        z = self.standardised(values, noise)
        return np.asarray(np.sqrt(np.einsum("ij,jk,ik->i", z, self.inverse_correlation, z)))

    def log_pvalue(self, values: Array, noise: Array) -> Array:
        """Hotelling's test that further runs belong to these."""
        n, k = self.runs, len(self.mean)
        if not k:
            return np.zeros(len(values))
        t_squared = self.distance(values, noise) ** 2 * n / (n + 1)
        dof = np.full(len(values), n - k, float)
        return tails.f_log_pvalue(t_squared * (n - k) / (n - 1), k, dof)


@dataclass(frozen=True, eq=False, kw_only=True)
class Variation:
    """The model, as fitted to some good runs.

    Attributes:
        pooled: Those runs taken together.
        origin: Their weighted mean, where all coordinates are 0.
        origin_noise: Its statistical variance.
        origin_share: The variance of the origin from τ², over τ².
        origin_entries: For estimates, the effective entries behind it.
        components: L, shaped ``(components, bins)``.
        component_noise: At the coordinates a, the noise of the components adds aᵀ(this)a times
            that of the origin.
        leverage: The largest part of a change in one bin that the components can take up.
        scatter: That of the coordinates.
        dispersion: φ.
        extra: τ².
    """

    pooled: Pooled
    origin: Array
    origin_noise: Array
    origin_share: Array
    origin_entries: Array | None
    components: Array
    component_noise: Array
    leverage: float
    scatter: Scatter
    dispersion: float
    extra: Array

    @property
    def shifts(self) -> Array:
        """What one standard deviation of the good runs along each component adds."""
        return self.components * np.sqrt(self.scatter.variance)[:, None]

    def at(self, coordinates: Array) -> Array:
        """The values at some coordinates."""
        return self.pooled.bounded(self.origin + coordinates @ self.components)

    def variance(self, runs: Runs, growth: Array | float) -> Array:
        """Var e."""
        return self.dispersion * self.pooled.noise(runs, growth) + self.extra * growth**2

    def predict(self, runs: Runs, used: Mask | bool = True) -> Prediction:
        """Place some runs by their `used` bins, twice, as their noise depends on their place."""
        mean, spread = self.scatter.mean, self.scatter.variance
        limit = np.maximum(self.scatter.furthest, constants.FURTHEST_PLACE) * np.sqrt(spread)
        design = _design(runs, self.origin, self.components)
        expected = self.origin
        for _ in range(2):
            variance = self.variance(runs, self.pooled.growth(expected))
            precision = _precision(runs, variance, self.pooled) * used
            placement = _place(runs, self.origin, design, precision)
            offset = (placement.coordinates - mean) * spread / (spread + placement.noise)
            coordinates = mean + np.clip(offset, -limit, limit)
            expected = self.at(coordinates)

        curvature = np.zeros(expected.shape)
        if self.pooled.positive:
            curvature = _curvature(expected, self.origin)
        elif runs.proportions:
            passing, usual = np.clip(expected, 0, 1), np.clip(self.origin, 0, 1)
            curvature = _curvature(passing, usual) - _curvature(1 - passing, 1 - usual)
        moved = np.einsum("ijk,ik->ij", placement.covariance, (precision * curvature) @ design.T)
        return Prediction(
            placement=placement,
            coordinates=coordinates,
            expected=expected,
            variance=self.variance(runs, self.pooled.growth(expected)),
            curvature=curvature,
            noise=placement.noise + moved[:, : len(mean)] ** 2,
        )

    def fault(self, runs: Runs, window: Mask) -> Fault:
        """Fit a change in some bins to each run, with the components as constrained nuisances."""
        prediction = self.predict(runs)
        typical = self.at(self.scatter.mean)
        change = window * (typical if runs.holds_events else 1.0)
        design = _design(runs, typical, np.vstack([change, self.shifts]))
        constraints = np.zeros(len(design))
        constraints[1 : 1 + len(self.components)] = 1
        variance = prediction.variance + prediction.curvature**2 + runs.step**2
        variance = variance + self.origin_noise * self.dispersion
        precision = _precision(runs, variance, self.pooled) * (self.origin != 0)
        placement = _place(runs, typical, design, precision, constraints)
        size, pulls = placement.coordinates[:, 0], placement.coordinates[:, 1:]
        of_bins = (precision * (runs.values - placement.fitted) ** 2).sum(axis=1)
        return Fault(
            size=size,
            variance=placement.noise[:, 0],
            chi2=of_bins + (pulls**2).sum(axis=1),
            dof=np.count_nonzero(precision, axis=1) - np.sum(1 - constraints),
        )

    def precision(self, runs: Runs, prediction: Prediction) -> Array:
        """Each run's median of 1/Var e, over the bins that good runs fill."""
        of_bins = _precision(runs, prediction.variance, self.pooled)[:, self.origin != 0]
        return np.asarray(np.median(of_bins, axis=1)) if of_bins.size else np.zeros(len(runs))

    def weights(self, runs: Runs) -> Weights:
        """Those for a fit to some runs that are like these."""
        prediction = self.predict(runs)
        return _weights(runs, self.pooled, prediction.expected, prediction.variance)

    def samples(self, runs: Runs, prediction: Prediction) -> Samples:
        """What the kernel takes: each run, its prediction, and the uncertainties of that.

        The prediction is a weighted sum of good runs, and so a weighted histogram. Events are
        divided by the dispersion, so that they count as many as are independent.
        """
        coordinates, expected = prediction.coordinates, prediction.expected
        shifts = np.broadcast_to(self.shifts, (len(runs), *self.components.shape))
        if self.pooled.positive or runs.proportions:
            shifts = np.hstack([shifts, prediction.curvature[:, None]])
        growth = self.pooled.growth(expected)
        noisier = 1 + np.einsum("ij,jk,ik->i", coordinates, self.component_noise, coordinates)
        noisier = noisier[:, None]
        noise = self.origin_noise * noisier * growth
        sigma = np.sqrt(self.extra * (1 + self.origin_share * noisier)) * growth
        phi = self.dispersion
        entries = None
        if runs.holds_events:
            size = runs.totals / phi
            sumw = runs.sumw / phi, expected * size
            sumw2 = runs.sumw2 / phi, noise * phi * size**2
        else:
            size = runs.totals
            sumw = runs.sumw, np.clip(expected, 0, 1) if runs.proportions else expected
            sumw2 = runs.sumw2 * phi, noise * phi
            if runs.entries is not None and self.origin_entries is not None:
                fewer = phi if runs.proportions else 1
                entries = runs.entries / fewer, self.origin_entries / noisier / fewer
        return Samples(
            sumw,
            sumw2,
            runs.letter + ("W" if runs.holds_events else "E"),
            runs.geometry,
            shifts=shifts * size[:, :, None] if self.scatter.variance.any() else None,
            per_bin_sigma=sigma * size if self.extra.any() else None,
            entries=entries,
            proportions=runs.proportions,
        )


def _curvature(expected: Array, origin: Array) -> Array:
    return ratio((expected - origin) ** 2, expected + origin)


def learn(runs: Runs, passes: int = constants.PASSES) -> Variation:
    """Fit the model, starting as if all that varies were noise."""
    pooled = Pooled.of(runs)
    noise = pooled.noise(runs, 1.0)
    squares = np.where(runs.known, (runs.values - pooled.mean) ** 2, 0)
    # Thin runs would drown the others in a plain mean.
    weight = _precision(runs, noise + squares.mean(axis=0), pooled) ** 2
    extra = ratio((weight * (squares - noise)).sum(axis=0), weight.sum(axis=0))
    expected = np.broadcast_to(pooled.mean, noise.shape)
    variation = fit(runs, _weights(runs, pooled, expected, noise + np.maximum(extra, 0)))
    for _ in range(passes - 1):
        variation = fit(runs, variation.weights(runs))
    return variation


def fit(runs: Runs, weights: Weights, *, drifting: bool = False) -> Variation:
    """One pass: the components, then the runs' coordinates, and then the noise that is left.

    If the runs may be `drifting`, their steady change from each to the next is a component too.
    """
    pooled, precision = Pooled.of(runs), weights.precision
    share = weights.of_runs / weights.of_runs.sum()
    origin = share @ weights.steady
    components = _components(weights.steady - origin, weights, runs.holds_events, drifting)
    design = _design(runs, origin, components)
    placement = _place(runs, origin, design, precision)
    coordinates = placement.coordinates

    # The origin is the exact weighted mean of each bin, which `of_runs` only approximates.
    residuals = runs.values - placement.fitted
    cell_share = precision * ratio(np.ones(len(origin)), precision.sum(axis=0))
    correction = (cell_share * residuals).sum(axis=0)
    residuals -= correction
    is_filled = runs.sumw.any(axis=0) if runs.holds_events else runs.known.any(axis=0)
    origin = pooled.bounded((origin + correction) * is_filled)

    moments = (coordinates.T * share) @ coordinates
    component_noise = np.linalg.pinv(moments, hermitian=True)
    run_leverage = share * np.einsum("ij,jk,ik->i", coordinates, component_noise, coordinates)
    bin_leverage = precision * sum(
        (placement.covariance[:, k] @ design) * row for k, row in enumerate(design)
    )
    freedom = np.maximum(1 - cell_share - run_leverage[:, None], 0) * np.maximum(
        1 - bin_leverage, 0
    )
    dispersion, extra = _noise(runs, pooled, residuals**2, freedom, weights)

    entries = None
    if runs.entries is not None:
        per_entry = ratio(cell_share**2, runs.entries).sum(axis=0)
        entries = ratio(np.ones(len(origin)), per_entry)
        entries[(per_entry == 0) & is_filled] = np.inf
    shown = runs.variances if runs.holds_events else pooled.noise(runs, 1.0)
    return Variation(
        pooled=pooled,
        origin=origin,
        origin_noise=np.maximum((cell_share**2 * shown).sum(axis=0), pooled.step * pooled.spread),
        origin_share=(cell_share**2).sum(axis=0),
        origin_entries=entries,
        components=components * is_filled,
        component_noise=component_noise,
        leverage=float(((components * weights.of_bins) ** 2).sum(axis=0).max()),
        scatter=Scatter.of(coordinates, placement.noise),
        dispersion=dispersion,
        extra=extra * is_filled,
    )


# Weights


def _precision(runs: Runs, variance: Array, pooled: Pooled) -> Array:
    """1/variance, and 0 where nothing is known. Values without errors get those of rounding."""
    variance = np.maximum(variance, exact.RELATIVE_VARIANCE * pooled.mean**2)
    return ratio(runs.known.astype(float), variance)


def _weights(runs: Runs, pooled: Pooled, expected: Array, variance: Array) -> Weights:
    precision = _precision(runs, variance, pooled)
    counted = precision > 0
    variance = ratio(counted.astype(float), precision)
    # Scale the runs and the bins in turn, until the noise of each is 1 on average.
    of_runs = np.ones(len(runs))
    for _ in range(3):
        of_bins = ratio(counted.sum(axis=0, dtype=float), of_runs @ variance)
        of_runs = ratio(counted.sum(axis=1, dtype=float), variance @ of_bins)
    of_runs = of_runs if of_runs.any() else np.ones(len(runs))

    # One event in a nearly empty bin would otherwise pass for a component.
    noise = (variance + runs.step**2) * np.outer(of_runs, of_bins)
    trust = counted * np.sqrt(2 / np.maximum(noise, 2))
    root = np.sqrt(of_bins)
    # Events change by factors, and an efficiency by factors of its odds: most where it turns on.
    response = root * np.abs(pooled.mean) if runs.holds_events else root
    if runs.proportions:
        response = root * pooled.spread
    return Weights(
        precision=precision,
        growth=np.broadcast_to(pooled.growth(expected), variance.shape),
        steady=expected + trust * (runs.values - expected),
        of_runs=of_runs,
        of_bins=root,
        smooth=_smooth_changes(response, runs.geometry),
    )


def _smooth_changes(response: Array, geometry: Geometry) -> Array:
    """Orthonormal rows that span `response` times slow polynomials. The first is `response` itself.

    The polynomials run half by the bins' numbers and half by their information, to resolve a peak.
    """
    information = (response**2).reshape(geometry.shape)
    if not information.any():
        return np.zeros((1, len(response)))
    axes = axes_with_neighbours(geometry)
    polynomials = []
    for axis, bins in enumerate(geometry.shape):
        along = np.moveaxis(information, axis, 0).reshape(bins, -1).sum(axis=1)
        steps = along / along.sum() + (along > 0) / np.count_nonzero(along)
        position = (np.cumsum(steps) - steps / 2) / 2
        count = min(constants.POLYNOMIALS.get(len(axes), 1), bins) if axis in axes else 1
        polynomials.append(np.polynomial.legendre.legvander(2 * position - 1, count - 1).T)
    basis, triangle = np.linalg.qr((reduce(np.kron, polynomials) * response).T)
    lengths = np.abs(triangle.diagonal())
    return np.asarray(basis.T[lengths > 1e-6 * lengths[0]])


# Components


def _components(deviations: Array, weights: Weights, free_scale: bool, drifting: bool) -> Array:
    """The principal components that stand above the noise.

    Among many bins, noise hides a weak component, and a smooth one is just what the scan would
    then find. So smooth components are sought first, among a few polynomials.
    """
    whitened = deviations * np.sqrt(weights.of_runs)[:, None] * weights.of_bins
    smooth = weights.smooth
    if free_scale:
        whitened = whitened - np.outer(whitened @ smooth[0], smooth[0])
        smooth = smooth[1:]
    runs, bins = len(whitened) - 1, int(np.count_nonzero(weights.of_bins))
    most = min(math.ceil(len(whitened) / constants.RUNS_PER_COMPONENT), constants.MOST_COMPONENTS)

    projected = whitened @ smooth.T
    edge = constants.SMOOTH_EDGE * _noise_edge(runs, len(smooth))
    patterns = _leading(projected, min(edge, constants.STRONG_COMPONENT * runs), most)
    if drifting:  # However weak it is, the next run lies beyond all the others along it.
        order = np.arange(len(whitened), dtype=float)
        drift = np.sqrt(weights.of_runs) * (order - np.average(order, weights=weights.of_runs))
        patterns, _ = np.linalg.qr(np.column_stack([patterns, drift]))
    loadings = patterns.T @ whitened
    slow = (patterns.T @ projected) @ smooth
    # What they do beyond the polynomials is kept as far as it stands above its noise.
    fast = loadings - slow
    power = np.einsum("ij,ij->i", fast, fast)
    kept = np.maximum(1 - ratio(np.full(len(power), bins - len(smooth), float), power), 0)
    rest = whitened - patterns @ loadings

    edge = constants.ROUGH_EDGE * _noise_edge(runs - len(loadings), bins)
    rough = _leading(rest, edge, most).T @ rest
    rows = np.vstack([slow + kept[:, None] * fast, rough])
    rows = _leading(rows, 0, most).T @ rows
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows * ratio(np.ones(len(weights.of_bins)), weights.of_bins)


def _noise_edge(rows: int, columns: int) -> float:
    """The largest squared singular value of a matrix of unit noise, if it is large."""
    return float((np.sqrt(rows) + np.sqrt(columns)) ** 2)


def _leading(matrix: Array, edge: float, most: int) -> Array:
    """As columns, the left singular vectors whose squared singular values are above `edge`."""
    is_wide = matrix.shape[0] <= matrix.shape[1]
    products = matrix @ matrix.T if is_wide else matrix.T @ matrix
    if edge and _has_no_eigenvalue_above(products, edge):
        return np.zeros((len(matrix), 0))
    squares, vectors = np.linalg.eigh(products)
    above = np.flatnonzero(squares > max(edge, 1e-13 * squares.max(initial=0)))
    chosen = np.flip(above)[:most]
    if is_wide:
        return np.asarray(vectors[:, chosen])
    return np.asarray(matrix @ vectors[:, chosen] / np.sqrt(squares[chosen]))


def _has_no_eigenvalue_above(matrix: Array, edge: float) -> bool:
    """That is the usual case, and this takes a tenth of the time of finding them."""
    try:
        np.linalg.cholesky(edge * np.eye(len(matrix)) - matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _design(runs: Runs, origin: Array, components: Array) -> Array:
    """What is fitted to each run: the components, and for events a free scale."""
    return np.vstack([components, origin]) if runs.holds_events else components


def _place(
    runs: Runs, origin: Array, design: Array, precision: Array, constraints: Array | float = 0.0
) -> Placement:
    """Weighted least squares for each run. `constraints` are 1/variance of priors around 0."""
    count = len(design)
    information = np.empty((len(runs), count, count))
    for k, row in enumerate(design):
        information[:, k] = (precision * row) @ design.T
    diagonal = np.einsum("ijj->ij", information)
    # A run may lack all the bins of a component.
    diagonal += constraints + 1e-9 * diagonal + 1e-30
    covariance = np.linalg.inv(information)
    solution = np.einsum("ijk,ik->ij", covariance, (precision * (runs.values - origin)) @ design.T)
    # With the scale 1 + s, the run is (1 + s)(origin + Σ a L).
    scale = np.maximum(1 + solution[:, -1:], constants.LEAST_RATIO) if runs.holds_events else 1.0
    k = count - runs.holds_events
    return Placement(
        coordinates=solution[:, :k] / scale,
        noise=np.abs(np.einsum("ijj->ij", covariance)[:, :k]),
        fitted=origin + solution @ design,
        covariance=np.asarray(covariance, np.float64),
    )


# Noise


def _noise(
    runs: Runs, pooled: Pooled, squares: Array, freedom: Array, weights: Weights
) -> tuple[float, Array]:
    """φ and τ², from squared residuals that should be `freedom` times Var e.

    τ² starts as one law for all bins: a multiple of the squared mean, and for events a multiple of
    the mean, or for estimates a constant. Each bin then moves towards what it shows itself.
    """
    from scipy.optimize import nnls

    noise, growth = pooled.noise(runs, weights.growth), weights.growth**2
    size = np.abs(pooled.mean)
    laws = np.array([size**2, size if runs.holds_events else np.ones(len(size))])
    counted = (weights.precision > 0) & (freedom > 0.01)
    variance = ratio(counted.astype(float), weights.precision)
    shown = ratio(squares * counted, freedom)

    def weight_of(variance: Array) -> Array:
        """2 over the variance of a square, which single events make larger."""
        return ratio(freedom * counted, variance * (variance + runs.step**2 / 2))

    weight = weight_of(variance)
    limit = constants.OUTLYING_CELL * (variance + runs.step**2)
    excess = np.minimum(shown, limit) - noise
    # Noisy bins have large variances already, and so little say in the law.
    terms = np.array([noise, laws[0] * growth, laws[1] * growth]).reshape(3, -1)
    weighted = terms * weight.ravel()
    normal, right = weighted @ terms.T, weighted @ excess.ravel()
    unit = ratio(np.ones(3), np.sqrt(normal.diagonal()))
    root = np.linalg.cholesky(normal * np.outer(unit, unit) + 1e-6 * np.eye(3))
    factors = nnls(root.T, np.linalg.solve(root, right * unit))[0] * unit
    if factors @ right / 2 < constants.CHANCE**2:  # The gain in χ².
        factors = np.zeros(3)
    dispersion, law = 1 + float(factors[0]), factors[1:] @ laws

    by_law = dispersion * noise + law * growth
    weight = weight_of(np.maximum(by_law, exact.RELATIVE_VARIANCE * size**2)) * growth
    information = (weight * growth).sum(axis=0)
    own = ratio((weight * (shown - by_law)).sum(axis=0), information)
    z_squared = own**2 * information / 2
    # Bins differ in truth by as much as their scatter exceeds its error.
    bins = max(int(np.count_nonzero(information)), 1)
    scatter = np.minimum(z_squared, constants.NOISY_BIN**2).sum() / bins
    by_chance = 1 + constants.CHANCE * np.sqrt(2 / bins)
    trust = 1 - by_chance / np.maximum(scatter, by_chance)
    alone = 1 - constants.NOISY_BIN**2 / np.maximum(z_squared, constants.NOISY_BIN**2)
    return dispersion, np.maximum(law + own * np.maximum(trust, alone * (own > 0)), 0)
