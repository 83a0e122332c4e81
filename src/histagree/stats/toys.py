"""P-values from pseudo-experiments, or toys: histograms drawn at random that truly agree.

`Toys` is the user's request. `drawing` makes the toys, `simulation` counts those that disagree at
least as much as the real histograms do, and `simulated` puts that p-value into a test's outcome.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from histagree.errors import InputError
from histagree.messages import option
from histagree.stats.blockwise import BLOCK
from histagree.stats.calibrated import CalibratedSeveral
from histagree.stats.null import EventModel, Null, variance_shares
from histagree.stats.outcome import Outcome, Wrapped
from histagree.stats.samples import Array, Samples, filled


@dataclass(frozen=True)
class Toys:
    """Find the p-value from pseudo-experiments drawn under the null hypothesis.

    If b of the n toys disagree at least as much as the histograms do, p = (b + 1)/(n + 1).
    For counts the toys keep the observed totals, which makes the test exact.

    Args:
        n: How many toys to draw. The p-value is never below 1/(n + 1).
        rng: A seed, which gives the same result on every call, or a `numpy.random.Generator`,
            which moves on with each. `None` takes a fresh seed every time.

    Raises:
        InputError: If `n` is not a positive whole number, or `rng` can't seed a generator.

    Examples:
        >>> Toys(100_000, rng=1)
        Toys(n=100000, rng=1)
    """

    n: int = 9999
    rng: int | np.random.SeedSequence | np.random.Generator | None = None

    def __post_init__(self) -> None:
        n: object = self.n
        if isinstance(n, float) and n.is_integer():
            n = int(n)
        if isinstance(n, bool) or not isinstance(n, Integral) or int(n) < 1:
            raise InputError(
                f"Toys needs a positive whole number of toys, such as 9999, not {n!r}."
            )
        object.__setattr__(self, "n", int(n))
        try:
            np.random.default_rng(self.rng)
        except (TypeError, ValueError):
            raise InputError(
                f"Toys can't take rng={self.rng!r}. Give a whole number from 0 up, "
                "a numpy.random.Generator, or None."
            ) from None


Method = Literal["asymptotic", "calibrated"] | Toys
Progress = Callable[[int], object]
"""Told how many more toys are done."""


# Drawing toys: each bin's events, shared out anew between the histograms.
#
# If histograms agree, it is chance which of them an event fell to. So a toy pools the events of each
# bin and deals them out again. Weighted events all take the typical weight s of their bin. The table
# under "Toys" in `docs/calibration.md` says how each kind of input is drawn.

Counts = NDArray[np.int64]

MANY = 1e15
"""A histogram with more events in a bin than this is exact there."""
LARGEST_URN = 1e9
"""NumPy's limit for a hypergeometric draw. With so many events, the totals need not be fixed."""
ESTIMATE_SHARE = 0.1
"""The part of a thin background's variance that is put down to the estimate taken off."""


