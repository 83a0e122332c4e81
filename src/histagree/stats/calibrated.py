"""The chi-square test that keeps its false-alarm rate, ``method="calibrated"``.

It reports X² = Σ d²/V, but takes its p-value from a score T whose distribution is known in thin
bins too. For any weights, d² − v is a sum over pairs of different events, whose mean is exactly
zero. Divided by the variance of d, and with the term γd added, it is Pearson's term less 1. The
score sums those terms with damped denominators g and ℓ, so that no nearly empty bin can rule it:

    T = Σ [g (d² − v) + ℓ d]

The p-value is that of the chi-square that has T's first three cumulants. The symbols d, v, n, P, γ
and u are those of `null.PooledEvents`.

`docs/methods/calibrated.md` derives the method, and equations are cited by its numbers. A test
holds this module to `tests/stats/plain_calibrated.py`, a slow and literal transcription of that
page. A constant marked "tuned" was set on simulations, and `benchmarks/calibration/ablation.py`
names a case that shows it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from histagree.messages import option
from histagree.stats import exact, tails, traces
from histagree.stats.blockwise import dot, in_blocks, summed_over_bins, total
from histagree.stats.deviance import split_by_null
from histagree.stats.least_squares import scatter, variance_of_shifts
from histagree.stats.neighbours import neighbour_products
from histagree.stats.null import EventModel, Null, PooledEvents, models_of, variance_shares
from histagree.stats.outcome import Located, Outcome, Pulls, degrees_of_freedom, located
from histagree.stats.samples import Array, Mask, Samples, filled

DAMPING = 20
"""Tuned. The fewest events in a denominator, so that a sparse bin's doesn't follow its weights."""
PAIR_FLOOR = 1.0
"""Tuned. The events added to the thinner histogram's expectation, for the terms of pairs."""
SINGLE_FLOOR = 0.1
"""Tuned. The same for the terms of single events."""
THIN_SKEW = 3
"""Tuned. The largest |γ| that single events take from a simulation thinner than the counts."""
MISFIT = 20
"""Tuned. The events that it takes for a bin's own v to correct the model's variance by half."""
LARGE = 10
"""Tuned. Above this, a bin's term leaves the range that three cumulants describe."""
FEWEST = 5
"""The usual rule for a chi-square: the effective entries that each histogram needs in all."""
MOST_SPARSE_BINS = 30_000
"""As far as rates were measured. Over more sparse bins, small errors of their weights add up."""
POISSON_LIMIT = 1e6
"""With more events than this, a binomial with a small mean is a Poisson distribution."""


# The score and its distribution: equations (11) to (18).


def has_too_few_entries(size: Array, variance: Array) -> Mask:
    """Whether a histogram of this total size and variance has under `FEWEST`, beyond rounding."""
    return size * size < FEWEST * (1 - 1e-9) * variance


class Score(NamedTuple):
    """T and its distribution, shaped ``(rows,)``. Those of independent comparisons add up."""

    statistic: Array
    """X² = Σ d²/V, after any fit of shifts."""
    value: Array
    """T, whose mean is zero."""
    k2: Array
    """Its variance K₂."""
    k3: Array
    """Its third cumulant K₃."""
    per_dof: Array
    """A₁: how much one fitted parameter lowers T. It is 1 if the bins are full."""

    def as_chi2(self, dof: NDArray[np.int64], ddof: int) -> tuple[Array, Array]:
        """Equation (18): the chi-square value with the same p-value, and its degrees of freedom."""
        kept = dof / (dof + ddof)
        return tails.matched(self.value + ddof * self.per_dof, self.k2 * kept, self.k3 * kept)


class _Sums(NamedTuple):
    """Sums over bins.

    a is the size of a bin's term from pairs, which is 1 in a full bin and 0 for a lone event.
    h = u²n/I is the bin's share of the information I = Σ u²n on the scale.
    """

    statistic: Array
    value: Array
    ud: Array
    """Σ u d, which is zero for a free scale."""
    a2: Array
    """Σ a², half of the variance of the pairs' terms."""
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


