from itertools import product

import hist
import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import expect
from scipy import stats

import histagree as ha
from tests.views.page.browsing import bins, colour, drag, point, press, scale

pytestmark = pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")

WHITE = [255, 255, 255]


@pytest.fixture
def shown(visit):
    """Open the plot of one pair."""

    def go(new, reference, **options):
        page = visit(ha.compare_all({"h": new}, {"h": reference}, **options), "#entry=h")
        page.wait_for_selector("figure canvas")
        return page

    return go


def numbers(cells):
    return [float(cell.split()[0].replace("−", "-")) for cell in cells]


def test_a_plot_shows_the_bins_and_its_zoom_survives_the_log_switch(shown):
    new = ha.Binned([100, 1234567, 300, 400], edges=[0, 10, 20, 30, 40])
    reference = ha.Binned([100, 1234000, 300, 500], [25, 3e5, 49, 100], [0, 10, 20, 30, 40])
    page = shown(new, reference, scale=1)
    for words in ("[30, 40)", "400 +21 −20", "500 ± 10", "ratio: 0.8"):
        expect(point(page, 0.9)).to_contain_text(words)
    expect(point(page, 0.4)).to_contain_text("1234567")
    drag(page, [0.55], [0.95])
    page.check("[name=log]")
    expect(point(page, 0.1)).to_contain_text("[20, 30)")
    assert bins(page)["Bin"] == ["[20, 30)", "[30, 40)"]
    low, high = scale(page)
    assert 100 <= low <= 300
    assert 510 <= high <= 1000


def test_the_vertical_scale_fits_what_is_shown_after_each_zoom(shown):
    page = shown([10, 12, 9000, 11], [11, 10, 8000, 12], scale=1)
    whole = scale(page)
    assert 9095 < whole[1] < 10_000
    drag(page, [0.05], [0.45])
    assert 16 < scale(page)[1] < 20
    page.locator(".u-over").first.dblclick()
    assert scale(page) == whole


def test_a_plot_is_read_and_zoomed_by_keyboard_alone(visit):
    new = np.full(16, 400)
    new[9] = 500
    page = visit(ha.compare_all({"h": new}, {"h": np.full(16, 400)}, scale=1))
    page.locator("[data-key=remark] button").focus()
    press(page, "Tab", "Enter")
    page.wait_for_selector("figure canvas")
    press(page, *["Tab"] * 7)  # Past the link, two switches and three buttons.
    expect(page.locator(".readout")).to_contain_text("new: 500")
    assert press(page, "ArrowRight").inner_text().startswith("10 ")
    press(page, "+", "+", "Tab", "Enter")
    expect(page.locator(".bins tbody th")).to_have_text(["8", "9", "10", "11"])
    press(page, "Shift+Tab", "Home")
    assert bins(page)["Bin"] == ["0", "1", "2", "3"]
    press(page, "-")
    assert len(bins(page)["Bin"]) == 8
    press(page, "0")
    assert numbers(bins(page)["new"]) == new.tolist()


def test_a_residual_off_the_scale_is_marked(shown):
    page = shown([100, 0, 100], [100, 314**2, 100], scale=1)
    expect(page.locator("figure .note")).to_contain_text("off the scale: −314 in the bin 1")
    assert scale(page, "residuals")[0] > -314
    assert colour(page, ".residuals", 0.5, 0.1) == WHITE != colour(page, ".residuals", 0.45, 0.1)
    assert bins(page)["residual"][1] == "−314"


