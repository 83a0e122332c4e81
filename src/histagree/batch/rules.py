"""How each name is to be judged: the options of the call, `only`, `exclude` and the rules."""

from __future__ import annotations

import hashlib
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from histagree.batch import config
from histagree.batch.pair import Find
from histagree.batch.patterns import matching, patterns
from histagree.batch.recipes import VariedAt, recipes
from histagree.comparison.options import Options
from histagree.comparison.selection import Blinds
from histagree.errors import InputError
from histagree.messages import option
from histagree.stats.toys import Toys
from histagree.systematic import Systematic

DEFAULTS: dict[str, Any] = {"method": "calibrated", "flow": True}
"""A verdict must keep its false-alarm rate, and miss nothing."""
HINTS = 3
"""How many idle patterns are told the nearest name, which is slow to find."""


class Settings(NamedTuple):
    """How one name is to be judged."""

    options: Options
    pending: tuple[Find | VariedAt, ...]
    """Systematics that differ from pair to pair."""
    shared: Any
    """A histogram or a collection that has the pair's cross term."""
    exact: bool
    skip: str
    alpha: float | None
    expected: str | None
    by_only: bool = False
    """Whether it is skipped for no other reason than `only`."""


class Rules:
    """Later rules override earlier ones, and all override the options of the call.

    The exception is `blind`: a rule's interval adds to what the call hid.
    """

    def __init__(
        self, options: dict[str, Any], only: Any, exclude: Any, file: Any, seed: Any = None
    ) -> None:
        self.files: list[str] = []
        """Those that were read for the rules."""
        given = DEFAULTS | options
        if given.get("test", "") is None:
            del given["test"]
        systematics = tuple(recipes(given.pop("systematics", ()), Path(), self.files))
        method = Options.from_keywords(given).method
        self._base: dict[str, Any] = given | {"systematics": systematics, "seed": seed or 0}
        if isinstance(method, Toys):
            seed = method.rng
            if seed is None or isinstance(seed, np.random.Generator):  # One draw serves the run.
                seed = int(np.random.default_rng(seed).integers(2**63))
            self._base |= {"method": "toys", "toys": method.n, "seed": seed}
        self._only, self._exclude = (
            patterns(only, option("only")),
            patterns(exclude, option("exclude")),
        )
        self._file, self._rules = file, config.read(file, self.files)
        self._rule_of = {one: i for i, rule in enumerate(self._rules) for one in rule.patterns}
        self._patterns = list(self._rule_of)
        self._known: dict[tuple[int, ...], Settings] = {}

    def settings(self, *names: str) -> Settings:
        """Those of an entry, by its name and any other that it goes by."""
        key: tuple[int, ...] = ()
        if self._rules:
            key = tuple(sorted({self._rule_of[one] for one in matching(self._patterns, names)}))
        if key not in self._known:
            self._known[key] = self._combine(key)
        settings = self._known[key]
        if self._only or self._exclude:
            wanted = not self._only or matching(self._only, names)
            if matching(self._exclude, names):
                return settings._replace(skip=f"Left out by {option('exclude')}.")
            if not wanted:
                return settings._replace(
                    skip=f"Left out by {option('only')}.", by_only=not settings.skip
                )
        return settings

    def may_want_within(self, name: str, runs: tuple[str, ...]) -> bool:
        """Whether `only` could match a name within a file, a run or a histogram of categories."""
        if runs and not all(one.start.startswith(runs) for one in self._only):
            return True
        return any(one.may_match_within(name) for one in self._only)

    def complaints(self, names: Collection[str]) -> list[str]:
        """A sentence for whatever had no effect. It is an error if a rule is required."""
        unused = [one for one in (*self._only, *self._exclude, *self._patterns) if not one.used]
        for one in unused:
            if one in self._rule_of and self._rules[self._rule_of[one]].required:
                raise InputError(
                    f"{one.complaint(names)} That rule is required: correct its match."
                )
        empty = ["The configuration holds no rules."] if self._file and not self._rules else []
        return empty + [one.complaint(names if i < HINTS else ()) for i, one in enumerate(unused)]

    def _combine(self, matched: tuple[int, ...]) -> Settings:
        table, hidden, ruled = dict(self._base), self._base.get("blind"), False
        for index in matched:
            table |= self._rules[index].settings
            ruled |= "blind" in self._rules[index].settings
        # Only blind = false shows what the call hid.
        if ruled and table["blind"] is not None and hidden is not None and hidden is not False:
            table["blind"] = Blinds((hidden, table["blind"]))
        if table.get("identical"):  # Merged bins would hide differences.
            table["rebin"] = None
        exact, skip = table.pop("identical", False), table.pop("skip", False) or ""
        alpha, expected = table.pop("alpha", None), table.pop("expect", False) or None
        toys, seed = table.pop("toys", Toys.n), table.pop("seed")
        if table["method"] == "toys":
            table["method"] = Toys(toys, seed)
        is_word = isinstance(table.get("shared"), str) and table["shared"] == "subset"
        shared = None if is_word else table.pop("shared", None)
        every = table.pop("systematics")
        ready = tuple(one for one in every if isinstance(one, Systematic))
        pending = tuple(one for one in every if not isinstance(one, Systematic))
        by_scan = "test" not in table and table["method"] == "calibrated"
        options = Options(**table, systematics=ready, for_verdict=by_scan)
        return Settings(options, pending, shared, exact, skip, alpha, expected)


def seeded(options: Options, name: str) -> Options:
    """Give a pair's toys a seed of their own, so that no split of the work changes them."""
    toys = options.method
    if not isinstance(toys, Toys):
        return options
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).digest()
    entropy = np.random.default_rng(toys.rng).integers(2**63, size=2).tolist()
    seed = np.random.SeedSequence([*entropy, int.from_bytes(digest[:16])])
    return replace(options, method=Toys(toys.n, seed))
