import itertools

import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration.further import FURTHER
from benchmarks.calibration.scenarios import SCENARIOS
from histagree.stats import chi2_test, kernels, tails
from histagree.stats.calibrated import score
from histagree.stats.null import Null
from histagree.stats.samples import Geometry, Samples

BY_NAME = {scenario.name: scenario for scenario in SCENARIOS + FURTHER}
KINDS = ["UU-big-reference", "UW-NLO-30", "UW-exact", "WW-unequal", "WW-sparse-NLO"]


def calibrated(sumw, sumw2=None, weighting="UU", **options):
    return chi2_test(sumw, sumw2, weighting=weighting, method="calibrated", **options)


def codes(sumw, sumw2, weighting):
    w, v = (tuple(np.array([a], float) for a in arrays) for arrays in (sumw, sumw2))
    outcome = kernels.run(
        "chi2", Samples(w, v, weighting, Geometry(w[0].shape[1:], (True,))), "calibrated"
    )
    return [one.code for one, where in outcome.diagnostics() if where.any()]


def test_for_counts_the_statistic_and_residuals_are_pearsons():
    table = np.array([[10, 3, 30, 41], [20, 0, 25, 135]])
    expected = stats.chi2_contingency(table)
    result = calibrated(table)
    assert (result.statistic, result.dof) == (pytest.approx(expected.statistic), 3)
    shares = (1 - table[0].sum() / table.sum()) * (1 - table.sum(axis=0) / table.sum())
    mean = expected.expected_freq[0]
    np.testing.assert_allclose(result.residuals, (table[0] - mean) / np.sqrt(mean * shares))


def test_an_exact_prediction_gives_pearsons_goodness_of_fit():
    data, prediction = np.array([30.0, 20, 5, 0]), np.array([27, 22, 5.5, 0.5])
    result = calibrated([data, prediction * 7], [None, np.zeros(4)], "UW")
    assert result.statistic == pytest.approx(stats.chisquare(data, prediction).statistic)


@pytest.mark.parametrize("weighting", ["UU", "UW", "WW"])
@pytest.mark.parametrize(("scale", "ddof", "dof"), [(None, 0, 11), (0.5, 0, 12), (None, 3, 8)])
def test_full_bins_give_the_chi_square_distribution(weighting, scale, ddof, dof):
    sumw = np.random.default_rng(0).poisson([[[1e7]], [[2e7]]], (2, 20, 12))
    result = calibrated(sumw, sumw, weighting, scale=scale, ddof=ddof)
    assert (result.dof == dof).all()
    np.testing.assert_allclose(result.pvalue, stats.chi2.sf(result.statistic, dof), rtol=0.003)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("scale", [None, 0.3])
