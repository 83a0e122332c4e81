"""Systematic shifts, fitted to the differences between two histograms."""

from __future__ import annotations

import numpy as np

from histagree.stats.blockwise import dot, total
from histagree.stats.samples import Array


def shapes_only(shifts: Array, content: Array, scale_weight: Array) -> Array:
    """The shifts, less what a free scale takes up if it solves Σ scale_weight · d = 0."""
    growth = np.einsum("ikj,ij->ik", shifts, scale_weight) / dot(content, scale_weight)[:, None]
    rest: Array = shifts - growth[:, :, None] * content[:, None, :]
    # Of a pure normalisation only rounding is left.
    rest *= np.abs(rest).max(axis=2, keepdims=True) > 1e-12 * np.abs(shifts).max(2, keepdims=True)
    return rest


class ShiftFit:
    """Generalised least squares for differences d with covariance diag(V) + SᵀS.

    S is shaped ``(rows, systematics, bins)``. The system that is solved is as large as the
    smaller of the two. A row of S whose sign is −1 is taken from the covariance, not added.

    Attributes:
        pulls: The fitted nuisances θ, in standard deviations.
        shift: What they explain of d.
        leverage: The part of each bin's variance that they take up.
    """

    def __init__(self, d: Array, variance: Array, shifts: Array, signs: Array | None = None):
        _, count, bins = shifts.shape
        self.signs = np.ones(count) if signs is None else signs
        # A floor far below the systematics keeps the system solvable if a bin is exact.
        floor = 1e-11 * np.einsum("ikj,ikj->ij", shifts, shifts)
        self.d, self.variance = d, np.maximum(variance, floor)
        self.variance[~(self.variance > 0)] = np.inf
        self.sigma = np.sqrt(self.variance)
        self.whitened = w = np.nan_to_num(shifts / self.sigma[:, None, :], copy=False)
        if count <= bins:
            self.gain = np.linalg.solve(np.diag(self.signs) + w @ w.transpose(0, 2, 1), w)
        else:
            signed = w.transpose(0, 2, 1) * self.signs
            self.gain = np.linalg.solve(np.eye(bins) + signed @ w, signed).transpose(0, 2, 1)
        self.pulls: Array = np.einsum("ikj,ij->ik", self.gain, d / self.sigma)
        self.shift: Array = np.einsum("ikj,ik->ij", shifts, self.pulls)
        self.leverage: Array = np.einsum("ikj,ikj->ij", self.gain, w)

    def leverage_along(self, direction: Array) -> Array:
        """The leverage of Σ direction · d/√V, for a direction of unit length."""
        gain, whitened = (np.einsum("ikj,ij->ik", a, direction) for a in (self.gain, self.whitened))
        return dot(gain, whitened)

    def penalty(self) -> Array:
        """Σθ²."""
        return dot(self.pulls * self.signs, self.pulls)

    def contributions(self) -> Array:
        """What is left in each bin, and a part of the penalty by how far the bin was shifted."""
        left, moved = (self.d - self.shift) ** 2 / self.variance, self.shift**2 / self.variance
        share = np.nan_to_num(self.penalty() / total(moved))
        found: Array = left + moved * share[:, None]
        return found
