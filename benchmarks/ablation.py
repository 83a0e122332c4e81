"""What one constant or correction is worth: the same draws, tested with it and without it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from histagree import Bump

LEVELS = np.array([0.5, 0.05, 0.01, 0.001])


class Switch(NamedTuple):
    """A part of a method, and how to switch it off."""

    words: str
    owner: Any
    """The module or class that has it."""
    name: str
    value: Any
    """What takes its place."""
    scenario: str
    """Where that shows most."""
    test: str | Bump = "scan"

    def off(self):
        """A context in which the method lacks it."""
        return mock.patch.object(self.owner, self.name, self.value)


Pvalues = Callable[[str, Any], tuple[np.ndarray, np.ndarray]]
"""For a scenario and a test, those of agreeing and of differing pairs, always of the same draws."""


def figures(agreeing, differing):
    """The false alarms at each level, and the power: at a true 5%, and at p ≤ 0.001."""
    cuts = np.quantile(agreeing, 0.05), 0.001
    return [*np.mean(agreeing[:, None] <= LEVELS, axis=0), *np.mean(differing[:, None] <= cuts, 0)]


def _percent(share):
    return f"{100 * share:.{0 if share >= 0.1 else 1 if share >= 0.02 else 2}f}"


def table(switches, pvalues: Pvalues):
    """The rows and the headers. Each cell goes from the method as it is to that without a part."""
    as_it_is, rows = cache(pvalues), []
    for switch in switches:
        before = figures(*as_it_is(switch.scenario, switch.test))
        with switch.off():
            after = figures(*pvalues(switch.scenario, switch.test))
        cells = [f"{_percent(a)} → {_percent(b)}" for a, b in zip(before, after, strict=True)]
        test = "Bump" if isinstance(switch.test, Bump) else switch.test
        rows.append([switch.words, f"`{switch.scenario}`", f"`{test}`", *cells])
    levels = [f"At {100 * level:g}%" for level in LEVELS]
    return rows, ["Without", "Scenario", "Test", *levels, "Power, 5%", "Power, 0.1%"]
