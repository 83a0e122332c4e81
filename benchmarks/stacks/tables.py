"""The tables on stacks of processes."""

from unittest import mock

import numpy as np

from benchmarks.manual import markdown
from benchmarks.stacks import cost, scenarios, study
from histagree import Toys
from histagree.stats import stacks
from histagree.stats.scan import constants

TUNED_SEED, FRESH_SEED = 1, 918_273
"""The constants were set on the random stacks of the one, and never on those of the other."""
RATES = ["Scan, free", "Chi-square, free", "Scan, `scale=1`", "Chi-square, `scale=1`"]

# What it is; its module, its name, and the value that switches it off.
SWITCHES = [
    ("(1) The even part of the exposure", stacks, "FLAT", 0),
    ("(1) Help from the wider window", stacks, "PRIOR_EVENTS", 0.01),
    ("(1), (3) Contradiction by many events", stacks, "EVIDENCE", 1e9),
    ("(5) The variance of missed events", constants, "IMPLIED_SHARE", 0),
]


def cells(rates):
    return [", ".join(f"{rate:.2f}" for rate in test) for test in np.reshape(rates, (-1, 3))]


def mean_power(cases, pairs, **options):
    return np.mean([list(study.power(case, pairs, **options).values()) for case in cases])


def of_cases(cases, pairs, *, pooled=False, summed=False):
    rates = [study.false_alarms(case, pairs, summed=summed) for case in cases]
    # The differences are functions of one ordered axis.
    powers = [np.nan if c.shape else mean_power([c], 40, summed=summed) for c in cases]
    names = [case.name for case in cases]
    if pooled:
        names, rates, powers = (
            [*names, "**All**"],
            [*rates, np.mean(rates, 0)],
            [*powers, np.mean(powers)],
        )
    rows = zip(names, rates, powers, strict=True)
    rows = [[name, *cells(r), "" if np.isnan(p) else f"{p:.2f}"] for name, r, p in rows]
    return rows, ["Stack", *RATES, "Power"]


def fresh():
    cases, rows = scenarios.random_stacks(100, FRESH_SEED), []
    for name, summed in ("As processes", False), ("As their sum", True):
        rates = np.array([study.false_alarms(case, 500, summed=summed) for case in cases])
        rows.append([name, *cells(rates.mean(axis=0))])
        rows.append(["The worst of them, at 5%", *[f"{x:.1f}" for x in rates[..., 0].max(0).flat]])
    return rows, ["", *RATES]


def power():
    sets = scenarios.heavy_stacks(), scenarios.random_stacks(100, FRESH_SEED)
    each = [
        [study.power(case, pairs) for case in s] for s, pairs in zip(sets, (100, 15), strict=True)
    ]
    names = list(each[0][0])
    shares = np.transpose(
        [[np.mean([p[name] for p in of_set]) for name in names] for of_set in each]
    )
    rows = [*zip(names, shares, strict=True), ("**Mean**", shares.mean(axis=0))]
    return [[name, *(f"{x:.2f}" for x in row)] for name, row in rows], [
        "Difference",
        "The grid",
        "Random stacks",
    ]


def other_tests():
    toys = Toys(39, rng=np.random.default_rng(0))
    runs = [(f"`{test}`", test, "calibrated", 1000) for test in ("lr", "ks", "ad")]
    runs += [(f"`{test}`, 39 toys", test, toys, 100) for test in ("chi2", "scan")]
    rows = []
    for name, test, method, pairs in runs:
        row = [name]
        for scale in None, 1:
            groups = [
                group
                for case in scenarios.heavy_stacks()
                for group in study.samples(case, case.draw(pairs), scale)
            ]
            rates = study.rejected(study.pvalues(groups, test, method))
            row += [f"{rates[0]:.2f}"] if method is toys else cells(rates)
        rows.append(row)
    return rows, ["Test", "Free scale", "`scale=1`"]


def switches():
    cases = scenarios.random_stacks(40, TUNED_SEED)
    (slices,) = [case for case in scenarios.other_forms() if "slices" in case.name]

    def figures():
        rates = np.array([study.false_alarms(case, 250) for case in cases])
        powers = mean_power(cases[:12], 10), mean_power([slices], 40)
        worst = f"{rates[..., 0].max():.0f}"
        return [cells(rates.mean(axis=0))[0], worst, *(f"{p:.2f}" for p in powers)]

    rows = [["Nothing", *figures()]]
    for name, *switch in SWITCHES:
        with mock.patch.object(*switch):
            rows.append([name, *figures()])
    return rows, ["Switched off", RATES[0], "Worst at 5%", "Power", "Power, pT slices"]


def table(rows, *arguments, **options):
    with np.errstate(all="ignore"):
        return markdown(*rows(*arguments, **options))


TABLES = {
    "grid": lambda pairs=2000: table(of_cases, scenarios.heavy_stacks(), pairs, pooled=True),
    "fresh": lambda: table(fresh),
    "power": lambda: table(power),
    "forms": lambda pairs=4000: table(
        of_cases, scenarios.other_forms() + scenarios.sparse_stacks(), pairs
    ),
    "sums": lambda pairs=10_000: table(of_cases, scenarios.awkward_weights(), pairs, summed=True),
    "tests": lambda: table(other_tests),
    "switches": lambda: table(switches),
    "cost": lambda: table(cost.table),
}
