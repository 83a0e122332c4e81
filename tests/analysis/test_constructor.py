import hist
import pytest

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
