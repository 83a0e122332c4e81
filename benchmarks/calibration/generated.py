"""Random scenarios, which show how the tests do on ensembles that nobody chose.

No constant of any method may be tuned on these, and neither the seed nor the ranges below may be
changed to suit a result. To study a miss, write a scenario like it among the chosen ones.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from benchmarks.calibration.further import Exact, Processes, Variant, both, rising
from benchmarks.calibration.processed import Floored, expected_total, less, with_given_scale
from benchmarks.calibration.scenarios import Curve, Sample, flat, gaussian, lognormal, signed

SEED = 605123


def random_scenarios(count: int, seed: int = SEED) -> list[Variant]:
    """The first `count` of an endless list. Every spectrum is on x from 0 to 1."""
    return [_scenario(number, np.random.default_rng([seed, number])) for number in range(count)]


def _scenario(number: int, rng: np.random.Generator) -> Variant:
    bins, events = round(_between(rng, 5, 150)), _between(rng, 100, 100_000)
    spectrum_name, spectrum = _spectrum(rng)
    first_name, first = _sample(rng, events, bins, FIRST)
    second_name, second = _sample(rng, max(events * _between(rng, 0.2, 30), 100), bins, SECOND)
    name = f"{number}-{spectrum_name}-{bins}-{first_name}-{second_name}"
    scenario = Variant(name, spectrum, (0, 1), bins, first, second, 0)
    scenario = replace(scenario, tilt=_visible_tilt(scenario) * rng.choice([-1, 1]))
    return with_given_scale(scenario) if rng.random() < 0.3 else scenario


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return low * (high / low) ** rng.random()


def _spectrum(rng: np.random.Generator) -> tuple[str, Curve]:
    slope, middle, width = rng.uniform(2, 10), rng.uniform(0.25, 0.75), _between(rng, 0.04, 0.3)
    spectra = {
        "flat": flat,
        "falling": lambda x: np.exp(-slope * x),
        "power": lambda x: (1 + 9 * x) ** (-slope / 2),
        "bell": lambda x: gaussian((x - middle) / (2 * width)) + 1e-4,
        "peak": lambda x: np.exp(-slope * x / 2) + gaussian((x - middle) / width),
        "turn-on": lambda x: (x + 0.01) ** 2 * np.exp(-2 * slope * x),
    }
    name = str(rng.choice(list(spectra)))
    return name, spectra[name]


FIRST = {"counts": 6, "weights": 2, "NLO": 1, "generated": 1, "subtracted": 1}
SECOND = {"counts": 2, "weights": 3, "NLO": 2, "generated": 2, "processes": 1, "floored": 1}
SECOND |= {"exact": 1}
"""The kinds of sample on each side, with their odds."""


def _sample(
    rng: np.random.Generator, events: float, bins: int, odds: dict[str, int]
) -> tuple[str, Sample]:
    spread, negative = lognormal(rng.uniform(0.1, 1)), signed(rng.uniform(0.02, 0.3))
    height, slope = events / bins * _between(rng, 0.3, 30), rng.uniform(0, 4)
    samples = {
        "counts": Sample(events),
        "weights": Sample(events, None, spread),
        "NLO": Sample(events, None, both(lognormal(0.2), negative)),
        "generated": Sample(events, flat),
        "processes": Processes(events, None, lognormal(0.3), _between(rng, 2, 20), rising),
        "floored": Floored(events, None, spread, _between(rng, 1e-12, 1e-3), rng.integers(2)),
        "subtracted": less(events, lambda x: height * np.exp(-slope * x), _between(rng, 1, 30)),
        "exact": Exact(events),
    }
    name = str(rng.choice(list(odds), p=np.array(list(odds.values())) / sum(odds.values())))
    return name, samples[name]


def _visible_tilt(scenario: Variant) -> float:
    """The tilt that a chi-square with the true variances would see about half of the time."""
    totals = expected_total(scenario.first), expected_total(scenario.second)
    sumw2 = scenario.draw(100)[1]
    variance = sum(v.mean(axis=0) / total**2 for v, total in zip(sumw2, totals, strict=True))
    x = (np.arange(scenario.bins) + 0.5) / scenario.bins
    share = scenario.spectrum(x) / scenario.spectrum(x).sum()
    information = np.divide(share**2, variance, out=np.zeros_like(x), where=variance > 0)
    spread = information @ (x - np.average(x, weights=information)) ** 2
    return float(np.sqrt((2 + 2.5 * np.sqrt(scenario.bins)) / spread))
