"""One call of the kernel for runs that have different models.

For a histogram of a hundred bins, a call costs as much as some thirty further rows do. With
``recent``, each run has its own model. Nothing here changes a result.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from histagree.records.diagnostic import Diagnostic
from histagree.stats import kernels
from histagree.stats.outcome import Drift, Located, Outcome, Region
from histagree.stats.samples import Array, Mask, Samples
from histagree.stats.scan.bump_hunt import Bump


def run(test: str | Bump, parts: Sequence[Samples]) -> list[Outcome]:
    """The calibrated test of each of some results of `Variation.samples`."""
    if len(parts) == 1:
        return [kernels.run(test, parts[0], "calibrated")]
    alike = defaultdict(list)
    for number, part in enumerate(parts):
        # The kernel takes another path without these, which zeros in their place would not.
        alike[part.shifts is None, part.per_bin_sigma is None, part.entries is None].append(number)
    outcomes: dict[int, Outcome] = {}
    for numbers in alike.values():
        samples = _stacked([parts[number] for number in numbers])
        whole, start = _Shared(kernels.run(test, samples, "calibrated")), 0
        for number in numbers:
            stop = start + len(parts[number].sumw[0])
            outcomes[number] = _Rows(whole, slice(start, stop), parts[number])
            start = stop
    return [outcomes[number] for number in range(len(parts))]


def _stacked(parts: Sequence[Samples]) -> Samples:
    """The rows of all. Where a part has fewer shifts than another, the others are 0."""

    def of_each_side(arrays: Sequence[Sequence[Any]]) -> tuple[Array, ...]:
        return tuple(np.concatenate(side) for side in zip(*arrays, strict=True))

    shifts = [part.shifts for part in parts if part.shifts is not None]
    sigmas = [part.per_bin_sigma for part in parts if part.per_bin_sigma is not None]
    entries = [part.entries for part in parts if part.entries is not None]
    most = max((each.shape[1] for each in shifts), default=0)
    for number, each in enumerate(shifts):
        rows, count, bins = each.shape
        shifts[number] = np.hstack([each, np.zeros((rows, most - count, bins))])
    return replace(
        parts[0],
        sumw=of_each_side([part.sumw for part in parts]),
        sumw2=of_each_side([part.sumw2 for part in parts]),
        shifts=np.concatenate(shifts) if shifts else None,
        per_bin_sigma=np.concatenate(sigmas) if sigmas else None,
        entries=of_each_side(entries) if entries else None,
    )


class _Shared:
    """An outcome, of which each array is worked out once for all the `_Rows` that ask for it."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.chi2 = None if outcome.chi2 is None else _Shared(outcome.chi2)

    @cached_property
    def log_pvalue(self) -> Array:
        return self.outcome.log_pvalue()

    @cached_property
    def contributions(self) -> Array:
        return self.outcome.contributions()

    @cached_property
    def diagnostics(self) -> list[Located]:
        return self.outcome.diagnostics()


class _Rows(Outcome):
    """Some rows of an outcome, which are those of `samples`."""

    def __init__(self, whole: _Shared, rows: slice, samples: Samples) -> None:
        self._whole, self._rows, self.samples = whole, rows, samples
        outcome = whole.outcome
        self.statistic, self.dof = outcome.statistic[rows], outcome.dof[rows]
        self.pvalue, self.scale = outcome.pvalue[rows], outcome.scale[rows]
        self.chi2 = None if whole.chi2 is None else _Rows(whole.chi2, rows, samples)

    def log_pvalue(self) -> Array:
        return self._whole.log_pvalue[self._rows]

    def residuals(self) -> Array:
        return self._whole.outcome.residuals()[self._rows]

    def contributions(self) -> Array:
        return self._whole.contributions[self._rows]

    def diagnostics(self) -> list[Located]:
        return [(diagnostic, where[self._rows]) for diagnostic, where in self._whole.diagnostics]

    def windows(self, row: int) -> Sequence[Region]:
        return self._whole.outcome.windows(self._rows.start + row)

    def trends(self, row: int, centres: Callable[[int], Array]) -> Sequence[Drift]:
        return self._whole.outcome.trends(self._rows.start + row, centres)


class Gathered(Outcome):
    """The outcomes of groups of rows, as one outcome of all the samples.

    Args:
        samples: All rows.
        groups: The numbers of the rows in each group.
        parts: The outcome of each group.
    """

    def __init__(
        self, samples: Samples, groups: Sequence[list[int]], parts: Sequence[Outcome]
    ) -> None:
        self.samples, self.groups, self.parts = samples, groups, parts
        self._order = np.argsort(np.concatenate(groups))
        self._places = {
            row: (part, place)
            for group, part in zip(groups, parts, strict=True)
            for place, row in enumerate(group)
        }
        self.statistic = self._in_order([part.statistic for part in parts])
        self.dof = np.concatenate([part.dof for part in parts])[self._order]
        self.pvalue = self._in_order([part.pvalue for part in parts])
        self.scale = self._in_order([part.scale for part in parts])
        chi_squares = [part.chi2 for part in parts if part.chi2 is not None]
        self.chi2 = Gathered(samples, groups, chi_squares) if chi_squares else None

    def _in_order(self, arrays: Sequence[Array]) -> Array:
        return np.concatenate(arrays)[self._order]

    def log_pvalue(self) -> Array:
        return self._in_order([part.log_pvalue() for part in self.parts])

    def residuals(self) -> Array:
        return self._in_order([part.residuals() for part in self.parts])

    def contributions(self) -> Array:
        return self._in_order([part.contributions() for part in self.parts])

    def diagnostics(self) -> list[Located]:
        of_all: dict[Diagnostic, Mask] = {}
        for group, part in zip(self.groups, self.parts, strict=True):
            for diagnostic, where in part.diagnostics():
                if diagnostic not in of_all:
                    of_all[diagnostic] = np.zeros((len(self._order), *where.shape[1:]), bool)
                of_all[diagnostic][group] |= where
        return list(of_all.items())

    def windows(self, row: int) -> Sequence[Region]:
        part, place = self._places[row]
        return part.windows(place)

    def trends(self, row: int, centres: Callable[[int], Array]) -> Sequence[Drift]:
        part, place = self._places[row]
        return part.trends(place, centres)