class ToyGenerator:
    """The null hypothesis of `Samples` with one row, ready to draw from.

    Arrays are shaped ``(histograms, 1, bins)``, or ``(1, bins)`` if they hold for all histograms.

    Attributes:
        weights: s, the weight of a typical event.
        steps: The same on the scale of the first histogram.
        events: Each content as a number of such events.
        pooled: The events of all histograms together, which a toy deals out.
        shares: The chance that one of them falls to each histogram.
        exact: The bins that have no error, and so are not drawn.
        background: The events that each bin is expected to hold besides, if any were subtracted.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.shifts: Array | None = None
        self.tolerance: Array | None = None
        if len(samples.sumw) == 2:
            null = Null(samples)
            models, scales = null.models, null.scale
            self._take_systematics(null)
        else:
            several = CalibratedSeveral(samples)
            models, scales = tuple(several.models), several.scale
        c = np.append(1, scales)[:, None, None]
        self.weights = np.array([model.s for model in models])
        self.steps = self.weights * c
        self.events = np.array(samples.sumw) / self.weights
        spread = np.sum(samples.sumw2 / self.weights / self.weights, axis=0)
        used = filled(*samples.sumw)
        self.pooled = used * np.maximum(np.abs(self.events.sum(axis=0)), np.maximum(spread / 2, 1))
        self.background: Array | None = None
        if any(model.b is not None for model in models):
            self._take_background(list(map(EventModel.times, models, c)))
        self.shares = 1 / self.steps / np.sum(1 / self.steps, axis=0)
        self.exact = (self.pooled * self.shares > MANY) | (np.array(samples.sumw2) == 0) & (
            self.events != 0
        )
        if (self.exact.all(axis=0) & np.any(samples.sumw2, axis=0)).any():
            raise InputError(
                f"Toys can't draw over {MANY:g} events. Use {option('method', 'calibrated')}."
            )

    def _take_background(self, models: list[EventModel]) -> None:
        """A background is drawn as events of the weight s, and a fixed number is taken off."""
        precision = 1 / np.array(variance_shares(models, self.samples.geometry))
        mean = np.average([model.w for model in models], axis=0, weights=precision)
        b = np.array([model.background + np.zeros(mean.shape) for model in models])
        self.pooled = np.where(
            b.any(axis=0), np.maximum(mean, 0) * np.sum(1 / self.steps, axis=0), self.pooled
        )
        deficit = np.minimum(mean, 0) / self.steps * (b > 0)
        self.background = np.maximum(b / self.steps**2 + deficit, b / self.steps**2 / 4)
        self.subtracted = self.background - deficit

    def _take_systematics(self, null: Null) -> None:
        if null.shifts is not None and null.shifts.any():
            # No more independent shifts than bins, with the same covariance.
            self.shifts = np.asarray(np.linalg.qr(null.shifts[0], mode="r"))
        tolerance = self.samples.per_bin_sigma
        if tolerance is not None and tolerance.any():
            self.tolerance = null.scale * tolerance
        self.scale = null.scale

    @property
    def has_systematics(self) -> bool:
        return self.shifts is not None or self.tolerance is not None

    @property
    def is_exact(self) -> bool:
        """Whether nothing was estimated, as with counts and exact predictions alone."""
        given = self.samples
        weighted = [v for v, u in zip(given.sumw2, given.weighting, strict=True) if u == "W"]
        estimated = self.has_systematics or given.ddof or np.any(weighted)
        return "U" in given.weighting and not estimated

    @property
    def hides_yields(self) -> bool:
        """Whether the scale is fixed and bins so sparse that Pearson's X² can't see the totals."""
        thinnest = np.min(np.sum(self.pooled * self.shares, axis=2))
        bins = int(np.count_nonzero(self.pooled))
        return self.samples.scale is not None and bins > 10 and bool(thinnest < bins)

    def draw(self, toys: int, rng: np.random.Generator) -> Samples:
        """Pseudo-experiments, as the rows of new `Samples`."""
        given = self.samples
        events = self._with_totals(toys, rng)
        if events is None:
            events = self._by_bin(toys, rng)
        sumw = events * self.weights
        sumw2 = np.where(self.exact, 0, sumw * self.weights)
        if self.background is not None:
            more = rng.poisson(self.background, events.shape)
            sumw = sumw + (more - self.subtracted) * self.weights
            # A bin that drew no event still holds what was taken off, and must not pass as exact.
            least = ESTIMATE_SHARE * np.minimum(self.background, 1)
            sumw2 = sumw2 + np.maximum(more, least) * self.weights**2

        def repeated(array: Array | None) -> Array | None:
            return None if array is None else np.broadcast_to(array, (toys, *array.shape[1:]))

        return replace(
            given,
            sumw=tuple(sumw),
            sumw2=tuple(sumw2),
            scale=repeated(given.scale),
            ddof=0,
            shifts=None if self.shifts is None else repeated(self.shifts[None] / self.scale),
            per_bin_sigma=None if self.tolerance is None else repeated(given.per_bin_sigma),
        )

    def _with_totals(self, toys: int, rng: np.random.Generator) -> Array | None:
        """Counts with the observed total in each histogram, where that makes the test exact."""
        given = self.samples
        if given.scale is not None or not self.is_exact or (self.events < 0).any():
            return None
        counts = np.array([letter == "U" for letter in given.weighting])
        totals = np.rint(self.events[counts].sum(axis=(1, 2)))
        if totals.sum() >= LARGEST_URN:
            return None
        events = np.repeat(self.events, toys, axis=1)
        if not counts.all():
            expected = self.events[~counts][0, 0]
            events[counts] = [
                rng.multinomial(int(n), expected / expected.sum(), toys) for n in totals
            ]
            return events
        left = np.rint(events.sum(axis=0)).astype(np.int64)
        for which, count in enumerate(totals[:-1]):
            events[which] = taken = _without_replacement(left, int(count), rng)
            left -= taken
        events[-1] = left
        return events

    def _by_bin(self, toys: int, rng: np.random.Generator) -> Array:
        """Multinomial given each bin's events, or Poisson around an exact prediction."""
        shape = (toys, self.pooled.shape[1])
        expected = np.repeat(self.pooled * self.shares, toys, axis=1)
        known = self.exact.any(axis=0)
        if self.has_systematics:
            moved = self._deviations(shape, rng) / self.steps.sum(axis=0)
            expected = np.maximum(expected + np.array([moved, -moved]), 0)
        events = np.empty_like(expected)
        left = np.floor(np.where(known, 0, self.pooled) + rng.random(shape)).astype(np.int64)
        rest = np.cumsum(expected[::-1], axis=0)[::-1]
        for which, chance in enumerate(np.nan_to_num(expected / rest)[:-1]):
            events[which] = taken = rng.binomial(left, chance)
            left -= taken
        events[-1] = left
        if known.any():
            around = rng.poisson(np.where(known & ~self.exact, expected, 0))
            events = np.where(self.exact, expected, np.where(known, around, events))
        return events

    def _deviations(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """What nuisances drawn at random add to d."""
        found = np.zeros(shape)
        if self.shifts is not None:
            found += rng.standard_normal((shape[0], len(self.shifts))) @ self.shifts
        if self.tolerance is not None:
            found += rng.standard_normal(shape) * self.tolerance
        return found


def _without_replacement(events: Counts, count: int, rng: np.random.Generator) -> Counts:
    """Take `count` of each row's events at random, by splitting the bins in halves."""
    if events.shape[1] == 1:
        return np.full_like(events, count)
    half = events.shape[1] // 2
    first, second = events[:, :half], events[:, -half:]
    merged = np.concatenate([first + second, events[:, half:-half]], axis=1)
    taken = _without_replacement(merged, count, rng)
    both, some = taken[:, :half], taken[:, :half] > 0
    part = np.zeros_like(both)
    part[some] = rng.hypergeometric(first[some], second[some], both[some])
    return np.concatenate([part, taken[:, half:], both - part], axis=1)


# P-values from pseudo-experiments, for any statistic.

Statistic = Callable[[Samples], Array]
"""A value for each row that grows with disagreement, and is NaN if the row can't be tested."""

TIE = 1e-9
"""Statistics that differ by less, relatively, are equal but for rounding."""


def simulate(
    samples: Samples,
    statistic: Statistic,
    toys: Toys,
    progress: Callable[[int], object] | None = None,
    *,
    if_exact: Statistic | None = None,
    draw: Callable[[int, int, np.random.Generator], Samples] | None = None,
) -> tuple[Array, Array]:
    """Each row's p-value, and its Monte Carlo error.

    A seed starts afresh for each row, so that a result doesn't depend on the rows beside it.

    Args:
        samples: The real histograms.
        statistic: What they and the toys are ranked by.
        toys: How many toys to draw, and from which random numbers.
        progress: Called with the number of toys in each block, as it is done.
        if_exact: A quicker statistic, for rows whose toys need nothing estimated. It is not used
            where `ToyGenerator.hides_yields`.
        draw: Makes toys of something other than events. It is given the row, the number of toys
            and a generator.
    """
    pvalue, error = np.full((2, len(samples.sumw[0])), np.nan)
    report = progress or (lambda _: None)
    for row in range(len(pvalue)):
        one, measure = samples.row(row), statistic
        with np.errstate(all="ignore"):
            if draw is None:
                urn = ToyGenerator(one)
                measure = (
                    if_exact if if_exact and urn.is_exact and not urn.hides_yields else statistic
                )
            drawn = urn.draw if draw is None else partial(draw, row)
            pvalue[row], error[row] = _count(one, drawn, measure, toys, report)
    return pvalue, error


def _count(
    samples: Samples,
    draw: Callable[[int, np.random.Generator], Samples],
    statistic: Statistic,
    toys: Toys,
    progress: Callable[[int], object],
) -> tuple[float, float]:
    """One row's p-value and its error, from toys that are drawn a block at a time."""
    observed = statistic(samples)[0]
    if np.isnan(observed):
        progress(toys.n)
        return np.nan, np.nan
    threshold = observed - TIE * (1 + abs(observed)) if np.isfinite(observed) else observed
    rng, bins = np.random.default_rng(toys.rng), samples.sumw[0].size
    shifts = 0 if samples.shifts is None else min(int(samples.shifts.any(axis=2).sum()), bins)
    height = max(1, 4 * BLOCK // (bins * max(len(samples.sumw), shifts // 8)))
    beyond, tested = 1, 1  # The observed histograms count as one of the toys.
    for done in range(0, toys.n, height):
        values = statistic(draw(min(height, toys.n - done), rng))
        beyond += int(np.count_nonzero(values >= threshold))
        tested += int(np.count_nonzero(~np.isnan(values)))
        progress(len(values))
    pvalue = beyond / tested
    return pvalue, np.sqrt(pvalue * (1 - pvalue) / max(tested - 1, 1))


class Simulated(Wrapped):
    """Any test's outcome, with the p-value that toys gave it and its Monte Carlo error."""

    def __init__(self, outcome: Outcome, pvalue: Array, error: Array) -> None:
        super().__init__(outcome)
        self.pvalue, self._error = pvalue, error

    def log_pvalue(self) -> Array:
        return np.log(self.pvalue)

    def pvalue_error(self) -> Array:
        return self._error
