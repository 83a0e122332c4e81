"""The statistic q(θ): −2 log of the likelihood, over that of the saturated model.

The likelihood is a product of a Poisson term for each bin and of an *auxiliary measurement* for
each constrained parameter. The saturated model predicts every count and every such measurement
exactly, so q is a sum of *deviances*:

    2·(ν − n + n·ln(n/ν))   for a count n with the mean ν,
    (x − m)²/w²             for a parameter x that was measured as m ± w.

There are two sorts of parameter. The shared ones, θ, act on many bins, and are left to the
minimiser. The γ of a bin term acts on one bin, so `profile` finds its best value for each θ, bin
by bin. That is the method of Barlow and Beeston, and keeps thousands of γ out of the minimiser.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from histagree.fit.model import Channel, Parameter
from histagree.fit.prediction import Index, Layout, Prediction, summed
from histagree.stats.samples import Array

FEWEST = 1e-7
"""A bin term's count of zero is taken as this many events, so that its γ has a smooth solution."""
_MOST_STEPS = 200
SLACK = 1e-18
"""Every bin has this variance of its own. An event where none can be then costs about 40, as it
does in Combine, and not infinity."""
EMPTY_SLACK = 1e-5
"""That of a bin without events, where it is a wall that keeps ν from going below zero."""


def poisson_deviance(count: Array, mean: Array) -> Array:
    """−2 log of the likelihood of a count, over the most that it could be."""
    deviance: Array = 2 * special.kl_div(count, mean)
    return deviance


class Constraints:
    """The fields of some `Parameter`s, each as an array. No count is below `fewest` events.

    Attributes:
        normal: Those that have a normal measurement, and are not fixed.
        poisson: Those that have a counted one, and are not fixed.
        low: The lower bounds. That of a Poisson mean lies just above zero.
    """

    def __init__(self, parameters: Sequence[Parameter], *, fewest: float = 0) -> None:
        self._fewest = fewest
        self.names = [parameter.name for parameter in parameters]
        self.normal = np.array([parameter.constraint == "normal" for parameter in parameters], bool)
        self.poisson = np.array(
            [parameter.constraint == "poisson" for parameter in parameters], bool
        )
        self.fixed = np.array([parameter.fixed for parameter in parameters], bool)
        rows = [
            (parameter.start, *parameter.bounds, parameter.measured, parameter.width)
            for parameter in parameters
        ]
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
        if self.poisson.any():
            counted = self.poisson
            in_events = poisson_deviance(self.measured[counted], x[counted])
            deviance[counted] = in_events / self.width[counted]
        return deviance

    def slope(self, x: Array) -> Array:
        """Half the derivative of `deviance`."""
        return (x - self.measured) * self.information(x)

    def information(self, x: Array) -> Array:
        """One over the variance of each measurement, if x is the truth; 0 without one."""
        information = self._curvature.copy()
        np.divide(1, self.width * x, out=information, where=self.poisson)
        return np.asarray(information)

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
        return self._rearranged(self.names * copies, lambda values: np.tile(values, copies))

    def only(self, places: Index) -> Self:
        """The parameters at these places."""
        return self._rearranged([self.names[i] for i in places], lambda values: values[places])

    def _rearranged(self, names: list[str], change: Callable[[Array], Array]) -> Self:
        other = copy.copy(self)
        arrays = {key: value for key, value in vars(self).items() if isinstance(value, np.ndarray)}
        vars(other).update({key: change(value) for key, value in arrays.items()}, names=names)
        return other

    def _counted(self, measured: Array) -> Array:
        """The measurements, with the fewest events in place of a count of zero."""
        return np.where(self.poisson, np.maximum(measured, self._fewest * self.width), measured)


class Profile(NamedTuple):
    """Each bin at the best γ of its bin terms.

    Attributes:
        expected: ν.
        t: 1 − n/ν, which is half the derivative of the deviance in the prediction.
        deviance: That of its count, and of the measurements of its bin terms.
        gamma: γ, for each bin term.
    """

    expected: Array
    t: Array
    deviance: Array
    gamma: Array


def profile(
    data: Array, base: Array, terms: Constraints, *, sizes: Array, bins: Index, origin: Array
) -> Profile:
    """Fit the bin terms.

    A bin with n events expects ν = base + Σ a·(γ − γ₀). With t = 1 − n/ν, the likelihood is
    highest at

        γ = m − a·w²·t        for a normal measurement m ± w,
        γ = m / (1 + a·w·t)   for a count of m/w events,

    so each bin has one unknown, t, which solves ν(t)·(1 − t) = n.

    Args:
        data: n, for each bin.
        base: What each bin expects without its bin terms.
        terms: m and w, for each term.
        sizes: a, for each term.
        bins: The bin of each term.
        origin: γ₀, for each term.
    """
    count = len(data)
    slack = np.where(data > 0, SLACK, EMPTY_SLACK)
    if len(bins):
        t, gamma = _solve(data, base, terms, sizes=sizes, bins=bins, origin=origin, slack=slack)
        base = base + summed(bins, sizes * (gamma - origin), count)
    else:
        zero = np.zeros(count)
        t, gamma = _step(data, base, slack, t=zero, pole=zero), terms.measured
    # Of two forms of ν, each is exact where the other cancels.
    expected = np.where(t < 0, data / (1 - np.minimum(t, 0)), np.maximum(base - slack * t, 0))
    of_counts = poisson_deviance(data, expected) + slack * t**2
    return Profile(expected, t, of_counts + summed(bins, terms.deviance(gamma), count), gamma)


