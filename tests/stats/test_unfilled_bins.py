import numpy as np
import pytest

from histagree.stats import unfilled_bins


def test_the_chance_of_lost_bins_is_a_bound():
    rng = np.random.default_rng(7)
    for shares in ((1, 1), (1, 10)):
        truth = np.multiply.outer(shares, 30 * np.exp(-np.arange(40) / 6))
        pvalues = np.array(
            [unfilled_bins.pvalue(*rng.poisson(truth).astype(float)) for _ in range(2000)]
        )
        assert np.mean(pvalues < 0.01) <= 0.01
    assert (
        unfilled_bins.pvalue(np.array([50.0] * 10 + [0] * 30), np.array([50.0] * 10 + [2] * 30))
        < 1e-6
    )


def test_one_unfilled_bin_is_bounded_by_its_binomial_chance():
    # Each side has half of all entries, so the 20 of one bin all fall on one side with 2 / 2²⁰.
    first, second = np.array([0.0, 1020]), np.array([20.0, 1000])
    chance = 2 / 2**20
    assert chance <= unfilled_bins.pvalue(first, second) <= 5 * chance
    assert unfilled_bins.pvalue(second, first) == pytest.approx(unfilled_bins.pvalue(first, second))


def test_a_verdict_gets_a_hundredth_of_its_false_alarms_from_unfilled_bins():
    first, second = np.array([0.0, 1020]), np.array([20.0, 1000])
    assert unfilled_bins.pvalue_for_verdict(first, second) >= 100 * 2 / 2**20
    # One value of 5σ where the other side has 0 ± 0.
    assert unfilled_bins.of_zeros(np.array([5.0]), np.ones(1)) == pytest.approx(5.733e-5, rel=1e-3)
