import numpy as np
import pytest

import histagree as ha
from benchmarks.baseline import harsh
from histagree.stats.baseline.runs import Pooled
from histagree.stats.baseline.single_bins import Reach, least_of
from tests.stats.test_baseline import as_runs


def reach_of(counts):
    runs = as_runs(counts)
    return Reach.of(runs, Pooled.of(runs), 1.0)


def test_the_least_of_several_pvalues():
    assert np.exp(least_of(np.log([0.1, 1.0]), 3)) == pytest.approx([1 - 0.9**3, 1])
    assert least_of(np.array([-1000.0]), 3) == pytest.approx(-1000 + np.log(3))


def test_counts_deviate_by_their_stated_noise():
    rng, expected = np.random.default_rng(0), np.geomspace(50, 5000, 30)
    reach = reach_of(rng.poisson(100 * expected, (50, 30)))
    size, noise, _ = reach.deviations(as_runs(rng.poisson(expected, (2000, 30))))
    assert (size / np.sqrt(noise)).std(axis=0) == pytest.approx(np.ones(30), abs=0.2)


def test_neither_bursts_nor_being_off_excuse_half_a_channel():
    rng = np.random.default_rng(1)
    expected = 1e5 * rng.lognormal(0, 0.01, (100, 20))
    expected[:30, 4] = 0
    expected[30:40, 4] *= 3
    factors = np.where(np.arange(20) == 4, [[0], [0.5], [3]], 1)
    log_pvalues = reach_of(rng.poisson(expected)).log_pvalues(as_runs(rng.poisson(1e5 * factors)))
    off, halved, _ = log_pvalues["deficit"]
    assert halved < np.log(1e-12) < np.log(0.05) < off
    assert log_pvalues["excess"][2] > np.log(0.05)


def test_a_channel_that_the_components_take_up_is_found_and_named():
    rng = np.random.default_rng(2)
    expected = 1e5 * rng.lognormal(0, 0.01, (60, 20))
    expected[:20, 4] = 0
    run = rng.poisson(np.where(np.arange(20) == 4, 5e4, 1e5))
    result = ha.compare(run, ha.Baseline(list(rng.poisson(expected))), test="scan")
    (window,) = result.windows
    assert (window.box, window.observed) == (((4, 5),), pytest.approx(run[4]))
    assert (window.expected, window.change) == pytest.approx((1e5, -0.5), rel=0.03)
    assert window.pvalue == pytest.approx(result.pvalue)
    assert result.pvalue < 1e-6


@pytest.mark.parametrize("name", ["chambers", "crossings"])
def test_long_tails_keep_their_rate_and_show_a_halved_bin(name):
    rng = np.random.default_rng(3)
    learnt, good = np.split(rng.permutation(harsh.SERIES[name](rng, 600)), 2)
    runs = [*good, *harsh.with_main_bin_halved(rng, good[:100])]
    report = ha.compare_all(runs, ha.Baseline(list(learnt)), runs=True)
    pvalues = np.array([report[f"new[{i}]"].pvalue for i in range(400)])
    assert np.mean(pvalues[:300] < 0.05) <= 0.07
    assert np.mean(pvalues[:300] < 0.001) <= 0.02
    assert np.mean(pvalues[300:] < 0.05) >= 0.85
