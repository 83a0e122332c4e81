import numpy as np
import pytest
from scipy import stats

import histagree as ha
from benchmarks.calibration import study
from benchmarks.calibration.further import FURTHER
from benchmarks.calibration.scenarios import SCENARIOS
from benchmarks.choosing import estimates
from benchmarks.power import differences, normal
from histagree.stats import kernels, scan_test
from histagree.stats.samples import Geometry
from histagree.stats.scan import every_scale, outcome

BY_NAME = {scenario.name: scenario for scenario in SCENARIOS + FURTHER}


def assert_keeps_its_rate(pvalue, lowest=0.03):
    """The bands, widened by the error of so few pairs."""
    for level, most in (0.05, 0.065), (0.01, 0.016):
        assert np.mean(pvalue <= level) < most + 2 * np.sqrt(level / len(pvalue))
    assert np.mean(pvalue <= 0.05) > lowest


@pytest.mark.parametrize(
    "name",
    [
        "paper-UU-200-200",
        "UU-big-reference",
        "UW-NLO-30",
        "UW-thin-process",
        "WW-heavy-unequal",
        "UW-fixed",
        "UW-subtracted",
        "UW-shifts",
        "UW-categories",
    ],
)
def test_false_alarms(name):
    assert_keeps_its_rate(
        kernels.run("scan", study.samples(BY_NAME[name], 3000), "calibrated").pvalue
    )


@pytest.mark.parametrize("name", ["Normal, 100 and 1,000", "Turn-on, 50 and 500"])
def test_false_alarms_of_estimates(name):
    drawn = estimates.CASES[name](2000, np.random.default_rng(0))
    assert_keeps_its_rate(kernels.run("scan", drawn, "calibrated").pvalue)


def test_the_far_tail_is_true_with_normal_errors():
    levels = np.array([1e-3, 1e-6, 1e-9])
    rates = normal.rates(Geometry((20,), (True,)), levels, 2500)
    np.testing.assert_allclose(rates, levels, rtol=0.25)


def test_power():
    cases = [case for case in differences.CASES if case.setting.name == "UU-peak-100"]
    found = [scan_test(*case.draw(100), weighting="UU").pvalue for case in cases]
    assert np.mean(np.array(found) < 0.001) > 0.57


def test_one_degree_of_freedom_has_its_own_pvalue():
    found = scan_test([[13.0], [10.0]], [[0.5], [0.5]], weighting="EE").pvalue
    assert found == pytest.approx(2 * stats.norm.sf(3))


@pytest.mark.parametrize("dof", [1, 2, 100, 10**6])
def test_the_pvalue_undoes_the_quantile(dof):
    for p in 0.99, 0.5, 1e-3, 1e-100:
        found = every_scale.log_harmonic_pvalue(every_scale.log_harmonic_quantile(p, dof), dof)
        assert found == pytest.approx(np.log(p), rel=1e-6)


def test_rows_are_independent_and_the_order_of_the_two_is_idle(monkeypatch):
    sumw, sumw2 = BY_NAME["WW-NLO-20"].draw(7, null=False)
    together = scan_test(sumw, sumw2, weighting="WW").pvalue
    swapped = scan_test(sumw[::-1], sumw2[::-1], weighting="WW").pvalue
    scaled = scan_test([sumw[0], 1e-6 * sumw[1]], [sumw2[0], 1e-12 * sumw2[1]], weighting="WW")
    monkeypatch.setattr(outcome, "BINS_AT_ONCE", 60)
    for found in swapped, scaled.pvalue, scan_test(sumw, sumw2, weighting="WW").pvalue:
        np.testing.assert_allclose(found, together, rtol=1e-6)
    alone = scan_test([w[3] for w in sumw], [v[3] for v in sumw2], weighting="WW")
    assert alone.pvalue == pytest.approx(together[3])


def test_rows_that_cannot_be_tested():
    first, second = [[0, 0, 0], [0, 9, 0], [5, 6, 7]], [[1, 2, 3], [0, 4, 0], [5, 6, 7]]
    found = scan_test([first, second], weighting="UU").pvalue
    np.testing.assert_allclose(found, [np.nan, 1, 1], rtol=1e-4)
    assert scan_test([np.ones((0, 5))] * 2, weighting="UU").pvalue.shape == (0,)


def test_the_significance_stays_finite():
    found = scan_test([[1e9, 1e9, 2e9], [1e9, 1e9, 1e9]], weighting="UU")
    assert found.pvalue == 0
    assert 1e4 < found.significance < 2e4


def test_masked_bins_are_not_seen():
    first, mask = np.array([100, 110, 900, 95, 100]), np.arange(5) == 2
    hidden = scan_test([first, np.full(5, 100)], weighting="UU", mask=mask)
    assert hidden.pvalue > 0.5
    assert np.nansum(hidden.contributions) == pytest.approx(hidden.statistic)


@pytest.mark.parametrize("weighting", ["UU", "EE"])
def test_toys_agree(weighting):
    sumw = [[50] * 10 + [74] * 3 + [50] * 7, [50] * 20]
    plain = scan_test(sumw, sumw, weighting=weighting)
    toys = scan_test(sumw, sumw, weighting=weighting, method=ha.Toys(3000, rng=1))
    assert 0 < toys.pvalue_error < 0.01
    assert toys.pvalue == pytest.approx(plain.pvalue, rel=0.25)
    assert scan_test(sumw, sumw, weighting=weighting, method="asymptotic").pvalue == plain.pvalue


def test_more_than_two_are_refused():
    with pytest.raises(ha.InputError, match="two histograms"):
        scan_test([[5, 6]] * 3, weighting="UUU")


@pytest.mark.parametrize(("events", "bins"), [(2, 1), (5, 1), (3, 5), (3, 50)])
def test_a_few_events_where_hardly_any_are_expected(events, bins):
    data, expected = np.eye(bins)[0] * events, np.full(bins, 0.1 / bins)
    found = scan_test([data, expected], [None, 0 * expected], weighting="UW", scale=1).pvalue
    in_any_bin = bins * stats.poisson.sf(events - 1, expected[0])
    assert in_any_bin / 3 < found < in_any_bin * 5