_SkewLimits = tuple[float, float] | None


def score(null: Null) -> Score:
    """The score of each row, with the corrections for its scale and its systematics."""
    samples, events, fit = null.samples, null.pooled, null.fit
    limits = _skew_limits(samples.weighting)
    information, along, count = _totals(events, limits)
    beta = _along_totals(along, information)
    kept = None if fit is None else 1 - fit.leverage
    stacked = null.models[0].stacked | null.models[1].stacked
    terms = _terms(events, limits, beta, information, kept, stacked if stacked.any() else None)
    sums = _Sums(*(column[:, 0] for column in terms))

    signed = (null.models[0].signed | null.models[1].signed)[:, 0]
    if signed.any():
        of_pairs, of_singles = _term_sizes(events, limits, beta, kept)
        sums = _above_adjacent(
            sums,
            a2=neighbour_products(of_pairs, samples.geometry) * signed,
            singles=neighbour_products(of_singles, samples.geometry) * signed,
        )

    T = Score(sums.statistic, sums.value, 2 * sums.a2 + sums.singles, sums.k3, sums.h_a)
    if samples.scale is None:
        T = _with_free_scale(T, sums, count[:, 0])
    else:
        by_shifts: Array | float = 0.0
        if fit is not None:
            by_shifts = fit.leverage_along(events.u * np.sqrt(events.n / information))
        if stacked.any():
            sums = sums._replace(ud=sums.ud * _for_missed_events(events, information, stacked))
        T = _with_given_scale(T, sums, information[:, 0], 1 - by_shifts)
    if fit is None:
        return T

    # Equation (26): the pulls add a chi-square with ΣH degrees of freedom.
    taken = total(fit.leverage)
    return T._replace(
        statistic=total(fit.contributions()),
        value=T.value + fit.penalty() - taken,
        k2=T.k2 + 2 * taken,
        k3=T.k3 + 8 * taken,
    )


def _skew_limits(weighting: str) -> _SkewLimits:
    """Against a thin simulation, the single events' term would hide an excess of the counts."""
    return {"UW": (-THIN_SKEW, np.inf), "WU": (-np.inf, THIN_SKEW)}.get(weighting)


def _factors(events: PooledEvents, limits: _SkewLimits) -> tuple[Array, Array]:
    """Equation (12): g, and ℓ before its part βu along the totals is taken out."""
    N, gamma2 = np.maximum(events.n, DAMPING), events.gamma**2
    gamma = events.gamma if limits is None else np.clip(events.gamma, *limits)
    return 1 / (N + PAIR_FLOOR * gamma2), gamma / (N + SINGLE_FLOOR * gamma2)


@summed_over_bins
def _totals(events: PooledEvents, limits: _SkewLimits) -> tuple[Array, Array, Array]:
    """I = Σ u²n, then Σ ℓun, and Σ n."""
    un = events.u * events.n
    _, ell = _factors(events, limits)
    return events.u * un, ell * un, events.n


