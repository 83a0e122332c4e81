"""The tests by name. A new one is a module with a `run`, and a line here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from histagree.stats.outcome import Outcome
from histagree.stats.samples import Samples
from histagree.stats.statistics import ad, chi2, ks, lr
from histagree.stats.toys import Toys

Method = Literal["asymptotic", "calibrated"] | Toys
Progress = Callable[[int], object]
"""Told how many more toys are done."""

TESTS: dict[str, Callable[[Samples, Method, Progress | None], Outcome]] = {
    "chi2": chi2.run,
    "lr": lr.run,
    "ks": ks.run,
    "ad": ad.run,
}
