"""`compare` against published numbers, ROOT, and the inputs that other tools get wrong."""

import json

import numpy as np
import pytest
from hist import axis
from scipy import stats

import histagree as ha
from histagree import Binned
from tests.builders import as_pyroot, codes, on_axes, quietly

# The data of the paper's Figure 1, from ROOT's tutorial chi2test.C (Gagunashvili, Haertl, Moneta).
COUNTS = [0, 1, 0, 1, 1, 6, 7, 2, 22, 30, 27, 20, 13, 9, 9, 13, 19, 11, 9, 0]
SUMW = [
    2.20173025, 3.30143857, 2.5892849, 2.99990201, 4.92877054, 8.33036995, 6.95084763, 15.206357,
    23.9236012, 44.3848114, 49.4465599, 25.1868858, 16.3129692, 13.0289612, 16.7857609, 22.9914703,
    30.5279255, 12.5252123, 16.4104557, 7.86067867,
]  # fmt: skip
ERRORS = [
    0.38974303, 0.536510944, 0.529702604, 0.642001867, 0.969341516, 1.47611344, 1.69797957,
    3.28577447, 5.40784931, 9.10106468, 9.73541737, 5.55019951, 3.57914758, 2.77877331, 3.23697519,
    4.3608489, 5.77172089, 3.38666105, 2.98861837, 1.58402085,
]  # fmt: skip


def test_figure_1_of_the_paper():
    with pytest.warns(ha.HistagreeWarning, match='method="calibrated"') as caught:
        result = ha.compare(COUNTS, Binned(SUMW, np.square(ERRORS)))
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert (result.statistic, result.pvalue) == pytest.approx((21.085124, 0.332116), abs=1e-6)
    assert (result.dof, result.weighting) == (19, "UW")
    assert result.residuals[:3] == pytest.approx([-1.141, -0.710, -1.222], abs=1e-3)
    assert result.contributions.sum() == pytest.approx(result.statistic)
    assert result.significance == pytest.approx(stats.norm.isf(result.pvalue))


def test_the_stored_answers_of_root(fixtures):
    answers = json.loads((fixtures / "answers.json").read_text(encoding="utf-8"))["Chi2TestX"]
    assert {answer["weighting"] for answer in answers} == {"UU", "UW", "WW"}
    for answer in answers:
        pair = (str(fixtures / answer[side]) for side in ("first", "second"))
        result = quietly(ha.compare, *pair)
        assert (result.weighting, result.dof) == (answer["weighting"], answer["dof"])
        assert result.statistic == pytest.approx(answer["statistic"], rel=1e-9)
        assert result.pvalue == pytest.approx(answer["pvalue"], rel=1e-9)
        np.testing.assert_allclose(result.residuals, answer["residuals"], atol=1e-9)


@pytest.mark.parametrize("weighting", ["UU", "UW", "WW"])
def test_well_filled_pairs_give_the_numbers_of_a_live_root(ROOT, weighting):
    rng = np.random.default_rng(7)
    for _ in range(200):
        shape = rng.uniform(1, 5, rng.integers(2, 40))
        pair = []
        for letter in weighting:
            n = rng.poisson(shape * rng.uniform(100, 1000)).astype(float)
            weight = 10 ** rng.uniform(-3, 3)
            weighted = n * weight, n * weight**2 * rng.uniform(1, 1.5, len(n))
            pair.append((n, None) if letter == "U" else weighted)
        a, b = (as_pyroot(ROOT, *arrays) for arrays in pair)
        residuals = np.zeros(len(shape))
        pvalue = a.Chi2Test(b, weighting, residuals)
        result = ha.compare(*(Binned(*arrays) for arrays in pair))
        assert result.statistic == pytest.approx(a.Chi2Test(b, f"{weighting} CHI2"), rel=1e-9)
        assert result.pvalue == pytest.approx(pvalue, rel=1e-9)
        np.testing.assert_allclose(result.residuals, residuals, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("prefix", "data", "backgrounds", "statistic", "pvalue"),
    [
        (
            "cms_tautau_sr.root:signal_region/",
            "data_obs",
            "ttbar diboson Ztautau jetFakes",
            20.073557,
            0.270484,
        ),
        (
            "cms_hww_of_0j.root:histo_",
            "Data",
            "qqWW ggWW VV Top Zjets Wjets Wgamma",
            16.195112,
            0.510048,
        ),
    ],
)
def test_cms_data_give_roots_values(public_files, prefix, data, backgrounds, statistic, pvalue):
    prefix = f"{public_files}/{prefix}"
    result = quietly(ha.compare, prefix + data, [prefix + name for name in backgrounds.split()])
    assert (result.statistic, result.pvalue) == pytest.approx((statistic, pvalue), abs=1e-6)
    assert result.dof == 17