def test_a_window_is_shaded_and_told_with_the_verdicts_p_value(visit):
    edges, flat = np.arange(0, 1001, 50), np.full(20, 2500)
    new = flat + 300 * np.isin(np.arange(20), [6, 7, 8])
    sides = ({"h": ha.Binned(counts, edges=edges)} for counts in (new, flat))
    report = ha.compare_all(*sides, scale=1)
    page = visit(report, "#entry=h")
    for place in (".remark", ".words"):
        expect(page.locator(place)).to_contain_text("12% high from 300 to 450")
    entry = report["h"]
    assert entry.pvalue < entry.comparison.pvalue / 2
    assert float(page.inner_text(".pvalue")) == pytest.approx(entry.pvalue, rel=0.05, abs=0)
    expect(page.locator(".words strong")).to_contain_text(f"p-value {entry.pvalue:.1e}, adjusted")
    expect(page.locator(".words")).to_contain_text(f"p = {entry.comparison.pvalue:#.4g}")
    page.wait_for_selector("figure canvas")
    tints = [colour(page, ".contents", x / 1000, 0.985) for x in (290, 310, 440, 460)]
    assert [tint != WHITE for tint in tints] == [False, True, True, False]


def test_data_against_simulation(visit):
    edges = [0, 10, 20, 60]
    processes = {
        "top": ha.Binned([60, 40, 80], [6, 4, 8], edges),
        "Z#rightarrow#mu#mu": ha.Binned([40, 60, 120], [4, 6, 12], edges),
    }
    report = ha.Analysis(
        ha.Binned([110, 90, 240], edges=edges),
        processes,
        signal={"zprime": ha.Binned([0, 30, 400], [0, 1, 1], edges)},
        systematics=[ha.Systematic.norm(f"rate {i}", 0.01 * i) for i in range(1, 9)],
    ).compare()
    ((name, entry),) = report.items()
    page = visit(report, f"#entry={name}")
    for words in ("top", "Z→μμ", "zprime", "Stat. + syst."):
        expect(page.locator("figcaption")).to_contain_text(words)
    table = bins(page)
    assert numbers(table["ratio"]) == [1.1, 0.9, 1.2]
    assert numbers(table["zprime"]) == [0, 30, 400]
    top = scale(page)[1]
    assert top > 400
    painted = [colour(page, ".contents", 0.5, height / top) for height in (40, 120, 300)]
    assert painted == [[0x3F, 0x90, 0xDA], [0xFF, 0xA9, 0x0E], WHITE]
    page.check("[name=perWidth]")
    assert numbers(bins(page)["top"]) == [6, 4, 2]
    assert numbers(bins(page)["ratio"]) == [1.1, 0.9, 1.2]
    assert 11 < scale(page)[1] < 14
    pulls = page.locator(".pulls tbody th").all_inner_texts()
    assert pulls == [f"rate {i}" for i in range(8, 0, -1)]
    assert numbers(page.locator(".pulls td:nth-child(2)").all_inner_texts()) == pytest.approx(
        [entry.comparison.pulls[name] for name in pulls], abs=0.005
    )


def test_a_map_shows_both_sides_and_zooms_in_both_directions(shown):
    new, reference = np.full((2, 4, 6), 400)
    new[0, 5] = 500  # (500 − 400)/√900 = 3.33
    page = shown(new, reference, scale=1)
    expect(page.locator(".heading")).to_have_text(["Residual", "new", "reference"])
    for words in ("0 × 5", "new: 500", "reference: 400", "residual: 3.33"):
        expect(point(page, 0.1, 0.9)).to_contain_text(words)
    assert colour(page, ".contents", 0.1, 0.9) != colour(page, ".contents", 0.9, 0.9)
    assert colour(page, ".contents + .contents", 0.1, 0.9) == colour(page, ".contents", 0.9, 0.9)
    drag(page, (0.3, 0.6), (0.7, 0.4))
    assert bins(page)["Bin"] == ["1 × 2", "1 × 3", "2 × 2", "2 × 3"]
    assert scale(page) == scale(page, "residuals") == [1.5, 3.5]
    press(page, "Home", "ArrowUp", "ArrowUp", "ArrowUp")
    expect(page.locator(".readout")).to_contain_text("0 × 5")


def test_a_hot_cell_shows_among_more_cells_than_pixels(shown):
    new, reference = np.full((2, 3000, 2), 400)
    new[1500, 1] = 90_000
    page = shown(new, reference, scale=1, test="chi2")
    expect(page.locator("figure .note")).to_contain_text("in the bin 1500 × 1")
    width = page.locator(".u-over").first.bounding_box()["width"]
    assert [255, 0, 200] in [colour(page, ".residuals", 0.5 + i / width, 0.75) for i in (-1, 0, 1)]


