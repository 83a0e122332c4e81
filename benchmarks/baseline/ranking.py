"""The simple peers of a baseline: a statistic of each run, ranked among held-out good runs."""

import numpy as np


def statistics(learnt, runs):
    """The largest pull of any bin, by two measures of spread, and the largest loss of a main bin.

    The last is told where the damage is done, which no real test is.
    """
    learnt, runs = (each.reshape(len(each), -1) for each in (learnt, runs))
    usual, totals = learnt / learnt.sum(axis=1, keepdims=True), runs.sum(axis=1, keepdims=True)
    median = np.median(usual, axis=0)
    deviations, noise = runs / totals - median, (median + 1 / totals) / totals
    spreads = usual.std(axis=0), 1.48 * np.median(np.abs(usual - median), axis=0)
    pulls = [(np.abs(deviations) / np.sqrt(spread**2 + noise)).max(axis=1) for spread in spreads]
    main = np.argsort(-median)[:5]
    return [*pulls, (-deviations[:, main] / median[main]).max(axis=1)]


def best_power(learnt, good, bad):
    """The share of the bad runs that lie beyond 95% of the good ones, by the best statistic."""
    return max(
        np.mean(of_bad > np.quantile(of_good, 0.95))
        for of_good, of_bad in zip(statistics(learnt, good), statistics(learnt, bad), strict=True)
    )
