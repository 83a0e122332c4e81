"""What the published tests do with an empty bin of a weighted histogram.

Its sum of squared weights is zero, which would make it an exact zero. It gets the variance of one
typical event instead. The calibrated test doesn't need this, as it models the variance.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.blockwise import total
from histagree.stats.samples import Array, Mask, Samples, filled


def typical_weight(sumw: Array, sumw2: Array) -> Array:
    """Σw²/Σw over all bins, shaped ``(rows, 1)``."""
    return (total(sumw2) / total(sumw))[:, None]


def holes(samples: Samples) -> list[Mask]:
    """For each histogram, its empty weighted bins that need a variance.

    Those are the bins that another histogram fills. Where all histograms are weighted, the
    variance of any other is enough.
    """
    needy = filled(*samples.sumw)
    if "U" not in samples.weighting:
        needy &= ~filled(*samples.sumw2)
    return [
        needy & (w == 0) & (v == 0) if letter == "W" and needy.any() else np.zeros_like(needy)
        for w, v, letter in zip(samples.sumw, samples.sumw2, samples.weighting, strict=True)
    ]


def variances(samples: Samples, where: list[Mask]) -> list[Array]:
    """Each histogram's variances, with that of one typical event in its `holes`."""
    return [
        np.where(hole, np.nan_to_num(typical_weight(w, v) ** 2), v) if hole.any() else v
        for w, v, hole in zip(samples.sumw, samples.sumw2, where, strict=True)
    ]
