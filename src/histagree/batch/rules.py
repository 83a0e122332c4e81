"""How each name is to be judged: the options of the call, `only`, `exclude` and the rules.

`Rules.settings` gives the answer for one name. The rest of this module reads the TOML file.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from histagree.batch.pair import Find
from histagree.batch.patterns import Pattern, matching, patterns
from histagree.batch.recipes import VariedAt, check_keys, recipes, relative_to
from histagree.comparison.options import NAMES, Options
from histagree.comparison.selection import Blinds
from histagree.comparison.systematic import Systematic
from histagree.errors import InputError
from histagree.io.addresses import is_url, masked
from histagree.io.events.options import NAMES as FILLING_KEYS
from histagree.io.events.options import Filling
from histagree.io.output import note_input
from histagree.io.text import decode
from histagree.messages import option
from histagree.stats import multiple_testing
from histagree.stats.toys import Toys

DEFAULTS: dict[str, Any] = {"method": "calibrated", "flow": True}
"""Unlike `compare`, a verdict must keep its false-alarm rate, and miss nothing."""

RULE_KEYS = (
    "match",
    "skip",
    "identical",
    "required",
    "expect",
    "conclusive",
    "alpha",
    "toys",
    "seed",
    *NAMES,
    *FILLING_KEYS,
)

KEYS_THAT_TAKE_TRUE = ("identical", "required", "flow")
KEYS_THAT_TAKE_NONE = ("scale", "range", "blind", "shared", "rebin")
"""TOML has no None, so a rule writes false."""
KEYS_THAT_TAKE_FALSE = ("skip", "expect", *KEYS_THAT_TAKE_TRUE, *KEYS_THAT_TAKE_NONE)
WORDS_FOR_FALSE = ("false", "no", "off", "none", "0")


MOST_HINTS = 3
"""How many unused patterns are told the nearest name, which is slow to find."""


class Settings(NamedTuple):
    """How one name is to be judged.

    Attributes:
        options: Those of its comparison.
        variations: Systematics whose histograms differ from pair to pair.
        cross_term: A histogram or a collection that has the pair's shared events, or `None`.
        must_be_identical: Whether a rule requires equal contents.
        skip: The reason to skip it, if there is one.
        alpha: A rule's own threshold for it.
        expected: A rule's reason why it differs.
        must_be_conclusive: Whether it fails unless it is shown to lie within its tolerance.
        expectation_is_bounded: Whether the rule that expects a difference also sets a tolerance.
        skipped_by_only: Whether it is skipped for no other reason than `only`.
        filling: What rules say of how to fill it, if it is a column of events.
        has_own_scale: Whether a rule gave its scale, and not the call.
    """

    options: Options
    variations: tuple[Find | VariedAt, ...]
    cross_term: Any
    must_be_identical: bool
    skip: str
    alpha: float | None
    expected: str | None
    must_be_conclusive: bool = False
    expectation_is_bounded: bool = False
    skipped_by_only: bool = False
    filling: Filling = Filling()
    has_own_scale: bool = False


class Rules:
    """Later rules override earlier ones, and all override the options of the call.

    The exception is `blind`: a rule's interval adds to what the call hid.

    Attributes:
        files: The paths that were read for the rules, which no output may replace.
        filling: What the call says of how to fill columns of events.
    """

    def __init__(
        self,
        options: dict[str, Any],
        only: Any = (),
        exclude: Any = (),
        config: Any = None,
        seed: int | None = None,
    ) -> None:
        self.files: list[str] = []
        options = dict(options)
        self.filling = _take_filling(options)
        self._call = _call_as_table(options, seed, self.files)
        self._only = patterns(only, option("only"))
        self._exclude = patterns(exclude, option("exclude"))
        self._has_config = bool(config)
        self._rules = read_rules(config, self.files)
        _check_conclusive([self._call, *(rule.table for rule in self._rules)])
        self._rule_number = {
            pattern: number for number, rule in enumerate(self._rules) for pattern in rule.patterns
        }
        self._combined: dict[tuple[int, ...], Settings] = {}

    def settings(self, *names: str) -> Settings:
        """Those of an entry, by its name and any other that it goes by."""
        numbers: tuple[int, ...] = ()
        if self._rules:
            matched = matching(self._rule_number, names)
            numbers = tuple(sorted({self._rule_number[pattern] for pattern in matched}))
        if numbers not in self._combined:
            self._combined[numbers] = _combined(self._call, [self._rules[n] for n in numbers])
        settings = self._combined[numbers]
        wanted = not self._only or matching(self._only, names)
        if self._exclude and matching(self._exclude, names):
            return settings._replace(skip=f"Left out by {option('exclude')}.")
        if not wanted:
            reason = f"Left out by {option('only')}."
            return settings._replace(skip=reason, skipped_by_only=not settings.skip)
        return settings

    def asks_for(self, name: str, word: str) -> bool:
        """Whether a pattern of `only` matches a name, and spells out a word of it."""
        return any(word in pattern.text and pattern.matches(name) for pattern in self._only)

    def may_want_within(self, name: str, runs: tuple[str, ...]) -> bool:
        """Whether `only` could match a name within a file, a run or a histogram of categories."""
        if runs and not all(pattern.prefix.startswith(runs) for pattern in self._only):
            return True  # A pattern that names no run holds in every run.
        return any(pattern.may_match_within(name) for pattern in self._only)

    def complaints(self, names: Collection[str]) -> list[str]:
        """A sentence for whatever had no effect. It is an error if a rule is required."""
        for pattern, number in self._rule_number.items():
            if self._rules[number].required and not pattern.used:
                raise InputError(
                    f"{pattern.complaint(names)} That rule is required: correct its match."
                )
        complaints = []
        if self._has_config and not self._rules:
            complaints.append("The configuration holds no rules.")
        every_pattern = (*self._only, *self._exclude, *self._rule_number)
        unused = [pattern for pattern in every_pattern if not pattern.used]
        for place, pattern in enumerate(unused):
            complaints.append(pattern.complaint(names if place < MOST_HINTS else ()))
        return complaints


def _take_filling(table: dict[str, Any]) -> Filling:
    """Take the options for events out of a table."""
    return Filling.checked(**{key: table.pop(key) for key in FILLING_KEYS if key in table})


def _call_as_table(options: dict[str, Any], seed: int | None, files: list[str]) -> dict[str, Any]:
    """The options of the call, checked and spelt as a rule's are, so that rules can update them."""
    table = DEFAULTS | options
    if "test" in table and table["test"] is None:
        del table["test"]
    systematics = tuple(recipes(table.pop("systematics", ()), Path(), files))
    conclusive = table.pop("conclusive", False)
    _check_verdict_keys({"conclusive": conclusive})
    method = Options.checked(**table).method
    table |= {"conclusive": conclusive, "systematics": systematics, "seed": seed or 0}
    if isinstance(method, Toys):
        rng = method.rng
        if rng is None or isinstance(rng, np.random.Generator):  # One draw serves the whole call.
            rng = int(np.random.default_rng(rng).integers(2**63))
        table |= {"method": "toys", "toys": method.n, "seed": rng}
    return table


