"""The options of a comparison, checked once."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from histagree.comparison import rebinning
from histagree.errors import InputError
from histagree.messages import suggestion
from histagree.stats import checks
from histagree.stats.kernels import TESTS
from histagree.stats.scan import Bump
from histagree.stats.toys import Method
from histagree.systematic import Systematic


@dataclass(slots=True)
class Options:
    """See `histagree.compare` for their meaning."""

    test: str | Bump = "chi2"
    method: Method = "asymptotic"
    weighting: str = "auto"
    scale: float | None = None
    flow: bool = False
    range: Any = None
    blind: Any = None
    systematics: Iterable[Systematic] = ()
    ddof: int = 0
    shared: Any = None
    rebin: Any = None
    for_verdict: bool = False
    """Whether the scan is to run beside the chi-square. No user sets this, or the next."""
    may_observe_nothing: bool = False
    """Whether an empty first histogram is a count of zero, as the data of a rare region are."""

    def __post_init__(self) -> None:
        if not isinstance(self.test, Bump):
            checks.choice("test", self.test, TESTS, " or Bump(...)")
        checks.method(self.method)
        if self.method == "asymptotic" and (self.test == "scan" or isinstance(self.test, Bump)):
            self.method = "calibrated"  # There is no published form.
        if self.weighting != "auto":
            self.weighting = checks.letters(self.weighting)
        if self.scale is not None:
            self.scale = _scale(self.scale)
        if not isinstance(self.flow, (bool, np.bool_)):
            raise InputError(f"flow must be True or False, not {self.flow!r}.")
        if type(self.ddof) is not int or self.ddof < 0:
            self.ddof = checks.ddof(self.ddof)
        if self.blind is False or (type(self.blind) is dict and not self.blind):
            self.blind = None
        if self.rebin is not None:
            rebinning.check(self.rebin)
        if self.systematics != ():
            self.systematics = tuple(_flatten(self.systematics))

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Pickles of version 1 lack some options, which so get their defaults."""
        Options.__init__(self, **state[1])

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Options:
        """Make them from ``**options``, naming the nearest option to one that is unknown."""
        for name in keywords:
            if name not in NAMES:
                raise TypeError(f"There is no option {name!r}.{suggestion(name, NAMES)}")
        return cls(**keywords)


NAMES = tuple(
    field.name
    for field in fields(Options)
    if field.name not in ("for_verdict", "may_observe_nothing")
)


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
            "Give a list made with Systematic.shape, norm, find or their kin."
        )
    return [systematic for item in systematics for systematic in _flatten(item)]
