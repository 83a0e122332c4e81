"""What holds for the lr, ks and ad tests alike."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import histagree as ha
from benchmarks.calibration.scenarios import SCENARIOS
from benchmarks.choosing.events import as_samples
from histagree.stats import kernels

pytestmark = pytest.mark.parametrize("test", ["lr", "ks", "ad"])
METHODS = ["asymptotic", "calibrated"]
BY_NAME = {scenario.name: scenario for scenario in SCENARIOS}
COUNTS = [12, 30, 0, 41, 22, 9], [25, 41, 0, 70, 61, 30]


def draw(name, rows, **options):
    return as_samples(*BY_NAME[name].draw(rows, **options), BY_NAME[name].weighting)


def counts(*histograms):
    rows = [np.atleast_2d(np.array(h, float)) for h in histograms]
    return as_samples(rows, rows, "U" * len(rows))


@pytest.mark.parametrize(
    "name", ["UU-big-reference", "UW-NLO-30", "UW-flat-generated", "WW-unequal"]
)
def test_calibrated_keeps_its_false_alarm_rate(test, name):
    pvalue = kernels.run(test, draw(name, 2500), "calibrated", None).pvalue
    assert 0.035 <= np.mean(pvalue < 0.05) <= 0.065
    assert np.mean(pvalue < 0.01) <= 0.016


def test_a_given_scale_keeps_its_false_alarm_rate_and_sees_the_yield(test):
    samples = draw("paper-UW-200-500", 2500)
    right, wrong = (
        kernels.run(test, replace(samples, scale=np.full((2500, 1), c)), "calibrated", None).pvalue
        for c in (0.4, 0.7)
    )
    assert 0.035 <= np.mean(right < 0.05) <= 0.065
    assert np.mean(wrong < 0.05) > 0.9


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=10)
@given(seed=st.integers(0, 999), factor=st.floats(1e-6, 1e6), fixed=st.booleans())
def test_symmetries(test, method, seed, factor, fixed):
    samples = draw("WW-NLO-20", 2, seed=seed)
    (w1, w2), (v1, v2) = samples.sumw, samples.sumw2

    def run(sumw, sumw2, c):
        scale = np.full((len(sumw[0]), 1), c) if fixed else None
        return kernels.run(
            test, replace(samples, sumw=sumw, sumw2=sumw2, scale=scale), method, None
        )

    plain = run((w1, w2), (v1, v2), 1.1)
    swapped = run((w2, w1), (v2, v1), 1 / 1.1)
    scaled = run((w1, w2 * factor), (v1, v2 * factor**2), 1.1 / factor)
    for other in (swapped, scaled):
        np.testing.assert_allclose(other.pvalue, plain.pvalue, rtol=1e-6)
        np.testing.assert_allclose(other.statistic, plain.statistic, rtol=1e-6)
    np.testing.assert_allclose(swapped.residuals(), -plain.residuals(), atol=1e-6)
    np.testing.assert_allclose(np.nansum(plain.contributions(), axis=1), plain.statistic)
    alone = run((w1[1:], w2[1:]), (v1[1:], v2[1:]), 1.1)
    np.testing.assert_allclose(alone.pvalue, plain.pvalue[1:], rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_empty_bins_are_ignored(test, method):
    full = kernels.run(test, counts(*COUNTS), method, None)
    packed = kernels.run(test, counts(*np.delete(COUNTS, 2, axis=1)), method, None)
    assert full.pvalue == pytest.approx(packed.pvalue)
    assert full.dof == 4
    assert np.isnan(full.contributions()[0, 2])


@pytest.mark.parametrize("method", [*METHODS, ha.Toys(19, rng=1)])
def test_rows_with_nothing_to_test(test, method):
    samples = counts([[0, 0, 0], [0, 50, 0], [3, 4, 5]], [[1, 2, 3], [0, 20, 0], [3, 4, 5]])
    outcome = kernels.run(test, samples, method, None)
    np.testing.assert_allclose(outcome.pvalue, [np.nan, 1, 1], atol=0.01)
    assert outcome.dof.tolist() == [0, 0, 2]
    assert all(len(where) == 3 for _, where in outcome.diagnostics())


@pytest.mark.parametrize("method", METHODS)
def test_gross_disagreement_stays_finite(test, method):
    size = np.geomspace(10, 1e12, 12).round()[:, None]
    outcome = kernels.run(test, counts(size * [1, 2, 3, 4], size * [4, 3, 2, 1]), method, None)
    assert np.isfinite(outcome.log_pvalue()).all()
    assert (np.diff(outcome.log_pvalue()) < 0).all()
    assert outcome.pvalue[1] < 1e-20


def test_one_stray_event_is_no_discovery(test):
    # Of the 11 stray events, one or more falls in the small sample with a chance of 1.1%.
    pvalue = kernels.run(test, counts([99, 1], [99_990, 10]), "calibrated", None).pvalue
    assert 0.003 < pvalue < 0.1


def test_toys_agree_with_an_exact_enumeration(test):
    first, pooled = np.array([4, 1, 0, 2]), np.array([5, 4, 3, 6])
    every = np.array([k for k in np.ndindex(*pooled + 1) if sum(k) == 7])
    statistics = kernels.run(test, counts(every, pooled - every), "calibrated", None).statistic
    toys = kernels.run(test, counts(first, pooled - first), ha.Toys(20_000, rng=1), None)
    beyond = statistics >= toys.statistic - 1e-9
    exact = stats.multivariate_hypergeom.pmf(every, pooled, 7)[beyond].sum()
    assert toys.pvalue == pytest.approx(exact, abs=4 * toys.pvalue_error()[0])


@pytest.mark.parametrize("scale", [None, 0.5])
def test_toys_agree_with_the_calibrated_test(test, scale):
    weighted = ha.Binned(COUNTS[1], 0.7 * np.array(COUNTS[1]))
    calibrated, toys = (
        ha.compare(COUNTS[0], weighted, test=test, method=method, scale=scale)
        for method in ("calibrated", ha.Toys(3000, rng=1))
    )
    assert toys.pvalue == pytest.approx(calibrated.pvalue, abs=0.04)


def test_an_exact_prediction(test):
    prediction = np.tile(60 * np.exp(-np.arange(8) / 2), (2500, 1))
    data = np.random.default_rng(2).poisson(prediction).astype(float)
    samples = as_samples([data, prediction], [data, 0 * prediction], "UW")
    assert 0.035 <= np.mean(kernels.run(test, samples, "calibrated", None).pvalue < 0.05) <= 0.065


def test_what_is_not_supported_names_what_is(test):
    means = ha.Binned.means([1, 2, 3], [1, 1, 1])
    with pytest.raises(ha.InputError, match="chi2"):
        ha.compare(means, means, test=test)
