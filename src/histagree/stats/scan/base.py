"""What the scan of every scale and the search for a bump share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from histagree.stats.outcome import Box, Drift, Located, Outcome, Region
from histagree.stats.samples import Array, Samples
from histagree.stats.scan.boxes import Indices
from histagree.stats.scan.local import Excess

BINS_AT_ONCE = 16_384
"""Rows are taken in blocks of about so many bins."""


class Scanned(Outcome):
    """A test that looks at windows. All that concerns single bins is the chi-square's.

    Attributes:
        chi2: The outcome of the calibrated chi-square test of the same samples.
    """

    def __init__(self, samples: Samples, chi2: Outcome, excess: Excess) -> None:
        self.samples, self.chi2, self.excess = samples, chi2, excess
        self.dof, self.scale = chi2.dof, chi2.scale
        self._simulated: tuple[Array, Array] | None = None
        with np.errstate(all="ignore"):
            self.statistic = self._where_testable(self._statistic())

    def simulated(self, pvalue: Array, error: Array) -> None:
        """Take the p-value that toys gave, and its error."""
        self._simulated = pvalue, error

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return self._simulated[0] if self._simulated else np.exp(self._logarithm)

    def log_pvalue(self) -> Array:
        return np.log(self._simulated[0]) if self._simulated else self._logarithm

    def pvalue_error(self) -> Array:
        return self._simulated[1] if self._simulated else super().pvalue_error()

    @cached_property
    def _logarithm(self) -> Array:
        with np.errstate(all="ignore"):
            return self._where_testable(self._log_pvalue())

    def _where_testable(self, values: Array) -> Array:
        return np.where(np.isnan(self.chi2.statistic), np.nan, np.where(self.dof > 0, values, 0))

    @abstractmethod
    def windows(self, row: int) -> Sequence[Region]:
        """The windows that stand out in a row, worst first and without overlaps."""

    def trends(self, row: int, centres: Callable[[int], Array]) -> Sequence[Drift]:
        """The trends that stand out in a row, given the coordinates of the bins along an axis."""
        return ()

    def _blocks(self, rows: Indices | None = None) -> Iterator[tuple[slice | Indices, Array]]:
        """Some rows, or all, a few at a time, with their `Excess.stacked`."""
        count, bins = self.excess.value.shape
        height = max(1, BINS_AT_ONCE // bins)
        for start in range(0, count if rows is None else len(rows), height):
            some = slice(start, start + height)
            index = some if rows is None else rows[some]
            yield index, self.excess.stacked(index)

    def _region(self, row: int, box: Box, log_local_pvalue: float, log_pvalue: float) -> Region:
        pvalues = log_local_pvalue, max(log_local_pvalue, log_pvalue)
        return Region(box, *self._contents(row, box), *pvalues)

    def _contents(self, row: int, box: Box) -> tuple[float, float]:
        """What was observed in a window, and what was expected."""
        shape, index = self.samples.geometry.shape, tuple(slice(*pair) for pair in box)
        rows = self.samples.sumw[0][row], self._shifted(row, index)
        first, second = (w.reshape(shape)[index] for w in rows)
        if self.excess.weight is None:
            return float(first.sum()), float(self.scale[row] * second.sum())
        weight = self.excess.weight[row].reshape(shape)[index]
        weight = weight / weight.sum()
        return float((weight * first).sum()), float(self.scale[row] * (weight * second).sum())

    def _shifted(self, row: int, window: tuple[slice, ...]) -> Array:
        """The second histogram, with any systematics fitted to the bins outside a window.

        A fit to all bins would follow the window's own excess, and hide how large that is.
        """
        second: Array = self.samples.sumw[1][row]
        if self.samples.shifts is None or self.excess.before is None:
            return second
        outside = np.ones(self.samples.geometry.shape, bool)
        outside[window] = False
        shift = self.excess.pulls(row, outside.ravel()) @ self.samples.shifts[row]
        if self.samples.scale is None and self.excess.weight is None:
            shift = shift - second * (shift.sum() / second.sum())  # The scale has that part.
        found: Array = second + shift
        return found

    def residuals(self) -> Array:
        return self.chi2.residuals()

    def contributions(self) -> Array:
        """The statistic, shared among the bins as the chi-square's is."""
        whole = self.chi2.statistic
        factor = np.divide(self.statistic, whole, out=np.zeros_like(whole), where=whole > 0)
        with np.errstate(invalid="ignore"):
            found: Array = self.chi2.contributions() * factor[:, None]
        return found

    def diagnostics(self) -> list[Located]:
        # A scan dilutes no bin.
        return [found for found in self.chi2.diagnostics() if found[0].code != "outlying-bin"]

    def pulls(self) -> tuple[Array | None, Array | None]:
        return self.chi2.pulls()

    @abstractmethod
    def _statistic(self) -> Array: ...

    @abstractmethod
    def _log_pvalue(self) -> Array: ...