@summed_over_bins
def _terms(
    events: PooledEvents,
    limits: _SkewLimits,
    beta: Array,
    information: Array,
    kept: Array | None,
    stacked: Mask | None,
) -> _Sums:
    """Each bin's part of the score and of its cumulants. `kept` is 1 − H, after a fit of shifts."""
    _, d, v, n, pairs, gamma, u, observed, variance = events
    g, ell = _factors(events, limits)
    ell = ell - beta * u
    a2 = g * g * pairs * _misfit(observed, n)  # (14)
    if stacked is not None:  # Missed events add to both variances whose product P estimates.
        a2 = a2 * np.sqrt(np.maximum(_misfit(observed, n) * stacked, 1))
    a = np.sqrt(np.maximum(a2 - 1e-15, 0))  # A lone event has no pairs, but for rounding.
    singles = ell * ell * n
    if kept is not None:  # (26)
        v, a2, ell, singles = v * kept, a2 * kept, ell * kept, singles * kept**3

    value = _tempered(g * (d * d - v), g * gamma * d) + ell * d  # (11)
    bracket = 8 * np.maximum(a - g, 0) + 4 * gamma**2 * g + 12 * ell * gamma + 6 * ell**2 / g
    k3 = np.maximum(a2, 0) * bracket + singles * ell * gamma  # (15)
    h = u * u * n / information
    return _Sums(
        statistic=d * d / (variance + 1e-300),
        value=value,
        ud=u * d,
        a2=a2,
        singles=singles,
        k3=k3,
        h_k3=h * k3,
        h_mean=h * g * np.maximum(observed - 1, 0),
        h_a=h * a,
        h_a2=h * a * a,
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
def _term_sizes(
    events: PooledEvents, limits: _SkewLimits, beta: Array, kept: Array | None
) -> tuple[Array, Array]:
    """g v and |ℓ|√v, which estimate a and |ℓ|√n from the squared weights alone."""
    g, ell = _factors(events, limits)
    part = 1 if kept is None else kept
    return g * events.v * part, np.abs(ell - beta * events.u) * part * np.sqrt(events.v * part)


def _above_adjacent(sums: _Sums, a2: Array, singles: Array) -> _Sums:
    """Where weights are signed, P is noisy. Products of adjacent bins then bound the variance."""
    more = np.maximum(a2 - sums.a2, 0)
    k3 = sums.k3 + 8 * sums.h_a * more * more / np.maximum(a2, 1e-300)
    return sums._replace(a2=sums.a2 + more, singles=np.fmax(sums.singles, singles), k3=k3)


def _with_free_scale(T: Score, sums: _Sums, count: Array) -> Score:
    """Equation (16): the fit of the scale removes one direction from the quadratic form."""
    f = _without_replacement(count)
    return T._replace(
        value=T.value + f * sums.h_mean,
        k2=f**2 * (T.k2 - 4 * sums.h_a2 + 2 * sums.h_a**2),
        k3=f**3 * (T.k3 - sums.h_k3),
    )


def _for_missed_events(events: PooledEvents, information: Array, stacked: Mask) -> Array:
    """A factor for Σ u d. A stack that lacks heavy events has the variance of those too."""
    (implied,) = _implied_information(events)
    return np.sqrt(np.where(stacked & (implied > information), information / implied, 1))[:, 0]


@summed_over_bins
def _implied_information(events: PooledEvents) -> tuple[Array]:
    return (events.u**2 * (events.v - events.gamma * events.d),)


def _with_given_scale(T: Score, sums: _Sums, information: Array, kept: Array | float) -> Score:
    """Equation (17): sparse bins say little of the yields, so the totals make up the rest.

    `kept` is the part of the totals' variance that no systematic took up.
    """
    r = np.maximum(1 - sums.h_a, 0) * information / (information + 1)
    q = r * kept
    return T._replace(
        value=T.value + r * (sums.ud**2 / information - kept),
        k2=T.k2 + 2 * q * (2 * sums.h_a + q * kept),
        k3=T.k3 + 8 * q * (3 * sums.h_a2 + 3 * q * sums.h_a + q * q) * kept,
    )


def residuals(null: Null) -> Array:
    """Equation (19): each d over its standard deviation, allowing for a fitted scale."""
    variance = null.variance
    if null.samples.scale is None:
        # The fit takes from each d its expectation, times a common error of the scale.
        u, mean = null.scale_weight, null.events.n * null.events.u * null.events.unit
        mean = mean / dot(u, mean)[:, None]
        variance = variance * (1 - 2 * u * mean) + mean**2 * dot(u**2, variance)[:, None]
    if null.shifts is not None:
        variance = variance + variance_of_shifts(null.shifts)
    varies = variance > 1e-14 * null.variance  # A lone bin sets the scale, and keeps only rounding.
    return np.where(null.used, np.where(varies, null.difference() / np.sqrt(variance), 0), np.nan)


# The tests.


class Scored(Outcome):
    """A test whose p-value comes from a `Score`, and the conditions under which that holds.

    Attributes:
        models: The model of each histogram, on its own scale.
    """

    def __init__(
        self, samples: Samples, models: Sequence[EventModel], T: Score, used: Mask
    ) -> None:
        self.samples, self.models = samples, models
        self.dof, testable = degrees_of_freedom(samples, used)
        self.statistic = np.where(testable, T.statistic, np.nan)
        # The p-value is the chance that a chi-square of ν degrees of freedom exceeds x.
        x, nu = T.as_chi2(self.dof, samples.ddof)
        self._x = np.where(testable, np.where(self.dof > 0, x, 0), np.nan)
        self._nu = np.fmax(nu, 0.1)

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return tails.chi2_pvalue(self._x, self._nu)

    def log_pvalue(self) -> Array:
        return self._log_pvalue

    @cached_property
    def _log_pvalue(self) -> Array:
        return tails.chi2_log_pvalue(self._x, self._nu)

    def diagnostics(self) -> list[Located]:
        samples, diagnostics = self.samples, []
        for which, (w, v) in enumerate(zip(samples.sumw, samples.sumw2, strict=True)):
            size, variance, sparse_bins = (column[:, 0] for column in _entry_sums(w, v))
            few = (self.dof > 0) & has_too_few_entries(size, variance)
            b = self.models[which].b
            if b is not None:
                # Little may be left of many events. A negative bin shows that they were there.
                few &= ~np.any((b > 0) & (w < 0), axis=1)
            if samples.weighting[which] == "W":
                diagnostics += _about_weights(few, sparse_bins, which)
                if not variance.all():
                    diagnostics.append(_exact_zeros(samples, variance == 0, which))
            elif samples.scale is None:
                message = f"{{name}} has fewer than {FEWEST} events. Toys give an exact p-value."
                diagnostics.append(located("too-few-events", message, few, which))
        return diagnostics + traces.of_processing(samples, self)


@summed_over_bins
def _entry_sums(w: Array, v: Array) -> tuple[Array, Array, Array]:
    """Σ|w|, its variance, and the number of bins with under 10 effective entries."""
    return np.abs(w), v, (w * w < 10 * v).astype(np.float64)


def _about_weights(few: Mask, sparse_bins: Array, which: int) -> list[Located]:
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
            "errors in their weights can add up to a false alarm: "
            f"merge bins, with {option('rebin', 'auto')}.",
            sparse_bins > MOST_SPARSE_BINS,
            which,
        ),
    ]


