"""What every test gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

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


Pulls = tuple[Array | None, Array | None]
"""The fitted `Samples.shifts` and `Samples.per_bin_sigma`, in standard deviations.

They are shaped ``(rows, systematics)`` and ``(rows, bins)``, and `None` where there is none.
"""

Box = tuple[tuple[int, int], ...]
"""For each axis, the first bin and the one after the last."""

Quantity = Literal["mean", "width", "slope", "curvature", "level", "yield", "shape"]


class Region(NamedTuple):
    """A window that stands out, in the kernel's indices and units.

    `observed` is the first histogram's sum in it, and `expected` the second's times the scale. For
    estimates they are weighted means. `change` is given if it rests on another scale.
    """

    box: Box
    observed: float
    expected: float
    log_local_pvalue: float
    log_pvalue: float
    change: float | None = None
    dead: bool = False


class Drift(NamedTuple):
    """A trend that stands out. The fields are those of `histagree.Trend`."""

    axis: int
    quantity: Quantity
    change: float
    error: float
    reference: float | None
    local_pvalue: float
    pvalue: float
    beyond: float | None = None


class Outcome(ABC):
    """One test of `Samples`, with a value for each row.

    An outcome is not changed after it is made: to alter what it says, put it in a `Wrapped`. The
    methods do their work when they are called. A row with an empty histogram has a NaN p-value,
    and one without a degree of freedom has 1.

    Attributes:
        samples: What was tested.
        statistic: The test statistic.
        dof: Its degrees of freedom.
        pvalue: The chance of a larger disagreement, if the histograms agree.
        scale: The first histogram over the second, as given or fitted. For s > 2 histograms it is
            shaped ``(rows, s − 1)``.
        chi2: For a scan, the calibrated chi-square test that it has computed on its way.
    """

    samples: Samples
    statistic: Array
    dof: NDArray[np.int64]
    pvalue: Array
    scale: Array
    chi2: Outcome | None = None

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

    def pulls(self) -> Pulls:
        """How far the fit has moved each systematic."""
        return None, None

    def windows(self, row: int) -> Sequence[Region]:
        """The windows that stand out in a row, worst first and without overlaps."""
        return ()

    def trends(self, row: int, centres: Callable[[int], Array]) -> Sequence[Drift]:
        """The trends that stand out in a row, given the coordinates of the bins along an axis."""
        return ()


class Wrapped(Outcome):
    """Says all that another outcome says. A subclass overrides what it knows better."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.samples = outcome.samples
        self.statistic = outcome.statistic
        self.dof = outcome.dof
        self.scale = outcome.scale
        self.chi2 = outcome.chi2

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return self.outcome.pvalue

    def log_pvalue(self) -> Array:
        return self.outcome.log_pvalue()

    def pvalue_error(self) -> Array:
        return self.outcome.pvalue_error()

    def residuals(self) -> Array:
        return self.outcome.residuals()

    def contributions(self) -> Array:
        return self.outcome.contributions()

    def diagnostics(self) -> list[Located]:
        return self.outcome.diagnostics()

    def pulls(self) -> Pulls:
        return self.outcome.pulls()

    def windows(self, row: int) -> Sequence[Region]:
        return self.outcome.windows(row)

    def trends(self, row: int, centres: Callable[[int], Array]) -> Sequence[Drift]:
        return self.outcome.trends(row, centres)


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
    """The degrees of freedom of each row, and whether it can be tested.

    For r used bins and s histograms there are r(s − 1). Each fitted scale takes one, and needs
    positive totals.
    """
    bins = np.count_nonzero(used, axis=1)
    free_scale = samples.scale is None
    if free_scale:
        testable = np.min([total(sumw) for sumw in samples.sumw], axis=0) > 0
    else:
        testable = bins > 0
    dof = (bins - free_scale) * (len(samples.sumw) - 1) - samples.ddof
    return np.where(testable, dof, 0), testable
