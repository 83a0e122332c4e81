"""Limits of size that a user can raise, with a variable of the environment."""

from __future__ import annotations

import os

from histagree.errors import InputError
from histagree.messages import option

CORRELATED = "HISTAGREE_MAX_CORRELATED_BINS"
MOST_CORRELATED_BINS = 5000
"""Of a full covariance. Its tests take time as the cube of the bins, and memory as the square."""
MOST_SCANNED_CORRELATED_BINS = 2000
"""The same for the scan, which has to decompose that matrix once more."""


def from_environment(variable: str, default: str, example: str) -> int:
    """The number that a variable holds. `example` ends the error for one that holds none."""
    text = os.environ.get(variable) or default
    try:
        if float(text) >= 1:
            return int(float(text))
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{variable} is {text!r}. Set it to a number of {example}.")


def too_many_correlated(bins: int, *, scan: bool = False) -> str | None:
    """The reason to refuse a full covariance of so many bins, with the cure, if there is one."""
    usual = MOST_SCANNED_CORRELATED_BINS if scan else MOST_CORRELATED_BINS
    most = from_environment(CORRELATED, default=str(usual), example="bins, such as 8000")
    if bins <= most:
        return None
    other_test = ""
    if scan and not too_many_correlated(bins):
        other_test = f", use {option('test', 'chi2')}"
    return (
        f"{bins:,} bins are correlated, and {'the scan' if scan else 'a test'} takes at most "
        f"{most:,}, as its time grows with their cube. Use fewer bins{other_test}, or raise "
        f"{CORRELATED}."
    )


def check_correlated(bins: int, *, scan: bool = False) -> None:
    """Refuse such a matrix at once, before time goes into checking it."""
    reason = too_many_correlated(bins, scan=scan)
    if reason:
        raise InputError(reason)
