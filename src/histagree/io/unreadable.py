"""Why an object can't be read, and the limit on its size."""

from __future__ import annotations

import os

from histagree.errors import InputError


class Unreadable(Exception):
    """Why an object can't be read. The message completes a sentence that starts with its name."""


def damaged(what: object) -> Unreadable:
    """The reason for bytes that contradict themselves."""
    return Unreadable(f"is damaged: {what}. Copy or write the file again.")


def decode(raw: bytes) -> str:
    """ROOT's strings have no encoding. Those that aren't UTF-8 are mostly Latin-1."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def max_bins() -> int:
    """The most bins that a histogram may have."""
    text = os.environ.get("HISTAGREE_MAX_BINS") or "1e8"
    try:
        if float(text) >= 1:
            return int(float(text))
    except (ValueError, OverflowError):
        pass
    raise InputError(f"HISTAGREE_MAX_BINS is {text!r}. Set it to a number of bins, such as 2e8.")


def too_large(size: str, limit: int) -> Unreadable:
    """The reason for an object past the limit."""
    return Unreadable(
        f"has {size}, past the limit of {limit:,} bins. "
        "To read it, raise the environment variable HISTAGREE_MAX_BINS."
    )
