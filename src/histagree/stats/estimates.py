"""What the tests of estimates share: one histogram's estimates, and a pair's score in each bin."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.stats import deviance, tails
from histagree.stats.least_squares import NuisanceFit
from histagree.stats.outcome import Located, Outcome, located
from histagree.stats.samples import Array, Mask, Samples
from histagree.stats.toys import Progress, Statistic, Toys, simulate

ROUNDING = float(np.finfo(np.float32).eps)
"""The relative error of a value that has no other: many files hold single precision."""


class Estimate(NamedTuple):
    """One histogram of estimates. Arrays are shaped ``(rows, bins)``."""

    value: Array
    variance: Array
    entries: Array
    """0 in an unfilled bin, and infinite where the variance is taken as known."""


class Scores(NamedTuple):
    """How far two estimates are apart in each bin. All is 0 in bins that are not `counted`."""

    square: Array
    """The bin's part of the statistic."""
    counted: Mask
    """The bins that give a degree of freedom."""
    cumulants: Array | None = None
    """The first three of `square`, stacked, if they are not those of a chi-square."""
    common: Array | float = 0.0
    """The relative error of `square`, over √2, from the ratio of spreads that all bins share."""


def plain_scores(a: Estimate, b: Estimate) -> Scores:
    """d²/V, with the variances as given.

    If both variances are 0 and the values are equal, the bin is not counted. If the values differ,
    V comes from the spread of both histograms' entries together, or without entries from rounding.
    """
    d, variance = a.value - b.value, a.variance + b.variance
    rounding = ROUNDING * np.maximum(np.abs(a.value), np.abs(b.value))
    counted = (a.entries > 0) & (b.entries > 0) & ((variance > 0) | (np.abs(d) > rounding))
    exact = np.fmin((d / rounding) ** 2, np.maximum(a.entries + b.entries - 1, 1))
    return Scores(np.where(counted, np.where(variance > 0, d * d / variance, exact), 0), counted)


class Widened:
    """A pair's scores once systematics are allowed for.

    Each bin is given the statistical variance d²/score, which reproduces its score. The
    systematics are then fitted as for any chi-square.

    Attributes:
        scores: After the fit of the systematics.
        alone: Each bin's square, if it were the only one.
        pulls: As `Outcome.pulls`.
    """

    def __init__(self, found: Scores, a: Estimate, b: Estimate, samples: Samples, scale: Array):
        d, counted = a.value - b.value, found.counted
        own = np.where(found.square > 0, d * d / found.square, a.variance + b.variance)
        tolerance = scale * (0 if samples.per_bin_sigma is None else samples.per_bin_sigma)
        variance = np.where(counted, own + tolerance**2, np.inf)
        shifts = np.zeros((len(d), 0, d.shape[1])) if samples.shifts is None else samples.shifts
        shifts = shifts * scale[:, :, None]
        fit = NuisanceFit(d, variance, shifts)
        self.alone: Array = d * d / (fit.variance + np.sum(shifts**2, axis=1))
        self.pulls = (
            None if samples.shifts is None else fit.pulls,
            None if samples.per_bin_sigma is None else tolerance * (d - fit.shift) / fit.variance,
        )
        # What the systematics take over of a bin is normally distributed.
        part, cumulants = own / fit.variance * (1 - fit.leverage), found.cumulants
        part = np.where(counted, part, 0)
        if cumulants is not None:
            normal = np.multiply.outer([1, 2, 8], counted)
            cumulants = normal + (cumulants - normal) * np.stack([part, part**2, part**3])
        self.scores = Scores(fit.contributions(), counted, cumulants, found.common * part)


def combined(a: Estimate, b: Estimate) -> Estimate:
    """Two estimates as one, each weighted by the inverse of its variance."""
    total = a.variance + b.variance
    share = np.where(total > 0, a.variance / total, 0.5)
    share = np.where(a.entries == 0, 1, np.where(b.entries == 0, 0, share))
    variance = (1 - share) ** 2 * a.variance + share**2 * b.variance
    return Estimate(a.value + share * (b.value - a.value), variance, a.entries + b.entries)


