"""What a sum misses where one of its components, of few and heavy events, happened to draw none.

The sum then looks precise in those bins, and no test of it can know better. Its components can.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array, Geometry

REACH = 2
"""How many bins on each side tell what a component should have in a bin."""
BY_CHANCE = 3
"""A bin that should have more events than this is empty for a reason, such as a cut."""
TOLERATED = 0.25
"""The part of the chi-square's standard deviation by which its mean may be too high."""


def missed_squares(sumw: Array, sumw2: Array, variance: Array, geometry: Geometry) -> Array:
    """What each empty bin of a component adds to the chi-square, given the difference's variance.

    The component's content m there is taken as its mean over the nearby bins. The bin adds m²/V.
    """
    content, spread = (_nearby_mean(one, geometry) for one in (np.abs(sumw), sumw2))
    by_chance = (sumw == 0) & (sumw2 == 0) & (content**2 < BY_CHANCE * spread) & (variance > 0)
    for axis, (below, above) in enumerate(geometry.flow):  # A flow bin is unlike its neighbours.
        ends = [0] * below + [-1] * above
        np.moveaxis(by_chance.reshape(geometry.shape), axis, 0)[ends] = False
    return np.divide(content**2, variance, out=np.zeros(len(sumw)), where=by_chance)


def matters(missed: Array, bins: int) -> bool:
    return bool(missed.sum() > TOLERATED * np.sqrt(2 * bins))


def _nearby_mean(values: Array, geometry: Geometry) -> Array:
    values = values.reshape(geometry.shape)
    for axis in np.flatnonzero(geometry.ordered).tolist():
        padding = [(REACH, REACH) if i == axis else (0, 0) for i in range(values.ndim)]
        windows = np.lib.stride_tricks.sliding_window_view(
            np.pad(values, padding), 2 * REACH + 1, axis
        )
        values = windows.mean(axis=-1)
    return values.ravel()
