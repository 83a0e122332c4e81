"""How unlikely one window is, taken alone.

Each kind of input describes its bins by an `Excess`, whose arrays add up over a window. With

- U, the window's excess,
- V₁ and V₂, the variance that the null hypothesis expects each histogram to give it, V their sum,
- O₁ and O₂, the variance that each histogram shows itself,

the statistic is the deviance of a variance that runs straight from the expected to the shown one:

    G = (U²/V) Σⱼ (Vⱼ/V) ψ(Oⱼ/Vⱼ),    ψ(ρ) = 2 (ρ ln ρ − ρ + 1)/(ρ − 1)².

For counts this is the likelihood ratio, and for known variances it is U²/V. A fit takes a part F
of V, and the bins outside the window then add (U²/V) F/(V − F) times their own mean of ψ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from histagree.stats.samples import Array, Mask

SHIFT_FLOOR = 1e-11
"""The least variance of a bin, beside that of its systematics. It keeps their fit solvable."""


class BeforeFit(NamedTuple):
    """What `Excess.fitted` was given. `scale` is zero unless it is free."""

    value: Array
    shifts: Array
    scale: Array


@dataclass(frozen=True, eq=False)
class Excess:
    """What a scan needs to know of each bin. All is zero in a bin that is not tested.

    Attributes:
        value: The first histogram less the second, shaped ``(rows, bins)``, with any weight for
            each bin that makes it worth adding up. Its mean is zero under the null hypothesis.
        expected: V₁ and V₂, the two histograms' parts of its variance: ``(2, rows, bins)``.
        shown: O₁ and O₂, likewise. For normal errors they are `expected` again.
        reach: The largest G that a bin's events could give, however they fell. `None` is no limit.
        modes: The covariance of `value` is diag(V) − BᵀB, and this is B: ``(rows, modes, bins)``.
        overlaps: How many of the first modes describe correlated bins. The others are from a fit.
        weight: For estimates, the weight of each bin in `value`. Windows report means with it.
        before: If systematics were fitted, what it takes to fit them again.
    """

    value: Array
    expected: Array
    shown: Array
    reach: Array | None = None
    modes: Array | None = None
    overlaps: int = 0
    weight: Array | None = None
    before: BeforeFit | None = None

    @classmethod
    def normal(cls, difference: Array, variance: Array, weight: Array) -> Excess:
        """Independent estimates with normal errors. A weight of 0 leaves a bin out."""
        halves = np.broadcast_to(weight * weight * variance / 2, (2, *variance.shape))
        return cls(weight * difference, halves, halves, weight=weight)

    @property
    def variance(self) -> Array:
        found: Array = self.expected[0] + self.expected[1]
        return found

    def correlated(self, covariance: Array) -> Excess:
        """The same with this covariance of `value`: ``(rows, bins, bins)``, with diagonal V."""
        sigma = np.sqrt(self.variance)
        inverse = _inverse(sigma)
        sizes, vectors = np.linalg.eigh(covariance * inverse[:, :, None] * inverse[:, None, :])
        top = np.maximum(sizes[:, -1:], 1)
        modes = vectors.transpose(0, 2, 1) * np.sqrt(top - sizes)[:, :, None] * sigma[:, None, :]
        expected, shown = self.expected * top, self.shown * top
        return replace(self, expected=expected, shown=shown, modes=modes, overlaps=sigma.shape[1])

    def fitted(
        self, shifts: Array | None, scale: Array | None = None, *, free_scale: bool = False
    ) -> Excess:
        """What is left of independent bins after a least-squares fit.

        `shifts`, shaped ``(rows, systematics, bins)``, have unit normal constraints. A free scale
        has none. It moves each `value` in proportion to `scale`, or else to its variance.
        """
        free_scale = free_scale or scale is not None
        if shifts is None and not free_scale:
            return self
        found = self
        if shifts is not None:
            least = SHIFT_FLOOR * np.einsum("ikj,ikj->ij", shifts, shifts) * (self.variance > 0)
            more = np.maximum(least - self.variance, 0) / 2
            found = replace(self, expected=self.expected + more, shown=self.shown + more)
        variance = found.variance
        precision = _inverse(variance)
        scale = variance if scale is None else scale
        information = np.einsum("ij,ij->i", scale, scale * precision)[:, None]
        modes = (scale * _inverse(np.sqrt(information)))[:, None, :]
        if shifts is not None:
            shifts = shifts * (variance > 0)[:, None, :]
            found = replace(found, before=BeforeFit(self.value, shifts, scale * free_scale))
            if free_scale:
                shifts = (
                    shifts - (shifts * precision[:, None, :]) @ modes.transpose(0, 2, 1) * modes
                )
            information = (shifts * precision[:, None, :]) @ shifts.transpose(0, 2, 1)
            sizes, vectors = np.linalg.eigh(information)
            shifts = vectors.transpose(0, 2, 1) @ shifts / np.sqrt(1 + sizes.clip(0))[:, :, None]
            modes = np.concatenate([modes, shifts], axis=1) if free_scale else shifts
        pulls = np.einsum("ikj,ij->ik", modes, self.value * precision)
        return replace(found, value=self.value - np.einsum("ikj,ik->ij", modes, pulls), modes=modes)

    def pulls(self, row: int, bins: Mask) -> Array:
        """Those of the systematics in one row, fitted to some of its bins alone."""
        assert self.before is not None
        value, shifts, scale = (array[row] for array in self.before)
        precision = _inverse(self.expected[:, row].sum(axis=0)) * bins
        if (information := scale**2 @ precision) > 0:
            shifts = shifts - np.outer(shifts @ (scale * precision), scale / information)
        matrix = np.eye(len(shifts)) + (shifts * precision) @ shifts.T
        return np.linalg.solve(matrix, shifts @ (value * precision))

    def stacked(self, rows: slice | NDArray[np.intp]) -> Array:
        """The arrays that add up, as ``(quantities, bins, rows)``. `Sums` names them."""
        expected = self.expected[:, rows]
        variance = expected[0] + expected[1]
        reach = np.where(variance > 0, np.inf, 0) if self.reach is None else self.reach[rows]
        modes = () if self.modes is None else self.modes[rows].transpose(1, 0, 2)
        parts = self.value[rows], variance, reach, *expected, *self.shown[:, rows], *modes
        return np.array([part.T for part in parts])


class Sums:
    """The sums of `Excess.stacked` over some windows. The first axis runs over the quantities."""

    def __init__(self, array: Array, overlaps: int = 0) -> None:
        self.array, self.overlaps = array, overlaps
        self.value, variance, self.reach = array[:3]
        self.parts, self.modes = array[3:7], array[7:]
        """V₁, V₂, O₁ and O₂, and then the sums of the modes."""
        self.unfitted = variance - _squares(self.modes[:overlaps]) if overlaps else variance
        self.variance = self.unfitted - _squares(self.modes[overlaps:])
        """That of `value`, after any fit."""
        self.testable = self.variance > 1e-10 * variance
        """Not so an empty window, nor one that a fit explains whatever it holds."""

    @staticmethod
    def weighted(stack: Array, weight: Array) -> Array:
        """The `array` of one window in which each bin has a weight, shaped ``(bins, rows)``."""
        found: Array = np.einsum("qij,ij->qj", stack, weight)
        found[1:7] = np.einsum("qij,ij->qj", stack[1:7], weight * weight)
        return found

    def freed(self, window: Array) -> Array:
        """The `array` after a fit in which another window, apart from these, may hold anything."""
        other = Sums(window)
        mode = np.einsum("k,k...->...", other.modes, self.modes) / np.sqrt(other.variance)
        value = self.value + mode * other.value / np.sqrt(other.variance)
        return np.concatenate([[value], self.array[1:], [mode]])

    def deviance(self, whole: Array | None) -> Array:
        """G. `whole` holds the `parts` of all bins, where the windows are sets of bins."""
        outside = 1.0 if whole is None else _mean_psi(whole - self.parts)
        inside = _mean_psi(self.parts)
        factor = inside / self.unfitted + outside * (1 / self.variance - 1 / self.unfitted)
        return np.where(self.testable, self.value * self.value * factor, 0)


def log_pvalue(deviance: Array) -> Array:
    """The logarithm of the two-sided p-value of G, as a chi-square with one degree of freedom."""
    found: Array = np.log(special.erfcx(np.sqrt(deviance / 2))) - deviance / 2
    return found


def _mean_psi(parts: Array) -> Array:
    """Σ (Vⱼ/V) ψ(Oⱼ/Vⱼ)."""
    expected = np.maximum(parts[:2], 1e-300)
    variance = expected[0] + expected[1]
    # To show one event at least gives a histogram that has none the mid-p of its count.
    least = np.minimum(expected / variance / variance, 1)
    ratio = np.clip(parts[2:] / expected, np.maximum(least, 1e-300), 1e100)
    y = ratio - 1
    psi = np.where(np.abs(y) > 1e-4, 2 * (ratio * np.log(ratio) - y) / (y * y), 1 - y / 3)
    psi *= expected
    found: Array = (psi[0] + psi[1]) / variance
    return found


def _squares(modes: Array) -> Array:
    found: Array = np.einsum("k...,k...->...", modes, modes)
    return found


def _inverse(values: Array) -> Array:
    """1/x, and 0 for 0."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
