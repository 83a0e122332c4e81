import math

import hist
import numpy as np
import pandas as pd
import pytest

import histagree as ha

PROCESSES = {"a": ha.Binned([60, 40], [9, 7]), "b": ha.Binned([20, 30], [4, 5])}


def errors(*systematics):
    rows = ha.Analysis([80, 70], PROCESSES, systematics=systematics).yields()
    return [row["syst"] for row in rows[:3]]


def test_yields_are_the_sums_of_the_events(output, events):
    analysis = ha.Analysis.from_hists(
        output,
        data="data_*",
        process="dataset",
        by="region",
        signal="zprime",
        systematics=[ha.Systematic.norm("lumi", 0.02)],
    )
    table = pd.DataFrame(analysis.yields(only="mass")).set_index(["region", "process"]).loc["sr"]
    weights = {name: w[region == "sr"] for name, (_, region, w) in events.items()}
    weights["Total"] = np.concatenate([weights[name] for name in ("ttbar", "top_s", "wjets")])
    weights["Data"] = np.concatenate([weights["data_A"], weights["data_B"]])
    assert list(table.role) == ["process"] * 3 + ["total", "signal", "data"]
    assert list(table["yield"]) == pytest.approx([weights[name].sum() for name in table.index])
    assert list(table.stat) == pytest.approx([np.linalg.norm(weights[n]) for n in table.index])
    # With the flow bins, jes moves no yield.
    btag, lumi = 0.08 * weights["ttbar"].sum(), 0.02 * weights["Total"].sum()
    assert table.syst["Total"] == pytest.approx(math.hypot(btag, lumi))


@pytest.mark.parametrize(
    ("systematics", "expected"),
    [
        ([ha.Systematic.norm("n", 0.1)], [10, 5, 15]),
        ([ha.Systematic.norm("n", 0.1, "a"), ha.Systematic.norm("n", -0.1, "b")], [10, 5, 5]),
        ([ha.Systematic.norm("n", 0.04, "a"), ha.Systematic.norm("m", 0.06, "b")], [4, 3, 5]),
        ([ha.Systematic.lognormal("n", math.exp(0.1), "b")], [0, 5, 5]),
        ([ha.Systematic.free("n", "a")], [0, 0, 0]),
        ([ha.Systematic.shape("s", [66, 42], [58, 38], "a")], [6, 0, 6]),
        ([ha.Systematic.shape("s", None, [75, 68])], [0, 0, 7]),
        ([ha.Systematic.per_bin("t", [0.05, 3 / 70])], [0, 0, 5]),
        ([ha.Systematic.covariance("c", [[9, 6], [6, 4]])], [0, 0, 5]),
    ],
)
def test_each_kind_of_systematic_gives_its_error(systematics, expected):
    assert errors(*systematics) == pytest.approx(expected)


def test_a_pattern_that_matches_no_plot_is_refused():
    with pytest.raises(ha.InputError, match="nearest name is 'mass'"):
        ha.Analysis({"mass": [8, 7]}, {"a": {"mass": [7, 7]}}).yields(only="mas")


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({"blind": True}, []),
        ({"blind": (60, 90)}, []),
        ({"blind": False}, ["cr", "sr"]),
        ({"config": {"rule": [{"match": "mass/sr", "blind": [60, 90]}]}}, ["cr"]),
        ({"blind": True, "config": {"rule": [{"match": "*/cr", "blind": False}]}}, ["cr"]),
    ],
)
def test_a_blinded_region_has_no_data_under_any_variable(output, options, shown):
    analysis = ha.Analysis.from_hists(output, data="data_*", process="dataset", by="region")
    rows = analysis.yields(only="root", **options)
    assert sorted(row["region"] for row in rows if row["role"] == "data") == shown
    assert len(rows) == 10 + len(shown)
    hidden = analysis.data["mass/sr"].sum(flow=True).value
    assert (f"${hidden:.0f}$" in rows.to_latex()) == ("sr" in shown)


def test_a_misspelt_blinding_rule_gives_no_yields():
    rules = {"rule": [{"match": "mas", "blind": [0, 1], "required": True}]}
    with pytest.raises(ha.InputError, match="required"):
        ha.Analysis({"mass": [8, 7]}, {"a": {"mass": [6, 9]}}).yields(config=rules)


def test_weights_that_kept_no_variances_get_no_error_of_counts():
    axis = hist.axis.Regular(2, 0, 2, name="x")
    x = [0.5] * 55 + [1.5] * 45
    output = {
        "data": hist.Hist(axis).fill([0.5, 1.5] * 50, weight=1),
        "lost": hist.Hist(axis).fill(x, weight=0.5),
        "kept": hist.Hist(axis, storage="weight").fill(x, weight=0.4),
    }
    rows = ha.Analysis.from_hists(output, data="data").yields()
    assert [row["stat"] for row in rows] == pytest.approx([np.nan, 4, np.nan, 10], nan_ok=True)
    assert rows.to_latex().count(r"\pm?") == 2
    # Nor may the variances of another dataset in its group stand in for them.
    merged = ha.Analysis.from_hists(output, data="data", groups={"all": "*"})
    assert math.isnan(merged.yields()[0]["stat"])
    assert merged.compare()["x"].status == "error"


@pytest.mark.parametrize("observed", [{}, {"y": [9, 9]}], ids=["missing", "other bins"])
def test_a_plot_without_yields_is_told_and_leaves_the_others(observed):
    processes = {"a": {"x": [6, 9], "y": [5, 5]}, "b": {"x": [1, 1], "y": [1, 2, 3]}}
    analysis = ha.Analysis({"x": [8, 7]} | observed, processes)
    with pytest.warns(ha.HistagreeWarning, match="no yields of y"):
        rows = analysis.yields()
    assert rows == analysis.yields(exclude="y")
    assert [row["yield"] for row in rows] == [15, 2, 17, 15]


def test_yields_print_as_a_table():
    lines = str(ha.Analysis([80, 70], PROCESSES).yields()).splitlines()
    assert [line.split() for line in lines[-3:]] == [
        ["Total", "150.0", "5.0", "0.0"],
        ["Data", "150"],
        ["Data", "/", "prediction", "1.000", "0.088", "0.000"],  # √(150 + 25)/150
    ]


def test_the_plots_of_a_region_share_a_table(output):
    analysis = ha.Analysis.from_hists(output, data="data_*", process="dataset", by="region")
    tables = str(analysis.yields()).split("\n\n")
    assert sorted(table.split()[0] for table in tables) == ["cr", "sr"]
    assert "Data" not in str(analysis.yields(blind=True))
