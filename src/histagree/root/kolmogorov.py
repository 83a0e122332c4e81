"""``KolmogorovTest`` of ``TH1``, ``TH2`` and ``TH3``."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.errors import BinningError, EmptyError, InputError
from histagree.records.binned import Array
from histagree.root import calling, th1, toys
from histagree.root.chi2 import probability


class _Sample(NamedTuple):
    shares: Array
    total: float
    entries: float
    """Effective entries: infinite for a histogram without errors, which stands for a function."""


def KolmogorovTest(
    h1: object, h2: object, option: str = "", *, rng: np.random.Generator | int | None = None
) -> float:
    """Run ROOT's Kolmogorov test of two histograms, in one to three dimensions.

    Axis ranges are ignored. In several dimensions, the distance is the mean over the orders in
    which the axes can be run through.

    Args:
        h1: The first histogram, of any kind that `histagree.compare` accepts.
        h2: The second, with the same edges.
        option: ``U`` and ``O`` include the flow bins, ``N`` tests the effective entries too, ``M``
            returns the distance, and ``D`` prints the details. In one dimension, ``X`` gives the
            p-value from 1000 toys, and ``X=n`` from n.
        rng: A seed or a generator for the toys.

    Returns:
        The p-value, unless `option` asks for the distance.

    Raises:
        InputError: Where ROOT would print an error.

    Examples:
        >>> round(KolmogorovTest([10, 20, 30], [12, 25, 20]), 6)
        0.534025
        >>> round(KolmogorovTest([10, 20, 30], [12, 25, 20], "M"), 6)
        0.149123
    """
    first, second = th1.pair(h1, h2)
    flat = len(first.axes) == 1
    options = calling.OptionString(option, r"[UONMD]|X(=[-+]?\d*)?" if flat else r"[UONMD]")
    _require_same_binning(first, second)
    window = first.window(ranged=False, underflow="U" in options, overflow="O" in options)
    a, b = _sample(first, window), _sample(second, window)
    if math.isinf(a.entries) and math.isinf(b.entries):
        raise InputError(
            "Neither histogram has errors, so their numbers of events are unknown. "
            "Record the variances of at least one."
        )
    doubts = options.doubts() + th1.doubts(first, second)

    distance = _distance(a.shares, b.shares)
    pvalue = _tail(distance * _root_of_size(a, b))
    if "N" in options and math.isfinite(a.entries + b.entries):
        pvalue = _with_normalisation(pvalue, a.entries, b.entries)
    if flat and "X" in options and "M" not in options:
        pvalue, more = toys.pvalue(distance, (first, second), (a.entries, b.entries), options, rng)
        doubts += more
    if "D" in options:
        print(
            f"Kolmogorov test: p = {pvalue:g}, distance {distance:g}, "
            f"effective entries {a.entries:g} and {b.entries:g}"
        )
    result = distance if "M" in options else pvalue
    calling.warn(doubts, result)
    return result


def _require_same_binning(first: th1.TH1, second: th1.TH1) -> None:
    th1.require_same_shape(first, second)
    for letter, a, b in zip("xyz", first.axes, second.axes, strict=False):
        # TH2 and TH3 look at the ends of an axis only.
        same_ends = np.allclose(a.edges[[0, -1]], b.edges[[0, -1]], rtol=0, atol=1e-5)
        if not (th1.same_edges(a, b) or (same_ends and len(first.axes) > 1)):
            worst = np.abs(np.nan_to_num(a.edges - b.edges)).argmax()
            raise BinningError(
                f"The first histogram has an edge at {letter} = {a.edges[worst]} where the second "
                f"has {b.edges[worst]}. Refill them with the same edges."
            )


def _sample(histogram: th1.TH1, window: th1.Box) -> _Sample:
    contents, variances = histogram.read(window)
    # The toys cut the effective entries to whole events, so they are rounded here as in ROOT.
    errors = np.sqrt(np.abs(variances))
    total, total2 = float(contents.cumsum()[-1]), float((errors * errors).cumsum()[-1])
    if total == 0:
        raise EmptyError(
            f"{histogram.name} sums to zero in the tested bins. Check that it was filled. "
            "Options U and O include the flow bins."
        )
    return _Sample(
        contents * (1 / total), total, total * total / total2 if total2 > 0 else math.inf
    )


def _distance(a: Array, b: Array) -> float:
    # Each is summed on its own, as in the toys, so that rounding settles ties as it does in ROOT.
    orders = itertools.permutations(range(a.ndim))
    gaps = (a.transpose(order).cumsum() - b.transpose(order).cumsum() for order in orders)
    mean = float(np.mean([np.abs(gap).max() for gap in gaps]))
    # TH3 divides by its six orders twice over.
    return mean / 6 if a.ndim == 3 else mean


def _root_of_size(a: _Sample, b: _Sample) -> float:
    """√(n₁n₂/(n₁ + n₂)). Only TH1 has the effective entries for every n."""
    n1, n2 = (a.total, b.total) if a.shares.ndim == 3 else (a.entries, b.entries)
    with np.errstate(all="ignore"):
        if math.isinf(a.entries + b.entries):
            return float(np.sqrt(n2 if math.isinf(a.entries) else n1))
        return float(np.sqrt(np.divide(n1 * (b.total if a.shares.ndim == 2 else n2), n1 + n2)))


def _tail(z: float) -> float:
    """Kolmogorov's limiting tail, as ``TMath::KolmogorovProb`` rounds it."""
    if math.isnan(z) or z >= 6.8116:
        return 0.0
    pvalue = float(special.kolmogorov(z))
    if z < 0.755:  # Here ROOT's series has √(2π) to 9 digits.
        return 1 - (1 - pvalue) * 2.50662827 / math.sqrt(2 * math.pi)
    return pvalue


def _with_normalisation(pvalue: float, entries1: float, entries2: float) -> float:
    """Combine the shapes' p-value with that of the effective entries, by Fisher's method."""
    product = pvalue * probability((entries1 - entries2) ** 2 / (entries1 + entries2), 1)
    return probability(-2 * math.log(product), 4) if product > 0 else 0.0
