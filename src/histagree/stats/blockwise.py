"""Devices for speed: running a formula on a piece of its arrays at a time.

NumPy makes a temporary array for each operation. On pieces that fit the processor's cache, a
formula runs several times as fast, and nothing here changes its result. The formulas themselves
are written for whole ``(rows, bins)`` arrays, and know nothing of this module but a decorator.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, wraps
from inspect import unwrap
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from histagree.stats.samples import Array, Geometry

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Index = tuple[slice, slice]

BLOCK = 32_768
"""The numbers in a block, whose temporaries then stay in the cache."""
LARGE = 1 << 21
"""Beyond so many numbers, computing an array twice is better than keeping it."""

SERIAL = 8192
"""Up to this length a BLAS dot product starts no threads."""


class Deferred:
    """Stands for the result of a formula, as an argument of another that runs in blocks.

    Each block of it is computed when it is wanted, so that the whole never takes memory.
    """

    def __init__(self, formula: Callable[..., Any], *arguments: Any) -> None:
        self.formula, self.arguments, self.shape = formula, arguments, _shape(arguments)


def deferred_if_large(formula: Callable[..., Result], *arguments: Any) -> Result:
    """The result of a formula, or a `Deferred` that the functions here take in its place."""
    large = math.prod(_shape(arguments)) > max(LARGE, BLOCK)
    return cast("Result", Deferred(formula, *arguments)) if large else formula(*arguments)


def computed(value: Result) -> Result:
    """The whole result, for one that may have been deferred."""
    return value.formula(*value.arguments) if isinstance(value, Deferred) else value


def in_blocks(formula: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Speed up a formula that works bin by bin, and gives an array or a named tuple of them.

    Its first argument is an array of the full shape, or a tuple that begins with one.
    """

    run: Callable[..., Any] = formula

    @wraps(formula)
    def whole(*arguments: Any) -> Any:
        rows, bins = _shape(arguments)
        if rows * bins <= BLOCK:
            return run(*arguments)
        results: list[Any] = []
        for index in blocks(rows, bins):
            part = run(*cut(arguments, index))
            pieces = part if isinstance(part, tuple) else (part,)
            results = results or [np.empty((rows, bins), piece.dtype) for piece in pieces]
            for array, piece in zip(results, pieces, strict=True):
                array[index] = piece
        return _like(part, results) if isinstance(part, tuple) else results[0]

    return whole  # type: ignore[return-value]


