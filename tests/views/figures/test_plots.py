import os
import subprocess
import sys
from functools import partial

import hist
import matplotlib as mpl
import mplhep
import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.container import ErrorbarContainer
from matplotlib.patches import StepPatch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import histagree as ha
from histagree.views import plots

pytestmark = pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")

DATA = [30, 52, 41, 20]
PARTS = [ha.Binned([20, 40, 20, 5], [4, 9, 5, 1]), ha.Binned([5, 15, 25, 12], [1, 3, 4, 2])]
AXIS = hist.axis.Regular(4, 0, 4, flow=False)
SUM = np.array([25, 55, 45, 17])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def analysis(fixtures):
    folder = f"{fixtures / 'analysis.root'}:signal_region/"
    parts = [folder + name for name in ("ttbar", "wjets", "diboson")]
    systematics = ha.Systematic.find(parts)
    return ha.compare(folder + "data_obs", parts, scale=1, systematics=systematics)


def points(ax):
    bars = [one for one in ax.containers if isinstance(one, ErrorbarContainer)]
    return [np.array(one.lines[0].get_ydata(), float) for one in bars]


def areas(ax):
    return [patch.get_data().values for patch in ax.patches if isinstance(patch, StepPatch)]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def ticks(ax):
    return [text.get_text() for text in ax.get_xticklabels()]


def test_the_stack_is_scaled_as_the_test_scaled_it():
    result = ha.compare(np.multiply(DATA, 3), PARTS)
    top, bottom = result.plot()
    assert_array_equal(points(top), [np.multiply(DATA, 3)])
    assert_allclose(areas(top), [SUM * result.scale, PARTS[0].sumw * result.scale])
    assert_allclose(areas(bottom), [result.residuals])
    assert legend(top) == ["Data", "component 1", "component 0", "Stat. unc."]


def test_the_band_has_the_systematics():
    result = ha.compare(DATA, PARTS, scale=1, systematics=[ha.Systematic.norm("n", 0.2, of=0)])
    top, bottom = result.plot(panel="ratio")
    error = np.sqrt(PARTS[0].sumw2 + PARTS[1].sumw2 + (0.2 * PARTS[0].sumw) ** 2)
    for ax, unit in ((top, 1), (bottom, SUM)):
        (band,) = (one for one in ax.collections if one.get_hatch())
        heights = np.unique(band.get_paths()[0].vertices[:, 1])
        assert_allclose(heights, np.sort(np.r_[(SUM - error) / unit, (SUM + error) / unit]))
    assert_allclose(points(bottom), [DATA / SUM])


@pytest.mark.parametrize(
    ("edges", "widths"),
    [([0, 10, 20, 45, 95], [10, 10, 25, 50]), ([np.inf, 30, 10, 0, -np.inf], [20, 20, 10, 10])],
)
def test_per_width_divides_contents_errors_and_band_but_not_the_ratio(edges, widths):
    result = ha.compare(ha.Binned(DATA, edges=edges), PARTS, scale=1)
    top, bottom = result.plot(per_width=True, panel="ratio")
    assert_allclose(points(top), [np.divide(DATA, widths)])
    assert_allclose(areas(top), [SUM / widths, PARTS[0].sumw / widths])
    bars = np.array(top.containers[-1].lines[2][-1].get_segments())
    assert_allclose(bars[:, 0, 1], stats.gamma.ppf(stats.norm.cdf(-1), DATA) / widths)
    (band,) = (one for one in top.collections if one.get_hatch())
    error = np.sqrt(PARTS[0].sumw2 + PARTS[1].sumw2)
    heights = np.unique(band.get_paths()[0].vertices[:, 1])
    assert_allclose(heights, np.unique([(SUM - error) / widths, (SUM + error) / widths]))
    assert_allclose(points(bottom), [DATA / SUM])


