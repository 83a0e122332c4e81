"""Windows as whole events, each of which falls to one histogram or the other by chance."""

from __future__ import annotations

import numpy as np
from scipy import special

from histagree.stats.samples import Array, Mask, Samples
from histagree.stats.scan.local import Sums

POISSON = 1e-9
"""With a smaller share of the events, a histogram's count is taken as Poisson's."""
LARGEST = 1e11
"""Beyond so many events in a bin, rounding blurs a count, and its steps no longer matter."""


def are_counts(samples: Samples) -> Mask:
    """The rows whose windows are binomial: counts against counts or an exact prediction."""
    plain = not samples.has_systematics and samples.cross is None
    found = np.full(len(samples.sumw[0]), plain and "U" in samples.weighting)
    for letter, variance in zip(samples.weighting, samples.sumw2, strict=True):
        if letter != "U":
            found &= ~variance.any(axis=1)
    found &= np.max([w.max(axis=1) for w in samples.sumw], axis=0) < LARGEST
    return found


class Counts:
    """The thinner histogram's count in some windows, where the first has an excess of this sign."""

    def __init__(self, sums: Sums, sign: Array | int) -> None:
        variance = sums.parts[0] + sums.parts[1]
        first_is_thinner = sums.parts[0] > sums.parts[1]
        self.share = np.minimum(*sums.parts[:2]) / variance
        self.mean = variance / (1 - self.share)
        self.events = self.mean / self.share
        self.gain = np.sqrt(sums.unfitted / sums.variance)
        """A fitted scale takes up a part of any excess, so what is left is the more significant."""
        self.direction = np.where(first_is_thinner, sign, -sign)
        self.count = np.rint(self.mean + np.where(first_is_thinner, sums.value, -sums.value))

    def reach(self) -> Array:
        """The G of a window whose events have all fallen in that direction."""
        log_chance = np.where(self.direction > 0, np.log(self.share), np.log1p(-self.share))
        found: Array = -2 * self.events * log_chance
        return found

    def log_pvalue(self) -> Array:
        """ln of the chance of a count as far out as the observed one, or further."""
        return _stretched(np.log(self._tail(self.count)), self.gain)

    def level(self, log_pvalue: Array) -> Array:
        """The chance of a p-value up to this one, over it. Counts move in steps, so it is below 1.

        It is found by halving an interval of counts about where normal errors would have it.
        """
        wanted = np.exp(_stretched(log_pvalue, 1 / self.gain)) * (1 + 1e-9)
        z = -special.ndtri(np.minimum(wanted, 0.5))
        normal, skew = z * np.sqrt(self.mean * (1 - self.share)), z * z / 2 + 2
        near, far = (np.rint(self.mean + self.direction * (normal + x)) for x in (-skew, skew))
        while (apart := np.abs(far - near) > 1).any():
            middle = np.floor((near + far) / 2)
            beyond = self._tail(middle) <= wanted
            near, far = np.where(beyond, near, middle), np.where(beyond & apart, middle, far)
        return np.fmin(self._tail(far) / wanted, 1)

    def _tail(self, count: Array) -> Array:
        up, n = self.direction > 0, np.rint(self.events)
        k = np.where(up, count, count + 1)  # The upper tail starts here.
        poisson, found = self.share < POISSON, np.zeros(np.shape(k))
        for where, tail, arguments in (
            (poisson & up, special.gammainc, (k, self.mean)),
            (poisson & ~up, special.gammaincc, (k, self.mean)),
            (~poisson & up, special.betainc, (k, n - k + 1, self.share)),
            (~poisson & ~up, special.betainc, (n - k + 1, k, 1 - self.share)),
        ):
            found[where] = tail(*(argument[where] for argument in arguments))
        return np.where(k <= 0, up, np.where(k > n, ~up, found))


def _stretched(log_pvalue: Array, factor: Array) -> Array:
    """The ln p of a significance that is so many times as large."""
    return np.where(
        factor == 1, log_pvalue, special.log_ndtr(special.ndtri_exp(log_pvalue) * factor)
    )
