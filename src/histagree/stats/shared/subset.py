"""A subset against all events, tested as the events that pass against those that don't.

These two are independent, so every test applies. For an efficiency ε the scale between them is
ε/(1 − ε), and their difference is that of the histograms as given, over 1 − ε.
"""

from __future__ import annotations

from collections.abc import Callable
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
    """A test of the `separated` histograms, in terms of those that were given."""

    def __init__(self, samples: Samples, part: int, test: Callable[[Samples], Outcome]) -> None:
        self.samples, self.part = separated(samples, part), part
        self.outcome = outcome = test(self.samples)
        # If every event passes, no efficiency varies, though there is nothing to test against.
        self._same = np.isnan(outcome.pvalue) & ~self.samples.sumw2[1 - part].any(axis=1)
        self._same &= self.samples.sumw[part].any(axis=1)
        self.statistic = np.where(self._same, 0, outcome.statistic)
        self.dof = np.where(self._same, 0, outcome.dof)
        self.pvalue = np.where(self._same, 1, outcome.pvalue)
        with np.errstate(invalid="ignore"):
            scale = 1 + outcome.scale if part else outcome.scale / (1 + outcome.scale)
        given = samples.scale
        self.scale = np.where(self._same, 1, scale) if given is None else given[:, 0]

    def residuals(self) -> Array:
        return self._zero_if_same(self.outcome.residuals())

    def contributions(self) -> Array:
        return self._zero_if_same(self.outcome.contributions())

    def _zero_if_same(self, values: Array) -> Array:
        zeros = np.where(self.samples.sumw[self.part] != 0, 0, np.nan)
        return np.where(self._same[:, None], zeros, values)

    def diagnostics(self) -> list[Located]:
        whole, found = f"{{name{1 - self.part}}}", []
        for diagnostic, where in self.outcome.diagnostics():
            message = diagnostic.message.replace(whole, f"the part of {whole} outside the subset")
            found.append((replace(diagnostic, message=message), (where.T & ~self._same).T))
        return found

    def log_pvalue(self) -> Array:
        return np.where(self._same, 0, self.outcome.log_pvalue())

    def pvalue_error(self) -> Array:
        return np.where(self._same, 0, self.outcome.pvalue_error())

    def pulls(self) -> tuple[Array | None, Array | None]:
        return self.outcome.pulls()
