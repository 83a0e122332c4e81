"""Ways to draw many pairs whose true contents p and q are known.

Each takes p and q, which are shares of all events, and gives `Samples` in which p = q means a scale
of 1. A map is a spectrum of two axes.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.calibration.scenarios import lognormal, signed
from histagree.stats.samples import Geometry, Processes, Samples

ONE = np.ones(1), np.ones(1)
"""The weights of counts, and their chances."""


def falling(bins, slope=4):
    shares = np.exp(-slope * np.linspace(0, 1, bins))
    return shares / shares.sum()


def peak(side):
    profile = np.exp(-(np.linspace(-2.5, 2.5, side) ** 2) / 2)
    return np.outer(profile, profile) / profile.sum() ** 2


def true_size(p, q):
    m = (p + q) / 2
    return np.sqrt(np.sum((p - q) ** 2 / m) / m.sum())


def geometry_of(q):
    return Geometry(q.shape, (True,) * q.ndim)


def weighted(expected, toys, rng, factors=ONE, weight=1.0):
    """Σw and Σw² with the mean `expected`, from events of about `weight` times the `factors`."""
    values, chances = factors
    weights = weight * values[:, None] / (values @ chances)
    rates = chances[:, None] * expected.ravel() / weight
    counts = rng.poisson(rates, (toys, *rates.shape))
    return (counts * weights).sum(axis=1), (counts * weights**2).sum(axis=1)


def independent(p, q, events, toys, rng, *, first=ONE, second=ONE, more=1):
    """The second has `more` times the events of the first."""
    w1, v1 = weighted(events * p, toys, rng, first)
    w2, v2 = weighted(events * more * q, toys, rng, second)
    letters = "".join("U" if factors is ONE else "W" for factors in (first, second))
    return Samples((w1, w2), (v1, v2), letters, geometry_of(q), scale=np.full((toys, 1), 1 / more))


def against_exact(p, q, events, toys, rng):
    samples = independent(p, q, events, toys, rng)
    (counts, _), exact = samples.sumw, np.tile(events * q.ravel(), (toys, 1))
    return replace(samples, sumw=(counts, exact), sumw2=(counts, 0 * exact), weighting="UW")


def stack(p, q, events, toys, rng, weight=5, most=0.5):
    """A process of light events, and one of `weight` that has up to `most` of a bin."""
    samples = independent(p, q, events, toys, rng)
    share = np.linspace(most / 10, most, q.size)
    light = weighted(events * q * (1 - share), toys, rng, lognormal(0.3), weight=0.1)
    heavy = weighted(events * q * share, toys, rng, lognormal(0.3), weight=weight)
    (counts, _), (w2, v2) = samples.sumw, np.add(light, heavy)
    processes = None, Processes(*np.stack([light, heavy], axis=1))
    return replace(
        samples, sumw=(counts, w2), sumw2=(counts, v2), weighting="UW", processes=processes
    )


def subtracted(p, q, events, toys, rng):
    """From the first, a flat background as large as the signal was taken away."""
    samples = independent(p, q, events, toys, rng, more=4)
    (counts, other), (added, taken) = samples.sumw, rng.poisson(events / q.size, (2, toys, q.size))
    sumw, sumw2 = (counts + added - taken, other), (counts + added + taken, other)
    return replace(samples, sumw=sumw, sumw2=sumw2, weighting="WU")


def subset(p, q, events, toys, rng):
    """The first has the fifth of the second's events that pass a cut."""
    passed, _ = weighted(events * p / 5, toys, rng)
    failed, _ = weighted(events * (q - p / 5), toys, rng)
    sumw, scale = (passed, passed + failed), np.full((toys, 1), 1 / 5)
    return Samples(sumw, sumw, "UU", geometry_of(q), scale=scale, cross=passed)


def trigger(p, q, events, toys, rng):
    """The second has the 70% of the first's weighted events that pass."""
    passed = weighted(0.7 * events * q, toys, rng, lognormal(0.3))
    failed = weighted(events * np.maximum(p - 0.7 * q, 0), toys, rng, lognormal(0.3))
    sumw, sumw2 = zip(np.add(passed, failed), passed, strict=True)
    scale = np.full((toys, 1), 1 / 0.7)
    return Samples(sumw, sumw2, "WW", geometry_of(q), scale=scale, cross=passed[1])


