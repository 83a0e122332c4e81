"""What the lr, ks and ad tests share."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from histagree.errors import InputError
from histagree.messages import option
from histagree.stats.outcome import Outcome, degrees_of_freedom
from histagree.stats.samples import Array, Samples, filled
from histagree.stats.statistics import chi2
from histagree.stats.toys.simulated import Simulated
from histagree.stats.toys.simulation import simulate

if TYPE_CHECKING:
    from histagree.stats.toys import Method, Progress


class SplitTest(Outcome):
    """A test of two histograms of events, whose p-value is found when it is asked for."""

    name: str

    def __init__(self, samples: Samples, *, calibrated: bool) -> None:
        self.samples, self.calibrated = samples, calibrated
        self.used = filled(*samples.sumw)
        self.dof, self.testable = degrees_of_freedom(samples, self.used)
        with np.errstate(all="ignore"):
            self.statistic = np.where(self.testable, self._statistic(), np.nan)
            self.scale = self._scale()

    @classmethod
    def run(cls, samples: Samples, method: Method, progress: Progress | None = None) -> Outcome:
        cls._check(samples)
        outcome = cls(samples, calibrated=method != "asymptotic")
        if isinstance(method, str):
            return outcome

        def rank(toys: Samples) -> Array:
            return cls(toys, calibrated=True).rank()

        def pivot(toys: Samples) -> Array:
            return cls(toys, calibrated=True).pivot()

        return Simulated(outcome, *simulate(samples, pivot, method, progress, if_exact=rank))

    @classmethod
    def _check(cls, samples: Samples) -> None:
        if "E" in samples.weighting:
            raise InputError(
                f"{option('test', cls.name)} compares events, not estimates such as profiles and "
                f"efficiencies. Use {option('test', 'chi2')}."
            )

    @cached_property
    def pvalue(self) -> Array:  # type: ignore[override]
        return np.exp(self.log_pvalue())

    def log_pvalue(self) -> Array:
        return self._logarithm

    @cached_property
    def _logarithm(self) -> Array:
        with np.errstate(all="ignore"):
            logarithm = np.where(self.dof > 0, np.minimum(self._log_pvalue(), 0), 0)
        return np.where(np.isnan(self.statistic), np.nan, logarithm)

    def rank(self) -> Array:
        """What toys of counts are ordered by."""
        return self.statistic

    def pivot(self) -> Array:
        """The same for other toys: its distribution must hardly depend on what was estimated."""
        return -self.log_pvalue()

    def residuals(self) -> Array:
        return self._chi2.residuals()

    @cached_property
    def _chi2(self) -> Outcome:
        return chi2.run(self.samples, "calibrated" if self.calibrated else "asymptotic")

    @abstractmethod
    def _scale(self) -> Array: ...

    @abstractmethod
    def _statistic(self) -> Array: ...

    @abstractmethod
    def _log_pvalue(self) -> Array: ...
