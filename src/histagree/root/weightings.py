"""The paper's three tests, bin by bin, with the ways in which ROOT departs from them.

The symbols are those of `stats.asymptotic.paper`. Nothing here is guarded against negative
contents: a NaN or a flipped sign that they cause is ROOT's too.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.errors import EmptyError, InputError
from histagree.records.binned import Array
from histagree.root.th1 import TH1, Box
from histagree.stats import paper

_MOST_ADDED_EVENTS = 100_000


class TestedBins:
    """One histogram's tested bins, in a row."""

    def __init__(self, histogram: TH1, window: Box) -> None:
        self.name = histogram.name
        self.sumw, self.sumw2 = (values.ravel() for values in histogram.read(window))
        self._histogram, self._window = histogram, window

    def total(self) -> float:
        """The sum of the contents, which must not be 0."""
        # Added in order, because whether an event is added to a bin can hang on the last digit.
        total = float(self.sumw.cumsum()[-1])
        if total == 0:
            raise EmptyError(
                f"{self.name} sums to zero in the tested bins. Check that it was filled, and the "
                "first histogram's axis range. Options UF and OF include the flow bins."
            )
        return total

    def describe(self, flags: NDArray[np.bool_]) -> str:
        """Name the first flagged bin."""
        return self._histogram.describe(self._window, flags)


class Terms(NamedTuple):
    """A test's outcome in the bins that it uses."""

    contributions: Array
    residuals: Array
    thin: tuple[bool, bool]
    """Whether each histogram has a bin with too few entries."""


def uu(first: TestedBins, second: TestedBins) -> Terms:
    """Counts against counts. A bin under 1 in both is left out, but stays in the totals."""
    total1, total2 = first.total(), second.total()
    used = (np.abs(first.sumw) >= 1) | (np.abs(second.sumw) >= 1)
    n1, n2 = first.sumw[used], second.sumw[used]
    d = _difference(n1, n2, total1, total2)
    variance = paper.uu_term(n1, n2, total1, total2).variance
    p = (n1 + n2) / (total1 + total2)
    residuals = d / np.sqrt(variance * (1 - p)) * np.sign(total2 * (total1 + total2))
    residuals[p * total1 < 0] = np.nan
    return Terms(d * d / variance, residuals, (bool((n1 < 1).any()), bool((n2 < 1).any())))


def norm(first: TestedBins, second: TestedBins) -> Terms:
    """Scaled counts: each bin becomes its effective entries, rounded to whole events."""
    for bins in (first, second):
        bins.total()
        if bins.sumw2.sum() <= 0:
            raise InputError(
                f"{bins.name} has no errors, from which option NORM would recover its counts. "
                "Record the variances before scaling, or test the unscaled histogram with UU."
            )
        bins.sumw = np.floor(np.where(bins.sumw2 > 0, bins.sumw**2 / bins.sumw2, 0) + 0.5)
    return uu(first, second)


def uw(first: TestedBins, second: TestedBins) -> Terms:
    """Counts against weights."""
    total1, total2 = first.total(), second.total()
    used = (first.sumw != 0) | (second.sumw != 0)
    s2 = _fill_empty_variances(second, used, total2)
    added = _added_events(first.sumw, second, s2, used, total1)
    n, w, s2 = first.sumw[used], second.sumw[used], s2[used]
    thin = bool((n < 1).any()), _few_effective_entries(w, s2)

    n, total = n + added[used], total1 + added.cumsum()[used]
    c = total / total2
    m, u = c * w, c * c * s2
    variance, e = paper.uw_term(n, m, u, 1.0, 1.0).variance, paper.uw_expectation(n, m, u)
    # With a negative total of counts, ROOT lands on the other root of the likelihood equation.
    variance, e = np.where(total > 0, (variance, e), (m + u - variance, m - u - e))
    excess = (n - m) / variance
    # Unlike the paper's, these residuals let p̂ pass 1.
    spread = e * (1 - e / total) + u * (1 + excess) ** 2
    residuals = np.sign(c) * excess * np.abs(e + variance - m) / np.sqrt(spread)
    return Terms(
        excess**2 * (e + np.maximum(u, 0)), np.where(u > 0, residuals, excess * np.sqrt(e)), thin
    )


