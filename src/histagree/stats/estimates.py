"""The chi-square test of estimates with errors: means, efficiencies and fitted values.

Estimates are compared bin by bin and never normalised. Each bin gives one score, and `Estimates`
adds them up. The asymptotic score is d²/V, where d is the difference of the values and V its
variance. That fails in bins of few entries, so the calibrated method has scores of its own:
Student's for means, and the likelihood ratio of a 2 × 2 table for efficiencies. Of more than two
histograms, each is compared with those before it taken together, which splits the statistic into
independent parts. `docs/methods/estimates.md` describes the method.

Arrays are shaped ``(rows, bins)``. A constant marked "tuned" was set on simulations, and
`tests/stats/test_constants.py` has a case that needs it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.messages import option
from histagree.stats import tails
from histagree.stats.deviance import table_cumulants, table_deviance
from histagree.stats.least_squares import NuisanceFit
from histagree.stats.outcome import Located, Outcome, Pulls, located
from histagree.stats.samples import Array, Mask, Samples
from histagree.stats.toys import LARGEST_URN, Progress, Statistic, Toys, simulate

TRUSTED_ENTRIES = 1000
"""Tuned. From about so many entries on, a bin's own spread is trusted more than the pooled one."""
FEW_BINS = 5
"""Tuned. Up to this many bins are too few to show that the thinner histogram has less spread."""
VOTE = 20
"""Tuned. The most degrees of freedom that one bin counts for in the fit of the ratio of spreads."""
ENOUGH_ENTRIES = 30
"""The usual rule: with this many entries, the asymptotic method takes a mean's error as known."""
ENOUGH_EVENTS = 5
"""The usual rule: the passed and the failed events that the asymptotic method needs to expect."""
ROUNDING = float(np.finfo(np.float32).eps)
"""The relative error of a value that has no other: many files hold single precision."""
NO_SPREAD = 1e-12
"""A variance that is this small beside d² is the rounding error of entries that are all equal."""
SAME_MEAN = 1e-12
"""Means that differ by more than this part are not put down to the rounding of their sums."""


class Estimate(NamedTuple):
    """One histogram of estimates."""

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


