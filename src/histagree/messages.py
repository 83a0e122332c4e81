"""How messages spell things: an option, a list of names, a user's own text, a near name."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

AS_FLAGS = ContextVar("as_flags", default=False)
MOST_CANDIDATES = 2000
"""How many names difflib is given to choose from."""


def option(name: str, value: Any = ...) -> str:
    """An option, with a value or without, as the user would write it.

    Examples:
        >>> option("method", "calibrated")
        "method='calibrated'"
        >>> with as_flags():
        ...     option("method", "calibrated"), option("flow", False), option("range", (0, 5))
        ('--method calibrated', '--no-flow', '--range 0:5')
    """
    if not AS_FLAGS.get():
        return name if value is ... else f"{name}={value!r}"
    if value is ... or isinstance(value, bool):
        return f"--no-{name}" if value is False else f"--{name}"
    if isinstance(value, tuple):
        value = ":".join("" if end is None else str(end).removesuffix(".0") for end in value)
    return f"--{name} {value}"


@contextmanager
def as_flags(wanted: bool = True) -> Iterator[None]:
    """Within the block, messages name flags."""
    before = AS_FLAGS.set(wanted)
    try:
        yield
    finally:
        AS_FLAGS.reset(before)


def some(names: Sequence[str], most: int = 3) -> str:
    """The first few names, and how many more there are."""
    named = ", ".join(names[:most])
    return named if len(names) <= most else f"{named} and {len(names) - most:,} more"


def sentence(text: str) -> str:
    """Begin a message with a capital."""
    return text[0].upper() + text[1:]


def described(error: BaseException) -> str:
    """An error that is not ours, as a part of a sentence."""
    return f"{type(error).__name__}: {error}".rstrip(". :")


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text can't steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> list[str]:
    """Up to three of the known names, the nearest first, whatever their case."""
    from difflib import get_close_matches

    word, names = word.lower(), {name.lower(): name for name in sorted(known, reverse=True)}
    likely = list(names)
    if len(likely) > MOST_CANDIDATES:
        # difflib is slow, so it gets those that share the most pairs of letters.
        pairs = {word[i : i + 2] for i in range(len(word) - 1)}
        likely.sort(key=lambda name: -sum(pair in name for pair in pairs))
        likely = likely[:MOST_CANDIDATES]
    return [names[name] for name in get_close_matches(word, likely, cutoff=cutoff)]


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence that names the nearest, if any is near."""
    near = nearest(word, known, cutoff)
    return f" Did you mean {near[0]!r}?" if near else ""