def f_log_pvalue(statistic: Array, dof: Array | float, error_dof: Array) -> Array:
    """The log tail of a chi-square whose variances were estimated with `error_dof` degrees."""
    statistic, dof, nu = np.broadcast_arrays(statistic, dof, np.clip(error_dof, 1, 1e15))
    with np.errstate(all="ignore"):
        logarithm = np.log(special.fdtrc(dof, nu, statistic / dof))
    # Bartlett's form is accurate for many degrees, and finite however far out.
    smooth = (nu > 1e6) | (logarithm < -660)
    x, dof, nu = statistic[smooth], dof[smooth], nu[smooth]
    logarithm[smooth] = tails.chi2_log_pvalue((nu + dof / 2 - 1) * np.log1p(x / nu), dof)
    return logarithm


def normal_square(log_pvalue: Array) -> Array:
    """The square of the normal deviate that has this two-sided tail."""
    return tails.significance(log_pvalue - np.log(2)) ** 2


# The calibrated comparison of means whose errors come from few entries.
#
# In each bin n is the number of entries, ν = n − 1, and s² their sample variance. The difference of
# the means is divided by its error, and Student's distribution turns that into a normal score.
#
# Few entries give a poor s², so the two histograms share theirs. As their spreads may truly differ,
# one ratio of the spreads is first fitted to all bins. The more entries a bin has, the more it
# relies on each histogram's own s², as Welch's test does.

MANY = 1000
"""From about this many entries on, a bin's own spread is trusted more than the pooled one."""
FEW = 5
"""Up to this many bins are too few to show that the thinner histogram has less spread."""
NO_SPREAD = 1e-12
"""A variance that is this small beside d² is the rounding error of entries that are all equal."""
VOTE = 20
"""The most degrees of freedom that one bin counts for in the fit of the ratio of spreads."""


def mean_scores(a: Estimate, b: Estimate) -> Scores:
    """Each bin's z², where a normal z is as unlikely as the difference of its two means."""
    known, counted = plain_scores(a, b)[:2]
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


def merged_means(a: Estimate, b: Estimate) -> Estimate:
    """The mean of two bins' entries together."""
    n = a.entries + b.entries
    d = np.where(b.entries > 0, b.value - a.value, 0)
    squares = _squares(a) + _squares(b) + d * d * a.entries * b.entries / n
    variance = np.where(n > 1, squares / (n * (n - 1)), 0)
    together = Estimate(a.value + d * b.entries / n, variance, n)
    return Estimate(*np.where(np.isfinite(n) & (n > 0), together, combined(a, b)))


def draw_means(estimates: list[Estimate], toys: int, rng: np.random.Generator) -> list[Estimate]:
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


# The comparison of efficiencies: in each bin, a 2 × 2 table of passed and failed events.
#
# The table's rows are the two histograms, and its columns are the events that passed and failed.
# If the efficiencies agree and the sums of rows and columns are held fixed, one cell decides the
# table, and is hypergeometric. So the mean, variance and skew of a bin's score are known exactly.


def pooled_efficiencies(estimates: list[Estimate]) -> list[Estimate]:
    """Give each efficiency the variance p(1 − p)/n, where p is that of all histograms together.

    Its own p would give an efficiency of 0 or 1 no error at all.
    """
    p = np.nan_to_num(
        sum(e.value * e.entries for e in estimates) / sum(e.entries for e in estimates)
    )
    spread = np.maximum(p * (1 - p), 0)
    return [e._replace(variance=np.where(e.entries > 0, spread / e.entries, 0)) for e in estimates]


def scaled_efficiencies(a: Estimate, b: Estimate, scale: Array) -> list[Estimate]:
    """Turn the hypothesis ε₁ = c ε₂ into one of equal efficiencies.

    The higher is scaled down, and given the entries that keep its variance at the maximum
    likelihood estimate under the hypothesis.
    """
    high, low = (Estimate(*np.where(scale <= 1, x, y)) for x, y in ((b, a), (a, b)))
    c = np.minimum(scale, 1 / scale)
    k1, k2 = low.value * low.entries, high.value * high.entries
    half = (c * (low.entries + k2) + k1 + high.entries) / 2
    root = np.sqrt(np.maximum(half**2 - c * (low.entries + high.entries) * (k1 + k2), 0))
    p = np.nan_to_num((k1 + k2) / (half + root))
    gain = np.where(c < 1, (1 - c * p) / (c * np.maximum(1 - p, 1e-6)), 1)
    high = Estimate(c * high.value, high.variance, high.entries * gain)
    return [Estimate(*np.where(scale <= 1, x, y)) for x, y in ((low, high), (high, low))]


