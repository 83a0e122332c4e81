import sys

import hist
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import histagree as ha

pytestmark = pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")

MARKUP = '</script><!--<img src="x.png" onerror="window.ran=1"><b>&amp;{{7*7}}'
OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture(scope="module")
def browser(chromium):
    expect.set_options(timeout=60_000)  # A busy machine is no failure.
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report's page. It must raise no error, and ask for nothing but itself."""
    page = browser.new_page(offline=True)
    path = tmp_path / "report.html"
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(error.message))
    page.on("request", lambda request: requests.append(request.url))

    def go(report):
        report.to_html(path)
        page.goto(path.as_uri())
        return page

    yield go
    page.close()
    assert not errors
    assert requests == [path.as_uri()]


@pytest.fixture(scope="module")
def release(fixtures):
    return ha.compare_all(fixtures / "release_new.root", fixtures / "release_reference.root")


def names(page):
    return page.locator(".entry button").all_text_contents()


def open_all(page, figures):
    page.evaluate("document.querySelectorAll('.entry').forEach((row) => row.click())")
    expect(page.locator("figure:has(canvas)")).to_have_count(figures)


def point(page, across, up=0.5):
    """Point at a place in the first chart, and return what the page reads there."""
    chart = page.locator(".u-over").first
    box = chart.bounding_box()
    chart.hover(position={"x": across * box["width"], "y": (1 - up) * box["height"]})
    return page.locator(".readout").first


def test_the_verdict_search_filter_and_sorting(visit, release):
    page = visit(release)
    expect(page.locator("#verdict")).to_contain_text("FAILED")
    assert names(page) == list(release)
    assert page.locator("canvas").count() == 0
    page.click("#totals [value=differs]")
    assert names(page) == [name for name, entry in release.items() if entry.status == "differs"]
    page.click("#totals [value='']")
    page.fill("#search", "IMPACT tracks")
    assert names(page) == ["tracks/d0"]
    page.fill("#search", "muons/")
    muons = sorted(name for name in release if name.startswith("muons/"))
    page.click("[data-key=name]")
    assert names(page) == muons
    page.click("[data-key=name]")
    assert names(page) == muons[::-1]
    page.click("[data-key=pvalue]")
    assert names(page) == sorted(muons, key=lambda name: release[name].comparison.pvalue)


def test_every_kind_of_plot_is_drawn_and_fits_a_phone(visit, release):
    page = visit(release)
    page.set_viewport_size({"width": 380, "height": 700})
    open_all(page, len(release))
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_plot_shows_the_bins_and_zooms(visit):
    new = ha.Binned([100, 1234567, 300, 400], edges=[0, 10, 20, 30, 40])
    reference = ha.Binned([100, 1234000, 300, 500], [25, 4e6, 49, 100], [0, 10, 20, 30, 40])
    page = visit(ha.compare_all({"h": new}, {"h": reference}, scale=1))
    open_all(page, 1)
    expect(point(page, 0.9)).to_contain_text("[30, 40)")
    expect(point(page, 0.9)).to_contain_text("400 +21 −20")
    expect(point(page, 0.9)).to_contain_text("500 ± 10")
    expect(point(page, 0.4)).to_contain_text("1234567")
    page.check("figure input")
    point(page, 0.02)
    page.mouse.down()
    point(page, 0.24)
    page.mouse.up()
    expect(point(page, 0.9)).to_contain_text("[0, 10)")


def test_a_map_has_each_residual_in_its_place(visit):
    new, reference = np.full((2, 2, 3), 400)
    new[0, 2] = 500  # (500 − 400)/√900 = 3.3
    page = visit(ha.compare_all({"h": new}, {"h": reference}, scale=1))
    open_all(page, 1)
    expect(point(page, 0.25, 0.9)).to_have_text("0 × 2: 3.3")


def test_markup_stays_text(visit):
    def made(counts):
        axis = hist.axis.StrCategory([MARKUP, "b"], label=MARKUP)
        return hist.Hist(axis, name=MARKUP, label=MARKUP, data=np.array(counts, float))

    page = visit(ha.compare_all({MARKUP: made([90, 10])}, {MARKUP: made([10, 90])}))
    open_all(page, 1)
    assert names(page) == [MARKUP]
    for place in ("h2", ".across", ".words", ".remark"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(point(page, 0.2)).to_contain_text(MARKUP)
    assert page.evaluate("[window.ran, document.images.length]") == [None, 0]


def test_entries_without_a_test_have_their_reason_and_their_plots(visit):
    new = {"same": [5, 6], "gone": np.ones((2, 2, 2)), "rebinned": [5, 6, 7], "bad": [1, np.nan]}
    report = ha.compare_all(new, {"same": [5, 6], "rebinned": [9, 9], "bad": [1, 2]})
    page = visit(report)
    open_all(page, 6)
    for entry, words in zip(report.values(), page.locator(".words").all(), strict=True):
        expect(words).to_contain_text(entry.reason)


def test_a_long_report_is_paged_and_its_last_plot_opens(visit):
    new = {f"h{i}": [i + 1, 7] for i in range(450)}
    page = visit(ha.compare_all(new, new))
    assert len(names(page)) == 200
    page.click("#more")
    assert len(names(page)) == 400
    page.fill("#search", "h449")
    open_all(page, 1)
    expect(point(page, 0.2)).to_contain_text("both: 450")


def test_a_file_that_changed_since_is_not_drawn(visit, tmp_path):
    new, reference = tmp_path / "new.root", tmp_path / "reference.root"
    for path, counts in ((new, [30, 40]), (reference, [35, 38])):
        ha.write(path, {"h": ha.Binned(counts)})
    report = ha.compare_all(new, reference)
    ha.write(new, {"h": ha.Binned([1, 2])})
    page = visit(report)
    open_all(page, 0)
    expect(page.locator(".words")).to_contain_text("has changed")
    assert page.locator("figure").count() == 0


def test_blinded_contents_change_no_byte(tmp_path):
    pages = []
    for secret in (52, 99999):
        new, reference = {"h": [30, secret, 41]}, {"h": [35, 50, 38]}
        report = ha.compare_all(new, reference, blind=np.array([False, True, False]))
        report.to_html(tmp_path / "report.html")
        pages.append((tmp_path / "report.html").read_bytes())
    assert pages[0] == pages[1]


def test_a_histogram_of_100_bins_takes_under_4_kb(tmp_path):
    counts = np.random.default_rng(0).poisson(500, (2, 100, 100))
    ha.compare_all(*(dict(enumerate(side)) for side in counts)).to_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 100 * 4000


def test_a_missing_extra_is_named(release, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ImportError, match=r'pip install "histagree\[plot\]"'):
        release.to_html(tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


def test_a_real_release(visit, public_files):
    report = ha.compare_all(
        *(public_files / f"acts_ckf_ttbar_{age}.root" for age in ("new", "old"))
    )
    open_all(visit(report), 49)
