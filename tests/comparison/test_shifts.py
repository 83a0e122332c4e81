"""Inputs that would give a plausible wrong number if they were taken as they stand."""

import numpy as np
import pytest

import histagree as ha
from histagree import Binned, Systematic
from tests.builders import quietly

DATA, SUMW, SUMW2 = [28, 50, 22, 3, 2], [30, 47, 20, 4], [9, 12, 6, 1.5]


def codes(result):
    return [one.code for one in result.diagnostics]


def template(last=0.0, variance=0.0, factor=1.0):
    sumw, sumw2 = np.multiply(SUMW, factor), np.multiply(SUMW2, factor**2)
    return Binned([*sumw, last], [*sumw2, variance])


@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
@pytest.mark.parametrize("floor", [(1e-9, 0), (1e-12, 1e-24), (1e-4, 1e-8)])
def test_a_floor_counts_as_zero_with_a_note(floor, method):
    zero, floored = (
        quietly(ha.compare, DATA, one, scale=1, method=method)
        for one in (template(), template(*floor))
    )
    assert floored.pvalue == zero.pvalue
    assert [one.bins for one in floored.diagnostics if one.code == "floored"] == [(4,)]


def test_floors_in_components_and_variations():
    def run(floor):
        parts = [template(floor, factor=0.9), template(factor=0.1)]
        up = Systematic.shape("jes", template(3 * floor, factor=0.95), of=parts[0])
        return ha.compare(DATA, parts, scale=1, method="calibrated", systematics=[up])

    assert (run(1e-5).pvalue, run(1e-5).pulls) == (run(0).pvalue, run(0).pulls)


def test_an_exact_prediction_stays_exact():
    result = ha.compare(DATA, Binned([*SUMW, 1e-9], 0), scale=1, method="calibrated")
    assert result.pvalue < 1e-3
    assert "floored" not in codes(result)


@pytest.mark.parametrize("off", [1, 1.1, 0.9])
def test_a_matrix_that_restates_the_errors_is_not_valid(off):
    matrix = Systematic.covariance("c", off**2 * np.array([[1, 0.9], [0.9, 1]]))
    sides = Binned([11, 9], [1, 1]), Binned([10, 10], 0)
    for first, second in (sides, sides[::-1]):
        with pytest.warns(ha.HistagreeWarning, match=r"Binned.measurement.*systematic\.$"):
            result = ha.compare(first, second, scale=1, weighting="EE", systematics=[matrix])
        assert not result.valid
        assert "double-counted" in codes(result)


def test_a_factor_given_as_a_fraction():
    with pytest.warns(ha.HistagreeWarning, match=r"give 0\.12,"):
        Systematic.norm("xs", 1.12)
    recipe = {"kind": "norm", "name": "xs", "fraction": 1.12, "of": 1}
    report = ha.compare_all(DATA, [template(1, 1), template(factor=0.01)], systematics=[recipe])
    assert "give 0.12," in " ".join(report.to_dict()["remarks"])


def test_an_array_of_expectations_is_told_how_to_be_exact():
    with pytest.raises(ha.InputError, match=r"Binned\(values, 0\)"):
        ha.compare([10, 20, 30], np.array([10.5, 19.2, 30.3]))


def test_a_negative_total_is_tested_under_a_given_scale():
    subtracted, signal = Binned([-40, 10, 20], [2500] * 3), Binned([1, 10, 2], 0)
    result = quietly(ha.compare, subtracted, signal, scale=1, weighting="WW")
    assert result.statistic == pytest.approx((41**2 + 18**2) / 2500)


def test_a_lognormal_is_the_linear_shift_of_its_logarithm():
    found = [
        ha.compare(DATA, template(1, 1), scale=1, method="calibrated", systematics=[one]).pvalue
        for one in (Systematic.lognormal("a", 1.2), Systematic.norm("a", np.log(1.2)))
    ]
    assert found[0] == pytest.approx(found[1])


def test_a_free_normalisation_is_fitted_and_costs_a_degree_of_freedom():
    rng, x = np.random.default_rng(2), np.arange(12)
    falling, peak = 400 * np.exp(-x / 4), 80 * np.exp(-((x - 6) ** 2) / 4)
    parts, free = (
        {"falling": Binned(falling, 0), "peak": Binned(peak, 0)},
        Systematic.free("mu", "peak"),
    )
    results = [
        ha.compare(rng.poisson(falling + 2.5 * peak), parts, scale=1, systematics=[free])
        for _ in range(400)
    ]
    assert {result.dof for result in results} == {11}
    assert np.mean([result.statistic for result in results]) == pytest.approx(11, abs=0.7)
    assert "mu = 2.5." in repr(
        ha.compare(Binned(falling + 2.5 * peak, falling), parts, scale=1, systematics=[free])
    )


def test_a_prediction_that_a_free_normalisation_empties_is_refused():
    data = ha.Binned([-20, 0, 30, 25, -2, -22], [20, 40, 70, 65, 38, 18])
    exact = ha.Binned([40.5, 41.5, 42.5, 43.5, 44.5, 45.5], 0)
    systematics = [
        ha.Systematic.free("k"),
        ha.Systematic.shape("s", [22, 44, 77, 71.5, 41.8, 19.8]),
    ]
    with pytest.raises(ha.EmptyError, match="second histogram is empty"):
        ha.compare(data, exact, scale=1, systematics=systematics)