def efficiency_scores(a: Estimate, b: Estimate) -> Scores:
    """Each table's likelihood ratio, with its exact cumulants given the margins."""
    # The first cell is the smaller sample's rarer outcome, so that no rounding loses it.
    n1, n2 = a.entries, b.entries
    total, row = n1 + n2, np.minimum(n1, n2)
    passed = a.value * n1 + b.value * n2
    failed = (1 - a.value) * n1 + (1 - b.value) * n2
    column = np.minimum(passed, failed)
    counted = (row > 0) & (column > 1e-9)
    excess = (a.value - b.value) * n1 * n2 / total
    excess *= np.where((n1 <= n2) == (passed <= failed), 1, -1)
    square = deviance.table_deviance(excess, row, column, total)
    row, column = np.maximum(np.rint(row), 1), np.maximum(np.rint(column), 1)
    total = np.maximum(np.rint(total), row + column)
    cumulants = deviance.table_cumulants(row, column, total, counted)
    return Scores(np.where(counted, square, 0), counted, cumulants)


def whole_efficiency(e: Estimate) -> Estimate:
    """The nearest efficiency of whole events."""
    n = np.rint(np.maximum(e.entries, e.entries > 0))
    return Estimate(np.rint(e.value.clip(0, 1) * n) / np.maximum(n, 1), e.variance, n)


def draw_efficiencies(
    estimates: list[Estimate], toys: int, rng: np.random.Generator
) -> list[Estimate]:
    """Toys: each bin's passed events are dealt among the histograms at random."""
    left = np.sum([e.entries for e in estimates], axis=0)
    passed = np.rint(np.sum([e.value * e.entries for e in estimates], axis=0)).repeat(toys, axis=0)
    drawn = []
    for n in (e.entries for e in estimates):
        k = _hypergeometric(passed, left, n, rng)
        passed, left = passed - k, left - n
        drawn.append(Estimate(k / np.maximum(n, 1), np.zeros_like(k), n + np.zeros_like(k)))
    return drawn


def _hypergeometric(good: Array, total: Array, size: Array, rng: np.random.Generator) -> Array:
    """How many `good` events are among `size` that are taken at random from `total`.

    NumPy draws this for under 10⁹ events. Beyond, two binomials moved to the right sum are as good.
    """
    huge = total >= 1e9
    margins = (np.where(huge, 0, x).astype(np.int64) for x in (good, total - good, size))
    k = rng.hypergeometric(*margins).astype(np.float64)
    if huge.any():
        p = np.nan_to_num(good / total)
        first, rest = (rng.binomial(n.astype(np.int64), p) for n in (size, total - size))
        dealt = np.rint(first + (good - first - rest) * size / np.maximum(total, 1))
        k = np.where(
            huge, dealt.clip(np.maximum(good + size - total, 0), np.minimum(good, size)), k
        )
    return k


# The chi-square test of estimates with errors: means, efficiencies and fitted values.
#
# They are compared bin by bin and never normalised. Of more than two, each is compared with those
# before it taken together, which splits the statistic into independent parts.

ENOUGH_ENTRIES = 30
"""With this many entries, the asymptotic method may take the error of a mean as known."""
SAME_MEAN = 1e-12
"""Means that differ by more than this part are not put down to the rounding of their sums."""
ENOUGH_EVENTS = 5
"""The passed and the failed events that the plain formula needs to expect of an efficiency."""


def simulate_estimates(
    outcome: Estimates, toys: Toys, progress: Progress | None, rank: Statistic | None = None
) -> tuple[Array, Array]:
    """Each row's p-value from toys, and its error. `rank` replaces the calibrated chi-square."""
    given, estimates = outcome.samples, outcome.estimates
    draw_toys = draw_efficiencies if given.proportions else draw_means
    if given.proportions:  # Toys are whole events, and so must be what they are to tie with.
        estimates = list(map(whole_efficiency, estimates))

    def packed(drawn: list[Estimate]) -> Samples:
        sumw, sumw2, entries = zip(*drawn, strict=True)
        return replace(given, sumw=sumw, sumw2=sumw2, entries=entries, scale=None)

    def draw(row: int, count: int, rng: np.random.Generator) -> Samples:
        one = [Estimate(*(field[row : row + 1] for field in e)) for e in estimates]
        return packed(draw_toys(one, count, rng))

    def surprise(samples: Samples) -> Array:
        found = Estimates(samples, calibrated=True)
        return found.statistic if given.proportions else -found.log_pvalue()

    return simulate(packed(estimates), rank or surprise, toys, progress, draw=draw)


