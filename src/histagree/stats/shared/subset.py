"""How two histograms with a cross term are related, and the test of a subset against all events.

A subset is tested as the events that pass against those that don't. These two are independent, so
every test applies. For an efficiency ε the scale between them is ε/(1 − ε), and their difference
is that of the histograms as given, over 1 − ε.

Throughout, `part` is the number of the histogram that is the subset: 0 or 1.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from histagree.stats import tails
from histagree.stats.blockwise import total
from histagree.stats.calibrated import FEWEST
from histagree.stats.least_squares import shapes_only
from histagree.stats.null import weights_of
from histagree.stats.outcome import Located, Outcome, Wrapped, located
from histagree.stats.samples import Array, Mask, Samples, divided
from histagree.stats.shared import constants, matrices
from histagree.stats.shared.covariance import relative_rounding

Relation = Literal["independent", "identical", "subset", "superset", "overlap"]
"""Of a superset, the second histogram's events are among the first's."""


def relations(samples: Samples) -> list[Relation]:
    """For each row. A subset's cross term is its own Σw², and its efficiency is below 1."""
    cross, rows = samples.cross, len(samples.sumw[0])
    assert cross is not None
    staying, rounding = matrices.diagonal(cross), relative_rounding(samples)
    filled_cells = np.count_nonzero(cross.reshape(rows, -1), axis=1)
    none_move = filled_cells == np.count_nonzero(staying, axis=1)

    def is_subset(part: int) -> Mask:
        own = samples.sumw2[part]
        all_shared = (np.abs(staying - own) <= rounding * own).all(axis=1)
        return np.asarray(none_move & all_shared & ~outside_parent(samples, part).any(axis=1))

    subset, superset = is_subset(0), is_subset(1)
    identical = subset & superset
    if samples.scale is not None:
        scale = samples.scale[:, 0]
        subset &= scale < 1
        superset &= scale > 1
        identical &= scale == 1
    relation = np.full(rows, "overlap", object)
    relation[superset] = "superset"
    relation[subset] = "subset"
    relation[identical] = "identical"
    relation[filled_cells == 0] = "independent"
    return list(relation)


def remainder(samples: Samples, part: int) -> tuple[Array, Array]:
    """Σw and Σw² of the events that the subset lacks, without what rounding leaves."""
    all_sumw, all_sumw2 = samples.sumw[1 - part], samples.sumw2[1 - part]
    sumw, sumw2 = all_sumw - samples.sumw[part], all_sumw2 - samples.sumw2[part]
    rounding = relative_rounding(samples)
    empty = np.abs(sumw2) <= rounding * all_sumw2
    empty &= np.abs(sumw) <= rounding * (np.abs(all_sumw) + np.sqrt(all_sumw2))
    return np.where(empty, 0, sumw), np.where(empty, 0, sumw2)


def outside_parent(samples: Samples, part: int = 0) -> Mask:
    """The bins in which histogram `part` can't be a subset of the other.

    The rest has a negative Σw², or none although it has a content. With negative weights a subset
    can well have the larger Σw.
    """
    sumw, sumw2 = remainder(samples, part)
    return np.asarray((sumw2 < 0) | ((sumw2 == 0) & (sumw != 0)))


def contradicted(samples: Samples) -> Mask:
    """The bins in which the cross term K is more than the variances v allow.

    By the Cauchy-Schwarz inequality, the correlation matrix K/√(v₁v₂ᵀ) stretches no vector. If
    events move, the bins named are those of the first histogram that the worst vector lies in.
    """
    cross, (v1, v2) = samples.cross, samples.sumw2
    assert cross is not None
    rounding = relative_rounding(samples).max(axis=1, keepdims=True)
    slack = 1 + np.maximum(2 * rounding, constants.PRINTED_ROUNDING)
    tiny = 1e-100 * np.maximum(np.maximum(v1, v2).max(axis=1, keepdims=True), 1e-100)
    correlation = matrices.scaled(cross, *(1 / np.sqrt(v * slack + tiny) for v in (v1, v2)))
    impossible: Mask = matrices.row_sums(correlation * correlation) > 1
    if all(map(_are_counts, samples.sumw, samples.sumw2)):  # No more are shared than there are.
        impossible |= matrices.row_sums(np.abs(cross)) > v1 * slack
        impossible |= matrices.row_sums(np.abs(matrices.transposed(cross))) > v2 * slack
    if not matrices.is_diagonal(correlation):
        for row in np.flatnonzero(~impossible.any(axis=1)):
            impossible[row] = _stretched_bins(correlation[row])
    return impossible


def _are_counts(sumw: Array, sumw2: Array) -> bool:
    return np.array_equal(sumw, sumw2) and np.array_equal(sumw, np.rint(sumw))


def _stretched_bins(correlation: Array) -> Mask:
    room = np.eye(len(correlation)) - correlation @ correlation.T
    try:
        np.linalg.cholesky(room)
    except np.linalg.LinAlgError:
        _, eigenvectors = np.linalg.eigh(room)
        worst = np.abs(eigenvectors[:, 0])
        return np.asarray(worst > worst.max() / 2)
    return np.zeros(len(correlation), bool)


