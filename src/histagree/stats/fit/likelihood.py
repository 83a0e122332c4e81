"""The statistic q(θ): −2 log of the likelihood over that of the saturated model.

The saturated model predicts every count and every auxiliary measurement exactly, so q is the sum
of their deviances. The bin terms are at their best for each θ.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from histagree.stats.fit.constraints import Constraints
from histagree.stats.fit.layout import Layout
from histagree.stats.fit.prediction import Prediction, summed
from histagree.stats.fit.profile import Profile, profile
from histagree.stats.fit.terms import Channel, Parameter
from histagree.stats.samples import Array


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
