"""Work on ``(rows, bins)`` arrays in blocks that fit the cache, and sums over neighbouring bins."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from histagree.stats.samples import BLOCK as BLOCK
from histagree.stats.samples import Array, Geometry

Index = tuple[slice, slice]
ALL = (slice(None), slice(None))

SERIAL = 8192
"""Up to this length a BLAS dot product starts no threads."""


def blocks(rows: int, bins: int, size: int = BLOCK) -> Iterator[tuple[slice, slice]]:
    """Cut an array into blocks: several whole rows, or a part of one."""
    if rows * bins > size:
        _keep_freed_memory()
    height = max(1, size // bins)
    for row in range(0, rows, height):
        for start in range(0, bins, size):
            yield slice(row, row + height), slice(start, start + size)


@cache
def _keep_freed_memory() -> None:
    """Until it has freed one large array, glibc hands each block's temporaries back to the system.

    Fetching them again takes three times as long as the test. This array is never touched.
    """
    np.empty(32 * BLOCK)


def dot(a: Array, b: Array) -> Array:
    """Each row's sum of products. For one row BLAS is quickest, in pieces that need no threads."""
    rows, bins = a.shape
    found: Any
    if rows == 1 and bins <= SERIAL:
        found = a.dot(b[0])
    elif rows == 1 and bins % SERIAL == 0:
        found = (a.reshape(-1, 1, SERIAL) @ b.reshape(-1, SERIAL, 1)).sum(axis=(0, 1))
    else:
        found = np.einsum("ij,ij->i", a, b)
    return np.asarray(found)


def total(a: Array) -> Array:
    """Each row's sum. For short rows this is several times as fast as ``sum``."""
    found: Array = np.einsum("ij->i", a)
    return found


def summed(sums: Callable[[Index], Sequence[Array]], shape: tuple[int, ...]) -> Array:
    """Add up the row sums that a function finds in each block, as ``(sums, rows, 1)``."""
    found = np.empty((0, 0))
    for index in blocks(*shape) if shape[0] else [ALL]:
        parts = sums(index)
        if not len(found):
            found = np.zeros((len(parts), shape[0]))
        found[:, index[0]] += parts
    return found[:, :, None]


def mapped(values: Callable[[Index], Array], shape: tuple[int, ...]) -> Array:
    """Put together the values that a function gives for each block."""
    found = np.empty(shape)
    for index in blocks(*shape):
        found[index] = values(index)
    return found


def slabs(geometry: Geometry, windows: int) -> Iterator[tuple[Any, Any]]:
    """Cut ``(rows, *shape)`` along its longest axis, into slabs that overlap for `neighbours`.

    Each comes as its index, and the index within it of the part whose neighbours are all there.
    """
    if not geometry.shape:
        yield ..., ...
        return
    length, reach = max(geometry.shape), 3**windows // 2
    before = (slice(None),) * (1 + geometry.shape.index(length))
    step = max(BLOCK * length // math.prod(geometry.shape), 4 * reach)
    for start in range(0, length, step):
        low = max(start - reach, 0)
        inner = slice(start - low, start - low + step)
        yield (*before, slice(low, start + step + reach)), (*before, inner)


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
