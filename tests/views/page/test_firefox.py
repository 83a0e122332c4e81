"""Opening, links, reload and Back in Firefox. Marionette drives it, as Playwright can't."""

import socket

import pytest

import histagree as ha

# Marionette leaves its files to the garbage collector, and calls what Python deprecates.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")

OFFLINE = {"network.dns.disabled": True, "network.proxy.type": 0}
PLOT = ".details[data-name=h150]"


@pytest.fixture
def browser(firefox, tmp_path):
    from marionette_driver.marionette import Marionette

    with socket.create_server(("127.0.0.1", 0)) as free:
        _, port = free.getsockname()
    browser = Marionette(
        bin=firefox,
        app="fxdesktop",
        port=port,
        headless=True,
        prefs=OFFLINE,
        workspace=str(tmp_path),
        gecko_log=str(tmp_path / "gecko.log"),
    )
    try:
        browser.start_session()
        browser.timeout.implicit = 60  # A busy machine is no failure.
        yield browser
    finally:
        browser.cleanup()


def test_the_reader_keeps_their_place(browser, tmp_path):
    from marionette_driver import Wait

    def find(selector):
        return browser.find_element("css selector", selector)

    def until(condition):
        script = f"const all = (s) => [...document.querySelectorAll(s)]; return {condition}"
        Wait(browser, timeout=60).until(lambda _: browser.execute_script(script), message=condition)

    def is_as_left(rows):
        until(f"all('.entry').length === {rows}")
        box = f"all('{PLOT} canvas')[0]?.getBoundingClientRect()"
        until(f"{box}.top >= 0 && {box}.bottom <= innerHeight")
        assert find(f"{PLOT} [name=log]").get_property("checked")
        until(f"all('{PLOT} .chart')[0].dataset.high < 300")  # The peak of 4,000 is out of view.

    new = {f"h{i}": [i + 1, 7, 8, 9, 10, 20, 30, 4000] for i in range(180)}
    ha.compare_all(new, new).to_html(tmp_path / "report.html")
    browser.navigate((tmp_path / "report.html").as_uri())
    assert find("#verdict").text.startswith("PASSED")
    find(".entry[data-name=h150] button").click()
    find(f"{PLOT} [name=log]").click()
    find(f"{PLOT} [aria-label='Zoom in']").click()
    browser.execute_script(f"document.querySelector('{PLOT}').scrollIntoView({{block: 'center'}})")
    address = browser.get_url()

    browser.refresh()
    is_as_left(rows=180)
    find(".entry[data-name=h150] .link").click()
    is_as_left(rows=1)
    browser.go_back()
    is_as_left(rows=180)
    browser.navigate("about:blank")
    browser.navigate(address)
    is_as_left(rows=180)
