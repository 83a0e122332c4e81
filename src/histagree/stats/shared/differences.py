"""The differences between two histograms that share events, and their covariance.

An event with weight w₁ in bin i of the first histogram and w₂ in bin j of the second adds a
vector e to d = w₁ − c w₂, with w₁ at i and −c w₂ at j. Events are independent, so

    C = Σ e eᵀ = diag(v₁ + c²v₂) − c (K + Kᵀ)

is an unbiased estimate of the covariance of d. Here v is Σw², and K is the cross term Σw₁w₂.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from histagree.stats.blockwise import dot, total
from histagree.stats.samples import Array, Samples
from histagree.stats.shared import matrices
from histagree.stats.shared.rounding import DOUBLE, relative_rounding


class Differences:
    """Vectors are shaped ``(rows, bins)``, and matrices as in `matrices`.

    Attributes:
        scale: c, as given or the ratio of the totals, shaped ``(rows, 1)``.
        testable: The rows that have something to compare.
        used: The bins that hold an event.
        covariance: C.
        single: The rows that hold sums in single precision.
        floor: A variance of d that is too small to be known, mostly because of rounding.
    """

    def __init__(self, samples: Samples) -> None:
        assert samples.cross is not None
        (w1, w2), (v1, v2) = samples.sumw, samples.sumw2
        self.samples, self.cross, self.free = samples, samples.cross, samples.scale is None
        self.used = (w1 != 0) | (w2 != 0) | (v1 > 0) | (v2 > 0)
        if samples.scale is None:
            self.testable = (total(w1) > 0) & (total(w2) > 0)
            c = np.divide(total(w1), total(w2), out=np.ones(len(w1)), where=self.testable)[:, None]
        else:
            self.testable, c = self.used.any(axis=1), samples.scale
        self.scale, self.d = c, w1 - c * w2
        squares = v1 + c * c * v2
        both = matrices.scaled(self.cross + matrices.transposed(self.cross), -c, np.ones_like(c))
        self.covariance = matrices.plus_diagonal(
            both, np.maximum(squares, -matrices.diagonal(both))
        )
        rounding = relative_rounding(samples)
        self.single = (rounding > DOUBLE).any(axis=1)
        self.floor = rounding * squares + (rounding * (np.abs(w1) + c * np.abs(w2))) ** 2
        if self.free and not matrices.is_diagonal(self.cross):
            self.floor += self._doubt_of_scale() * (squares > 0.25 * (w1 * w1 + (c * w2) ** 2))

    def _doubt_of_scale(self) -> Array:
        """What the error of c adds to each variance.

        It matters only where a few moving events have some bins to themselves. C is singular
        there in a direction that depends on c, which would fix c as if it were exact.
        """
        squared_total = np.where(self.testable, total(self.samples.sumw[1]) ** 2, 1)
        of_scale = np.maximum(total(matrices.row_sums(self.covariance)), 0) / squared_total
        return np.asarray(of_scale[:, None] * self.samples.sumw2[1])

    @cached_property
    def expectation(self) -> Array:
        """The first histogram's, estimated as w₁ − β d with the β that leaves no trend with d."""
        along = self.samples.sumw2[0] - self.scale * matrices.diagonal(self.cross)
        size = self.samples.sumw2[0] + self.scale**2 * self.samples.sumw2[1]
        unit = np.divide(1, np.sqrt(size), out=np.zeros(size.shape), where=size > 0)
        variance = dot(unit, matrices.diagonal(self.covariance))
        beta = np.divide(dot(unit, along), variance, out=np.ones(len(size)), where=variance > 0)
        found: Array = self.samples.sumw[0] - np.clip(beta, 0, 1)[:, None] * self.d
        return found

    def standardised(self, covariance: Array) -> Array:
        """Each d over its standard deviation, which allows for a scale from the totals."""
        variance = matrices.diagonal(covariance)
        if self.free:
            share = self.expectation / total(self.expectation)[:, None]
            with_total = matrices.row_sums(covariance)
            variance = variance - 2 * share * with_total + share**2 * total(with_total)[:, None]
        return np.where(self.used, self.d / np.sqrt(np.maximum(variance, 0) + self.floor), np.nan)


class Metric:
    """The quadratic form dᵀ(G − u uᵀ) d, where G is the inverse of a covariance.

    With u = G m/√(mᵀG m), that is the least of (d − a m)ᵀ G (d − a m) over a: it ignores the
    direction m, in which a change of scale moves d. For a given scale u is zero.
    """

    def __init__(self, covariance: Array, direction: Array, *, free: bool) -> None:
        self._covariance, self.inverse = covariance, matrices.inverse(covariance)
        along = self._solved(direction)
        norm = np.sqrt(np.maximum(dot(along, direction), 1e-300))[:, None]
        self.direction, self.u = direction / norm, along / norm * free

    def _solved(self, vector: Array) -> Array:
        """G times a vector, refined once: the covariance of moving events is nearly singular."""
        found = matrices.times(self.inverse, vector)
        return found + matrices.times(
            self.inverse, vector - matrices.times(self._covariance, found)
        )

    def terms(self, d: Array) -> Array:
        """Each bin's part of the form. Where bins are correlated, one can be negative."""
        left = d - self.direction * dot(self.u, d)[:, None]
        return np.asarray(left * self._solved(left))

    def mean(self, covariance: Array) -> Array:
        """The form's mean, if d has this covariance."""
        taken = dot(self.u, matrices.times(covariance, self.u))
        return matrices.trace_of_product(self.inverse, covariance) - taken

    def traces(self, covariance: Array) -> tuple[Array, Array]:
        """Those of A² and A³ for A = (G − u uᵀ) C. For a normal d they are κ₂/2 and κ₃/8."""
        a = matrices.product(self.inverse, covariance)
        cu, au = matrices.times(covariance, self.u), matrices.times(a, self.u)
        b0, b1, b2 = dot(self.u, cu), dot(cu, au), dot(au, matrices.times(covariance, au))
        second = matrices.trace_of_product(a, a) - 2 * b1 + b0**2
        third = matrices.trace_of_product(matrices.product(a, a), a) - 3 * b2 + 3 * b0 * b1 - b0**3
        return np.maximum(second, 0), np.maximum(third, 0)
