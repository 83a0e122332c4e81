"""Series of good runs whose shape, eras, tails and faulty channels are all drawn at random.

The method was developed on the seeds below `FIRST_UNSEEN`. The manual reports on those from it on.
"""

import numpy as np

from benchmarks.baseline.harsh import eras, hits, sizes

FIRST_UNSEEN = 2000
KINDS = ("occupancy", "map", "peak", "spectrum", "few bins")


def typical_shape(rng, kind):
    """The contents of the bins, and a coordinate from 0 to 1 for each."""
    if kind == "map":
        grid = rng.integers(5, 13), rng.integers(8, 19)
        x = np.linspace(0, 1, grid[0])[:, None] * np.ones(grid)
        holes = rng.random(grid) < rng.uniform(0, 0.2)
        return np.exp(-rng.uniform(0, 2) * x) * rng.lognormal(0, 0.3, grid) * ~holes, x
    x = np.linspace(0, 1, rng.integers(5, 16) if kind == "few bins" else rng.integers(30, 121))
    if kind == "occupancy":
        return rng.lognormal(0, rng.uniform(0.1, 0.6), len(x)), x
    if kind == "spectrum":
        return (x + 0.02) ** rng.uniform(0, 2) * np.exp(-rng.uniform(5, 15) * x), x
    width = rng.uniform(0.04, 0.15)
    peak = (1 + ((x - rng.uniform(0.3, 0.7)) / width) ** 2 / 5) ** -3
    return peak + 10 ** rng.uniform(-3, -1), x


def channel_faults(rng, era, bins):
    """A factor for each run and bin. Each kind of fault afflicts about half of the series."""
    runs = len(era)
    factors = np.ones((runs, bins))

    def some_channels(most):
        return rng.random(bins) < rng.uniform(0, most) * rng.integers(2)

    for each in np.unique(era):  # Off for an era.
        factors[np.ix_(era == each, some_channels(0.03))] = 0
    tripped = some_channels(0.08) & (rng.random((runs, bins)) < rng.uniform(0.01, 0.3, bins))
    factors *= 1 - tripped * np.minimum(rng.uniform(0, 3, (runs, bins)), 1)  # Or for a part of it.
    factors *= 1 + some_channels(0.06) * rng.lognormal(-3, 1.5, (runs, bins))  # Always noisy.
    bursts = rng.random((runs, bins)) < rng.uniform(0, 0.3) / bins * rng.integers(2)
    return factors * (1 + bursts * rng.lognormal(-2, 1.5, (runs, bins)))


def series(seed, runs=600):
    """The kind of a histogram, and its good runs in their order."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    shape, x = typical_shape(rng, kind)
    grid, shape, x = shape.shape, shape.ravel(), x.ravel()
    count = rng.integers(1, 9)
    era = eras(rng, runs, count)

    def varying(low, high, columns):
        """Student's tails from run to run, and steps from era to era, of a random size each."""
        within, between = 10 ** rng.uniform(np.log10(low), np.log10(high), 2)
        tails = rng.standard_t(rng.uniform(2.5, 6), (runs, columns))
        return within * tails + 2 * between * rng.normal(size=(count, columns))[era]

    waves = np.arange(1, rng.integers(2, 8))[:, None]
    slow = varying(0.003, 0.05, len(waves)) @ (np.cos(np.pi * waves * x) / waves)
    gains = varying(0.001, 0.02, len(x))
    shapes = np.tile(shape, (runs, 1))
    if kind in ("occupancy", "map"):
        shapes *= channel_faults(rng, era, len(x))
    else:
        moved = x - varying(0.0005, 0.008, 1)
        shapes = np.interp(moved, x, shape)
        shapes += shape.max() * 10 ** rng.uniform(-4, -2) * rng.lognormal(0, 1, (runs, 1))
    shapes *= np.exp(np.clip(slow + gains, -2, 2))
    smallest = 10 ** rng.uniform(4, 5.5)
    entries = sizes(rng, runs, smallest, smallest * 10 ** rng.uniform(1.5, 3.5))
    return kind, hits(rng, shapes, entries, rng.uniform(1, 6)).reshape(runs, *grid)
