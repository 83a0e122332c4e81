"""Sums over the bins around each bin, on any number of axes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from histagree.stats.blockwise import dot, total
from histagree.stats.samples import Array, Geometry


def neighbours(values: Array, ordered: Sequence[bool], windows: int) -> list[Array]:
    """The sums over windows 3, 9, 27, ... bins wide around each bin, without the bin itself.

    `values` is shaped ``(rows, *shape)``. With zeros around each ordered axis, the neighbours
    along it are plain shifts of the flattened array.
    """
    rows, *shape = values.shape
    axes = [(n, bool(has_order and n > 1)) for n, has_order in zip(shape, ordered, strict=True)]
    reach, lead = 3**windows // 2, 3 ** (windows - 1) // 2
    padded = np.zeros((rows, *(n + reach * has_order for n, has_order in axes)))
    inside = (slice(None), *(slice(lead * flag, lead * flag + n) for n, flag in axes))
    padded[inside] = values
    strides = [math.prod(padded.shape[i + 2 :]) for i, axis in enumerate(axes) if axis[1]]
    sums, flat = [], padded.ravel()
    for window in range(windows):  # Nine in a row are three sums of three.
        for stride in strides:
            step, wider = 3**window * stride, np.empty_like(flat)
            wider[:step] = flat[:step]
            np.add(flat[step:], flat[:-step], out=wider[step:])
            wider[:-step] += flat[step:]
            flat = wider
        sums.append(flat.reshape(padded.shape)[inside] - values)
    return sums


def neighbour_products(values: Array, geometry: Geometry) -> Array:
    """Each row's sum of products of adjacent bins, along the axis that makes it largest.

    If the bins are independent, its mean is at most the sum of their squared means, and close to
    that where they vary smoothly. Without an ordered axis, all pairs of bins are averaged.
    """
    rows, bins = values.shape
    if not any(geometry.ordered):
        return (total(values) ** 2 - dot(values, values)) / max(bins - 1, 1)
    largest = np.zeros(rows)
    for axis in np.flatnonzero(geometry.ordered):
        before, (length, *after) = geometry.shape[:axis], geometry.shape[axis:]
        lines = values.reshape(rows, math.prod(before), length, math.prod(after))
        largest = np.maximum(largest, np.einsum("ijkl,ijkl->i", lines[:, :, 1:], lines[:, :, :-1]))
    return largest


def adjacent_mean(values: Array, geometry: Geometry) -> Array:
    """The mean over the bins next to each bin. A bin without neighbours keeps its own value."""
    if not geometry.ordered_axes:
        return values
    grid = values.reshape(-1, *geometry.shape)
    sums, counts = (neighbours(a, geometry.ordered, 1)[0] for a in (grid, np.ones_like(grid[:1])))
    return (sums / counts).reshape(values.shape)


def triples(values: Array, geometry: Geometry) -> Array:
    """Each bin between its two neighbours, shaped ``(3, axes, rows, bins)``.

    The axes are the ordered ones of three bins or more. A bin at an end takes the next one's three.
    """
    grid, found = values.reshape(-1, *geometry.shape), []
    for axis, (length, ordered) in enumerate(zip(geometry.shape, geometry.ordered, strict=True), 1):
        if ordered and length > 2:
            middle = np.clip(np.arange(length), 1, length - 2)
            found.append([grid.take(middle + step, axis) for step in (-1, 0, 1)])
    return np.reshape(found, (len(found), 3, *values.shape)).swapaxes(0, 1)
