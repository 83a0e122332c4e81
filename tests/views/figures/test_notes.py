"""What makes the plots of an analysis fit for a note."""

import hist
import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

import histagree as ha
from histagree.cli import main
from histagree.views.figures.book import Book

pytestmark = pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")

EVENTS = {
    "CR": {"data": 310, "top": 200, "w": 90, "z": 10},
    "SR": {"data": 95, "top": 10, "w": 60, "z": 30},
}


@pytest.fixture(scope="module")
def analysis():
    h = hist.Hist(
        hist.axis.StrCategory(list(EVENTS["CR"]), name="dataset"),
        hist.axis.StrCategory(list(EVENTS), name="region"),
        hist.axis.Regular(3, 0, 3, name="x"),
    )
    for region, datasets in EVENTS.items():
        for dataset, events in datasets.items():
            h.fill(dataset, region, np.repeat([0.5, 1.5, 2.5, 9], events))
    return ha.Analysis.from_hists({"x": h}, data="data", process="dataset", by="region")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def region(ax):
    return "".join(text.get_text() for text in ax.texts if text.get_gid() == "region")


def of_each_page(report, read, **options):
    book = Book(report, options)
    figures = book.figures(headed=False)
    return {name: read(page.axes[0]) for name, page in zip(book.names, figures, strict=True)}


@pytest.mark.parametrize(
    ("options", "from_the_top"),
    [({"log": True}, ["z", "w", "top"]), ({"log": True, "sort": "yield"}, ["w", "top", "z"])],
)
def test_every_page_has_one_order(analysis, options, from_the_top):
    legends = of_each_page(analysis.compare(), legend, **options)
    assert [entries[1:4] for entries in legends.values()] == [from_the_top] * 2


def test_stacks_that_were_given_in_other_orders_get_one():
    def stack(*names):
        return [ha.Binned([10, 20]).replace(name=name) for name in names]

    stacks = {"a": stack("top", "z"), "b": stack("top", "w", "z"), "c": stack("z", "w", "top")}
    report = ha.compare_all({name: [31, 58] for name in stacks}, stacks)
    legends = of_each_page(report, legend)
    assert legends["b"][1:4] == legends["c"][1:4] == ["z", "w", "top"]


def test_a_plot_names_its_region_by_every_way(analysis):
    report = analysis.compare(config={"rule": [{"match": "x/SR", "blind": [-np.inf, np.inf]}]})
    assert of_each_page(report, region, caption=False) == {"x/CR": "CR", "x/SR": "SR"}
    result = report["x/CR"].comparison
    for given, written in ((None, "CR"), ("Top control", "Top control"), ("", "")):
        assert region(result.plot(ax=Figure().subplots(), region=given)) == written


def test_a_fit_takes_the_options_and_tells_that_it_has_no_flow(analysis):
    with pytest.warns(ha.HistagreeWarning, match="no part in the fit"):
        axes = analysis.fit().plot("regions", ratio_range=(0.8, 1.3), ylabel="Jets", flow="sum")
    plt.close("all")
    assert {region(ax) for ax in axes[::2]} == {"x/CR", "x/SR"}
    assert {ax.get_ylabel() for ax in axes[::2]} == {"Jets"}
    assert {ax.get_ylim() for ax in axes[1::2]} == {(0.8, 1.3)}


def test_a_ratio_beyond_its_range_gets_an_arrow():
    result = ha.compare([100, 300, 20], [100, 100, 100], scale=1)
    _, ratio = result.plot(ax=Figure().subplots(2), ratio_range=(0.5, 1.5))
    arrows = {line.get_marker(): list(line.get_xdata()) for line in ratio.lines}
    assert (arrows["^"], arrows["v"]) == ([1.5], [2.5])


@pytest.mark.parametrize(
    "options",
    [
        *({"ratio_range": given} for given in (0.5, (2, 1), (0, np.inf), "01", (0, 1, 2))),
        {"ratio_range": (0, 2), "panel": "residuals"},
        {"flow": True},
        {"sort": "size"},
        {"ylabel": 3},
    ],
)
def test_a_mistaken_option_is_named(options):
    with pytest.raises(ha.InputError, match=next(iter(options))):
        ha.compare([5, 6], [6, 5]).plot(**options)


def test_the_sides_of_a_report_go_by_their_names():
    report = ha.compare_all({"a": [50, 60], "b": [0, 0], "c": [1, 2]}, {k: [6, 5] for k in "ab"})
    legends = of_each_page(report, legend)
    assert legends["a"][:2] == legends["b"][:2] == ["New", "Reference"]
    assert legends["c"][0] == "New"
    assert report["a"].comparison.names == ["new", "reference"]
    assert report["b"].reason.startswith("The new histogram is empty")


def test_the_flags_reach_the_plot(fixtures, tmp_path):
    sides = [f"{fixtures}/release_{side}.root:muons/pt" for side in ("new", "reference")]
    flags = ["--ratio-range", "0.25:1.75", "--ylabel", "Muons", "--sum-flow", "--sort", "yield"]
    with plt.rc_context({"svg.fonttype": "none"}):
        main([*sides, "--plot", str(tmp_path / "pt.svg"), *flags])
    written = (tmp_path / "pt.svg").read_text("utf-8")
    assert all(word in written for word in (">Muons<", ">Ratio<", ">Reference<"))
    assert "∞" not in written
