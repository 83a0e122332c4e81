import itertools

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.calibration.further import FURTHER
from histagree.stats import chi2_test
from histagree.stats.asymptotic import AsymptoticPair, AsymptoticSeveral
from histagree.stats.calibrated import CalibratedPair, CalibratedSeveral
from histagree.stats.samples import Geometry, Samples

BY_NAME = {scenario.name: scenario for scenario in FURTHER}
METHODS = ["asymptotic", "calibrated"]
TABLE = np.array([[10, 4, 30, 41], [20, 0, 25, 135], [7, 9, 12, 30]])


@pytest.mark.parametrize("method", METHODS)
def test_counts_give_the_contingency_test_and_its_adjusted_residuals(method):
    expected = stats.chi2_contingency(TABLE)
    result = chi2_test(np.pad(TABLE, ((0, 0), (0, 1))), weighting="UUU", method=method)
    assert (result.statistic, result.dof) == (pytest.approx(expected.statistic), expected.dof)
    if method == "asymptotic":
        assert result.pvalue == pytest.approx(expected.pvalue)
    shares = np.outer(1 - TABLE.sum(axis=1) / TABLE.sum(), 1 - TABLE.sum(axis=0) / TABLE.sum())
    adjusted = (TABLE - expected.expected_freq) / np.sqrt(expected.expected_freq * shares)
    np.testing.assert_allclose(result.residuals[:, :4], adjusted)
    assert np.isnan(result.residuals[:, 4]).all()
    np.testing.assert_allclose(result.scale, TABLE[0].sum() / TABLE[1:].sum(axis=1))


@pytest.mark.parametrize("weighting", ["UU", "UW", "WU", "WW"])
@pytest.mark.parametrize("scale", [None, np.full((50, 1), 0.8)])
def test_the_general_form_reduces_to_the_pairs(weighting, scale):
    rng = np.random.default_rng(0)
    counts = rng.poisson([40, 20, 9, 2, 0.7], (2, 50, 5))
    weight = np.array([rng.uniform(0.7, 1.3, (50, 5)) ** (u == "W") for u in weighting])
    arrays = tuple(counts * weight), tuple(counts * weight**2)
    samples = Samples(*arrays, weighting, Geometry((5,), (True,)), scale=scale)
    general, pair = AsymptoticSeveral(samples), AsymptoticPair(samples)
    np.testing.assert_allclose(general.statistic, pair.statistic, rtol=1e-7)
    np.testing.assert_array_equal(general.dof, pair.dof)
    if weighting in ("UU", "WW"):
        np.testing.assert_allclose(
            CalibratedSeveral(samples).pvalue, CalibratedPair(samples).pvalue
        )


def test_a_mixture_is_tested_at_the_maximum_of_its_likelihood():
    n, w, v = TABLE[:2], TABLE[2] * np.array([[0.5], [2]]) + 3, TABLE[2] * np.array([[0.3], [5]])
    result = chi2_test([*n, *w], [None, None, *v], weighting="UUWW")
    statistic = 0
    for i in range(4):

        def normal(p, i=i):
            return np.sum((w[:, i] - w.sum(axis=1) * p) ** 2 / v[:, i])

        def cost(p, i=i):
            return normal(p) / 2 - stats.poisson.logpmf(n[:, i], n.sum(axis=1) * p).sum()

        p = optimize.minimize_scalar(cost, bounds=(0, 1), options={"xatol": 1e-10}).x
        statistic += normal(p) + np.sum((n[:, i] - n.sum(axis=1) * p) ** 2 / n.sum(axis=1) / p)
    assert (result.statistic, result.dof) == (pytest.approx(statistic, rel=1e-5), 9)


@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_scale_applies_to_each_of_the_others(method):
    result = chi2_test(TABLE, weighting="UUU", method=method, scale=0.5)
    expected = np.outer([0.2, 0.4, 0.4], TABLE.sum(axis=0))
    assert result.statistic == pytest.approx(np.sum((TABLE - expected) ** 2 / expected))
    assert result.dof == 8


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_the_histograms_changes_nothing(method):
    sumw, sumw2 = np.array(BY_NAME["UWW"].draw(4))
    equal = np.random.default_rng(0).multinomial(60, [0.1] * 10, (3, 4))
    for w, v, letters in (sumw, sumw2, "UWW"), (equal, equal, "UUU"):
        first = chi2_test(w, v, weighting=letters, method=method)
        for order in map(list, itertools.permutations(range(3))):
            weighting = "".join(letters[i] for i in order)
            result = chi2_test(w[order], v[order], weighting=weighting, method=method)
            np.testing.assert_allclose(result.pvalue, first.pvalue)
            np.testing.assert_allclose(result.residuals, first.residuals[:, order], atol=1e-9)


def test_calibrated_residuals_are_standard_and_show_the_odd_one_out():
    scenario = BY_NAME["UWW"]
    agreeing, distorted = (
        chi2_test(*scenario.draw(400, null=null), weighting="UWW", method="calibrated").residuals
        for null in (True, False)
    )
    np.testing.assert_allclose(np.nanmean(agreeing, axis=(0, 2)), 0, atol=0.03)
    np.testing.assert_allclose(np.nanvar(agreeing, axis=(0, 2)), 1, atol=0.05)
    assert np.argmax(np.nanvar(distorted, axis=(0, 2))) == 0