def test_the_ratio_of_a_subset_has_binomial_errors(shown):
    page = shown([9000, 9100], [10_000, 10_000], shared="subset", scale=0.9)
    error = float(bins(page)["ratio"][0].split()[-1].lstrip("−"))
    assert error == pytest.approx(np.sqrt(0.9 * 0.1 / 10_000) / 0.9, rel=0.06)


def test_a_function_is_a_curve(visit):
    counts = hist.Hist(hist.axis.Regular(2, 0, 1, flow=False), data=np.array([250.0, 750.0]))
    page = visit(ha.compare_all({"h": counts}, stats.powerlaw(2)), "#entry=h")
    page.wait_for_selector("figure canvas")
    top = scale(page)[1]
    assert top > 990  # The density is 2x, so the curve is 1000x, and no steps.
    assert colour(page, ".contents", 0.4, 400 / top) != WHITE
    assert colour(page, ".contents", 0.4, 250 / top) == WHITE


def test_a_measurement_keeps_its_errors(shown):
    errors = np.array([0.5, 0.4]), np.array([0.7, 0.4])
    measured = ha.Binned.measurement([5, -1], errors, edges=[0, 1, 3])
    page = shown(ha.Binned([4, -2], 0, [0, 1, 3]), measured)
    table = bins(page)
    assert table["reference"] == ["5 +0.7 −0.5", "−1 ± 0.4"]
    assert table["data / prediction"][1] == "0.5 ± 0.2"
    expect(page.locator(".kind")).to_have_text("measurement")
    assert scale(page)[0] < -2
    assert max(numbers(table["residual"])) < 0
    expect(page.locator("figcaption")).to_contain_text("positive where the prediction is higher")


def test_a_graph_is_drawn_at_its_points(shown, fixtures):
    page = shown(*(f"{fixtures}/graphs.root:{name}" for name in ("errors", "fivefold")))
    assert bins(page)["Bin"] == ["at 1", "at 2", "at 4", "at 8"]
    expect(page.locator(".kind")).to_have_text("graph")


def test_a_sparse_histogram_shows_how_its_residuals_are_spread(visit, fixtures):
    report = ha.compare_all(*(f"{fixtures}/many_axes.root:{side}" for side in ("one", "other")))
    page = visit(report, "#entry=sparse")
    expect(page.locator(".across")).to_have_text("Residual")
    used = np.isfinite(report["sparse"].comparison.residuals).sum()
    assert sum(numbers(bins(page)[f"{used} tested bins"])) == used


def test_a_pair_without_a_test_is_drawn_together(shown):
    page = shown([5, 6], [5, 8], config={"rule": [{"match": "h", "identical": True}]})
    assert numbers(bins(page)["ratio"]) == [1, 0.75]


def test_a_log_scale_holds_any_sizes(shown):
    page = shown(*(ha.Binned([1e-100, top], [1e-202, 1e58]) for top in (1e30, 1.1e30)), scale=1)
    page.check("[name=log]")
    low, high = scale(page)
    assert 0 < low < 1e-100
    assert 1.2e30 < high < 1e40


def test_values_have_the_digits_that_their_errors_need(shown):
    new, reference = ([1e9 + shift] * 2 for shift in (0.37, 0.12))
    page = shown(ha.Binned(new, [1e-4] * 2), ha.Binned(reference, [1e-4] * 2), weighting="EE")
    table = bins(page)
    assert numbers(table["new"]) == pytest.approx(new, abs=1e-3)
    assert numbers(table["reference"]) == pytest.approx(reference, abs=1e-3)


def test_the_ends_of_a_colour_scale_differ(shown):
    means = ha.Binned([[1000.1, 1000.4], [1000.2, 1000.3]], np.full((2, 2), 0.01))
    page = shown(means, ha.Binned(means.sumw[::-1], np.full((2, 2), 0.01)), weighting="EE")
    expect(page.locator("figcaption")).to_contain_text("1000.1" + "1000.4")