def scaled(counts, factor):
    return Binned(np.multiply(counts, factor), np.multiply(counts, factor**2))


@pytest.mark.parametrize(
    ("first", "second", "statistic", "dof", "code"),
    [
        ([0, 50, 0], [0, 50, 0], 0, 0, "no-degrees-of-freedom"),
        ([0, 50, 0], [0, 0, 50], 100, 1, None),
        ([1000] * 3, [6000, 100, 100], 4472.17, 2, None),
        (scaled([100, 200, 300, 400], 1e-3), scaled([150, 200, 300, 350], 1e-3), 13.3333, 3, None),
        ([0, 500, 500], Binned([6, 500, 500], [7, 500, 500]), 5.161, 2, "low-expected-count"),
        ([0, 5, 10, 15], Binned([2, 4, 10, 14], [3, 2, 4, 6]), 1.541, 3, None),
        ([15, 10, 5, 0], Binned([14, 10, 4, 2], [6, 4, 2, 3]), 1.541, 3, None),
        ([5000, 3000, 2000, 900], [5001, 3000, 2000, 900], 5.4e-5, 3, "too-alike"),
        (Binned.means([10, 20, 30], 0.25), Binned.means([12, 20, 28], 0.25), 64, 3, None),
    ],
)
def test_hard_cases(first, second, statistic, dof, code):
    result = quietly(ha.compare, first, second)
    assert result.statistic == pytest.approx(statistic, rel=1e-4, abs=1e-6)
    assert result.dof == dof
    assert result.pvalue == (pytest.approx(stats.chi2.sf(result.statistic, dof)) if dof else 1)
    assert code is None or code in codes(result)


@pytest.mark.parametrize("factor", [1, 1e-3])
def test_an_empty_weighted_bin_gets_the_variance_of_one_event(factor):
    second = scaled([60, 80, 60, 0], factor / 2)
    result = quietly(ha.compare, [30, 40, 30, 25], second, weighting="UW")
    assert result.statistic == pytest.approx(191.128, abs=1e-3)
    assert "empty-weighted-bin" in codes(result)


def test_the_significance_outlasts_the_pvalue():
    result = ha.compare([1000] * 3, [6000, 100, 100])
    assert result.pvalue == 0
    # For two degrees of freedom, the tail is exp(-X²/2).
    assert stats.norm.logsf(result.significance) == pytest.approx(-result.statistic / 2)


def test_residuals_stay_in_their_bins():
    residuals = ha.compare([10, 0, 30, 40], [20, 0, 25, 35]).residuals
    assert residuals == pytest.approx([-2.0255, np.nan, 0.8323, 0.7921], abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("error_on", [0, 1])
def test_a_bin_that_is_zero_in_both_is_unused_even_with_an_error(error_on):
    pair = [Binned([10, 0, 30], [10, 0, 30]), Binned([20, 0, 25], [20, 0, 25])]
    pair[error_on].sumw2[1] = 3.4
    result = ha.compare(*pair)
    assert (result.weighting, result.dof) == ("UU", 1)
    assert result.statistic == pytest.approx(ha.compare([10, 30], [20, 25]).statistic)


def test_a_prediction_without_variances_gives_pearsons_goodness_of_fit():
    data, shape = np.array([30, 20, 12]), np.array([0.5, 0.3, 0.2])
    result = ha.compare(data, Binned(shape, 0))
    assert result.pvalue == pytest.approx(stats.chisquare(data, shape * data.sum()).pvalue)
    assert result.valid


def test_what_an_exact_prediction_rules_out_is_not_an_error():
    result = quietly(ha.compare, [30, 20, 1], Binned([0.5, 0.5, 0], 0))
    assert (result.pvalue, result.significance) == (0, np.inf)
    assert "impossible" in codes(result)


def test_a_negative_bin_with_a_variance_is_tested_and_named():
    result = quietly(ha.compare, [30, 20, 5], Binned([31, 22, -1], [3.1, 2.2, 2]))
    assert [one.bins for one in result.diagnostics if one.code == "negative-bin"] == [(2,)]
    assert result.dof == 2


def test_the_calibrated_pvalue_stands_beside_one_that_is_not_valid():
    pair = [30, 20, 0], [3000, 2000, 50]
    result = quietly(ha.compare, *pair, weighting="WW")
    calibrated = quietly(ha.compare, *pair, weighting="WW", method="calibrated").pvalue
    assert 1e-12 < result.pvalue < 1e-10
    assert not result.valid
    assert result.crosschecks["calibrated"].pvalue == calibrated > 0.1
    assert f"{calibrated:#.4g}" in str(result)


def test_flow_bins_are_noted_or_tested():
    a, b = (on_axes([axis.Regular(3, 0, 3)], [0, 50, 50, 50, n], flow=True) for n in (0, 60))
    assert ha.compare(a, b).pvalue == 1
    assert "flow-left-out" in codes(ha.compare(a, b))
    result = ha.compare(a, b, flow=True)
    assert (result.statistic, result.dof) == (pytest.approx(51.4286, abs=1e-4), 3)
    assert result.residuals.shape == (5,)


@pytest.mark.parametrize(
    ("entries", "varying", "weighting", "valid"),
    [
        (25, True, "UW", True),
        (24, True, "UW", False),
        (10, False, "UW", True),
        (9, False, "UW", False),
        (10, True, "WW", True),
        (9, True, "WW", False),
    ],
)
def test_the_papers_conditions(entries, varying, weighting, valid):
    weights = np.array([1, 3, 9.0] if varying else [1, 1.05, 0.95])
    second = Binned(entries * weights, entries * weights**2)
    assert quietly(ha.compare, [100, 200, 300], second, weighting=weighting).valid == valid


def test_a_scale_tests_the_yields_too():
    a, b = np.array([20, 40, 30]), np.array([50, 70, 90])
    result = ha.compare(a, scaled(b, 0.25), scale=2)
    binomial = (a - (a + b) / 3) ** 2 / ((a + b) * 2 / 9)
    assert (result.statistic, result.dof, result.scale) == pytest.approx((binomial.sum(), 3, 2))
    assert result.crosschecks["shape"].statistic == pytest.approx(ha.compare(a, b).statistic)
    assert result.crosschecks["normalisation"].statistic == pytest.approx(100 / (300 * 2 / 9))
    assert result.ratio == pytest.approx(90 / 52.5)


def test_ddof_takes_degrees_of_freedom():
    result = ha.compare([20, 40, 30], [50, 70, 90], ddof=1)
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, 1))
    with pytest.raises(ha.InputError, match="leaves no degree of freedom"):
        ha.compare([20, 40, 30], [50, 70, 90], ddof=2)


