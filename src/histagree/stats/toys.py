"""P-values from pseudo-experiments, or toys: histograms drawn at random that truly agree.

If histograms agree, it is chance which of them an event fell to. So a toy pools the events of each
bin and deals them out again. If b of n toys disagree at least as much as the real histograms do,

    p = (b + 1)/(n + 1).

The real histograms count as one more toy, which makes the test exact and p never zero: Phipson and
Smyth, Stat. Appl. Genet. Mol. Biol. 9 (2010), as `scipy.stats.permutation_test` has it too.

`Toys` is the user's request, `simulate` counts, and `ToyGenerator` draws. The table under "Toys" in
`docs/methods/toys.md` says how each kind of input is drawn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree import pickles
from histagree.errors import InputError
from histagree.messages import option
from histagree.stats import exact, stacks
from histagree.stats.blockwise import BLOCK
from histagree.stats.calibrated import CalibratedSeveral
from histagree.stats.null import EventModel, Null, stack_of, variance_shares
from histagree.stats.outcome import Outcome, Wrapped
from histagree.stats.samples import Array, Kind, Processes, Samples, filled

TIE = 1e-9
"""Statistics that differ by less, relatively, are equal but for rounding."""
LARGEST_URN = 1e9
"""NumPy's limit for a hypergeometric draw. With so many events, the totals need not be fixed."""
ESTIMATE_SHARE = 0.1
"""Tuned. The part of a thin background's variance that is put down to the estimate taken off."""


@pickles.by_fields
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
Statistic = Callable[[Samples], Array]
"""A value for each row that grows with disagreement, and is NaN if the row can't be tested."""
Counts = NDArray[np.int64]


class Simulated(Wrapped):
    """Any test's outcome, with the p-value that toys gave it and its Monte Carlo error."""

    def __init__(self, outcome: Outcome, pvalue: Array, error: Array) -> None:
        super().__init__(outcome)
        self.pvalue, self._error = pvalue, error

    def log_pvalue(self) -> Array:
        return np.log(self.pvalue)

    def pvalue_error(self) -> Array:
        return self._error


# Counting.


