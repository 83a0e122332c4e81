"""What a result says beside its p-value, so that it doesn't mislead."""

import pickle

import hist
import numpy as np
import pytest

import histagree as ha
from histagree.views import summary
from tests.builders import as_hist, as_uhi, codes, quietly

WIDTHS = ha.Binned(
    [0.47, 0.15, 0.067, 0.037, 0.030, 0.026], np.square([0.35, 0.16, 0.009, 0.003, 0.002, 0.002])
)
OLD_WIDTHS = ha.Binned(
    [0.10, 0.08, 0.060, 0.039, 0.029, 0.027], np.square([0.02, 0.01, 0.005, 0.002, 0.001, 0.001])
)


def test_fitted_widths_that_differ_only_as_events():
    assert quietly(ha.compare, WIDTHS, OLD_WIDTHS).pvalue < 0.05
    as_estimates = ha.compare(WIDTHS, OLD_WIDTHS, weighting="EE").pvalue
    (note,) = [
        note
        for note in quietly(ha.compare, WIDTHS, OLD_WIDTHS).diagnostics
        if note.code == "may-be-estimates"
    ]
    assert f"p = {as_estimates:.2g}" in note.message
    assert "may-be-estimates" not in codes(quietly(ha.compare, WIDTHS, OLD_WIDTHS, weighting="WW"))
    events = ha.Binned([300, 500], [170, 290]), ha.Binned([500, 300], [280, 190])
    assert not ha.compare(*events).diagnostics


def test_double_storage_through_uhi_may_be_weighted():
    weighted = hist.Hist.new.Reg(2, 0, 2).Double().fill([0, 0, 1], weight=[20, 11, 43])
    # boost-histogram 1.6 still passes on that it was weighted, which earns the stronger warning.
    (code,) = codes(quietly(ha.compare, as_uhi(weighted), [30, 40]))
    assert code in ("counts-assumed", "variances-unknown")
    assert not ha.compare(as_uhi(weighted), [30, 40], weighting="UU").diagnostics


@pytest.fixture
def analysis():
    mc = as_hist([1000, 2000, 1500], [1, 1, 1])
    lumi = ha.Systematic.norm("lumi", 0.1)
    return ha.Analysis(as_hist([1256, 2512, 1884]), {"mc": mc}, systematics=[lumi])


def test_a_large_pull_is_named_in_the_table_and_the_plot(analysis):
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    report = analysis.compare(alpha=0.001)
    (entry,) = report.values()
    words = "'lumi' is pulled by +2.5 sigma"
    assert entry.status == "agrees"
    assert words in repr(report).split("\n\n")[1]
    assert "pulled by +2.5" in report.to_latex().rpartition("tabular}{")[2]
    figure = Figure()
    entry.comparison.plot(ax=figure.subplots(2))
    assert any(words in text.get_text() for text in figure.findobj(Text))


def test_many_small_pulls_are_no_large_one():
    rng = np.random.default_rng(3)
    data = rng.poisson(10_000 * rng.normal(1, 0.1, 50))
    per_bin = ha.Systematic.per_bin("model", 0.1)
    result = ha.compare(data, ha.Binned([10_000] * 50, 0), scale=1, systematics=[per_bin])
    assert abs(result.pulls["model"]) > 5
    assert "large-pull" not in codes(result)


def test_a_large_pull_is_named_and_not_the_longer_one_of_many_bins():
    rng = np.random.default_rng(3)
    data = rng.poisson(13_000 * rng.normal(1, 0.01, 50))
    systematics = [ha.Systematic.per_bin("model", 0.013), ha.Systematic.norm("lumi", 0.1)]
    result = ha.compare(data, ha.Binned([10_000] * 50, 0), scale=1, systematics=systematics)
    assert abs(result.pulls["model"]) > result.pulls["lumi"]
    assert summary.large_pulls(result).endswith("'lumi' is pulled by +3.0 sigma")


