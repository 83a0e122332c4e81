"""Any test's outcome, with the p-value that toys gave it."""

from __future__ import annotations

from histagree.stats.outcome import Located, Outcome
from histagree.stats.samples import Array


class Simulated(Outcome):
    """Only the p-value and its error are new. All else is asked of `outcome`."""

    def __init__(self, outcome: Outcome, pvalue: Array, error: Array) -> None:
        self.outcome, self.pvalue, self.error = outcome, pvalue, error
        self.statistic, self.dof, self.scale = outcome.statistic, outcome.dof, outcome.scale

    def residuals(self) -> Array:
        return self.outcome.residuals()

    def contributions(self) -> Array:
        return self.outcome.contributions()

    def diagnostics(self) -> list[Located]:
        return self.outcome.diagnostics()

    def pvalue_error(self) -> Array:
        return self.error

    def pulls(self) -> tuple[Array | None, Array | None]:
        return self.outcome.pulls()