def _check_conclusive(tables: list[dict[str, Any]]) -> None:
    if any(table.get("conclusive") for table in tables) and not any(map(_sets_tolerance, tables)):
        raise InputError(
            f"{option('conclusive', True)} asks that each size is shown to lie within a tolerance, "
            f"and there is none. Give one, such as {option('rtol', 0.02)}."
        )


def _sets_tolerance(table: dict[str, Any]) -> bool:
    return Options.checked(rtol=table.get("rtol", 0), atol=table.get("atol", 0)).has_tolerance


def _combined(call: dict[str, Any], rules: list[Rule]) -> Settings:
    """The settings of a name that some rules match."""
    table = dict(call)
    filling = Filling()
    for rule in rules:
        table |= rule.table
        filling = rule.filling.over(filling)

    # Only blind = false, which is None by now, shows what the call hid.
    call_blinds = call.get("blind") is not None and call["blind"] is not False
    rule_blinds = any("blind" in rule.table for rule in rules) and table["blind"] is not None
    if call_blinds and rule_blinds:
        table["blind"] = Blinds((call["blind"], table["blind"]))

    must_be_identical = table.pop("identical", False)
    if must_be_identical:  # Merged bins would hide differences.
        table["rebin"] = None
    skip = table.pop("skip", False) or ""
    alpha = table.pop("alpha", None)
    expected = table.pop("expect", False) or None
    expecting = [rule.table for rule in rules if "expect" in rule.table]
    is_bounded = bool(expected) and _sets_tolerance(expecting[-1])
    must_be_conclusive = bool(table.pop("conclusive"))

    toys, seed = table.pop("toys", Toys.n), table.pop("seed")
    if table["method"] == "toys":
        table["method"] = Toys(toys, seed)
    cross_term = None if _is_subset(table.get("shared")) else table.pop("shared", None)

    systematics = table.pop("systematics")
    ready = tuple(recipe for recipe in systematics if isinstance(recipe, Systematic))
    for_verdict = "test" not in table and table["method"] == "calibrated"
    options = replace(Options.checked(**table, systematics=ready), for_verdict=for_verdict)
    return Settings(
        options=options,
        variations=tuple(recipe for recipe in systematics if not isinstance(recipe, Systematic)),
        cross_term=cross_term,
        must_be_identical=must_be_identical,
        skip=skip,
        alpha=alpha,
        expected=expected,
        must_be_conclusive=must_be_conclusive,
        expectation_is_bounded=is_bounded and options.has_tolerance,  # A later rule may lift it.
        filling=filling,
        has_own_scale=any("scale" in rule.table for rule in rules),
    )


