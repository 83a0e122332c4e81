"""Checking a user's arguments and arrays, and turning them into `Samples`."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from histagree.errors import InputError
from histagree.stats.samples import Array, Geometry, Mask, Samples, blocks
from histagree.stats.toys import Toys

COPIED = 100_000
"""Arrays up to this size are copied. For larger ones, a copy would cost more than the test."""

ROUNDING = 2e-6
"""What single precision, and errors stored as √n, do to a count."""


def choice(option: str, value: Any, known: Collection[str], more: str = "") -> None:
    if not isinstance(value, str) or value not in known:
        choices = ", ".join(map(repr, known))
        raise InputError(f"{option} can't be {value!r}. Choose from {choices}{more}.")


def method(value: Any) -> None:
    if not isinstance(value, Toys):
        choice("method", value, ("asymptotic", "calibrated"), " or Toys(n)")


def letters(weighting: Any) -> str:
    upper = weighting.upper() if isinstance(weighting, str) else ""
    if len(upper) < 2 or not set(upper) <= set("UWE"):
        raise InputError(
            f"weighting can't be {weighting!r}. Give one letter for each histogram, such as 'UW': "
            "U for counts, W for weighted events, E for estimates with errors."
        )
    if "E" in upper and set(upper) != {"E"}:
        raise InputError(
            f"weighting can't be {weighting!r}: estimates are compared only with their own kind. "
            f"Give {'E' * len(upper)!r}, or no E."
        )
    return upper


def one_letter_each(weighting: str, histograms: int) -> None:
    if len(weighting) != histograms:
        raise InputError(
            f"weighting={weighting!r} has {len(weighting)} letters for {histograms} histograms. "
            "Give one letter for each."
        )


def ddof(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"ddof must be the number of fitted parameters, 0 or more, not {value!r}.")
    return int(value)


def scales(scale: Any, leading: tuple[int, ...], histograms: int) -> Array | None:
    if scale is None:
        return None
    values = np.asarray(scale)
    if values.dtype.kind not in "iuf" or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"scale must be a positive number, or None to fit it, not {scale!r}.")
    try:
        column = np.broadcast_to(values, leading).astype(np.float64).reshape(-1, 1)
    except ValueError:
        raise InputError("scale must be one number, or one for each comparison.") from None
    return column.repeat(histograms - 1, axis=1)


def geometry(bins: int, shape: Sequence[int] | None, ordered: bool | Sequence[bool]) -> Geometry:
    sizes = (bins,) if shape is None else tuple(shape)
    flags = tuple(ordered) if isinstance(ordered, Sequence) else (bool(ordered),) * len(sizes)
    if math.prod(sizes) != bins or len(flags) != len(sizes):
        raise InputError(
            f"shape={sizes} and ordered={ordered} don't describe {bins} bins. "
            "Give the size of each axis, and one flag for each."
        )
    return Geometry(sizes, flags)


def off_whole(values: Array) -> Mask:
    """Where values are further from a whole number than rounding explains."""
    return far(values, np.rint(values))


def far(values: Array, expected: Array) -> Mask:
    return np.abs(values - expected) > ROUNDING * np.abs(values)


def samples(
    sumw: Sequence[ArrayLike],
    sumw2: Sequence[ArrayLike | None] | None,
    weighting: str,
    mask: ArrayLike | None,
) -> tuple[Samples, tuple[int, ...]]:
    """The arrays as checked rows, and the leading shape that the rows were flattened from."""
    one_letter_each(weighting, len(sumw))
    given: dict[tuple[str, int], ArrayLike] = {("sumw", i): array for i, array in enumerate(sumw)}
    for i, letter in enumerate(weighting):
        if letter != "U":
            if sumw2 is None or len(sumw2) != len(sumw) or (variances := sumw2[i]) is None:
                raise InputError(f"Histogram {i} is {letter}, and so needs sumw2[{i}]. Give it.")
            given["sumw2", i] = variances
    arrays = _broadcast(list(given.values()), mask)
    *leading, bins = arrays[0].shape
    rows = {key: array.reshape(-1, bins) for key, array in zip(given, arrays, strict=True)}
    for (name, i), array in rows.items():
        _check(array, f"{name}[{i}]", "variance" if name == "sumw2" else weighting[i])
    contents = tuple(rows["sumw", i] for i in range(len(sumw)))
    squares = tuple(rows.get(("sumw2", i), counts) for i, counts in enumerate(contents))
    return Samples(contents, squares, weighting, Geometry((bins,), (True,))), tuple(leading)


def _broadcast(given: list[ArrayLike], mask: ArrayLike | None) -> Sequence[Array]:
    try:
        arrays = [
            np.asarray(one).astype(np.float64, casting="same_kind", copy=False) for one in given
        ]
        if len({array.shape[-1:] for array in arrays}) > 1 or arrays[0].shape[-1:] in ((), (0,)):
            raise ValueError(f"they are {', '.join(str(array.shape) for array in arrays)}")
        if mask is not None:
            hidden = np.asarray(mask).astype(bool, casting="safe")
            arrays = [np.where(hidden, 0.0, array) for array in arrays]
        arrays = [array.copy() if array.size <= COPIED else array for array in arrays]
        return np.broadcast_arrays(*arrays)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Give numbers shaped (..., bins), and a boolean mask, that broadcast: {error}"
        ) from None


def _check(rows: Array, name: str, holds: str) -> None:
    if not rows.size:
        return
    if holds in ("U", "variance"):
        # As integers, the bits of floats from +0 to the largest lie below those of all others.
        suspect = rows.view(np.uint64).max() >= np.float64(np.inf).view(np.uint64)
    else:
        suspect = not (np.isfinite(rows.min()) and np.isfinite(rows.max()))
    if suspect and not np.isfinite(rows).all():
        _refuse(name, "NaN or infinite", ~np.isfinite(rows), "Repair it, or mask that bin.")
    if suspect and (rows < 0).any():
        cure = "Give it the letter W." if holds == "U" else "A variance can't be."
        _refuse(name, "negative", rows < 0, cure)
    if holds == "U":
        exact = not any((np.rint(rows[at]) != rows[at]).any() for at in blocks(*rows.shape))
        if not exact and (odd := off_whole(rows)).any():
            _refuse(name, "not a count", odd, "Give it the letter W, and its sumw2.")


def _refuse(name: str, what: str, where: Mask, cure: str) -> NoReturn:
    row, column = np.argwhere(where)[0]
    raise InputError(
        f"{name} is {what} in bin {column}{f' of row {row}' * (len(where) > 1)}. {cure}"
    )
