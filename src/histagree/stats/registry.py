"""The tests by name. A new one is a module with a `run`, and a line here."""

from __future__ import annotations

from collections.abc import Callable

from histagree.stats.outcome import Outcome
from histagree.stats.samples import Samples
from histagree.stats.statistics import ad, chi2, ks, lr
from histagree.stats.toys import Method, Progress

TESTS: dict[str, Callable[[Samples, Method, Progress | None], Outcome]] = {
    "chi2": chi2.run,
    "lr": lr.run,
    "ks": ks.run,
    "ad": ad.run,
}


def run(test: str, samples: Samples, method: Method, progress: Progress | None = None) -> Outcome:
    """Run a test on every row."""
    return TESTS[test](samples, method, progress)
