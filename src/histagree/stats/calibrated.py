"""The calibrated test's measure of disagreement T, and its distribution: equations (11) to (18).

For any weights, d² − v is a sum over pairs of different events, whose mean is exactly zero.
Divided by the variance of d, and with the term γd added, it is Pearson's term less 1. The score
is the sum of those terms with damped denominators, so that no nearly empty bin can rule it.
The symbols d, v, n, P, γ and u are those of `PooledEvents`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from histagree.stats import tails, traces
from histagree.stats.blockwise import dot, in_blocks, summed_over_bins, total
from histagree.stats.deviance import by_null
from histagree.stats.least_squares import scatter
from histagree.stats.neighbours import neighbour_products
from histagree.stats.null import EventModel, Null, PooledEvents, models_of, variance_shares
from histagree.stats.outcome import Located, Outcome, degrees_of_freedom, located
from histagree.stats.samples import Array, Mask, Samples, filled

DAMPING = 20
"""The fewest events in a denominator, so that in a sparse bin it doesn't depend on the weights."""
PAIR_FLOOR, SINGLE_FLOOR = 1.0, 0.1
"""Events added to the thinner histogram's expectation: for pairs of events, and for single ones."""
THIN_SKEW = 3
"""The largest |γ| that the single events' term takes from a simulation thinner than the counts."""
MISFIT = 20
"""The events that it takes for a bin's own v to correct the model's variance by half."""
LARGE = 10
"""Above this, a bin's term leaves the range that three cumulants describe."""


class Score(NamedTuple):
    """T and its distribution, shaped ``(rows,)``. Those of independent comparisons add up."""

    statistic: Array
    """X² = Σ d²/V, after any fit of shifts."""
    value: Array
    """T, whose mean is zero."""
    k2: Array
    """Its variance κ₂."""
    k3: Array
    """Its third cumulant κ₃."""
    per_dof: Array
    """A₁: how much one fitted parameter lowers T. It is 1 if the bins are full."""

    def as_chi2(self, dof: NDArray[np.int64], ddof: int) -> tuple[Array, Array]:
        """Equation (18): the chi-square value with the same p-value, and its degrees of freedom."""
        kept = dof / (dof + ddof)
        return tails.matched(self.value + ddof * self.per_dof, self.k2 * kept, self.k3 * kept)


class _Sums(NamedTuple):
    """Sums over bins. h = u²n/I is a bin's share of the information I on the scale."""

    statistic: Array
    value: Array
    ud: Array
    """Σ u d, which is zero for a free scale."""
    a2: Array
    """Σ a², half of the variance of the pairs' terms. In a full bin a is 1."""
    singles: Array
    """Σ ℓ²n, the variance of the single events' terms."""
    k3: Array
    h_k3: Array
    h_mean: Array
    """Σ h g (V − 1), which the fit of the scale takes from T."""
    h_a: Array
    """A₁ = Σ h a."""
    h_a2: Array
    """A₂ = Σ h a²."""


def score(null: Null) -> Score:
    """The score of each row, with the corrections for its scale and its systematics."""
    events, fit = null.pooled, null.fit
    limits = {"UW": (-THIN_SKEW, np.inf), "WU": (-np.inf, THIN_SKEW)}.get(null.samples.weighting)
    information, along, count = _totals(events, limits)
    beta, left = _along_totals(along, information), None if fit is None else 1 - fit.leverage
    sums = _Sums(*(s[:, 0] for s in _terms(events, limits, beta, information, left)))
    if (signed := (null.models[0].signed | null.models[1].signed)[:, 0]).any():
        sizes = _sizes(events, limits, beta, left)
        sums = _above_adjacent(
            sums, *(neighbour_products(a, null.samples.geometry) * signed for a in sizes)
        )

    found = Score(sums.statistic, sums.value, 2 * sums.a2 + sums.singles, sums.k3, sums.h_a)
    if null.samples.scale is None:
        found = _with_free_scale(found, sums, count[:, 0])
    else:
        by_shifts: Array | float = 0.0
        if fit is not None:
            by_shifts = fit.leverage_along(events.u * np.sqrt(events.n / information))
        found = _with_given_scale(found, sums, information[:, 0], 1 - by_shifts)
    if fit is None:
        return found
    # Equation (26): the pulls add a chi-square with ΣH degrees of freedom.
    taken = total(fit.leverage)
    value, k2, k3 = found.value + fit.penalty() - taken, found.k2 + 2 * taken, found.k3 + 8 * taken
    return Score(total(fit.contributions()), value, k2, k3, found.per_dof)