class Estimates(Outcome):
    """The sum over bins of d²/V, or of its calibrated form."""

    def __init__(self, samples: Samples, *, calibrated: bool) -> None:
        self.samples, self.calibrated = samples, calibrated
        rows, others = len(samples.sumw[0]), len(samples.sumw) - 1
        scale = np.ones((rows, others)) if samples.scale is None else samples.scale
        self.scale = scale[:, 0] if others == 1 else scale
        with np.errstate(all="ignore"):
            self.estimates = _read(samples)
            self.parts = self._parts()
            self.widened = None
            if samples.has_systematics:
                first, second = self._prepared(self.estimates)
                self.widened = Widened(self.parts[0], first, second, samples, scale)
                self.parts = [self.widened.scores]
        self.statistic = np.sum([part.square for part in self.parts], axis=(0, 2))
        self.counted = np.sum([part.counted for part in self.parts], axis=(0, 2))
        self.dof = self.counted - samples.ddof
        empty = np.any([~e.entries.any(axis=1) for e in self.estimates], axis=0)
        empty |= ~self._used.any(axis=1)
        self.statistic[empty], self.dof[empty] = np.nan, 0

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return np.exp(self.log_pvalue())

    def log_pvalue(self) -> Array:
        x, dof = self.statistic, np.maximum(self.dof, 1.0)
        known = [part.cumulants for part in self.parts if part.cumulants is not None]
        if known:
            x, dof = tails.matched_deviance(
                x, np.sum(known, axis=(0, 3)) * dof / self.counted.clip(1)
            )
        common = sum(np.sum(part.common * part.counted, axis=1) ** 2 for part in self.parts)
        error_dof = self.counted.clip(1) ** 2 / np.maximum(common, 1e-15)
        return f_log_pvalue(x * (self.dof > 0), dof, error_dof)

    def _parts(self) -> list[Scores]:
        ordered = self._prepared(self.estimates)
        if len(ordered) > 2 and self.calibrated:
            ordered = _thinnest_first(ordered)
        return list(map(self._scores, accumulate(ordered[:-1], self._merged), ordered[1:]))

    def _prepared(self, estimates: list[Estimate]) -> list[Estimate]:
        return pooled_efficiencies(estimates) if self.samples.proportions else estimates

    def _merged(self, a: Estimate, b: Estimate) -> Estimate:
        if self.calibrated and not self.samples.proportions:
            return merged_means(a, b)
        return combined(a, b)

    def _scores(self, a: Estimate, b: Estimate) -> Scores:
        kind = efficiency_scores if self.samples.proportions else mean_scores
        return kind(a, b) if self.calibrated else plain_scores(a, b)

    @cached_property
    def _used(self) -> Mask:
        used: Mask = np.sum([e.entries > 0 for e in self.estimates], axis=0) > 1
        return used

    def residuals(self) -> Array:
        with np.errstate(all="ignore"):
            estimates = self._prepared(self.estimates)
            if len(estimates) == 2:
                square = self.widened.alone if self.widened else self.parts[0].square
                return _signed(square, *estimates)
            found = []
            for which, one in enumerate(estimates):
                rest = reduce(self._merged, estimates[:which] + estimates[which + 1 :])
                found.append(_signed(self._scores(one, rest).square, one, rest))
        return np.stack(found, axis=1)

    def contributions(self) -> Array:
        return np.where(self._used, sum(part.square for part in self.parts), np.nan)

    def pulls(self) -> tuple[Array | None, Array | None]:
        return self.widened.pulls if self.widened else (None, None)

    def diagnostics(self) -> list[Located]:
        filled = np.array([e.entries > 0 for e in self.estimates])
        values = np.ma.array([e.value for e in self.estimates], mask=~filled)
        differ = (values.max(axis=0) > values.min(axis=0)).filled(False)
        counted = np.any([part.counted for part in self.parts], axis=0)
        exact = np.all([np.isinf(e.entries) & (e.variance == 0) for e in self.estimates], axis=0)
        same, lost = self._without_spread(values)
        untested = differ & ~counted & ~exact & ~same & ~lost
        unfilled = "{name} is unfilled in {bins}, where there is a value to compare it with."
        return [
            *(
                located("unfilled-bin", unfilled, ~own & filled.any(axis=0), which, severity="note")
                for which, own in enumerate(filled)
            ),
            located(
                "no-spread",
                "The values in {bins} were not tested: their entries don't show their errors.",
                untested,
                severity="note",
            ),
            located(
                "spread-lost",
                "The entries in {bins} seem all equal, yet the means differ in their last digits: "
                "their sums have lost the spread. Subtract a constant from what is filled.",
                lost,
            ),
            located(
                "exact-values-differ",
                "The values in {bins} differ and have no errors, so only rounding was allowed for. "
                "Give them errors, or a tolerance with Systematic.per_bin.",
                exact & counted & (not self.samples.has_systematics),
            ),
            located(
                "nothing-compared",
                "No bin could be tested, though the histograms differ.",
                (self.counted == 0) & untested.any(axis=1),
            ),
            *([] if self.calibrated else self._thin()),
        ]

    def _without_spread(self, values: Array) -> tuple[Mask, Mask]:
        """Of the bins whose entries seem all equal: where the means agree, and where none can tell.

        A sum of n entries is good to about nε. Σy² then hides any spread below √(nε) of the mean.
        """
        entries = np.array([e.entries for e in self.estimates])
        flat = (entries > 1) & np.isfinite(entries) & [e.variance == 0 for e in self.estimates]
        rounding = (np.where(flat, entries, 0).max(axis=0) + 4) * np.finfo(float).eps
        size = np.ma.filled(np.abs(values).max(axis=0), 0)
        apart = np.ma.filled(values.max(axis=0) - values.min(axis=0), 0)
        suspect = flat.any(axis=0) & (not self.samples.proportions)
        same = apart <= np.minimum(rounding, SAME_MEAN) * size
        return suspect & same, suspect & ~same & (apart < np.sqrt(rounding) * size * 5)

    def _thin(self) -> list[Located]:
        """The bins that have too few entries for the asymptotic method."""
        found = []
        with np.errstate(all="ignore"):
            for which, e in enumerate(self._prepared(self.estimates)):
                if self.samples.proportions:
                    thin = (e.variance > 0) & (e.variance * e.entries**2 < ENOUGH_EVENTS)
                    need = f"about {ENOUGH_EVENTS} expected to pass and as many to fail"
                else:
                    flat = (e.variance == 0) & np.isfinite(e.entries) & (self.contributions() > 0)
                    thin = (e.entries < ENOUGH_ENTRIES) | flat
                    need = f"{ENOUGH_ENTRIES}, and not all equal"
                message = f"{{name}} has too few entries in {{bins}}: the test needs {need}."
                thin &= self._used & (e.entries > 0)
                found.append(located("few-entries", message, thin, which))
        return found


