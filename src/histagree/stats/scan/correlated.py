"""The excess of a measurement with a covariance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histagree.stats.measurements import Correlated
from histagree.stats.scan.local import Excess


def excess(outcome: Correlated) -> Excess:
    """The score of a shift in each bin is Pd, and its covariance is P, the inverse of that of d."""
    precision, variance = outcome.precision, outcome.variance
    score = np.einsum("ijk,ik->ij", precision, outcome.difference)
    found = Excess.normal(score, np.einsum("ijj->ij", precision), np.ones(score.shape))
    weight = np.divide(1, variance, out=np.zeros(score.shape), where=variance > 0)
    return replace(found.correlated(precision), weight=weight)
