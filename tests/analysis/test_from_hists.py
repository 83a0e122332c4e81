import copy

import hist
import numpy as np
import pytest
from numpy.testing import assert_allclose

import histagree as ha

pytestmark = pytest.mark.filterwarnings("ignore:List indexing selection is experimental")

AXES = {"process": "dataset", "variation": "variation", "by": "region"}
ROLES = {"data": "data_*", "signal": ["zprime"]}
PLOTS = ["mass/cr", "mass/sr", "root/cr", "root/sr"]
GROUPS = {"top": ["ttbar", "top_*"], "W/Z": "wjets"}


def analysed(output, **options):
    return ha.Analysis.from_hists(output, **AXES | ROLES | options)


def by_dataset(output):
    datasets = output["mass"].axes["dataset"]
    return {one: {name: h[{"dataset": one}] for name, h in output.items()} for one in datasets}


def pvalues(analysis, **options):
    report = analysis.compare(**{"test": "chi2"} | options)
    return {name: entry.comparison.pvalue for name, entry in report.items()}


def test_each_plot_is_tested_as_by_hand_without_the_signal(output):
    found = pvalues(analysed(output))
    assert sorted(found) == PLOTS
    for name, pvalue in found.items():
        variable, region = name.split("/")
        h = output[variable][{"region": region}]
        parts = [h[one, "nominal", :] for one in ("ttbar", "top_s", "wjets")]
        systematics = [
            ha.Systematic.shape("jes", *(h[one, f"jes{way}", :] for way in ("Up", "Down")), of=i)
            for i, one in enumerate(("ttbar", "top_s", "wjets"))
        ] + [ha.Systematic.shape("btag", h["ttbar", "btagUp", :], h["ttbar", "btagDown", :], of=0)]
        data = h["data_A", "nominal", :] + h["data_B", "nominal", :]
        expected = ha.compare(
            data, parts, scale=1, systematics=systematics, method="calibrated", flow=True
        )
        assert pvalue == pytest.approx(expected.pvalue, rel=1e-9)


def test_every_layout_gives_the_same_numbers(output):
    expected = pvalues(analysed(output))
    unsummed = {
        one: {name: h[{"dataset": [one]}] for name, h in output.items()}
        for one in output["mass"].axes["dataset"]
    }
    turned = {name: h.project(name, "variation", "region", "dataset") for name, h in output.items()}
    for analysis in (
        analysed(by_dataset(output), process=None),
        analysed({key: {key: own} for key, own in by_dataset(output).items()}, process=None),
        analysed(unsummed, process=None),
        analysed(unsummed),
        analysed(turned, variation=None),
    ):
        assert pvalues(analysis) == pytest.approx(expected)
    assert pvalues(analysed(output["mass"])) == pytest.approx({n: expected[n] for n in PLOTS[:2]})


def test_groups_and_factors_are_as_if_the_events_were_filled_so(output, events):
    factors = {"ttbar": 0.5, "top": 3, "*": 2}
    plot = analysed(output, groups=GROUPS, factors=factors).distributions["mass/sr"]

    def filled(stretch, power=1, btag=1):
        h = hist.Hist(output["mass"].axes["mass"])
        for name, factor in (("ttbar", 3 * btag), ("top_s", 6)):
            x, region, weight = events[name]
            h.fill(stretch * x, weight=(factor * weight * (region == "sr")) ** power)
        return h.values(flow=True)

    assert (list(plot.processes), list(plot.signals)) == (["top", "W/Z"], ["zprime"])
    assert_allclose(plot.processes["top"].sumw, filled(1))
    assert_allclose(plot.processes["top"].sumw2, filled(1, power=2))
    varied = {one.name: one for one in plot.systematics if one.of == ("top",)}
    assert_allclose(varied["jes"].down.sumw, filled(0.97))
    assert_allclose(varied["btag"].up.sumw, filled(1, btag=1.1))
    assert plot.data.sumw.sum() == sum((events[n][1] == "sr").sum() for n in ("data_A", "data_B"))


