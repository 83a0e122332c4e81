"""The expected events for given shared parameters θ, and their derivatives in θ.

A *cell* is one bin of one template. It holds

    y = N·T·G

events, where N is the product of its template's factors and formulas, T its morphed content, and G
the product of its bin factors. A bin expects

    ν = Σ y + Σ a·(γ − γ₀),

summed over its cells and its bin terms. A bin term has the parameter γ, adds nothing at γ₀, and
has the size a.

`Layout` turns a model's terms into index arrays and sparse matrices, once. `Prediction` then
evaluates all cells at one θ with a few operations on whole arrays.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from histagree.fit.formula import Formula
from histagree.fit.model import LAWS, Channel, exponential, extrapolation, positive_part, smooth_abs
from histagree.stats.samples import Array, Mask

Index = NDArray[np.intp]

_NEARLY_ZERO = 1e-60
"""Stands in for a factor of zero, so that the product of the others can be had by division."""
_CORNER = 1e-3
"""The corner of a clipped cell is rounded over this share of the cell's size."""


def summed(groups: Index, values: Array, count: int) -> Array:
    """The sum of the values in each of `count` groups."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def _matrix(rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int], values: Any = 1.0) -> Any:
    """A sparse matrix with these entries."""
    i, j = np.asarray(rows, np.int32), np.asarray(columns, np.int32)
    return sparse.csr_array((np.broadcast_to(values, i.shape), (i, j)), shape=shape)


def _grouping(groups: ArrayLike, count: int) -> Any:
    """The matrix that sums items into their groups."""
    size = np.size(groups)
    return _matrix(groups, np.arange(size), (count, size))


class Layout:
    """Where each term of a model acts.

    The bins of all regions are numbered in a row, and so are the cells of all templates. A name
    that begins with ``by_`` is a sparse matrix that sums into the groups so named.

    Args:
        channels: The regions.
        index: The place in θ of each parameter, by its name.

    Attributes:
        bins: How many bins there are.
        parameters: How many θ there are.
        regions: The bins of each channel.
        cells: The cells of each template.
        bin: The bin of each cell.
        template: The template of each cell.
        nominal: The content of each cell before any term acts.
        totals: Their sum in each template.
    """

    def __init__(self, channels: Sequence[Channel], index: Mapping[str, int]) -> None:
        templates = [template for channel in channels for template in channel.templates]
        sizes = [len(template.nominal) for template in templates]
        self._index = index
        self._templates = templates
        self.regions = _slices([len(channel.data) for channel in channels])
        self.cells = _slices(sizes)
        self.bins = self.regions[-1].stop
        self.parameters = len(index)

        bins_of_cells = [
            np.tile(np.arange(bins.start, bins.stop), len(channel.templates))
            for channel, bins in zip(channels, self.regions, strict=True)
        ]
        self.bin: Index = np.concatenate(bins_of_cells)
        self.template: Index = np.repeat(np.arange(len(templates)), sizes)
        self.by_template = _grouping(self.template, len(templates))
        self.nominal: Array = np.concatenate([template.nominal for template in templates])
        self.totals: Array = self.by_template @ self.nominal
        self.logarithmic = np.repeat([template.logarithmic for template in templates], sizes)
        self.keeps_total = np.array([t.keeps_total and bool(t.morphs) for t in templates])

        self._place_factors()
        self._place_formulas()
        self._place_morphs()
        self._place_noise()
        self._place_corners()
        self._place_bin_factors()
        self._place_bin_terms(channels)

    def outside(self, region: slice) -> Mask:
        """The bins of all regions but this."""
        outside = np.ones(self.bins, bool)
        outside[region] = False
        return outside

    def _place_factors(self) -> None:
        """For each law: the templates that its factors multiply, their parameters, their curve."""
        self.factors = []
        for name, law in LAWS.items():
            rows = [
                (place, self._index[factor.parameter], factor.down, factor.up)
                for place, template in enumerate(self._templates)
                for factor in template.factors
                if factor.law == name
            ]
            if rows:
                places, parameters, down, up = map(np.array, zip(*rows, strict=True))
                self.factors.append((places, parameters, law(down, up)))

    def _place_formulas(self) -> None:
        """For each formula: the templates that it multiplies, and its parameters."""
        places: dict[Formula, list[int]] = {}
        for place, template in enumerate(self._templates):
            for formula in template.formulas:
                places.setdefault(formula, []).append(place)
        self.formulas = [
            (templates, np.array([self._index[name] for name in formula.parameters], int), formula)
            for formula, templates in places.items()
        ]

    def _place_morphs(self) -> None:
        """Make `shifts`, the matrix that takes x and smooth_abs(x) to the shift of each cell.

        Morphs with the same parameter, scale and width of rounding are of one *kind*, and share
        their x. Each kind has a column for its odd part, (up − down)/2, and one for its even part.
        """
        kinds: dict[tuple[int, float, float], int] = {}
        rows, columns, values = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)], [np.zeros(0)]
        for template, cells in zip(self._templates, self.cells, strict=True):
            morphs = template.morphs
            if not morphs:
                continue
            width = min(1.0, *(abs(morph.scale) for morph in morphs))
            keys = [(self._index[morph.parameter], morph.scale, width) for morph in morphs]
            kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys], np.int32)
            down = np.array([morph.down for morph in morphs])
            up = np.array([morph.up for morph in morphs])
            for parity, part in enumerate([(up - down) / 2, (up + down) / 2]):
                which_morph, which_bin = np.nonzero(part)
                rows.append((cells.start + which_bin).astype(np.int32))
                columns.append(2 * kind[which_morph] + parity)
                values.append(part[which_morph, which_bin])

        shape = (len(self.nominal), 2 * len(kinds))
        self.shifts = _matrix(
            np.concatenate(rows), np.concatenate(columns), shape, np.concatenate(values)
        )
        self.shifts_transposed = self.shifts.T.tocsr()
        parameter, self.morph_scale, self.morph_width = np.reshape(list(kinds), (-1, 3)).T
        self.morph_parameter: Index = parameter.astype(np.intp)
        self.by_morph_parameter = _grouping(np.repeat(self.morph_parameter, 2), self.parameters)

    def _place_noise(self) -> None:
        """Make `noise`, the matrix that takes each `extrapolation` to the variance of each cell."""
        kinds: dict[tuple[int, float, float], int] = {}
        rows, columns, values = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)], [np.zeros(0)]
        for template, cells in zip(self._templates, self.cells, strict=True):
            for morph in template.morphs:
                if morph.noise is not None:
                    key = self._index[morph.parameter], *morph.known
                    rows.append(np.arange(cells.start, cells.stop))
                    columns.append(np.full(len(morph.noise), kinds.setdefault(key, len(kinds))))
                    values.append(morph.noise)
        shape = (len(self.nominal), len(kinds))
        self.noise = _matrix(
            np.concatenate(rows), np.concatenate(columns), shape, np.concatenate(values)
        )
        parameter, self.known_low, self.known_high = np.reshape(list(kinds), (-1, 3)).T
        self.noise_parameter: Index = parameter.astype(np.intp)

    def _place_corners(self) -> None:
        """Find the cells that are clipped at zero, and the width over which each is rounded."""
        size = np.zeros(len(self.nominal))
        for template, cells in zip(self._templates, self.cells, strict=True):
            if template.morphs and not template.logarithmic:
                shifts = [shift for morph in template.morphs for shift in (morph.down, morph.up)]
                size[cells] = np.abs([template.nominal, *shifts]).max(axis=0) * template.clipped
        self.clipped: Index = np.flatnonzero(size > 0)
        self.corner: Array = _CORNER * size[self.clipped]

    def _place_bin_factors(self) -> None:
        """Pair each scaled cell with the parameter that scales it."""
        pairs = [
            (cells.start + place, self._index[name])
            for template, cells in zip(self._templates, self.cells, strict=True)
            for place, name in template.bin_factors
        ]
        self.scaled_cell, self.scaling_parameter = np.array(pairs, np.intp).reshape(-1, 2).T
        shape = (self.parameters, len(self.bin))
        self.by_scaling_parameter = _matrix(self.scaling_parameter, self.scaled_cell, shape)

    def _place_bin_terms(self, channels: Sequence[Channel]) -> None:
        """Each term has some cells as *members*: with their squared errors, or to scale them."""
        members: list[tuple[int, int, float]] = []
        bins: list[int] = []
        first_template = 0
        for channel, region in zip(channels, self.regions, strict=True):
            for term in channel.bin_terms:
                errors = term.errors or (0.0,) * len(term.templates)
                for template, error in zip(term.templates, errors, strict=True):
                    cell = self.cells[first_template + template].start + term.bin
                    members.append((len(bins), cell, error**2))
                bins.append(region.start + term.bin)
            first_template += len(channel.templates)

        terms = [term for channel in channels for term in channel.bin_terms]
        self.term_bin: Index = np.array(bins, np.intp)
        self.term_scales = np.array([term.errors is None for term in terms], bool)
        self.term_sampled = np.array([term.is_sampled for term in terms], bool)
        term_of, cell_of, self.member_variance = np.reshape(members, (-1, 3)).T
        self.member_term: Index = term_of.astype(np.intp)
        self.member_cell: Index = cell_of.astype(np.intp)
        self.member_of_morphs = np.array([term.of_morphs for term in terms], bool)[self.member_term]


def _slices(sizes: Sequence[int]) -> list[slice]:
    """Consecutive slices of these lengths."""
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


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
        self._is_extrapolated = False
        if len(layout.noise_parameter):
            x = theta[layout.noise_parameter]
            growth, self._noise_slopes = extrapolation(x, layout.known_low, layout.known_high)
            self._noise_gain = layout.member_of_morphs * norm[cell] ** 2
            self.variances += self._noise_gain * (layout.noise @ growth)[cell]
            self._is_extrapolated = bool(growth.any())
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
        for places, parameters, formula in self._layout.formulas:
            factor, gradient = formula.at(theta[parameters].tolist())
            factor = factor or _NEARLY_ZERO
            for place in places:
                norm[place] *= factor
                self._norm_slopes[parameters, place] += gradient / factor
        return norm

    def _morph(self, theta: Array) -> Array:
        """T for each cell. It keeps the steps of the chain rule from θ to T."""
        layout = self._layout
        if not len(layout.morph_parameter):
            return layout.nominal
        x = layout.morph_scale * theta[layout.morph_parameter]
        # For each kind of morph: x, which takes its odd part, and |x|, which takes its even part.
        parts, slopes = np.empty((2, len(x), 2))
        parts[:, 0], slopes[:, 0] = x, 1
        parts[:, 1], slopes[:, 1] = smooth_abs(x, layout.morph_width)
        self._part_slopes = (slopes * layout.morph_scale[:, None]).reshape(-1, 1)
        shift = layout.shifts @ parts.ravel()

        content, slope = layout.nominal + shift, np.ones(len(shift))
        logarithmic, clipped = layout.logarithmic, layout.clipped
        if logarithmic.any():
            content[logarithmic] = layout.nominal[logarithmic] * exponential(shift[logarithmic])
            slope[logarithmic] = content[logarithmic]
        if len(clipped):
            content[clipped], slope[clipped] = positive_part(content[clipped], layout.corner)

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
        return self._chain(moved, lambda cells: _matrix(np.arange(len(bins)), bins, shape, cells)).T

    def _chain(self, moved: Array, spread: Callable[[Array], Any]) -> Array:
        """The chain rule, backwards from the cells to θ, through N, G and T in turn.

        Args:
            moved: γ − γ₀ for each bin term.
            spread: Takes a change of each cell to a matrix, with a row for each cell and a column
                for each output: one column for a gradient, and one for each bin for a Jacobian.
        """
        layout = self._layout
        term, cell, count = layout.member_term, layout.member_cell, len(layout.bin)
        # A bin term that scales a cell multiplies its events, and one with errors grows with N.
        gain = 1 + summed(cell, (moved * layout.term_scales)[term], count)
        events = gain * self.cells
        quadrature = summed(cell, (moved / _nonzero(self.sizes))[term] * self.variances, count)

        slopes = self._norm_slopes @ (layout.by_template @ spread(events + quadrature))
        if len(layout.scaled_cell):
            slopes += _dense(layout.by_scaling_parameter @ spread(events)) / self._theta[:, None]
        if len(layout.morph_parameter):
            by_shift = spread(gain * self._multiplier * self._content_slopes)
            by_part = _dense(layout.shifts_transposed @ by_shift)
            if self._total_slopes.any():
                # What a morph adds to the total of a template is taken back from all its cells.
                of_totals = (
                    layout.shifts_transposed @ layout.by_template.multiply(self._total_slopes).T
                )
                by_part -= _dense(of_totals @ (layout.by_template @ spread(events)))
            slopes += layout.by_morph_parameter @ (self._part_slopes * by_part)
        if self._is_extrapolated:  # The size a of a term is the root of the noise.
            by_variance = (moved / _nonzero(self.sizes))[term] * self._noise_gain / 2
            by_variance *= (self.sizes > 0)[term]
            by_growth = _dense(layout.noise.T @ spread(summed(cell, by_variance, count)))
            np.add.at(slopes, layout.noise_parameter, self._noise_slopes[:, None] * by_growth)
        return np.asarray(slopes)


def _nonzero(values: Array) -> Array:
    return np.where(values == 0, _NEARLY_ZERO, values)


def _dense(values: Any) -> Array:
    return values if isinstance(values, np.ndarray) else values.toarray()
