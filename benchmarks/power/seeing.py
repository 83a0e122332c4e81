"""The power of each test against the `differences`, beside ROOT's."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.power import differences, further
from histagree.stats import kernels
from histagree.stats.samples import Geometry, Samples

LEVELS = np.array([0.05, 0.001])
PAIRS, AGREEING = 400, 10_000
OURS, ROOTS = ("scan", "chi2", "lr", "ks", "ad"), ("Chi2Test", "KolmogorovTest")
STORED = Path(__file__).with_name("root.json")
"""ROOT's power in each case, so that the table can be made without ROOT."""


def samples(case, pairs, *, null=False):
    sumw, sumw2 = case.draw(pairs, null=null)
    geometry = Geometry((case.setting.bins,), (True,))
    return Samples(tuple(sumw), tuple(sumw2), case.setting.weighting, geometry)


def power(case):
    """Shaped ``(tests, levels)``: ours with their p-values as returned, and then ROOT's."""
    drawn = samples(case, PAIRS)
    found = [kernels.run(test, drawn, "calibrated", None).pvalue for test in OURS]
    ours = np.mean(np.array(found)[:, :, None] <= LEVELS, axis=1)
    return np.vstack([ours, json.loads(STORED.read_text(encoding="utf-8"))[_name(case)]])


def table():
    rows, means = [], []
    for module in differences, further:
        found = {_name(case): (case.name, power(case)) for case in module.CASES}
        for difference in module.DIFFERENCES:
            alike = [figures for name, figures in found.values() if name == difference]
            rows.append([difference.capitalize(), *_cells(np.mean(alike, axis=0)[:, 1])])
        every = np.array([figures for _, figures in found.values()])
        for level, mean in zip(LEVELS[::-1], every.mean(axis=0).T[::-1], strict=True):
            rows.append([f"**Mean of {len(every)} cases, at {100 * level:g}%**", *_cells(mean)])
        behind = every[:, 1 : len(OURS)].max(axis=1) - every[:, 0]
        means.append((behind.max(), list(found)[behind.max(axis=1).argmax()]))
    worst, name = max(means)
    note = f"The scan is never more than {worst:.2f} behind the best of our other tests (`{name}`)."
    return rows, ["Difference", *(f"`{t}`" for t in OURS), "ROOT χ²", "ROOT KS"], note


def _cells(figures):
    return [f"**{x:.2f}**" if x == max(figures) else f"{x:.2f}" for x in figures]


def _name(case):
    return f"{case.setting.name}: {case.name}"


def measure_root():
    """Store ROOT's power, at the cuts that give it the true levels."""

    @cache
    def cuts(setting):
        case = next(case for case in cases if case.setting.name == setting)
        return np.quantile(_root_pvalues(samples(case, AGREEING, null=True)), LEVELS, axis=1).T

    cases, found = differences.CASES + further.CASES, []
    for case in cases:
        below = _root_pvalues(samples(case, PAIRS))[:, :, None] < cuts(case.setting.name)[:, None]
        found.append(f" {json.dumps(_name(case))}: {below.mean(axis=1).round(3).tolist()}")
    STORED.write_text("{\n" + ",\n".join(found) + "\n}\n", encoding="utf-8")


def _root_pvalues(drawn):
    """Shaped ``(tests, rows)``."""
    import ROOT

    from benchmarks.speed.inputs import th1

    ROOT.gErrorIgnoreLevel = ROOT.kFatal
    found = []
    for (w1, w2), (v1, v2) in zip(np.stack(drawn.sumw, 1), np.stack(drawn.sumw2, 1), strict=True):
        first, second = th1(w1, v1), th1(w2, v2)
        found.append([first.Chi2Test(second, drawn.weighting), first.KolmogorovTest(second)])
    return np.transpose(found)


if __name__ == "__main__":
    measure_root()
