"""DINAMO's generator and its statistical method, DINAMO-S, written anew from their description.

DINAMO (arXiv:2501.19237) is at github.com/ArseniiGav/DINAMO. The parameters are those of its
default configuration. None of its code is here, so its own results may differ from ours.
"""

import numpy as np
from scipy import special

EDGES = np.linspace(-5, 5, 101)
HISTORY = 0.2
"""The part of the runs, at the start, on whose labels a method may be tuned."""


def series(rng, runs):
    """The histograms of a normal distribution that drifts and jumps, and which runs are bad."""

    def either_way(low, high):
        return rng.choice([-1, 1], runs) * rng.uniform(low, high, runs)

    def jumps(low, high):
        """Each holds until the next."""
        latest = np.maximum.accumulate(np.where(rng.random(runs) < 0.005, np.arange(runs), -1))
        return np.where(latest >= 0, either_way(low, high)[latest], 0)

    bad = rng.permutation(runs) < runs // 10
    mean = 0.5 * np.sin(np.pi * np.arange(runs) / 500) + jumps(0.5, 1.5)
    width = 1 + jumps(0.1, 0.4)
    mean += bad * (rng.random(runs) < 0.9) * either_way(0.25, 0.75)
    width += bad * (rng.random(runs) < 0.9) * either_way(0.05, 0.2)
    chances = np.diff(special.ndtr((EDGES - mean[:, None]) / width[:, None]))
    counts = rng.poisson(chances * rng.uniform(2000, 20_000, (runs, 1)))
    # In every run, the right half gains or loses 40%.
    counts[:, 50:] += rng.choice([-1, 1], (runs, 1)) * rng.binomial(counts[:, 50:], 0.4)
    for run in np.flatnonzero(bad):
        counts[run, rng.choice(100, rng.integers(1, 20), replace=False)] = 0
    return counts, bad


def chi_squares(counts, bad, memory):
    """Each run against a moving average of the good ones before it, whose labels it is told.

    Runs enter by their inverse variances, and each older one counts `memory` times as much.
    """
    totals = counts.sum(axis=1, keepdims=True)
    shapes = counts / totals
    variances = np.where(counts > 0, shapes * (1 - shapes) / totals, 1 / totals**2)
    mean = np.full(100, 0.01)
    spread = mean * (1 - mean) / 1e4
    weight = 1 / (spread + 1e-9)
    result = np.empty(len(counts))
    for run, (shape, variance) in enumerate(zip(shapes, variances, strict=True)):
        result[run] = np.sum((shape - mean) ** 2 / (variance + spread))
        if not bad[run]:
            own = 1 / (variance + 1e-9)
            weight = memory * weight + own
            spread = spread + own / weight * ((shape - mean) ** 2 - spread)
            mean = mean + own / weight * (shape - mean)
    return result


def balanced_accuracy(flagged, bad):
    return (flagged[bad].mean() + 1 - flagged[~bad].mean()) / 2


def tuned(scores, bad):
    """The balanced accuracy on the history at its best threshold, and with that on the rest."""
    split = int(HISTORY * len(bad))
    levels = np.unique(scores[:split])
    thresholds = (levels[1:] + levels[:-1]) / 2
    on_history = [balanced_accuracy(scores[:split] > each, bad[:split]) for each in thresholds]
    threshold = thresholds[np.argmax(on_history)]
    return max(on_history), balanced_accuracy(scores[split:] > threshold, bad[split:])


def accuracy_of_dinamo_s(counts, bad):
    """With the memory and the threshold that serve best on the history."""
    memories = (0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
    _, accuracy = max(tuned(np.log(chi_squares(counts, bad, each)), bad) for each in memories)
    return accuracy
