import sys

import hist
import numpy as np
import pytest
from playwright.sync_api import expect

import histagree as ha
from histagree.views import html
from tests.views.page.browsing import PHONE, names, open_all, point, press

pytestmark = pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")

MARKUP = '</script><!--<img src="x.png" onerror="window.ran=1"><b>&amp;{{7*7}}'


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
    assert names(page) == sorted(muons, key=lambda name: release[name].pvalue)
    page.fill("#search", "")
    page.click("[data-key=size]")
    assert names(page)[0] == "tracks/d0"


def test_the_ratio_of_the_totals_has_four_digits_and_sorts_as_a_number(visit):
    new = {"half": [51, 49], "ten": [1010, 990], "two": [201, 199], "same": [100, 100]}
    page = visit(ha.compare_all(new, {name: [100, 100] for name in new}))
    page.click("[data-key=name]")
    expect(page.locator("td.totals")).to_have_text(["0.5000", "", "10.00", "2.000"])
    page.fill("#search", "agrees")
    page.click("[data-key=ratio]")
    assert names(page) == ["half", "two", "ten"]


def test_every_kind_of_plot_is_drawn_and_fits_a_phone(visit, release):
    page = visit(release, size=PHONE)
    open_all(page, len(release))
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE[0]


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
    page.click(".link")
    page.reload()
    assert names(page) == [MARKUP]
    page.click("#views [value=gallery]")
    expect(page.locator(".card:has(canvas)")).to_contain_text(MARKUP)
    assert page.evaluate("[window.ran, document.images.length]") == [None, 0]


def test_entries_without_a_test_have_their_reason_and_their_plots(visit):
    new = {"same": [5, 6], "gone": np.ones((2, 2, 2)), "rebinned": [5, 6, 7], "bad": [1, np.nan]}
    report = ha.compare_all(new, {"same": [5, 6], "rebinned": [9, 9], "bad": [1, 2]})
    page = visit(report)
    open_all(page, 5)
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


def test_the_choices_survive_a_reload_and_back(visit, release):
    page = visit(release)
    page.locator("#search").press_sequentially("s/")
    page.select_option("#kind", "histogram")
    page.click("#totals [value=agrees]")
    page.click("[data-key=name]")
    page.click("[data-key=name]")
    chosen = names(page)
    assert 1 < len(chosen) < len(release)
    assert chosen == sorted(chosen, key=str.lower, reverse=True)
    page.locator(".entry button").nth(1).click()

    def is_as_chosen():
        expect(page.locator(".entry button")).to_have_text(chosen)
        expect(page.locator(".entry [aria-expanded=true]")).to_have_text([chosen[1]])
        expect(page.locator("figure:has(canvas)")).to_have_count(1)
        expect(page.locator("#search")).to_have_value("s/")
        expect(page.locator("#kind")).to_have_value("histogram")
        expect(page.locator("#totals [aria-pressed=true]")).to_contain_text("agrees")

    page.reload()
    is_as_chosen()
    page.locator(".link").first.click()
    expect(page.locator(".entry button")).to_have_text(chosen[:1])
    page.go_back()
    is_as_chosen()
    page.evaluate("history.go(-6)")  # The two letters of the search are one step.
    expect(page.locator(".entry button")).to_have_text(list(release))
    expect(page.locator("#search")).to_have_value("")


def test_a_link_leads_to_its_entry_however_far_down(visit):
    odd = "z/a b&c=#η%2F+"
    new = {f"h{i}": [i + 1, 7] for i in range(250)} | {odd: [3, 4]}
    page = visit(ha.compare_all(new, new), "#search=z/")
    link = page.locator(".link").evaluate("(link) => link.href")
    page.goto("about:blank")
    page.goto(link)
    expect(page.locator("figure canvas")).to_have_count(1)
    assert names(page) == [odd]
    page.goto(link + "x")
    expect(page.locator("#count")).to_contain_text("has no entry named")
    page.click("#all")
    assert len(names(page)) == 200


def test_an_open_plot_survives_sorting_with_its_zoom(visit):
    new = {f"h{i}": [i + 1, 7, 8, 9] for i in range(250)}
    page = visit(ha.compare_all(new, new), "#sort=name&open=h0")
    page.locator(".panels:has(canvas)").focus()
    press(page, "End", "+")
    page.click("[data-key=name]")
    assert names(page)[0] == "h249"
    assert names(page)[200:] == ["h0"]
    page.locator(".panels").scroll_into_view_if_needed()
    expect(point(page, 0.1)).to_contain_text("both: 8")


def test_a_linked_entry_stays_open_when_the_rest_is_shown(visit):
    new = {name: [5, 6] for name in "abc"}
    page = visit(ha.compare_all(new, new), "#entry=b")
    page.click("[data-key=name]")
    assert names(page) == ["a", "b", "c"]
    expect(page.locator(".entry [aria-expanded=true]")).to_have_text(["b"])


