"""The statistics of simulated templates, in a fit of histograms."""

import numpy as np
import pytest
from scipy import optimize, special

import histagree as ha
from benchmarks.fit.false_alarms import likelihood_of
from benchmarks.nuisances import scenarios
from benchmarks.nuisances.tables import by_fit
from histagree.batch.distribution import Distribution
from histagree.fit.histograms import from_distributions
from tests.comparison.test_nuisances import NOMINAL, SHIFT, VARIANCES, with_template_times


def fitted(data, processes, systematics=(), **options):
    return ha.Analysis(data, processes, systematics=systematics).fit(**options)


def test_each_process_is_a_poisson_count_of_its_own():
    weights, counts = np.array([0.1, 20]), np.array([[900, 700, 500, 400], [2, 0, 1, 0]])
    data = np.array([120, 105, 52, 38])

    def deviance(logarithms, place):
        means = np.exp(logarithms)
        of_counts = special.kl_div(counts[:, place], means).sum()
        return 2 * (special.kl_div(data[place], weights @ means) + of_counts)

    expected = sum(
        optimize.minimize(deviance, np.log(counts[:, place] + 0.5), (place,)).fun
        for place in range(4)
    )
    processes = dict(zip("ab", map(scenarios.counted, counts, weights), strict=True))
    assert fitted(data, processes).statistic == pytest.approx(expected, abs=1e-3)


def test_a_heavy_process_excuses_no_excess_far_beyond_its_last_event():
    light = scenarios.counted(np.full(40, 100), 0.1)
    heavy = scenarios.counted(np.append(np.full(8, 20), np.zeros(32)), 50)
    data = light.sumw + heavy.sumw
    data[-2] += 50
    # At its full weight, one missed event would explain it at a cost of 2.
    assert fitted(data, {"light": light, "heavy": heavy}).statistic > 5**2


def test_a_factor_on_a_free_template_changes_no_pvalue():
    fits = [fitted(*with_template_times(given)) for given in (0.01, 1, 100)]
    assert [fit.pvalue for fit in fits] == pytest.approx([fits[1].pvalue] * 3, rel=1e-4)


def test_nor_does_one_on_a_thin_signal():
    rng = np.random.default_rng(1)
    known, counts = scenarios.counted(rng.poisson(500, 20), 0.1), rng.poisson(0.7, 20)
    data = rng.poisson(65, 20)
    pvalues = [
        ha.Analysis(data, {"top": known}, signal={"new": scenarios.counted(counts, given)})
        .fit(signal_strength=None)
        .pvalue
        for given in (0.1, 100)
    ]
    assert pvalues[0] == pytest.approx(pvalues[1], rel=1e-3)


@pytest.mark.parametrize("last", [0, 1, 5])
def test_a_thin_bin_does_not_pin_a_nuisance(last):
    data = np.append((NOMINAL - SHIFT)[:-1], last)
    systematics = [ha.Systematic.shape("scale", NOMINAL + SHIFT)]
    fit = fitted(data, {"mc": ha.Binned(NOMINAL, VARIANCES)}, systematics)
    assert fit.pulls["scale"] == pytest.approx(-0.99, abs=0.01)
    # Against no simulated event of weight 0.2, each real one costs 2 ln 6. The pull costs 1, of
    # which the noise of the morph gives some back.
    assert 0 < fit.statistic - 2 * last * np.log(6) < 1


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("pull", [-2.2, 1.6])
def test_the_slope_of_an_extrapolated_morph(sides, pull):
    data, processes, systematics = scenarios.energy_scale(np.random.default_rng(1), sides)
    plot = Distribution(data, processes, {}, (*systematics, ha.Systematic.free("rate")))
    likelihood = likelihood_of(from_distributions({"all": plot}, with_signal=False))
    theta = np.array([pull, 1.02])
    point = likelihood.at(theta)
    assert point.prediction.sizes[["morphs" in name for name in likelihood.terms.names]].any()
    expected = optimize.approx_fprime(theta, lambda x: likelihood.at(x).statistic / 2, 1e-7)
    np.testing.assert_allclose(point.gradient, expected, rtol=1e-3)
    jacobian = likelihood.jacobian(point)
    np.testing.assert_allclose(point.bins.t @ jacobian + [pull, 0], expected, rtol=1e-3)


def test_a_process_of_a_few_events_is_not_taken_to_be_absent_where_it_drew_none():
    light, heavy = 20_000 * np.exp(-np.arange(60) / 5), np.zeros(60)
    heavy[[25, 27, 30]] = 1
    processes = {"top": ha.Binned(light, 0.4 * light), "qcd": ha.Binned(1e3 * heavy, 1e6 * heavy)}
    drawn = scenarios.Drawn(ha.Binned(np.rint(light + 50)), processes, [])
    assert by_fit([drawn])[0] > 0.05


def test_a_subtracted_process_of_few_events_excuses_no_excess():
    subtracted = np.array([-3.0, 0, -3, 0, -6, 0])
    processes = {
        "exact": ha.Binned(np.full(6, 100), 0),
        "few": ha.Binned(subtracted, -3 * subtracted),
    }
    data = 100 + subtracted
    data[1] += 45

    def deviance(events):  # A missed event of weight 3 is a normal error of that size.
        return 2 * special.kl_div(data[1], 100 + 3 * events) + events**2

    expected = optimize.minimize_scalar(deviance, bounds=(0, 10)).fun
    assert fitted(data, processes).statistic == pytest.approx(expected, rel=0.01)