class Estimates(Outcome):
    """The sum over bins of d²/V, or of its calibrated form.

    Attributes:
        estimates: The histograms, on the scale of the first.
        parts: The scores of each independent comparison. A pair has one.
        counted: How many scores there are in each row.
    """

    def __init__(self, samples: Samples, *, calibrated: bool) -> None:
        self.samples, self.calibrated = samples, calibrated
        rows, others = len(samples.sumw[0]), len(samples.sumw) - 1
        scale = np.ones((rows, others)) if samples.scale is None else samples.scale
        self.scale = scale[:, 0] if others == 1 else scale
        self._systematic: _WithSystematics | None = None
        with np.errstate(all="ignore"):
            self.estimates = _read(samples)
            self.parts = self._partition()
            if samples.has_systematics:
                first, second = self._under_null()
                self._systematic = _with_systematics(self.parts[0], first, second, samples, scale)
                self.parts = [self._systematic.scores]

        self.statistic = np.sum([part.square for part in self.parts], axis=(0, 2))
        self.counted = np.sum([part.counted for part in self.parts], axis=(0, 2))
        self.dof = self.counted - samples.ddof
        empty = np.any([~estimate.entries.any(axis=1) for estimate in self.estimates], axis=0)
        empty |= ~self._used.any(axis=1)
        self.statistic[empty], self.dof[empty] = np.nan, 0

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return np.exp(self.log_pvalue())

    def log_pvalue(self) -> Array:
        x, dof = self.statistic, np.maximum(self.dof, 1.0)
        counted = self.counted.clip(1)
        cumulants = [part.cumulants for part in self.parts if part.cumulants is not None]
        if cumulants:
            x, dof = tails.matched_deviance(x, np.sum(cumulants, axis=(0, 3)) * dof / counted)
        # An error that all bins' variances share turns the chi-square into Fisher's F.
        common = sum(np.sum(part.common * part.counted, axis=1) ** 2 for part in self.parts)
        error_dof = counted**2 / np.maximum(common, 1e-15)
        return tails.f_log_pvalue(x * (self.dof > 0), dof, error_dof)

    def _partition(self) -> list[Scores]:
        ordered = self._under_null()
        if len(ordered) > 2 and self.calibrated:
            ordered = _thinnest_first(ordered)
        earlier_together = accumulate(ordered[:-1], self._merged)
        return list(map(self._scores, earlier_together, ordered[1:]))

    def _under_null(self) -> list[Estimate]:
        """The estimates, with the variances that they have if they agree."""
        return pooled_efficiencies(self.estimates) if self.samples.proportions else self.estimates

    def _merged(self, a: Estimate, b: Estimate) -> Estimate:
        if self.calibrated and not self.samples.proportions:
            return merged_means(a, b)
        return combined(a, b)

    def _scores(self, a: Estimate, b: Estimate) -> Scores:
        if not self.calibrated:
            return plain_scores(a, b)
        return efficiency_scores(a, b) if self.samples.proportions else mean_scores(a, b)

    @cached_property
    def _used(self) -> Mask:
        """The bins that at least two histograms fill."""
        used: Mask = np.sum([estimate.entries > 0 for estimate in self.estimates], axis=0) > 1
        return used

    def residuals(self) -> Array:
        with np.errstate(all="ignore"):
            estimates = self._under_null()
            if len(estimates) == 2:
                square = self._systematic.alone if self._systematic else self.parts[0].square
                return _signed_root(square, *estimates)
            each = []
            for which, estimate in enumerate(estimates):
                rest = reduce(self._merged, estimates[:which] + estimates[which + 1 :])
                each.append(_signed_root(self._scores(estimate, rest).square, estimate, rest))
        return np.stack(each, axis=1)

    def contributions(self) -> Array:
        return np.where(self._used, sum(part.square for part in self.parts), np.nan)

    def pulls(self) -> Pulls:
        return self._systematic.pulls if self._systematic else (None, None)

    def diagnostics(self) -> list[Located]:
        estimates = self.estimates
        filled = np.array([estimate.entries > 0 for estimate in estimates])
        values = np.ma.array([estimate.value for estimate in estimates], mask=~filled)
        differ = (values.max(axis=0) > values.min(axis=0)).filled(False)
        counted = np.any([part.counted for part in self.parts], axis=0)
        exact = np.all([np.isinf(entries) & (v == 0) for _, v, entries in estimates], axis=0)
        same, spread_lost = self._without_spread(values)
        untested = differ & ~counted & ~exact & ~same & ~spread_lost

        unfilled = "{name} is unfilled in {bins}, where there is a value to compare it with."
        diagnostics = [
            located("unfilled-bin", unfilled, ~own & filled.any(axis=0), which, severity="note")
            for which, own in enumerate(filled)
        ]
        diagnostics += [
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
                spread_lost,
            ),
            located(
                "exact-values-differ",
                "The values in {bins} differ and have no errors, so only rounding was allowed for. "
                f"Give them errors, or a tolerance with {option('rtol')}.",
                exact & counted & (not self.samples.has_systematics),
            ),
            located(
                "nothing-compared",
                "No bin could be tested, though the histograms differ.",
                (self.counted == 0) & untested.any(axis=1),
            ),
        ]
        return diagnostics if self.calibrated else diagnostics + self._too_few_entries()

    def _without_spread(self, values: Array) -> tuple[Mask, Mask]:
        """Of the bins whose entries seem all equal: where the means agree, and where none can tell.

        A sum of n entries is good to about nε. Σy² then hides any spread below √(nε) of the mean.
        """
        entries = np.array([estimate.entries for estimate in self.estimates])
        variances = np.array([estimate.variance for estimate in self.estimates])
        flat = (entries > 1) & np.isfinite(entries) & (variances == 0)
        rounding = (np.where(flat, entries, 0).max(axis=0) + 4) * np.finfo(float).eps
        size = np.ma.filled(np.abs(values).max(axis=0), 0)
        apart = np.ma.filled(values.max(axis=0) - values.min(axis=0), 0)
        suspect = flat.any(axis=0) & (not self.samples.proportions)
        same = apart <= np.minimum(rounding, SAME_MEAN) * size
        return suspect & same, suspect & ~same & (apart < np.sqrt(rounding) * size * 5)

    def _too_few_entries(self) -> list[Located]:
        """The bins in which the asymptotic method doesn't hold."""
        diagnostics = []
        with np.errstate(all="ignore"):
            for which, (_, variance, entries) in enumerate(self._under_null()):
                if self.samples.proportions:  # n²V is np(1 − p).
                    thin = (variance > 0) & (variance * entries**2 < ENOUGH_EVENTS)
                    need = f"about {ENOUGH_EVENTS} expected to pass and as many to fail"
                else:
                    flat = (variance == 0) & np.isfinite(entries) & (self.contributions() > 0)
                    thin = (entries < ENOUGH_ENTRIES) | flat
                    need = f"{ENOUGH_ENTRIES}, and not all equal"
                message = f"{{name}} has too few entries in {{bins}}: the test needs {need}."
                thin &= self._used & (entries > 0)
                diagnostics.append(located("few-entries", message, thin, which))
        return diagnostics


