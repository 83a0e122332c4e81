"""The tables on the likelihood ratio, the cumulative tests and estimates."""

from __future__ import annotations

import timeit
from functools import partial

import numpy as np

import histagree as ha
from benchmarks.calibration.scenarios import SCENARIOS
from benchmarks.choosing import estimates, events
from benchmarks.manual import markdown
from histagree.stats import kernels
from histagree.stats.kernels import TESTS

NEW = "lr", "ks", "ad"
LEVELS = 0.05, 0.01, 1e-3, 1e-4, 1e-5
BATCH = 5000


def percent(rate):
    return f"{100 * rate:.1f}" if rate >= 0.005 else f"{100 * rate:.2g}"


def span(rates):
    return f"{percent(min(rates))} to {percent(max(rates))}"


def rates(draw, test, method, pairs):
    """The share of `pairs` below each of the levels. `draw` takes a number of rows and a seed."""
    found = [
        kernels.run(test, draw(min(BATCH, pairs - done), done), method, None).pvalue
        for done in range(0, pairs, BATCH)
    ]
    return np.mean(np.concatenate(found)[:, None] < LEVELS, axis=0)


def false_alarms(pairs):
    def draw(scenario, rows, seed):
        return events.as_samples(*scenario.draw(rows, seed=seed), scenario.weighting)

    rows = []
    for method in ("asymptotic", "calibrated"):
        for test in NEW:
            found = np.array([rates(partial(draw, s), test, method, pairs) for s in SCENARIOS]).T
            pooled = [percent(level.mean()) for level in found[3:]]
            rows.append([f"`{test}`", method, *map(span, found[:3]), *pooled])
    return rows, [
        "Test",
        "Method",
        "At 5%",
        "At 1%",
        "At 0.1%",
        "At 0.01%, pooled",
        "At 0.001%, pooled",
    ]


def of_estimates(pairs):
    def draw(case, rows, seed):
        return case(rows, np.random.default_rng(seed))

    rows, every = [], []
    for name, case in estimates.CASES.items():
        plain = rates(partial(draw, case), "chi2", "asymptotic", pairs // 5)
        every.append(rates(partial(draw, case), "chi2", "calibrated", 2 * pairs))
        rows.append([name, percent(plain[0]), *map(percent, every[-1][:4])])
    rows.append(["All cases", "", *map(percent, np.mean(every, axis=0)[:4])])
    return rows, [
        "Entries in a bin",
        "Asymptotic, at 5%",
        "Calibrated, at 5%",
        "1%",
        "0.1%",
        "0.01%",
    ]


def cost():
    rows = []
    for bins in (15, 100, 10_000):
        samples = events.falling(bins, 1, np.random.default_rng(1))
        data, (_, sumw), (_, sumw2) = samples.sumw[0][0], samples.sumw, samples.sumw2
        call = partial(ha.compare, data, ha.Binned(sumw[0], sumw2[0]), method="calibrated")
        times = [min(timeit.repeat(partial(call, test=t), number=1, repeat=30)) for t in TESTS]
        rows.append([f"{bins:,}", *(f"{1000 * time:.1f} ms" for time in times)])
    return rows, ["Bins", *(f"`{test}`" for test in TESTS)]


TABLES = {
    "false-alarms": lambda pairs=20_000: markdown(*false_alarms(pairs)),
    "estimates": lambda pairs=20_000: markdown(*of_estimates(pairs)),
    "cost": lambda: markdown(*cost()),
}
