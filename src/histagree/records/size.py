"""How large a difference is, and how large it was allowed to be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from histagree import pickles


@pickles.by_fields
@dataclass(frozen=True, slots=True)
class Size:
    """The relative difference that a typical event sees, with the statistical noise taken out.

    With p and q the true contents of a bin on one scale, and m their mean, it is
    D = √(Σ (p − q)²/m / Σ m). If every bin is 3% high or low, it is 0.03. Histograms that have no
    bin in common give the largest size, which is 2.

    Attributes:
        value: The estimate of D. It is 0 if noise explains all of the difference.
        low: The lower end of its 95% interval.
        high: The upper end. Larger differences are excluded.
    """

    value: float
    low: float
    high: float

    @property
    def separation(self) -> float:
        """D²/4. For shapes that is the separation ⟨S²⟩, which runs from 0 to 1."""
        return self.value**2 / 4

    def to_dict(self) -> dict[str, float]:
        """Its attributes, ready for strict JSON."""
        return {
            "value": self.value,
            "low": self.low,
            "high": self.high,
            "separation": self.separation,
        }


@pickles.by_fields
class Allowance(NamedTuple):
    """What a tolerance means for the size.

    Attributes:
        size: That of a difference which uses all of the tolerance. Without `atol` it is `rtol`.
        events_factor: About how many times the events it would take to show that the size is
            within that. It is 1 if that is shown, and `None` if the size seems to lie beyond.
    """

    size: float
    events_factor: float | None