def _read(samples: Samples) -> list[Estimate]:
    """The histograms, with the scale applied."""
    given = samples.entries or (None,) * len(samples.sumw)
    estimates = []
    for value, variance, n in zip(samples.sumw, samples.sumw2, given, strict=True):
        entries = np.where((value != 0) | (variance != 0), np.inf, 0) if n is None else n
        if not samples.proportions:  # An error beside a single entry is known from elsewhere.
            entries = np.where((entries > 0) & (entries <= 1) & (variance > 0), np.inf, entries)
        estimates.append(Estimate(value, variance, entries))
    c = samples.scale
    if c is None or (c == 1).all():
        return estimates
    first, *others = estimates
    if samples.proportions:
        return scaled_efficiencies(first, others[0], c)
    factors = zip(c.T[:, :, None], others, strict=True)
    return [first, *(Estimate(c * e.value, c * c * e.variance, e.entries) for c, e in factors)]


def _thinnest_first(estimates: list[Estimate]) -> list[Estimate]:
    """Sort the histograms by their entries, so that the order given doesn't matter."""
    fields = np.array(estimates)  # (histograms, fields, rows, bins)
    order = np.lexsort(fields.sum(axis=3).transpose(1, 0, 2), axis=0)
    return [Estimate(*e) for e in np.take_along_axis(fields, order[:, None, :, None], axis=0)]


def _signed(square: Array, a: Estimate, b: Estimate) -> Array:
    residuals = np.sign(a.value - b.value) * np.sqrt(square)
    return np.where((a.entries > 0) & (b.entries > 0), residuals, np.nan)
