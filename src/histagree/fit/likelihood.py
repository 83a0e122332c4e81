"""Parameters as arrays, and what their auxiliary measurements add to the statistic."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from histagree.fit.model import Channel, Parameter
from histagree.fit.prediction import Index, Layout, Prediction, summed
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


SLACK = 1e-18
"""Every bin has this variance of its own. An event where none can be then costs about 40, as it
does in Combine, and not infinity."""
EMPTY_SLACK = 1e-5
"""That of a bin without events, where it is a wall that keeps ν from going below zero."""


class Profile(NamedTuple):
    """For each bin ν, t and the deviance with its bin terms' measurements; and each term's γ."""

    expected: Array
    t: Array
    deviance: Array
    gamma: Array


def profile(
    data: Array, base: Array, sizes: Array, bins: Index, origin: Array, terms: Constraints
) -> Profile:
    """Fit the bin terms, which have these `sizes` a, lie in these `bins` and add 0 at `origin`."""
    count, slack = len(data), np.where(data > 0, SLACK, EMPTY_SLACK)
    t, gamma = np.zeros(count), terms.measured
    if len(bins):
        t, gamma = _solve(data, base, sizes, bins, origin, terms, slack)
        base = base + summed(bins, sizes * (gamma - origin), count)
    else:
        t = _step(data, base, slack, t, t)
    # Of two forms of ν, each is exact where the other cancels.
    expected = np.where(t < 0, data / (1 - np.minimum(t, 0)), np.maximum(base - slack * t, 0))
    deviance = poisson_deviance(data, expected) + slack * t**2
    return Profile(expected, t, deviance + summed(bins, terms.deviance(gamma), count), gamma)


def _solve(
    data: Array,
    base: Array,
    sizes: Array,
    bins: Index,
    origin: Array,
    terms: Constraints,
    slack: Array,
) -> tuple[Array, Array]:
    """t and γ. A bin with normal terms alone, or with one count, takes one step."""
    count = len(data)
    per_event, per_error = sizes * terms.width * terms.poisson, sizes * terms.width**2
    # Towards t = −1/steepest, a count's γ grows without limit.
    steepest = np.zeros(count)
    np.maximum.at(steepest, bins, per_event)
    t, low, high = np.zeros(count), -1 / np.maximum(steepest, 1e-30), np.ones(count)
    for _ in range(200):
        damping = np.maximum(1 + per_event * t[bins], 1e-30)
        best = np.where(
            terms.poisson, terms.measured / damping, terms.measured - per_error * t[bins]
        )
        gamma = np.minimum(np.maximum(best, terms.low), terms.high)
        slope = np.where(terms.poisson, gamma * per_event / damping, per_error) * (gamma == best)
        expected = base + summed(bins, sizes * (gamma - origin), count) - slack * t
        variance = summed(bins, sizes * slope, count) + slack
        pole = steepest / np.maximum(1 + steepest * t, 1e-30)
        step = _step(data, expected, variance, t, pole)
        low, high = np.where(step > 0, t, low), np.where(step < 0, t, high)
        small = 1e-14 * np.abs(t)
        done = np.abs(step) * variance <= 1e-11 * (1 + np.abs(expected)) + small * variance
        if (done := done & (np.abs(step) <= 1e-9 * (1 + np.abs(t))) | (high - low <= small)).all():
            break
        # A term that meets its bound can make the steps go round in circles.
        ahead = t + step
        inside = (low < ahead) & ((ahead < high) | (ahead == 1))
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        t = np.where(done, t, np.where(inside, ahead, middle))
    return t, gamma


def _step(data: Array, expected: Array, variance: Array, t: Array, pole: Array) -> Array:
    """The δ that solves ν·(1 − t − δ) = n, if ν = expected − variance·δ/(1 + pole·δ)."""
    a = variance - expected * pole
    b = expected + a * (1 - t) + data * pole
    c = expected * (1 - t) - data
    root = np.sqrt(np.maximum(b * b - 4 * a * c, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        step = np.where(b > 0, 2 * c / (b + root), (b - root) / (2 * a))
    return np.minimum(np.where(np.isnan(step), 0, step), 1 - t)


class Point(NamedTuple):
    """The likelihood at one θ. `gradient` is that of q/2."""

    theta: Array
    statistic: float
    gradient: Array
    prediction: Prediction
    bins: Profile


class Likelihood:
    """A model with its data.

    Attributes:
        shared: The parameters θ: those that the channels' templates name.
        terms: The parameters γ of the bin terms.
        origin: The γ₀ of each.
    """

    def __init__(self, channels: Sequence[Channel], parameters: Mapping[str, Parameter]) -> None:
        named: set[str] = set()
        for template in (one for channel in channels for one in channel.templates):
            named.update(factor.parameter for factor in template.factors)
            named.update(morph.parameter for morph in template.morphs)
            named.update(name for _, name in template.bin_factors)
        self.shared = Constraints([one for name, one in parameters.items() if name in named])
        self.terms = Constraints([term.parameter for one in channels for term in one.bin_terms])
        self.layout = Layout(channels, {name: i for i, name in enumerate(self.shared.names)})
        self.origin: Array = self.layout.term_scales.astype(np.float64)
        self.data: Array = np.concatenate([channel.data for channel in channels])

    def at(self, theta: Array) -> Point:
        prediction = Prediction(self.layout, theta)
        base, sizes = prediction.base, prediction.sizes
        bins = profile(self.data, base, sizes, self.layout.term_bin, self.origin, self.terms)
        statistic = bins.deviance.sum() + self.shared.deviance(theta).sum()
        gradient = prediction.gradient(bins.gamma - self.origin, bins.t) + self.shared.slope(theta)
        return Point(theta, float(statistic), gradient, prediction, bins)

    def jacobian(self, point: Point) -> Array:
        """∂ν/∂θ, with a row for each bin."""
        return point.prediction.jacobian(point.bins.gamma - self.origin)

    def variance(self, point: Point) -> Array:
        """That of each bin's n − ν, from its count and from the measurements of its bin terms."""
        spread = point.prediction.sizes**2 / self.terms.information(point.bins.gamma)
        return point.bins.expected + summed(self.layout.term_bin, spread, len(self.data))

    def redrawn(self, truth: Point, rng: np.random.Generator) -> Self:
        """A toy: the same model, with the data and all auxiliary measurements drawn again."""
        toy = copy.copy(self)
        toy.data = rng.poisson(truth.bins.expected).astype(np.float64)
        toy.shared = self.shared.redrawn(truth.theta, rng)
        toy.terms = self.terms.redrawn(truth.bins.gamma, rng)
        return toy