def _solve(
    data: Array,
    base: Array,
    terms: Constraints,
    *,
    sizes: Array,
    bins: Index,
    origin: Array,
    slack: Array,
) -> tuple[Array, Array]:
    """t and γ, by steps that are kept inside a shrinking bracket [low, high] of t.

    Each step solves a model of ν(t) with one pole. It is exact for a bin with normal terms alone,
    or with one count, so most bins take one step.
    """
    count = len(data)
    per_event = sizes * terms.width * terms.poisson
    per_error = sizes * terms.width**2
    # Towards t = −1/steepest, a count's γ grows without limit. Only a bound lets t go beyond.
    steepest, limiting = np.zeros((2, count))
    np.maximum.at(steepest, bins, per_event)
    np.maximum.at(limiting, bins, per_event * np.isinf(terms.high))
    t = np.zeros(count)
    low, high = -1 / np.maximum(limiting, 1e-30), np.ones(count)
    for _ in range(_MOST_STEPS):
        damping = np.maximum(1 + per_event * t[bins], 1e-30)
        unbounded = np.where(
            terms.poisson, terms.measured / damping, terms.measured - per_error * t[bins]
        )
        gamma = np.minimum(np.maximum(unbounded, terms.low), terms.high)
        # −∂γ/∂t, which is 0 on a bound.
        slope = np.where(terms.poisson, gamma * per_event / damping, per_error)
        slope *= gamma == unbounded

        expected = base + summed(bins, sizes * (gamma - origin), count) - slack * t
        variance = summed(bins, sizes * slope, count) + slack
        pole = steepest / np.maximum(1 + steepest * t, 1e-30)
        pole[bins[terms.poisson & (unbounded > terms.high)]] = 0
        step = _step(data, expected, variance, t=t, pole=pole)
        low, high = np.where(step > 0, t, low), np.where(step < 0, t, high)

        rounding = 1e-14 * np.abs(t)
        change = np.abs(step)
        mean_is_settled = change * variance <= 1e-11 * (1 + np.abs(expected)) + rounding * variance
        t_is_settled = change <= 1e-9 * (1 + np.abs(t))
        done = (mean_is_settled & t_is_settled) | (high - low <= rounding)
        if done.all():
            break
        # A term that meets its bound can make the steps go round in circles: then bisect.
        ahead = t + step
        inside = (low < ahead) & ((ahead < high) | (ahead == 1))
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        t = np.where(done, t, np.where(inside, ahead, middle))
    return t, gamma


def _step(data: Array, expected: Array, variance: Array, *, t: Array, pole: Array) -> Array:
    """The δ that solves ν·(1 − t − δ) = n, if ν = expected − variance·δ/(1 + pole·δ).

    That is the quadratic a·δ² − b·δ + c = 0. Its root is taken in the form that doesn't cancel.
    """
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
        templates = [template for channel in channels for template in channel.templates]
        used = {name for template in templates for name in template.parameters}
        terms = [term for channel in channels for term in channel.bin_terms]
        self.shared = Constraints([parameters[name] for name in parameters if name in used])
        self.terms = Constraints([term.parameter for term in terms], fewest=FEWEST)
        self.layout = Layout(channels, {name: i for i, name in enumerate(self.shared.names)})
        self.origin: Array = self.layout.term_scales.astype(np.float64)
        self.data: Array = np.concatenate([channel.data for channel in channels])

    def at(self, theta: Array) -> Point:
        """q and its gradient. As every γ is at its best, its change with θ adds no slope."""
        prediction = Prediction(self.layout, theta)
        bins = profile(
            self.data,
            prediction.base,
            self.terms,
            sizes=prediction.sizes,
            bins=self.layout.term_bin,
            origin=self.origin,
        )
        statistic = bins.deviance.sum() + self.shared.deviance(theta).sum()
        gradient = prediction.gradient(bins.gamma - self.origin, bins.t) + self.shared.slope(theta)
        return Point(theta, float(statistic), gradient, prediction, bins)

    def jacobian(self, point: Point) -> Array:
        """∂ν/∂θ, with a row for each bin."""
        return point.prediction.jacobian(point.bins.gamma - self.origin)

    def fitted_cells(self, point: Point) -> Array:
        """Each bin term's events go to its members: by their contents, or else their variances."""
        layout, prediction = self.layout, point.prediction
        term, cell = layout.member_term, layout.member_cell
        shares = np.where(layout.term_scales[term], prediction.cells[cell], prediction.variances)
        whole = summed(term, shares, len(layout.term_bin))
        added = prediction.sizes * (point.bins.gamma - self.origin) / np.where(whole, whole, 1)
        return prediction.cells + summed(cell, shares * added[term], len(layout.bin))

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
