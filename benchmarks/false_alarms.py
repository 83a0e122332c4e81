"""How often two collections that truly agree fail."""

import numpy as np

import histagree as ha
from benchmarks.manual import markdown

# The weights of each side: none, or the width of a log-normal and the share that is negative.
SCENARIOS = {
    "counts against counts": (None, None),
    "counts against weighted": (None, (0.5, 0)),
    "weighted against weighted": ((0.5, 0), (0.5, 0)),
    "wide weights": ((1.0, 0), (1.0, 0)),
    "10% negative weights": ((0.3, 0.1), (0.3, 0.1)),
}


def collections(rng, weights, histograms=500):
    """Two dicts of histograms, filled from the same falling spectra and peaks.

    Each has 20 or 50 bins and expects 20 to 2,000 events, so that most bins hold fewer than 5.
    The second side has up to three times as many events as the first.
    """
    sides = {}, {}
    for index in range(histograms):
        bins = rng.choice([20, 50])
        x = (np.arange(bins) + 0.5) / bins
        if index % 2:
            density = np.exp(-x * rng.uniform(4, 14))
        else:
            density = np.exp(-0.5 * ((x - 0.5) / rng.uniform(0.05, 0.15)) ** 2) + 0.003
        expected = density / density.sum() * 20 * 100 ** rng.uniform()
        for side, spread, more in zip(sides, weights, (1, rng.uniform(1, 3)), strict=True):
            side[f"h{index}"] = _filled(rng, expected * more, spread)
    return sides


def _filled(rng, expected, spread):
    counts = rng.poisson(expected)
    if spread is None:
        return ha.Binned(counts)
    width, negative = spread
    where = np.repeat(np.arange(len(counts)), counts)
    w = rng.lognormal(0, width, len(where)) * np.where(rng.random(len(where)) < negative, -1, 1)
    return ha.Binned(*(np.bincount(where, w**power, len(counts)) for power in (1, 2)))


def table(trials=300):
    rows = []
    for seed, (name, weights) in enumerate(SCENARIOS.items()):
        rng = np.random.default_rng(seed)
        failed = 0
        for _ in range(trials):
            new, reference = collections(rng, weights)
            failed += not ha.compare_all(new, reference).passed
        rate = failed / trials
        error = (rate * (1 - rate) / trials) ** 0.5
        rows.append([name.capitalize(), f"{failed} of {trials}", f"{rate:.1%} ± {error:.1%}"])
    return markdown(rows, ["Histograms", "Failed", "Rate at `alpha=0.05`"])


TABLES = {"verdicts": table}
