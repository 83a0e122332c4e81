"""Each bin as events that are split between two histograms.

A bin's weights are taken as a multiple s of a Poisson count (Bohm and Zech's scaled Poisson
distribution). With c the scale, d = w₁ − c w₂ then comes in steps of s₁ + c s₂, one for each
event that moves from the second histogram to the first.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from histagree.stats import deviance
from histagree.stats.calibrated.null import Null
from histagree.stats.empty_bins import typical_weight
from histagree.stats.samples import Array, Mask, Samples, filled
from histagree.stats.scaling import fitted_scale

EXACT = 1e-9
"""The smallest share of the events. An exact prediction has all the rest."""


class Split(NamedTuple):
    """Arrays are shaped ``(rows, bins)``. In unused bins `excess` and `variance` are 0."""

    excess: Array
    """The first histogram's events, less their expectation."""
    variance: Array
    share: Array
    """The chance that an event is in the first histogram."""
    step: Array
    """s₁ + c s₂."""
    used: Mask
    scale: Array
    """c, shaped ``(rows, 1)``."""

    def deviance(self) -> Array:
        cells = expected(self.variance, self.share)
        return np.where(self.used, deviance.deviance(self.excess, cells[:1], cells[1:]), 0)


def expected(variance: Array, share: Array) -> list[Array]:
    """The events that each histogram expects, for a binomial with this variance."""
    return [variance / (1 - share), variance / share]


def by_null(null: Null) -> Split:
    """With the weights and variances of the calibrated null, after its fit of any systematics."""
    events, variance = null.events, null.variance
    # A bin in which the weights have cancelled is an agreement by chance, and has its variance.
    split = _split(events.d * events.unit, variance, null.weights, null.scale, variance > 0)
    if null.background is None:
        return split
    # Beside a background, the share is that which gives the binomial the skewness of d.
    share = np.clip((1 - events.gamma * events.unit / split.step) / 2, EXACT, 1 - EXACT)
    return split._replace(share=np.where(null.background > 0, share, split.share))


def as_published(samples: Samples) -> Split:
    """With each bin's own s = Σw²/Σw, and the maximum likelihood estimate of a free scale."""
    (w1, w2), used = samples.sumw, filled(*samples.sumw)
    (m1, s1), (m2, s2) = map(_scaled_count, samples.sumw, samples.sumw2)
    c = samples.scale
    if c is None:
        steps = 0 if samples.weighting == "UU" else 20
        c = fitted_scale(w1, w2, lambda c: 1 / (s1 + c * s2), steps)
    return _split(w1 - c * w2, c * (s2 * m1 + s1 * m2), (s1, s2), c, used)


def _scaled_count(w: Array, v: Array) -> tuple[Array, Array]:
    """Each bin's content and its s.

    Cancelling weights count as one effective entry, and an empty bin takes the typical weight.
    """
    m = np.maximum(w, np.sqrt(v))
    s = np.where(m > 0, v / m, typical_weight(m, v))
    return m, np.fmax(s, EXACT**2 * m.max(axis=1, keepdims=True))


def _split(d: Array, variance: Array, weights: Sequence[Array], c: Array, used: Mask) -> Split:
    step = weights[0] + c * weights[1]
    share = np.clip(np.where(step > 0, c * weights[1] / step, 0.5), EXACT, 1 - EXACT)
    excess, variance = np.where(used, d / step, 0), np.where(used, variance / step**2, 0)
    return Split(excess, variance, share, step, used, c)
