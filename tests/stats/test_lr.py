import numpy as np
import pytest
from scipy import optimize, special, stats

import histagree as ha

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
