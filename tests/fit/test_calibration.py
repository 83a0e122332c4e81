"""The null distribution, against exact sums and simulations."""

import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.fit import false_alarms
from benchmarks.fit.models import modifier, random_card, workspace
from histagree import Analysis, HistagreeWarning, Toys
from histagree.fit.calibration import Calibration
from histagree.fit.diagnostics import of_calibration
from histagree.fit.goodness import goodness_of_fit
from histagree.fit.likelihood import Likelihood
from histagree.fit.minimisation import minimise
from histagree.fit.model import BinTerm, Channel, Factor, Morph, Parameter, Template

FREE = Parameter("n", 1, (0, np.inf), "none")


def model(data, template, *parameters):
    channels = [Channel(np.array(data, float), [template], [])]
    return Likelihood(channels, {one.name: one for one in parameters})


def cumulants(likelihood):
    return Calibration(likelihood, minimise(likelihood, likelihood.shared.start)).cumulants[:, 0]


def goodness(likelihood, method="calibrated"):
    return goodness_of_fit(likelihood, method, lambda _: None)


def test_with_many_events_it_is_a_chi_square():
    mean = np.linspace(1e5, 2e5, 8)
    tilt = Morph("tilt", *np.outer([-1, 1], np.linspace(-500, 500, 8)))
    likelihood = model(mean, Template(mean, [Factor("n")], [tilt]), FREE, Parameter("tilt"))
    assert cumulants(likelihood) == pytest.approx([7, 14, 56], rel=1e-3)


@pytest.mark.parametrize("mean", [0, 1e-300, 1e-200, 1e-60, 1e-15])
def test_a_bin_that_expects_nothing_adds_nothing(mean):
    alone = cumulants(model([9], Template(np.array([7.0]))))
    assert cumulants(model([9, 0], Template(np.array([7.0, mean])))) == pytest.approx(alone)


def test_given_a_fitted_total_sparse_bins_are_multinomial():
    shares = special.softmax(-np.linspace(0, 2, 60))
    counts = np.random.default_rng(1).multinomial(25, shares, 60_000)
    q = 2 * special.kl_div(counts, 25 * shares).sum(axis=1)
    found = cumulants(model(counts[0], Template(shares, [Factor("n")]), FREE))
    assert found[0] == pytest.approx(q.mean(), abs=0.1)
    assert found[1] == pytest.approx(q.var(), rel=0.04)
    assert found[2] == pytest.approx(stats.moment(q, 3), rel=0.25)


@pytest.mark.parametrize("data", [(0, 0), (1, 4), (3, 1), (2, 7)])
def test_a_few_counts_get_their_exact_tail(data):
    means, n = np.array([0.6, 2.3]), np.mgrid[:40, :40].reshape(2, -1).T
    q, observed = (2 * special.kl_div(one, means).sum(axis=-1) for one in (n, data))
    exact = stats.poisson.pmf(n, means).prod(axis=1)[q >= observed - 1e-9].sum()
    assert goodness(model(data, Template(means))).pvalue[0] == pytest.approx(exact, rel=0.01)


def test_variations_that_point_one_way_raise_the_mean_as_they_do_in_toys():
    mean, names = np.full(2, 400.0), "abcdefgh"
    morphs = [Morph(name, np.full(2, 3.0), np.full(2, 4.0)) for name in names]
    likelihood = model(mean, Template(mean, [], morphs), *map(Parameter, names))
    rng, truth = np.random.default_rng(1), likelihood.at(np.zeros(8))
    toys = [minimise(likelihood.redrawn(truth, rng), truth.theta) for _ in range(300)]
    found = np.mean([one.point.statistic for one in toys])
    assert found > 3
    assert cumulants(likelihood)[0] == pytest.approx(found, abs=0.5)


def test_a_saddle_at_the_start_is_left():
    rise = np.full(2, 30.0)
    likelihood = model(
        [150, 150], Template(np.full(2, 100.0), [], [Morph("a", rise, rise)]), Parameter("a")
    )
    lowest = min(2 * special.kl_div(150, 100 + 30 * x) * 2 + x**2 for x in np.linspace(1, 2, 999))
    assert goodness(likelihood).statistic[0] == pytest.approx(lowest, abs=1e-3)


@pytest.mark.parametrize("source", ["card", "histograms"])
def test_p_values_of_thin_models_are_uniform(tmp_path, source):
    rng = np.random.default_rng(1)
    ensemble = false_alarms.with_new_simulation(200, rng, 30, 100, 1, 0, 6)
    if source == "card":
        likelihood = false_alarms.likelihood_of(random_card(tmp_path, 1, 40, 1, 10, bins=10))
        ensemble = false_alarms.with_random_nuisances(likelihood, 200, rng)
    found, failed = false_alarms.pvalues(ensemble)
    assert not failed
    assert min(stats.kstest(column, "uniform").pvalue for column in found.T) > 0.01