def _read(samples: Samples) -> list[Estimate]:
    """The histograms, with the scale applied."""
    given = samples.entries or (None,) * len(samples.sumw)
    estimates = []
    for value, variance, n in zip(samples.sumw, samples.sumw2, given, strict=True):
        entries = np.where((value != 0) | (variance != 0), np.inf, 0) if n is None else n
        if not samples.proportions:  # An error beside a single entry is known from elsewhere.
            entries = np.where((entries > 0) & (entries <= 1) & (variance > 0), np.inf, entries)
        estimates.append(Estimate(value, variance, entries))
    if samples.scale is None or (samples.scale == 1).all():
        return estimates
    if samples.proportions:
        return scaled_efficiencies(estimates[0], estimates[1], samples.scale)
    return [
        Estimate(c * value, c * c * variance, entries)
        for c, (value, variance, entries) in zip(samples.scales_to_first(), estimates, strict=True)
    ]


def _thinnest_first(estimates: list[Estimate]) -> list[Estimate]:
    """Sort the histograms by their entries, so that the order given doesn't matter."""
    fields = np.array(estimates)  # (histograms, fields, rows, bins)
    order = np.lexsort(fields.sum(axis=3).transpose(1, 0, 2), axis=0)
    ordered = np.take_along_axis(fields, order[:, None, :, None], axis=0)
    return [Estimate(*histogram) for histogram in ordered]


def _signed_root(square: Array, a: Estimate, b: Estimate) -> Array:
    residuals = np.sign(a.value - b.value) * np.sqrt(square)
    return np.where((a.entries > 0) & (b.entries > 0), residuals, np.nan)


def _either(condition: Mask, a: Estimate, b: Estimate) -> Estimate:
    """`a` in the bins where the condition holds, and `b` in the others."""
    return Estimate(*np.where(condition, a, b))


# Values whose variances are taken as known.


def plain_scores(a: Estimate, b: Estimate) -> Scores:
    """d²/V, with the variances as given.

    If both variances are 0 and the values are equal, the bin is not counted. If the values differ,
    V comes from the spread of both histograms' entries together, or without entries from rounding.
    """
    d, variance = a.value - b.value, a.variance + b.variance
    rounding = ROUNDING * np.maximum(np.abs(a.value), np.abs(b.value))
    counted = (a.entries > 0) & (b.entries > 0) & ((variance > 0) | (np.abs(d) > rounding))
    without_variance = np.fmin((d / rounding) ** 2, np.maximum(a.entries + b.entries - 1, 1))
    square = np.where(variance > 0, d * d / variance, without_variance)
    return Scores(np.where(counted, square, 0), counted)


