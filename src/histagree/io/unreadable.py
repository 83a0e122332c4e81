"""Why an object can't be read, and the limits on its size."""

from __future__ import annotations

from histagree.limits import from_environment


class Unreadable(Exception):
    """Why an object can't be read. The message completes a sentence that starts with its name."""


class Unreachable(Unreadable):
    """A server gives no answer, so no other URL on it is worth trying."""


def damaged(what: object) -> Unreadable:
    """The reason for bytes that contradict themselves."""
    return Unreadable(f"is damaged: {what}. Copy or write the file again.")


def max_bins() -> int:
    """The most bins that a histogram may have."""
    return from_environment("HISTAGREE_MAX_BINS", default="1e8", example="bins, such as 2e8")


def max_bytes() -> int:
    """The most that a text file, or one histogram of another, may take when it is unpacked."""
    return from_environment("HISTAGREE_MAX_BYTES", default="1e9", example="bytes, such as 4e9")


def check_size(size: int) -> None:
    """Refuse so many bytes, if they are past the limit."""
    limit = max_bytes()
    if size > limit:
        raise Unreadable(
            f"is past the limit of {limit:,} bytes, unpacked. "
            "To read it, raise the environment variable HISTAGREE_MAX_BYTES."
        )


def check_bins(bins: int) -> None:
    """Refuse so many bins, if they are past the limit."""
    limit = max_bins()
    if bins > limit:
        raise too_large(f"{bins:,} bins", limit)


def too_large(size: str, limit: int) -> Unreadable:
    """The reason for an object past the limit."""
    return Unreadable(
        f"has {size}, past the limit of {limit:,} bins. "
        "To read it, raise the environment variable HISTAGREE_MAX_BINS."
    )
