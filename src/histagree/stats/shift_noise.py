"""How far the linear shift of a shape systematic may be off, in each bin.

    w   the nominal contents
    s   the shift: half of up less down, or the distance of the only variation from w
    a   the asymmetry, (up + down)/2 − w: by how much w ± s misses up and down
    I   the variance that s would have if its histograms were independent samples

A variation that reweights the nominal events has little noise of its own, and one that is another
sample has all of I. One that moves events between bins lies in between. Histograms don't say which
it is, but the noise shows in how rough the fractions s/w are from bin to bin.

Arrays are shaped ``(systematics, bins)``. `docs/methods/pulled-systematics.md` has the method.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from histagree.stats.neighbours import axes_with_neighbours, lines_along
from histagree.stats.samples import Array, Geometry
from histagree.stats.weights import mean_weight

STENCIL = np.array([1.0, -4, 6, -4, 1])
"""A fourth difference. It is zero for any cubic, so that a smooth shift is not taken for noise."""
NEGLIGIBLE = 0.01
"""Convention. A smaller κ is none. Reweighting a part of the events by up to 10% shows less."""
ASYMMETRY_NOISE = 3
"""The most variance that noise gives a, over that of s: (1 + ¼ + ¼)/(¼ + ¼) for three samples."""


def shift_noise(
    nominal: Array, shift: Array, *, asymmetry: Array, independent: Array, geometry: Geometry
) -> Array:
    """The variance of s: its noise κI, and what a² holds beyond that noise.

    `independent` is I for variations that have the nominal variances.
    """
    independent = independent + _of_added_events(nominal, shift, independent)
    noise = _noisy_share(nominal, shift, independent, geometry)[:, None] * independent
    return np.asarray(noise + np.maximum(asymmetry**2 - ASYMMETRY_NOISE * noise, 0))


def _of_added_events(nominal: Array, shift: Array, independent: Array) -> Array:
    """What I gains if a variation holds |s| more than the nominal histogram.

    Up to the bin's content those events have the bin's weight. More than that came from elsewhere,
    and have the histogram's.
    """
    content, added = np.abs(nominal), np.abs(shift)
    with np.errstate(all="ignore"):
        of_bin = independent / content * np.minimum(added, content)
        of_others = mean_weight(content, independent) * np.maximum(added - content, 0)
    return np.asarray((np.nan_to_num(of_bin) + np.nan_to_num(of_others)) / 2)


def _noisy_share(nominal: Array, shift: Array, independent: Array, geometry: Geometry) -> Array:
    """κ, from 0 to 1: the squared fourth differences of s/w, over what I would make them.

    It is taken from their median, which a step or a peak in a few bins doesn't move. Without five
    filled bins in a row nothing shows, and it is 0.
    """
    with np.errstate(all="ignore"):
        fraction = np.where(nominal > 0, shift / nominal, np.nan)
        variance = independent / nominal**2
        squares = [np.full((len(shift), 1), np.nan)]
        for axis in axes_with_neighbours(geometry):
            if geometry.shape[axis] >= len(STENCIL):
                differences = _fives(fraction, geometry, axis) @ STENCIL
                expected = _fives(variance, geometry, axis) @ STENCIL**2
                squares.append((differences**2 / expected).reshape(len(shift), -1))
    ordered = np.sort(np.hstack(squares))  # NaN comes last.
    middle = np.isfinite(ordered).sum(axis=1) // 2
    share = ordered[np.arange(len(shift)), middle] / special.chdtri(1, 0.5)
    return np.where(np.isfinite(share) & (share > NEGLIGIBLE), np.minimum(share, 1), 0)


def _fives(values: Array, geometry: Geometry, axis: int) -> Array:
    """Each run of five bins along an axis, as a new last axis."""
    lines = lines_along(values, geometry, axis)
    return np.lib.stride_tricks.sliding_window_view(lines, len(STENCIL), axis=2)
