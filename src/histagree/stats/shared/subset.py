"""A subset against all events, tested as the events that pass against those that don't.

These two are independent, so every test applies. For an efficiency ε the scale between them is
ε/(1 − ε), and their difference is that of the histograms as given, over 1 − ε.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histagree.stats.blockwise import total
from histagree.stats.least_squares import shapes_only
from histagree.stats.null import weights_of
from histagree.stats.outcome import Located, Outcome
from histagree.stats.samples import Array, Samples
from histagree.stats.shared import slips
from histagree.stats.shared.pooling import divided
from histagree.stats.shared.relation import remainder

FEW = 5
"""Fewer effective entries than this, in all bins together, can't show their own weights."""


def separated(samples: Samples, part: int = 0) -> Samples:
    """Histogram `part` as it is, and in place of the other the events that `part` lacks."""
    sumw, sumw2 = list(samples.sumw), list(samples.sumw2)
    sumw[1 - part], sumw2[1 - part] = remainder(samples, part)
    c, shifts, tolerance = samples.scale, samples.shifts, samples.per_bin_sigma
    if c is None and shifts is not None:
        # A change of normalisation is in proportion to all events, not to the rest.
        shifts = shapes_only(shifts, samples.sumw[1], np.ones(sumw[0].shape))
    if part and samples.has_systematics:  # They move d by c times their size, not by c − 1.
        fitted = (total(samples.sumw[0]) / total(samples.sumw[1]))[:, None] if c is None else c
        gain = np.divide(fitted, fitted - 1, out=np.ones(fitted.shape), where=fitted > 1)
        shifts = None if shifts is None else shifts * gain[:, :, None]
        tolerance = None if tolerance is None else tolerance * gain
    found = replace(
        samples,
        sumw=tuple(sumw),
        sumw2=tuple(sumw2),
        weighting="UU" if samples.weighting == "UU" else "WW",
        scale=None if c is None else c - 1 if part else c / (1 - c),
        shifts=shifts,
        per_bin_sigma=tolerance,
        cross=None,
    )
    if c is None or found.weighting == "UU":
        return found
    return _with_few_as_counts(found, weights_of(samples)[1 - part])


def _with_few_as_counts(samples: Samples, weight: Array) -> Samples:
    """If next to no event fails, or next to none passes, count them in the `weight` of all events.

    Their own weights say little of those that were expected, and an empty histogram would be
    taken as an exact zero. They count as heavier only if they show it.
    """
    for which, (w, v) in enumerate(zip(samples.sumw, samples.sumw2, strict=True)):
        count, squares = total(divided(w, weight)), total(divided(v, weight * weight))
        if (w >= 0).all() and (count * count <= FEW * squares).all():
            unit = np.where(weight > 0, weight, 1) * np.maximum(divided(squares, count), 1)[:, None]
            sumw = [one / unit for one in samples.sumw]
            sumw2 = [one / unit / unit for one in samples.sumw2]
            sumw2[which] = sumw[which]
            shifts, tolerance = samples.shifts, samples.per_bin_sigma
            return replace(
                samples,
                sumw=tuple(sumw),
                sumw2=tuple(sumw2),
                weighting="WU" if which else "UW",
                shifts=None if shifts is None else shifts / unit[:, None, :],
                per_bin_sigma=None if tolerance is None else tolerance / unit,
            )
    return samples


class Separated(Outcome):
    """The outcome for the `separated` histograms, in terms of those that were given."""

    def __init__(self, outcome: Outcome, given: Samples, part: int) -> None:
        self.outcome, self.given, self.part = outcome, given, part
        self.samples = given
        self.statistic, self.dof, self.pvalue = outcome.statistic, outcome.dof, outcome.pvalue
        with np.errstate(all="ignore"):
            fitted = 1 + outcome.scale if part else outcome.scale / (1 + outcome.scale)
        self.scale = fitted if given.scale is None else given.scale[:, 0]

    def residuals(self) -> Array:
        return self.outcome.residuals()

    def contributions(self) -> Array:
        return self.outcome.contributions()

    def diagnostics(self) -> list[Located]:
        whole = f"{{name{1 - self.part}}}"
        rest = f"the part of {whole} outside the subset"
        found = [
            (replace(diagnostic, message=diagnostic.message.replace(whole, rest)), where)
            for diagnostic, where in self.outcome.diagnostics()
        ]
        if self.given.weighting != "UU":  # Counts have no other weights to mistake.
            found.append(slips.of_subset(separated(self.given, self.part), self.part))
        return found

    def log_pvalue(self) -> Array:
        return self.outcome.log_pvalue()

    def pvalue_error(self) -> Array:
        return self.outcome.pvalue_error()

    def pulls(self) -> tuple[Array | None, Array | None]:
        return self.outcome.pulls()
