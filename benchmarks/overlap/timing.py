"""The time of `paired`, as a multiple of that of filling its two histograms with `hist`."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import hist
import numpy as np

import histagree as ha


def seconds(work: Callable[[], object], rounds: int = 3) -> float:
    """The least processor time of a few rounds."""
    found = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        found.append(time.process_time() - start)
    return min(found)


def fill_two(axis: Any, x1: Any, x2: Any = None, w1: Any = None, w2: Any = None) -> None:
    for x, w in ((x1, w1), (x1 if x2 is None else x2, w2)):
        hist.Hist(axis, storage=hist.storage.Weight()).fill(x, weight=w)


def filling(events: int = 10_000_000) -> list[list[object]]:
    rng = np.random.default_rng(0)
    x, w = rng.exponential(1, events), rng.lognormal(0, 0.3, events)
    varied, smeared = w * rng.normal(1, 0.05, events), x * rng.normal(1, 0.02, events)
    half = np.where(rng.random(events) < 0.5, x, np.nan)
    regular, uneven = hist.axis.Regular(100, 0, 7), hist.axis.Variable(np.geomspace(0.01, 7, 101))
    cases = {
        "Reweighted": (regular, x, None, varied, w),
        "Half left out, unweighted": (regular, half, x),
        "Half left out, weighted": (regular, half, x, w, w),
        "Moved, unweighted": (regular, smeared, x),
        "Moved, weighted": (regular, smeared, x, varied, w),
        "Moved, weighted, uneven bins": (uneven, smeared, x, varied, w),
    }
    rows: list[list[object]] = []
    for name, arguments in cases.items():
        ours, theirs = (seconds(partial(fill, *arguments)) for fill in (ha.paired, fill_two))
        rows.append([name, round(ours, 2), round(ours / theirs, 1)])
    return rows
