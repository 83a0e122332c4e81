import re

import pytest
from playwright.sync_api import expect
from scipy import stats

import histagree as ha
from histagree.views import html
from tests.views.page.browsing import colour, drag, names, point, press, touch

pytestmark = pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")


@pytest.fixture(scope="module")
def runs():
    """Run 2 is shifted in one histogram, run 3 lacks another, and run 0 is a little off."""
    golden = {name: [4000, 4000] for name in ("a", "b", "c")}
    every = {f"run{i}": {name: [401, 399] for name in golden} for i in range(4)}
    every["run0"]["a"], every["run2"]["b"] = [430, 370], [600, 200]
    del every["run3"]["c"]
    return ha.compare_all(every, golden, runs=True)


def test_runs_open_on_a_grid_coloured_by_significance(visit, runs):
    page = visit(runs)
    expect(page.locator("#grid canvas")).to_be_in_viewport(ratio=1)

    def cell(run, histogram):
        return (run + 0.5) / 4, 1 - ("abc".index(histogram) + 0.5) / 3

    usual, odd, shifted, missing = (
        colour(page, ".runs", *cell(*at)) for at in ((1, "a"), (0, "a"), (2, "b"), (3, "c"))
    )
    assert sum(usual) > sum(odd) > sum(shifted)
    assert shifted[0] > 2 * shifted[2]
    assert missing not in (usual, odd, shifted)
    z = stats.norm.isf(runs["run0/a"].pvalue)
    expect(point(page, *cell(0, "a"))).to_contain_text(f"Z: {z:.1f}".removesuffix(".0"))
    expect(point(page, *cell(2, "b"))).to_contain_text("run2 × b  ·  differs")
    page.mouse.down()
    page.mouse.up()
    expect(page.locator(".details figcaption")).to_contain_text("run2")
    page.go_back()
    expect(page.locator("#grid .panels")).to_be_focused()
    press(page, "ArrowRight", "ArrowDown", "Enter")
    expect(page.locator(".entry button")).to_have_text(["run3/c"])
    page.go_back()
    page.click("#failing a:has-text('run2')")
    expect(page.locator(".entry button")).to_have_text(["run2/b", "run2/a", "run2/c"])
    expect(point(page, 0.9, 0.5)).to_contain_text("run2 × b")


def test_many_runs_keep_every_row_and_the_worst_plots(visit, runs, monkeypatch):
    monkeypatch.setattr(html, "MOST_PLOTS_OF_RUNS", 2)
    page = visit(runs, "#open=run2/b&open=run1/a")
    assert names(page) == list(runs)
    expect(page.locator("#runs")).to_contain_text("the worst 2 have their plots")
    expect(page.locator(".details figure:has(canvas)")).to_have_count(1)
    expect(page.locator(".details").last).to_contain_text("Compare this run alone")


def test_a_run_that_cannot_be_read_fills_its_column(visit, tmp_path):
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/2.root").write_text("junk")
    golden = {name: ha.Binned([50, 60]) for name in "abc"}
    ha.write(tmp_path / "runs/1.root", golden)
    page = visit(ha.compare_all(tmp_path / "runs", golden, runs=True))
    page.wait_for_selector("#grid canvas")
    expect(point(page, 0.75, 0.9)).to_contain_text("2.root × a  ·  error")


def test_an_empty_histogram_is_as_dark_as_any_difference(visit):
    every = {"empty": {"h": [0, 0]}, "shifted": {"h": [900, 100]}}
    page = visit(ha.compare_all(every, {"h": [500, 500]}, runs=True))
    page.wait_for_selector("#grid canvas")
    assert colour(page, ".runs", 0.25, 0.5) == colour(page, ".runs", 0.75, 0.5)


@pytest.mark.parametrize(
    ("given", "ordered"),
    [(["r1", "r10", "r2"], ["r1", "r2", "r10"]), (["r2", "r10", "r1"], ["r2", "r10", "r1"])],
)
def test_runs_go_by_number_unless_they_have_an_order_of_their_own(visit, given, ordered):
    page = visit(ha.compare_all({run: {"h": [5, 6]} for run in given}, {"h": [6, 5]}, runs=True))
    expect(page.locator("#run option")).to_have_text(["all runs", *ordered])