def _is_subset(shared: Any) -> bool:
    return isinstance(shared, str) and shared == "subset"  # An array would compare bin by bin.


def seeded(options: Options, name: str) -> Options:
    """Give a pair's toys a seed of their own, so that no split of the work changes them."""
    toys = options.method
    if not isinstance(toys, Toys):
        return options
    import hashlib  # It loads OpenSSL, and only toys need it.

    digest = hashlib.sha256(name.encode(errors="backslashreplace")).digest()
    entropy = np.random.default_rng(toys.rng).integers(2**63, size=2).tolist()
    seed = np.random.SeedSequence([*entropy, int.from_bytes(digest[:16])])
    return replace(options, method=Toys(toys.n, seed))


# The file of rules


class Rule(NamedTuple):
    """One ``[[rule]]``: the names that it applies to, what it sets, and whether it must match."""

    patterns: list[Pattern]
    table: dict[str, Any]
    required: bool
    filling: Filling


def read_rules(config: Any, files: list[str]) -> list[Rule]:
    """The rules of a file, or of a dict laid out like one. Each file read joins `files`."""
    if config is None:
        return []
    if isinstance(config, Mapping):
        label, folder, document = "config", Path(), config
    elif isinstance(config, str) and is_url(config):
        raise InputError(f"The rules {masked(config)} must be a local file. Download them first.")
    elif isinstance(config, str | os.PathLike):
        path = Path(config).expanduser()
        label, folder, document = os.fspath(config), path.parent, _read_toml(path)
        files.append(label)
    else:
        raise InputError(f"config must be the path of a TOML file, or a dict, not {config!r}.")
    rules = []
    for number, table in enumerate(_rule_tables(document, label), start=1):
        origin = f"rule {number} of {label}"
        try:
            rules.append(_checked_rule(dict(table), origin, folder, files))
        except InputError as error:
            raise InputError(f"In {origin}: {error}") from error.__cause__
    return rules


