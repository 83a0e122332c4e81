"""False alarms with every bin at the edge of a tolerance, and the power beyond it."""

from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.size import scenarios
from histagree.stats import kernels
from histagree.stats.tolerance import Tolerance

TESTS = {"Scan": "scan", "Chi-square": "chi2"}
CASES = ((500, 0.02), (2_000, 0.3), (50_000, 0.02), (10_000_000, 0.02))
"""The events, and the tolerance."""


def signs(q, rng):
    """Which bins are at the upper edge, and which at the lower."""
    place = np.arange(q.size).reshape(q.shape)
    half = np.cumsum(q).reshape(q.shape) - q / 2 < q.sum() / 2
    return {
        "up": np.ones(q.shape),
        "down": -np.ones(q.shape),
        "alternating": (-1.0) ** place,
        "step": np.where(half, 1.0, -1.0),
        "random": rng.choice([-1.0, 1.0], q.shape),
    }


def rejected(samples, test, rtol=0.0, atol=0.0):
    tolerance = Tolerance(rtol, np.full((len(samples.sumw[0]), 1), atol))
    return np.mean(kernels.run(test, samples, "calibrated", tolerance=tolerance).pvalue <= 0.05)


def with_systematics(p, q, events, toys, rng):
    """A normalisation of 5% and a slope of 3%, each truly off by a normal deviate."""
    shifts = np.array([0.05 + 0 * q, 0.03 * np.linspace(-1, 1, len(q))])
    factor = 1 + rng.normal(size=(toys, 2)) @ shifts
    samples = scenarios.independent(p, q, events, toys, rng, more=5)
    sumw = rng.poisson(events * p * factor) * 1.0, samples.sumw[1]
    return replace(samples, sumw=sumw, sumw2=sumw, shifts=shifts * sumw[1][:, None])


SCENARIOS = {
    **scenarios.EVENTS,
    "A weighted superset": (scenarios.falling(20), scenarios.trigger),
    "Two systematics": (scenarios.falling(20, 2), with_systematics),
    **scenarios.ESTIMATES,
}


def rates(q, draw, toys, rng):
    """For each case: its name, and each test's rate of false alarms."""
    for (events, rtol), (pattern, sign) in product(CASES, signs(q, rng).items()):
        samples = draw(q * (1 + rtol * sign), q, events, toys, rng)
        scales = {"given": samples}
        # A free scale must have a quarter of the events on either side.
        if not samples.holds_estimates and abs(np.sum(q * sign)) < 0.5:
            scales["free"] = replace(samples, scale=None)
        for scale, tested in scales.items():
            yield (
                (events, rtol, pattern, scale),
                [rejected(tested, t, rtol) for t in TESTS.values()],
            )


def false_alarms(toys):
    for name, (q, draw) in SCENARIOS.items():
        _, measured = zip(*rates(q, draw, toys, np.random.default_rng(1)), strict=True)
        cells = map("{:.1%} ({:.1%})".format, np.max(measured, 0), np.mean(measured, 0))
        yield {"Scenario": name, **dict(zip(TESTS, cells, strict=True))}


def power(toys):
    """At 400,000 counts in each bin of both histograms, with a free scale and rtol=0.02."""
    rng = np.random.default_rng(1)
    for bins in (20, 100):
        q, first_half = np.full(bins, 1 / bins), np.arange(bins) < bins / 2
        changes = {
            "A step of ±1.5%": np.where(first_half, 0.015, -0.015),
            "A step of ±2.2%": np.where(first_half, 0.022, -0.022),
            "One bin 3% high": 0.03 * (np.arange(bins) == 7),
            "One bin 4% high": 0.04 * (np.arange(bins) == 7),
        }
        for name, change in changes.items():
            samples = scenarios.independent(q * (1 + change), q, 400_000 * bins, toys, rng)
            free = replace(samples, scale=None)
            cells = {title: f"{rejected(free, test, 0.02):.0%}" for title, test in TESTS.items()}
            yield {"Difference": name, "Bins": bins, **cells}
