"""A quick form of benchmarks/calibration: fewer pairs, and bands wider by their sampling error."""

import numpy as np
import pytest

from benchmarks.calibration import study
from benchmarks.calibration.further import FURTHER
from benchmarks.calibration.scenarios import SCENARIOS
from histagree.stats.toys import Toys

BY_NAME = {scenario.name: scenario for scenario in SCENARIOS + FURTHER}
CHOSEN = ["UU-huge-reference", "UW-3-bins", "UW-sparse-NLO", "WW-2D-generated", "UW-two-processes"]
CHOSEN += ["UW-categories", "UW-subtracted", "UW-exact", "UU-fixed-sparse", "UW-fixed"]
CHOSEN += ["UUU-unequal", "UWW", "UW-shifts", "UU-shifts-large", "UW-sparse-generated"]


def assert_inside(pvalue, level):
    low, high = study.BANDS[level]
    error = np.sqrt(level / len(pvalue))
    assert low - error <= np.mean(pvalue <= level) <= high + 2 * error


@pytest.mark.parametrize("name", [scenario.name for scenario in SCENARIOS] + CHOSEN)
def test_false_alarms(name):
    scenario = BY_NAME[name]
    pvalue = study.pvalues(study.samples(scenario, 2000 if scenario.bins < 100 else 600))
    for level in study.BANDS:
        assert_inside(pvalue, level)


def test_power_is_at_least_roots():
    drawn = (study.samples(scenario, 600, null=False) for scenario in SCENARIOS)
    ours = np.array([np.mean(study.pvalues(samples) <= 0.05) for samples in drawn])
    roots = np.array([study.STORED[scenario.name]["power"] for scenario in SCENARIOS])
    assert ours.mean() >= roots.mean()
    assert (ours >= roots - study.POWER_MARGIN - 1 / np.sqrt(600)).all()


def test_toys_keep_their_false_alarm_rate():
    method = Toys(19, np.random.default_rng(0))
    names = "UU-big-reference", "paper-UW-1000-200", "WW-NLO-20", "UW-shifts"
    pvalues = [study.pvalues(study.samples(BY_NAME[name], 200), method) for name in names]
    assert_inside(np.concatenate(pvalues), 0.05)


def test_the_stored_figures_are_roots(ROOT):
    scenario = BY_NAME["paper-UW-200-500"]
    drawn = study.samples(scenario, 20_000), study.samples(scenario, 4000, null=False)
    live, stored = study.root_figures(ROOT, *drawn), study.STORED[scenario.name]
    assert live["false_alarms"] == pytest.approx(stored["false_alarms"], abs=0.005)
    assert live["power"] == pytest.approx(stored["power"], abs=0.03)
