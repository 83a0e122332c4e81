"""``KolmogorovTest`` of ``TH1``, ``TH2`` and ``TH3``.

The distance D is the largest gap between the two cumulative distributions. The p-value is that of
D√n in Kolmogorov's limiting distribution, with n = n₁n₂/(n₁ + n₂) from the two numbers of events,
or else it comes from toys.
"""

from __future__ import annotations

import itertools
import math
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from histagree.errors import BinningError, EmptyError, InputError
from histagree.records.binned import Array
from histagree.root import th1
from histagree.root.chi2 import probability

_DEFAULT_TOYS = 1000
_BINS_AT_ONCE = 1 << 20  # Toys are drawn in blocks, to bound their memory.


class _Sample(NamedTuple):
    """One histogram's tested bins, as shares of their `total`."""

    histogram: th1.TH1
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
    first, second = th1.as_th1_pair(h1, h2)
    has_one_axis = len(first.axes) == 1
    words = r"[UONMD]|X(=[-+]?\d*)?" if has_one_axis else r"[UONMD]"
    options = th1.OptionString(option, words)
    _require_same_binning(first, second)
    window = first.window(ranged=False, underflow="U" in options, overflow="O" in options)
    sample1, sample2 = _sample(first, window), _sample(second, window)
    if math.isinf(sample1.entries) and math.isinf(sample2.entries):
        raise InputError(
            "Neither histogram has errors, so their numbers of events are unknown. "
            "Record the variances of at least one."
        )
    caveats = options.caveats() + th1.caveats_of_pair(first, second)

    distance = _distance(sample1.shares, sample2.shares)
    pvalue = _tail(distance * _root_of_size(sample1, sample2))
    if "N" in options and math.isfinite(sample1.entries + sample2.entries):
        pvalue = _with_normalisation(pvalue, sample1.entries, sample2.entries)
    if has_one_axis and "X" in options and "M" not in options:
        pvalue, toy_caveats = _pvalue_from_toys(distance, sample1, sample2, options, rng)
        caveats += toy_caveats
    if "D" in options:
        print(
            f"Kolmogorov test: p = {pvalue:g}, distance {distance:g}, "
            f"effective entries {sample1.entries:g} and {sample2.entries:g}"
        )
    result = distance if "M" in options else pvalue
    th1.warn(caveats, result)
    return result


def _require_same_binning(first: th1.TH1, second: th1.TH1) -> None:
    th1.require_same_shape(first, second)
    for letter, axis1, axis2 in zip("xyz", first.axes, second.axes, strict=False):
        edges1, edges2 = axis1.edges, axis2.edges
        # TH2 and TH3 look at the ends of an axis only.
        same_ends = np.allclose(edges1[[0, -1]], edges2[[0, -1]], rtol=0, atol=1e-5)
        if not (th1.same_edges(axis1, axis2) or (same_ends and len(first.axes) > 1)):
            worst = np.abs(np.nan_to_num(edges1 - edges2)).argmax()
            raise BinningError(
                f"The first histogram has an edge at {letter} = {edges1[worst]} where the second "
                f"has {edges2[worst]}. Refill them with the same edges."
            )


def _sample(histogram: th1.TH1, window: th1.Box) -> _Sample:
    contents, variances = histogram.read(window)
    # The toys cut the effective entries to whole events, so they are rounded here as in ROOT.
    errors = np.sqrt(np.abs(variances))
    total, variance = float(contents.cumsum()[-1]), float((errors * errors).cumsum()[-1])
    if total == 0:
        raise EmptyError(
            f"{histogram.name} sums to zero in the tested bins. Check that it was filled. "
            "Options U and O include the flow bins."
        )
    entries = total * total / variance if variance > 0 else math.inf
    return _Sample(histogram, shares=contents * (1 / total), total=total, entries=entries)


def _distance(shares1: Array, shares2: Array) -> float:
    """The largest gap, averaged over the orders in which the axes can be run through."""
    largest_gaps = []
    for order in itertools.permutations(range(shares1.ndim)):
        # Each is summed on its own, as in the toys, so that rounding settles ties as in ROOT.
        gaps = shares1.transpose(order).cumsum() - shares2.transpose(order).cumsum()
        largest_gaps.append(np.abs(gaps).max())
    mean = float(np.mean(largest_gaps))
    return mean / 6 if shares1.ndim == 3 else mean  # TH3 divides by its six orders twice over.


