"""Systematics that are really pulled, and normalisations that are really off."""

import numpy as np
import pytest
from scipy import stats

import histagree as ha
from benchmarks.nuisances import scenarios
from histagree.stats.samples import Geometry
from histagree.stats.shift_noise import shift_noise

NOMINAL = np.array([50000, 40000, 30000, 20000, 10000, 5000, 0.001])
VARIANCES = np.append(0.2 * NOMINAL[:-1], 1e-6)
SHIFT = np.array([-1000, -400, 0, 400, 600, 500, 0.1])
METHODS = [("scan", "calibrated"), ("chi2", "calibrated"), ("lr", "calibrated")]


def pulled_down(last, bins=7, variances=VARIANCES, **options):
    data = np.append((NOMINAL - SHIFT)[:-1], last)[:bins]
    systematics = [ha.Systematic.shape("scale", (NOMINAL + SHIFT)[:bins])]
    mc = ha.Binned(NOMINAL[:bins], variances[:bins])
    return ha.compare(data, mc, scale=1, systematics=systematics, **options)


@pytest.mark.parametrize("variances", [VARIANCES, 0 * VARIANCES], ids=["simulated", "exact"])
@pytest.mark.parametrize(("test", "method"), [*METHODS, ("scan", ha.Toys(99, 1))])
def test_a_thin_bin_does_not_pin_a_nuisance(test, method, variances):
    result = pulled_down(0, variances=variances, test=test, method=method)
    without = pulled_down(0, bins=6, variances=variances, test=test, method=method)
    assert result.pvalue > 0.9
    assert result.pulls["scale"] == pytest.approx(without.pulls["scale"], abs=0.01)
    assert result.pulls["scale"] == pytest.approx(-0.99, abs=0.01)


def test_an_excess_in_that_bin_stays_visible():
    result = pulled_down(8, test="scan")
    assert result.pvalue < 1e-3
    assert result.windows[0].observed == 8
    assert 0 <= result.windows[0].expected < 0.1
    assert result.pulls["scale"] == pytest.approx(-0.99, abs=0.02)


@pytest.mark.parametrize(("pull", "last"), [(-1, 0), (1, 100)])
def test_an_edge_that_only_one_variation_crosses(pull, last):
    nominal, shift = np.append(NOMINAL[:-1], 0.5), np.append(SHIFT[:-1], 0)
    up, down = nominal + shift, nominal - shift
    up[-1], down[-1] = 100, 0
    data = np.append((nominal + pull * shift)[:-1], last)
    systematics = [ha.Systematic.shape("scale", up, down)]
    mc = ha.Binned(nominal, 0.01 * nominal)
    result = ha.compare(data, mc, scale=1, test="scan", systematics=systematics)
    assert result.pvalue > 0.5
    assert result.pulls["scale"] == pytest.approx(pull, abs=0.05)


@pytest.mark.parametrize("shape", [(400,), (20, 20)])
@pytest.mark.parametrize("share", [0, 0.2, 1])
def test_the_noise_of_a_shift_shows_in_its_roughness(share, shape):
    rng, nominal = np.random.default_rng(1), np.geomspace(1e4, 100, 400)[None]
    smooth = 0.1 * nominal * np.sin(np.linspace(0, 6, 400))
    shift = smooth + rng.normal(0, np.sqrt(share * 2 * nominal))
    geometry = Geometry(shape, (True,) * len(shape))
    noise = shift_noise(
        nominal, shift, asymmetry=0 * shift, independent=2 * nominal, geometry=geometry
    )
    np.testing.assert_allclose(noise, share * 2 * nominal, rtol=0.3)


