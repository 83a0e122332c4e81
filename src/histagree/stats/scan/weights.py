"""The weight of a typical event, learnt from the whole histogram where that is possible.

The chi-square learns it from a bin's neighbours. That is not enough for a window: if it is low
because rare, heavy events happen to be missing, they are missing from the neighbours too, and it
claims a small error. So one smooth curve, ln s linear in the bin's number along each axis, is
fitted to all bins. It replaces the neighbours as far as the bins scatter about it at random.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.blockwise import BLOCK, dot, total
from histagree.stats.calibrated.model import EventModel
from histagree.stats.samples import Array, Geometry

FULL = 50
"""No bin counts for more entries than this in the fit. With twice as many, it keeps its own s."""
THIN = 6
"""With fewer entries, a bin can't show on which side it lies of a jump in the weights."""
JUMP = 0.8
"""Such a bin takes at least this part of its heavier neighbour's s."""


def steadied(model: EventModel, geometry: Geometry) -> Array:
    """The factor that takes each bin's s there. Rows with a subtracted background keep theirs."""
    factor, height = np.empty(model.w.shape), max(BLOCK // 2 // model.w.shape[1], 1)
    for start in range(0, len(factor), height):
        rows = slice(start, start + height)
        factor[rows] = _factor(model.w[rows], model.v[rows], model.s[rows], geometry)
    return factor if model.b is None else np.where(model.b.any(axis=1, keepdims=True), 1, factor)


def _factor(w: Array, v: Array, s: Array, geometry: Geometry) -> Array:
    size = np.maximum(np.abs(w), np.sqrt(v))  # Where weights cancel, that of one event.
    own = np.where(v > 0, v / size, s)
    entries, log_s = size / own, np.log(s)

    basis = _basis(geometry)
    curve = _fitted(basis, size / (size + FULL * s) * FULL, log_s)
    # A mean of logarithms misses the heavy events. One scoring step towards Σv = Σ s w finds them.
    smooth = np.exp(curve)
    content = np.where(entries > 9, size, w)  # A bin can be negative by more than chance.
    votes = size / (size + FULL * smooth) * FULL
    step = _fitted(basis, votes, np.where(v > 0, (v / smooth - content) / size, 0))
    curve += np.clip(step, -1, 1)

    entries_there = np.minimum(entries, size / smooth)
    trust = _randomness(np.log(own) - curve, np.minimum(entries_there, FULL / 2), geometry)
    trust = trust / (1 + (entries_there / (2 * FULL)) ** 2)
    heavier = np.maximum(_largest_adjacent(log_s, geometry) + np.log(JUMP) - log_s, 0)
    factor: Array = np.exp(trust * (curve - log_s) + (1 - trust) * heavier * (entries < THIN))
    return factor


def _basis(geometry: Geometry) -> Array:
    """A constant, and a line from −1 to 1 along each ordered axis: ``(functions, bins)``."""
    found = [np.ones(geometry.shape)]
    for axis in _ordered(geometry):
        line = np.linspace(-1, 1, geometry.shape[axis])
        found.append(found[0] * line.reshape(-1, *[1] * (len(geometry.shape) - axis - 1)))
    return np.reshape(found, (len(found), -1))


def _fitted(basis: Array, votes: Array, values: Array) -> Array:
    """Each row's weighted least-squares fit. Half an entry holds each slope at zero."""
    count = len(basis)
    products = np.einsum("ij,kj->ik", votes, (basis[:, None] * basis).reshape(count * count, -1))
    matrix = products.reshape(-1, count, count) + np.diag([1e-12] + [0.5] * (count - 1))
    moments = np.einsum("ij,kj->ik", votes * values, basis)
    found: Array = np.einsum(
        "ik,kj->ij", np.linalg.solve(matrix, moments[..., None])[..., 0], basis
    )
    return found


def _randomness(residuals: Array, votes: Array, geometry: Geometry) -> Array:
    """1 if adjacent residuals differ as much as any two, falling to 0 if they follow a pattern."""
    squares, pairs = np.zeros((2, len(votes)))
    for axis in _ordered(geometry):
        r, m = (_lines(a, geometry, axis) for a in (residuals, votes))
        both, change = np.minimum(m[:, :, 1:], m[:, :, :-1]), np.diff(r, axis=2)
        squares += np.einsum("ijkl,ijkl,ijkl->i", both, change, change)
        pairs += np.einsum("ijkl->i", both)
    residuals = residuals - (dot(votes, residuals) / total(votes))[:, None]
    variance = dot(votes * residuals, residuals) / total(votes)
    # The ratio is 2 for pure noise, and half of that is still taken as such.
    found: Array = np.nan_to_num(np.minimum(squares / pairs / variance, 1))[:, None] ** 2
    return found


def _largest_adjacent(values: Array, geometry: Geometry) -> Array:
    found = values.copy()
    for axis in _ordered(geometry):
        given, largest = _lines(values, geometry, axis), _lines(found, geometry, axis)
        np.maximum(largest[:, :, 1:], given[:, :, :-1], out=largest[:, :, 1:])
        np.maximum(largest[:, :, :-1], given[:, :, 1:], out=largest[:, :, :-1])
    return found


def _ordered(geometry: Geometry) -> list[int]:
    return [i for i, bins in enumerate(geometry.shape) if geometry.ordered[i] and bins > 1]


def _lines(values: Array, geometry: Geometry, axis: int) -> Array:
    """A view whose third dimension runs along an axis."""
    before, (length, *after) = geometry.shape[:axis], geometry.shape[axis:]
    return values.reshape(len(values), int(np.prod(before)), length, int(np.prod(after)))
