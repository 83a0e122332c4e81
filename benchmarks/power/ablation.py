"""Each constant and correction of the scan that moves a p-value, and how to switch it off."""
# ruff: noqa: E501

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks import ablation
from benchmarks.ablation import Switch
from benchmarks.calibration import study
from benchmarks.calibration.further import Exact, Shifted, Variant, weighted
from benchmarks.calibration.scenarios import Sample, exponential, flat
from benchmarks.choosing import estimates
from benchmarks.power import differences, further, seeing
from histagree import Bump
from histagree.stats import kernels, weights
from histagree.stats.scan import bump_hunt, constants, every_scale, excess, local

AGREEING, DIFFERING = 20_000, 4000
BUMP = Bump()
SCENARIOS = {
    **study.CHOSEN,
    "UW-next-to-nothing": Variant("nothing", flat, (0, 1), 3, Sample(1), Exact(1), 3, scale=1),
    "UU-half-an-event": Variant("half", flat, (0, 1), 60, Sample(30), Sample(30), 3),
    "UW-shifts-thin": Shifted("thin", exponential, (0, 6), 30, Sample(5000), weighted(300), 1.5),
}
DIFFERENCES = {
    f"{case.setting.name}: {case.name}": case for case in differences.CASES + further.CASES
}


def _shifts_as_given(null, shifts, _):
    return shifts * null.scale[:, None]


def _without_outside(sums, _, deviance=local.Sums.deviance):
    return deviance(sums, None)


def _all_peaks(variance, z, widths, fitted):
    return [np.ones((len(variance) - width + 1, len(z))) for width in widths]


SWITCHES = [
    Switch("(1) The line through the weights", excess, "trend_factor", lambda *_: 1, "WW-heavy-unequal"),
    Switch("(1) Its limit of 50 entries", weights, "TREND_FULL", 1e9, "UW-two-processes"),
    Switch("(1) The heavier neighbour's $s$", weights, "TREND_JUMP", 1e-9, "WW-slices"),
    Switch("(1) Only under 6 entries", weights, "TREND_THIN", np.inf, "UW-steep-generated"),
    Switch("(1) 0.8 of the own variance", excess, "OWN_VARIANCE", 0, "WW-NLO-40"),
    Switch("(2) Shifts of the pooled expectation", excess, "_steady_shifts", _shifts_as_given, "UW-shifts-NLO"),
    Switch("(2) The $s^2/4$ in their fractions", constants, "SHIFT_PRIOR", 0, "UW-shifts-thin"),
    Switch("Means: the shared error", constants, "DECIDING_DEVIANCE", 0, "5 entries 3 times as wide as 50"),
    Switch("Means: the pooled spread", constants, "TRUSTED_ENTRIES", 1e-9, "Exponential, 2 and 1,000"),
    Switch("(3) $\\psi$", local.Variances, "mean_psi", lambda _: 1.0, "UU-big-reference"),
    Switch("(3) One event at least", constants, "LEAST_SHOWN", 0, "UU-handful"),
    Switch("(4) $\\psi$ outside", local.Sums, "deviance", _without_outside, "UW-exact"),
    Switch("(5) The windows", constants, "WINDOWS_WEIGHT", 1e-9, "UU-peak-100: narrow bump"),
    Switch("(5) The trends", constants, "TRENDS_WEIGHT", 1e-9, "UU-peak-100: tilt"),
    Switch("(5) The chi-square", constants, "CHI2_WEIGHT", 1e-9, "UU-peak-100: noise in every bin"),
    Switch("(5) Its limit for few events", every_scale, "FEWEST", 0, "UW-next-to-nothing"),
    Switch("(5) The tenth for single bins", constants, "EXTREMES_SHARE", 0, "UU-peak-100: hot bin"),
    Switch("(5) The 30% by variance", constants, "BY_VARIANCE", 0, "UU-power-law-40: slow turn-on"),
    Switch("(5) The reach of 9", constants, "LEAST_REACH", 0, "UU-handful"),
    Switch("(5) Thin places", constants, "THIN_PLACE", (1, 1), "UU-huge-reference"),
    Switch("(6) The bulk", constants, "BULK", 0, "UW-falling"),
    Switch("(6) The power 1/8", constants, "BULK_POWER", 1e-9, "UW-falling"),
    Switch("(6) The overlap", constants, "OVERLAP", 0, "UW-falling"),
    Switch("(6) The power 0.62", constants, "OVERLAP_POWER", 1e-9, "UW-falling"),
    Switch("(7) The chance of a peak", bump_hunt, "peak_chances", _all_peaks, "UW-falling", BUMP),
    Switch("(7) Only able neighbours", bump_hunt, "_among_able_neighbours", lambda peaks, *_: peaks, "UU-half-an-event", BUMP),
    Switch("(7) The steps of counts", bump_hunt.Counts, "attained", lambda *_: 1, "UW-fixed-exact", BUMP),
    Switch("(7) The lowest $z$", constants, "LOWEST_Z", -5, "UW-NLO-30", Bump(20)),
]  # fmt: skip


@cache
def _drawn(name):
    """Agreeing and differing pairs. Estimates differ by a standard deviation in a quarter."""
    if name in SCENARIOS:
        scenario = SCENARIOS[name]
        return study.samples(scenario, AGREEING), study.samples(scenario, DIFFERING, null=False)
    if name in DIFFERENCES:
        case = DIFFERENCES[name]
        return seeing.samples(case, AGREEING, null=True), seeing.samples(case, DIFFERING)
    rng = np.random.default_rng(0)
    agreeing, other = (estimates.CASES[name](pairs, rng) for pairs in (AGREEING, DIFFERING))
    first, second = other.sumw
    quarter = np.arange(first.shape[1]) < first.shape[1] / 4
    return agreeing, replace(other, sumw=(first + quarter * np.std(first - second), second))


def pvalues(name, test):
    """A pair that can't be tested is not rejected."""
    outcomes = (kernels.run(test, samples, "calibrated") for samples in _drawn(name))
    return tuple(np.nan_to_num(outcome.pvalue, nan=1) for outcome in outcomes)


def table():
    return *ablation.table(SWITCHES, pvalues), ""