def _factors(events: PooledEvents, limits: tuple[float, float] | None) -> tuple[Array, Array]:
    """Equation (12): g, and ℓ before its part along the totals is taken out."""
    damped, gamma2 = np.maximum(events.n, DAMPING), events.gamma**2
    # Against a thin simulation, the single events' term would hide an excess of the counts.
    gamma = events.gamma if limits is None else np.clip(events.gamma, *limits)
    return 1 / (damped + PAIR_FLOOR * gamma2), gamma / (damped + SINGLE_FLOOR * gamma2)


@summed_over_bins
def _totals(events: PooledEvents, limits: tuple[float, float] | None) -> tuple[Array, Array, Array]:
    """I = Σ u²n, then Σ ℓun, and Σ n."""
    un = events.u * events.n
    return events.u * un, _factors(events, limits)[1] * un, events.n


@summed_over_bins
def _terms(
    events: PooledEvents,
    limits: tuple[float, float] | None,
    beta: Array,
    information: Array,
    left: Array | None,
) -> _Sums:
    """Each bin's part of the score and of its cumulants. `left` is 1 − H, after a fit of shifts."""
    _, d, v, n, pairs, gamma, u, observed, variance = events
    g, ell = _factors(events, limits)
    ell = ell - beta * u
    a2 = g * g * pairs * _misfit(observed, n)  # (14)
    a = np.sqrt(np.maximum(a2 - 1e-15, 0))  # A lone event has no pairs, but for rounding.
    singles = ell * ell * n
    if left is not None:  # (26)
        v, a2, ell, singles = v * left, a2 * left, ell * left, singles * left**3

    value = _tempered(g * (d * d - v), g * gamma * d) + ell * d  # (11)
    bracket = 8 * np.maximum(a - g, 0) + 4 * gamma**2 * g + 12 * ell * gamma + 6 * ell**2 / g
    k3 = np.maximum(a2, 0) * bracket + singles * ell * gamma  # (15)
    h = u * u * n / information
    h_mean = h * g * np.maximum(observed - 1, 0)
    return _Sums(
        d * d / (variance + 1e-300), value, u * d, a2, singles, k3, h * k3, h_mean, h * a, h * a * a
    )


def _along_totals(along: Array, information: Array) -> Array:
    """β of equation (12), which makes the single events' terms uncorrelated with the totals."""
    return along / information


def _misfit(observed: Array, n: Array) -> Array:
    """The last factor of equation (14). It is 1 for counts, and allows for an error in s."""
    return (observed + MISFIT) / (n + MISFIT)


def _without_replacement(count: Array) -> Array:
    """f of equation (16): with the totals fixed, events are drawn without replacement."""
    return count / np.maximum(count - 1, count / 2)


def _tempered(term: Array, skew: Array) -> Array:
    """Equation (13): bring a large term down to the size at which a chi-square is as unlikely.

    A Poisson excess of z standard deviations and skewness κ is about as rare as a normal one
    with square z²/(1 + κz/3), as in Bernstein's inequality. `skew` is κz.
    """
    return np.minimum(term, LARGE) + np.maximum(term - LARGE, 0) / (1 + np.maximum(skew, 0) / 3)


@in_blocks
def _sizes(
    events: PooledEvents, limits: tuple[float, float] | None, beta: Array, left: Array | None
) -> tuple[Array, Array]:
    """g v and |ℓ|√v, which estimate a and |ℓ|√n from the squared weights alone."""
    (g, ell), kept = _factors(events, limits), 1 if left is None else left
    return g * events.v * kept, np.abs(ell - beta * events.u) * kept * np.sqrt(events.v * kept)


def _above_adjacent(sums: _Sums, a2: Array, singles: Array) -> _Sums:
    """Where weights are signed, P is noisy. Products of adjacent bins then bound the variance."""
    more = np.maximum(a2 - sums.a2, 0)
    k3 = sums.k3 + 8 * sums.h_a * more * more / np.maximum(a2, 1e-300)
    return sums._replace(a2=sums.a2 + more, singles=np.fmax(sums.singles, singles), k3=k3)


def _with_free_scale(found: Score, sums: _Sums, count: Array) -> Score:
    """Equation (16): the fit of the scale removes one direction from the quadratic form."""
    f = _without_replacement(count)
    return found._replace(
        value=found.value + f * sums.h_mean,
        k2=f**2 * (found.k2 - 4 * sums.h_a2 + 2 * sums.h_a**2),
        k3=f**3 * (found.k3 - sums.h_k3),
    )


