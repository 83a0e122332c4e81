"""The calibrated chi-square test of two histograms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from histagree.stats import tails, traces
from histagree.stats.blockwise import dot, in_blocks, summed_over_bins, total
from histagree.stats.calibrated import lopsided
from histagree.stats.calibrated.events import PooledEvents
from histagree.stats.calibrated.model import EventModel
from histagree.stats.calibrated.null import Null
from histagree.stats.calibrated.score import Score, score
from histagree.stats.calibrated.split import by_null
from histagree.stats.outcome import Located, Outcome, degrees_of_freedom, located
from histagree.stats.samples import Array, Mask, Samples, filled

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
            size, variance, sparse = (x[:, 0] for x in _sizes(w, v))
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
def _sizes(w: Array, v: Array) -> tuple[Array, Array, Array]:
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
        expected, least = lopsided.expected_events(self.null), np.zeros(len(x))
        for which in (i for i, letter in enumerate(samples.weighting) if letter == "U"):
            seen, own, other = total(samples.sumw[which]), expected[which], expected[1 - which]
            excess = (own < FEWEST) & (seen > own)
            least = np.where(excess, lopsided.chance_of_total(seen, own, other), least)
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
            for which, expected in enumerate(lopsided.expected_events(self.null))
            if self.samples.weighting[which] == "U"
        ]

    def _outlying(self) -> Mask:
        """The bins whose own p-value, times the number of bins, is 1000 times below the test's."""
        needed = -2 * (self.log_pvalue() - np.log(1000 * np.maximum(self.dof, 1)))[:, None]
        needed[~(self.pvalue > 1e-7)] = np.inf
        found = _beyond(self.null.pooled, needed)  # Quicker to find, and mostly there is none.
        return found & (by_null(self.null).deviance() > needed) if found.any() else found

    def pulls(self) -> tuple[Array | None, Array | None]:
        null, tolerance = self.null, self.samples.tolerance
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
