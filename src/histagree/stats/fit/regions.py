"""Each region's part of the statistic: by how much q falls if that region is left out.

That tests a region against what the other regions and the auxiliary measurements predict for it.
A region which alone fixes a free normalisation loses a degree of freedom to it, and the part of a
model's only region is q itself.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.fit.likelihood import Likelihood
from histagree.stats.fit.minimum import Minimum
from histagree.stats.samples import Array, Mask


def inverse_root(fisher: Array) -> Array:
    """R such that R·Rᵀ inverts an information matrix, with a column for each measured direction."""
    unit = 1 / np.sqrt(np.where(np.diag(fisher) > 1e-40, np.diag(fisher), np.inf))
    sizes, directions = np.linalg.eigh(fisher * np.outer(unit, unit))
    measured = sizes > 1e-12
    root: Array = unit[:, None] * directions[:, measured] / np.sqrt(sizes[measured])
    return root


def others(region: slice, bins: int) -> Mask:
    """The bins of the other regions."""
    outside = np.ones(bins, bool)
    outside[region] = False
    return outside


def statistics(likelihood: Likelihood, minimum: Minimum) -> Array:
    """q, and then the part of each region.

    The fit without a region is not made. Its gain is that of one Newton step from the whole fit.
    """
    point, regions, shared = minimum.point, likelihood.layout.regions, likelihood.shared
    if len(regions) == 1:
        return np.full(2, point.statistic)
    moving = ~shared.fixed & ~minimum.on_bound
    jacobian = likelihood.jacobian(point)[:, moving]
    rows = jacobian / np.sqrt(likelihood.variance(point) + 1e-9)[:, None]
    prior, pull = shared.information(point.theta)[moving], shared.slope(point.theta)[moving]
    parts = [point.statistic]
    for region in regions:
        rest = others(region, len(rows))
        gradient = point.bins.t[rest] @ jacobian[rest] + pull
        gain = ((gradient @ inverse_root(rows[rest].T @ rows[rest] + np.diag(prior))) ** 2).sum()
        parts.append(min(point.bins.deviance[region].sum() + gain, point.statistic))
    return np.array(parts)
