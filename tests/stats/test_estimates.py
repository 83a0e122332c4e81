from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import histagree as ha
from benchmarks.choosing.estimates import CASES
from histagree.stats import kernels

means, efficiency = ha.Binned.means, ha.Binned.efficiency
METHODS = ["asymptotic", "calibrated"]
TOYS = ha.Toys(4000, rng=1)
NOMINAL = [
    "Normal, 5 and 5",
    "Normal, 5 and 1,000",
    "Normal, three profiles",
    "5 entries 3 times as wide as 50",
    "50 entries 3 times as wide as 5",
    "Efficiency 99%, 100 and 100",
    "Efficiency 0.1%, 100 and 10,000",
    "Turn-on, falling spectrum",
    "Turn-on, three efficiencies",
]


def codes(result):
    return {diagnostic.code: diagnostic.bins for diagnostic in result.diagnostics}


@pytest.mark.parametrize("name", CASES)
def test_calibrated_keeps_its_false_alarm_rate(name):
    pvalue = kernels.run("chi2", CASES[name](3000, np.random.default_rng(1)), "calibrated").pvalue
    assert (0.035 if name in NOMINAL else 0) <= np.mean(pvalue < 0.05) <= 0.065
    assert pvalue.min() > 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_means_are_never_normalised(method):
    result = ha.compare(means([10, 20, 30], 0.25), means([12, 20, 28], 0.25), method=method)
    assert (result.statistic, result.dof) == (pytest.approx(64), 3)
    assert result.pvalue == pytest.approx(stats.chi2.sf(64, 3), rel=1e-9, abs=0)
    np.testing.assert_allclose(result.residuals, [-(32**0.5), 0, 32**0.5])


def test_a_scale_multiplies_the_second():
    result = ha.compare(means([10, 20], 3), means([5, 5], 2), scale=2)
    assert result.statistic == pytest.approx(10**2 / (9 + 16))


def test_a_per_bin_error_adds_to_the_variance():
    per_bin = [ha.Systematic.per_bin("model", 0.1)]
    result = ha.compare(means([45, 30], 3), means([40, 30], 0), systematics=per_bin)
    assert result.statistic == pytest.approx(25 / (9 + 16))


def test_equal_entries_give_students_test():
    expected = stats.ttest_ind_from_stats(1, 2, 6, 4, 2, 6)
    pair = (means([value], 2 / np.sqrt(6), 6) for value in (1, 4))
    assert ha.compare(*pair, method="calibrated").pvalue == pytest.approx(expected.pvalue)


def test_a_mean_against_an_exact_value_gives_students_test():
    result = ha.compare(means([4], 1, 5), means([1], 0), method="calibrated")
    assert result.pvalue == pytest.approx(2 * stats.t.sf(3, 4))


def test_many_entries_give_the_plain_formula():
    pair = means([1.2345678, 2, 3], [1, 0.1, 2], 1e6), means([2, 5, 1], [0.5, 2, 1], 1e8)
    calibrated = ha.compare(*pair, method="calibrated")
    assert calibrated.pvalue == pytest.approx(ha.compare(*pair).pvalue, rel=0.05)


def test_entries_that_are_all_equal_get_the_chance_of_being_dealt_so():
    result = ha.compare(means([11], 0, 2), means([12], 0, 3), method="calibrated")
    assert result.pvalue == pytest.approx(1 / 10)


@pytest.mark.parametrize("method", METHODS)
def test_unfilled_bins_and_real_zeros(method):
    first, second = means([0, 0, 0, 2], [0, 0, 1, 1]), means([0, 5, 1, 2], [0, 1, 1, 1])
    result = ha.compare(first, second, method=method)
    assert (result.statistic, result.dof, result.valid) == (pytest.approx(0.5), 2, True)
    assert np.isnan(result.residuals).tolist() == [True, True, False, False]
    assert len(codes(result)["unfilled-bin"]) == 1
    assert ha.compare(means([0], 0, 50), means([1], 0.1, 50), method="calibrated").pvalue < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_exact_values(method):
    rounded = means(np.float32([0.1, 0.2]), 0)
    assert ha.compare(means([0.1, 0.2], 0), rounded, method=method).pvalue == 1
    with pytest.warns(ha.HistagreeWarning, match="no errors"):
        result = ha.compare(means([0.1, 0.3], 0), rounded, method=method)
    assert result.pvalue == 0
    assert np.isfinite([result.statistic, result.significance]).all()


def test_single_entries_cannot_be_tested():
    with pytest.raises(ha.EmptyError, match="more than one entry"):
        ha.compare(means([1, 2], 0, 1), means([5, 2], 0, 1), method="calibrated")


def test_the_plain_formula_flags_thin_bins():
    for pair in (
        (means([1, 2], 1, [5, 50]), means([2, 2], 1, 50)),
        (efficiency([99, 50], [100, 100]), efficiency([100, 40], [100, 100])),
    ):
        with pytest.warns(ha.HistagreeWarning, match="too few entries"):
            assert len(codes(ha.compare(*pair))["few-entries"]) == 1


@pytest.mark.parametrize("histograms", [2, 3])
def test_efficiencies_give_pearsons_test_of_each_table(histograms):
    passed = np.array([[0, 50, 200, 80], [30, 70, 300, 55], [12, 50, 150, 60]])[:histograms]
    total = np.array([[100, 100, 200, 140], [150, 120, 300, 90], [90, 90, 150, 99]])[:histograms]
    tables = [[passed[:, i], (total - passed)[:, i]] for i in (0, 1, 3)]
    expected = sum(stats.chi2_contingency(table, correction=False).statistic for table in tables)
    result = ha.compare_samples(list(map(efficiency, passed, total)))
    assert (result.statistic, result.dof) == (pytest.approx(expected), 3 * (histograms - 1))


