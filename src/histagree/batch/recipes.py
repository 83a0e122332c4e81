"""Systematics as a rule or the command spells them: a dict with a ``kind``."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from histagree.batch.pair import Find
from histagree.batch.patterns import texts
from histagree.errors import HistagreeWarning, InputError
from histagree.messages import suggestion
from histagree.readers.address import is_url
from histagree.readers.matrices import matrix_of
from histagree.stats import checks
from histagree.systematic import Systematic

KEYS = {
    "find": ((), ("exclude",)),
    "shape": (("name",), ("up", "down", "of")),
    "norm": (("name", "fraction"), ("of",)),
    "lognormal": (("name", "kappa"), ("of",)),
    "free": (("name",), ("of", "bounds")),
    "per_bin": (("name", "fraction"), ()),
    "covariance": (("name", "matrix"), ()),
}
"""The keys that each kind needs, and those that it may have."""


class VariedAt(NamedTuple):
    """Variations by their addresses. Each may be a collection, with one for each pair."""

    name: str
    up: str | None
    down: str | None
    of: Any


Recipe = Systematic | Find | VariedAt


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


def check_keys(table: Iterable[Any], known: Iterable[str], owner: str) -> None:
    choices = list(known)
    for key in table:
        if key not in choices:
            hint = suggestion(str(key).strip().lower(), choices)
            hint = hint or f" Its keys are: {', '.join(choices)}."
            raise InputError(f"{owner} has no key {key!r}.{hint}")


def _recipe(table: dict[str, Any], folder: Path, files: list[str]) -> Recipe:
    kind = table.pop("kind", None)
    checks.choice("The kind of a systematic", kind, KEYS)
    needed, optional = KEYS[kind]
    check_keys(table, needed + optional, f"A systematic of the kind {kind}")
    if lacking := [key for key in needed if key not in table]:
        raise InputError(f"A systematic of the kind {kind} needs the key {lacking[0]!r}.")
    if kind == "find":
        return Find(tuple(texts(table.get("exclude"), "exclude")))
    if kind == "shape":
        up, down = (relative_to(table.get(key), folder) for key in ("up", "down"))
        if up is None and down is None:
            raise InputError(f"The systematic {table['name']!r} needs up, down or both.")
        return VariedAt(table["name"], up, down, table.get("of"))
    if "matrix" in table:
        table["matrix"] = matrix_of(table["matrix"], folder, files)
    with warnings.catch_warnings(action="ignore", category=HistagreeWarning):  # Results say it.
        systematic: Systematic = getattr(Systematic, kind)(**table)
    return systematic


def relative_to(text: Any, folder: Path) -> str | None:
    if text is not None and not isinstance(text, str):
        raise InputError(f"A variation is given as 'file.root:name', not as {text!r}.")
    if text is None or folder == Path() or is_url(text) or Path(text).expanduser().is_absolute():
        return text
    return f"{folder.as_posix()}/{text}"
