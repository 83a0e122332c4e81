from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from histagree.stats import kernels
from histagree.stats.samples import Geometry, Samples
from histagree.stats.scan.local import Excess, log_local_pvalue


def deviance(excess, window):
    bins = excess.single_bins(slice(None))
    sums = bins.holding(bins.array[:, window].sum(axis=1, keepdims=True))
    with np.errstate(all="ignore"):
        return sums.deviance(bins.of_all_bins()).item()


def of_counts(first, second, scale=None, exact=False):
    a, b = (np.array([x], float) for x in (first, second))
    scale = scale and np.array([[scale]])
    geometry = Geometry((a.size,), (True,))
    samples = Samples((a, b), (a, b * (not exact)), "UW" if exact else "UU", geometry, scale=scale)
    return kernels.run("scan", samples, "calibrated").excess


def test_counts_get_the_likelihood_ratio_of_their_table():
    found = deviance(of_counts([40, 9, 7, 30], [300, 8, 5, 200]), slice(1, 3))
    table = stats.chi2_contingency([[16, 70], [13, 500]], False, "log-likelihood")
    assert found == pytest.approx(table.statistic)


def test_an_exact_prediction_gives_poissons_likelihood_ratio():
    found = deviance(of_counts([50, 5], [50, 0.02], scale=1.0, exact=True), slice(1, 2))
    assert found == pytest.approx(2 * (5 * np.log(5 / 0.02) - 5 + 0.02))


@pytest.mark.parametrize("mean", [5, 10, 30])
def test_an_empty_window_gets_about_its_mid_p(mean):
    found = deviance(of_counts([50, 0], [50, mean], scale=1.0, exact=True), slice(1, 2))
    assert log_local_pvalue(np.array(found)) == pytest.approx(-mean, abs=0.4)


@pytest.mark.parametrize("free_scale", [False, True])
def test_a_window_is_tested_by_generalised_least_squares(free_scale):
    rng = np.random.default_rng(1)
    d, variance, shifts = rng.normal(size=8), rng.uniform(1, 3, 8), rng.normal(size=(3, 8))
    covariance = (
        np.diag(variance) + shifts.T @ shifts + 1e7 * free_scale * np.outer(variance, variance)
    )
    signal = variance * (np.arange(8) < 3)
    score = np.linalg.solve(covariance, signal)
    excess = Excess.normal(d[None], variance[None], np.ones((1, 8)))
    found = deviance(
        excess.fitted(shifts[None], variance[None] if free_scale else None), slice(0, 3)
    )
    assert found == pytest.approx((score @ d) ** 2 / (score @ signal), rel=1e-5)


def test_correlated_bins_give_a_window_the_variance_of_its_sum():
    rng = np.random.default_rng(2)
    root, d = rng.normal(size=(6, 6)), rng.normal(size=6)
    covariance = root @ root.T
    excess = Excess.normal(d[None], np.diag(covariance)[None], np.ones((1, 6)))
    found = deviance(excess.correlated(covariance[None]), slice(1, 5))
    assert found == pytest.approx(d[1:5].sum() ** 2 / covariance[1:5, 1:5].sum())


def test_one_heavy_event_is_no_discovery():
    light = Excess(
        np.array([[100.0]]), np.array([[[100.0]], [[0.0]]]), np.array([[[200.0]], [[0.0]]])
    )
    heavy = replace(light, shown=np.array([[[100 + 100.0**2]], [[0.0]]]))
    assert deviance(light, slice(1)) > 70
    assert deviance(heavy, slice(1)) < 9
