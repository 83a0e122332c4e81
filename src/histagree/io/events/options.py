"""How columns are to be filled: `weight`, `cut`, `key` and `bins`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from histagree.errors import InputError
from histagree.messages import option

MOST_BINS = 100_000
"""Of one column."""

PerEvent = str | Callable[[Any], Any]
"""A column's name, or a function of a chunk."""


class Bins(NamedTuple):
    """Bins as a user asks for them.

    Attributes:
        size: How many.
        span: The ends of so many equal bins. Without it or `edges`, the events decide.
        edges: Those of bins of any widths.
    """

    size: int
    span: tuple[float, float] | None = None
    edges: tuple[float, ...] | None = None


class Filling(NamedTuple):
    """`None` is an option that was not given, and `False` one that a rule takes back.

    Attributes:
        bins: Each with the pattern of the columns that it is for. The last that matches holds.
    """

    weight: Any = None
    cut: Any = None
    key: Any = None
    bins: tuple[tuple[str, Bins], ...] = ()

    @classmethod
    def checked(
        cls, weight: Any = None, cut: Any = None, key: Any = None, bins: Any = None
    ) -> Filling:
        return cls(_per_event("weight", weight), _per_event("cut", cut), _key(key), _by_name(bins))

    def over(self, other: Filling) -> Filling:
        """These options, and where they are not given the other's."""
        return Filling(
            weight=other.weight if self.weight is None else self.weight,
            cut=other.cut if self.cut is None else self.cut,
            key=other.key if self.key is None else self.key,
            bins=other.bins + self.bins,
        )

    def without_bins_for_all(self) -> Filling:
        return self._replace(bins=tuple(item for item in self.bins if item[0] != "*"))

    def bins_of(self, *names: str) -> Bins | None:
        """Those for a column, by any of its names. Its own name goes before a pattern."""
        matching = [
            (pattern in names, place, bins)
            for place, (pattern, bins) in enumerate(self.bins)
            if any(matches(pattern, name) for name in names)
        ]
        return max(matching)[-1] if matching else None


NAMES = Filling._fields


def matches(pattern: str, name: str) -> bool:
    """Brackets are common in names, so a pattern also stands for itself."""
    return name == pattern or fnmatchcase(name, pattern)


def _per_event(name: str, given: Any) -> Any:
    if given is None or given is False or callable(given) or (isinstance(given, str) and given):
        return given
    raise InputError(
        f"{option(name)} must be the name of a column or, in Python, a function of a chunk of "
        f"events. It can't be this {type(given).__name__}."
    )


def _key(given: Any) -> Any:
    if given is None or given is False:
        return given
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f'{option("key")} takes the names of columns, such as ["run", "event"], not {given!r}.'
        )
    return names


def _by_name(given: Any) -> tuple[tuple[str, Bins], ...]:
    if given is None:
        return ()
    if isinstance(given, Mapping):
        return tuple((str(name), _bins(bins)) for name, bins in given.items())
    return (("*", _bins(given)),)


def _bins(given: Any) -> Bins:
    if _is_count(given):
        return _within_limit(Bins(int(given)))
    try:
        numbers = tuple(map(float, getattr(given, "edges", given)))
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) > 1 and all(map(math.isfinite, numbers)) and not isinstance(given, str):
        rise = bool((np.diff(numbers) > 0).all())
        # TOML has no tuples, so three numbers that can't be edges stand for equal bins too.
        if len(numbers) == 3 and (isinstance(given, tuple) or not rise):
            size, low, high = numbers
            if size.is_integer() and size >= 1 and low < high:
                return _within_limit(Bins(int(size), span=(low, high)))
        if rise:
            return _within_limit(Bins(len(numbers) - 1, edges=numbers))
    raise InputError(
        f"{option('bins')} takes a number of bins, (number, low, high), or a list of finite edges "
        f"that rise, not {given!r}."
    )


def _is_count(given: Any) -> bool:
    is_whole = isinstance(given, Integral) and not isinstance(given, bool)
    return is_whole and isinstance(given, Real) and float(given) >= 1


def _within_limit(bins: Bins) -> Bins:
    if bins.size > MOST_BINS:
        raise InputError(f"A column can have {MOST_BINS:,} bins, not {bins.size:,}. Give fewer.")
    return bins
