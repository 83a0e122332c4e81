"""The chi-square test: which form of it serves which input."""

from __future__ import annotations

from typing import TYPE_CHECKING

from histagree.stats.asymptotic import AsymptoticPair
from histagree.stats.calibrated import Calibrated
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Samples
from histagree.stats.simulation import simulate
from histagree.stats.toys import Toys

if TYPE_CHECKING:
    from histagree.stats.registry import Method, Progress


def run(samples: Samples, method: Method, progress: Progress | None = None) -> Outcome:
    if method == "asymptotic":
        return AsymptoticPair(samples)
    outcome = Calibrated(samples)
    if isinstance(method, Toys):
        outcome.pvalue, _ = simulate(samples, lambda s: Calibrated(s).statistic, method, progress)
    return outcome