def test_toys_agree_for_the_whole_and_for_each_region(tmp_path):
    likelihood = false_alarms.likelihood_of(random_card(tmp_path, 3, 30, bins=8))
    toys, calibrated = goodness(likelihood, Toys(300, 1)), goodness(likelihood)
    assert (np.abs(toys.pvalue - calibrated.pvalue) < 3 * toys.pvalue_error + 0.01).all()


@pytest.mark.parametrize(
    ("count", "mean"), [(1, 1e-6), (2, 1e-6), (6, 1e-6), (2, 1e-3), (1, 1e-7), (3, 0.3), (12, 2)]
)
def test_a_rare_count_has_its_poisson_tail(card, count, mean):
    text = f"observation {count}\nbin a\nprocess b\nprocess 1\nrate {mean}\n"
    exact = stats.poisson.sf(count - 1, mean)
    assert card(text).fit().pvalue == pytest.approx(exact, rel=0.01, abs=0)
    # A nuisance spreads the outcomes that tie with the data to either side of them.
    assert 0.4 * exact < card(text + "u lnN 1.02").fit().pvalue < 1.2 * exact


@pytest.mark.parametrize(("bins", "mean"), [(20, 1e-4), (3000, 1e-5), (100, 0.01)])
@pytest.mark.parametrize("events", [1, 2])
def test_many_rare_bins_count_their_events(bins, mean, events):
    data = np.arange(bins) < events
    pvalue = goodness(model(data, Template(np.full(bins, mean)))).pvalue[0]
    assert pvalue == pytest.approx(stats.poisson.sf(events - 1, bins * mean), rel=0.02, abs=0)


@pytest.mark.parametrize("filled", [2, 12])
@pytest.mark.parametrize("count", [2, 5, 40])
def test_a_rare_bin_among_well_filled_ones(filled, count):
    n, means = np.arange(99), np.r_[1e-3, np.full(filled, 1e4)]
    result = goodness(model(np.r_[count, means[1:] + 100], Template(means)))
    left = result.statistic[0] - 2 * special.kl_div(n, 1e-3)
    exact = stats.poisson.pmf(n, 1e-3) @ stats.chi2.sf(left, filled)
    assert result.significance[0] == pytest.approx(-special.ndtri(exact), abs=0.1)


def test_an_error_counts_only_as_far_as_its_bounds_allow():
    samples = {"b": ([1e-9, 12, 30], [modifier("stat", "staterror", [0.4, 2, 3])])}
    analysis = Analysis.from_workspace(workspace({"sr": samples}, {"sr": [1, 15, 26]}, poi=""))
    with pytest.warns(HistagreeWarning, match=r"bound: stat\[0\] = 10"):
        fit = analysis.fit()
    # An event in the first bin, or as large a q from the other two.
    assert fit.pvalue == pytest.approx(1e-8 + stats.chi2.sf(fit.statistic, 2), rel=0.2, abs=0)


def test_thin_bins_that_parameters_follow_are_held_to_toys(tmp_path):
    likelihood = false_alarms.likelihood_of(random_card(tmp_path, 101, 50, 1, threshold=0))
    result, rng = goodness(likelihood), np.random.default_rng(5)
    best = result.minimum.point
    toys = [minimise(likelihood.redrawn(best, rng), best.theta).point.statistic for _ in range(150)]
    assert result.moved_by_toys > 0.25
    assert result.mean[0] == pytest.approx(np.mean(toys), abs=0.25 * np.std(toys))
    assert [note.severity for note in of_calibration(result)] == ["invalid"]


def test_many_bins_take_little_memory():
    bins, rng = 3000, np.random.default_rng(1)
    nominal, shift = np.full(bins, 400.0), np.resize([500.0, -500.0], bins)
    # The total of a clipped template ties each of its bins to all the others.
    template = Template(nominal, [], [Morph("a", -shift, shift)], clipped=True, keeps_total=True)
    terms = [BinTerm(Parameter(f"{i}"), i, (0,), (20.0,)) for i in range(bins)]
    channel = Channel(rng.poisson(nominal).astype(float), [template], terms)
    likelihood = Likelihood([channel], {"a": Parameter("a", start=1)})
    tracemalloc.start()
    mean = cumulants(likelihood)[0]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert mean == pytest.approx(bins, rel=0.01)
    assert peak < 20e6


@pytest.mark.parametrize("bins", [(0, 30, 60), (70, 80, 90), (0, 0, 50), (80, 80, 90), (90,) * 3])
def test_a_few_events_with_a_free_normalisation_are_judged_given_their_number(bins):
    shares, data = special.softmax(-np.linspace(0, 2, 100)), np.bincount(bins, minlength=100)
    i, j, k = np.ogrid[:100, :100, :100]
    pairs = 1 * (i == j) + (i == k) + (j == k)
    chance = shares[i] * shares[j] * shares[k]
    q = 2 * np.log(np.array([1, 4, 0, 27])[pairs] / (27 * chance))
    exact = chance[q >= q[bins] - 1e-9].sum()
    result = goodness(model(data, Template(shares, [Factor("n")]), FREE))
    z = -special.ndtri(exact)
    # Far out, Z is known to be too low: see docs/validation/fit.md.
    assert min(z - 0.25, 2.75) < result.significance[0] < z + 0.25
