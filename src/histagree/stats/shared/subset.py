"""A subset against all events, tested as the events that pass against those that don't.

These two are independent, so every test applies. For an efficiency ε the scale between them is
ε/(1 − ε), and their difference is that of the histograms as given, over 1 − ε.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histagree.stats import nuisances
from histagree.stats.blockwise import total
from histagree.stats.outcome import Located, Outcome
from histagree.stats.samples import Array, Samples
from histagree.stats.shared.relation import remainder


def separated(samples: Samples, part: int = 0) -> Samples:
    """Histogram `part` as it is, and in place of the other the events that `part` lacks."""
    sumw, sumw2 = list(samples.sumw), list(samples.sumw2)
    sumw[1 - part], sumw2[1 - part] = remainder(samples, part)
    c, shifts, tolerance = samples.scale, samples.shifts, samples.tolerance
    if c is None and shifts is not None:
        # A change of normalisation is in proportion to all events, not to the rest.
        shifts = nuisances.shapes_only(shifts, samples.sumw[1], np.ones(sumw[0].shape))
    if part and samples.has_systematics:  # They move d by c times their size, not by c − 1.
        fitted = (total(samples.sumw[0]) / total(samples.sumw[1]))[:, None] if c is None else c
        gain = np.divide(fitted, fitted - 1, out=np.ones(fitted.shape), where=fitted > 1)
        shifts = None if shifts is None else shifts * gain[:, :, None]
        tolerance = None if tolerance is None else tolerance * gain
    return replace(
        samples,
        sumw=tuple(sumw),
        sumw2=tuple(sumw2),
        weighting="UU" if samples.weighting == "UU" else "WW",
        scale=None if c is None else c - 1 if part else c / (1 - c),
        shifts=shifts,
        tolerance=tolerance,
        cross=None,
    )


class Separated(Outcome):
    """The outcome for the `separated` histograms, in terms of those that were given."""

    def __init__(self, outcome: Outcome, given: Samples, part: int) -> None:
        self.outcome, self.part = outcome, part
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
        return [
            (replace(diagnostic, message=diagnostic.message.replace(whole, rest)), where)
            for diagnostic, where in self.outcome.diagnostics()
        ]

    def log_pvalue(self) -> Array:
        return self.outcome.log_pvalue()

    def pvalue_error(self) -> Array:
        return self.outcome.pvalue_error()

    def pulls(self) -> tuple[Array | None, Array | None]:
        return self.outcome.pulls()
