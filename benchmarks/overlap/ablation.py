"""Each constant and correction for shared events that moves a p-value, and how to switch it off."""
# ruff: noqa: E501

from __future__ import annotations

from functools import cache

import numpy as np

from benchmarks.ablation import Switch
from benchmarks.overlap import study
from benchmarks.overlap.further import AWKWARD, above, crossing, growing, losing, rare
from benchmarks.overlap.overlaps import OVERLAPS, Overlap, moved
from histagree.stats import kernels
from histagree.stats.shared import constants, covariance
from histagree.stats.shared.chi2 import CalibratedShared

AGREEING, DIFFERING = 8000, 1500
HARD = [
    Overlap("moved-signed", 600, 20, moved(0.03), 0.03, negative=0.25),
    Overlap("moved-thin", 200, 12, moved(0.02), 0.04, spread=0.5),
    Overlap("moved-thin-and-lost", 100, 10, losing(moved(0.02), 0.97), 0.1),
    Overlap("moved-sparse", 50, 60, moved(0.03), 0.1),
    Overlap("four-moves", 100, 2, crossing(4), 0.3),
    Overlap("steep-spread", 1000, 6, growing(0.2), 0.04),
    Overlap("jump-in-spread", 1000, 6, above(2.4, 0.3), 0.04),
    Overlap("rarest-factors", 1500, 20, rare(0.005, 5), 0.6),
]
"""Ensembles that were made to need one part or another. The method is not calibrated on all."""
ENSEMBLES = {overlap.name: overlap for overlap in OVERLAPS + AWKWARD + HARD}


def _typical_moves(differences, unit, move_sizes=covariance._move_sizes):
    return unit, move_sizes(differences, unit)[1]


SWITCHES = [
    Switch("The error of a free scale", constants, "THIN_BIN", np.inf, "moved-thin-and-lost", "plain"),
    Switch("1. Moves of negative weights", covariance, "_move_sizes", _typical_moves, "moved-signed", "chi2"),
    Switch("1. The 1.25 events in a cell", constants, "FEWEST_MOVED", 1, "moved-thin", "chi2"),
    Switch("2. $\\kappa$ from the scatter", covariance, "_kurtosis_from_scatter", lambda *_: 3, "rare-factors", "chi2"),
    Switch("2. 1 for 3 as its least", constants, "NORMAL_KURTOSIS", 1, "wild-weights", "chi2"),
    Switch("3. The 8 steps", constants, "PRIOR_STEPS", 1e-6, "rare-factors", "chi2"),
    Switch("3. Silent edges", covariance, "_away_from_edges", lambda used, _: np.ones_like(used), "moved-signed", "chi2"),
    Switch("4. The factor", covariance.PooledVariance, "_shortfall", lambda _, variance: np.ones((len(variance), 1)), "steep-spread", "chi2"),
    Switch("4. A bin's own variance", constants, "OUTLIER_RATIO", 1e30, "jump-in-spread", "chi2"),
    Switch("5. One more step", CalibratedShared, "_damping", lambda _: 0, "rare-factors", "chi2"),
    Switch("6. An event with itself", CalibratedShared, "_self_pairs", lambda *_: np.zeros(1), "few-moves", "chi2"),
    Switch("6. The least 5% of pairs", constants, "LEAST_PAIRED", 0, "moved-sparse", "chi2"),
    Switch("6. The skew of steps", CalibratedShared, "_skew_of_steps", lambda *_: 0, "trigger-99-with-factors", "chi2"),
    Switch("6. At least $2^{1-N}$", CalibratedShared, "_least_log_pvalue", lambda _: -np.inf, "four-moves", "chi2"),
    Switch("7. The 48 steps", constants, "WINDOW_PRIOR_STEPS", 8, "rare-factors"),
    Switch("7. No less than a bin shows", constants, "FAR_SHORT", np.inf, "steep-spread"),
    Switch("8. The weight of an unlike bin", constants, "UNLIKE_SIGMAS", 1e30, "rarest-factors"),
    Switch("9. The 12 moves", constants, "FEW_MOVES", 0, "few-moves"),
]  # fmt: skip


@cache
def _drawn(name):
    rng, overlap = np.random.default_rng(1), ENSEMBLES[name]
    return study.filled(overlap, AGREEING, rng), study.filled(overlap, DIFFERING, rng, null=False)


def switched_pvalues(name, test):
    if test == "plain":
        return tuple(kernels.run("chi2", samples, "asymptotic").pvalue for samples in _drawn(name))
    return tuple(study.tested(samples, [test])[0] for samples in _drawn(name))
