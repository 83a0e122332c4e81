"""Shell-style patterns of names, for `only`, `exclude` and rules."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Collection, Iterable
from typing import Any

from histagree.errors import InputError
from histagree.messages import nearest


class Pattern:
    """Matches a name, or a directory or file that the name lies in. It remembers if it ever did."""

    def __init__(self, text: str, origin: str) -> None:
        self.text, self.origin, self.used = text, origin, False
        bare = text.strip("/") or text
        # Brackets are common in names, so the text also stands for itself.
        forms = [f"{bare}{tail}" for tail in ("", "/*", ":*")]
        literal = rf"{re.escape(bare)}(?:\Z|[/:])"
        self._match = re.compile("|".join([*map(fnmatch.translate, forms), literal])).match
        self.start = re.split(r"[*?[]", bare)[0]
        self.fragment = max(re.split(r"[*?]", bare.partition("[")[0]), key=len)
        """Every name that matches holds this, which is far quicker to look for."""

    def matches(self, name: str) -> bool:
        found = self._match(name) is not None
        self.used |= found
        return found

    def may_match_within(self, name: str) -> bool:
        """Whether it could match a longer name that begins with this one."""
        is_open = self.start != self.text.strip("/")
        return self.start.startswith((f"{name}/", f"{name}:")) or (
            is_open and name.startswith(self.start)
        )

    def complaint(self, names: Collection[str] = ()) -> str:
        hint = f" The nearest name is {nearest(self.text, names, 0)[0]!r}." if names else ""
        return f"The pattern {self.text!r} of {self.origin} matches nothing.{hint}"


def patterns(given: Any, origin: str) -> list[Pattern]:
    return [Pattern(text, origin) for text in texts(given, origin)]


def texts(given: Any, origin: str) -> list[str]:
    found = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if given is not None and not all(isinstance(text, str) for text in found):
        raise InputError(f"{origin} takes a pattern such as 'muons/*', or a list, not {given!r}.")
    return [] if given is None else found


def matching(among: list[Pattern], names: Iterable[str]) -> list[Pattern]:
    """Those that match any of the names. Each is asked, so each remembers."""
    return [one for name in names for one in among if one.fragment in name and one.matches(name)]
