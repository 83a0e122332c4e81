"""The size of a trend, in the coordinates of its axis."""

from __future__ import annotations

import numpy as np

from histagree.stats.outcome import Quantity
from histagree.stats.samples import Array, Samples
from histagree.stats.scan.boxes import inner
from histagree.stats.scan.local import Excess


class Projection:
    """One row of `Samples`, summed over all axes but one, without that axis's flow bins."""

    def __init__(self, samples: Samples, row: int, axis: int, centres: Array) -> None:
        self.samples, self.row, self.axis = samples, row, axis
        self.inner = slice(*inner(samples.geometry, axis))
        self.x = centres[self.inner]

    def of(self, array: Array) -> Array:
        """Project an array shaped ``(rows, ..., bins)``."""
        shape = self.samples.geometry.shape
        bins = array[self.row].reshape(*array.shape[1:-1], *shape)
        others = tuple(i - len(shape) for i in range(len(shape)) if i != self.axis)
        found: Array = bins.sum(axis=others)[..., self.inner]
        return found

    def moment(self, order: int) -> tuple[Quantity, float, float, float | None]:
        """The change of the mean or of the standard deviation, its error, and the second's value.

        A mean that is negative, or near zero beside the width, has no relative change.
        """
        samples, values, variance = self.samples, [], 0.0
        for sumw, sumw2 in zip(samples.sumw, samples.sumw2, strict=True):
            w = self.of(sumw)
            mean = w @ self.x / w.sum()
            width = np.sqrt(w @ (self.x - mean) ** 2 / w.sum())
            slope = self.x - mean if order == 0 else ((self.x - mean) ** 2 - width**2) / (2 * width)
            slope = slope / w.sum()  # Of the moment, with respect to each bin.
            values.append(float(width if order else mean))
            variance += slope**2 @ self.of(sumw2)
        variance += self._systematic(slope)
        reference = values[1] if order or mean > width / 2 else None
        return "width" if order else "mean", values[0] - values[1], variance**0.5, reference

    def coefficient(
        self, order: int, excess: Excess, c: float
    ) -> tuple[Quantity, float, float, None]:
        """For estimates: that of x or x², in a line or a parabola through the differences."""
        assert excess.weight is not None
        weight, rows = self.of(excess.weight), slice(self.row, self.row + 1)
        first, second = (w[rows] * excess.weight[rows] for w in self.samples.sumw)
        difference = self.of(np.broadcast_to(first - c * second, excess.value.shape))
        x = self.x - weight @ self.x / weight.sum()
        if order:
            x = x * x - weight @ x**2 / weight.sum() - x * (weight @ x**3) / (weight @ x**2)
        return "curvature" if order else "slope", x @ difference / (weight @ x**2), np.nan, None

    def _systematic(self, slope: Array) -> float:
        shifts, tolerance = self.samples.shifts, self.samples.per_bin_sigma
        found = 0.0 if shifts is None else np.sum((self.of(shifts) @ slope) ** 2)
        return float(found if tolerance is None else found + slope**2 @ self.of(tolerance**2))