def _with_given_scale(found: Score, sums: _Sums, information: Array, left: Array | float) -> Score:
    """Equation (17): sparse bins say little of the yields, so the totals make up the rest.

    `left` is the part of the totals' variance that no systematic took up.
    """
    r = np.maximum(1 - sums.h_a, 0) * information / (information + 1)
    q = r * left
    return found._replace(
        value=found.value + r * (sums.ud**2 / information - left),
        k2=found.k2 + 2 * q * (2 * sums.h_a + q * left),
        k3=found.k3 + 8 * q * (3 * sums.h_a2 + 3 * q * sums.h_a + q * q) * left,
    )


# A given scale under which a histogram of counts expects next to nothing: equation (27).
#
# Its few events then decide the test, and three cumulants understate how often they come.

MANY = 1e6
"""With more events than this, a binomial with a small mean is a Poisson distribution."""


def expected_events(null: Null) -> tuple[Array, Array]:
    """λ: the events that each histogram expects in all, given those of both."""
    t1, t2 = null.weights[0], null.scale * null.weights[1]
    content = null.events.n * null.events.unit**2 / (t1 + t2)
    return total(content / t1), total(content / t2)


def chance_of_total(seen: Array, expected: Array, of_other: Array) -> Array:
    """The binomial chance that `seen` or more of all the events fall to the one histogram."""
    events = np.maximum(np.minimum(expected + of_other, MANY), seen)
    chance = special.betainc(np.maximum(seen, 1), events - seen + 1, expected / events)
    return np.asarray(chance, np.float64)


# The calibrated chi-square test of two histograms.

FEWEST = 5
"""The effective entries that each histogram needs in all."""
MOST_SPARSE_BINS = 30_000
"""Over more sparse weighted bins than this, small errors of their weights can add up."""


class Scored(Outcome):
    """A test whose p-value comes from a `Score`, and the conditions under which that holds."""

    samples: Samples
    models: Sequence[EventModel]

    def _conclude(self, found: Score, used: Mask) -> None:
        self.dof, testable = degrees_of_freedom(self.samples, used)
        self.statistic = np.where(testable, found.statistic, np.nan)
        x, nu = found.as_chi2(self.dof, self.samples.ddof)
        self._chi2 = np.where(testable, np.where(self.dof > 0, x, 0), np.nan), np.fmax(nu, 0.1)

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return tails.chi2_pvalue(*self._chi2)

    def log_pvalue(self) -> Array:
        return tails.chi2_log_pvalue(*self._chi2)

    def diagnostics(self) -> list[Located]:
        samples, found = self.samples, []
        for which, (w, v) in enumerate(zip(samples.sumw, samples.sumw2, strict=True)):
            size, variance, sparse = (x[:, 0] for x in _entry_sums(w, v))
            few = (self.dof > 0) & (size * size < FEWEST * (1 - 1e-9) * variance)
            if (b := self.models[which].b) is not None:
                # Little may be left of many events. A negative bin shows that they were there.
                few &= ~np.any((b > 0) & (w < 0), axis=1)
            if samples.weighting[which] == "W":
                found += _about_weights(few, sparse, which)
                if not variance.all():
                    found.append(_exact_zeros(samples, variance == 0, which))
            elif samples.scale is None:
                message = f"{{name}} has fewer than {FEWEST} events. Toys give an exact p-value."
                found.append(located("too-few-events", message, few, which))
        return found + traces.of_processing(samples, self)


@summed_over_bins
def _entry_sums(w: Array, v: Array) -> tuple[Array, Array, Array]:
    """Σ|w|, its variance, and the number of bins with under 10 effective entries."""
    return np.abs(w), v, (w * w < 10 * v).astype(np.float64)


def _about_weights(few: Mask, sparse: Array, which: int) -> list[Located]:
    return [
        located(
            "too-few-entries",
            f"{{name}} has fewer than {FEWEST} effective entries: too few to show its weights.",
            few,
            which,
        ),
        located(
            "too-many-sparse-bins",
            f"{{name}} has over {MOST_SPARSE_BINS} bins with under 10 effective entries. Small "
            "errors in their weights can add up to a false alarm: merge bins.",
            sparse > MOST_SPARSE_BINS,
            which,
        ),
    ]


def _exact_zeros(samples: Samples, exact: Mask, which: int) -> Located:
    message = (
        "{name} has no errors and predicts nothing in {bins}, where there are events. If that "
        "is meant, the p-value is 0. If not, leave those bins out or give it errors."
    )
    where = filled(*samples.sumw) & (samples.sumw[which] == 0) & exact[:, None]
    return located("exact-zero", message, where, which)