def combined(a: Estimate, b: Estimate) -> Estimate:
    """Two estimates as one, each weighted by the inverse of its variance. Either may be exact."""
    both = a.variance + b.variance
    share_of_b = np.where(both > 0, a.variance / both, 0.5)
    share_of_b = np.where(a.entries == 0, 1, np.where(b.entries == 0, 0, share_of_b))
    return Estimate(
        value=a.value + share_of_b * (b.value - a.value),
        variance=(1 - share_of_b) ** 2 * a.variance + share_of_b**2 * b.variance,
        entries=a.entries + b.entries,
    )


class _WithSystematics(NamedTuple):
    scores: Scores
    """After the fit of the systematics."""
    alone: Array
    """Each bin's square, if it were the only one."""
    pulls: Pulls


def _with_systematics(
    scores: Scores, a: Estimate, b: Estimate, samples: Samples, scale: Array
) -> _WithSystematics:
    """A pair's scores once systematics are allowed for.

    Each bin is given the statistical variance d²/score, which reproduces its score. The
    systematics are then fitted as for any chi-square.
    """
    d, counted = a.value - b.value, scores.counted
    statistical = np.where(scores.square > 0, d * d / scores.square, a.variance + b.variance)
    tau = scale * (0 if samples.per_bin_sigma is None else samples.per_bin_sigma)
    shifts = np.zeros((len(d), 0, d.shape[1])) if samples.shifts is None else samples.shifts
    shifts = shifts * scale[:, :, None]
    fit = NuisanceFit(d, np.where(counted, statistical + tau**2, np.inf), shifts)

    # What the systematics take over of a bin is normally distributed. The rest is kept.
    kept = np.where(counted, statistical / fit.variance * (1 - fit.leverage), 0)
    cumulants = scores.cumulants
    if cumulants is not None:
        of_chi2 = np.multiply.outer([1, 2, 8], counted)
        cumulants = of_chi2 + (cumulants - of_chi2) * np.stack([kept, kept**2, kept**3])
    return _WithSystematics(
        scores=Scores(fit.contributions(), counted, cumulants, scores.common * kept),
        alone=d * d / (fit.variance + np.sum(shifts**2, axis=1)),
        pulls=(
            None if samples.shifts is None else fit.pulls,
            None if samples.per_bin_sigma is None else tau * (d - fit.shift) / fit.variance,
        ),
    )


# Means whose errors come from few entries.
#
# In each bin n is the number of entries, ν = n − 1, and s² their sample variance. The difference of
# the means is divided by its error, and Student's distribution turns that into a normal score.
#
# Few entries give a poor s², so the two histograms share theirs. As their spreads may truly differ,
# one ratio ρ of the spreads is first fitted to all bins. The more entries a bin has, the more it
# relies on each histogram's own s², as Welch's test does.


def mean_scores(a: Estimate, b: Estimate) -> Scores:
    """Each bin's z², where a normal z is as unlikely as the difference of its two means."""
    plain = plain_scores(a, b)
    if np.isinf(np.minimum(a.entries, b.entries)[plain.counted]).all():
        return plain
    both_estimated = plain.counted & np.isfinite(a.entries + b.entries)
    student = _student(a, b, both_estimated)

    square, against_known = student.square, plain.counted & ~both_estimated
    if against_known.any():
        # Against a known variance, Student's distribution with the entries' own ν is safe.
        _, variance, n = _either(np.isfinite(a.entries), a, b)
        against_known &= np.isinf(n) | ((variance > 0) & (n > 1))
        log_pvalue = tails.f_log_pvalue(plain.square[against_known], 1, n[against_known] - 1)
        square[against_known] = tails.normal_square(log_pvalue)
    return Scores(square, student.counted | against_known, common=student.common)


def merged_means(a: Estimate, b: Estimate) -> Estimate:
    """The mean of two bins' entries together."""
    n = a.entries + b.entries
    d = np.where(b.entries > 0, b.value - a.value, 0)
    squares = _squared_deviations(a) + _squared_deviations(b) + d * d * a.entries * b.entries / n
    variance = np.where(n > 1, squares / (n * (n - 1)), 0)
    together = Estimate(a.value + d * b.entries / n, variance, n)
    return _either(np.isfinite(n) & (n > 0), together, combined(a, b))


