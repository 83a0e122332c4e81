import itertools

import numpy as np
import pytest
from scipy import stats

from histagree.stats import tails
from histagree.stats.calibrated import score
from histagree.stats.null import Null
from histagree.stats.samples import Geometry, Samples


def scores(first, totals, scale):
    sumw = (1.0 * first, 1.0 * (totals - first))
    scale = scale and np.full((len(first), 1), scale)
    with np.errstate(all="ignore"):
        return score(Null(Samples(sumw, sumw, "UU", Geometry(totals.shape, (True,)), scale=scale)))


def test_the_mean_and_variance_against_every_way_to_split_the_events():
    totals = np.array([1, 2, 3, 4, 6, 8])
    first = np.array(list(itertools.product(*(range(n + 1) for n in totals))))
    chance = stats.binom.pmf(first, totals, 0.4).prod(axis=1)
    for rows, scale in (chance > 0, 0.4 / 0.6), (first.sum(axis=1) == 10, None):
        found, p = scores(first[rows], totals, scale), chance[rows] / chance[rows].sum()
        assert p @ found.value == pytest.approx(0, abs=1e-9)
        assert p @ found.value**2 == pytest.approx(found.k2[0], rel=0.1)


def test_the_third_cumulant_of_sparse_unequal_bins():
    totals = np.tile([1, 2, 5, 30], 15)
    first = np.random.default_rng(0).multivariate_hypergeometric(totals, 60, 20_000)
    found = scores(first, totals, None)
    assert found.value.var() == pytest.approx(found.k2[0], rel=0.05)
    assert np.mean(found.value**3) == pytest.approx(found.k3[0], rel=0.2)


def test_the_matched_tail_is_exact_for_a_stretched_chi_square():
    x, dof = tails.matched(np.array([3 * (20.0 - 7)]), np.array([9 * 14.0]), np.array([27 * 56.0]))
    assert (x[0], dof[0]) == pytest.approx((20, 7))


def test_the_logarithm_of_the_tail_far_out():
    x = np.array([10.0, 1e3, 1e4, 1e9])
    np.testing.assert_allclose(tails.chi2_log_pvalue(x, 4), np.log1p(x / 2) - x / 2)