def test_an_analysis_can_be_tested_without_its_systematics(analysis):
    def pulls(**options):
        (entry,) = analysis.compare(**options).values()
        return list(entry.comparison.pulls)

    assert pulls(systematics=[]) == ["lumi"]
    assert pulls(own_systematics=False) == []
    assert pulls(own_systematics=False, systematics=[ha.Systematic.norm("k", 0.3)]) == ["k"]


def test_a_factor_of_a_dataset_and_a_group_of_one_name():
    output = {name: {"x": as_hist([10, 20], [10, 20])} for name in ("data", "tt", "w")}
    with pytest.warns(ha.HistagreeWarning, match="'tt' in factors is ambiguous"):
        ha.Analysis.from_hists(output, data="data", groups={"tt": ["tt", "w"]}, factors={"tt": 2})


def test_annotating_what_was_not_tested_warns():
    data, top, w = as_hist([30, 50, 20, 9]), as_hist([20, 30, 9, 5]), as_hist([12, 18, 9, 7])
    other = as_hist([50, 30, 20, 9])
    result = ha.compare(data, [top, w], rebin=[0, 1, 2, 4], blind=(2, 4))
    for tested in (data, top, as_hist([32, 48, 18, 12])):
        assert ha.annotation(result.annotate(tested)) == result
    with pytest.warns(ha.HistagreeWarning, match="none of those that were tested"):
        result.annotate(other)
    report = ha.compare_all({"a": data, "b": top}, {"a": top, "b": data})
    with pytest.warns(ha.HistagreeWarning, match="under their names: b\\.") as caught:
        report.annotate({"a": data, "b": other})
    assert [warning.filename for warning in caught] == [__file__]


def test_residuals_have_no_error_bars():
    from matplotlib.figure import Figure

    residuals = ha.compare(as_hist([30, 50, 20]), as_hist([40, 45, 20])).residual_hist()
    assert residuals.variances() is None
    (artists,) = residuals.plot(ax=Figure().subplots())
    assert artists.errorbar is None


def test_bare_arrays_are_rebinned_with_their_covariance():
    matrix = np.diag([1.0, 2, 3, 4]) + 0.5
    fine = ha.compare(
        [10, 20, 30, 40],
        [15, 19, 33, 31],
        rebin=2,
        systematics=[ha.Systematic.covariance("c", matrix)],
    )
    merged = ha.Systematic.covariance("c", matrix.reshape(2, 2, 2, 2).sum(axis=(1, 3)))
    assert fine.pvalue == pytest.approx(ha.compare([30, 70], [34, 64], systematics=[merged]).pvalue)


def test_bare_arrays_are_rebinned_with_their_variations():
    def pvalue(data, mc, up, **options):
        return ha.compare(data, mc, systematics=[ha.Systematic.shape("s", up)], **options).pvalue

    fine = pvalue([10, 20, 30, 40], [15, 19, 33, 31], [17, 22, 31, 30], rebin=2)
    assert fine == pytest.approx(pvalue([30, 70], [34, 64], [39, 61]))


class Tagged(ha.Comparison):
    pass


class Nightly(ha.Report):
    def __init__(self, report, night):
        super().__init__(report.entries, new="a", reference="b", alpha=0.05, correction="holm")
        self.night = night


def test_a_users_subclass_pickles():
    result = ha.compare([30, 50, 20], [40, 45, 20])
    tagged = pickle.loads(pickle.dumps(Tagged(**vars(result))))
    assert (type(tagged), tagged, len(tagged.each)) == (Tagged, result, 2)
    report = ha.compare_all({"x": [30, 50, 20]}, {"x": [40, 45, 20]})
    nightly = pickle.loads(pickle.dumps(Nightly(report, 7)))
    assert (type(nightly), nightly.night, nightly["x"].pvalue) == (Nightly, 7, report["x"].pvalue)