def _squared_deviations(estimate: Estimate) -> Array:
    """ν s², the sum of squared deviations from the mean."""
    return estimate.variance * estimate.entries * np.maximum(estimate.entries - 1, 0)


def _student(a: Estimate, b: Estimate, counted: Mask) -> Scores:
    """Student's test, for the bins in which both numbers of entries are known."""
    n1, n2 = a.entries, b.entries
    nu1, nu2 = np.maximum(n1 - 1, 0), np.maximum(n2 - 1, 0)
    nu, fewer = nu1 + nu2, np.minimum(n1, n2)
    counted = counted & (nu > 0)
    ratio, ratio_dof = _spread_ratio(a, b, counted)
    d2, welch = (a.value - b.value) ** 2, a.variance + b.variance

    # V is a mixture of the pooled variance and of Welch's, which has the share `own`. Skewed
    # entries skew d/√V one way with the first, and twice as much the other way with the second, so
    # a share of one third cancels the skew. With many entries the share rises to 1. It doesn't for
    # discrete values, of which some may be too rare to have been seen.
    discrete = _discrete(a, b, counted)
    trust = np.where(discrete, 0, fewer / TRUSTED_ENTRIES) ** 2
    own = np.clip(fewer - 1, 0, 1) * (1 - 2 / 3 / (1 + trust))

    def mixed(rho: Array | float) -> Array:
        pooled = (_squared_deviations(a) / rho + _squared_deviations(b)) / nu * (rho / n1 + 1 / n2)
        variance: Array = own * welch + (1 - own) * pooled
        return variance

    # A small spread may be the chance absence of rare values. So the fitted ratio can't narrow
    # the error if the values are discrete, or if it rests on few bins.
    few_bins = np.minimum(FEW_BINS / counted.sum(axis=1, keepdims=True), 1) ** 2
    variance = np.maximum(mixed(ratio), np.where(discrete, 1, few_bins) * mixed(1.0))
    # One bin's spread may be clearly above what the common ratio predicts. ln s² has the error
    # √(2/ν), and twice that is allowed.
    variance = np.maximum(variance, welch * np.exp(-np.sqrt(8 / np.maximum(fewer - 1, 0))))

    # Satterthwaite's degrees of freedom for that mixture.
    lever = ratio / n1 / (ratio / n1 + 1 / n2) - nu1 / nu
    part = nu1 / nu + own * lever  # What the first's s² is expected to give of V.
    dof = 1 / (np.nan_to_num(part**2 / nu1) + np.nan_to_num((1 - part) ** 2 / nu2, posinf=0))
    log_pvalue = np.zeros_like(d2)
    log_pvalue[counted] = tails.f_log_pvalue((d2 / variance)[counted], 1, dof[counted])
    all_equal = counted & (welch <= NO_SPREAD * d2)
    square = tails.normal_square(np.where(all_equal, _log_separation(n1, n2), log_pvalue))

    # Each of n entries may come from a long tail, so far out the chance falls only as z⁻²ⁿ.
    knee = 4 * np.maximum(fewer, 1)
    square = np.where(square > knee, knee * (1 + np.log(square / knee) / 2), square)
    common = lever * np.sqrt((1 - own**2) / ratio_dof)
    return Scores(square, counted, common=np.where(counted, common, 0))


def _log_separation(n1: Array, n2: Array) -> Array:
    """The log of the chance that a random deal separates n₁ equal entries from n₂ other ones."""
    one_deal = special.gammaln(n1 + 1) + special.gammaln(n2 + 1) - special.gammaln(n1 + n2 + 1)
    logarithm: Array = np.minimum(one_deal + np.log(2) * (n1 == n2), 0)
    return logarithm


def _discrete(a: Estimate, b: Estimate, counted: Mask) -> Mask:
    """The rows in which a bin's entries are all equal, or every Σy and Σy² is a whole number."""
    equal, whole = np.zeros_like(counted), np.ones_like(counted)
    for estimate in (a, b):
        mean, variance, n = estimate
        equal |= (variance <= NO_SPREAD * (a.value - b.value) ** 2) & (n > 1)
        for total in (n * mean, n * mean**2 + _squared_deviations(estimate)):
            whole &= np.abs(total - np.rint(total)) < 1e-4
    discrete: Mask = np.any(equal & counted, axis=1) | np.all(whole | ~counted, axis=1)
    return discrete[:, None]


