"""The reader keeps their place through a link, a reload and Back."""

import pytest
from playwright.sync_api import expect

import histagree as ha
from tests.views.page.browsing import bins, names, press

WHOLE = list(map(str, range(8)))


@pytest.fixture(scope="module")
def report():
    new = {f"h{i}": [i + 1, 7, 8, 9, 10, 20, 30, 40] for i in range(230)}
    return ha.compare_all(new, new)


def open_and_zoom(page, name):
    page.click(f".entry[data-name={name}] button")
    details = page.locator(f".details[data-name={name}]")
    details.locator("[name=log]").check()
    details.locator(".panels").focus()
    press(page, "End", "+")
    return details.locator(".panels")


def is_as_left(page, name):
    details = page.locator(f".details[data-name={name}]")
    expect(details.locator("canvas")).to_be_in_viewport(ratio=0.9)
    expect(details.locator("[name=log]")).to_be_checked()
    details.locator(".bins").evaluate("(table) => (table.open = true)")
    expect(details.locator(".bins tbody th")).to_have_text(WHOLE[4:])


def afresh(page, address):
    page.goto("about:blank")
    page.goto(address)


def test_the_address_leads_to_the_plot_that_was_read_last(visit, report):
    page = visit(report, "#open=h3&open=h190")
    open_and_zoom(page, "h150")
    afresh(page, page.url)
    is_as_left(page, "h150")
    afresh(page, page.locator(".entry[data-name=h150] .link").evaluate("(link) => link.href"))
    assert names(page) == ["h150"]
    is_as_left(page, "h150")


def test_a_reload_and_back_return_to_the_very_place(visit, report):
    page = visit(report, "#open=h3")
    plot = open_and_zoom(page, "h100")
    page.click(".entry[data-name=h180] button")
    plot.evaluate("(node) => scrollBy(0, node.getBoundingClientRect().top - 200)")
    page.reload()
    is_as_left(page, "h100")
    assert plot.bounding_box()["y"] == pytest.approx(200, abs=2)
    page.click(".entry[data-name=h99] .link")
    expect(page.locator(".entry")).to_have_count(1)
    page.go_back()
    is_as_left(page, "h100")
    assert plot.bounding_box()["y"] == pytest.approx(200, abs=2)


def test_a_reload_at_the_top_stays_there(visit, report):
    page = visit(report)
    open_and_zoom(page, "h100")
    page.evaluate("scrollTo(0, 0)")
    page.reload()
    page.wait_for_selector("canvas")
    expect(page.locator("h1")).to_be_in_viewport()


@pytest.mark.parametrize("name", ["h120", "h220"])
def test_a_linked_entry_stays_in_view_among_all(visit, report, name):
    page = visit(report, f"#entry={name}&plot=4-8.log*{name}")
    page.click("#all")
    assert len(names(page)) >= 200
    is_as_left(page, name)


@pytest.mark.parametrize("view", ["4-80", "5-5", "x-y.constructor", ""])
def test_a_view_that_cannot_be_shows_all_bins(visit, report, view):
    page = visit(report, f"#entry=h1&plot={view}*h1")
    page.wait_for_selector("canvas")
    assert bins(page)["Bin"] == WHOLE


def test_a_reload_that_outruns_the_history_keeps_the_place(visit, report):
    page = visit(report)
    plot = open_and_zoom(page, "h100")
    page.click(".entry[data-name=h180] button")
    page.evaluate("() => { history.replaceState = () => {}; }")
    plot.evaluate("(node) => scrollBy(0, node.getBoundingClientRect().top - 200)")
    page.reload()
    is_as_left(page, "h100")
