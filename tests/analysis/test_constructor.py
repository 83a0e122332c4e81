import pickle

import hist
import numpy as np
import pytest
import uproot

import histagree as ha

NAMES = ("ttbar", "wjets", "diboson")


def pvalues(report):
    return {name: entry.comparison.pvalue for name, entry in report.items()}


@pytest.fixture
def file(fixtures):
    return fixtures / "analysis.root"


@pytest.mark.parametrize(
    "systematics", [[], [{"kind": "find"}, ha.Systematic.norm("n", 0.2, "wjets")]]
)
def test_patterns_give_what_compare_all_gives(file, systematics):
    data, listed = f"{file}:*/data_obs", [f"{file}:*/{name}" for name in NAMES]
    expected = pvalues(ha.compare_all(data, listed, scale=1, systematics=systematics))
    for processes in (listed, dict(zip(NAMES, listed, strict=True))):
        analysis = ha.Analysis(data, processes, systematics=systematics)
        assert pvalues(analysis.compare()) == pytest.approx(expected)
        for name, plot in analysis.distributions.items():
            assert (plot.region, tuple(plot.processes)) == (name, NAMES)


def test_found_systematics_apply_to_the_plot_that_they_were_found_in(file):
    data, listed = f"{file}:*/data_obs", [f"{file}:*/{name}" for name in NAMES]
    found = ha.Systematic.find([one.replace("*", "signal_region") for one in listed])
    report = ha.Analysis(data, listed, systematics=found).compare()
    assert {name for name, entry in report.items() if entry.comparison.pulls} == {"signal_region"}


def test_single_histograms_and_stacks(output):
    h = output["mass"][:, "sr", "nominal", :]
    data, stack = (
        [h["data_A", :], h["data_B", :]],
        h.stack("dataset")[:3],
    )
    report = ha.Analysis(data, stack, signal={"Z'": h["zprime", :]}).compare(test="chi2")
    expected = ha.compare(data, stack, scale=1, method="calibrated", flow=True)
    assert pvalues(report) == pytest.approx({"mass": expected.pvalue})


def test_variables_of_the_same_events_are_not_taken_for_regions(output):
    def collection(dataset, regions):
        return {f"{r}/{v}": h[dataset, r, "nominal", :] for v, h in output.items() for r in regions}

    analysis = ha.Analysis(collection("data_A", ["sr"]), {"top": collection("ttbar", ["sr"])})
    assert [(p.variable, p.region) for p in analysis.distributions.values()] == [
        ("mass", "sr"),
        ("root", "sr"),
    ]
    bare = ha.Analysis({"a": [5, 7], "b": [6, 6]}, {"top": {"a": [4, 7], "b": [6, 5]}})
    assert [plot.region for plot in bare.distributions.values()] == ["", ""]


@pytest.mark.parametrize(
    ("processes", "options", "message"),
    [
        ({}, {}, "no processes"),
        ({"top": [5, 6]}, {}, "a collection, but 'top' is one histogram"),
        ({"a": {"top": [5, 6]}}, {}, "Put the processes outermost"),
        ({"top": {"c": [5, 6]}}, {}, "no plot to make.*Not in"),
        ({"top": {"a": [5, 6]}}, {"signal": {"top": {"a": [1, 1]}}}, "both a process and a signal"),
        ({"top": {"a": [5, 6]}}, {"systematics": [{"kind": "find"}]}, "No variations were found"),
        ({"top": {"a": [5, 6]}}, {"systematics": [ha.Systematic.shape("s", [1, 2, 3])]}, "no plot"),
        (
            {"top": {"a": [5, 6], "b": [7, 8]}},
            {"systematics": [ha.Systematic.shape("s", [6, 7])]},
            "fit both a and b",
        ),
    ],
)
def test_arguments_that_do_not_fit_are_refused(processes, options, message):
    with pytest.raises(ha.InputError, match=message):
        ha.Analysis({"a": [5, 7], "b": [6, 6]}, processes, **options)


def test_a_central_region_is_no_variation():
    h = hist.Hist.new.StrCat(["central", "forward"], name="eta").Double().fill(["central"] * 9)
    (plot,) = ha.Analysis(h, {"mc": h}).distributions.values()
    assert plot.data.axes[0].labels == ("central", "forward")


def test_variations_in_the_file_of_a_process_are_no_plots(tmp_path):
    edges = np.arange(4.0)
    contents = {
        "data": {"sr/x": [50, 31, 20]},
        "top": {"sr/x": [48, 30, 22], "sr/x_jesUp": [52, 33, 25], "sr/x_jesDown": [44, 27, 19]},
    }
    contents["top"]["sr/pileup"] = [5, 5, 5]
    paths = {name: str(tmp_path / f"{name}.root") for name in contents}
    for name, own in contents.items():
        with uproot.recreate(paths[name]) as file:
            for key, values in own.items():
                file[key] = np.array(values, float), edges
    find = [{"kind": "find"}]
    for analysis in (
        ha.Analysis(paths["data"], {"top": paths["top"]}, systematics=find),
        ha.Analysis.from_hists(paths, data="data", systematics=find),
    ):
        statuses = {name: entry.status for name, entry in analysis.compare().items()}
        assert statuses == {"sr/x": "agrees", "sr/pileup": "missing"}
        assert analysis.yields(only="sr/x")[0]["syst"] == 10
    with pytest.warns(ha.HistagreeWarning, match="not used: sr/x_jesUp"):
        ha.Analysis(paths["data"], {"top": paths["top"]})


def test_an_unpickled_report_still_guards_its_input(tmp_path, monkeypatch):
    card = tmp_path / "card.txt"
    text = "imax 1\njmax 1\nkmax 0\nbin a\nobservation 11\n"
    text += "bin a a\nprocess s b\nprocess 0 1\nrate 1 10\n"
    card.write_text(text, encoding="utf-8")
    stored = pickle.dumps(ha.Analysis.from_datacard(card).compare())
    monkeypatch.setattr("histagree.io.output._inputs", {})  # As in another process.
    with pytest.raises(ha.InputError, match="would overwrite the input"):
        pickle.loads(stored).to_json(card)
    assert card.read_text(encoding="utf-8") == text
