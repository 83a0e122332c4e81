"""A graph, as a measurement at its points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from histagree.io.root.stored import Cells, StoredGraph
from histagree.io.unreadable import Unreadable, damaged, too_large
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned
from histagree.records.diagnostic import Diagnostic
from histagree.records.measurements import measurement


def graph(stored: StoredGraph, name: str, limit: int, notes: tuple[Diagnostic, ...]) -> Binned:
    """Sort the points by x. Those that share an x keep their order."""
    size = len(stored.x)
    if size > limit:
        raise too_large(f"{size:,} points", limit)
    if any(len(a) != size for a in (stored.y, *(stored.x_errors or ()), *(stored.y_errors or ()))):
        raise damaged(f"it has {size} points, but an array of another length")
    if (lost := np.flatnonzero(~(np.abs(stored.x) < 1e300))).size:
        raise Unreadable(f"has x = {stored.x[lost[0]]} at point {lost[0]}. Remove that point.")
    order = np.argsort(stored.x, kind="stable")

    def bars(errors: tuple[Cells, Cells] | None) -> Array:  # ROOT ignores an error's sign.
        return np.zeros((2, size)) if errors is None else np.abs(np.array(errors, float))[:, order]

    x, (left, right) = stored.x[order].astype(float), bars(stored.x_errors)
    title, _, titles = stored.title.partition(";")
    with np.errstate(all="ignore"):  # What isn't finite is refused when it is compared.
        axis = Axis.at_points(x, x - left, x + right)
        return measurement(
            stored.y[order].astype(float),
            bars(stored.y_errors) if size else None,
            axes=(replace(axis, title=stored.x_title or titles.partition(";")[0]),),
            name=name,
            title=title,
            notes=notes,
        )


def combined(errors: Sequence[Cells], mode: int) -> Cells:
    """The several errors of a ``TGraphMultiErrors`` as one, by its ``fSumErrorsMode``."""
    rows = np.array(errors, float, ndmin=2)
    if mode == 0:
        return np.asarray(rows[0])
    with np.errstate(all="ignore"):
        return np.asarray(np.sqrt(np.sum(rows**2, axis=0)) if mode == 1 else np.sum(rows, axis=0))
