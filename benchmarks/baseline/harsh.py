"""Runs like those of real detectors: very unlike sizes, long tails, eras and faulty channels.

Each function draws a whole series of good runs, shaped ``(runs, *bins)``. The method was
developed on all of them.
"""

import numpy as np


def sizes(rng, runs, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high), (runs, 1)))


def eras(rng, runs, count):
    """The number of each run's era."""
    return np.searchsorted(np.sort(rng.integers(runs, size=count - 1)), np.arange(runs), "right")


def hits(rng, shapes, entries, per_event):
    """Each event leaves a geometric number of hits in its bin, with the mean `per_event`."""
    shapes = shapes.reshape(len(shapes), -1)
    events = rng.poisson(shapes / shapes.sum(axis=1, keepdims=True) * entries / per_event)
    return events + rng.negative_binomial(np.maximum(events, 1e-9), 1 / per_event)


def chambers(rng, runs):
    """60 chambers, with gains by era and Student's tails, and some that are often off or noisy."""
    x = np.linspace(-1, 1, 60)
    era = eras(rng, runs, 6)
    gains = rng.normal(0, 0.03, (6, 60))[era] + 0.01 * rng.standard_t(3, (runs, 60))
    shapes = rng.lognormal(0, 0.4, 60) * np.exp(gains + 0.05 * rng.standard_t(3, (runs, 1)) * x**2)
    off = (rng.random((6, 60)) < 0.02)[era]
    off[:, :3] |= rng.random((runs, 3)) < 0.2
    shapes[:, 10:12] *= 1 + rng.lognormal(-3, 1.5, (runs, 2))
    return hits(rng, shapes * ~off, sizes(rng, runs, 1e4, 1e8), 6)


def timing(rng, runs):
    """A narrow peak over a background that varies tenfold, with an offset for each era."""
    x = np.linspace(-1, 1, 80)
    offset = rng.normal(0, 0.02, (5, 1))[eras(rng, runs, 5)] + 0.004 * rng.standard_t(2, (runs, 1))
    width = 0.1 * np.exp(0.02 * rng.standard_t(3, (runs, 1)))
    shapes = (1 + ((x - offset) / width) ** 2 / 5) ** -3 + 0.003 * rng.lognormal(0, 1, (runs, 1))
    return hits(rng, shapes, sizes(rng, runs, 3e3, 1e7), 3)


def restless(rng, runs):
    """Every run has its own amount of disorder, from a distribution with a long tail."""
    x = np.linspace(0, 1, 40)
    waves = np.cos(np.pi * np.outer(np.arange(1, 21), x)) / np.arange(1, 21)[:, None]
    disorder = rng.normal(size=(runs, 20)) @ waves + 0.3 * rng.normal(size=(runs, 40))
    shapes = np.exp(-3 * x + 0.015 * rng.lognormal(0, 0.8, (runs, 1)) * disorder)
    return hits(rng, shapes, sizes(rng, runs, 1e4, 1e7), 2)


def trips(rng, runs):
    """A map in which any sector may be off for a part of a run, mostly a very small one."""
    ring = np.exp(-np.arange(8) / 4)[:, None] * rng.lognormal(0, 0.15, (8, 18))
    lost = (rng.random((runs, 4, 6)) < 0.02) * rng.beta(0.4, 5, (runs, 4, 6))
    slope = 0.03 * rng.standard_t(4, (runs, 1, 1)) * np.linspace(-1, 1, 8)[:, None]
    shapes = ring * (1 - lost.repeat(2, 1).repeat(3, 2)) * np.exp(slope)
    return hits(rng, shapes, sizes(rng, runs, 3e4, 3e7), 4).reshape(runs, 8, 18)


def multiplicity(rng, runs):
    """Hits per event: a spectrum that falls to empty bins, and follows the pile-up of each fill."""
    n = np.arange(50)
    pile_up = rng.uniform(0.7, 1.3, (runs, 1)) * rng.lognormal(0, 0.15, (4, 1))[eras(rng, runs, 4)]
    bursts = 1e-3 * rng.lognormal(0, 1.2, (runs, 1)) * np.exp(-n / 15)
    shapes = (n + 1) * np.exp(-n / (2 * pile_up)) * (1 + 0.5 * (n % 6 == 0)) + bursts
    return hits(rng, shapes, sizes(rng, runs, 2e3, 2e7), 1)


def wires(rng, runs):
    """120 wires that die for good one after another, with rare bursts of noise in any of them."""
    x = np.linspace(0, 1, 120)
    alive = np.arange(runs)[:, None] < rng.uniform(0, 15 * runs, 120)
    drift = np.cumsum(rng.normal(0, 0.004, (runs, 1)), axis=0)
    bursts = (rng.random((runs, 120)) < 0.002) * rng.lognormal(-3, 1.3, (runs, 120))
    shapes = (0.3 + x) ** (1.5 + drift) * rng.lognormal(0, 0.008, (runs, 120)) * (1 + bursts)
    return hits(rng, shapes * alive, sizes(rng, runs, 3e4, 1e8), 8)


def stations(rng, runs):
    """A map with holes, whose rings change with the trigger menu. A fifth of the runs is tiny."""
    cells = rng.lognormal(0, 0.3, (10, 12)) * (rng.random((10, 12)) > 0.15)
    menu = rng.normal(0, 0.08, (7, 10, 1))[eras(rng, runs, 7)]
    rings = 0.01 * rng.standard_t(2.5, (runs, 10, 1))
    shapes = cells * np.exp(
        np.clip(menu + rings + 0.006 * rng.standard_t(4, (runs, 10, 12)), -2, 2)
    )
    entries = sizes(rng, runs, 3e5, 1e8) * np.where(rng.random((runs, 1)) < 0.2, 0.02, 1)
    return hits(rng, shapes, entries, 2.5).reshape(runs, 10, 12)


def crossings(rng, runs):
    """Nine bunch crossings, of which one has most entries, and the others vary by large factors."""
    shares = np.array([0.002, 0.004, 0.01, 0.06, 1, 0.09, 0.02, 0.006, 0.003])
    scheme = rng.normal(0, 0.15, (5, 9))[eras(rng, runs, 5)]
    out_of_time = 0.1 * rng.standard_t(4, (runs, 1)) * (shares < 1)
    shapes = shares * np.exp(
        scheme * (shares < 1) + out_of_time + 0.02 * rng.normal(size=(runs, 9))
    )
    return hits(rng, shapes, sizes(rng, runs, 1e3, 1e7), 2)


SERIES = {
    draw.__name__: draw
    for draw in (chambers, timing, restless, trips, multiplicity, wires, stations, crossings)
}


def with_main_bin_halved(rng, runs):
    """Each run loses half the entries of one of the median run's five fullest bins."""
    flat = runs.reshape(len(runs), -1).copy()
    typical = np.median(flat / flat.sum(axis=1, keepdims=True), axis=0)
    fullest = np.argsort(-typical)[:5]
    chosen = rng.choice(fullest[typical[fullest] > typical.max() / 4], len(runs))
    rows = np.arange(len(runs))
    flat[rows, chosen] = rng.binomial(flat[rows, chosen], 0.5)
    return flat.reshape(runs.shape)
