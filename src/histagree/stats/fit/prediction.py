"""The expected events for given shared parameters θ, and their derivatives.

A cell holds y = N·T·G events: N is the product of its template's factors, T its morphed content,
and G the product of its bin factors. A bin expects ν = Σ y + Σ a·(γ − γ₀), over its cells and its
bin terms.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from histagree.stats.fit.interpolation import exponential, positive_part, smooth_abs
from histagree.stats.fit.layout import Index, Layout, matrix
from histagree.stats.samples import Array

_NEARLY_ZERO = 1e-60
"""Stands in for a factor of zero, so that the product of the others can be had by division."""


def summed(groups: Index, values: Array, count: int) -> Array:
    """The sum of the values in each group."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


class Prediction:
    """The model at one θ.

    Attributes:
        cells: y, for each cell.
        base: Σ y, for each bin.
        sizes: a, for each bin term.
        variances: What each member of a bin term adds to a², where that is a sum in quadrature.
    """

    def __init__(self, layout: Layout, theta: Array) -> None:
        self._layout, self._theta = layout, _nonzero(theta)
        norm = self._normalise(theta)[layout.template]
        self._multiplier = norm.copy()
        np.multiply.at(self._multiplier, layout.scaled_cell, self._theta[layout.scaling_parameter])
        self.cells: Array = self._multiplier * self._morph(theta)
        self.base = summed(layout.bin, self.cells, layout.bins)

        term, cell, terms = layout.member_term, layout.member_cell, len(layout.term_bin)
        self.variances = layout.member_variance * norm[cell] ** 2
        self.sizes: Array = np.where(
            layout.term_scales,
            summed(term, self.cells[cell], terms),
            np.sqrt(summed(term, self.variances, terms)),
        )

    def _normalise(self, theta: Array) -> Array:
        """N for each template. It keeps ∂ln N/∂θ."""
        count = len(self._layout.cells)
        norm, slopes = np.ones(count), np.zeros(len(theta) * count)
        for templates, parameters, curve in self._layout.factors:
            value, slope = curve(theta[parameters])
            value = _nonzero(value)
            np.multiply.at(norm, templates, value)
            np.add.at(slopes, parameters * count + templates, slope / value)
        self._norm_slopes = slopes.reshape(len(theta), count)
        return norm

    def _morph(self, theta: Array) -> Array:
        """T for each cell. It keeps the steps of the chain rule from θ to T."""
        layout = self._layout
        if not len(layout.morph_parameter):
            return layout.nominal
        x = layout.morph_scale * theta[layout.morph_parameter]
        parts, slopes = np.empty((2, len(x), 2))
        parts[:, 0], slopes[:, 0] = x, 1
        parts[:, 1], slopes[:, 1] = smooth_abs(x, layout.morph_width)
        self._part_slopes = (slopes * layout.morph_scale[:, None]).reshape(-1, 1)
        shift = layout.shifts @ parts.ravel()

        content, slope = layout.nominal + shift, np.ones(len(shift))
        if (where := layout.logarithmic).any():
            content[where] = slope[where] = layout.nominal[where] * exponential(shift[where])
        if len(at := layout.clipped):
            content[at], slope[at] = positive_part(content[at], layout.corner)

        # Morphs that keep the total change it only where they are clipped or logarithmic.
        bent = layout.keeps_total & (layout.by_template @ (slope != 1) > 0)
        total = _nonzero(layout.by_template @ content)
        restored = np.where(bent, layout.totals / total, 1)[layout.template]
        self._content_slopes = slope * restored
        self._total_slopes = (bent / total)[layout.template] * slope
        morphed: Array = content * restored
        return morphed

    def gradient(self, moved: Array, weights: Array) -> Array:
        """∂(Σ weights·ν)/∂θ, where the bin terms have `moved` by γ − γ₀."""
        weight = weights[self._layout.bin]
        return self._chain(moved, lambda cells: (weight * cells)[:, None])[:, 0]

    def jacobian(self, moved: Array) -> Array:
        """∂ν/∂θ, with a row for each bin."""
        bins = self._layout.bin
        shape = (len(bins), self._layout.bins)
        return self._chain(moved, lambda cells: matrix(np.arange(len(bins)), bins, shape, cells)).T

    def _chain(self, moved: Array, spread: Callable[[Array], Any]) -> Array:
        """The chain rule. `spread` makes a matrix, with a column for each output, of ∂ν/∂(cell)."""
        layout = self._layout
        term, cell, count = layout.member_term, layout.member_cell, len(layout.bin)
        gain = 1 + summed(cell, (moved * layout.term_scales)[term], count)
        events = gain * self.cells
        quadrature = summed(cell, (moved / _nonzero(self.sizes))[term] * self.variances, count)

        slopes = self._norm_slopes @ _dense(layout.by_template @ spread(events + quadrature))
        if len(layout.scaled_cell):
            slopes += _dense(layout.by_scaling_parameter @ spread(events)) / self._theta[:, None]
        if len(layout.morph_parameter):
            by_shift = spread(gain * self._multiplier * self._content_slopes)
            if self._total_slopes.any():
                totals = (layout.by_template @ spread(events))[layout.template]
                by_shift = by_shift - totals * self._total_slopes[:, None]
            by_part = _dense(layout.shifts_transposed @ by_shift)
            slopes += layout.by_morph_parameter @ (self._part_slopes * by_part)
        return np.asarray(slopes)


def _nonzero(values: Array) -> Array:
    return np.where(values == 0, _NEARLY_ZERO, values)


def _dense(values: Any) -> Array:
    return values if isinstance(values, np.ndarray) else values.toarray()