def test_scaled_counts_keep_the_errors_of_their_counts():
    counts = {"data": {"x": [50, 70]}, "mc": {"x": [100, 144]}}
    plot = ha.Analysis.from_hists(counts, data="data", factors={"mc": 0.5}).distributions["x"]
    assert_allclose(plot.processes["mc"].sumw2, [25, 36])


def test_a_wrong_yield_fails_unless_shapes_alone_are_asked_for(output):
    analysis = analysed(output, factors={"*": 1.6})
    assert analysis.compare().counts["differs"] == 4
    assert analysis.compare(scale=None).passed
    assert analysed(output).compare().passed


def test_a_dataset_that_no_group_mentions_is_reported(output):
    with pytest.warns(ha.HistagreeWarning, match="no group.*wjets"):
        analysis = analysed(output, groups={"top": "t*"})
    assert list(analysis.distributions["mass/sr"].processes) == ["top", "wjets"]
    assert "wjets" in repr(analysis.compare())
    left_out = analysed(output, groups={"top": "t*", None: "wjets"})
    assert list(left_out.distributions["mass/sr"].processes) == ["top"]


def test_events_of_an_unlisted_dataset_are_reported():
    h = hist.Hist.new.StrCat(["data", "mc"], name="dataset").Reg(2, 0, 2, name="x").Double()
    h.fill(["data", "mc", "forgotten"], [0.5, 0.5, 1.5])
    with pytest.warns(ha.HistagreeWarning, match="end up in no plot"):
        ha.Analysis.from_hists(h, data="data", process="dataset")


def test_a_pattern_takes_neither_the_data_nor_a_signal_nor_what_is_named(output):
    plot = analysed(output, groups={"other": "*", "top": "ttbar"}).distributions["mass/cr"]
    h = output["mass"][:, "cr", "nominal", :]
    assert_allclose(plot.processes["other"].sumw, (h["top_s", :] + h["wjets", :]).values(flow=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": "dataA"}, "Did you mean 'data_A'"),
        ({"signal": "Zprime"}, "Did you mean 'zprime'"),
        ({"process": "datset"}, "Did you mean 'dataset'"),
        ({"variation": "variations"}, "Did you mean 'variation'"),
        ({"by": "regions"}, "Did you mean 'region'"),
        ({"groups": {"top": "tbar"}}, "Did you mean 'ttbar'"),
        ({"factors": {"wjet": 2}}, "Did you mean 'wjets'"),
        ({"systematics": [ha.Systematic.norm("n", 0.1, of="wjet")]}, "Did you mean 'wjets'"),
        ({"groups": GROUPS, "systematics": [ha.Systematic.norm("n", 0.1, of="ttbar")]}, "'top'"),
        ({"groups": {"a": "t*", "b": "top*"}}, "count twice"),
        ({"groups": {None: ["*_B", "wjets"], "top": "t*"}}, "only data or signals"),
        ({"groups": {"a": ["zprime", "wjets"]}}, "named in signal and in the group"),
        ({"factors": {"wjets": np.nan}}, "finite number"),
        ({"signal": "data_A"}, "both data and a signal"),
        ({"data": "*", "signal": ()}, "left for a process"),
        ({"by": "dataset"}, "different axes"),
        ({"process": None, "data": "data_A"}, "on the axis 'dataset'. Give that as process="),
        ({"variation": "region", "by": None}, "no label 'nominal'"),
    ],
)
def test_a_slip_is_an_error_that_names_the_cure(output, options, message):
    with pytest.raises(ha.InputError, match=message):
        analysed(output, **options)


def test_what_makes_no_plot_is_in_the_report(output):
    extras = {
        "truth": output["mass"][{"dataset": ["ttbar"]}],
        "unsplit": output["mass"][{"dataset": sum}],
        "sumw": {"ttbar": 3.5},
    }
    analysis = analysed(output | extras)
    report = analysis.compare()
    assert (report["truth"].status, report["unsplit"].status) == ("missing", "error")
    assert "sumw" in " ".join(report.notes)
    assert not report.passed
    assert analysis.compare(exclude=["truth", "unsplit"]).passed


