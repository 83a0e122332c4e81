"""The tail of q where a few bins hold a few events, so that its distribution is lumpy.

No curve with three cumulants follows that, so the outcomes are added up. A bin whose signed root
deviance is s, and whose leverage is h, adds (√(1 − h)·s − √h·z)² to q, where the standard normal z
stands for all else that bears on its prediction.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from histagree.stats.samples import Array

MOST_BINS = 5
FEW_EVENTS = 8
"""Up to this mean, the outcomes of a bin are all its likely counts, with none left out."""
_CELLS = 500
_TIE = 1e-4


def lumpy_pvalue(statistic: float, chance: Array, roots: Array, leverage: Array, dof: int) -> float:
    """The arrays have a row for each sparse bin. Each further degree of freedom is normal."""
    if statistic <= _TIE:
        return 1.0
    # Each part is rounded up to a cell, so that an outcome that ties counts as beyond.
    edges = np.linspace(0, statistic - _TIE, _CELLS + 1)
    reach = np.sqrt(edges)[:, None]
    below = [special.chdtr(dof - len(roots), edges)] if dof > len(roots) else []
    for weights, s, h in zip(chance, roots, leverage, strict=True):
        centre, width = np.sqrt(1 - h) * s, np.sqrt(max(h, 1e-16))
        inside = special.ndtr((reach - centre) / width) - special.ndtr((-reach - centre) / width)
        below.append(inside @ weights)
    total = np.ones(1)
    for one in below:
        total = np.convolve(total, np.diff(one, prepend=0))[: _CELLS + 1]
    return float(1 - total.sum())
