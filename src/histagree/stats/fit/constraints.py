"""Parameters as arrays, and what their auxiliary measurements add to the statistic."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import special

from histagree.stats.fit.terms import Parameter
from histagree.stats.samples import Array

FEWEST = 1e-7
"""A count of zero is taken as this many events, so that its parameter has a smooth solution."""


def poisson_deviance(count: Array, mean: Array) -> Array:
    """−2 log of the likelihood of a count, over the most that it could be."""
    deviance: Array = 2 * special.kl_div(count, mean)
    return deviance


class Constraints:
    """The fields of some `Parameter`s, each as an array."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.names = [one.name for one in parameters]
        self.normal = np.array([one.constraint == "normal" for one in parameters], bool)
        self.poisson = np.array([one.constraint == "poisson" for one in parameters], bool)
        self.fixed = np.array([one.fixed for one in parameters], bool)
        rows = [(one.start, *one.bounds, one.measured, one.width) for one in parameters]
        start, low, high, measured, width = np.array(rows, np.float64).reshape(-1, 5).T
        self.width: Array = width
        least = np.minimum(1e-3 * FEWEST * width, high)
        self.low: Array = np.where(self.poisson, np.maximum(low, least), low)
        self.high: Array = high
        self.start: Array = np.clip(start, self.low, high)
        self.measured = self._counted(measured)
        # A fixed parameter's measurement is the same in the saturated model, and cancels.
        self.normal &= ~self.fixed
        self.poisson &= ~self.fixed
        self._curvature = self.normal / width**2

    def __len__(self) -> int:
        return len(self.names)

    def deviance(self, x: Array) -> Array:
        """What each measurement adds to the statistic."""
        deviance: Array = (x - self.measured) ** 2 * self._curvature
        if (where := self.poisson).any():
            deviance[where] = poisson_deviance(self.measured[where], x[where]) / self.width[where]
        return deviance

    def slope(self, x: Array) -> Array:
        """Half the derivative of `deviance`."""
        return (x - self.measured) * self.information(x)

    def information(self, x: Array) -> Array:
        """One over the variance of each measurement, if x is the truth; 0 without one."""
        found = self._curvature.copy()
        np.divide(1, self.width * x, out=found, where=self.poisson)
        return np.asarray(found)

    def redrawn(self, truth: Array, rng: np.random.Generator) -> Self:
        """A copy, with each measurement made again."""
        counts = rng.poisson(np.where(self.poisson, truth / self.width, 0))
        other = copy.copy(self)
        other.measured = self._counted(
            np.where(self.poisson, counts * self.width, rng.normal(truth, self.width))
        )
        return other

    def repeated(self, copies: int) -> Self:
        """These parameters, several times over."""
        other = copy.copy(self)
        arrays = {key: one for key, one in vars(self).items() if isinstance(one, np.ndarray)}
        vars(other).update({key: np.tile(one, copies) for key, one in arrays.items()})
        other.names = self.names * copies
        return other

    def _counted(self, measured: Array) -> Array:
        return np.where(self.poisson, np.maximum(measured, FEWEST * self.width), measured)
