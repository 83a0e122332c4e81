"""Ensembles in which a background was subtracted, or the empty bins of a template were floored."""
# ruff: noqa: E501

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.calibration.further import MEDIUM, NLO, Exact, Variant, blob, scattered, weighted
from benchmarks.calibration.scenarios import (
    Array,
    Curve,
    Sample,
    exponential,
    flat,
    gaussian,
    power_law,
)


@dataclass(frozen=True)
class LessBackground(Sample):
    """Counts of signal and background, less an independent estimate of the background."""

    background: Curve = flat  # the events expected in a bin, from the x of its middle
    luminosity: float = 10  # the estimate's events, over the data's; infinite if it is exact
    letter = "W"

    def draw(self, x, spectrum, toys, rng):
        background = self.background(x.mean(axis=1))
        signal = self.events * spectrum.sum(axis=1) / spectrum.sum()
        data = 1.0 * rng.poisson(background + signal, (toys, len(x)))
        if np.isinf(self.luminosity):
            return data - background, data
        estimate = rng.poisson(self.luminosity * background, data.shape) / self.luminosity
        return data - estimate, data + estimate / self.luminosity


@dataclass(frozen=True)
class Floored(Sample):
    """A template whose empty bins hold `floor`, with `error` times that as their error."""

    floor: float = 1e-9
    error: float = 0
    letter = "W"

    def draw(self, x, spectrum, toys, rng):
        sumw, sumw2 = super().draw(x, spectrum, toys, rng)
        empty = sumw2 == 0
        return sumw + self.floor * empty, sumw2 + (self.error * self.floor) ** 2 * empty


def expected_total(sample: Sample) -> float:
    return sample.events * (np.dot(*sample.factors) if sample.factors else 1)


def with_given_scale(scenario: Variant) -> Variant:
    scale = expected_total(scenario.first) / expected_total(scenario.second)
    return replace(scenario, name=f"{scenario.name}-given", scale=scale)


def falling(height: float, length: float = 4) -> Curve:
    return lambda x: height * np.exp(-x / length)


def level(height: float) -> Curve:
    return lambda x: np.full_like(x, height)


def peak(x: Array) -> Array:
    return gaussian(x - 5)


def wide(x: Array) -> Array:
    return gaussian((x - 5) / 2)


def less(events: float, background: Curve, luminosity: float = 10) -> Sample:
    return LessBackground(events, background=background, luminosity=luminosity)


PEAK, FINE, TAIL = (peak, (-0.5, 9.5), 10), (peak, (0, 12), 40), (exponential, (0, 9), 25)

FREE = [
    Variant("less-150", *PEAK, less(150, falling(2000)), weighted(5000), 20.0),
    Variant("less-600", *PEAK, less(600, falling(2000)), weighted(6000), 4.0),
    Variant("less-2000", *PEAK, less(2000, falling(2000)), weighted(20_000), 1.5),
    Variant("less-wide", wide, (-0.5, 9.5), 10, less(2000, falling(200)), weighted(20_000), 0.7),
    Variant("less-exact", *PEAK, less(600, falling(2000)), Exact(600), 4.0),
    Variant("less-counts", *FINE, Sample(2000), less(1500, falling(300)), 3.5),
    Variant("less-thin-MC", *FINE, less(3000, level(400)), weighted(300, MEDIUM), 5.0),
    Variant("less-sideband", *FINE, less(800, level(100), 1), weighted(8000, NLO), 5.0),
    Variant("less-both", *PEAK, less(1000, falling(2000)), less(3000, falling(1000), 2), 3.0),
    Variant("less-both-weak", *FINE, less(600, level(200)), less(600, level(200)), 9.0),
    Variant("less-to-nothing", *FINE, less(300, falling(300, 1.5)), weighted(6000), 5.0),
    Variant("less-few-events", *FINE, less(100, level(4)), weighted(3000), 7.0),
    Variant("less-fitted", *TAIL, less(1000, falling(100), np.inf), weighted(10_000), 2.0),
    Variant("less-2D", blob, (0, 256), 256, less(5000, level(50)), weighted(50_000), 1.2, (16, 16)),
    Variant("less-categories", scattered(4, 3), (0, 12), 12, less(2000, lambda x: 30 * scattered(5, 1.5)(x)), weighted(20_000), 0.8, ordered=False),
    Variant("floor-1e-9", *TAIL, Sample(500), Floored(1500, None, MEDIUM), 1.8),
    Variant("floor-1e-3", *TAIL, Sample(500), Floored(500, None, MEDIUM, 1e-3), 2.2),
    Variant("floor-with-error", power_law, (1, 10), 30, Sample(2000), Floored(1000, None, NLO, 1e-5, 1), 2.0),
    Variant("floor-both", *TAIL, Floored(400, None, MEDIUM, 1e-6), Floored(2000, floor=1e-12, error=1), 2.2),
]  # fmt: skip
PROCESSED = [form for free in FREE for form in (free, with_given_scale(free))]
