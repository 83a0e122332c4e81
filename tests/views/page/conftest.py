import pytest
from playwright.sync_api import expect, sync_playwright

import histagree as ha
from tests.views.page.browsing import OFFLINE, PHONE


@pytest.fixture(scope="module")
def tab(chromium):
    """One tab serves a whole module, as a new one takes longer than most tests."""
    expect.set_options(timeout=60_000)  # A busy machine is no failure.
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser.new_page(offline=True)


@pytest.fixture
def phone(tab):
    """A tab with a touch screen."""
    size = dict(zip(("width", "height"), PHONE, strict=True))
    page = tab.context.browser.new_page(offline=True, has_touch=True, is_mobile=True, viewport=size)
    yield page
    page.close()


@pytest.fixture
def visit(tab, tmp_path):
    """Open a report's page. It must raise no error, and ask for nothing but itself."""
    path = tmp_path / "report.html"
    errors, requests = [], set()
    listeners = {
        "pageerror": lambda error: errors.append(error.message),
        "request": lambda request: requests.add(request.url.partition("#")[0]),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def go(report, address="", size=(1280, 1000)):
        if report is not None:
            report.to_html(path)
        tab.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
        tab.goto(path.as_uri() + address)
        return tab

    yield go
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not errors
    assert requests == {path.as_uri()}


@pytest.fixture(scope="module")
def release(fixtures):
    return ha.compare_all(fixtures / "release_new.root", fixtures / "release_reference.root")
