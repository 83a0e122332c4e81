import io
import re

import hist
import mplhep
import numpy as np
import pytest
from matplotlib import pyplot as plt

import histagree as ha
from histagree.views.figures import pages
from histagree.views.figures.book import Book
from histagree.views.figures.drawing import Drawing
from histagree.views.numbers import pvalue_mathtext
from tests.builders import on_axes

COUNTS = np.array([30, 52, 41, 20])


@pytest.fixture(scope="module")
def report():
    """An entry of each status."""
    grid = np.outer(COUNTS, [1, 2])
    new = {"good": COUNTS, "bad$x^$": COUNTS * [1, 1, 1, 9], "same": grid, "new": COUNTS}
    old = {"good": COUNTS + 2, "bad$x^$": COUNTS, "same": grid}
    new |= {"broken": COUNTS * np.nan, "rebinned": COUNTS[:2], "remark": "text"}
    return ha.compare_all(new, old | {"broken": COUNTS, "rebinned": COUNTS})


def words(figure):
    return [text.get_text() for text in figure.texts]


def test_the_pdf_has_an_overview_and_a_page_for_each_entry_but_the_skipped(report, tmp_path):
    report.to_pdf(tmp_path / "all.pdf", panel="ratio")
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "all.pdf").read_bytes())) == 7
    assert not plt.get_fignums()


def test_every_entry_is_in_the_overview_with_the_number_of_its_page(report):
    others = Book(report, {}).with_overview()
    listed = words(next(others))
    assert set(report) < set(listed)
    for number, page in enumerate(others, 2):
        name, told, *_ = words(page)
        assert listed[listed.index(name) - 1] == str(number)
        assert told.lower().startswith(report[name].status)
        assert page.axes


def test_a_process_keeps_its_colour_where_others_are_absent():
    def stack(*names):
        return [
            hist.Hist(hist.axis.Integer(0, 4), name=name, data=COUNTS + i)
            for i, name in enumerate(names)
        ]

    mc = {"a": stack("top", "w", "z"), "b": stack("z", "qcd"), "c": stack("w")}
    report = ha.compare_all(dict.fromkeys(mc, stack("data")[0] * 3), mc, weighting="UW")
    colours = set()
    for page in Book(report, {}).figures(headed=False):
        handles, labels = page.axes[0].get_legend_handles_labels()
        colours |= {
            (n, h.get_facecolor())
            for h, n in zip(handles, labels, strict=True)
            if n in ("top", "w", "z", "qcd")
        }
    assert len(colours) == len({colour for _, colour in colours}) == 4


def test_a_folder_gets_a_file_for_each_plot(tmp_path):
    names = ["../up", "a/b", "a_b"]
    report = ha.compare_all(dict.fromkeys(names, COUNTS), dict.fromkeys(names, COUNTS + 3))
    paths = report.to_plots(tmp_path / "new" / "plots", format="svg", panel=None)
    assert sorted(path.name for path in paths) == ["___up.svg", "a_b-2.svg", "a_b.svg"]
    assert sorted(paths) == sorted(tmp_path.rglob("*.svg"))


def test_names_that_differ_in_case_or_far_out_get_files_of_their_own():
    stems = pages.file_names(["pt", "PT", "x" * 300 + "1", "x" * 300 + "2"]).values()
    assert len({stem.lower() for stem in stems}) == 4
    assert max(map(len, stems)) < 250


def test_an_option_is_left_out_where_it_has_no_meaning():
    new = {"x": ha.Binned(COUNTS, edges=[0, 2, 4, 6, 8]), "mean": ha.Binned.means([1, 2], 0.1)}
    report = ha.compare_all(new, {"x": COUNTS + 1, "mean": ha.Binned.means([1.1, 2], 0.1)})
    figures = Book(report, {"per_width": True}).figures(headed=False)
    assert {page.axes[0].get_ylabel() for page in figures} == {"Events / bin width", "Value"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colours": {}}, "Did you mean 'colors'"),
        ({"kind": "pulls"}, "No plot can be drawn"),
        ({"panel": "pull"}, "panel must be one of"),
        ({"colors": {"nothing": "red"}}, "not drawn"),
    ],
)
def test_a_mistake_writes_nothing(report, tmp_path, options, message):
    with pytest.raises(ha.InputError, match=message):
        report.to_pdf(tmp_path / "all.pdf", **options)
    assert not list(tmp_path.iterdir())


def test_an_interrupted_pdf_keeps_the_old_file(report, tmp_path, monkeypatch):
    def interrupt(*args, **options):
        raise KeyboardInterrupt

    (path := tmp_path / "all.pdf").write_bytes(b"old")
    monkeypatch.setattr(pages, "page", interrupt)
    with pytest.raises(KeyboardInterrupt):
        report.to_pdf(path)
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [b"old"]