def test_events_over_an_empty_reference_are_off_the_scale_of_the_ratio(shown):
    page = shown([29, 0, 1000, 1010], [0, 0, 1000, 1000], scale=1)
    assert bins(page)["ratio"][:2] == ["∞", ""]
    assert colour(page, ".ratio", 1 / 8, 0.97) != colour(page, ".ratio", 1 / 16, 0.97)
    assert scale(page, "ratio")[1] < 1.1


def test_a_map_names_its_blinded_cells(shown):
    hidden = np.array([[False, True], [False, False]])
    page = shown([[50, 60], [70, 80]], [[55, 65], [75, 70]], blind=hidden)
    expect(page.locator("figcaption")).to_contain_text("blinded")
    assert bins(page)["note"] == ["", "blinded", "", ""]


def test_the_readout_covers_a_plot_only_while_it_is_read(visit):
    page = visit(ha.compare_all({"h": [5, 6]}, {"h": [6, 5]}), "#entry=h", size=(360, 480))
    page.mouse.move(0, 0)
    expect(page.locator(".contents canvas")).to_be_in_viewport(ratio=0.5)
    expect(page.locator(".readout")).not_to_be_in_viewport()
    expect(point(page, 0.2, 0.9)).to_be_in_viewport()


def test_the_page_and_matplotlib_have_the_same_limits(visit):
    edges = [0, 1, 3, 9]
    parts = [ha.Binned([1, 2, 600], [1, 1, 90], edges), ha.Binned([40, -5, 1], 2, edges)]
    report = ha.compare_all({"h": ha.Binned([38, 2, 660], edges=edges)}, {"h": parts}, test="chi2")
    result = report["h"].comparison
    page = visit(report, "#entry=h")
    page.wait_for_selector("figure canvas")
    for panel in ("ratio", "residuals"):
        _, lower = result.plot(ax=Figure().subplots(2), panel=panel)
        assert scale(page, panel) == pytest.approx(lower.get_ylim(), rel=0.005)
    for log, per_width in product((False, True), repeat=2):
        page.set_checked("[name=log]", log)
        page.set_checked("[name=perWidth]", per_width)
        ax = result.plot(ax=Figure().subplots(), log=log, per_width=per_width)
        # The top of matplotlib's axis then grows, to make room for the legend.
        assert scale(page)[0] == pytest.approx(ax.get_ylim()[0], rel=0.005)
        expect(page.locator(".contents .up")).to_have_text(ax.get_ylabel())


def test_the_largest_residual_of_a_map_is_on_its_scale(shown):
    new, reference = np.full((2, 2, 2), 400)
    new[0, 0] = 602  # 202/√1002 = 6.3814, which the page stores a little larger.
    assert shown(new, reference, scale=1).locator("figure .note").count() == 0


def test_the_button_zooms_on_the_chosen_bin_or_else_the_worst(shown):
    new = np.full(16, 400)
    new[3] = 500
    page = shown(new, np.full(16, 400), scale=1)
    for across in (3.5 / 16, 0.6, 0.99):  # On its way to the button, the pointer crosses others.
        point(page, across)
    page.click("[aria-label='Zoom in']", click_count=2)
    assert bins(page)["Bin"] == ["1", "2", "3", "4"]
    page.click("[aria-label='Show all bins']")
    point(page, 10.5 / 16)
    page.mouse.down()
    page.mouse.up()
    point(page, 0.99)
    page.click("[aria-label='Zoom in']", click_count=2)
    assert bins(page)["Bin"] == ["8", "9", "10", "11"]


def test_a_thin_bin_is_off_the_scale_of_the_ratio_until_it_is_zoomed_on(shown):
    page = shown([10_000, 10_100, 9900, 4], ha.Binned([1e4, 1e4, 1e4, 2], 0.1), scale=1)
    assert scale(page, "ratio")[1] < 1.1
    assert colour(page, ".ratio", 7 / 8 + 0.004, 0.86) != colour(page, ".ratio", 15 / 16, 0.86)
    drag(page, [0.8], [0.95])
    assert scale(page, "ratio")[1] > 2
