"""Traces of processing that can explain a small p-value: repeats, smoothing, and errors set anew.

Each breaks what the tests assume of the variances. They are looked for only in the rows that
disagree, where they could have raised a false alarm.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from histagree.stats import tails
from histagree.stats.outcome import Located, Outcome, located
from histagree.stats.samples import Array, Geometry, Mask, Samples

DISAGREES = 0.05
"""The p-value below which traces are looked for."""
DISTINCT = 12
"""So many different counts have a common factor by chance in one histogram of 4,000."""
ENOUGH_BINS = 100_000
"""Of a larger histogram, the first so many are looked at."""
BY_CHANCE = 1e-4
"""How rarely independent bins may be as smooth as those that are called smoothed."""


def of_processing(samples: Samples, outcome: Outcome) -> list[Located]:
    """The diagnostics of a chi-square test of events."""
    small = outcome.pvalue < DISAGREES
    if not np.count_nonzero(small):
        return []
    found, rows = [], np.flatnonzero(small)
    head = rows, slice(ENOUGH_BINS)
    for which, letter in enumerate(samples.weighting):
        w, v, where = samples.sumw[which][head], samples.sumw2[which][head], np.zeros_like(small)
        if letter == "U":
            where[rows] = _repeated(w, outcome.statistic[rows], outcome.dof[rows].astype(float))
            message = (
                "All counts of {name} have a common factor, as if each event was filled several "
                "times, and that could explain the difference. Fill each once, or divide by it."
            )
            found.append(located("repeated-entries", message, where, which))
            continue
        message = (
            "The errors of {name} are the roots of its contents, which are not counts. If it was "
            "scaled or weighted, they are wrong: give it the sums of its squared weights."
        )
        roots = np.zeros_like(small)
        roots[rows] = np.all(np.abs(v - w) <= 1e-5 * w, axis=1) & np.any(w != np.rint(w), axis=1)
        found.append(located("errors-of-counts", message, roots, which, severity="note"))
        if samples.geometry.ordered == (True,):
            where[rows] = _smoothed(w, v)
            message = (
                "{name} is much smoother than its errors allow. If it was smoothed, its bins are "
                "correlated and the p-value can be too small: test it as it was filled."
            )
            found.append(located("smoothed", message, where, which, severity="note"))
    return found


def _repeated(counts: Array, statistic: Array, dof: Array) -> Mask:
    """Whether the counts have a factor g, and X²/g would be no disagreement."""
    factor = np.gcd.reduce(np.rint(counts.clip(max=2**53)).astype(np.int64), axis=1)
    found: Mask = factor > 1
    if found.any():
        found &= np.count_nonzero(np.diff(np.sort(counts), prepend=0), axis=1) >= DISTINCT
        found &= tails.chi2_pvalue(statistic / np.maximum(factor, 1), dof) > 1e-3
    return found


def _smoothed(w: Array, v: Array) -> Mask:
    """Whether the second differences are too small for independent bins. Curvature only adds."""
    variance = v[:, :-2] + 4 * v[:, 1:-1] + v[:, 2:]
    counted = (w[:, 1:-1] ** 2 > 5 * v[:, 1:-1]) & (variance > 0)
    squares = np.sum(np.diff(w, 2) ** 2 / np.where(counted, variance, np.inf), axis=1)
    # Neighbouring differences overlap, so that each has about half a degree of freedom.
    dof = np.maximum(counted.sum(axis=1), 1) / 2
    found: Mask = (special.chdtr(dof, squares / 2) < BY_CHANCE) & (dof >= 5)
    return found


# What a sum misses where one of its components, of few and heavy events, happened to draw none.
#
# The sum then looks precise in those bins, and no test of it can know better. Its components can.
#

REACH = 2
"""How many bins on each side tell what a component should have in a bin."""
BY_CHANCE = 3
"""A bin that should have more events than this is empty for a reason, such as a cut."""
TOLERATED = 0.25
"""The part of the chi-square's standard deviation by which its mean may be too high."""


def missed_squares(sumw: Array, sumw2: Array, variance: Array, geometry: Geometry) -> Array:
    """What each empty bin of a component adds to the chi-square, given the difference's variance.

    The component's content m there is taken as its mean over the nearby bins. The bin adds m²/V.
    """
    content, spread = (_nearby_mean(one, geometry) for one in (np.abs(sumw), sumw2))
    by_chance = (sumw == 0) & (sumw2 == 0) & (content**2 < BY_CHANCE * spread) & (variance > 0)
    for axis, (below, above) in enumerate(geometry.flow):  # A flow bin is unlike its neighbours.
        ends = [0] * below + [-1] * above
        np.moveaxis(by_chance.reshape(geometry.shape), axis, 0)[ends] = False
    return np.divide(content**2, variance, out=np.zeros(len(sumw)), where=by_chance)


def missed_squares_matter(missed: Array, bins: int) -> bool:
    return bool(missed.sum() > TOLERATED * np.sqrt(2 * bins))


def _nearby_mean(values: Array, geometry: Geometry) -> Array:
    values = values.reshape(geometry.shape)
    for axis in np.flatnonzero(geometry.ordered).tolist():
        padding = [(REACH, REACH) if i == axis else (0, 0) for i in range(values.ndim)]
        windows = np.lib.stride_tricks.sliding_window_view(
            np.pad(values, padding), 2 * REACH + 1, axis
        )
        values = windows.mean(axis=-1)
    return values.ravel()
