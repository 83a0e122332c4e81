"""What a plot for a note needs, and the figures of the other kinds of result."""

import hist
import mplhep
import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.colors import to_rgb
from matplotlib.patches import Rectangle, StepPatch
from numpy.testing import assert_allclose
from scipy import stats

import histagree as ha
from histagree.records.axis import Axis
from histagree.records.measurements import measurement
from tests.builders import on_axes

pytestmark = pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")

DATA = [30, 52, 41, 20]
PARTS = {"top": ha.Binned([20, 40, 20, 5], [4, 9, 5, 1]), "W/Z": ha.Binned([5, 15, 25, 12], 2)}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return ha.compare(DATA, PARTS, scale=1)


def drawn(ax):
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def caption(ax):
    return next((text for text in ax.texts if text.get_gid() == "caption"), None)


def test_a_signal_is_a_line_that_is_neither_stacked_nor_scaled():
    result = ha.compare(np.multiply(DATA, 3), PARTS)
    ax = result.plot(panel=None, signal={"Z'": [0, 400, 2, 0]})
    line = drawn(ax)["Z'"]
    assert_allclose(line.get_data().values, [0, 400, 2, 0])
    assert not line.get_fill()
    assert ax.get_ylim()[1] > 400


def test_the_signals_of_an_analysis_are_drawn_unless_switched_off():
    analysis = ha.Analysis({"m": DATA}, {"top": {"m": PARTS["top"]}}, signal={"X": {"m": DATA}})
    result = analysis.compare()["m"].comparison
    assert "X" in drawn(result.plot(panel=None))
    assert "X" not in drawn(result.plot(panel=None, signal=False))