def test_a_real_release_is_searched_by_kind_and_drawn(visit, public_files):
    new, old = (public_files / f"acts_ckf_ttbar_{age}.root" for age in ("new", "old"))
    page = visit(ha.compare_all(new, old))
    starts = "trackeff_vs", "fakeRatio_vs", "duplicationRatio_vs"
    efficiencies = {name for name in names(page) if name.startswith(starts)}
    assert len(efficiencies) == 24
    page.fill("#search", "efficiency")
    assert set(names(page)) == efficiencies
    page.fill("#search", "η")
    assert {"trackeff_vs_eta", "nHoles_vs_eta"} <= set(names(page))
    assert "nHoles_vs_pT" not in names(page)
    page.fill("#search", "")
    page.select_option("#kind", "efficiency")
    assert set(names(page)) == efficiencies
    page.click("#all")
    open_all(page, 49)


def test_the_search_finds_symbols_as_they_are_shown(visit):
    def made(title="", label="x"):
        return hist.Hist(hist.axis.Regular(2, 0, 1, label=label), label=title, data=np.ones(2))

    new = {"a": made("#eta of #mu"), "b": made(label=r"$\eta$"), "theta": made()}
    page = visit(ha.compare_all(new, new))
    for search, found in (("η", ["a", "b"]), ("\N{MICRO SIGN}", ["a"]), ("eta", list(new))):
        page.fill("#search", search)
        assert names(page) == found


def test_the_gallery_follows_the_filter_and_leads_to_an_entry(visit, release):
    page = visit(release, "#status=differs")
    page.click("#views [value=gallery]")
    differing = [name for name, entry in release.items() if entry.failed]
    expect(page.locator(".card:has(canvas) b")).to_have_text(differing)
    page.locator(".card").nth(1).press("Enter")
    expect(page.locator(".entry [aria-expanded=true]")).to_have_text(differing[1])
    page.go_back()
    expect(page.locator(".card").nth(1)).to_be_focused()


def test_a_phone_shows_rows_and_their_p_values_at_once(visit, release):
    report = ha.Report(
        release.values(),
        new="new " * 50,
        reference="old",
        alpha=0.05,
        correction="holm",
        notes=["A long remark. " * 9] * 6,
    )
    page = visit(report, size=PHONE)
    for index, entry in enumerate(list(report.values())[:4]):
        cell = page.locator(".entry .pvalue").nth(index)
        expect(cell).to_be_in_viewport(ratio=1)
        assert float(cell.inner_text()) == pytest.approx(entry.pvalue, rel=0.05, abs=0)
    page.click("#remarks summary")
    expect(page.locator("#remarks p").last).to_be_visible()


def test_reasons_do_not_begin_with_a_path(visit, tmp_path):
    for side in ("new", "old"):
        (tmp_path / side).mkdir()
    (tmp_path / "new/a.root").write_text("junk")
    ha.write(tmp_path / "old/a.root", {"h": ha.Binned([5, 6])})
    page = visit(ha.compare_all(tmp_path / "new", tmp_path / "old"))
    open_all(page, 0)
    for place in (".remark", ".words"):
        assert page.locator(place).first.inner_text().replace("\\", "/").startswith("new/a.root is")
    expect(page.locator("h1")).to_have_text("new against old")
    expect(page.locator("footer")).to_contain_text(str(tmp_path))


def test_the_columns_explain_themselves(visit):
    page = visit(ha.compare_all({"h": [5, 60]}, {"h": [6, 50]}, alpha=0.02, correction="bh"))
    page.locator("#columns summary").press("Enter")
    headings = page.locator("#entries th").all_inner_texts()
    assert page.locator("#columns dt").all_inner_texts() == headings
    for words in ("which is 0.02", "Benjamini", "scan of every scale"):
        expect(page.locator("#columns dl")).to_contain_text(words, use_inner_text=True)
    expect(page.locator(".remark")).to_contain_text("largest residual")


def test_an_expected_difference_shows_with_its_reason(visit):
    flat, peak = [100, 100, 100], [50, 200, 50]
    rules = [{"match": "known", "expect": "new field map"}, {"match": "gone", "expect": "old bug"}]
    new = {"known": peak, "gone": [99, 101, 100], "other": peak}
    page = visit(ha.compare_all(new, dict.fromkeys(new, flat), config={"rule": rules}))
    expect(page.locator(".status")).to_have_text(["differs", "differs (expected)", "agrees"])
    expect(page.locator(".remark").nth(1)).to_contain_text("Expected: new field map")
    expect(page.locator(".remark").nth(2)).to_contain_text("has gone: old bug")
    page.click("#totals [value=differs]")
    assert names(page) == ["other", "known"]
    page.click("#totals [value=expected]")
    assert names(page) == ["known"]