@pytest.mark.parametrize("scale", [0.9, 1.2])
def test_a_scale_on_efficiencies_gives_the_score_test(scale):
    def cost(p):
        return -stats.binom.logpmf(140, 200, scale * p) - stats.binom.logpmf(210, 300, p)

    p = optimize.minimize_scalar(cost, bounds=(0.1, 0.82), options={"xatol": 1e-9}).x
    variance = scale * p * (1 - scale * p) / 200 + scale**2 * p * (1 - p) / 300
    result = ha.compare(efficiency([140], [200]), efficiency([210], [300]), scale=scale)
    assert result.statistic == pytest.approx((0.7 - scale * 0.7) ** 2 / variance, rel=1e-6)


def test_the_likeliest_table_is_no_alarm():
    result = ha.compare(efficiency([2], [2]), efficiency([999], [1000]), method="calibrated")
    assert result.pvalue > 0.3


def test_toys_of_efficiencies_give_fishers_test():
    result = ha.compare(efficiency([10], [10]), efficiency([5], [10]), method=TOYS)
    expected = stats.fisher_exact([[10, 0], [5, 5]]).pvalue
    assert result.pvalue == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("entries", [None, 6])
def test_toys_of_means_agree_with_the_calibrated_test(entries):
    pair = means([1, 2, 3, 0], [1, 1, 2, 0], entries), means([3, 5, 2, 0], [1, 1, 1, 0], entries)
    expected = ha.compare(*pair, method="calibrated").pvalue
    assert ha.compare(*pair, method=TOYS).pvalue == pytest.approx(expected, abs=0.025)


def test_several_means_give_cochrans_q_and_show_the_odd_one_out():
    values, errors = np.array([1.0, 1.5, 9]), np.array([1, 2, 0.5])
    mean = np.average(values, weights=errors**-2)
    result = ha.compare_samples([means([v], e) for v, e in zip(values, errors, strict=True)])
    assert (result.statistic, result.dof) == (
        pytest.approx(np.sum((values - mean) ** 2 / errors**2)),
        2,
    )
    assert np.argmax(result.residuals) == 2


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=20)
@given(name=st.sampled_from(list(CASES)), seed=st.integers(0, 999))
def test_the_order_of_the_histograms_and_other_rows_dont_matter(method, name, seed):
    samples = CASES[name](3, np.random.default_rng(seed))
    fields = {
        f: tuple(a[1:] for a in getattr(samples, f)[::-1]) for f in ("sumw", "sumw2", "entries")
    }
    plain, other = (kernels.run("chi2", s, method) for s in (samples, replace(samples, **fields)))
    np.testing.assert_allclose(other.log_pvalue(), plain.log_pvalue()[1:], rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(np.nansum(plain.contributions(), axis=1), plain.statistic)


@pytest.mark.parametrize("entries", [3, 30, 1e4])
def test_gross_disagreement_stays_finite(entries):
    first = means(np.zeros(20), 1, entries)
    found = [
        ha.compare(first, means(np.full(20, shift), 0.5, 4 * entries), method="calibrated")
        for shift in (10, 1e2, 1e4)
    ]
    significance = [result.significance for result in found]
    assert 5 < significance[0] < significance[1] < significance[2] < np.inf


@pytest.mark.parametrize("method", METHODS)
def test_a_correlated_systematic_enters_through_its_covariance(method):
    first, second = np.array([11.0, 23, 32]), np.array([10.0, 20, 30])
    covariance = np.eye(3) * 0.5 + np.outer(0.1 * second, 0.1 * second)
    solved = np.linalg.solve(covariance, first - second)
    systematics = [ha.Systematic.norm("gain", 0.1)]
    result = ha.compare(
        means(first, 0.5), means(second, 0.5), method=method, systematics=systematics
    )
    assert result.statistic == pytest.approx((first - second) @ solved)
    assert result.pulls["gain"] == pytest.approx(0.1 * second @ solved)
    np.testing.assert_allclose(result.residuals, (first - second) / np.sqrt(np.diag(covariance)))
    with pytest.raises(ha.InputError, match="calibrated"):
        ha.compare(means(first, 0.5), means(second, 0.5), method=TOYS, systematics=systematics)


@pytest.mark.parametrize(
    "name", ["Normal, 5 and 1,000", "Turn-on, weighted", "Normal, three profiles"]
)
def test_toys_keep_their_false_alarm_rate(name):
    samples = CASES[name](120, np.random.default_rng(1))
    pvalue = kernels.run("chi2", samples, ha.Toys(39, np.random.default_rng(2))).pvalue
    assert 0.1 <= np.mean(pvalue <= 0.2) <= 0.3


def test_an_error_beside_a_single_entry_is_taken_as_known():
    result = ha.compare(means([1], 3, 1), means([11], 4, 1), method="calibrated")
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(2))


@pytest.mark.parametrize("method", ["calibrated", ha.Toys(99, rng=1)])
def test_huge_efficiencies(method):
    pair = efficiency([1.5e9, 1], [3e9, 2]), efficiency([1, 2e9], [2, 4e9])
    assert ha.compare(*pair, method=method).pvalue > 0.5
