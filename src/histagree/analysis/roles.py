"""Which datasets are the data, which make each process or signal, and how each is scaled."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from numbers import Integral, Real
from typing import Any

from histagree.errors import InputError
from histagree.messages import some, suggestion

Groups = dict[str, list[str]]


@dataclass
class Roles:
    """What becomes of each dataset.

    Attributes:
        data: The datasets whose sum is the data.
        processes: The datasets of each process, from the bottom of the stack up.
        signals: Those of each signal.
        factors: What multiplies the weights of a dataset.
        ungrouped: The datasets that `groups` was given for and does not mention.
    """

    data: list[str]
    processes: Groups
    signals: Groups
    factors: dict[str, float] = field(default_factory=dict)
    ungrouped: list[str] = field(default_factory=list)


def assign(datasets: list[str], data: Any, signal: Any, groups: Any, factors: Any) -> Roles:
    """Work out the roles from the arguments of `Analysis.from_hists`."""
    wanted = {
        name if name is None else str(name): _texts(members, f"The group {name!r}")
        for name, members in _table(groups, "groups", "{'top': ['ttbar', 'single_top_*']}").items()
    }
    names = [name for name in wanted if name is not None]
    known = list(dict.fromkeys([*names, *datasets]))
    observed, sought = (
        _chosen(_texts(given, role), known, role)
        for given, role in ((data, "data"), (signal, "signal"))
    )
    # A pattern such as "*" must not sweep the data or a signal into a background.
    grouped = _grouped(wanted, datasets, {*observed, *sought})
    dropped = grouped.pop(None, [])
    owners = {one: name for name, members in grouped.items() for one in members}
    every: Groups = {name: members for name, members in grouped.items() if name is not None}
    alone = [one for one in datasets if one not in owners and one not in dropped]
    if clash := next((one for one in alone if one in every), None):
        raise InputError(f"The group {clash!r} lacks the dataset of that name. Add it, or rename.")
    every |= {one: [one] for one in alone}
    for role, chosen in (("data", observed), ("signal", sought)):
        for name in chosen:
            if name in owners and name not in every and owners[name] not in chosen:
                raise InputError(
                    f"{name!r} is named in {role} and in the group {owners[name]!r}. "
                    f"Take it out of the group, or give the group as {role}."
                )
    if both := [name for name in observed if name in sought]:
        raise InputError(f"{both[0]!r} is both data and a signal. Name it once.")
    roles = Roles(
        [one for name in observed for one in every.get(name, ())],
        {name: own for name, own in every.items() if name not in observed + sought},
        {name: every[name] for name in sought if name in every},
    )
    if not roles.data or not roles.processes:
        lacking = "the data" if roles.processes else "a process"
        raise InputError(f"No dataset is left for {lacking}. They are {some(datasets, 20)}.")
    roles.factors = _factors(factors, datasets, every, roles.data)
    roles.ungrouped = [one for one in alone if one in roles.processes] if names else []
    return roles


def matching(text: str, known: Collection[str], origin: str, what: str = "dataset") -> list[str]:
    """The name itself, or else all that it matches as a pattern. It must find something."""
    found = [text] if text in known else [name for name in known if fnmatchcase(name, text)]
    if not found:
        hint = suggestion(text, known, 0.5) or f" There are {some(list(known), 20)}."
        raise InputError(f"{text!r} in {origin} is no {what}, and matches none.{hint}")
    return found


def _chosen(texts: list[str], known: list[str], origin: str) -> list[str]:
    return list(dict.fromkeys(name for text in texts for name in matching(text, known, origin)))


def _grouped(
    wanted: dict[str | None, list[str]], datasets: list[str], reserved: set[str]
) -> dict[str | None, list[str]]:
    """The datasets of each group. One that is named outright is not taken by a pattern."""
    named = {text for texts in wanted.values() for text in texts if text in datasets}
    groups: dict[str | None, list[str]] = {group: [] for group in wanted}
    owners: dict[str, str | None] = {}
    # The groups of data and signals choose first, and a bare "*" gets what is left at the end.
    for group in sorted(wanted, key=lambda one: (one not in reserved, "*" in wanted[one])):
        texts, origin = wanted[group], f"the group {group!r}"
        barred = reserved | {one for one, owner in owners.items() if owner in reserved}
        barred = set() if group in reserved else barred
        for text in texts:
            if text not in datasets and barred.issuperset(matching(text, datasets, origin)):
                raise InputError(
                    f"{text!r} in {origin} matches only data or signals, which no pattern takes. "
                    "Name them outright, or narrow data= or signal=."
                )
        taken = named | barred
        if "*" in texts:
            taken |= {one for one, owner in owners.items() if "*" not in wanted[owner]}
        members = _chosen(texts, datasets, origin)
        groups[group] = [one for one in members if one in texts or one not in taken]
        if not groups[group]:
            raise InputError(f"The group {group!r} is left with no dataset. Give it one.")
        for one in groups[group]:
            if owners.setdefault(one, group) != group:
                raise InputError(
                    f"{one!r} is in the groups {owners[one]!r} and {group!r}, and would count "
                    "twice. Name it outright in one, or narrow the patterns."
                )
    return groups


def _factors(given: Any, datasets: list[str], groups: Groups, data: list[str]) -> dict[str, float]:
    """All the factors that apply to a dataset multiply. No pattern scales the data."""
    known = groups | {one: [one] for one in datasets}
    factors: dict[str, float] = {}
    for key, factor in _table(given, "factors", "{'ttbar': 0.31}").items():
        if isinstance(factor, bool) or not isinstance(factor, Real) or not math.isfinite(factor):
            raise InputError(f"The factor of {key!r} is {factor!r}. Give a finite number.")
        names = matching(str(key), known, "factors")
        for one in {one for name in names for one in known[name]}:
            if one not in data or str(key) in known:
                factors[one] = factors.get(one, 1.0) * float(factor)
    return factors


def _table(given: Any, origin: str, example: str) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{origin} must be a dict such as {example}, not {given!r}.")
    return given or {}


def _texts(given: Any, origin: str) -> list[str]:
    """Names or patterns. The labels of an `IntCategory` may be given as numbers."""
    if given is None:
        return []
    found = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(one, str | Integral) for one in found):
        raise InputError(
            f"{origin} takes the name of a dataset, a pattern, or a list of them, "
            f"not a {type(given).__name__} like this."
        )
    return [str(one) for one in found]
