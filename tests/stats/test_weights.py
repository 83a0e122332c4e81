import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration import study
from histagree.stats import chi2_test
from histagree.stats.null import models_of
from histagree.stats.samples import Geometry
from histagree.stats.toys import Toys
from histagree.stats.weights import event_weights


def weights(sumw, sumw2, ordered=True):
    with np.errstate(all="ignore"):
        geometry = Geometry((len(sumw),), (ordered,))
        return event_weights(np.array([sumw], float), np.array([sumw2], float), geometry)[0]


def test_a_constant_weight_reaches_the_empty_bins():
    counts = np.array([5, 0, 1, 300, 0, 0, 0, 0, 0, 0, 0])
    np.testing.assert_allclose(weights(counts * 0.3, counts * 0.09), 0.3)


def test_a_gap_takes_the_weight_of_its_own_part_of_the_axis():
    own, counts = np.repeat([1000.0, 1.0], [30, 270]), np.repeat([0, 1], [8, 292])
    found = weights(counts * own, counts * own**2)
    assert 300 < found[0] < 3000


def test_sparse_bins_find_the_ratio_of_the_moments():
    rng = np.random.default_rng(0)
    places, w = rng.integers(5000, size=10_000), rng.lognormal(0, 0.6, 10_000)
    found = weights(np.bincount(places, w, 5000), np.bincount(places, w * w, 5000))
    assert np.median(found) == pytest.approx(np.exp(1.5 * 0.6**2), rel=0.1)


@pytest.mark.parametrize("ordered", [True, False])
def test_full_bins_keep_their_own_weights(ordered):
    own = np.array([1, 10, 0.1, 1, 30])
    np.testing.assert_allclose(weights(1e5 * own, 1e5 * own**2, ordered), own, rtol=1e-6)


def test_a_filled_bin_without_variance_is_exact():
    found = weights([10, 20, 0, 30], [5, 0, 0, 15])
    np.testing.assert_allclose(found, [0.5, 0, 0.5, 0.5], atol=1e-15)


@pytest.mark.parametrize("method", ["calibrated", Toys(4999, rng=0)], ids=str)
@pytest.mark.parametrize("content", [-199, 201])
def test_one_bin_at_four_standard_deviations_of_either_sign(method, content):
    sumw = [content, 10, 900, 10, 1], [1, 10, 900, 10, 1]
    sumw2 = [2500] * 5, [0.01, 0.1, 9, 0.1, 0.01]
    result = chi2_test(sumw, sumw2, weighting="WW", method=method, scale=1)
    assert result.pvalue == pytest.approx(stats.chi2.sf(16, 5), rel=0.4)
    assert result.valid


def test_a_given_scale_needs_no_positive_total():
    left, variance = np.array([-30, 12, -8, 25, -41, 3.0]), np.array([910, 885, 902, 930, 870, 899])
    arrays = [left, np.full(6, 2.0)], [variance, np.zeros(6)]
    result = chi2_test(*arrays, weighting="WW", method="calibrated", scale=1)
    assert result.pvalue == pytest.approx(
        stats.chi2.sf(np.sum((left - 2) ** 2 / variance), 6), 0.05
    )
    assert result.valid


def test_the_model_finds_the_weight_of_the_data_and_the_background():
    """The data weigh 1 and the estimate 0.1, so v follows w with the slope 0.99/1.1."""
    model = models_of(study.samples(study.CHOSEN["less-thin-MC"], 200))[0]
    assert np.median(model.s) == pytest.approx(0.9, abs=0.05)
    assert np.median(model.b[:, 0]) == pytest.approx(440, rel=0.02)


@pytest.mark.parametrize(
    "name",
    [
        "UW-falling",
        "UW-heavy-weights",
        "UW-NLO-15",
        "UW-sparse-NLO",
        "WW-NLO-20",
        "paper-UW-200-500",
    ],
)
def test_a_simulation_is_seldom_taken_for_a_subtraction(name):
    b = models_of(study.samples(study.CHOSEN[name], 1000))[1].b
    assert b is None or b.any(axis=1).mean() < 0.02


def test_several_subtracted_histograms_keep_the_rate():
    (w1, w2), (v1, v2) = study.CHOSEN["less-both"].draw(2000)
    (_, w3), (_, v3) = study.CHOSEN["less-600"].draw(2000)
    result = chi2_test([w1, w2, w3], [v1, v2, v3], weighting="WWW", method="calibrated")
    assert np.mean(result.pvalue <= 0.05) == pytest.approx(0.05, abs=0.015)


def test_a_histogram_that_expects_next_to_nothing_is_not_valid_at_a_small_pvalue():
    options = {"weighting": "UU", "method": "calibrated", "scale": 999}
    assert not chi2_test([[98], [2]], **options).valid
    assert chi2_test([[100], [0]], **options).valid


@pytest.mark.parametrize(("many", "few", "scale"), [(98, 2, 999), (500, 4, 2000), (60, 7, 60)])
def test_one_lopsided_bin_gets_the_binomial_tail(many, few, scale):
    exact = stats.binom.sf(few - 1, many + few, 1 / (1 + scale))
    for counts, c in ([[many], [few]], scale), ([[few], [many]], 1 / scale):
        result = chi2_test(counts, weighting="UU", method="calibrated", scale=c)
        assert result.pvalue == pytest.approx(exact, rel=1e-6)


def test_lopsided_bins_keep_their_far_tail():
    share, rng = np.arange(15, 0, -1) / 120, np.random.default_rng(0)
    counts = [rng.poisson(events * share, (10_000, 15)) for events in (0.1, 100)]
    pvalue = chi2_test(counts, weighting="UU", method="calibrated", scale=1e-3).pvalue
    assert np.mean(pvalue <= 1e-3) <= 0.0025


def test_many_negative_weights_are_mostly_told_from_a_subtraction():
    b = models_of(study.samples(study.CHOSEN["UW-NLO-30"], 1000))[1].b
    assert b.any(axis=1).mean() < 0.15


def test_toys_see_a_difference_where_the_background_falls_to_nothing():
    drawn = study.samples(study.CHOSEN["less-to-nothing-given"], 60, null=False)
    assert np.mean(study.pvalues(drawn, Toys(39, np.random.default_rng(0))) <= 0.05) > 0.5
