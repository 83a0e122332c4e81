"""A fit says when its number can't be trusted, and when a line of its input did nothing."""

import numpy as np
import pytest

import histagree as ha
from benchmarks.fit.models import modifier, random_card, workspace
from histagree.fit.running import fit

S = ha.Systematic
HEAD = "bin a b\nobservation {}\nbin a b\nprocess top top\nprocess 1 1\nrate {}\n"


@pytest.fixture
def counted(tmp_path):
    def fitted(body, data="7 10", rates="5 8"):
        (tmp_path / "card.txt").write_text(HEAD.format(data, rates) + body, encoding="utf-8")
        return ha.Analysis.from_datacard(tmp_path / "card.txt").fit()

    return fitted


def messages(result, code):
    return " ".join(one.message for one in result.diagnostics if one.code == code)


@pytest.mark.parametrize("count", [0, 2])
def test_a_prediction_that_stays_negative_gives_no_pvalue(count):
    rate = modifier("rate", "normsys", {"lo": 0.9, "hi": 1.1})
    spec = workspace({"sr": {"top": ([10, -3, 5], [rate])}}, {"sr": [10, count, 4]}, poi="")
    with pytest.raises(ha.InputError, match="In sr, the prediction is negative in bin 1"):
        ha.Analysis.from_workspace(spec).fit()


def test_a_negative_bin_with_an_error_is_lifted_at_its_cost():
    result = ha.Analysis([10, 0], {"mc": ha.Binned([10, -3], [1, 4])}).fit()
    assert result.statistic == pytest.approx((3 / 2) ** 2, abs=1e-3)


def test_a_prediction_that_is_held_at_zero_is_a_bound(counted):
    assert "In a, the fit takes" in messages(counted("k rateParam a top 1", "0 10"), "on-bound")
    assert not counted("k rateParam * top 1", "0 10").diagnostics


def test_an_event_where_nothing_is_expected_has_no_made_up_significance():
    spec = workspace({"sr": {"top": ([0], [])}}, {"sr": [1]}, poi="")
    with pytest.warns(ha.HistagreeWarning, match="allows none"):
        result = ha.Analysis.from_workspace(spec).fit()
    assert (result.pvalue, result.significance) == (0, np.inf)


def test_a_gamma_may_have_the_rate_of_one_more_event(counted):
    line = "side gmN 4 1.25 -"
    assert counted(line, rates="6.25 8").statistic == pytest.approx(counted(line).statistic)


def test_a_comment_needs_no_space_before_it(counted):
    assert counted("x lnN - 1.1#so").statistic == counted("x lnN - 1.1").statistic


@pytest.mark.parametrize("body", ["x lnN 1.1 - 1.5 lost a column", "* autoMCStats 0"])
def test_what_has_no_effect_in_a_card_is_noted_with_its_line(counted, body):
    assert "line 7" in messages(counted(body), "no-effect")


def test_an_lnn_in_fractions_is_warned_of(counted):
    with pytest.warns(ha.HistagreeWarning, match=r"line 7: 0.05 is a factor of 20.*1\.05"):
        counted("x lnN 0.05 -")
    assert not counted("x lnN 0.3 1.1").diagnostics


def test_what_has_no_effect_in_a_workspace_is_noted():
    channels = {"sr": {"top": ([10, 5], [modifier("top_norm", "normfactor")])}}
    spec = workspace(channels, {"sr": [9, 6]}, "", [{"name": "top_nrom", "fixed": True}])
    spec["observations"].append({"name": "cr", "data": [1]})
    said = messages(ha.Analysis.from_workspace(spec).fit(), "no-effect")
    assert all(word in said for word in ("top_nrom", "'top_norm'", "observations for cr"))


def test_systematics_under_which_anything_fits_are_warned_of():
    with pytest.warns(ha.HistagreeWarning):
        slips = [S.norm("lumi", 1.1), S.shape("jes", [11, 22], [9, 18])]
    analysis = ha.Analysis([110, 90], {"w": [10, 20], "top": [90, 80]}, systematics=slips)
    with pytest.warns(ha.HistagreeWarning, match="is 110%.*under jes.*with of="):
        analysis.fit()


def simulated(rng, mean, weight, spread=0):
    places = np.repeat(np.arange(len(mean)), rng.poisson(mean / weight))
    weights = weight * rng.lognormal(-(spread**2) / 2, spread, len(places))
    return ha.Binned(*(np.bincount(places, weights**k, len(mean)) for k in (1, 2)))


def test_a_process_of_few_and_heavy_events_leaves_a_fit_valid():
    rng, mean = np.random.default_rng(1), np.full(30, 100)
    data, top = rng.poisson(1.2 * mean), simulated(rng, mean, 0.1)
    assert (
        not ha.Analysis(data, {"top": top, "qcd": simulated(rng, mean / 5, 30)}).fit().diagnostics
    )


