"""False alarms and power of a test in a scenario, and the bands that they must keep to."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.calibration.further import FURTHER, Shifted
from benchmarks.calibration.processed import PROCESSED
from benchmarks.calibration.scenarios import SCENARIOS
from histagree.stats import kernels
from histagree.stats.floors import floored
from histagree.stats.samples import Geometry, Samples

BANDS = {0.05: (0.035, 0.065), 0.01: (0.005, 0.016), 0.001: (0, 0.0025)}
"""The share of agreeing pairs that may be rejected at each level."""
POOLED_BAND = 1e-4, 1.5e-4
"""A level, and the most that may be rejected at it in all the scenarios together."""
POWER_MARGIN = 0.15
"""How far the power in one scenario may fall below ROOT's."""

CHOSEN = {scenario.name: scenario for scenario in SCENARIOS + FURTHER + PROCESSED}
"""The scenarios that the method's constants were set on."""

STORED = json.loads(Path(__file__).with_name("root-6.38.json").read_text(encoding="utf-8"))


def samples(scenario, toys, *, null=True, seed=0):
    """Draw from a scenario, as input for the kernel: with floors taken out, as for a user."""
    sumw, sumw2 = scenario.draw(toys, null=null, seed=seed)
    for w, v in zip(sumw, sumw2, strict=True):
        floors = floored(w, v)
        w[floors] = v[floors] = 0
    shape = getattr(scenario, "shape", None) or (scenario.bins,)
    geometry = Geometry(shape, (getattr(scenario, "ordered", True),) * len(shape))
    found = Samples(tuple(sumw), tuple(sumw2), scenario.weighting, geometry)
    if getattr(scenario, "scale", None):
        found = replace(found, scale=np.full((toys, 1), scenario.scale))
    if isinstance(scenario, Shifted):
        found = replace(found, shifts=scenario.shifts * sumw[1][:, None, :])
        found = replace(
            found,
            per_bin_sigma=scenario.per_bin * np.abs(sumw[1]) if scenario.per_bin else None,
        )
    return found


def pvalues(drawn, method="calibrated", test="chi2"):
    return kernels.run(test, drawn, method).pvalue


def figures(agreeing, distorted, test="chi2"):
    """The false alarms at each level, and the power at 5%."""
    null, other = (pvalues(drawn, test=test) for drawn in (agreeing, distorted))
    return {"false_alarms": false_alarms(null), "power": float(np.mean(other <= 0.05))}


def false_alarms(pvalue):
    return {str(level): float(np.mean(pvalue <= level)) for level in BANDS}


def missed(rates):
    """The levels at which these false alarms are outside the band."""
    return [level for level, (low, high) in BANDS.items() if not low <= rates[str(level)] <= high]


def root_figures(ROOT, agreeing, distorted):
    """ROOT's false alarms, and its power at the cut that gives it a true 5%."""
    null, other = (_root_pvalues(ROOT, drawn) for drawn in (agreeing, distorted))
    power = float(np.mean(other < np.quantile(null, 0.05)))
    return {"false_alarms": false_alarms(null), "power": round(power, 3)}


def root_can_test(drawn):
    """ROOT has only a shape test of two histograms, and both must have errors."""
    plain = len(drawn.sumw) == 2 and drawn.scale is None and not drawn.has_systematics
    return plain and drawn.sumw2[1].any()


def _root_pvalues(ROOT, drawn):
    ROOT.gErrorIgnoreLevel = ROOT.kFatal
    ROOT.TH1.AddDirectory(False)
    rows, bins = drawn.sumw[0].shape
    first, second = histograms = [ROOT.TH1D("", "", bins, 0, 1) for _ in range(2)]
    contents = np.pad(drawn.sumw, ((0, 0), (0, 0), (1, 1)))
    errors = np.sqrt(np.pad(drawn.sumw2, ((0, 0), (0, 0), (1, 1))))
    found = np.empty(rows)
    for row in range(rows):
        for which, histogram in enumerate(histograms):
            histogram.SetContent(contents[which, row])
            histogram.SetError(errors[which, row])
        found[row] = first.Chi2Test(second, drawn.weighting)
    return found