def _spread_ratio(a: Estimate, b: Estimate, counted: Mask) -> tuple[Array, Array]:
    """Fit one ratio ρ of the first's s² to the second's for each row; give its ν too.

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
    votes = vote.sum(axis=1, keepdims=True)
    noise = (vote**2 / information).sum(axis=1, keepdims=True)
    return ratio, (votes + 1) ** 2 / noise


# Efficiencies: in each bin, a 2 × 2 table of passed and failed events.
#
# The table's rows are the two histograms, and its columns are the events that passed and failed.
# If the efficiencies agree and the sums of rows and columns are held fixed, one cell decides the
# table, and is hypergeometric. So the mean, variance and skew of a bin's score are known exactly.


def variance_of_efficiency(efficiency: Array, entries: Array) -> Array:
    """With two more events passed and two more failed, so that 0 and 1 have an error too."""
    centre = (efficiency * entries + 2) / (entries + 4)
    return np.asarray(centre * (1 - centre) / (entries + 4))


def pooled_efficiencies(estimates: list[Estimate]) -> list[Estimate]:
    """Give each efficiency the variance p(1 − p)/n, where p is that of all histograms together.

    Its own p would give an efficiency of 0 or 1 no error at all.
    """
    passed = sum(value * n for value, _, n in estimates)
    p = np.nan_to_num(passed / sum(n for _, _, n in estimates))
    spread = np.maximum(p * (1 - p), 0)
    return [Estimate(value, np.where(n > 0, spread / n, 0), n) for value, _, n in estimates]


def scaled_efficiencies(a: Estimate, b: Estimate, scale: Array) -> list[Estimate]:
    """Turn the hypothesis ε₁ = c ε₂ into one of equal efficiencies.

    The higher is scaled down, and given the entries that keep its variance at the maximum
    likelihood estimate p under the hypothesis. That is the smaller root of a quadratic.
    """
    a_is_low = scale <= 1
    low, high = _either(a_is_low, a, b), _either(a_is_low, b, a)
    c = np.minimum(scale, 1 / scale)
    k1, k2 = low.value * low.entries, high.value * high.entries  # The events that passed.
    half = (c * (low.entries + k2) + k1 + high.entries) / 2
    root = np.sqrt(np.maximum(half**2 - c * (low.entries + high.entries) * (k1 + k2), 0))
    p = np.nan_to_num((k1 + k2) / (half + root))
    gain = np.where(c < 1, (1 - c * p) / (c * np.maximum(1 - p, 1e-6)), 1)
    high = Estimate(c * high.value, high.variance, high.entries * gain)
    return [_either(a_is_low, low, high), _either(a_is_low, high, low)]


def efficiency_scores(a: Estimate, b: Estimate) -> Scores:
    """Each table's likelihood ratio, with its exact cumulants given the margins."""
    n1, n2 = a.entries, b.entries
    passed = a.value * n1 + b.value * n2
    failed = (1 - a.value) * n1 + (1 - b.value) * n2

    # The first cell is the smaller sample's rarer outcome, so that no rounding loses it.
    total, row, column = n1 + n2, np.minimum(n1, n2), np.minimum(passed, failed)
    excess = (a.value - b.value) * n1 * n2 / total
    excess *= np.where((n1 <= n2) == (passed <= failed), 1, -1)
    counted = (row > 0) & (column > 1e-9)
    square = table_deviance(excess, row, column, total)

    # Weighted events take the cumulants of the nearest table of whole ones.
    row, column = np.maximum(np.rint(row), 1), np.maximum(np.rint(column), 1)
    total = np.maximum(np.rint(total), row + column)
    cumulants = table_cumulants(row, column, total, counted)
    return Scores(np.where(counted, square, 0), counted, cumulants)


# Toys.


