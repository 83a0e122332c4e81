"""The nearest names to one that was mistyped."""

from __future__ import annotations

from collections.abc import Iterable

MOST = 2000


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> list[str]:
    """Up to three of the known names, the nearest first, whatever their case."""
    from difflib import get_close_matches

    word, names = word.lower(), {name.lower(): name for name in sorted(known, reverse=True)}
    likely = list(names)
    if len(likely) > MOST:  # difflib is slow, so it gets those that share most pairs of letters.
        pairs = {word[i : i + 2] for i in range(len(word) - 1)}
        likely = sorted(likely, key=lambda name: -sum(pair in name for pair in pairs))[:MOST]
    return [names[name] for name in get_close_matches(word, likely, cutoff=cutoff)]


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence that names the nearest, if any is near."""
    near = nearest(word, known, cutoff)
    return f" Did you mean {near[0]!r}?" if near else ""