def too_alike(message: str, statistic: Array, dof: Array, events: Array) -> Located:
    """Whether histograms share more than they were said to. The p-value is then far too large.

    It shows in a plain X² that is too small for its `dof`, though many `events` should differ.
    """
    small = tails.chi2_pvalue(statistic, dof) > 1 - constants.TOO_ALIKE_CHANCE
    where = small & (dof >= 2) & (events >= constants.TOO_ALIKE_EVENTS)
    return located("too-alike", message, where, severity="note")


def separated(samples: Samples, part: int = 0) -> Samples:
    """The subset as it is, and in place of the other histogram the events that it lacks."""
    sumw, sumw2 = list(samples.sumw), list(samples.sumw2)
    sumw[1 - part], sumw2[1 - part] = remainder(samples, part)
    c, shifts, per_bin_sigma = samples.scale, samples.shifts, samples.per_bin_sigma
    noise = samples.shift_noise
    if c is None and shifts is not None:
        # A change of normalisation is in proportion to all events, not to the rest.
        shifts = shapes_only(shifts, samples.sumw[1], np.ones(sumw[0].shape))
    if part and samples.has_systematics:  # They move d by c times their size, not by c − 1.
        ratio = (total(samples.sumw[0]) / total(samples.sumw[1]))[:, None] if c is None else c
        gain = np.divide(ratio, ratio - 1, out=np.ones(ratio.shape), where=ratio > 1)
        shifts = None if shifts is None else shifts * gain[:, :, None]
        noise = None if noise is None else noise * gain[:, :, None] ** 2
        per_bin_sigma = None if per_bin_sigma is None else per_bin_sigma * gain
    independent = replace(
        samples,
        sumw=tuple(sumw),
        sumw2=tuple(sumw2),
        weighting="UU" if samples.weighting == "UU" else "WW",
        shifts=shifts,
        shift_noise=noise,
        free_parts=None,
        per_bin_sigma=per_bin_sigma,
        cross=None,
    )
    if c is None:
        return independent
    independent = replace(independent, scale=c - 1 if part else c / (1 - c))
    if independent.weighting == "UU":
        return independent
    return _with_few_as_counts(independent, weights_of(samples)[1 - part])


def _with_few_as_counts(samples: Samples, weight: Array) -> Samples:
    """If next to no event fails, or next to none passes, count them in the `weight` of all events.

    Their own weights say little of those that were expected, and an empty histogram would be
    taken as an exact zero. They count as heavier only if they show it.
    """
    for which, (w, v) in enumerate(zip(samples.sumw, samples.sumw2, strict=True)):
        count, squares = total(divided(w, weight)), total(divided(v, weight * weight))
        if (w >= 0).all() and (count * count <= FEWEST * squares).all():
            heavier = np.maximum(divided(squares, count), 1)[:, None]
            unit = np.where(weight > 0, weight, 1) * heavier
            sumw = [contents / unit for contents in samples.sumw]
            sumw2 = [variance / unit / unit for variance in samples.sumw2]
            sumw2[which] = sumw[which]
            noise = samples.shift_noise
            return replace(
                samples,
                sumw=tuple(sumw),
                sumw2=tuple(sumw2),
                weighting="WU" if which else "UW",
                shifts=None if samples.shifts is None else samples.shifts / unit[:, None, :],
                shift_noise=None if noise is None else noise / unit[:, None, :] ** 2,
                per_bin_sigma=None
                if samples.per_bin_sigma is None
                else samples.per_bin_sigma / unit,
            )
    return samples


class Separated(Wrapped):
    """The outcome for the `separated` histograms, in terms of those that were given."""

    def __init__(self, outcome: Outcome, given: Samples, part: int) -> None:
        super().__init__(outcome)
        self.samples = given
        self.part = part
        with np.errstate(all="ignore"):
            fitted = 1 + outcome.scale if part else outcome.scale / (1 + outcome.scale)
        self.scale = fitted if given.scale is None else given.scale[:, 0]

    def diagnostics(self) -> list[Located]:
        parent = f"{{name{1 - self.part}}}"
        rest = f"the part of {parent} outside the subset"
        diagnostics = [
            (replace(diagnostic, message=diagnostic.message.replace(parent, rest)), where)
            for diagnostic, where in self.outcome.diagnostics()
        ]
        if self.samples.weighting != "UU":  # Counts have no other weights to mistake.
            diagnostics.append(self._too_alike())
        return diagnostics

    def _too_alike(self) -> Located:
        """From the events that pass and those that don't, which should be independent."""
        samples, rest = separated(self.samples, self.part), 1 - self.part
        (w1, w2), (v1, v2) = samples.sumw, samples.sumw2
        c = divided(total(w1), total(w2))[:, None]
        variance = v1 + c * c * v2
        statistic = total(divided((w1 - c * w2) ** 2, variance))
        dof = np.where(c[:, 0] > 0, np.count_nonzero(variance > 0, axis=1) - 1, 0)
        events = divided(total(samples.sumw[rest]) ** 2, total(samples.sumw2[rest]))
        message = (
            "The histograms are too alike for a subset, so the p-value overstates their agreement. "
            "If an event has another weight in each, as with a scale factor, give their cross term."
        )
        return too_alike(message, statistic, dof, events)