class CalibratedPair(Scored):
    """X² = Σ d²/V with V estimated under the null, and the p-value of its score."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        with np.errstate(all="ignore"):
            self.null = null = Null(samples)
            self.models, self.scale = null.models, null.scale[:, 0]
            self._conclude(score(null), null.used)
            if samples.scale is not None and "U" in samples.weighting:
                self._keep_above_the_totals()

    def _keep_above_the_totals(self) -> None:
        """Equation (27): few events can't be less likely than their number times their shape."""
        samples, (x, nu) = self.samples, self._chi2
        if not np.any(x > nu):
            return
        expected, least = expected_events(self.null), np.zeros(len(x))
        for which in (i for i, letter in enumerate(samples.weighting) if letter == "U"):
            seen, own, other = total(samples.sumw[which]), expected[which], expected[1 - which]
            excess = (own < FEWEST) & (seen > own)
            least = np.where(excess, chance_of_total(seen, own, other), least)
        if np.any(least > tails.chi2_pvalue(x, nu)):
            least *= np.nan_to_num(CalibratedPair(replace(samples, scale=None)).pvalue, nan=1)
            self._chi2 = np.where(least > 0, np.minimum(x, special.chdtri(nu, least)), x), nu

    def residuals(self) -> Array:
        with np.errstate(all="ignore"):
            return residuals(self.null)

    def contributions(self) -> Array:
        null = self.null
        with np.errstate(all="ignore"):
            found = null.fit.contributions() if null.fit else null.difference() ** 2 / null.variance
        return np.where(null.used, found, np.nan)

    def diagnostics(self) -> list[Located]:
        message = (
            "Taken alone, {bins} would give a far smaller p-value, even allowing for the number "
            "of bins. A sum over bins dilutes that, most of all where they are thin."
        )
        with np.errstate(all="ignore"):
            outlying = located("outlying-bin", message, self._outlying(), severity="note")
            return [*super().diagnostics(), *self._expecting_little(), outlying]

    def _expecting_little(self) -> list[Located]:
        """With a given scale, it is the expected events that decide whether the tail is right."""
        small = self.pvalue < 0.01
        if self.samples.scale is None or not small.any():
            return []
        message = (
            f"Fewer than {FEWEST} events are expected of {{name}} in all, so this p-value is "
            "rough. Toys give an exact one."
        )
        return [
            located("too-few-events", message, small & (expected < FEWEST), which)
            for which, expected in enumerate(expected_events(self.null))
            if self.samples.weighting[which] == "U"
        ]

    def _outlying(self) -> Mask:
        """The bins whose own p-value, times the number of bins, is 1000 times below the test's."""
        needed = -2 * (self.log_pvalue() - np.log(1000 * np.maximum(self.dof, 1)))[:, None]
        needed[~(self.pvalue > 1e-7)] = np.inf
        found = _beyond(self.null.pooled, needed)  # Quicker to find, and mostly there is none.
        return found & (by_null(self.null).deviance() > needed) if found.any() else found

    def pulls(self) -> tuple[Array | None, Array | None]:
        null, tolerance = self.null, self.samples.per_bin_sigma
        if tolerance is not None:
            with np.errstate(all="ignore"):
                left = null.difference() - (null.fit.shift if null.fit else 0)
                tolerance = np.where(null.used, null.scale * tolerance * left / null.variance, 0)
        return null.fit.pulls if null.fit else None, tolerance


@in_blocks
def _beyond(events: PooledEvents, square: Array) -> Mask:
    return events.d**2 > square * events.variance


def residuals(null: Null) -> Array:
    """Equation (19): each d over its standard deviation, allowing for a fitted scale."""
    variance = null.variance
    if null.samples.scale is None:
        # The fit takes from each d its expectation, times a common error of the scale.
        u, mean = null.scale_weight, null.events.n * null.events.u * null.events.unit
        mean = mean / dot(u, mean)[:, None]
        variance = variance * (1 - 2 * u * mean) + mean**2 * dot(u**2, variance)[:, None]
    if null.shifts is not None:
        variance = variance + np.einsum("ikj,ikj->ij", null.shifts, null.shifts)
    found = np.where(variance > 1e-14 * null.variance, null.difference() / np.sqrt(variance), 0)
    return np.where(null.used, found, np.nan)


# The calibrated test of more than two histograms.


