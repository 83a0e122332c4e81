"""Which runs of a baseline are set aside. Each series is drawn with known bad runs."""

import numpy as np
import pytest

from histagree.stats.baseline.learning import learn_from_all
from histagree.stats.baseline.model import Question
from histagree.stats.baseline.variation import learn
from tests.stats.test_baseline import as_runs

X = np.linspace(0, 1, 40)


def set_aside(counts, yields=False):
    with np.errstate(all="ignore"):
        learnt = learn_from_all(as_runs(counts), Question("scan", yields))
    return np.flatnonzero(~learnt.good).tolist()


def tilting(rng, runs):
    """Runs of 10⁴ to 10⁵ events a bin, whose slope varies by far more than their noise."""
    return 10 ** rng.uniform(4, 5, (runs, 1)) * np.exp(0.05 * rng.normal(size=(runs, 1)) * X)


def test_a_fault_is_measured_beside_the_components():
    rng, window = np.random.default_rng(0), (X > 0.5) & (X < 0.6)
    variation = learn(as_runs(rng.poisson(tilting(rng, 200))))
    fault = variation.fault(as_runs(rng.poisson(tilting(rng, 400) * (1 - 0.03 * window))), window)
    pulls = (fault.size + 0.03) / np.sqrt(fault.variance)
    assert (pulls.mean(), pulls.std()) == pytest.approx((0, 1), abs=0.2)
    assert np.mean(fault.chi2 / fault.dof) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_fault_that_a_tenth_shares_is_set_aside(seed):
    rng = np.random.default_rng(seed)
    expected = tilting(rng, 60)
    expected[:6, 20:23] *= 0.975  # From 4 to 13 standard deviations.
    assert set_aside(rng.poisson(expected)) == [*range(6)]


def test_a_fault_that_a_fifth_shares_is_how_good_runs_vary():
    rng = np.random.default_rng(3)
    expected = tilting(rng, 60)
    expected[:12, 20:23] *= 0.975
    assert set_aside(rng.poisson(expected)) == []


@pytest.mark.parametrize("seed", range(3))
def test_a_short_era_among_others_is_learnt_from(seed):
    rng = np.random.default_rng(seed)
    gains = rng.normal(0, 0.03, (4, 40)).repeat([40, 30, 23, 7], axis=0)
    assert set_aside(rng.poisson(10 ** rng.uniform(4, 5, (100, 1)) * np.exp(gains))) == []


def test_low_yields_are_no_era():
    rng = np.random.default_rng(4)
    expected = 1e4 * np.exp(0.05 * rng.normal(size=(60, 2)) @ np.array([X - 0.5, np.cos(6 * X)]))
    expected[:6] /= 2
    assert set_aside(rng.poisson(expected), yields=True) == [*range(6)]


def test_a_halved_bin_is_set_aside_among_long_tails():
    rng = np.random.default_rng(5)
    bursts = (rng.random((100, 40)) < 0.01) * rng.lognormal(-1, 1.5, (100, 40))
    expected = tilting(rng, 100) * (1 + bursts * (X > 0.2))
    expected[:10, 3] /= 2
    assert set(range(10)) <= set(set_aside(rng.poisson(expected)))


def with_long_tail(rng, gains):
    """Runs with these gains, and each with its own amount of disorder."""
    disorder = 0.003 * rng.lognormal(0, 0.8, (len(gains), 1)) * rng.normal(size=gains.shape)
    return 10 ** rng.uniform(4, 5, (len(gains), 1)) * np.exp(gains + disorder)


def test_a_short_era_may_have_a_channel_off():
    rng = np.random.default_rng(0)
    gains = rng.normal(0, 0.03, (4, 40)).repeat([40, 30, 23, 7], axis=0)
    expected = with_long_tail(rng, gains)
    expected[-7:, 11] = 0
    assert not set(range(93, 100)) & set(set_aside(rng.poisson(expected)))


def test_a_dead_region_is_no_era():
    rng = np.random.default_rng(0)
    expected = with_long_tail(rng, rng.normal(0, 0.03, (3, 40)).repeat([40, 30, 30], axis=0))
    expected[:7, 11:15] = 0
    assert set(range(7)) <= set(set_aside(rng.poisson(expected)))


def test_unlike_faults_are_set_aside_without_a_gap():
    rng = np.random.default_rng(0)
    counts = rng.poisson(1e4, (60, 40))
    for run, sigmas in enumerate([4.2, 4.8, 5.4, 6, 7, 8]):
        counts[run, 6 * run + 2] = 1e4 - 100 * sigmas
    assert set(range(2, 6)) <= set(set_aside(counts)) <= set(range(6))
