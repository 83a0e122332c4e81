"""The time and size of an HTML report, and how quickly Chromium then handles it.

Run it as ``python -m benchmarks.report 1000``.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import histagree as ha
from tests.views.html.test_html import OFFLINE

EDGES = np.linspace(0, 100, 101)
EXPECTED = 2000 * np.exp(-EDGES[:-1] / 20)


def pairs(count):
    """Counts against weighted events, each of 100 bins."""
    rng = np.random.default_rng(0)
    new, reference = {}, {}
    for index in range(count):
        events = rng.poisson(4 * EXPECTED)
        sumw = rng.gamma(16 * events, 1 / 64)
        new[f"h{index}"] = ha.Binned(rng.poisson(EXPECTED), edges=EDGES)
        reference[f"h{index}"] = ha.Binned(sumw, sumw**2 / np.maximum(events, 1) * 17 / 16, EDGES)
    return new, reference


def timed(name, action):
    start = time.perf_counter()
    action()
    print(f"{name}: {time.perf_counter() - start:.2f} s")


def main(count):
    report = ha.compare_all(*pairs(count))
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder, "report.html")
        start = time.process_time()
        report.to_html(path)
        print(f"write: {time.process_time() - start:.1f} s of CPU")
        print(f"size: {path.stat().st_size / 1e6:.1f} MB")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page()
        timed("load", lambda: page.goto(path.as_uri(), timeout=0))
        timed("sort", lambda: page.click("[data-key=name]"))
        timed("search", lambda: page.fill("#search", f"h{count - 1}"))
        timed("open a plot", lambda: (page.click(".entry"), page.wait_for_selector("canvas")))


if __name__ == "__main__":
    main(int(sys.argv[1]))