@pytest.mark.parametrize(
    ("last", "xlabel", "per_width", "expected"),
    [
        (40, "m [GeV]", False, "Events / 10 GeV"),
        (55, "m [GeV]", False, "Events / bin"),
        (55, "m [GeV]", True, "Events / GeV"),
        (55, "p [GeV/c]", True, "Events / (GeV/c)"),
        (55, "score", True, "Events / bin width"),
    ],
)
def test_the_vertical_title_says_what_a_height_means(last, xlabel, per_width, expected):
    result = ha.compare(ha.Binned(DATA, edges=[0, 10, 20, 30, last]), PARTS)
    top, bottom = result.plot(per_width=per_width, xlabel=xlabel)
    assert (top.get_ylabel(), top.get_xlabel(), bottom.get_xlabel()) == (expected, "", xlabel)


def test_estimates_and_categories_have_no_density():
    means = ha.Binned.means([101, 102], 0.1)
    named = hist.Hist(hist.axis.StrCategory(["a", "b"]), data=np.array([40.0, 60]))
    for one, message in ((means, "hold estimates"), (named, "named or endless")):
        with pytest.raises(ha.InputError, match=message):
            ha.compare(one, one).plot(per_width=True)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("pair", "names"),
    [
        ((hist.Hist(AXIS, data=np.array(DATA)), PARTS[0]), ["Data", "Simulation"]),
        ((hist.Hist(AXIS, name="run 2", data=np.array(DATA)), PARTS[0]), ["run 2", "Simulation"]),
        ((DATA, SUM), ["first", "second"]),
        ((PARTS[0], DATA), ["first", "second"]),
    ],
)
def test_unnamed_counts_against_weights_are_data_and_simulation(pair, names):
    assert legend(ha.compare(*pair).plot(panel=None))[:2] == names


def test_a_component_that_is_empty_where_shown_is_not_in_the_legend():
    parts = [PARTS[0], ha.Binned([0, 0, 0, 3], [0, 0, 0, 1]), PARTS[1]]
    result = ha.compare(ha.Binned(DATA, edges=range(5)), parts, range=(0, 3))
    assert legend(result.plot(panel=None, labels=list("dabc"))) == [*"dca", "Stat. unc."]


@pytest.mark.parametrize("style", [{}, mplhep.style.CMS])
def test_long_names_leave_the_pulls_most_of_the_width(style):
    names = [f"CMS_htt_QCDShape_mutau_1jet_medium_{i}" for i in range(20)]
    result = ha.compare(
        DATA, PARTS, scale=1, systematics=[ha.Systematic.norm(n, 0.01) for n in names]
    )
    with plt.style.context(style):
        ax = result.plot("pulls")
        ax.figure.draw_without_rendering()
    assert ax.get_position().width > 0.55
    assert {text.get_text() for text in ax.get_yticklabels()} == set(names)


def test_negative_parts_hang_below_zero_and_the_sum_is_drawn():
    parts = [PARTS[0], ha.Binned([5, -15, 25, 12], [1, 3, 4, 2])]
    ax = ha.compare(DATA, parts, scale=1).plot(panel=None)
    assert [0, -15, 0, 0] in np.array(areas(ax)).tolist()
    assert_array_equal(areas(ax)[-1], [25, 25, 45, 17])
    assert ax.get_ylim()[0] < -15


@pytest.mark.parametrize("options", [{"panel": "ratio"}, {"kind": "overlay", "log": True}])
def test_blinded_contents_change_no_pixel(options):
    pictures = []
    for secret in (52, 99999):
        blind = np.array([False, True, False, False])
        top, _ = ha.compare([30, secret, 41, 20], PARTS, blind=blind).plot(**options)
        top.figure.canvas.draw()
        pictures.append(np.array(top.figure.canvas.buffer_rgba()))
    assert_array_equal(*pictures)
    assert np.isnan(points(top)[0][1])
    assert "Blinded" in legend(top)


def test_it_draws_into_given_axes_and_returns_them():
    result = ha.compare(DATA, PARTS)
    figure, axes = plt.subplots(3)
    pair = axes[:2]
    assert result.plot(ax=pair) is pair
    assert result.plot(ax=axes[2]) is axes[2]
    assert plt.get_fignums() == [figure.number]
    assert [len(points(ax)) for ax in axes] == [1, 0, 1]


