"""The request for a search for a bump."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

from histagree.errors import InputError
from histagree.stats import checks


@dataclass(frozen=True)
class Bump:
    """Search for the one window that disagrees most, among those of chosen widths.

    The p-value is the chance of so unlikely a window anywhere. It needs no toys, and allows for the
    errors of the second histogram and for its systematics.

    Args:
        widths: The narrowest and the widest window, in bins, or one width. With several axes they
            hold along each that is ordered.
        side: What to look for in the first histogram: ``"excess"``, ``"deficit"`` or ``"both"``.

    Raises:
        InputError: If the widths are not whole numbers from 1 up, or the side is unknown.

    Examples:
        >>> Bump(widths=3)
        Bump(widths=(3, 3), side='excess')
    """

    widths: tuple[int, int] = (2, 6)
    side: Literal["excess", "deficit", "both"] = "excess"

    def __post_init__(self) -> None:
        given: Any = self.widths
        pair = tuple(given) if isinstance(given, tuple | list) else (given, given)
        whole = all(isinstance(width, Integral) and not isinstance(width, bool) for width in pair)
        if len(pair) != 2 or not whole or not 1 <= pair[0] <= pair[1]:
            raise InputError(
                f"Bump can't take widths={given!r}. Give the narrowest and the widest window as "
                "whole numbers of bins, such as (2, 6)."
            )
        object.__setattr__(self, "widths", (int(pair[0]), int(pair[1])))
        checks.choice("side", self.side, ("excess", "deficit", "both"))
