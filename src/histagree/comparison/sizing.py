"""The `Size` of each row of a test, and of a result that was stored or fitted without one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from histagree.comparison.measurement import tested_covariance
from histagree.comparison.selection import Selection
from histagree.records.binned import variances
from histagree.records.contents import Contents, Sharing
from histagree.records.size import Allowance, Size
from histagree.stats.samples import Samples
from histagree.stats.size import Sizes, sizes_of
from histagree.stats.tolerance import Tolerance


def as_records(sizes: Sizes) -> list[Size]:
    """One for each row."""
    return list(map(Size, sizes.value().tolist(), sizes.low().tolist(), sizes.high().tolist()))


def allowances(sizes: Sizes, tolerance: Tolerance) -> list[Allowance]:
    """One for each row."""
    allowed = sizes.allowed(tolerance.rtol, tolerance.atol[:, 0])
    factors = [None if math.isnan(k) else k for k in sizes.events_factor(allowed).tolist()]
    return list(map(Allowance, allowed.tolist(), factors))


def size_of_contents(
    contents: Contents,
    *,
    weighting: str,
    scales: Sequence[float] | None,
    sharing: Sharing | None,
    ddof: int,
) -> Size | None:
    """The size between some histograms. It is `None` if their cross term was not kept.

    `scales` bring the others to the first, unless only their shapes were compared.
    """
    selection = Selection.of_contents(contents)
    histograms = contents.histograms
    sumw = tuple(selection.cut(histogram.sumw)[None] for histogram in histograms)
    sumw2 = tuple(selection.cut(variances(histogram))[None] for histogram in histograms)
    given: dict[str, Any] = {"scale": None if scales is None else np.array([scales], np.float64)}
    if "E" in weighting:
        given["proportions"] = all(histogram.kind == "efficiency" for histogram in histograms)
        given["entries"] = tuple(
            None if histogram.entries is None else selection.cut(histogram.entries)[None]
            for histogram in histograms
        )
        covariance = tuple(tested_covariance(histogram, selection) for histogram in histograms)
        if any(matrix is not None for matrix in covariance):
            given["covariance"] = covariance
    else:  # Counts may have been scaled.
        are_counts = map(np.array_equal, sumw, sumw2)
        weighting = "".join("U" if counts else "W" for counts in are_counts)
    if contents.cross is not None:
        given["cross"] = contents.cross[None]
    elif sharing is not None:
        if sharing.relation == "overlap":
            return None
        given["cross"] = sumw2[1 if sharing.relation == "superset" else 0]
    samples = Samples(sumw, sumw2, weighting, selection.geometry, ddof=ddof, **given)
    (size,) = as_records(sizes_of(samples))
    return size
