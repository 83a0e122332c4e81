"""How often the scan rejects pairs that truly agree."""
# ruff: noqa: E501

from __future__ import annotations

import numpy as np

from benchmarks.calibration import study
from benchmarks.calibration.further import FURTHER, Exact, Variant
from benchmarks.calibration.generated import random_scenarios
from benchmarks.calibration.processed import PROCESSED
from benchmarks.calibration.scenarios import MILD, SCENARIOS, Sample, Scenario, exponential, flat
from benchmarks.choosing import estimates
from benchmarks.power import differences, normal
from histagree import Bump
from histagree.stats import kernels
from histagree.stats.samples import Geometry

BANDS = {0.05: (0.03, 0.065), 0.01: (0, 0.016), 0.001: (0, 0.0025)}
"""The share of agreeing pairs that may be rejected at each level."""
LEVELS = np.array([*BANDS, 1e-4])
SETTINGS = [
    Scenario(s.name, s.spectrum, s.span, s.bins, s.first, s.second, 0) for s in differences.SETTINGS
]
TAIL = "paper-UU-200-200", "UU-big-reference", "paper-UW-1000-200", "UW-NLO-30", "WW-unequal"


def _pvalues(scenario, pairs, seed=0, bump=None):
    return kernels.run(
        bump or "scan", study.samples(scenario, pairs, seed=seed), "calibrated"
    ).pvalue


def _rates(pvalues, levels=LEVELS):
    return np.mean(pvalues[:, None] <= levels, axis=0)


def _of_events(scenarios, most_bins):
    for scenario in scenarios:
        if len(scenario.weighting) == 2:
            yield scenario.name, _pvalues(scenario, min(20_000, most_bins // scenario.bins))


def _of_estimates():
    for name, draw in estimates.CASES.items():
        if "three" not in name:
            yield (
                name,
                kernels.run("scan", draw(10_000, np.random.default_rng(0)), "calibrated").pvalue,
            )


def bands():
    groups = {
        "Calibration, and the settings of the power": _of_events(SCENARIOS + SETTINGS, 4_000_000),
        "Further: sparse, maps, systematics, ...": _of_events(FURTHER, 1_500_000),
        "Subtracted and floored": _of_events(PROCESSED, 600_000),
        "Random": _of_events(random_scenarios(60), 600_000),
        "Profiles and efficiencies": _of_estimates(),
    }
    rows, high, low = [], [], []
    for group, scenarios in groups.items():
        found = dict(scenarios)
        rates = np.array([_rates(pvalues) for pvalues in found.values()])
        pooled = _rates(np.concatenate(list(found.values())))
        spans = [
            f"{100 * a:.2g} ({100 * r.min():.2g} to {100 * r.max():.2g})"
            for a, r in zip(pooled, rates.T, strict=True)
        ]
        rows.append([group, len(found), *spans[:3], f"{100 * pooled[3]:.2g}"])
        for name, figures in zip(found, rates, strict=True):
            words = f"`{name}` ({', '.join(f'{100 * x:.2g}' for x in figures[:3])})"
            print(words, len(found[name]), flush=True)
            high += [words] * any(figures[:3] > [most for _, most in BANDS.values()])
            low += [words] * bool(figures[0] < BANDS[0.05][0] and "Profiles" not in group)
    note = (
        f"Above a band: {', '.join(high) or 'none'}. Below, of events: {', '.join(low) or 'none'}."
    )
    return rows, ["Scenarios", "Number", "At 5%", "At 1%", "At 0.1%", "At 0.01%"], note


def tail(pairs=1_000_000, step=10_000):
    levels, rows = np.array([1e-3, 1e-4, 1e-5, 1e-6]), []
    for scenario in (one for one in SCENARIOS if one.name in TAIL):
        rates = [_rates(_pvalues(scenario, step, seed), levels) for seed in range(pairs // step)]
        rows.append([f"`{scenario.name}`", *(f"{n:.0f}" for n in step * np.sum(rates, axis=0))])
        print(*rows[-1], flush=True)
    rows.append(["Expected", *(f"{n:.0f}" for n in pairs * levels)])
    return rows, ["Scenario", *(f"$p \\le 10^{{{np.log10(x):.0f}}}$" for x in levels)], ""


def with_normal_errors():
    levels, rows = np.array([0.05, 1e-3, 1e-6, 1e-9]), []
    for shape, ordered, draws in [
        ((3,), True, 10_000),
        ((30,), True, 10_000),
        ((1000,), True, 6000),
        ((16, 16), True, 6000),
        ((300,), False, 10_000),
    ]:
        rates = normal.rates(Geometry(shape, (ordered,) * len(shape)), levels, draws)
        name = " × ".join(f"{n:,}" for n in shape) + ("" if ordered else " categories")
        rows.append([name, *(f"{x:.2f}" for x in rates / levels)])
    return rows, ["Bins", "0.05", "$10^{-3}$", "$10^{-6}$", "$10^{-9}$"], ""


def of_bumps(pairs=6000):
    falling, level = (exponential, (0, 10), 50, Sample(1e5)), (flat, (0, 1), 40)
    cases = {
        "Exact background": (Variant("exact", *falling, Exact(1e5), 0, scale=1), Bump()),
        "Simulation of the data's size": (Variant("same", *falling, Sample(1e5), 0, scale=1), Bump()),
        "Weighted simulation, free scale": (Variant("weighted", *falling, Sample(2e5, None, MILD), 0), Bump()),
        "Flat, widths 1 to 20, both sides": (Variant("wide", *level, Sample(4000), Sample(9000, None, MILD), 0), Bump((1, 20), "both")),
        "Half an event a bin, exact": (Variant("sparse", *level, Sample(20), Exact(20), 0, scale=1), Bump()),
        "One event a bin in both, free scale": (Variant("both", *level, Sample(40), Sample(40), 0), Bump()),
    }  # fmt: skip
    rows = []
    for name, (scenario, bump) in cases.items():
        rates = _rates(_pvalues(scenario, pairs, bump=bump))
        rows.append([name, *(f"{100 * x:.2g}" for x in rates[:3])])
    return rows, ["Background", "At 5%", "At 1%", "At 0.1%"], ""
