"""The values of a histogram, with the error bars that suit what it holds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.records.binned import Array, Binned, error_bars, variances

Box = tuple[slice, ...]

TAIL = float(special.ndtr(-1))
"""What an error bar of one standard deviation leaves out on each side."""


class Series(NamedTuple):
    """A histogram's values, and the lengths of their error bars. NaN is left blank."""

    values: Array
    below: Array
    above: Array

    @classmethod
    def exact(cls, values: Array) -> Series:
        return cls(values, np.zeros_like(values), np.zeros_like(values))

    def over(self, unit: Array) -> Series:
        """Divided by some numbers, and blank where they are 0."""
        unit = np.where(unit != 0, unit, np.nan)
        below, above = np.where(unit > 0, self[1:], self[:0:-1]) / np.abs(unit)
        return Series(self.values / unit, below, above)


def quantity_of(binned: Binned, *, estimates: bool) -> str:
    """What the bins hold."""
    if not estimates:
        return "Events"
    if binned.kind == "efficiency":
        return "Efficiency"
    return "Value" if binned.entries is None else "Mean"


def series_of(binned: Binned, box: Box, *, counts: bool, estimates: bool) -> Series:
    """Some bins with their statistical errors. An estimate from no entries is blank."""
    values, variance = binned.sumw[box], variances(binned)[box]
    entries = None if binned.entries is None else binned.entries[box]
    with np.errstate(all="ignore"):  # Bins that were not tested may hold anything.
        if binned.kind == "efficiency" and entries is not None:
            below, above = _clopper_pearson(values, entries)
        elif binned.kind == "measurement":
            below, above = (bar[box] for bar in error_bars(binned))
        elif counts:
            below, above = _garwood(values, variance)
        else:
            below = above = np.sqrt(variance)
        blank = ~np.isfinite(values + below + above)
    if binned.measured is not None:
        blank |= binned.measured[box] == 0
    elif estimates and binned.kind != "measurement":
        blank |= (values == 0) & (variance == 0) if entries is None else entries == 0
    return Series(*np.where(blank, np.nan, [values, below, above]))


def _garwood(values: Array, variance: Array) -> tuple[Array, Array]:
    """Central Poisson intervals, for counts that may all be scaled by one constant."""
    unit = float(variance.sum() / values.sum())
    if not (unit > 0 and np.allclose(variance, unit * values, rtol=1e-4, atol=0)):
        unit = 1.0
    counts = values / unit
    low = np.where(counts > 0, special.gammaincinv(counts, TAIL), 0.0)
    return (counts - low) * unit, (special.gammainccinv(counts + 1, TAIL) - counts) * unit


def _clopper_pearson(values: Array, entries: Array) -> tuple[Array, Array]:
    """Central binomial intervals, which have a length at 0% and 100% too."""
    passed = values * entries
    failed = entries - passed
    low = np.where(passed > 0, special.betaincinv(passed, failed + 1, TAIL), 0.0)
    high = np.where(failed > 0, special.betaincinv(passed + 1, failed, 1 - TAIL), 1.0)
    return np.maximum(values - low, 0), np.maximum(high - values, 0)
