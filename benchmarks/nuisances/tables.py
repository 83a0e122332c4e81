"""The tables on pulled systematics, fitted templates and heavy processes in a fit."""

import warnings
from functools import partial

import numpy as np

import histagree as ha
from benchmarks.fit.false_alarms import likelihood_of, pvalues
from benchmarks.manual import markdown
from benchmarks.nuisances import scenarios
from benchmarks.stacks.scenarios import heavy_stacks, random_stacks, rng_for, sparse_stacks
from histagree.batch.distribution import Distribution
from histagree.fit.goodness import goodness_of_fit
from histagree.fit.histograms import from_distributions

PULLED = {
    "Energy scale": scenarios.energy_scale,
    "Energy scale, up alone": partial(scenarios.energy_scale, sides=1),
    "Random scales": scenarios.random_scale,
    "Free template, 10 times": partial(scenarios.free_template, factor=10),
    "Random free templates": scenarios.random_template,
}
TOYS = 19
"""With so many, a p-value is 5% if no toy reaches the data."""


def as_likelihood(drawn):
    plot = Distribution(drawn.data, drawn.processes, {}, tuple(drawn.systematics))
    return likelihood_of(from_distributions({"all": plot}, with_signal=False))


def by_fit(draws):
    return pvalues(map(as_likelihood, draws))[0][:, 0]


def by_toys_of_fit(draws, rng):
    fits = (goodness_of_fit(as_likelihood(drawn), ha.Toys(TOYS, rng), int) for drawn in draws)
    return [fit.pvalue[0] for fit in fits]


def by_comparison(draws, test, method="calibrated"):
    return [
        ha.compare(data, mc, scale=1, test=test, method=method, systematics=systematics).pvalue
        for data, mc, systematics in draws
    ]


def rejected(results, *levels):
    return ", ".join(f"{100 * np.mean(np.less_equal(results, level)):.1f}" for level in levels)


def pulled(count):
    for name, scenario in PULLED.items():
        rng = rng_for(name)
        draws = [scenario(rng) for _ in range(count)]
        results = {f"`{test}`": by_comparison(draws, test) for test in ("scan", "chi2", "lr")}
        results["Fit"] = by_fit(draws)
        toys = by_comparison(draws[: count // 2], "chi2", ha.Toys(TOYS, rng))
        rates = {test: rejected(of_test, 0.05, 0.01, 1e-6) for test, of_test in results.items()}
        yield {"Scenario": name, **rates, "Toys, at 5%": rejected(toys, 0.05)}


def of_stack(case, count):
    ((data, _),), stack = case.draw(count, seed=1)
    for row in range(count):
        processes = {str(i): ha.Binned(w[row], v[row]) for i, (w, v) in enumerate(stack)}
        yield scenarios.Drawn(ha.Binned(data[row]), processes, [])


def heavy(count):
    levels, rng = (0.05, 0.01, 0.001), rng_for("heavy")
    sets = {
        "Heavy stacks": (heavy_stacks(), count // 4),
        "Sparse stacks": (sparse_stacks(), count // 4),
        "40 random stacks": (random_stacks(40, seed=78), count // 8),
    }
    for name, (cases, each) in sets.items():
        results = np.array([by_fit(of_stack(case, each)) for case in cases])
        worst = f"{100 * np.mean(results <= 0.05, axis=1).max():.1f}"
        yield [name, f"{results.size:,}", rejected(results, *levels), worst]
    for name, dimensions in {"Random, with systematics": 1, "The same, on two axes": 2}.items():
        draws = [scenarios.random_heavy(rng, dimensions) for _ in range(count)]
        yield [name, f"{count:,}", rejected(by_fit(draws), *levels), ""]
    draws = [scenarios.random_heavy(rng) for _ in range(count // 4)]
    toys = rejected(by_toys_of_fit(draws, rng), 0.05)
    yield ["Random, with systematics, by toys", f"{len(draws):,}", toys, ""]


def table(rows, count, headers="keys"):
    warnings.simplefilter("ignore", ha.HistagreeWarning)
    return markdown(rows(count), headers)


TABLES = {
    "pulled": lambda count=400: table(pulled, count),
    "heavy": lambda count=200: table(heavy, count, ["Scenario", "Fits", "Rejected", "Worst stack"]),
}
