"""Histograms from which a background was subtracted: equations (20) to (22).

Their variance doesn't follow their content. A bin with nothing left in it still has the variance
of the background and of its estimate. So the model is v = s w + b, where b is uncorrelated with w.

The weak bins show this, whose significance z = w/√v is low. Their errors e = √v are too smooth to
come from a few heavy events: an error varies by about half of the weight of one event, whatever
the signs of the weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats.blockwise import in_blocks
from histagree.stats.neighbourhood import triples
from histagree.stats.samples import Array, Geometry, Mask

LOST, WEAK, CLEAR = 2, 4, 5
"""Below these z a content is lost in its error, or weak. Above the last it shows its weight."""
LOST_SHARE, WEAK_SHARE = 0.15, 0.6
"""Bins hold background if less than this share of their events survives the cancellation."""
CONTRAST = 2
"""Weak bins count only if another has this many times their z. Else the weights merely vary."""
FEW = 4
"""In a bin with about this many events or fewer, s is nearer to the weight of one of them."""
LEAST = 1e-3
"""s is at least this part of the bin's error, which keeps it positive."""


class _Evidence(NamedTuple):
    """What the bins below some z show, in each row."""

    omega: Array
    """ω, the weight of one event."""
    sigma: Array
    """σ, the slope of v against w."""
    z: Array
    """⟨z⟩."""
    reach: Array
    """(⟨z⟩ + 1/√k)/⟨e⟩. Times ω, it is the share of their events that survives."""


def could_be_subtracted(w: Array, v: Array, signed: Mask) -> Mask:
    """The rows that show negative weights, or that have weak bins but no empty or lone ones."""
    found: Mask = signed[:, 0] | np.any(_weak(w, v), axis=1)
    found[found] = signed[found, 0] | _crowded(w[found], v[found])[:, 0]
    return found


def subtracted(w: Array, v: Array, signed: Mask, geometry: Geometry) -> tuple[Mask, Array]:
    """Which rows had a background subtracted, shaped ``(rows, 1)``, and their s in each bin."""
    e = np.sqrt(v)
    z = np.where(v > 0, w / e, 0)
    # ω₀: no event weighs more than a bin's error, nor than v/w.
    bound = _smallest(e / np.maximum(z, 1), z > 0, otherwise=_smallest(e, e > 0, otherwise=1))
    lost, weak = _evidence(e, z, bound, geometry)

    cancelled = signed & (lost.reach * lost.omega < LOST_SHARE)  # (21)
    # ω₁: if weak bins have the v/w of the clear ones, their variance does follow their content.
    of_clear = _smallest(e / z, z > CLEAR, otherwise=bound)
    smooth = _crowded(w, v) & (weak.reach * np.maximum(weak.omega, of_clear) < WEAK_SHARE)
    smooth &= z.max(axis=1, keepdims=True) > CONTRAST * weak.z
    omega, sigma, *_ = np.where(cancelled, lost, weak)

    sigma = np.clip(sigma, 0, bound)
    omega = np.clip(omega, sigma, bound)
    s = sigma + (omega - sigma) * FEW * omega**2 / (FEW * omega**2 + v)  # (22)
    return cancelled | smooth, np.fmax(s, LEAST * np.maximum(e, bound))


def _evidence(e: Array, z: Array, bound: Array, geometry: Geometry) -> list[_Evidence]:
    """Equation (20), for the lost bins and for the weak ones."""
    e3, z3 = triples(e, geometry), triples(z, geometry)
    de, dz = (x[0] - 2 * x[1] + x[2] for x in (e3, z3))
    # A peak bends the errors beside it, but it also shows its own weight.
    of_peak = np.where(z3 > CLEAR, e3 / z3, np.inf).min(axis=0)
    bend, dz = np.minimum(np.abs(de), of_peak), dz * np.isinf(of_peak)

    def below(limit: float, without_neighbours: Array) -> _Evidence:
        chosen = (z < limit) & (e > 0)
        k = chosen.sum(axis=1, keepdims=True)

        def mean(values: Array) -> Array:
            found: Array = np.sum(values * chosen, axis=-1, keepdims=True) / k
            return found if found.ndim == 2 else found.mean(axis=0)

        mean_z = mean(z)
        reach = (mean_z + 1 / np.sqrt(k)) / mean(e)
        if not len(de):
            return _Evidence(without_neighbours, bound / 2, mean_z, reach)
        sigma = np.nan_to_num(2 * mean(de * dz) / mean(dz * dz))
        return _Evidence(mean(bend), sigma, mean_z, reach)

    # Without neighbours, weak bins may simply have weights of their own.
    return [below(LOST, bound), below(WEAK, np.full_like(bound, np.inf))]


def _crowded(w: Array, v: Array) -> Mask:
    """The rows in which no bin is empty or holds just one event."""
    found: Mask = np.all(_several(w, v), axis=1).reshape(-1, 1)
    return found


@in_blocks
def _weak(w: Array, v: Array) -> Mask:
    return w * w < WEAK**2 * v


@in_blocks
def _several(w: Array, v: Array) -> Mask:
    return (v > 0) & (np.abs(w * w - v) > 1e-6 * v)


def _smallest(values: Array, where: Mask, otherwise: Array | float) -> Array:
    least = np.min(values, axis=1, keepdims=True, where=where, initial=np.inf)
    return np.where(np.isfinite(least), least, otherwise)