def test_toys_repeat_with_their_seed():
    a, b = (ha.compare([20, 40, 30], [50, 70, 90], method=ha.Toys(999, rng=3)) for _ in range(2))
    assert a == b
    assert (a.method, a.toys) == ("toys", 999)
    assert a.pvalue_error == pytest.approx(np.sqrt(a.pvalue * (1 - a.pvalue) / 1000), rel=0.02)


def test_several_samples_of_counts_are_a_contingency_table():
    table = {"a": [30, 50, 20], "b": [28, 55, 17], "odd": [52, 30, 18]}
    result = ha.compare_samples(table)
    expected = stats.chi2_contingency(list(table.values()))
    assert (result.statistic, result.dof) == pytest.approx((expected.statistic, expected.dof))
    assert np.abs(result.residuals).max(axis=1).argmax() == 2
    assert list(result.residual_hist().axes["histogram"]) == list(table)
    assert "(odd)" in str(result)


def test_two_samples_are_a_pair():
    pair = [20, 40, 30], Binned([50, 70, 90], [40, 20, 60])
    assert ha.compare_samples(pair) == ha.compare(*pair)


@pytest.mark.parametrize("given", [[[1, 2]], "f.root:h", Binned([1, 2]), None])
def test_one_sample_is_refused(given):
    with pytest.raises(ha.InputError, match="two or more"):
        ha.compare_samples(given)


def test_a_lone_excess_in_an_empty_tail_is_named_though_the_sum_dilutes_it():
    expected = 1000 * np.exp(-np.arange(30) / 2.5)
    data, reference = np.rint(expected), np.rint(50 * expected)
    assert "outlying-bin" not in codes(ha.compare(data, reference, method="calibrated"))
    data[26] += 5
    alone = stats.binomtest(5, int(5 + reference[26]), 1 / 51).pvalue
    result = ha.compare(data, reference, method="calibrated")
    assert 30 * alone < result.pvalue / 1000
    assert [one.bins for one in result.diagnostics if one.code == "outlying-bin"] == [(26,)]
    assert "One bin stands out" in str(ha.compare_all({"m": data}, {"m": reference}, test="chi2"))


def test_the_likeliest_outcome_of_few_events_is_not_called_too_alike():
    assert codes(ha.compare([30, 20, 0], [3000, 2000, 50], method="calibrated")) == []


def test_likely_slips_are_noted(fixtures):
    data, top = (f"{fixtures / 'analysis.root'}:signal_region/{n}" for n in ("data_obs", "ttbar"))
    assert "repeated-component" in codes(quietly(ha.compare, data, [top, top]))
    pair = (on_axes([axis.StrCategory([name], name="process")], [50]) for name in ("data", "top"))
    assert codes(ha.compare(*pair)) == ["no-common-label"]
