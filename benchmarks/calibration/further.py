"""More ensembles, each made to strain one assumption of the calibrated test."""
# ruff: noqa: E501

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.calibration.scenarios import (
    HEAVY,
    MILD,
    Array,
    Curve,
    Factors,
    Sample,
    Scenario,
    exponential,
    flat,
    gaussian,
    lognormal,
    power_law,
    signed,
    two_peaks,
)


@dataclass(frozen=True)
class Variant(Scenario):
    """A scenario whose bins are not one ordered axis, or whose scale is known."""

    shape: tuple[int, ...] | None = None
    ordered: bool = True
    scale: float | None = None


@dataclass(frozen=True)
class Yield(Variant):
    """A scenario whose alternative has exp(tilt) times the events, and the same shape."""

    def draw(self, toys, *, null=True, seed=0):
        first = replace(self.first, events=self.first.events * np.exp(self.tilt * (not null)))
        return Scenario.draw(replace(self, first=first, tilt=0), toys, null=null, seed=seed)


@dataclass(frozen=True)
class Several(Scenario):
    """A scenario with more than two histograms."""

    others: tuple[Sample, ...] = ()

    @property
    def weighting(self) -> str:
        return "".join(sample.letter for sample in (self.first, self.second, *self.others))

    def draw(self, toys, *, null=True, seed=0):
        sumw, sumw2 = super().draw(toys, null=null, seed=seed)
        for number, other in enumerate(self.others):
            w, v = Scenario.draw(replace(self, name=f"{number}", second=other), toys, seed=seed)
            sumw.append(w[1])
            sumw2.append(v[1])
        return sumw, sumw2


@dataclass(frozen=True)
class Shifted(Variant):
    """Counts against a simulation with systematics, whose nuisances are drawn for each pair."""

    per_bin: float = 0

    @property
    def shifts(self) -> Array:
        """A normalisation, a tilt, a wave and a tail, as fractions of each bin."""
        u = np.linspace(-1, 1, self.bins)
        return np.array([0.1 + 0 * u, 0.05 * u, 0.05 * np.cos(4 * u), 0.2 * (u > 0.3)])

    def draw(self, toys, *, null=True, seed=0):
        exact = replace(self, first=Exact(self.first.events))
        (expected, sumw), (_, sumw2) = Scenario.draw(exact, toys, null=null, seed=seed)
        rng = np.random.default_rng([seed, null])
        change = rng.standard_normal((toys, 4, 1)) * self.shifts
        by_bin = 1 + self.per_bin * rng.standard_normal(sumw.shape)
        factor = by_bin * (1 + change[:, 0]) * (1 + change[:, 1:].sum(axis=1))
        counts = 1.0 * rng.poisson(expected * np.maximum(factor, 0))
        return [counts, sumw], [counts, sumw2]


@dataclass(frozen=True)
class Exact(Sample):
    """A prediction without statistical errors."""

    letter = "W"

    def draw(self, x, spectrum, toys, rng):
        sumw = np.tile(self.events * spectrum.sum(axis=1) / spectrum.sum(), (toys, 1))
        return sumw, np.zeros_like(sumw)


@dataclass(frozen=True)
class Processes(Sample):
    """The sum of two processes. The events of the second weigh `ratio` times the first's."""

    ratio: float = 10
    fraction: Curve = flat  # the second's part of the spectrum
    letter = "W"

    def draw(self, x, spectrum, toys, rng):
        sumw, sumw2 = np.zeros((2, toys, len(x)))
        second = spectrum * self.fraction(x)
        for part, weight in (spectrum - second, 1), (second, self.ratio):
            events = self.events * part.sum() / spectrum.sum() / weight
            w, v = Sample(events, None, self.factors).draw(x, part, toys, rng)
            sumw += weight * w
            sumw2 += weight**2 * v
        return sumw, sumw2


@dataclass(frozen=True)
class Subtracted(Sample):
    """Counts, less an independent sample of their flat `background`, in events a bin."""

    background: float = 100
    letter = "W"

    def draw(self, x, spectrum, toys, rng):
        signal = self.events * spectrum.sum(axis=1) / spectrum.sum()
        plus = rng.poisson(self.background + signal, (toys, len(x)))
        minus = rng.poisson(self.background, (toys, len(x)))
        return 1.0 * plus - minus, 1.0 * plus + minus


