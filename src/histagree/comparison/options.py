"""The options of a comparison, checked once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from histagree import pickles
from histagree.comparison import rebinning
from histagree.comparison.systematic import Systematic
from histagree.errors import InputError
from histagree.io.text import parse_fraction
from histagree.messages import option, suggestion
from histagree.stats import checks
from histagree.stats.kernels import TESTS, refusal_of_tolerance
from histagree.stats.scan.bump_hunt import Bump
from histagree.stats.toys import Method


@pickles.by_fields
@dataclass(frozen=True, kw_only=True, slots=True)
class Options:
    """What was asked for. `histagree.compare` describes all that a user can give.

    Make them with `checked`, unless the values are known to be sound.

    Attributes:
        for_verdict: Whether the scan is to run beside the chi-square.
        may_observe_nothing: Whether an empty first histogram is a count of zero, as the data of a
            rare region are.
        for_fit: Whether a likelihood is to be made of them. It takes empty histograms, and judges
            for itself which systematics may share a name.
    """

    test: str | Bump = "chi2"
    method: Method = "asymptotic"
    weighting: str = "auto"
    scale: float | None = None
    flow: bool = False
    range: Any = None
    blind: Any = None
    systematics: tuple[Systematic, ...] = ()
    ddof: int = 0
    shared: Any = None
    rebin: Any = None
    rtol: float = 0.0
    atol: float = 0.0
    for_verdict: bool = False
    may_observe_nothing: bool = False
    for_fit: bool = False

    @classmethod
    def checked(cls, **given: Any) -> Options:
        """Make options from a user's keywords, each in the one form that later stages expect."""
        if not given.keys() <= _DEFAULTS.keys():
            name = next(name for name in given if name not in NAMES)
            raise TypeError(f"There is no option {name!r}.{suggestion(name, NAMES)}")
        changed = {
            name: _CHECKS[name](value) if name in _CHECKS else value
            for name, value in given.items()
            if value is not _DEFAULTS[name]
            if not (type(value) is float and value == _DEFAULTS[name])
        }
        if not changed:
            return _USUAL
        test = changed.get("test")
        is_scan = test == "scan" or isinstance(test, Bump)
        if is_scan and changed.get("method", "asymptotic") == "asymptotic":
            changed["method"] = "calibrated"  # There is no published form.
        options = cls(**changed)
        reason = options.has_tolerance and refusal_of_tolerance(options.test, options.method)
        if reason:
            raise InputError(reason)
        return options

    @property
    def has_tolerance(self) -> bool:
        return bool(self.rtol or self.atol)

    @property
    def asks_for_estimates(self) -> bool:
        """Whether the user's weighting takes the bins as values with errors, and not as events."""
        return "E" in self.weighting

    def letter(self, index: int) -> str | None:
        """The letter of the weighting that the user gave one histogram, if any."""
        return None if self.weighting == "auto" else self.weighting[index : index + 1]


NAMES = tuple(
    field.name
    for field in fields(Options)
    if field.name not in ("for_verdict", "may_observe_nothing", "for_fit")
)
"""The options that a user can give."""
_USUAL = Options()
_DEFAULTS = {name: getattr(_USUAL, name) for name in NAMES}


def _test(test: Any) -> Any:
    if not isinstance(test, Bump):
        checks.choice("test", test, TESTS, " or Bump(...)")
    return test


def _method(method: Any) -> Any:
    checks.method(method)
    return method


def _weighting(weighting: Any) -> str:
    return "auto" if weighting == "auto" else checks.letters(weighting)


def _scale(scale: Any) -> float:
    if isinstance(scale, bool) or not isinstance(scale, Real) or not 0 < float(scale) < math.inf:
        raise InputError(f"scale must be a positive number, or None to fit it, not {scale!r}.")
    return float(scale)


def _tolerance(name: str, value: Any) -> float:
    """A rule may spell rtol as the command does, such as ``"2%"``."""
    if name == "rtol" and isinstance(value, str) and "%" in value:
        with suppress(ValueError):
            value = parse_fraction(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        example = "0.02 for 2%" if name == "rtol" else "0.5, in the units of the contents"
        raise InputError(
            f"{option(name)} must be a finite number that is not negative, such as {example}, "
            f"not {value!r}."
        )
    return float(value)


def _flow(flow: Any) -> bool:
    if not isinstance(flow, bool | np.bool_):
        raise InputError(f"flow must be True or False, not {flow!r}.")
    return bool(flow)


def _blind(blind: Any) -> Any:
    blinds_nothing = blind is False or (type(blind) is dict and not blind)
    return None if blinds_nothing else blind


def _systematics(systematics: Any) -> tuple[Systematic, ...]:
    """Lists may be nested, as `Systematic.find` gives one."""
    if isinstance(systematics, Systematic):
        return (systematics,)
    if isinstance(systematics, str | dict) or not isinstance(systematics, Iterable):
        raise InputError(
            f"systematics holds {systematics!r}. "
            "Give a list made with Systematic.shape, norm, find or their kin."
        )
    return tuple(systematic for item in systematics for systematic in _systematics(item))


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "test": _test,
    "method": _method,
    "weighting": _weighting,
    "scale": _scale,
    "flow": _flow,
    "blind": _blind,
    "systematics": _systematics,
    "ddof": checks.ddof,
    "rebin": rebinning.checked,
    "rtol": partial(_tolerance, "rtol"),
    "atol": partial(_tolerance, "atol"),
}
