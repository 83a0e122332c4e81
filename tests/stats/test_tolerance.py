"""Tests of what lies beyond rtol and atol, against exact calculations and known truths."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import histagree as ha
from benchmarks.size import edge
from tests.builders import quietly

FLAT = np.full(20, 400_000.0)
STEP = np.repeat([1.0, -1.0], 10)
ONE_BIN = np.arange(20) == 7
BOTH = pytest.mark.parametrize("test", ["chi2", "scan"])


def drawn(change, seed=0):
    return np.random.default_rng(seed).poisson([FLAT * (1 + change), FLAT])


def values(contents, sigma):
    return ha.Binned.measurement(np.array(contents, float), np.full(len(contents), sigma))


@BOTH
@pytest.mark.parametrize("scale", [None, 1])
def test_a_step_within_passes_and_one_bin_beyond_fails(test, scale):
    options = {"test": test, "scale": scale, "rtol": 0.02}
    assert ha.compare(*drawn(0.015 * STEP), **options).pvalue > 0.5
    assert ha.compare(*drawn(0.04 * ONE_BIN), **options).pvalue < 1e-6
    assert ha.compare(*drawn(-0.04 * ONE_BIN), **options).pvalue < 1e-6


def test_a_window_reports_all_of_its_change():
    (window,) = ha.compare(*drawn(0.04 * ONE_BIN), test="scan", rtol=0.02).windows
    assert window.bins == (7,)
    assert window.change == pytest.approx(0.04, abs=0.005)


def test_the_chi_square_has_the_bins_near_the_edge():
    first, second = values([13.0, 10.1, 8.5, 9.9], 0.3), values([10.0] * 4, 0.0)
    result = ha.compare(first, second, atol=1)
    statistic = (2 / 0.3) ** 2 + (0.5 / 0.3) ** 2
    assert (result.statistic, result.dof) == (pytest.approx(statistic), 2)
    assert result.pvalue == pytest.approx(stats.chi2.sf(statistic, 2))
    np.testing.assert_allclose(result.residuals, [2 / 0.3, 0, -0.5 / 0.3, 0], atol=1e-9)


@BOTH
def test_the_two_parts_add_up(test):
    pair = values([103.0, 97.0, 100.0], 0.01), values([100.0] * 3, 0.01)
    assert ha.compare(*pair, test=test, rtol=0.02, atol=1.1).pvalue > 0.5
    assert ha.compare(*pair, test=test, rtol=0.02, atol=0.9).pvalue < 1e-6


def test_atol_is_in_the_units_of_scaled_counts():
    first, second = (ha.Binned(0.01 * n, 1e-4 * n) for n in drawn(0.04 * ONE_BIN))
    assert ha.compare(first, second, scale=1, atol=180).pvalue > 0.5
    assert ha.compare(first, second, scale=1, atol=80).pvalue < 1e-6


@BOTH
def test_a_vanishing_tolerance_changes_nothing(test):
    pair, options = drawn(0.002 * STEP), {"test": test, "method": "calibrated"}
    usual = ha.compare(*pair, **options).pvalue
    assert ha.compare(*pair, rtol=1e-12, **options).pvalue == pytest.approx(usual, rel=1e-4)


@BOTH
def test_a_systematic_and_the_tolerance_each_take_their_part(test):
    options = {"test": test, "scale": 1, "systematics": [ha.Systematic.norm("lumi", 0.05)]}
    assert quietly(ha.compare, *drawn(0.06 + 0.015 * STEP), rtol=0.02, **options).pvalue > 0.2
    assert quietly(ha.compare, *drawn(0.06 + 0.03 * STEP), rtol=0.02, **options).pvalue < 1e-6


@BOTH
def test_a_free_normalisation_is_fitted_with_the_tolerance(test):
    slope = np.linspace(0.1, 1, 20)
    parts = {"flat": ha.Binned(1e7 + 0 * slope, 1e5), "rising": ha.Binned(1e7 * slope, 1e5)}
    options = {"test": test, "scale": 1, "systematics": [ha.Systematic.free("mu", of="rising")]}
    truth, signs = 1e7 * (1 + 1.3 * slope), np.where(np.arange(20) % 4, 1, -1)
    within, beyond = (np.rint(truth * (1 + change * signs)) for change in (0.0195, 0.022))
    assert quietly(ha.compare, within, parts, rtol=0.02, **options).pvalue > 0.5
    assert quietly(ha.compare, beyond, parts, rtol=0.02, **options).pvalue < 1e-6


@BOTH
def test_a_subset_takes_a_tolerance(test):
    rng, options = np.random.default_rng(0), {"test": test, "shared": "subset", "rtol": 0.02}
    within, beyond = (rng.binomial(400_000, 0.9 * (1 + c * STEP)) for c in (0.018, 0.023))
    assert ha.compare(within, FLAT, **options).pvalue > 0.5
    assert ha.compare(beyond, FLAT, **options).pvalue < 1e-6


@pytest.mark.parametrize("name", edge.SCENARIOS)
@pytest.mark.parametrize(("events", "rtol"), [(2_000, 0.2), (5_000_000, 0.02)])
def test_false_alarms_at_the_edge(name, events, rtol):
    (q, draw), rng = edge.SCENARIOS[name], np.random.default_rng(3)
    for pattern in ("up", "step"):
        samples = draw(q * (1 + rtol * edge.signs(q, rng)[pattern]), q, events, 100, rng)
        if pattern == "step" and not samples.holds_estimates:
            samples = replace(samples, scale=None)
        assert edge.rejected(samples, "scan", rtol) <= 0.065


@pytest.mark.parametrize("name", [name for name in edge.SCENARIOS if "systematics" not in name])
@BOTH
def test_twice_the_tolerance_is_seen(name, test):
    (q, draw), rng = edge.SCENARIOS[name], np.random.default_rng(3)
    samples = draw(
        q * (1 - 0.04 * (np.arange(q.size) < q.size / 4).reshape(q.shape)), q, 1e7, 5, rng
    )
    assert edge.rejected(samples, test, 0.02) == 1


@BOTH
def test_false_alarms_at_an_absolute_edge_in_thin_bins(test):
    (q, draw), rng = edge.SCENARIOS["Counts, steep, 60 bins"], np.random.default_rng(3)
    assert edge.rejected(draw(q + 3 / 1000, q, 1000, 300, rng), test, atol=3) <= 0.065


@pytest.mark.parametrize("name", ["rtol", "atol"])
@pytest.mark.parametrize("value", [-0.01, np.nan, np.inf, True, "much", None])
def test_a_bad_tolerance_is_refused(name, value):
    with pytest.raises(ha.InputError, match=f"{name} must be a finite number"):
        ha.compare([5, 6], [6, 5], **{name: value})


@pytest.mark.parametrize(
    "options", [{"test": "ks"}, {"test": "lr"}, {"test": ha.Bump()}, {"method": ha.Toys(9)}]
)
def test_what_cannot_take_one_says_so(options):
    with pytest.raises(ha.InputError, match="can't take a tolerance"):
        ha.compare([5, 6], [6, 5], rtol=0.02, **options)


def test_several_histograms_cannot():
    with pytest.raises(ha.InputError, match="Take them in pairs"):
        ha.compare_samples([[50, 60]] * 3, rtol=0.02)


def test_a_result_keeps_its_tolerance():
    result = ha.compare(*drawn(0.015 * STEP), rtol=0.02, atol=3)
    assert not result.diagnostics
    for copy in (pickle.loads(pickle.dumps(result)), ha.Comparison.from_dict(result.to_dict())):
        assert (copy.rtol, copy.atol, copy.is_within_tolerance) == (0.02, 3, True)
        assert repr(copy) == repr(result)
