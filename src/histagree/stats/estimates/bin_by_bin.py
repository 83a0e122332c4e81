"""The chi-square test of estimates with errors: means, efficiencies and fitted values.

They are compared bin by bin and never normalised. Of more than two, each is compared with those
before it taken together, which splits the statistic into independent parts.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from histagree.errors import InputError
from histagree.messages import option
from histagree.stats import tails
from histagree.stats.estimates import means, proportions, scores
from histagree.stats.estimates.scores import Estimate, Scores
from histagree.stats.outcome import Located, Outcome, located
from histagree.stats.samples import Array, Mask, Samples
from histagree.stats.toys import Toys
from histagree.stats.toys.simulated import Simulated
from histagree.stats.toys.simulation import Statistic, simulate

if TYPE_CHECKING:
    from histagree.stats.toys import Method, Progress

ENOUGH_ENTRIES = 30
"""With this many entries, the asymptotic method may take the error of a mean as known."""
SAME_MEAN = 1e-12
"""Means that differ by more than this part are not put down to the rounding of their sums."""
ENOUGH_EVENTS = 5
"""The passed and the failed events that the plain formula needs to expect of an efficiency."""


def run(samples: Samples, method: Method, progress: Progress | None = None) -> Outcome:
    scaled = samples.scale is not None and (samples.scale != 1).any()
    if len(samples.sumw) > 2 and (samples.has_systematics or (scaled and samples.proportions)):
        raise InputError(
            "More than two estimates can't take systematics, nor efficiencies a scale. "
            "Compare them in pairs."
        )
    outcome = Estimates(samples, calibrated=method != "asymptotic")
    if isinstance(method, str):
        return outcome
    return Simulated(outcome, *simulate_estimates(outcome, method, progress))


def simulate_estimates(
    outcome: Estimates, toys: Toys, progress: Progress | None, rank: Statistic | None = None
) -> tuple[Array, Array]:
    """Each row's p-value from toys, and its error. `rank` replaces the calibrated chi-square."""
    given, estimates = outcome.samples, outcome.estimates
    if given.has_systematics or given.ddof:
        raise InputError(
            "Toys of estimates can't allow for systematics or ddof. "
            f"Use {option('method', 'calibrated')}."
        )
    kind = proportions if given.proportions else means
    if given.proportions:  # Toys are whole events, and so must be what they are to tie with.
        estimates = list(map(proportions.rounded, estimates))

    def packed(drawn: list[Estimate]) -> Samples:
        sumw, sumw2, entries = zip(*drawn, strict=True)
        return replace(given, sumw=sumw, sumw2=sumw2, entries=entries, scale=None)

    def draw(row: int, count: int, rng: np.random.Generator) -> Samples:
        one = [Estimate(*(field[row : row + 1] for field in e)) for e in estimates]
        return packed(kind.draw(one, count, rng))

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
                self.widened = scores.Widened(self.parts[0], first, second, samples, scale)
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
        return scores.f_log_pvalue(x * (self.dof > 0), dof, error_dof)

    def _parts(self) -> list[Scores]:
        ordered = self._prepared(self.estimates)
        if len(ordered) > 2 and self.calibrated:
            ordered = _thinnest_first(ordered)
        return list(map(self._scores, accumulate(ordered[:-1], self._merged), ordered[1:]))

    def _prepared(self, estimates: list[Estimate]) -> list[Estimate]:
        return proportions.pooled(estimates) if self.samples.proportions else estimates

    def _merged(self, a: Estimate, b: Estimate) -> Estimate:
        if self.calibrated and not self.samples.proportions:
            return means.merged(a, b)
        return scores.weighted_mean(a, b)

    def _scores(self, a: Estimate, b: Estimate) -> Scores:
        kind = proportions if self.samples.proportions else means
        return kind.scores(a, b) if self.calibrated else scores.plain(a, b)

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
        return proportions.scaled(first, others[0], c)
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
