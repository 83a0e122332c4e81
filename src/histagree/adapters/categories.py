"""Taking a histogram apart along a category axis."""

from __future__ import annotations

import numpy as np

from histagree.records.axis import Label
from histagree.records.binned import Binned, rearranged


def split(histogram: Binned, dimension: int) -> dict[Label, Binned]:
    """The histogram of each label on one axis. Those of its flow bins are not among them."""
    axis = histogram.axes[dimension]
    labels = axis.labels or [int(edge) for edge in axis.edges[:-1]]
    return {
        label: pick(histogram, dimension, index + axis.underflow)
        for index, label in enumerate(labels)
        if label is not None
    }


def pick(histogram: Binned, dimension: int, index: int) -> Binned:
    """The histogram at one place along an axis, counted with its flow bins."""
    axes = histogram.axes[:dimension] + histogram.axes[dimension + 1 :]
    return rearranged(histogram, lambda array: np.asarray(array.take(index, dimension)), axes)