def test_a_trend_has_the_significance_of_its_value_and_error():
    rng, x = np.random.default_rng(1), np.linspace(0, 1, 40)
    nominal = 2e5 * np.exp(-2 * x)
    # The noise tells the systematic from a true tilt, so that the fit can't take that up.
    up = nominal * (1 + 0.02 * (x - 0.35) + rng.normal(0, 0.02, 40))
    data = rng.poisson(nominal * (1 + 0.03 * (x - 0.35)))
    systematics = [ha.Systematic.shape("noisy", up)]
    mc = ha.Binned(nominal, 0.1 * nominal)
    (trend,) = ha.compare(data, mc, test="scan", systematics=systematics).trends
    assert trend.change / trend.error == pytest.approx(stats.norm.isf(trend.local_pvalue / 2))
    true = np.average(np.arange(40), weights=nominal * (1 + 0.03 * (x - 0.35)))
    true -= np.average(np.arange(40), weights=nominal)
    assert abs(trend.change - true) < 3 * trend.error


def with_template_times(given, factor=10):
    data, processes, systematics = scenarios.free_template(np.random.default_rng(1), factor, given)
    up = processes["qcd"].sumw * np.linspace(0.9, 1.1, 10)
    return data, processes, [*systematics, ha.Systematic.shape("tilt", up, of="qcd")]


@pytest.mark.parametrize("scale", [1, None])
@pytest.mark.parametrize(("test", "method"), [*METHODS, ("chi2", "asymptotic")])
def test_a_factor_on_a_free_template_changes_no_pvalue(test, method, scale):
    pvalues = [
        ha.compare(data, mc, scale=scale, test=test, method=method, systematics=systematics).pvalue
        for data, mc, systematics in map(with_template_times, (0.01, 1, 100))
    ]
    assert pvalues == pytest.approx([pvalues[1]] * 3, rel=1e-6)


def test_the_noise_of_a_thin_free_template_does_not_bias_the_scan():
    rng, known, pvalues = np.random.default_rng(3), 2000 * np.exp(-np.arange(40) / 8), []
    for _ in range(60):
        mc = {
            "top": scenarios.counted(rng.poisson(known / 0.1), 0.1),
            "qcd": scenarios.counted(rng.poisson(np.full(40, 3)), 1),
        }
        data, free = rng.poisson(known + 150), [ha.Systematic.free("rate", "qcd")]
        pvalues.append(ha.compare(data, mc, scale=1, test="scan", systematics=free).pvalue)
    assert np.sum(np.less(pvalues, 0.05)) <= 7


def test_a_free_template_is_fitted_to_the_bins_where_it_drew_no_event_too():
    known, drawn = np.full(30, 100.0), np.arange(30) % 3 == 0
    mc = {"top": ha.Binned(known, 0.1 * known), "qcd": ha.Binned(1.0 * drawn, 1.0 * drawn)}
    free = [ha.Systematic.free("rate", "qcd")]
    result = ha.compare(known + 100, mc, scale=1, test="scan", systematics=free)
    assert result.sides[1].total == pytest.approx(6000, rel=0.05)


def test_a_factor_changes_none_against_a_measurement():
    pvalues = []
    for data, mc, systematics in map(with_template_times, (0.01, 100)):
        measured = ha.Binned.measurement(data.sumw, covariance=np.diag(data.sumw) + 100)
        pvalues.append(ha.compare(measured, mc, systematics=systematics).pvalue)
    assert pvalues[0] == pytest.approx(pvalues[1], rel=1e-6)


def test_a_factor_that_ends_at_zero_costs_no_degree_of_freedom():
    known = ha.Binned([100.0, 80, 60, 40], [1, 1, 1, 1])
    mc, data = {"top": known, "qcd": ha.Binned([0, 0, 5, 9])}, [100, 80, 55, 30]
    result = ha.compare(data, mc, scale=1, systematics=[ha.Systematic.free("rate", "qcd")])
    assert (result.dof, result.pvalue) == (
        4,
        pytest.approx(ha.compare(data, known, scale=1).pvalue),
    )


@pytest.mark.parametrize("test", ["chi2", "scan"])
def test_pvalues_with_a_free_template_are_uniform(test):
    rng = np.random.default_rng(2)
    pvalues = [
        ha.compare(data, mc, scale=1, test=test, systematics=systematics).pvalue
        for data, mc, systematics in (scenarios.free_template(rng, 10) for _ in range(150))
    ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
