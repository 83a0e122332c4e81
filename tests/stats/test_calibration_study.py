"""A quick form of benchmarks/calibration: fewer pairs, and bands wider by their sampling error."""

from functools import cache

import numpy as np
import pytest

import histagree as ha
from benchmarks.calibration import ablation, study
from benchmarks.calibration.generated import random_scenarios
from benchmarks.calibration.scenarios import SCENARIOS
from histagree.stats.toys import Toys

BY_NAME = study.CHOSEN
NAMES = [scenario.name for scenario in SCENARIOS]
NAMES += ["UU-huge-reference", "UW-3-bins", "UW-sparse-NLO", "WW-2D-generated", "UW-two-processes"]
NAMES += ["UW-categories", "UW-subtracted", "UW-exact", "UU-fixed-sparse", "UW-fixed"]
NAMES += ["UUU-unequal", "UWW", "UW-shifts", "UU-shifts-large", "UW-sparse-generated"]
PROCESSED = ["less-150-given", "less-600", "less-2000", "less-2000-given", "less-wide", "less-both"]
PROCESSED += ["less-to-nothing-given", "floor-1e-3", "floor-with-error-given"]


def assert_inside(pvalue, level):
    """The band at 0.1% has no lower edge. `test_the_far_tail_is_not_empty` gives it one."""
    (low, high), error = study.BANDS[level], np.sqrt(level / len(pvalue))
    assert np.mean(pvalue <= level) <= high + 2 * error
    if low:
        assert np.mean(pvalue <= level) >= low - error > 0


@cache
def agreeing(name):
    return study.samples(BY_NAME[name], 2000 if BY_NAME[name].bins < 100 else 600)


@cache
def pvalues(name, test="chi2"):
    return study.pvalues(agreeing(name), test=test)


@pytest.mark.parametrize(
    ("name", "test"), [(n, "chi2") for n in NAMES + PROCESSED] + [(n, "lr") for n in PROCESSED]
)
def test_false_alarms(name, test):
    for level in study.BANDS:
        assert_inside(pvalues(name, test), level)


def test_the_far_tail_is_not_empty():
    pooled = np.concatenate([pvalues(name, "chi2") for name in NAMES + PROCESSED])
    assert 0.0006 < np.mean(pooled <= 0.001) < 0.0016


def test_random_scenarios_keep_the_rate():
    pvalue = np.concatenate([study.pvalues(study.samples(s, 300)) for s in random_scenarios(20)])
    for level in study.BANDS:
        assert_inside(pvalue, level)


@cache
def full_rates(name):
    return study.false_alarms(study.pvalues(study.samples(BY_NAME[name], 20_000)))


@pytest.mark.parametrize("name", ["UW-slices", "WW-slices"])
def test_a_sample_in_slices_keeps_its_power(name):
    """Taken for the sum of a light and a heavy process, it would hide most differences."""
    scenario = BY_NAME[name]
    distorted = scenario.draw(500, null=False)[:2]
    result = ha.stats.chi2_test(*distorted, weighting=scenario.weighting, method="calibrated")
    assert np.mean(result.pvalue <= 0.05) > 0.6


def test_a_sample_in_two_slices_shows_an_excess_in_the_light_one():
    rng, bins = np.random.default_rng(1), np.arange(30)
    truth, weight = 930 * np.exp(-bins / 6), np.where(bins < 12, 20, 1)
    data = rng.poisson(truth * np.where((bins >= 15) & (bins < 21), 1.45, 1), (300, 30))
    events = rng.poisson(truth / weight, (300, 30))
    result = ha.stats.scan_test([data, weight * events], [None, weight**2 * events], weighting="UW")
    assert np.mean(result.pvalue <= 0.05) > 0.6


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="a limit that the manual states")
@pytest.mark.parametrize(
    ("name", "level"), [("WW-slices", 0.01), ("WW-slices", 0.001), ("UW-shifts-NLO", 0.001)]
)
def test_bands_that_are_known_to_be_missed(name, level):
    assert level not in study.missed(full_rates(name))


@pytest.mark.parametrize(
    ("name", "least"),
    [("UW-tiny-MC", 0.6), ("UW-huge-MC", 0.85), ("UU-fixed-yield", 0.75), ("less-600", 0.5)],
)
def test_power_that_rests_on_one_correction(name, least):
    assert np.mean(study.pvalues(study.samples(BY_NAME[name], 500, null=False)) <= 0.05) > least


@pytest.mark.parametrize("switch", ablation.SWITCHES, ids=lambda switch: switch[2])
def test_each_switch_of_the_study_reaches_the_test(switch):
    _, module, attribute, value, name, test = switch
    drawn = study.samples(ablation.SCENARIOS[name], 30, null=False)
    before = study.pvalues(drawn, test=test)
    with ablation.switched_off(module, attribute, value):
        assert not np.allclose(study.pvalues(drawn, test=test), before, 1e-6, 0)


def rejected_with_and_without(constant, pairs, *, null):
    """At 5%, of the same pairs from that constant's scenario in the ablation."""
    ((_, module, _, value, name, _),) = (row for row in ablation.SWITCHES if row[2] == constant)
    drawn = study.samples(ablation.SCENARIOS[name], pairs, null=null)
    with_it = np.mean(study.pvalues(drawn) <= 0.05)
    with ablation.switched_off(module, constant, value):
        return with_it, np.mean(study.pvalues(drawn) <= 0.05)


def test_steep_weights_cost_power_if_a_full_window_takes_help():
    with_it, without = rejected_with_and_without("ENOUGH", 2000, null=False)
    assert without < with_it - 0.02


def test_thin_bins_raise_false_alarms_if_they_pass_for_a_subtraction():
    with_it, without = rejected_with_and_without("CONTRAST", 4000, null=True)
    assert with_it < study.BANDS[0.05][1]
    assert without > with_it + 0.007


def test_power_is_at_least_roots():
    drawn = (study.samples(scenario, 600, null=False) for scenario in SCENARIOS)
    ours = np.array([np.mean(study.pvalues(samples) <= 0.05) for samples in drawn])
    roots = np.array([study.STORED[scenario.name]["power"] for scenario in SCENARIOS])
    assert ours.mean() >= roots.mean()
    assert (ours >= roots - study.POWER_MARGIN - 1 / np.sqrt(600)).all()


def test_toys_keep_their_false_alarm_rate():
    method = Toys(19, np.random.default_rng(0))
    names = "UU-big-reference", "paper-UW-1000-200", "WW-NLO-20", "UW-shifts", "less-2000"
    pvalues = [study.pvalues(study.samples(BY_NAME[name], 200), method) for name in names]
    assert_inside(np.concatenate(pvalues), 0.05)


def test_the_stored_figures_are_roots(ROOT):
    scenario = BY_NAME["paper-UW-200-500"]
    drawn = study.samples(scenario, 20_000), study.samples(scenario, 4000, null=False)
    live, stored = study.root_figures(ROOT, *drawn), study.STORED[scenario.name]
    assert live["false_alarms"] == pytest.approx(stored["false_alarms"], abs=0.005)
    assert live["power"] == pytest.approx(stored["power"], abs=0.03)


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="a limit that the manual states")
def test_toys_where_a_background_falls_to_nothing():
    drawn = study.samples(BY_NAME["less-to-nothing-given"], 2000)
    pvalue = study.pvalues(drawn, Toys(19, np.random.default_rng(0)))
    assert np.mean(pvalue <= 0.05) <= study.BANDS[0.05][1]