def _exact_zeros(samples: Samples, exact_rows: Mask, which: int) -> Located:
    message = (
        "{name} has no errors and predicts nothing in {bins}, where there are events. If that "
        "is meant, the p-value is 0. If not, leave those bins out or give it errors."
    )
    where = filled(*samples.sumw) & (samples.sumw[which] == 0) & exact_rows[:, None]
    return located("exact-zero", message, where, which)


class CalibratedPair(Scored):
    """The test of two histograms.

    Attributes:
        null: Their fitted null hypothesis.
    """

    def __init__(self, samples: Samples) -> None:
        with np.errstate(all="ignore"):
            self.null = null = Null(samples)
            self.scale = null.scale[:, 0]
            super().__init__(samples, null.models, score(null), null.used)
            if samples.scale is not None and "U" in samples.weighting:
                self._x = self._bounded_by_totals()

    def _bounded_by_totals(self) -> Array:
        """Equation (27): x, lowered where counts expect next to nothing under a given scale.

        Their few events then decide the test, and three cumulants understate how often they come.
        They can't be less likely than their number times their shape.
        """
        samples, x, nu = self.samples, self._x, self._nu
        if not np.any(x > nu):
            return x
        expected = _expected_events(self.null)
        least = np.zeros(len(x))
        for which, letter in enumerate(samples.weighting):
            if letter == "U":
                seen, own, other = total(samples.sumw[which]), expected[which], expected[1 - which]
                excess = (own < FEWEST) & (seen > own)
                least = np.where(excess, _chance_of_total(seen, own, other), least)
        if not np.any(least > tails.chi2_pvalue(x, nu)):
            return x
        least *= np.nan_to_num(CalibratedPair(replace(samples, scale=None)).pvalue, nan=1)
        return np.where(least > 0, np.minimum(x, special.chdtri(nu, least)), x)

    def residuals(self) -> Array:
        with np.errstate(all="ignore"):
            return residuals(self.null)

    def contributions(self) -> Array:
        null = self.null
        with np.errstate(all="ignore"):
            terms = null.fit.contributions() if null.fit else null.difference() ** 2 / null.variance
        return np.where(null.used, terms, np.nan)

    def pulls(self) -> Pulls:
        null, sigma = self.null, self.samples.per_bin_sigma
        by_bin = None
        if sigma is not None:
            with np.errstate(all="ignore"):
                remaining = null.difference() - (null.fit.shift if null.fit else 0)
                by_bin = np.where(null.used, null.scale * sigma * remaining / null.variance, 0)
        return null.fit.pulls if null.fit else None, by_bin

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
            for which, expected in enumerate(_expected_events(self.null))
            if self.samples.weighting[which] == "U"
        ]

    def _outlying(self) -> Mask:
        """The bins whose own p-value, times the number of bins, is 1000 times below the test's."""
        needed = -2 * (self.log_pvalue() - np.log(1000 * np.maximum(self.dof, 1)))[:, None]
        needed[~(self.pvalue > 1e-7)] = np.inf
        # Pearson's term is quicker to find than the deviance, and mostly no bin passes it.
        outlying = _beyond(self.null.pooled, needed)
        if outlying.any():
            outlying &= split_by_null(self.null).deviance() > needed
        return outlying


