"""How many events are behind a cell of the cross term, which holds only their Σw₁w₂."""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array
from histagree.stats.shared import matrices
from histagree.stats.shared.differences import Differences

FEWEST_MOVED = 1.25
"""With weights, what looks like one event that moved between two bins may be several light ones."""


def move_sizes(differences: Differences, unit: Array) -> tuple[Array, Array]:
    """What one moving event adds to a bin's variance, and for each row the fewest in a cell.

    The first is `unit`, from the typical weights Σw²/Σw. But negative weights cancel in Σw, and
    make that more than any event has. The cells whose mirror image is empty then tell the size,
    as most hold one event. If all cells are multiples of the least, the events can be counted.
    """
    cross, w, v = differences.cross, differences.samples.sumw[1], differences.samples.sumw2[1]
    lighter, fewest = np.ones((len(unit), 1)), np.full(len(unit), FEWEST_MOVED)
    if matrices.is_diagonal(cross):
        return unit, fewest
    if differences.samples.weighting == "UU":
        return unit, np.ones(len(unit))
    for row in np.flatnonzero((w * np.abs(w) < 0.98 * v).any(axis=1)):
        i, j = np.nonzero(matrices.off_diagonal(cross[row : row + 1])[0] > 0)
        cells, alone = cross[row, i, j], cross[row, j, i] == 0
        if not alone.any():
            continue
        if np.allclose(cells / cells.min(), np.rint(cells / cells.min()), rtol=1e-5):
            cells, fewest[row] = np.full(len(cells), cells.min()), 1
        relative = differences.scale[row] * cells / np.sqrt(unit[row, i] * unit[row, j])
        lighter[row] = min(np.median(relative[alone]), 1)
    return unit * lighter, fewest
