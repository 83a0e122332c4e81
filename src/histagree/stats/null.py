"""The null hypothesis that the calibrated tests and their toys share."""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array, Samples, filled


def _weights(w: Array, v: Array) -> Array:
    good = (w > 0) & (v > 0)
    trust = np.where(good, np.minimum(w * w / v, 10), 0)
    logs = np.where(good, np.log(v / w), 0) * trust
    top = 1e-6 * logs.sum(axis=1, keepdims=True) + logs
    bottom = 1e-6 * trust.sum(axis=1, keepdims=True) + trust
    for k in range(1, 6):
        for total, part in ((top, logs), (bottom, trust)):
            total[:, k:] += np.exp(-k * k / 8) * part[:, :-k]
            total[:, :-k] += np.exp(-k * k / 8) * part[:, k:]
    s0 = np.exp(np.nan_to_num(top / bottom, nan=-200))
    return (v + 200 * s0 * s0) / (np.maximum(w, 0) + 200 * s0)


class Null:
    """The fitted null hypothesis for a pair. Arrays are shaped ``(rows, bins)``."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        (w1, w2), (v1, v2) = samples.sumw, samples.sumw2
        with np.errstate(all="ignore"):
            s1, s2 = self.weights = tuple(
                np.ones_like(w) if u == "U" else _weights(w, v)
                for w, v, u in zip(samples.sumw, samples.sumw2, samples.weighting, strict=True)
            )
            c = samples.scale
            if c is None:
                c = (w1.sum(axis=1) / w2.sum(axis=1))[:, None]
                for _ in range(4):
                    g = 1 / (s1 + c * s2)
                    c = ((w1 * g).sum(axis=1) / (w2 * g).sum(axis=1))[:, None]
            self.scale = c
            self.used = filled(w1, w2)
            n = np.maximum(w1 / s1 + w2 / s2, (v1 / s1**2 + v2 / s2**2) / 2)
            self.events = n
            self.share = c * s2 / (c * s2 + s1)
            first = c * n * s1 * s2
            self.difference = w1 - c * w2
            self.variance = np.maximum(first + v1 - s1 * w1 + c * c * (v2 - s2 * w2), first / 2)

    def draw(self, row: int, toys: int, rng: np.random.Generator) -> Samples:
        """Pseudo-experiments for one row, as the rows of new `Samples`."""
        old = self.samples
        n = np.ceil(self.events[row]).astype(np.int64)
        if old.weighting == "UU" and old.scale is None:
            total = int(old.sumw[0][row].sum())
            x = rng.multivariate_hypergeometric(n, total, toys)
        else:
            x = rng.binomial(n, self.share[row], (toys, len(n)))
        unit = self.events[row] / np.maximum(n, 1)
        s1, s2 = (s[row] * unit for s in self.weights)
        scale = None if old.scale is None else np.full((toys, 1), old.scale[row])
        sumw = x * s1, (n - x) * s2
        return Samples(sumw, (sumw[0] * s1, sumw[1] * s2), old.weighting, old.geometry, scale)
