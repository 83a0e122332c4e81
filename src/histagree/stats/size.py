"""The size D of a difference, and its 95% interval. `docs/methods/size.md` derives it.

    x, v    a bin's content and its variance, in each of k histograms that are on one scale
    m       the mean of the k contents
    s       the weight of a typical event
    θ       D², which is estimated as a ratio of two sums over bins, S/W

For a pair of events S estimates Σ (p − q)²/m and W estimates Σ m, where p and q are the true
contents. The square of an observed difference is too large by its variance, so that is subtracted.
S is then distributed much as a non-central chi-square, whose variance is A + 4τS: the noise has A
by itself, and τ says how much it blurs a true difference. That gives the interval.

Contents are shaped ``(histograms, rows, bins)``, and sums over bins ``(rows,)``.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from histagree.stats.blockwise import BLOCK, blocks, dot, total
from histagree.stats.clustered import null_covariance
from histagree.stats.estimates import variance_of_efficiency
from histagree.stats.null import EventModel, models_of
from histagree.stats.samples import Array, Mask, Samples, divided
from histagree.stats.shared import matrices
from histagree.stats.shared.covariance import Differences, PooledVariance

Z = 2.05
"""The reach of the interval. Known errors would need 1.96, but ours are estimated."""
LARGEST = 4.0
"""The largest θ, that of histograms with no bin in common."""
UNSEEN = 3.0
"""Where no event was seen, fewer than this many are expected, at 95%."""
LEAST_FACTOR, MOST_FACTOR = 1.2, 1e12
"""The range of what is advised as a factor for the events. Less would be lost in the noise."""


class Sizes(NamedTuple):
    """The estimate of θ in each row, and what its distribution depends on. All is in units of W.

    Attributes:
        square: The estimate itself, which noise can make negative.
        noise: A, its variance if there is no difference.
        blur: τ.
        unseen: The θ that events could add in bins where none was seen.
        per_unit: The mean of 1/|m| and that of 1/m², as θ weighs the bins. They make an absolute
            difference a relative one.
    """

    square: Array
    noise: Array
    blur: Array
    unseen: Array
    per_unit: tuple[Array, Array]

    def value(self) -> Array:
        return _root(self.square)

    def low(self) -> Array:
        return np.minimum(_root(self._limit(self.square, -Z)), self.value())

    def high(self) -> Array:
        """A negative estimate counts as 0: a lucky draw excludes no more than a typical one."""
        return _root(np.maximum(self._limit(np.maximum(self.square, 0), Z), self.unseen))

    def allowed(self, rtol: float, atol: Array) -> Array:
        """The size of a difference that is atol + rtol·|m| in every bin."""
        first, second = self.per_unit
        return np.where(
            atol > 0, np.sqrt(rtol**2 + 2 * rtol * atol * first + atol**2 * second), rtol
        )

    def events_factor(self, allowed: Array) -> Array:
        """How many times the events would bring `high` down to `allowed`. NaN if none would.

        The truth is taken to be the estimate, or 0 if it can't be told from that. The new estimate
        is taken one standard deviation above it, so that five times in six that many will do.
        """
        # One thin pair in fifty seems to differ by chance, and then by far more than is allowed.
        # To say that more events won't help therefore takes twice the usual distance from 0.
        reach = np.where(self.square < allowed**2, Z, 2 * Z)
        truth = np.where(self._limit(self.square, -reach) > 0, self.square, 0)
        least, most = np.zeros(len(truth)), np.full(len(truth), np.log(MOST_FACTOR))
        for _ in range(12):  # Bisection of its logarithm, to a percent.
            middle = (least + most) / 2
            factor = np.exp(middle)
            noise, blur = self.noise / factor**2, self.blur / factor
            square = truth + np.sqrt(noise + 4 * blur * truth)
            then = Sizes(square, noise, blur, self.unseen / factor, self.per_unit)
            suffices = then.high() <= allowed
            least, most = np.where(suffices, least, middle), np.where(suffices, middle, most)
        needed = np.where(truth < allowed**2, np.maximum(np.exp(most), LEAST_FACTOR), np.nan)
        return np.where(self.high() <= allowed, 1, needed)

    def _limit(self, square: Array, z: Array | float) -> Array:
        """The θ from which the estimate lies z standard deviations away.

        With ν = A/2τ², X = ν + estimate/τ is a chi-square of ν degrees of freedom and the
        non-centrality λ = θ/τ. Its root is nearly normal, with the variance
        σ² = (ν + 2λ)/(2ν + 2λ) and the mean √(ν + λ − σ²). As σ hardly depends on λ, a few rounds
        solve for that.
        """
        blur = np.maximum(self.blur, 1e-40)
        nu = np.maximum(self.noise / (2 * blur**2), 1)
        root = np.sqrt(np.maximum(nu + square / blur, 0))
        centrality = np.maximum(square / blur, 0)
        for _ in range(3):
            variance = (nu + 2 * centrality) / (2 * nu + 2 * centrality)
            mean = np.maximum(root + z * np.sqrt(variance), 0)
            centrality = np.maximum(mean**2 + variance - nu, 0)
        return np.asarray(centrality * blur)


def _root(square: Array) -> Array:
    return np.asarray(np.sqrt(np.clip(square, 0, LARGEST)))


def sizes_of(samples: Samples, models: Sequence[EventModel] | None = None) -> Sizes:
    """Those of all rows. A test that has the `models` of its events may hand them over.

    Systematics play no part: the size is that of the difference from the nominal prediction.
    """
    with np.errstate(all="ignore"):
        if samples.holds_estimates:
            return _of_estimates(samples)
        return _of_events(samples, models or models_of(samples))


class _Sums(NamedTuple):
    """What either kind of input adds up."""

    difference: Array
    """S."""
    content: Array
    """W."""
    observed: Array
    """S before the noise was subtracted."""
    noise_mean: Array
    """What the noise is expected to add to that."""
    noise_variance: Array
    """The variance of what it adds."""
    per_unit: tuple[Array, Array]

    def square(self) -> Array:
        """θ, within its range, as a column."""
        return np.clip(divided(self.difference, self.content), 0, LARGEST)[:, None]

    def sizes(self, propagated: Array, unseen: Array | float = 0.0) -> Sizes:
        """`propagated` is the variance of S − θW, by linear propagation of the bins' errors.

        That is 4τ times the `observed` sum. If the difference is lost in the noise, it can't show
        where it lies, and τ tends to that of the noise itself.
        """
        spread = np.sqrt(self.noise_variance)
        of_noise = divided(self.noise_variance, 2 * self.noise_mean)
        blur = divided(propagated / 4 + spread * of_noise, self.observed + spread)
        is_known = (self.content > 0) & np.isfinite(self.difference + blur)
        per_content = [self.difference, self.noise_variance / self.content, blur]
        square, noise, blur = (np.where(is_known, x / self.content, 0) for x in per_content)
        return Sizes(square, noise, blur, np.where(is_known, unseen, LARGEST), self.per_unit)


def _scatter(deviations: Array) -> Array:
    """The mean over all pairs of histograms of their squared difference, from each x − m."""
    return np.asarray(2 / (len(deviations) - 1) * np.sum(deviations**2, axis=0))


def _noise_mean(v: Array) -> Array:
    """The mean of `_scatter` for contents that differ only by their errors."""
    return np.asarray(2 * v.mean(axis=0))


def _noise_variance(v: Array) -> Array:
    """Its variance, for normal errors. For a pair that is 2 (v₁ + v₂)²."""
    k = len(v)
    return np.asarray(
        8 * ((1 - 2 / k) * np.sum(v * v, axis=0) + v.mean(axis=0) ** 2) / (k - 1) ** 2
    )


def _moments(weight: Array, magnitude: Array) -> Array:
    """Σ weight · magnitudeⁿ for n = 0, 1 and 2, if θ is Σ weight · d² / Σ weight · magnitude²."""
    return np.array([total(weight), dot(weight, magnitude), dot(weight, magnitude**2)])


def _per_unit(moments: Array) -> tuple[Array, Array]:
    """`Sizes.per_unit`, from the `_moments` of all bins."""
    zeroth, first, second = moments
    return divided(first, second), divided(zeroth, second)


def _weighted_noise(covariance: Array, weight: Array) -> Array:
    """The variance of Σ weight · d², for differences d with this covariance."""
    return 2 * dot(weight, matrices.times(covariance**2, weight))


# Events


def _of_events(samples: Samples, models: Sequence[EventModel]) -> Sizes:
    """A free scale makes the totals equal, so that the size is that between the shapes."""
    c, k = samples.scales_to_first(), len(models)
    is_free = samples.scale is None
    if is_free:
        totals = np.array([total(model.w) for model in models])[:, :, None]
        c = totals[0] / totals
    stretches = _Stretches(samples, models, c)
    of_each = zip(*(stretch.sums() for stretch in stretches), strict=True)
    whole = _EventSums(*(np.sum(parts, axis=0) for parts in of_each))

    # A fitted parameter takes its part of the noise away, which must not be subtracted again.
    fitted = is_free * divided(whole.of_totals, whole.m)
    fitted += samples.ddof / (k - 1) * divided(whole.shown_noise, whole.content)
    sums = _Sums(
        difference=whole.differences + fitted,
        content=whole.means,
        observed=whole.observed,
        noise_mean=whole.noise_mean,
        noise_variance=whole.noise_variance,
        per_unit=_per_unit(whole.moments),
    )

    # With a free scale, a change of all bins of a histogram in proportion changes nothing.
    offset = whole.along_contents / totals[0] if is_free else sums.square() / k
    propagated = np.sum([stretch.propagated(offset) for stretch in stretches], axis=0)
    if samples.cross is not None:
        return sums.sizes(np.maximum(propagated, 0))
    # Events that only one side expects add twice their share to θ.
    typical = divided(whole.weights.max(axis=0), whole.content)
    return sums.sizes(propagated, unseen=divided(2 * UNSEEN * typical, whole.content))


class _EventSums(NamedTuple):
    """Sums over the bins of a `_Stretch`. Those of all stretches add up to the histogram's.

    Attributes:
        differences: The terms of S.
        means: The terms of W.
        observed: The terms of S before the noise was subtracted.
        noise_mean: `_Noise.mean`.
        noise_variance: `_Noise.variance`.
        of_totals: `_Noise.of_totals`.
        shown_noise: The `_noise_mean` of the variances as they are, without the model's floor.
        m: Σ m.
        content: Σ |m|.
        moments: The `_moments` of |m|.
        weights: Σ s |m|, for each histogram.
        along_contents: Σ x ∂S/∂x, for each histogram.
    """

    differences: Array
    means: Array
    observed: Array
    noise_mean: Array
    noise_variance: Array
    of_totals: Array
    shown_noise: Array
    m: Array
    content: Array
    moments: Array
    weights: Array
    along_contents: Array


class _Stretch:
    """Some bins of histograms of events, which `c` has brought to one scale."""

    def __init__(
        self, samples: Samples, models: Sequence[EventModel], c: Array, columns: slice
    ) -> None:
        self._samples, self._c = samples, c
        self._x = x = c * np.array([model.w[:, columns] for model in models])
        self._v = v = c * c * np.array([model.v[:, columns] for model in models])
        self._s = s = c * np.array([model.s[:, columns] for model in models])
        self._cross = None if samples.cross is None else matrices.scaled(samples.cross, c[0], c[1])
        self._bins = bins = _EventBins(x, v, s, self._cross, _background(models, c, columns))
        if samples.event_sums is not None:
            self._noise = _noise_of_clustered(samples, c[1], bins)
        elif self._cross is not None:
            self._noise = _noise_of_shared(samples, bins)
        else:
            self._noise = _noise_of_independent(x, v, s, bins)

        self._reach = bins.content + bins.cushion
        relative = (x - bins.m) / self._reach
        self._scatter = _scatter(relative)
        self._gradient = 4 / (len(x) - 1) * relative - self._scatter / len(x)  # That of S.

    def sums(self) -> _EventSums:
        bins, content = self._bins, self._bins.content
        return _EventSums(
            differences=total(bins.differences()),
            means=total(bins.means()),
            observed=dot(self._scatter, self._reach),
            noise_mean=self._noise.mean,
            noise_variance=self._noise.variance,
            of_totals=self._noise.of_totals,
            shown_noise=total(_noise_mean(self._v)),
            m=total(bins.m),
            content=total(content),
            moments=_moments((content > 0) / self._reach, content),
            weights=np.einsum("kij,ij->ki", self._s, content),
            along_contents=np.sum(self._gradient * self._x, axis=2, keepdims=True),
        )

    def propagated(self, offset: Array) -> Array:
        """Its part of the variance of S − θW, whose gradient is that of S less an `offset`."""
        gradient = self._gradient - offset
        variance = np.einsum("kij,kij,kij->i", gradient, gradient, self._v + self._noise.unshown)
        covariances = self._samples.covariance or ()
        for own, matrix, scale in zip(gradient, covariances, self._c, strict=False):
            if matrix is not None:
                between_bins = matrices.plus_diagonal(matrix, -matrices.diagonal(matrix))
                variance += dot(scale * own, matrices.times(between_bins, scale * own))
        if self._cross is not None:
            variance += 2 * dot(gradient[0], matrices.times(self._cross, gradient[1]))
        return np.asarray(variance)


class _Stretches:
    """All bins as one `_Stretch`. Many independent ones are cut into several, to save memory."""

    def __init__(self, samples: Samples, models: Sequence[EventModel], c: Array) -> None:
        self._make = partial(_Stretch, samples, models, c)
        self._columns = [columns for _, columns in blocks(1, samples.sumw[0].shape[1], BLOCK)]
        is_correlated = samples.cross is not None or samples.event_sums is not None
        self._only = self._make(slice(None)) if is_correlated or len(self._columns) < 2 else None

    def __iter__(self) -> Iterator[_Stretch]:
        if self._only is not None:
            return iter([self._only])
        return map(self._make, self._columns)


class _Noise(NamedTuple):
    """What chance does to S.

    A bin that lacks its rare, heavy events shows too little variance. So the model's is a floor.

    Attributes:
        mean: What it is expected to add.
        variance: The variance of that.
        unshown: What each histogram's bins lack of that floor.
        of_totals: The variance of the difference of the totals.
    """

    mean: Array
    variance: Array
    unshown: Array
    of_totals: Array


def _noise_of_independent(x: Array, v: Array, s: Array, bins: _EventBins) -> _Noise:
    expected = np.maximum(v, s * bins.content)
    return _Noise(
        mean=dot(_noise_mean(expected), bins.noise_weight),
        variance=dot(_noise_variance(expected), bins.noise_weight**2),
        unshown=np.maximum(s * np.abs(x) - v, 0) + s * np.minimum(s, bins.content),
        of_totals=total(_noise_mean(v)),
    )


def _noise_of_shared(samples: Samples, bins: _EventBins) -> _Noise:
    differences = Differences(samples)
    pooled = PooledVariance(differences)
    lacking = np.maximum(pooled.variance - pooled.observed, 0) + differences.floor
    expected = matrices.plus_diagonal(differences.covariance, lacking)
    return _correlated_noise(expected, differences.covariance, lacking, bins.noise_weight)


def _noise_of_clustered(samples: Samples, scale: Array, bins: _EventBins) -> _Noise:
    null = null_covariance(samples, scale)
    expected = null.expected
    if samples.scale is None:
        shares = divided(bins.m, total(bins.m)[:, None])
        projection = np.eye(bins.m.shape[1]) - shares[:, :, None]
        expected = projection @ expected @ matrices.transposed(projection)
    lacking = np.maximum(matrices.diagonal(null.expected - null.observed), 0)
    return _correlated_noise(expected, null.observed, lacking, bins.noise_weight)


def _correlated_noise(expected: Array, observed: Array, lacking: Array, weight: Array) -> _Noise:
    """That of a pair, from the covariance of its differences as expected and as observed."""
    return _Noise(
        mean=dot(matrices.diagonal(expected), weight),
        variance=_weighted_noise(expected, weight),
        unshown=np.array([lacking / 2] * 2),
        of_totals=total(matrices.row_sums(observed)),
    )


def _background(models: Sequence[EventModel], c: Array, columns: slice) -> Array:
    """The variance that subtracted backgrounds left in the sum of all histograms."""
    parts = (
        scale**2 * model.b[:, columns]
        for model, scale in zip(models, c, strict=True)
        if model.b is not None
    )
    return sum(parts, np.zeros((1, 1)))


class _EventBins:
    """Each bin's terms of S and W.

    Less their variances, the squares of a difference and of m are sums over pairs of different
    events. If each pair is divided by the m of the other events, the divisor is independent of what
    it divides. So the terms of S have the mean 0 where nothing differs, however thin the bins.

    Attributes:
        m: The mean content.
        content: |m|, but at least its own error, for bins in which weights cancel.
        cushion: What is added to the m of the other events, so that its inverse has the mean 1/m.
        noise_weight: What multiplies the noise of the squared difference. It is 0 for a lone event.
    """

    def __init__(
        self, x: Array, v: Array, s: Array, cross: Array | None, background: Array
    ) -> None:
        k = len(x)
        self._x, self._v = x, v
        self._shared = 0.0 if cross is None else matrices.diagonal(cross)
        self.m = x.mean(axis=0)
        variance = (v.sum(axis=0) + 2 * self._shared) / k**2  # That of m.
        self.content = np.maximum(np.abs(self.m), np.sqrt(variance))
        self.cushion = (s.sum(axis=0) + divided(background, self.content)) / k**2
        self._pairs = self.m**2 - variance
        # What one event adds to m: any event, and one of each histogram.
        step = divided(variance, self.content)
        self._steps = divided(v + self._shared, k * np.maximum(np.abs(x), np.sqrt(v)))
        self._weight = self._per_rest(2 * step)
        self.noise_weight = self._weight * divided(np.sqrt(np.abs(self._pairs)), self.content)

    def _per_rest(self, of_pair: Array) -> Array:
        """One over the m that is left without a pair of events."""
        return np.asarray(1 / (np.maximum(np.abs(self.m) - of_pair, 0) + self.cushion))

    def differences(self) -> Array:
        x, v = self._x, self._v
        if len(x) > 2:
            return np.asarray((_scatter(x - self.m) - _noise_mean(v)) * self._weight)
        within = np.sum((x * x - v) * self._per_rest(2 * self._steps), axis=0)
        between = (x[0] * x[1] - self._shared) * self._per_rest(self._steps.sum(axis=0))
        return np.asarray(within - 2 * between)

    def means(self) -> Array:
        return np.asarray(self._pairs * self._weight)


# Estimates


def _of_estimates(samples: Samples) -> Sizes:
    """θ = Σ u (p − q)² / Σ u (p² + q²)/2, where u is the `_weight_of_bins`."""
    c, k = samples.scales_to_first(), len(samples.sumw)
    x, shown = np.array(samples.sumw), np.array(samples.sumw2)
    given = samples.entries or (None,) * k
    entries = np.array(
        [
            np.where((value != 0) | (variance != 0), np.inf, 0) if n is None else n
            for value, variance, n in zip(x, shown, given, strict=True)
        ]
    )
    if samples.proportions:
        shown = divided(x * (1 - x), entries - 1)
    # A lone entry doesn't show its error.
    usable = (entries > 1) | ((entries > 0) & (shown > 0))
    # What few entries show is a poor guide to their variance, so the interval allows for more.
    v = shown * (1 + divided(np.full(x.shape, 2.0), entries - 1))
    if samples.proportions:
        v = np.maximum(shown, variance_of_efficiency(x, entries))
    x, shown, v = c * x, c * c * shown, c * c * v
    u, u_slope, u_variance = _weight_of_bins(x, v, entries, used=np.asarray(usable.all(axis=0)))

    deviations = x - x.mean(axis=0)
    observed, noise_mean = dot(u, _scatter(deviations)), dot(u, _noise_mean(v))
    covariances = None
    if samples.covariance is None:
        noise_variance = dot(u * u, _noise_variance(v))
    else:
        covariances = [
            matrices.plus_diagonal(np.zeros((*u.shape, u.shape[1])), own)
            if matrix is None
            else matrices.scaled(matrix, scale, scale)
            for matrix, own, scale in zip(samples.covariance, v, c, strict=True)
        ]
        noise_variance = _weighted_noise(np.sum(covariances, axis=0), u)
    unfitted = 1 - divided(np.full(len(u), samples.ddof / (k - 1)), total(np.sign(u)))
    sums = _Sums(
        difference=observed - unfitted * dot(u, _noise_mean(shown)),
        content=dot(u, np.mean(x * x - shown, axis=0)),
        observed=observed,
        noise_mean=noise_mean,
        noise_variance=noise_variance,
        per_unit=_per_unit(_moments(u, np.sqrt(np.mean(x * x + v, axis=0)))),
    )

    of_weight = _scatter(deviations) - sums.square() * np.mean(x * x, axis=0)
    gradient = u * (4 / (k - 1) * deviations - 2 / k * sums.square() * x) + of_weight * u_slope
    parts = zip(gradient, v if covariances is None else covariances, strict=True)
    propagated = np.sum([dot(g, matrices.times(covariance, g)) for g, covariance in parts], axis=0)
    propagated += dot(of_weight**2, u_variance)
    # Values that can't be told from 0 have no relative difference to speak of.
    near_zero = sums.content < Z * np.sqrt(noise_variance)
    return sums.sizes(np.maximum(propagated, 0), unseen=np.where(near_zero, LARGEST, 0))


class _BinWeights(NamedTuple):
    """u, its derivative by each histogram's value, and its variance from the entries."""

    u: Array
    slope: Array
    variance: Array


def _weight_of_bins(x: Array, v: Array, entries: Array, used: Mask) -> _BinWeights:
    """The entries of each bin, if they are known. Else 1/|m|, as if the values counted events."""
    events = 1 / np.sum(1 / entries, axis=0)
    has_entries = np.all(np.isfinite(events) | ~used, axis=1, keepdims=True)
    magnitude = np.maximum(np.abs(x).mean(axis=0), np.sqrt(v.mean(axis=0)))
    u = np.where(used, np.where(has_entries, events, divided(np.ones(used.shape), magnitude)), 0)
    return _BinWeights(
        u,
        slope=np.where(has_entries, 0, -u * u * np.sign(x) / len(x)),
        variance=np.where(has_entries & used, u**4 * np.sum(entries**-3.0, axis=0), 0),
    )
