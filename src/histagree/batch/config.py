"""Reading the TOML file of rules."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from histagree.batch.patterns import Pattern, patterns
from histagree.batch.recipes import check_keys, recipes, relative_to
from histagree.comparison.options import NAMES, Options
from histagree.errors import InputError
from histagree.readers.address import is_url, masked
from histagree.readers.matrices import decoded
from histagree.stats import corrections
from histagree.stats.toys import Toys

KEYS = ("match", "skip", "identical", "required", "expect", "alpha", "toys", "seed", *NAMES)


class Rule(NamedTuple):
    patterns: list[Pattern]
    settings: dict[str, Any]
    required: bool


def read(config: Any, files: list[str]) -> list[Rule]:
    """The rules of a file, or of a dict laid out like one. Each file read joins `files`."""
    if config is None:
        return []
    if isinstance(config, Mapping):
        label, folder, data = "config", Path(), config
    elif isinstance(config, str) and is_url(config):
        raise InputError(f"The rules {masked(config)} must be a local file. Download them first.")
    elif isinstance(config, str | os.PathLike):
        path = Path(config).expanduser()
        label, folder, data = os.fspath(config), path.parent, _parse(path)
        files.append(label)
    else:
        raise InputError(f"config must be the path of a TOML file, or a dict, not {config!r}.")
    if stray := [key for key in data if key in KEYS]:
        raise InputError(
            f"In {label}, {stray[0]!r} stands outside any rule. "
            'Put the lines [[rule]] and match = "*" before it.'
        )
    check_keys(data, ["rule"], label)
    tables = data.get("rule", [])
    if not isinstance(tables, list) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError(f"In {label}, begin each rule with [[rule]], in double brackets.")
    rules = []
    for number, table in enumerate(tables, 1):
        origin = f"rule {number} of {label}"
        try:
            rules.append(_rule(dict(table), origin, folder, files))
        except InputError as error:
            raise InputError(f"In {origin}: {error}") from error.__cause__
    return rules


def _parse(path: Path) -> dict[str, Any]:
    try:
        text = re.sub("\r\n?", "\n", decoded(path.read_bytes()))
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the path.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not text. Give a TOML file, saved as UTF-8.") from error
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    try:  # Text that was copied from a web page may have no-break spaces.
        return tomllib.loads(text.replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
        raise InputError(
            f"{path} is not valid TOML: {error}{line and f', in {line[:80]!r}'}. "
            "Write key = value, with text in straight quotes and numbers with a decimal point."
        ) from error


def _rule(table: dict[str, Any], origin: str, folder: Path, files: list[str]) -> Rule:
    check_keys(table, KEYS, "A rule")
    if not table.get("match"):
        raise InputError('It needs the names that it applies to, such as match = "muons/*".')
    matching = patterns(table.pop("match"), origin)
    if not table:
        raise InputError("It sets nothing. Add an option, identical = true, or skip with a reason.")
    _check_verdict(table)
    for key in ("scale", "range", "blind", "shared", "rebin"):  # TOML has no None.
        if table.get(key) is False:
            table[key] = None
    if isinstance(table.get("shared"), str) and table["shared"] != "subset":
        table["shared"] = relative_to(table["shared"], folder)
    if "toys" in table and table.setdefault("method", "toys") != "toys":
        raise InputError(f'toys needs method = "toys", not {table["method"]!r}.')
    Toys(table.get("toys", 1), table.get("seed"))
    if "systematics" in table:
        table["systematics"] = tuple(recipes(table["systematics"], folder, files))
    plain = {key: table[key] for key in NAMES if key in table and key != "systematics"}
    if plain.get("method") == "toys":
        del plain["method"]
    Options(**plain)
    return Rule(matching, table, table.pop("required", False))


def _check_verdict(table: dict[str, Any]) -> None:
    """Check the keys that bear on the verdict, and not on the test."""
    for key, example in (("skip", "timing varies between runs"), ("expect", "new material map")):
        reason = table.get(key, False)
        if reason is not False and not (isinstance(reason, str) and reason.strip()):
            raise InputError(f'{key} takes the reason, such as {key} = "{example}".')
    for key in ("identical", "required"):
        if not isinstance(table.get(key, False), bool):
            raise InputError(f"{key} must be true or false, not {table[key]!r}.")
    if "alpha" in table:
        table["alpha"] = corrections.level(table["alpha"])
