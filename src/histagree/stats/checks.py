"""Checks of the options and the numbers that `compare`, `fit` and the tests of arrays share."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.messages import option
from histagree.stats.samples import Array, Mask
from histagree.stats.toys import Toys

ROUNDING = 2e-6
"""What single precision, and errors stored as √n, do to a count."""

TINY = 1e-140
"""Contents below this have variances near the end of double precision, 1e-308."""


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


def off_whole(values: Array) -> Mask:
    """Where values are further from a whole number than rounding explains."""
    return far(values, np.rint(values))


def far(values: Array, expected: Array) -> Mask:
    return np.abs(values - expected) > ROUNDING * np.abs(values)


def are_ordinary(totals: Sequence[float]) -> bool:
    """Whether no total is zero, tiny or huge. Then the `magnitudes` need no check."""
    for total in totals:  # noqa: SIM110 - A generator is slower, and every pair comes here.
        if not 1e-60 < abs(total) < 1e60:
            return False
    return True


def magnitudes(sumw: Sequence[Array], names: Sequence[str]) -> None:
    """Refuse contents so small, or so unlike, that floating point loses their squares.

    Each histogram has its bins along the last axis.
    """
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
