"""What every test gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from histagree.records.diagnostic import Diagnostic, Severity
from histagree.stats import tails
from histagree.stats.blockwise import total
from histagree.stats.samples import Array, Mask, Samples

Located = tuple[Diagnostic, Mask]
"""A diagnostic, and where it applies: ``(rows, bins)``, or ``(rows,)`` for no bin in particular."""


def located(
    code: str, message: str, where: Mask, which: int | None = None, severity: Severity = "invalid"
) -> Located:
    """A condition that a method watches for.

    In the message, ``{bins}`` stands for the bins found, and ``{name}`` for histogram `which`.
    """
    if which is not None:
        message = message.replace("{name}", f"{{name{which}}}")
    return Diagnostic(code, message, (), severity), where


class Outcome(ABC):
    """One test of `Samples`, with a value for each row.

    The four attributes are computed at once; the methods do their work when they are called.
    A row with an empty histogram has a NaN p-value, and one without a degree of freedom has 1.
    """

    statistic: Array
    dof: NDArray[np.int64]
    pvalue: Array
    scale: Array
    """The first histogram over the second, as given or fitted; ``(rows, s - 1)`` for s > 2."""

    @abstractmethod
    def residuals(self) -> Array:
        """Standardised differences, NaN in unused bins.

        For a pair they are shaped ``(rows, bins)``, and positive where the first is higher. For
        more histograms they are ``(rows, s, bins)``, and positive where one is above the rest.
        """

    @abstractmethod
    def contributions(self) -> Array:
        """Each bin's part of the statistic, shaped ``(rows, bins)``, NaN in unused bins."""

    @abstractmethod
    def diagnostics(self) -> list[Located]:
        """The conditions that the method watches for. One that occurs nowhere may be left out."""

    def log_pvalue(self) -> Array:
        """The logarithm of the p-value, which a test keeps finite where that underflows."""
        with np.errstate(divide="ignore"):
            return np.log(self.pvalue)

    def pvalue_error(self) -> Array:
        """The Monte Carlo error of the p-value."""
        return np.zeros(len(self.pvalue))

    def pulls(self) -> tuple[Array | None, Array | None]:
        """The fitted `Samples.shifts` and `Samples.tolerance`, in standard deviations.

        They are shaped ``(rows, systematics)`` and ``(rows, bins)``.
        """
        return None, None


class ChiSquared(Outcome):
    """A test whose statistic is referred, as it is, to the chi-square distribution."""

    def log_pvalue(self) -> Array:
        return tails.chi2_log_pvalue(self.statistic, self.dof)


def valid_rows(outcome: Outcome) -> Mask:
    """The rows that have a p-value, and no diagnostic against it."""
    valid: Mask = ~np.isnan(outcome.pvalue)
    for diagnostic, where in outcome.diagnostics():
        if diagnostic.severity == "invalid":
            valid &= ~(where.any(axis=1) if where.ndim > 1 else where)
    return valid


def degrees_of_freedom(samples: Samples, used: Mask) -> tuple[NDArray[np.int64], Mask]:
    """(r − 1)(s − 1), or r(s − 1) for a fixed scale, and the rows that can be tested."""
    count, free = np.count_nonzero(used, axis=1), samples.scale is None
    testable = np.min([total(w) for w in samples.sumw], axis=0) > 0 if free else count > 0
    dof = (count - free) * (len(samples.sumw) - 1) - samples.ddof
    return np.where(testable, dof, 0), testable
