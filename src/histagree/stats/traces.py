"""Traces of how a histogram was made that can explain a small p-value.

Repeated entries, smoothing and errors set anew each break what the tests assume of the
variances. They give diagnostics, and never change a number.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from histagree.records.binned import Indices
from histagree.stats import stacks, tails
from histagree.stats.outcome import Located, Outcome, located
from histagree.stats.samples import Array, Mask, Samples

DISAGREES = 0.05
"""The p-value below which these are looked for: only there could they have raised a false alarm."""
ENOUGH_BINS = 100_000
"""Of a larger histogram, the first so many are looked at."""
DISTINCT = 12
"""So many different counts have a common factor by chance in one histogram of 4,000."""
SMOOTH_BY_CHANCE = 1e-4
"""How rarely independent bins may be as smooth as those that are called smoothed."""

_REPEATED = (
    "All counts of {name} have a common factor, as if each event was filled several "
    "times, and that could explain the difference. Fill each once, or divide by it."
)
_ERRORS_OF_COUNTS = (
    "The errors of {name} are the roots of its contents, which are not counts. If it was "
    "scaled or weighted, they are wrong: give it the sums of its squared weights."
)
_SMOOTHED = (
    "{name} is much smoother than its errors allow. If it was smoothed, its bins are "
    "correlated and the p-value can be too small: test it as it was filled."
)
_SUMMED = (
    "The weights of {name} jump from bin to bin. If it is a sum of processes, one of few and heavy "
    "events can make the p-value too small: give the processes as a list, and not their sum."
)


def of_processing(samples: Samples, outcome: Outcome) -> list[Located]:
    """The diagnostics of a chi-square test of events."""
    disagrees = outcome.pvalue < DISAGREES
    if not np.count_nonzero(disagrees):
        return []
    rows = np.flatnonzero(disagrees)

    def in_all_rows(flags: Mask) -> Mask:
        where = np.zeros_like(disagrees)
        where[rows] = flags
        return where

    diagnostics = []
    for which, letter in enumerate(samples.weighting):
        w, v = samples.sumw[which][rows, :ENOUGH_BINS], samples.sumw2[which][rows, :ENOUGH_BINS]
        if letter == "U":
            repeated = _repeated(w, outcome.statistic[rows], outcome.dof[rows].astype(float))
            diagnostics.append(located("repeated-entries", _REPEATED, in_all_rows(repeated), which))
            continue
        roots = in_all_rows(_has_errors_of_counts(w, v))
        diagnostics.append(located("errors-of-counts", _ERRORS_OF_COUNTS, roots, which, "note"))
        if samples.processes is None or samples.processes[which] is None:
            jumps = in_all_rows(_has_jumps(samples, which, rows))
            diagnostics.append(located("summed-processes", _SUMMED, jumps, which, "note"))
        if samples.geometry.ordered == (True,):
            smoothed = in_all_rows(_smoothed(w, v))
            diagnostics.append(located("smoothed", _SMOOTHED, smoothed, which, "note"))
    return diagnostics


def _has_jumps(samples: Samples, which: int, rows: Indices) -> Mask:
    """This needs each bin's neighbours, so a large histogram is cut along its first axis."""
    length, *others = samples.geometry.shape or (1,)
    shape = min(length, max(ENOUGH_BINS // math.prod(others), 1)), *others
    w, v = (arrays[which][rows, : math.prod(shape)] for arrays in (samples.sumw, samples.sumw2))
    geometry = samples.geometry._replace(shape=shape) if shape[0] < length else samples.geometry
    return stacks.has_jumps(w, v, geometry)


def _repeated(counts: Array, statistic: Array, dof: Array) -> Mask:
    """Whether the counts have a factor g, and X²/g would be no disagreement."""
    factor = np.gcd.reduce(np.rint(counts.clip(max=2**53)).astype(np.int64), axis=1)
    repeated: Mask = factor > 1
    if repeated.any():
        repeated &= np.count_nonzero(np.diff(np.sort(counts), prepend=0), axis=1) >= DISTINCT
        repeated &= tails.chi2_pvalue(statistic / np.maximum(factor, 1), dof) > 1e-3
    return repeated


def _has_errors_of_counts(w: Array, v: Array) -> Mask:
    """Whether each variance equals its content, though the contents are not whole."""
    roots: Mask = np.all(np.abs(v - w) <= 1e-5 * w, axis=1) & np.any(w != np.rint(w), axis=1)
    return roots


def _smoothed(w: Array, v: Array) -> Mask:
    """Whether the second differences are too small for independent bins. Curvature only adds."""
    variance = v[:, :-2] + 4 * v[:, 1:-1] + v[:, 2:]
    counted = (w[:, 1:-1] ** 2 > 5 * v[:, 1:-1]) & (variance > 0)
    squares = np.sum(np.diff(w, 2) ** 2 / np.where(counted, variance, np.inf), axis=1)
    # Neighbouring differences overlap, so that each has about half a degree of freedom.
    dof = np.maximum(counted.sum(axis=1), 1) / 2
    smoothed: Mask = (special.chdtr(dof, squares / 2) < SMOOTH_BY_CHANCE) & (dof >= 5)
    return smoothed
