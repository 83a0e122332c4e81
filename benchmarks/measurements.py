"""How often a measurement and a prediction that agree are rejected."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import histagree as ha
from benchmarks.manual import markdown

BINS = 20
SHAPE = np.exp(-np.arange(BINS) / 4) / np.exp(-np.arange(BINS) / 4).sum()
TRUTH = 1000 * SHAPE
SIGMA = 0.05 * TRUTH
NEIGHBOURS = 0.6 ** np.abs(np.subtract.outer(range(BINS), range(BINS)))
MATRIX = np.outer(SIGMA, SIGMA) * (NEIGHBOURS + 4)
"""Errors of 5% that neighbours share, and 10% on the normalisation."""

Rng = np.random.Generator
measurement = ha.Binned.measurement


def correlated(rng: Rng) -> ha.Binned:
    return measurement(rng.multivariate_normal(TRUTH, MATRIX), covariance=MATRIX)


def independent(rng: Rng) -> ha.Binned:
    return measurement(rng.normal(TRUTH, SIGMA), SIGMA)


def asymmetric(rng: Rng) -> ha.Binned:
    z = rng.normal(size=BINS)
    return measurement(TRUTH + z * SIGMA * np.where(z > 0, 1, 2), (SIGMA, 2 * SIGMA))


def normalised(rng: Rng) -> ha.Binned:
    matrix = (np.diag(SHAPE) - np.outer(SHAPE, SHAPE)) / 10_000
    return measurement(rng.multinomial(10_000, SHAPE) / 10_000, covariance=matrix)


def simulated(rng: Rng, events: int, spread: float = 0.5) -> ha.Binned:
    """With log-normal weights."""
    bins = np.repeat(np.arange(BINS), rng.poisson(events * SHAPE))
    weights = rng.lognormal(-(spread**2) / 2, spread, len(bins)) * TRUTH.sum() / events
    return ha.Binned(np.bincount(bins, weights, BINS), np.bincount(bins, weights**2, BINS))


def subtracted(rng: Rng) -> ha.Binned:
    counts = rng.poisson(TRUTH + 100)
    return ha.Binned(counts - 100, counts)


def to_unit_area(histogram: ha.Binned) -> ha.Binned:
    total = histogram.sumw.sum()
    return ha.Binned(histogram.sumw / total, np.asarray(histogram.sumw2) / total**2)


def efficiencies(rng: Rng) -> tuple[ha.Binned, ha.Binned]:
    truth = np.linspace(0.3, 0.97, BINS)
    predicted = ha.Binned.efficiency(rng.binomial(50, truth), np.full(BINS, 50))
    return measurement(rng.normal(truth, 0.01), 0.01), predicted


SCENARIOS: dict[str, Callable[[Rng], tuple[Any, Any]]] = {
    "Covariance; exact": lambda rng: (correlated(rng), ha.Binned(TRUTH, 0)),
    "Asymmetric errors; exact": lambda rng: (asymmetric(rng), ha.Binned(TRUTH, 0)),
    "Errors; 10,000 weighted events": lambda rng: (independent(rng), simulated(rng, 10_000)),
    "Errors; 500 weighted events": lambda rng: (independent(rng), simulated(rng, 500)),
    "Covariance; 500 weighted events": lambda rng: (correlated(rng), simulated(rng, 500)),
    "Errors; 1,000 with wide weights": lambda rng: (independent(rng), simulated(rng, 1000, 1)),
    "Errors; a subtracted background": lambda rng: (independent(rng), subtracted(rng)),
    "Normalised; normalised events": lambda r: (normalised(r), to_unit_area(simulated(r, 10_000))),
    "Errors; an efficiency of 50 events": efficiencies,
}


def table(pairs=2000):
    rows = []
    for name, draw in SCENARIOS.items():
        rng = np.random.default_rng(1)
        sides = zip(*(draw(rng) for _ in range(pairs)), strict=True)
        new, reference = (dict(enumerate(side)) for side in sides)
        verdicts = ha.compare_all(new, reference).values()
        asymptotic = ha.compare_all(new, reference, method="asymptotic").values()
        pvalues = (
            [entry.pvalue for entry in asymptotic],
            [entry.comparison and entry.comparison.pvalue for entry in verdicts],
            [entry.pvalue for entry in verdicts],
        )
        rates = [np.mean(np.array(p, float) < alpha) for p in pvalues for alpha in (0.05, 0.01)]
        valid = np.mean([bool(e.comparison and e.comparison.valid) for e in asymptotic])
        cells = [f"{a:.1%}, {b:.1%}" for a, b in zip(rates[::2], rates[1::2], strict=True)]
        rows.append([name, cells[0], f"{valid:.0%}", *cells[1:]])
    tests = ["Asymptotic", "Asymptotic is valid", "Calibrated", "Scan"]
    return markdown(rows, ["Measurement; prediction", *tests])


TABLES = {"false-alarms": table}
