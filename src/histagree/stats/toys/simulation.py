"""P-values from pseudo-experiments, for any statistic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from histagree.stats.blockwise import BLOCK
from histagree.stats.samples import Array, Samples
from histagree.stats.toys import Toys
from histagree.stats.toys.drawing import ToyGenerator

Statistic = Callable[[Samples], Array]
"""A value for each row that grows with disagreement, and is NaN if the row can't be tested."""

TIE = 1e-9
"""Statistics that differ by less, relatively, are equal but for rounding."""


def simulate(
    samples: Samples,
    statistic: Statistic,
    toys: Toys,
    progress: Callable[[int], object] | None = None,
    *,
    if_exact: Statistic | None = None,
    draw: Callable[[int, int, np.random.Generator], Samples] | None = None,
) -> tuple[Array, Array]:
    """Each row's p-value, and its Monte Carlo error.

    A seed starts afresh for each row, so that a result doesn't depend on the rows beside it.

    Args:
        samples: The real histograms.
        statistic: What they and the toys are ranked by.
        toys: How many toys to draw, and from which random numbers.
        progress: Called with the number of toys in each block, as it is done.
        if_exact: A quicker statistic, for rows whose toys need nothing estimated. It is not used
            where `ToyGenerator.hides_yields`.
        draw: Makes toys of something other than events. It is given the row, the number of toys
            and a generator.
    """
    pvalue, error = np.full((2, len(samples.sumw[0])), np.nan)
    report = progress or (lambda _: None)
    for row in range(len(pvalue)):
        one, measure = _row(samples, row), statistic
        with np.errstate(all="ignore"):
            if draw is None:
                urn = ToyGenerator(one)
                measure = (
                    if_exact if if_exact and urn.is_exact and not urn.hides_yields else statistic
                )
            drawn = urn.draw if draw is None else partial(draw, row)
            pvalue[row], error[row] = _count(one, drawn, measure, toys, report)
    return pvalue, error


def _count(
    samples: Samples,
    draw: Callable[[int, np.random.Generator], Samples],
    statistic: Statistic,
    toys: Toys,
    progress: Callable[[int], object],
) -> tuple[float, float]:
    """One row's p-value and its error, from toys that are drawn a block at a time."""
    observed = statistic(samples)[0]
    if np.isnan(observed):
        progress(toys.n)
        return np.nan, np.nan
    threshold = observed - TIE * (1 + abs(observed)) if np.isfinite(observed) else observed
    rng, bins = np.random.default_rng(toys.rng), samples.sumw[0].size
    shifts = 0 if samples.shifts is None else min(int(samples.shifts.any(axis=2).sum()), bins)
    height = max(1, 4 * BLOCK // (bins * max(len(samples.sumw), shifts // 8)))
    beyond, tested = 1, 1  # The observed histograms count as one of the toys.
    for done in range(0, toys.n, height):
        values = statistic(draw(min(height, toys.n - done), rng))
        beyond += int(np.count_nonzero(values >= threshold))
        tested += int(np.count_nonzero(~np.isnan(values)))
        progress(len(values))
    pvalue = beyond / tested
    return pvalue, np.sqrt(pvalue * (1 - pvalue) / max(tested - 1, 1))


def _row(samples: Samples, row: int) -> Samples:
    def cut(array: Array | None) -> Array | None:
        return None if array is None else array[row : row + 1]

    return replace(
        samples,
        sumw=tuple(w[row : row + 1] for w in samples.sumw),
        sumw2=tuple(v[row : row + 1] for v in samples.sumw2),
        scale=cut(samples.scale),
        shifts=cut(samples.shifts),
        tolerance=cut(samples.tolerance),
        entries=None if samples.entries is None else tuple(map(cut, samples.entries)),
    )
