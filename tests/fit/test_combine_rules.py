"""Rules of Combine's that its manual leaves out. The statistics are from its own model classes."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import uproot
from scipy import optimize, special

import histagree as ha
from benchmarks.fit.models import write_histograms

CARDS = Path(__file__).parents[2] / "fixtures" / "cards"
HEAD = "shapes * * shapes.root $PROCESS $PROCESS_$SYSTEMATIC\nbin a\nprocess b\nprocess 1\n"


def deviance(n, mean):
    return 2 * np.sum(special.kl_div(n, mean))


def quietly(analysis, **options):
    with warnings.catch_warnings(action="ignore", category=ha.HistagreeWarning):
        return analysis.fit(**options)


@pytest.mark.parametrize(
    ("name", "statistic", "said"),
    [
        ("min_neg", 0, "the others keep its total"),
        ("min_neg_idle", 0, "negative bins"),
        ("min_neg_total", 0.698, "negative bins"),
        ("mc_neg_gauss", 9.702, "raises its total"),
        ("rp_overlap", 0, "line 11: line 10 has k on b in sr too"),
        ("rp_param_range", 3.66, "line 10: k has a param line"),
        ("rp_two_ranges", 0, "line 10 defines it"),
        ("rp_param_far", 2121, "bound: k = 1.04"),
        ("mc_rate_off", 0, "not the 100900"),
        ("mc_gmN_off", 5.037, "the 41 events of its histogram"),
        ("shape_small_norm", 8.029, "under 0.1%"),
        ("shapes_glob", 9.20, "line 4: Combine takes a whole name"),
    ],
)
def test_the_statistic_is_combines_and_the_rule_is_named(name, statistic, said):
    fit = quietly(ha.Analysis.from_datacard(CARDS / f"{name}.txt"))
    assert fit.statistic == pytest.approx(statistic, rel=1e-3, abs=2e-3)
    assert said in " ".join(note.message for note in fit.diagnostics)


@pytest.mark.parametrize("line", ["", "j shape 1", "j shapeN 1"])
@pytest.mark.parametrize(("statistics", "first"), [("", 50), ("* autoMCStats -1", 62)])
def test_every_view_has_the_cropped_template(card, tmp_path, line, statistics, first):
    nominal = np.array([62.0, -12]), np.zeros(2)
    shapes = {"data_obs": np.array([55.0, 0]), "b": nominal, "b_jUp": nominal, "b_jDown": nominal}
    write_histograms(tmp_path / "shapes.root", shapes)
    analysis = card(f"{HEAD}rate -1\n{line}\n{statistics}")
    first = 50 if "shapeN" in line else first
    assert analysis.prediction["a"].values() == pytest.approx([first, 0])
    assert analysis.yields()[0]["yield"] == pytest.approx(first)
    assert analysis.fit().statistic == pytest.approx(deviance(55, first), abs=1e-5)


def test_a_shape_changes_the_total_by_the_ratio_of_its_histograms_whatever_the_rate(card, tmp_path):
    b = np.array([600.0, 400])
    shapes = {"data_obs": 1.1 * b, "b": b, "b_jUp": 1.02 * b, "b_jDown": b / 1.02}
    write_histograms(tmp_path / "shapes.root", shapes)
    best = optimize.minimize_scalar(lambda x: deviance(1100, 1009 * 1.02**x) + x**2)
    assert card(f"{HEAD}rate 1009\nj shape 1").fit().statistic == pytest.approx(best.fun, abs=1e-5)


@pytest.mark.parametrize(("first", "second", "bound"), [("lnN", "shape", 7), ("shape", "lnN", 4)])
def test_the_first_line_of_a_nuisance_gives_its_range(card, tmp_path, first, second, bound):
    b = np.array([6e4, 4e4])
    write_histograms(
        tmp_path / "shapes.root", {"data_obs": 2 * b, "b": b, "b_jUp": b, "b_jDown": b}
    )
    lines = {"lnN": "j lnN 1.01", "shape": "j shape 1"}
    fit = quietly(card(f"{HEAD}rate -1\n{lines[first]}\n{lines[second]}"))
    assert fit.pulls["j"] == pytest.approx(bound)


def test_a_pattern_serves_where_combine_would_find_no_line(card, tmp_path):
    write_histograms(tmp_path / "shapes.root", {"data_obs": np.ones(2), "b": np.ones(2)})
    assert not card(HEAD.replace("* *", "* a*") + "rate -1").fit().diagnostics


def test_of_several_cycles_the_first_in_the_file_is_read_as_by_root(card, tmp_path):
    with uproot.recreate(tmp_path / "shapes.root") as file:
        for name, events in [("data_obs", 12.0), ("b", 10.0), ("b", 20.0), ("b", 30.0)]:
            file[name] = np.array([events]), np.arange(2.0)
    with pytest.warns(ha.HistagreeWarning, match="line 1: b;1 is read"):
        assert card(HEAD + "rate -1").fit().statistic == pytest.approx(deviance(12, 10))


@pytest.mark.parametrize("background", ["", "0"])
def test_a_channel_without_background_has_yields(card, background):
    columns = ["bin a b", "process s top", "process 0 1", "rate 3 8"]
    if background:
        columns = [f"{row} {last}" for row, last in zip(columns, ["a", "top", 1, 0], strict=True)]
    analysis = card("\n".join(["bin a b", "observation 2 9", *columns]))
    yields = {row["role"]: row["yield"] for row in analysis.yields(only="a")}
    assert (yields["total"], yields["signal"], yields["data"]) == (0, 3, 2)
    assert analysis.prediction["a"].values().tolist() == [0]
    with warnings.catch_warnings(action="ignore", category=ha.HistagreeWarning):
        assert not analysis.compare().passed
    assert analysis.fit(signal_strength=1).statistic == pytest.approx(deviance([2, 9], [3, 8]))


def test_a_comparison_names_the_rules_that_change_its_templates():
    assert "not the 100900" in " ".join(
        ha.Analysis.from_datacard(CARDS / "mc_rate_off.txt").compare().notes
    )


@pytest.mark.parametrize("other_bins", [3, 4])
def test_in_a_shorter_channel_a_negative_bin_is_morphed_from_zero(card, tmp_path, other_bins):
    """The rule is that of ``FastVerticalInterpHistPdf2::setActiveBins``, written out here."""
    b, shift, data = np.array([70.0, 40, -10]), np.array([-20.0, 15, 5]), np.array([40.0, 60, 0])
    shapes = {"a/data_obs": data, "a/b": b, "a/b_jUp": b + shift, "a/b_jDown": b - shift}
    shapes |= dict.fromkeys(["c/data_obs", "c/b"], np.full(other_bins, 20.0))
    write_histograms(tmp_path / "shapes.root", {name: (h, abs(h)) for name, h in shapes.items()})
    head = HEAD.replace("$P", "$CHANNEL/$P").split("bin")[0]
    fit = card(f"{head}bin a c\nprocess b b\nprocess 1 1\nrate -1 -1\nj shape 1 -").fit()

    def q(x):
        morphed = np.maximum((np.maximum(b, 0) if other_bins > 3 else b) + x * shift, 0)
        return deviance(data, 100 * morphed / morphed.sum()) + x**2

    best = optimize.minimize_scalar(q, bounds=(0, 4))
    assert fit.statistic == pytest.approx(best.fun, abs=1e-4)
    assert any("fewer bins" in note.message for note in fit.diagnostics) == (other_bins > 3)
