"""What the scan of every scale and the bump hunt both give back."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from histagree.records.binned import Indices
from histagree.stats.blockwise import keep_freed_memory
from histagree.stats.outcome import Box, Located, Outcome, Pulls, Region
from histagree.stats.samples import Array, Mask, Samples
from histagree.stats.scan.boxes import slices
from histagree.stats.scan.local import Excess, Sums

BINS_AT_ONCE = 16_384
"""Rows are taken in blocks of about so many bins, to stay in the cache."""


class Scanned(Outcome):
    """A test that looks at windows. All that concerns single bins is the chi-square's.

    A subclass sets `statistic`, and says how that becomes a p-value and which windows stand out.

    Attributes:
        samples: The histograms whose contents the windows report.
        chi2: The outcome of their calibrated chi-square test.
        excess: Their bins, as the scan sees them.
    """

    chi2: Outcome

    def __init__(self, samples: Samples, chi2: Outcome, excess: Excess) -> None:
        self.samples = samples
        self.chi2 = chi2
        self.excess = excess
        self.dof = chi2.dof
        self.scale = chi2.scale

    @abstractmethod
    def _log_global_pvalue(self) -> Array:
        """That of `statistic`."""

    @abstractmethod
    def windows(self, row: int) -> Sequence[Region]:
        """The windows that stand out in a row, worst first and without overlaps."""

    def restated(self, chi2: Outcome) -> Scanned:
        """From a scan of stand-ins, that of the histograms as given, whose test is `chi2`.

        The stand-ins are a subset and the rest, or histograms that were moved within a tolerance.
        The windows then report the contents that were given.
        """
        scanned = copy.copy(self)
        scanned.samples, scanned.chi2, scanned.scale = chi2.samples, chi2, chi2.scale
        return scanned

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return np.exp(self.log_pvalue())

    def log_pvalue(self) -> Array:
        return self._log_pvalue

    def residuals(self) -> Array:
        return self.chi2.residuals()

    def contributions(self) -> Array:
        """The statistic, shared among the bins as the chi-square's is."""
        chi2 = self.chi2.statistic
        factor = np.divide(self.statistic, chi2, out=np.zeros_like(chi2), where=chi2 > 0)
        with np.errstate(invalid="ignore"):
            return np.asarray(self.chi2.contributions() * factor[:, None])

    def diagnostics(self) -> list[Located]:
        """The chi-square's, but for that of a bin which a sum dilutes: a scan dilutes none."""
        return [
            (diagnostic, where)
            for diagnostic, where in self.chi2.diagnostics()
            if diagnostic.code != "outlying-bin"
        ]

    def pulls(self) -> Pulls:
        return self.chi2.pulls()

    @cached_property
    def _log_pvalue(self) -> Array:
        with np.errstate(all="ignore"):
            return self._where_testable(self._log_global_pvalue())

    def _where_testable(self, values: Array) -> Array:
        """NaN for a row with an empty histogram, and 0 for one without a degree of freedom."""
        return np.where(np.isnan(self.chi2.statistic), np.nan, np.where(self.dof > 0, values, 0))

    def _blocks(self, rows: Indices | None = None) -> Iterator[tuple[slice, Sums]]:
        """All rows or some, a few at a time: a slice of them, and its `Excess.single_bins`."""
        keep_freed_memory()
        all_rows, bins = self.excess.value.shape
        height = max(1, BINS_AT_ONCE // bins)
        for start in range(0, all_rows if rows is None else len(rows), height):
            block = slice(start, start + height)
            yield block, self.excess.single_bins(block if rows is None else rows[block])

    def _region(self, row: int, box: Box, log_local_pvalue: float, log_pvalue: float) -> Region:
        """A window, with what was observed in it and what was expected."""
        shape, inside = self.samples.geometry.shape, slices(box)
        first = self.samples.sumw[0][row].reshape(shape)[inside]
        second = self._fitted_outside(row, box).reshape(shape)[inside]
        if self.excess.weight is not None:
            weight = self.excess.weight[row].reshape(shape)[inside]
            weight = weight / weight.sum()
            first, second = weight * first, weight * second
        return Region(
            box,
            observed=float(first.sum()),
            expected=float(self.scale[row] * second.sum()),
            log_local_pvalue=log_local_pvalue,
            log_pvalue=max(log_local_pvalue, log_pvalue),
        )

    def _fitted_outside(self, row: int, box: Box) -> Array:
        """The second histogram, with any systematics fitted to the bins outside a window.

        A fit to all bins would follow the window's own excess, and hide how large that is.
        """
        outside = np.ones(self.samples.geometry.shape, bool)
        outside[slices(box)] = False
        return self._fitted_second(row, outside.ravel())

    def _fitted_second(self, row: int, bins: Mask, trend: Array | None = None) -> Array:
        """The second histogram, moved by the `Excess.pulls` of any systematics."""
        second: Array = self.samples.sumw[1][row]
        before = self.excess.before_fit
        if before is None:
            return second
        # The scan of a subset was made of other histograms than those that windows report.
        as_given = before.of_second is None or self.samples.cross is not None
        shifts = self.samples.shifts if as_given else before.of_second
        assert shifts is not None
        shift = self.excess.pulls(row, bins, trend) @ shifts[row]
        if self.samples.scale is None and self.excess.weight is None:
            shift = shift - second * (shift.sum() / second.sum())  # The scale has that part.
        if self.excess.weight is None and (self.samples.sumw[0][row] >= 0).all():
            shift = np.maximum(shift, -np.abs(second))  # As in the fit, a bin can only be emptied.
        return np.asarray(second + shift)
