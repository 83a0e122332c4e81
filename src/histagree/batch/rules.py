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
from histagree.batch.patterns import any_matches, patterns
from histagree.batch.recipes import Shape, recipes
from histagree.pipeline.options import Options
from histagree.stats.toys import Toys
from histagree.systematic import Systematic

DEFAULTS: dict[str, Any] = {"method": "calibrated", "flow": True}
"""A verdict must keep its false-alarm rate, and miss nothing."""


class Settings(NamedTuple):
    options: Options
    pending: tuple[Find | Shape, ...]
    """Systematics that differ from pair to pair."""
    exact: bool
    skip: str


class Rules:
    """Later rules override earlier ones, and all override the options of the call."""

    def __init__(
        self, options: dict[str, Any], only: Any, exclude: Any, file: Any, seed: Any = None
    ) -> None:
        self.files: list[str] = []
        """Those that were read for the rules."""
        given = DEFAULTS | options
        systematics = tuple(recipes(given.pop("systematics", ()), Path(), self.files))
        method = Options.from_keywords(given).method
        self._base: dict[str, Any] = given | {"systematics": systematics, "seed": seed or 0}
        if isinstance(method, Toys):
            seed = method.rng
            if seed is None or isinstance(seed, np.random.Generator):  # One draw serves the run.
                seed = int(np.random.default_rng(seed).integers(2**63))
            self._base |= {"method": "toys", "toys": method.n, "seed": seed}
        self._only, self._exclude = patterns(only, "only"), patterns(exclude, "exclude")
        self._file, self._rules = file, config.read(file, self.files)
        self._known: dict[tuple[int, ...], Settings] = {}

    def settings(self, name: str) -> Settings:
        matched = [i for i, rule in enumerate(self._rules) if any_matches(rule.patterns, name)]
        if (key := tuple(matched)) not in self._known:
            self._known[key] = self._combine(key)
        settings = self._known[key]
        if self._only or self._exclude:
            wanted = not self._only or any_matches(self._only, name)
            if any_matches(self._exclude, name):
                return settings._replace(skip="Left out by exclude.")
            if not wanted:
                return settings._replace(skip="Left out by only.")
        return settings

    def complaints(self, names: Collection[str]) -> list[str]:
        """A sentence for whatever had no effect."""
        every = [*self._only, *self._exclude, *(p for rule in self._rules for p in rule.patterns)]
        empty = ["The configuration holds no rules."] if self._file and not self._rules else []
        return empty + [pattern.complaint(names) for pattern in every if not pattern.used]

    def _combine(self, matched: tuple[int, ...]) -> Settings:
        table = dict(self._base)
        for index in matched:
            table |= self._rules[index].settings
        exact, skip = table.pop("identical", False), table.pop("skip", False) or ""
        toys, seed = table.pop("toys", Toys.n), table.pop("seed")
        if table["method"] == "toys":
            table["method"] = Toys(toys, seed)
        every = table.pop("systematics")
        ready = tuple(one for one in every if isinstance(one, Systematic))
        pending = tuple(one for one in every if not isinstance(one, Systematic))
        return Settings(Options(**table, systematics=ready), pending, exact, skip)


def seeded(options: Options, name: str) -> Options:
    """Give a pair's toys a seed of their own, so that no split of the work changes them."""
    toys = options.method
    if not isinstance(toys, Toys):
        return options
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).digest()
    entropy = np.random.default_rng(toys.rng).integers(2**63, size=2).tolist()
    seed = np.random.SeedSequence([*entropy, int.from_bytes(digest[:16])])
    return replace(options, method=Toys(toys.n, seed))
