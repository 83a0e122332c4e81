"""``TH1::AndersonDarlingTest``: the two-sample test of Scholz and Stephens (1987), with ties.

That work is known here through the documentation of `scipy.stats.anderson_ksamp`.

Its statistic A² adds up the squared gaps between the two cumulative distributions, each weighed by
the inverse of its variance, so that the tails count more than in Kolmogorov's test. A² has mean 1,
and the p-value is read from a table of the standardised statistic (A² − 1)/σ.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from histagree.errors import EmptyError, InputError
from histagree.records.axis import Axis
from histagree.records.binned import Array
from histagree.root import th1

# ROOT's p-value is a broken line in the log odds. These corners were measured on ROOT 6.38.
_STATISTICS, _PVALUES = np.array([
    (-1.1954, 0.99999), (-1.1786, 0.99995), (-1.166, 0.9999), (-1.1407, 0.9995), (-1.1253, 0.999),
    (-1.0777, 0.995), (-1.0489, 0.99), (-0.9978, 0.975), (-0.9417, 0.95), (-0.8981, 0.925),
    (-0.8598, 0.9), (-0.7258, 0.8), (-0.5966, 0.7), (-0.4572, 0.6), (-0.2966, 0.5),
    (-0.1009, 0.4), (0.1571, 0.3), (0.5357, 0.2), (1.2255, 0.1), (1.5262, 0.075),
    (1.9633, 0.05), (2.7314, 0.025), (3.7825, 0.01), (4.1241, 0.0075), (4.6044, 0.005),
    (5.409, 0.0025), (6.4954, 0.001), (6.8279, 7.5e-4), (7.2755, 5e-4), (8.1885, 2.5e-4),
    (9.3061, 1e-4), (9.6132, 7.5e-5), (10.0989, 5e-5), (10.8825, 2.5e-5), (11.8537, 1e-5),
]).T  # fmt: skip


def AndersonDarlingTest(h1: object, h2: object, option: Any = "") -> float:
    """Run ROOT's Anderson-Darling test of two histograms in one dimension.

    The contents are taken as counts at the bin centres, whatever their errors, so the binnings
    may differ. Each histogram's own axis range counts, and bins without an error are left out.

    Args:
        h1: The first histogram, of any kind that `histagree.compare` accepts.
        h2: The second.
        option: ``T`` returns the standardised statistic, and ``D`` prints the result. Or, as
            ROOT's ``advalue``, a `ctypes.c_double` that is set to that statistic.

    Returns:
        The p-value, unless `option` asks for the statistic.

    Raises:
        InputError: Where ROOT would print an error, or a histogram is empty.

    Examples:
        >>> round(AndersonDarlingTest([10, 20, 30], [12, 25, 20]), 6)
        0.313045
        >>> round(AndersonDarlingTest([10, 20, 30], [12, 25, 20], "T"), 6)
        0.121261
    """
    options = th1.OptionString(option if isinstance(option, str) else "", r"[TD]")
    first, second = th1.as_th1_pair(h1, h2)
    if len(first.axes) != 1:
        raise InputError(
            f"AndersonDarlingTest takes one dimension, not {len(first.axes)}. "
            "Project the histograms onto one axis, or use Chi2Test."
        )
    axis1, axis2 = first.axes[0], second.axes[0]
    points1 = _points(first, axis1)
    points2 = _points(second, axis1 if th1.same_edges(axis1, axis2) else axis2)
    with np.errstate(all="ignore"):
        statistic = _statistic(points1, points2)
        pvalue = _tail(statistic)
    if not isinstance(option, str):
        th1.store(option, statistic, "advalue")
    if "D" in options:
        print(f"Anderson-Darling test: p = {pvalue:g}, standardised statistic {statistic:g}")
    th1.warn(options.caveats() + th1.caveats_of_pair(first, second), pvalue)
    return statistic if "T" in options else pvalue


def _points(histogram: th1.TH1, axis: Axis) -> tuple[Array, Array]:
    """The centres and the contents of the bins that have an error."""
    window = histogram.window(ranged=True)
    contents, variances = histogram.read(window)
    used = variances != 0
    if not used.any():
        raise EmptyError(
            f"{histogram.name} has no bin with an error in its axis range, and ROOT's test uses "
            "no others. Check that it was filled, and that its variances are not all zero."
        )
    return _centres(axis)[window][used], contents[used]


def _centres(axis: Axis) -> Array:
    """The centres, with flow, rounded as ROOT's are: only equal ones count as ties."""
    edges = axis.edges
    with np.errstate(invalid="ignore"):
        width = (edges[-1] - edges[0]) / axis.size
        centres: Array = edges[0] + (np.arange(axis.size + 2) - 0.5) * width
        if not np.allclose(np.diff(edges), width, rtol=1e-12, atol=0) or math.isinf(width):
            centres[axis.inner] = (edges[:-1] + edges[1:]) / 2
    return centres


