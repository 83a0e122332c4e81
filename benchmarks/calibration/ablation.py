"""Each constant and correction of the calibrated test, and how to switch it off."""
# ruff: noqa: E501

from unittest import mock

import numpy as np

from benchmarks.calibration import study
from benchmarks.calibration.further import Variant
from benchmarks.calibration.scenarios import Sample, exponential, flat
from histagree.stats import calibrated, null, weights

# Both sides are generated flat, with about ten entries a bin, and weighted to a steep spectrum.
HARD = [
    Variant("WW-thin-cliff", exponential, (0, 24), 20, Sample(200, flat), Sample(200, flat), 2.0),
    Variant("WW-thin-slope-given", exponential, (0, 16), 40, Sample(440, flat), Sample(440, flat), 0.7, scale=1),
]  # fmt: skip
"""Scenarios that were made to need one part. The method is not calibrated on all."""
SCENARIOS = study.CHOSEN | {scenario.name: scenario for scenario in HARD}

# What it is; its module, its name and the value that switches it off; where that shows, and in which test.
SWITCHES = [
    ("(3) At most 6 entries a bin", weights, "MOST_ENTRIES", 1e30, "WW-slices", "chi2"),
    ("(3) Help from the wider window", weights, "FROM_WIDER", 1e-9, "WW-sparse-heavy", "chi2"),
    ("(3) Help from the whole histogram", weights, "FROM_ROW", 1e-9, "UW-sparse-generated", "chi2"),
    ("(3) The window of 27 bins", weights, "WINDOWS", 2, "UW-sparse-generated", "chi2"),
    ("(3) No help from 24 entries on", weights, "ENOUGH", np.inf, "WW-thin-cliff", "chi2"),
    ("(4) The factor $F$", weights, "_factor", lambda squares, _: np.ones_like(squares), "WW-sparse-heavy", "chi2"),
    ("(4) The 50 in $q$", weights, "FULL_BIN", 1e9, "WW-sparse-heavy", "chi2"),
    ("(4) The $\\lambda$ in $q$", weights, "_unmoved", lambda *_: 1, "UW-categories", "chi2"),
    ("(5) A bin's own weight", weights, "EVIDENCE", 1e30, "UW-flat-generated", "chi2"),
    ("(5) 4 for 20, without neighbours", weights, "EVIDENCE_ALONE", 20, "UW-categories", "chi2"),
    ("(5) The 3 in $A$", weights, "HIGH", 1, "UW-slices", "chi2"),
    ("(5) The 0.9 in $A$", weights, "LOW", 0, "UW-thin-process", "chi2"),
    ("(7) The fitted scale", null, "SCALE_STEPS", 0, "WW-flat-generated", "chi2"),
    ("(10) The 20", null, "PRIOR_EVENTS", 0, "UW-NLO-15", "lr"),
    ("(10) The 0.8", null, "OWN_VARIANCE", 0, "WW-NLO-20", "lr"),
    ("(12) The 20 in $N$", calibrated, "DAMPING", 1e-9, "UW-sparse-NLO", "chi2"),
    ("(12) $\\gamma^2$ in $g$", calibrated, "PAIR_FLOOR", 0, "UU-huge-reference", "chi2"),
    ("(12) $\\gamma^2$ in $\\ell$", calibrated, "SINGLE_FLOOR", 0, "UW-exact", "chi2"),
    ("(12) $\\beta$", calibrated, "_along_totals", lambda along, _: 0 * along, "UU-sparse-unequal", "chi2"),
    ("(12) The limit of 3 on $\\gamma$", calibrated, "THIN_SKEW", np.inf, "UW-tiny-MC", "chi2"),
    ("(13) Large terms", calibrated, "LARGE", 1e300, "WUWW", "chi2"),
    ("(14) The last factor", calibrated, "_misfit", lambda *_: 1, "WW-2D-generated", "chi2"),
    ("(16) $f$", calibrated, "_without_replacement", np.ones_like, "UU-handful", "chi2"),
    ("(17) The totals", calibrated, "_with_given_scale", lambda found, *_: found, "UU-fixed-yield", "chi2"),
    ("(21) The faint bins", weights, "FAINT_SHARE", -np.inf, "less-to-nothing", "chi2"),
    ("(21) The weak bins", weights, "WEAK_SHARE", -np.inf, "less-wide", "chi2"),
    ("(21) The bin with twice their $z$", weights, "CONTRAST", -np.inf, "WW-thin-slope-given", "chi2"),
    ("(22) Bins of few events", weights, "FEW_EVENTS", 1e-9, "less-to-nothing", "chi2"),
]  # fmt: skip


def switched_off(module, name, value):
    """A context in which the test lacks one of the `SWITCHES`."""
    return mock.patch.object(module, name, value)
