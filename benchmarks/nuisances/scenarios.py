"""True models with simulated templates. Each function draws the data and the simulation anew."""

from typing import NamedTuple

import numpy as np

import histagree as ha


class Drawn(NamedTuple):
    data: ha.Binned
    processes: dict[str, ha.Binned]
    systematics: list[ha.Systematic]


def counted(counts, weight):
    return ha.Binned(counts * weight, counts * weight**2)


def energy_scale(rng, sides=2):
    """A 3% energy scale, drawn from its prior. Light events make a long and thin tail."""

    def count(energies):
        return np.histogram(energies, 40, (30, 830))[0]

    def bulk(events):
        return 30 + rng.gamma(3, 35, events)

    def tail(events):
        return 30 + rng.exponential(200, events)

    energies = np.r_[bulk(rng.poisson(30_000)), tail(rng.poisson(2))]
    data = count(energies * (1 + 0.03 * rng.normal()))
    heavy, light = bulk(150_000), tail(2000)

    def template(scale):
        counts = np.array([count(heavy * scale), count(light * scale)])
        return ha.Binned([0.2, 0.001] @ counts, [0.04, 1e-6] @ counts)

    varied = [template(scale) for scale in (1.03, 0.97)[:sides]]
    return Drawn(ha.Binned(data), {"mc": template(1)}, [ha.Systematic.shape("scale", *varied)])


def random_scale(rng):
    """The same with a random size, spectrum, binning, weight and number of events.

    The variations are the nominal events moved, or in one case of four other samples.
    """
    size, power = rng.uniform(0.01, 0.05), rng.uniform(1.5, 6)
    bins, end = rng.integers(10, 60), power + rng.uniform(4, 12) * power**0.5
    events = 10 ** rng.uniform(2.5, 4.3)
    simulated, spread = rng.uniform(1, 6), rng.uniform(0, 0.5)
    independent = rng.random() < 0.25

    def sample():
        energies = rng.gamma(power, 1, rng.poisson(events * simulated))
        return energies, rng.lognormal(-(spread**2) / 2, spread, len(energies)) / simulated

    def template(energies, weights, scale):
        sums = (np.histogram(energies * scale, bins, (0, end), weights=weights**k) for k in (1, 2))
        return ha.Binned(*(contents for contents, _ in sums))

    energies = rng.gamma(power, 1, rng.poisson(events)) * (1 + size * rng.normal())
    data, nominal = np.histogram(energies, bins, (0, end))[0], sample()
    varied = [template(*(sample() if independent else nominal), 1 + size * way) for way in (1, -1)]
    systematics = [ha.Systematic.shape("scale", *varied)]
    return Drawn(ha.Binned(data), {"mc": template(*nominal, 1)}, systematics)


def free_template(rng, factor, given=1.0):
    """A known process, and a template of 1,000 events that the data hold `factor` times."""
    x = (np.arange(10) + 0.5) / 10
    top = (1 - np.exp(-((x / 0.08) ** 2))) * (1 + 6 * x) ** -3.0
    top, flat = 20_000 * top / top.sum(), np.full(10, 100.0)
    processes = {
        "top": counted(rng.poisson(100 * top), 0.01),
        "qcd": counted(rng.poisson(flat), given),
    }
    data = rng.poisson(top + factor * flat)
    return Drawn(ha.Binned(data), processes, [ha.Systematic.free("qcd rate", "qcd")])


def random_template(rng):
    """Two falling spectra. One is free, has 100 to 10,000 events, and is given at any scale."""
    x = np.linspace(0, 1, rng.integers(6, 40))
    known, free = (np.exp(-slope * x) for slope in (rng.uniform(3, 7), rng.uniform(-1, 2)))
    events, share = 10 ** rng.uniform(3, 5), rng.uniform(0.05, 0.6)
    known, free = events * (1 - share) * known / known.sum(), free / free.sum()
    weight = 10 ** rng.uniform(-1.5, 0)
    processes = {
        "top": counted(rng.poisson(known / weight), weight),
        "qcd": counted(rng.poisson(free * 10 ** rng.uniform(2, 4)), 10 ** rng.uniform(-2, 2)),
    }
    data = rng.poisson(known * (1 + 0.03 * rng.normal()) + events * share * free)
    systematics = [ha.Systematic.free("qcd rate", "qcd"), ha.Systematic.norm("xsec", 0.03, "top")]
    return Drawn(ha.Binned(data), processes, systematics)


def random_heavy(rng, dimensions=1):
    """One to three light processes, and one of 3 to 300 events of 10 to 1,000 times their weight.

    A tilt of the first and a normalisation of the last are drawn from their priors.
    """
    shape = (rng.integers(10, 60),) if dimensions == 1 else tuple(rng.integers(4, 9, 2))
    grid = np.indices(shape) / np.reshape(shape, (-1, *[1] * dimensions))
    light, events = 10 ** rng.uniform(-1.5, -0.3), 10 ** rng.uniform(2.7, 4.3)
    heavy_events = 10 ** rng.uniform(0.5, 2.5)
    heavy = np.clip(events * rng.uniform(0.03, 0.3) / heavy_events, 10 * light, 1000 * light)
    count = rng.integers(1, 4)
    weights = [*(light * rng.uniform(0.5, 2, count)), heavy]
    yields = [*(events * rng.dirichlet(np.ones(count))), heavy * heavy_events]

    means, processes = [], {}
    for number, (weight, size) in enumerate(zip(weights, yields, strict=True)):
        spectrum = np.exp(-np.tensordot(rng.uniform(0, 7, dimensions) / dimensions, grid, 1))
        means.append(size * spectrum / spectrum.sum())
        places = np.repeat(np.arange(spectrum.size), rng.poisson(means[-1] / weight).ravel())
        drawn = weight * rng.lognormal(-(0.25**2) / 2, 0.25, len(places))
        sums = (np.bincount(places, drawn**k, spectrum.size).reshape(shape) for k in (1, 2))
        processes[f"process {number}"] = ha.Binned(*sums)

    tilt, first, last = 0.1 * (grid[0] - 0.3), "process 0", f"process {count}"
    means[0], means[-1] = means[0] * (1 + tilt * rng.normal()), means[-1] * 1.2 ** rng.normal()
    systematics = [
        ha.Systematic.shape("tilt", ha.Binned(processes[first].sumw * (1 + tilt)), of=first),
        ha.Systematic.lognormal("rate", 1.2, last),
    ]
    return Drawn(ha.Binned(rng.poisson(sum(means))), processes, systematics)