def test_swapping_scaling_mirroring_and_batching_change_nothing(name, scale):
    (w1, w2), (v1, v2) = BY_NAME[name].draw(600 if name == "UW-NLO-30" else 5)
    letters = BY_NAME[name].weighting
    result = calibrated([w1, w2], [v1, v2], letters, scale=scale)
    swapped = calibrated([w2, w1], [v2, v1], letters[::-1], scale=scale and 1 / scale)
    mirrored = [a[:, ::-1] for a in (w1, w2, v1, v2)]
    others = [swapped, calibrated(mirrored[:2], mirrored[2:], letters, scale=scale)]
    if letters[1] == "W":
        smaller = scale and scale * 1e9
        others.append(calibrated([w1, w2 / 1e9], [v1, v2 / 1e18], letters, scale=smaller))
    for other in others:
        np.testing.assert_allclose(other.significance, result.significance, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(swapped.residuals, -result.residuals, atol=1e-7)
    np.testing.assert_allclose(np.nansum(result.contributions, axis=1), result.statistic)
    last = calibrated([w1[-1], w2[-1]], [v1[-1], v2[-1]], letters, scale=scale)
    assert last.significance == pytest.approx(result.significance[-1], rel=1e-12)


def test_transposing_changes_nothing():
    sumw, sumw2 = np.array(BY_NAME["WW-2D-generated"].draw(3))
    turned = [a.reshape(2, 3, 16, 16).swapaxes(2, 3).reshape(a.shape) for a in (sumw, sumw2)]
    a, b = (calibrated(*arrays, "WW", shape=(16, 16)) for arrays in ((sumw, sumw2), turned))
    np.testing.assert_allclose(a.pvalue, b.pvalue)


@pytest.mark.parametrize("name", ["UW-3-bins", "UW-NLO-15", "WW-flat-generated", "WW-categories"])
def test_residuals_have_mean_0_and_variance_1(name):
    scenario = BY_NAME[name]
    ordered = getattr(scenario, "ordered", True)
    residuals = calibrated(*scenario.draw(3000), scenario.weighting, ordered=ordered).residuals
    np.testing.assert_allclose(np.nanmean(residuals, axis=0), 0, atol=0.1)
    np.testing.assert_allclose(np.nanvar(residuals, axis=0), 1, atol=0.2)  # The thinnest bins.
    assert np.nanvar(residuals) == pytest.approx(1, abs=0.03)


def test_the_residual_of_a_bin_with_most_of_the_total_has_variance_1():
    counts = np.random.default_rng(0).poisson([5000, 100, 50, 50], (2, 3000, 4))
    residuals = calibrated(counts * 0.3, counts * 0.09, "WW").residuals
    np.testing.assert_allclose(residuals.var(axis=0), 1, atol=0.1)


@pytest.mark.parametrize("variance", [0.01, 1e-6, 0])
@pytest.mark.parametrize("spread", [False, True])
def test_events_where_a_big_simulation_has_none_are_seen(variance, spread):
    simulation = np.append(np.full(30, 1000.0), np.zeros(50))
    data = simulation + (np.arange(80) >= 30 if spread else 50 * (np.arange(80) == 79))
    assert calibrated([data, simulation], [None, simulation * variance], "UW").pvalue < 1e-9


@pytest.mark.parametrize("weighting", ["UU", "UW", "WW"])
@pytest.mark.parametrize("events", [20, 1e6])
def test_disjoint_histograms_differ_with_a_finite_significance(weighting, events):
    sumw = np.repeat(np.eye(2), 5, axis=1) * events
    assert 10 < calibrated(sumw, sumw, weighting).significance < np.inf


def test_a_nearly_empty_bin_hides_nothing_and_alarms_nobody():
    prediction = [1000, 1000, 1e-9], [0, 0, 0]
    results = [
        calibrated([data, prediction[0]], [None, prediction[1]], "UW").pvalue
        for data in ([1020, 980, 0], [1150, 850, 0])
    ]
    assert results[0] == pytest.approx(stats.chi2.sf(0.8, 1), abs=0.02)
    assert results[1] < 1e-9


def test_a_fixed_scale_sees_the_yields_of_sparse_bins():
    first = np.arange(400) % 4 > 0
    exact = stats.binomtest(300, 400).pvalue
    assert np.log(calibrated([1 * first, 1 - first], scale=1).pvalue / exact) == pytest.approx(
        0, abs=3
    )
    assert calibrated([[0] * 100, [0.3] * 100], [None, [0] * 100], "UW", scale=1).pvalue < 1e-6


def test_errors_that_were_set_in_empty_bins_are_ignored():
    sumw = [[12, 7, 0, 0, 2], [9.5, 8, 0, 0, 0.5]]
    a, b = (calibrated(sumw, [None, [5, 4, v, v, 0.25]], "UW") for v in (0, 3.4))
    assert (a.pvalue, a.dof) == (pytest.approx(b.pvalue), b.dof)


def test_rows_that_cannot_be_tested():
    result = calibrated([[[0, 0], [5, 0], [5, 6]], [[3, 4], [7, 0], [6, 5]]], ddof=0)
    assert np.isnan(result.pvalue[0])
    assert (result.pvalue[1], result.dof.tolist()) == (1, [0, 0, 1])
    assert calibrated(np.zeros((2, 0, 3)), np.zeros((2, 0, 3)), "WW").pvalue.shape == (0,)


def test_findings():
    full = [30, 20, 10]
    assert codes([full, [6, 3, 0]], [full, [3, 1.5, 0]], "UW") == []
    assert codes([[2, 1, 0], full], [[2, 1, 0], full], "UU") == ["too-few-events"]
    assert codes([full, [6, 3, 1]], [full, [30, 3, 1]], "UW") == ["too-few-entries"]
    assert codes([full, [6, 3, 0]], [full, [0, 0, 0]], "UW") == ["exact-zero"]
    ones = np.ones(40_000)
    assert codes([ones, ones], [ones, ones], "UW") == ["too-many-sparse-bins"]


def test_the_scale_is_well_fitted_where_half_of_the_spectrum_is_negative():
    counts = np.random.default_rng(0).poisson([900, 500, 600, 500], (2, 3000, 4))
    pvalue = calibrated(counts * [1, 1, -1, -1], counts, "WW").pvalue
    assert np.mean(pvalue <= 0.05) == pytest.approx(0.05, abs=0.015)


def test_the_statistic_is_that_of_the_first_release():
    sumw = [52, 27, 11, 6, 1, 2, 0, 1], [49.1, 28.3, 13.2, 5.1, 2.9, 0.4, 0.9, 0]
    sumw2 = None, [26.0, 15.1, 17.3, 2.4, 1.7, 0.16, 0.45, 0]
    assert calibrated(sumw, sumw2, "UW").statistic == pytest.approx(5.805175274486039, rel=1e-10)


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
