"""Histograms from which a background was subtracted: equations (20) to (22).

Their variance doesn't follow their content. A bin with nothing left in it still has the variance
of the background and of its estimate. So the model is v = s w + b, where b is uncorrelated with w.

The bins whose content is lost in its error show this. Their significance z = w/√v averages zero,
and yet their errors e = √v are too smooth for a few events with signed weights: an error varies
by about half of the weight of one event, whatever the signs.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.neighbourhood import triples
from histagree.stats.samples import Array, Geometry, Mask

LOST = 2
"""A content below this many standard deviations is lost in its error."""
CLEAR = 5
"""Above this many, a bin measures its own weight v/w well."""
NET_SHARE = 0.25
"""If less than this share of those bins' events survives the cancellation, they hold background."""
FEW = 4
"""In a bin with about this many events or fewer, s is nearer to the weight of one of them."""
LEAST = 1e-3
"""s is at least this part of the bin's error, which keeps it positive."""


def subtracted(w: Array, v: Array, geometry: Geometry) -> tuple[Mask, Array]:
    """Which rows had a background subtracted, shaped ``(rows, 1)``, and their s in each bin."""
    e = np.sqrt(v)
    z = np.nan_to_num(w / e, posinf=0, neginf=0)
    lost = (z < LOST) & (e > 0)
    count = lost.sum(axis=1, keepdims=True)

    def mean(values: Array) -> Array:
        found: Array = np.sum(values * lost, axis=1, keepdims=True) / count
        return found

    # No event weighs more than a bin's error, nor than v/w.
    bound = _smallest(e / np.maximum(z, 1), w > 0, otherwise=_smallest(e, e > 0, otherwise=1))
    e3, z3 = triples(e, geometry), triples(z, geometry)
    if e3.size:  # Equation (20).
        de, dz = (x[0] - 2 * x[1] + x[2] for x in (e3, z3))
        # A peak bends the errors beside it, but it also shows its own weight.
        of_peak = np.where(z3 > CLEAR, e3 / z3, np.inf).min(axis=0)
        omega = mean(np.minimum(np.abs(de), of_peak).mean(axis=0))
        slope = 2 * mean((de * dz).mean(axis=0)) / mean((dz * dz).mean(axis=0))
    else:
        omega, slope = bound, bound / 2
    net_share = (mean(z) + 1 / np.sqrt(count)) * omega / mean(e)  # Equation (21).

    slope = np.minimum(np.fmax(slope, 0), bound)
    omega = np.clip(omega, slope, bound)
    s = slope + (omega - slope) * FEW * omega**2 / (FEW * omega**2 + v)  # Equation (22).
    return net_share < NET_SHARE, np.fmax(s, LEAST * np.maximum(e, bound))


def _smallest(values: Array, where: Mask, otherwise: Array | float) -> Array:
    least = np.min(values, axis=1, keepdims=True, where=where & (values > 0), initial=np.inf)
    return np.where(np.isfinite(least), least, otherwise)