@pytest.mark.parametrize(
    "colors", [["gold", "teal"], {"W/Z": "teal", "top": "gold", "other": "red"}]
)
def test_colours_and_labels_go_by_name_also_where_the_stack_is_reordered(result, colors):
    shown = drawn(result.plot(panel=None, log=True, colors=colors, labels={"top": "tt"}))
    assert shown["tt"].get_facecolor()[:3] == to_rgb("gold")
    assert shown["W/Z"].get_facecolor()[:3] == to_rgb("teal")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colors": {"top": "goldish"}}, "no colour"),
        ({"colors": ["gold"]}, "a list of 2"),
        ({"labels": {"W/Z": "V", "Top": "t"}}, "Did you mean 'top'"),
        ({"labels": {"qcd": "QCD"}}, "The names are"),
        ({"signal": [1, 2, 3]}, "binnings differ"),
        ({"experiment": {"lumi": 138}}, "must be a name"),
        ({"experiment": {"exp": "CMS", "luminosity": 138}}, "can't write"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_figure(result, options, message):
    with pytest.raises(ha.InputError, match=message):
        result.plot(**options)
    assert not plt.get_fignums()


def test_the_caption_survives_a_new_legend_and_can_be_switched_off(result):
    ax = result.plot(panel=None)
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {text.get_text() for text in ax.legend().get_texts()} == labels
    assert caption(ax).get_text().startswith(f"χ²/ndf = {result.statistic:.1f}/4, p = ")
    assert caption(result.plot(panel=None, caption=False)) is None


@pytest.mark.parametrize("name", ["CMS", "ATLAS", "Belle"])
def test_the_words_at_the_top_cover_neither_each_other_nor_the_data(result, name):
    with plt.style.context(getattr(mplhep.style, name, "default")):
        top, _ = result.plot(experiment={"exp": name, "text": "Preliminary", "lumi": 138})
        top.figure.draw_without_rendering()
        words = " ".join(text.get_text() for text in top.texts)
        ours = [caption(top).get_window_extent(), top.get_legend().get_window_extent()]
        theirs = [text.get_window_extent() for text in top.texts if text is not caption(top)]
    assert all(word in words for word in (name, "Preliminary", "138"))
    assert "Simulation" not in words
    assert not ours[0].overlaps(ours[1])
    assert not any(box.overlaps(other) for box in ours for other in theirs)
    tops = top.transData.transform(np.column_stack([np.arange(4) + 0.5, DATA + np.sqrt(DATA)]))
    assert not any(box.x0 < x < box.x1 and y > box.y0 for box in ours for x, y in tops)


@pytest.mark.parametrize(
    "axis",
    [
        hist.axis.Integer(0, 4),
        hist.axis.Integer(-2, 2),
        hist.axis.IntCategory([3, 7, 8, 11]),
        hist.axis.Variable([0, 0.5, 1, 900, 3900]),
    ],
)
def test_what_mplhep_draws_lines_up(axis):
    data = on_axes([axis], DATA)
    ax = ha.compare(data, on_axes([axis], [25, 55, 45, 17])).plot(panel=None)
    (ours,) = (patch for patch in ax.patches if isinstance(patch, StepPatch))
    if axis.traits.discrete:
        ax.figure.draw_without_rendering()
        ticks = {t.get_position()[0]: t.get_text().replace("−", "-") for t in ax.get_xticklabels()}
        assert [ticks[i + 0.5] for i in range(4)] == [str(value) for value in axis]
    (theirs,) = mplhep.histplot(data, ax=ax)
    assert_allclose(ours.get_data().edges, theirs.stairs.get_data().edges)


@pytest.mark.parametrize("options", [{"kind": "ratio"}, {"panel": "ratio", "per_width": True}])
def test_a_map_of_ratios_has_the_scale_of_the_test(options):
    first, second = np.array([[30, 40, 90], [20, 3, 25]]), np.array([[66, 90, 100], [56, 0, 40]])
    (mesh,) = ha.compare(first, second, scale=0.5).plot(**options).collections
    expected = first / np.where(second > 0, 0.5 * second, np.nan)
    assert_allclose(mesh.get_array().filled(np.nan), expected.T)
    assert mesh.norm(1) == pytest.approx(0.5)


@pytest.mark.parametrize("per_width", [False, True])
def test_a_distribution_is_a_curve_on_the_scale_of_the_bins(per_width):
    data = on_axes([hist.axis.Regular(4, -1, 1, flow=False)], DATA)
    result = ha.compare(data, stats.norm(0, 0.7), scale=150)
    (curve,) = (
        one
        for one in result.plot(panel=None, per_width=per_width).lines
        if len(one.get_xdata()) > 99
    )
    x, y = curve.get_data()
    assert_allclose(y, 150 * stats.norm(0, 0.7).pdf(x) * (1 if per_width else 0.5))


def test_a_measurement_is_points_with_their_own_errors_over_a_line_and_a_ratio():
    measured = ha.Binned.measurement([10, 8], ([1, 0.5], [2, 1]), edges=[0, 1, 3])
    predicted = ha.Binned([11, 7.5], 0.04, edges=[0, 1, 3])
    for pair in ((measured, predicted), (predicted, measured)):
        top, bottom = ha.compare(*pair).plot()
        for ax, unit in ((top, 1), (bottom, predicted.sumw[:, None])):
            bars = np.array(ax.containers[0].lines[2][-1].get_segments())
            assert_allclose(bars[:, :, 1], np.array([[9, 12], [7.5, 9]]) / unit)
        assert_allclose(drawn(top)["Prediction"].get_data().values, predicted.sumw)
    assert ha.compare(*pair).plot(panel="residuals")[1].get_ylabel() == "Residual"


def test_many_runs_are_a_map_that_names_the_odd_one():
    counts = np.random.default_rng(1).poisson(500, (150, 6))
    counts[77, :3] += 150
    ax = ha.compare_samples({f"run {i}": row for i, row in enumerate(counts)}).plot()
    assert ax.collections[0].get_array().shape == (150, 6)
    names = {text.get_text(): text.get_position()[1] for text in ax.get_yticklabels()}
    assert names["run 77"] == 149 - 77


@pytest.mark.parametrize("options", [{}, {"flow": True}, {"range": (10, 70)}])
def test_the_window_of_the_scan_is_shaded(options):
    axis, counts = hist.axis.Regular(20, 0, 100), np.full(20, 400)
    excess = counts + 200 * np.isin(np.arange(20), (8, 9))
    result = ha.compare(on_axes([axis], excess), on_axes([axis], counts), test="scan", **options)
    top, _ = result.plot()
    (shading,) = (one for name, one in drawn(top).items() if name.startswith("Window"))
    box = shading.get_window_extent().transformed(top.transData.inverted())
    assert_allclose(box.intervalx, (40, 50))


def test_a_window_of_a_map_is_framed():
    counts = np.full((12, 10), 300)
    dead = counts.copy()
    dead[3:5, 6:8] = 150
    (frame,) = (
        p for p in ha.compare(dead, counts, test="scan").plot().patches if isinstance(p, Rectangle)
    )
    assert frame.get_bbox().bounds == (3, 6, 2, 2)


def test_a_signal_is_rebinned_with_the_plot():
    data, top, signal = (ha.Binned(one, edges=range(5)) for one in (DATA, DATA[::-1], [1, 2, 3, 4]))
    ax = ha.compare(data, top, rebin=2).plot(panel=None, signal=signal)
    assert_allclose(drawn(ax)["Signal"].get_data().values, [3, 7])


def test_the_values_of_a_graph_stand_at_their_x():
    x, errors = [1, 2, 8], np.full(3, 0.5)
    graphs = [
        measurement(np.array(y), errors, axes=(Axis.at_points(x),))
        for y in ([1.0, 2, 3], [2.0, 2, 2])
    ]
    top, bottom = ha.compare(*graphs).plot()
    assert_allclose(drawn(top)["second"].get_data(), [x, [2, 2, 2]])
    assert_allclose(np.array(bottom.containers[0].lines[0].get_data(), float), [x, [0.5, 1, 1.5]])


def test_a_log_scale_shows_the_smallest_component():
    flat = {"small": ha.Binned([4, 5, 4], 1), "large": ha.Binned([96, 95, 97], 9)}
    assert ha.compare([101, 99, 100], flat).plot(panel=None, log=True).get_ylim()[0] < 4
