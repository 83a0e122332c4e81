"""How often the interval of a size covers the truth, and how near the value comes."""

from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.size import scenarios
from histagree.stats.size import sizes_of

EVENTS = (500, 5_000, 50_000, 1_000_000)
SIZES = (0, 0.01, 0.05, 0.2, 0.5)
RESOLVED = 0.2
"""A difference is well resolved if its interval reaches no further than this part to each side."""


def patterns(q):
    """A slope, and an excess in the last third of the bins."""
    place = np.linspace(-1, 1, q.size).reshape(q.shape)
    return place, 1.0 * (place > 1 / 3)


def changed(q, pattern, size):
    """The shape q·exp(a·pattern) that has this size against q, or the nearest with a below 2.2."""
    trials = [q * np.exp(a * pattern) for a in np.linspace(0, 2.2, 400)]
    trials = [p / p.sum() for p in trials]
    return min(trials, key=lambda p: abs(scenarios.true_size(p, q) - size))


def of_events(q, draw, toys, rng):
    """For each case: its name, the true size, and the estimates."""
    for events, size, (number, pattern) in product(EVENTS, SIZES, enumerate(patterns(q))):
        p = changed(q, pattern, size)
        p = np.minimum(p, 4.9 * q) if draw is scenarios.subset else p
        samples = draw(p, q, events, toys, rng)
        yield (events, size, number, "given"), scenarios.true_size(p, q), sizes_of(samples)
        free = sizes_of(replace(samples, scale=None))
        yield (events, size, number, "free"), scenarios.true_size(p / p.sum(), q), free


def of_estimates(q, draw, toys, rng):
    for events, size, (number, pattern) in product(EVENTS, SIZES, enumerate(patterns(q))):
        p = q * (1 - size * np.abs(pattern))
        u = 2 / (p + q) if draw is scenarios.measurements else scenarios.falling(len(q), 2)
        truth = np.sqrt(2 * u @ (p - q) ** 2 / (u @ (p * p + q * q)))
        yield (events, size, number), truth, sizes_of(draw(p, q, events, toys, rng))


def measured(cases):
    """For each case: its name, the coverage, and if it is well resolved the median's error."""
    for name, truth, sizes in cases:
        low, high = sizes.low(), sizes.high()
        covered = np.mean((low <= truth + 1e-9) & (truth <= high))
        is_resolved = np.median(high - low) / 2 < RESOLVED * truth
        yield name, covered, np.median(sizes.value()) / truth - 1 if is_resolved else np.nan


def rows(toys):
    for group, study in ((scenarios.EVENTS, of_events), (scenarios.ESTIMATES, of_estimates)):
        for name, (q, draw) in group.items():
            _, coverage, errors = zip(
                *measured(study(q, draw, toys, np.random.default_rng(1))), strict=True
            )
            yield {
                "Scenario": name,
                "Least coverage": f"{min(coverage):.1%}",
                "Mean coverage": f"{np.mean(coverage):.1%}",
                "Largest error of the value": f"{np.nanmax(np.abs(errors)):.1%}",
            }
