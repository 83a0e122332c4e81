"""The time of `paired`, beside that of filling its two histograms, and the time of the tests."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import hist
import numpy as np

import histagree as ha


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def fill_two(axis: Any, x1: Any, x2: Any = None, w1: Any = None, w2: Any = None) -> None:
    for x, w in ((x1, w1), (x1 if x2 is None else x2, w2)):
        storage = hist.storage.Double() if w is None else hist.storage.Weight()
        hist.Hist(axis, storage=storage).fill(x, weight=w)


def filling(events: int = 10_000_000) -> list[list[object]]:
    rng = np.random.default_rng(0)
    x, w = rng.exponential(1, events), rng.lognormal(0, 0.3, events)
    varied, smeared = w * rng.normal(1, 0.05, events), x * rng.normal(1, 0.02, events)
    half = np.where(rng.random(events) < 0.5, x, np.nan)
    few = np.where(rng.random(events) < 0.99, smeared, np.nan)
    regular, uneven = hist.axis.Regular(100, 0, 7), hist.axis.Variable(np.geomspace(0.01, 7, 101))
    cases = {
        "Reweighted": (regular, x, None, varied, w),
        "Half left out, unweighted": (regular, half, x),
        "Half left out, weighted": (regular, half, x, w, w),
        "Moved, unweighted": (regular, smeared, x),
        "Moved, weighted": (regular, smeared, x, varied, w),
        "Moved, weighted, 1% left out": (regular, few, x, varied, w),
        "Moved, weighted, uneven bins": (uneven, smeared, x, varied, w),
    }
    rows: list[list[object]] = []
    for name, arguments in cases.items():
        fills = [partial(fill, *arguments) for fill in (ha.paired, fill_two)]
        ours, theirs = np.min([list(map(seconds, fills)) for _ in range(5)], axis=0)
        rows.append([name, f"{ours:.2f}", f"{ours / theirs:.1f}"])
    return rows


def testing() -> list[list[object]]:
    rng = np.random.default_rng(0)
    x, w = rng.random(2_000_000), rng.lognormal(0, 0.3, 2_000_000)
    varied, smeared = w * rng.normal(1, 0.05, len(x)), rng.normal(x, 0.002)
    cases = [("keep", bins, (x, None, varied, w)) for bins in (10_000, 100_000, 1_000_000)]
    cases += [("move", bins, (smeared, x, varied, w)) for bins in (200, 2000)]
    rows: list[list[object]] = []
    for events, bins, arguments in cases:
        compare = partial(ha.compare, **ha.paired(hist.axis.Regular(bins, 0, 1), *arguments))
        with warnings.catch_warnings(action="ignore", category=ha.HistagreeWarning):
            ways = {}, {"method": "calibrated"}, {"test": "scan"}
            times = [f"{seconds(partial(compare, **way)):.2f}" for way in ways]
        name = "that events keep" if events == "keep" else "between which events move"
        rows.append([f"{bins:,} bins {name}", *times])
    return rows
