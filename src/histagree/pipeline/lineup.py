"""The histograms of one comparison, side by side on common axes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from histagree.adapters.align import Axes, align, conform
from histagree.adapters.merge import merge
from histagree.binned import Binned, rearranged, variances
from histagree.errors import InputError
from histagree.pipeline.options import Options
from histagree.pipeline.selection import Selection, select
from histagree.readers import components

ROLES = ("the first histogram", "the second histogram")


@dataclass(eq=False, slots=True)
class Lineup:
    """Histograms that are ready to be judged. The first one's blinded bins are already empty.

    Attributes:
        histograms: Each input, summed.
        parts: The components of each.
        labels: What messages call each.
        selection: Their axes, and the bins to test.
        own_axes: Those that the second had as a sum, and then those of each of its components.
    """

    histograms: list[Binned]
    parts: list[list[Binned]]
    labels: list[str]
    selection: Selection
    own_axes: list[Axes]

    def identical(self) -> bool:
        """Whether a pair is equal in every tested bin, and holds nothing but numbers."""
        first, second = self.histograms
        cut = self.selection.cut
        sumw = cut(first.sumw)
        if first.kind != second.kind or np.count_nonzero(sumw != cut(second.sumw)):
            return False
        sumw2 = cut(variances(first))
        if not (np.isfinite(sumw).all() and np.isfinite(sumw2).all() and (sumw2 >= 0).all()):
            return False
        if first.entries is None or second.entries is None:
            return np.array_equal(sumw2, cut(variances(second)))
        same_entries = np.array_equal(cut(first.entries), cut(second.entries))
        return same_entries and np.array_equal(sumw2, cut(variances(second)))


def line_up(inputs: Sequence[Any], options: Options) -> Lineup:
    """Adapt, sum and align the inputs, and choose their bins."""
    parts, sums, labels = [], [], []
    for index, given in enumerate(inputs):
        role = ROLES[index] if len(inputs) == 2 else f"histogram {index}"
        try:
            parts.append(components(given))
            sums.append(merge(parts[-1]))
        except InputError as error:
            raise type(error)(f"In {role}: {error}") from error.__cause__
        labels.append(f"{role} ({sums[-1].name})" if sums[-1].name else role)
    own_axes = [one.axes for one in (sums[1], *parts[1])]
    axes, histograms = align(sums, labels)
    for index, summed in enumerate(sums):
        if len(parts[index]) == 1:
            parts[index] = [histograms[index]]
        else:
            parts[index] = [conform(conform(part, summed.axes), axes) for part in parts[index]]
    selection = select(axes, sums[0].axes, options)
    if selection.blinded is not None:
        histograms[0] = rearranged(histograms[0], selection.hide, axes)
        parts[0] = [rearranged(part, selection.hide, axes) for part in parts[0]]
    return Lineup(histograms, parts, labels, selection, own_axes)