def test_namesakes_in_two_files_are_new_and_reference(fixtures):
    files = [fixtures / f"release_{name}.root" for name in ("new", "reference")]
    (page,) = Book(ha.compare_all(*files, only="jets/pt"), {}).figures(headed=False)
    assert {"New", "Reference"} < set(page.axes[0].get_legend_handles_labels()[1])


@pytest.mark.parametrize(
    ("style", "options"), [({}, {"panel": "ratio"}), (mplhep.style.ATLAS, {"log": True})]
)
def test_a_page_on_a_used_figure_is_the_page_on_a_new_one(style, options):
    def pixels(figure):
        figure.savefig(data := io.BytesIO(), format="rgba", dpi=40)
        return data.getvalue()

    axes = [
        hist.axis.Variable([0, 1, 2, 500, 9000], label="m [GeV]"),
        hist.axis.Integer(3, 7),
        hist.axis.Regular(4, 0, 4e7),
        hist.axis.Regular(4, 1, -1, label="x"),
    ]
    results = [
        ha.compare(on_axes([axis], COUNTS * size), on_axes([axis], COUNTS[::-1] * size))
        for axis, size in zip(axes, (10**6, 1, 3, 10**4), strict=True)
    ]
    spare = {}
    with plt.style.context(style):
        for result in results:
            drawings, heading = (
                [Drawing.of(result, **options)],
                [pages.TextLine(str(result.statistic))],
            )
            assert pixels(pages.page(drawings, heading, spare)) == pixels(
                pages.page(drawings, heading)
            )
    assert len(spare) == 1


def test_each_page_has_the_experiments_label_once():
    report = ha.compare_all({"a": COUNTS, "b": COUNTS}, {"a": COUNTS + 1, "b": COUNTS + 2})
    for page in Book(report, {"experiment": "ATLAS Internal"}).figures(headed=True):
        assert sum("Internal" in text.get_text() for text in page.axes[0].texts) == 1


def test_a_wholly_blinded_plot_shows_its_prediction_and_no_data():
    analysis = ha.Analysis(COUNTS * 7, {"top": ha.Binned(COUNTS, COUNTS / 9)}, signal={"z": COUNTS})
    report = analysis.compare(blind=(-np.inf, np.inf))
    assert [entry.status for entry in report.values()] == ["skipped"]
    (page,) = Book(report, {}).figures(headed=False)
    (ax,) = page.axes
    assert {"top", "z", "Blinded"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert np.isnan(ax.containers[0][0].get_ydata().astype(float)).all()
    assert ax.get_ylim()[1] < 7 * COUNTS.max()


def test_a_signal_that_cannot_be_drawn_is_refused():
    with pytest.raises(ha.InputError, match="Leave signal= out"):
        Drawing.of(ha.compare(COUNTS, COUNTS + 2), kind="residuals", signal=COUNTS)


def test_a_ratio_near_one_leaves_room_for_its_band():
    rate = [ha.Systematic.norm("rate", 0.2)]
    result = ha.compare(COUNTS * 100, COUNTS * 100 + 1, scale=1, systematics=rate)
    low, high = pages.page([Drawing.of(result, panel="ratio")]).axes[1].get_ylim()
    assert low < 0.8
    assert high > 1.2


@pytest.mark.parametrize("systematics", [[], [ha.Systematic.norm("rate", 0.02)]])
def test_a_window_says_if_systematics_were_fitted_first(systematics):
    result = ha.compare(COUNTS * [9, 9, 14, 9], COUNTS * 9, test="scan", systematics=systematics)
    texts = pages.page([Drawing.of(result)]).axes[0].get_legend().get_texts()
    assert texts[-1].get_text().startswith("Post-fit window" if systematics else "Window")


def test_many_skipped_entries_share_a_row_of_the_overview():
    new = {f"h{i}": COUNTS for i in range(300)}
    report = ha.compare_all(new, dict.fromkeys(new, COUNTS + 1), only="h0")
    overview, _ = (words(page) for page in Book(report, {}).with_overview())
    assert overview.count("skipped") == 1
    assert any(text.endswith(" and 298 more") for text in overview)


def test_the_caption_has_the_pvalue_of_the_verdict(report):
    entry = report["good"]
    (caption,) = pages.page([Drawing.of(entry.comparison)]).axes[0].texts
    assert caption.get_text().startswith(f"Scan: {pvalue_mathtext(entry.pvalue)}, size < ")


def test_a_log_scale_reaches_well_under_the_peak_of_a_signal():
    drawing = Drawing.of(
        ha.compare(COUNTS, COUNTS + 2), log=True, signal=np.array([1e-9, 0.02, 0.1, 0.03])
    )
    assert 1e-3 < pages.page([drawing]).axes[0].get_ylim()[0] < 0.02
