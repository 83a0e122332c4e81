"""Shell-style patterns of names, as `only`, `exclude` and the `match` of a rule give them."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

from histagree.errors import InputError
from histagree.messages import nearest

Named = TypeVar("Named")


class Pattern:
    """A shell-style pattern, which matches a name, or a directory or file that the name lies in.

    Attributes:
        text: As the user wrote it.
        origin: Where, such as ``"rule 2 of rules.toml"``.
        prefix: What stands before its first wildcard.
        used: Whether it has matched anything yet. One that never does is probably a mistake.
    """

    def __init__(self, text: str, origin: str) -> None:
        self.text, self.origin, self.used = text, origin, False
        bare = text.strip("/") or text
        self.prefix = re.split(r"[*?[]", bare)[0]
        # Brackets are common in names, so they also stand for themselves.
        readings = dict.fromkeys([bare, bare.replace("[", "[[]")])
        forms = [fnmatch.translate(own + end) for own in readings for end in ("", "/*", ":*")]
        self._regex = re.compile("|".join(forms))
        # Every name that matches holds this, which is far quicker to look for.
        self._fragment = max(re.split(r"[*?]", bare.partition("[")[0]), key=len)

    def matches(self, name: str) -> bool:
        if self._fragment not in name or self._regex.match(name) is None:
            return False
        self.used = True
        return True

    def may_match_within(self, name: str) -> bool:
        """Whether it could match a longer name that begins with this one."""
        if self.prefix.startswith((f"{name}/", f"{name}:")):
            return True
        has_wildcard = self.prefix != self.text.strip("/")
        return has_wildcard and name.startswith(self.prefix)

    def complaint(self, names: Collection[str] = ()) -> str:
        """The sentence for a pattern that matched none of some names."""
        hint = f" The nearest name is {nearest(self.text, names, 0)[0]!r}." if names else ""
        return f"The pattern {self.text!r} of {self.origin} matches nothing.{hint}"


def patterns(given: Any, origin: str) -> list[Pattern]:
    """The patterns of an argument that is one, a list of them, or `None`."""
    return [Pattern(text, origin) for text in pattern_texts(given, origin)]


def selected(named: Mapping[str, Named], only: Any, exclude: Any) -> dict[str, Named]:
    """Those whose names match a pattern of `only`, if it has any, and none of `exclude`."""
    wanted, unwanted = patterns(only, "only"), patterns(exclude, "exclude")
    return {
        name: item
        for name, item in named.items()
        if (not wanted or matching(wanted, [name])) and not matching(unwanted, [name])
    }


def check_patterns(names: Collection[str], only: Any, exclude: Any) -> None:
    """Refuse a pattern that matches none of the names."""
    for pattern in patterns(only, "only") + patterns(exclude, "exclude"):
        if not any(map(pattern.matches, names)):
            raise InputError(pattern.complaint(names))


def matching(among: Iterable[Pattern], names: Collection[str]) -> list[Pattern]:
    """Those that match any of the names. Each is asked, so each knows whether it was used."""
    return [pattern for pattern in among for name in names if pattern.matches(name)]


def pattern_texts(given: Any, origin: str) -> list[str]:
    if given is None:
        return []
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{origin} takes a pattern such as 'muons/*', or a list, not {given!r}.")
    return texts
