"""Checking a user's arguments and arrays, and turning them into `Samples`."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from histagree.errors import InputError
from histagree.messages import option
from histagree.stats.blockwise import BLOCK
from histagree.stats.floors import floored, may_be_floored
from histagree.stats.samples import Array, ContentSummary, Geometry, Mask, Samples, summarise
from histagree.stats.toys import Toys

COPIED = 100_000
"""Arrays up to this size are always copied, so that a later change can't reach the result."""

ROUNDING = 2e-6
"""What single precision, and errors stored as √n, do to a count."""

INFINITY_BITS = np.array(np.inf).view(np.uint64)
"""Read as integers, only the floats from +0 to the largest are below this: one pass tests both."""

TINY = 1e-140
"""Contents below this have variances near the end of double precision, 1e-308."""

NOT_FINITE, REPAIR = "NaN or infinite", "Repair it, or mask that bin."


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
            f"{option('weighting', weighting)} has {len(weighting)} letters for {histograms} "
            "histograms. Give one letter for each."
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
    *,
    copy_all: bool = True,
) -> tuple[Samples, tuple[int, ...]]:
    """The arrays as checked rows, and the leading shape that the rows were flattened from."""
    one_letter_each(weighting, len(sumw))
    given: dict[tuple[str, int], ArrayLike] = {("sumw", i): array for i, array in enumerate(sumw)}
    for i, letter in enumerate(weighting):
        if letter != "U":
            if sumw2 is None or len(sumw2) != len(sumw) or (variances := sumw2[i]) is None:
                raise InputError(f"Histogram {i} is {letter}, and so needs sumw2[{i}]. Give it.")
            given["sumw2", i] = variances
    arrays = _broadcast(list(given.values()), mask, math.inf if copy_all else COPIED)
    *leading, bins = arrays[0].shape
    rows = {key: array.reshape(-1, bins) for key, array in zip(given, arrays, strict=True)}
    contents, squares, summaries = zip(
        *(
            _checked(i, letter, rows["sumw", i], rows.get(("sumw2", i), rows["sumw", i]))
            for i, letter in enumerate(weighting)
        ),
        strict=True,
    )
    names = [f"sumw[{i}]" for i in range(len(sumw))]
    sizes = np.abs([summary.total for summary in summaries])
    magnitudes(contents, [sizes.min(initial=1), sizes.max(initial=1)], names)
    made = Samples(contents, squares, weighting, Geometry((bins,), (True,)))
    made.summaries = list(summaries)
    return made, tuple(leading)


def _broadcast(given: list[ArrayLike], mask: ArrayLike | None, copied: float) -> Sequence[Array]:
    try:
        arrays = [
            np.asarray(one).astype(np.float64, casting="same_kind", copy=False) for one in given
        ]
        if len({array.shape[-1:] for array in arrays}) > 1 or arrays[0].shape[-1:] in ((), (0,)):
            raise ValueError(f"they are {', '.join(str(array.shape) for array in arrays)}")
        if mask is not None:
            hidden = np.asarray(mask).astype(bool, casting="safe")
            arrays = [np.where(hidden, 0.0, array) for array in arrays]
        arrays = [array.copy() if array.size <= copied else array for array in arrays]
        return np.broadcast_arrays(*arrays)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Give numbers shaped (..., bins), and a boolean mask, that broadcast: {error}"
        ) from None


def _checked(which: int, letter: str, w: Array, v: Array) -> tuple[Array, Array, ContentSummary]:
    """One histogram's arrays, checked and without floors."""
    found = summarise(w)
    if not np.isfinite(found.total).all():
        _refuse(f"sumw[{which}]", NOT_FINITE, ~(np.abs(w) < 1e300), REPAIR)
    if letter == "U":
        _check_counts(w, f"sumw[{which}]", found)
        return w, v, found
    largest = v.view(np.uint64).max(initial=0)
    if largest >= INFINITY_BITS:
        for what, where in (NOT_FINITE, ~np.isfinite(v)), ("negative", v < 0):
            if where.any():
                _refuse(f"sumw2[{which}]", what, where, REPAIR)
        largest = np.abs(v).view(np.uint64).max()  # It was a negative zero.
    suspect = letter == "W" and may_be_floored(found.lowest, float(largest.view(np.float64)))
    if suspect and (floors := floored(w, v)).any():
        w, v = np.where(floors, 0, w), np.where(floors, 0, v)
        found = summarise(w)
    return w, v, found


def magnitudes(sumw: Sequence[Array], totals: Sequence[float], names: Sequence[str]) -> None:
    """Refuse contents so small, or so unlike, that floating point loses their squares.

    Each histogram has its bins along the last axis. If all `totals` are ordinary, that is enough.
    """
    if all(1e-60 < abs(total) < 1e60 for total in totals):
        return
    largest = np.array([np.abs(w).max(axis=-1, initial=0) for w in sumw])
    for name, own in zip(names, largest, strict=True):
        for limit, what in (
            (TINY, f"{TINY:g}"),
            (largest.max(axis=0) * TINY, f"{TINY:g} times another histogram's"),
        ):
            if np.any((own > 0) & (own < limit)):
                raise InputError(
                    f"The contents of {name} are all below {what}, and floating point loses "
                    "their squares. Multiply the weights by a constant before filling."
                )


def _check_counts(rows: Array, name: str, found: ContentSummary) -> None:
    if found.lowest < 0:
        _refuse(name, "negative", rows < 0, "Give it the letter W, and its sumw2.")
    # Past the first block, a fraction shows in its row's total.
    start = rows[: BLOCK // rows.shape[1] + 1, :BLOCK]
    fractions = any(np.count_nonzero(np.rint(part) != part) for part in (start, found.total))
    if fractions and (odd := off_whole(rows)).any():
        _refuse(name, "not a count", odd, "Give it the letter W, and its sumw2.")


def _refuse(name: str, what: str, where: Mask, cure: str) -> NoReturn:
    row, column = np.argwhere(where)[0]
    raise InputError(
        f"{name} is {what} in bin {column}{f' of row {row}' * (len(where) > 1)}. {cure}"
    )