def summed_over_bins(formula: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Turn a formula that gives a tuple of each bin's terms into one that gives their sums.

    The arguments are as for `in_blocks`, and each sum is shaped ``(rows, 1)``.
    """

    run: Callable[..., Any] = formula

    @wraps(formula)
    def sums(*arguments: Any) -> Any:
        rows, bins = _shape(arguments)
        if rows * bins <= BLOCK:
            terms = run(*arguments)
            return _like(terms, [total(term)[:, None] for term in terms])
        totals: list[Array] = []
        for index in blocks(rows, bins):
            terms = run(*cut(arguments, index))
            totals = totals or [np.zeros((rows, 1)) for _ in terms]
            some_rows, _ = index
            for array, term in zip(totals, terms, strict=True):
                array[some_rows, 0] += total(term)
        return _like(terms, totals)

    return sums  # type: ignore[return-value]


def sum_of_squares(
    term: Callable[..., tuple[Array, Array]],
    *arguments: Any,
    with_empty_bins: bool = False,
    keep: bool = False,
) -> tuple[Array, Array | None]:
    """Each row's Σ d²/V, for a formula that gives new arrays d and V.

    The arguments are as for `in_blocks`. A term 0/0 counts as 0. With `keep`, the second result is
    each bin's d/V.
    """
    rows, bins = _shape(arguments)
    if 0 < rows * bins <= BLOCK:
        d, variance = term(*arguments)
        return _sum_of_squares(d, variance, ratio=variance), variance if keep else None
    sums, ratios = np.zeros(rows), np.empty((rows, bins)) if keep else None
    for index in blocks(rows, bins):
        d, variance = term(*cut(arguments, index))
        if with_empty_bins:  # Quicker than mending each 0/0 afterwards.
            variance += d == 0
        ratio = variance if ratios is None else ratios[index]
        sums[index[0]] += _sum_of_squares(d, variance, ratio=ratio)
    return sums, ratios


def in_slabs(
    formula: Callable[..., Array], geometry: Geometry, reach: int, *arguments: Any
) -> Array:
    """Run a formula that looks at bins up to `reach` away, on slabs that overlap by that much.

    The arguments are as for `in_blocks`. The formula is given their arrays shaped
    ``(rows, *shape)``, or with one value for each row.
    """
    (rows, bins), shape = _shape(arguments), geometry.shape

    def slab_of(argument: Any, index: tuple[slice, ...]) -> Any:
        if isinstance(argument, tuple):
            return _like(argument, [slab_of(part, index) for part in argument])
        if isinstance(argument, Deferred):
            return unwrap(argument.formula)(*slab_of(argument.arguments, index))
        if argument.shape[1] == bins:
            return argument.reshape(rows, *shape)[index]
        return argument.reshape(rows, *[1] * len(shape))[index[:1]]

    if rows * bins <= BLOCK:
        return formula(*slab_of(arguments, ())).reshape(rows, bins)
    result, length = np.empty((rows, *shape)), max(shape, default=1)
    height, step = max(BLOCK // bins, 1), max(BLOCK * length // bins, 4 * reach)
    longest_axis = (shape or (1,)).index(length)  # A row that is too large is cut along this one.
    for row in range(0, rows, height):
        some = (slice(row, row + height), *[slice(None)] * longest_axis)
        if bins <= BLOCK:
            result[some] = formula(*slab_of(arguments, some))
            continue
        for start in range(0, length, step):
            low = max(start - reach, 0)
            wide = (*some, slice(low, start + step + reach))
            slab = formula(*slab_of(arguments, wide))
            inner = (*[slice(None)] * len(some), slice(start - low, start - low + step))
            result[(*some, slice(start, start + step))] = slab[inner]
    return result.reshape(rows, bins)


def blocks(rows: int, bins: int, size: int = 0) -> Iterator[Index]:
    """Cut an array into blocks of `size` or `BLOCK` numbers: several rows, or a part of one."""
    size = size or BLOCK
    if rows * bins > size:
        keep_freed_memory()
    height = max(1, size // bins)
    for row in range(0, rows, height):
        for start in range(0, bins, size):
            yield slice(row, row + height), slice(start, start + size)


def cut(argument: Any, index: Index) -> Any:
    """One block of an array, or of each array in a tuple. A column holds for all bins."""
    if isinstance(argument, tuple):
        return _like(argument, [cut(part, index) for part in argument])
    if isinstance(argument, Deferred):
        return argument.formula(*cut(argument.arguments, index))
    if not isinstance(argument, np.ndarray) or argument.ndim != 2:
        return argument
    return argument[index[0]] if argument.shape[1] == 1 else argument[index]


def dot(a: Array, b: Array) -> Array:
    """Each row's sum of products. For one row BLAS is quickest, in pieces that need no threads."""
    rows, bins = a.shape
    products: Any
    if rows == 1 and bins <= SERIAL:
        products = a.dot(b[0])
    elif rows == 1 and bins % SERIAL == 0:
        products = (a.reshape(-1, 1, SERIAL) @ b.reshape(-1, SERIAL, 1)).sum(axis=(0, 1))
    else:
        products = np.einsum("ij,ij->i", a, b)
    return np.asarray(products)


def total(a: Array) -> Array:
    """Each row's sum. For short rows this is several times as fast as ``sum``."""
    sums: Array = np.einsum("ij->i", a)
    return sums


def _sum_of_squares(d: Array, variance: Array, *, ratio: Array) -> Array:
    """Σ d²/V for one block. It writes d/V to `ratio`."""
    np.divide(d, variance, out=ratio)
    sums = dot(ratio, d)
    if math.isnan(sums.item(sums.argmax())):
        np.copyto(ratio, 0, where=d == 0)
        return dot(ratio, d)
    return sums


def _shape(arguments: Any) -> tuple[int, int]:
    while isinstance(arguments, tuple):
        arguments = arguments[0]
    rows, bins = arguments.shape
    return rows, bins


def _like(model: Any, parts: list[Any]) -> Any:
    """A tuple, or a named tuple, of the same type as `model`."""
    return model._make(parts) if hasattr(model, "_make") else tuple(parts)


@cache
def keep_freed_memory() -> None:
    """Until it has freed one large array, glibc hands each block's temporaries back to the system.

    Fetching them again makes toys twice as slow, and a test of 50,000 bins three times. Smaller
    blocks are no cure: they cost more in calls to NumPy. Nor is ``mallopt``, which would set the
    allocator of the user's program for good. This array is never touched, and takes no memory.
    """
    np.empty(32 * BLOCK)
