"""A model's terms as index arrays and sparse matrices. A cell is one bin of one template."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from histagree.fit.model import LAWS, Channel, exponential, positive_part, smooth_abs
from histagree.stats.samples import Array

Index = NDArray[np.intp]

_CORNER = 1e-3
"""The corner of a clipped cell is rounded over this share of the cell's size."""


def matrix(rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int], values: Any = 1.0) -> Any:
    """A sparse matrix with these entries."""
    i, j = np.asarray(rows, np.int32), np.asarray(columns, np.int32)
    return sparse.csr_array((np.broadcast_to(values, i.shape), (i, j)), shape=shape)


def grouping(groups: ArrayLike, count: int) -> Any:
    """The matrix that sums items into their groups."""
    size = np.size(groups)
    return matrix(groups, np.arange(size), (count, size))


class Layout:
    """Where each term acts.

    Attributes:
        regions: The bins of each channel, among all bins.
        cells: The cells of each template, among all cells.
        bin: The bin of each cell.
        template: The template of each cell.
    """

    def __init__(self, channels: Sequence[Channel], index: Mapping[str, int]) -> None:
        self._index = index
        self._templates = templates = [one for channel in channels for one in channel.templates]
        sizes = [len(one.nominal) for one in templates]
        self.regions = _slices([len(channel.data) for channel in channels])
        self.cells = _slices(sizes)
        self.bins, self.parameters = self.regions[-1].stop, len(index)
        self.bin: Index = np.concatenate([
            np.tile(np.arange(bins.start, bins.stop), len(channel.templates))
            for channel, bins in zip(channels, self.regions, strict=True)
        ])  # fmt: skip
        self.template: Index = np.repeat(np.arange(len(templates)), sizes)
        self.by_template = grouping(self.template, len(templates))
        self.nominal: Array = np.concatenate([one.nominal for one in templates])
        self.totals: Array = self.by_template @ self.nominal
        self.logarithmic = np.repeat([one.logarithmic for one in templates], sizes)
        self.keeps_total = np.array([one.keeps_total and bool(one.morphs) for one in templates])
        self._place_factors()
        self._place_morphs()
        self._place_bin_factors()
        self._place_bin_terms(channels)

    def _place_factors(self) -> None:
        """For each law: the templates that its factors multiply, their parameters, their curve."""
        self.factors = []
        for name, law in LAWS.items():
            found = [
                (place, self._index[factor.parameter], factor.down, factor.up)
                for place, template in enumerate(self._templates)
                for factor in template.factors
                if factor.law == name
            ]
            if found:
                places, parameters, down, up = map(np.array, zip(*found, strict=True))
                self.factors.append((places, parameters, law(down, up)))

    def _place_morphs(self) -> None:
        """`shifts` has a column for the odd part of each kind of morph, and one for the even."""
        kinds: dict[tuple[int, float, float], int] = {}
        rows, columns, values = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)], [np.zeros(0)]
        size = np.abs(self.nominal)
        for template, cells in zip(self._templates, self.cells, strict=True):
            if not (morphs := template.morphs):
                continue
            width = min(1.0, *(abs(morph.scale) for morph in morphs))
            keys = [(self._index[morph.parameter], morph.scale, width) for morph in morphs]
            kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys], np.int32)
            down, up = np.array([m.down for m in morphs]), np.array([m.up for m in morphs])
            for parity, part in enumerate([(up - down) / 2, (up + down) / 2]):
                morph, cell = np.nonzero(part)
                rows.append((cells.start + cell).astype(np.int32))
                columns.append(2 * kind[morph] + parity)
                values.append(part[morph, cell])
            if not template.logarithmic:
                size[cells] = np.max([size[cells], *np.abs(down), *np.abs(up)], axis=0)
        shape = (len(size), 2 * len(kinds))
        self.shifts = matrix(
            np.concatenate(rows), np.concatenate(columns), shape, np.concatenate(values)
        )
        self.shifts_transposed = self.shifts.T.tocsr()
        parameter, self.morph_scale, self.morph_width = np.reshape(list(kinds), (-1, 3)).T
        self.morph_parameter: Index = parameter.astype(np.intp)
        self.by_morph_parameter = grouping(np.repeat(self.morph_parameter, 2), self.parameters)
        clips = [one.clipped and not one.logarithmic for one in self._templates]
        self.clipped: Index = np.flatnonzero(np.array(clips)[self.template] & (size > 0))
        self.corner: Array = _CORNER * size[self.clipped]

    def _place_bin_factors(self) -> None:
        found = [
            (cells.start + place, self._index[name])
            for template, cells in zip(self._templates, self.cells, strict=True)
            for place, name in template.bin_factors
        ]
        self.scaled_cell, self.scaling_parameter = np.array(found, np.intp).reshape(-1, 2).T
        shape = (self.parameters, len(self.bin))
        self.by_scaling_parameter = matrix(self.scaling_parameter, self.scaled_cell, shape)

    def _place_bin_terms(self, channels: Sequence[Channel]) -> None:
        """Each term has some cells as members: with their squared errors, or else to scale them."""
        members: list[tuple[int, int, float]] = []
        bins: list[int] = []
        first = 0
        for channel, region in zip(channels, self.regions, strict=True):
            for term in channel.bin_terms:
                errors = term.errors or (0.0,) * len(term.templates)
                for template, error in zip(term.templates, errors, strict=True):
                    cell = self.cells[first + template].start + term.bin
                    members.append((len(bins), cell, error**2))
                bins.append(region.start + term.bin)
            first += len(channel.templates)
        self.term_bin: Index = np.array(bins, np.intp)
        self.term_scales = np.array([t.errors is None for c in channels for t in c.bin_terms], bool)
        self.term_sampled = np.array([t.is_sampled for c in channels for t in c.bin_terms], bool)
        term_of, cell_of, self.member_variance = np.reshape(members, (-1, 3)).T
        self.member_term: Index = term_of.astype(np.intp)
        self.member_cell: Index = cell_of.astype(np.intp)


def _slices(sizes: Sequence[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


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
