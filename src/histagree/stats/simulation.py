"""P-values from pseudo-experiments, for any statistic."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from histagree.stats.null import Null
from histagree.stats.samples import BLOCK, Array, Samples
from histagree.stats.toys import Toys


def simulate(
    samples: Samples,
    statistic: Callable[[Samples], Array],
    toys: Toys,
    progress: Callable[[int], object] | None = None,
) -> tuple[Array, Array]:
    """Each row's p-value and its Monte Carlo error, for a statistic that grows with disagreement."""
    observed = statistic(samples)
    null = Null(samples)
    height = max(1, BLOCK // samples.sumw[0].shape[1])
    beyond = np.where(np.isnan(observed), np.nan, 0)
    for row in np.flatnonzero(~np.isnan(observed)):
        rng = np.random.default_rng(toys.rng)
        for done in range(0, toys.n, height):
            count = min(height, toys.n - done)
            values = statistic(null.draw(int(row), count, rng))
            beyond[row] += np.sum(values >= observed[row] - 1e-9 * (1 + abs(observed[row])))
            if progress:
                progress(count)
    pvalue = (beyond + 1) / (toys.n + 1)
    return pvalue, np.sqrt(pvalue * (1 - pvalue) / toys.n)
