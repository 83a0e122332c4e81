import pickle

import numpy as np
import pytest
from scipy import stats

import histagree as ha
from histagree.views.picture import bins
from histagree.views.picture.series import TABULATED, histogram_series, shared_ratio


def band_and_points(result):
    return shared_ratio(bins.tested_bins(result, result.contents), result.sharing.relation)


def test_a_subset_has_the_intervals_of_an_efficiency():
    passed, total = [90, 100, 40], [100, 100, 50]
    result = ha.compare(passed, total, shared="subset", scale=0.8, method="calibrated")
    band, points = band_and_points(result)
    level = 2 * stats.norm.cdf(1) - 1
    low, high = np.transpose(
        [stats.binomtest(*pair).proportion_ci(level) for pair in zip(passed, total, strict=True)]
    )
    assert points.values - points.below == pytest.approx(low / 0.8)
    assert points.values + points.above == pytest.approx(high / 0.8)
    assert not band.above.any()

    _, points = band_and_points(
        ha.compare(total, passed, shared=passed, scale=1.25, method="calibrated")
    )
    assert points.values + points.above == pytest.approx(1 / low / 1.25)


@pytest.mark.parametrize("smear", [0, 0.05])
def test_the_errors_are_the_scatter_of_the_ratio(smear):
    rng = np.random.default_rng(0)
    x, w = rng.uniform(0, 1000, 200_000), rng.lognormal(0, 0.3, 200_000)
    both = ha.paired(np.arange(301), rng.normal(x, smear), x, w * rng.normal(1, 0.1, len(x)), w)
    result = ha.compare(**both, scale=1, blind=(0, 2), method="calibrated")
    _, points = band_and_points(pickle.loads(pickle.dumps(result)))
    assert np.isnan(points.values[:2]).all()
    assert np.nanstd((points.values - 1) / points.above) == pytest.approx(1, abs=0.12)


def test_poisson_intervals_are_the_same_inside_and_beyond_their_table():
    counts = np.array([0, 1, TABULATED - 1, TABULATED, 10**6])
    result = ha.compare(counts, counts + 5)
    values, below, above = histogram_series(bins.tested_bins(result, result.contents), 0)
    assert stats.poisson.sf(counts - 1, values - below)[1:] == pytest.approx(stats.norm.sf(1))
    assert stats.poisson.cdf(counts, values + above) == pytest.approx(stats.norm.sf(1))