def _root_of_size(sample1: _Sample, sample2: _Sample) -> float:
    """√(n₁n₂/(n₁ + n₂)), or against a function √n.

    TH1 has the effective entries for every n, and TH3 the totals. TH2 mixes them: it has the second
    total in the numerator.
    """
    dimensions = sample1.shares.ndim
    if dimensions == 3:
        n1, n2 = sample1.total, sample2.total
    else:
        n1, n2 = sample1.entries, sample2.entries
    with np.errstate(all="ignore"):
        if math.isinf(sample1.entries + sample2.entries):
            return float(np.sqrt(n2 if math.isinf(sample1.entries) else n1))
        numerator = n1 * (sample2.total if dimensions == 2 else n2)
        return float(np.sqrt(np.divide(numerator, n1 + n2)))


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


# The toys of option X, distributed as ROOT's are


def _pvalue_from_toys(
    distance: float,
    sample1: _Sample,
    sample2: _Sample,
    options: th1.OptionString,
    seed: np.random.Generator | int | None,
) -> tuple[float, list[str]]:
    """The share of toy pairs that lie further apart, and any caveats about it.

    Both toys are drawn from one parent, without flow: the histogram with more effective entries,
    or the first if either has no errors.
    """
    first_is_parent = sample1.entries > sample2.entries or math.isinf(sample2.entries)
    parent = sample1.histogram if first_is_parent else sample2.histogram
    contents = parent.contents[parent.window(ranged=False)]
    shares = np.maximum(contents, 0)
    ((first_bin, last_bin),) = sample1.histogram.ranges
    in_range = slice(max(first_bin, 1) - 1, last_bin)
    if min(sample1.entries, sample2.entries) < 1 or not shares[in_range].any():
        raise InputError(
            "Option X can't draw toys: a histogram has under 1 effective entry, or no positive "
            "bin in the axis range. Leave out X."
        )
    toys, caveats = _number_of_toys(options)
    if (contents < 0).any():
        caveats.append(f"{parent.name} has negative bins, which are empty in the toys.")
    flow_in_range = [number for number in (first_bin, last_bin) if not 0 < number <= shares.size]
    if parent.contents[flow_in_range].any():
        caveats.append("The axis range takes in a flow bin, which ROOT's toys fill and ours don't.")

    shares, rng = shares / shares.sum(), np.random.default_rng(seed)

    def cumulative_toys(entries: float, count: int) -> Array:
        toy_shares = shares  # A function doesn't fluctuate.
        if not math.isinf(entries):
            events = int(entries)
            toy_shares = _fill_random(shares, in_range, events, count, rng) * (1 / events)
        return np.asarray(toy_shares.cumsum(axis=-1))

    block = max(1, _BINS_AT_ONCE // shares.size)
    exceeding = 0
    for start in range(0, toys, block):
        count = min(block, toys - start)
        gaps = cumulative_toys(sample1.entries, count) - cumulative_toys(sample2.entries, count)
        exceeding += int(np.count_nonzero(np.abs(gaps).max(axis=-1) > distance))
    return exceeding / toys, caveats


def _number_of_toys(options: th1.OptionString) -> tuple[int, list[str]]:
    match = re.search(r"X=\+?(\d+)", options.text)
    if match and int(match[1]):
        return int(match[1]), []
    caveat = f"X= needs a positive number of toys, so {_DEFAULT_TOYS} were drawn."
    return _DEFAULT_TOYS, [caveat] if "X=" in options else []


def _fill_random(
    shares: Array, in_range: slice, events: int, toys: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Draw as ``FillRandom`` does, which scatters a little more than a multinomial.

    Above 10 events a bin, the bins of the axis range are Poisson numbers. Events are then added
    or removed at random until the total is right.
    """
    counts = np.zeros((toys, shares.size), np.int64)
    if events > 10 * shares[in_range].size:
        means = shares[in_range] * (events / shares[in_range].sum())
        counts[:, in_range] = rng.poisson(means, (toys, means.size))
    counts += rng.multinomial(np.maximum(events - counts.sum(axis=1), 0), shares)
    surplus = counts.sum(axis=1) - events
    while surplus.any():
        occupied = shares * (counts > 0)
        removed = rng.multinomial(surplus, occupied / occupied.sum(axis=1, keepdims=True))
        counts -= np.minimum(removed, counts)
        surplus = counts.sum(axis=1) - events
    return counts