class CalibratedSeveral(Scored):
    """Each histogram against the larger ones together, by the test for a pair.

    These comparisons are independent (Lancaster's partition), so their scores add up.

    Attributes:
        models: The model of each histogram, on its own scale.
        pairs: The null hypothesis of each of those comparisons.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.used = samples, filled(*samples.sumw)
        with np.errstate(all="ignore"):
            self.models, c = models_of(samples), samples.scales_to_first()
            self.pairs, fitted = self._partition(list(map(EventModel.times, self.models, c)))
            c = c * fitted / fitted[0]
            self._scaled, self.scale = list(map(EventModel.times, self.models, c)), c[1:, :, 0].T
            scores = [score(null) for null in self.pairs]
            statistic = np.nansum(self.contributions(), axis=1)
            _, value, k2, k3, per_dof = np.sum(scores, axis=0)
            self._conclude(Score(statistic, value, k2, k3, per_dof / len(scores)), self.used)

    def _partition(self, models: list[EventModel]) -> tuple[list[Null], Array]:
        """The pairs, and the scale that brings each histogram to that of the largest."""
        order = _largest_first(models)
        pool, *others = (_chosen(models, which) for which in order)
        pairs, scales = [], np.ones((*order.shape, 1))
        for which, model in zip(order[1:], others, strict=True):
            pairs.append(null := self._pair(pool, model))
            scales[which, np.arange(len(which))] = null.scale
            pool = self._pooled([pool, model.times(null.scale)])
        return pairs, scales

    def _pair(self, a: EventModel, b: EventModel) -> Null:
        given = self.samples
        letters = "WW" if "W" in given.weighting else "UU"
        scale = None if given.scale is None else np.ones((len(a.w), 1))
        return Null(Samples((a.w, b.w), (a.v, b.v), letters, given.geometry, scale=scale), (a, b))

    def _pooled(self, models: Sequence[EventModel]) -> EventModel:
        """The mean of histograms on one scale by inverse variance, which has all their events."""
        precision = 1 / np.array(variance_shares(models, self.samples.geometry))
        a = precision / precision.sum(axis=0)
        w, v, s = (np.array([model[field] for model in models]) for field in range(3))
        b = None
        if any(model.b is not None for model in models):
            b = np.sum([x * x * m.background for x, m in zip(a, models, strict=True)], axis=0)
        signed = np.any([model.signed for model in models], axis=0)
        return EventModel(np.sum(a * w, 0), np.sum(a * a * v, 0), np.sum(a * a * s, 0), b, signed)

    @cached_property
    def _variances(self) -> Array:
        """Each histogram's variance at the common expectation, as in equation (9)."""
        pool, found = self._pooled(self._scaled), []
        mean = np.maximum(np.abs(pool.w), pool.v / pool.s / 2)
        for model in self._scaled:
            at, least = mean, model.s * mean / 2
            if pool.b is not None:
                at = np.where(pool.b > 0, pool.w, mean)
                least = np.where(
                    pool.b > 0, (model.s * np.abs(pool.w) + model.background) / 4, least
                )
            variance = np.maximum(model.v + model.s * (at - model.w), least)
            found.append(np.where(variance > 1e-12 * model.v, variance, model.v))
        return np.array(found)

    def contributions(self) -> Array:
        with np.errstate(all="ignore"):
            return scatter(np.array([m.w for m in self._scaled]), self._variances, self.used)

    def residuals(self) -> Array:
        """Each histogram against the rest."""
        found = []
        with np.errstate(all="ignore"):
            for which, model in enumerate(self._scaled):
                rest = self._pooled(self._scaled[:which] + self._scaled[which + 1 :])
                found.append(np.nan_to_num(residuals(self._pair(model, rest))))
        return np.where(self.used[:, None], np.stack(found, axis=1), np.nan)


def _largest_first(models: Sequence[EventModel]) -> NDArray[np.intp]:
    """Each row's histograms by their events, shaped ``(histograms, rows)``.

    Equal sizes are ordered by their contents, so that the order given doesn't matter.
    """
    events = np.array([m.w / m.s for m in models])
    for which, m in enumerate(models):
        if m.b is not None:
            events[which] = np.where(m.b > 0, m.w * m.w / m.v, events[which])
    size, squares = (np.sum(-(events**power), axis=2).astype(np.float32) for power in (1, 2))
    position = np.sum(events * np.sqrt(np.arange(events.shape[2])), axis=2)
    return np.lexsort([position, squares, size], axis=0)


def _chosen(models: Sequence[EventModel], which: NDArray[np.intp]) -> EventModel:
    """For each row, that row of histogram `which`."""
    rows, b = np.arange(len(which)), None
    w, v, s, signed = (np.array([m[field] for m in models])[which, rows] for field in (0, 1, 2, 4))
    if any(model.b is not None for model in models):
        b = np.array([m.background + np.zeros(w.shape) for m in models])[which, rows]
    return EventModel(w, v, s, b, signed)
