"""How messages spell things: an option, a list of names, and a user's own text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

AS_FLAGS = ContextVar("as_flags", default=False)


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
        return f"--{'no-' * (value is False)}{name}"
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
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" * (len(names) > most))


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text can't steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
