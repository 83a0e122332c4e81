"""The time and size of an HTML report, and how quickly Chromium then handles it."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import histagree as ha
from benchmarks.manual import markdown
from tests.views.page.browsing import OFFLINE

EDGES = np.linspace(0, 100, 101)
EXPECTED = 2000 * np.exp(-EDGES[:-1] / 20)


def pairs(count, seed=0):
    """Counts against weighted events, each of 100 bins."""
    rng = np.random.default_rng(seed)
    new, reference = {}, {}
    for index in range(count):
        events = rng.poisson(4 * EXPECTED)
        sumw = rng.gamma(16 * events, 1 / 64)
        new[f"h{index}"] = ha.Binned(rng.poisson(EXPECTED), edges=EDGES)
        reference[f"h{index}"] = ha.Binned(sumw, sumw**2 / np.maximum(events, 1) * 17 / 16, EDGES)
    return new, reference


def busy(session):
    """The processor time of the page's thread, which other load on the machine hardly changes."""
    metrics = session.send("Performance.getMetrics")["metrics"]
    return next(one["value"] for one in metrics if one["name"] == "TaskDuration")


def timed(session, action):
    start = busy(session)
    action()
    return f"{busy(session) - start:.1f} s"


def measure(count, runs=0):
    new, reference = pairs(count)
    if runs:
        new = {f"run{seed}": pairs(count, seed)[0] for seed in range(runs)}
    report = ha.compare_all(new, reference, runs=bool(runs))
    worst = next(iter(report))
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder, "report.html")
        start = time.process_time()
        report.to_html(path)
        row = {"Writing": f"{time.process_time() - start:.1f} s"}
        row["Size"] = f"{path.stat().st_size / 1e6:.1f} MB"
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page()
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})
        page.set_default_timeout(0)
        row["Loading"] = timed(session, lambda: page.goto(path.as_uri()))
        row["Sorting"] = timed(session, lambda: page.click("[data-key=name]"))
        row["Searching"] = timed(session, lambda: page.fill("#search", worst))
        button = page.locator(f".entry button:text-is('{worst}')")
        plot = page.locator(".details canvas").first
        row["Opening a plot"] = timed(session, lambda: (button.click(), plot.wait_for()))
    return row


def table(runs=200):
    return markdown(
        [
            {"Histograms": "1,000", **measure(1000)},
            {"Histograms": f"{runs} runs of 500", **measure(500, runs)},
        ]
    )


TABLES = {"speed": table}
