"""What a cross term says about two histograms, and whether it can be theirs."""

from __future__ import annotations

from typing import Literal

import numpy as np

from histagree.stats.samples import Array, Mask, Samples
from histagree.stats.shared import matrices
from histagree.stats.shared.rounding import relative_rounding

Relation = Literal["independent", "identical", "subset", "superset", "overlap"]
"""Of a superset, the second histogram's events are among the first's."""

PRINTED = 1e-5
"""The relative error of sums that were written as text. A smaller contradiction is let pass."""


def relations(samples: Samples) -> list[Relation]:
    """For each row. A subset's cross term is its own Σw², and its scale is below 1."""
    cross, rows = samples.cross, len(samples.sumw[0])
    assert cross is not None
    found = np.full(rows, "overlap", object)
    staying, rounding = matrices.diagonal(cross), relative_rounding(samples)
    filled = np.count_nonzero(cross.reshape(rows, -1), axis=1)
    stay = filled == np.count_nonzero(staying, axis=1)
    both = np.full(rows, True) if samples.scale is None else samples.scale[:, 0] == 1
    for which, name in ((1, "superset"), (0, "subset")):
        own = samples.sumw2[which]
        inside = stay & (np.abs(staying - own) <= rounding * own).all(axis=1)
        inside &= ~outside_parent(samples, which).any(axis=1)
        both &= inside
        if samples.scale is not None:
            inside &= samples.scale[:, 0] > 1 if which else samples.scale[:, 0] < 1
        found[inside] = name
    found[both] = "identical"
    found[filled == 0] = "independent"
    return list(found)


def remainder(samples: Samples, which: int) -> tuple[Array, Array]:
    """Σw and Σw² of the events that histogram `which` lacks, without what rounding leaves."""
    (w, v), (whole, whole2) = ((samples.sumw[k], samples.sumw2[k]) for k in (which, 1 - which))
    rounding, rest, rest2 = relative_rounding(samples), whole - w, whole2 - v
    none = np.abs(rest2) <= rounding * whole2
    none &= np.abs(rest) <= rounding * (np.abs(whole) + np.sqrt(whole2))
    return np.where(none, 0, rest), np.where(none, 0, rest2)


def outside_parent(samples: Samples, which: int = 0) -> Mask:
    """The bins in which histogram `which` can't be a part of the other.

    The rest has a negative Σw², or none although it has a content. With negative weights a part
    can well have the larger Σw.
    """
    rest, rest2 = remainder(samples, which)
    return np.asarray((rest2 < 0) | ((rest2 == 0) & (rest != 0)))


def contradicted(samples: Samples) -> Mask:
    """The bins in which the cross term is more than the variances allow.

    By the Cauchy-Schwarz inequality, M = K/√(v₁v₂ᵀ) stretches no vector. If events move, the bins
    named are those of the first histogram that the worst vector mostly lies in.
    """
    cross, (v1, v2) = samples.cross, samples.sumw2
    assert cross is not None
    slack = 1 + np.maximum(2 * relative_rounding(samples).max(axis=1, keepdims=True), PRINTED)
    tiny = 1e-100 * np.maximum(np.maximum(v1, v2).max(axis=1, keepdims=True), 1e-100)
    m = matrices.scaled(cross, 1 / np.sqrt(v1 * slack + tiny), 1 / np.sqrt(v2 * slack + tiny))
    found: Mask = matrices.row_sums(m * m) > 1
    if all(map(_are_counts, samples.sumw, samples.sumw2)):  # No more are shared than there are.
        for own, most in (cross, v1), (matrices.transposed(cross), v2):
            found |= matrices.row_sums(np.abs(own)) > most * slack
    if not matrices.is_diagonal(m):
        for row in np.flatnonzero(~found.any(axis=1)):
            found[row] = _stretched(m[row])
    return found


def _are_counts(sumw: Array, sumw2: Array) -> bool:
    return np.array_equal(sumw, sumw2) and np.array_equal(sumw, np.rint(sumw))


def _stretched(m: Array) -> Mask:
    room = np.eye(len(m)) - m @ m.T
    try:
        np.linalg.cholesky(room)
    except np.linalg.LinAlgError:
        worst = np.abs(np.linalg.eigh(room)[1][:, 0])
        return np.asarray(worst > worst.max() / 2)
    return np.zeros(len(m), bool)
