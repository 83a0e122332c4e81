"""The bins around each bin, on any number of axes. Only ordered axes have neighbours.

A thin bin can't show its own variance, and what it does show is correlated with its content. So the
tests borrow from its neighbours, in one of these ways:

    window_sums, surrounding_sums   Nested windows of 3, 9 and 27 bins, without the bin itself. For
                                    a quantity that must not depend on the bin's own fluctuation,
                                    and that needs a wider window where the histogram is sparse.
    adjacent_mean                   The narrowest of those windows, as a mean. For an expectation.
    adjacent_max                    For a jump, which any mean would smear.
    neighbour_products              For a sum of squared means, free of each bin's own noise.
    triples                         For second differences, which measure noise beside a slope.

Arrays are shaped ``(rows, bins)``, unless a function says otherwise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from histagree.stats.blockwise import dot, total
from histagree.stats.samples import Array, Geometry


def axes_with_neighbours(geometry: Geometry) -> list[int]:
    """The ordered axes of more than one bin."""
    return [axis for axis, bins in enumerate(geometry.shape) if geometry.ordered[axis] and bins > 1]


def lines_along(values: Array, geometry: Geometry, axis: int) -> Array:
    """A view shaped ``(rows, bins before the axis, bins along it, bins after it)``."""
    shape = geometry.shape
    before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    return values.reshape(len(values), before, shape[axis], after)


def window_sums(values: Array, ordered: Sequence[bool], windows: int) -> list[Array]:
    """The sums over windows 3, 9, 27, ... bins wide around each bin, without the bin itself.

    `values` is shaped ``(rows, *shape)``. With zeros around each ordered axis, the neighbours
    along it are plain shifts of the flattened array.
    """
    rows, *shape = values.shape
    axes = [(n, bool(has_order and n > 1)) for n, has_order in zip(shape, ordered, strict=True)]
    padding, lead = 3**windows // 2, 3 ** (windows - 1) // 2
    padded = np.zeros((rows, *(n + padding * has_order for n, has_order in axes)))
    inside = (slice(None), *(slice(lead * flag, lead * flag + n) for n, flag in axes))
    padded[inside] = values
    strides = [math.prod(padded.shape[i + 2 :]) for i, (_, flag) in enumerate(axes) if flag]

    sums, flat = [], padded.ravel()
    for window in range(windows):  # Nine in a row are three sums of three.
        for stride in strides:
            step = 3**window * stride
            wider = np.empty_like(flat)
            wider[:step] = flat[:step]
            np.add(flat[step:], flat[:-step], out=wider[step:])
            wider[:-step] += flat[step:]
            flat = wider
        sums.append(flat.reshape(padded.shape)[inside] - values)
    return sums


def surrounding_sums(values: Array, geometry: Geometry) -> list[Array]:
    """`window_sums` of values that are not negative. Without an order, the sum of all other bins.

    With more than one ordered axis, two windows hold enough bins.
    """
    if not geometry.ordered_axes:
        return [np.maximum(total(values)[:, None] - values, 0)]
    windows = 3 if geometry.ordered_axes == 1 else 2
    sums = window_sums(values.reshape(-1, *geometry.shape), geometry.ordered, windows)
    return [np.maximum(window.reshape(values.shape), 0) for window in sums]


def adjacent_mean(values: Array, geometry: Geometry) -> Array:
    """The mean over the bins next to each bin. A bin without neighbours keeps its own value."""
    if not geometry.ordered_axes:
        return values
    grid = values.reshape(-1, *geometry.shape)
    (sums,) = window_sums(grid, geometry.ordered, 1)
    (counts,) = window_sums(np.ones_like(grid[:1]), geometry.ordered, 1)
    return (sums / counts).reshape(values.shape)


def adjacent_max(values: Array, geometry: Geometry) -> Array:
    """The largest of each bin and those next to it along an axis."""
    largest = values.copy()
    for axis in axes_with_neighbours(geometry):
        given, lines = lines_along(values, geometry, axis), lines_along(largest, geometry, axis)
        np.maximum(lines[:, :, 1:], given[:, :, :-1], out=lines[:, :, 1:])
        np.maximum(lines[:, :, :-1], given[:, :, 1:], out=lines[:, :, :-1])
    return largest


def neighbour_products(values: Array, geometry: Geometry) -> Array:
    """Each row's sum of products of adjacent bins, along the axis that makes it largest.

    If the bins are independent, its mean is at most the sum of their squared means, and close to
    that where they vary smoothly. Without an ordered axis, all pairs of bins are averaged.
    """
    rows, bins = values.shape
    if not any(geometry.ordered):
        return (total(values) ** 2 - dot(values, values)) / max(bins - 1, 1)
    largest = np.zeros(rows)
    for axis in axes_with_neighbours(geometry):
        lines = lines_along(values, geometry, axis)
        largest = np.maximum(largest, np.einsum("ijkl,ijkl->i", lines[:, :, 1:], lines[:, :, :-1]))
    return largest


def triples(values: Array, geometry: Geometry) -> Array:
    """Each bin between its two neighbours, shaped ``(3, axes, rows, bins)``.

    The axes are the ordered ones of three bins or more. A bin at an end takes the next one's three.
    """
    grid = values.reshape(-1, *geometry.shape)
    by_axis = []
    for axis in axes_with_neighbours(geometry):
        length = geometry.shape[axis]
        if length > 2:
            middle = np.clip(np.arange(length), 1, length - 2)
            by_axis.append([grid.take(middle + step, axis + 1) for step in (-1, 0, 1)])
    return np.reshape(by_axis, (len(by_axis), 3, *values.shape)).swapaxes(0, 1)
