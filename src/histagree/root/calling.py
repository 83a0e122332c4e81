"""PyROOT's calling conventions: option strings, outputs by reference, and warnings."""

from __future__ import annotations

import math
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histagree.errors import HistagreeWarning, InputError
from histagree.records.binned import Array

_NAN = (
    "The result is NaN, as in ROOT, whose formula fails on negative or very small contents. "
    "histagree.compare can test these."
)


class OptionString:
    """An option string. As in ROOT, a word counts wherever it occurs, and in either case."""

    def __init__(self, text: str, known: str) -> None:
        """`known` is a regular expression that matches each word of the test."""
        if not isinstance(text, str):
            raise InputError(
                f"The option must be a string, not {type(text).__name__}. "
                "Give the two histograms first, and then the arguments of ROOT's method."
            )
        self.text = text.upper()
        self._unknown = re.findall(r"[A-Z0-9]+", re.sub(known, " ", self.text))

    def __contains__(self, word: str) -> bool:
        return word in self.text

    def doubts(self) -> list[str]:
        """Point out what ROOT would pass over without a word."""
        if not self._unknown:
            return []
        return [f"In {self.text!r}, {' '.join(self._unknown)} is no option, and has no effect."]


def store(output: Any, value: float, name: str) -> None:
    """Set a ``Double_t&`` or ``Int_t&`` argument: a ctypes number, or an array's first element."""
    try:
        if hasattr(output, "value"):
            output.value = value
        elif isinstance(value, float):
            _doubles(output)[0] = value
        else:
            output[0] = value
    except (TypeError, ValueError, IndexError):
        kind = "c_double" if isinstance(value, float) else "c_int"
        raise InputError(
            f"{name} is an output, and can't be written into this {type(output).__name__}. "
            f"Pass ctypes.{kind}(), and read its .value afterwards."
        ) from None


def store_residuals(res: Any, residuals: Array) -> None:
    """Fill the start of a ``Double_t*`` argument, and leave the rest as it is."""
    cure = f"Pass numpy.zeros({residuals.size}), or a longer array."
    try:
        target = _doubles(res)
    except (TypeError, ValueError):
        raise InputError(f"res must be a writable array of float64. {cure}") from None
    if target.size < residuals.size:
        raise InputError(f"res has room for {target.size} of {residuals.size} residuals. {cure}")
    target[: residuals.size] = residuals


def warn(doubts: list[str], result: float, *, depth: int = 1) -> None:
    """Give a call's one warning. `depth` counts our own functions above this one."""
    if math.isnan(result):
        doubts = [*doubts, _NAN]
    if doubts:
        warnings.warn(" ".join(doubts), HistagreeWarning, stacklevel=depth + 2)


def _doubles(buffer: Any) -> Array:
    """A flat view of the caller's own memory."""
    array: NDArray[Any] = np.asarray(memoryview(buffer))
    if array.dtype != np.float64 or not (array.flags.writeable and array.flags.c_contiguous):
        raise TypeError
    return array.reshape(-1)
