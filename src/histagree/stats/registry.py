"""The tests by name. A new one is a module with a `run`, and a line here."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from histagree.stats import scan
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Samples
from histagree.stats.shared import choosing
from histagree.stats.statistics import ad, chi2, ks, lr
from histagree.stats.toys import Method, Progress

TESTS: dict[str, Callable[[Samples, Method, Progress | None], Outcome]] = {
    "chi2": chi2.run,
    "lr": lr.run,
    "ks": ks.run,
    "ad": ad.run,
    "scan": scan.run,
}


def run(
    test: str | scan.Bump, samples: Samples, method: Method, progress: Progress | None = None
) -> Outcome:
    """Run a test on every row."""
    name = test if isinstance(test, str) else "scan"
    kernel = TESTS[test] if isinstance(test, str) else partial(scan.run, bump=test)
    if samples.cross is not None:
        return choosing.run(name, samples, method, lambda rows: kernel(rows, method, progress))
    return kernel(samples, method, progress)