def _statistic(first: tuple[Array, Array], second: tuple[Array, Array]) -> float:
    """The standardised statistic. n1 and n2 are the counts at each centre that either has."""
    (centres1, contents1), (centres2, contents2) = first, second
    centres = np.union1d(centres1, centres2)
    n1 = np.bincount(centres.searchsorted(centres1), contents1, centres.size)
    n2 = np.bincount(centres.searchsorted(centres2), contents2, centres.size)
    below1, below2 = n1.cumsum(), n2.cumsum()
    total1, total2 = below1[-1], below2[-1]
    total, below = total1 + total2, below1 + below2
    gap = total2 * below1 - total1 * below2
    terms = (n1 + n2) * gap**2 / (below * (total - below))
    if (n1 % 1).any() or (n2 % 1).any():
        # After the last content, 0/0. With fractions, ROOT's rounding mostly makes that 0.
        terms[(below1 == total1) & (below2 == total2)] = 0
    a2 = terms[:-1].sum() / (total1 * total2)  # At the last centre there is no gap.
    return float((a2 - 1) / np.sqrt(_variance(total1, total2)))


def _variance(total1: float, total2: float) -> np.float64:
    """The variance σ² of A² for continuous data, with the totals cut to whole events.

    With n events in all, H = 1/n₁ + 1/n₂, h = Σ 1/i for i < n, and g = ΣΣ 1/((n − i)j) for
    i < j < n. For large n, h and g are replaced by their limits.
    """
    n = np.trunc(total1 + total2)
    if n < 2:
        raise InputError(
            "The histograms sum to less than 2 events, on which ROOT crashes. Its test takes the "
            "contents as counts: give it unscaled ones, or use histagree.compare with test='ad'."
        )
    if n < 4:  # The formula is 0/0.
        return np.float64(np.nan)
    # In ROOT's unsigned integers, a negative total wraps around.
    H = (1 / (np.trunc([total1, total2]) % 2.0**64)).sum()
    if n < 2000:
        harmonic = np.cumsum(1 / np.arange(1, n))
        h = harmonic[-1]
        g = ((h - harmonic[:-1]) / np.arange(n - 1, 1, -1)).sum()
    else:
        h, g = np.log(n - 1) + np.euler_gamma, math.pi**2 / 6
    cubic = (
        4 * g - 6 + (10 - 6 * g) * H,
        12 * g + 8 * h - 22 + (2 * g - 14 * h - 4) * H,
        36 * h + 4 + (2 * h - 6) * H,
        24,
    )
    return np.float64(np.polyval(cubic, n) / ((n - 1) * (n - 2) * (n - 3)))


def _tail(statistic: float) -> float:
    """The p-value, from the two nearest corners of the broken line."""
    right = np.clip(_STATISTICS.searchsorted(statistic), 1, _STATISTICS.size - 1)
    corners = [right - 1, right]
    x0, x1 = _STATISTICS[corners]
    y0, y1 = -special.logit(1 - _PVALUES[corners])  # 1 − p rounds as it does in ROOT.
    odds = np.exp(y0 + (y1 - y0) * (statistic - x0) / (x1 - x0))
    return float(odds / (1 + odds))