@pytest.mark.parametrize(
    ("style", "log"), [({}, True), (mplhep.style.CMS, False), (mplhep.style.ATLAS, False)]
)
def test_the_legend_covers_no_data_and_the_style_is_untouched(style, log):
    parts = [ha.Binned(np.full(12, 30.0), np.full(12, 9.0)) for _ in range(7)]
    result = ha.compare(np.arange(12) + 200, parts)
    with plt.style.context(style):
        before = dict(mpl.rcParams.copy())
        top, _ = result.plot(log=log)
        top.figure.draw_without_rendering()
        assert dict(mpl.rcParams.copy()) == before
        box = top.get_legend().get_window_extent()
    assert top.bbox.contains(*box.min)
    assert top.bbox.contains(*box.max)
    assert box.y0 > top.transData.transform((11, 211 + 211**0.5))[1]


def test_odd_names_are_all_in_the_legend():
    names = ["_data", "$x^$", "5$", r"$\nosuch$"]
    axis = hist.axis.StrCategory(["$_$", "b"], label="$^")
    made = [
        hist.Hist(axis, name=name, data=np.array([40.0, 60 + i])) for i, name in enumerate(names)
    ]
    top, bottom = ha.compare(made[0], made[1:]).plot()
    top.figure.canvas.draw()
    assert set(names) < {text.replace(r"\$", "$") for text in legend(top)}
    assert ticks(bottom) == [r"\$_\$", "b"]


def test_equal_histograms_have_flat_residuals():
    assert_allclose(areas(ha.compare(DATA, DATA).plot("residuals")), 0, atol=1e-12)


def test_labels_rename_the_legend():
    ax = ha.compare(DATA, PARTS).plot(panel=None, labels=["Data", "A", "B"])
    assert legend(ax)[:3] == ["Data", "B", "A"]


def test_infinite_and_descending_edges():
    result = ha.compare(ha.Binned(DATA, edges=[np.inf, 20, 10, 0, -np.inf]), PARTS)
    _, bottom = result.plot()
    left, right = bottom.get_xlim()
    assert np.inf > left > 20
    assert 0 > right > -np.inf
    assert sum("infty" in text for text in ticks(bottom)) == 2


def test_equal_widths_are_marked_with_the_true_edges():
    _, bottom = ha.compare(ha.Binned(DATA, edges=[0, 0.5, 1, 900, 3900]), PARTS).plot()
    places = bottom.transData.transform([(x, 0) for x in bottom.get_xticks()])[:, 0]
    assert_allclose(places, np.linspace(*bottom.bbox.intervalx, 5))
    assert ticks(bottom) == ["0", "0.5", "1", "900", "3900"]


def test_several_histograms_are_overlaid_on_the_scale_of_the_first():
    counts = np.array([DATA, [60, 110, 70, 46], [10, 30, 22, 9]])
    result = ha.compare_samples(dict(zip("abc", counts, strict=True)))
    top, bottom = result.plot()
    assert_allclose(points(top), counts * sum(DATA) / counts.sum(axis=1, keepdims=True))
    assert_allclose(points(bottom), result.residuals)
    assert legend(top)[:2] == ["a", "b × 0.5"]


def test_profiles_are_points_with_no_floor_at_zero():
    first, second = ha.Binned.means([101, 102], [0.1, 0.2]), ha.Binned.means([101.1, 102], 0.1)
    top, _ = ha.compare(first, second).plot()
    assert_array_equal(points(top), [[101, 102], [101.1, 102]])
    assert not areas(top)
    assert top.get_ylim()[0] > 100


def test_a_map_has_the_first_axis_across():
    result = ha.compare(
        np.array([[30, 40, 90], [20, 0, 25]]), np.array([[33, 45, 50], [28, 0, 20]])
    )
    (mesh,) = result.plot().collections
    assert_allclose(mesh.get_array().filled(np.nan), result.residuals.T)
    assert mesh.norm.vmin == -mesh.norm.vmax


