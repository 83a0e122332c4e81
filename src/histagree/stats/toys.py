"""P-values from pseudo-experiments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Toys:
    """Find the p-value from `n` pseudo-experiments."""

    n: int = 9999
    rng: int | np.random.SeedSequence | np.random.Generator | None = None