def reweighted(p, q, events, toys, rng):
    """The same events, with weights of p/q that scatter by 20%."""
    values, chances = lognormal(0.2)
    weights = np.outer(values / (values @ chances), p / q)
    counts = rng.poisson(events * np.outer(chances, q), (toys, *weights.shape))
    w2, w1, v1 = ((counts * weights**power).sum(axis=1) for power in range(3))
    return Samples((w1, w2), (v1, w2), "WU", geometry_of(q), scale=np.ones((toys, 1)), cross=w1)


def moved(p, q, events, toys, rng):
    """Most events are in both. A tenth of those lie in adjacent bins, as many up as down."""
    common = np.minimum(p, q)
    moving = np.minimum(common[1:], common[:-1]) / 20
    rates = np.diag(moving, 1) + np.diag(moving, -1)
    rates += np.diag(common - rates.sum(axis=0))
    cross = rng.poisson(events * rates, (toys, *rates.shape)).astype(float)
    w1 = cross.sum(axis=2) + weighted(events * (p - common), toys, rng)[0]
    w2 = cross.sum(axis=1) + weighted(events * (q - common), toys, rng)[0]
    return Samples((w1, w2), (w1, w2), "UU", geometry_of(q), scale=np.ones((toys, 1)), cross=cross)


EVENTS = {
    "Counts, 20 bins": (falling(20), independent),
    "Counts, 3 bins": (falling(3, 1), independent),
    "Counts, steep, 60 bins": (falling(60, 10), partial(independent, more=10)),
    "Counts against a function": (falling(40), against_exact),
    "Weights": (falling(30), partial(independent, first=lognormal(0.5), second=lognormal(0.5))),
    "Weights with a long tail": (falling(30), partial(independent, second=lognormal(1), more=3)),
    "Negative weights": (falling(30), partial(independent, second=signed(0.2), more=2)),
    "A stack": (falling(25), stack),
    "A stack with rare, heavy events": (falling(25), partial(stack, weight=20, most=0.2)),
    "A subtracted background": (falling(25), subtracted),
    "A subset": (falling(20), subset),
    "Reweighted events": (falling(20), reweighted),
    "Events that move": (falling(12), moved),
    "A map of 20 × 20": (peak(20), partial(independent, more=4)),
}
"""Each scenario's q, and how it is drawn."""


# Estimates, whose true values are p and q. Each bin has its share of a falling spectrum's entries.


def _estimates(values, variances, **given):
    toys, bins = values[0].shape
    geometry = Geometry((bins,), (True,))
    return Samples(values, variances, "EE", geometry, scale=np.ones((toys, 1)), **given)


def profiles(p, q, events, toys, rng):
    """The entries are normal, with a spread of 0.3."""
    entries = rng.poisson(events * falling(len(q), 2), (2, toys, len(q))).astype(float)
    n = np.maximum(entries, 1)
    means = rng.normal(np.array([p, q])[:, None], 0.3 / np.sqrt(n)) * (entries > 0)
    variances = 0.3**2 * rng.gamma((n - 1) / 2, 2) / np.maximum(n - 1, 1) / n
    return _estimates(tuple(means), tuple(variances), entries=tuple(entries))


def efficiencies(p, q, events, toys, rng):
    entries = rng.poisson(events * falling(len(q), 2), (2, toys, len(q)))
    n = np.maximum(entries, 1)
    values = rng.binomial(entries, np.minimum([p, q], 1)[:, None]) / n
    variances = values * (1 - values) / n
    return _estimates(
        tuple(values), tuple(variances), entries=tuple(entries * 1.0), proportions=True
    )


def measurements(p, q, events, toys, rng):
    """Against an exact prediction. Adjacent bins have the correlation 0.6."""
    sigma, place = np.sqrt(q * q.sum() / events), np.arange(len(q))
    covariance = np.outer(sigma, sigma) * 0.6 ** np.abs(place[:, None] - place)
    values = rng.multivariate_normal(p, covariance, toys), np.tile(q, (toys, 1))
    variances = np.tile(sigma**2, (toys, 1)), np.zeros((toys, len(q)))
    return _estimates(values, variances, covariance=(np.tile(covariance, (toys, 1, 1)), None))


ESTIMATES = {
    "Profiles": (np.linspace(0.5, 1.5, 20), profiles),
    "Efficiencies": (np.linspace(0.2, 0.97, 20), efficiencies),
    "A covariance": (falling(12, 2), measurements),
}