def _read_toml(path: Path) -> dict[str, Any]:
    import tomllib  # Most comparisons have no rules.

    try:  # It may be a pipe, as from the shell's <(...).
        text = decode(path.read_bytes(), os.fspath(path))
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the path.") from error
    note_input(path, os.fspath(path))
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    try:  # Text that was copied from a web page may have no-break spaces.
        return tomllib.loads(text.replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        lines = text.split("\n")
        place = re.search(r"at line (\d+)", str(error))
        line = (lines[int(place[1]) - 1] if place else lines[-1]).strip()
        quoted = f", in {line[:80]!r}" if line else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{quoted}. "
            "Write key = value, with text in straight quotes and numbers with a decimal point."
        ) from error


def _rule_tables(document: Mapping[str, Any], label: str) -> list[Mapping[str, Any]]:
    for key in document:
        if key in RULE_KEYS:
            raise InputError(
                f"In {label}, {key!r} stands outside any rule. "
                'Put the lines [[rule]] and match = "*" before it.'
            )
    check_keys(document, ["rule"], label)
    tables = document.get("rule", [])
    if not isinstance(tables, list) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError(f"In {label}, begin each rule with [[rule]], in double brackets.")
    return tables


def _checked_rule(table: dict[str, Any], origin: str, folder: Path, files: list[str]) -> Rule:
    """A rule is checked as it is read, whether or not it will match anything."""
    check_keys(table, RULE_KEYS, "A rule")
    if not table.get("match"):
        raise InputError('It needs the names that it applies to, such as match = "muons/*".')
    own_patterns = patterns(table.pop("match"), origin)
    if not table:
        raise InputError("It sets nothing. Add an option, identical = true, or skip with a reason.")
    _check_quoted_booleans(table)
    _check_verdict_keys(table)
    if "alpha" in table:
        table["alpha"] = multiple_testing.checked_alpha(table["alpha"])
    for key in KEYS_THAT_TAKE_NONE:
        if table.get(key) is False:
            table[key] = None
    if isinstance(table.get("shared"), str) and not _is_subset(table["shared"]):
        table["shared"] = relative_to(table["shared"], folder)
    if "toys" in table and table.setdefault("method", "toys") != "toys":
        raise InputError(f'toys needs method = "toys", not {table["method"]!r}.')
    Toys(table.get("toys", 1), table.get("seed"))  # This raises if either is wrong.
    if "systematics" in table:
        table["systematics"] = tuple(recipes(table["systematics"], folder, files))
    options = {key: table[key] for key in NAMES if key in table and key != "systematics"}
    if options.get("method") == "toys":
        del options["method"]
    Options.checked(**options)  # And so does this.
    required = table.pop("required", False)
    filling = _take_filling(table)
    return Rule(own_patterns, table, required, filling)


def _check_quoted_booleans(table: dict[str, Any]) -> None:
    """In quotes, a word for false would pass for a reason or an address, and do the opposite."""
    for key, value in table.items():
        word = value.strip().lower() if isinstance(value, str) else ""
        if word in WORDS_FOR_FALSE and key in KEYS_THAT_TAKE_FALSE:
            meant = "false"
        elif word == "true" and key in KEYS_THAT_TAKE_TRUE:
            meant = "true"
        else:
            continue
        raise InputError(
            f'{key} = "{value}" is in quotes, which make it text, and not true or false. '
            f"Write {key} = {meant}, without quotes."
        )


def _check_verdict_keys(table: dict[str, Any]) -> None:
    """Check the keys that bear on the verdict, and not on the test."""
    for key, example in (("skip", "timing varies between runs"), ("expect", "new material map")):
        reason = table.get(key, False)
        if reason is not False and not (isinstance(reason, str) and reason.strip()):
            raise InputError(f'{key} takes the reason, such as {key} = "{example}".')
    for key in ("identical", "required", "conclusive"):
        if not isinstance(table.get(key, False), bool | np.bool_):
            raise InputError(f"{key} must be true or false, not {table[key]!r}.")
