"""A model's terms as index arrays and sparse matrices. A cell is one bin of one template."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from histagree.stats.fit.interpolation import LAWS
from histagree.stats.fit.terms import Channel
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
