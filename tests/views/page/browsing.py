"""What a reader does on the page, and what they then see."""

from playwright.sync_api import expect

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
PHONE = 360, 640


def names(page):
    return page.locator(".entry button").all_text_contents()


def open_all(page, figures):
    page.evaluate("document.querySelectorAll('.entry').forEach((row) => row.click())")
    expect(page.locator(".details figure:has(canvas)")).to_have_count(figures)


def point(page, across, up=0.5):
    """Point at a place in the first chart, and return what the page reads there."""
    box = page.locator(".u-over").first.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"])
    return page.locator(".readout").first


def drag(page, start, end):
    point(page, *start)
    page.mouse.down()
    point(page, *end)
    page.mouse.up()


def touch(page, *places):
    """Put a finger on the first chart, move it through some places, and lift it."""
    page.locator(".u-over").first.scroll_into_view_if_needed()
    box = page.locator(".u-over").first.bounding_box()
    session = page.context.new_cdp_session(page)
    for step, (across, up) in enumerate(places):
        at = {"x": box["x"] + across * box["width"], "y": box["y"] + (1 - up) * box["height"]}
        kind = "touchMove" if step else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [at]})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    return page.locator(".readout").first


def bins(page):
    """The first figure's table of bins, by column."""
    page.locator(".bins").first.evaluate("(table) => (table.open = true)")
    table = page.locator(".bins table").first
    rows = table.evaluate("(t) => [...t.rows].map((r) => [...r.cells].map((c) => c.textContent))")
    return {heading: cells for heading, *cells in zip(*rows, strict=True)}


def scale(page, panel="contents"):
    """The ends of a panel's vertical scale."""
    return page.locator(f".chart.{panel}").first.evaluate(
        "(c) => [+c.dataset.low, +c.dataset.high]"
    )


def colour(page, panel, across, up):
    """The red, green and blue that are painted at a place in a panel."""
    return page.locator(panel).first.evaluate(
        """(chart, [across, up]) => {
          const canvas = chart.querySelector("canvas");
          const whole = canvas.getBoundingClientRect();
          const box = chart.querySelector(".u-over").getBoundingClientRect();
          const x = box.left + across * box.width - whole.left;
          const y = box.bottom - up * box.height - whole.top;
          return [...canvas.getContext("2d").getImageData(x, y, 1, 1).data.slice(0, 3)];
        }""",
        [across, up],
    )