def test_a_variable_that_one_dataset_lacks_is_noted(output):
    uneven = by_dataset(output)
    del uneven["top_s"]["root"]
    analysis = analysed(uneven, process=None)
    assert "root of top_s" in " ".join(analysis.compare().notes)
    assert not analysis.distributions["root/sr"].processes["top_s"].sumw.any()


def test_further_systematics_join_and_variations_can_be_excluded(output):
    given = [ha.Systematic.norm("rate", 0.2, of="t*"), {"kind": "find", "exclude": "jes"}]
    result = analysed(output, systematics=given).compare()["mass/sr"].comparison
    assert set(result.pulls) == {"btag", "rate"}


def test_the_results_go_back_onto_hist_objects_and_the_output_is_untouched(output):
    before = copy.deepcopy(output)
    analysis = analysed(output, groups=GROUPS, factors={"top": 1.1})
    report = analysis.compare()
    for histograms in (analysis.data, analysis.prediction):
        annotated = report.annotate(histograms)["mass/sr"]
        assert annotated.axes.name == ("mass",)
        assert ha.annotation(annotated).pvalue == report["mass/sr"].comparison.pvalue
    annotated = report.annotate(output)["mass"]["sr"]
    data = output["mass"][:, "sr", "nominal", :]
    assert_allclose(annotated.values(), (data["data_A", :] + data["data_B", :]).values())
    assert ha.annotation(annotated).pvalue == report["mass/sr"].comparison.pvalue
    assert output == before


def test_a_fit_joins_regions_and_misses_no_plot(output):
    analysis = analysed(output | {"unsplit": output["mass"][{"dataset": sum}]})
    with pytest.raises(ha.InputError, match="unsplit can't be fitted"):
        analysis.fit()
    with pytest.raises(ha.InputError, match="only"):
        analysis.fit(exclude="unsplit")
    assert sorted(analysis.fit(only="mass").regions) == PLOTS[:2]


def test_a_table_of_yields_is_a_plot_of_one_bin_in_each_region(output):
    plot = analysed({"n": output["mass"][{"mass": sum}]}).distributions["n/sr"]
    top = output["mass"]["ttbar", "sr", :, sum]
    (btag,) = (one for one in plot.systematics if one.name == "btag")
    assert_allclose(plot.processes["ttbar"].sumw, [top["nominal"].value])
    assert_allclose(btag.up.sumw, [top["btagUp"].value])


def test_a_variation_of_profiles_moves_the_mean_of_all_processes():
    h = hist.Hist.new.StrCat(["data", "a", "b"], name="dataset").StrCat(["nominal", "sUp"])
    h = h.Reg(1, 0, 1, name="x").Mean()
    for dataset, variation, ys in (
        ("data", "nominal", [1, 3]),
        ("a", "nominal", [1, 2]),
        ("a", "sUp", [2, 3]),
        ("b", "nominal", [3, 6]),
    ):
        h.fill(dataset, variation, [0.5, 0.5], sample=ys)
    analysis = ha.Analysis.from_hists(h, data="data", process="dataset", factors={"a": 3})
    (systematic,) = analysis.distributions["x"].systematics
    assert systematic.up.sumw[1] == pytest.approx(np.average([2, 3, 3, 6], weights=[3, 3, 1, 1]))
    assert analysis.compare()["x"].comparison.pulls.keys() == {"s"}


def test_a_bare_star_takes_what_the_other_groups_leave(output):
    groups = {"rest": "*", "top": "t*", "observed": "data_*", "new": "z*"}
    analysis = analysed(output, data="observed", signal="new", groups=groups)
    plain = analysed(output, groups={"rest": "wjets", "top": ["ttbar", "top_s"]})
    assert list(analysis.distributions["mass/sr"].processes) == ["rest", "top"]
    assert [row["yield"] for row in analysis.yields()] == [row["yield"] for row in plain.yields()]


@pytest.mark.parametrize("dataset", ["data_C", "ttbar_hdamp"])
def test_a_dataset_without_nominal_events_is_reported(output, dataset):
    mass = output["mass"].copy().fill(dataset, "sr", "other", [10, 50, 90])
    with pytest.warns(ha.HistagreeWarning, match=f"only variations: {dataset}"):
        analysed(mass)
