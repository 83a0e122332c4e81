"""What the tested entries of a report show together, beyond their own verdicts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from histagree.batch.entry import Entry
from histagree.stats import corrections, likeness, totals


class Overview(NamedTuple):
    """Two tests that don't enter the verdict.

    Attributes:
        unequal_totals: The names whose shapes alone were tested, and whose totals differ.
            `None` if there is no reason why they should be equal.
        uniform: How many p-values should be uniform near 1.
        near_one: How many of those lie above which limit, if that is too many for chance.
    """

    unequal_totals: list[str] | None
    uniform: int
    near_one: tuple[int, float] | None


def of(entries: Iterable[Entry], alpha: float, correction: str, *, of_totals: bool) -> Overview:
    tested = [(entry, entry.comparison) for entry in entries if entry.comparison is not None]
    shapes = {
        entry.name: result
        for entry, result in tested
        if result.shape_only
        # A distribution's total is 1, whatever it describes.
        and all(side.variance or side.total > 1 + 1e-9 for side in result.sides)
        and not (result.sharing and result.sharing.declared)
    }
    unequal = []
    if shapes and of_totals:
        sides = [side for result in shapes.values() for side in result.sides]
        sums = np.reshape(
            [[one.total for one in sides], [one.variance for one in sides]], (2, -1, 2)
        )
        shared = np.array([r.sharing.covariance if r.sharing else 0 for r in shapes.values()])
        pvalues = corrections.adjusted(
            totals.equality(sums[0], sums[1], shared).tolist(), correction
        )
        low = [
            one for one in zip(pvalues, shapes, strict=True) if corrections.rejects(one[0], alpha)
        ]
        unequal = [name for _, name in sorted(low)]
    # Efficiencies are often equal by being 0 or 1 on both sides.
    uniform = [r.pvalue for e, r in tested if e._kind != "efficiency" and r._is_uniform_near_one()]
    return Overview(
        unequal if of_totals and shapes else None, len(uniform), likeness.surplus(uniform)
    )
