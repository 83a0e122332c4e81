"""The tests of shared events do what the manual says, and need each of their constants for that."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.overlap import study
from benchmarks.overlap.ablation import ENSEMBLES, SWITCHES
from benchmarks.overlap.study import filled
from histagree.stats import kernels
from histagree.stats.samples import Geometry, Samples
from tests.stats.scan import plain as scan
from tests.stats.shared import plain

LEFT_OUT = (
    *("trigger-95", "trigger-50-weighted"),
    *("energy-scale-fine", "sparse-reweighted", "moved-sparse"),
)
"""Subsets, which become independent histograms, and those with too many bins for loops."""
CASES = [
    *((name, form) for name in ENSEMBLES if name not in LEFT_OUT for form in ("free", "given")),
    ("scale-factors", "map"),
    ("moved-and-reweighted", "map"),
    ("four-moves", "one way"),
    ("moved-thin-and-lost", "seed 8"),  # A few moves have some bins to themselves.
    ("moved-thin-and-lost", "seed 127"),  # Next to nothing is left to pairs of different events.
]


def drawn(name, form):
    if form == "one way":
        cross = np.array([[[100.0, 4], [0, 100]]])
        counts = cross.sum(axis=2), cross.sum(axis=1)
        return Samples(counts, counts, "UU", Geometry((2,), (True,)), cross=cross)
    if form.startswith("seed"):
        return filled(ENSEMBLES[name], 1, np.random.default_rng(int(form.split()[1])))
    samples = filled(ENSEMBLES[name], 1, np.random.default_rng(len(form)), null=False)
    if form == "given":
        return replace(
            samples, scale=np.full((1, 1), samples.sumw[0].sum() / samples.sumw[1].sum())
        )
    if form == "map":
        return replace(samples, geometry=Geometry((5, samples.sumw[0].size // 5), (True, True)))
    return samples


@cache
def plain_tests(case):
    samples = drawn(*case)
    grid = scan.Grid(*samples.geometry[:2])
    sumw, sumw2 = ([a[0] for a in both] for both in (samples.sumw, samples.sumw2))
    scale = None if samples.scale is None else samples.scale.item()
    pair = plain.differences(sumw, sumw2, samples.cross[0], scale)
    pool = plain.pooled(pair, sumw, sumw2, samples.weighting, grid)
    _, dof, pvalue = chi2 = plain.chi2(pair, pool, sumw[1])
    no_flow = [(False, False)] * len(grid.shape)
    return samples, chi2, scan.scan(plain.for_the_scan(pair, pool), grid, no_flow, pvalue, dof)


def assert_agree(case):
    samples, chi2, scanned = plain_tests(case)
    # Where events move, C is singular but for a floor of 1e-11, and its inverse keeps five digits.
    rounding = 1e-4 if samples.cross.ndim == 3 else 1e-7
    fast = kernels.run("chi2", samples, "calibrated")
    assert (fast.statistic[0], fast.dof[0], fast.pvalue[0]) == pytest.approx(
        chi2, rel=rounding, abs=0
    )
    fast = kernels.run("scan", samples, "calibrated")
    assert (fast.statistic[0], fast.pvalue[0]) == pytest.approx(scanned, rel=rounding, abs=0)


@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_the_chi_square_and_the_scan(case):
    assert_agree(case)


@pytest.mark.parametrize("switch", SWITCHES, ids=lambda switch: switch.name)
def test_the_twin_notices_each_switch_of_the_ablation(switch):
    for case in CASES:
        plain_tests(case)  # It is worked out with nothing switched off.
    with switch.off(), pytest.raises(AssertionError):
        list(map(assert_agree, CASES))


@pytest.mark.parametrize(("name", "level"), [("LEAST_PAIRED", 0.001), ("_least_log_pvalue", 0.05)])
def test_few_moves_leave_their_band_without_a_limit(name, level):
    (switch,) = (switch for switch in SWITCHES if switch.name == name)
    agreeing = filled(ENSEMBLES[switch.scenario], 600, np.random.default_rng(0))

    def false_alarms():
        return np.mean(study.tested(agreeing, ["chi2"]) <= level)

    _, most = study.BANDS[level]
    assert false_alarms() <= most
    with switch.off():
        assert false_alarms() > most