def test_a_cell_that_a_filter_hides_is_not_called_absent(visit):
    odd, usual = [900, 100], [501, 499]
    every = {"1": {"a": odd, "b": usual}, "2": {"a": usual, "b": odd}}
    golden = {name: [500, 500] for name in "ab"}
    page = visit(ha.compare_all(every, golden, runs=True), "#status=differs")
    page.wait_for_selector("#grid canvas")
    expect(point(page, 0.25, 0.25)).to_have_text("1 × b  ·  no entry that matches")


def test_each_histogram_has_its_significance_and_size_against_the_run(visit, runs):
    page = visit(runs)
    expect(page.locator("#trend-of option:checked")).to_have_text("b")
    sizes = page.locator("#trend .sizes")
    assert float(sizes.get_attribute("data-high")) == pytest.approx(
        108 * runs["run2/b"].comparison.size.value, rel=0.01
    )
    page.locator("#trend-of").select_option(label="a")
    area = page.locator("#trend .significances .u-over")
    area.hover(position={"x": 5, "y": 20})
    z = stats.norm.isf(runs["run0/a"].pvalue)
    expect(page.locator("#trend .note")).to_contain_text(f"Z: {z:.1f}".removesuffix(".0"))
    area.click(position={"x": 5, "y": 20})
    expect(page.locator(".entry button")).to_have_text(["run0/a"])


@pytest.fixture(scope="module")
def drifting():
    """From run 40 on, z0 is bad. On a phone, a cell is 4 pixels wide."""
    every = {
        f"run{355200 + i}": {"pt": [401, 399], "z0": [600, 200] if i >= 40 else [399, 401]}
        for i in range(64)
    }
    return ha.compare_all(every, {"pt": [4000, 4000], "z0": [4000, 4000]}, runs=True)


def test_a_histogram_that_fails_run_after_run_is_told_once(visit, drifting):
    page = visit(drifting)
    expect(page.locator("#failing li")).to_have_text(["z0: runs 355240 to 355263"])
    page.click("#failing a")
    expect(page.locator(".entry button")).to_have_text([f"run{355200 + i}/z0" for i in range(64)])


def test_a_double_click_on_the_zoomed_grid_shows_all_runs(visit, drifting):
    page = visit(drifting)
    drag(page, [0.5, 0.25], [0.6, 0.25])
    page.reload()
    expect(point(page, 0.01)).to_contain_text("run355232")
    page.locator("#grid .u-over").dblclick(delay=80)
    page.wait_for_timeout(600)
    assert "entry" not in page.url
    expect(point(page, 0.01)).to_contain_text("run355200")
    drag(page, [0.5, 0.25], [0.6, 0.25])
    point(page, 0.01, 0.25)
    page.mouse.down()
    page.mouse.up()
    expect(page.locator(".entry button")).to_have_text(["run355232/z0"])


def test_a_finger_opens_the_cell_that_it_came_down_on_and_zooms(phone, drifting, tmp_path):
    drifting.to_html(tmp_path / "report.html")
    phone.goto((tmp_path / "report.html").as_uri())
    phone.wait_for_selector("#grid canvas")
    expect(phone.locator("#grid .readout")).to_contain_text("Tap a cell")
    expect(phone.locator("#grid .readout")).not_to_contain_text("double click")
    touch(phone, (20.5 / 64, 0.25), (21.6 / 64, 0.25))
    expect(phone.locator(".entry button")).to_have_text(["run355220/z0"])
    phone.go_back()
    touch(phone, *((run / 64, 0.25) for run in (8.5, 14, 20, 31.5)))
    expect(phone).to_have_url(re.compile(r"plot=8-32\.0-2"))


def test_a_run_that_differs_without_a_test_is_at_the_top_of_the_significances(visit):
    page = visit(ha.compare_all([[501, 499], [0, 0], [490, 510]], [500, 500], runs=True))
    highest = page.locator("#trend .significances").get_attribute("data-high")
    assert float(highest) == pytest.approx(10.8)
