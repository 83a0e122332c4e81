import numpy as np
import pytest
from scipy import stats

from histagree.stats.baseline.learning import Calibration
from histagree.stats.baseline.runs import Runs
from histagree.stats.baseline.single_bins import SIDES
from histagree.stats.baseline.tail import Tail, beyond_a_gap, rise_with_precision
from histagree.stats.baseline.variation import Scatter, learn
from histagree.stats.samples import Geometry


def as_runs(counts):
    counts = counts.astype(float)
    geometry = Geometry(counts.shape[1:], (True,))
    units = np.ones((len(counts), 1))
    return Runs(sumw=counts, sumw2=counts, units=units, letter="U", geometry=geometry)


def test_a_component_the_dispersion_and_a_noisy_bin_are_recovered():
    rng, x = np.random.default_rng(1), np.linspace(-1, 1, 40)
    expected = 10 ** rng.uniform(3, 5, (200, 1)) * (1 + 0.05 * rng.normal(size=(200, 1)) * x)
    expected[:, 7] *= 1 + 0.1 * rng.normal(size=200)
    variation = learn(as_runs(3 * rng.poisson(expected / 3)))
    spread = np.sqrt((variation.shifts**2).sum(axis=0) + variation.extra) / variation.origin
    assert np.delete(spread, 7) == pytest.approx(np.delete(0.05 * abs(x), 7), rel=0.15, abs=0.004)
    # A bin's own variance rests mostly on the largest runs, which are about 35.
    assert variation.extra[7] ** 0.5 / variation.origin[7] == pytest.approx(0.1, rel=3 / 70**0.5)
    assert variation.dispersion == pytest.approx(3, rel=0.1)


def test_one_quantity_without_noise_gets_students_test():
    values = np.random.default_rng(2).normal(size=(12, 1))
    t = (3 - values.mean()) / (values.std(ddof=1) * np.sqrt(1 + 1 / 12))
    log_pvalue = Scatter.of(values, 0 * values).log_pvalue(np.array([[3.0]]), np.zeros((1, 1)))
    assert np.exp(log_pvalue) == pytest.approx(2 * stats.t.sf(t, 11))


@pytest.mark.parametrize("length", [0, 0.5, 1])
def test_a_long_tail_keeps_its_rate(length):
    rng, pvalues = np.random.default_rng(3), []
    for _ in range(20):
        scores = stats.genpareto.rvs(length, size=1200, random_state=rng)
        pvalues += list(np.exp(Tail(scores[:200]).log_pvalue(scores[200:], np.zeros(1000, bool))))
    assert 0.035 < np.mean(np.less(pvalues, 0.05)) < 0.06
    assert np.mean(np.less(pvalues, 0.001)) < 0.004


def test_a_gross_score_can_fail_any_verdict():
    scores = stats.genpareto.rvs(0.5, size=200, random_state=4)
    assert Tail(scores).log_pvalue(np.array([1e4]), np.zeros(1, bool)) < np.log(1e-12)


def test_a_rise_of_the_scores_with_precision_is_recovered():
    rng = np.random.default_rng(7)
    precision = 10 ** rng.uniform(0, 4, 300)
    scores = rng.exponential(1 + 0.01 * precision)
    assert 0.005 < rise_with_precision(scores, precision) < 0.02


def test_no_rise_is_learnt_from_one_run_or_from_scores_that_are_high_at_every_precision():
    rng, precision = np.random.default_rng(8), np.geomspace(1, 1e4, 100)
    assert rise_with_precision(np.append(rng.exponential(size=99), 1e3), precision) == 0
    assert rise_with_precision(rng.exponential(30, size=100), precision) == 0
    assert rise_with_precision(rng.exponential(30, size=100), np.ones(100)) == 0


def test_only_a_tenth_beyond_a_gap_is_bad():
    good = np.random.default_rng(5).exponential(size=100)
    assert not beyond_a_gap(good, 0.1).any()
    assert np.flatnonzero(beyond_a_gap(np.append(good, [100] * 10), 0.1)).tolist() == [
        *range(100, 110)
    ]
    assert not beyond_a_gap(np.append(good, np.linspace(100, 110, 25)), 0.1).any()


def test_single_bins_get_false_alarms_only_where_the_kernel_has_a_long_tail():
    rng, score = np.random.default_rng(6), np.array([0.5])
    variation = learn(as_runs(np.full((20, 30), 1e4)))
    for length, share in {1: 1, 30: 4 / (4 + 4 + 1)}.items():
        scores = {name: np.zeros(500) for name in ("components", "precision", *SIDES)}
        scores["test"] = length * rng.exponential(size=500)
        calibration = Calibration(scores, variation)
        log_pvalue = calibration.weighted("test", 6 * length * score, 0, np.zeros(1, bool))
        alone = Tail(scores["test"]).log_pvalue(6 * length * score, np.zeros(1, bool))
        assert np.exp(log_pvalue) == pytest.approx(1 - (1 - np.exp(alone)) ** (1 / share), rel=0.05)


def test_the_high_scores_of_large_runs_do_not_hide_a_fault_in_a_small_one():
    rng = np.random.default_rng(9)
    variation = learn(as_runs(rng.poisson(1e4, (20, 30))))
    precision = 10 ** rng.uniform(0, 4, 2300)
    scores = rng.exponential(1 + 0.01 * precision)
    learnt = {"test": scores[:300], "components": np.zeros(300), "precision": precision[:300]}
    calibration = Calibration(learnt, variation)
    good = calibration.weighted("test", scores[300:], precision[300:], np.zeros(2000, bool))
    assert np.mean(good < np.log(0.05)) < 0.06
    small, large = calibration.weighted(
        "test", np.full(2, 10.0), np.array([1, 1e4]), np.zeros(2, bool)
    )
    assert small < np.log(0.01) < np.log(0.5) < large