def simulate_estimates(
    outcome: Estimates, toys: Toys, progress: Progress | None, rank: Statistic | None = None
) -> tuple[Array, Array]:
    """Each row's p-value from toys, and its error. `rank` replaces the calibrated chi-square."""
    given, estimates = outcome.samples, outcome.estimates
    if given.proportions:  # Toys are whole events, and so must be what they are to tie with.
        estimates = [_of_whole_events(estimate) for estimate in estimates]
    draw_estimates = _draw_efficiencies if given.proportions else _draw_means

    def as_samples(histograms: list[Estimate]) -> Samples:
        sumw, sumw2, entries = zip(*histograms, strict=True)
        return replace(given, sumw=sumw, sumw2=sumw2, entries=entries, scale=None)

    def draw(row: int, count: int, rng: np.random.Generator) -> Samples:
        of_row = [Estimate(*(field[row : row + 1] for field in fields)) for fields in estimates]
        return as_samples(draw_estimates(of_row, count, rng))

    def surprise(samples: Samples) -> Array:
        tested = Estimates(samples, calibrated=True)
        return tested.statistic if given.proportions else -tested.log_pvalue()

    return simulate(as_samples(estimates), rank or surprise, toys, progress, draw=draw)


def _draw_means(estimates: list[Estimate], toys: int, rng: np.random.Generator) -> list[Estimate]:
    """Normal entries about a common mean, with the spread that each histogram shows."""
    estimated = np.isfinite(np.sum([estimate.entries for estimate in estimates], axis=0))
    shape = toys, estimated.shape[1]
    drawn = []
    for estimate in estimates:
        # Scores don't depend on a bin's unit, so only the ratio of spreads matters.
        ratio, _ = _spread_ratio(estimate, estimates[0], estimated)
        n = estimate.entries
        variance = np.where(estimated & (n > 0), ratio / n, estimate.variance)
        nu = np.where(np.isfinite(n), np.maximum(n - 1, 0), 0)
        seen = np.where(nu > 0, rng.gamma(nu / 2, 2, shape) / nu, np.isinf(n))  # s² over σ².
        value = rng.normal(0, np.sqrt(variance), shape)
        drawn.append(Estimate(value, variance * seen, np.broadcast_to(n, shape)))
    return drawn


def _of_whole_events(efficiency: Estimate) -> Estimate:
    """The nearest efficiency of whole events."""
    n = np.rint(np.maximum(efficiency.entries, efficiency.entries > 0))
    passed = np.rint(efficiency.value.clip(0, 1) * n)
    return Estimate(passed / np.maximum(n, 1), efficiency.variance, n)


def _draw_efficiencies(
    estimates: list[Estimate], toys: int, rng: np.random.Generator
) -> list[Estimate]:
    """Each bin's passed events are dealt among the histograms at random."""
    events = np.sum([n for _, _, n in estimates], axis=0)
    passed = np.rint(np.sum([value * n for value, _, n in estimates], axis=0)).repeat(toys, axis=0)
    drawn = []
    for _, _, n in estimates:
        k = _hypergeometric(passed, events, n, rng)
        passed, events = passed - k, events - n
        drawn.append(Estimate(k / np.maximum(n, 1), np.zeros_like(k), n + np.zeros_like(k)))
    return drawn


def _hypergeometric(good: Array, total: Array, size: Array, rng: np.random.Generator) -> Array:
    """How many `good` events are among `size` that are taken at random from `total`.

    Beyond NumPy's limit, two binomials that are moved to the right sum are as good.
    """
    huge = total >= LARGEST_URN
    margins = (np.where(huge, 0, x).astype(np.int64) for x in (good, total - good, size))
    k = rng.hypergeometric(*margins).astype(np.float64)
    if huge.any():
        p = np.nan_to_num(good / total)
        taken, rest = (rng.binomial(n.astype(np.int64), p) for n in (size, total - size))
        dealt = np.rint(taken + (good - taken - rest) * size / np.maximum(total, 1))
        fewest, most = np.maximum(good + size - total, 0), np.minimum(good, size)
        k = np.where(huge, dealt.clip(fewest, most), k)
    return k
