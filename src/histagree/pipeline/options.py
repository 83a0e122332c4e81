"""The options of a comparison, checked once."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.stats import checks
from histagree.stats.registry import TESTS
from histagree.stats.toys import Method
from histagree.suggesting import suggestion
from histagree.systematic import Systematic


@dataclass(slots=True)
class Options:
    """See `histagree.compare` for their meaning."""

    test: str = "chi2"
    method: Method = "asymptotic"
    weighting: str = "auto"
    scale: float | None = None
    flow: bool = False
    range: Any = None
    blind: Any = None
    systematics: Iterable[Systematic] = ()
    ddof: int = 0

    def __post_init__(self) -> None:
        checks.choice("test", self.test, TESTS)
        checks.method(self.method)
        if self.weighting != "auto":
            self.weighting = checks.letters(self.weighting)
        if self.scale is not None:
            self.scale = _scale(self.scale)
        if not isinstance(self.flow, (bool, np.bool_)):
            raise InputError(f"flow must be True or False, not {self.flow!r}.")
        if type(self.ddof) is not int or self.ddof < 0:
            self.ddof = checks.ddof(self.ddof)
        if self.systematics != ():
            self.systematics = tuple(_flatten(self.systematics))

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Options:
        """Make them from ``**options``, naming the nearest option to one that is unknown."""
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise TypeError(f"There is no option {name!r}.{suggestion(name, known)}")
        return cls(**keywords)


def _scale(scale: Any) -> float:
    if isinstance(scale, bool) or not isinstance(scale, Real) or not 0 < float(scale) < math.inf:
        raise InputError(f"scale must be a positive number, or None to fit it, not {scale!r}.")
    return float(scale)


def _flatten(systematics: Any) -> list[Systematic]:
    if isinstance(systematics, Systematic):
        return [systematics]
    if isinstance(systematics, str | dict) or not isinstance(systematics, Iterable):
        raise InputError(
            f"systematics holds {systematics!r}. "
            "Give a list made with Systematic.shape, norm, per_bin, covariance or find."
        )
    return [systematic for item in systematics for systematic in _flatten(item)]
