"""Pairs of profiles and of efficiencies that truly agree."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from histagree.records import binned
from histagree.stats.samples import Geometry, Samples

BINS = 20
FALLING = np.geomspace(100, 0.3, BINS)
TURN_ON = 1 / (1 + np.exp(-np.linspace(-6, 8, BINS)))

# Each gives Σy and Σy² of n entries y.


def normal(n, rng, sigma=1.0):
    total = rng.normal(0, sigma * np.sqrt(n))
    squares = sigma**2 * rng.gamma(np.maximum(n - 1, 0) / 2, 2)
    return total, squares + total**2 / np.maximum(n, 1)


def wide(n, rng):
    return normal(n, rng, 3.0)


def widening(n, rng):
    return normal(n, rng, np.geomspace(0.5, 2, n.shape[1]))


def discrete(values, chances, n, rng):
    counts = rng.multinomial(n, np.divide(chances, np.sum(chances)))
    return counts @ values, counts @ values**2


def skewed(n, rng):
    """Exponential entries; past the first few, on a grid."""
    y = rng.exponential(size=(*n.shape, 6)) * (np.arange(6) < n[..., None])
    grid = np.arange(0, 16, 0.5) + 1 - 0.5 / np.expm1(0.5)  # The mean of each cell.
    total, squares = discrete(grid, np.exp(-grid), np.maximum(n - 6, 0), rng)
    return total + y.sum(axis=-1), squares + (y * y).sum(axis=-1)


hits = partial(discrete, np.arange(9.0, 15), [1, 3, 10, 70, 12, 4])
holes = partial(discrete, np.arange(3.0), [0.98, 0.018, 0.002])
rare = partial(discrete, np.arange(2.0), [0.9999, 0.0001])


def _entries(mean, rows, bins, rng):
    """A whole number is the same in every bin; an array is a Poisson mean."""
    return np.full((rows, bins), mean) if isinstance(mean, int) else rng.poisson(mean, (rows, bins))


def _samples(histograms, **fields):
    columns = [tuple(getattr(h, name) for h in histograms) for name in ("sumw", "sumw2", "entries")]
    geometry = Geometry(columns[0][0].shape[1:], (True,))
    return Samples(*columns[:2], "E" * len(histograms), geometry, entries=columns[2], **fields)


def profiles(*sides, bins=BINS):
    """Each side is its entries and their distribution."""

    def draw(rows, rng):
        histograms = []
        for mean, values in sides:
            n = _entries(mean, rows, bins, rng)
            total, squares = (x / np.maximum(n, 1) for x in values(n, rng))
            histograms.append(binned.profile(total, squares - total**2, n.astype(float)))
        return _samples(histograms)

    return draw


def efficiencies(efficiency, *means, bins=BINS, weights=(1.0,)):
    """Events take each of the `weights` equally often."""

    def draw(rows, rng):
        histograms, w = [], np.array(weights)
        for mean in means:
            n = rng.multinomial(_entries(mean, rows, bins, rng), np.ones(len(w)) / len(w))
            passed = rng.binomial(n, np.reshape(efficiency, (-1, 1)))
            histograms.append(binned.proportions(passed @ w, n @ w, n @ w**2))
        return _samples(histograms, proportions=True)

    return draw


CASES: dict[str, Callable[[int, np.random.Generator], Samples]] = {
    "Normal, 1 and 2 entries": profiles((1, normal), (2, normal)),
    "Normal, 2 and 2": profiles((2, normal), (2, normal)),
    "Normal, 5 and 5": profiles((5, normal), (5, normal)),
    "Normal, 1 and 1,000": profiles((1, normal), (1000, normal)),
    "Normal, 2 and 1,000": profiles((2, normal), (1000, normal)),
    "Normal, 5 and 1,000": profiles((5, normal), (1000, normal)),
    "Normal, 100 and 1,000": profiles((100, normal), (1000, normal)),
    "Normal, falling spectrum": profiles((FALLING, normal), (10 * FALLING, normal)),
    "Normal, three profiles": profiles((3, normal), (10, normal), (100, normal)),
    "2 entries 3 times as wide as 1,000": profiles((2, wide), (1000, normal)),
    "5 entries 3 times as wide as 5": profiles((5, wide), (5, normal)),
    "5 entries 3 times as wide as 50": profiles((5, wide), (50, normal)),
    "50 entries 3 times as wide as 5": profiles((5, normal), (50, wide)),
    "20 entries ½ to 2 times as wide as 200": profiles((20, widening), (200, normal)),
    "Exponential, 1 and 1,000": profiles((1, skewed), (1000, skewed)),
    "Exponential, 2 and 1,000": profiles((2, skewed), (1000, skewed)),
    "Exponential, 5 and 1,000": profiles((5, skewed), (1000, skewed)),
    "Exponential, 5 and 5": profiles((5, skewed), (5, skewed)),
    "Hit counts, 2 and 2": profiles((2, hits), (2, hits)),
    "Hit counts, 5 and 1,000": profiles((5, hits), (1000, hits)),
    "Hit counts, falling spectrum": profiles((FALLING, hits), (FALLING, hits)),
    "98% zeros, 5 and 1,000": profiles((5, holes), (1000, holes)),
    "98% zeros, 200 and 10,000": profiles((200, holes), (10_000, holes)),
    "99.99% zeros, 10⁵ and 10⁷": profiles((10**5, rare), (10**7, rare)),
    "Exponential, 30 and 1,000, 3 bins": profiles((30, skewed), (1000, skewed), bins=3),
    "Efficiency 50%, 10 and 10, 1 bin": efficiencies(0.5, 10, 10, bins=1),
    "Efficiency 50%, 2 and 2": efficiencies(0.5, 2, 2),
    "Efficiency 50%, 5 and 1,000": efficiencies(0.5, 5, 1000),
    "Efficiency 99%, 1 and 1,000": efficiencies(0.99, 1, 1000),
    "Efficiency 99%, 100 and 100": efficiencies(0.99, 100, 100),
    "Efficiency 0.1%, 100 and 10,000": efficiencies(0.001, 100, 10_000),
    "Turn-on, 50 and 500": efficiencies(TURN_ON, 50, 500),
    "Turn-on, falling spectrum": efficiencies(TURN_ON, 10 * FALLING, 10 * FALLING),
    "Turn-on, weighted": efficiencies(TURN_ON, 50, 500, weights=(0.5, 1.0, 1.5)),
    "Turn-on, three efficiencies": efficiencies(TURN_ON, 10, 50, 500),
}