def test_a_front_replaces_the_verdict(visit, release, tmp_path):
    table = ["Parameters", "pull"], [[MARKUP, "+0.50"]]
    front = html.Front("A fit", "PASSED: p = 0.4", 0, ["A remark"], [table])
    html.write(release, tmp_path / "report.html", front)
    page = visit(None)
    assert page.title() == "PASSED: A fit"
    expect(page.locator("#columns")).not_to_contain_text("fail the report")
    expect(page.locator("#verdict.agrees")).to_contain_text("A remark")
    expect(page.locator(".front td")).to_have_text([MARKUP, "+0.50"])


def test_the_name_of_the_data_is_no_heading(visit):
    samples = hist.axis.StrCategory(["data", "top", "w"], name="dataset")
    h = hist.Hist(samples, hist.axis.Regular(2, 0, 2, name="x"), storage="weight")
    h[...] = np.stack([[[33, 48], [10, 20], [20, 30]]] * 2, axis=-1)
    report = ha.Analysis.from_hists(h, data="data", process="dataset").compare()
    page = visit(report, "#entry=x")
    expect(page.locator("figcaption")).to_contain_text("Data")
    expect(page.locator("h2")).to_have_text("")


def test_the_search_knows_kinds_statuses_and_systematics(visit, release):
    page = visit(release)
    efficiencies = [name for name, entry in release.items() if entry.kind == "efficiency"]
    differing = [name for name, entry in release.items() if entry.status == "differs"]
    profiles = [name for name, entry in release.items() if entry.kind == "profile"]
    wanted = {"efficiencies": efficiencies, "TEfficiency": efficiencies, "TProfile": profiles}
    for search, found in (wanted | {"differs": differing, "failed": differing}).items():
        page.fill("#search", search)
        assert names(page) == found != []

    rule = {"match": "b", "systematics": [{"kind": "norm", "name": "jet_scale", "fraction": 0.1}]}
    sides = (dict.fromkeys("ab", counts) for counts in ([50, 60], [55, 58]))
    page = visit(ha.compare_all(*sides, scale=1, config={"rule": [rule]}))
    page.fill("#search", "JET_s")
    assert names(page) == ["b"]


def test_a_pvalue_can_be_selected_without_opening_its_row(visit, release):
    page = visit(release)
    cell = page.locator(".entry .pvalue").first
    box = cell.bounding_box()
    page.mouse.move(box["x"] + 2, box["y"] + 15)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 2, box["y"] + 15)
    page.mouse.up()
    page.wait_for_timeout(600)
    assert page.evaluate("String(getSelection())") == cell.inner_text()
    cell = page.locator(".entry .pvalue").nth(1)
    cell.dblclick(delay=60)
    page.wait_for_timeout(600)
    assert page.evaluate("String(getSelection())") == cell.inner_text()
    assert page.locator(".details").count() == 0
    page.locator(".entry .pvalue").nth(2).click()
    expect(page.locator(".details")).to_have_count(1)


def test_the_pulls_of_a_fit_are_drawn_over_bands_and_found(visit):
    # 120 events of an exact 100 ± 10%: the pull is near 1, and its error near √½.
    rates = [ha.Systematic.norm("rate", 0.1), ha.Systematic.norm("tiny", 0.001)]
    top = ha.Binned([50, 50], 0)
    fit = ha.Analysis([60, 60], {"top": top}, systematics=rates).fit()
    page = visit(fit)
    band = page.locator("#pulls .pull").first
    expect(band).to_be_in_viewport()
    whole, bar = band.bounding_box(), band.locator("b").bounding_box()
    sigma = whole["width"] / 5
    assert (bar["x"] + bar["width"] / 2 - whole["x"]) / sigma - 2.5 == pytest.approx(1, abs=0.1)
    assert bar["width"] / 2 / sigma == pytest.approx(0.5**0.5, abs=0.05)
    assert "gradient" in band.evaluate("(node) => getComputedStyle(node).backgroundImage")
    page.fill("#search", "tiny")
    expect(page.locator("#pulls tbody th:visible")).to_have_text(["tiny"])
    assert names(page) == list(fit.regions)


def test_a_name_has_room_at_every_width(visit, release):
    page = visit(release)
    for width in (900, 1050, 1130, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.locator(".entry .name").first.bounding_box()["width"] > 150


def test_a_hint_names_its_axis_without_markup(visit):
    rng = np.random.default_rng(1)
    new, old = (
        hist.Hist.new.Reg(30, -3, 3, label="#Delta d_{0}").Double().fill(rng.normal(mean, 1, 20000))
        for mean in (0.1, 0)
    )
    page = visit(ha.compare_all({"h": new}, {"h": old}), "#entry=h")
    expect(page.locator(".words")).to_contain_text("Δ d0 shifted by")


def test_a_large_pull_leads_its_row(visit):
    prediction = ha.Binned([1000, 2000, 1000], sumw2=[10, 10, 10])
    systematics = [ha.Systematic.norm("lumi", 0.096)]
    analysis = ha.Analysis({"h": [1251, 2500, 1253]}, {"p": {"h": prediction}})
    page = visit(analysis.compare(systematics=systematics))
    expect(page.locator(".entry td").last).to_contain_text("sigma; spread over many bins")