def ww(first: TestedBins, second: TestedBins) -> Terms:
    """Weights against weights."""
    total1, total2 = first.total(), second.total()
    used = (first.sumw != 0) | (second.sumw != 0)
    exact = used & (first.sumw2 == 0) & (second.sumw2 == 0)
    if exact.any():
        raise InputError(
            f"Neither histogram has an error in {first.describe(exact)}, so option WW can't weigh "
            "their difference. Record the variances, or use UU for counts."
        )
    if first.sumw2.sum() <= 0 and second.sumw2.sum() <= 0:
        raise InputError("Neither histogram has errors, which option WW needs. Record variances.")
    w1, s1, w2, s2 = (a[used] for a in (first.sumw, first.sumw2, second.sumw, second.sumw2))
    d = _difference(w1, w2, total1, total2)
    variance = paper.ww_term(w1, w2, s1, s2, total1, total2).variance
    sign = np.sign(np.where(s1 > s2, s1, s2 * total1 * total2))
    thin = _few_effective_entries(w1, s1), _few_effective_entries(w2, s2)
    return Terms(d * d / variance, sign * d / np.sqrt(variance), thin)


TESTS = {"UU": uu, "NORM": norm, "UW": uw, "WW": ww}


def _difference(w1: Array, w2: Array, total1: float, total2: float) -> Array:
    """d, in a form that is exactly 0 for counts in proportion."""
    return (total2 * w1 - total1 * w2) / total2


def _few_effective_entries(sumw: Array, sumw2: Array) -> bool:
    return bool(((sumw2 > 0) & (sumw * sumw / sumw2 < 10)).any())


def _fill_empty_variances(weighted: TestedBins, used: NDArray[np.bool_], total: float) -> Array:
    """Give an empty weighted bin the variance Σw²/Σw."""
    empty = used & (weighted.sumw == 0) & (weighted.sumw2 == 0)
    total2 = weighted.sumw2.cumsum()[-1]
    if empty.any() and not total2 > 0:
        raise InputError(
            f"{weighted.name} has no errors, and is empty in {weighted.describe(empty)}, where "
            "the first is not. Record its variances, or leave that bin out."
        )
    return np.where(empty, total2 / total, weighted.sumw2)


def _added_events(
    counts: Array, weighted: TestedBins, s2: Array, used: NDArray[np.bool_], total: float
) -> Array:
    """The events that ROOT adds to each bin of counts until its expectation is not zero.

    They stay in the total for the bins that follow, so the bins are taken in turn.
    """
    added, total2 = np.zeros(counts.size), weighted.total()
    suspect = np.flatnonzero(used & ((counts < 1) | (weighted.sumw * total2 <= 0)))
    columns = (a[suspect].tolist() for a in (counts, weighted.sumw, s2))
    for i, n, w, s in zip(suspect, *columns, strict=True):
        events = 0
        while _expects_nothing(n + events, w, s, total + events, total2):
            events += 1
            if events > _MOST_ADDED_EVENTS:
                raise InputError(
                    f"{weighted.name} has {w:g} with no error in "
                    f"{weighted.describe(np.arange(counts.size) == i)}. No count fits a negative "
                    "exact expectation, and ROOT never returns. Give the bin an error, or merge "
                    "it with a neighbour."
                )
        added[i] = events
        total += events
    return added


def _expects_nothing(n: float, w: float, s2: float, total1: float, total2: float) -> bool:
    """Whether ROOT adds an event. These are exact comparisons, so the terms stay unscaled."""
    linear = total2 * w - total1 * s2
    square = linear * linear + 4 * total2 * total2 * n * s2
    if linear * linear == -n or square == -linear:
        return True
    return square >= 0 and math.sqrt(square) == -linear