def simulate(
    samples: Samples,
    statistic: Statistic,
    toys: Toys,
    progress: Progress | None = None,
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
        real, ranking = samples.row(row), statistic
        draw_toys: Callable[[int, np.random.Generator], Samples]
        with np.errstate(all="ignore"):
            if draw is None:
                generator = ToyGenerator(real)
                draw_toys = generator.draw
                if if_exact and generator.is_exact and not generator.hides_yields:
                    ranking = if_exact
            else:
                draw_toys = partial(draw, row)
            pvalue[row], error[row] = _count(real, draw_toys, ranking, toys, report)
    return pvalue, error


def _count(
    samples: Samples,
    draw: Callable[[int, np.random.Generator], Samples],
    statistic: Statistic,
    toys: Toys,
    progress: Progress,
) -> tuple[float, float]:
    """One row's p-value and its error, from toys that are drawn a block at a time."""
    observed = statistic(samples)[0]
    if np.isnan(observed):
        progress(toys.n)
        return np.nan, np.nan
    threshold = observed - TIE * (1 + abs(observed)) if np.isfinite(observed) else observed
    rng, at_once = np.random.default_rng(toys.rng), _toys_at_once(samples)
    beyond, tested = 1, 1  # The observed histograms count as one of the toys.
    for done in range(0, toys.n, at_once):
        values = statistic(draw(min(at_once, toys.n - done), rng))
        beyond += int(np.count_nonzero(values >= threshold))
        tested += int(np.count_nonzero(~np.isnan(values)))
        progress(len(values))
    pvalue = beyond / tested
    return pvalue, np.sqrt(pvalue * (1 - pvalue) / max(tested - 1, 1))


def _toys_at_once(samples: Samples) -> int:
    """As many as fill a few blocks. A change here changes which toys a seed gives."""
    bins = samples.sumw[0].size
    shifts = 0 if samples.shifts is None else min(int(samples.shifts.any(axis=2).sum()), bins)
    if samples.shift_noise is not None:
        shifts = samples.shift_noise.shape[1]
    return max(1, 4 * BLOCK // (bins * max(len(samples.sumw), shifts // 8)))


# Drawing.


class _Background(NamedTuple):
    """A subtracted background, as events of the weight s in each bin of each histogram."""

    expected: Array
    """The events that are drawn besides those that are dealt out."""
    subtracted: Array
    """The fixed number that is then taken off."""


class ToyGenerator:
    """The null hypothesis of `Samples` with one row, ready to draw from.

    Weighted events all take the typical weight s of their bin. Arrays are shaped
    ``(histograms, 1, bins)``, or ``(1, bins)`` if they hold for all histograms.

    Attributes:
        weights: s, the weight of a typical event.
        steps: The same on the scale of the first histogram.
        events: Each content as a number of such events.
        pooled: The events of all histograms together, which a toy deals out.
        shares: The chance that one of them falls to each histogram.
        exact: The bins that have no error, and so are not drawn.
        shifts: The systematic shifts of d, as rows, if there are any.
        shift_noise: Their variances, on the same scale, if they have any.
        tau: Its per-bin systematic, if it has one.
        compositions: What each histogram that is a stack is made of, by its number.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.shifts: Array | None = None
        self.shift_noise: Array | None = None
        self.tau: Array | None = None
        if samples.kind is Kind.SEVERAL:
            several = CalibratedSeveral(samples)
            models, self.scale = tuple(several.models), several.scale
        else:
            null = Null(samples)
            models, self.scale = null.models, null.scale
            if null.shifts is not None and samples.shift_noise is not None:
                self.shifts = null.shifts[0]
                self.shift_noise = samples.shift_noise[0] * null.scale**2 * null.used
            elif null.shifts is not None and null.shifts.any():
                # No more independent shifts than bins, with the same covariance.
                self.shifts = np.asarray(np.linalg.qr(null.shifts[0], mode="r"))
            if samples.per_bin_sigma is not None and samples.per_bin_sigma.any():
                self.tau = null.scale * samples.per_bin_sigma

        self.compositions: dict[int, stacks.Composition] = {}
        for which, model in enumerate(models):
            stack = stack_of(samples, which) if model.stacked.all() else None
            if stack is not None:
                _, processes = stack
                self.compositions[which] = stacks.composition(processes, samples.geometry)

        c = np.append(1, self.scale)[:, None, None]
        self.weights = np.array([model.s for model in models])
        self.steps = self.weights * c
        self.events = np.array(samples.sumw) / self.weights
        self.shares = 1 / self.steps / np.sum(1 / self.steps, axis=0)

        # As in `null`, the events are kept above half of what their squared weights show.
        heaviest = np.maximum(self.weights, [model.dominant_weight for model in models])
        by_squares = np.sum(samples.sumw2 / heaviest / heaviest, axis=0)
        pooled = np.maximum(np.abs(self.events.sum(axis=0)), np.maximum(by_squares / 2, 1))
        self.pooled = filled(*samples.sumw) * pooled
        self._background: _Background | None = None
        if any(model.b is not None for model in models):
            scaled = list(map(EventModel.times, models, c))
            self.pooled, self._background = self._beside_background(scaled)

        without_error = (np.array(samples.sumw2) == 0) & (self.events != 0)
        without_error[list(self.compositions)] = False  # Its heavy process may have drawn none.
        self.exact = (self.pooled * self.shares > exact.EVENTS) | without_error
        if (self.exact.all(axis=0) & np.any(samples.sumw2, axis=0)).any():
            raise InputError(
                f"Toys can't draw over {exact.EVENTS:g} events. "
                f"Use {option('method', 'calibrated')}."
            )

    def _beside_background(self, models: list[EventModel]) -> tuple[Array, _Background]:
        """The pooled events of the signal alone, and the background. Models are on one scale."""
        precision = 1 / np.array(variance_shares(models, self.samples.geometry))
        mean = np.average([model.w for model in models], axis=0, weights=precision)
        b = np.array([model.background + np.zeros(mean.shape) for model in models])
        signal = np.maximum(mean, 0) * np.sum(1 / self.steps, axis=0)
        # A negative signal is drawn as less background than is taken off.
        deficit = np.minimum(mean, 0) / self.steps * (b > 0)
        expected = np.maximum(b / self.steps**2 + deficit, b / self.steps**2 / 4)
        pooled = np.where(b.any(axis=0), signal, self.pooled)
        for which in self.compositions:  # A stack draws its subtracted processes themselves.
            expected[which] = deficit[which] = 0
        return pooled, _Background(expected, subtracted=expected - deficit)

    @property
    def has_systematics(self) -> bool:
        return self.shifts is not None or self.tau is not None

    @property
    def is_exact(self) -> bool:
        """Whether nothing was estimated, as with counts and exact predictions alone."""
        given = self.samples
        histograms = zip(given.sumw2, given.weighting, strict=True)
        has_weights = any(v.any() for v, letter in histograms if letter == "W")
        return "U" in given.weighting and not (self.has_systematics or given.ddof or has_weights)

    @property
    def hides_yields(self) -> bool:
        """Whether the scale is fixed and bins so sparse that Pearson's X² can't see the totals."""
        thinnest = np.min(np.sum(self.pooled * self.shares, axis=2))
        bins = int(np.count_nonzero(self.pooled))
        return self.samples.scale is not None and bins > 10 and bool(thinnest < bins)

    def draw(self, toys: int, rng: np.random.Generator) -> Samples:
        """Pseudo-experiments, as the rows of new `Samples`."""
        given, background = self.samples, self._background
        processes: list[Processes | None] = [None] * len(given.sumw)
        if self.compositions:
            # Events of unlike weights can't be dealt out. Each process is a Poisson count.
            expected = self._expected(toys, rng)
            events = np.where(self.exact, expected, rng.poisson(np.where(self.exact, 0, expected)))
        else:
            with_totals = self._with_totals(toys, rng)
            events = self._by_bin(toys, rng) if with_totals is None else with_totals
        sumw = events * self.weights
        sumw2 = np.where(self.exact, 0, sumw * self.weights)
        for which, made_of in self.compositions.items():
            drawn = _drawn_processes(made_of, expected[which] * self.weights[which], rng)
            sumw[which], sumw2[which] = drawn.sumw.sum(axis=0), drawn.sumw2.sum(axis=0)
            if given.processes is not None and given.processes[which] is not None:
                processes[which] = drawn
        if background is not None:
            more = rng.poisson(background.expected, events.shape)
            sumw = sumw + (more - background.subtracted) * self.weights
            # A bin that drew no event still holds what was taken off, and must not pass as exact.
            least = ESTIMATE_SHARE * np.minimum(background.expected, 1)
            sumw2 = sumw2 + np.maximum(more, least) * self.weights**2

        def repeated(array: Array | None) -> Array | None:
            return None if array is None else np.broadcast_to(array, (toys, *array.shape[1:]))

        return replace(
            given,
            sumw=tuple(sumw),
            sumw2=tuple(sumw2),
            scale=repeated(given.scale),
            ddof=0,
            processes=tuple(processes),
            shifts=None if self.shifts is None else repeated(self.shifts[None] / self.scale),
            shift_noise=repeated(given.shift_noise),
            free_parts=repeated(given.free_parts),
            per_bin_sigma=None if self.tau is None else repeated(given.per_bin_sigma),
        )

    def _with_totals(self, toys: int, rng: np.random.Generator) -> Array | None:
        """Counts with the observed total in each histogram, where that makes the test exact."""
        given = self.samples
        if given.scale is not None or not self.is_exact or (self.events < 0).any():
            return None
        is_counts = np.array([letter == "U" for letter in given.weighting])
        totals = np.rint(self.events[is_counts].sum(axis=(1, 2)))
        if totals.sum() >= LARGEST_URN:
            return None
        events = np.repeat(self.events, toys, axis=1)
        if not is_counts.all():  # An exact prediction gives the chance of each bin.
            prediction = self.events[~is_counts][0, 0]
            chances = prediction / prediction.sum()
            events[is_counts] = [rng.multinomial(int(count), chances, toys) for count in totals]
            return events
        undealt = np.rint(events.sum(axis=0)).astype(np.int64)
        for which, count in enumerate(totals[:-1]):
            taken = _without_replacement(undealt, int(count), rng)
            events[which] = taken
            undealt -= taken
        events[-1] = undealt
        return events

    def _expected(self, toys: int, rng: np.random.Generator) -> Array:
        """The events that each histogram expects in each toy, with nuisances drawn at random."""
        expected = np.repeat(self.pooled * self.shares, toys, axis=1)
        if not self.has_systematics:
            return expected
        moved = self._deviations((toys, self.pooled.shape[1]), rng) / self.steps.sum(axis=0)
        return np.asarray(np.maximum(expected + np.array([moved, -moved]), 0))

    def _by_bin(self, toys: int, rng: np.random.Generator) -> Array:
        """Multinomial given each bin's events, or Poisson around an exact prediction."""
        shape = (toys, self.pooled.shape[1])
        expected = self._expected(toys, rng)
        known = self.exact.any(axis=0)

        # A fraction of an event is rounded up or down at random.
        undealt = np.floor(np.where(known, 0, self.pooled) + rng.random(shape)).astype(np.int64)
        events = np.empty_like(expected)
        from_here_on = np.cumsum(expected[::-1], axis=0)[::-1]
        for which, chance in enumerate(np.nan_to_num(expected / from_here_on)[:-1]):
            taken = rng.binomial(undealt, chance)
            events[which] = taken
            undealt -= taken
        events[-1] = undealt
        if known.any():
            around = rng.poisson(np.where(known & ~self.exact, expected, 0))
            events = np.where(self.exact, expected, np.where(known, around, events))
        return events

    def _deviations(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        """What nuisances drawn at random add to d."""
        deviations = np.zeros(shape)
        if self.shifts is not None:
            pulls = rng.standard_normal((shape[0], len(self.shifts)))
            deviations += pulls @ self.shifts
            if self.shift_noise is not None:
                deviations += rng.standard_normal(shape) * np.sqrt(pulls**2 @ self.shift_noise)
        if self.tau is not None:
            deviations += rng.standard_normal(shape) * self.tau
        return deviations


def _drawn_processes(
    made_of: stacks.Composition, content: Array, rng: np.random.Generator
) -> Processes:
    """Toys of a stack that expects this `content`, shaped ``(toys, bins)``.

    Each process gets one event at least, as the real one has: without any, its weight is unknown.
    """
    expected = made_of.events(content)
    is_exact = expected > exact.EVENTS
    events = np.where(is_exact, expected, rng.poisson(np.where(is_exact, 0, expected)))
    process, toy = np.nonzero(~events.any(axis=2) & expected.any(axis=2))
    chances = expected[process, toy]
    events[process, toy] = rng.multinomial(1, chances / chances.sum(axis=1, keepdims=True))
    return Processes(events * made_of.s, np.where(is_exact, 0, events * made_of.s**2))


def _without_replacement(events: Counts, count: int, rng: np.random.Generator) -> Counts:
    """Take `count` of each row's events at random.

    The first half of the bins is merged with the last, and the events are taken from those. What
    is taken of each merged bin is then split between its two by a hypergeometric draw.
    """
    if events.shape[1] == 1:
        return np.full_like(events, count)
    half = events.shape[1] // 2
    first, middle, last = events[:, :half], events[:, half:-half], events[:, -half:]
    taken = _without_replacement(np.concatenate([first + last, middle], axis=1), count, rng)
    of_both, of_middle = taken[:, :half], taken[:, half:]
    some = of_both > 0
    of_first = np.zeros_like(of_both)
    of_first[some] = rng.hypergeometric(first[some], last[some], of_both[some])
    return np.concatenate([of_first, of_middle, of_both - of_first], axis=1)