def test_the_qq_plot_ranks_residuals_against_normal_quantiles(analysis):
    x, y = analysis.plot("qq").lines[0].get_data()
    assert_allclose(y, np.sort(analysis.residuals))
    assert_allclose(stats.norm.cdf(x), (np.arange(20) + 0.5) / 20)


def test_pulls_are_bars_with_their_names(analysis):
    ax = analysis.plot("pulls")
    names = [text.get_text() for text in ax.get_yticklabels()]
    widths = [bar.get_width() for bar in ax.containers[0]]
    assert dict(zip(names, widths, strict=True)) == pytest.approx(dict(analysis.pulls))
    assert 0 < abs(widths[0]) <= abs(widths[1]) <= abs(widths[2])


def test_an_annotation_has_only_its_residuals():
    result = ha.compare(DATA, PARTS)
    stored = ha.annotation(result.annotate(ha.Binned(DATA)))
    assert_allclose(areas(stored.plot("residuals")), [result.residuals])
    assert_allclose(areas(stored.plot()), [result.residuals])
    with pytest.raises(ha.InputError, match=r"holds no bins.*residuals"):
        stored.plot("stack")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pie"}, "kind must be one of"),
        ({"panel": "pull"}, "panel must be one of"),
        ({"kind": "pulls"}, "no pulls"),
        ({"labels": ["one"]}, "a list of 3"),
        ({"xlabel": 5}, "xlabel must be a string"),
        ({"ax": "left"}, "ax must be"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_figure(options, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare(DATA, PARTS).plot(**options)
    assert not plt.get_fignums()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mplhep", None)
    with pytest.raises(ImportError, match=r'pip install "histagree\[plot\]"'):
        ha.compare(DATA, PARTS).plot()


@pytest.mark.parametrize(("name", "start"), [("a.PDF", b"%PDF"), ("a.png", b"\x89PNG")])
def test_save_writes_the_format_of_the_suffix(analysis, tmp_path, name, start):
    plots.save(analysis, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert not plt.get_fignums()


def test_save_needs_no_display_whatever_the_backend(tmp_path):
    code = "import histagree as ha, histagree.views.plots as p; "
    code += "p.save(ha.compare([30, 40], [35, 38]), 'a.svg')"
    environment = os.environ | {"MPLBACKEND": "tkagg", "DISPLAY": ""}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    assert b"<svg" in (tmp_path / "a.svg").read_bytes()


@pytest.mark.parametrize("name", ["a.docx", "a"])
def test_save_refuses_an_unknown_format(analysis, tmp_path, name):
    with pytest.raises(ha.InputError, match=r"\.pdf, \.png"):
        plots.save(analysis, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_failed_save_keeps_the_old_file(analysis, tmp_path, monkeypatch):
    def fail(_, path, **options):
        path.write(b"half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "a.png").write_bytes(b"old")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    with pytest.raises(ha.InputError, match="No space"):
        plots.save(analysis, path)
    assert path.read_bytes() == b"old"


def test_a_full_disk_is_named(analysis, tmp_path):
    (path := tmp_path / "a.pdf").symlink_to("/dev/full")
    report = ha.compare_all({"a": DATA}, {"a": SUM})
    for write in (
        partial(plots.save, analysis),
        report.to_pdf,
        lambda _: report.to_plots(tmp_path),
    ):
        with pytest.raises(ha.InputError, match=r"Can't write .*a\.pdf: No space"):
            write(path)


def test_a_real_analysis(public_files):
    folder = f"{public_files / 'cms_tautau_sr.root'}:signal_region/"
    parts = [folder + name for name in ("ttbar", "diboson", "Ztautau", "jetFakes")]
    top, bottom = ha.compare(folder + "data_obs", parts).plot(log=True)
    assert "χ²/ndf = 20.1/17, p = 0.27" in top.texts[0].get_text()
    assert ticks(bottom)[-1] == "3900"