def dip(x: Array) -> Array:
    """A peak beside a negative dip, as interference makes."""
    return gaussian(x - 1) - 0.3 * gaussian(x + 2)


def rising(x: Array) -> Array:
    return 0.1 + 0.7 * (x - x.min()) / np.ptp(x)


def third(x: Array) -> Array:
    return np.full_like(x, 1 / 3)


def sliced(x: Array) -> Array:
    """A sample generated in three slices, each with ten times the luminosity of the last."""
    return np.exp(-x) * 10 ** np.floor(x / 2)


def scattered(seed: int, decades: float) -> Curve:
    """A random level for each unit of x, as a category axis has."""
    levels = 10 ** np.random.default_rng(seed).uniform(0, decades, 100)
    return lambda x: levels[x.astype(int)]


def blob(x: Array) -> Array:
    """A Gaussian on 16 by 16 bins, laid out row after row on [0, 256]."""
    return gaussian((x // 16 - 7.5) / 2.7) * gaussian((x % 16 - 8) / 2.7)


def both(first: Factors, second: Factors) -> Factors:
    return np.outer(first[0], second[0]).ravel(), np.outer(first[1], second[1]).ravel()


def weighted(events: float, factors: Factors = MILD) -> Sample:
    return Sample(events, None, factors)


UNIT, BELL, FALLING = (flat, (0, 1)), (gaussian, (-3, 3), 30), (exponential, (0, 6), 30)
BLOB, KINDS = (blob, (0, 256), 256), (scattered(1, 1.5), (0, 12), 12)
MEDIUM, NLO = lognormal(0.6), both(lognormal(0.3), signed(0.15))

FURTHER = [
    Variant("UU-2-bins", *UNIT, 2, Sample(300), Sample(500), 0.7),
    Variant("UU-few-events", *UNIT, 5, Sample(20), Sample(30), 3.0),
    Variant("UU-handful", *UNIT, 8, Sample(7), Sample(7), 6.0),
    Variant("UU-sparse-unequal", *UNIT, 400, Sample(100), Sample(1000), 3.0),
    Variant("UU-huge-reference", exponential, (0, 14), 50, Sample(100), Sample(1e6), 4.0),
    Variant("UU-2D", *BLOB, Sample(500), Sample(1500), 2.0, (16, 16)),
    Variant("UW-3-bins", exponential, (0, 3), 3, Sample(200), weighted(300, MEDIUM), 1.2),
    Variant("WW-4-bins", *UNIT, 4, weighted(60), weighted(100, signed(0.1)), 1.8),
    Variant("UW-sparse", *UNIT, 400, Sample(300), weighted(600), 2.5),
    Variant("UW-sparse-heavy", *UNIT, 300, Sample(400), weighted(1000, HEAVY), 2.0),
    Variant("UW-sparse-NLO", *UNIT, 300, Sample(400), weighted(1000, signed(0.2)), 2.0),
    Variant("UW-sparse-MC", *UNIT, 200, Sample(5000), weighted(400, MEDIUM), 1.6),
    Variant("WW-sparse", *UNIT, 400, weighted(300), weighted(300), 3.0),
    Variant("WW-sparse-heavy", *UNIT, 300, weighted(600, HEAVY), weighted(600, HEAVY), 2.5),
    Variant("WW-sparse-NLO", *UNIT, 300, weighted(600, NLO), weighted(900, NLO), 2.5),
    Variant("WW-sparse-unequal", exponential, (0, 5), 300, weighted(300, MEDIUM), weighted(5000, MEDIUM), 2.0),
    Variant("WW-sparse-generated", power_law, (1, 10), 300, Sample(600, flat), Sample(900, flat), 2.0),
    Variant("UW-sparse-generated", power_law, (1, 10), 300, Sample(2000), Sample(250, flat, signed(0.1)), 2.0),
    Variant("UW-thin-generated", exponential, (0, 8), 200, Sample(1000), Sample(150, flat, MEDIUM), 3.0),
    Variant("UW-1000-bins", *UNIT, 1000, Sample(10_000), weighted(20_000, MEDIUM), 0.5),
    Variant("UW-2D", *BLOB, Sample(2000), weighted(4000), 1.1, (16, 16)),
    Variant("WW-2D-generated", *BLOB, weighted(3000), Sample(3000, flat), 1.3, (16, 16)),
    Variant("UW-two-processes", *FALLING, Sample(2000), Processes(10_000, None, MILD, 10, rising), 0.8),
    Variant("UW-thin-process", *BELL, Sample(5000), Processes(1500, None, MILD, 10, third), 1.6),
    Variant("WW-two-processes", *BELL, *[Processes(n, None, MILD, 10, rising) for n in (3000, 8000)], 1.5),
    Variant("UW-slices", *FALLING, Sample(20_000), Sample(2000, sliced, MILD), 0.5),
    Variant("WW-slices", *FALLING, weighted(3000), Sample(600, sliced, MILD), 1.0),
    Variant("UW-categories", *KINDS, Sample(5000), Sample(600, scattered(2, 1), MILD), 0.7, ordered=False),
    Variant("WW-categories", *KINDS, Sample(500, flat), Sample(1000, scattered(3, 1), MILD), 0.7, ordered=False),
    Variant("UW-steep-generated", gaussian, (-5, 5), 25, Sample(5000), Sample(1000, flat), 1.5),
    Variant("UW-very-large", *FALLING, Sample(1e8), Sample(1e8, flat, HEAVY), 0.004),
    Variant("WW-very-large", two_peaks, (4, 16), 100, Sample(1e7, flat), weighted(1e9, NLO), 0.008),
    Variant("UW-huge-MC", exponential, (0, 10), 40, Sample(50), weighted(1e6, MEDIUM), 4.0),
    Variant("UW-tiny-MC", *FALLING, Sample(1e5), weighted(200), 2.0),
    Variant("WW-heavy-unequal", *BELL, weighted(400, HEAVY), weighted(20_000, HEAVY), 2.5),
    Variant("WW-NLO-heavy", *BELL, weighted(2000, signed(0.3)), weighted(2000, HEAVY), 2.0),
    Variant("UW-NLO-42", *BELL, Sample(2000), weighted(5000, signed(0.42)), 2.5),
    Variant("WW-NLO-40", *FALLING, *[weighted(3000, signed(0.4))] * 2, 3.0),
    Variant("UW-subtracted", gaussian, (-5, 5), 30, Sample(2000), Subtracted(2000), 2.0),
    Variant("WW-subtracted", gaussian, (-5, 5), 30, Subtracted(1000), Subtracted(3000), 2.5),
    Variant("WW-interference", dip, (-4, 4), 30, *[Subtracted(n, background=n / 8) for n in (3000, 9000)], 0.8),
    Variant("UW-exact", gaussian, (-6, 6), 40, Sample(300), Exact(1), 3.0),
    Variant("WW-exact", *FALLING, weighted(1000, MEDIUM), Exact(1), 1.0),
    Variant("UU-fixed-sparse", *UNIT, 200, Sample(60), Sample(240), 4.0, scale=0.25),
    Yield("UU-fixed-yield", *UNIT, 200, Sample(60), Sample(240), 0.4, scale=0.25),
    Variant("UW-fixed", *FALLING, Sample(500), Sample(2000, flat), 1.2, scale=0.25),
    Variant("UW-fixed-NLO", *BELL, Sample(600), weighted(2000, signed(0.2)), 1.5, scale=0.5),
    Variant("UW-fixed-exact", exponential, (0, 8), 20, Sample(30), Exact(30), 4.0, scale=1.0),
    Several("UUU-unequal", exponential, (0, 8), 40, Sample(100), Sample(3000), 3.0, (Sample(1e5),)),
    Several("UUUU-sparse", *UNIT, 200, Sample(100), Sample(100), 4.0, (Sample(100),) * 2),
    Several("UWW", *BELL, Sample(2000), weighted(5000), 1.0, (Sample(1000, flat),)),
    Several("WUWW", *FALLING, weighted(3000, HEAVY), Sample(500), 1.2, (weighted(3000, signed(0.2)), Sample(3000, flat))),
    Shifted("UW-shifts", *FALLING, Sample(500), Sample(3000, flat), 1.2, scale=1 / 6),
    Shifted("UW-shifts-free", exponential, (0, 8), 30, Sample(2000), weighted(6000), 1.0),
    Shifted("UW-shifts-NLO", *FALLING, Sample(2000), weighted(5000, signed(0.2)), 1.2, scale=2 / 3, per_bin=0.05),
    Shifted("UU-shifts-large", *FALLING, Sample(1e5), Sample(1e6), 0.55, per_bin=0.03),
]  # fmt: skip
