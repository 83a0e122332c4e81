"""What `Comparison.explain` gives: the causes that were tried, the best first."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, Self

Kind = Literal["process", "systematic", "shift", "stretch", "smearing"]

REJECTED = 0.01
"""A cause that leaves a smaller p-value does not explain the difference."""
NEEDED = 2
"""Nor does one that is within so many standard deviations of doing nothing."""


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """One change of the second histogram, fitted to the first.

    Attributes:
        kind: ``"process"``, ``"systematic"``, ``"shift"``, ``"stretch"`` or ``"smearing"``.
        name: That of the process, the systematic or the axis.
        value: A process's factor; a systematic's pull, in its standard deviations; what a shift
            adds to x; the factor by which a stretch multiplies x; or the standard deviation of a
            smearing, which is negative if the second histogram is too wide already.
        error: The standard error of `value`.
        pvalue: That of the comparison, once this is allowed for.
        statistic: The chi-square that is then left.
        significance: How many standard deviations `value` is from changing nothing.
    """

    kind: Kind
    name: str
    value: float
    error: float
    pvalue: float
    statistic: float = field(repr=False)
    significance: float = field(repr=False)

    @property
    def explains(self) -> bool:
        """Whether the data call for it, and agree once it is allowed for."""
        return self.pvalue >= REJECTED and self.significance >= NEEDED

    @property
    def text(self) -> str:
        """Such as ``top × 1.15 ± 0.02 would explain it (p = 0.41)``."""
        from histagree.views import hints

        return hints.sentence(self)

    def __str__(self) -> str:
        return self.text


class Explanations(tuple[Explanation, ...]):
    """Each `Explanation` that was tried, the best first. They show themselves as sentences.

    Attributes:
        pvalue: That of the comparison as it is.
        common_factor: One factor on all processes, if that would explain it too.
    """

    pvalue: float
    common_factor: float | None

    def __new__(
        cls, tried: Iterable[Explanation], pvalue: float = 0.0, common_factor: float | None = None
    ) -> Self:
        explanations = super().__new__(cls, tried)
        explanations.pvalue, explanations.common_factor = pvalue, common_factor
        return explanations

    @property
    def best(self) -> tuple[Explanation, ...]:
        """Those that explain it, and that the data can't tell apart by two standard deviations."""
        good = [explanation for explanation in self if explanation.explains]
        lowest = min((explanation.statistic for explanation in good), default=0)
        return tuple(other for other in good if other.statistic < lowest + NEEDED**2)

    def __repr__(self) -> str:
        from histagree.views import hints

        return "\n".join(hints.lines(self))
