"""The chi-square test: which form of it serves which input."""

from __future__ import annotations

from typing import TYPE_CHECKING

from histagree.stats.asymptotic import AsymptoticPair
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Samples

if TYPE_CHECKING:
    from histagree.stats.registry import Method, Progress


def run(samples: Samples, method: Method, progress: Progress | None = None) -> Outcome:
    return AsymptoticPair(samples)
