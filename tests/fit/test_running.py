"""A fit of histograms, as a user makes and reads it."""

import json
import pickle

import hist
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import histagree as ha
from histagree.batch.distribution import Distribution
from histagree.fit import minimisation, running

S = ha.Systematic
TOP, W = np.array([9000.0, 5000, 2500, 1000]), np.array([3000.0, 3000, 2000, 1500])
DATA = np.array([12200, 8050, 4400, 2450])


def exact(values):
    return ha.Binned(values, np.zeros(len(values)))


def region(name, data=DATA, systematics=(), **processes):
    processes = processes or {"top": exact(TOP), "w": exact(W)}
    return {name: Distribution(ha.Binned(data), processes, {}, tuple(systematics), "x", name)}


@pytest.fixture(scope="module")
def fit(fixtures):
    return ha.Analysis.from_datacard(fixtures / "cards/two_regions.txt").fit()


@pytest.mark.parametrize(
    ("systematic", "covariance"),
    [
        (S.norm("a", 0.02), np.outer(TOP + W, TOP + W) * 0.02**2),
        (S.lognormal("a", 1.02, "top"), np.outer(TOP, TOP) * np.log(1.02) ** 2),
        (S.shape("a", TOP + W / 30, of="top"), np.outer(W, W) / 900),
        (S.shape("a", W + TOP * 1.02, W + TOP * 0.98), np.outer(TOP, TOP) * 0.02**2),
        (S.per_bin("a", 0.01), np.diag(TOP + W) ** 2 * 1e-4),
        (S.covariance("a", 5e3 * (np.eye(4) + 1)), 5e3 * (np.eye(4) + 1)),
        (S.free("a", "w"), np.outer(W, W) * 1e4),
    ],
)
def test_with_many_events_each_systematic_gives_its_covariance(systematic, covariance):
    difference = DATA - TOP - W
    chi2 = difference @ np.linalg.solve(np.diag(TOP + W) + covariance, difference)
    fit = running.fit(region("sr", systematics=[systematic]))
    assert fit.statistic == pytest.approx(chi2, rel=0.02)
    assert fit.dof == 4 - (systematic.kind == "free")
    assert fit.pvalue == pytest.approx(stats.chi2.sf(fit.statistic, fit.dof), rel=0.02)


def test_unweighted_simulation_gives_the_likelihood_ratio_of_two_counts():
    data, counts = np.array([9, 4, 0, 2, 0]), np.array([20, 3, 1, 0, 0])
    fit = running.fit(region("sr", data, [S.free("n")], mc=ha.Binned(counts / 2, counts / 4)))
    table = stats.chi2_contingency([data[:4], counts[:4]], lambda_="log-likelihood")
    assert (fit.statistic, fit.dof) == (pytest.approx(table.statistic, abs=1e-4), 3)


def test_a_regions_part_is_what_the_fit_gains_without_it():
    shared = [S.lognormal("lumi", 1.02), S.free("w", "w")]
    plots = region("a", DATA, shared) | region("b", DATA - [300, 0, 50, 100], shared)
    whole, without = running.fit(plots), running.fit(plots, exclude="b")
    part = whole.regions["b"].comparison
    assert part.statistic == pytest.approx(whole.statistic - without.statistic, rel=0.02)
    assert (whole.dof, without.dof, part.dof) == (7, 3, 4)


def test_the_region_that_differs_is_named():
    plots = region("a", TOP + W) | region("b", TOP + W + [0, 0, 0, 300]) | region("c", TOP + W)
    fit = running.fit(plots)
    assert fit.pvalue < 0.01
    assert [name for name, entry in fit.regions.items() if entry.status == "differs"] == ["b"]


def test_variables_of_the_same_events_are_not_joined():
    rng = np.random.default_rng(1)

    def filled(name):
        one = hist.Hist.new.StrCat(["data", "top"], name="dataset").StrCat(["sr", "cr"], name="cut")
        labels = rng.choice(["data", "top"], 999), rng.choice(["sr", "cr"], 999)
        return one.Reg(4, 0, 1, name=name).Weight().fill(*labels, rng.random(999))

    output = {"pt": filled("pt"), "eta": filled("eta")}
    analysis = ha.Analysis.from_hists(output, data="data", process="dataset", by="cut")
    with pytest.raises(ha.InputError, match=r"same events.*only=\['pt/"):
        analysis.fit()
    assert set(analysis.fit(only=["pt/sr", "eta/cr"]).regions) == {"pt/sr", "eta/cr"}


