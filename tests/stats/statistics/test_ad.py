import warnings

import numpy as np
import pytest
from scipy import stats

import histagree as ha
from histagree.stats.brownian import log_tail


def test_counts_match_scipy():
    rng = np.random.default_rng(1)
    ours, theirs = [], []
    for shift in (0.5, 0.7, 0.9):
        samples = [np.round(rng.normal(mean, 3, n)) for mean, n in ((shift, 200), (0, 300))]
        ours.append(ha.compare(*(np.histogram(x, 41, (-20.5, 20.5)) for x in samples), test="ad"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy's p-value is capped, and its options change.
            theirs.append(stats.anderson_ksamp(samples))
    # SciPy gives (A² − 1)/σ, where σ depends on the totals alone and tends to √(2(π² − 9)/3).
    sigma = [(a.statistic - 1) / b.statistic for a, b in zip(ours, theirs, strict=True)]
    np.testing.assert_allclose(sigma, sigma[0], rtol=1e-9)
    assert sigma[0] == pytest.approx(np.sqrt(2 * (np.pi**2 - 9) / 3), rel=0.01)
    for a, b in zip(ours, theirs, strict=True):
        assert np.clip(a.pvalue, 0.001, 0.25) == pytest.approx(b.pvalue, rel=0.15)


@pytest.mark.parametrize("dof", [1, 3])
def test_equal_weights_give_a_chi_square_tail(dof):
    x = np.array([0.01, 1, 10, 100, 1000])
    found = log_tail(x, np.ones((1, dof)))
    np.testing.assert_allclose(found, stats.chi2.logsf(x, dof), rtol=1e-8)


def test_two_bins_give_pearsons_test():
    table = np.array([[4000, 6000], [8200, 11_800]])
    expected = stats.chi2_contingency(table, correction=False)
    result = ha.compare(*table, test="ad", method="calibrated")
    assert result.statistic == pytest.approx(expected.statistic, rel=1e-4)
    assert result.pvalue == pytest.approx(expected.pvalue, rel=0.01)


def test_fine_bins_give_the_unbinned_distribution():
    rng = np.random.default_rng(2)
    first, second = rng.poisson(np.linspace(49.5, 50.5, 3000)), rng.poisson(50, 3000)
    calibrated = ha.compare(first, second, test="ad", method="calibrated")
    assert calibrated.pvalue == pytest.approx(ha.compare(first, second, test="ad").pvalue, rel=0.05)


def test_coarse_bins_are_flagged():
    with pytest.warns(ha.HistagreeWarning, match="fifth"):
        assert not ha.compare([40, 60], [50, 55], test="ad").valid