def test_a_thin_simulation_is_warned_of_only_if_its_weights_differ():
    rng, mean = np.random.default_rng(2), np.full(40, 2)
    data, alike = rng.poisson(2 * mean), {name: simulated(rng, mean, 1) for name in "ab"}
    assert not ha.Analysis(data, alike).fit().diagnostics
    with pytest.warns(ha.HistagreeWarning, match="very different weights"):
        ha.Analysis(data, {"mc": simulated(rng, 2 * mean, 1, 1.3)}).fit()


def test_a_normal_constraint_on_one_or_two_events_is_warned_of(tmp_path):
    with pytest.warns(ha.HistagreeWarning, match="threshold of 10"):
        fit({}, random_card(tmp_path, 101, 50, 1, threshold=0))
    assert not messages(fit({}, random_card(tmp_path, 101, 50, 1, threshold=10)), "thin-simulation")


def test_a_narrow_lnu_excuses_no_large_excess_before_the_fit(tmp_path):
    (tmp_path / "card.txt").write_text(HEAD.format("2000 9", "1000 8") + "u lnU 1.05 -", "utf-8")
    analysis = ha.Analysis.from_datacard(tmp_path / "card.txt")
    assert analysis.compare()["a"].status == "differs"
    assert analysis.yields()[0]["syst"] == pytest.approx(1000 * np.log(1.05) / np.sqrt(3))


FLOOR_DATA = [100, 60, 30, 12, 3, 2]


def ending_in(content, variance):
    return ha.Binned([100, 60, 30, 12, 3, content], [100, 60, 30, 12, 3, variance])


@pytest.mark.parametrize("variance", [0, 1e-18, 1e-9])
def test_a_floor_counts_as_the_empty_bin_that_it_replaced(variance):
    floored = ha.Analysis(FLOOR_DATA, {"mc": ending_in(1e-9, variance)}).fit()
    empty = ha.Analysis(FLOOR_DATA, {"mc": ending_in(0, 0)}).fit()
    # Two counts of equal weight, 2 and 0, have the deviance 4 ln 2.
    assert floored.statistic == pytest.approx(4 * np.log(2), abs=1e-4)
    assert floored.pvalue == empty.pvalue > 0.5
    assert [(note.code, note.bins) for note in floored.diagnostics] == [("floored", (5,))]
    assert not empty.diagnostics


def test_a_process_that_is_all_floor_is_found_beneath_a_signal():
    processes = {"mc": ending_in(0, 0), "rare": ha.Binned(np.full(6, 1e-9), np.zeros(6))}
    result = ha.Analysis(FLOOR_DATA, processes, signal={"higgs": [0, 0, 0, 0, 1, 2]}).fit()
    assert result.statistic == pytest.approx(4 * np.log(2), abs=1e-4)
    assert messages(result, "floored")


def test_a_workspace_keeps_its_floors_as_pyhf_does():
    spec = workspace({"sr": {"top": ([100, 1e-6], [])}}, {"sr": [100, 2]}, poi="")
    result = ha.Analysis.from_workspace(spec).fit()
    assert result.statistic == pytest.approx(2 * (2 * np.log(2e6) - 2), abs=1e-3)
    assert not messages(result, "floored")


def two_plots(names, second_total):
    data = dict(zip(names, ([2500, 1500], [1000, second_total - 1000]), strict=True))
    return ha.Analysis(data, {"mc": data})


@pytest.mark.parametrize("names", [("pt", "eta"), ("sr/pt", "sr/eta")])
def test_plots_that_may_share_their_events_are_warned_of(names):
    with pytest.warns(ha.HistagreeWarning, match="share no events is a guess.*only=.*by="):
        two_plots(names, 3999).fit()
    assert not two_plots(names, 3999).fit(only=names[0]).diagnostics


def test_independence_is_noted_as_a_guess_until_the_names_state_it():
    assert "sr, cr share no" in messages(
        two_plots(["sr", "cr"], 9000).fit(), "independence-assumed"
    )
    assert not two_plots(["sr/pt", "cr/pt"], 9000).fit().diagnostics


def test_a_fit_that_is_too_large_is_refused():
    with pytest.raises(ha.InputError, match="200,001 bins, and the limit is 200,000"):
        ha.Analysis(np.ones(200_001), {"mc": np.ones(200_001)}).fit()
    samples = {"fakes": (np.ones(4001), [modifier("free", "shapefactor")])}
    with pytest.raises(ha.InputError, match="4,001 parameters"):
        ha.Analysis.from_workspace(workspace({"sr": samples}, {"sr": np.ones(4001)}, "")).fit()


@pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")
@pytest.mark.parametrize(("filled", "is_rough"), [([80, 90, 99], True), ([3, 15, 30], False)])
def test_the_far_tail_of_three_events_with_a_free_normalisation_is_rough(filled, is_rough):
    top = np.exp(-np.arange(100) / 20), [modifier("mu", "normfactor")]
    spec = workspace({"sr": {"top": top}}, {"sr": np.bincount(filled, minlength=100)}, poi="")
    result = ha.Analysis.from_workspace(spec).fit()
    assert ("3 in 100 bins" in messages(result, "rough-calibration")) == is_rough
