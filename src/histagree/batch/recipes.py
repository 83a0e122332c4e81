"""Systematics as a rule or the command spells them: dicts with a ``kind``."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from histagree.batch.pair import Find
from histagree.batch.patterns import pattern_texts
from histagree.comparison.systematic import Systematic
from histagree.errors import HistagreeWarning, InputError
from histagree.io.addresses import is_url
from histagree.io.matrices import matrix_of
from histagree.messages import suggestion
from histagree.stats import checks

SYSTEMATIC_KEYS = {
    "find": ((), ("exclude",)),
    "shape": (("name",), ("up", "down", "of")),
    "norm": (("name", "fraction"), ("of",)),
    "lognormal": (("name", "kappa"), ("of",)),
    "free": (("name",), ("of", "bounds")),
    "per_bin": (("name", "fraction"), ()),
    "covariance": (("name", "matrix"), ()),
}
"""For each kind of systematic, the keys that it needs and those that it may have."""


class VariedAt(NamedTuple):
    """Variations by their addresses. Each may be a collection, with one for each pair."""

    name: str
    up: str | None
    down: str | None
    of: Any


Recipe = Systematic | Find | VariedAt
"""A systematic, or how to get it for each pair."""


def recipes(given: Any, folder: Path, files: list[str]) -> Iterator[Recipe]:
    """Check some systematics. Files that they name are relative to `folder`, and join `files`."""
    if isinstance(given, Systematic):
        yield given
    elif isinstance(given, Mapping):
        yield _recipe(dict(given), folder, files)
    elif isinstance(given, Iterable) and not isinstance(given, str):
        for item in given:
            yield from recipes(item, folder, files)
    else:
        raise InputError(
            f"systematics holds {given!r}. Give a list, each made by Systematic or like "
            '{kind = "norm", name = "lumi", fraction = 0.02}.'
        )


def _recipe(table: dict[str, Any], folder: Path, files: list[str]) -> Recipe:
    kind = table.pop("kind", None)
    checks.choice("The kind of a systematic", kind, SYSTEMATIC_KEYS)
    needed, optional = SYSTEMATIC_KEYS[kind]
    check_keys(table, needed + optional, f"A systematic of the kind {kind}")
    for key in needed:
        if key not in table:
            raise InputError(f"A systematic of the kind {kind} needs the key {key!r}.")
    if kind == "find":
        return Find(tuple(pattern_texts(table.get("exclude"), "exclude")))
    if kind == "shape":
        up, down = relative_to(table.get("up"), folder), relative_to(table.get("down"), folder)
        if up is None and down is None:
            raise InputError(f"The systematic {table['name']!r} needs up, down or both.")
        return VariedAt(table["name"], up, down, table.get("of"))
    if "matrix" in table:
        table["matrix"] = matrix_of(table["matrix"], folder, files)
    with warnings.catch_warnings(action="ignore", category=HistagreeWarning):  # Results say it.
        systematic: Systematic = getattr(Systematic, kind)(**table)
    return systematic


def check_keys(table: Iterable[Any], known: Collection[str], owner: str) -> None:
    for key in table:
        if key not in known:
            hint = suggestion(str(key).strip().lower(), known)
            hint = hint or f" Its keys are: {', '.join(known)}."
            raise InputError(f"{owner} has no key {key!r}.{hint}")


def relative_to(address: Any, folder: Path) -> str | None:
    """An address in a file of rules starts from that file's folder."""
    if address is None:
        return None
    if not isinstance(address, str):
        raise InputError(f"A variation is given as 'file.root:name', not as {address!r}.")
    if folder == Path() or is_url(address) or Path(address).expanduser().is_absolute():
        return address
    return f"{folder.as_posix()}/{address}"