def test_a_signal_is_left_out_fixed_or_fitted():
    signal = np.array([0.0, 0, 100, 0])
    plot = Distribution(ha.Binned(TOP + 3 * signal), {"top": exact(TOP)}, {"h": exact(signal)})
    out, fixed, free = (running.fit({"sr": plot}, signal_strength=x) for x in (0, 3, None))
    assert (out.statistic > 30, out.dof, fixed.statistic) == (True, 4, pytest.approx(0, abs=1e-9))
    assert free.parameters["signal_strength"] == pytest.approx((3, 2800**0.5 / 100), rel=1e-3)


@pytest.mark.parametrize(
    ("plots", "method", "code"),
    [
        (region("sr", [5], [S.free("n")], top=exact([3.0])), "calibrated", "nothing-to-test"),
        (region("sr", [5, 1], top=exact([3.0, 0])), "calibrated", "exact-zero"),
        (region("sr", DATA + 0.5), "calibrated", "weighted-data"),
        (region("sr", [5, 1], top=exact([6.0, 2])), "asymptotic", "low-expected-count"),
    ],
)
def test_a_result_that_cannot_be_trusted_says_so(plots, method, code):
    with pytest.warns(ha.HistagreeWarning):
        fit = running.fit(plots, method=method)
    assert (fit.valid, [one.code for one in fit.diagnostics]) == (False, [code])
    json.dumps(fit.to_dict(), allow_nan=False)


def test_a_fit_that_fails_says_so(monkeypatch):
    monkeypatch.setattr(minimisation, "_ROUNDS", 0)
    with pytest.warns(ha.HistagreeWarning, match="did not converge"):
        fit = running.fit(region("sr", systematics=[S.free("n")]))
    assert not (fit.valid)
    assert not (fit.converged)
    assert not (fit.regions.passed)


def test_two_factors_on_one_process_cost_one_degree_of_freedom():
    fit = running.fit(region("sr", systematics=[S.free("a"), S.free("b"), S.norm("c", 0.1, "w")]))
    assert (fit.dof, [one.code for one in fit.diagnostics]) == (3, ["undetermined"])
    assert np.isnan(fit.parameters["a"].error)
    assert 0 < fit.pull_errors["c"] < 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"only": "rs"}, "nearest name is 'sr'"),
        ({"exclude": "*"}, "No region is left"),
        ({"signal_strength": "1"}, "must be a number"),
        ({"method": "exact"}, "method"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ha.InputError, match=words):
        running.fit(region("sr"), **options)


def test_one_name_cannot_be_both_free_and_constrained():
    with pytest.raises(ha.InputError, match="'n' has another kind"):
        running.fit(region("a", DATA, [S.free("n")]) | region("b", DATA, [S.norm("n", 0.1)]))


def test_toys_repeat_with_their_seed():
    first, second = (running.fit(region("sr"), method=ha.Toys(99, 1)) for _ in range(2))
    assert (first.pvalue, first.method, first.toys) == (second.pvalue, "toys", 99)
    assert first.pvalue_error > 0


def test_it_shows_itself_and_survives_a_pickle(fit):
    for shown in (repr(fit), fit._repr_html_(), repr(pickle.loads(pickle.dumps(fit)))):
        assert all(
            word in shown for word in (f"{fit.pvalue:#.4g}", "w_norm", "jes", "control_region")
        )


def test_names_stay_text():
    fit = running.fit(region("<b>\x1b", systematics=[S.norm("<script>$x", 0.1)]))
    assert "<script>" not in fit._repr_html_()
    assert "\x1b" not in repr(fit)


def test_the_figure_has_each_region_and_the_pulls(fit):
    *regions, pulls = fit.plot(log=True)
    for ax, name in zip(regions[::2], ["signal_region", "control_region"], strict=True):
        assert any(name in text.get_text() for text in ax.findobj(plt.Text))
    assert sorted(pulls.containers[0][0].get_xdata()) == sorted(fit.pulls.values())
    _, ax = plt.subplots()
    assert fit.plot("pulls", ax=ax) is ax
    with pytest.raises(ha.InputError, match="one region"):
        fit.plot(ax=ax)
    plt.close("all")
