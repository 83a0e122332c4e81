"""The numbers of ROOT's matrices."""

from __future__ import annotations

import numpy as np

from histagree.io.root.stored import Cells
from histagree.records.binned import Array


def full_matrix(values: Cells, rows: int, columns: int) -> Array:
    """A matrix from its rows, or a symmetric one from the rows of its upper triangle."""
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN warns.
        numbers = values.astype(np.float64)
    if numbers.size == rows * columns or numbers.size != rows * (rows + 1) // 2:
        return numbers.reshape(rows, columns)
    whole, upper = np.empty((rows, rows)), np.triu_indices(rows)
    whole[upper] = whole.T[upper] = numbers
    return whole