@in_blocks
def _beyond(events: PooledEvents, square: Array) -> Mask:
    return events.d**2 > square * events.variance


def _expected_events(null: Null) -> tuple[Array, Array]:
    """λ of equation (27): the events that each histogram expects in all, given those of both."""
    t1, t2 = null.weights[0], null.scale * null.weights[1]
    content = null.events.n * null.events.unit**2 / (t1 + t2)
    return total(content / t1), total(content / t2)


def _chance_of_total(seen: Array, expected: Array, of_other: Array) -> Array:
    """The binomial chance that `seen` or more of all the events fall to the one histogram."""
    events = np.maximum(np.minimum(expected + of_other, POISSON_LIMIT), seen)
    chance = special.betainc(np.maximum(seen, 1), events - seen + 1, expected / events)
    return np.asarray(chance, np.float64)


class CalibratedSeveral(Scored):
    """More than two histograms: each against the larger ones together, by the test for a pair.

    These comparisons are independent (Lancaster's partition), so their scores add up.

    Attributes:
        pairs: The null hypothesis of each of those comparisons.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self._used = filled(*samples.sumw)
        with np.errstate(all="ignore"):
            models, c = models_of(samples), samples.scales_to_first()
            self.pairs, fitted = self._partition(list(map(EventModel.times, models, c)))
            c = c * fitted / fitted[0]
            self.scale = c[1:, :, 0].T
            self._scaled = list(map(EventModel.times, models, c))

            T = Score(*np.sum([score(null) for null in self.pairs], axis=0))
            statistic = np.nansum(self.contributions(), axis=1)
            T = T._replace(statistic=statistic, per_dof=T.per_dof / len(self.pairs))
            super().__init__(samples, models, T, self._used)

    def _partition(self, models: list[EventModel]) -> tuple[list[Null], Array]:
        """The pairs, and the scale that brings each histogram to that of the largest."""
        order = _largest_first(models)
        larger = _chosen(models, order[0])
        pairs, scales = [], np.ones((*order.shape, 1))
        for which in order[1:]:
            model = _chosen(models, which)
            null = self._pair(larger, model)
            pairs.append(null)
            scales[which, np.arange(len(which))] = null.scale
            larger = self._together([larger, model.times(null.scale)])
        return pairs, scales

    def _pair(self, a: EventModel, b: EventModel) -> Null:
        given = self.samples
        letters = "WW" if "W" in given.weighting else "UU"
        scale = None if given.scale is None else np.ones((len(a.w), 1))
        return Null(Samples((a.w, b.w), (a.v, b.v), letters, given.geometry, scale=scale), (a, b))

    def _together(self, models: Sequence[EventModel]) -> EventModel:
        """The mean of histograms on one scale by inverse variance, which has all their events."""
        precision = 1 / np.array(variance_shares(models, self.samples.geometry))
        share = precision / precision.sum(axis=0)
        stack = _stacked(models)
        s, h = np.sum(share * share * stack.s, axis=0), None
        if stack.h is not None:
            has_stack = np.any([model.stacked for model in models], axis=0)
            h = np.where(has_stack, np.sum(share**3 * stack.s * stack.h, axis=0) / s, s)
        return EventModel(
            w=np.sum(share * stack.w, axis=0),
            v=np.sum(share * share * stack.v, axis=0),
            s=s,
            h=h,
            b=None if stack.b is None else np.sum(share * share * stack.b, axis=0),
            signed=np.any(stack.signed, axis=0),
        )

    @cached_property
    def _variances(self) -> Array:
        """Each histogram's variance at the common expectation, as in equation (9)."""
        common, variances = self._together(self._scaled), []
        mean = np.maximum(np.abs(common.w), common.v / common.s / 2)
        for model in self._scaled:
            expected, least = mean, model.s * mean / 2
            if common.b is not None:
                expected = np.where(common.b > 0, common.w, mean)
                beside_background = (model.s * np.abs(common.w) + model.background) / 4
                least = np.where(common.b > 0, beside_background, least)
            variance = np.maximum(model.v + model.s * (expected - model.w), least)
            vanished = ~(variance > exact.VANISHED_VARIANCE * model.v)
            variances.append(np.where(vanished, model.v, variance))
        return np.array(variances)

    def contributions(self) -> Array:
        contents = np.array([model.w for model in self._scaled])
        with np.errstate(all="ignore"):
            return scatter(contents, self._variances, self._used)

    def residuals(self) -> Array:
        """Each histogram against the rest."""
        each = []
        with np.errstate(all="ignore"):
            for which, model in enumerate(self._scaled):
                rest = self._together(self._scaled[:which] + self._scaled[which + 1 :])
                each.append(np.nan_to_num(residuals(self._pair(model, rest))))
        return np.where(self._used[:, None], np.stack(each, axis=1), np.nan)


