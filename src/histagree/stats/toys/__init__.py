"""P-values from pseudo-experiments, or toys: histograms drawn at random that truly agree.

`Toys` is the user's request. `drawing` makes the toys, `simulation` counts those that disagree at
least as much as the real histograms do, and `simulated` puts that p-value into a test's outcome.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np

from histagree.errors import InputError


@dataclass(frozen=True)
class Toys:
    """Find the p-value from pseudo-experiments drawn under the null hypothesis.

    If b of the n toys disagree at least as much as the histograms do, p = (b + 1)/(n + 1).
    For counts the toys keep the observed totals, which makes the test exact.

    Args:
        n: How many toys to draw. The p-value is never below 1/(n + 1).
        rng: A seed, which gives the same result on every call, or a `numpy.random.Generator`,
            which moves on with each. `None` takes a fresh seed every time.

    Raises:
        InputError: If `n` is not a positive whole number, or `rng` can't seed a generator.

    Examples:
        >>> Toys(100_000, rng=1)
        Toys(n=100000, rng=1)
    """

    n: int = 9999
    rng: int | np.random.SeedSequence | np.random.Generator | None = None

    def __post_init__(self) -> None:
        n: object = self.n
        if isinstance(n, float) and n.is_integer():
            n = int(n)
        if isinstance(n, bool) or not isinstance(n, Integral) or int(n) < 1:
            raise InputError(
                f"Toys needs a positive whole number of toys, such as 9999, not {n!r}."
            )
        object.__setattr__(self, "n", int(n))
        try:
            np.random.default_rng(self.rng)
        except (TypeError, ValueError):
            raise InputError(
                f"Toys can't take rng={self.rng!r}. Give a whole number from 0 up, "
                "a numpy.random.Generator, or None."
            ) from None


Method = Literal["asymptotic", "calibrated"] | Toys
Progress = Callable[[int], object]
"""Told how many more toys are done."""
