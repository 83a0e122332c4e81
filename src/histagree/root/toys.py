"""The toys of ``KolmogorovTest``'s option ``X``, distributed as ROOT's are."""

from __future__ import annotations

import math
import re

import numpy as np
from numpy.typing import NDArray

from histagree.errors import InputError
from histagree.records.binned import Array
from histagree.root.calling import OptionString
from histagree.root.th1 import TH1

_DEFAULT_NUMBER = 1000
_BLOCK = 1 << 20  # Toys are drawn this many bins at a time.


def pvalue(
    distance: float,
    pair: tuple[TH1, TH1],
    entries: tuple[float, float],
    options: OptionString,
    seed: np.random.Generator | int | None,
) -> tuple[float, list[str]]:
    """The share of toy pairs that lie further apart, and any doubts about it.

    Both toys are drawn from one parent, without flow: the histogram with more effective entries,
    or the first if either has no errors.
    """
    parent = pair[0] if entries[0] > entries[1] or math.isinf(entries[1]) else pair[1]
    shares = np.maximum(parent.contents[1:-1], 0)
    low, high = pair[0].ranges[0]
    span = slice(max(low, 1) - 1, high)
    if min(entries) < 1 or not shares[span].any():
        raise InputError(
            "Option X can't draw toys: a histogram has under 1 effective entry, or no positive "
            "bin in the axis range. Leave out X."
        )
    number, doubts = _number(options)
    if (parent.contents[1:-1] < 0).any():
        doubts.append(f"{parent.name} has negative bins, which are empty in the toys.")
    if parent.contents[[i for i in (low, high) if not 0 < i <= shares.size]].any():
        doubts.append("The axis range takes in a flow bin, which ROOT's toys fill and ours don't.")

    shares, rng = shares / shares.sum(), np.random.default_rng(seed)
    rows = max(1, _BLOCK // shares.size)
    further = 0
    for start in range(0, number, rows):
        size = min(rows, number - start)
        a, b = (
            shares if math.isinf(n) else _fill(shares, span, int(n), size, rng) * (1 / int(n))
            for n in entries
        )
        gaps = np.abs(a.cumsum(axis=-1) - b.cumsum(axis=-1)).max(axis=-1)
        further += int(np.count_nonzero(gaps > distance))
    return further / number, doubts


def _number(options: OptionString) -> tuple[int, list[str]]:
    match = re.search(r"X=\+?(\d+)", options.text)
    if match and int(match[1]):
        return int(match[1]), []
    doubt = f"X= needs a positive number of toys, so {_DEFAULT_NUMBER} were drawn."
    return _DEFAULT_NUMBER, [doubt] if "X=" in options else []


def _fill(
    shares: Array, span: slice, events: int, toys: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Draw as ``FillRandom`` does, which scatters a little more than a multinomial.

    Above 10 events a bin, the bins of the axis range are Poisson numbers. Events are then added
    or removed at random until the total is right.
    """
    counts = np.zeros((toys, shares.size), np.int64)
    if events > 10 * shares[span].size:
        means = shares[span] * (events / shares[span].sum())
        counts[:, span] = rng.poisson(means, (toys, means.size))
    counts += rng.multinomial(np.maximum(events - counts.sum(axis=1), 0), shares)
    while (excess := counts.sum(axis=1) - events).any():
        occupied = shares * (counts > 0)
        removed = rng.multinomial(excess, occupied / occupied.sum(axis=1, keepdims=True))
        counts -= np.minimum(removed, counts)
    return counts