def _largest_first(models: Sequence[EventModel]) -> NDArray[np.intp]:
    """Each row's histograms by their events, shaped ``(histograms, rows)``.

    Equal sizes are ordered by their contents, so that the order given doesn't matter.
    """
    events = np.array([model.w / model.s for model in models])
    for which, model in enumerate(models):
        if model.b is not None:
            events[which] = np.where(model.b > 0, model.w * model.w / model.v, events[which])
    # In single precision, sums that differ only by rounding are equal.
    size, squares = (np.sum(-(events**power), axis=2).astype(np.float32) for power in (1, 2))
    position = np.sum(events * np.sqrt(np.arange(events.shape[2])), axis=2)
    return np.lexsort([position, squares, size], axis=0)


def _stacked(models: Sequence[EventModel]) -> EventModel:
    """The models as one, whose arrays have a first axis over the histograms."""
    b = h = None
    if any(model.h is not None for model in models):
        h = np.array([model.dominant_weight for model in models])
    if any(model.b is not None for model in models):
        b = np.array([np.broadcast_to(model.background, model.w.shape) for model in models])
    return EventModel(
        w=np.array([model.w for model in models]),
        v=np.array([model.v for model in models]),
        s=np.array([model.s for model in models]),
        b=b,
        h=h,
        signed=np.array([model.signed for model in models]),
    )


def _chosen(models: Sequence[EventModel], which: NDArray[np.intp]) -> EventModel:
    """For each row, that row of histogram `which`."""
    stack, index = _stacked(models), (which, np.arange(len(which)))
    b = None if stack.b is None else stack.b[index]
    h = None if stack.h is None else stack.h[index]
    return EventModel(stack.w[index], stack.v[index], stack.s[index], b, stack.signed[index], h)
