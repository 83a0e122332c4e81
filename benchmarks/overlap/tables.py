"""The tables on histograms that share events."""

import numpy as np
from tabulate import tabulate

from benchmarks import ablation
from benchmarks.overlap import study, timing
from benchmarks.overlap.ablation import SWITCHES, switched_pvalues
from benchmarks.overlap.further import AWKWARD, at_random
from benchmarks.overlap.overlaps import OVERLAPS

TESTS = ("chi2", "scan")
SEED = 2718
"""Of the random ensembles. No constant of the method was chosen on them."""


def table(rows, headers):
    alignment = ["left"] + ["right"] * (len(headers) - 1)
    return tabulate(rows, headers, "pipe", disable_numparse=True, colalign=alignment)


def cells(pvalues):
    """False alarms in percent, in bold outside their band."""
    found = []
    for level, (low, high) in study.BANDS.items():
        rate = np.mean(pvalues <= level)
        mark = "" if low <= rate <= high else "**"
        found.append(f"{mark}{100 * rate:.2f}{mark}")
    return found


def bands(overlaps, pairs):
    rows, powers = [], []
    for overlap in overlaps:
        rng = np.random.default_rng(1)
        null = study.pvalues(overlap, pairs, rng, TESTS)
        changed = study.pvalues(overlap, pairs // 10, rng, TESTS, null=False)
        powers.append(np.mean(changed <= 0.05, axis=1))
        figures = [[*cells(p), f"{power:.2f}"] for p, power in zip(null, powers[-1], strict=True)]
        rows.append([f"`{overlap.name}`", *figures[0], *figures[1]])
        print(*rows[-1], flush=True)
    means = [["", "", "", f"{power:.2f}"] for power in np.mean(powers, axis=0)]
    headers = [name for test in TESTS for name in (f"`{test}` 5%", "1%", "0.1%", "Power")]
    return table([*rows, ["Mean", *means[0], *means[1]]], [f"{pairs:,} pairs of", *headers])


def random(count, pairs):
    rows = []
    for given in (False, True):
        found = np.array(
            [
                study.pvalues(overlap, pairs, np.random.default_rng(1), TESTS, given_scale=given)
                for overlap in at_random(count, SEED)
            ]
        )
        for test, pvalues in zip(TESTS, found.transpose(1, 0, 2), strict=True):
            rates, (low, high) = np.mean(pvalues <= 0.05, axis=1), study.BANDS[0.05]
            spread = f"{100 * rates.min():.1f} to {100 * rates.max():.1f}"
            outside = f"{np.sum(rates < low)} below, {np.sum(rates > high)} above"
            name = f"`{test}`, {'given' if given else 'free'} scale"
            rows.append(
                [name, *cells(pvalues), f"{100 * np.mean(pvalues <= 1e-4):.3f}", spread, outside]
            )
    headers = ["5%", "1%", "0.1%", "0.01%", "Each at 5%", "Outside the band"]
    return table(rows, [f"{count} ensembles of {pairs:,} pairs", *headers])


TABLES = {
    "eight": lambda pairs=10_000: bands(OVERLAPS, pairs),
    "awkward": lambda pairs=4000: bands(AWKWARD, pairs),
    "random": lambda pairs=2000: random(45, pairs),
    "ablation": lambda: table(*ablation.table(SWITCHES, switched_pvalues)),
    "filling": lambda: table(timing.filling(), ["10⁷ events", "Seconds", "Times two fills"]),
    "testing": lambda: table(timing.testing(), ["Seconds", "Plain", "Calibrated", "Scan"]),
}
