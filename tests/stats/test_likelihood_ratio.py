from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats

import histagree as ha
from histagree.stats import kernels
from histagree.stats.samples import Geometry, Samples

A, B = np.array([12, 30, 41, 22, 9]), np.array([25, 41, 70, 61, 30])


def test_counts_give_the_g_test():
    expected = stats.chi2_contingency([A, B], lambda_="log-likelihood", correction=False)
    result = ha.compare(A, B, test="lr")
    assert (result.statistic, result.dof) == (pytest.approx(expected.statistic), expected.dof)
    assert result.pvalue == pytest.approx(expected.pvalue)
    calibrated = ha.compare(A, B, test="lr", method="calibrated")
    assert calibrated.statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize("scale", [None, 0.6])
def test_weights_give_the_maximum_of_the_scaled_poisson_likelihood(scale):
    weight = np.array([0.2, 0.5, 1, 2, 3])

    def deviance(logs):
        c, mean = scale or np.exp(logs[0]), np.exp(logs[1:])
        return 2 * (special.kl_div(A, c * mean) + special.kl_div(B / weight, mean / weight)).sum()

    best = optimize.minimize(deviance, np.log([0.5, *B]))
    result = ha.compare(A, ha.Binned(B, B * weight), test="lr", scale=scale)
    assert result.statistic == pytest.approx(best.fun, rel=1e-6)
    assert result.dof == 5 - (scale is None)


def test_an_exact_prediction_gives_the_poisson_deviance():
    expected = stats.power_divergence(A, B * A.sum() / B.sum(), lambda_="log-likelihood")
    result = ha.compare(A, ha.Binned(B, 0), test="lr")
    assert result.statistic == pytest.approx(expected.statistic, rel=1e-6)


def test_thin_bins_are_flagged():
    with pytest.warns(ha.HistagreeWarning):
        assert not ha.compare([2, 30, 40], [3, 30, 45], test="lr").valid


def test_three_histograms_of_counts_give_the_g_test():
    table = [A, B, np.array([20, 20, 50, 30, 25])]
    expected = stats.chi2_contingency(table, lambda_="log-likelihood")
    result = ha.compare_samples(table, test="lr")
    assert (result.statistic, result.dof) == (pytest.approx(expected.statistic), expected.dof)
    for method in ("calibrated", ha.Toys(2000, rng=1)):
        other = ha.compare_samples(table, test="lr", method=method)
        assert other.pvalue == pytest.approx(expected.pvalue, abs=0.03)


def test_a_systematic_is_profiled():
    prediction = 0.45 * B

    def deviance(pull):
        return 2 * special.kl_div(A, prediction * (1 + 0.1 * pull)).sum() + pull**2

    best = optimize.minimize_scalar(deviance, (-1, 1))
    systematics = [ha.Systematic.norm("luminosity", 0.1)]
    result = ha.compare(A, ha.Binned(prediction, 0), test="lr", scale=1, systematics=systematics)
    assert result.statistic == pytest.approx(best.fun, rel=1e-3)
    assert result.pulls["luminosity"] == pytest.approx(best.x, rel=0.02)


@pytest.mark.parametrize("fixed", [False, True])
def test_false_alarms_with_nuisances_drawn_at_random(fixed):
    rng, rows, u = np.random.default_rng(1), 3000, np.linspace(0, 1, 15)
    mean = 300 * np.exp(-6 * u)
    shifts = np.array([0.1 * mean, 0.3 * (u - 0.3) * mean, 0.1 * np.sin(9 * u) * mean])
    data = rng.poisson(np.maximum(mean + rng.normal(size=(rows, 3)) @ shifts, 0)) * 1.0
    simulated = rng.poisson(5 * mean, (rows, 15)) / 5
    scale = np.ones((rows, 1)) if fixed else None
    samples = Samples(
        (data, simulated), (data, simulated / 5), "UW", Geometry((15,), (True,)), scale=scale
    )
    samples = replace(samples, shifts=np.tile(shifts, (rows, 1, 1)))
    assert 0.035 <= np.mean(kernels.run("lr", samples, "calibrated").pvalue < 0.05) <= 0.065


def test_false_alarms_of_three_thin_histograms():
    rng, mean = np.random.default_rng(1), np.exp(-np.linspace(0, 5, 20))
    counts = tuple(rng.poisson(size * mean, (3000, 20)) * 1.0 for size in (10, 30, 200))
    samples = Samples(counts, counts, "UUU", Geometry((20,), (True,)))
    assert 0.035 <= np.mean(kernels.run("lr", samples, "calibrated").pvalue < 0.05) <= 0.065
